"""What a source of force constants holds, in ASE's units, whichever program it came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError, warn
from ase_rmb.io.text import FilePath

_ISOTOPE_RANGE = 1.35  # no isotope in use differs more from its element's mass, but for hydrogen's


@dataclass(frozen=True)
class StoredCharges:
    """Born charges, and the electronic response that was computed with them."""

    charges: Floats
    """(N, 3, 3) in e: Z[p, i, j] = ∂μ_i/∂r_pj."""
    dielectric: Floats | None = None
    """ε∞ of the periodic cell. If it has vacuum, the charges too are those of that box."""
    polarizability: Floats | None = None
    """An isolated molecule's, in Å³."""


@dataclass(frozen=True)
class StoredPhonons:
    """Force constants between the atoms of `cell` and those of `supercell`."""

    cell: Atoms
    supercell: Atoms
    origins: Ints
    """Atom s of the supercell is a copy of atom origins[s] of the cell."""
    rows: Ints
    """constants[p] belongs to atom rows[p] of the supercell, which is a copy of atom p."""
    constants: Floats
    """(N, N_supercell, 3, 3) in eV/Å²."""
    born: StoredCharges | None = None
    unit_cell: Atoms | None = None
    """The cell that the user knows, if `cell` is a smaller one within it."""
    symmetry: Any = None
    """phonopy's Symmetry of `cell`, if the source has its own."""

    @classmethod
    def of_one_cell(
        cls, atoms: Atoms, constants: Floats, born: StoredCharges | None = None
    ) -> "StoredPhonons":
        """From the (N, N, 3, 3) or (3N, 3N) Hessian of a molecule, or of a cell at Γ."""
        rows = np.arange(len(atoms))
        if constants.ndim == 2:
            constants = constants.reshape(len(atoms), 3, len(atoms), 3).swapaxes(1, 2)
        return cls(atoms, atoms, rows, rows, constants, born)


def with_sum_rule(constants: Floats, rows: Ints) -> Floats:
    """The constants with on-site terms such that a rigid shift costs no energy."""
    mended = constants.copy()
    mended[np.arange(len(rows)), rows] -= constants.sum(axis=1)
    return mended


def set_stated_masses(atoms: Atoms, masses: Floats, path: FilePath) -> None:
    """Give `atoms` a file's masses in amu. Inputs of DFT codes often hold placeholders for them."""
    if (masses <= 0).any():
        atom = int(masses.argmin())
        raise InputError(f"{path} gives atom {atom} the mass {masses[atom]:g}")
    ratios = masses / atomic_masses[atoms.numbers]
    largest = np.where(atoms.numbers == 1, 3.1, _ISOTOPE_RANGE)
    if (odd := np.flatnonzero((ratios > largest) | (ratios < 1 / _ISOTOPE_RANGE))).size:
        warn(
            f"{path} gives atom {odd[0]} ({atoms.symbols[odd[0]]}) the mass {masses[odd[0]]:.4g} "
            "amu, which is that of none of its usual isotopes; the frequencies follow this mass"
        )
    atoms.set_masses(masses)
