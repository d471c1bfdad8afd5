"""The free energy of one set of keywords along a trajectory, with its forces and virial."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InstabilityError
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.electrons.damping import warn_if_served_badly
from ase_rmb.solve.energy import cautions
from ase_rmb.solve.energy.differences import gradient_by_differences
from ase_rmb.solve.energy.evaluation import evaluate, integrands
from ase_rmb.solve.energy.net_forces import balance_with_environment, warn_if_pull_is_lost
from ase_rmb.solve.interface import RigidBodies, Total, Wanted
from ase_rmb.solve.model import Model
from ase_rmb.solve.planning.planner import Planner
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.settings import EnergySettings
from ase_rmb.solve.system import System
from ase_rmb.solve.terms import MODES, Term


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
    """Keeps one planner, and so its plan, for as long as each structure continues the last."""

    def __init__(self, settings: EnergySettings, model: Model | None = None) -> None:
        self.settings, self._mode = settings, MODES[settings.mode]
        self.model = model or Model(settings, self._mode.between_bodies)
        self.planner = Planner(settings, self.model.workers)
        self._advises = self._mode.is_damped and settings.beta is None
        self._run: object = None
        self._cautioned: object = None
        self._warned_of_correction = self._warned_of_pull = False

    def settings_for(self, atoms: Atoms) -> EnergySettings:
        """The settings with the β that suits these atoms' oscillators."""
        return self.settings.with_beta(self.model.source.from_geometry(atoms))

    def terms(self, atoms: Atoms, system: System) -> list[Term]:
        """Of the model's last structure. One that starts a new run gets a new planner."""
        if self._run is not self.model.run:
            self._run, self.planner = (
                self.model.run,
                Planner(self.settings_for(atoms), self.model.workers),
            )
        if self._advises:
            self._advises = False
            warn_if_served_badly(str(self.settings.xc))
        return self._mode.terms(system, self.planner.settings)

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
        sites, plan = system.without_carriers().partition.sites, self.planner.plan
        energies = None if total.energies is None else sites.summed_by_atom(total.energies)
        outcome = Outcome(
            system,
            total.energy,
            energies=energies,
            solver=plan.solver if plan else "dense",
            error=total.error,
        )
        if not derivatives:
            return outcome
        if total.gradient is None:
            by_position, virial = gradient_by_differences(self._energy_nearby, atoms)
            gradient = Gradient(sites.on_first_sites(by_position), virial, np.zeros((0, 3)))
        else:
            gradient = total.gradient
            self.model.add_oscillator_terms(atoms, system, gradient)
            if system.environment is not None:
                balance_with_environment(gradient)
            outcome = replace(outcome, macroscopic_forces=-gradient.macroscopic)
        forces = sites.summed_by_atom(-gradient.positions)
        if not (finite := np.isfinite(forces).all(axis=1)).all():
            raise InstabilityError(f"the force on atom {finite.argmin()} is not finite")
        if not self._warned_of_pull:
            self._warned_of_pull = warn_if_pull_is_lost(system, forces, self.settings.accuracy)
        if not len(system.lattice):
            return replace(outcome, forces=forces)
        # Turning everything changes nothing.
        virial = gradient.whole_virial(
            system.without_carriers().placement.positions, system.lattice, np.zeros(3)
        )
        return replace(outcome, forces=forces, virial=(virial + virial.T) / 2)

    def integrand(self, atoms: Atoms, xi: Floats, kpt: Floats) -> Floats:
        """The sum of the terms' ln det at each ħξ in eV, and one reduced Bloch vector."""
        if not (terms := self.terms(atoms, self.model.agreed_system(atoms))):
            return 0.0 * xi
        factors = [term.sign * self._thermal_share(term) for term in terms]
        return factors @ integrands(self.dense_planner(), terms, xi, kpt[None])

    def frequency_rule(self, atoms: Atoms) -> tuple[Floats, Floats]:
        """The ħξ and weights in eV on which the integrand sums to the energy."""
        if not (terms := self.terms(atoms, self.model.agreed_system(atoms))):
            return np.zeros(0), np.zeros(0)
        planner = self.dense_planner()
        stages = planner.plan_for(terms).stages
        if any(stage.rules is None for stage in stages):
            evaluate(planner, terms, Wanted())
        stage = next((s for s in stages if terms[s.members[0]].system.dense_bodies), stages[0])
        rule = planner.dense.frequencies(stage, terms[stage.members[0]])
        return rule.nodes.copy(), rule.weights.copy()

    def dense_planner(self) -> Planner:
        """Only the dense solver has integrands. This is the planner in use, or else a new one."""
        if self.planner.plan is not None and self.planner.plan.solver == "dense":
            return self.planner
        return Planner(replace(self.planner.settings, solver="dense"), self.model.workers)

    def _thermal_share(self, term: Term) -> float:
        """The factor that makes the Matsubara sum of a term at 0 K equal to its integral."""
        if self.planner.counts_as_warm(term):
            return 1.0
        settings = replace(self.planner.settings, solver="dense")
        cold, warm = (
            evaluate(
                Planner(replace(settings, temperature=temperature), self.model.workers),
                [replace(term, temperature=temperature)],
                Wanted(),
            ).energy
            for temperature in (0.0, settings.temperature)
        )
        return cold / warm

    def _total(self, atoms: Atoms, system: System, wanted: Wanted) -> Total:
        terms = self.terms(atoms, system)
        if not terms:
            return Total.zeros(system.without_carriers(), wanted)
        return evaluate(self.planner, terms, wanted)

    def _energy_nearby(self, atoms: Atoms) -> float:
        return self._total(atoms, self.model.system(atoms, same_bodies=True), Wanted()).energy

    def _caution(self, system: System, total: Total) -> None:
        is_new, self._cautioned = self._cautioned is not self.model.run, self.model.run
        self.model.carriers.warn_if_missed(system)
        if is_new and self._mode.between_bodies:
            cautions.caution_about_bodies(system.without_carriers(), self.settings.bodies is None)
        if self._mode.is_correction and total.by_term and not self._warned_of_correction:
            separations = Separations.of(system, False) if is_new else Separations(0.0, 0.0)
            if cautions.is_large_correction(system, total, separations):
                self._warned_of_correction = True
                cautions.warn_of_large_correction()
