"""Z = L·S·Lᵀ with S = ±1, for symmetric matrices whose pivots have known signs.

L is stored in half the space of Z.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.lapack import call_routine


@dataclass(frozen=True)
class SignedFactor:
    packed: Floats
    """L in LAPACK's rectangular full packed format."""
    signs: Floats

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes + self.signs.nbytes

    def divide(self, rows: Floats, transposed: bool = False) -> None:
        """Overwrite the C-ordered `rows` with L⁻¹·rows, or with L⁻ᵀ·rows."""
        if not (rows.flags.c_contiguous and len(rows) == len(self.signs) and rows.dtype == float):
            raise ValueError("LAPACK needs one contiguous row of floats for each unknown")
        if rows.size:
            size, width = rows.shape
            options = "N", "R", "L", "N" if transposed else "T", "N"
            call_routine("dtfsm", *options, width, size, 1.0, self.packed, rows, width)


def signed_cholesky(matrix: Floats, signs: Floats) -> SignedFactor:
    """Overwrite the lower triangle of the Fortran-ordered `matrix` with L.

    Raises LinAlgError if a pivot does not have its sign.
    """
    if not (matrix.flags.f_contiguous and matrix.shape == (len(signs),) * 2):
        raise ValueError("LAPACK needs a square matrix in Fortran order")
    size, info = len(signs), np.zeros(1, np.intc)
    bounds = [0, *(np.flatnonzero(np.diff(signs)) + 1).tolist(), size]
    for start, stop in pairwise(bounds):
        sign, count, rest = float(signs[start]), stop - start, size - stop
        block, panel = matrix[start:stop, start:stop], matrix[stop:, start:stop]
        if sign < 0:
            block *= -1
        call_routine("dpotrf", "L", count, block, size, info)
        if info[0] or not np.isfinite(block.diagonal()).all():
            raise np.linalg.LinAlgError("a pivot has the wrong sign")
        if rest:
            call_routine("dtrsm", "R", "L", "T", "N", rest, count, sign, block, size, panel, size)
            tail = matrix[stop:, stop:]
            call_routine("dsyrk", "L", "N", rest, count, -sign, panel, size, 1.0, tail, size)
    packed = np.empty(size * (size + 1) // 2)
    call_routine("dtrttf", "N", "L", size, matrix, size, packed, info)
    return SignedFactor(packed, signs)


def log_determinant_shift(lower: Floats, signs: Floats) -> float:
    """ln det(1 + S·X) from the L of S + X, where X has no diagonal; accurate however small X is.

    L_ii² = 1 − s_i Σ_{j<i} s_j L_ij². `lower` is overwritten.
    """
    for column in range(len(signs)):
        lower[: column + 1, column] = 0
    return float(np.log1p(-signs * (np.square(lower, out=lower) @ signs)).sum())
