"""The coupling of two dipoles as G = a·1 + b·r rᵀ, and the smooth windows that divide it by range.

Lengths are in Å and G is in Å⁻³. A 3×3 matrix is a tuple of its rows' nine entries. A "slope" is
r⁻¹ d/dr, so that slope times the vector r is the gradient.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.fields.fermi import STEEPNESS

Nine = tuple[float, ...]
Triple = tuple[float, float, float]

merged = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
"""For a small function that the compiler is to merge into each kernel that calls it."""

UNDAMPED = (1.0, 0.0, 0.0)
ZERO: Nine = (0.0,) * 9

APART = 25.0  # (r/s)² beyond which two Gaussians act as points, to 1e-8
_FERMI_ENDS = 5.0  # r/S beyond which 1 − f < 1e-10
_FOREVER = 1e30


class Shell(NamedTuple):
    """A weight that rises smoothly from 0 to 1 and falls back, between these distances in Å."""

    start: float
    risen: float
    falling: float
    end: float

    @classmethod
    def ball(cls, falling: float, end: float) -> "Shell":
        """The weight that is 1 from r = 0."""
        return cls(-2.0, -1.0, float(falling), float(end))

    def endless(self) -> "Shell":
        """The same rise, with no fall."""
        return Shell(self.start, self.risen, _FOREVER, 2 * _FOREVER)


@merged
def shell_weight(r: float, shell: Shell) -> tuple[float, float]:
    """The weight and its slope. It rises as 10t³ − 15t⁴ + 6t⁵, with two smooth derivatives."""
    if r <= shell.start or r >= shell.end:
        return 0.0, 0.0
    if r < shell.risen:
        rate = 1 / (shell.risen - shell.start)
        t = (r - shell.start) * rate
    elif r > shell.falling:
        rate = 1 / (shell.falling - shell.end)
        t = (r - shell.end) * rate
    else:
        return 1.0, 0.0
    return t * t * t * (10 + t * (6 * t - 15)), 30 * (t * (1 - t)) ** 2 * rate / r


@merged
def fermi_damping(r: float, radius: float) -> Triple:
    """f = 1/(1 + exp(−6(r/S − 1))), its slope and ∂f/∂S, for the summed radii S; 1 if S = 0."""
    if r >= _FERMI_ENDS * radius:
        return UNDAMPED
    rate = STEEPNESS / radius
    f = 1 / (1 + math.exp(STEEPNESS - rate * r))
    by_r = rate * f * (1 - f)
    return f, by_r / r, -by_r * r / radius


@merged
def short_decay(x: float) -> float:
    """e^{−x} by its series, which is good to 1e-13 up to x = ¼."""
    x2 = x * x
    even = 1 + x2 * (1 / 2 + x2 * (1 / 24 + x2 * (1 / 720 + x2 * (1 / 40320))))
    return even - x * (1 + x2 * (1 / 6 + x2 * (1 / 120 + x2 * (1 / 5040 + x2 * (1 / 362880)))))


@merged
def coupling(r: float, inverse: float, kappa: float, s2: float, damping: Triple) -> Nine:
    """a, b, their slopes, their derivatives by s² and those by S, for f·G. `inverse` is 1/r.

    G is the retarded coupling of points, (∇∇ − κ²) e^{−κr}/r, plus the static difference between
    Gaussians with s² = w_p² + w_q² and points. That leaves out terms of relative size κ²s²/4.
    """
    x, inverse2 = kappa * r, inverse * inverse
    scale = inverse * inverse2
    if kappa > 0:
        scale *= short_decay(x) if x < 0.25 else math.exp(-x) if x < 32 else 0.0
    a = -scale * (1 + x * (1 + x))
    b = scale * inverse2 * (3 + x * (3 + x))
    slope_a = b + scale * kappa * kappa * (1 + x)
    slope_b = -scale * inverse2 * inverse2 * (15 + x * (15 + x * (6 + x)))
    a_by_s2 = b_by_s2 = 0.0
    if r * r < APART * s2:
        rate, step = 1 / math.sqrt(s2), 2 / s2
        bell = 2 / math.sqrt(math.pi) * rate * math.exp(-r * r / s2)
        first = (math.erfc(r * rate) * inverse + bell) * inverse2
        second = (3 * first + step * bell) * inverse2
        a, b, slope_a = a + first, b - second, slope_a - second
        slope_b += (5 * second + step * step * bell) * inverse2
        a_by_s2 = bell * step * step / 4
        b_by_s2 = -step * a_by_s2
    f, slope, by_radius = damping
    return (
        f * a,
        f * b,
        f * slope_a + slope * a,
        f * slope_b + slope * b,
        f * a_by_s2,
        f * b_by_s2,
        by_radius * a,
        by_radius * b,
    )


@merged
def plus_block(g: Nine, c: Nine, x: float, y: float, z: float, parity: float) -> Nine:
    """g + (a·1 + b·r rᵀ)·diag(parity, parity, 1), with a and b from `coupling`."""
    a, bx, by, bz = c[0], c[1] * x, c[1] * y, c[1] * z
    return (
        g[0] + parity * (a + bx * x),
        g[1] + parity * bx * y,
        g[2] + bx * z,
        g[3] + parity * bx * y,
        g[4] + parity * (a + by * y),
        g[5] + by * z,
        g[6] + parity * bx * z,
        g[7] + parity * by * z,
        g[8] + a + bz * z,
    )


@merged
def block_derivatives(w: Nine, c: Nine, x: float, y: float, z: float, parity: float) -> Nine:
    """The derivatives of Σ_ij w_ij·block_ij by x, y, z, s² and S, for the block of `plus_block`."""
    xy, xz, yz = parity * (w[1] + w[3]), w[2] + parity * w[6], w[5] + parity * w[7]
    wx = 2 * parity * w[0] * x + xy * y + xz * z
    wy = xy * x + 2 * parity * w[4] * y + yz * z
    wz = xz * x + yz * y + 2 * w[8] * z
    trace, along = parity * (w[0] + w[4]) + w[8], (x * wx + y * wy + z * wz) / 2
    radial = c[2] * trace + c[3] * along
    return (
        radial * x + c[1] * wx,
        radial * y + c[1] * wy,
        radial * z + c[1] * wz,
        c[4] * trace + c[5] * along,
        c[6] * trace + c[7] * along,
    )


@merged
def nine_at(tensors: Floats, site: int, node: int) -> Nine:
    """One tensor out of an array (sites, nodes, 3, 3)."""
    p, n = np.uint64(site), np.uint64(node)  # spares the test for a negative index
    return (
        tensors[p, n, 0, 0],
        tensors[p, n, 0, 1],
        tensors[p, n, 0, 2],
        tensors[p, n, 1, 0],
        tensors[p, n, 1, 1],
        tensors[p, n, 1, 2],
        tensors[p, n, 2, 0],
        tensors[p, n, 2, 1],
        tensors[p, n, 2, 2],
    )


@merged
def times_transpose(a: Nine, b: Nine) -> Nine:
    """a·bᵀ."""
    return (
        a[0] * b[0] + a[1] * b[1] + a[2] * b[2],
        a[0] * b[3] + a[1] * b[4] + a[2] * b[5],
        a[0] * b[6] + a[1] * b[7] + a[2] * b[8],
        a[3] * b[0] + a[4] * b[1] + a[5] * b[2],
        a[3] * b[3] + a[4] * b[4] + a[5] * b[5],
        a[3] * b[6] + a[4] * b[7] + a[5] * b[8],
        a[6] * b[0] + a[7] * b[1] + a[8] * b[2],
        a[6] * b[3] + a[7] * b[4] + a[8] * b[5],
        a[6] * b[6] + a[7] * b[7] + a[8] * b[8],
    )


@merged
def transposed(a: Nine) -> Nine:
    return a[0], a[3], a[6], a[1], a[4], a[7], a[2], a[5], a[8]


@merged
def plus_multiple(a: Nine, factor: float, b: Nine) -> Nine:
    """a + factor·b."""
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
        a[6] + factor * b[6],
        a[7] + factor * b[7],
        a[8] + factor * b[8],
    )


@merged
def inner(a: Nine, b: Nine) -> float:
    """Σ a_ij·b_ij."""
    first, second = a[0] * b[0] + a[1] * b[1] + a[2] * b[2], a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
    return first + second + (a[6] * b[6] + a[7] * b[7] + a[8] * b[8])


@merged
def plus_outer(a: Nine, x: float, y: float, z: float, u: float, v: float, w: float) -> Nine:
    """a + (x, y, z) ⊗ (u, v, w)."""
    return plus_multiple(a, 1.0, (x * u, x * v, x * w, y * u, y * v, y * w, z * u, z * v, z * w))


@merged
def add_nine(tensors: Floats, site: int, node: int, factor: float, a: Nine) -> None:
    """tensors[site, node] += factor·a."""
    p, n = np.uint64(site), np.uint64(node)
    for row in range(3):
        for column in range(3):
            tensors[p, n, row, column] += factor * a[3 * row + column]


@merged
def separation(points: Floats, first: int, second: int) -> Triple:
    """points[first] − points[second]."""
    p, q = np.uint64(first), np.uint64(second)
    return points[p, 0] - points[q, 0], points[p, 1] - points[q, 1], points[p, 2] - points[q, 2]


@merged
def within(points: Floats, centre: int, around: Ints, shell: Shell, found: Ints) -> int:
    """Put those of `around` that the shell about the centre holds into `found`, and count them."""
    count, least, most = 0, shell.start * abs(shell.start), shell.end * shell.end
    for q in around:
        x, y, z = separation(points, centre, q)
        r2 = x * x + y * y + z * z
        found[np.uint64(count)] = q
        count += (least < r2) & (r2 < most)
    return count
