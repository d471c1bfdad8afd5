"""Optical constants in the CSV and YAML formats of refractiveindex.info."""

import csv
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.recognition import known_as
from ase_rmb.io.text import FilePath, parse_number, read_text
from ase_rmb.matter.materials.tabulated import Tabulated
from ase_rmb.units import HBAR_C

_EV_MICROMETRE = 2 * np.pi * HBAR_C * 1e-4
_UNITS = {"um": r"[uµμ]m|microns?|micromet\w+", "nm": r"nm|nanomet\w+", "eV": "ev"}
_ABSCISSA = r"wl|wavelength|lambda|λ|(?:photon )?energy|e"
_COMMENT = r"\s*#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t])"  # but not a spreadsheet's error value
_FORMULA_SAMPLES = 1000
_REPEAT_TOLERANCE = 0.1
"""Rounded wavelengths repeat. Their values are averaged if they agree to this share of n or k."""
_NOISE = 0.1
"""A measured k may be this far below zero, and further in a table with a large k."""


class _Sample(NamedTuple):
    energy: float
    value: float
    where: str


_Columns = dict[str, list[_Sample]]
"""The samples of "n" and of "k"."""


def read_material(
    path: FilePath,
    unit: str | None = None,
    conductor: bool | None = None,
    extrapolate: bool = False,
) -> Tabulated:
    """Read n and k from a CSV or YAML file of refractiveindex.info.

    path: a CSV file with the blocks `wl,n` and `wl,k` or the one block `wl,n,k`, or a YAML file.
    unit: "um", "nm" or "eV", for the first column of a CSV file whose header names no unit. The
        default is µm.
    conductor, extrapolate: as for `Tabulated`.

    A file without k describes a transparent material, with a warning if it is CSV. Where n and k
    cover different ranges, the common one counts. Slightly negative values of k count as zero.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "glass.csv")
    ...     _ = path.write_text("wl,n,k\\n0.5,1.52,0\\n2.0,1.49,0\\n")
    ...     print(read_material(path))
    Tabulated('glass.csv', 2 rows, 0.6199 to 2.48 eV)
    """
    if unit is not None:
        named = _unit_in(str(unit))
        if named is None:
            raise InputError(f'unit must be "um", "nm" or "eV", not {unit!r}')
        unit = named
    text = read_text(path)
    if re.search(r"""^[\s{]*["']?(DATA|REFERENCES)["']?\s*:""", text, re.M):
        if unit not in (None, "um"):
            raise InputError(f"{path}: the wavelengths of a YAML file are in um, not {unit}")
        columns = _read_yaml(text, str(path))
    else:
        columns = _read_csv(text, str(path), unit)
        if "k" not in columns and not extrapolate:
            warn(
                f"{path} has no column named k, so the material is taken as transparent; "
                "accept this with ",
                Keyword("extrapolate", True),
            )
    if "n" not in columns:
        raise InputError(f"{path} has no refractive index n")
    curves = {name: _curve(samples, name, str(path)) for name, samples in columns.items()}
    energy = np.unique(np.concatenate([grid for grid, _ in curves.values()]))
    for grid, _ in curves.values():
        energy = energy[(energy >= grid[0]) & (energy <= grid[-1])]
    if len(energy) < 2:
        raise InputError(f"{path}: n and k have no range of wavelengths in common")
    k = np.interp(energy, *curves["k"]) if "k" in curves else 0.0
    n = np.interp(energy, *curves["n"])
    return Tabulated(energy, n, k, conductor, extrapolate, name=Path(path).name)


def _check_sign(samples: list[_Sample], name: str) -> None:
    """Refuse gain, but let a k that scatters around zero pass."""
    values = np.array([sample.value for sample in samples])
    lowest = samples[values.argmin()]
    if lowest.value >= -1e-12:  # a fit's round-off
        return
    fault = f"{lowest.where}: {name} is {lowest.value:g}, which would mean gain"
    if name == "k" and values.max() <= 0 and lowest.value < -_NOISE / 100:
        raise InputError(f"{fault}; if the file's convention is n − ik, change the sign of k")
    if name == "n" or lowest.value < -_NOISE * max(1, values.max() / 2):
        raise InputError(fault)
    if lowest.value < -_NOISE / 100:
        warn(f"{fault}; {(values < 0).sum()} negative values are taken as noise, and set to zero")


