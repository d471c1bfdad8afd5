"""The reflected field at one real frequency, among atoms without a lattice."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.memory import require_memory
from ase_rmb.fields.substrate.heights import (
    APART,
    CONTACT,
    depth_for,
    evanescent_factors,
    last_decay,
    profiles,
    travelling_overlap,
)
from ase_rmb.fields.substrate.sommerfeld import (
    WINDOW_REACH,
    add_block,
    bessel,
    bessel_table,
    spectral_weights,
    window,
)
from ase_rmb.fields.substrate.spectrum import SpectralPanels, SpectralRule, compress, resolve
from ase_rmb.fields.substrate.stack import Stack

_PHASE = 12.0
"""The radians of oscillation that one panel interpolates to 1e-9."""
_BYTES_PER_PANEL = 20_000
_BYTES_PER_FACTOR = 56  # for each atom and wave
_TOO_WIDE = "the substrate's field across so many wavelengths"
_RING_RATIO = 1.5
_POLE_REACH = 46.0
"""Over a distance ρ, singularities matter only under panels narrower than this over ρ."""


class _RadialWaves(NamedTuple):
    rate: Floats
    """κ_z of evanescent waves, or k_z of travelling ones."""
    q: Floats
    weights: Complexes
    """W₀ to W₅; for travelling waves, five more that give the absorption."""


def _graded(first: float, last: float, ratio: float) -> Floats:
    """0, then a geometric series from about `first` to `last`."""
    steps = max(math.ceil(math.log(last / first) / math.log(ratio)), 0)
    return np.append(0.0, last * ratio ** np.arange(-steps, 1.0))


def _resolved(stack: Stack, sign: float, edges: Floats, finest: float) -> SpectralRule:
    """The rule in κ_z (sign 1) or in k_z (sign −1), graded towards the light cone."""
    panels = SpectralPanels.between(np.append(edges, _graded(finest, edges[-1], 4.0)))
    return resolve(lambda rate, _: stack.response(sign * rate), panels)


def _panel_count(phase: float) -> int:
    count = math.ceil(phase / _PHASE)
    require_memory(count * _BYTES_PER_PANEL, _TOO_WIDE)
    return max(count, 1)


def _evanescent_waves(
    stack: Stack, top: float, widest: float, tallest: float, cut: tuple[float, float] | None
) -> _RadialWaves:
    """For ρ ≤ `widest` and Z ≤ `tallest`. `cut` has the q where a window starts, and its ρ."""
    kappa2 = float(stack.kappa2)
    coarse = _graded(4 / tallest, top, 3.0)
    pieces = [
        np.linspace(low, high, _panel_count((high - low) * widest), endpoint=False)
        for low, high in itertools.pairwise(coarse)
    ]
    edges = np.concatenate([*pieces, [top]])
    rule = _resolved(stack, 1.0, edges, 1e-3 * min(math.sqrt(-kappa2) or np.inf, 1 / tallest))
    q2 = rule.points**2 - kappa2
    weights = spectral_weights(-rule.values[0], rule.values[1], q2, kappa2, rule.points)
    if cut:
        weights *= window(np.sqrt(q2) - cut[0], cut[1])
    rate, weights = compress(rule.points, weights, edges)
    return _RadialWaves(rate, np.sqrt(rate**2 - kappa2), weights)


def _travelling_waves(stack: Stack, extent: float) -> _RadialWaves:
    """For ρ + Z ≤ `extent`. The power absorbed is ½ ∫ dk_z Σ a·k²·D D†, for the downward wave D."""
    k2 = -float(stack.kappa2)
    k = math.sqrt(k2)
    edges = k * np.sin(np.linspace(0, math.pi / 2, _panel_count(2 * k * extent) + 1))
    rule = _resolved(stack, -1.0, edges, 1e-3 * k)
    k_z, (r_s, r_p, a_s, a_p) = rule.points, rule.values
    q2 = k2 - k_z**2
    along = a_p * k_z**2 - a_s * k2
    absorption = np.array([a_s * k2, along, along * q2, a_p * k_z * q2, a_p * q2]) / 2
    weights = np.vstack([spectral_weights(-r_s, r_p, q2, -k2, -k_z), absorption])
    rate, weights = compress(k_z, weights, edges)
    return _RadialWaves(rate, np.sqrt(k2 - rate**2), weights)


@kernel
def _add_evanescent(
    positions: Floats,
    widths: Floats,
    pairs: Ints,
    waves: _RadialWaves,
    factors: tuple[Floats, Floats, Floats],
    table: Floats,
    reactive: Floats,
    absorbed: Complexes,
) -> None:
    """`factors`: each atom's share of e^{κ²s²/4 − κ_z Z} and of e^{−q²s²/4}, and its profiles."""
    distant, bell, own = factors
    even, odd = own[0], own[1]
    for pair in range(len(pairs)):
        p, q = pairs[pair, 0], pairs[pair, 1]
        dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
        rho, z = math.hypot(dx, dy), positions[p, 2] + positions[q, 2]
        s = math.hypot(widths[p], widths[q])
        overlap = math.exp(-((z / s) ** 2)) if z < APART * s else 0.0
        a = b = c = e = lost_a = lost_b = lost_upper = lost_lower = lost_e = 0.0
        for n in range(len(waves.q)):
            j0, j1, j2 = bessel(waves.q[n] * rho, table)
            w = waves.weights[:, n]
            h = o = distant[p, n] * distant[q, n]
            if overlap:
                core = overlap * bell[p, n] * bell[q, n]
                keep, of_h, of_o = evanescent_factors(waves.rate[n] * s / 2, z / s)
                h, o = keep * h + of_h * core, keep * o + of_o * core
                e -= CONTACT / s * core * w[5].real * j0
            a += h * (w[0].real * j0 + w[1].real * j1)
            b -= h * w[2].real * j2
            c += o * w[3].real * j1
            e += h * w[4].real * j0
            both_even = even[p, n] * even[q, n]
            lost_a += both_even * (w[0].imag * j0 + w[1].imag * j1)
            lost_b -= both_even * w[2].imag * j2
            lost_upper += even[p, n] * odd[q, n] * w[3].imag * j1
            lost_lower -= odd[p, n] * even[q, n] * w[3].imag * j1
            lost_e += odd[p, n] * odd[q, n] * w[4].imag * j0
        add_block(reactive, p, q, dx, dy, (a, b, c, -c, e))
        add_block(absorbed, p, q, dx, dy, (lost_a, lost_b, lost_upper, lost_lower, lost_e))


