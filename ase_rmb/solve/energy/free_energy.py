"""The free energy of one set of keywords along a trajectory, with its forces and virial."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InstabilityError
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.dense.solver import DenseSolver
from ase_rmb.solve.energy import cautions
from ase_rmb.solve.energy.differences import gradient_by_differences
from ase_rmb.solve.energy.net_forces import balance_with_environment, warn_if_pull_is_lost
from ase_rmb.solve.energy.solver_choice import checked_solver
from ase_rmb.solve.energy.terms import MODES, Term
from ase_rmb.solve.interface import RigidBodies, Solver, Total, Wanted
from ase_rmb.solve.model import Model
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.settings import EnergySettings
from ase_rmb.solve.system import System


@dataclass(frozen=True)
class Outcome:
    """Per cell, in eV and Å, with atoms in the user's order."""

    system: System
    energy: float
    forces: Floats | None = None
    virial: Floats | None = None
    """∂F/∂ε, symmetric; None without a lattice."""
    macroscopic_forces: Floats | None = None
    energies: Floats | None = None
    solver: str | None = None
    error: float | None = None
    """Of the energy, where the solver estimates it."""

    def completed_by(self, earlier: "Outcome") -> "Outcome":
        """With what only an earlier outcome of the same structure has."""
        return replace(earlier, **{k: v for k, v in vars(self).items() if v is not None})


class FreeEnergy:
    """Keeps one solver, and so its rules, for as long as each structure continues the last."""

    def __init__(self, settings: EnergySettings, model: Model | None = None) -> None:
        self.settings, self._mode = settings, MODES[settings.mode]
        self.model = model or Model(settings, self._mode.between_bodies)
        self._solver: Solver | None = None
        self._solver_name = "dense"
        self._run: object = None
        self._cautioned: object = None
        self._warned_of_correction = self._warned_of_pull = False

    def settings_for(self, atoms: Atoms) -> EnergySettings:
        """The settings with the β that suits these atoms' oscillators."""
        return self.settings.with_beta(self.model.source.from_geometry(atoms))

    def terms(self, system: System) -> list[Term]:
        return self._mode.terms(system, self.settings.temperature)

    def __call__(
        self,
        atoms: Atoms,
        derivatives: bool,
        rigid: RigidBodies | None = None,
        per_atom: bool = False,
    ) -> Outcome:
        """With `rigid`, the bodies stay those of the model's last structure."""
        analytic = derivatives and self.settings.forces == "analytic"
        system = self.model.agreed_system(atoms, rigid is not None, f"{derivatives} {per_atom}")
        total = self._total(atoms, system, Wanted(analytic, per_atom, rigid))
        self._caution(system, total)
        in_user_order = system.partition.order.argsort()
        energies = None if total.energies is None else total.energies[in_user_order]
        outcome = Outcome(
            system, total.energy, energies=energies, solver=self._solver_name, error=total.error
        )
        if not derivatives:
            return outcome
        if total.gradient is None:
            by_position, virial = gradient_by_differences(self._energy_nearby, atoms)
            gradient = Gradient(by_position[system.partition.order], virial, np.zeros((0, 3)))
        else:
            gradient = total.gradient
            self.model.add_oscillator_terms(atoms, system, gradient)
            if system.environment is not None:
                balance_with_environment(gradient)
            outcome = replace(outcome, macroscopic_forces=-gradient.macroscopic)
        forces = -gradient.positions[in_user_order]
        if not (finite := np.isfinite(forces).all(axis=1)).all():
            raise InstabilityError(f"the force on atom {finite.argmin()} is not finite")
        if not self._warned_of_pull:
            self._warned_of_pull = warn_if_pull_is_lost(system, forces, self.settings.accuracy)
        if not len(system.lattice):
            return replace(outcome, forces=forces)
        # Turning everything changes nothing.
        virial = gradient.whole_virial(system.placement.positions, system.lattice, np.zeros(3))
        return replace(outcome, forces=forces, virial=(virial + virial.T) / 2)

    def integrand(self, atoms: Atoms, xi: Floats, kpt: Floats) -> Floats:
        """The sum of the terms' ln det at each ħξ in eV, and one reduced Bloch vector."""
        terms = self.terms(self.model.agreed_system(atoms))
        return self._dense_solver(atoms).integrand(terms, xi, kpt) if terms else 0.0 * xi

    def frequency_rule(self, atoms: Atoms) -> tuple[Floats, Floats]:
        """The ħξ and weights in eV on which the integrand sums to the energy."""
        if not (terms := self.terms(self.model.agreed_system(atoms))):
            return np.zeros(0), np.zeros(0)
        nodes, weights = self._dense_solver(atoms).frequency_rule(terms)
        return nodes.copy(), weights.copy()

    def _dense_solver(self, atoms: Atoms) -> DenseSolver:
        """The solver in use if that is the dense one, which alone has integrands; or a new one."""
        if isinstance(self._solver, DenseSolver) and self._run is self.model.run:
            return self._solver
        return DenseSolver(self.settings_for(atoms), self.model.workers)

    def _total(self, atoms: Atoms, system: System, wanted: Wanted) -> Total:
        if not (terms := self.terms(system)):
            count = system.size // 3
            zeros = Gradient.zeros(count, len(system.macroscopic_names))
            return Total(0.0, zeros if wanted.gradient else None, np.zeros(count))
        if self._solver is None or self._run is not self.model.run:
            settings, workers = self.settings_for(atoms), self.model.workers
            self._solver_name, self._solver = checked_solver(settings, workers, terms)
            self._run = self.model.run
        return self._solver(terms, wanted)

    def _energy_nearby(self, atoms: Atoms) -> float:
        return self._total(atoms, self.model.system(atoms, same_bodies=True), Wanted()).energy

    def _caution(self, system: System, total: Total) -> None:
        is_new, self._cautioned = self._cautioned is not self.model.run, self.model.run
        if is_new and self._mode.between_bodies:
            cautions.caution_about_bodies(system, self.settings.bodies is None)
        if self._mode.is_correction and total.by_term and not self._warned_of_correction:
            separations = Separations.of(system, False) if is_new else Separations(0.0, 0.0)
            if cautions.is_large_correction(system, total, separations):
                self._warned_of_correction = True
                cautions.warn_of_large_correction()
