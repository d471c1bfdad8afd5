"""What the integrals over |q| share, once the azimuth is integrated out.

Between compact bodies, with d = r_p − r_q in the plane, ρ = |d| and x = qρ,

    G_ab = A δ_ab + B d_a d_b,    G_az = −G_za = C d_a,    G_zz = E,

    A = ∫ dκ_z h (W₀ J₀ + W₁ J₁/x),    B = −∫ dκ_z h W₂ J₂/x²,
    C = ∫ dκ_z o W₃ J₁/x,              E = ∫ dκ_z (h W₄ − c W₅) J₀.
"""

import functools
import math

import numpy as np
from scipy import special

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel, special_function

_WINDOW_STEP = 12.0
_WINDOW_CENTRE = 5.5
WINDOW_REACH = 2 * _WINDOW_CENTRE * _WINDOW_STEP
"""The window is zero beyond this many radians of q·ρ."""

_TABLE_STEP, _TABLE_END, _TABLE_TERMS = 0.25, 400.0, 8

_j0 = special_function("j0")
_j1 = special_function("j1")


def spectral_weights(s: Matrices, p: Matrices, q2: Floats, kappa2: float, rate: Floats) -> Matrices:
    """W₀ to W₅ for S = `s` and P = `p`. `rate` is κ_z, or −k_z for a travelling wave."""
    size = np.abs(rate)
    along = p * rate * size - s * kappa2
    return np.array([s * kappa2, along, along * q2, p * size * q2, p * q2, p * size])


def window(q: Floats, distance: float) -> Floats:
    """A smooth cut-off that changes no integral at ρ ≥ `distance` by more than about 1e-11/ρ³.

    Where the rest of the integrand is smooth, the oscillation of J(qρ) cancels it. So the cost of
    a distant pair does not grow with ρ/Z.
    """
    return special.erfc(q * distance / _WINDOW_STEP - _WINDOW_CENTRE) / 2


@functools.cache
def bessel_table() -> Floats:
    """Power series of J₀, J₁/x and J₂/x² on short intervals, good to 1e-14."""
    offsets = np.polynomial.chebyshev.chebpts1(_TABLE_TERMS)
    x = (np.arange(_TABLE_END / _TABLE_STEP)[:, None] + (1 + offsets) / 2) * _TABLE_STEP
    values = np.stack([special.jv(order, x) / x**order for order in range(3)], axis=2)
    return np.linalg.solve(np.vander(offsets), values)


@kernel
def bessel(x: float, table: Floats) -> tuple[float, float, float]:
    """J₀(x), J₁(x)/x and J₂(x)/x² for x ≥ 0."""
    if x >= _TABLE_END:
        j0, j1 = _j0(x, 0), _j1(x, 0) / x
        return j0, j1, (2 * j1 - j0) / (x * x)
    place = math.floor(x / _TABLE_STEP)
    offset = 2 * (x / _TABLE_STEP - place) - 1
    j0 = j1 = j2 = 0.0
    for term in range(_TABLE_TERMS):
        j0 = j0 * offset + table[place, term, 0]
        j1 = j1 * offset + table[place, term, 1]
        j2 = j2 * offset + table[place, term, 2]
    return j0, j1, j2


@kernel
def add_block(
    matrix: Matrices, p: int, q: int, dx: float, dy: float, parts: tuple[complex, ...]
) -> None:
    """Add to block (p, q) the tensor of `parts`: A, B, the C of G_az and of G_za, and E."""
    a, b, upper, lower, e = parts
    i, j = 3 * p, 3 * q
    matrix[i, j] += a + b * dx * dx
    matrix[i, j + 1] += b * dx * dy
    matrix[i, j + 2] += upper * dx
    matrix[i + 1, j] += b * dx * dy
    matrix[i + 1, j + 1] += a + b * dy * dy
    matrix[i + 1, j + 2] += upper * dy
    matrix[i + 2, j] += lower * dx
    matrix[i + 2, j + 1] += lower * dy
    matrix[i + 2, j + 2] += e