@kernel
def _add_travelling(
    positions: Floats,
    widths: Floats,
    pairs: Ints,
    waves: _RadialWaves,
    upward: Complexes,
    table: Floats,
    parts: tuple[Floats, Complexes, Complexes],
) -> None:
    """`upward` is each atom's e^{ik_z z − k²w²/4}. Along this stretch dκ_z = i dk_z."""
    reactive, radiated, absorbed = parts
    for pair in range(len(pairs)):
        p, q = pairs[pair, 0], pairs[pair, 1]
        dx, dy = positions[p, 0] - positions[q, 0], positions[p, 1] - positions[q, 1]
        rho, z = math.hypot(dx, dy), positions[p, 2] + positions[q, 2]
        s = math.hypot(widths[p], widths[q])
        overlap = math.exp(-((z / s) ** 2)) if z < APART * s else 0.0
        a = b = c = e = lost_a = lost_b = lost_c = lost_e = 0j
        for n in range(len(waves.q)):
            j0, j1, j2 = bessel(waves.q[n] * rho, table)
            w = waves.weights[:, n]
            in_plane = w[0] * j0 + w[1] * j1
            wave = upward[p, n] * upward[q, n]
            a += 1j * wave * in_plane
            b -= 1j * wave * w[2] * j2
            c += wave * w[3] * j1
            e += 1j * wave * w[4] * j0
            if overlap:
                bell = math.exp(-((waves.q[n] * s / 2) ** 2))
                h, o = travelling_overlap(waves.rate[n], z / s, s)
                h *= bell * waves.rate[n]
                a += h * in_plane.real
                b -= h * w[2].real * j2
                c += bell * o * w[3].real * j1
                e += (h * w[4].real - CONTACT / s * bell * overlap * w[5].real) * j0
            wave = upward[p, n].conjugate() * upward[q, n]
            lost_a += wave * (w[6].real * j0 + w[7].real * j1)
            lost_b -= wave * w[8].real * j2
            lost_c += 1j * wave * w[9].real * j1
            lost_e += wave * w[10].real * j0
        add_block(reactive, p, q, dx, dy, (a.real, b.real, c.real, -c.real, e.real))
        add_block(absorbed, p, q, dx, dy, (lost_a, lost_b, lost_c, lost_c, lost_e))
        a, b, e = a.imag - lost_a, b.imag - lost_b, e.imag - lost_e
        add_block(radiated, p, q, dx, dy, (a, b, c.imag - lost_c, -c.imag - lost_c, e))


