"""The routines of `matrices` with nothing but Numba's public features."""

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.base.compiled.kernels import kernel, vector_kernel

PACK = 8
"""The length of a table's rows must be a multiple of this."""


@kernel
def _adjoint(a: Matrices) -> Matrices:
    return np.ascontiguousarray(a.T).conjugate()


@kernel
def cholesky(a: Matrices) -> int:
    for j in range(len(a)):
        earlier = a[j, :j].conjugate()
        pivot = a[j, j].real - np.sum(a[j, :j] * earlier).real
        if not pivot > 0:
            return j + 1
        a[j, j] = np.sqrt(pivot)
        for i in range(j + 1, len(a)):
            for k in range(j):
                a[i, j] -= a[i, k] * earlier[k]
            a[i, j] /= a[j, j]
    return 0


@kernel
def square_triangle(a: Matrices) -> None:
    a[:] = _adjoint(np.tril(a)) @ np.tril(a)


@kernel
def multiply_by_triangle(panel: Matrices, factor: Matrices, left: bool, adjoint: bool) -> None:
    if panel.size:
        triangle = _adjoint(np.tril(factor)) if adjoint else np.tril(factor)
        panel[:] = triangle @ panel.copy() if left else panel.copy() @ triangle


@kernel
def add_square(a: Matrices, panel: Matrices) -> None:
    a += panel.copy() @ _adjoint(panel)


def invert_general(stack: Complexes) -> int:
    for node, matrix in enumerate(stack):
        try:
            matrix[:] = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return node
    return -1


@vector_kernel
def combine_rows(table: Floats, rows: Ints, factors: Floats, sums: Floats) -> None:
    sums[:] = 0.0
    for i in range(len(rows)):
        for c in range(6):
            for j in range(table.shape[1]):
                sums[c, j] += factors[i, c] * table[rows[i], j]


@vector_kernel
def project_rows(table: Floats, rows: Ints, vectors: Floats, sums: Floats) -> None:
    for i in range(len(rows)):
        for c in range(6):
            total = 0.0
            for j in range(table.shape[1]):
                total += vectors[c, j] * table[rows[i], j]
            sums[i, c] = total
