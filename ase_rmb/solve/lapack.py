"""The LAPACK and BLAS calls of the solver, in place on parts of a matrix and without the GIL.

Matrices are C-ordered, real or complex, and hold a Hermitian matrix in their lower triangle. LAPACK
sees the transpose, so for it that is the upper triangle.
"""

import numpy as np

from ase_rmb.arrays import Complexes, Matrices
from ase_rmb.native import kernel, linear_algebra

_dpotrf, _zpotrf = (linear_algebra("lapack", f"{kind}potrf", 5) for kind in "dz")
_dtrtri, _ztrtri = (linear_algebra("lapack", f"{kind}trtri", 6) for kind in "dz")
_dlauum, _zlauum = (linear_algebra("lapack", f"{kind}lauum", 5) for kind in "dz")
_dtrmm, _ztrmm = (linear_algebra("blas", f"{kind}trmm", 11) for kind in "dz")
_zgetrf, _zgetri = linear_algebra("lapack", "zgetrf", 6), linear_algebra("lapack", "zgetri", 7)

_UPPER, _PLAIN, _ADJOINT, _LEFT, _RIGHT = b"UNCLR"


@kernel
def _letters(first: int, second: int, third: int, fourth: int) -> np.ndarray:
    return np.array((first, second, third, fourth), np.uint8)


@kernel
def _integers(first: int, second: int, third: int, fourth: int) -> np.ndarray:
    return np.array((first, second, third, fourth), np.int32)


@kernel
def cholesky(a: Matrices) -> int:
    """A ← L with A = L L†. Returns 0, or the 1-based row at which A is not positive definite."""
    c, n = _letters(_UPPER, 0, 0, 0), _integers(len(a), 0, 0, 0)
    if np.iscomplexobj(a):
        _zpotrf(c.ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)
    else:
        _dpotrf(c.ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)
    return n[1]


@kernel
def invert_triangle(a: Matrices) -> None:
    """L ← L⁻¹, for a Cholesky factor."""
    c, n = _letters(_UPPER, _PLAIN, 0, 0), _integers(len(a), 0, 0, 0)
    if np.iscomplexobj(a):
        _ztrtri(c.ctypes, c[1:].ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)
    else:
        _dtrtri(c.ctypes, c[1:].ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)


@kernel
def square_triangle(a: Matrices) -> None:
    """L ← L†L."""
    c, n = _letters(_UPPER, 0, 0, 0), _integers(len(a), 0, 0, 0)
    if np.iscomplexobj(a):
        _zlauum(c.ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)
    else:
        _dlauum(c.ctypes, n.ctypes, a.ctypes, n.ctypes, n[1:].ctypes)


@kernel
def multiply_panel(
    a: Matrices, row: int, column: int, length: int, factor: Matrices, left: bool, adjoint: bool
) -> None:
    """Multiply the panel of `a` that starts at (row, column) by a lower triangle or its adjoint.

    From the left the panel has `length` columns, and from the right `length` rows.
    """
    if length == 0:
        return
    size = len(factor)
    c = _letters(_RIGHT if left else _LEFT, _UPPER, _ADJOINT if adjoint else _PLAIN, _PLAIN)
    n = _integers(length if left else size, size if left else length, size, len(a))
    one, panel = np.ones(1, a.dtype), a[row, column:]
    # fmt: off
    if np.iscomplexobj(a):
        _ztrmm(c.ctypes, c[1:].ctypes, c[2:].ctypes, c[3:].ctypes, n.ctypes, n[1:].ctypes,
               one.ctypes, factor.ctypes, n[2:].ctypes, panel.ctypes, n[3:].ctypes)
    else:
        _dtrmm(c.ctypes, c[1:].ctypes, c[2:].ctypes, c[3:].ctypes, n.ctypes, n[1:].ctypes,
               one.ctypes, factor.ctypes, n[2:].ctypes, panel.ctypes, n[3:].ctypes)
    # fmt: on


@kernel
def invert_general(stack: Complexes) -> int:
    """Invert each full complex matrix. Returns −1, or the first matrix that is singular."""
    size = stack.shape[1]
    n, pivots = _integers(size, 0, 64 * size, 0), np.empty(size, np.int32)
    work = np.empty(64 * size, np.complex128)
    for node in range(len(stack)):
        a = stack[node]
        _zgetrf(n.ctypes, n.ctypes, a.ctypes, n.ctypes, pivots.ctypes, n[1:].ctypes)
        if n[1]:
            return node
        _zgetri(
            n.ctypes, a.ctypes, n.ctypes, pivots.ctypes, work.ctypes, n[2:].ctypes, n[1:].ctypes
        )
    return -1
