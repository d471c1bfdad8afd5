"""Operations on stacks of Hermitian matrices, held in their lower triangles."""

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.compiled.matrices import multiply_by_triangle, square_triangle

_TILE = 32


@kernel
def _mirror_block(a: Matrices, start: int, stop: int) -> None:
    for top in range(start, stop, _TILE):
        for left in range(start, top + 1, _TILE):
            for j in range(left, min(left + _TILE, stop)):
                for i in range(max(top, j + 1), min(top + _TILE, stop)):
                    a[j, i] = a[i, j].conjugate()


@kernel
def fill_upper(stack: Matrices) -> Matrices:
    """Complete each matrix from its lower triangle, in place."""
    for node in range(len(stack)):
        _mirror_block(stack[node], 0, stack.shape[1])
    return stack


@kernel
def turn_body_back(stack: Matrices, start: int, stop: int, rotation: Floats) -> None:
    """Express rows and columns start:stop in the axes that `rotation` takes to the present ones."""
    size = stack.shape[1]
    for a in stack:
        _mirror_block(a, start, stop)
        for atom in range(start, stop, 3):
            for j in range(stop):
                u, v, w = a[atom, j], a[atom + 1, j], a[atom + 2, j]
                for i in range(3):
                    a[atom + i, j] = u * rotation[0, i] + v * rotation[1, i] + w * rotation[2, i]
        for i in range(start, size):
            for atom in range(start, stop, 3):
                u, v, w = a[i, atom], a[i, atom + 1], a[i, atom + 2]
                for j in range(3):
                    a[i, atom + j] = u * rotation[0, j] + v * rotation[1, j] + w * rotation[2, j]


@kernel
def _square_triangles(stack: Matrices) -> None:
    for node in range(len(stack)):
        square_triangle(stack[node])


def inverses_from(factors: Matrices) -> Matrices:
    """D⁻¹ = L⁻†L⁻¹ in full, as a new stack."""
    result = factors.copy()
    _square_triangles(result)
    return fill_upper(result)


@kernel
def transform_body(
    stack: Matrices, start: int, factors: Matrices, with_own_block: bool, back: bool
) -> None:
    """A ← F A F†, or F† A F if `back`, where F is a lower triangle on one body and 1 elsewhere."""
    stop = start + factors.shape[1]
    for node in range(len(stack)):
        a, factor = stack[node], factors[node, :, ::1]
        if with_own_block:
            _mirror_block(a, start, stop)
        columns, top = (stop, start) if with_own_block else (start, stop)
        multiply_by_triangle(a[start:stop, :columns], factor, True, back)
        multiply_by_triangle(a[top:, start:stop], factor, False, not back)


@kernel
def scale_rows(stack: Matrices, scales: Floats) -> None:
    """A_ij ← s_i A_ij s_j."""
    for node in range(len(stack)):
        a, s = stack[node], scales[node]
        for i in range(len(a)):
            row, factor = a[i], s[i]
            for j in range(i + 1):
                row[j] *= factor * s[j]


@kernel
def overlaps(first: Matrices, second: Matrices, rows: Ints, columns: Ints) -> Floats:
    """Re Σ first·conj(second) over each block, between the edges `rows` and `columns`."""
    sums = np.zeros((len(first), len(rows) - 1, len(columns) - 1))
    for node in range(len(first)):
        for top in range(len(rows) - 1):
            for i in range(rows[top], rows[top + 1]):
                a, b = first[node, i], second[node, i]
                for left in range(len(columns) - 1):
                    total = 0.0
                    for j in range(columns[left], columns[left + 1]):
                        total += a[j].real * b[j].real + a[j].imag * b[j].imag
                    sums[node, top, left] += total
    return sums
