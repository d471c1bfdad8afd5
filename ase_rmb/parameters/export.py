"""A body's phonons in the form that phonopy needs: periodic in three directions."""

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.io.force_constants.phonopy_cells import enclosing_cell
from ase_rmb.io.force_constants.phonopy_output import write_phonopy
from ase_rmb.io.force_constants.records import StoredCharges
from ase_rmb.io.text import FilePath
from ase_rmb.matter.bodies.bonding import periodic_vectors
from ase_rmb.matter.nuclei.harmonic import HarmonicModel, junction_nuclei
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.parameters.boxes import into_box


def _supercell_for_all_springs(body: Atoms, couplings: Couplings) -> Ints:
    """Repetitions for which each spring is the shortest vector between its two atoms' images."""
    lattice, count = periodic_vectors(body), len(body)
    cell, first, second = np.nonzero(couplings.blocks.reshape(-1, count, 3, count, 3).any((2, 4)))
    springs = body.positions[first] + couplings.steps[cell] @ lattice - body.positions[second]
    longest = np.linalg.norm(springs, axis=1).max(initial=0.0)
    repeats = 2 * longest * np.linalg.norm(lattices.dual(lattice), axis=1)
    return np.diag(np.floor(repeats + 1e-3).astype(np.int64) + 1)


def _box_charges(model: HarmonicModel, box: Floats) -> StoredCharges | None:
    if model.born_charges is None:
        return None
    if model.polarizability is None:
        return StoredCharges(model.born_charges, model.dielectric)
    return StoredCharges(*into_box(box, model.reference, model.born_charges, model.polarizability))


def write_model(path: FilePath, model: HarmonicModel, supercell: Atoms | None) -> None:
    """Write the force constants, masses and Born charges of `model` as a phonopy file."""
    body, couplings = model.reference, junction_nuclei(model).bare
    own, multiple = np.ix_(body.pbc, body.pbc), np.eye(3, dtype=np.int64)
    if supercell is not None:
        multiple[own] = np.rint(
            periodic_vectors(supercell) @ lattices.dual(periodic_vectors(body)).T
        )
    elif body.pbc.any():
        multiple[own] = _supercell_for_all_springs(body, couplings)
    if np.linalg.det(multiple) < 0:
        multiple[body.pbc.argmax()] *= -1

    boxed = body.copy()
    boxed.cell, boxed.pbc = enclosing_cell(body), True
    across = boxed.cell.array[~body.pbc]
    boxed.positions += (0.5 - body.positions.mean(axis=0) @ lattices.dual(across).T) @ across
    steps = np.zeros((len(couplings.steps), 3), dtype=np.int64)
    steps[:, body.pbc] = couplings.steps
    born = _box_charges(model, boxed.cell.array)
    write_phonopy(path, boxed, multiple, Couplings(steps, couplings.blocks), born)
