"""The sum of integrands over frequency and the zone, with rules that stay fixed in a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import ConvergenceWarning, Keyword, warn
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.accuracy import ErrorBudget
from ase_rmb.solve.dense.batches import node_bytes
from ase_rmb.solve.dense.node_sums import (
    NodeIntegrand,
    NodeValues,
    irreducible,
    sum_nodes,
    symmetrised,
)
from ase_rmb.solve.interface import Total, Wanted
from ase_rmb.solve.parallel.progress import progress_bar
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.quadrature.choice import confirmed_frequency_rule, confirmed_zone, within_reach
from ase_rmb.solve.quadrature.frequencies import (
    CONTACT,
    Band,
    FrequencyRule,
    adaptive_rule,
    band_of,
    frequency_rule,
    gap_class,
)
from ase_rmb.solve.quadrature.readings import Reading, force_readings, largest_change
from ase_rmb.solve.quadrature.zone import ONE_POINT, Zone, family_for, grid_zone, zone_length
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.system import System

Summands = Sequence[tuple[float, NodeIntegrand]]
"""Signs and integrands. The first has the fullest system, and sets the scale of the errors."""

_CHEAP_BYTES = 4e6  # of all k-points at one frequency: then a second rule checks the first
_FITTED_ACCURACY = 9e-6  # Band.count was fitted down to here
_LONGEST_GAUSS_RULE = 100
_LONGEST_MIXED_RULE = 250
_DRIFT = 0.5  # Å that any atom may move before the separations are measured again


@dataclass(frozen=True)
class _Job:
    """One call's integrands, as the choice of rules sees them."""

    summands: Summands
    separations: Separations
    with_forces: bool
    """Whether the forces across wide gaps must converge as well as the energy."""
    yardstick: float
    budget: ErrorBudget
    workers: Workers

    @property
    def system(self) -> System:
        return self.summands[0][1].system

    def values(self, xi: Floats, zone: Zone) -> Floats:
        terms = [s * sum_nodes(i, self.workers, xi, zone).values for s, i in self.summands]
        return np.sum(terms, axis=0)

    def run(
        self, rule: FrequencyRule, zone: Zone, wanted: Wanted, reduce: bool
    ) -> list[NodeValues]:
        """Each integrand on these rules. The first has the least symmetry, so it decides that."""
        zone, group = irreducible(self.summands[0][1], self.workers, zone) if reduce else (zone, [])
        weights = [rule.weights if w else None for w in (wanted.gradient, wanted.energies)]
        return [
            symmetrised(sum_nodes(integrand, self.workers, rule.nodes, zone, *weights), group)
            for _, integrand in self.summands
        ]

    def readings(self, rule: FrequencyRule, sums: list[NodeValues]) -> list[Reading]:
        """In a difference most errors cancel; the rest are set against the first term."""
        signs = [sign for sign, _ in self.summands]
        energy = float(np.dot(signs, [rule.weights @ found.values for found in sums]))
        size = max(float(rule.weights @ abs(sums[0].values)), abs(energy), abs(self.yardstick))
        readings = [Reading("the energy", energy, size)]
        for (_, integrand), found in zip(self.summands, sums, strict=True):
            if self.with_forces and found.gradient is not None:
                groups, slack = self.separations.groups, self.budget.force_factor
                readings += force_readings(integrand.system, groups, found.gradient, slack)
        return readings

    def read(self, rule: FrequencyRule, zone: Zone) -> list[Reading]:
        sums = self.run(rule, zone, Wanted(self.with_forces), reduce=len(zone) > 200)
        return self.readings(rule, sums)


