"""Evaluation of the tables, and of their gradient, for all pairs of atoms on a patch."""

import math
from collections.abc import Iterator

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.substrate.heights import APART
from ase_rmb.fields.substrate.sommerfeld import add_block
from ase_rmb.fields.substrate.tables import GRID_LENGTH, PER_LOG, Patch, Table

_BLOCK = 64
"""Pairs whose series are summed together, by one matrix product."""
_DECAYED = 100.0


@kernel
def _octave(ratio: float) -> int:
    """n with 2ⁿ ≤ ratio < 2ⁿ⁺¹."""
    return math.frexp(ratio)[1] - 1


@kernel
def _sort_pairs(positions: Floats, widths: Floats, kappa: float) -> tuple[Ints, Ints, Ints]:
    """The pairs p ≥ q that count, patch after patch; where each patch starts; the patches."""
    found = np.empty((len(positions) * (len(positions) + 1) // 2, 5), np.int32)
    count, lowest, highest, laterals, overlaps = 0, 2000, -2000, 1, 1
    for p in range(len(positions)):
        for q in range(p + 1):
            z, s2 = positions[p, 2] + positions[q, 2], widths[p] ** 2 + widths[q] ** 2
            overlap = 0
            if z * z < APART**2 * s2:
                overlap = _octave(APART**2 * s2 / (z * z)) // 2 + 1
            elif kappa * z > _DECAYED or kappa * s2 > 2 * z:  # the second is below e^{−APART²}
                continue
            height = _octave(z / GRID_LENGTH)
            dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
            reach2 = (dx * dx + dy * dy) / math.ldexp(GRID_LENGTH, height) ** 2
            lateral = _octave(reach2) // 2 + 1 if reach2 >= 1 else 0
            found[count, 0], found[count, 1] = p, q
            found[count, 2], found[count, 3], found[count, 4] = height, lateral, overlap
            lowest, highest = min(lowest, height), max(highest, height)
            laterals, overlaps = max(laterals, lateral + 1), max(overlaps, overlap + 1)
            count += 1

    slots = np.zeros((max(highest - lowest + 1, 0), laterals, overlaps), np.int64)
    used = 0
    for pair in range(count):
        slot = found[pair, 2] - lowest, found[pair, 3], found[pair, 4]
        used += slots[slot] == 0
        slots[slot] += 1
    starts, patches, used = np.zeros(used + 1, np.int64), np.empty((used, 3), np.int64), 0
    for height, lateral, overlap in np.ndindex(slots.shape):
        if slots[height, lateral, overlap]:
            patches[used, 0], patches[used, 1], patches[used, 2] = height + lowest, lateral, overlap
            starts[used + 1] = starts[used] + slots[height, lateral, overlap]
            slots[height, lateral, overlap] = starts[used]
            used += 1
    pairs = np.empty((count, 2), np.int64)
    for pair in range(count):
        slot = found[pair, 2] - lowest, found[pair, 3], found[pair, 4]
        pairs[slots[slot], 0], pairs[slots[slot], 1] = found[pair, 0], found[pair, 1]
        slots[slot] += 1
    return pairs, starts, patches


def pairs_by_patch(positions: Floats, widths: Floats, kappa: float) -> Iterator[tuple[Patch, Ints]]:
    """Each patch in use, with its pairs (p, q)."""
    pairs, starts, patches = _sort_pairs(positions, widths, kappa)
    for number, patch in enumerate(patches.tolist()):
        yield Patch(*patch), pairs[starts[number] : starts[number + 1]]


@kernel
def _sum_series(
    positions: Floats,
    widths: Floats,
    kappa: float,
    patch: Patch,
    pairs: Ints,
    degrees: Ints,
    coefficients: Floats,
) -> Floats:
    """Each row of `coefficients` summed for a block of pairs, with the factor it leaves out."""
    size = len(pairs)
    lowest = math.ldexp(GRID_LENGTH, patch.height)
    widest2 = math.ldexp(lowest, patch.lateral) ** 2
    polynomials = np.ones((3, max(degrees.max() + 1, 2), size))
    factor = np.ones(size)
    for n in range(size):
        p, q = pairs[n, 0], pairs[n, 1]
        dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
        z, s2 = positions[p, 2] + positions[q, 2], widths[p] ** 2 + widths[q] ** 2
        reach2 = (dx * dx + dy * dy) / widest2
        polynomials[0, 1, n] = (
            1 + PER_LOG / 2 * math.log(reach2) if patch.lateral else 2 * reach2 - 1
        )
        polynomials[1, 1, n] = PER_LOG * math.log(z / lowest) - 1
        if patch.overlap:
            logarithm = math.log(z * z / (s2 * APART**2))
            polynomials[2, 1, n] = PER_LOG / 2 * logarithm + 2 * patch.overlap - 1
        else:
            factor[n] = math.exp(kappa * (kappa * s2 / 4 - z))
    for axis in range(3 if patch.overlap else 2):
        t = polynomials[axis]
        for degree in range(2, len(t)):
            new, x, last, before = t[degree], t[1], t[degree - 1], t[degree - 2]
            for n in range(size):
                new[n] = 2 * x[n] * last[n] - before[n]
    for n in range(size):
        polynomials[2, 0, n] = factor[n]
    basis = np.empty((len(degrees), size))
    for term in range(len(degrees)):
        row, first = basis[term], polynomials[0, degrees[term, 0]]
        second, third = polynomials[1, degrees[term, 1]], polynomials[2, degrees[term, 2]]
        for n in range(size):
            row[n] = first[n] * second[n] * third[n]
    return np.dot(coefficients, basis)


@kernel
def add_table(
    positions: Floats,
    widths: Floats,
    kappa: float,
    patch: Patch,
    pairs: Ints,
    table: Table,
    green: Floats,
) -> None:
    """Add the tabulated part of G for these pairs."""
    for start in range(0, len(pairs), _BLOCK):
        block = pairs[start : start + _BLOCK]
        f = _sum_series(
            positions, widths, kappa, patch, block, table.degrees, table.coefficients[:4]
        )
        for n in range(len(block)):
            p, q = block[n, 0], block[n, 1]
            dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
            add_block(green, p, q, dx, dy, (f[0, n], f[1, n], f[2, n], -f[2, n], f[3, n]))


@kernel
def contract_table(
    positions: Floats,
    widths: Floats,
    kappa: float,
    patch: Patch,
    pairs: Ints,
    table: Table,
    weight: float,
    t_matrix: Floats,
    gradient: Floats,
    by_width: Floats,
) -> None:
    """gradient −= weight·∇Tr[t_matrix·G] and by_width −= ∂Tr/∂w, for `add_table`'s part of G."""
    coefficients = table.coefficients[: 16 if patch.overlap else 12]
    widest2 = math.ldexp(GRID_LENGTH, patch.height + patch.lateral) ** 2
    for start in range(0, len(pairs), _BLOCK):
        block = pairs[start : start + _BLOCK]
        f = _sum_series(positions, widths, kappa, patch, block, table.degrees, coefficients)
        for n in range(len(block)):
            p, q = block[n, 0], block[n, 1]
            i, j = 3 * p, 3 * q
            dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
            xx, yy, zz = t_matrix[i, j], t_matrix[i + 1, j + 1], t_matrix[i + 2, j + 2]
            xy = twist_x = twist_y = 0.0
            if p != q:
                xy = t_matrix[i, j + 1] + t_matrix[i + 1, j]
                twist_x = t_matrix[i, j + 2] - t_matrix[i + 2, j]
                twist_y = t_matrix[i + 1, j + 2] - t_matrix[i + 2, j + 1]
            of_a, of_b = xx + yy, xx * dx * dx + xy * dx * dy + yy * dy * dy
            of_c = twist_x * dx + twist_y * dy
            value = of_a * f[0, n] + of_b * f[1, n] + of_c * f[2, n] + zz * f[3, n]
            radial = of_a * f[4, n] + of_b * f[5, n] + of_c * f[6, n] + zz * f[7, n]
            radial *= PER_LOG / (dx * dx + dy * dy) if patch.lateral else 4 / widest2
            vertical = of_a * f[8, n] + of_b * f[9, n] + of_c * f[10, n] + zz * f[11, n]
            vertical /= positions[p, 2] + positions[q, 2]
            if patch.overlap:
                by_overlap = of_a * f[12, n] + of_b * f[13, n] + of_c * f[14, n] + zz * f[15, n]
                by_s2 = -by_overlap / (2 * (widths[p] ** 2 + widths[q] ** 2))
            else:
                vertical -= kappa * value
                by_s2 = kappa * kappa / 4 * value
            by_s2 *= 2 if p == q else 4
            by_width[p] -= widths[p] * by_s2
            by_width[q] -= widths[q] * by_s2
            scale = -weight if p == q else -2 * weight
            gx = scale * (radial * dx + f[1, n] * (2 * xx * dx + xy * dy) + f[2, n] * twist_x)
            gy = scale * (radial * dy + f[1, n] * (2 * yy * dy + xy * dx) + f[2, n] * twist_y)
            gradient[p, 0] += gx
            gradient[q, 0] -= gx
            gradient[p, 1] += gy
            gradient[q, 1] -= gy
            gradient[p, 2] += scale * vertical
            gradient[q, 2] += scale * vertical
