"""Distances among points and triangles, and which side of a surface a point is on. All in Å."""

import math

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.mesh.surface import Patches
from ase_rmb.fields.mesh.vectors import (
    Triangle,
    Vector,
    cross,
    dot,
    minus,
    moved,
    norm,
    plus,
    row,
    times,
    triangle_at,
)


@kernel
def _to_triangle(point: Vector, triangle: Triangle) -> float:
    normal = cross(minus(triangle[1], triangle[0]), minus(triangle[2], triangle[0]))
    above, least = True, math.inf
    for i in range(3):
        side, arm = minus(triangle[(i + 1) % 3], triangle[i]), minus(point, triangle[i])
        above = above and dot(cross(side, arm), normal) >= 0
        along = min(1.0, max(0.0, dot(arm, side) / dot(side, side)))
        least = min(least, norm(minus(arm, times(along, side))))
    return abs(dot(minus(point, triangle[0]), normal)) / norm(normal) if above else least


@kernel
def _sides_to_triangle(first: Triangle, second: Triangle) -> float:
    """The least distance from the outline of `first` to `second`.

    It is found at a corner, where a side crosses the other's plane, or where two sides are closest.
    """
    normal = cross(minus(second[1], second[0]), minus(second[2], second[0]))
    least = math.inf
    for i in range(3):
        start, side = first[i], minus(first[(i + 1) % 3], first[i])
        least = min(least, _to_triangle(start, second))
        for j in range(4):
            plane = normal
            if j < 3:
                other = minus(second[(j + 1) % 3], second[j])
                plane = cross(other, cross(side, other))
            slope = dot(side, plane)
            along = dot(minus(second[j % 3], start), plane) / slope if slope != 0 else -1.0
            if 0 < along < 1:
                least = min(least, _to_triangle(plus(start, times(along, side)), second))
    return least


@kernel
def point_clearances(patches: Patches, points: Floats) -> tuple[Floats, Floats]:
    """Each point's distance to the surface, and the largest triangle size over its distance."""
    distances, coarseness = np.full(len(points), np.inf), np.zeros(len(points))
    for p in range(len(points)):
        for t in range(len(patches.radii)):
            point = minus(row(points, p), row(patches.centres, t))
            bound = norm(point) - patches.radii[t]
            if bound < distances[p] or bound * coarseness[p] < patches.sizes[t]:
                distance = _to_triangle(point, triangle_at(patches.corners, t))
                distances[p] = min(distances[p], distance)
                coarseness[p] = max(coarseness[p], patches.sizes[t] / distance)
    return distances, coarseness


@kernel
def surface_clearance(
    first: Patches, second: Patches, shift: Vector, same: bool
) -> tuple[float, int, int, float]:
    """The least distance, its two triangles, and the largest triangle size over its distance.

    `first` is moved by `shift`. Within the `same` surface, triangles that touch are exempt.
    """
    least, closest, coarseness = math.inf, (0, 0), 0.0
    for s in range(len(first.radii)):
        for t in range(s if same else len(second.radii)):
            offset = minus(plus(row(first.centres, s), shift), row(second.centres, t))
            bound = norm(offset) - first.radii[s] - second.radii[t]
            size = max(first.sizes[s], second.sizes[t])
            if bound >= least and bound * coarseness >= size:
                continue
            touching = False
            for i in range(9 if same else 0):
                touching = touching or first.triangles[s, i // 3] == second.triangles[t, i % 3]
            if touching:
                continue
            a, b = moved(triangle_at(first.corners, s), offset), triangle_at(second.corners, t)
            distance = min(_sides_to_triangle(a, b), _sides_to_triangle(b, a))
            coarseness = max(coarseness, size / distance)
            if distance < least:
                least, closest = distance, (s, t)
    return least, closest[0], closest[1], coarseness


@kernel
def winding_numbers(patches: Patches, points: Floats) -> Floats:
    """Σ Ω/4π over triangles, with tan(Ω/2) = a·(b×c)/(abc + a·b c + b·c a + c·a b)."""
    total = np.zeros(len(points))
    for p in range(len(points)):
        for t in range(len(patches.radii)):
            offset = minus(row(patches.centres, t), row(points, p))
            a, b, c = moved(triangle_at(patches.corners, t), offset)
            ra, rb, rc = norm(a), norm(b), norm(c)
            spread = ra * rb * rc + dot(a, b) * rc + dot(b, c) * ra + dot(c, a) * rb
            total[p] += math.atan2(dot(a, cross(b, c)), spread) / (2 * math.pi)
    return total
