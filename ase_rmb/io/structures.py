"""Structure files of any format that ASE reads, however they were saved."""

import re
import tempfile
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from numpy.typing import ArrayLike

from ase_rmb.errors import InputError, Keyword, Message, Part, warn
from ase_rmb.io.crystals.cif import cif_frames
from ase_rmb.io.crystals.pdb import Frames, pdb_frames
from ase_rmb.io.crystals.sites import element_of_atom_name, warn_of_guesses
from ase_rmb.io.recognition import kind_of, known_as
from ase_rmb.io.text import FilePath, parse_number, read_bytes, read_text
from ase_rmb.io.unwrapping import set_periodicity

_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])([+-]?\d*\.\d*)[dD]([+-]?\d+)\b")
_PACKED = (".gz", ".bz2", ".xz")
_CRYSTAL_FORMATS = {
    **dict.fromkeys(["cif", "mmcif", "mcif", "a CIF file"], cif_frames),
    **dict.fromkeys(["pdb", "ent", "proteindatabank", "a PDB file"], pdb_frames),
}
"""By suffix, by ASE's name, and by content. ASE's readers pass over much of what these say."""


def _tidy_atom(where: str, line: str, usual_columns: bool) -> str:
    words = line.split()
    if not usual_columns:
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
        usual = "Properties=" not in comment or "Properties=species:S:1:pos:R:3" in comment
        tidy += [line.strip(), comment, *(_tidy_atom(*entry, usual) for entry in atoms)]
    return "\n".join(tidy) + "\n"


def _text_of(path: FilePath) -> str | None:
    """None for a binary format."""
    if not (data := read_bytes(path)).strip():
        raise InputError(f"{path} is empty")
    try:
        text = read_text(path)
    except InputError:
        return None
    if data.startswith((b"- of Ulm", b"AFFormat", b"SQLite")):
        return None
    return _FORTRAN_EXPONENT.sub(r"\1e\2", text)


def _unpacked_name(path: FilePath) -> str:
    return Path(path).stem if Path(path).suffix.lower() in _PACKED else Path(path).name


def _crystal_frames(
    path: FilePath, text: str | None, format: str | None, symmetry: bool
) -> Frames | None:
    """None unless the file is a CIF, an mmCIF or a PDB file."""
    suffix = Path(_unpacked_name(path)).suffix[1:].lower()
    for clue in (format.lower(),) if format else (kind_of(text or ""), suffix):
        if clue in _CRYSTAL_FORMATS:
            return _CRYSTAL_FORMATS[clue](text or read_text(path), path, symmetry)
    return None


def _read_with_ase(
    path: FilePath, text: str | None, format: str | None, index: slice
) -> list[Atoms]:
    source, name = Path(path), _unpacked_name(path)
    if format is not None and format not in ase.io.formats.ioformats:
        raise InputError(f"ASE knows no format {format!r}; `ase info --formats` lists them")
    is_xyz = format in ("xyz", "extxyz") or (format is None and name.lower().endswith("xyz"))
    if text is not None and is_xyz:
        if (kind := kind_of(text)) not in (None, "an XYZ file", "a POSCAR of VASP"):
            raise InputError(f"{path} is {kind}, not an XYZ file")
        text, format = _tidy_xyz(text, path), "extxyz"
    data = read_bytes(path) if text is None else text.encode()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        unchanged = data == source.read_bytes()  # some formats need the files beside them
        if not unchanged:
            copy.write_bytes(data)
        try:
            return list(
                ase.io.read(
                    source.absolute() if unchanged else copy,
                    index,
                    format,
                    parallel=False,
                    do_not_split_by_at_sign=True,
                )
            )
        except StopIteration:
            return []
        except Exception as error:  # ASE's readers raise all kinds
            cause: Part = f"{type(error).__name__}: {error}".replace(str(copy), str(path))[:200]
            if isinstance(error, ase.io.formats.UnknownFileTypeError):
                cause = Message(
                    "it does not recognise the format, which ", Keyword("format"), " can name"
                )
            raise InputError(
                f"ASE cannot read {path}{known_as(text or '')} as a structure: ", cause
            ) from None


def count_structures(path: FilePath, format: str | None = None) -> int:
    """The number of frames, models or data blocks in a file."""
    text = _text_of(path)
    frames = _crystal_frames(path, text, format, True)
    return len(_read_with_ase(path, text, format, slice(None)) if frames is None else frames)


