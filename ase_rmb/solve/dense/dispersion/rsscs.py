"""The dispersion term: MBD@rsSCS with retardation, temperature and the environment.

    F = k_BT Σ′ ⟨ln det(1 − A·[f·G + G_environment])⟩

A holds the screened oscillators, f is the Fermi damping, and G couples point dipoles. The term
knows nothing of bodies. The three ways of summing it agree within `accuracy`.
"""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.memory import require_memory
from ase_rmb.matter.electrons.damping import radius_factors
from ase_rmb.solve.dense.dispersion.costs import crystal_cost, determinant_cost, modes_cost
from ase_rmb.solve.dense.dispersion.coupled import CoupledOscillators, DampedDeterminant
from ase_rmb.solve.dense.dispersion.couplings import (
    Neighbourhood,
    SteadyLengths,
    crystal_coupling,
    general_coupling,
)
from ase_rmb.solve.dense.dispersion.crystal import Crystal, ewald_depth, mode_tasks
from ase_rmb.solve.dense.dispersion.crystal_rules import CrystalRules, choose_rules
from ase_rmb.solve.dense.dispersion.integrand import DispersionIntegrand
from ase_rmb.solve.dense.dispersion.rescaling import LARGEST_TRUSTED, warn_of_strong_rescaling
from ase_rmb.solve.dense.dispersion.screening import ScreenedOscillators, Screening
from ase_rmb.solve.dense.dispersion.tasks import run_tasks
from ase_rmb.solve.dense.node_sums import sum_nodes
from ase_rmb.solve.dense.ruled_sum import RuledSum
from ase_rmb.solve.interface import Cost, Total, Wanted
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.quadrature.elliptic import elliptic_count, elliptic_rule, screening_rule
from ase_rmb.solve.quadrature.frequencies import CONTACT, band_of, frequency_rule
from ase_rmb.solve.quadrature.zone import ONE_POINT, Zone, grid_zone
from ase_rmb.solve.settings import EnergySettings
from ase_rmb.solve.system import System
from ase_rmb.units import BOLTZMANN

# Atoms count as one piece if steps of this length in Å join them all. The length depends on the
# last answer, so that a trajectory does not go back and forth between two ways of summing.
_LINKS = {None: 8.0, True: 10.0, False: 6.0}
_LIST_MARGIN = 1.1  # screening seldom makes a damping radius grow by more
_RULE_DRIFT = 1.25  # the factor by which resonances or the cell may change under one rule
_FINEST_FOR_MODES = 1e-9  # the accuracy that a difference of eigenvalue sums is sure to have
_SHARES_ERROR = 1e-5  # of the frequency sum for the atoms' shares, before they are scaled to F
_MOST_LISTED_ATOMS = 3000  # an estimate of the cost lists no pairs for more


class _Way(Enum):
    CRYSTAL = "normal modes, plus the change by retardation, on grids chosen for a condensed phase"
    MODES = "normal modes of one static piece of matter in vacuum, on no grid or a given one"
    DETERMINANT = "the determinant, on rules that serve every distance"


def _has_drifted(then: Floats, now: Floats) -> bool:
    return bool(abs(np.log(now / then)).max() > math.log(_RULE_DRIFT))


