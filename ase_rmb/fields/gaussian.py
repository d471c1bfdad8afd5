"""The field between two Gaussian dipoles, and the integrals that lattice sums share with it.

For widths w_p and w_q, with s² = w_p² + w_q², ρ = r/s and t = κ²s²/4, the scalar kernel is

    φ(r) = (2/√π) e^t ∫₀^{1/s} exp(−u²r² − κ²/4u²) du  →  e^t e^{−κr}/r for ρ ≫ 1,

and G = (∇∇ − κ²) φ. At real frequency κ = −ik, so t < 0. See Venkataram, Hermann, Tkatchenko and
Rodriguez, arXiv:2005.04083.
"""

import math

from ase_rmb.base.compiled.kernels import kernel, special_function
from ase_rmb.fields.radial import SQRT_PI, Quartet, by_wave_equation

IMAGINARY, REACTIVE, RADIATIVE = 0, 1, 2
"""Which part a kernel returns: G(iξ), or the Hermitian or the anti-Hermitian part of G(ω)."""

LARGEST_REAL_T = 9.0
"""The series at real frequency lose a factor e^|t| of precision."""

_APART = 6.4  # exp(−6.4²) is below round-off, with the factor ρ⁴ of two derivatives in mind
_DECAYED = 100.0  # smaller entries would breed subnormal numbers, which are slow

_erfcx = special_function("erfcx")
_dawson = special_function("dawsn")


@kernel
def moment_series(first: float, order: int, t: float, y: float) -> Quartet:
    """T_n = e^t ∫₀¹ w^{2n+order} exp(−y w² − t/w²) dw for n = 0 to 3, as a series in y.

    `first` is T_0 at y = 0. The values J_n at y = 0 obey (2n + order + 1) J_n + 2t J_{n−1} = 1.
    """
    j0 = first
    j1 = (1 - 2 * t * j0) / (order + 3)
    j2 = (1 - 2 * t * j1) / (order + 5)
    j3 = (1 - 2 * t * j2) / (order + 7)
    t0, t1, t2, t3 = j0, j1, j2, j3
    term = 1.0
    for m in range(1, 200):
        term *= -y / m
        j0, j1, j2, j3 = j1, j2, j3, (1 - 2 * t * j3) / (order + 7 + 2 * m)
        t0, t1, t2, t3 = t0 + term * j0, t1 + term * j1, t2 + term * j2, t3 + term * j3
        if abs(term) * (1 + abs(j3)) < 1e-17:
            break
    return t0, t1, t2, t3


@kernel
def real_frequency_tails(rho: float, t: float) -> tuple[float, float]:
    """(Σ c_{2n} tⁿ, Σ c_{2n+1} tⁿ), where e^{−ρ²} erfcx(ρ + x) = Σ c_n xⁿ and t = x² < 0."""
    c_even = math.erfc(rho)
    c_odd = 2 * rho * c_even - 2 / SQRT_PI * math.exp(-rho * rho)
    even, odd, power = c_even, c_odd, 1.0
    for n in range(1, 200):
        c_even = (rho * c_odd + c_even) / n
        c_odd = 2 * (rho * c_even + c_odd) / (2 * n + 1)
        power *= t
        even += c_even * power
        odd += c_odd * power
        if abs(power) * (abs(c_even) + abs(c_odd)) < 1e-18:
            break
    return even, odd


