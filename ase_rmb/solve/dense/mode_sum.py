"""The free energy of a system with normal modes, as a sum of several quadratures.

The largest part comes from the modes, which need no frequencies but are dear. Two small changes are
each a difference of determinants at a few frequencies: that by a finer grid, and that by
retardation. A supercell's grid is corrected for the longest waves.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.base.memory import require_memory
from ase_rmb.solve import tuning
from ase_rmb.solve.dense.integrand import Integrand
from ase_rmb.solve.dense.long_waves import GridDefect, LongWaveCorrection
from ase_rmb.solve.dense.normal_modes import NormalModes
from ase_rmb.solve.dense.rules import Method, Quadrature
from ase_rmb.solve.dense.sheet_waves import SheetDefect
from ase_rmb.solve.interface import Total
from ase_rmb.solve.parallel.progress import progress_bar
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System
from ase_rmb.solve.terms import Term

_Task = Callable[[], Total]

_MODE_COPIES = 6  # of one matrix: itself, its eigenvectors, LAPACK's workspace and the derivative
_BYTES_OF_WAVES = 2e4  # for each k-point, however small its matrix


def kpoint_bytes(system: System, frequencies: int = 1) -> float:
    """The memory that one k-point takes while it is worked on at so many frequencies."""
    copies = max(_MODE_COPIES, frequencies + 3)
    return copies * np.dtype(system.dtype).itemsize * system.size**2 + _BYTES_OF_WAVES


class ModeSum:
    """One term at one geometry. The planner's trials share its fields and its modes at Γ."""

    def __init__(self, term: Term, workers: Workers) -> None:
        self._system, self._temperature, self._workers = term.system, term.temperature, workers
        self._bound: dict[tuple[float, float], System] = {}
        self._centres: dict[float, NormalModes] = {}

    def _system_for(self, quadrature: Quadrature) -> System:
        """Without retardation, and with the quadrature's cut-offs."""
        if (key := (quadrature.cutoff, quadrature.depth)) not in self._bound:
            self._bound[key] = replace(quadrature.bound(self._system), retarded=False)
            self._bound[key].vacuum  # noqa: B018  (built once, before threads ask for it)
        return self._bound[key]

    def centre(self, quadrature: Quadrature) -> NormalModes:
        """The modes at Γ, without the wave q = 0."""
        if quadrature.cutoff not in self._centres:
            system, gamma = self._system_for(quadrature), np.zeros((1, len(self._system.lattice)))
            self._centres[quadrature.cutoff] = NormalModes(
                system, gamma, True, 0.0, self._temperature, True
            )
        return self._centres[quadrature.cutoff]

    def __call__(
        self, quadratures: Sequence[Quadrature], derivatives: bool, static: Quadrature
    ) -> Total:
        """`static` is the quadrature whose field gives the modes at Γ."""
        tasks: list[_Task] = []
        if grids := [quadrature for quadrature in quadratures if quadrature.supercell]:
            self._system_for(static)
            tasks.append(partial(self._zone_centre, static, grids, derivatives))
        for quadrature in quadratures:
            tasks += self._tasks(quadrature, derivatives)
        held = max(1 if q.method is Method.MODES else len(q.frequencies) for q in quadratures)
        each, workers = kpoint_bytes(self._system, held), self._workers
        require_memory(each, f"a job of {self._system.count} atoms")
        each = max(each, tuning.KPOINT_BATCH_BYTES if len(tasks) > 3 else 0.0)
        if each * len(tasks) < tuning.LONG_JOB_BYTES:
            total, *shares = workers.map(lambda task: task(), tasks, each)
        else:
            with progress_bar(
                workers, "k-points", "batch", math.ceil(len(tasks) / workers.size)
            ) as bar:
                total, *shares = workers.map(lambda task: (task(), bar.update())[0], tasks, each)
        for share in shares:
            total.add(share)
        return total

    def _batches(self, quadrature: Quadrature) -> Iterator[tuple[Floats, Floats, bool]]:
        """Bloch vectors, their weights, and whether their matrices are real; the dearest first."""
        first = int(quadrature.method is Method.MODES and quadrature.supercell is not None)
        points, weights = quadrature.zone.points[first:], quadrature.zone.weights[first:]
        real = (abs(2 * points - np.rint(2 * points)) < 1e-12).all(axis=1)
        longest = max(1, tuning.KPOINT_BATCH_BYTES // kpoint_bytes(self._system))
        for is_real in (False, True):
            if len(chosen := np.flatnonzero(real == is_real)):
                for run in np.array_split(chosen, math.ceil(len(chosen) / longest)):
                    yield points[run], weights[run], is_real

    def _tasks(self, quadrature: Quadrature, derivatives: bool) -> list[_Task]:
        static, rule = self._system_for(quadrature), quadrature.frequencies
        depolarization, batches = quadrature.depolarization, list(self._batches(quadrature))

        def modes(kpts: Floats, shares: Floats, real: bool) -> Total:
            found = NormalModes(static, kpts, real, depolarization, self._temperature, derivatives)
            return Total(
                float(shares @ found.energies), found.gradient(shares) if derivatives else None
            )

        def determinants(
            system: System, xi: Floats, weights: Floats, kpts: Floats, shares: Floats, real: bool
        ) -> Total:
            integrand = Integrand(system, True, depolarization=depolarization, real=real)
            weights = np.outer(weights, shares).ravel()
            nodes = np.repeat(xi, len(kpts)), np.tile(kpts, (len(xi), 1))
            found = integrand(*nodes, weights if derivatives else None)
            return Total(float(weights @ found.values), found.gradient)

        if quadrature.method is Method.MODES:
            return [partial(modes, *batch) for batch in batches]
        if quadrature.method is Method.STATIC:
            return [partial(determinants, static, rule.nodes, rule.weights, *b) for b in batches]
        retarded = replace(static, retarded=True)
        vars(retarded)["vacuum"] = static.vacuum
        sums = [(static, rule.nodes, -rule.weights)]
        sums += [(retarded, rule.nodes[[n]], rule.weights[[n]]) for n in range(len(rule))]
        return [partial(determinants, *summand, *batch) for summand in sums for batch in batches]

    def _zone_centre(
        self, static: Quadrature, grids: Sequence[Quadrature], derivatives: bool
    ) -> Total:
        """Γ's share of the modes' grid, and every correction for long waves."""
        system, centre = self._system, self.centre(static)
        volume = lattices.measure(system.lattice)
        correction = LongWaveCorrection(centre, system.oscillators, volume)
        weight = sum(grid.zone.weights[0] for grid in grids if grid.method is Method.MODES)
        energy = weight * centre.energies[0]
        for grid in grids:
            assert grid.supercell is not None
            rule, numbers = grid.frequencies, (grid.supercell.width, grid.directions)
            defect: GridDefect | SheetDefect
            if grid.slab is None:
                defect = GridDefect(volume, grid.supercell.multiples @ system.lattice, *numbers)
            else:
                defect = SheetDefect(system.lattice, grid.slab, grid.zone, *numbers)
            if grid.method is Method.RETARDATION:
                energy += correction.add(defect, rule.nodes, rule.weights, True)
                energy += correction.add(defect, rule.nodes, -rule.weights, False)
            else:
                energy += correction.add(defect, rule.nodes, rule.weights, False)
        return Total(float(energy), correction.gradient(weight) if derivatives else None)
