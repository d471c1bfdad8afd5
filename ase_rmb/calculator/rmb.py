"""The ASE calculator."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import (
    Calculator,
    PropertyNotImplementedError,
    all_changes,
    external_calculators,
    register_calculator_class,
)
from ase.stress import full_3x3_to_voigt_6_stress
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Complexes, Floats, Matrices, finite_array, finite_number
from ase_rmb.base.results import EnergyResult
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.describe import brief_keywords
from ase_rmb.matter.bodies.body import Body
from ase_rmb.solve.dense.tensors import body_polarizabilities, permittivity, real_polarizabilities
from ase_rmb.solve.energy.free_energy import FreeEnergy, Outcome
from ase_rmb.solve.energy.net_forces import net_forces, net_torques
from ase_rmb.solve.settings import (
    Bodies,
    Carriers,
    Communicator,
    EnergySettings,
    ForceMethod,
    ModeName,
    OscillatorModel,
    PhononLibrary,
    SolverName,
    Surroundings,
    VolumeRatios,
    WidthRule,
    refuse_unknown,
)

_DERIVATIVES = ("forces", "stress")
_BASE_KEYWORDS = ("label", "directory", "restart", "ignore_bad_restart_file")


class RMB(Calculator):
    """Van der Waals free energies, forces and stress by the retarded many-body method.

    RMB only attracts, so it is added to another method with `SumCalculator`. The mode says what
    it counts, and so what it may be added to:

    - "interaction" is the free energy of the bodies together, less that of each alone in vacuum.
      Add it to a model of each body that has no dispersion between bodies.
    - "dispersion" is the whole many-body dispersion energy, MBD@rsSCS, with retardation,
      temperature, phonons and the environment. Add it to plain DFT, or to a potential fitted to it.
      `Dispersion` does the same with smaller errors, for far more functionals.
    - "correction" is only what those four effects add to the interaction. Add it to a method that
      already has dispersion, at distances where it is a small share.
    - "total" holds the undamped coupling inside bodies too. It is for comparisons.

    Args:
        bodies: `Body` objects or lists of indices that hold every atom once, or "tags". By default
            each bonded piece is a body.
        oscillators: `Oscillators` for all atoms, or a function from the atoms to them. By default
            they follow from the volume ratios if there are any, and else from the geometry.
        volume_ratios: Hirshfeld volume ratios, as numbers, a function of the atoms, or the name of
            an array of the atoms. By default the array "hirshfeld_ratios" is used if it is there.
        temperature: In K.
        environment: A `PerfectMirror`, a `Substrate`, a `Mesh` or a list of meshes, or vacuum.
        retarded: False makes the speed of light infinite.
        mode: "interaction", "dispersion", "correction" or "total", as explained above.
        widths: The rule for the atoms' Gaussian widths: "stable", or "paper" for the publication's.
        kpts: A Monkhorst-Pack grid (n1, n2, n3). By default the k-points are chosen for `accuracy`.
        accuracy: The relative error allowed in the energy and in each body's net force.
        forces: "analytic" or "finite-difference".
        xc: The functional that "dispersion" is added to, which fixes the range separation β.
        beta: β itself, in place of the functional's.
        phonons: A `Phonons`, or a list of them, for every body of that formula that has none.
        carriers: The free carriers of each conducting element, such as `{"C": Graphene(0.3)}` or
            `{"Au": material("gold")}`. By default all atoms are insulators.
        solver: "dense", "linear", or "auto" for the faster one that meets `accuracy`.
        rescale_eigenvalues: True damps a polarization catastrophe in "dispersion".
        comm: The MPI communicator whose ranks share the work; by default all ranks.
        atoms: Atoms to attach the calculator to.
        **base: ASE's own keywords, such as `label` and `directory`. No files are written.

    Energies are in eV, forces in eV/Å and stress in eV/Å³. Periodic results are for one cell.

    Example:
        >>> from ase.data.s22 import create_s22_system
        >>> atoms = create_s22_system("Methane_dimer")
        >>> atoms.calc = RMB(temperature=300)
        >>> print(f"{atoms.get_potential_energy():.2f} eV")
        -0.03 eV
    """

    implemented_properties: ClassVar[list[str]] = [  # type: ignore[misc]
        "energy",
        "free_energy",
        "energies",
        *_DERIVATIVES,
    ]
    default_parameters = EnergySettings.defaults()

    def __init__(
        self,
        bodies: Bodies = None,
        oscillators: OscillatorModel = None,
        volume_ratios: VolumeRatios = None,
        temperature: float = 0.0,
        environment: Surroundings = None,
        retarded: bool = True,
        mode: ModeName = "interaction",
        widths: WidthRule = "stable",
        kpts: Sequence[int] | None = None,
        accuracy: float = 1e-5,
        forces: ForceMethod = "analytic",
        xc: str | None = None,
        beta: float | None = None,
        *,
        phonons: PhononLibrary = None,
        carriers: Carriers = None,
        solver: SolverName = "auto",
        rescale_eigenvalues: bool = False,
        comm: Communicator | None = None,
        atoms: Atoms | None = None,
        **base: Any,
    ) -> None:
        keywords = {
            name: value for name, value in locals().items() if name in self.default_parameters
        }
        self._derivatives_wanted = False
        refuse_unknown(base, [*self.default_parameters, *_BASE_KEYWORDS])
        if base.get("restart") is not None:
            raise InputError("RMB has no restart files; in Python, use ase_rmb.save and load")
        super().__init__(atoms=atoms, **base, **keywords)

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Change keywords and reset. A keyword that is refused changes nothing."""
        places = {name: keywords.pop(name) for name in ("directory", "label") if name in keywords}
        refuse_unknown(keywords, self.default_parameters)
        self._settings = EnergySettings.from_keywords({**self.parameters, **keywords})
        if "bodies" in keywords and isinstance(self._settings.bodies, tuple):
            keywords["bodies"] = list(self._settings.bodies)
        self.parameters.update(keywords)
        for name, value in places.items():
            setattr(self, name, value)
        self.reset()
        return keywords

    def reset(self) -> None:
        """Forget the results, the bodies that bonding gave, and the rules of the sums."""
        super().reset()
        self._engine = FreeEnergy(self._settings)
        self._outcome: Outcome | None = None
        self._outside_inputs: list[bytes] = []

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The keywords in brief, for trajectories and databases. `save` keeps them whole."""
        return brief_keywords(self._settings, skip_default)

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """ASE's changes, and any in the arrays or the info that the oscillators may depend on."""
        if self.atoms is None:
            return list(all_changes)
        now, before = _state(atoms), _state(self.atoms)
        changes = [
            name
            for name in now.keys() | before.keys()
            if name != "momenta"
            and not (name in now and name in before and _same(now[name], before[name]))
        ]
        if self._outside_inputs != self._inputs_outside_arrays(atoms):
            changes.append("volume_ratios")
        return changes

    def _inputs_outside_arrays(self, atoms: Atoms) -> list[bytes]:
        """What the user can change in place: given ratios, and info that a callable may read."""
        ratios = self._settings.volume_ratios
        if hasattr(ratios, "get_effective_volume_ratios"):
            ratios = ratios.get_effective_volume_ratios()
        if callable(ratios) or callable(self._settings.oscillators):
            return [repr(key).encode() + _as_bytes(value) for key, value in atoms.info.items()]
        return [_as_bytes(ratios)]

    def get_property(
        self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True
    ) -> Any:
        if name == "stress" and not _has_stress(self._atoms(atoms)):
            raise PropertyNotImplementedError("stress needs pbc and a cell with a volume")
        value = super().get_property(name, atoms, allow_calculation)
        self._derivatives_wanted |= allow_calculation and name in _DERIVATIVES
        return value

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        atoms, properties = self._atoms(atoms), properties or ()
        kept = self._outcome if not self.check_state(atoms) else None
        asked = any(name in _DERIVATIVES for name in properties)
        # Who wanted forces at the last geometry will want them here, even if energy is asked first.
        expected = kept is None and self._derivatives_wanted and self._settings.forces == "analytic"
        self.results, self._outcome = {}, None
        self._derivatives_wanted = asked or (kept is not None and self._derivatives_wanted)
        self.atoms, self._outside_inputs = atoms.copy(), self._inputs_outside_arrays(atoms)
        outcome = self._engine(atoms, asked or expected, per_atom="energies" in properties)
        outcome = self._outcome = outcome if kept is None else outcome.completed_by(kept)
        self.results = {"energy": outcome.energy, "free_energy": outcome.energy}
        if outcome.energies is not None:
            self.results["energies"] = outcome.energies
        if outcome.forces is not None:
            self.results["forces"] = outcome.forces
        if outcome.virial is not None and _has_stress(atoms):
            self.results["stress"] = full_3x3_to_voigt_6_stress(outcome.virial / atoms.get_volume())

    def get_bodies(self, atoms: Atoms | None = None) -> list[Body]:
        """The `Body` objects, in the order of every result for bodies.

        Args:
            atoms: The structure; by default the last one. The methods below take it likewise.
        """
        return list(self._engine.model.system(self._atoms(atoms)).partition.bodies)

    def get_body_forces(self, atoms: Atoms | None = None) -> Floats:
        """Each body's net force in eV/Å, (bodies, 3). Constraints are not applied."""
        forces, outcome = self._with_forces(atoms)
        return net_forces(outcome.system, forces, self._settings.accuracy)

    def get_body_torques(self, atoms: Atoms | None = None) -> Floats:
        """Each body's torque about its centre of mass in eV, (bodies, 3); zero if extended."""
        forces, outcome = self._with_forces(atoms)
        return net_torques(outcome.system, forces, self._atoms(atoms).get_masses())

    def get_environment_forces(self, atoms: Atoms | None = None) -> Floats:
        """The force in eV/Å on each mesh, or on the substrate, (len(environment.names), 3)."""
        forces = self._with_forces(atoms)[1].macroscopic_forces
        if forces is None:
            raise InputError("forces on the environment need ", Keyword("forces", "analytic"))
        return forces.copy()

    def get_body_polarizabilities(
        self,
        atoms: Atoms | None = None,
        xi: float = 0.0,
        screened: bool = True,
        *,
        omega: ArrayLike | None = None,
    ) -> Matrices:
        """Each body's dipole polarizability tensor in Å³, alone in vacuum, (bodies, 3, 3).

        Args:
            atoms: The structure. An extended body's polarizability is that of one cell.
            xi: The imaginary frequency ħξ in eV; by default the response is static.
            screened: False leaves out the coupling between the dipoles of the body's atoms.
            omega: A real frequency ħω in eV, in place of `xi`; the result is then complex. A list
                of frequencies adds a first axis.
        """
        if finite_number(xi, "xi") < 0:
            raise InputError(f"xi is {xi:g} eV; it must not be negative")
        system = self._engine.model.system(self._atoms(atoms))
        if omega is None:
            return body_polarizabilities(system, xi, screened)
        if xi:
            raise InputError("a polarizability is at either an imaginary xi or a real omega")
        tensors = real_polarizabilities(system, _frequencies(omega), screened)
        return tensors if np.ndim(omega) else tensors[0]

    def get_permittivity(self, atoms: Atoms, omega: ArrayLike) -> Complexes:
        """A crystal's relative permittivity ε(ω) at long wavelengths, (len(omega), 3, 3).

        Args:
            atoms: A structure that is periodic in three dimensions.
            omega: Real frequencies ħω in eV.
        """
        return permittivity(self._engine.model.system(self._atoms(atoms)), _frequencies(omega))

    def get_result(self, atoms: Atoms | None = None) -> EnergyResult:
        """The free energy and all its derivatives, with the bodies' names and the units."""
        forces, outcome = self._with_forces(atoms)
        system, count = outcome.system, len(outcome.system.parts)
        return EnergyResult(
            system.names[:count],
            self._settings.mode,
            self._settings.temperature,
            outcome.energy,
            forces,
            self.get_body_forces(atoms),
            self.get_body_torques(atoms),
            copy.copy(self.results.get("stress")),
            copy.copy(outcome.energies),
            outcome.solver,
            outcome.error,
            formulas=system.formulas[:count],
            models=system.models[:count],
        )

    def get_integrand(self, atoms: Atoms, xi: ArrayLike, kpt: ArrayLike | None = None) -> Floats:
        """The mode's ln det at each frequency: the free energy is k_BT Σ′ of its zone mean.

        Args:
            atoms: The structure.
            xi: Imaginary frequencies ħξ in eV, in any shape, which the result takes too.
            kpt: A Bloch vector in reduced coordinates; by default Γ.

        In "correction", the static term belongs to 0 K. It is scaled by the ratio of its integral
        to its Matsubara sum, which differs from 1 only if k_BT nears an electronic resonance.
        """
        xi = finite_array(xi, "xi")
        if (xi < 0).any():
            raise InputError(f"xi holds {xi.min():g} eV; it must not be negative")
        atoms = self._atoms(atoms)
        point = np.zeros(3) if kpt is None else finite_array(kpt, "kpt")
        if point.shape != (3,) or point[~atoms.pbc].any():
            raise InputError(f"kpt must be three numbers, zero along axes without pbc, not {point}")
        if not xi.size:
            return xi
        return self._engine.integrand(atoms, xi.ravel(), point[atoms.pbc]).reshape(xi.shape)

    def get_frequency_rule(self, atoms: Atoms | None = None) -> tuple[Floats, Floats]:
        """The ħξ and weights in use, both in eV: F = Σ weights·integrand(ξ), within `accuracy`."""
        self.get_property("energy", self._atoms(atoms))
        return self._engine.frequency_rule(self._atoms(atoms))

    def _atoms(self, atoms: Atoms | None) -> Atoms:
        if atoms is None and self.atoms is None:
            raise InputError("the calculator has seen no atoms yet; pass them")
        return self.atoms if atoms is None else atoms

    def _with_forces(self, atoms: Atoms | None) -> tuple[Floats, Outcome]:
        forces = self.get_property("forces", self._atoms(atoms))
        assert self._outcome is not None
        return forces, self._outcome


def _frequencies(omega: ArrayLike) -> Floats:
    energies = np.atleast_1d(finite_array(omega, "omega"))
    if energies.ndim != 1 or not len(energies) or (energies < 0).any():
        raise InputError("omega must be a list of energies ħω in eV, none of them negative")
    return energies


def _has_stress(atoms: Atoms) -> bool:
    return bool(atoms.pbc.any()) and atoms.cell.rank == 3


def _state(atoms: Atoms) -> dict[str, np.ndarray]:
    return {**atoms.arrays, "cell": atoms.cell.array, "pbc": atoms.pbc}


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and first.tobytes() == second.tobytes()


def _as_bytes(value: Any) -> bytes:
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


if "rmb" not in external_calculators:
    register_calculator_class("rmb", RMB)
