"""The distances in a system, from the nearest contact to the most remote group of atoms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.matter.bodies.proximity import distance_matrix
from ase_rmb.solve import tuning
from ase_rmb.solve.system import System


@dataclass(frozen=True)
class RemoteGroup:
    """Atoms that are much further from everything else than from each other."""

    sites: Ints
    distance: float
    """To the nearest other atom or surface, in Å."""


@dataclass(frozen=True)
class Separations:
    """The range of distances in Å that the rules for frequency and k must serve."""

    nearest: float
    farthest: float
    groups: tuple[RemoteGroup, ...] = ()
    between_atoms: float = 0.0
    """The widest gap that splits the atoms in two, whatever the surfaces."""

    @property
    def mixed(self) -> bool:
        """Whether the energy says nothing about the forces across the widest gap."""
        return self.farthest > tuning.SCALES_APART * max(self.nearest, tuning.TOUCHING)

    @classmethod
    def of(cls, system: System, inside_bodies: bool) -> "Separations":
        """`inside_bodies`: the energy holds the coupling of bonded atoms too. Takes time N²."""
        count, environment = system.count, system.environment
        distances = distance_matrix(system.placement.positions, system.lattice)
        merges = _merges(distances)
        between_atoms = merges[:, 2].max(initial=0.0)
        mutual: Floats = np.zeros(0)
        if environment is not None and count:
            to_surfaces = environment.distances(system.placement.positions)
            mutual = environment.mutual_distances()
            among = squareform(mutual) if len(to_surfaces) > 1 else np.zeros((1, 1))
            merges = _merges(np.block([[distances, to_surfaces.T], [to_surfaces, among]]))
        elif environment is not None:
            mutual = environment.mutual_distances()
            merges = _merges(squareform(mutual))
        gap = system.gap if math.isfinite(system.gap) else 0.0
        nearest = tuning.TOUCHING if inside_bodies and count else gap or tuning.TOUCHING
        farthest = max(nearest, merges[:, 2].max(initial=0.0), 0.0 if inside_bodies else gap)
        groups = _remote_groups(merges, count, tuning.SCALES_APART * max(nearest, tuning.TOUCHING))
        return cls(nearest, float(farthest), groups, float(between_atoms))


def _merges(distances: Floats) -> Floats:
    """SciPy's table of single-linkage merges."""
    if len(distances) < 2:
        return np.zeros((0, 4))
    return linkage(squareform(distances, checks=False), "single")


def _remote_groups(merges: Floats, atoms: int, least: float) -> tuple[RemoteGroup, ...]:
    """The clusters of atoms that are joined to the rest by a link longer than `least`."""
    if not len(merges) or merges[-1, 2] <= least:
        return ()
    members = {node: [node] for node in range(len(merges) + 1)}
    heights = np.append(np.zeros(len(merges) + 1), merges[:, 2])
    groups = []
    for node, (left, right, height, _) in enumerate(merges, len(merges) + 1):
        for child in (int(left), int(right)):
            stands_out = height > max(least, tuning.SCALES_APART * heights[child])
            if stands_out and max(members[child]) < atoms:
                groups.append(RemoteGroup(np.sort(members[child]), float(height)))
        members[node] = members.pop(int(left)) + members.pop(int(right))
    return tuple(groups)