def _curve(samples: list[_Sample], name: str, path: str) -> tuple[Floats, Floats]:
    """Rising energies, and the value at each."""
    groups: dict[float, list[_Sample]] = {}
    _check_sign(samples, name)
    for sample in samples:
        group = groups.setdefault(sample.energy, [])
        if group and abs(sample.value - group[0].value) > _REPEAT_TOLERANCE * max(sample.value, 1):
            raise InputError(
                f"{sample.where}: {name} is {sample.value:g}, but {group[0].value:g} for the same "
                f"wavelength at {group[0].where}"
            )
        group.append(sample)
    if len(groups) < 2:
        raise InputError(f"{path} needs {name} at two wavelengths at least")
    energies = sorted(groups)
    means = [sum(s.value for s in groups[energy]) / len(groups[energy]) for energy in energies]
    return np.array(energies), np.maximum(means, 0)


def _add_row(columns: _Columns, names: list[str], words: list[str], unit: str, where: str) -> None:
    if len(words) != 1 + len(names):
        raise InputError(
            f"{where}: expected {1 + len(names)} numbers (wavelength, {', '.join(names)}), "
            f"but found {len(words)}"
        )
    first, *values = (parse_number(word, where) for word in words)
    if first <= 0:
        raise InputError(f"{where}: the first column is {first:g}; it must be positive")
    energy = first if unit == "eV" else _EV_MICROMETRE / first * (1e3 if unit == "nm" else 1)
    for name, value in zip(names, values, strict=True):
        columns.setdefault(name, []).append(_Sample(energy, value, where))


def _unit_in(label: str) -> str | None:
    for unit, pattern in _UNITS.items():
        if re.fullmatch(pattern, label.strip(), re.I):
            return unit
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip("\"'") for word in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


class _Header(NamedTuple):
    delimiter: str
    names: list[str]
    order: list[int]
    """The places of the first column and of each name."""
    width: int
    unit: str


def _header_of(line: str, unit: str | None, where: str) -> _Header | None:
    """The meaning of a block's columns, if this line names them."""
    line = line.lstrip("# ")
    for delimiter in "\t;|, ":
        cells = [cell.lower() for cell in _cells(line, delimiter)]
        names = [name for name in "nk" if name in cells]
        matches = [re.fullmatch(rf"({_ABSCISSA})(?:[\W_]+(.*?)[)\]]?)?", cell) for cell in cells]
        found = [(place, match) for place, match in enumerate(matches) if match]
        if not names or not found:
            continue
        place, match = found[0]
        if any(cells.count(name) > 1 for name in names):
            raise InputError(f"{where}: the header names n or k more than once")
        stated = _unit_in(match[2] or "")
        if match[2] and not stated:
            raise InputError(f"{where}: the unit {match[2]!r} is none of um, nm and eV")
        if stated and unit and stated != unit:
            raise InputError(
                f"{where}: the header says {stated}, but ", Keyword("unit", unit), " was given"
            )
        is_energy = match[1] == "e" or match[1].endswith("energy")
        chosen = stated or unit or ("eV" if is_energy else "um")
        order = [place, *map(cells.index, names)]
        width = max(place for place, cell in enumerate(cells) if cell) + 1
        return _Header(delimiter, names, order, width, chosen)
    return None


def _read_csv(text: str, path: str, unit: str | None) -> _Columns:
    rows: list[tuple[_Header, list[str], str]] = []
    header = None
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{path}, line {number}"
        try:
            named = _header_of(line, unit, where) if re.search("[nkNK]", line) else None
            if named or not header or re.match(_COMMENT, line):
                if not (named or header) and re.fullmatch(
                    r"[\s\"]*\d[\d\s.,;\"eE+-]*[.]\d.*", line
                ):
                    break  # data above the first header
                header = named or header
                continue
            cells = _cells(line, header.delimiter)
        except csv.Error as error:
            raise InputError(f"{where}: {error}") from None
        if not any(cells):
            continue
        if len(cells) <= max(header.order) or any(cells[header.width :]):
            hint = "; write decimal points, not commas" if len(cells) > header.width else ""
            raise InputError(
                f"{where}: expected {header.width} columns, but found {line.strip()!r:.60}{hint}"
            )
        rows.append((header, [cells[place] for place in header.order], where))
    if not rows:
        raise InputError(
            f"{path}{known_as(text)} has no optical constants: expected a header such as 'wl,n' "
            "or 'wl,n,k' with rows of numbers below it, or a YAML file with a DATA list"
        )
    decimal_comma = not any("." in word for _, words, _ in rows for word in words)
    columns: _Columns = {}
    for header, words, where in rows:
        if decimal_comma:
            words = [word.replace(",", ".") for word in words]
        _add_row(columns, header.names, words, header.unit, where)
    return columns


