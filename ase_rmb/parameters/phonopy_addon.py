"""Add a calculator's force constants to those of a Phonopy object."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, Ints, finite_array
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants import phonopy_cells as cells
from ase_rmb.io.force_constants.phonopy_forces import constants_of
from ase_rmb.matter.bodies.bonding import periodic_vectors
from ase_rmb.parameters.displacements import displace
from ase_rmb.parameters.periodicity import unbox


def _attach(arrays: Mapping[str, ArrayLike], cell: Atoms, first_copies: Ints) -> None:
    """Set per-atom arrays on the unit cell, whose atom u is a translate of first_copies[u]."""
    if not isinstance(arrays, Mapping):
        raise InputError(f"arrays must map names to per-atom values, not be {arrays!r:.60}")
    for name, given in arrays.items():
        values = np.asarray(given)
        if values.shape[:1] != (len(cell),):
            raise InputError(
                f"arrays[{name!r}] has shape {values.shape}, but phonopy's unit cell has "
                f"{len(cell)} atoms"
            )
        if name == "numbers" and (values != cell.numbers).any():
            atom = np.argmax(values != cell.numbers)
            raise InputError(f"atom {atom} is {cell.symbols[atom]} in phonopy, but not in arrays")
        if name in ("numbers", "positions", "momenta", "masses"):
            continue
        if values.dtype.kind == "f":
            finite_array(values, f"arrays[{name!r}]")
            differs = ~np.isclose(values, values[first_copies], rtol=1e-3, atol=1e-6)
            if differs.any():
                atom = np.argwhere(differs)[0, 0]
                raise InputError(
                    f"arrays[{name!r}] differs between the atoms {first_copies[atom]} and {atom}, "
                    "which are one atom of phonopy's primitive cell"
                )
        cell.arrays[name] = values.copy()


def add_to_phonopy(
    phonon: Any,
    calculator: Any,
    *,
    arrays: Mapping[str, ArrayLike] | None = None,
    pbc: ArrayLike | None = None,
    displacement: float = 0.01,
    symmetry: bool = True,
) -> Floats:
    """Add an ASE calculator's force constants to a Phonopy object's, and return what was added.

    The result has the object's units and its shape, compact or full. The object's displacements
    and forces are dropped: they lack the addition, and `phonon.save()` would write them in place
    of the force constants.

    phonon: a Phonopy object with force constants, or with forces to make them from.
    calculator: it sees the supercell in Å, in phonopy's atom order. Its forces need not vanish.
    arrays: values for each atom of the unit cell, such as {"hirshfeld_ratios": ratios} or
        `atoms.arrays`; every copy of an atom in the supercell gets them.
    pbc: the unit cell's periodic axes; by default those without vacuum.
    displacement: in Å.
    symmetry: False displaces every atom, for a calculator with less symmetry than the atoms.

    >>> import phonopy
    >>> from ase.calculators.lj import LennardJones
    >>> phonon = phonopy.load("examples/data/carbyne.yaml")
    >>> add_to_phonopy(phonon, LennardJones(sigma=1.0, epsilon=0.01, smooth=True)).shape
    (2, 30, 3, 3)
    """
    if not cells.is_phonopy(phonon):
        raise InputError(f"phonon must be a Phonopy object, not {phonon!r:.60}")
    units = cells.object_units(phonon)
    before = constants_of(phonon, "the Phonopy object")
    cell, large = cells.to_atoms(phonon.unitcell, units), phonon.supercell
    origins = np.array([large.u2u_map[atom] for atom in large.s2u_map])
    _attach(
        {} if arrays is None else arrays, cell, origins[phonon.primitive.s2p_map[large.u2s_map]]
    )

    unboxed, boxed = unbox(cell, pbc), cell[origins]
    boxed.cell, boxed.positions = large.cell * units.length, large.positions * units.length
    supercell, _ = unboxed.cut(boxed, origins)
    if len(supercell) < len(boxed):
        raise InputError(
            "phonopy's supercell repeats the vacuum: use one cell along each open axis, or ",
            Keyword("pbc", True),
            " to let the images interact",
        )
    derivatives = displace(
        supercell,
        periodic_vectors(unboxed.body),
        calculator,
        displacement,
        symmetry,
        remove_drift=False,
        tolerance=phonon.symmetry.tolerance * units.length,
    )
    rows = slice(None) if len(before) == len(large) else phonon.primitive.p2s_map
    added = derivatives.constants[rows] / units.stiffness
    phonon.dataset = None  # this clears the force constants, so it goes first
    phonon.force_constants = before + added
    return added
