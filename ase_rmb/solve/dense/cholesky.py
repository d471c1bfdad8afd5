"""The inverse Cholesky factor, ln det and inverse of shift − X, for Hermitian X.

With R = L⁻¹ and W = X₂₁R₁₁†, halving the matrix gives X₂₂ += W W† and R₂₁ = R₂₂ W R₁₁. That is the
work of LAPACK's potrf and trtri, in BLAS products alone. Its merit is that the shift is never
added to the diagonal: each pivot is the shift less a deficit that keeps all its digits, however
small X is. The recursion is that of Gustavson, IBM J. Res. Dev. 41, 737 (1997).
"""

import math

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.compiled.matrices import add_square, multiply_by_triangle, square_triangle

_LEAF = 8
_DEEPEST = 64  # tasks that wait: one for each halving
_DESCEND, _UPDATE, _JOIN = 0, 1, 2


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _leaf(a: Matrices, start: int, stop: int, shift: float, deficits: Floats) -> int:
    """The same recurrence one row at a time. Returns −1, or the row whose pivot is not positive."""
    for i in range(start, stop):
        deficit = a[i, i].real
        for j in range(i - 1, start - 1, -1):
            entry = a[i, start] * a[j, start].conjugate()
            for k in range(start + 1, j + 1):
                entry += a[i, k] * a[j, k].conjugate()
            a[i, j] = entry
            deficit += _square(entry)
        if not deficit < shift:
            return i
        deficits[i], scale = deficit, 1 / math.sqrt(shift - deficit)
        for j in range(start, i):
            entry = a[i, j] * a[j, j]
            for k in range(j + 1, i):
                entry += a[i, k] * a[k, j]
            a[i, j] = entry * scale
        a[i, i] = scale
    return -1


@kernel
def _push(pending: Ints, count: int, start: int, middle: int, stop: int, task: int) -> int:
    """Put a task on a stack, which compiles much sooner than a list. Returns its new length."""
    pending[count], pending[count + 1] = start, middle
    pending[count + 2], pending[count + 3] = stop, task
    return count + 4


@kernel
def _factorise(a: Matrices, shift: float, zero_rows: int, whole: bool, deficits: Floats) -> int:
    """X ← R. Returns −1, or the row at which shift − X is not positive definite.

    The first `zero_rows` rows of X are zero, with a shift of 1. Unless `whole`, what only
    the inverse needs is left out.
    """
    size = len(a)
    for i in range(zero_rows):
        a[i, i], deficits[i] = 1.0, 0.0
    pending = np.empty(4 * _DEEPEST, np.int64)
    if 0 < zero_rows < size:
        count = _push(pending, 0, 0, zero_rows, size, _UPDATE)
    else:
        count = _push(pending, 0, zero_rows, 0, size, _DESCEND)
    while count:
        count -= 4
        start, middle = pending[count], pending[count + 1]
        stop, task = pending[count + 2], pending[count + 3]
        first, second = a[start:middle, start:middle], a[middle:stop, middle:stop]
        panel = a[middle:stop, start:middle]
        if task == _UPDATE:
            if middle > zero_rows:
                multiply_by_triangle(panel, first, False, True)
            add_square(second, panel)
            if whole or stop < size:
                count = _push(pending, count, start, middle, stop, _JOIN)
            count = _push(pending, count, middle, 0, stop, _DESCEND)
        elif task == _JOIN:
            multiply_by_triangle(panel, second, True, False)
            if middle > zero_rows:
                multiply_by_triangle(panel, first, False, False)
        elif stop - start > _LEAF:
            middle = start + _LEAF * ((stop - start + _LEAF) // (2 * _LEAF))
            count = _push(pending, count, start, middle, stop, _UPDATE)
            count = _push(pending, count, start, 0, middle, _DESCEND)
        else:
            failed = _leaf(a, start, stop, shift, deficits)
            if failed >= 0:
                return failed
    return -1


@kernel
def inverse_factors(stack: Matrices) -> int:
    """−D ← L⁻¹ with D = L L†. Returns −1, or the first matrix that is not positive definite."""
    deficits = np.empty(stack.shape[1])
    for node in range(len(stack)):
        if _factorise(stack[node], 0.0, 0, True, deficits) >= 0:
            return node
    return -1


@kernel
def log_determinants(
    stack: Matrices, zero_rows: int, values: Floats, invert: bool
) -> tuple[int, int]:
    """values ← ln det(1 − X), and if asked X ← (1 − X)⁻¹ − 1, both to full relative precision.

    The first `zero_rows` rows of X are zero. Returns (−1, 0), or the matrix and the row at which
    1 − X is not positive definite.
    """
    size = stack.shape[1]
    deficits, excess = np.empty(size), np.empty(size)
    for node in range(len(stack)):
        a = stack[node]
        failed = _factorise(a, 1.0, zero_rows, invert, deficits)
        if failed >= 0:
            return node, failed
        total = 0.0
        for i in range(size):
            total += math.log1p(-deficits[i])
            excess[i] = deficits[i] / (1 - deficits[i])
        values[node] = total
        if invert:
            for i in range(zero_rows, size):
                row = a[i]
                for j in range(i):
                    excess[j] += _square(row[j])
            square_triangle(a)
            for i in range(size):
                a[i, i] = excess[i]
    return -1, 0
