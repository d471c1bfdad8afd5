"""Integrals over neighbouring triangles, done once for all frequencies.

A kernel depends on frequency only through a smooth function of the distance r. Interpolating that
function in √r turns the singular integral over a pair into a short sum over distances.

A pair has 14 moments. With x and y measured from the triangles' centres, and d from y to x, they
are the averages of g·(1, x, y, x·y) and of ψ·(d, x × d).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.spatial import KDTree

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.mesh.quadrature import pair_rule, pair_workspace, touching_rule
from ase_rmb.fields.mesh.surface import Patches, Surface
from ase_rmb.fields.mesh.vectors import blend, cross, dot, minus, norm, plus, row, triangle_at

MOMENTS = 14
POTENTIAL_MOMENTS = 8

_FAR = 0.25
"""Three points a triangle suffice where its radius is under this fraction of its distance."""
_NODES = legendre.leggauss(16)[0]
_TO_NODES = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T)
_ORDERS = {1: (4, 8), 2: (5, 16), 3: (8, 16)}
"""Angular and radial orders by the number of shared corners, for well-shaped triangles."""
_ASPECT_STEPS = (2.5, 5.0, 10.0)
_ORDER_FACTORS = (1.0, 1.5, 2.5, 4.0)


class NearTriangles(NamedTuple):
    """A pair's moments are Σ_n weights[pair, n]·(g or ψ at distances[pair, n])."""

    pairs: Ints
    """(n, 2), sorted, the second triangle no later than the first."""
    distances: Floats
    weights: Floats


def no_pairs() -> NearTriangles:
    return _blank(np.empty((0, 2), np.int64))


def near_pairs(surface: Surface) -> NearTriangles:
    """Every pair of the surface's triangles that is too close for three points each."""
    patches = surface.patches
    table = _blank(_close_pairs(patches))
    first, second = table.pairs.T
    meets = patches.triangles[first][:, :, None] == patches.triangles[second][:, None, :]
    shared = meets.sum(axis=(1, 2))
    # Corner orders that put the shared vertices first, and alike in both triangles.
    keys = np.stack([meets.any(axis=2), meets.any(axis=1)], axis=1)
    orders = np.argsort(np.where(keys, patches.triangles[table.pairs], len(surface.vertices)))
    folded = (surface.normals[first] * surface.normals[second]).sum(axis=1)
    grades = np.maximum(
        np.digitize(surface.aspects[table.pairs].max(axis=1), _ASPECT_STEPS),
        np.digitize(-folded, (0.3, 0.8, 0.95)),
    )
    points, stack = pair_workspace()
    apart = np.flatnonzero(shared == 0)
    _tabulate(patches, table, apart, orders, np.empty((0, 7)), points, stack)
    for corners, (angular, radial) in _ORDERS.items():
        for grade, factor in enumerate(_ORDER_FACTORS):
            chosen = np.flatnonzero((shared == corners) & (grades == grade))
            if len(chosen):
                rule = touching_rule(corners, math.ceil(factor * angular), radial)
                _tabulate(patches, table, chosen, orders, rule, points, stack)
    return table


def _blank(pairs: Ints) -> NearTriangles:
    shape = len(pairs), len(_NODES)
    return NearTriangles(pairs, np.empty(shape), np.empty((*shape, MOMENTS)))


def _close_pairs(patches: Patches) -> Ints:
    centres, radii = patches.centres, patches.radii
    found = KDTree(centres).query_ball_point(centres, radii * (1 + 1 / _FAR))
    large, small = np.repeat(np.arange(len(radii)), [len(x) for x in found]), np.concatenate(found)
    distances = np.linalg.norm(centres[large] - centres[small], axis=1)
    close = radii[large] >= _FAR * (distances - radii[small])
    codes = np.unique((np.maximum(large, small) * len(radii) + np.minimum(large, small))[close])
    return np.column_stack(np.divmod(codes, len(radii))).astype(np.int64)


@kernel
def _tabulate(
    patches: Patches,
    table: NearTriangles,
    chosen: Ints,
    orders: Ints,
    rule: Floats,
    points: Floats,
    stack: Floats,
) -> None:
    """Fill the chosen rows of `table`, by `rule` or, if that is empty, by subdivision."""
    for pair in chosen:
        s, t = table.pairs[pair, 0], table.pairs[pair, 1]
        a, b = triangle_at(patches.corners, s), triangle_at(patches.corners, t)
        offset = minus(row(patches.centres, s), row(patches.centres, t))
        count = len(rule) if len(rule) else pair_rule(a, b, offset, 0.0, points, stack)
        a = a[orders[pair, 0, 0]], a[orders[pair, 0, 1]], a[orders[pair, 0, 2]]
        b = b[orders[pair, 1, 0]], b[orders[pair, 1, 1]], b[orders[pair, 1, 2]]
        values, roots = np.empty((count, MOMENTS)), np.empty(count)
        low, high = 0.0 if len(rule) else math.inf, 0.0
        for n in range(count):
            if len(rule):
                x, y = blend(row(rule, n), a), blend((rule[n, 3], rule[n, 4], rule[n, 5]), b)
                weight = rule[n, 6]
            else:
                x, y = row(points, n), (points[n, 3], points[n, 4], points[n, 5])
                weight = points[n, 6]
            d = plus(minus(x, y), offset)
            r, turn = norm(d), cross(x, d)
            roots[n] = math.sqrt(r)
            low, high = min(low, roots[n]), max(high, roots[n])
            g, psi = weight / r, weight / r**3
            values[n, 0], values[n, 7] = g, g * dot(x, y)
            for i in range(3):
                values[n, 1 + i], values[n, 4 + i] = g * x[i], g * y[i]
                values[n, 8 + i], values[n, 11 + i] = psi * d[i], psi * turn[i]
        middle, half = (high + low) / 2, (high - low) / 2
        polynomials = np.empty((len(_NODES), count))
        for n in range(count):
            roots[n] = (roots[n] - middle) / half
            polynomials[0, n], polynomials[1, n] = 1.0, roots[n]
        for m in range(2, len(_NODES)):
            for n in range(count):
                polynomials[m, n] = 2 * roots[n] * polynomials[m - 1, n] - polynomials[m - 2, n]
        weights = np.dot(_TO_NODES, np.dot(polynomials, values))
        for m in range(len(_NODES)):
            r = (middle + half * _NODES[m]) ** 2
            table.distances[pair, m] = r
            for i in range(MOMENTS):
                table.weights[pair, m, i] = weights[m, i] * (r if i < POTENTIAL_MOMENTS else r**3)
