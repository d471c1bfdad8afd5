"""Vertices and triangles of a sphere, a cone and a slab. `closed_manifold` orients them."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.spatial import ConvexHull

from ase_rmb.arrays import Floats, Ints
from ase_rmb.memory import require_memory

_ROW_HEIGHT = math.sqrt(3) / 2
"""Of equilateral triangles, in units of their side."""

Ring = tuple[Floats, Floats]
"""Points round an axis, and the fraction of a turn at which each lies, rising within [0, 1)."""


def _require_solvable(triangles: float) -> None:
    """Refuse, before building it, a mesh whose smallest matrix could never be stored."""
    require_memory(8 * triangles**2, f"a mesh of {triangles:.3g} or more triangles")


def sphere(divisions: int, grading: float) -> tuple[Floats, Ints]:
    """A geodesic sphere with the volume of the unit one, `grading` times finer at +z than if even.

    The grading is a conformal map, which keeps the triangles' shapes. Vertices lie a little outside
    the sphere, so that the flat triangles straddle it.
    """
    _require_solvable(20.0 * divisions**2)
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
    levels = [(*profile(arc), spacing(arc)) for arc in _stations(cap + flank, spacing)]
    levels += [(base - inward, height, rim) for inward in _stations(base, lambda _: rim)[1:]]
    counts = [max(6, round(2 * math.pi * radius / step)) for radius, _, step in levels]
    counts[0] = counts[-1] = 1
    _require_solvable(2.0 * sum(counts))
    rings = []
    for level, ((radius, z, _), count) in enumerate(zip(levels, counts, strict=True)):
        turns = (np.arange(count) + level % 2 / 2) / count
        if count > 1:
            # The polygon has the circle's area, and on the tip the triangles straddle the sphere.
            angle = 2 * math.pi / count
            slope = min(1.0, radius / tip_radius) if z < profile(cap)[1] else 1.0
            radius *= 1 + slope**2 * (math.sqrt(angle / math.sin(angle)) - 1)
        circle = radius * np.exp(2j * np.pi * turns)
        rings.append((np.column_stack([circle.real, circle.imag, np.full(count, z)]), turns))
    return _stitched(rings)


def slab(lengths: Floats, size: float, growth: float) -> tuple[Floats, Ints]:
    """A box below z = 0, with rectangular rings round the origin, the centre of its top."""
    half, thickness = lengths[:2] / 2, float(lengths[2])
    short = float(half.min())
    rim = min(size + growth * short, short)

    def rectangle(inset: float, z: float, step: float) -> Ring:
        extents = half * (1 - inset / short)
        if inset >= short:
            return np.array([[0.0, 0.0, z]]), np.zeros(1)
        counts = np.maximum(1, np.round(2 * extents / step)).astype(int)
        turns = np.concatenate([(i + np.arange(n) / n) / 4 for i, n in enumerate([*counts] * 2)])
        x = np.interp(4 * turns, range(5), [-1, 1, 1, -1, -1]) * extents[0]
        y = np.interp(4 * turns, range(5), [-1, -1, 1, 1, -1]) * extents[1]
        return np.column_stack([x, y, np.full(len(turns), z)]), turns

    def spacing(distance: float) -> float:
        return min(size + growth * distance, rim)

    _require_solvable(4 * (half.prod() + half.sum() * thickness) / rim**2)
    rings = [rectangle(short - out, 0.0, spacing(out)) for out in _stations(short, spacing)]
    rings += [rectangle(0.0, -down, rim) for down in _stations(thickness, lambda _: rim)[1:]]
    rings += [rectangle(inset, -thickness, rim) for inset in _stations(short, lambda _: rim)[1:]]
    return _stitched(rings)


def _stations(length: float, spacing: Callable[[float], float]) -> Floats:
    """From 0 to `length`, a row of triangles of the local `spacing` apart."""
    arcs = length * np.linspace(0, 1, 400) ** 3
    rows = cumulative_trapezoid([1 / (_ROW_HEIGHT * spacing(arc)) for arc in arcs], arcs, initial=0)
    _require_solvable(rows[-1])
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
