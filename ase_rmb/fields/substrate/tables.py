"""Chebyshev tables of A, B, C and E at one imaginary frequency.

They hold what is left after the mirror's field times (ε − 1)/(ε + 1) is taken out: little for a
half-space, so that a few terms do. The patches are octaves of Z, of ρ and of b = Z/s on a grid that
is the same for every geometry. So G is one function of the positions along a trajectory, and the
forces are its exact derivative.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.errors import ConvergenceWarning, warn
from ase_rmb.fields.substrate.heights import APART, last_decay, profiles
from ase_rmb.fields.substrate.sommerfeld import (
    WINDOW_REACH,
    bessel,
    bessel_table,
    spectral_weights,
    window,
)
from ase_rmb.fields.substrate.stack import Media, Stack

GRID_LENGTH = math.sqrt(1.3)
"""In Å. Octaves start at this length, so that no round distance lies on a seam."""
PER_LOG = 2 / math.log(2)
"""The slope of a patch's coordinate, −1 to 1, against the logarithm of Z, ρ or b."""

_ORDERS = (13, 21, 33)
_DAMPED = 15.0
"""Beyond this κZ, where G is steep and adds next to nothing, the absolute error is held."""
_DEPTH = 38.0
_STEP = 0.33  # of the trapezoid rule, whose error is e^{−π²/step}
_ROUND_OFF = 4e-15


class Patch(NamedTuple):
    """Z from Z₀ = GRID_LENGTH·2^height to 2Z₀, ρ up to Z₀·2^lateral, b down to APART/2^overlap.

    lateral = 0 starts at ρ = 0 and is expanded in ρ². overlap = 0 is all of b > APART, where s
    enters only through the factor e^{κ²s²/4 − κZ}, which is then left out of the table.
    """

    height: int
    lateral: int
    overlap: int


class Table(NamedTuple):
    """Σ coefficients·T_i(x) T_j(y) T_k(z), for the coordinates of ρ, Z and b."""

    degrees: Ints
    """(terms, 3): i, j and k."""
    coefficients: Floats
    """(16, terms): A, B, C and E; their ∂/∂x; their ∂/∂ln Z at fixed s; their ∂/∂ln b."""


def _wavenumbers(top: float, extent: float, media: Media) -> tuple[Floats, Floats]:
    """Nodes and weights for ∫ dq up to `top`, of a function that oscillates as e^{iq·extent}.

    It is the trapezoid rule in u, with q ∝ ln(1 + e^u). The nodes are evenly spaced at large q and
    geometrically at small q, which suits singularities on the imaginary axis.
    """
    scale, step = 2.4 / (_STEP * extent), _STEP / media.refinement
    u = np.arange(-16 - math.log1p(2 * sum(media.thickness) / extent), top / scale + 1, step)
    return scale * np.logaddexp(0, u), step * scale / (1 + np.exp(-u))


@kernel
def _weighted_bessels(q: Floats, weights: Floats, rho: Floats, table: Floats) -> Floats:
    """The factors of h in A and B, of o in C, and of h and c in E: shape (5, len(rho), len(q))."""
    result = np.empty((5, len(rho), len(q)))
    for i in range(len(rho)):
        for n in range(len(q)):
            j0, j1, j2 = bessel(q[n] * rho[i], table)
            result[0, i, n] = weights[0, n] * j0 + weights[1, n] * j1
            result[1, i, n] = -weights[2, n] * j2
            result[2, i, n] = weights[3, n] * j1
            result[3, i, n] = weights[4, n] * j0
            result[4, i, n] = -weights[5, n] * j0
    return result


def _integrals(factors: Floats, vertical: Floats) -> Floats:
    """A, B, C and E, shape (4, ρ, heights), from `_weighted_bessels` and `profiles`."""
    h, o, c = vertical.transpose(0, 2, 1)
    values = factors[:4] @ h
    values[2] = factors[2] @ o
    values[3] += factors[4] @ c
    return values


