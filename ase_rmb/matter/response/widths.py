"""The Gaussians' widths, which follow from the polarizability at each frequency."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel

_LARGEST_GRID_ENTRIES = 2.5e7
_GRID_GROWTH = 1.5


def gaussian_width(alpha: Floats) -> Floats:
    """w = (√(2/π)·α/3)^{1/3} in Å, for α in Å³. The paper's σ is w/√2."""
    return np.cbrt(math.sqrt(2 / math.pi) / 3 * alpha)


def row_sums(alpha: Matrices) -> Floats:
    """The paper's α_p = |Σ_qj α_pj,qj|/3, for a stack of matrices."""
    count = alpha.shape[-1] // 3
    return abs(np.einsum("mpjqj->mp", alpha.reshape(-1, count, 3, count, 3))) / 3


@kernel
def _column_product(a: Matrices, i: int, j: int, left: int, right: int) -> complex:
    return (
        a[i, j + left].conjugate() * a[i, j + right]
        + a[i + 1, j + left].conjugate() * a[i + 1, j + right]
        + a[i + 2, j + left].conjugate() * a[i + 2, j + right]
    )


@kernel
def _block_norm(a: Matrices, i: int, j: int) -> float:
    """‖B‖₂ of the 3×3 block at (i, j), from the closed form for the top eigenvalue of B†B."""
    xx, yy = _column_product(a, i, j, 0, 0).real, _column_product(a, i, j, 1, 1).real
    zz, xy = _column_product(a, i, j, 2, 2).real, _column_product(a, i, j, 0, 1)
    yz, zx = _column_product(a, i, j, 1, 2), _column_product(a, i, j, 2, 0)
    mean = (xx + yy + zz) / 3
    if mean < 1e-200:
        return 0.0
    scale = 1 / mean
    xx, yy, zz = xx * scale - 1, yy * scale - 1, zz * scale - 1
    xy, yz, zx = xy * scale, yz * scale, zx * scale
    xy2, yz2 = (xy * xy.conjugate()).real, (yz * yz.conjugate()).real
    zx2 = (zx * zx.conjugate()).real
    spread = math.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy2 + yz2 + zx2)) / 6)
    if spread < 1e-16:
        return math.sqrt(mean)
    determinant = xx * yy * zz + 2 * (xy * yz * zx).real - xx * yz2 - yy * zx2 - zz * xy2
    cosine = min(1.0, max(-1.0, determinant / (2 * spread**3)))
    return math.sqrt(mean * (1 + 2 * spread * math.cos(math.acos(cosine) / 3)))


@kernel
def norm_sums(alpha: Matrices) -> Floats:
    """The stable α_p = Σ_q ‖α_pq‖₂, for a stack of matrices."""
    count = alpha.shape[1] // 3
    sums = np.zeros((len(alpha), count))
    for node in range(len(alpha)):
        for p in range(count):
            for q in range(count):
                sums[node, p] += _block_norm(alpha[node], 3 * p, 3 * q)
    return sums


def lattice_norm_sums(
    bloch_alpha: Callable[[Floats], Complexes], lattice: Floats, atoms: int, tolerance: float
) -> tuple[Floats, float]:
    """α_p = Σ_qR ‖α_pq(R)‖₂ and an estimate of its relative error.

    α(R) is the transform of α(k) on a grid, which grows until its outer cells hold next to nothing.
    """
    spacings = 1 / np.linalg.norm(np.linalg.pinv(lattice), axis=0)
    length, last = 30.0, None
    while True:
        shape = tuple(fft.next_fast_len(max(5, math.ceil(length / step))) for step in spacings)
        reduced = np.stack(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), axis=-1)
        reduced = reduced.reshape(-1, len(shape))
        alpha = _on_grid(bloch_alpha, reduced, shape)
        alpha = fft.ifftn(alpha, axes=range(len(shape)), overwrite_x=True)
        by_cell = norm_sums(alpha.reshape(-1, 3 * atoms, 3 * atoms))
        sums = by_cell.sum(axis=0)
        error = float((by_cell[abs(reduced).max(axis=1) > 0.39].sum(axis=0) / sums).max())
        room = (_LARGEST_GRID_ENTRIES / alpha.size) ** (1 / len(shape))
        if not error > tolerance or room < 1.2:
            if last is not None and error < last[1]:  # the sums settle faster than the outer share
                error = min(error, float(abs(last[2] / sums - 1).max()) * error / last[1])
            return sums, error
        growth = _GRID_GROWTH
        if last is not None and error < last[1]:  # the error falls exponentially with the length
            rate = math.log(last[1] / error) / (length - last[0])
            growth = min(3.0, 1.1 + math.log(error / tolerance) / (rate * length))
        last = length, error, sums
        length *= min(growth, room)


def _on_grid(
    bloch_alpha: Callable[[Floats], Complexes], reduced: Floats, shape: tuple[int, ...]
) -> Complexes:
    """α(k) on the whole grid from half of it: reciprocity gives α(−k) = α(k)ᵀ."""
    index = np.arange(len(reduced))
    opposite = np.ravel_multi_index(
        tuple(-np.array(np.unravel_index(index, shape))), shape, mode="wrap"
    )
    half = index[index <= opposite]
    first = bloch_alpha(reduced[:1])
    alpha = np.empty((len(reduced), *first.shape[1:]), dtype=complex)
    for chunk in np.array_split(half, 1 + len(half) * first.size // 100_000):
        if len(chunk):
            alpha[chunk] = values = bloch_alpha(reduced[chunk])
            alpha[opposite[chunk]] = values.swapaxes(1, 2)
    return alpha.reshape(*shape, *first.shape[1:])
