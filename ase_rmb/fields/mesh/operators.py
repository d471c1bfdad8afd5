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

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.memory import CACHE
from ase_rmb.fields.mesh.near import NearTriangles, near_pairs, no_pairs
from ase_rmb.fields.mesh.pairs import add_integrals, shift_gradient
from ase_rmb.fields.mesh.quadrature import SEVEN_POINTS, THREE_POINTS, pair_workspace
from ase_rmb.fields.mesh.surface import Surface

_LOCAL_DECAY, _LOCAL_SKIN = 3.0, 50.0
_NEAR_BYTES_PER_EDGE = 40_000
_TILE = 32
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
    """Whether the kernel dies within, and is far narrower than, every triangle."""
    across = kappa * surface.patches.sizes.min()
    return bool(across.real > _LOCAL_DECAY and abs(across) > _LOCAL_SKIN)


def own_operators(surface: Surface, kappa: Any) -> Operators:
    """Among the functions of one surface. κ is a float, or complex at real frequency."""

    def compute() -> tuple[NearTriangles, Operators]:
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


def _by_parts(matrix: Matrices) -> Floats:
    """A view with a last axis for the real and, if there is one, the imaginary part."""
    return matrix.view(float).reshape(*matrix.shape, -1)


def _sandwich(left: Any, right: Any, matrix: Matrices) -> Matrices:
    """left·matrix·rightᵀ for real sparse factors."""
    result = np.empty((left.shape[0], right.shape[0]), matrix.dtype)
    factors = [
        (factor.indptr.astype(np.uint32), factor.indices.astype(np.uint32), factor.data)
        for factor in (left.tocsr(), right.tocsr())
    ]
    _sparse_product(*factors, matrix.view(float), _by_parts(result))
    return result


@kernel
def _sparse_product(left: Any, right: Any, matrix: Floats, result: Floats) -> None:
    """Row by row: transposing matrices of this size costs more than the arithmetic."""
    starts, columns, values = right
    parts, mixed = result.shape[2], np.empty(matrix.shape[1])
    for i in range(len(result)):
        mixed[:] = 0
        for entry in range(left[0][i], left[0][i + 1]):
            source, factor = matrix[left[1][entry]], left[2][entry]
            for n in range(len(mixed)):
                mixed[n] += factor * source[n]
        for j in range(result.shape[1]):
            for part in range(parts):
                total = 0.0
                for entry in range(starts[j], starts[j + 1]):
                    total += values[entry] * mixed[parts * columns[entry] + part]
                result[i, j, part] = total


@kernel
def _add_transpose(matrix: Floats) -> None:
    for start in range(0, len(matrix), _TILE):
        for i in range(start, len(matrix)):
            for j in range(start, min(start + _TILE, i + 1)):
                for part in range(matrix.shape[2]):
                    total = matrix[i, j, part] + matrix[j, i, part]
                    matrix[i, j, part] = matrix[j, i, part] = total


def _is_clear(surface: Surface, kappa: complex) -> bool:
    """Whether three points, which leak about 1e-4·(kh)⁴ of a wave, would distort a weak loss."""
    return 0 < 10 * kappa.real * surface.extent < (kappa.imag * surface.patches.sizes.max()) ** 4


def _integrate(
    first: Surface, second: Surface, shift: Floats, near: NearTriangles, kappa: Any
) -> Operators:
    shape, kind = (first.edge_count, second.edge_count), type(kappa)
    vector, curl = np.zeros(shape, kind), np.zeros(shape, kind)
    scalar = np.zeros((len(first.triangles), len(second.triangles)), kind)
    parts = map(_by_parts, (vector, scalar, curl))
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
            _add_transpose(_by_parts(matrix))
    return result


def _static(first: Surface, second: Surface, shift: Floats, near: NearTriangles) -> Operators:
    static = _integrate(first, second, shift, near, 0.0)
    handles = first.global_loops, second.global_loops
    unit = 2 * np.pi / np.sqrt(first.extent * second.extent)
    linking = unit * np.round(static.curl[handles] / unit)
    static.curl[first.tree.stop :, second.tree.stop :] = 0
    static.curl[handles] = linking
    return static


def _retarded(
    first: Surface,
    second: Surface,
    shift: Floats,
    near: NearTriangles,
    kappa: Any,
    static: Operators,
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
