"""Oscillators from the positions of the atoms alone, with their derivatives.

Every step depends on an atom's surroundings only through sums over its bonds, so the result is
local and smooth, and its cost is linear in the number of atoms.
"""

import functools

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError, warn
from ase_rmb.matter.electrons import d4
from ase_rmb.matter.electrons.coordination import BondFunction, Bonds, coordination_weights
from ase_rmb.matter.electrons.ions import Ions, element_mask
from ase_rmb.matter.electrons.oscillators import (
    ELECTRONIC_DAMPING,
    Oscillators,
    OscillatorsFromGeometry,
)

_CARBON, _FLUORINE = 6, 9
_DRAINED_BY_FLUORINE = element_mask("B Si P Ge As Sb Te")
_FLUORIDE_SLOPE = 0.25  # fitted to the measured polarizabilities of BF₃ and TeF₆


@functools.cache
def _fluoride_weights() -> Floats:
    """What a bond adds to ln α₀, by the two atomic numbers: −κ (χ_C − χ) for fluorine.

    The D4 references are hydrides, whose central atoms keep their electrons. Carbon's
    electronegativity χ_C is the zero because fluorocarbons come out right as they are.
    """
    electronegativity = d4.reference_table().electronegativity
    slopes = (
        _FLUORIDE_SLOPE * _DRAINED_BY_FLUORINE * (electronegativity - electronegativity[_CARBON])
    )
    return np.outer(slopes, np.arange(len(slopes)) == _FLUORINE)


def _check(atoms: Atoms) -> None:
    unknown = np.flatnonzero((atoms.numbers < 1) | (atoms.numbers > d4.LAST_ELEMENT))
    if len(unknown):
        raise InputError(
            f"atom {unknown[0]} is {atoms.symbols[unknown[0]]!r}, but oscillators from the "
            "geometry cover only H to Lr; in Python, Oscillators(alpha0, omega) takes values for "
            "any atom"
        )
    for name, values in (
        ("position", atoms.positions),
        ("initial charge", atoms.get_initial_charges()),
    ):
        if not np.isfinite(values).all():
            atom = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(f"the {name} of atom {atom} is not finite: {values[atom]}")
    if not atoms.pbc.any():
        return
    lattice = finite_array(atoms.cell.array, "the cell")[atoms.pbc]
    if np.linalg.matrix_rank(lattice) < len(lattice):
        raise InputError(
            f"pbc is {atoms.pbc.tolist()}, but the cell has no independent vector for each "
            "periodic direction"
        )


class _Evaluation:
    """The oscillators of one geometry, and how they depend on the strength of each bond."""

    def __init__(self, atoms: Atoms, damping: Floats) -> None:
        _check(atoms)
        numbers = atoms.numbers.copy()
        self.bonds = bonds = Bonds(atoms)
        self.ions = ions = Ions(numbers, atoms.get_initial_charges())

        elements = numbers[bonds.centres], numbers[bonds.partners]
        counted, drained = coordination_weights()[elements], _fluoride_weights()[elements]
        logarithms, by_coordination = d4.interpolate(numbers, bonds.sum(counted))
        logarithms[:, 0] += bonds.sum(drained)
        by_strength = by_coordination[bonds.centres] * counted[:, None]
        by_strength[:, 0] += drained

        if ions.marked.any():
            logarithms, by_strength = ions.replace(BondFunction(logarithms, by_strength), bonds)

        self.oscillators = OscillatorsFromGeometry.from_logarithms(logarithms, damping)
        self.by_strength = by_strength
        """For each bond, the derivatives of its centre's ln α₀ and ln ω."""


class GeometryOscillators:
    """The model that gives each atom an oscillator from its neighbours; `RMB` uses it by default.

    α₀ and C₆ are those of the D4 model without its charges, for H to Lr. An atom whose
    `initial_charges` entry marks it as a common closed-shell ion takes that ion's values.

    damping: ħγ of the oscillators in eV; by default γ = 1e11 s⁻¹.

    >>> from ase.build import molecule
    >>> GeometryOscillators()(molecule("H2O")).alpha0.round(2)  # in Å³
    array([0.6 , 0.41, 0.41])
    """

    def __init__(self, damping: ArrayLike = ELECTRONIC_DAMPING) -> None:
        self._damping = finite_array(damping, "damping")
        self._last: tuple[tuple[bytes, ...], _Evaluation] | None = None
        self._warned_about: tuple[bytes, ...] | None = None

    def __call__(self, atoms: Atoms) -> Oscillators:
        """The oscillators of `atoms`, in their order."""
        return self._evaluate(atoms).oscillators

    def gradient(self, atoms: Atoms, by_alpha0: Floats, by_omega: Floats) -> tuple[Floats, Floats]:
        """Chain ∂F/∂α₀ (eV/Å³) and ∂F/∂(ħω) of each atom to ∂F/∂r (eV/Å) and ∂F/∂strain (eV)."""
        evaluation = self._evaluate(atoms)
        oscillators, bonds = evaluation.oscillators, evaluation.bonds
        alpha0_slopes, omega_slopes = evaluation.by_strength.T
        return bonds.gradient(
            (by_alpha0 * oscillators.alpha0)[bonds.centres] * alpha0_slopes
            + (by_omega * oscillators.omega)[bonds.centres] * omega_slopes
        )

    def _evaluate(self, atoms: Atoms) -> _Evaluation:
        if not isinstance(atoms, Atoms):
            raise InputError(f"expected an Atoms, not {atoms!r:.60}")
        species = atoms.numbers.tobytes(), atoms.get_initial_charges().tobytes()
        key = *species, atoms.positions.tobytes(), atoms.cell.array.tobytes(), atoms.pbc.tobytes()
        last = self._last
        if last is None or last[0] != key:
            if last is not None and len(last[1].oscillators) == len(atoms):
                damping = last[1].oscillators.damping
            else:
                damping = per_atom(self._damping, "damping", len(atoms), allow_zero=True)
            last = key, _Evaluation(atoms, damping)
            if self._warned_about != species and (doubt := last[1].ions.doubt(last[1].bonds)):
                warn(doubt)
                self._warned_about = species
            self._last = last
        return last[1]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GeometryOscillators) and np.array_equal(
            self._damping, other._damping
        )

    def __hash__(self) -> int:
        return hash(self._damping.tobytes())

    def __repr__(self) -> str:
        return f"GeometryOscillators(damping={self._damping.tolist()})"
