"""Operations on stacks of Hermitian matrices, held in their lower triangles."""

import math

import numpy as np

from ase_rmb.arrays import Floats, Ints, Matrices
from ase_rmb.native import kernel
from ase_rmb.solve.lapack import cholesky, invert_triangle, multiply_panel, square_triangle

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
    for a in stack:
        _mirror_block(a, 0, len(a))
    return stack


@kernel
def rotated(stack: Matrices, rotation: Floats) -> Matrices:
    """A new stack with every 3×3 block B turned into R B Rᵀ."""
    result = np.empty_like(stack)
    size = stack.shape[1]
    rows = np.empty((3, size), stack.dtype)
    for node in range(len(stack)):
        a, b = stack[node], result[node]
        for top in range(0, size, 3):
            for i in range(3):
                x, y, z = rotation[i, 0], rotation[i, 1], rotation[i, 2]
                for j in range(size):
                    rows[i, j] = x * a[top, j] + y * a[top + 1, j] + z * a[top + 2, j]
            for i in range(3):
                for left in range(0, size, 3):
                    u, v, w = rows[i, left], rows[i, left + 1], rows[i, left + 2]
                    for j in range(3):
                        b[top + i, left + j] = (
                            u * rotation[j, 0] + v * rotation[j, 1] + w * rotation[j, 2]
                        )
    return result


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
def turning_derivative(density: Matrices, start: int, inverse: Matrices, weights: Floats) -> Floats:
    """∂/∂φ of Σ weights·Tr[density·α⁻¹] when α⁻¹, the block at `start`, turns by the angle φ.

    It is 2 ε_cab Re Σ_p (α⁻¹·density)_{pa,pb}. The block of `density` is completed on the way.
    """
    size = inverse.shape[1]
    torque = np.zeros(3)
    for node in range(len(weights)):
        a, d = inverse[node], density[node]
        _mirror_block(d, start, start + size)
        x = y = z = 0.0
        for p in range(0, size, 3):
            for j in range(size):
                u, v, w = a[p, j], a[p + 1, j], a[p + 2, j]
                du = d[start + p, start + j].conjugate()
                dv = d[start + p + 1, start + j].conjugate()
                dw = d[start + p + 2, start + j].conjugate()
                x += (v * dw - w * dv).real
                y += (w * du - u * dw).real
                z += (u * dv - v * du).real
        torque += 2 * weights[node] * np.array((x, y, z))
    return torque


@kernel
def inverse_factors(stack: Matrices) -> int:
    """D ← L⁻¹ with D = L L†. Returns −1, or the first matrix that is not positive definite."""
    for node in range(len(stack)):
        if cholesky(stack[node]):
            return node
        invert_triangle(stack[node])
    return -1


@kernel
def inverses_from(factors: Matrices) -> Matrices:
    """D⁻¹ = L⁻†L⁻¹ in full, as a new stack."""
    result = factors.copy()
    for a in result:
        square_triangle(a)
    return fill_upper(result)


@kernel
def transform_body(
    stack: Matrices, start: int, factors: Matrices, with_own_block: bool, back: bool
) -> None:
    """A ← F A F†, or F† A F if `back`, where F is a lower triangle on one body and 1 elsewhere."""
    size, stop = stack.shape[1], start + factors.shape[1]
    for node in range(len(stack)):
        a, factor = stack[node], factors[node]
        if with_own_block:
            _mirror_block(a, start, stop)
        columns, top = (stop, start) if with_own_block else (start, stop)
        multiply_panel(a, start, 0, columns, factor, True, back)
        if top < size:
            multiply_panel(a, top, start, size - top, factor, False, not back)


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
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def log_determinants(stack: Matrices, values: Floats, invert: bool) -> tuple[int, int]:
    """values ← ln det(1 − X), and if asked X ← (1 − X)⁻¹ − 1, to full relative precision.

    Each pivot is 1 less a deficit that is summed apart from the 1, so nothing is lost when X is
    tiny. Returns (−1, 0), or the matrix and the row at which 1 − X is not positive definite.
    """
    size = stack.shape[1]
    deficits, excess = np.empty(size), np.empty(size)
    for node in range(len(stack)):
        a = stack[node]
        for i in range(size):
            row = a[i]
            deficits[i] = row[i].real
            for j in range(i):
                row[j] = -row[j]
            row[i] = 1 - deficits[i]
        failed = cholesky(a)
        if failed:
            return node, failed - 1
        values[node] = 0.0
        for i in range(size):
            row, even, odd = a[i], 0.0, 0.0
            for j in range(0, i - 1, 2):
                even += _square(row[j])
                odd += _square(row[j + 1])
            deficits[i] += even + odd + (_square(row[i - 1]) if i % 2 else 0.0)
            pivot = _square(row[i])
            values[node] += math.log1p(-deficits[i]) if deficits[i] < 0.5 else math.log(pivot)
            excess[i] = deficits[i] / pivot
        if invert:
            invert_triangle(a)
            for i in range(size):
                row = a[i]
                for j in range(i):
                    excess[j] += _square(row[j])
            square_triangle(a)
            for i in range(size):
                a[i, i] = excess[i]
    return -1, 0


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
