"""Hirshfeld volume ratios in the outputs of FHI-aims, VASP and CASTEP."""

import re
from functools import partial

from ase.data import atomic_numbers

from ase_rmb.errors import InputError
from ase_rmb.io.ratios.analysis import Analyses, Ratios
from ase_rmb.io.text import FilePath, parse_number

VASP_TITLE = "Parameters of vdW forcefield"
CASTEP_TITLE = "Hirshfeld / free atomic volume"
_VASP_ADVICE = "run VASP with IVDW = 2, 20, 21 or 202"

OutputLines = list[tuple[str, str]]
"""For each line, its file and number as messages give them, and its text with single spaces."""


def whole_lines(text: str, path: FilePath) -> OutputLines:
    """A code's output without blank lines, and without a last one that was cut off."""
    decimals = re.findall(r"\.\d+", text[-1000:])[-2:]
    ends_whole = len(decimals) == 2 and len(decimals[0]) == len(decimals[1])
    if not (ends_whole and text.endswith(decimals[1])):
        text = text[: text.rfind("\n") + 1]
    lines = enumerate(text.split("\n"), 1)
    return [(f"{path}, line {n}", " ".join(line.split())) for n, line in lines if line.strip()]


def sections(lines: OutputLines, heading: str) -> list[OutputLines]:
    """The lines from each match of the pattern `heading` to the next."""
    pattern = re.compile(heading)
    starts = [number for number, (_, line) in enumerate(lines) if pattern.match(line)]
    return [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=False)]


def check_complete(found: int, stated: list[str], path: FilePath) -> None:
    """`stated` holds the number of atoms of each run in the file."""
    if not found or (stated and found != int(stated[-1])):
        raise InputError(
            f"the Hirshfeld analysis in {path} has {found} of "
            f"{stated[-1] if stated else 'its'} atoms: is the file cut short?"
        )


def _aims_analysis(lines: OutputLines, stated: list[str], path: FilePath, is_last: bool) -> Ratios:
    values: list[float] = []
    labels: list[str] = []
    atom, free_volume = None, None
    for where, line in lines:
        if match := re.fullmatch(r"\| ?Atom ?(\d+) ?: ?(\S+)", line):
            atom, free_volume = match, None
        elif match := re.fullmatch(r"\| ?Free atom volume ?:(.*)", line):
            free_volume = parse_number(match[1], where)
        elif match := re.fullmatch(r"\| ?Hirshfeld volume ?:(.*)", line):
            if atom is None or not free_volume:
                raise InputError(f"{where}: this Hirshfeld volume has no free atom volume above it")
            if int(atom[1]) == 1:
                values, labels = [], []
            if int(atom[1]) != len(values) + 1:
                raise InputError(f"{where}: atom {atom[1]} follows atom {len(values)}")
            values.append(parse_number(match[1], where) / free_volume)
            labels.append(atom[2])
            atom = None
    check_complete(len(values), stated, path)
    moved_on = is_last and any(line.startswith("Updated atomic structure") for _, line in lines)
    return Ratios(values, labels, "FHI-aims", moved_on=moved_on)


def aims_analyses(text: str, path: FilePath) -> Analyses:
    lines = whole_lines(text, path)
    parts = sections(lines, "Performing Hirshfeld analysis")
    if not parts and "Hirshfeld volume" in text:
        parts = sections(lines, r"\| ?Atom ?1 ?: ?\S+$")
    if not parts:
        raise InputError(f"{path} has no Hirshfeld analysis: run FHI-aims with `output hirshfeld`")
    stated = re.findall(r"\|\s*Number of atoms\s*:\s*(\d+)", text)
    return [partial(_aims_analysis, part, stated, path, part is parts[-1]) for part in parts]


def _vasp_table(lines: OutputLines, stated: list[str], path: FilePath) -> Ratios:
    if len(lines) < 2:
        raise InputError(f"{path} is cut short at its last table '{VASP_TITLE}'")
    where, header = lines[1][0], lines[1][1].split()
    if "RELVOL" not in header:
        raise InputError(f"{where}: the table has no column RELVOL, as with DFT-D2; {_VASP_ADVICE}")
    values: list[float] = []
    labels = []
    for where, line in lines[2:]:
        if not values and line.startswith(("(", "--")):  # units and a rule
            continue
        if (words := line.split())[0] not in atomic_numbers:
            break
        if len(words) != 1 + len(header):
            raise InputError(f"{where}: {len(words) - 1} numbers under {len(header)} headings")
        values.append(parse_number(words[1 + header.index("RELVOL")], where))
        labels.append(words[0])
    check_complete(len(values), stated, path)
    return Ratios(values, labels, "VASP")


def vasp_analyses(text: str, path: FilePath) -> Analyses:
    tables = sections(whole_lines(text, path), f".*{VASP_TITLE}")
    if not tables:
        raise InputError(f"{path} has no table '{VASP_TITLE}': {_VASP_ADVICE}")
    stated = re.findall(r"NIONS\s*=\s*(\d+)", text)
    return [partial(_vasp_table, table, stated, path) for table in tables]


def _castep_analysis(lines: OutputLines, stated: list[str], path: FilePath) -> Ratios:
    values: list[float] = []
    labels: list[str] = []
    previous = ""
    for where, line in lines:
        if match := re.fullmatch(r"Species \d+, Atom \d+ : (\S+)", line):
            labels.append(match[1])
        elif previous.startswith(CASTEP_TITLE):
            values.append(parse_number(line, where))
        previous = line
    check_complete(len(values), stated, path)
    check_complete(len(values), [str(len(labels))], path)
    return Ratios(values, labels, "CASTEP")


def castep_analyses(text: str, path: FilePath) -> Analyses:
    parts = sections(whole_lines(text, path), r"Species 1, Atom 1 : \S+$")
    if not parts or CASTEP_TITLE not in text:
        raise InputError(
            f"{path} has no Hirshfeld volumes: run CASTEP with calculate_hirshfeld and iprint 2"
        )
    stated = re.findall(r"Total number of ions in cell\s*=\s*(\d+)", text)
    return [partial(_castep_analysis, part, stated, path) for part in parts]
