"""The data files and dumps of LAMMPS. ASE parses the geometry, once the types are plain numbers."""

import io
import re
import struct
from functools import partial

import numpy as np
import yaml
from ase import Atoms
from ase.calculators.lammps import convert

from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.elements import AtomType, Elements
from ase_rmb.io.programs.frames import Frames, parse_with_ase
from ase_rmb.io.text import FilePath, parse_number

_TYPE_COLUMN = {"atomic": 1, "charge": 1, "full": 2, "molecular": 2, "bond": 2, "angle": 2}
_OLD_COLUMNS = {
    5: "id type xs ys zs",
    8: "id type xs ys zs ix iy iz",
    11: "id type x y z vx vy vz fx fy fz",
}
"""Binary dumps from before 2020 do not name their columns. These are `dump atom`'s, and ASE's."""

_Rows = list[tuple[str, list[str], str]]
"""For each line: where it is, its words, and its comment."""


def _units(stated: re.Match[str] | None, path: FilePath) -> str:
    if stated and stated[1] == "lj":
        raise InputError(
            f"{path} is in the reduced units of LAMMPS (lj), which have no length in Å"
        )
    return (
        stated[1]
        if stated and stated[1] in ("real", "si", "cgs", "electron", "micro", "nano")
        else "metal"
    )


def _mass(word: str, where: str, units: str) -> float:
    """In amu."""
    mass = parse_number(word, where)
    return mass if units in ("metal", "real") else round(convert(mass, "mass", units, "ASE"), 3)


def _sections(text: str, path: FilePath) -> dict[str, _Rows]:
    """The header is the section "". Each section starts with the row of its own name."""
    rows: _Rows = [(str(path), [], "")]
    sections = {"": rows}
    for number, line in enumerate(text.split("\n")[1:], 2):
        content, _, comment = line.partition("#")
        if words := content.split():
            if words[0][0].isupper() and not any(word[0] in "+-.0123456789" for word in words):
                rows = sections[" ".join(words)] = []
            rows.append((f"{path}, line {number}", words, comment.strip()))
    return sections


def _atom_style(rows: _Rows, types: set[str], has_bonds: bool) -> str:
    """From the comment after Atoms, or else from the columns."""
    (where, _, comment), *atoms = rows
    if (style := re.split(r"[\s/]", comment)[0]) in _TYPE_COLUMN:
        return style
    counts = {5: ["atomic"], 6: ["molecular", "charge"], 7: ["full"]}
    width = len(atoms[0][1])
    is_other = style in ("sphere", "ellipsoid", "dipole", "spin", "hybrid", "electron", "template")
    styles = [
        own
        for own in ([] if is_other else counts.get(width if width < 8 else width - 3, []))
        if all(len(row) == width and row[_TYPE_COLUMN[own]] in types for _, row, _ in atoms)
    ]
    if len(styles) != 1 and not (styles and has_bonds):
        raise InputError(
            f"{where}: the atom style is not clear, or cannot be read; write it as in "
            f"'Atoms # full', with one of {', '.join(_TYPE_COLUMN)}"
        )
    return styles[0]


