"""Checks of the geometry, force constants and pins that a user gives."""

from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError


def checked_geometry(atoms: Any, name: str) -> Atoms:
    """A copy that holds only the elements, positions, masses and cell."""
    if not isinstance(atoms, Atoms) or not len(atoms):
        raise InputError(f"{name} must be an Atoms with at least one atom, not {atoms!r:.60}")
    positions = finite_array(atoms.positions, f"a position in {name}")
    masses = per_atom(atoms.get_masses(), "the mass", len(atoms))
    return Atoms(atoms.numbers, positions, masses=masses, cell=atoms.cell, pbc=atoms.pbc)


def as_blocks(force_constants: ArrayLike, rows: int, columns: int) -> Floats:
    """Force constants as (rows, columns, 3, 3), from that shape or from one matrix."""
    constants = finite_array(force_constants, "force_constants")
    if constants.shape == (3 * rows, 3 * columns):
        return constants.reshape(rows, 3, columns, 3).swapaxes(1, 2).copy()
    if constants.shape != (rows, columns, 3, 3):
        raise InputError(
            f"force_constants has shape {constants.shape}; for {rows} atoms it must be "
            f"{(3 * rows, 3 * columns)} or {(rows, columns, 3, 3)}"
        )
    return constants


def blocks_by_cell(force_constants: ArrayLike, cells: Floats, reference: Atoms) -> Floats:
    """Force constants as one (3N, 3N) matrix for each of `cells`."""
    constants, size = finite_array(force_constants, "force_constants"), 3 * len(reference)
    if cells.shape[1:] != (reference.pbc.sum(),) or (cells % 1).any() or cells.any(axis=1).all():
        raise InputError(
            "cells must be rows of whole numbers, one for each periodic axis, with the origin"
        )
    if constants.shape != (len(cells), size, size):
        raise InputError(
            f"force_constants has shape {constants.shape}; it must be {(len(cells), size, size)}"
        )
    return constants


def pin_tensor(pin_stiffness: ArrayLike) -> Floats:
    """A pin's spring as a 3×3 matrix."""
    spring = finite_array(pin_stiffness, "pin_stiffness")
    tensor = spring * np.eye(3) if spring.ndim == 0 else spring
    valid = tensor.shape == (3, 3) and np.allclose(tensor, tensor.T) and tensor.any()
    if not valid or np.linalg.eigvalsh(tensor)[0] < -1e-12 * abs(tensor).max():
        raise InputError("pin_stiffness must be positive: one number, or a symmetric 3×3 matrix")
    return tensor
