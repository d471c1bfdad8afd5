"""Between phonopy's cells and force constants, which are in a DFT code's units, and ASE's."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, Ints, finite_array
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants.records import StoredCharges

Phonopy = Any
"""phonopy.Phonopy, which is slow to import."""


@dataclass(frozen=True)
class CodeUnits:
    """A DFT code's units, as phonopy uses them."""

    names: dict[str, str]
    """Of length, force and force_constants, in lower case."""
    length: float
    """In Å."""
    stiffness: float
    """In eV/Å²."""
    to_terahertz: float


@dataclass(frozen=True)
class PhonopySource:
    """A Phonopy object, its units, and the Born charges of its primitive cell."""

    phonon: Phonopy
    units: CodeUnits
    born: StoredCharges | None


def _known_calculators() -> list[str]:
    from phonopy.interface.calculator import calculator_info

    return sorted(calculator_info)


def stiffness_unit(name: str, where: str) -> float:
    """The unit of force constants that phonopy calls `name`, in eV/Å²."""
    for units in map(units_of, _known_calculators()):
        if units.names["force_constants"] == name.lower():
            return units.stiffness
    raise InputError(f"{where}: {name!r} is not one of phonopy's units of force constants")


def units_of(calculator: str) -> CodeUnits:
    from phonopy.interface import calculator as interfaces

    if not isinstance(calculator, str) or calculator.lower() not in _known_calculators():
        raise InputError(
            f"calculator is {calculator!r:.60}; it must be phonopy's name of a DFT code: "
            + ", ".join(_known_calculators())
        )
    units = interfaces.get_calculator_physical_units(calculator.lower())
    names = {
        "length": units.length_unit.lower(),
        "force": units.force_unit.lower(),
        "force_constants": units.force_constants_unit.lower(),
    }
    stiffness = interfaces.get_force_constant_conversion_factor(units.force_constants_unit, "vasp")
    return CodeUnits(names, units.distance_to_A, stiffness, units.factor)


def choose_units(
    where: str,
    asked: str | None,
    stated: str | None,
    to_terahertz: float | None = None,
    names: dict[str, str] | None = None,
) -> CodeUnits:
    """The units of the calculator that the user `asked` for, or that the source `stated`.

    The source's frequency factor and unit names, where it has them, must not speak against these.
    Without any of this, phonopy means Å and eV.
    """

    def has_factor(units: CodeUnits) -> bool:
        return to_terahertz is not None and abs(to_terahertz / units.to_terahertz - 1) < 1e-4

    def has_names(units: CodeUnits) -> bool:
        return all(units.names.get(kind, name) == name for kind, name in (names or {}).items())

    candidates = [units_of(name) for name in ("vasp", *_known_calculators())]
    if asked is not None and stated is not None and units_of(asked) != units_of(stated):
        raise InputError(f"{where} is in the units of {stated}, but calculator is {asked!r}")
    if (chosen := stated if asked is None else asked) is not None:
        units = units_of(chosen)
        if not has_names(units) and (stated is not None or not has_factor(units)):
            raise InputError(f"{where} has the units {names}, which are not those of {chosen}")
        return units
    fitting = [units for units in candidates if has_names(units)]
    if not fitting:
        raise InputError(f"{where} has the units {names}, which phonopy does not know")
    in_doubt = fitting[0] != candidates[0] and any(units != fitting[0] for units in fitting)
    if in_doubt or (not has_factor(fitting[0]) and any(map(has_factor, candidates))):
        raise InputError(
            f"{where} names no calculator, but does not seem to be in Å and eV: say which DFT "
            "code it is from, as in ",
            Keyword("calculator", "qe"),
        )
    return fitting[0]


def is_phonopy(source: object) -> bool:
    import phonopy

    return isinstance(source, phonopy.Phonopy)


def object_units(phonon: Phonopy, asked: str | None = None) -> CodeUnits:
    factor = phonon.unit_conversion_factor
    return choose_units("the Phonopy object", asked, phonon.calculator, factor)


def to_atoms(cell: Any, units: CodeUnits) -> Atoms:
    """A PhonopyAtoms as periodic Atoms in Å, with its masses and magnetic moments."""
    if getattr(cell, "has_weighted_species", False) or getattr(cell, "has_mixtures", False):
        raise InputError("phonopy cells with mixed sites cannot be used")
    return Atoms(
        np.asarray(cell.numbers) % 1000,  # some versions count a label such as Cl1 in thousands
        cell.positions * units.length,
        cell=cell.cell * units.length,
        pbc=True,
        masses=cell.masses,
        magmoms=cell.magnetic_moments,
    )


