"""The free energy of the screened oscillators in a crystal or liquid, as a sum of parts.

The largest part comes from the normal modes, which need no frequencies but are dear. Two small
changes are each a difference of determinants at a few frequencies: that by a finer grid, and that
by retardation. Each grid is corrected for the longest waves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.fields.protocol import Gradient, Nodes
from ase_rmb.solve.dense.dispersion.coupled import (
    CoupledOscillators,
    DampedDeterminant,
    NormalModes,
)
from ase_rmb.solve.dense.dispersion.couplings import Neighbourhood, crystal_coupling
from ase_rmb.solve.dense.dispersion.long_waves import GridDefect, LongWaveCorrection, cutoff_width
from ase_rmb.solve.dense.dispersion.screening import ScreenedOscillators
from ase_rmb.solve.dense.dispersion.supercells import Supercell, first_periods, typical_work
from ase_rmb.solve.dense.dispersion.tasks import Task, kpoint_batches, run_tasks
from ase_rmb.solve.interface import Total
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.quadrature.zone import Zone
from ase_rmb.solve.system import System

# Retardation changes χ a little, which the long-wave correction does not know. Γ makes up for that
# if the wave q = 0 has the depolarization 1/(3 + 2χ), and χ is about ½ where retardation matters.
_RETARDED_DEPOLARIZATION = 0.25


class Summand(Enum):
    MODES = "the free energy without retardation, from the normal modes"
    STATIC = "the same from determinants, at given frequencies"
    RETARDATION = "the determinant with retardation, less that without"


@dataclass(frozen=True)
class CrystalPart:
    """A summand with its rules. The frequency weights hold the part's sign.

    The modes use the frequencies only for the correction for long waves, whose cut-off has `width`
    in Å. A zone that is no supercell's grid must avoid Γ, and gets no such correction.
    """

    summand: Summand
    zone: Zone
    xi: Floats
    weights: Floats
    supercell: Supercell | None = None
    width: float = 0.0


def ewald_depth(accuracy: float) -> float:
    """Ewald terms below e^{−depth} leave the energy and forces well within `accuracy`."""
    return 5.5 - math.log(accuracy)


class Crystal:
    """One structure with three periodic directions, far colder than its resonances."""

    def __init__(
        self,
        system: System,
        screened: ScreenedOscillators,
        near: Neighbourhood,
        accuracy: float,
        temperature: float,
        workers: Workers,
    ) -> None:
        self.system, self.screened, self._near = system, screened, near
        self._accuracy, self._temperature, self._workers = accuracy, temperature, workers
        self._volume = lattices.measure(system.lattice)
        self._work = [typical_work(period, self._volume) for period in first_periods(accuracy)]
        depth = ewald_depth(accuracy)
        self._static = crystal_coupling(system, screened, near, depth, self._work[0], 0.0)
        self._centre: NormalModes | None = None

    def part(
        self, summand: Summand, supercell: Supercell, xi: Floats, weights: Floats
    ) -> CrystalPart:
        width = cutoff_width(supercell.multiples @ self.system.lattice)
        return CrystalPart(summand, supercell.zone(), xi, weights, supercell, width)

    def centre(self) -> NormalModes:
        """The modes at Γ, without the wave q = 0."""
        if self._centre is None:
            gamma = np.zeros((1, 3))
            self._centre = NormalModes(self._static, gamma, float, self._temperature, True)
        return self._centre

    def __call__(self, parts: Sequence[CrystalPart], derivatives: bool) -> Total:
        tasks: list[Task] = []
        if grids := [part for part in parts if part.supercell is not None]:
            tasks.append(partial(self._zone_centre, grids, derivatives))
        held = 1
        for part in parts:
            if part.summand is Summand.MODES:
                first = int(part.supercell is not None)  # Γ has a task of its own
                zone = Zone(part.zone.points[first:], part.zone.weights[first:])
                tasks += mode_tasks(self.system, self._static, zone, self._temperature, derivatives)
            else:
                tasks += self._determinant_tasks(part, derivatives)
                held = max(held, len(part.xi))
        return run_tasks(tasks, self.system, self._workers, held)

    def _zone_centre(self, grids: Sequence[CrystalPart], derivatives: bool) -> Total:
        """Γ's share of the modes' grid, and every correction for long waves."""
        correction = LongWaveCorrection(self.centre(), self.screened, self._volume)
        weight = sum(part.zone.weights[0] for part in grids if part.summand is Summand.MODES)
        energy = weight * self.centre().energies[0]
        order = max(3, math.ceil(-math.log10(self._accuracy) - 1e-9))
        for part in grids:
            assert part.supercell is not None
            supercell = part.supercell.multiples @ self.system.lattice
            if part.summand is Summand.RETARDATION:
                defect = GridDefect(self._volume, supercell, part.width, order)
                energy += correction.add(defect, part.xi, part.weights, True)
                energy += correction.add(defect, part.xi, -part.weights, False)
            else:
                defect = GridDefect(self._volume, supercell, part.width, order + 2)
                energy += correction.add(defect, part.xi, part.weights, False)
        return Total(float(energy), correction.gradient(weight) if derivatives else None)

    def _determinant_tasks(self, part: CrystalPart, derivatives: bool) -> list[Task]:
        coupled, static_sign = self._static, 1
        if part.summand is Summand.RETARDATION:
            depth, matrices = max(ewald_depth(self._accuracy) - 9, 6.0), 2 * self._work[1]
            arguments = depth, matrices, _RETARDED_DEPOLARIZATION
            coupled = crystal_coupling(self.system, self.screened, self._near, *arguments)
            static_sign = -1
        at_every_frequency = replace(coupled, couplings=[_FrozenCoupling(coupled, len(part.xi))])

        def share(
            chosen: slice, retarded: bool, kpts: Floats, shares: Floats, dtype: type
        ) -> Total:
            xi, weights = part.xi[chosen], np.outer(part.weights[chosen], shares).ravel()
            weights *= 1 if retarded else static_sign
            nodes = coupled.nodes(np.repeat(xi, len(kpts)), np.tile(kpts, (len(xi), 1)), retarded)
            determinant = DampedDeterminant(coupled if retarded else at_every_frequency)
            values, gradient = determinant(nodes, dtype, weights if derivatives else None)
            return Total(float(weights @ values), gradient)

        batches = list(kpoint_batches(self.system, part.zone))
        tasks: list[Task] = [partial(share, slice(None), False, *batch) for batch in batches]
        for node in range(len(part.xi) if part.summand is Summand.RETARDATION else 0):
            tasks += [partial(share, slice(node, node + 1), True, *batch) for batch in batches]
        return tasks


@dataclass(frozen=True)
class _FrozenCoupling:
    """f·G without retardation, computed once for Bloch vectors that recur at each frequency."""

    coupled: CoupledOscillators
    frequencies: int

    def _first_frequency(self, nodes: Nodes) -> Nodes:
        count = len(nodes.energy) // self.frequencies
        return self.coupled.nodes(np.zeros(count), nodes.kpts[:count], False)

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        static = self.coupled.vacuum(self._first_frequency(nodes), green.dtype.type)
        green.reshape(-1, *static.shape)[:] += static
        return 0.0

    def add_gradient(
        self, nodes: Nodes, weights: Floats, t_matrix: Matrices, total: Gradient
    ) -> None:
        by_frequency = t_matrix.reshape(self.frequencies, -1, *t_matrix.shape[1:])
        summed = np.einsum("fk,fkij->kij", weights.reshape(self.frequencies, -1), by_frequency)
        first = self._first_frequency(nodes)
        total.add(self.coupled.vacuum_gradient(first, np.ones(len(summed)), summed))


def mode_tasks(
    system: System, coupled: CoupledOscillators, zone: Zone, temperature: float, derivatives: bool
) -> list[Task]:
    """The static free energy on a zone rule, from the normal modes."""

    def solve(kpts: Floats, weights: Floats, dtype: type) -> Total:
        modes = NormalModes(coupled, kpts, dtype, temperature, derivatives)
        gradient = modes.gradient(weights) if derivatives else None
        return Total(float(weights @ modes.energies), gradient)

    return [partial(solve, *batch) for batch in kpoint_batches(system, zone)]