def _rings(positions: Floats, inner: float) -> Iterator[tuple[Ints, float, float]]:
    """The pairs p ≥ q within `inner`, then in widening rings, with their least and greatest ρ."""
    pairs = np.column_stack(np.tril_indices(len(positions)))
    rho = np.hypot(*(positions[pairs[:, 0], :2] - positions[pairs[:, 1], :2]).T)
    ring = np.ceil(np.log(np.maximum(rho / inner, 1)) / math.log(_RING_RATIO))
    for number in np.unique(ring):
        inside = ring == number
        yield pairs[inside], float(rho[inside].min()), float(rho[inside].max())


def add_compact_response(
    stack: Stack,
    positions: Floats,
    widths: Floats,
    precision: float,
    parts: tuple[Floats, Complexes, Complexes],
) -> None:
    """Add to the reactive, the radiated and the absorbed matrix."""
    k = math.sqrt(-stack.kappa2)
    heights = np.ascontiguousarray(positions[:, 2])
    z, w = heights[:, None], widths[:, None]
    spread = math.sqrt(2) * widths.max()
    tallest = 2 * heights.max() + 2 * spread
    top = last_decay(depth_for(precision), 2 * heights.min(), math.sqrt(2) * widths.min())
    singular = None
    for pairs, nearest, widest in _rings(positions, WINDOW_REACH / top + APART * spread):
        clearance, cut, last = nearest - APART * spread, None, top
        if top * clearance > WINDOW_REACH:
            if singular is None:
                singular = _resolved(
                    stack, 1.0, np.array([0, top]), 1e-3 * (k or 1 / tallest)
                ).halved
            narrow = (singular.high - singular.low) * clearance < _POLE_REACH
            cut = math.hypot(singular.high[narrow].max(initial=0.0), k), clearance
            last = min(top, cut[0] + WINDOW_REACH / clearance)
        waves = _evanescent_waves(stack, last, widest, tallest, cut)
        require_memory(_BYTES_PER_FACTOR * len(heights) * len(waves.q), _TOO_WIDE)
        factors = (
            np.exp(-((k * w / 2) ** 2) - waves.rate * z),
            np.exp(-((waves.q * w / 2) ** 2)),
            profiles(waves.rate, -k * k, heights, widths),
        )
        _add_evanescent(positions, widths, pairs, waves, factors, bessel_table(), *parts[::2])
        if k:
            waves = _travelling_waves(stack, widest + tallest)
            require_memory(_BYTES_PER_FACTOR * len(heights) * len(waves.q), _TOO_WIDE)
            upward = np.exp(1j * waves.rate * z - (k * w / 2) ** 2)
            _add_travelling(positions, widths, pairs, waves, upward, bessel_table(), parts)
