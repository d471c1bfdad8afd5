"""The integral operators of one homogeneous medium, in the loop-tree basis.

Each is a static part, computed once and cached, plus a dynamic part. Two of their properties hold
exactly only if imposed, and decide the result at low frequency: the static curl between loops is
2π times an integer, which is zero unless both are global; and a constant kernel sees no loop and
no charge.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ase_rmb.arrays import Floats, Matrices
from ase_rmb.fields.mesh.near import NearPairs, near_pairs, no_pairs
from ase_rmb.fields.mesh.pairs import add_integrals, shift_gradient
from ase_rmb.fields.mesh.quadrature import SEVEN_POINTS, THREE_POINTS, pair_workspace
from ase_rmb.fields.mesh.surface import Surface
from ase_rmb.memory import CACHE

_LOCAL_SKIN = 50.0
"""Where every triangle is this many skin depths wide, the kernel is taken as local."""
_NEAR_BYTES_PER_EDGE = 40_000
_STATIC_LOCK = threading.Lock()


class Operators(NamedTuple):
    """With g = e^{−κr}/r. Rows belong to one surface and columns to the same or another."""

    vector: Matrices
    """∫∫ g f·f′."""
    scalar: Matrices
    """∫∫ g ∇·f ∇·f′, among tree functions."""
    curl: Matrices
    """∫∫ f·(∇g × f′)."""


def static_bytes(surfaces: list[Surface]) -> float:
    """About what the static parts of these surfaces take from the cache."""
    edges = np.array([surface.edge_count for surface in surfaces], float)
    return float(10 * (edges.sum() ** 2 + edges @ edges) + _NEAR_BYTES_PER_EDGE * edges.sum())


def skin_is_local(surface: Surface, kappa: complex) -> bool:
    return bool(kappa.real * surface.patches.sizes.min() > _LOCAL_SKIN)


def own_operators(surface: Surface, kappa: Any) -> Operators:
    """Among the functions of one surface. κ is a float, or complex at real frequency."""

    def compute() -> tuple[NearPairs, Operators]:
        near = near_pairs(surface)
        return near, _static(surface, surface, np.zeros(3), near)

    near, static = _cached((surface.key,), compute)
    if skin_is_local(surface, kappa):
        return _local(surface, kappa, static)
    return _retarded(surface, surface, np.zeros(3), near, kappa, static)


def mutual_operators(first: Surface, second: Surface, shift: Floats, kappa: Any) -> Operators:
    """Between two surfaces, the first moved by `shift`."""
    key = first.key, second.key, shift.tobytes()
    static = _cached(key, lambda: _static(first, second, shift, no_pairs()))
    return _retarded(first, second, shift, no_pairs(), kappa, static)


def mutual_gradient(
    first: Surface, second: Surface, shift: Floats, kappa: float, weights: Operators
) -> Floats:
    """∂/∂shift of Σ weights·`mutual_operators`."""
    static_curl = weights.curl.copy()
    static_curl[first.tree.stop :, second.tree.stop :] = 0
    currents = first.basis.T, second.basis.T
    gradient = shift_gradient(
        first.patches,
        second.patches,
        tuple(shift),
        kappa,
        _sandwich(*currents, weights.vector),
        _sandwich(first.charges.T, second.charges.T, weights.scalar),
        _sandwich(*currents, weights.curl),
        _sandwich(*currents, static_curl),
        *pair_workspace(),
    )
    return np.array(gradient)


def _cached(key: tuple[bytes, ...], compute: Callable[[], Any]) -> Any:
    """All threads need the same static part at once, so only one computes it."""
    with _STATIC_LOCK:
        return CACHE.get(("mesh statics", *key), compute)


def _sandwich(left: Any, right: Any, matrix: Matrices) -> Matrices:
    """left·matrix·rightᵀ for real sparse factors."""
    half = (right @ np.ascontiguousarray(matrix.T).view(float)).view(matrix.dtype)
    return (left @ np.ascontiguousarray(half.T).view(float)).view(matrix.dtype)


def _is_clear(surface: Surface, kappa: complex) -> bool:
    """Whether three points, which leak about 1e-4·(kh)⁴ of a wave, would distort a weak loss."""
    return 0 < 10 * kappa.real * surface.extent < (kappa.imag * surface.patches.sizes.max()) ** 4


def _integrate(
    first: Surface, second: Surface, shift: Floats, near: NearPairs, kappa: Any
) -> Operators:
    shape, kind = (first.edge_count, second.edge_count), type(kappa)
    vector, curl = np.zeros(shape, kind), np.zeros(shape, kind)
    scalar = np.zeros((len(first.triangles), len(second.triangles)), kind)
    parts = [matrix.view(float).reshape(*matrix.shape, -1) for matrix in (vector, scalar, curl)]
    rule = SEVEN_POINTS if _is_clear(first, kappa) else THREE_POINTS
    arguments = first.patches, second.patches, tuple(shift), near, complex(kappa), rule
    add_integrals(*arguments, *parts, *pair_workspace())
    result = Operators(
        _sandwich(first.basis, second.basis, vector),
        _sandwich(first.charges, second.charges, scalar),
        _sandwich(first.basis, second.basis, curl),
    )
    if len(near.pairs):
        for matrix in result:
            matrix += matrix.T
    return result


def _static(first: Surface, second: Surface, shift: Floats, near: NearPairs) -> Operators:
    static = _integrate(first, second, shift, near, 0.0)
    handles = first.global_loops, second.global_loops
    unit = 2 * np.pi / np.sqrt(first.extent * second.extent)
    linking = unit * np.round(static.curl[handles] / unit)
    static.curl[first.tree.stop :, second.tree.stop :] = 0
    static.curl[handles] = linking
    return static


def _retarded(
    first: Surface, second: Surface, shift: Floats, near: NearPairs, kappa: Any, static: Operators
) -> Operators:
    if kappa == 0:
        return static
    total = _integrate(first, second, shift, near, kappa)
    for matrix, part in zip(total, static, strict=True):
        matrix += part
    total.vector[first.tree, second.tree] -= (kappa * first.mean_currents) @ second.mean_currents.T
    return total


def _local(surface: Surface, kappa: Any, static: Operators) -> Operators:
    """g → (2π/κ)·δ on the surface: the impedance boundary condition."""
    charges = surface.charges.multiply(1 / surface.areas) @ surface.charges.T
    strength = 2 * np.pi / kappa
    return Operators(
        strength * surface.gram.toarray(), strength * charges.toarray(), np.zeros_like(static.curl)
    )