def whole_matrix(value: Any, name: str) -> Ints:
    """A regular 3×3 integer matrix, from itself, its diagonal, or None for the identity."""
    numbers = np.ones(3) if value is None else finite_array(value, name)
    matrix = np.diag(numbers) if numbers.shape == (3,) and (numbers > 0).all() else numbers
    if matrix.shape != (3, 3) or (matrix % 1).any() or abs(np.linalg.det(matrix)) < 0.5:
        raise InputError(
            f"{name} must be three positive integers or a regular 3×3 matrix of integers, "
            f"not {value!r:.80}"
        )
    return matrix.astype(np.int64)


def enclosing_cell(atoms: Atoms) -> Floats:
    """The periodic cell vectors, completed by perpendicular ones that leave plenty of vacuum.

    No symmetry of this box can map a part of the atoms onto an image along an open axis.
    """
    cell = atoms.cell.copy()
    cell[~atoms.pbc] = 0.0
    box = np.array(cell.complete())
    heights = atoms.positions @ box[~atoms.pbc].T
    box[~atoms.pbc] *= 2 * np.linalg.norm(np.ptp(heights, axis=0)) + 20.0
    return box


def from_atoms(atoms: Atoms, units: CodeUnits) -> Any:
    """The PhonopyAtoms of `atoms`, in a box if they have no full cell."""
    from phonopy.structure.atoms import PhonopyAtoms

    return PhonopyAtoms(
        symbols=list(atoms.symbols),
        cell=(atoms.cell.array if atoms.cell.rank == 3 else enclosing_cell(atoms)) / units.length,
        positions=finite_array(atoms.positions, "a position") / units.length,
        masses=atoms.get_masses(),
        magnetic_moments=moments
        if (moments := atoms.get_initial_magnetic_moments()).any()
        else None,
    )


def smallest_cell(cell: Any, tolerance: float = 1e-5) -> Floats:
    """The primitive matrix that phonopy calls "auto", or the identity if that is no smaller."""
    from phonopy.structure.cells import guess_primitive_matrix

    with warnings.catch_warnings(action="ignore"):  # that magnetic order enlarges the cell
        matrix = guess_primitive_matrix(cell, tolerance)
    return matrix if abs(np.linalg.det(matrix)) < 0.9 else np.eye(3)


def primitive_origins(primitive: Any) -> Ints:
    """For each atom of the supercell, the atom of the primitive cell that it is a copy of."""
    return np.array([primitive.p2p_map[atom] for atom in primitive.s2p_map])


def cartesian_rotations(rotations: Ints, lattice: Floats) -> Floats:
    """Symmetry operations on scaled positions, as matrices that act on Cartesian vectors."""
    return lattice.T @ rotations @ np.linalg.inv(lattice.T)


def stored_charges(phonon: Phonopy, charges: Any, dielectric: Any) -> StoredCharges | None:
    """phonopy's Born charges, which are in e for every DFT code, on its primitive cell.

    They are checked only when they are used, so that faulty ones can be declined or replaced.
    """
    if charges is None:
        return None
    tensors, supercell = np.array(charges, dtype=float), phonon.supercell
    if tensors.shape == (len(phonon.unitcell), 3, 3) and len(tensors) > len(phonon.primitive):
        firsts = supercell.s2u_map[phonon.primitive.p2s_map]
        tensors = tensors[[supercell.u2u_map[atom] for atom in firsts]]
    return StoredCharges(tensors, None if dielectric is None else np.array(dielectric, dtype=float))


def object_source(phonon: Phonopy, calculator: str | None) -> PhonopySource:
    """A user's Phonopy object, as a shallow copy that may be given other forces."""
    nac = phonon.nac_params or {}
    born = stored_charges(phonon, nac.get("born"), nac.get("dielectric"))
    return PhonopySource(copy.copy(phonon), object_units(phonon, calculator), born)


def check_shape(constants: Floats, phonon: Phonopy, where: str) -> None:
    rows, columns = len(phonon.primitive), len(phonon.supercell)
    if constants.shape not in ((rows, columns, 3, 3), (columns, columns, 3, 3)):
        raise InputError(
            f"{where} has force constants of shape {constants.shape}, but the supercell has "
            f"{columns} atoms and the primitive cell {rows}; with a ",
            Keyword("structure"),
            " that is only a unit cell, check ",
            Keyword("supercell_matrix"),
        )
