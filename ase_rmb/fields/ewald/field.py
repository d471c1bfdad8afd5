"""Retarded lattice sums of the Gaussian kernel in one, two and three dimensions.

The method is that of Ewald, Ann. Phys. 369, 253 (1921). Linton, SIAM Rev. 52, 630 (2010), reviews
its forms for the wave equation in each dimension.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.fields.ewald.crystal import CrystalWaves
from ase_rmb.fields.ewald.job import EwaldSum
from ase_rmb.fields.ewald.real_space import add_real_space, bloch_phases, contract_real_space
from ase_rmb.fields.ewald.reciprocal import add_reciprocal, contract_reciprocal
from ase_rmb.fields.ewald.splitting import LatticePoints, ReducedCell, splitting_length
from ase_rmb.fields.gaussian import IMAGINARY, RADIATIVE
from ase_rmb.fields.protocol import Gradient, Nodes
from ase_rmb.fields.sources import NOT_WANTED, SourceField

_PREFACTOR_DEPTH = 6.0  # for the polynomials in front of the Gaussian tails
_KPTS_AT_ONCE = 128  # their table of phases stays in the processor's cache
_KNOWN_PHASES = 8


@dataclass(frozen=True)
class _FrequencyRun:
    """Nodes at one frequency, and which pairs take which way through reciprocal space."""

    nodes: slice
    job: EwaldSum
    points: LatticePoints
    by_products: Ints
    one_by_one: Ints
    reach: float
    """The largest |q| in 1/Å for the pairs that go one by one."""

    def real_space(self, known: dict[Hashable, Floats]) -> tuple[Floats, Floats]:
        """The translations, and their phases as real numbers. Frequencies share a few `known`."""
        key = self.points.steps.tobytes(), self.job.kpts.tobytes()
        if key not in known:
            if len(known) >= _KNOWN_PHASES:
                known.clear()
            angles = self.job.kpts @ self.job.lattice.T
            known[key] = bloch_phases(angles, self.points.steps).view(float)
        return self.points.translations, known[key]


@dataclass(frozen=True)
class LatticeField(SourceField):
    """The Ewald sum over all images. Results do not depend on `split_scale`."""

    lattice: Floats
    tolerance: float
    split_scale: float = 1.0

    @functools.cached_property
    def _cell(self) -> ReducedCell:
        return ReducedCell.of(self.lattice)

    @functools.cached_property
    def _pairs(self) -> Ints:
        """(p, q) with p ≥ q. Each atom with itself comes first, as those share their profiles."""
        own = np.arange(len(self.targets))
        return np.vstack(
            [np.column_stack([own, own]), np.column_stack(np.tril_indices(len(own), -1))]
        )

    def _runs(self, nodes: Nodes, part: int) -> Iterator[_FrequencyRun]:
        if not len(self.targets):
            return
        cell, depth = self._cell, _PREFACTOR_DEPTH - math.log(self.tolerance)
        differs = np.diff(nodes.wavenumber).astype(bool) | np.diff(nodes.widths, axis=0).any(axis=1)
        edges = [0, *(np.flatnonzero(differs) + 1).tolist(), len(nodes.wavenumber)]
        reduced = nodes.kpts @ cell.lattice.T / (2 * math.pi)
        in_zone = 2 * math.pi * (reduced - np.rint(reduced)) @ cell.dual
        for start, stop in itertools.pairwise(edges):
            widths, k = np.ascontiguousarray(nodes.widths[start]), float(nodes.wavenumber[start])
            widest, narrowest = math.sqrt(2) * widths.max(), math.sqrt(2) * widths.min()
            real = None if part == IMAGINARY else (k, min(stop - start, _KPTS_AT_ONCE))
            split = splitting_length(cell, len(widths), widest, self.split_scale, real)
            points = LatticePoints.around(cell, split, widest, depth)
            by_products, one_by_one = self._pairs[:0], self._pairs
            if len(cell.lattice) == 3 and part != RADIATIVE:
                by_products, one_by_one = one_by_one, by_products
                if widest >= 0.999 * split:
                    squares = (widths**2)[self._pairs].sum(axis=1)
                    wide = squares >= split**2
                    by_products, one_by_one = self._pairs[~wide], self._pairs[wide]
            reach = k if part == RADIATIVE else points.reach * split / max(split, narrowest)
            pieces = math.ceil((stop - start) / _KPTS_AT_ONCE)
            for piece in range(pieces):
                run = slice(*(start + (stop - start) * n // pieces for n in (piece, piece + 1)))
                atoms = self.targets, self.sources, self.parity, widths
                job = EwaldSum(*atoms, k, in_zone[run], *cell, split**2, depth)
                yield _FrequencyRun(run, job, points, by_products, one_by_one, reach)

    def _add(self, nodes: Nodes, part: int, stack: Matrices) -> None:
        phases: dict[Hashable, Floats] = {}
        for run in self._runs(nodes, part):
            job, points, matrices = run.job, run.points, stack[run.nodes]
            if len(run.by_products):
                CrystalWaves(job, points.halves, part).add(run.by_products, matrices)
            if len(run.one_by_one):
                add_reciprocal(job, run.one_by_one, points.reciprocal, run.reach, part, matrices)
            if part != RADIATIVE:
                add_real_space(job, self._pairs, *run.real_space(phases), part, matrices)

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        phases: dict[Hashable, Floats] = {}
        for run in self._runs(nodes, IMAGINARY):
            job, points = run.job, run.points
            widths = NOT_WANTED if by_width is None else by_width[run.nodes]
            terms = weights[run.nodes], t_matrix[run.nodes], total.positions, total.virial, widths
            if len(run.by_products):
                CrystalWaves(job, points.halves).contract(run.by_products, *terms)
            if len(run.one_by_one):
                contract_reciprocal(job, run.one_by_one, points.reciprocal, run.reach, *terms)
            contract_real_space(job, self._pairs, *run.real_space(phases), *terms)


@dataclass(frozen=True)
class ZoneCentreAverage:
    """Gives the wave q = 0 of a crystal the value −4π·depolarization/V at Γ.

    That wave is −(4π/V)(q qᵀ + κ²)/(q² + κ²). At Γ itself it has no value for κ = 0, and for
    κ > 0 it has one that holds only within |k| ≲ κ: neither can stand for Γ's share of a grid.
    Its mean over directions has the depolarization ⅓.
    """

    volume: float
    depolarization: float = 1 / 3

    def _shifts(self, nodes: Nodes) -> Iterator[tuple[int, float]]:
        for node in np.flatnonzero(~nodes.kpts.any(axis=1)):
            included = -1.0 if nodes.wavenumber[node] > 0 else 0.0
            yield int(node), 4 * math.pi / self.volume * (-self.depolarization - included)

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        for node, shift in self._shifts(nodes):
            for axis in range(3):
                green[node, axis::3, axis::3] += shift
        return 0.0

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        for node, shift in self._shifts(nodes):
            parts = [t_matrix[node, axis::3, axis::3].real for axis in range(3)]
            contraction = sum(2 * np.tril(part).sum() - np.trace(part) for part in parts)
            total.virial += weights[node] * shift * contraction * np.eye(3)
