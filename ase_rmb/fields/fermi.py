"""Dipole couplings that are summed over near pairs, with the Fermi damping of MBD@rsSCS.

The damping is f(r) = 1/(1 + exp(−6(r/S − 1))), where S = s_p + s_q is the sum of two damping radii.
Every coupling here has the form a(r)·1 + b(r)·r rᵀ. A table holds it, with one row for each pair
and the columns a, b, a′/r and b′/r, where the prime is d/dr.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.neighbours import find_neighbours
from ase_rmb.fields.protocol import Gradient, Nodes

STEEPNESS = 6.0

_FADING = 0.06  # the last part of a cut-off, over which terms fade out so that the energy is smooth
_SQRT_PI = math.sqrt(math.pi)
_NEGLIGIBLE = 6.5  # exp(−6.5²) is below round-off
_DECAYED = 100.0  # exp(−100) and less would breed subnormal numbers, which are slow


def fade(x: Floats) -> tuple[Floats, Floats]:
    """A step from 1 for x ≤ 0 to 0 for x ≥ 1 whose slope is continuous, and that slope."""
    x = np.clip(x, 0.0, 1.0)
    return (1 - x) ** 2 * (1 + 2 * x), 6 * x * (x - 1)


def damping_range(radii: Floats, tolerance: float) -> float:
    """The distance in Å beyond which 1 − f is below `tolerance` for every pair."""
    return float(2 * radii.max() * (1 - math.log(tolerance) / STEEPNESS))


class NearPairs(NamedTuple):
    """Pairs p ≥ q with all their images in reach: vectors = r_p + translations[which] − r_q.

    Of an atom's own images at ±R, one stands for both.
    """

    first: Ints
    second: Ints
    which: Ints
    vectors: Floats
    distances: Floats
    translations: Floats
    cutoff: float

    @classmethod
    def within(cls, positions: Floats, lattice: Floats, cutoff: float) -> "NearPairs":
        found = find_neighbours(positions, lattice, cutoff, half=True)
        extent = abs(found.steps).max(initial=0)
        shape = (2 * extent + 1,) * len(lattice)
        codes = (found.steps + extent) @ (2 * extent + 1) ** np.arange(len(lattice))[::-1]
        if math.prod(shape) <= 8 * len(codes):
            present = np.bincount(codes) > 0
            used, which = np.flatnonzero(present), (np.cumsum(present) - 1)[codes]
        else:  # atoms that have wandered through many cells
            used, which = np.unique(codes, return_inverse=True)
        translations = np.zeros((1, 3))
        if len(lattice):
            translations = (extent - np.column_stack(np.unravel_index(used, shape))) @ lattice
        columns = found.first, found.second, which, -found.vectors, found.distances
        return cls(*columns, translations, cutoff)

    def closer_than(self, cutoff: float) -> "NearPairs":
        kept = np.flatnonzero(self.distances <= cutoff)
        indices = self.first[kept], self.second[kept], self.which[kept]
        geometry = self.vectors[kept], self.distances[kept], self.translations
        return NearPairs(*indices, *geometry, cutoff)

    def sum_by_atom(self, values: Floats, atoms: int) -> Floats:
        """Give each pair's value to both of its atoms."""
        sums = np.bincount(self.first, values, atoms) + np.bincount(self.second, values, atoms)
        return sums.astype(float)

    def phases(self, kpts: Floats, real: bool) -> Matrices:
        """e^{−ik·R}, (kpts, translations). With `real`, the caller knows that each is ±1."""
        angles = kpts @ self.translations.T
        return np.cos(angles) if real else np.exp(-1j * angles)


class Damping(NamedTuple):
    """For each pair, 1 − f as it fades out towards the cut-off, and that fading by itself."""

    complement: Floats
    by_distance: Floats
    by_radius: Floats
    """The derivatives of `complement` by r and by S, in 1/Å."""
    fading: Floats
    fading_slope: Floats

    @classmethod
    def of(cls, pairs: NearPairs, radii: Floats) -> "Damping":
        width, sums = _FADING * pairs.cutoff, radii[pairs.first] + radii[pairs.second]
        fading, fading_slope = fade(1 + (pairs.distances - pairs.cutoff) / width)
        fading_slope /= width
        ratios = pairs.distances / sums
        complement = 1 / (1 + np.exp(np.minimum(STEEPNESS * (ratios - 1), _DECAYED)))
        slope = -STEEPNESS / sums * complement * (1 - complement) * fading
        by_distance = slope + complement * fading_slope
        return cls(complement * fading, by_distance, -slope * ratios, fading, fading_slope)


