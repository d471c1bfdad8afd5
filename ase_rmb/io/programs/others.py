"""The species in the files of DL_POLY, CP2K and GPUMD, of which ASE keeps too little."""

import itertools
import re

from ase_rmb.errors import InputError
from ase_rmb.io.elements import Elements, Species, element_symbol
from ase_rmb.io.programs.frames import Labelled
from ase_rmb.io.text import FilePath, parse_number


def labelled_dl_poly(text: str, path: FilePath, elements: Elements) -> Labelled:
    """A CONFIG or REVCON, or a HISTORY, which has masses too."""
    title, _, rest = text.partition("\n")
    record = re.compile(r"(?m)^[ \t]*(?!timestep)([A-Za-z]\S*)(.*)")
    first_frame = re.split(r"(?m)^\s*timestep", rest, maxsplit=2)[:2][-1]
    species = []
    for name, others in record.findall(first_frame):
        has_mass = first_frame != rest and len(words := others.split()) > 2
        species.append(Species(name, name, parse_number(words[1], str(path)) if has_mass else None))
    return f"{title}\n" + record.sub(r"H\2", rest), species


def labelled_cp2k(text: str, path: FilePath, elements: Elements) -> Labelled:
    """A restart file, whose &KIND sections may state the elements."""
    opened = re.findall(r"(?m)^[ \t]*&(END)?", text.partition("&SUBSYS")[2])
    if -1 not in itertools.accumulate(-1 if end else 1 for end in opened):  # ASE would wait for it
        raise InputError(f"{path} has no &SUBSYS section, or one that does not end")
    stated = {}
    for name, section in re.findall(r"(?s)&KIND +\"?([^\s\"]+)(.*?)&END KIND", text):
        if (found := re.search(r"ELEMENT +\"?(\w+)", section)) and element_symbol(found[1]):
            stated[name] = (found[1].capitalize(),)
    listing = text.partition("&COORD")[2].partition("&END")[0]
    names = re.findall(r"(?m)^\s*(\S+)(?:[ \t]+[-+.\d]\S*){3}", listing)
    return text, [Species(name, name, options=stated.get(name)) for name in names]


def labelled_gpumd(text: str, path: FilePath, elements: Elements) -> Labelled:
    """An xyz.in, whose atoms have a type and a mass."""
    rows = [line.split() for line in text.split("\n")[2:] if line.strip()]
    return text, [Species(row[0], mass=parse_number(row[4], str(path))) for row in rows]
