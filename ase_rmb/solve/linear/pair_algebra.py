"""Arithmetic on 3×3 matrices inside compiled loops, each the tuple of its rows' nine entries."""

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import merged
from ase_rmb.fields.blocks import tensor, tensor_derivatives
from ase_rmb.fields.radial import Shell

Nine = tuple[float, ...]
Triple = tuple[float, float, float]

ZERO: Nine = (0.0,) * 9


@merged
def plus_block(g: Nine, c: Nine, x: float, y: float, z: float, parity: float) -> Nine:
    """g + G·diag(parity, parity, 1), for the coefficients of `radial.coupling`."""
    xx, yy, zz, yz, xz, xy = tensor(c, x, y, z)
    block = parity * xx, parity * xy, xz, parity * xy, parity * yy, yz, parity * xz, parity * yz, zz
    return plus_multiple(g, 1.0, block)


@merged
def block_derivatives(w: Nine, c: Nine, x: float, y: float, z: float, parity: float) -> Nine:
    """The derivatives of Σ_ij w_ij·block_ij by x, y, z, s² and S, for the block of `plus_block`."""
    yz, xz, xy = (w[5] + parity * w[7]) / 2, (w[2] + parity * w[6]) / 2, parity * (w[1] + w[3]) / 2
    g = tensor_derivatives(c, x, y, z, (parity * w[0], parity * w[4], w[8], yz, xz, xy))
    return g[0], g[1], g[2], c[4] * g[3] + c[5] * g[4], c[6] * g[3] + c[7] * g[4]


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
