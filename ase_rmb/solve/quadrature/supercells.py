"""Grids of k-points through Γ, each the reciprocal lattice of a supercell.

A grid's error is the coupling of the atoms to their images in its supercell. The best grids are
therefore those whose supercell has the longest shortest vector, its period, for the least work.
The supercells here are multiples of the conventional cell, plain or centred, and each has every
symmetry of the lattice. The criterion is that of Wisesa, McGill and Mueller, Phys. Rev. B 93,
155109 (2016).
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.solve import tuning
from ase_rmb.solve.quadrature.zone import Zone

# The relative error of a grid is about (length/period)^power, for the part
# without retardation and for the change by retardation.
STATIC_POWER, RETARDED_POWER = 5, 3

_ISOLATED = 2000.0  # Å; the third period of a sheet, which no grid repeats
_SYMMETRY_PRECISION = 1e-3  # Å
_CENTRINGS = (
    np.eye(3),
    np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,  # body
    np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2,  # all faces
    np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2]]) / 2,  # one face
    np.array([[2, 1, 0], [-1, 1, 0], [0, 0, 3]]) / 3,  # √3 × √3
    np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3,  # rhombohedral
)


def first_periods(accuracy: float, is_sheet: bool = False) -> tuple[float, float]:
    """The periods in Å that serve a typical condensed phase, on the fine and the coarse grid."""
    fine = tuning.NEAR_FIELD + tuning.STATIC_LENGTH * accuracy ** (-1 / STATIC_POWER)
    if is_sheet:
        fine = tuning.SHEET_LENGTH * (accuracy / 2) ** (-1 / STATIC_POWER)
    coarse = min(tuning.RETARDED_LENGTH * accuracy ** (-1 / RETARDED_POWER), fine)
    return max(fine, tuning.SHORTEST_PERIOD), max(coarse, tuning.SHORTEST_PERIOD)


def coarse_grid_error(period: float, is_sheet: bool) -> float:
    """A generous estimate of the relative error of a static grid with this period in Å."""
    length = tuning.SHEET_LENGTH if is_sheet else tuning.STATIC_LENGTH
    return (1.5 * length / period) ** STATIC_POWER


def typical_work(period: float, lattice: Floats) -> float:
    """About the `work` of a grid with this period in Å."""
    cells = float(np.maximum(1.0, period * np.linalg.norm(lattices.dual(lattice), axis=1)).prod())
    return tuning.REAL_WORK * min(cells, 6) + max(cells - 6, 0) / 2


@dataclass(frozen=True)
class Supercell:
    """Its vectors are multiples @ lattice."""

    multiples: Ints
    period: float
    """The length of its shortest vector in Å, when it was chosen."""

    @property
    def width(self) -> float:
        """The length in Å that cuts off the correction for long waves."""
        return tuning.WIDTH_OVER_PERIOD * self.period

    @property
    def cells(self) -> int:
        return round(abs(np.linalg.det(self.multiples)))

    def zone(self) -> Zone:
        """The grid in reduced coordinates, with Γ first and one point of each pair ±k."""
        count = self.cells
        numerators = np.zeros((1, 3), np.int64)
        for step in np.rint(count * np.linalg.inv(self.multiples).T).astype(np.int64):
            order = count // math.gcd(count, *step)
            shifted = (numerators + np.arange(order)[:, None, None] * step).reshape(-1, 3) % count
            numerators = shifted[np.unique(shifted @ (count**2, count, 1), return_index=True)[1]]
        own, opposite = (
            points @ (count**2, count, 1) for points in (numerators, -numerators % count)
        )
        kept = own <= opposite
        points = numerators[kept] / count
        return Zone(points - np.rint(points), np.where(own == opposite, 1.0, 2.0)[kept] / count)

    @property
    def work(self) -> float:
        """In complex matrices. Those at k ≡ −k are real."""
        halves = np.array(list(itertools.product((0, 1), repeat=3)))
        real = int((self.multiples @ halves.T % 2 == 0).all(axis=0).sum())
        return tuning.REAL_WORK * real + (self.cells - real) / 2


def _lattice_symmetry(lattice: Floats) -> tuple[Floats, Floats]:
    """The conventional cell in the lattice's vectors, and the point group acting on such rows."""
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        found = spglib.get_symmetry_dataset((lattice, [[0, 0, 0]], [1]), _SYMMETRY_PRECISION)  # type: ignore[arg-type]
    if found is None:
        return np.eye(3), np.eye(3)[None]
    conventional = np.rint(np.linalg.inv(found.transformation_matrix).T)
    return conventional, found.rotations.swapaxes(1, 2).astype(float)


def _is_whole(values: Floats) -> bool:
    return bool(abs(values - np.rint(values)).max() < 1e-6)


class Supercells:
    """The symmetric supercells of one lattice."""

    def __init__(self, lattice: Floats) -> None:
        if len(lattice) == 2:  # the third coordinate of a grid's points is then to be ignored
            lattice = lattices.as_cell(lattice)[0] * [[1], [1], [_ISOLATED]]
        self._lattice = lattices.reduced(lattice)
        self._change = np.rint(self._lattice @ np.linalg.inv(lattice))
        self._conventional, self._group = _lattice_symmetry(self._lattice)
        self._steps = np.array(list(itertools.product(range(-2, 3), repeat=3))[:62])

    def _candidates(self, period: float) -> Iterator[Supercell]:
        lengths = np.linalg.norm(self._conventional @ self._lattice, axis=1)
        fewest = np.ceil(period / lengths - 1e-6).astype(int)
        choices = [range(n, math.ceil(1.8 * n) + 1) for n in fewest]
        repeats = np.array(list(itertools.product(*choices)))
        scaled = repeats[:, :, None] * self._conventional
        multiples = np.concatenate([centring @ scaled for centring in _CENTRINGS])
        multiples = multiples[(abs(multiples - np.rint(multiples)) < 1e-6).all(axis=(1, 2))]
        periods = np.linalg.norm(self._steps @ multiples @ self._lattice, axis=2).min(axis=1)
        multiples = np.rint(multiples[periods >= period * (1 - 1e-6)])
        for rows in multiples[np.argsort(abs(np.linalg.det(multiples)).round(), kind="stable")]:
            if _is_whole(rows @ self._group @ np.linalg.inv(rows)):
                shortest = np.linalg.norm(lattices.reduced(rows @ self._lattice), axis=1).min()
                if shortest >= period * (1 - 1e-6):
                    yield Supercell((rows @ self._change).astype(np.int64), float(shortest))

    def at_least(self, period: float) -> Supercell:
        """The cheapest supercell with at least this period in Å."""
        found = itertools.islice(self._candidates(period), 4)
        return min(found, key=lambda cell: (cell.work, -round(cell.period, 6)))

    def affordable(self, period: float, cells: float) -> float:
        """`period` in Å, or less if its supercell would hold more than about so many cells."""
        return min(period, (cells * lattices.measure(self._lattice)) ** (1 / 3))