@kernel
def moments(t: float, y: float) -> tuple[float, float, float, float, float]:
    """2t·T_{−1}, then T_0 to T_3, of T_n = e^t ∫₀¹ w^{2n} exp(−y w² − t/w²) dw.

    For t < 0 it is the real part. With x = √t, ρ = √y and a, b = e^{−y} erfcx(x ∓ ρ),
    T_0 = √π (a − b)/4ρ and T_{−1} = √π (a + b)/4x. The rest follow from
    (2n + 1) T_n − 2y T_{n+1} + 2t T_{n−1} = e^{−y}.
    """
    x = math.sqrt(abs(t))
    bell = math.exp(-y)
    if y < 0.25 and y * abs(t) < 4:
        first = 1 - SQRT_PI * x * _erfcx(x, 0) if t >= 0 else 1 - 2 * x * _dawson(x, 0)
        t0, t1, t2, t3 = moment_series(first, 0, t, y)
        return bell - t0 + 2 * y * t1, t0, t1, t2, t3
    rho = math.sqrt(y)
    if t >= 0:
        b = bell * _erfcx(x + rho, 0)
        if x > rho:
            a = bell * _erfcx(x - rho, 0)
        else:
            a = 2 * math.exp(t - 2 * rho * x) - bell * _erfcx(rho - x, 0)
        below, t0 = SQRT_PI / 2 * x * (a + b), SQRT_PI / 4 * (a - b) / rho
    else:
        even, odd = real_frequency_tails(rho, t) if rho < _APART + x else (0.0, 0.0)
        below = SQRT_PI * (x * math.exp(t) * math.sin(2 * rho * x) + t * odd)
        t0 = SQRT_PI / 2 * (math.exp(t) * math.cos(2 * rho * x) - even) / rho
    half = 0.5 / y
    t1 = (t0 + below - bell) * half
    t2 = (3 * t1 + 2 * t * t0 - bell) * half
    return below, t0, t1, t2, (5 * t2 + 2 * t * t1 - bell) * half


@kernel
def _spherical_bessel_over_power(n: int, x: float) -> float:
    """j_n(x)/xⁿ for n = 0, 1, 2."""
    if x < 1:
        term = total = 1.0 if n == 0 else 1 / 3 if n == 1 else 1 / 15
        for m in range(1, 12):
            term *= -x * x / (2 * m * (2 * n + 2 * m + 1))
            total += term
            if abs(term) < 1e-18:
                break
        return total
    j0 = math.sin(x) / x
    j1 = (j0 - math.cos(x)) / (x * x)
    return j0 if n == 0 else j1 if n == 1 else (3 * j1 - j0) / (x * x)


@kernel
def signed_square(k: float, part: int) -> float:
    """κ² in 1/Å²: k² at imaginary frequency and −k² at real frequency."""
    return k * k if part == IMAGINARY else -k * k


@kernel
def radial(r2: float, s2: float, k: float, part: int) -> Quartet:
    """f_n = (r⁻¹ d/dr)ⁿ φ for n = 0 to 3, in Å^{−1−2n}; s2 = 0 gives the point dipole.

    G = (f_1 − κ² f_0)·1 + f_2·r rᵀ. The radiative part, Im φ = e^t sin(kr)/r, comes without f_3.
    """
    kappa2 = signed_square(k, part)
    t = kappa2 * s2 / 4
    r = math.sqrt(r2)
    if part == RADIATIVE:
        scale = k * math.exp(t)
        return (
            scale * _spherical_bessel_over_power(0, k * r),
            scale * kappa2 * _spherical_bessel_over_power(1, k * r),
            scale * kappa2 * kappa2 * _spherical_bessel_over_power(2, k * r),
            0.0,
        )
    s = math.sqrt(s2)
    if r > s * (_APART + k * s / 2):
        if k == 0:
            wave, slope = 1.0, 0.0
        elif part == IMAGINARY:
            wave = math.exp(t - k * r) if k * r - t < _DECAYED else 0.0
            slope = -k * wave
        else:
            wave, slope = math.exp(t) * math.cos(k * r), -k * math.exp(t) * math.sin(k * r)
        return by_wave_equation(wave / r, slope, 1 / r2, kappa2, 0.0, 0.0)
    step = -2 / s2
    _, t0, t1, t2, t3 = moments(t, r2 / s2)
    scale = 2 / (SQRT_PI * s)
    return scale * t0, scale * step * t1, scale * step * step * t2, scale * step * step * step * t3


@kernel
def widening(f: Quartet, r2: float, s2: float, kappa2: float, share: float) -> Quartet:
    """∂f_n/∂s² for n = 0 to 2, from ∂φ/∂s² = ∇²φ/4 = κ²φ/4 − e^{−r²/s²}/(√π s³).

    `share` multiplies the Gaussian term.
    """
    quarter, step, bell = kappa2 / 4, 0.0, 0.0
    if r2 < _APART**2 * s2:
        step, bell = -2 / s2, share * math.exp(-r2 / s2) / (SQRT_PI * s2 * math.sqrt(s2))
    return quarter * f[0] - bell, quarter * f[1] - step * bell, quarter * f[2] - step**2 * bell, 0.0