def _data_atoms(text: str, path: FilePath, elements: Elements) -> Atoms:
    sections, title = _sections(text, path), text.partition("\n")[0]
    units = _units(re.search(r"units = (\w+)", title), path)
    header = {" ".join(words[1:]): words[0] for _, words, _ in sections[""][1:]}
    rows = sections.get("Atoms", [])[1:]
    if not rows or str(len(rows)) != header.get("atoms"):
        raise InputError(
            f"{path} announces {header.get('atoms', 'no')} atoms, and has {len(rows)} under Atoms; "
            "its first line must be a title"
        )
    labels = {words[0]: words[-1] for _, words, _ in sections.get("Atom Type Labels", [])[1:]}
    numbers = {label: number for number, label in labels.items()}
    known = {str(n + 1) for n in range(min(int(header.get("atom types", 9999)), 9999))}
    style = _atom_style(sections["Atoms"], known | set(numbers), "Bonds" in sections)
    names, masses = {}, {}
    for where, words, comment in rows:
        if len(words) < 5:
            raise InputError(f"{where}: expected an atom's number, type and position")
        column = _TYPE_COLUMN[style]
        words[column] = numbers.get(words[column], words[column])
        names[words[column]] = comment
    for section in ("Pair Coeffs", "Masses"):
        for where, words, comment in sections.get(section, [])[1:]:
            kind = numbers.get(words[0], words[0])
            names[kind] = comment or names.get(kind, "")
            if section == "Masses":
                masses[kind] = _mass(words[-1], where, units)
    tidy = [title]
    for name in ("", "Atoms", "Velocities", "Bonds", "Angles", "Dihedrals"):
        listed = sections.get(name, [])[1:]
        if listed and (
            name in ("", "Atoms") or listed[0][1][1].isdecimal() or name == "Velocities"
        ):
            tidy += [name, "", *(" ".join(words) for _, words, _ in listed), ""]
    unknown = {int(kind): 0 for kind in names}
    atoms = parse_with_ase(
        "\n".join(tidy), "lammps-data", atom_style=style, units=units, Z_of_type=unknown
    )
    species = {
        int(kind): AtomType(kind, f"{labels.get(kind, '')} {name}".strip(), masses.get(kind))
        for kind, name in names.items()
    }
    for kind, label in labels.items():  # the user may call a type by its label too
        if int(kind) in species and (given := elements.given_for(label)):
            species[int(kind)] = species[int(kind)]._replace(options=(given,))
    atoms.set_masses(np.ones(len(atoms)) if masses else None)
    lack = "" if masses else "Or add its Masses to this data file of LAMMPS"
    return elements.assign(atoms, [species[kind] for kind in atoms.arrays["type"]], lack)


def data_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    return [partial(_data_atoms, text, path, elements)]


def without_default_carbon(species: list[AtomType], elements: Elements) -> list[AtomType]:
    """A dump calls every atom C, unless `dump_modify element` says otherwise."""
    distinct = set(species)
    if {own.name for own in distinct} != {"C"}:
        return species
    if species[0].mass is not None:
        return [own._replace(name="") for own in species]
    if len(distinct) > 1 and not elements:
        warn(
            f"all {len(distinct)} types of {elements.path} are C, which LAMMPS also writes if it "
            "was given no elements; unless they are carbon, give ",
            Keyword("elements"),
        )
    return species


def _dump_atoms(frame: str, units: str, path: FilePath, elements: Elements) -> Atoms:
    lines = [line.split() for line in frame.split("\n") if line.strip()]
    start = next((n for n, words in enumerate(lines) if words[:2] == ["ITEM:", "ATOMS"]), None)
    count = re.search(r"ITEM: NUMBER OF ATOMS\s+(\d+)", frame)
    where = f"{path}, step {lines[0][0] if lines else '?'}"
    if start is None or not count:
        raise InputError(f"{where} lists no atoms: it is cut short, or not a dump of atoms")
    columns, rows = lines[start][2:], lines[start + 1 : start + 1 + int(count[1])]
    if len(rows) < int(count[1]) or any(len(row) != len(columns) for row in rows):
        raise InputError(f"{where} does not have {count[1]} atoms with {len(columns)} columns each")
    if not rows:
        return Atoms()
    if "id" in columns:
        rows.sort(key=lambda row: int(row[columns.index("id")]))
    table = dict(zip(columns, zip(*rows, strict=True), strict=True))
    blank = ("",) * len(rows)
    names = table.pop("element", None) or table.pop("typelabel", None) or table.get("type", blank)
    words, types = table.pop("mass", blank), table.get("type")
    masses = {word: _mass(word, where, units) if word else None for word in set(words)}
    keys = types or (names if any(names) else words if any(words) else range(1, len(rows) + 1))
    species = [
        AtomType(str(key), "" if name.isdecimal() else name, masses[word])
        for key, name, word in zip(keys, names, words, strict=True)
    ]
    table.pop("typelabel", None)
    if types and not all(map(str.isdecimal, types)):
        del table["type"]
    table["element"] = ("X",) * len(rows)
    tidy = [
        ["ITEM: TIMESTEP"],
        *lines[:start],
        ["ITEM: ATOMS", *table],
        *zip(*table.values(), strict=True),
    ]
    atoms = parse_with_ase("\n".join(map(" ".join, tidy)) + "\n", "lammps-dump-text", units=units)
    if not {"x", "xu"} & table.keys():  # scaled coordinates start at the box's corner
        atoms.positions += atoms.get_celldisp().ravel()
    if any(words):
        atoms.set_masses(np.ones(len(atoms)))
    lack = "This dump of LAMMPS has atom types but no elements; it can have the column element"
    is_bare = not any(own.name or own.mass for own in set(species))
    return elements.assign(atoms, without_default_carbon(species, elements), lack * is_bare)


