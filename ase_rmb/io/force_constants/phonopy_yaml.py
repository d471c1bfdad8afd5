"""phonopy's and phono3py's YAML files."""

import re
from typing import Any

import numpy as np
import yaml

from ase_rmb.base.arrays import finite_array, finite_number
from ase_rmb.errors import InputError
from ase_rmb.io.force_constants import phonopy_cells as cells
from ase_rmb.io.force_constants.phonopy_cells import Phonopy, PhonopySource
from ase_rmb.io.text import FilePath, parse_number

_TOP_KEYS = re.compile(r"^[\"']?(phono3?py|unit_cell|supercell_matrix|primitive_matrix)\W?:", re.M)
_RESULT_KEYS = re.compile(r"^(nqpoint|mesh|thermal_properties):", re.M)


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
    if not isinstance(data, dict) or not isinstance(data.get("unit_cell"), dict):
        raise InputError(f"{path} starts like a file of phonopy, but is cut short of its unit_cell")
    return data


def _same_sites(first: Any, second: Any) -> bool:
    if len(first) != len(second) or not np.allclose(first.cell, second.cell, rtol=0, atol=1e-4):
        return False
    apart = first.scaled_positions - second.scaled_positions
    return first.symbols == second.symbols and abs(apart - np.rint(apart)).max() < 1e-4


def _build(stored: Any, tolerance: float, primitive_atoms: float, path: FilePath) -> Phonopy:
    """The Phonopy object whose supercell has the atom order of the file's."""
    from phonopy import Phonopy

    finite_array(stored.unitcell.positions, f"{path}: a position in unit_cell")
    multiple = np.eye(3, dtype=int) if stored.supercell_matrix is None else stored.supercell_matrix
    if stored.supercell is not None:
        copies = len(stored.supercell) / len(stored.unitcell)
        if abs(abs(np.linalg.det(multiple)) - copies) > 0.5:
            raise InputError(f"{path}: supercell_matrix does not fit the supercell's size")
    primitive = stored.primitive_matrix
    if primitive is None:  # older versions then meant the unit cell, and phonopy 4 the smallest
        is_smaller = primitive_atoms < len(stored.unitcell)
        primitive = cells.smallest_cell(stored.unitcell, tolerance) if is_smaller else np.eye(3)
    for smith_normal_form in (False, True):
        phonon = Phonopy(
            stored.unitcell,
            multiple,
            primitive,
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


def _harmonic_part(data: dict[str, Any]) -> dict[str, Any]:
    """A phono3py file as phonopy would have written it.

    The harmonic constants have a supercell of their own if there is a phonon_supercell_matrix.
    Otherwise they come from the forces for the third order, with one atom displaced or with all.
    """
    data = data | {"phonopy": data.get("phono3py")}
    if "phonon_supercell_matrix" not in data:
        if pairs := data.get("displacement_pairs"):
            data["displacements"] = pairs
        return data
    listed = data.get("displacements")  # before version 2.2, these were the harmonic ones
    is_harmonic = bool(listed) and isinstance(data["displacements"][0], dict)
    for key in ("supercell_matrix", "supercell", "displacements", "dataset"):
        data.pop(key, None)
        if f"phonon_{key}" in data:
            data[key] = data[f"phonon_{key}"]
    return ({"displacements": listed} | data) if is_harmonic else data


def is_phonopy_yaml(text: str) -> bool:
    """Whether the text is, or starts like, a YAML file with phonopy's cells."""
    return bool(_TOP_KEYS.search(text)) and not _RESULT_KEYS.search(text)


def read_yaml(
    text: str, path: FilePath, calculator: str | None, primitive_atoms: int | None = None
) -> PhonopySource:
    """The file as a Phonopy object, with whatever forces, constants and Born charges it has.

    `primitive_atoms` is the number of rows of the force constants that another file has for it.
    """
    from phonopy.interface.phonopy_yaml import load_phonopy_yaml

    data = _load_yaml(text, path)
    if {"phono3py", "phonon_supercell_matrix", "displacement_pairs"} & set(data):
        data = _harmonic_part(data)
    header = data.pop("phonopy", None) or {}
    listed = data.pop("physical_unit", None) or {}
    names = {kind: str(name).lower() for kind, name in listed.items() if name}
    factor = header.get("frequency_unit_conversion_factor")
    units = cells.choose_units(str(path), calculator, header.get("calculator"), factor, names)
    if "force_constants" in data:
        _check_listed_constants(data["force_constants"], path)
    stored = load_phonopy_yaml(data)
    tolerance = finite_number(header.get("symmetry_tolerance", 1e-5), "symmetry_tolerance")
    nac = data.get("nac", data)  # at the top level before phonopy 2.18
    charges = nac.get("born_effective_charge")
    own_constants = stored.force_constants if primitive_atoms is None else None
    counts = [len(part) for part in (own_constants, charges) if part is not None]
    phonon = _build(stored, tolerance, min([*counts, primitive_atoms or np.inf]), path)
    phonon.dataset = stored.dataset
    if own_constants is not None:
        cells.check_shape(own_constants, phonon, str(path))
        phonon.force_constants = own_constants
    born = cells.stored_charges(phonon, charges, nac.get("dielectric_constant"))
    return PhonopySource(phonon, units, born)
