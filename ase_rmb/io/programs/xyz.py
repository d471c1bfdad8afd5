"""XYZ and extended XYZ. ASE parses each frame, once it is checked and its labels are taken out."""

import re
from functools import partial

from ase import Atoms

from ase_rmb.errors import InputError
from ase_rmb.io.elements import AtomType, Elements, element_symbol, elements_of, species_of_numbers
from ase_rmb.io.programs.frames import Frames, parse_with_ase
from ase_rmb.io.recognition import kind_of
from ase_rmb.io.text import FilePath, parse_number

_LAMMPS = re.compile(r"(?i)Atoms\. Timestep|\bTimestep=|LAMMPS")


def _tidy_comment(comment: str) -> str:
    """Extended XYZ's keys in the case that ASE needs; in another, it would pass them over."""
    for key in ("Lattice", "Properties", "pbc"):
        comment = re.sub(rf"(?i)\b{key}\s*=\s*", f"{key}=", comment)
    return re.sub(
        r"(?<=Properties=)\S+",
        lambda found: (
            re.sub(r":[rsil]:", lambda kind: kind[0].upper(), found[0].lower())
            if found[0].isupper() or found[0].islower()
            else found[0]
        ),
        comment,
    )


def _columns(comment: str) -> dict[str, int]:
    """Where each property starts in an atom's line."""
    found = re.search(r"Properties=[\"']?([^\s\"']+)", comment)
    starts, column = {}, 0
    for name, size in re.findall(r"([^:]+):\w:(\d+)", found[1] if found else "species:S:1:pos:R:3"):
        starts[name.lstrip(":")], column = column, column + int(size)
    return starts


def _species(
    labels: list[str], places: list[str], comment: str, elements: Elements
) -> list[AtomType]:
    if all(label.isdecimal() for label in labels):
        return species_of_numbers(list(map(int, labels)), elements, bool(_LAMMPS.search(comment)))
    known = {label: AtomType(label, label) for label in labels}
    if all(label.isalpha() and element_symbol(label) for label in known):  # CA is calcium here
        known = {label: AtomType(label, options=(label.capitalize(),)) for label in known}
    for label, species in known.items():
        if label.isdecimal():
            known[label] = species_of_numbers([int(label)], elements, False)[0]
        elif not elements and not elements_of(species):
            where = places[labels.index(label)]
            raise elements.ask([(species, [])], f"In {where}, {label!r:.20} is not an element")
    return [known[label] for label in labels]


def _frame(
    comment: str, lines: list[tuple[str, str]], vectors: list[str], elements: Elements
) -> Atoms:
    comment = _tidy_comment(comment)
    columns, rows, labels = _columns(comment), [], []
    label, x = columns.get("species"), columns.get("pos", 1)
    for where, line in lines:
        if len(words := line.split()) < max(x + 3, (label or 0) + 1):
            raise InputError(
                f"{where}: expected an element and x, y and z, not {line.strip()!r:.60}"
            )
        words[x : x + 3] = [repr(parse_number(word, where)) for word in words[x : x + 3]]
        if label is not None:
            labels.append(words[label])
            words[label] = "X"
        rows.append(" ".join(words))
    atoms = parse_with_ase("\n".join([str(len(rows)), comment, *rows, *vectors, ""]), "extxyz")
    if not rows:
        return atoms
    if "Z" in columns and (label is None or not elements):
        species = [AtomType(symbol, options=(symbol,)) for symbol in atoms.symbols]
    elif label is None:
        types = atoms.arrays.get("type", range(1, len(atoms) + 1))
        species = [AtomType(str(kind), str(kind)) for kind in types]
    else:
        species = _species(labels, [where for where, _ in lines], comment, elements)
    return elements.assign(atoms, species)


def xyz_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    """Stray blank lines are passed over, and a fault is named with its line."""
    if (kind := kind_of(text)) not in (None, "an XYZ file", "a POSCAR of VASP"):
        raise InputError(f"{path} is {kind}, not an XYZ file")
    lines = ((f"{path}, line {n}", line) for n, line in enumerate(text.split("\n"), 1))
    frames: Frames = []
    vectors: list[str] = []
    for where, line in lines:
        if re.match(r"\s*VEC[123]\s", line):
            vectors.append(line)
        elif line.strip():
            if not line.strip().isdecimal():
                raise InputError(f"{where}: expected the number of atoms, not {line.strip()!r:.60}")
            comment, vectors = next(lines, ("", ""))[1], []
            atoms: list[tuple[str, str]] = []
            while len(atoms) < int(line) and (entry := next(lines, None)):
                if "properties=" in entry[1].lower() and not atoms:
                    comment = entry[1]
                elif entry[1].strip():
                    atoms.append(entry)
            if len(atoms) < int(line):
                raise InputError(
                    f"{where} announces {int(line)} atoms, but only {len(atoms)} follow"
                )
            frames.append(partial(_frame, comment, atoms, vectors, elements))
    return frames
