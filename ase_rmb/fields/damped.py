"""The vacuum field f·G of point dipoles, with the Fermi damping f of MBD@rsSCS.

It is G less (1 − f) G over the near pairs. In a crystal the same list of pairs carries the
short-range half of Ewald's sum, and `PointWaves` is the other half.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.ewald.point_waves import PointWaves
from ase_rmb.fields.near_pairs import (
    NearPairs,
    PairLists,
    add_blocks,
    contract_blocks,
    short_range_factors,
)
from ase_rmb.fields.protocol import Gradient, GreenParts, Nodes, Sites
from ase_rmb.fields.radial import (
    STEEPNESS,
    Shell,
    coefficients,
    coupling,
    ewald_tail,
    shell_weight,
    times,
)
from ase_rmb.fields.vacuum import vacuum_field


def damping_range(radii: Floats, tolerance: float) -> float:
    """The distance in Å beyond which 1 − f is below `tolerance` for every pair."""
    return float(2 * radii.max() * (1 - math.log(tolerance) / STEEPNESS))


@dataclass(frozen=True)
class Damping:
    """The damping radii in Å, and how far the sums over them go."""

    radii: Floats
    alpha: Floats
    power: float
    """The radii grow as this power of the polarizabilities `alpha`, in Å³."""
    lists: PairLists
    cutoff: float = math.nan
    """In Å; a plan sets it."""
    depth: float = 0.0
    """If positive, a crystal takes the sum for points, without the terms below e^{−depth}."""

    def by_alpha(self, by_radius: Floats) -> Floats:
        """From derivatives by the radii to those by α."""
        return by_radius * self.power * self.radii / self.alpha


@kernel
def _table(distances: Floats, factors: Floats, ball: Shell, kappa: float, split: float) -> Floats:
    """The table of −(1 − f) G, plus the short-range half of G if `split` is positive."""
    table = np.empty((len(distances), 8))
    for n in range(len(table)):
        r = distances[n]
        row = coupling(r, 1 / r, kappa, 0.0, (factors[n, 0], factors[n, 1], factors[n, 2]))
        for column in range(8):
            table[n, column] = -row[column]
        if split > 0:
            weight, slope = shell_weight(r, ball)
            half = times(
                coefficients(ewald_tail(r, 1 / r, kappa, split)[0], kappa**2), weight, slope
            )
            for column in range(4):
                table[n, column] += half[column]
    return table


class DampedField:
    """f·G at imaginary frequency. Matrices may be real where k ≡ −k."""

    def __init__(self, sites: Sites, damping: Damping) -> None:
        self._damping, self._pairs = damping, damping.lists.within(damping.cutoff)
        self._factors = short_range_factors(self._pairs, damping.radii, self._pairs.ball)
        self._split = damping.depth and damping.cutoff / math.sqrt(damping.depth)
        self._needs_complex = len(sites.lattice) > 0 and not damping.depth
        self._far = (
            PointWaves(sites.positions, sites.lattice, self._split, damping.depth)
            if damping.depth
            else vacuum_field(sites)
        )

    def _table(self, kappa: float) -> Floats:
        return _table(self._pairs.distances, self._factors, self._pairs.ball, kappa, self._split)

    @cached_property
    def _static_table(self) -> Floats:
        return self._table(0.0)

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        if (period := _static_period(nodes)) < len(green):
            once = np.zeros_like(green[:period])
            self.add_green(nodes[:period], once)
            green.reshape(-1, *once.shape)[:] += once
            return 0.0
        if np.isrealobj(green) and self._needs_complex:
            self._far.add_green(nodes, far := np.zeros(green.shape, complex))
            green += far.real
        else:
            self._far.add_green(nodes, green)
        for run, kappa in nodes.frequency_runs():
            table = self._table(kappa) if kappa else self._static_table
            phases = self._pairs.phases(nodes.kpts[run], np.isrealobj(green))
            add_blocks(self._pairs, table, phases, green[run])
        return 0.0

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        """The derivatives by the radii are added to those by α."""
        if (period := _static_period(nodes)) < len(t_matrix):
            by_frequency = t_matrix.reshape(-1, period, *t_matrix.shape[1:])
            t_matrix = np.einsum("fk,fkij->kij", weights.reshape(-1, period), by_frequency)
            nodes, weights = nodes[:period], np.ones(period)
        for_far = t_matrix.astype(complex, copy=False) if self._needs_complex else t_matrix
        self._far.add_gradient(nodes, weights, for_far, total)
        pairs, damping = self._pairs, self._damping
        for run, kappa in nodes.frequency_runs():
            table = self._table(kappa) if kappa else self._static_table
            phases = -weights[run, None] * pairs.phases(nodes.kpts[run], np.isrealobj(t_matrix))
            by_sum = contract_blocks(pairs, table, phases, t_matrix[run], total)[1]
            by_radius = pairs.sum_by_atom(by_sum, len(damping.radii))
            total.oscillators[:, 0] += damping.by_alpha(by_radius)

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        raise NotImplementedError("the damped field has no meaning at real frequency")


def _static_period(nodes: Nodes) -> int:
    """After how many nodes G repeats: without retardation it is the same at every frequency."""
    count, period = len(nodes.energy), int((nodes.energy == nodes.energy[0]).sum())
    if nodes.wavenumber.any() or count % period:
        return count
    return period if (nodes.kpts.reshape(-1, period, 3) == nodes.kpts[:period]).all() else count


@kernel
def gaussian_table(pairs: NearPairs, factors: Floats, widths: Floats) -> Floats:
    """The table of (1 − f) G between static Gaussians, which screens the oscillators."""
    table = np.empty((len(factors), 8))
    for n in range(len(table)):
        r, s2 = pairs.distances[n], widths[pairs.first[n]] ** 2 + widths[pairs.second[n]] ** 2
        row = coupling(r, 1 / r, 0.0, s2, (factors[n, 0], factors[n, 1], factors[n, 2]))
        for column in range(8):
            table[n, column] = row[column]
    return table