def dump_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    """Of the styles atom and custom, as text."""
    units = _units(re.search(r"ITEM: UNITS\s+(\w+)", text[:1000]), path)
    frames = text.split("ITEM: TIMESTEP")[1:]
    return [partial(_dump_atoms, frame, units, path, elements) for frame in frames]


def _frame_text(step: int, box: np.ndarray, periodic: list[bool], columns: str, rows: list) -> str:
    """One frame of a text dump. `box` has the 2, 3 or 4 numbers of each of its three lines."""
    kind = {2: "", 3: "xy xz yz ", 4: "abc origin "}[box.shape[1]]
    lines = [step, "ITEM: NUMBER OF ATOMS", len(rows)]
    lines += [f"ITEM: BOX BOUNDS {kind}" + " ".join("pp" if own else "ff" for own in periodic)]
    lines += [" ".join(map(str, row)) for row in box.tolist()] + [f"ITEM: ATOMS {columns}"]
    lines += [" ".join(str(value).removesuffix(".0") for value in row) for row in rows]
    return "\n".join(map(str, lines))


def _yaml_atoms(document: str, units: str, path: FilePath, elements: Elements) -> Atoms:
    frame = yaml.load(document, getattr(yaml, "CBaseLoader", yaml.BaseLoader))  # No stays nobelium
    box = np.column_stack([frame["box"][:3], *frame["box"][3:]])
    periodic = [side == "p" for side in frame["boundary"][::2]]
    if len(frame["data"]) != int(frame["natoms"]):
        raise InputError(f"{path} is cut short within step {frame['timestep']}")
    text = _frame_text(frame["timestep"], box, periodic, " ".join(frame["keywords"]), frame["data"])
    return _dump_atoms(text, units, path, elements)


def yaml_dump_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    units = _units(re.search(r"(?m)^units: *(\w+)", text[:1000]), path)
    documents = [part for part in re.split(r"(?m)^---\s*$", text) if "timestep" in part]
    return [partial(_yaml_atoms, part, units, path, elements) for part in documents]


def binary_dump_frames(data: bytes, path: FilePath, elements: Elements) -> Frames:
    """ASE passes over the names of the columns that these files have had since 2020."""
    file = io.BytesIO(data)

    def take(form: str) -> tuple:
        if len(chunk := file.read(size := struct.calcsize(f"<{form}"))) < size:
            raise InputError(f"{path} is cut short, or is no binary dump of LAMMPS")
        return struct.unpack(f"<{form}", chunk)

    def word() -> str:
        return take(f"{take('i')[0]}s")[0].decode()

    def frame(step: int, box: np.ndarray, sides: tuple, columns: str, values: bytes) -> Atoms:
        rows = np.frombuffer(values).reshape(-1, len(columns.split())).tolist()
        text = _frame_text(step, box, [not side for side in sides[::2]], columns, rows)
        return _dump_atoms(text, _units(re.match(r"(\w+)", units), path), path, elements)

    frames: Frames = []
    units = ""
    while file.tell() < len(data):
        (step,), revision = take("q"), 0
        if step < 0:
            *_, revision, step = take(f"{-step}siiq")
        _, tilted, *sides = take("qi6i")
        numbers = take(f"{6 + 3 * tilted}d")
        box = np.reshape(numbers[: 9 if tilted == 2 else 6], (3, -1))
        box = np.column_stack([box, numbers[-3:]]) if tilted else box
        columns = _OLD_COLUMNS.get(take("i")[0])
        if revision > 1:
            units = word() or units
            take("d" * take("?")[0])  # the time
            columns = word()
        elif not frames and columns:
            warn(f"{path} does not name its columns; they are taken as {columns}")
        if not columns:
            raise InputError(f"{path} does not name its columns; convert it with binary2txt")
        values = b"".join(take(f"{8 * take('i')[0]}s")[0] for _ in range(take("i")[0]))
        frames.append(partial(frame, step, box, tuple(sides), columns, values))
    return frames
