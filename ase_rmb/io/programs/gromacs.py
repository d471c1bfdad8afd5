"""The .gro and .g96 files of GROMACS, in nm. ASE reads only one frame, with three decimals."""

import re
from functools import partial

import numpy as np
from ase import Atoms, units

from ase_rmb.errors import InputError
from ase_rmb.io.elements import AtomType, Elements
from ase_rmb.io.lines import Lines, number_rows, split_lines
from ase_rmb.io.programs.frames import Frames
from ase_rmb.io.text import FilePath


def _in_box(positions: Lines, box: Lines) -> Atoms:
    """A box lists its diagonal, and then perhaps the six other components. Zeros mean none."""
    cell = np.zeros(9)
    if box:
        count = 9 if len(box[0][1]) > 3 else 3
        cell[[0, 4, 8, 1, 2, 3, 5, 6, 7][:count]] = 10 * number_rows(box, count)[0]
    vectors = cell.reshape(3, 3)
    return Atoms(positions=10 * number_rows(positions), cell=vectors, pbc=vectors.any(axis=1))


def _gro_frame(rows: list[tuple[str, str]], box: Lines, elements: Elements) -> Atoms:
    """The columns are as wide as the decimal points of the first atom are apart."""
    points = [found.start() for found in re.finditer(r"\.", rows[0][1][20:])]
    width = points[1] - points[0] if len(points) > 2 else 8

    def columns(first: int) -> Lines:
        starts = range(20 + first * width, 20 + (first + 3) * width, width)
        return [(where, [line[n : n + width] for n in starts]) for where, line in rows]

    atoms = _in_box(columns(0), box)
    if len(points) == 6:
        atoms.set_velocities(number_rows(columns(3)) * units.nm / (1000 * units.fs))
    residues, names = ([line[n : n + 5].strip() for _, line in rows] for n in (5, 10))
    numbers = number_rows([(where, [line[:5]]) for where, line in rows], 1)[:, 0].astype(int)
    atoms.arrays.update(
        residuenumbers=numbers, residuenames=np.array(residues), atomtypes=np.array(names)
    )
    tags: dict[str, int] = {}  # as ASE sets them
    atoms.set_tags([tags.setdefault(name[:2], len(tags)) for name in names])
    species = [AtomType(name, name, None, own) for name, own in zip(names, residues, strict=True)]
    return elements.assign(atoms, species)


def gro_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    """Each frame is a title, which may be blank, a count, the atoms and the box."""
    lines = [(f"{path}, line {n}", line) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(where, line) for where, line in lines if line.strip()]
    frames: Frames = []
    start = 0
    while start < len(lines):
        heads = [
            n for n, (_, line) in enumerate(lines[start : start + 2]) if line.strip().isdecimal()
        ]
        if not heads:
            raise InputError(f"{lines[start][0]}: expected a title, and then the number of atoms")
        where, count = lines[start + heads[-1]]
        first = start + heads[-1] + 1
        start = first + int(count) + 1
        if not int(count) or start > len(lines):
            raise InputError(
                f"{where} announces {int(count)} atoms, but they and a box do not follow"
            )
        box = [(lines[start - 1][0], lines[start - 1][1].split())]
        frames.append(partial(_gro_frame, lines[first : start - 1], box, elements))
    return frames


def _g96_frame(blocks: dict[str, Lines], names: Lines, elements: Elements) -> Atoms:
    rows = blocks.get("POSITION") or blocks["POSITIONRED"]
    atoms = _in_box([(where, words[-3:]) for where, words in rows], blocks.get("BOX", [])[:1])
    species = [
        AtomType(words[-5], words[-5], None, words[-6]) if len(words) > 5 else AtomType(str(n))
        for n, (_, words) in enumerate(blocks.get("POSITION") or names or rows, 1)
    ]
    return elements.assign(atoms, species)


def g96_frames(text: str, path: FilePath, elements: Elements) -> Frames:
    """Each block of positions starts a frame. Those of POSITIONRED have no names of their own."""
    frames: list[dict[str, Lines]] = [{}]
    block = None
    for where, words in split_lines(text, path):
        if block is None:
            frames += [{}] * words[0].startswith("POSITION")
            block = frames[-1].setdefault(words[0], [])
        elif words == ["END"]:
            block = None
        else:
            block.append((where, words))
    if block is not None:
        raise InputError(f"{path} is cut short: its last block has no END")
    names = frames[:2][-1].get("POSITION", [])
    return [partial(_g96_frame, blocks, names, elements) for blocks in frames[1:]]
