"""The species in VASP's files. It shortens the symbols of two elements."""

import re
from pathlib import Path

import numpy as np

from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.elements import AtomType, Elements, element_symbol
from ase_rmb.io.programs.frames import Labelled
from ase_rmb.io.text import FilePath, read_text

_SHORTENED = {"r": "Zr", "X": "Xe"}
_COUNTS = re.compile(r"\s*((?:\d+\s+)*\d+)\s*([!#].*)?")
_FORMULA = re.compile(r"([A-Z][a-z]?)(\d*)")


def with_whole_symbols(xml: str) -> str:
    """The text of a vasprun.xml, with Zr for r and Xe for X."""
    return re.sub(
        r"(?s)<atominfo>.*?</atominfo>",
        lambda info: re.sub(
            r"<c>\s*([rX])\s*</c>", lambda c: f"<c>{_SHORTENED[c[1]]}</c>", info[0]
        ),
        xml,
        count=1,
    )


def _potcar_symbols(path: FilePath, count: int) -> list[str]:
    """Those of a POTCAR or OUTCAR beside the file, if it has `count` of them."""
    for name in ("POTCAR", "OUTCAR"):
        for other in sorted(Path(path).parent.glob(f"{name}*")):
            if other.name.removeprefix(name) in ("", ".gz", ".bz2", ".xz"):
                symbols = re.findall(r"TITEL\s*=\s*\S+\s+([A-Z][a-z]?)", read_text(other))
                if len(symbols) == count:
                    return symbols
    return []


def _title_symbols(title: str, counts: list[int], elements: Elements) -> list[str]:
    """The species of a VASP 4 file, if its title lists them or has a formula that fits."""
    words = [word for word in re.split(r"[\W_]+", title) if word and not _FORMULA.sub("", word)]
    words = [w for w in words if all(element_symbol(s) for s, _ in _FORMULA.findall(w))]
    parts = [part for word in words for part in _FORMULA.findall(word)]
    if len(parts) != len(counts):
        return []
    if len(words) < len(parts):
        shares = np.array([int(number or 1) for _, number in parts]) / counts
        if np.ptp(shares) > 1e-9:
            return []
        if len(set(counts)) < len(counts) and not elements:
            warn(
                f"{elements.path} does not list its species, so they are taken in the order of its "
                f"title, {title.strip()!r:.40}; for another order, give ",
                Keyword("elements"),
            )
    return [symbol for symbol, _ in parts]


def labelled_poscar(text: str, path: FilePath, elements: Elements) -> Labelled:
    """A POSCAR, CONTCAR or XDATCAR. A trajectory with a changing cell repeats its header."""
    title, _, rest = text.partition("\n")
    lines = [line for line in rest.split("\n") if line.strip()]
    start = next((n for n in range(4, min(len(lines), 8)) if _COUNTS.fullmatch(lines[n])), None)
    if start is None:
        raise InputError(f"{path} has no numbers of atoms after its cell, as a POSCAR must")
    counts = [int(word) for word in re.split("[!#]", lines[start])[0].split()]
    if not 0 < sum(counts) <= len(lines):
        raise InputError(f"{path} announces {sum(counts)} atoms, but has {len(lines) + 1} lines")
    names = [word for line in lines[4:start] for word in re.split("[!#]", line)[0].split()]
    if not names:
        names = _potcar_symbols(path, len(counts)) or _title_symbols(title, counts, elements)
        keys = [str(n + 1) for n in range(len(counts))]
    elif len(keys := names) < len(counts):
        raise InputError(f"{path} has {len(names)} species, but {len(counts)} numbers of atoms")
    if "X" in names and not elements and "Xe" not in _potcar_symbols(path, len(counts)):
        warn(
            f"X in {path} is read as xenon, as VASP writes it; if it is not, give ",
            Keyword("elements"),
        )
    species = []
    for key, name, count in zip(keys, names or [""] * len(keys), counts, strict=False):
        symbol = _SHORTENED.get(name) or element_symbol(name)
        species += [AtomType(key, name, options=(symbol,) if symbol else None)] * count
    header = r"\s+".join(re.escape(line.strip()) for line in lines[4 : start + 1])
    plain = " ".join(["H"] * len(counts)) + "\n" + " ".join(map(str, counts))
    # One blank line starts the velocities, but any within the header are strays.
    body = rest if rest.startswith("\n".join(lines[: start + 2])) else "\n".join([*lines, ""])
    return f"{title}\n" + re.sub(rf"(?m)^[ \t]*{header}[ \t]*$", plain, body), species
