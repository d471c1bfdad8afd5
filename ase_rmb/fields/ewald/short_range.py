"""The kernel of the real-space sum, for many distances at once.

A pair's kernel less its long-range part is the difference of two tails,

    φ_s − e^{κ²(s² − S²)/4} φ_S = e^{κ²s²/4} (τ_S − τ_s),
    τ_s = (2/√π) ∫_{1/s}^∞ exp(−u²r² − κ²/4u²) du.

A tail is a power series in t = κ²s²/4 of either sign. Its loops hold only arithmetic, with
polynomials for the exponential and the error function, so the compiler turns them into vector code.
That is why this exists beside `gaussian.radial`; `python benchmarks/run.py special` compares them.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel, vector_kernel
from ase_rmb.fields.ewald.profiles import NEGLIGIBLE_T
from ase_rmb.fields.gaussian import radial, signed_square
from ase_rmb.fields.radial import SQRT_PI, Quartet

WORK_ROWS = 12
"""The rows of scratch space that `short_range` needs."""

_LAST_Y = 45.0  # beyond this r²/s² a tail is below round-off
_FIRST_Y = 0.25  # below this the two tails cancel
_LARGEST_T = 4.0  # the series loses a factor e^t of precision
_POINT = 1e-30  # stands for s² = 0
_POLE = 3.0


def _erfcx_coefficients() -> tuple[float, ...]:
    """erfcx(x) as a polynomial in u = (x − _POLE)/(x + _POLE), highest power first, to 1e-14."""
    last = math.sqrt(_LAST_Y)
    domain = [-1.0, (last - _POLE) / (last + _POLE)]
    series = Chebyshev.interpolate(lambda u: erfcx(_POLE * (1 + u) / (1 - u)), 17, domain)
    return tuple(series.convert(kind=Polynomial).coef[::-1].tolist())


_ERFCX = np.array(_erfcx_coefficients())
_EXP = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_EXP_CENTRE = _LAST_Y / 128
_EXP_AT_CENTRE = math.exp(-_EXP_CENTRE)


@vector_kernel
def _start_series(r2: Floats, width2: Floats, y: Floats, bell: Floats, integral: Floats) -> None:
    """y = r²/s², e^{−y} as the 64th power of e^{−y/64}, and I_0 = √π erfc(√y)/2√y."""
    for i in range(len(r2)):
        ratio = r2[i] / max(width2[i], _POINT)
        bounded = min(max(ratio, _POINT), _LAST_Y)
        rho = math.sqrt(bounded)
        inverse = 1 / (rho * (rho + _POLE))
        u, v = (rho - _POLE) * rho * inverse, _EXP_CENTRE - bounded / 64
        odd = even = 0.0  # two short chains of products run side by side
        for n in range(9):
            odd, even = odd * (u * u) + _ERFCX[2 * n], even * (u * u) + _ERFCX[2 * n + 1]
        scaled_erfc, odd, even = odd * u + even, 0.0, 0.0
        for n in range(7):
            odd, even = odd * (v * v) + _EXP[2 * n], even * (v * v) + _EXP[2 * n + 1]
        power = (odd * v + even) * _EXP_AT_CENTRE
        for _ in range(6):
            power *= power
        power = power if ratio < _LAST_Y else 0.0
        y[i], bell[i] = bounded, power
        integral[i] = SQRT_PI / 2 * power * scaled_erfc * (rho + _POLE) * inverse


@vector_kernel
def _tails(r2: Floats, width2: Floats, kappa2: float, terms: int, work: Floats, f: Floats) -> None:
    """(r⁻¹ d/dr)ⁿ τ = (2/√π s)(−2/s²)ⁿ K_n in the four rows of `f`, and e^{−t} in work[0].

    K_n = ∫₁^∞ w^{2n} exp(−y w² − t/w²) dw is Σ (−t)^m I_{m−n}/m! for n = 0 and −1, where
    I_m = (e^{−y} − 2y I_{m−1})/(2m − 1). Then 2y K_{n+1} = (2n + 1) K_n + 2t K_{n−1} + e^{−y−t}.
    """
    size = len(r2)
    decay, y, bell, integral, term = work[0], work[1], work[2], work[3], work[4]
    k0, below = work[5], work[6]
    _start_series(r2, width2, y, bell, integral)
    for i in range(size):
        term[i] = 1.0
    for i in range(size):
        decay[i] = k0[i] = below[i] = 0.0
    for m in range(terms):
        odd, factor = 1 / (2 * m + 1), -kappa2 / (4 * (m + 1))
        for i in range(size):
            k0[i] += term[i] * integral[i]
            integral[i] = (bell[i] - 2 * y[i] * integral[i]) * odd
        for i in range(size):
            below[i] += term[i] * integral[i]
            decay[i] += term[i]
            term[i] *= factor * width2[i]
    f0, f1, f2, f3 = f[0], f[1], f[2], f[3]
    for i in range(size):
        bell[i] *= decay[i]
        y[i] = 0.5 / y[i]
    for i in range(size):
        term[i] = 1 / math.sqrt(max(width2[i], _POINT))
    for i in range(size):
        f1[i] = (k0[i] + kappa2 / 2 * width2[i] * below[i] + bell[i]) * y[i]
    for i in range(size):
        f2[i] = (3 * f1[i] + kappa2 / 2 * width2[i] * k0[i] + bell[i]) * y[i]
    for i in range(size):
        f3[i] = (5 * f2[i] + kappa2 / 2 * width2[i] * f1[i] + bell[i]) * y[i]
    for i in range(size):
        scale, step = 2 / SQRT_PI * term[i], -2 * term[i] * term[i]
        f0[i] = scale * k0[i]
        f1[i] *= scale * step
        f2[i] *= scale * step * step
        f3[i] *= scale * step * step * step


@kernel
def _difference(r2: float, s2: float, split2: float, k: float, part: int) -> Quartet:
    """The same from the kernels themselves; at r = 0, an atom itself, there is no φ_s."""
    f = radial(r2, s2, k, part) if r2 > 0 else (0.0, 0.0, 0.0, 0.0)
    kappa2 = signed_square(k, part)
    if kappa2 * split2 / 4 > NEGLIGIBLE_T:
        return f
    gain = math.exp(kappa2 * (s2 - split2) / 4)
    g = radial(r2, split2, k, part)
    return f[0] - gain * g[0], f[1] - gain * g[1], f[2] - gain * g[2], f[3] - gain * g[3]


@kernel
def short_range(
    r2: Floats, s2: Floats, split2: Floats, k: float, part: int, work: Floats, f: Floats
) -> None:
    """Fill the four rows of `f` with (r⁻¹ d/dr)ⁿ of φ_s − e^{κ²(s² − S²)/4} φ_S, in Å^{−1−2n}."""
    size, kappa2, largest = len(r2), signed_square(k, part), 0.0
    for i in range(size):
        t = k * k * max(s2[i], split2[i]) / 4
        largest = max(largest, t if t <= _LARGEST_T else 0.0)
    terms, term = 1, largest
    while term > 1e-16:
        terms += 1
        term *= largest / terms
    inner, decay = work[WORK_ROWS - 4 :], work[0]
    _tails(r2, split2, kappa2, terms, work, f)
    _tails(r2, s2, kappa2, terms, work, inner)
    for n in range(4):
        outer, own = f[n], inner[n]
        for i in range(size):
            outer[i] = (outer[i] - own[i]) / decay[i]
    for i in range(size):
        if r2[i] <= _FIRST_Y * s2[i] or k * k * max(s2[i], split2[i]) / 4 > _LARGEST_T:
            f[0, i], f[1, i], f[2, i], f[3, i] = _difference(r2[i], s2[i], split2[i], k, part)
