"""Born charges in a file of their own: phonopy's BORN, or the vasprun.xml of a LEPSILON run."""

import io
import re

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants import phonopy_cells as cells
from ase_rmb.io.force_constants.foreign import known_kind
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons
from ase_rmb.io.lines import Lines, number_rows, refuse_cut_number, split_lines
from ase_rmb.io.text import FilePath

_SAME_SITE = 0.05  # Å
_SYMMETRY_BREAKING = 0.05  # e, or the share of the largest charge if that is above 1 e


def _tensor_lines(text: str, path: FilePath) -> Lines:
    """The first line is a remark, or a factor for the DFT code's units that only phonopy needs."""
    lines = split_lines(text, path)
    if lines and (len(lines[0][1]) < 9 or re.match(r"[a-z]", lines[0][1][0], re.IGNORECASE)):
        lines = lines[1:]
    if not lines or len(lines[0][1]) != 9:
        kind = known_kind(text)
        raise InputError(
            f"{path} is {kind or 'cut short or of another kind'}; ",
            Keyword("born_charges"),
            " takes phonopy's BORN file, with nine numbers on a line, or a vasprun.xml",
        )
    refuse_cut_number(text, lines[-1][1], path)
    return lines


def read_born(text: str, path: FilePath, stored: StoredPhonons) -> StoredCharges:
    """The charges of a BORN file: ε∞, then Z for each atom or each kind of symmetric site."""
    from phonopy.file_IO import get_born_parameters
    from phonopy.structure.symmetry import Symmetry

    table = number_rows(_tensor_lines(text, path), 9)
    dielectric, listed = table[0].reshape(3, 3), table[1:].reshape(-1, 3, 3)
    if len(listed) == len(stored.cell):
        return StoredCharges(listed, dielectric)
    cell = cells.from_atoms(stored.cell, cells.units_of("vasp"))
    symmetry = stored.symmetry or Symmetry(cell)
    distinct = symmetry.get_independent_atoms()
    if len(listed) != len(distinct):
        raise InputError(
            f"{path} has Born charges for {len(listed)} atoms, but the primitive cell has "
            f"{len(cell)}, of which {len(distinct)} are distinct by symmetry; it is cut short, or "
            "belongs to another structure"
        )
    largest = _SYMMETRY_BREAKING * max(1.0, abs(listed).max())
    for atom, tensor in zip(distinct, listed, strict=True):
        turns = cells.cartesian_rotations(symmetry.get_site_symmetry(atom), cell.cell)
        if abs((turns @ tensor @ turns.swapaxes(1, 2)).mean(axis=0) - tensor).max() > largest:
            raise InputError(
                f"the Born charges in {path} lack the symmetry of the site of atom {atom}; were "
                "they computed in a cell with other axes, or with the atoms in another order?"
            )
    tidy = "\n".join(["default", *(" ".join(map(repr, row)) for row in table.tolist())])
    return StoredCharges(get_born_parameters(io.StringIO(tidy), cell, symmetry)["born"], dielectric)


def on_sites_of(cell: Atoms, atoms: Atoms, born: StoredCharges, path: FilePath) -> StoredCharges:
    """The charges of `atoms` for the atoms of `cell`, another cell of the same structure."""
    small, large = sorted((cell, atoms), key=len)
    steps = large.cell.array @ np.linalg.inv(small.cell.array)
    apart = (cell.positions[:, None] - atoms.positions).reshape(-1, 3)
    distances = np.linalg.norm(lattices.shortest_images(apart, small.cell.array), axis=1)
    same = distances.reshape(len(cell), -1) < _SAME_SITE
    same &= cell.numbers[:, None] == atoms.numbers
    if abs(steps - np.rint(steps)).max() > 0.02 or not (same.any(0).all() and same.any(1).all()):
        raise InputError(
            f"the atoms of {path} are not on the sites of the force constants' atoms; compute both "
            "for one structure, with the same axes and origin"
        )
    charges = np.tensordot(same / same.sum(axis=1, keepdims=True), born.charges, axes=1)
    return StoredCharges(charges, born.dielectric)
