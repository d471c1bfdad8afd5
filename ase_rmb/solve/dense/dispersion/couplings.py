"""The damped coupling f·G of one structure, assembled from near pairs and long-range fields."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.fields.ewald.field import ZoneCentreAverage
from ase_rmb.fields.fermi import DampedPairs, NearPairs, damping_range
from ase_rmb.solve.dense.dispersion.coupled import CoupledOscillators, Coupling
from ase_rmb.solve.dense.dispersion.plane_waves import PlaneWaves
from ase_rmb.solve.dense.dispersion.screening import ScreenedOscillators
from ase_rmb.solve.system import System


class SteadyLengths:
    """The cut-offs of one trajectory. They stay fixed, so that forces are an exact gradient."""

    def __init__(self) -> None:
        self._lengths: dict[object, float] = {}

    def __call__(self, name: object, wanted: float) -> float:
        """The length in Å last given for `name`, unless it has become too short or far too long."""
        if not 0.7 < wanted / self._lengths.get(name, math.inf) < 1.1:
            self._lengths[name] = wanted
        return self._lengths[name]

    @property
    def longest(self) -> float:
        return max(self._lengths.values(), default=0.0)


class Neighbourhood:
    """The near pairs of one structure. A shorter list is cut from a longer one."""

    def __init__(self, system: System, accuracy: float, steady: SteadyLengths) -> None:
        self._system, self._tolerance, self.steady = system, max(1e-2 * accuracy, 1e-15), steady
        self._cutoff = -1.0
        self._pairs: NearPairs | None = None

    def damping_range(self, radii: Floats) -> float:
        """The distance in Å beyond which f counts as 1."""
        return damping_range(radii, self._tolerance)

    def within(self, cutoff: float, margin: float = 1.0) -> NearPairs:
        """A new list reaches `margin` times as far, and as far as any of the last step's."""
        if self._pairs is None or cutoff > self._cutoff:
            self._cutoff, system = max(margin * cutoff, self.steady.longest), self._system
            self._pairs = NearPairs.within(system.placement.positions, system.lattice, self._cutoff)
        return self._pairs if cutoff == self._cutoff else self._pairs.closer_than(cutoff)

    def is_one_piece(self, link: float) -> bool:
        """Whether there are steps of at most `link` Å, and they lead from any atom to all."""
        pairs, count = self.within(link), self._system.size // 3
        graph = coo_array((np.ones(len(pairs.first)), (pairs.first, pairs.second)), (count, count))
        return len(pairs.first) > 0 and connected_components(graph, directed=False)[0] == 1


def general_coupling(
    system: System, screened: ScreenedOscillators, near: Neighbourhood, for_zone_sum: bool = True
) -> CoupledOscillators:
    """From the system's own fields, for any periodicity and environment."""
    pairs = near.within(near.steady("damping", near.damping_range(screened.radii)))
    couplings: list[Coupling] = [system.vacuum, DampedPairs(pairs, screened.radii, screened.alpha)]
    if len(system.lattice) == 3 and for_zone_sum:
        couplings.append(ZoneCentreAverage(lattices.measure(system.lattice)))
    return CoupledOscillators(screened, couplings, system.scattered, len(system.macroscopic_names))


def crystal_coupling(
    system: System,
    screened: ScreenedOscillators,
    near: Neighbourhood,
    depth: float,
    matrices: float,
    depolarization: float,
) -> CoupledOscillators:
    """For three periodic directions, with Ewald terms below e^{−depth} dropped.

    The Ewald length L balances the time for near pairs, which grows as L³, against that for waves,
    which falls as 1/L³. One list of pairs serves so many complex `matrices`, and waves serve one.
    """
    volume, positions = lattices.measure(system.lattice), system.placement.positions
    wave_over_pair = matrices * (2.9 + 300 / len(positions)) / (700 + 40 * matrices)
    split = (0.065 * wave_over_pair) ** (1 / 6) * volume ** (1 / 3)
    cutoff = max(split * math.sqrt(depth), near.damping_range(screened.radii))
    cutoff = near.steady((depth, depolarization), cutoff)
    split = cutoff / math.sqrt(depth)
    couplings: list[Coupling] = [
        DampedPairs(near.within(cutoff), screened.radii, screened.alpha, split),
        PlaneWaves(positions, system.lattice, split, depth, depolarization),
    ]
    return CoupledOscillators(screened, couplings)
