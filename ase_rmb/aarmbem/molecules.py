"""The configuration file: each molecule's oscillators, springs and coordinates."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.data import atomic_masses

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, RMBError, located, warn
from ase_rmb.io.aarmbem.blocks import Block, Line, read_blocks
from ase_rmb.io.aarmbem.tables import read_table
from ase_rmb.io.plausibility import check_atoms
from ase_rmb.io.text import FilePath, parse_number, read_bytes
from ase_rmb.matter.electrons.oscillators import Oscillators
from ase_rmb.parameters.phonons import Phonons
from ase_rmb.units import COULOMB, HBAR

NEWTON_PER_METRE = 1e-20 / units._e  # in eV/Å²
_KEYWORDS = (
    *("Qe", "Me", "Ke", "Be", "MI", "BI", "KI", "xyz"),
    *("Bescale", "KIconst", "KIconstatom1", "KIconstatom2", "DUPLICATE"),
)
_UNHELD_TETHER = 2e-6  # eV; it stands in for no spring at all, which would mean a free body here


@dataclass(frozen=True, eq=False)
class Molecule:
    """`atoms` is centred on the plain mean of its positions."""

    where: str
    atoms: Atoms
    oscillators: Oscillators
    springs: Floats | None
    """(cells along a₁, cells along a₂, 3N, 3N) in eV/Å², the middle one at the origin."""
    options: dict[str, Any]

    def phonons(self, rotation: Floats, lattice: Floats) -> Phonons | None:
        """Of the molecule turned by `rotation` within the lattice."""
        if self.springs is None:
            return None
        shape = np.array(self.springs.shape[:2])
        if (shape[len(lattice) :] > 1).any():
            raise InputError(f"{self.where}: KI couples cells along more axes than the lattice has")
        reference, options = self.atoms.copy(), dict(self.options)
        reference.positions = reference.positions @ rotation.T
        split = self.springs.reshape(-1, len(reference), 3, len(reference), 3)
        blocks = np.einsum("ia,mpaqb,jb->mpiqj", rotation, split, rotation, optimize=True)
        blocks = blocks.reshape(-1, *self.springs.shape[2:])
        if "pin_stiffness" in options:
            options["pin_stiffness"] = rotation @ options["pin_stiffness"] @ rotation.T
        try:
            if not len(lattice):
                return Phonons(
                    reference,
                    blocks[0],
                    tether=0.0 if "pins" in options else _UNHELD_TETHER,
                    **options,
                )
            reference.cell, reference.pbc = lattices.as_cell(lattice)
            cells = np.indices(self.springs.shape[:2]).reshape(2, -1).T - shape // 2
            return Phonons(reference, blocks, tether=0.0, cells=cells[:, : len(lattice)], **options)
        except RMBError as error:
            raise located(self.where, error) from None


class BlockLines:
    """The lines of one block."""

    def __init__(self, block: Block, folder: Path, keywords: tuple[str, ...] = _KEYWORDS) -> None:
        self.where, self._folder = f"{block.head.where} ({block.head.rest})", folder
        self._lines: dict[str, Line] = {}
        spelling = {keyword.lower(): keyword for keyword in keywords}
        for line in block.lines:
            if line.first.lower() not in spelling or not line.rest:
                raise InputError(
                    f"{line.where}: expected one of {', '.join(keywords)} and its value"
                )
            first = self._lines.setdefault(spelling[line.first.lower()], line)
            if first.rest != line.rest:
                warn(f"{line.where}: {line.first} is given again; the first one counts")

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._lines

    def __getitem__(self, keyword: str) -> Line:
        if keyword not in self:
            raise InputError(f"{self.where} has no {keyword} line")
        return self._lines[keyword]

    def path(self, keyword: str) -> Path:
        """In the working folder, as AARMBEM has it, or else beside the configuration."""
        here = Path(self[keyword].rest.strip("\"'"))
        beside = self._folder / here
        if all(map(os.path.isfile, (here, beside))) and read_bytes(here) != read_bytes(beside):
            warn(f"{self[keyword].where}: {here} of the working folder is read, not {beside}")
        return here if os.path.exists(here) else beside

    def column(self, keyword: str, count: int, optional: bool = False) -> Floats:
        if optional and keyword not in self:
            return np.zeros(count)
        values = read_table(path := self.path(keyword), columns=1)[:, 0]
        if len(values) != count:
            raise InputError(
                f"{path} has {len(values)} values, but {self.path('xyz')} has {count} atoms"
            )
        if (bad := np.flatnonzero(values < 0 if optional else values <= 0)).size:
            raise InputError(
                f"{path}: value {bad[0] + 1} is {values[bad[0]]:g}, which is not positive"
            )
        return values

    def numbers(self, keyword: str, default: float, *counts: int) -> Floats:
        if keyword not in self:
            return np.array([default])
        line = self[keyword]
        values = [parse_number(word, line.where) for word in line.rest.split()]
        if len(values) not in counts:
            raise InputError(
                f"{line.where}: {keyword} takes {' or '.join(map(str, counts))} numbers"
            )
        return np.array(values)


def _pin_spring(values: Floats) -> Floats:
    """KIconst as a tensor in eV/Å². As in AARMBEM, its eigenvalues count by their size."""
    tensor = np.zeros((3, 3))
    if len(values) == 9:
        tensor = (values.reshape(3, 3) + values.reshape(3, 3).T) / 2
    elif len(values) == 6:
        tensor[np.triu_indices(3)] = tensor.T[np.triu_indices(3)] = values
    else:
        np.fill_diagonal(tensor, values)
    sizes, axes = np.linalg.eigh(tensor)
    return axes * abs(sizes) @ axes.T * NEWTON_PER_METRE


def _pins(entries: BlockLines, count: int) -> list[int]:
    pins = []
    for keyword, default in (("KIconstatom1", 1), ("KIconstatom2", count)):
        atom = entries.numbers(keyword, default, 1)[0]
        if atom % 1 or not 1 <= atom <= count:
            warn(f"{entries[keyword].where}: there is no atom {atom:g}; atom {default} is pinned")
            atom = default
        pins.append(int(atom) - 1)
    if pins[0] == pins[1] and count > 1:
        pins = [0, pins[1] or count - 1]
        warn(f"{entries.where}: the pins are one atom; atoms 1 and {pins[1] + 1} are pinned")
    return sorted(pins)


def _springs(entries: BlockLines, count: int) -> tuple[Floats, dict[str, Any]]:
    table, size = read_table(path := entries.path("KI")), 3 * count
    if any(length % size or length // size % 2 == 0 for length in table.shape):
        raise InputError(
            f"{path} is {table.shape[0]}×{table.shape[1]}; for {count} atoms each side must be "
            f"{size}, or an odd multiple of it"
        )
    springs = table.reshape(-1, size, table.shape[1] // size, size).swapaxes(1, 2)
    options: dict[str, Any] = {
        "damping": HBAR * entries.column("BI", count, optional=True) / entries.column("MI", count)
    }
    if (spring := _pin_spring(entries.numbers("KIconst", 0.0, 1, 3, 6, 9))).any():
        pins = _pins(entries, count)[: 2 if table.size == size**2 else 1]
        options |= {"pins": sorted(set(pins)), "pin_stiffness": spring * pins.count(pins[0])}
    return springs * NEWTON_PER_METRE, options


def _molecule(entries: BlockLines, with_phonons: bool) -> Molecule:
    coordinates = read_table(path := entries.path("xyz"))
    if len(coordinates) != 3:
        raise InputError(f"{path} has {len(coordinates)} rows; it needs three: x, y and z")
    if abs(coordinates).max() > 1e-3:
        raise InputError(
            f"{path} has a coordinate of {abs(coordinates).max():g}; it must be in metres"
        )
    count = coordinates.shape[1]
    charge, mass, spring = (entries.column(keyword, count) for keyword in ("Qe", "Me", "Ke"))
    friction = entries.column("Be", count, optional=True) * abs(entries.numbers("Bescale", 1, 1)[0])
    alpha0 = charge**2 / spring / (4 * np.pi) * 1e30
    oscillators = Oscillators(
        alpha0,
        HBAR * np.sqrt(spring / mass),
        np.sqrt(spring * NEWTON_PER_METRE * alpha0 / COULOMB),
        HBAR * friction / mass,
    )
    atoms = Atoms(positions=(coordinates.T - coordinates.mean(axis=1)) * 1e10)
    if with_phonons or "MI" in entries:
        masses = entries.column("MI", count) / units._amu
        atoms.numbers = 1 + abs(masses[:, None] - atomic_masses[1:104]).argmin(axis=1)
        atoms.set_masses(masses)
        check_atoms(atoms, entries.where)
    springs, options = _springs(entries, count) if with_phonons else (None, {})
    return Molecule(entries.where, atoms, oscillators, springs, options)


def read_configuration(
    path: FilePath, with_phonons: bool
) -> tuple[dict[str, Molecule], str | None]:
    """The molecules by label, and the value of a GENV line if there is one."""
    molecules: dict[str, Molecule] = {}
    environment = None
    for block in read_blocks(path, ("MOL", "COUPLING"), lone=("GENV",)):
        if block.head.first == "COUPLING":
            continue
        label, entries = block.head.rest, BlockLines(block, Path(path).parent)
        if block.head.first == "GENV":
            environment = label.upper()
        elif not label or label in molecules:
            raise InputError(f"{block.head.where}: each MOL needs a label of its own")
        elif "DUPLICATE" in entries:
            molecules[label] = molecules[
                known_label(entries["DUPLICATE"].rest, molecules, entries["DUPLICATE"].where)
            ]
        else:
            molecules[label] = _molecule(entries, with_phonons)
    if not molecules:
        raise InputError(f"{path} has no MOL block")
    return molecules, environment


def known_label(label: str, molecules: dict[str, Molecule], where: str) -> str:
    """The label as the configuration spells it."""
    alike = [label] if label in molecules else [m for m in molecules if m.lower() == label.lower()]
    if len(alike) != 1:
        raise InputError(f"{where}: {label!r} is none of the molecules {', '.join(molecules)}")
    return alike[0]
