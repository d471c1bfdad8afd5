"""The scalar Green's function g = e^{−κr}/r in Å⁻¹, with ψ = g′/r and χ = ψ′/r.

Then ∇g = ψ d and ∇∇g = ψ + χ d d. At real frequency κ = −ik, and imaginary parts, which are of
order (kr)³ in ψ, keep their relative accuracy.
"""

import math
from typing import Any

import numpy as np

from ase_rmb.base.compiled.kernels import kernel

GAUSSIAN_REACH = 6.0
"""Beyond r/w = GAUSSIAN_REACH + |κ|w/2, a Gaussian acts as a point to rounding error."""

_TAYLOR = np.array([(-1) ** n / math.factorial(n) for n in range(14)])


@kernel
def _remainder(z: Any) -> Any:
    """e^{−z} − 1 + z."""
    size = abs(z.real) + abs(z.imag)
    if size > 0.25:
        return z - 1.0 if z.real > 40 else np.exp(-z) - 1.0 + z
    square = z * z
    last = 6 if size < 0.01 else 12
    total = _TAYLOR[last] + _TAYLOR[last + 1] * z
    for n in range(last - 2, 0, -2):
        total = total * square + (_TAYLOR[n] + _TAYLOR[n + 1] * z)
    return total * square


@kernel
def dynamic_part(kappa: Any, r: float) -> tuple[Any, Any, Any]:
    """(g, ψ, χ) of e^{−κr}/r − 1/r + κ, which vanishes as κ²."""
    z, inverse = kappa * r, 1 / r
    rest, square, cube = _remainder(z), z * z, inverse**3
    return (
        rest * inverse,
        (square - (1.0 + z) * rest) * cube,
        ((3.0 + 3.0 * z + square) * rest - square * (2.0 + z)) * (cube * inverse**2),
    )


@kernel
def gaussian_source(kappa: Any, r: float, width: float) -> tuple[Any, Any, Any]:
    """(g, ψ, χ) of the normalised Gaussian exp(−r²/w²), over e^{κ²w²/4}, for |κ|w up to about 6.

    g = e^{−κr}/r − (2/√π) ∫_{1/w}^∞ exp(−r²s² − κ²/4s²) ds. The integral is summed as a series in
    κ², over I_n = ∫_1^∞ t^{−2n} e^{−x²t²} dt = (e^{−x²} − 2x² I_{n−1})/(2n − 1) with x = r/w.
    """
    z, inverse = kappa * r, 1 / r
    if abs(z.real) + abs(z.imag) > 0.25:
        g = np.exp(-z) * inverse
        psi, chi = -(1.0 + z) * g * inverse**2, (3.0 + z * (3.0 + z)) * g * inverse**4
    else:
        g, psi, chi = dynamic_part(kappa, r)
        g, psi, chi = g + inverse - kappa, psi - inverse**3, chi + 3 * inverse**5
    exponent, x = (kappa * kappa).real * width**2 / 4, r / width
    if x < GAUSSIAN_REACH + math.sqrt(abs(exponent)):
        bell = math.exp(-x * x)
        current = math.sqrt(math.pi) * math.erfc(x) / (2 * x)
        previous = (bell + current) / (2 * x * x)
        earlier = (bell + 3 * previous) / (2 * x * x)
        term, scale, n = 1.0, 2 / (math.sqrt(math.pi) * width), 0
        while abs(term) > 1e-17:
            g -= scale * term * current
            psi += scale * term * previous * 2 / width**2
            chi -= scale * term * earlier * 4 / width**4
            n += 1
            term *= -exponent / n
            earlier, previous = previous, current
            current = (bell - 2 * x * x * current) / (2 * n - 1)
    return g, psi, chi
