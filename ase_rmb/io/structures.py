"""Structure files of any format that ASE reads, however they were saved."""

import re
import tempfile
from pathlib import Path

import ase.io
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols

from ase_rmb.errors import InputError
from ase_rmb.io.text import FilePath, parse_number, read_bytes, read_text

_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])([+-]?\d*\.\d*)[dD]([+-]?\d+)\b")
_PACKED = (".gz", ".bz2", ".xz")


def _tidy_atom(where: str, line: str, plain: bool) -> str:
    words = line.split()
    if not plain:
        return " ".join(words)
    if len(words) < 4:
        raise InputError(f"{where}: expected an element and x, y and z, not {line.strip()!r:.60}")
    is_number = words[0].isdecimal() and int(words[0]) < len(chemical_symbols)
    if not is_number and words[0].capitalize() not in atomic_numbers:
        raise InputError(f"{where}: {words[0]!r:.20} is not an element")
    symbol = chemical_symbols[int(words[0])] if is_number else words[0]
    numbers = [repr(parse_number(word, where)) for word in words[1:4]]
    return " ".join([symbol.capitalize(), *numbers, *words[4:]])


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


def _tidy_xyz(text: str, path: FilePath) -> str:
    """Frames without stray blank lines, checked so that a fault is named with its line."""
    lines = iter([(f"{path}, line {n}", line) for n, line in enumerate(text.split("\n"), 1)])
    tidy = []
    for where, line in lines:
        if not line.strip():
            continue
        if re.match(r"\s*VEC[123]\s", line):
            tidy.append(line)
            continue
        if not line.strip().isdecimal():
            raise InputError(f"{where}: expected the number of atoms, not {line.strip()!r:.60}")
        comment = next(lines, ("", ""))[1]
        atoms: list[tuple[str, str]] = []
        while len(atoms) < int(line) and (entry := next(lines, None)):
            if "properties=" in entry[1].lower() and not atoms:
                comment = entry[1]
            elif entry[1].strip():
                atoms.append(entry)
        if len(atoms) < int(line):
            raise InputError(f"{where} announces {int(line)} atoms, but only {len(atoms)} follow")
        comment = _tidy_comment(comment)
        plain = "Properties=" not in comment or "Properties=species:S:1:pos:R:3" in comment
        tidy += [line.strip(), comment, *(_tidy_atom(*entry, plain) for entry in atoms)]
    return "\n".join(tidy) + "\n"


def read_structure(path: FilePath, index: int = -1, format: str | None = None) -> Atoms:
    """One frame, by default the last."""
    source, data = Path(path), read_bytes(path)
    name = source.stem if source.suffix.lower() in _PACKED else source.name
    if not data.strip():
        raise InputError(f"{path} is empty")
    try:
        text = read_text(path)
    except InputError:  # a binary format
        text = None
    if text is not None and not data.startswith((b"- of Ulm", b"AFFormat", b"SQLite")):
        text = _FORTRAN_EXPONENT.sub(r"\1e\2", text)
        if format in ("xyz", "extxyz") or (format is None and name.lower().endswith("xyz")):
            text, format = _tidy_xyz(text, path), "extxyz"
        data = text.encode()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        unchanged = data == source.read_bytes()  # some formats need the files beside them
        if not unchanged:
            copy.write_bytes(data)
        try:
            atoms = ase.io.read(
                source.absolute() if unchanged else copy,
                index,
                format,
                parallel=False,
                do_not_split_by_at_sign=True,
            )
        except StopIteration:
            raise InputError(f"{path} has no structure at index {index}") from None
        except Exception as error:  # ASE's readers raise all kinds
            cause = f"{type(error).__name__}: {error}".replace(str(copy), str(path))
            raise InputError(f"ASE cannot read {path} as a structure ({cause:.200})") from None
    assert isinstance(atoms, Atoms)
    return atoms
