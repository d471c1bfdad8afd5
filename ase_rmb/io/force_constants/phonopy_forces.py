"""The force constants of a Phonopy object, made from its forces where it has only those."""

import copy

import numpy as np

from ase_rmb.base.arrays import Floats, finite_array
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants.phonopy_cells import Phonopy, check_shape


def _check_forces(phonon: Phonopy, where: str) -> None:
    """Refuse forces from which phonopy would silently make incomplete force constants."""
    dataset, count = phonon.dataset, len(phonon.supercell)
    moves = dataset.get("first_atoms", [dataset])
    done = sum("forces" in move for move in moves)
    if not done:
        raise InputError(
            f"{where} has displacements but no forces: give FORCE_SETS, FORCE_CONSTANTS, or "
            "phono3py's fc2.hdf5, with this as ",
            Keyword("structure"),
            ", or a phonopy_params.yaml with forces",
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
                f"{where} has neither force constants nor forces: give the file that has them "
                "as the source, and this as ",
                Keyword("structure"),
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
