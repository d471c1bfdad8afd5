"""Vertices and triangles of a sphere, a cone and a slab. `closed_manifold` orients them."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.spatial import ConvexHull

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.memory import require_memory

_ROW_HEIGHT = math.sqrt(3) / 2
"""Of equilateral triangles, in units of their side."""

_OVERSIZE = 1.3
"""Bisection leaves sides between this times the wanted size and √2 less."""

Point = tuple[float, ...]
Ring = tuple[Floats, Floats]
"""Points round an axis, and the fraction of a turn at which each lies, rising within [0, 1)."""


def require_solvable(triangles: float) -> None:
    """Refuse, before building it, a mesh whose smallest matrix could never be stored."""
    require_memory(8 * triangles**2, f"a mesh of {triangles:.3g} or more triangles")


def sphere(divisions: int, grading: float) -> tuple[Floats, Ints]:
    """A geodesic sphere with the volume of the unit one, `grading` times finer at +z than if even.

    The grading is a conformal map, which keeps the triangles' shapes. Vertices lie a little outside
    the sphere, so that the flat triangles straddle it.
    """
    require_solvable(20.0 * divisions**2)
    belt = [
        (2 * math.cos(i * math.pi / 5), 2 * math.sin(i * math.pi / 5), (-1) ** i) for i in range(10)
    ]
    corners = np.array([(0, 0, 1), (0, 0, -1), *np.divide(belt, math.sqrt(5))])
    faces = np.sort(ConvexHull(corners).simplices)
    steps = [
        (i, j, divisions - i - j) for i in range(divisions + 1) for j in range(divisions + 1 - i)
    ]
    mixtures = np.zeros((len(faces), len(steps), len(corners)))
    for mixture, face in zip(mixtures, faces, strict=True):
        mixture[:, face] = steps
    mixtures = np.unique(mixtures.reshape(-1, len(corners)), axis=0) / divisions
    points = np.sin(math.atan(2) * mixtures) @ corners  # even steps of arc along each side
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices.astype(np.int64)
    triangles = np.unique(np.sort(triangles), axis=0)

    north, south = (1 + points[:, 2]) * grading, (1 - points[:, 2]) / grading
    points = np.column_stack([2 * points[:, :2], north - south]) / (north + south)[:, None]

    sides = points[triangles] - points[np.roll(triangles, 1, axis=1)]
    sags = np.repeat((sides**2).sum(axis=(1, 2)) / 24, 3)
    lifts = (
        points * (np.bincount(triangles.ravel(), sags) / np.bincount(triangles.ravel()))[:, None]
    )

    def excess_volume(share: float) -> float:
        return np.abs(np.linalg.det((points + share * lifts)[triangles])).sum() / 6 - 4 * np.pi / 3

    return points + brentq(excess_volume, 0, 10, xtol=1e-14) * lifts, triangles


def cone(
    height: float, tip_radius: float, half_angle: float, size: float, growth: float
) -> tuple[Floats, Ints]:
    """A cone that opens towards +z from a spherical tip at the origin; the angle is in radians."""
    cap = tip_radius * (math.pi / 2 - half_angle)
    flank = (height - tip_radius * (1 - math.sin(half_angle))) / math.cos(half_angle)
    base = tip_radius * math.cos(half_angle) + flank * math.sin(half_angle)

    def profile(arc: float) -> tuple[float, float]:
        angle, beyond = min(arc, cap) / tip_radius, max(arc - cap, 0.0)
        return (
            tip_radius * math.sin(angle) + beyond * math.sin(half_angle),
            tip_radius * (1 - math.cos(angle)) + beyond * math.cos(half_angle),
        )

    def spacing(arc: float) -> float:
        return min(size + growth * arc, 0.6 * max(profile(arc)[0], tip_radius))

    rim = spacing(cap + flank)
    arcs = _stations(cap + flank, spacing)
    levels = []
    for arc, row_height in zip(arcs, np.gradient(arcs), strict=True):
        # Vertices are lifted by the flat triangles' mean sag, so that these straddle the surface.
        (radius, z), tilt = profile(arc), min(arc, cap) / tip_radius
        count = max(6, round(2 * math.pi * radius / spacing(arc))) if arc else 1
        on_tip = min(1.0, max(0.0, (cap - arc) / row_height + 0.5))
        lift = on_tip * row_height**2 / (12 * tip_radius) * (1 if arc else 2)
        lift += (2 * math.pi / count) ** 2 * radius * math.sin(tilt) / 16
        levels.append((radius + lift * math.sin(tilt), z - lift * math.cos(tilt), count))
    levels[-1] = (base * (1 + (2 * math.pi / count) ** 2 / 16), height, count)
    for radius in base - _stations(base, lambda _: rim)[1:-1]:
        levels.append((radius, height, max(6, round(2 * math.pi * radius / rim))))
    levels.append((0.0, height, 1))
    require_solvable(2.0 * sum(count for _, _, count in levels))
    rings = []
    for level, (radius, z, count) in enumerate(levels):
        turns = (np.arange(count) + level % 2 / 2) / count
        circle = radius * np.exp(2j * np.pi * turns)
        rings.append((np.column_stack([circle.real, circle.imag, np.full(count, z)]), turns))
    return _stitched(rings)


def slab(lengths: Floats, size: float, growth: float) -> tuple[Floats, Ints]:
    """A box below z = 0, finest at the origin, which is the centre of its top."""
    cell = min(size + growth * np.linalg.norm(lengths / [2, 2, 1]), 4 * lengths.min())
    counts = np.ceil(lengths / cell).astype(int)
    require_solvable(4.0 * (counts * np.roll(counts, 1)).sum())
    corners: list[list[Point]] = []
    for axis, far in itertools.product(range(3), (0, 1)):
        for i, j in np.ndindex(counts[axis - 2], counts[axis - 1]):
            square = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)]
            steps = np.roll([(far * counts[axis], *step) for step in square], axis, axis=1)
            a, b, c, d = map(tuple, ((steps / counts - [0.5, 0.5, 1]) * lengths).tolist())
            corners += [[a, b, c], [a, c, d]] if (i + j) % 2 else [[b, c, d], [b, d, a]]
    soup = np.array(_bisected(corners, lambda distance: size + growth * distance))
    points, triangles = np.unique(soup.reshape(-1, 3), axis=0, return_inverse=True)
    return points, triangles.reshape(-1, 3)


def _bisected(triangles: list[list[Point]], spacing: Callable[[float], float]) -> list[list[Point]]:
    """Halve longest sides until all triangles are small enough and no vertex lies on a side."""
    cut: set[frozenset[Point]] = set()
    while True:
        require_solvable(len(triangles))
        finer = []
        for corners in triangles:
            turns = [corners[i:] + corners[:i] for i in range(3)]
            sides = [math.dist(*turn[:2]) for turn in turns]
            distance = math.hypot(*map(sum, zip(*corners, strict=True))) / 3
            has_cut_side = any(frozenset(turn[:2]) in cut for turn in turns)
            if has_cut_side or sum(sides) / 3 > _OVERSIZE * spacing(distance):
                a, b, c = turns[sides.index(max(sides))]
                cut.add(frozenset((a, b)))
                middle = tuple((x + y) / 2 for x, y in zip(a, b, strict=True))
                finer += [[a, middle, c], [middle, b, c]]
            else:
                finer.append(corners)
        if len(finer) == len(triangles):
            return triangles
        triangles = finer


def _stations(length: float, spacing: Callable[[float], float]) -> Floats:
    """From 0 to `length`, a row of triangles of the local `spacing` apart."""
    arcs = length * np.linspace(0, 1, 400) ** 3
    rows = cumulative_trapezoid([1 / (_ROW_HEIGHT * spacing(arc)) for arc in arcs], arcs, initial=0)
    require_solvable(rows[-1])
    return np.interp(np.linspace(0, rows[-1], max(1, round(rows[-1])) + 1), rows, arcs)


def _stitched(rings: Sequence[Ring]) -> tuple[Floats, Ints]:
    """Join each ring to the next, always advancing along the one whose next side comes first."""
    starts = np.cumsum([0, *(len(turns) for _, turns in rings)])
    triangles = []
    for level, pair in enumerate(itertools.pairwise(rings)):
        sides = sorted(
            (middle, ring)
            for ring, (_, turns) in enumerate(pair)
            if len(turns) > 1
            for middle in (turns + np.append(turns[1:], turns[0] + 1)) / 2
        )
        reached = [0, 0]
        for _, ring in sides:
            before = [starts[level + i] + reached[i] for i in (0, 1)]
            reached[ring] = (reached[ring] + 1) % len(pair[ring][1])
            triangles.append([*before, starts[level + ring] + reached[ring]])
    return np.concatenate([points for points, _ in rings]), np.array(triangles)