class RuledSum:
    """k_BT Σ′ of the zone mean. The rules hold until a distance that shaped them halves or doubles.

    kpts: a Monkhorst-Pack grid along the periodic axes, or None to choose a rule.
    inside_bodies: whether the integrand holds the coupling of bonded atoms too.
    """

    def __init__(
        self,
        temperature: float,
        kpts: Sequence[int] | None,
        accuracy: float,
        workers: Workers,
        inside_bodies: bool = False,
    ) -> None:
        self._temperature, self._kpts, self._budget = temperature, kpts, ErrorBudget(accuracy)
        self._workers, self._inside_bodies = workers, inside_bodies
        self.rule: FrequencyRule | None = None
        self.zone = ONE_POINT
        self._measured: tuple[Floats, Floats, Separations] | None = None
        self._zone_lengths: tuple[float, ...] = (math.nan, math.nan)
        self._rule_scales: tuple[float, ...] = (math.nan,) * 4
        self._alarm = math.inf

    def __call__(self, summands: Summands, wanted: Wanted, yardstick: float = 0.0) -> Total:
        """`yardstick` is an energy in eV that the sum is added to: errors may be set against it."""
        system = summands[0][1].system
        separations = self.separations(system)
        with_forces = separations.mixed and wanted.rigid is None
        job = _Job(summands, separations, with_forces, yardstick, self._budget, self._workers)
        self._update_zone(job)
        sums = self._on_own_rule(job, wanted)
        assert self.rule is not None
        count = system.size // 3
        total = Total(
            0.0,
            Gradient.zeros(count, len(system.macroscopic_names)) if wanted.gradient else None,
            np.zeros(count) if wanted.energies else None,
        )
        for (sign, _), found in zip(summands, sums, strict=True):
            energy = float(self.rule.weights @ found.values)
            total.add(Total(energy, found.gradient, found.energies), sign)
            total.by_term.append(sign * energy)
        return total

    def separations(self, system: System) -> Separations:
        """As last measured, unless the atoms or the cell have moved on since."""
        positions, lattice = system.placement.positions, system.lattice
        if self._measured is not None:
            then, old_lattice, separations = self._measured
            drift = abs(positions - then).max(initial=0) + abs(lattice - old_lattice).max(initial=0)
            if drift < _DRIFT:
                return separations
        self._measured = positions, lattice, Separations.of(system, self._inside_bodies)
        return self._measured[2]

    def _band(self, job: _Job) -> tuple[Band, tuple[float, float]]:
        """The band, and the two distances that it was made for."""
        system, near, far = job.system, job.separations.nearest, job.separations.farthest
        if not all(integrand.system.retarded for _, integrand in job.summands):
            near = CONTACT  # without retardation, all distances are like contact
        if not job.separations.mixed:
            far = job.separations.nearest
        near, far = (max(d, CONTACT) if system.retarded else CONTACT for d in (near, far))
        return band_of(system, self._temperature, near, far), (near, far)

    def _update_zone(self, job: _Job) -> None:
        system, separations = job.system, job.separations
        if not len(system.lattice):
            return
        far = separations.farthest if separations.mixed else separations.nearest
        lengths = tuple(zone_length(system.lattice, d) for d in (separations.nearest, far))
        if all(map(within_reach, self._zone_lengths, lengths)):
            return
        if self._kpts is not None:
            self.zone = grid_zone(np.array(self._kpts))
            warn_of_coarse_grid(system.lattice, self._kpts, far)
        else:
            rough = frequency_rule(
                self._temperature, self._band(job)[0], 9 if separations.mixed else 5
            )
            with progress_bar(self._workers, "choosing k-points", "trial") as bar:
                self.zone = confirmed_zone(
                    lambda zone: (job.read(rough, zone), bar.update())[0],
                    family_for(system, far),
                    self._budget.zone_sum,
                )
        self._zone_lengths = lengths

    def _on_own_rule(self, job: _Job, wanted: Wanted) -> list[NodeValues]:
        band, (near, far) = self._band(job)
        omega = job.system.oscillators.omega
        resonances = (omega.min() ** 2, omega.max() ** 2) if omega.size else (1.0, 1.0)
        if self.rule is not None and all(
            map(within_reach, self._rule_scales, (near, far, *resonances))
        ):
            sums = job.run(self.rule, self.zone, wanted, reduce=True)
            if (estimate := self.rule.error_estimate(sums[0].values)) > self._alarm:
                self._check_again(job, band, self.rule, estimate, sums)
            return sums
        accuracy = self._budget.accuracy
        rule = frequency_rule(
            self._temperature, band, band.count(accuracy, gap_class(far) > CONTACT)
        )
        wanted = Wanted(wanted.gradient or job.with_forces, wanted.energies)
        sums = job.run(rule, self.zone, wanted, reduce=True)
        trusted = accuracy > _FITTED_ACCURACY and rule.error_estimate(sums[0].values) < accuracy
        cheap = len(self.zone) * node_bytes(job.system) < _CHEAP_BYTES
        if cheap or not trusted or gap_class(far) > gap_class(near):
            better = self._confirmed(job, band, rule, sums)
            if better is not rule:
                rule, sums = better, job.run(better, self.zone, wanted, reduce=True)
        self.rule, self._rule_scales = rule, (gap_class(near), gap_class(far), *resonances)
        self._alarm = 100 * max(accuracy, rule.error_estimate(sums[0].values), 1e-12)
        return sums

    def _check_again(
        self, job: _Job, band: Band, rule: FrequencyRule, estimate: float, sums: list[NodeValues]
    ) -> None:
        """The rule's own estimate of its error has grown; a longer rule says whether rightly."""
        longer = frequency_rule(self._temperature, band, math.ceil(1.5 * len(rule)))
        error, _ = largest_change(job.readings(rule, sums)[:1], job.read(longer, self.zone)[:1])
        self._alarm = 10 * estimate
        if error > self._budget.force_factor * self._budget.accuracy:
            self._alarm = math.inf
            warn(
                f"the frequency sum is good only to about {error:.1g} here. The rule is kept so "
                "that the energy does not jump; in Python, calc.reset() renews it",
                category=ConvergenceWarning,
            )

    def _confirmed(
        self, job: _Job, band: Band, first: FrequencyRule, sums: list[NodeValues]
    ) -> FrequencyRule:
        """The first rule that longer ones confirm: one, or two where kinks could fake agreement."""
        zone, budget = self.zone, self._budget
        if len(zone) > 100:  # any fair zone rule shows the same frequency dependence
            family = family_for(job.system, job.separations.farthest)
            zone = min(zone, family.build(family.start), key=len)
        rule, error, name = confirmed_frequency_rule(
            lambda rule: (
                job.readings(rule, sums)
                if rule is first and zone is self.zone
                else job.read(rule, zone)
            ),
            first,
            self._temperature,
            band,
            budget.frequency_sum,
            witnesses=1 if budget.accuracy > _FITTED_ACCURACY else 2,
            longest=_LONGEST_MIXED_RULE if job.with_forces else _LONGEST_GAUSS_RULE,
        )
        if error > budget.frequency_sum and not job.with_forces:
            rule, error = adaptive_rule(
                lambda xi: job.values(xi, zone),
                self._temperature,
                band,
                budget.accuracy,
                job.readings(first, sums)[0].size,
            )
        if error > budget.accuracy:
            warn(
                f"the frequency sum converged only to {error:.1g} for {name}, with "
                f"{len(rule)} frequencies; ask for a looser ",
                Keyword("accuracy"),
                category=ConvergenceWarning,
            )
        return rule


def warn_of_coarse_grid(lattice: Floats, counts: Sequence[int], gap: float) -> None:
    """A grid repeats the cell so many times, and cannot see across a gap wider than that."""
    span = (np.array(counts) / np.linalg.norm(lattices.dual(lattice), axis=1)).max()
    if len(lattice) < 3 and gap > max(span, CONTACT):
        warn(
            f"the k-point grid resolves distances up to about {span:.3g} Å, so the energy and "
            f"the forces across the gap of {gap:.3g} Å are far from converged; leave out ",
            Keyword("kpts"),
            category=ConvergenceWarning,
        )