def _read_yaml(text: str, path: str) -> _Columns:
    try:
        # The node tree keeps each value's line and its text, and builds no Python object.
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    entries = _members(root, path).get("DATA")
    if not isinstance(entries, yaml.SequenceNode):
        raise InputError(f"{path} has no DATA list")
    columns: _Columns = {}
    fitted = False
    for node in entries.value:
        where = f"{path}, line {node.start_mark.line + 1}"
        entry = _members(node, path)
        kind = " ".join(_words(entry, "type", where))
        found: _Columns = {}
        if kind in ("tabulated nk", "tabulated n", "tabulated k"):
            _words(entry, "data", where)
            data, names = entry["data"], list(kind.split()[1])
            first_line = data.start_mark.line + (2 if data.style == "|" else 1)
            for number, line in enumerate(data.value.split("\n"), first_line):
                if words := line.partition("#")[0].split():
                    _add_row(found, names, words, "um", f"{path}, line {number}")
        elif re.fullmatch("formula [1-9]", kind):
            found["n"] = _sample_formula(int(kind[-1]), entry, where)
        else:
            raise InputError(
                f"{where}: the type {kind!r} is none of 'tabulated nk', 'tabulated n', "
                "'tabulated k' and 'formula 1' to 'formula 9'"
            )
        if fitted and found.keys() == {"n", "k"}:  # the table that the formula was fitted to
            del columns["n"]
        fitted = kind.startswith("formula")
        if found.keys() & columns.keys():
            raise InputError(f"{where}: this entry gives n or k a second time")
        columns |= found
    return columns


def _members(node: Any, path: str) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if str(key.value) in members:
            raise InputError(f"{path}, line {key.start_mark.line + 1}: {key.value} is given twice")
        members[str(key.value)] = value
    return members


def _words(entry: dict[str, Any], key: str, where: str) -> list[str]:
    if not isinstance(entry.get(key), yaml.ScalarNode) or not entry[key].value.strip():
        raise InputError(f"{where}: the entry needs {key!r}, as text")
    return entry[key].value.split()


def _sample_formula(formula: int, entry: dict[str, Any], where: str) -> list[_Sample]:
    key = "range" if "range" in entry else "wavelength_range"  # older files have the first
    limits = [parse_number(word, where) for word in _words(entry, key, where)]
    if len(limits) != 2 or not 0 < limits[0] < limits[1]:
        raise InputError(f"{where}: {key} must be two rising wavelengths in um, not {limits}")
    coefficients = [parse_number(word, where) for word in _words(entry, "coefficients", where)]
    wavelength = np.geomspace(limits[0], limits[1], _FORMULA_SAMPLES)
    with np.errstate(all="ignore"):
        index = _dispersion_formula(formula, coefficients, wavelength) * np.ones(len(wavelength))
    if not np.all(np.isfinite(index)):
        first = wavelength[~np.isfinite(index)][0]
        raise InputError(f"{where}: formula {formula} gives no real index at {first:g} um")
    energy = _EV_MICROMETRE / wavelength
    return [_Sample(e, n, where) for e, n in zip(energy.tolist(), index.tolist(), strict=True)]


def _dispersion_formula(formula: int, coefficients: list[float], x: Floats) -> Any:
    """n at the wavelengths x in µm, by the database's numbered formulas."""
    c = np.zeros(2 * max(len(coefficients) // 2, 8) + 1)
    c[: len(coefficients)] = coefficients
    pairs = c[1:].reshape(-1, 2)
    used = pairs[pairs[:, 0] != 0]
    match formula:
        case 1:  # Sellmeier
            return np.sqrt(1 + c[0] + sum(a * x**2 / (x**2 - b**2) for a, b in used))
        case 2:  # Sellmeier, with the poles already squared
            return np.sqrt(1 + c[0] + sum(a * x**2 / (x**2 - b) for a, b in used))
        case 3:  # polynomial
            return np.sqrt(c[0] + sum(a * x**b for a, b in used))
        case 4:  # two general poles and a polynomial
            poles = sum(a * x**b / (x**2 - p**e) for a, b, p, e in (c[1:5], c[5:9]) if a)
            return np.sqrt(c[0] + poles + sum(a * x**b for a, b in pairs[4:]))
        case 5:  # Cauchy
            return c[0] + sum(a * x**b for a, b in used)
        case 6:  # gases
            return 1 + c[0] + sum(a / (b - x**-2.0) for a, b in used)
        case 7:  # Herzberger
            pole = 1 / (x**2 - 0.028)
            return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * x**2 + c[4] * x**4 + c[5] * x**6
        case 8:  # Lorentz-Lorenz
            refraction = c[0] + c[1] * x**2 / (x**2 - c[2]) + c[3] * x**2
            return np.sqrt((1 + 2 * refraction) / (1 - refraction))
        case _:  # "exotic"
            offset = x - c[4]
            return np.sqrt(c[0] + c[1] / (x**2 - c[2]) + c[3] * offset / (offset**2 + c[5]))
