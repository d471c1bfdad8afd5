"""The atom sites that a crystallographic file lists, and their elements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from ase.data import atomic_numbers

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.elements import elements_of_name


class Site(NamedTuple):
    where: str
    """As messages name it, such as "the site C12"."""
    symbol: str
    """Of the element, or D."""
    position: Sequence[float]
    """In Å."""
    occupancy: float
    assembly: str
    """Sites of one assembly, such as a residue, take the same alternative. It may be empty."""
    alternative: str
    """The alternative location or disorder group. It is empty for an ordered site."""
    b_factor: float = 0.0


@dataclass(frozen=True)
class SiteList:
    """An asymmetric unit, and the operations that fill the cell with it."""

    sites: list[Site]
    cell: Floats | None
    periodic: bool
    operations: Floats
    """(m, 3, 4): a rotation and then a shift in Å, both Cartesian. The identity comes first."""
    macromolecular: bool
    """Whether the conventions are those of the Protein Data Bank."""

    @property
    def lattice(self) -> Floats:
        return self.cell if self.periodic and self.cell is not None else np.zeros((0, 3))

    @property
    def numbers(self) -> Ints:
        return np.array([atomic_numbers.get(site.symbol, 1) for site in self.sites])

    @property
    def positions(self) -> Floats:
        return np.array([site.position for site in self.sites])

    def with_sites(self, sites: list[Site]) -> Self:
        return replace(self, sites=sites)


def cartesian_operations(operations: Sequence[Any], cell: Floats, origin: Floats) -> Floats:
    """gemmi's fractional symmetry operations, for a cell whose corner is at `origin`."""
    seitz = np.unique([op.wrap().float_seitz() for op in operations], axis=0)
    seitz = seitz[np.argsort(abs(seitz - np.eye(4)).sum(axis=(1, 2)), kind="stable")]
    frame = np.eye(4)
    frame[:3] = np.column_stack([*cell, origin])
    return (frame @ seitz @ np.linalg.inv(frame))[:, :3]


def checked_cell(unit_cell: Any, path: object) -> Floats:
    """The vectors of gemmi's UnitCell as rows, in Å."""
    cell, parameters = np.array(unit_cell.orth.mat.tolist()).T, np.array(unit_cell.parameters)
    if not (
        np.isfinite(cell).all()
        and (parameters > 0).all()
        and (parameters[3:] < 180).all()
        and abs(np.linalg.det(cell)) > 1e-3 * parameters[:3].prod()
    ):
        raise InputError(f"{path}: these lengths and angles make no cell: {parameters.tolist()}")
    return cell


def warn_of_guesses(guessed: dict[str, str], lack: str) -> None:
    """`guessed` holds the element that each ambiguous name was given."""
    if guesses := ", ".join(f"{name} as {symbol}" for name, symbol in list(guessed.items())[:6]):
        warn(
            f"{lack}, and some atom names could mean two elements; unless ",
            Keyword("elements"),
            f" is given, they are read thus: {guesses}",
        )


def element_of_atom_name(name: str, residue: str) -> tuple[str | None, bool]:
    """From the four columns of a PDB atom name; and whether it could be another element."""
    if len(possible := elements_of_name(name.strip(), residue)) < 2:
        return possible[0] if possible else None, False
    # The format has the symbol right-justified in the first two columns, but few programs obey.
    is_long_symbol = name[0].isalpha() and name[3] == " "
    return possible[0 if is_long_symbol else 1], True
