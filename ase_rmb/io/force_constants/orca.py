"""ORCA's .hess files, which are in atomic units."""

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.io.force_constants.parsing import check_length, positive_integers
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons, set_stated_masses
from ase_rmb.io.lines import Lines, number_rows, split_lines
from ase_rmb.io.text import FilePath
from ase_rmb.units import BOHR, HARTREE


def _sections(text: str, path: FilePath) -> dict[str, Lines]:
    sections: dict[str, Lines] = {}
    lines: Lines = []
    for where, words in split_lines(text, path):
        if words[0].startswith("$"):
            lines = sections[words[0].lower()] = []
        else:
            lines.append((where, words))
    if "$end" not in sections:
        raise InputError(f"{path} is an ORCA Hessian that is cut short: it has no $end line")
    for name in ("$hessian", "$atoms"):
        if not sections.get(name):
            raise InputError(f"{path} has no {name} section; ask ORCA for one with ! Freq")
    return sections


def _counted(lines: Lines, name: str) -> Lines:
    """The rows of a section whose first line counts them."""
    check_length(lines[1:], positive_integers(lines[0], 1)[0], name)
    return lines[1:]


def _atoms(lines: Lines, path: FilePath) -> Atoms:
    rows = _counted(lines, f"the $atoms section of {path}")
    for where, words in rows:
        if not atomic_numbers.get(words[0].capitalize()):
            raise InputError(
                f"{where}: {words[0]!r:.20} is not an element; compute the Hessian without ghost "
                "atoms, dummy atoms or point charges"
            )
    table = number_rows([(where, words[1:]) for where, words in rows], 4)
    atoms = Atoms([words[0].capitalize() for _, words in rows], table[:, 1:] * BOHR)
    set_stated_masses(atoms, table[:, 0], path)
    return atoms


def _hessian(lines: Lines, size: int, path: FilePath) -> Floats:
    """The matrix comes in strips of five or six columns, each under a line of column numbers."""
    if positive_integers(lines[0], 1) != [size]:
        raise InputError(f"{lines[0][0]}: the Hessian of {size // 3} atoms must have {size} rows")
    strips, done = [], 0
    for start in range(1, len(lines), size + 1):
        (where, columns), *rows = lines[start : start + size + 1]
        if columns != [str(done + column) for column in range(len(columns))]:
            raise InputError(f"{where}: expected the numbers of the columns from {done} on")
        table = number_rows(rows, 1 + len(columns))
        if not np.array_equal(table[:, 0], np.arange(size)):
            raise InputError(f"{where}: the rows under this line do not run from 0 to {size - 1}")
        strips.append(table[:, 1:])
        done += len(columns)
    if done != size:
        raise InputError(f"the $hessian section of {path} has {done} columns, not {size}")
    return np.hstack(strips)


def read_orca(text: str, path: FilePath) -> StoredPhonons:
    """The molecule of a .hess file, with its dipole derivatives as Born charges."""
    sections = _sections(text, path)
    atoms = _atoms(sections["$atoms"], path)
    hessian = _hessian(sections["$hessian"], 3 * len(atoms), path) * HARTREE / BOHR**2
    born = None
    if lines := sections.get("$dipole_derivatives"):
        name = f"the $dipole_derivatives section of {path}"
        check_length(rows := _counted(lines, name), 3 * len(atoms), name)
        charges = number_rows(rows).reshape(-1, 3, 3).swapaxes(1, 2)  # a row is one displacement
        if charges.any() or len(set(atoms.numbers)) == 1:  # otherwise zeros only fill the section
            born = StoredCharges(charges)
    return StoredPhonons.of_one_cell(atoms, hessian, born)
