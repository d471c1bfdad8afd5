"""phonopy's files. Only the named file is read: `phonopy.load` would look in the working folder."""

import copy
import io
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml
from ase import Atoms

from ase_rmb.arrays import Floats, finite_array, finite_number
from ase_rmb.errors import InputError
from ase_rmb.io import phonopy_cells as cells
from ase_rmb.io.lines import Lines, refuse_cut_number, split_lines
from ase_rmb.io.periodicity import whole_matrix
from ase_rmb.io.phonopy_cells import Phonopy, Units
from ase_rmb.io.text import FilePath, parse_number, read_bytes, read_text

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PHONOPY_ERRORS = (ValueError, TypeError, LookupError, AttributeError, RuntimeError, AssertionError)


class _PlainDataLoader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Builds no Python objects, unlike phonopy's loader, and reads 1e-3 and 1.0D-3 as numbers."""


_PlainDataLoader.add_implicit_resolver(
    "!number", re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eEdD][+-]?\d+$"), list("+-.0123456789")
)
_PlainDataLoader.add_constructor(
    "!number", lambda _, node: parse_number(node.value, f"line {node.start_mark.line + 1}")
)


def _load_yaml(text: str, path: FilePath) -> dict[str, Any]:
    try:
        data = yaml.load(text, _PlainDataLoader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", error)
        raise InputError(f"{where} is not plain YAML, or is cut short: {problem}") from None
    if data is None:
        raise InputError(f"{path} is empty")
    if not isinstance(data, dict) or not isinstance(data.get("unit_cell"), dict):
        raise InputError(
            f"{path} is not a phonopy.yaml or phonopy_params.yaml: it has no unit_cell"
        )
    return data


def _same_sites(first: Any, second: Any) -> bool:
    if len(first) != len(second) or not np.allclose(first.cell, second.cell, rtol=0, atol=1e-4):
        return False
    apart = first.scaled_positions - second.scaled_positions
    return first.symbols == second.symbols and abs(apart - np.rint(apart)).max() < 1e-4


def _build(stored: Any, tolerance: float, path: FilePath) -> Phonopy:
    """The Phonopy object whose supercell has the atom order of the file's."""
    from phonopy import Phonopy

    finite_array(stored.unitcell.positions, f"{path}: a position in unit_cell")
    for smith_normal_form in (False, True):
        phonon = Phonopy(
            stored.unitcell,
            np.eye(3, dtype=int) if stored.supercell_matrix is None else stored.supercell_matrix,
            np.eye(3) if stored.primitive_matrix is None else stored.primitive_matrix,
            symprec=tolerance,
            use_SNF_supercell=smith_normal_form,
        )
        if stored.supercell is None or _same_sites(phonon.supercell, stored.supercell):
            return phonon
    raise InputError(f"{path}: the supercell does not follow from unit_cell and supercell_matrix")


def _check_listed_constants(listed: Any, path: FilePath) -> None:
    rows, columns = listed["shape"]
    blocks = listed.get("elements") or []
    whole = [isinstance(b, list) and [len(row) for row in b] == [3, 3, 3] for b in blocks]
    if sum(whole) != rows * columns or not all(whole):
        raise InputError(
            f"{path} has {sum(whole)} whole 3×3 blocks of force constants, not {rows}×{columns}: "
            "is it cut short?"
        )


def _parse_yaml(text: str, path: FilePath, calculator: str | None) -> tuple[Phonopy, Units]:
    from phonopy.interface.phonopy_yaml import load_phonopy_yaml

    data = _load_yaml(text, path)
    try:
        header = data.pop("phonopy", None) or {}
        listed = data.pop("physical_unit", None) or {}
        names = {kind: str(name).lower() for kind, name in listed.items() if name}
        factor = header.get("frequency_unit_conversion_factor")
        units = cells.choose_units(str(path), calculator, header.get("calculator"), factor, names)
        if "force_constants" in data:
            _check_listed_constants(data["force_constants"], path)
        stored = load_phonopy_yaml(data)
        tolerance = finite_number(header.get("symmetry_tolerance", 1e-5), "symmetry_tolerance")
        phonon = _build(stored, tolerance, path)
        phonon.dataset = stored.dataset
        if stored.force_constants is not None:
            cells.check_shape(stored.force_constants, phonon, str(path))
            phonon.force_constants = stored.force_constants
    except InputError:
        raise
    except _PHONOPY_ERRORS as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged or cut short: {cause}") from None
    return phonon, units


@dataclass(frozen=True)
class _Table:
    """A file without a cell: force constants, or else a dataset of displacements and forces."""

    constants: Floats | None = None
    row_atoms: list[int] | None = None
    stiffness_unit: float | None = None
    dataset: dict[str, Any] | None = None


def _integers(line: tuple[str, list[str]], count: int) -> list[int]:
    where, words = line
    if count == 2 and len(words) == 1 and len(words[0]) > 4:  # "%4d%4d" run together
        words = [words[0][:-4], words[0][-4:]]
    if len(words) != count or not all(re.fullmatch(r"0*[1-9][0-9]*", word) for word in words):
        raise InputError(
            f"{where}: expected {count} positive integers, not {' '.join(words)!r:.60}"
        )
    return [int(word) for word in words]


def _numbers(lines: Lines, count: int = 3) -> Floats:
    for where, words in lines:
        if len(words) != count:
            raise InputError(f"{where}: expected {count} numbers, not {' '.join(words)!r:.80}")
    return np.array([[parse_number(word, where) for word in words] for where, words in lines])


def _check_length(lines: Lines, expected: int, path: FilePath) -> None:
    if len(lines) != expected:
        cause = "it is cut short" if len(lines) < expected else "there is more after the data"
        raise InputError(f"{path} has {len(lines)} lines with text, not {expected}: {cause}")


def _parse_force_constants(lines: Lines, path: FilePath) -> _Table:
    size = _integers(lines[0], min(len(lines[0][1]), 2))
    rows, columns = size[0], size[-1]
    _check_length(lines, 1 + 4 * rows * columns, path)
    labels = np.array([_integers(line, 2) for line in lines[1::4]]).reshape(rows, columns, 2) - 1
    row_atoms = labels[:, 0, 0]
    misplaced = (labels[..., 0] != row_atoms[:, None]) | (labels[..., 1] != np.arange(columns))
    if misplaced.any():
        raise InputError(f"{lines[1 + 4 * misplaced.argmax()][0]}: the atom pairs are out of order")
    blocks = _numbers([line for index, line in enumerate(lines[1:]) if index % 4])
    return _Table(blocks.reshape(rows, columns, 3, 3), row_atoms.tolist())


def _parse_force_sets(lines: Lines, path: FilePath) -> _Table:
    (atoms,), (count,) = _integers(lines[0], 1), _integers(lines[1], 1)
    _check_length(lines, 2 + count * (atoms + 2), path)
    moves = [
        {
            "number": _integers(lines[start], 1)[0] - 1,
            "displacement": _numbers([lines[start + 1]])[0],
            "forces": _numbers(lines[start + 2 : start + 2 + atoms]),
        }
        for start in range(2, len(lines), atoms + 2)
    ]
    return _Table(dataset={"natom": atoms, "first_atoms": moves})


def _parse_table(text: str, path: FilePath) -> _Table:
    lines = split_lines(text, path)
    if len(lines) < 3:
        raise InputError(f"{path} is cut short")
    refuse_cut_number(text, lines[-1][1], path)
    is_force_sets = len(lines[0][1]) == len(lines[1][1]) == 1
    return (_parse_force_sets if is_force_sets else _parse_force_constants)(lines, path)


def _parse_hdf5(content: bytes, path: FilePath) -> _Table:
    import h5py

    try:
        with h5py.File(io.BytesIO(content)) as file:
            key = next((key for key in ("fc2", "force_constants") if key in file), None)
            if key is None:
                raise InputError(f"{path} has no force_constants; it has {', '.join(file)}")
            constants = finite_array(file[key][()], f"{path}: a force constant")
            is_compact = constants.ndim == 4 and constants.shape[0] != constants.shape[1]
            row_atoms = file["p2s_map"][()].tolist() if is_compact and "p2s_map" in file else None
            name = np.ravel(file["physical_unit"].asstr()[()])[0] if "physical_unit" in file else ""
    except (OSError, TypeError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None
    unit = cells.stiffness_unit(name, str(path)) if name else None
    return _Table(constants, row_atoms, unit)


def _from_atoms(atoms: Atoms, supercell_matrix: Any, units: Units, table: _Table) -> Phonopy:
    """phonopy's supercell of `atoms`, on the primitive cell that has the table's rows."""
    from phonopy import Phonopy
    from phonopy.structure.cells import guess_primitive_matrix

    cell = cells.from_atoms(atoms, units)
    matrix = whole_matrix(supercell_matrix, "supercell_matrix")
    if np.linalg.det(matrix) < 0:
        raise InputError("supercell_matrix must have a positive determinant")
    has_fewer_rows = table.constants is not None and table.constants.shape[:1] < (len(atoms),)
    return Phonopy(cell, matrix, guess_primitive_matrix(cell) if has_fewer_rows else np.eye(3))


def _read_structure(
    structure: Any, supercell_matrix: Any, calculator: str | None, table: _Table, path: FilePath
) -> tuple[Phonopy, Units]:
    if isinstance(structure, Atoms) and len(structure):
        if calculator is None and table.stiffness_unit is None:
            raise InputError(
                f"{path} does not state its units: name the DFT code, as in calculator='qe', "
                "or calculator='vasp' for Å and eV"
            )
        units = cells.units_of(calculator or "vasp")
        return _from_atoms(structure, supercell_matrix, units, table), units
    if supercell_matrix is not None:
        raise InputError("supercell_matrix is for a structure= that is an Atoms")
    if isinstance(structure, str | os.PathLike):
        return _parse_yaml(read_text(structure), structure, calculator)
    if cells.is_phonopy(structure):
        return copy.copy(structure), cells.object_units(structure, calculator)
    if structure is None:
        raise InputError(f"{path} holds no cell: give structure= too, such as phonopy_disp.yaml")
    raise InputError(
        "structure must be a phonopy YAML file, a Phonopy object, or the unit cell as an Atoms, "
        f"not {structure!r:.60}"
    )


def _constants_in(table: _Table, phonon: Phonopy, units: Units, path: FilePath) -> Floats:
    """In eV/Å²."""
    if table.constants is None:
        phonon.force_constants, phonon.dataset = None, table.dataset
        return cells.constants_of(phonon, str(path)) * units.stiffness
    cells.check_shape(table.constants, phonon, str(path))
    rows, columns = table.constants.shape[:2]
    expected = list(range(rows)) if rows == columns else phonon.primitive.p2s_map.tolist()
    if table.row_atoms is not None and table.row_atoms != expected:
        raise InputError(
            f"the rows of {path} are for the supercell's atoms {table.row_atoms!r:.80}, but the "
            f"structure's primitive cell has {expected!r:.80} (counted from 0)"
        )
    return table.constants * (table.stiffness_unit or units.stiffness)


def read_phonopy(
    source: Any, structure: Any, supercell_matrix: Any, calculator: str | None
) -> tuple[Phonopy, Units, Floats]:
    """The Phonopy object with the cells of `source`, its units, and force constants in eV/Å²."""
    table, text = None, ""
    if isinstance(source, str | os.PathLike):
        if (content := read_bytes(source)).startswith(_HDF5_SIGNATURE):
            table = _parse_hdf5(content, source)
        elif re.match(r"(\s*#.*\n)*\s*[-+]?\.?\d", text := read_text(source)):
            table = _parse_table(text, source)
    elif not cells.is_phonopy(source):
        raise InputError(f"source must be a Phonopy object or a file's name, not {source!r:.60}")

    if table is not None:
        phonon, units = _read_structure(structure, supercell_matrix, calculator, table, source)
        return phonon, units, _constants_in(table, phonon, units, source)
    if cells.is_phonopy(source):
        where, phonon, units = "the Phonopy object", source, cells.object_units(source, calculator)
    else:
        where, (phonon, units) = str(source), _parse_yaml(text, source, calculator)
    if structure is not None or supercell_matrix is not None:
        raise InputError(f"{where} has cells of its own: leave out structure and supercell_matrix")
    return phonon, units, cells.constants_of(phonon, where) * units.stiffness
