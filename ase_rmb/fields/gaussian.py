"""The field between two Gaussian dipoles, and the integrals that lattice sums share with it.

For widths w_p and w_q, with s² = w_p² + w_q², ρ = r/s and t = κ²s²/4, the scalar kernel is

    φ(r) = (2/√π) e^t ∫₀^{1/s} exp(−u²r² − κ²/4u²) du  →  e^t e^{−κr}/r for ρ ≫ 1,

and G = (∇∇ − κ²) φ. At real frequency κ = −ik, so t < 0.
"""

import math

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel, special_function

IMAGINARY, REACTIVE, RADIATIVE = 0, 1, 2
"""Which part a kernel returns: G(iξ), or the Hermitian or the anti-Hermitian part of G(ω)."""

Quartet = tuple[float, float, float, float]

SQRT_PI = math.sqrt(math.pi)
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
        inverse2 = 1 / r2
        f0 = wave * r * inverse2
        f1 = (slope - f0) * inverse2
        f2 = (kappa2 * f0 - 3 * f1) * inverse2
        return f0, f1, f2, (kappa2 * f1 - 5 * f2) * inverse2
    step = -2 / s2
    _, t0, t1, t2, t3 = moments(t, r2 / s2)
    scale = 2 / (SQRT_PI * s)
    return scale * t0, scale * step * t1, scale * step * step * t2, scale * step * step * step * t3


@kernel
def tensor(f: Quartet, kappa2: float, x: float, y: float, z: float) -> tuple[float, ...]:
    """xx, yy, zz, yz, xz, xy of G = (f_1 − κ² f_0)·1 + f_2·r rᵀ, in Å⁻³."""
    a, b = f[1] - kappa2 * f[0], f[2]
    return a + b * x * x, a + b * y * y, a + b * z * z, b * y * z, b * x * z, b * x * y


@kernel
def tensor_gradient(
    f: Quartet, kappa2: float, x: float, y: float, z: float, w: tuple[float, ...]
) -> tuple[float, float, float]:
    """∇ Tr[W G] = r ((f_2 − κ² f_1) Tr W + f_3 rᵀW r) + 2 f_2 W r; w is W in `tensor`'s order."""
    wx = w[0] * x + w[5] * y + w[4] * z
    wy = w[5] * x + w[1] * y + w[3] * z
    wz = w[4] * x + w[3] * y + w[2] * z
    along = (f[2] - kappa2 * f[1]) * (w[0] + w[1] + w[2]) + f[3] * (x * wx + y * wy + z * wz)
    across = 2 * f[2]
    return along * x + across * wx, along * y + across * wy, along * z + across * wz


@kernel
def tensor_trace(
    f: Quartet, kappa2: float, x: float, y: float, z: float, w: tuple[float, ...]
) -> float:
    """Tr[W G] = (f_1 − κ² f_0) Tr W + f_2 rᵀW r; w is W in `tensor`'s order."""
    square = w[0] * x * x + w[1] * y * y + w[2] * z * z
    square += 2 * (w[3] * y * z + w[4] * x * z + w[5] * x * y)
    return (f[1] - kappa2 * f[0]) * (w[0] + w[1] + w[2]) + f[2] * square


@kernel
def widening(f: Quartet, r2: float, s2: float, kappa2: float, share: float) -> Quartet:
    """∂f_n/∂s² for n = 0 to 2, from ∂φ/∂s² = ∇²φ/4 = κ²φ/4 − e^{−r²/s²}/(√π s³).

    `share` multiplies the Gaussian term.
    """
    quarter, step, bell = kappa2 / 4, 0.0, 0.0
    if r2 < _APART**2 * s2:
        step, bell = -2 / s2, share * math.exp(-r2 / s2) / (SQRT_PI * s2 * math.sqrt(s2))
    return quarter * f[0] - bell, quarter * f[1] - step * bell, quarter * f[2] - step**2 * bell, 0.0


@kernel
def _add_row(matrix: Matrices, i: int, j: int, x: float, y: float, z: float) -> None:
    matrix[i, j], matrix[i, j + 1] = matrix[i, j] + x, matrix[i, j + 1] + y
    matrix[i, j + 2] = matrix[i, j + 2] + z


@kernel
def add_block(matrix: Matrices, p: int, q: int, g: tuple[float, ...], parity: float) -> None:
    """Block (p, q) += g·diag(parity, parity, 1), with g in `tensor`'s order."""
    i, j = 3 * p, 3 * q
    _add_row(matrix, i, j, parity * g[0], parity * g[5], g[4])
    _add_row(matrix, i + 1, j, parity * g[5], parity * g[1], g[3])
    _add_row(matrix, i + 2, j, parity * g[4], parity * g[3], g[2])


@kernel
def block_weight(t_matrix: Matrices, p: int, q: int, parity: float) -> tuple[float, ...]:
    """The adjoint of `add_block`: W such that block (p ≥ q) gives Re Tr[W g] to Tr[t_matrix·G].

    It counts the block's Hermitian partner too, and reads only the lower triangle.
    """
    i, j = 3 * p, 3 * q
    xx, yy, zz = t_matrix[i, j], t_matrix[i + 1, j + 1], t_matrix[i + 2, j + 2]
    yx, zx, zy = t_matrix[i + 1, j], t_matrix[i + 2, j], t_matrix[i + 2, j + 1]
    if p == q:
        share, xy, xz, yz = 1.0, yx.conjugate(), zx.conjugate(), zy.conjugate()
    else:
        share, xy, xz, yz = 2.0, t_matrix[i, j + 1], t_matrix[i, j + 2], t_matrix[i + 1, j + 2]
    return (
        (share * parity * xx).conjugate(),
        (share * parity * yy).conjugate(),
        (share * zz).conjugate(),
        (share / 2 * (yz + parity * zy)).conjugate(),
        (share / 2 * (xz + parity * zx)).conjugate(),
        (share / 2 * parity * (xy + yx)).conjugate(),
    )


@kernel
def add_pair_force(
    gradient: Floats, p: int, q: int, g: tuple[float, float, float], parity: float
) -> None:
    """Share out g, a gradient with respect to r_p less the source; an image's z runs backwards."""
    for axis in range(3):
        gradient[p, axis] += g[axis]
    gradient[q, 0] -= g[0]
    gradient[q, 1] -= g[1]
    gradient[q, 2] -= parity * g[2]
