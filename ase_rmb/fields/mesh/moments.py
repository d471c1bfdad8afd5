"""The 14 moments of a pair of triangles (see `near`), in three ways by how far apart they are.

They are written to moments[part, :, t], where part is 0 for the real and 1 for the imaginary part.
"""

import math

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.mesh.near import MOMENTS, POTENTIAL_MOMENTS
from ase_rmb.fields.mesh.vectors import Vector, cross, dot, minus, norm, plus, row, times

_SERIES_RADIUS = 0.1
_SERIES = tuple((-1) ** n / math.factorial(n) for n in range(11, 1, -1))


@kernel
def _kernels(kappa: complex, distances: Floats, count: int, values: Floats) -> None:
    """Write Re g, Im g, Re ψ, Im ψ in rows 0 to 3: of 1/r if κ = 0, and else of `dynamic_part`.

    The loops have no branch and no call, so they run on vector registers: e(z) = e^{−z} − 1 + z is
    a short series at z/2ⁿ, and e(2z) = 2e(z) + (e(z) − z)².
    """
    g_real, g_imag, psi_real, psi_imag = values[0], values[1], values[2], values[3]
    if kappa == 0:
        for n in range(count):
            inverse = 1 / distances[n]
            g_real[n], psi_real[n] = inverse, -inverse * inverse * inverse
        return
    longest = 0.0
    for n in range(count):
        longest = max(longest, distances[n])
    doublings = math.ceil(math.log2(max(1.0, abs(kappa) * longest / _SERIES_RADIUS)))
    a, b = kappa.real * 0.5**doublings, kappa.imag * 0.5**doublings
    for n in range(count):
        x, y, u, v = a * distances[n], b * distances[n], 0.0, 0.0
        for coefficient in _SERIES:
            u, v = (u + coefficient) * x - v * y, (u + coefficient) * y + v * x
        g_real[n], g_imag[n] = u * x - v * y, u * y + v * x
    for _ in range(doublings):
        for n in range(count):
            u, v = g_real[n] - a * distances[n], g_imag[n] - b * distances[n]
            g_real[n], g_imag[n] = 2 * g_real[n] + u * u - v * v, 2 * (g_imag[n] + u * v)
        a, b = 2 * a, 2 * b
    for n in range(count):
        x, y, u, v = a * distances[n], b * distances[n], g_real[n], g_imag[n]
        inverse = 1 / distances[n]
        cube = inverse * inverse * inverse
        g_real[n], g_imag[n] = u * inverse, v * inverse
        psi_real[n] = (x * x - y * y - (1 + x) * u + y * v) * cube
        psi_imag[n] = (2 * x * y - (1 + x) * v - y * u) * cube


@kernel
def distant_moments(
    xs: Floats, ys: Floats, rule: Floats, offsets: Floats, kappa: complex, moments: Floats
) -> None:
    """For one triangle's points `xs` and the points ys[:, :, t] of many, all placed by `rule`."""
    count = offsets.shape[1]
    d, distances, values = np.empty((3, count)), np.empty(count), np.empty((4, count))
    sums = np.empty((len(moments), 7, count))
    moments[:, :, :count] = 0
    for i in range(len(rule)):
        sums[:] = 0
        for j in range(len(rule)):
            for axis in range(3):
                x, y, out, offset = xs[i, axis], ys[j, axis], d[axis], offsets[axis]
                for t in range(count):
                    out[t] = x - y[t] + offset[t]
            for t in range(count):
                distances[t] = math.sqrt(d[0, t] ** 2 + d[1, t] ** 2 + d[2, t] ** 2)
            _kernels(kappa, distances, count, values)
            weight = rule[i, 3] * rule[j, 3]
            for part in range(len(moments)):
                _add_multiple(sums[part, 0], weight, values[part])
                for axis in range(3):
                    _add_product(sums[part, 1 + axis], weight, values[part], ys[j, axis])
                    _add_product(sums[part, 4 + axis], weight, values[2 + part], d[axis])
        for part in range(len(moments)):
            total, inner = moments[part], sums[part]
            _add_multiple(total[0], 1.0, inner[0])
            for axis in range(3):
                after, before = (axis + 1) % 3, (axis + 2) % 3
                _add_multiple(total[1 + axis], xs[i, axis], inner[0])
                _add_multiple(total[4 + axis], 1.0, inner[1 + axis])
                _add_multiple(total[7], xs[i, axis], inner[1 + axis])
                _add_multiple(total[8 + axis], 1.0, inner[4 + axis])
                _add_multiple(total[11 + axis], xs[i, after], inner[4 + before])
                _add_multiple(total[11 + axis], -xs[i, before], inner[4 + after])


@kernel
def _add_multiple(total: Floats, factor: float, a: Floats) -> None:
    for n in range(len(a)):
        total[n] += factor * a[n]


@kernel
def _add_product(total: Floats, factor: float, a: Floats, b: Floats) -> None:
    for n in range(len(a)):
        total[n] += factor * a[n] * b[n]


@kernel
def tabulated_moments(
    distances: Floats, weights: Floats, kappa: complex, values: Floats, moments: Floats, t: int
) -> None:
    """For one row of `NearTriangles`; `values` is workspace."""
    _kernels(kappa, distances, len(distances), values)
    for part in range(len(moments)):
        for m in range(MOMENTS):
            which, total = part if m < POTENTIAL_MOMENTS else 2 + part, 0.0
            for n in range(len(distances)):
                total += values[which, n] * weights[n, m]
            moments[part, m, t] = total


@kernel
def summed_moments(points: Floats, offset: Vector, kappa: complex, moments: Floats, t: int) -> None:
    """For the points of `pair_rule`."""
    distances, values = np.empty(len(points)), np.empty((4, len(points)))
    for n in range(len(points)):
        y = points[n, 3], points[n, 4], points[n, 5]
        distances[n] = norm(plus(minus(row(points, n), y), offset))
    _kernels(kappa, distances, len(points), values)
    for part in range(len(moments)):
        mean = product = 0.0
        mean_x = mean_y = pull = torque = (0.0, 0.0, 0.0)
        for n in range(len(points)):
            x, y = row(points, n), (points[n, 3], points[n, 4], points[n, 5])
            d = plus(minus(x, y), offset)
            g, psi = values[part, n] * points[n, 6], values[2 + part, n] * points[n, 6]
            mean, product = mean + g, product + g * dot(x, y)
            mean_x, mean_y = plus(mean_x, times(g, x)), plus(mean_y, times(g, y))
            pull, torque = plus(pull, times(psi, d)), plus(torque, times(psi, cross(x, d)))
        for m, value in enumerate((mean, *mean_x, *mean_y, product, *pull, *torque)):
            moments[part, m, t] = value
