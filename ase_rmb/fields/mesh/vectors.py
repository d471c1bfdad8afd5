"""Three-vectors as tuples, which compiled code keeps in registers."""

import math
from typing import Any

from ase_rmb.base.compiled.kernels import kernel

Vector = tuple[Any, Any, Any]
Triangle = tuple[Vector, Vector, Vector]


@kernel
def row(array: Any, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@kernel
def triangle_at(corners: Any, t: int) -> Triangle:
    return (
        (corners[t, 0, 0], corners[t, 0, 1], corners[t, 0, 2]),
        (corners[t, 1, 0], corners[t, 1, 1], corners[t, 1, 2]),
        (corners[t, 2, 0], corners[t, 2, 1], corners[t, 2, 2]),
    )


@kernel
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def times(s: Any, a: Vector) -> Vector:
    return s * a[0], s * a[1], s * a[2]


@kernel
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def blend(weights: Vector, triangle: Triangle) -> Vector:
    """The point with these barycentric coordinates."""
    first = plus(times(weights[0], triangle[0]), times(weights[1], triangle[1]))
    return plus(first, times(weights[2], triangle[2]))


@kernel
def moved(triangle: Triangle, shift: Vector) -> Triangle:
    return plus(triangle[0], shift), plus(triangle[1], shift), plus(triangle[2], shift)
