"""Rules that average over a triangle or a pair of triangles: their weights add up to one."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.special import roots_sh_jacobi

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.mesh.vectors import (
    Triangle,
    Vector,
    blend,
    dot,
    minus,
    norm,
    plus,
    row,
    times,
    triangle_at,
)

_PAIR_DEPTH = 14
_POINT_DEPTH = 40
_POINT_CAPACITY = 1 << 18


def _orbit(a: float, weight: float) -> list[list[float]]:
    return [[*np.roll([1 - 2 * a, a, a], i), weight] for i in range(3)]


_ROOT = math.sqrt(15)
_RULES = np.array(
    [
        *_orbit(1 / 6, 1 / 3),
        *_orbit((6 - _ROOT) / 21, (155 - _ROOT) / 1200),
        *_orbit((6 + _ROOT) / 21, (155 + _ROOT) / 1200),
        [1 / 3, 1 / 3, 1 / 3, 9 / 40],
    ]
)
"""Barycentric points and weights: rows 0-2 are exact to degree 2, rows 3-9 (Radon) to degree 5."""
THREE_POINTS, SEVEN_POINTS = _RULES[:3], _RULES[3:]


def _simplex_rule(corners: int, order: int) -> tuple[Floats, Floats]:
    """Collapsed Gauss rule in barycentric coordinates; the weights add up to 1/(corners − 1)!."""
    if corners == 1:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = _simplex_rule(corners - 1, order)
    scales, weights = roots_sh_jacobi(order, corners - 1, corners - 1)
    shrunk = (scales[:, None, None] * base).reshape(-1, corners - 1)
    return np.column_stack([shrunk, 1 - shrunk.sum(axis=1)]), np.outer(
        weights, base_weights
    ).ravel()


@cache
def touching_rule(shared: int, order: int, radial_order: int) -> Floats:
    """(n, 7): barycentric x, y and a weight, for triangles whose first `shared` corners coincide.

    Write x = (1 − ρ)c + ρa and y = (1 − ρ)c + ρb, where c lies among the shared corners and each of
    those belongs to a or to b. Then |x − y| ∝ ρ, and the Jacobian ρ^{4−shared}(1 − ρ)^{shared−1}
    cancels the singularity. Points are Gaussian in √ρ, to follow a thin skin.
    """
    roots, root_weights = roots_sh_jacobi(radial_order, 1, 1)
    rho = roots**2
    radial = 2 * roots * root_weights * rho ** (4 - shared) * (1 - rho) ** (shared - 1)

    def on(corners: list[int], count: int) -> tuple[Floats, Floats]:
        points, weights = _simplex_rule(len(corners), count)
        return points @ np.eye(3)[corners], weights

    common, common_weights = on(list(range(shared)), 2)
    parts = []
    for owners in itertools.product((0, 1), repeat=shared):
        supports = [[i for i in range(3) if i >= shared or owners[i] == side] for side in (0, 1)]
        if not all(supports):
            continue
        (a, a_weights), (b, b_weights) = (on(support, order) for support in supports)
        r, k, i, j = np.indices((len(rho), len(common), len(a), len(b))).reshape(4, -1)
        base = (1 - rho[r, None]) * common[k]
        weights = 4 * radial[r] * common_weights[k] * a_weights[i] * b_weights[j]
        parts.append(
            np.column_stack([base + rho[r, None] * a[i], base + rho[r, None] * b[j], weights])
        )
    return np.concatenate(parts)


@kernel
def _bounding_sphere(triangle: Triangle) -> tuple[Vector, float]:
    centre = blend((1 / 3, 1 / 3, 1 / 3), triangle)
    a, b, c = minus(triangle[0], centre), minus(triangle[1], centre), minus(triangle[2], centre)
    return centre, math.sqrt(max(dot(a, a), dot(b, b), dot(c, c)))


@kernel
def _halves(triangle: Triangle) -> tuple[Triangle, Triangle]:
    """Cut through the middle of the longest side, which also mends slender triangles."""
    a, b, c = triangle
    ab, bc, ca = norm(minus(a, b)), norm(minus(b, c)), norm(minus(c, a))
    # The margin settles ties, which rounding would otherwise decide differently at each place.
    if bc > 1.001 * ab and bc > ca / 1.001:
        a, b, c = b, c, a
    elif ca > 1.001 * ab:
        a, b, c = c, a, b
    middle = times(0.5, plus(a, b))
    return (a, middle, c), (middle, b, c)


@kernel
def _push(stack: Floats, slot: int, triangle: Triangle) -> None:
    for i in range(3):
        stack[slot, i, 0], stack[slot, i, 1], stack[slot, i, 2] = triangle[i]


@kernel
def _write_product(
    first: Triangle,
    second: Triangle,
    first_rule: tuple[int, int],
    second_rule: tuple[int, int],
    weight: float,
    points: Floats,
    count: int,
) -> int:
    for i in range(first_rule[0], first_rule[1]):
        x = blend(row(_RULES, i), first)
        for j in range(second_rule[0], second_rule[1]):
            points[count, 0], points[count, 1], points[count, 2] = x
            points[count, 3], points[count, 4], points[count, 5] = blend(row(_RULES, j), second)
            points[count, 6] = weight * _RULES[i, 3] * _RULES[j, 3]
            count += 1
    return count


def pair_workspace() -> tuple[Floats, Floats]:
    """Room for the points of `pair_rule` and for its stack. Little of it is ever touched."""
    return np.empty((49 << _PAIR_DEPTH, 7)), np.empty((2 * _PAIR_DEPTH + 4, 4, 3))


@kernel
def pair_rule(
    first: Triangle, second: Triangle, offset: Vector, far: float, points: Floats, stack: Floats
) -> int:
    """Write rows (x, y, weight) for two disjoint triangles, x − y + offset apart; return how many.

    A part gets three points if its radius over its distance is below `far`, and seven if below ½.
    """
    _push(stack, 0, first)
    _push(stack, 1, second)
    stack[0, 3, 0], top, count = 0, 2, 0
    while top:
        top -= 2
        a, b, depth = triangle_at(stack, top), triangle_at(stack, top + 1), stack[top, 3, 0]
        (centre_a, radius_a), (centre_b, radius_b) = _bounding_sphere(a), _bounding_sphere(b)
        distance = norm(plus(minus(centre_a, centre_b), offset))
        if depth < _PAIR_DEPTH and radius_a + radius_b + max(radius_a, radius_b) > distance:
            cut_first = radius_a > 1.001 * radius_b
            for half in _halves(a if cut_first else b):
                _push(stack, top, half if cut_first else a)
                _push(stack, top + 1, b if cut_first else half)
                stack[top, 3, 0] = depth + 1
                top += 2
        else:
            rule_a = (0, 3) if radius_a < far * (distance - radius_b) else (3, 10)
            rule_b = (0, 3) if radius_b < far * (distance - radius_a) else (3, 10)
            count = _write_product(a, b, rule_a, rule_b, 0.5**depth, points, count)
    return count


def point_workspace() -> tuple[Floats, Floats]:
    """Room for the points of `point_rule` and for its stack."""
    return np.empty((_POINT_CAPACITY, 4)), np.empty((_POINT_DEPTH + 2, 4, 3))


@kernel
def point_rule(
    triangle: Triangle, source: Vector, ratio: float, points: Floats, stack: Floats
) -> int:
    """Write rows (x, weight), on parts whose radius is under `ratio` times their distance."""
    _push(stack, 0, triangle)
    stack[0, 3, 0], stack[0, 3, 1], top, count = 0, 1.0, 1, 0
    while top:
        top -= 1
        part, depth, weight = triangle_at(stack, top), stack[top, 3, 0], stack[top, 3, 1]
        centre, radius = _bounding_sphere(part)
        has_room = depth < _POINT_DEPTH and count + 7 * (top + 2) <= len(points)
        if has_room and radius > ratio * norm(minus(centre, source)):
            for half in _halves(part):
                _push(stack, top, half)
                stack[top, 3, 0], stack[top, 3, 1] = depth + 1, weight / 2
                top += 1
        else:
            for i in range(3, 10):
                points[count, 0], points[count, 1], points[count, 2] = blend(row(_RULES, i), part)
                points[count, 3] = weight * _RULES[i, 3]
                count += 1
    return count
