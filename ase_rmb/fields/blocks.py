"""The 3×3 block G = a·1 + b·r rᵀ of a pair of dipoles, in a matrix and in a gradient.

A symmetric block is the tuple of its entries xx, yy, zz, yz, xz and xy.
"""

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel, merged

Numbers = tuple[float, ...]


@merged
def tensor(c: Numbers, x: float, y: float, z: float) -> Numbers:
    """G in Å⁻³, from coefficients that begin with a and b."""
    a, b = c[0], c[1]
    return a + b * x * x, a + b * y * y, a + b * z * z, b * y * z, b * x * z, b * x * y


@merged
def tensor_derivatives(c: Numbers, x: float, y: float, z: float, w: Numbers) -> Numbers:
    """The derivatives of Tr[W G] by x, y and z, and then by a and b, for a symmetric W.

    The gradient is r (a′ Tr W + b′ rᵀW r) + 2b W r, with the slopes a′ and b′.
    """
    wx = w[0] * x + w[5] * y + w[4] * z
    wy = w[5] * x + w[1] * y + w[3] * z
    wz = w[4] * x + w[3] * y + w[2] * z
    by_a, by_b = w[0] + w[1] + w[2], x * wx + y * wy + z * wz
    along, across = c[2] * by_a + c[3] * by_b, 2 * c[1]
    return along * x + across * wx, along * y + across * wy, along * z + across * wz, by_a, by_b


@kernel
def _add_row(matrix: Matrices, i: int, j: int, x: float, y: float, z: float) -> None:
    matrix[i, j], matrix[i, j + 1] = matrix[i, j] + x, matrix[i, j + 1] + y
    matrix[i, j + 2] = matrix[i, j + 2] + z


@kernel
def add_block(matrix: Matrices, p: int, q: int, g: Numbers, parity: float) -> None:
    """Block (p, q) += g·diag(parity, parity, 1), for a symmetric g."""
    i, j = 3 * p, 3 * q
    _add_row(matrix, i, j, parity * g[0], parity * g[5], g[4])
    _add_row(matrix, i + 1, j, parity * g[5], parity * g[1], g[3])
    _add_row(matrix, i + 2, j, parity * g[4], parity * g[3], g[2])


@kernel
def block_weight(t_matrix: Matrices, p: int, q: int, parity: float) -> Numbers:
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
def add_pair_force(gradient: Floats, p: int, q: int, g: Numbers, parity: float) -> None:
    """Share out g, a gradient with respect to r_p less the source; an image's z runs backwards."""
    for axis in range(3):
        gradient[p, axis] += g[axis]
    gradient[q, 0] -= g[0]
    gradient[q, 1] -= g[1]
    gradient[q, 2] -= parity * g[2]
