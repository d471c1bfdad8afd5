"""The matrix routines that kernels call: the fast ones where Numba allows, else plain ones.

Matrices are real or complex, with contiguous rows, and may be views into larger ones. A Hermitian
matrix is held in its lower triangle. `in_place` and `packs` describe each routine.
"""

from typing import Any

from ase_rmb.base.compiled import plain
from ase_rmb.base.compiled.internals import CAN_WRITE_IR

_lapack: Any = plain
_products: Any = plain
if CAN_WRITE_IR:
    from ase_rmb.base.compiled import in_place, packs

    _lapack, _products = in_place, packs

PACK = plain.PACK
cholesky, invert_general = _lapack.cholesky, _lapack.invert_general
square_triangle, add_square = _lapack.square_triangle, _lapack.add_square
multiply_by_triangle = _lapack.multiply_by_triangle
combine_rows, project_rows = _products.combine_rows, _products.project_rows
