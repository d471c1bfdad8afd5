"""The short-range dipole coupling of MBD@rsSCS: (1 − f) G, with a Fermi function f.

f(r) = 1/(1 + exp(−6(r/S − 1))), where S = β(R_p + R_q) for van der Waals radii R. G is static, and
Gaussian or, for zero widths, that of point dipoles. Sums run over a list of near pairs.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ase_rmb import lattices
from ase_rmb.arrays import Floats, Ints, Matrices
from ase_rmb.fields.gaussian import (
    IMAGINARY,
    add_block,
    add_pair_force,
    block_weight,
    radial,
    tensor,
    tensor_gradient,
)
from ase_rmb.native import kernel

STEEPNESS = 6.0


class NearPairs(NamedTuple):
    """Pairs p ≥ q with all their images in reach: vectors = r_p + translations[which] − r_q."""

    first: Ints
    second: Ints
    vectors: Floats
    which: Ints
    translations: Floats

    @classmethod
    def within(cls, positions: Floats, lattice: Floats, cutoff: float) -> "NearPairs":
        lattice = lattices.reduced(lattice)
        dual = lattices.dual(lattice)
        home = -np.floor(positions @ dual.T)
        wrapped = positions + home @ lattice
        cells = np.zeros((1, 3))
        if len(lattice):
            cells = lattices.points_within(lattice, cutoff + np.linalg.norm(lattice, axis=1).sum())
        images = (wrapped + cells[:, None]).reshape(-1, 3)
        near = cKDTree(images).sparse_distance_matrix(
            cKDTree(wrapped), cutoff, output_type="ndarray"
        )
        cell, first = np.divmod(near["i"], len(positions))
        kept = np.flatnonzero((first >= near["j"]) & (near["v"] > 0))
        kept = kept[np.argsort(first[kept] * len(positions) + near["j"][kept], kind="stable")]
        cell, first, second = cell[kept], first[kept], near["j"][kept]
        steps = np.rint(cells[cell] @ dual.T + home[first] - home[second]).astype(np.int64)
        span = 2 * abs(steps).max(initial=0) + 1
        _, sample, which = np.unique(steps @ span ** np.arange(len(lattice)), True, True)
        vectors = wrapped[first] + cells[cell] - wrapped[second]
        return cls(first, second, vectors, which, steps[sample] @ lattice)


@kernel
def _damped(
    pairs: NearPairs, n: int, widths: Floats, reaches: Floats
) -> tuple[tuple[float, ...], float, float, float]:
    """f_0 to f_3 of pair n, then 1 − f and its derivatives by r and by S."""
    p, q, v = pairs.first[n], pairs.second[n], pairs.vectors[n]
    r2 = v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
    r, reach = math.sqrt(r2), reaches[p] + reaches[q]
    short = 1 / (1 + math.exp(STEEPNESS * (r / reach - 1)))
    by_r = -STEEPNESS / reach * short * (1 - short)
    f = radial(r2, widths[p] ** 2 + widths[q] ** 2, 0.0, IMAGINARY)
    return f, short, by_r, -by_r * r / reach


@kernel
def _run_end(pairs: NearPairs, start: int) -> int:
    stop = start + 1
    while (
        stop < len(pairs.first)
        and pairs.first[stop] == pairs.first[start]
        and pairs.second[stop] == pairs.second[start]
    ):
        stop += 1
    return stop


@kernel
def add_short_range(
    pairs: NearPairs, widths: Floats, reaches: Floats, phases: Matrices, stack: Matrices
) -> None:
    """stack[k] += Σ_R phases[k, R]·(1 − f) G, where `reaches` is β times the radii."""
    sums = np.empty((len(phases), 6), stack.dtype)
    start = 0
    while start < len(pairs.first):
        stop = _run_end(pairs, start)
        sums[:] = 0.0
        for n in range(start, stop):
            f, short, _, _ = _damped(pairs, n, widths, reaches)
            g = tensor(f, 0.0, pairs.vectors[n, 0], pairs.vectors[n, 1], pairs.vectors[n, 2])
            for k in range(len(phases)):
                factor = short * phases[k, pairs.which[n]]
                for c in range(6):
                    sums[k, c] += factor * g[c]
        for k in range(len(phases)):
            b = sums[k]
            block = b[0], b[1], b[2], b[3], b[4], b[5]
            add_block(stack[k], pairs.first[start], pairs.second[start], block, 1.0)
        start = stop


@kernel
def contract_short_range(
    pairs: NearPairs,
    widths: Floats,
    reaches: Floats,
    phases: Matrices,
    stack: Matrices,
    gradient: Floats,
    virial: Floats,
    by_reach: Floats,
) -> None:
    """Add the derivatives of Σ_k Tr[stack[k]·(1 − f) G(k)] by positions, strain and `reaches`."""
    blocks = np.empty((len(phases), 6), stack.dtype)
    w = np.empty(6)
    start = 0
    while start < len(pairs.first):
        stop, p, q = _run_end(pairs, start), pairs.first[start], pairs.second[start]
        for k in range(len(phases)):
            block = block_weight(stack[k], p, q, 1.0)
            for c in range(6):
                blocks[k, c] = block[c]
        for n in range(start, stop):
            w[:] = 0.0
            for k in range(len(phases)):
                for c in range(6):
                    w[c] += (blocks[k, c] * phases[k, pairs.which[n]]).real
            x, y, z = pairs.vectors[n, 0], pairs.vectors[n, 1], pairs.vectors[n, 2]
            f, short, by_r, by_sum = _damped(pairs, n, widths, reaches)
            g = tensor(f, 0.0, x, y, z)
            value = w[0] * g[0] + w[1] * g[1] + w[2] * g[2]
            value += 2 * (w[3] * g[3] + w[4] * g[4] + w[5] * g[5])
            s = tensor_gradient(f, 0.0, x, y, z, (w[0], w[1], w[2], w[3], w[4], w[5]))
            along = value * by_r / math.sqrt(x * x + y * y + z * z)
            slope = short * s[0] + along * x, short * s[1] + along * y, short * s[2] + along * z
            add_pair_force(gradient, p, q, slope, 1.0)
            for i in range(3):
                for j in range(3):
                    virial[i, j] += pairs.vectors[n, i] * slope[j]
            by_reach[p] += value * by_sum
            by_reach[q] += value * by_sum
        start = stop