class ScreenedDispersion:
    """The dispersion term along one trajectory, on rules that stay fixed."""

    def __init__(self, settings: EnergySettings, workers: Workers) -> None:
        self._settings, self._workers = settings, workers
        self._one_piece: bool | None = None
        self._lengths = SteadyLengths()
        self._screening_rule: tuple[Floats, tuple[Floats, Floats]] | None = None
        self._crystal_rules: CrystalRules | None = None
        self._ruled_sum: RuledSum | None = None
        self._warned_of_rescaling = False

    def __call__(self, system: System, wanted: Wanted) -> Total:
        near = Neighbourhood(system, self._settings.accuracy, self._lengths)
        screening = self._screen(system, near)
        self._one_piece = near.is_one_piece(_LINKS[self._one_piece])
        total = {
            _Way.CRYSTAL: self._sum_crystal,
            _Way.MODES: self._sum_modes,
            _Way.DETERMINANT: self._sum_determinant,
        }[self._way(system, self._one_piece)](system, screening.screened, near, wanted)
        if total.gradient is not None:
            screening.pull_back(total.gradient)
        return Total(total.energy, total.gradient, total.energies)

    def integrand(self, system: System, xi: Floats, kpt: Floats) -> Floats:
        """ln det at each ħξ in eV and one reduced Bloch vector."""
        near = Neighbourhood(system, self._settings.accuracy, self._lengths)
        coupled = general_coupling(system, self._screen(system, near).screened, near, False)
        determinant = DampedDeterminant(coupled, False, self._settings.rescale_eigenvalues)
        integrand = DispersionIntegrand(system, determinant)
        return sum_nodes(integrand, self._workers, xi, Zone(kpt[None], np.ones(1))).values

    def frequency_rule(self, system: System) -> tuple[Floats, Floats]:
        """The ħξ and weights in eV on which `integrand` sums to the energy, after a call."""
        settings = self._settings
        if self._way(system, bool(self._one_piece)) is _Way.DETERMINANT and self._ruled_sum:
            rule = self._ruled_sum.rule
            assert rule is not None
        else:  # the normal modes need no rule, so this one is longer than the shortest that serves
            band = band_of(system, settings.temperature, CONTACT)
            rule = frequency_rule(settings.temperature, band, band.count(settings.accuracy, True))
        return rule.nodes, rule.weights

    def cost(self, system: System) -> Cost:
        settings, one_piece = self._settings, self._one_piece
        if one_piece is None:
            one_piece = system.size > 3 * _MOST_LISTED_ATOMS
            one_piece = one_piece or Neighbourhood(system, 1.0, SteadyLengths()).is_one_piece(
                _LINKS[None]
            )
        estimate = {
            _Way.CRYSTAL: crystal_cost,
            _Way.MODES: modes_cost,
            _Way.DETERMINANT: determinant_cost,
        }[self._way(system, one_piece)]
        return estimate(system, settings, self._workers)

    def _grid(self, system: System) -> Zone | None:
        """The zone rule, if there is none to be chosen."""
        if not len(system.lattice):
            return ONE_POINT
        counts = self._settings.grid_along(system.partition.pbc)
        return None if counts is None else grid_zone(np.array(counts))

    def _is_cold(self, omega: Floats) -> bool:
        """Whether a Matsubara sum over these resonances equals the integral."""
        thermal = BOLTZMANN * self._settings.temperature
        return bool(omega.min() > -2 * thermal * math.log(self._settings.accuracy))

    def _way(self, system: System, one_piece: bool) -> _Way:
        settings = self._settings
        if not one_piece or settings.rescale_eigenvalues or system.environment is not None:
            return _Way.DETERMINANT
        if len(system.lattice) and settings.kpts is None:
            condensed = len(system.lattice) == 3 and self._is_cold(system.oscillators.omega)
            return _Way.CRYSTAL if condensed else _Way.DETERMINANT
        static = not system.retarded and settings.accuracy >= _FINEST_FOR_MODES
        return _Way.MODES if static else _Way.DETERMINANT

    def _screen(self, system: System, near: Neighbourhood) -> Screening:
        require_memory(24.0 * system.size**2, f'mode="dispersion" for {system.size // 3} atoms')
        oscillators, order = system.oscillators, system.partition.order
        extremes = np.array([oscillators.omega.min(), oscillators.omega.max()])
        if self._screening_rule is None or _has_drifted(self._screening_rule[0], extremes):
            self._screening_rule = extremes, screening_rule(extremes, self._settings.accuracy)
        factors = radius_factors(system.numbers[order.argsort()])[order]
        radii = self._settings.range_separation * factors * np.cbrt(oscillators.alpha0)
        pairs = near.within(near.steady("screening", near.damping_range(radii)), _LIST_MARGIN)
        return Screening(oscillators, radii, order, pairs, self._screening_rule[1], self._workers)

    def _coupling(
        self, system: System, screened: ScreenedOscillators, near: Neighbourhood, zone: Zone | None
    ) -> CoupledOscillators:
        """f·G for a sum over the zone, with the wave q = 0 averaged over its directions."""
        if len(system.lattice) < 3 or not self._one_piece:
            return general_coupling(system, screened, near)
        depth, matrices = ewald_depth(self._settings.accuracy), min(len(zone or ()) or 10, 10)
        return crystal_coupling(system, screened, near, depth, matrices, 1 / 3)

    def _sum_determinant(
        self, system: System, screened: ScreenedOscillators, near: Neighbourhood, wanted: Wanted
    ) -> Total:
        settings = self._settings
        if self._ruled_sum is None:
            grid = settings.grid_along(system.partition.pbc)
            self._ruled_sum = RuledSum(
                settings.temperature, grid, settings.accuracy, self._workers, inside_bodies=True
            )
        coupled = self._coupling(system, screened, near, self._grid(system))
        determinant = DampedDeterminant(coupled, rescaled=settings.rescale_eigenvalues)
        total = self._ruled_sum([(1.0, DispersionIntegrand(system, determinant))], wanted)
        if settings.rescale_eigenvalues and not self._warned_of_rescaling:
            largest = max(self._workers.gather(max(determinant.largest_eigenvalues, default=0.0)))
            if largest > LARGEST_TRUSTED:
                self._warned_of_rescaling = True
                warn_of_strong_rescaling(largest)
        return total

    def _sum_modes(
        self, system: System, screened: ScreenedOscillators, near: Neighbourhood, wanted: Wanted
    ) -> Total:
        zone = self._grid(system)
        assert zone is not None
        coupled = self._coupling(system, screened, near, zone)
        tasks = mode_tasks(system, coupled, zone, self._settings.temperature, wanted.gradient)
        total = run_tasks(tasks, system, self._workers)
        if wanted.energies:
            total.energies = self._shares(system, coupled, zone, total.energy)
        return total

    def _sum_crystal(
        self, system: System, screened: ScreenedOscillators, near: Neighbourhood, wanted: Wanted
    ) -> Total:
        accuracy, temperature = self._settings.accuracy, self._settings.temperature
        crystal = Crystal(system, screened, near, accuracy, temperature, self._workers)
        if self._crystal_rules is None or not self._crystal_rules.serve(crystal, _RULE_DRIFT):
            self._crystal_rules = choose_rules(crystal, accuracy)
        rules = self._crystal_rules
        total = crystal(rules.parts, wanted.gradient)
        if wanted.energies:
            coupled = self._coupling(system, screened, near, rules.zone)
            total.energies = self._shares(system, coupled, rules.zone, total.energy)
        return total

    def _shares(
        self, system: System, coupled: CoupledOscillators, zone: Zone, energy: float
    ) -> Floats:
        """Each site's share without retardation, all scaled alike so that they sum to `energy`."""
        settings, omega = self._settings, coupled.oscillators.omega
        error = max(settings.accuracy, _SHARES_ERROR)
        if self._is_cold(omega):
            low, high = 0.6 * omega.min(), 1.4 * omega.max()
            xi, weights = elliptic_rule(low, high, elliptic_count(low, high, error / 10), False)
        else:
            xi, weights = self.frequency_rule(system)
        integrand = DispersionIntegrand(replace(system, retarded=False), DampedDeterminant(coupled))
        shares = sum_nodes(integrand, self._workers, xi, zone, None, weights).energies
        assert shares is not None
        return shares * (energy / shares.sum())
