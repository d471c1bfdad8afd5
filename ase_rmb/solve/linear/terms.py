"""The dispersion and the interaction, each from units that are coupled."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ase_rmb.base.arrays import Floats
from ase_rmb.base.neighbours import images_near_cell
from ase_rmb.errors import InstabilityError
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.electrons.damping import radius_factors
from ase_rmb.solve.interface import Total, Wanted
from ase_rmb.solve.linear.coupled import CoupledEnergy, CoupledUnits
from ase_rmb.solve.linear.dipoles import Dipoles
from ase_rmb.solve.linear.molecules import UnitsAlone
from ase_rmb.solve.linear.plan import Plan
from ase_rmb.solve.linear.screening import SparseScreening
from ase_rmb.solve.linear.units import Units
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System
from ase_rmb.units import HBAR_C


def damping_radii(system: System, beta: float) -> Floats:
    """βR in Å for the unscreened oscillators."""
    order = system.partition.order
    factors = radius_factors(system.numbers[order.argsort()])[order]
    return beta * factors * np.cbrt(system.oscillators.alpha0)


@dataclass(frozen=True)
class TermSum:
    """One term at one geometry. Each method returns it, and the parts that bound its error."""

    system: System
    plan: Plan
    wanted: Wanted
    workers: Workers

    def _unstable(self, site: int, xi: float) -> InstabilityError:
        return InstabilityError(
            f"polarization catastrophe near atom {self.system.partition.order[site]} at ħξ = "
            f"{xi:.4g} eV: the coupled oscillators have no stable ground state. Look for atoms "
            "that are too close to each other or to a surface, and for too large polarizabilities"
        )

    def _dipoles(self, squared_widths: Floats, radii: Floats) -> Dipoles:
        system = self.system
        height = None if system.environment is None else system.environment.surface_height
        return Dipoles(
            system.placement.positions,
            system.lattice,
            self.plan.units.of_sites,
            squared_widths,
            radii,
            self.plan.frequencies.xi * (system.retarded / HBAR_C),
            math.nan if height is None else height,
        )

    def _total(self, energy: CoupledEnergy, gradient: Gradient | None) -> Total:
        return Total(math.fsum(energy.energies), gradient, energy.energies)

    def dispersion(self, beta: float) -> tuple[Total, CoupledEnergy]:
        system, plan, xi = self.system, self.plan, self.plan.frequencies.xi
        screening = SparseScreening(
            system,
            damping_radii(system, beta),
            plan.screening_rule,
            plan.screening_window,
            self.workers,
        )
        alpha = screening.polarizabilities(xi)
        dipoles = self._dipoles(np.zeros_like(alpha), screening.radii)
        energy = CoupledUnits(
            plan, dipoles, [alpha], self.wanted.gradient, self.workers, self._unstable
        ).energy()
        if not self.wanted.gradient:
            return self._total(energy, None), energy
        gradient = Gradient.zeros(len(alpha), len(system.macroscopic_names))
        through, gradient.oscillators = screening.pull_back(
            xi, energy.by_responses[0], energy.gradient.radii
        )
        gradient.positions += energy.gradient.positions + through.positions
        gradient.virial += energy.gradient.virial + through.virial
        return self._total(energy, gradient), energy

    def interaction(self) -> tuple[Total, CoupledEnergy]:
        """A large body's atoms are units, so its energy alone is taken off.

        Windows and shells that hold one body only are the same in both, and are left out of both.
        """
        system, plan = self.system, self.plan
        alone = UnitsAlone(system, plan.units, plan.frequencies.xi)
        dipoles = self._dipoles(alone.squared_widths, np.zeros(system.size // 3))
        together = CoupledUnits(
            plan, dipoles, alone.responses, self.wanted.gradient, self.workers, self._unstable
        )
        if system.environment is None:
            first_level = plan.levels.first_across(system.gap)
            together = replace(together, active=self._near_other_bodies(), first_level=first_level)
        energy = together.energy()
        for group, number in enumerate(plan.large_bodies, start=1):
            positions = system.placement.positions[system.parts[number].sites]
            if plan.levels.has_pairs_from(together.first_level, group, positions):
                self._take_off_body(together, group, number, energy)
        gradient = (
            alone.pull_back(energy.by_responses, energy.gradient) if self.wanted.gradient else None
        )
        return self._total(energy, gradient), energy

    def _near_other_bodies(self) -> np.ndarray:
        """Masks the units that may have another body, or an image of their own, in their window."""
        system, units = self.system, self.plan.units
        active = np.ones(len(units.radii), dtype=bool)
        if not self.plan.large_bodies:
            return active
        reach = self.plan.window.end + units.radii.max()
        owners = system.partition.owners[np.concatenate([f[:, 0] for f in units.families])]
        points, origins, shifts = images_near_cell(
            units.centres(system.placement.positions), system.lattice, 2 * reach
        )
        tree = cKDTree(points)
        for number in self.plan.large_bodies:
            own, periodic = np.flatnonzero(owners == number), len(system.parts[number].periods)
            if 0 < periodic < len(system.lattice):
                continue
            low, high = points[own].min(axis=0), points[own].max(axis=0)
            near = np.array(
                tree.query_ball_point((low + high) / 2, reach + np.linalg.norm(high - low) / 2)
            )
            _, cells = np.unique(shifts[own].round(6), axis=0, return_inverse=True)
            for cell in range(cells.max() + 1):
                piece = own[cells == cell]
                moved = abs(shifts[near] - shifts[piece[0]]).max(axis=1) > 1e-3
                foreign = near[(owners[origins[near]] != number) | (moved & (not periodic))]
                distances = cKDTree(points[foreign]).query(
                    points[piece], distance_upper_bound=reach
                )[0]
                active[piece] = np.isfinite(distances)
        return active

    def _take_off_body(
        self, together: CoupledUnits, group: int, number: int, total: CoupledEnergy
    ) -> None:
        part, plan = self.system.parts[number], self.plan
        first = int(np.searchsorted(plan.units.families[0][:, 0], part.sites.start))
        rows, whole = slice(first, first + part.size), together.dipoles
        dipoles = Dipoles(
            whole.positions[part.sites],
            part.periods @ whole.lattice,
            np.arange(part.size),
            whole.squared_widths[part.sites],
            whole.radii[part.sites],
            whole.wavenumbers,
        )
        own = replace(
            together,
            plan=replace(plan, units=Units.atoms(part.size), levels=plan.levels.alone(group)),
            dipoles=dipoles,
            responses=[together.responses[0][rows]],
            unstable=lambda site, xi: self._unstable(part.sites.start + site, xi),
            active=None if together.active is None else together.active[rows],
        ).energy()
        total.energies[part.sites] -= own.energies
        total.gradient.add(own.gradient, -1.0, part.sites)
        total.by_responses[0][rows] -= own.by_responses[0]
        total.shell_energies -= own.shell_energies
        total.gauss_error -= own.gauss_error