@kernel
def add_blocks(pairs: NearPairs, table: Floats, phases: Matrices, stack: Matrices) -> None:
    """Block (p, q) of stack[k] += Σ_R phases[k, R]·(a·1 + b·r rᵀ)."""
    for k in range(len(phases)):
        matrix = stack[k]
        for n in range(len(table)):
            p, q, phase = 3 * pairs.first[n], 3 * pairs.second[n], phases[k, pairs.which[n]]
            if p == q:
                phase += phase.conjugate()
            for i in range(3):
                along = table[n, 1] * pairs.vectors[n, i]
                for j in range(3):
                    entry = along * pairs.vectors[n, j] + (table[n, 0] if i == j else 0.0)
                    matrix[p + i, q + j] += phase * entry


@kernel
def _pair_weights(pairs: NearPairs, phases: Matrices, stack: Matrices, weights: Floats) -> None:
    """The adjoint of `add_blocks`: Σ_k Tr[stack[k]·G(k)] = Σ_pairs Tr[W·(a·1 + b·r rᵀ)].

    Each pair's Tr W and W·r, for symmetric W, are added to its row of `weights`.
    """
    for k in range(len(phases)):
        matrix = stack[k]
        for n in range(len(weights)):
            p, q, phase = 3 * pairs.first[n], 3 * pairs.second[n], phases[k, pairs.which[n]]
            for i in range(3):
                for j in range(3 if p > q else i + 1):  # only the lower triangle is read
                    entry = matrix[p + i, q + j]
                    if p > q:
                        weight = entry.real * phase.real + entry.imag * phase.imag
                    else:
                        weight = entry.real * phase.real * (1.0 if i == j else 2.0)
                    weights[n, 1 + i] += weight * pairs.vectors[n, j]
                    weights[n, 1 + j] += weight * pairs.vectors[n, i]
                    if i == j:
                        weights[n, 0] += 2 * weight


@kernel
def _pair_forces(
    pairs: NearPairs, table: Floats, weights: Floats, gradient: Floats, virial: Floats
) -> Floats:
    """Add ∇Tr[W G] = r (Tr W·a′/r + rᵀW r·b′/r) + 2b W r, and return each rᵀW r."""
    projections = np.empty(len(table))
    for n in range(len(table)):
        projection = 0.0
        for i in range(3):
            projection += weights[n, 1 + i] * pairs.vectors[n, i]
        along = table[n, 2] * weights[n, 0] + table[n, 3] * projection
        for j in range(3):
            slope = along * pairs.vectors[n, j] + 2 * table[n, 1] * weights[n, 1 + j]
            gradient[pairs.first[n], j] += slope
            gradient[pairs.second[n], j] -= slope
            for i in range(3):
                virial[i, j] += pairs.vectors[n, i] * slope
        projections[n] = projection
    return projections


def contract_blocks(
    pairs: NearPairs, table: Floats, phases: Matrices, stack: Matrices, total: Gradient
) -> tuple[Floats, Floats]:
    """Add the gradient and virial of Σ_k Tr[stack[k]·G(k)]; return its derivatives by a and b."""
    weights = np.zeros((len(table), 4))
    _pair_weights(pairs, phases, stack, weights)
    return weights[:, 0], _pair_forces(pairs, table, weights, total.positions, total.virial)


@kernel
def screening_table(pairs: NearPairs, damping: Damping, widths: Floats) -> Floats:
    """The table of (1 − f) G between static Gaussians, G = ∇∇ erf(r/s)/r with s² = w_p² + w_q².

    Four more columns hold the derivatives of a and b by S, and then by s².
    """
    table = np.empty((len(pairs.first), 8))
    for n in range(len(table)):
        r, short = pairs.distances[n], damping.complement[n]
        inverse_s2 = 1 / (widths[pairs.first[n]] ** 2 + widths[pairs.second[n]] ** 2)
        inverse_r2, f0, bell = 1 / (r * r), 1 / r, 0.0
        if r * r * inverse_s2 < _NEGLIGIBLE**2:
            rho = r * math.sqrt(inverse_s2)
            f0, bell = f0 * math.erf(rho), f0 * 2 / _SQRT_PI * rho * math.exp(-rho * rho)
        f1 = (bell - f0) * inverse_r2
        f2 = (-2 * bell * inverse_s2 - 3 * f1) * inverse_r2
        f3 = (4 * bell * inverse_s2 * inverse_s2 - 5 * f2) * inverse_r2
        slope, by_s2 = damping.by_distance[n] / r, short * bell * inverse_s2 * inverse_s2
        table[n, 0], table[n, 1] = short * f1, short * f2
        table[n, 2], table[n, 3] = short * f2 + slope * f1, short * f3 + slope * f2
        table[n, 4], table[n, 5] = damping.by_radius[n] * f1, damping.by_radius[n] * f2
        table[n, 6], table[n, 7] = by_s2, -2 * by_s2 * inverse_s2
    return table


