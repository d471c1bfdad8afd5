"""Rules for the mean over the Brillouin zone, in reduced coordinates, using k ≡ −k."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase.dft.kpoints import monkhorst_pack
from numpy.polynomial.legendre import leggauss
from scipy.spatial import cKDTree

from ase_rmb import lattices
from ase_rmb.arrays import Floats
from ase_rmb.errors import ConvergenceWarning, warn

ORDERS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 42, 54, 70, 90, 120)

_MOST_POINTS = 30_000
_SAME_POINT = 1e-10


@dataclass(frozen=True)
class Zone:
    """Points (m, d) and weights that sum to 1."""

    points: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def images(self, operation: Floats) -> np.ndarray | None:
        """Where points @ operation lie among ±points, or None if the rule is not invariant."""
        both = np.vstack([self.points, -self.points])
        distances, found = cKDTree(_folded(both), boxsize=1).query(_folded(self.points @ operation))
        found %= len(self)
        same = distances.max() < _SAME_POINT and np.allclose(
            self.weights[found], self.weights, 1e-8, 0
        )
        return found if same else None

    def merged(self, images: list[np.ndarray]) -> "Zone":
        """One point for each orbit of a group, given by the `images` of all its operations."""
        kept, orbit = np.unique(
            np.min([np.arange(len(self)), *images], axis=0), return_inverse=True
        )
        return Zone(self.points[kept], np.bincount(orbit, self.weights).astype(float))

    def with_opposites(self) -> "Zone":
        return Zone(np.vstack([self.points, -self.points]), np.tile(self.weights, 2) / 2)


def _folded(points: Floats) -> Floats:
    return (points + 0.123456) % 1.0 % 1.0


ONE_POINT = Zone(np.zeros((1, 0)), np.ones(1))
"""For a system without a lattice."""


def grid_zone(counts: np.ndarray) -> Zone:
    """A Monkhorst-Pack grid with these counts along the periodic axes."""
    points = monkhorst_pack([*counts, 1, 1][:3])[:, : len(counts)]
    half = (len(points) + 1) // 2  # the second half is the first one's opposite, reversed
    weights = np.where(points[:half].any(axis=1), 2.0, 1.0) / len(points)
    return Zone(points[:half], weights)


def unit_gauss(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _wigner_seitz_corners(basis: Floats) -> list[Floats]:
    """Four corners in a row of the 2D cell, half its boundary, for a reduced basis."""
    first, second = basis[0], basis[1] * (-1 if basis[0] @ basis[1] > 0 else 1)
    around = [-second, first, first + second, second, -first]
    pairs = [np.array(pair) for pair in itertools.pairwise(around)]
    return [(pair**2).sum(axis=1) / 2 @ lattices.dual(pair) for pair in pairs]


def zone_boundary(lattice: Floats, order: int) -> Zone:
    """Gauss points e on half the zone's boundary: the mean of f is Σ weights·∫₀¹ f(t e) d(tᵈ)."""
    basis = lattices.reduced(lattices.dual(lattice))
    nodes, weights = unit_gauss(order)
    if len(lattice) == 1:
        points, shares = basis / 2, np.ones(1)
    elif len(lattice) == 2:
        edges = list(itertools.pairwise(_wigner_seitz_corners(basis)))
        areas = np.array([np.linalg.norm(np.cross(*edge)) for edge in edges])
        kept = np.flatnonzero(areas > 1e-9 * areas.sum())
        points = np.vstack(
            [np.outer(1 - nodes, edges[i][0]) + np.outer(nodes, edges[i][1]) for i in kept]
        )
        shares = np.outer(areas[kept], weights).ravel()
    else:
        face = np.array([(0.5, u - 0.5, v - 0.5) for u in nodes for v in nodes])
        points = np.vstack([np.roll(face, axis, axis=1) for axis in range(3)]) @ basis
        shares = np.tile(np.outer(weights, weights).ravel(), 3)
    return Zone(points @ lattice.T, shares / shares.sum())


def ray_lengths(rays: Zone, lattice: Floats) -> Floats:
    """|e| in 1/Å."""
    return 2 * math.pi * np.linalg.norm(rays.points @ lattices.dual(lattice), axis=1)


def ray_zone(lattice: Floats, scale: float, radial: int, angular: int) -> Zone:
    """Gauss rules along rays from Γ, with |k| = scale·sinh v to crowd them within `scale` (1/Å).

    In polar form the integrand is smooth at Γ, although it depends on the direction there.
    """
    rays = zone_boundary(lattice, angular)
    nodes, weights = unit_gauss(radial)
    spans = np.arcsinh(ray_lengths(rays, lattice) / scale)[:, None]
    t = np.sinh(spans * nodes) / np.sinh(spans)
    along = weights * np.cosh(spans * nodes) * t ** (len(lattice) - 1)
    along *= rays.weights[:, None] / along.sum(axis=1, keepdims=True)
    return Zone((t[:, :, None] * rays.points[:, None]).reshape(-1, len(lattice)), along.ravel())


def converged_zone(
    mean_over: Callable[[Zone], float], lattice: Floats, scale: float, accuracy: float
) -> Zone:
    """The first ray rule whose mean the next radial and the next angular order both confirm."""
    known: dict[tuple[int, ...], float] = {}

    def zone(levels: tuple[int, ...]) -> Zone:
        return ray_zone(lattice, scale, ORDERS[levels[0]], ORDERS[levels[1]])

    def mean(levels: tuple[int, ...]) -> float:
        if levels not in known:
            known[levels] = mean_over(zone(levels))
        return known[levels]

    def change(levels: tuple[int, ...], step: tuple[int, int]) -> float:
        """Relative. The radial and angular errors hardly depend on each other."""
        finer = mean((levels[0] + step[0], levels[1] + step[1]))
        return abs(mean(levels) - finer) / max(abs(finer), 1e-300)

    levels, error = (1, 0), 0.0
    for step in ((1, 0), (0, 1), (1, 0))[: 1 if len(lattice) == 1 else 3]:
        last = math.inf if levels[step[1]] < 2 else 0.0
        # One small change may be luck, unless the one before it was nearly as small.
        while (now := change(levels, step)) > accuracy / 2 or last > 300 * accuracy:
            last, levels = now, (levels[0] + step[0], levels[1] + step[1])
            if now <= accuracy / 2:
                break
            if max(levels) == len(ORDERS) - 1 or len(zone(levels)) > _MOST_POINTS:
                error = max(error, now)
                break
        if error:
            warn(
                f"the integral over the Brillouin zone converged only to {error:.1g}, with "
                f"{len(zone(levels))} k-points; ask for less accuracy, or give kpts",
                ConvergenceWarning,
            )
            break
    return zone(levels)
