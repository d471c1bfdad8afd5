"""Between phonopy's cells and force constants, which are in a DFT code's units, and ASE's."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.arrays import Floats, finite_array
from ase_rmb.errors import InputError

Phonopy = Any
"""phonopy.Phonopy, which is slow to import."""


@dataclass(frozen=True)
class Units:
    """A DFT code's units, as phonopy uses them."""

    names: dict[str, str]
    """Of length, force and force_constants, in lower case."""
    length: float
    """In Å."""
    stiffness: float
    """In eV/Å²."""
    to_terahertz: float


def _known_calculators() -> list[str]:
    from phonopy.interface.calculator import calculator_info

    return sorted(calculator_info)


def stiffness_unit(name: str, where: str) -> float:
    """The unit of force constants that phonopy calls `name`, in eV/Å²."""
    for units in map(units_of, _known_calculators()):
        if units.names["force_constants"] == name.lower():
            return units.stiffness
    raise InputError(f"{where}: {name!r} is not one of phonopy's units of force constants")


def units_of(calculator: str) -> Units:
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
    return Units(names, units.distance_to_A, stiffness, units.factor)


def choose_units(
    where: str,
    asked: str | None,
    stated: str | None,
    to_terahertz: float | None = None,
    names: dict[str, str] | None = None,
) -> Units:
    """The units of the calculator that the user `asked` for, or that the source `stated`.

    The source's frequency factor and unit names, where it has them, must not speak against these.
    Without any of this, phonopy means Å and eV.
    """

    def has_factor(units: Units) -> bool:
        return to_terahertz is not None and abs(to_terahertz / units.to_terahertz - 1) < 1e-4

    def has_names(units: Units) -> bool:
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
            f"{where} names no calculator, but does not seem to be in Å and eV: "
            "say which DFT code it is from, as in calculator='qe'"
        )
    return fitting[0]


def is_phonopy(source: object) -> bool:
    import phonopy

    return isinstance(source, phonopy.Phonopy)


def object_units(phonon: Phonopy, asked: str | None = None) -> Units:
    factor = phonon.unit_conversion_factor
    return choose_units("the Phonopy object", asked, phonon.calculator, factor)


def to_atoms(cell: Any, units: Units) -> Atoms:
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


def from_atoms(atoms: Atoms, units: Units) -> Any:
    """The PhonopyAtoms of `atoms`, in a box if they have no full cell."""
    from phonopy.structure.atoms import PhonopyAtoms

    return PhonopyAtoms(
        symbols=list(atoms.symbols),
        cell=(atoms.cell.array if atoms.cell.rank == 3 else enclosing_cell(atoms)) / units.length,
        positions=finite_array(atoms.positions, "a position") / units.length,
        masses=atoms.get_masses(),
    )


def _check_forces(phonon: Phonopy, where: str) -> None:
    """Refuse forces from which phonopy would silently make incomplete force constants."""
    dataset, count = phonon.dataset, len(phonon.supercell)
    moves = dataset.get("first_atoms", [dataset])
    done = sum("forces" in move for move in moves)
    if not done:
        raise InputError(
            f"{where} has displacements but no forces: give the FORCE_SETS or FORCE_CONSTANTS "
            "file as the source and this as structure=, or a phonopy_params.yaml with forces"
        )
    if done < len(moves):
        raise InputError(f"{where} has forces for only {done} of {len(moves)} displacements")
    if "first_atoms" not in dataset:
        shifts = finite_array(dataset["displacements"], f"{where}: a displacement")
        forces = finite_array(dataset["forces"], f"{where}: a force")
        if shifts.shape != forces.shape or forces.shape[1:] != (count, 3):
            raise InputError(
                f"{where} has displacements of shape {shifts.shape} and forces of shape "
                f"{forces.shape} for {count} atoms: is it cut short?"
            )
        return

    symmetry, cell = phonon.symmetry, phonon.supercell.cell
    directions: dict[int, list[Floats]] = {}
    for number, move in enumerate(moves, 1):
        shift = finite_array(move["displacement"], f"{where}: displacement {number}")
        forces = finite_array(move["forces"], f"{where}: a force of displacement {number}")
        if forces.shape != (count, 3) or shift.shape != (3,) or not 0 <= move["number"] < count:
            raise InputError(
                f"{where}: displacement {number} (of atom {move['number'] + 1}, with "
                f"{len(forces)} forces) does not fit the supercell's {count} atoms; "
                "is the file cut short?"
            )
        images = symmetry.get_site_symmetry(move["number"]) @ np.linalg.solve(cell.T, shift)
        directions.setdefault(move["number"], []).extend(images @ cell)
    kinds = symmetry.get_map_atoms()
    flat = [atom for atom, found in directions.items() if np.linalg.matrix_rank(found, 1e-6) < 3]
    missed = sorted(set(kinds) - {kinds[atom] for atom in directions})
    if flat or missed:
        raise InputError(
            f"{where}: the displacements do not span all directions of supercell atom "
            f"{(flat + missed)[0] + 1} (counted from 1); is the file cut short?"
        )


def constants_of(phonon: Phonopy, where: str) -> Floats:
    """The force constants in `phonon`'s units, compact or full; from its forces if it has none.

    `phonon` is not changed.
    """
    if phonon.force_constants is None:
        if phonon.dataset is None:
            raise InputError(
                f"{where} has neither force constants nor forces: give the file that has them as "
                "the source, and this as structure="
            )
        _check_forces(phonon, where)
        phonon = copy.copy(phonon)
        one_at_a_time = "first_atoms" in phonon.dataset
        try:
            phonon.produce_force_constants(
                calculate_full_force_constants=False,
                fc_calculator=None if one_at_a_time else "symfc",
                show_drift=False,
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(f"phonopy cannot make force constants of {where}: {error}") from None
        if one_at_a_time:
            phonon.symmetrize_force_constants(show_drift=False)
    constants = finite_array(phonon.force_constants, f"{where}: a force constant")
    check_shape(constants, phonon, where)
    return constants


def check_shape(constants: Floats, phonon: Phonopy, where: str) -> None:
    rows, columns = len(phonon.primitive), len(phonon.supercell)
    if constants.shape not in ((rows, columns, 3, 3), (columns, columns, 3, 3)):
        raise InputError(
            f"{where} has force constants of shape {constants.shape}, but the supercell has "
            f"{columns} atoms and the primitive cell {rows}"
        )
