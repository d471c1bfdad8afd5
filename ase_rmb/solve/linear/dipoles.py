"""The sites that couple, the derivatives of an energy by them, and their neighbourhoods."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.neighbours import images_near_cell
from ase_rmb.fields.radial import (
    APART,
)
from ase_rmb.solve.parallel.workers import Workers

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Dipoles:
    """Where the dipoles are and how they couple: atoms, or the points of a mesh."""

    positions: Floats
    lattice: Floats
    units: Ints
    """Dipoles of one unit do not couple through the vacuum, for their response includes that."""
    squared_widths: Floats
    """(sites, nodes) in Å²; zero for points."""
    radii: Floats
    """Of the Fermi damping, in Å; zero for none."""
    wavenumbers: Floats
    """(nodes,) κ in 1/Å."""
    mirror: float = math.nan
    """The height of a mirror in Å, if there is one."""

    def __len__(self) -> int:
        return len(self.positions)

    @classmethod
    def points(cls, positions: Floats, units: Ints, like: "Dipoles") -> "Dipoles":
        """Undamped points in the same lattice and surroundings as `like`."""
        widths = np.zeros((len(positions), len(like.wavenumbers)))
        return cls(
            positions,
            like.lattice,
            units,
            widths,
            widths[:, 0].copy(),
            like.wavenumbers,
            like.mirror,
        )

    @property
    def overlap_distance(self) -> float:
        """Beyond this distance in Å, all the dipoles couple as points."""
        return math.sqrt(2 * APART * self.squared_widths.max())

    def at_nodes(self, nodes: slice) -> "Dipoles":
        widths = np.ascontiguousarray(self.squared_widths[:, nodes])
        return replace(self, squared_widths=widths, wavenumbers=self.wavenumbers[nodes])


@dataclass
class DipoleGradient:
    """The derivatives of an energy in eV by the fields of `Dipoles`, and by strain."""

    positions: Floats
    squared_widths: Floats
    radii: Floats
    virial: Floats

    @classmethod
    def zeros(cls, dipoles: Dipoles) -> "DipoleGradient":
        count, widths = len(dipoles), np.zeros_like(dipoles.squared_widths)
        return cls(np.zeros((count, 3)), widths, np.zeros(count), np.zeros((3, 3)))

    def add(
        self,
        other: "DipoleGradient",
        factor: float = 1.0,
        sites: slice = slice(None),
        nodes: slice = slice(None),
    ) -> None:
        self.positions[sites] += factor * other.positions
        self.squared_widths[sites, nodes] += factor * other.squared_widths
        self.radii[sites] += factor * other.radii
        self.virial += factor * other.virial

    def summed(self, workers: Workers) -> "DipoleGradient":
        """The sum of all the ranks' parts."""
        return DipoleGradient(*map(workers.sum, vars(self).values()))


class Images(NamedTuple):
    """The sites wrapped into the cell, followed by their lattice images around it."""

    positions: Floats
    sites: Ints
    units: Ints
    """Equal for the members of one unit in one cell."""


class Batch(NamedTuple):
    """Sites that lie close together, and all the images within reach of any of them."""

    centres: Ints
    around: Ints


def compact_groups(positions: Floats, size: int) -> Iterator[Ints]:
    """Indices of at most `size` points at a time, from cuts across the longest side."""
    pending = [np.arange(len(positions))] if len(positions) else []
    while pending:
        members = pending.pop()
        if (count := math.ceil(len(members) / size)) == 1:
            yield members
            continue
        points = positions[members]
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        cut = len(members) * (count // 2) // count
        pending += [members[order[cut:]], members[order[:cut]]]


class Neighbourhoods:
    """This rank's batches of sites. Ranks take batches in turn, which evens out their work."""

    def __init__(
        self,
        positions: Floats,
        lattice: Floats,
        units: Ints,
        reach: float,
        size: int,
        workers: Workers,
        active: np.ndarray | None = None,
    ) -> None:
        points, sites, self.shifts = images_near_cell(positions, lattice, reach)
        labels = units[sites]
        if len(lattice):
            cells = np.rint(self.shifts @ lattices.dual(lattice).T).astype(np.int64)
            cells -= cells.min(axis=0)
            labels = labels + (units.max() + 1) * np.ravel_multi_index(
                cells.T, cells.max(axis=0) + 1
            )
        self.images = Images(np.ascontiguousarray(points), sites, labels)
        self._tree, self._reach, self._workers = (
            cKDTree(points, balanced_tree=False),
            reach,
            workers,
        )
        chosen = np.arange(len(positions)) if active is None else np.flatnonzero(active)
        groups = [chosen[group] for group in compact_groups(points[chosen], size)]
        self.centres = groups[workers.rank :: workers.size]

    @classmethod
    def of(cls, dipoles: Dipoles, reach: float, workers: Workers) -> "Neighbourhoods":
        """In batches of the size that suits a sum over pairs."""
        return cls(dipoles.positions, dipoles.lattice, dipoles.units, reach, 48, workers)

    def batch(self, centres: Ints, reach: float = math.inf) -> Batch:
        points = self.images.positions[centres]
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = min(reach, self._reach) + np.linalg.norm(points - middle, axis=1).max()
        around = self._tree.query_ball_point(middle, radius, return_sorted=True)
        return Batch(centres, np.array(around, dtype=np.int64))

    def batches(self, reach: float) -> list[Batch]:
        return [self.batch(centres, reach) for centres in self.centres]


def on_own_share(
    workers: Workers, function: Callable[..., _Result], tasks: Sequence[object]
) -> list[_Result]:
    """[function(task)] for this rank's tasks, on its threads. An error is raised on all ranks."""
    results: list[_Result] = []
    workers.each(lambda: results.extend(workers.local_map(function, tasks)))
    return results
