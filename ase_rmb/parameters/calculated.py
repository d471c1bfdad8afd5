"""Force constants and Born charges from ASE's calculators and from its vibration classes."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from ase import Atoms
from ase.build import make_supercell
from ase.vibrations import Infrared
from numpy.typing import ArrayLike

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Ints, finite_array
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.force_constants.phonopy_cells import whole_matrix
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons
from ase_rmb.matter.bodies.bonding import periodic_vectors
from ase_rmb.parameters.displacements import displace
from ase_rmb.parameters.junctions import unheld_forces
from ase_rmb.parameters.periodicity import Unboxed

_SHORTEST_SUPERCELL = 10.0  # Å
_RELAXED = 0.05  # eV/Å


def _repetitions(atoms: Atoms, unboxed: Unboxed, supercell: ArrayLike | None) -> Ints:
    """The matrix of ASE's make_supercell; by default it repeats the body's own directions."""
    if supercell is None:
        repeats, body = np.ones(3, dtype=np.int64), unboxed.body
        if not np.array_equal(body.cell, atoms.cell):
            raise InputError(
                "the atoms do not repeat along their cell's axes: give ", Keyword("supercell")
            )
        cells_per_length = np.linalg.norm(lattices.dual(periodic_vectors(body)), axis=1)
        repeats[body.pbc] = np.ceil(_SHORTEST_SUPERCELL * cells_per_length - 1e-6)
        return np.diag(repeats)
    matrix = whole_matrix(supercell, "supercell")
    changed = matrix != np.eye(3)
    if changed[~atoms.pbc].any() or changed[:, ~atoms.pbc].any():
        raise InputError(f"supercell repeats an axis that is open: pbc is {atoms.pbc.tolist()}")
    return matrix


def _repeated(atoms: Atoms, matrix: Ints) -> Atoms:
    """The supercell, cell after cell."""
    padded = atoms.copy()
    padded.set_constraint()
    padded.cell = atoms.cell.complete()
    supercell = make_supercell(padded, matrix, wrap=False, order="cell-major")
    supercell.cell, supercell.info = matrix @ atoms.cell.array, padded.info
    return supercell


def _kind_of_dipole(body: Atoms, large: Atoms) -> Literal["molecule", "lattice", "cell"]:
    """Only a supercell that repeats the body along all its periods can test a periodic dipole."""
    if not body.pbc.any():
        return "molecule" if len(large) == len(body) else "cell"
    steps = periodic_vectors(body) @ lattices.dual(periodic_vectors(large)).T
    return "lattice" if (abs(steps - np.rint(steps)) > 1e-6).any(axis=1).all() else "cell"


def from_forces(
    atoms: Atoms,
    unboxed: Unboxed,
    calculator: Any,
    supercell: ArrayLike | None,
    displacement: float,
    symmetry: bool,
    with_charges: bool,
    progress: Callable[[int], None],
) -> StoredPhonons:
    """The force constants of `atoms`, whose body is `unboxed`, by finite differences."""
    large = _repeated(atoms, _repetitions(atoms, unboxed, supercell))
    seen, kind = large.copy(), _kind_of_dipole(unboxed.body, large) if with_charges else None
    has_dipole = "dipole" in getattr(calculator, "implemented_properties", ())
    if kind == "molecule" and has_dipole and atoms.pbc.any():
        # A periodic code's dipole is right only for a molecule that the cell's faces do not cut.
        lattice, whole = periodic_vectors(atoms), unboxed.body.positions
        scaled = whole @ lattices.dual(lattice).T
        seen.positions = whole + (1 - scaled.min(axis=0) - scaled.max(axis=0)) / 2 @ lattice
    found = displace(
        seen,
        periodic_vectors(atoms),
        calculator,
        displacement,
        symmetry,
        remove_drift=True,
        charges_of=kind,
        progress=progress,
    )
    residuals = np.linalg.norm(
        unheld_forces(unboxed.body, found.residual_forces[: len(atoms)]), axis=1
    )
    if residuals.max() > _RELAXED:
        warn(
            f"the structure is not relaxed: the force on atom "
            f"{residuals.argmax()} is {residuals.max():.2g} eV/Å"
        )
    origins, rows, born = np.arange(len(large)) % len(atoms), np.arange(len(atoms)), found.born
    if born is not None:
        born = StoredCharges(
            born.charges.reshape(-1, len(atoms), 3, 3).mean(axis=0), born.dielectric
        )
    return StoredPhonons(atoms, large, origins, rows, found.constants[rows], born)


def _infrared_charges(run: Infrared) -> StoredCharges:
    """Central differences of the dipoles that `run` has kept, in the order of its atoms."""
    if sorted(run.directions) != [0, 1, 2]:
        raise InputError(
            "this Infrared has the dipole along only some directions; run it for all three, "
            "or pass ",
            Keyword("born_charges", False),
        )
    weights = {1: 1 / 2} if run.nfree == 2 else {1: 8 / 12, 2: -1 / 12}
    charges = np.zeros((len(run.atoms), 3, 3))
    for displaced, _ in run.iterdisplace():
        if displaced.ndisp:
            slope = displaced.sign * weights[displaced.ndisp] / run.delta
            charges[displaced.a, :, displaced.i] += slope * displaced.dipole()
    return StoredCharges(finite_array(charges, "a dipole of the Infrared run"))


def from_vibration_run(data: Any, with_charges: bool) -> StoredPhonons:
    """The Hessian of a VibrationsData, Vibrations or Infrared, and the last one's Born charges."""
    run = data
    if hasattr(data, "get_vibrations"):
        try:
            data = data.get_vibrations()
        except KeyError:
            raise InputError("the displacements have not all been computed; call run()") from None
    if not hasattr(data, "get_hessian"):
        raise InputError(f"data must be ASE's VibrationsData, not {data!r:.60}")
    atoms = data.get_atoms()
    indices = data.get_indices() % len(atoms)
    if missing := sorted(set(range(len(atoms))) - set(indices)):
        raise InputError(
            f"the Hessian leaves out the atoms {missing!r:.80}: displace all of them, and "
            "hold atoms in place with ",
            Keyword("pins"),
        )
    order = np.unique(indices, return_index=True)[1]
    hessian = finite_array(data.get_hessian(), "the Hessian").swapaxes(1, 2)[np.ix_(order, order)]
    born = _infrared_charges(run) if with_charges and isinstance(run, Infrared) else None
    return StoredPhonons.of_one_cell(atoms, hessian, born)
