"""The dense solver: every term from whole matrices."""

import math
from collections.abc import Sequence

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import Message
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.accuracy import ErrorBudget
from ase_rmb.solve.dense.batches import node_bytes
from ase_rmb.solve.dense.dispersion import ScreenedDispersion
from ase_rmb.solve.dense.integrand import Integrand
from ase_rmb.solve.dense.node_sums import sum_nodes
from ase_rmb.solve.dense.ruled_sum import RuledSum
from ase_rmb.solve.energy.terms import Kind, Term
from ase_rmb.solve.interface import Cost, Total, Wanted
from ase_rmb.solve.parallel.workers import Workers, core_count
from ase_rmb.solve.quadrature.frequencies import CONTACT, band_of, gap_class
from ase_rmb.solve.quadrature.zone import Zone, typical_count
from ase_rmb.solve.settings import EnergySettings
from ase_rmb.units import BOLTZMANN

_SECONDS_PER_CUBE = 1.2e-11  # of one real node with forces on one core, over rows³
_SECONDS_PER_SQUARE = (1.3e-8, 5e-8, 7e-8, 5e-8)  # over rows², by dimension


class DenseSolver:
    """Terms at one temperature share their rules, so that the errors of a difference cancel."""

    def __init__(self, settings: EnergySettings, workers: Workers) -> None:
        self._settings, self._workers = settings, workers
        self._sums: dict[float, RuledSum] = {}
        self._dispersion: ScreenedDispersion | None = None

    def __call__(self, terms: Sequence[Term], wanted: Wanted) -> Total:
        system, count = terms[0].system, terms[0].system.size // 3
        total = Total(
            0.0,
            Gradient.zeros(count, len(system.macroscopic_names)) if wanted.gradient else None,
            np.zeros(count) if wanted.energies else None,
        )
        for term in terms:
            if term.kind is Kind.DISPERSION:
                total.add(self._screened()(term.system, wanted), term.sign)
        for temperature, group in self._by_temperature(terms).items():
            summands = [
                (t.sign, Integrand(t.system, t.kind is Kind.TOTAL, rigid=wanted.rigid))
                for t in group
            ]
            total.add(self._sum_for(temperature, group)(summands, wanted, total.energy))
        return total

    def obstacle(self, terms: Sequence[Term]) -> Message | None:
        return None

    def cost(self, terms: Sequence[Term]) -> Cost:
        costs = [
            self._screened().cost(term.system) if term.kind is Kind.DISPERSION else self._cost(term)
            for term in terms
        ]
        return Cost(
            sum(cost.seconds for cost in costs),
            max(cost.bytes for cost in costs),
            max(cost.frequencies for cost in costs),
            max(cost.kpoints for cost in costs),
        )

    def integrand(self, terms: Sequence[Term], xi: Floats, kpt: Floats) -> Floats:
        """Σ sign·ln det at each ħξ in eV and one reduced Bloch vector."""
        values, zone = np.zeros(len(xi)), Zone(kpt[None], np.ones(1))
        for term in terms:
            if term.kind is Kind.DISPERSION:
                values += term.sign * self._screened().integrand(term.system, xi, kpt)
                continue
            integrand = Integrand(term.system, term.kind is Kind.TOTAL, for_zone_sum=False)
            share = self._thermal_share(term)
            values += term.sign * share * sum_nodes(integrand, self._workers, xi, zone).values
        return values

    def frequency_rule(self, terms: Sequence[Term]) -> tuple[Floats, Floats]:
        """The ħξ and weights in eV on which `integrand` sums to the energy."""
        if not (groups := self._by_temperature(terms)):
            return self._screened().frequency_rule(terms[0].system)
        self(terms, Wanted())
        rule = self._sums[next(iter(groups))].rule
        assert rule is not None
        return rule.nodes, rule.weights

    def _screened(self) -> ScreenedDispersion:
        if self._dispersion is None:
            self._dispersion = ScreenedDispersion(self._settings, self._workers)
        return self._dispersion

    def _sum_for(self, temperature: float, group: Sequence[Term]) -> RuledSum:
        if temperature not in self._sums:
            settings, inside = self._settings, any(term.kind is Kind.TOTAL for term in group)
            kpts = settings.grid_along(group[0].system.partition.pbc)
            self._sums[temperature] = RuledSum(
                temperature, kpts, settings.accuracy, self._workers, inside
            )
        return self._sums[temperature]

    def _by_temperature(self, terms: Sequence[Term]) -> dict[float, list[Term]]:
        """The terms other than the dispersion, by the temperature of the rule that sums them."""
        groups: dict[float, list[Term]] = {}
        for term in terms:
            if term.kind is not Kind.DISPERSION:
                warm = self._settings.temperature
                key = warm if self._is_cold(term, warm) else term.temperature
                groups.setdefault(key, []).append(term)
        return groups

    def _is_cold(self, term: Term, temperature: float) -> bool:
        """Whether a static term at 0 K is also its Matsubara sum at this temperature.

        It is when k_BT is far below every resonance, but for a term in the damping, which is
        relatively about γ(2πk_BT)²/ω³.
        """
        if term.temperature == temperature:
            return True
        oscillators, thermal = term.system.oscillators, BOLTZMANN * temperature
        from_damping = (oscillators.damping / oscillators.omega**3).max()
        from_damping *= (2 * math.pi * thermal) ** 2
        negligible = ErrorBudget(self._settings.accuracy).negligible
        return bool(oscillators.omega.min() > 40 * thermal and from_damping < negligible)

    def _thermal_share(self, term: Term) -> float:
        """The factor that makes the Matsubara sum of a term at 0 K equal to its integral."""
        settings = self._settings
        if self._is_cold(term, settings.temperature):
            return 1.0
        kpts = settings.grid_along(term.system.partition.pbc)
        cold, warm = (
            RuledSum(temperature, kpts, settings.accuracy, self._workers)(
                [(1.0, Integrand(term.system, False))], Wanted()
            ).energy
            for temperature in (0.0, settings.temperature)
        )
        return cold / warm

    def _cost(self, term: Term) -> Cost:
        system, settings, workers = term.system, self._settings, self._workers
        band = band_of(system, term.temperature)
        far = system.retarded and CONTACT < gap_class(system.gap) < math.inf
        frequencies, rank = band.count(settings.accuracy, far), len(system.lattice)
        grid = settings.grid_along(system.partition.pbc)
        kpoints = typical_count(system.lattice, grid, settings.accuracy)
        per_node = _SECONDS_PER_CUBE * system.size**3 * (4 if rank else 1)
        per_node += _SECONDS_PER_SQUARE[rank] * system.size**2
        if system.dense_bodies:  # a molecule's response is shared by all the k-points of a crystal
            per_node *= 1.2 if rank == 3 else 2.0
        if system.environment is not None:
            per_node *= 1.3 if system.environment.is_mirror else 2.2
        seconds = per_node * frequencies * kpoints / (core_count() * workers.size)
        return Cost(seconds, node_bytes(system), frequencies, kpoints)
