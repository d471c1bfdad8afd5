"""The fields of the atoms' Gaussian dipoles, tested with RWG functions, and their derivatives.

For a unit dipole e_j on atom p, in column 3p + j: vector[a] = ∫ g f_a·e_j,
curl[a] = ∫ f_a·(∇g × e_j), and scalar[t] is the average of e_j·∇g over triangle t.
Here g is that of `gaussian_source`.
"""

import math
from typing import Any

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.fields.mesh.quadrature import point_rule
from ase_rmb.fields.mesh.radial import GAUSSIAN_REACH, gaussian_source
from ase_rmb.fields.mesh.surface import Patches
from ase_rmb.fields.mesh.vectors import (
    Vector,
    cross,
    dot,
    minus,
    norm,
    plus,
    row,
    times,
    triangle_at,
)


@kernel
def add_dipole_integrals(
    patches: Patches,
    positions: Floats,
    widths: Floats,
    kappa: Any,
    ratio: float,
    vector: Matrices,
    scalar: Matrices,
    curl: Matrices,
    points: Floats,
    stack: Floats,
) -> None:
    """Add the integrals; `ratio` is that of `point_rule`."""
    zero = kappa * 0.0
    for t in range(len(patches.radii)):
        corners = triangle_at(patches.corners, t)
        for p in range(len(positions)):
            source = minus(row(positions, p), row(patches.centres, t))
            mean = zero
            mean_x = pull = torque = (zero, zero, zero)
            for n in range(point_rule(corners, source, ratio, points, stack)):
                x = row(points, n)
                d = minus(x, source)
                g, psi, _ = gaussian_source(kappa, norm(d), widths[p])
                g, psi = g * points[n, 3], psi * points[n, 3]
                mean, mean_x = mean + g, plus(mean_x, times(g, x))
                pull, torque = plus(pull, times(psi, d)), plus(torque, times(psi, cross(x, d)))
            for i in range(3):
                edge, sign = patches.edges[t, i], patches.signs[t, i] / 2
                along = minus(mean_x, times(mean, corners[i]))
                twist = plus(torque, cross(pull, corners[i]))
                scalar[t, 3 * p + i] += pull[i]
                for j in range(3):
                    vector[edge, 3 * p + j] += sign * along[j]
                    curl[edge, 3 * p + j] += sign * twist[j]


@kernel
def _of_atom(array: Floats, i: int, p: int) -> Vector:
    return array[i, 3 * p], array[i, 3 * p + 1], array[i, 3 * p + 2]


@kernel
def add_dipole_gradient(
    patches: Patches,
    positions: Floats,
    widths: Floats,
    kappa: float,
    ratio: float,
    vector: Floats,
    scalar: Floats,
    curl: Floats,
    points: Floats,
    stack: Floats,
    gradient: Floats,
) -> None:
    """Add the derivatives of the integrals, summed with the given weights, by x, y, z and w.

    That by w includes the factor e^{κ²w²/4}, which the weights hold.
    """
    for t in range(len(patches.radii)):
        corners = triangle_at(patches.corners, t)
        for p in range(len(positions)):
            source = minus(row(positions, p), row(patches.centres, t))
            # The summand is g·(constant + slope·x) + ψ d·(base + spin × x).
            constant, base = 0.0, _of_atom(scalar, t, p)
            slope = spin = total = (0.0, 0.0, 0.0)
            width2, value, overlap = widths[p] ** 2, 0.0, 0.0
            for i in range(3):
                edge, sign = patches.edges[t, i], patches.signs[t, i] / 2
                u, v = times(sign, _of_atom(vector, edge, p)), times(sign, _of_atom(curl, edge, p))
                constant, slope = constant - dot(u, corners[i]), plus(slope, u)
                base, spin = minus(base, cross(v, corners[i])), plus(spin, v)
            for n in range(point_rule(corners, source, ratio, points, stack)):
                x = row(points, n)
                d, across = minus(x, source), plus(base, cross(spin, x))
                r, of_g, of_psi = norm(d), constant + dot(slope, x), dot(d, across)
                g, psi, chi = gaussian_source(kappa, r, widths[p])
                along = psi * of_g + chi * of_psi
                value += points[n, 3] * (g * of_g + psi * of_psi)
                if r < GAUSSIAN_REACH * widths[p]:
                    bell = math.exp(-r * r / width2 - kappa * kappa * width2 / 4)
                    overlap += points[n, 3] * bell * (of_g - 2 * of_psi / width2)
                total = plus(total, times(points[n, 3], plus(times(along, d), times(psi, across))))
            for j in range(3):
                gradient[p, j] -= total[j]
            gradient[p, 3] += widths[p] * kappa * kappa / 2 * value
            if width2:
                gradient[p, 3] -= 2 / (math.sqrt(math.pi) * width2) * overlap