@kernel
def _radial(r: float, kappa: float, split: float) -> tuple[float, float, float, float]:
    """a, b, a′/r and b′/r of (∇∇ − κ²) φ, with φ = e^{−κr}/r or its short-range Ewald half.

    That half is φ = [e^{κr} erfc(r/L + κL/2) + e^{−κr} erfc(r/L − κL/2)]/2r, for split = L > 0.
    """
    growing, bell, step = 0.0, 0.0, 0.0
    decaying = 1.0 if kappa == 0 else math.exp(-min(kappa * r, _DECAYED))
    if split > 0 and kappa * split / 2 < _NEGLIGIBLE:
        rho, x, step = r / split, kappa * split / 2, 2 / (split * split)
        growing = math.erfc(rho + x) / (2 * decaying)
        decaying = growing if kappa == 0 else decaying * math.erfc(rho - x) / 2
        bell = 2 / (_SQRT_PI * split) * math.exp(-rho * rho - x * x)
    kappa2, inverse_r2 = kappa * kappa, 1 / (r * r)
    f0 = (growing + decaying) * r * inverse_r2
    f1 = (kappa * (growing - decaying) - f0 - bell) * inverse_r2
    f2 = (kappa2 * f0 - 3 * f1 + step * bell) * inverse_r2
    f3 = (kappa2 * f1 - 5 * f2 - step * step * bell) * inverse_r2
    return f1 - kappa2 * f0, f2, f2 - kappa2 * f1, f3


@kernel
def _point_table(distances: Floats, damping: Damping, kappa: float, split: float) -> Floats:
    """The table of −(1 − f) G between points, plus the short-range Ewald half of G if split > 0.

    Two more columns hold the derivatives of a and b by S.
    """
    table = np.empty((len(distances), 6))
    for n in range(len(table)):
        r, short = distances[n], damping.complement[n]
        a, b, a_slope, b_slope = _radial(r, kappa, 0.0)
        half = _radial(r, kappa, split) if split > 0 else (0.0, 0.0, 0.0, 0.0)
        slope, fading = damping.by_distance[n] / r, damping.fading[n]
        fading_slope = damping.fading_slope[n] / r
        table[n, 0], table[n, 1] = fading * half[0] - short * a, fading * half[1] - short * b
        table[n, 2] = fading * half[2] + fading_slope * half[0] - short * a_slope - slope * a
        table[n, 3] = fading * half[3] + fading_slope * half[1] - short * b_slope - slope * b
        table[n, 4], table[n, 5] = -damping.by_radius[n] * a, -damping.by_radius[n] * b
    return table


def frequency_runs(nodes: Nodes) -> Iterator[tuple[slice, float]]:
    """Each run of nodes at one wavenumber, with that wavenumber."""
    edges = [0, *(np.flatnonzero(np.diff(nodes.wavenumber)) + 1), len(nodes.wavenumber)]
    for start, stop in itertools.pairwise(edges):
        yield slice(start, stop), float(nodes.wavenumber[start])


@dataclass(frozen=True)
class DampedPairs:
    """The field −(1 − f) G of point dipoles, which turns the vacuum's G into f·G.

    With an Ewald length `split` in Å it holds the short-range half of G too. The damping radii
    grow as the cube root of the polarizabilities `alpha`, and the gradient includes that.
    """

    pairs: NearPairs
    radii: Floats
    alpha: Floats
    split: float = 0.0

    @cached_property
    def _damping(self) -> Damping:
        return Damping.of(self.pairs, self.radii)

    @cached_property
    def _static_table(self) -> Floats:
        return _point_table(self.pairs.distances, self._damping, 0.0, self.split)

    def _table(self, kappa: float) -> Floats:
        if not kappa:
            return self._static_table
        return _point_table(self.pairs.distances, self._damping, kappa, self.split)

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        for run, kappa in frequency_runs(nodes):
            phases = self.pairs.phases(nodes.kpts[run], np.isrealobj(green))
            add_blocks(self.pairs, self._table(kappa), phases, green[run])
        return 0.0

    def add_gradient(
        self, nodes: Nodes, weights: Floats, t_matrix: Matrices, total: Gradient
    ) -> None:
        for run, kappa in frequency_runs(nodes):
            phases = self.pairs.phases(nodes.kpts[run], np.isrealobj(t_matrix))
            table, phases = self._table(kappa), -weights[run, None] * phases
            by_a, by_b = contract_blocks(self.pairs, table, phases, t_matrix[run], total)
            by_sum = by_a * table[:, 4] + by_b * table[:, 5]
            by_radius = self.pairs.sum_by_atom(by_sum, len(self.radii))
            total.oscillators[:, 0] += by_radius * self.radii / (3 * self.alpha)
