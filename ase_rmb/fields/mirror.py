"""A perfectly conducting plane, by the method of images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Matrices, finite_number
from ase_rmb.errors import Advice, InputError
from ase_rmb.fields.protocol import Environment, Field, Gradient, GreenParts, Nodes, Sites
from ase_rmb.fields.vacuum import source_field


def require_above_plane(sites: Sites, z: float, surface: str) -> None:
    """Refuse atoms at or below the plane, and a lattice that is not parallel to it."""
    lengths = np.linalg.norm(sites.lattice, axis=1)
    tilted = np.flatnonzero(abs(sites.lattice[:, 2]) > 1e-9 * lengths)
    if len(tilted):
        raise InputError(
            f"the periodic cell vector {sites.lattice[tilted[0]].round(6).tolist()} runs into "
            f"{surface}; periodic vectors must lie in the xy plane (",
            Advice("set pbc to False", "end the periodicity with --pbc"),
            " along z)",
        )
    below = np.flatnonzero(sites.positions[:, 2] <= z)
    if len(below):
        site = below[np.argmin(sites.labels[below])]
        raise InputError(
            f"atom {sites.labels[site]} at z = {sites.positions[site, 2]:g} Å is on or behind "
            f"{surface} at z = {z:g} Å"
        )


class PlaneSurface:
    """What the mirror and substrates have in common: all matter lies below the height `z`."""

    z: float

    @property
    def surface_height(self) -> float:
        return self.z

    def together_with(self, others: Sequence[Environment]) -> Any:
        if others:
            raise InputError("only meshes can be combined in one environment")
        return self

    def distances(self, positions: Floats) -> Floats:
        return positions[None, :, 2] - self.z

    def mutual_distances(self) -> Floats:
        return np.zeros(0)

    def gap(self, positions: Floats) -> float:
        return float(self.distances(positions).min(initial=np.inf))


@dataclass(frozen=True)
class _ImageField:
    """The field of the images. It also keeps the force on the mirror apart from all others."""

    images: Field

    def add_green(self, nodes: Nodes, green: Matrices) -> Floats | float:
        return self.images.add_green(nodes, green)

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        own = Gradient.zeros(len(total.positions))
        self.images.add_gradient(nodes, weights, t_matrix, own, by_width)
        own.mirror = -own.positions[:, 2].sum()
        total.add(own)

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        self.images.add_response(nodes, response)


@dataclass(frozen=True)
class PerfectMirror(PlaneSurface):
    """A perfect conductor that fills space below the height `z`, in Å.

    It absorbs no heat. Atoms must lie above it, and periodic cell vectors must be parallel to it.

    >>> from ase import Atoms
    >>> from ase_rmb import RMB
    >>> calc = RMB(environment=PerfectMirror(z=0.0))
    >>> bool(calc.get_forces(Atoms("Ar", [[0, 0, 5.0]]))[0, 2] < 0)
    True
    """

    z: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "z", finite_number(self.z, "the mirror's z"))

    @property
    def names(self) -> tuple[str, ...]:
        return ()

    @property
    def is_mirror(self) -> bool:
        return True

    def describe(self) -> str:
        return f"a perfect mirror at z = {self.z:g} Å"

    def bind(self, sites: Sites) -> Field:
        """G_pq = G_vacuum(r_p − image of r_q)·diag(−1, −1, 1)."""
        require_above_plane(sites, self.z, "the mirror")
        images = sites.positions * [1.0, 1.0, -1.0] + [0.0, 0.0, 2 * self.z]
        return _ImageField(source_field(sites, images, -1.0))

    def resonances(self) -> Complexes:
        return np.zeros(0, dtype=complex)

    def workspace(self, atoms: int) -> float:
        return 0.0

    def todict(self) -> dict[str, Any]:
        return {"kind": "PerfectMirror", "z": self.z}
