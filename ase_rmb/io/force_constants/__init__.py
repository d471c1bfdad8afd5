"""Files of force constants and of Born charges. Their formats are told from their content."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ase_rmb.errors import InputError, Keyword, RMBError
from ase_rmb.io.force_constants import phonopy_cells, phonopy_input, phonopy_tables
from ase_rmb.io.force_constants.born import on_sites_of, read_born
from ase_rmb.io.force_constants.espresso import read_q2r
from ase_rmb.io.force_constants.fchk import read_gaussian
from ase_rmb.io.force_constants.foreign import foreign_file_error
from ase_rmb.io.force_constants.orca import read_orca
from ase_rmb.io.force_constants.phonopy_yaml import is_phonopy_yaml, read_yaml
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons
from ase_rmb.io.force_constants.vasp import read_vasprun, read_vasprun_charges
from ase_rmb.io.text import FilePath, read_bytes, read_text

_FLAGS = re.IGNORECASE | re.MULTILINE
_VASPRUN = re.compile(r"<modeling>", _FLAGS)
_ORCA = re.compile(r"^\s*\$orca_hessian_file", _FLAGS)
_GAUSSIAN = re.compile(r"^\s*(Number of atoms\s+I\s+\d|Atomic numbers\s+I\s+N=)", _FLAGS)
_Q2R = re.compile(r"<GEOMETRY_INFO>|\A\s*\d+[ \t]+\d+[ \t]*-?\d+([ \t]*-?\d+\.\d\S*){4}", _FLAGS)
_HEAD = 5000  # characters
_PARSER_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    RuntimeError,
    AssertionError,
    ArithmeticError,
    SyntaxError,
)


@contextlib.contextmanager
def _blaming(name: object) -> Iterator[None]:
    """Other projects' parsers raise all kinds of errors on a damaged file."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except RMBError:
        raise
    except _PARSER_ERRORS as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{name} is damaged or cut short: {cause}") from None


def _text_of(path: FilePath) -> str:
    content = read_bytes(path)
    if not content.strip():
        raise InputError(f"{path} is empty")
    try:
        return read_text(path)
    except InputError as error:
        raise InputError(
            error, ", nor phonopy's HDF5; if it is a Gaussian checkpoint, convert it with formchk"
        ) from None


def _with_own_cell(
    text: str, path: FilePath, calculator: str | None, coulomb_cutoff: bool | None
) -> StoredPhonons:
    head = text[:_HEAD]
    if _VASPRUN.search(head):
        return read_vasprun(text, path)
    if _ORCA.search(head):
        return read_orca(text, path)
    if _GAUSSIAN.search(head):
        return read_gaussian(text, path)
    if _Q2R.search(head):
        return read_q2r(text, path, coulomb_cutoff)
    if is_phonopy_yaml(text):
        return phonopy_input.from_source(read_yaml(text, path, calculator), str(path))
    raise foreign_file_error(text, path)


def read_force_constants(
    source: Any,
    structure: Any = None,
    supercell_matrix: Any = None,
    calculator: str | None = None,
    coulomb_cutoff: bool | None = None,
) -> StoredPhonons:
    """What a file or a Phonopy object holds. The arguments are those of `Phonons.from_file`."""
    pairing = structure, supercell_matrix, calculator
    if isinstance(source, str | os.PathLike):
        where = str(source)
        with _blaming(f"{source} or {structure}" if isinstance(structure, str) else source):
            if (content := read_bytes(source)).startswith(phonopy_tables.HDF5_SIGNATURE):
                table = phonopy_tables.read_hdf5(content, source)
                return phonopy_input.from_table(table, source, *pairing)
            if phonopy_tables.is_table(text := _text_of(source)):
                table = phonopy_tables.read_table(text, source)
                return phonopy_input.from_table(table, source, *pairing)
            stored = _with_own_cell(text, source, calculator, coulomb_cutoff)
    elif phonopy_cells.is_phonopy(source):
        where = "the Phonopy object"
        stored = phonopy_input.from_source(phonopy_cells.object_source(source, calculator), where)
    else:
        raise InputError(f"source must be a Phonopy object or a file's name, not {source!r:.60}")
    if structure is not None or supercell_matrix is not None:
        raise InputError(
            f"{where} has cells of its own: leave out ",
            Keyword("structure"),
            " and ",
            Keyword("supercell_matrix"),
        )
    return stored


def read_born_charges(path: FilePath, stored: StoredPhonons) -> StoredCharges:
    """The Born charges of a BORN file or a vasprun.xml, for the atoms of `stored.cell`."""
    with _blaming(path):
        text = _text_of(path)
        if not _VASPRUN.search(text[:_HEAD]):
            return read_born(text, path, stored)
        if not stored.cell.pbc.all():
            raise InputError(f"{path} is of a periodic cell, but the force constants are not")
        return on_sites_of(stored.cell, *read_vasprun_charges(text, path), path)
