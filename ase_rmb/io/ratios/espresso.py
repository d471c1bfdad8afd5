"""Hirshfeld volume ratios from Quantum ESPRESSO.

pw.x prints the volumes only with XDM. For Tkatchenko-Scheffler it prints those of the free atoms,
and so does cp.x, which writes the atoms' own volumes to a file with the suffix .hrs.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.io.lines import refuse_cut_number, split_lines
from ase_rmb.io.ratios.analysis import Analyses, Ratios
from ase_rmb.io.ratios.outputs import OutputLines, check_complete, sections, whole_lines
from ase_rmb.io.text import FilePath, parse_number, read_text
from ase_rmb.units import BOHR

_FREE_VOLUME = re.compile(
    r"Initializing species #\s*\d+ with atomic symbol\s+(\S+)"
    r".*?computed with this cutoff is\s*(\S+) bohr",
    re.S,
)


def _xdm_table(lines: OutputLines, labels: list[str], stated: list[str], path: FilePath) -> Ratios:
    values = []
    for where, line in lines[1:]:
        if line.startswith("#"):
            continue
        if not re.match(r"(\d+|\*\*\*) ", line):  # Fortran prints *** from atom 1000 on
            break
        if len(words := line.split()) != 6 or (free := parse_number(words[2], where)) <= 0:
            raise InputError(f"{where}: expected an atom's volume, free volume and three moments")
        values.append(parse_number(words[1], where) / free)
    check_complete(len(values), stated, path)
    return Ratios(values, labels[: len(values)] if len(labels) >= len(values) else None)


def _starting_positions(text: str) -> Floats | None:
    """In Å."""
    alat = re.search(r"celldm\(1\)= *(\d+\.\d+)", text)
    listing = text.partition("Crystallographic axes")[0].partition("+ Volumes")[0]
    rows = re.findall(r"tau\( *\d+\) = \(" + r" *(-?\d+\.\d+)" * 3, listing)
    return np.array(rows, dtype=float) * float(alat[1]) * BOHR if alat else None


def pw_analyses(text: str, path: FilePath) -> Analyses:
    tables = sections(whole_lines(text, path), r"\+ Volumes and moments")
    if not tables:
        raise InputError(
            f"{path} is an output of Quantum ESPRESSO's pw.x without the atoms' Hirshfeld volumes. "
            "pw.x prints them only if vdw_corr is 'xdm'; for the "
            "Tkatchenko-Scheffler method, only cp.x writes them"
        )
    labels = re.findall(r"(\S+)\s+tau\(\s*\d+\)", text[text.rfind("Program PWSCF") :])
    stated = re.findall(r"number of atoms/cell\s*=\s*(\d+)", text)
    analyses: Analyses = [partial(_xdm_table, table, labels, stated, path) for table in tables]
    if any(line.startswith("ATOMIC_POSITIONS") for _, line in tables[-1]):
        last, start = analyses[-1], _starting_positions(text) if len(tables) == 1 else None
        analyses[-1] = lambda: replace(last(), positions=start, moved_on=True)
    return analyses


def _only_file(paths: list[Path], beside: FilePath, wanted: str) -> Path:
    """Of several candidates, the one with the same stem counts."""
    paths = [path for path in paths if path.stem == Path(beside).stem] or paths
    if len(paths) != 1:
        raise InputError(
            f"{beside} gives volume ratios only together with {wanted}, but there are "
            f"{len(paths)} beside it; put the two in one folder, with names that differ only in "
            "their suffix"
        )
    return paths[0]


def is_cp_output(text: str) -> bool:
    return bool(re.search(r"Program CP v\.", text[:20_000]))


def cp_output_beside(volumes: FilePath) -> Path:
    """The output of the run that wrote a .hrs file."""
    candidates = []
    for path in Path(volumes).parent.iterdir():
        if path.is_file() and path.suffix.lower() in (".out", ".log", ".cpo", ".txt", ""):
            try:
                candidates += [path] * is_cp_output(read_text(path))
            except InputError:  # a binary file
                continue
    return _only_file(candidates, volumes, "the output of cp.x, which has the free atoms' volumes")


def cp_analyses(text: str, path: FilePath, volumes: FilePath | None = None) -> Analyses:
    """From cp.x's output, and the .hrs file `volumes`, which by default lies beside it."""
    free = {name: parse_number(word, str(path)) for name, word in _FREE_VOLUME.findall(text)}
    if not free:
        raise InputError(
            f"{path} is an output of Quantum ESPRESSO's cp.x without Hirshfeld volumes: run it "
            "with vdw_corr set to 'ts'"
        )
    listing = re.search(r"ATOMIC_POSITIONS\s*\n((?:\s*[A-Za-z]\S*(?: +\S*\d){3} *\n)+)", text)
    labels = re.findall(r"(?m)^\s*(\S+)", listing[1]) if listing else []
    if not labels or not all(free.get(label, 0) > 0 for label in labels):
        raise InputError(f"{path} does not list the atoms and the free volume of each species")
    volumes = volumes or _only_file(
        sorted(Path(path).parent.glob("*.hrs")), path, "the .hrs file that cp.x wrote to its outdir"
    )
    rows = split_lines(table := read_text(volumes), volumes)
    starts = [row for row, (_, words) in enumerate(rows) if len(words) > 1]  # step and time
    if not starts:
        raise InputError(f"{volumes} holds no step: cp.x writes one every iprint steps")

    def step(start: int, end: int) -> Ratios:
        check_complete(end - start - 1, [str(len(labels))], volumes)
        own = rows[start + 1 : end]
        refuse_cut_number(table, [words[0] for _, words in own], volumes)
        pairs = zip(own, labels, strict=True)
        return Ratios([parse_number(row[0], at) / free[name] for (at, row), name in pairs], labels)

    return [partial(step, *ends) for ends in zip(starts, [*starts[1:], len(rows)], strict=True)]