def read_structure(
    path: FilePath,
    index: int | None = None,
    format: str | None = None,
    pbc: ArrayLike | None = None,
) -> Atoms:
    """Read a structure in any format that ASE reads, with the conventions of crystallography.

    path: the file, compressed or not. CIF, mmCIF and PDB files are expanded by their symmetry, and
        of a disordered structure one arrangement is taken, with a warning.
    index: the frame, model or data block, counted from 0; by default the last.
    format: ASE's name of the format, if the file's name and content do not tell it.
    pbc: one or three booleans for the axes that stay periodic. Along the others, molecules and
        slabs that were wrapped into the cell are joined again. With no periodic axis, a file of
        the Protein Data Bank gives the listed molecules without the crystal's other copies.

    The positions and the cell of the result are in Å.

    >>> crystal = read_structure("examples/data/benzene_crystal.xyz")
    >>> crystal.get_chemical_formula(), crystal.pbc.tolist()
    ('C24H24', [True, True, True])
    """
    if not isinstance(index, int | np.integer | None):
        raise InputError(f"index must be a whole number, not {index!r:.40}")
    if pbc is not None and (
        np.shape(pbc) not in ((), (3,)) or np.asarray(pbc).dtype.kind not in "bi"
    ):
        raise InputError(f"pbc must be one or three of True and False, not {pbc!r:.40}")
    text, place = _text_of(path), -1 if index is None else index
    chosen = slice(place, place + 1 or None)
    frames = _crystal_frames(path, text, format, symmetry=pbc is None or bool(np.any(pbc)))
    if frames is None:
        found = _read_with_ase(path, text, format, chosen)
    else:
        found = [frame() for frame in frames[chosen]]
        if len(frames) > 1 and index is None:
            warn(
                f"{path} holds {len(frames)} structures; the last is read, unless ",
                Keyword("index"),
                " is given",
            )
    if not found and place not in (0, -1):
        raise InputError(
            f"{path} has no structure at index {index}: it holds "
            f"{count_structures(path, format)}, counted from 0"
        )
    if not found or not len(atoms := found[0]):
        raise InputError(f"{path}{known_as(text or '')} holds no atoms")
    _settle_elements(atoms, text or "", path)
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell.array).all()):
        raise InputError(f"{path} has a position or a cell vector that is not finite")
    if any(min(site.values()) <= 0.99 for site in _occupancies(atoms)):
        warn(f"{path} has partial occupancies, but each of its sites counts as a whole atom")
    if pbc is not None:
        set_periodicity(atoms, pbc)
    return atoms


def _settle_elements(atoms: Atoms, text: str, path: FilePath) -> None:
    """For the formats of molecular dynamics, in which ASE guesses the elements without a word."""
    columns = re.search(r"ITEM: ATOMS(.*)", text)
    if columns and not {"element", "mass"} & set(columns[1].split()):
        raise InputError(
            f"{path} is a dump of LAMMPS with atom types but no elements; add the column mass or "
            "element to the dump"
        )
    if {"type", "id"} <= atoms.arrays.keys() and re.search(r"\d\s+atom types", text[:2000]):
        if not re.search(r"(?m)^\s*(Masses|Atom Type Labels)", text):
            raise InputError(f"{path} is a data file of LAMMPS without elements; add its Masses")
    elif _unpacked_name(path).lower().endswith(".gro") and "atomtypes" in atoms.arrays:
        guessed: dict[str, str] = {}
        names = np.stack([atoms.arrays["atomtypes"], atoms.arrays["residuenames"]], axis=1)
        for name, residue in np.unique(names, axis=0).tolist():
            symbol, doubtful = element_of_atom_name(f" {name:3}", residue)
            if symbol is None:
                raise InputError(f"{path}: {name!r} names no element; remove it if it is no atom")
            atoms.numbers[(names == [name, residue]).all(axis=1)] = atomic_numbers.get(symbol, 1)
            guessed |= {name: symbol} if doubtful else {}
        warn_of_guesses(guessed, f"{path} does not state its elements")


def _occupancies(atoms: Atoms) -> list[dict[str, float]]:
    """Those that ASE keeps from a CIF file, and writes to other formats."""
    sites = atoms.info.get("occupancy")
    return [site for site in sites.values() if site] if isinstance(sites, dict) else []
