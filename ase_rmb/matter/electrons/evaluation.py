"""α₀ and ω from the positions of the atoms alone, with their derivatives.

Every step depends on an atom's surroundings only through sums over its bonds, so the result is
local and smooth, and its cost is linear in the number of atoms.
"""

import functools

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, Ints, finite_array
from ase_rmb.errors import InputError, warn
from ase_rmb.matter.electrons import d4
from ase_rmb.matter.electrons.coordination import (
    STRENGTH_ENDS,
    BondFunction,
    Bonds,
    coordination_weights,
)
from ase_rmb.matter.electrons.elements import METAL, NONMETAL, element_mask
from ase_rmb.matter.electrons.inorganic import LONGEST_STRETCH, Surroundings
from ase_rmb.matter.electrons.ions import Ions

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


def require_atoms(atoms: object) -> None:
    if not isinstance(atoms, Atoms):
        raise InputError(f"expected an Atoms, not {atoms!r:.60}")


def _check(atoms: Atoms) -> None:
    require_atoms(atoms)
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


def d4_values(numbers: Ints, bonds: Bonds, organic_only: bool) -> BondFunction:
    """ln α₀ and ln ω by coordination number.

    With `organic_only`, only non-metals have one, and it leaves out their bonds to metals.
    """
    own, partner = elements = numbers[bonds.centres], numbers[bonds.partners]
    counted, drained = coordination_weights()[elements], _fluoride_weights()[elements]
    if organic_only:
        kept = NONMETAL[own] & ~METAL[partner]
        counted, drained = counted * kept, drained * kept
    logarithms, by_coordination = d4.interpolate(numbers, bonds.sum(counted))
    logarithms[:, 0] += bonds.sum(drained)
    by_strength = by_coordination[bonds.centres] * counted[:, None]
    by_strength[:, 0] += drained
    return BondFunction(logarithms, by_strength * bonds.strength_slopes[:, None])


class Evaluation:
    """ln(α₀/Å³) and ln(ħω/eV) in one geometry, and how they depend on the length of each bond."""

    def __init__(self, atoms: Atoms, d4_only: bool = False) -> None:
        _check(atoms)
        numbers = atoms.numbers.copy()
        inorganic = not (d4_only or NONMETAL[numbers].all())
        self.bonds = bonds = Bonds(atoms, LONGEST_STRETCH if inorganic else STRENGTH_ENDS)
        self._ions = ions = Ions(numbers, atoms.get_initial_charges())
        self._surroundings = surroundings = Surroundings(numbers, bonds) if inorganic else None

        found = d4_values(numbers, bonds, organic_only=inorganic)
        if surroundings is not None:
            found = surroundings.bind(found, surroundings.inorganic)
        if ions.marked.any():
            found = ions.replace(found, bonds, surroundings)
        self.logarithms, self.slopes = found

    def warn_of_unmarked_ions(self) -> bool:
        """Returns whether there was a warning."""
        if doubt := self._ions.doubt(self.bonds, self._surroundings):
            warn(doubt)
        return doubt is not None
