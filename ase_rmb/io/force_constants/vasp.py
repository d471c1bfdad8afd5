"""VASP's vasprun.xml: the Hessian of IBRION = 5 to 8, and the Born charges of LEPSILON."""

import io
import re
from xml.etree import ElementTree

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, finite_array
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants import phonopy_cells as cells
from ase_rmb.io.force_constants.parsing import parse_xml
from ase_rmb.io.force_constants.records import (
    StoredCharges,
    StoredPhonons,
    set_stated_masses,
    with_sum_rule,
)
from ase_rmb.io.lines import number_rows
from ase_rmb.io.programs.vasp import with_whole_symbols
from ase_rmb.io.text import FilePath

_SAME_CONSTANTS = 0.02  # the share of the largest constant by which copies of an atom may differ


def _rows(element: ElementTree.Element, path: FilePath, count: int = 3) -> Floats:
    where = f"{path}, under {element.get('name')}"
    return number_rows([(where, (row.text or "").split()) for row in element.iter("v")], count)


def _undisplaced_atoms(root: ElementTree.Element, path: FilePath) -> Atoms:
    start = root.findall("structure[@name='initialpos']//varray")
    arrays = {part.get("name"): part for part in start}
    names = [
        (row[0].text or "").strip() for row in root.findall("atominfo/array[@name='atoms']/set/rc")
    ]
    cell, scaled = _rows(arrays["basis"], path), _rows(arrays["positions"], path)
    atoms = Atoms(names, scaled @ cell, cell=cell, pbc=True)
    kinds = root.findall("atominfo/array[@name='atomtypes']/set/rc")
    counts, masses = number_rows(
        [(f"{path}, under atomtypes", f"{kind[0].text} {kind[2].text}".split()) for kind in kinds],
        2,
    ).T
    if counts.sum() != len(atoms):
        raise InputError(f"{path} lists {len(atoms)} atoms, but its atomtypes {counts.sum():g}")
    set_stated_masses(atoms, np.repeat(masses, counts.astype(int)), path)
    return atoms


def _charges(root: ElementTree.Element, count: int, path: FilePath) -> StoredCharges | None:
    found = root.findall(".//array[@name='born_charges']")
    if not found:
        return None
    rows = _rows(found[-1], path)  # a row is one direction of the field
    if len(rows) != 3 * count:
        raise InputError(f"{path} has {len(rows)} rows of Born charges for {count} atoms")
    tensors = [
        _rows(tensor, path)
        for name in ("epsilon", "epsilon_scf", "dielectric_dft")
        for tensor in root.findall(f".//varray[@name='{name}']")[-1:]
    ]
    return StoredCharges(rows.reshape(count, 3, 3), tensors[0] if tensors else None)


def _hessian(root: ElementTree.Element, count: int, path: FilePath) -> Floats:
    """(N, N, 3, 3) in eV/Å². phonopy undoes the mass weights, and the THz² of VASP 6."""
    from phonopy.interface.vasp import Vasprun

    matrix = root.find(".//dynmat/varray[@name='hessian']")
    if matrix is None:
        raise InputError(
            f"{path} is a vasprun.xml without force constants; run VASP with IBRION = 6 or 8, "
            "or collect the forces of displaced supercells with phonopy. A file that has "
            "only Born charges goes in ",
            Keyword("born_charges"),
        )
    if len(matrix) != 3 * count:
        raise InputError(
            f"the Hessian in {path} has {len(matrix)} rows, where {count} atoms need "
            f"{3 * count}; run VASP without selective dynamics, and hold atoms in place with ",
            Keyword("pins"),
        )
    _rows(matrix, path, 3 * count)
    needed = ElementTree.Element(root.tag)
    needed.extend(
        part for name in ("generator", "atominfo", ".//dynmat") for part in root.findall(name)
    )
    constants = Vasprun(io.BytesIO(ElementTree.tostring(needed))).read_force_constants()[0]
    constants = finite_array(constants, f"{path}: a force constant")
    return with_sum_rule((constants + constants.transpose(1, 0, 3, 2)) / 2, np.arange(count))


def _on_primitive_cell(whole: StoredPhonons) -> StoredPhonons:
    """The same on the smallest cell that the atoms and their constants repeat with.

    Magnetic order may give the constants a larger period than the atoms have.
    """
    from phonopy import Phonopy

    units = cells.units_of("vasp")
    cell = cells.from_atoms(whole.cell, units)
    primitive = Phonopy(cell, np.eye(3, dtype=int), cells.smallest_cell(cell)).primitive
    rows, constants = np.asarray(primitive.p2s_map), whole.constants
    copies = np.array([constants[np.ix_(to[rows], to)] for to in primitive.atomic_permutations])
    mean = copies.mean(axis=0)
    if len(copies) == 1 or abs(copies - mean).max() > _SAME_CONSTANTS * abs(mean).max():
        return whole
    origins, born = cells.primitive_origins(primitive), whole.born
    if born is not None:
        charges = born.charges[primitive.atomic_permutations[:, rows]].mean(axis=0)
        born = StoredCharges(charges, born.dielectric)
    small = cells.to_atoms(primitive, units)
    return StoredPhonons(small, whole.cell, origins, rows, mean, born, whole.cell)


def _parse(text: str, path: FilePath) -> ElementTree.Element:
    """A large negative number fills its column, and so touches the one before it."""
    return parse_xml(re.sub(r"(?<=\.\d{7}\d)-(?=\d+\.)", " -", with_whole_symbols(text)), path)


def read_vasprun(text: str, path: FilePath) -> StoredPhonons:
    """The force constants of a vasprun.xml, with its Born charges if it has them."""
    root = _parse(text, path)
    atoms = _undisplaced_atoms(root, path)
    hessian, born = _hessian(root, len(atoms), path), _charges(root, len(atoms), path)
    return _on_primitive_cell(StoredPhonons.of_one_cell(atoms, hessian, born))


def read_vasprun_charges(text: str, path: FilePath) -> tuple[Atoms, StoredCharges]:
    """The atoms of a vasprun.xml, and their Born charges."""
    root = _parse(text, path)
    atoms = _undisplaced_atoms(root, path)
    if (born := _charges(root, len(atoms), path)) is None:
        raise InputError(
            f"{path} is a vasprun.xml without Born charges; run VASP with LEPSILON = .TRUE."
        )
    return atoms, born
