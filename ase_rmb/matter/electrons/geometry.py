"""The model that gives each atom an oscillator from its neighbours."""

import copy
from typing import Literal, get_args

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError
from ase_rmb.matter.electrons.evaluation import Evaluation, require_atoms
from ase_rmb.matter.electrons.oscillators import (
    ELECTRONIC_DAMPING,
    Oscillators,
    OscillatorsFromGeometry,
)

ModelName = Literal["smooth", "d4"]


class GeometryOscillators:
    """The model that gives each atom an oscillator from its neighbours; `RMB` uses it by default.

    It covers H to Lr. Among non-metals, α₀ and C₆ are those of the D4 model without its charges.
    Bonds to metals and metalloids follow a smooth model that is fitted to crystals. An atom whose
    `initial_charges` entry marks it as a common closed-shell ion starts from that ion's values.

    damping: ħγ of the oscillators in eV; by default γ = 1e11 s⁻¹.
    model: "d4" takes D4's values for metals and metalloids too, as release 0.2 did.

    >>> from ase.build import molecule
    >>> GeometryOscillators()(molecule("H2O")).alpha0.round(2)  # in Å³
    array([0.6 , 0.41, 0.41])
    """

    def __init__(
        self, damping: ArrayLike = ELECTRONIC_DAMPING, model: ModelName = "smooth"
    ) -> None:
        if not isinstance(model, str) or model not in get_args(ModelName):
            raise InputError(f'the oscillator model must be "smooth" or "d4", not {model!r:.60}')
        self._damping, self._model = finite_array(damping, "damping"), model
        self._last: tuple[tuple[bytes, ...], Evaluation, Oscillators] | None = None
        self._warned_about: tuple[bytes, ...] | None = None

    @property
    def model(self) -> ModelName:
        """The name of the model."""
        return self._model

    def __call__(self, atoms: Atoms) -> Oscillators:
        """The oscillators of `atoms`, in their order."""
        return self._evaluate(atoms)[1]

    def undamped(self, atoms: Atoms) -> Oscillators:
        """The oscillators of any other atoms, to which this model's damping need not apply."""
        other = copy.copy(self)
        other._damping, other._last = np.zeros(()), None
        return other(atoms)

    def gradient(self, atoms: Atoms, by_alpha0: Floats, by_omega: Floats) -> tuple[Floats, Floats]:
        """Chain ∂F/∂α₀ (eV/Å³) and ∂F/∂(ħω) of each atom to ∂F/∂r (eV/Å) and ∂F/∂strain (eV)."""
        evaluation, oscillators = self._evaluate(atoms)
        bonds, (alpha0_slopes, omega_slopes) = evaluation.bonds, evaluation.slopes.T
        return bonds.gradient(
            (by_alpha0 * oscillators.alpha0)[bonds.centres] * alpha0_slopes
            + (by_omega * oscillators.omega)[bonds.centres] * omega_slopes
        )

    def _evaluate(self, atoms: Atoms) -> tuple[Evaluation, Oscillators]:
        require_atoms(atoms)
        species = atoms.numbers.tobytes(), atoms.get_initial_charges().tobytes()
        key = *species, atoms.positions.tobytes(), atoms.cell.array.tobytes(), atoms.pbc.tobytes()
        last = self._last
        if last is None or last[0] != key:
            if last is not None and len(last[2]) == len(atoms):
                damping = last[2].damping
            else:
                damping = per_atom(self._damping, "damping", len(atoms), allow_zero=True)
            evaluation = Evaluation(atoms, d4_only=self._model == "d4")
            if self._warned_about != species and evaluation.warn_of_unmarked_ions():
                self._warned_about = species
            oscillators = OscillatorsFromGeometry.from_logarithms(evaluation.logarithms, damping)
            self._last = last = key, evaluation, oscillators
        return last[1:]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GeometryOscillators)
            and self._model == other._model
            and np.array_equal(self._damping, other._damping)
        )

    def __hash__(self) -> int:
        return hash((self._damping.tobytes(), self._model))

    def __repr__(self) -> str:
        return f"GeometryOscillators(damping={self._damping.tolist()}, model={self._model!r})"