def _samples(stack: Stack, patch: Patch, order: int) -> tuple[Floats, Floats, Floats]:
    """The remainder on Chebyshev points, (4, ρ, Z, b); then the size of G and of its round-off."""
    kappa2 = float(stack.kappa2)
    kappa = math.sqrt(kappa2)
    points = chebyshev.chebpts1(order)
    octave = np.exp((points + 1) / PER_LOG)
    lowest = GRID_LENGTH * 2.0**patch.height
    widest = lowest * 2.0**patch.lateral
    rho = widest / 2 * octave if patch.lateral else widest * np.sqrt((points + 1) / 2)
    heights, widths = lowest * octave, np.zeros(order)
    if patch.overlap:
        heights = np.repeat(heights, order)
        widths = heights / np.tile(APART / 2.0**patch.overlap * octave, order)

    beyond = last_decay(_DEPTH, lowest, widths.min())
    top = math.sqrt(beyond * (beyond + 2 * kappa))
    clearance = widest / 2 - APART * widths.max()
    windowed = top * clearance > WINDOW_REACH
    extent = widest + 2 * lowest + 2 * widths.max()
    if windowed:
        top = WINDOW_REACH / clearance
    q, measure = _wavenumbers(top, extent, stack.media)
    kappa_z = np.hypot(q, kappa)
    measure *= q / kappa_z * (window(q, clearance) if windowed else 1)

    if patch.overlap:
        vertical = profiles(kappa_z, kappa2, heights, widths)
    else:
        vertical = profiles(q * q / (kappa_z + kappa), 0.0, heights, widths)
    r_s, r_p = stack.reflection(kappa_z)
    image = stack.surface_image
    remainder = measure * spectral_weights(-r_s - image, r_p - image, q * q, kappa2, kappa_z)
    whole = measure * spectral_weights(-r_s, r_p, q * q, kappa2, kappa_z)
    factors = _weighted_bessels(q, remainder, rho, bessel_table())
    nearest = _weighted_bessels(q, whole, rho[:1], bessel_table())
    gross = np.abs(factors[:, :1]) + np.abs(nearest)
    return (
        _integrals(factors, vertical).reshape(4, order, order, -1),
        np.abs(_integrals(nearest, vertical)).max(axis=(1, 2)),
        _ROUND_OFF * _integrals(gross, np.abs(vertical)).max(axis=(1, 2)),
    )


@functools.cache
def _transforms(order: int) -> tuple[Matrices, Matrices]:
    """The matrices from values to Chebyshev coefficients, and from those to the derivative's."""
    derivative = np.zeros((order, order))
    derivative[: order - 1] = chebyshev.chebder(np.eye(order))[: order - 1]
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(order), order - 1)), derivative


def _along(matrix: Floats, series: Floats, axis: int) -> Floats:
    return np.swapaxes(np.swapaxes(series, axis, -1) @ matrix.T, axis, -1)


def build_table(stack: Stack, patch: Patch, precision: float) -> Table:
    """The shortest series whose error is below `precision` times G on this patch."""
    widest = GRID_LENGTH * 2.0 ** (patch.height + patch.lateral)
    in_green = np.array([1, widest**2, widest, 1])
    damping = math.sqrt(stack.kappa2) * GRID_LENGTH * 2.0**patch.height
    precision *= math.exp(min(max(damping - _DAMPED, 0), _DAMPED))
    for order in _ORDERS:
        series, size, noise = _samples(stack, patch, order)
        for axis in (1, 2, 3):
            series = _along(_transforms(series.shape[axis])[0], series, axis)
        # G falls about tenfold across a patch, and the dropped terms add up.
        allowed = max(precision / 30 * (size * in_green).max(), (noise * in_green).max())
        needed = (np.abs(series) * in_green[:, None, None, None]).max(axis=0) > allowed
        if np.argwhere(needed).max(initial=0) < order - 1:
            break
    else:
        warn(
            f"the substrate's table near ρ = {widest:.3g} Å did not reach the relative accuracy "
            f"{precision:g}",
            category=ConvergenceWarning,
        )
    # With every lower degree of a kept term kept too, the derivatives need no further terms.
    for axis in range(3):
        needed = np.flip(np.logical_or.accumulate(np.flip(needed, axis), axis), axis)
    series = series * needed
    by_rho, by_height, by_overlap = (
        _along(_transforms(series.shape[axis])[1], series, axis) for axis in (1, 2, 3)
    )
    stacked = np.concatenate(
        [series, by_rho, PER_LOG * (by_height + by_overlap), PER_LOG * by_overlap]
    )
    return Table(
        np.ascontiguousarray(np.argwhere(needed)), np.ascontiguousarray(stacked[:, needed])
    )
