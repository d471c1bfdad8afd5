"""What a grid of k-points misses of a crystal's longest waves.

Near Γ the integrand is smooth but for the wave q = k. That is a term of rank three, which adds

    M(q) = ln det(1 + χ (q qᵀ + κ²)/(q² + κ²)),

where χ(iξ) = ε − 1 is the crystal's susceptibility. M depends on the direction of q however short
q is, and for that reason a grid's error falls only as the inverse of its number of points. The
integral of M less its sum over the grid removes that error. Both are cut off by one smooth function
that is flat at q = 0. What remains falls as the fifth power of the grid's spacing. Gygi and
Baldereschi, Phys. Rev. B 34, 4405 (1986), treat the singularity of exact exchange in this way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaincc

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.fields.ewald.point_waves import HALF_SPACE
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.electrons.oscillators import Oscillators, bare_polarizability
from ase_rmb.solve.dense.normal_modes import NormalModes
from ase_rmb.solve.quadrature.zone import unit_gauss
from ase_rmb.units import HBAR_C

FLATNESS = 5  # the cut-off is Γ(5, y)/Γ(5) = 1 − y⁵/120 + …, with y = (q·width)²
LARGEST_Y = 30.0


@cache
def _octant(order: int) -> tuple[Floats, Floats]:
    """Directions and weights for the mean of a function that is even along each axis."""
    heights, weights = np.polynomial.legendre.leggauss(2 * order)
    heights, weights = heights[order:, None], weights[order:]
    angles, radii = (np.arange(order) + 0.5) * math.pi / (2 * order), np.sqrt(1 - heights**2)
    columns = np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), heights)
    return np.stack(columns, axis=-1).reshape(-1, 3), np.repeat(weights / order, order)


def _wave_terms(chi: Floats, kappa: float, waves: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """M for a diagonal χ, ∂M/∂q, and ∂M/∂χ in two parts: its diagonal d and its term y yᵀ."""
    squares = (waves**2).sum(axis=1, keepdims=True) + kappa**2
    denominators = squares + kappa**2 * chi
    ratios = waves / denominators
    longitudinal = ((waves * ratios) @ chi)[:, None]
    values = np.log1p(kappa**2 * chi / squares).sum(axis=1) + np.log1p(longitudinal[:, 0])
    transverse = kappa**2 / denominators
    radial = (transverse @ chi)[:, None] / squares + (ratios**2 @ chi)[:, None] / (1 + longitudinal)
    by_wave = 2 * (ratios * chi / (1 + longitudinal) - waves * radial)
    return values, by_wave, transverse, ratios * np.sqrt(squares / (1 + longitudinal))


@dataclass
class Defect:
    """∫M − ΣM at one frequency, and its derivatives by χ, by the bare χ and by strain."""

    value: float
    by_chi: Floats
    by_bare: float
    virial: Floats


class GridDefect:
    """The integral of M less its sum over the grid that belongs to one supercell, for one cell."""

    def __init__(self, volume: float, supercell: Floats, width: float, order: int) -> None:
        reciprocal = lattices.reduced(2 * math.pi * lattices.dual(supercell))
        waves = lattices.points_within(reciprocal, math.sqrt(LARGEST_Y) / width)[1:]
        self._waves = waves[waves @ HALF_SPACE > 0]
        y, share = (self._waves**2).sum(axis=1) * width**2, 2 * volume / lattices.measure(supercell)
        self._weights = -share * (gammaincc(FLATNESS, y) - gammaincc(FLATNESS, LARGEST_Y))
        self._slopes = 2 * share * width**2 * y ** (FLATNESS - 1) * np.exp(-y)
        self._slopes /= math.gamma(FLATNESS)  # ∂weights/∂q = slopes·q
        self._volume, self._width, self._order = volume, width, order

    def _continuum(self, kappa: float) -> tuple[Floats, Floats]:
        """Waves and weights for V∫d³q/(2π)³ with the cut-off, crowded within |q| ≲ κ."""
        if kappa:
            nodes, weights = unit_gauss(4 * self._order)
            span = math.asinh(math.sqrt(LARGEST_Y) / (self._width * kappa))
            lengths = kappa * np.sinh(span * nodes)
            weights = weights * span * kappa * np.cosh(span * nodes) * lengths**2
            weights = weights * gammaincc(FLATNESS, (lengths * self._width) ** 2)
            exact = self._continuum(0.0)[1].sum() - self._volume / (2 * math.pi**2) * weights.sum()
            lengths = np.append(lengths, 1e3 / self._width)
            weights = np.append(weights, exact * 2 * math.pi**2 / self._volume)
        else:
            moment = math.gamma(FLATNESS + 1.5) / math.gamma(FLATNESS) / (3 * self._width**3)
            lengths, weights = np.ones(1), np.array([moment])
        directions, shares = _octant(self._order)
        weights = self._volume / (2 * math.pi**2) * np.outer(weights, shares).ravel()
        return (lengths[:, None, None] * directions).reshape(-1, 3), weights

    def __call__(self, chi: Floats, bare: float, kappa: float) -> Defect:
        """As in a zone sum, M lacks the first order in the bare χ, bare·(q² + 3κ²)/(q² + κ²)."""
        principal, axes = np.linalg.eigh(chi)
        inner, inner_weights = self._continuum(kappa)
        count, weights = len(self._waves), np.append(self._weights, inner_weights)
        waves = np.vstack([self._waves @ axes, inner])
        values, by_wave, transverse, ratios = _wave_terms(principal, kappa, waves)
        squares = (waves**2).sum(axis=1) + kappa**2
        traces = 1 + 2 * kappa**2 / squares
        values -= bare * traces
        by_wave += (4 * bare * kappa**2 / squares**2)[:, None] * waves
        by_chi = np.diag(weights @ transverse + inner_weights @ ratios[count:] ** 2)
        by_chi += (self._weights * ratios[:count].T) @ ratios[:count]
        by_wave = self._weights[:, None] * by_wave[:count]
        by_wave += (self._slopes * values[:count])[:, None] * waves[:count]
        virial = inner_weights @ values[count:] * np.eye(3) - waves[:count].T @ by_wave
        return Defect(
            float(weights @ values),
            axes @ by_chi @ axes.T,
            -(weights @ traces),
            axes @ virial @ axes.T,
        )


class LongWaveCorrection:
    """Adds up grid defects, with χ(iξ) = (4π/V) Σ_n d_n d_nᵀ/(λ_n + ξ²) from the modes at Γ.

    d_n is the dipole of mode n. `centre` must have been solved without the wave q = 0. For a lone
    sheet, `volume` is the area.
    """

    def __init__(self, centre: NormalModes, oscillators: Oscillators, volume: float) -> None:
        self._centre, self._oscillators = centre, oscillators
        self._four_pi_over_volume = 4 * math.pi / volume
        self._drive = centre.scales[:, None] * np.tile(np.eye(3), (len(oscillators), 1))
        self._dipoles = centre.vectors[0].T @ self._drive
        self._responses: list[Floats] = []
        self._adjoints: list[Floats] = []
        self._direct = Gradient.zeros(len(oscillators))

    def add(
        self,
        defect: Callable[[Floats, float, float], Defect],
        xi: Floats,
        weights: Floats,
        retarded: bool,
    ) -> float:
        """Σ weights·defect in eV."""
        oscillators, omega, energy = self._oscillators, self._oscillators.omega, 0.0
        alphas = bare_polarizability(oscillators, xi)
        for node, weight, alpha in zip(xi, weights, alphas, strict=True):
            response = self._dipoles / (self._centre.squares[0] + node**2)[:, None]
            chi = self._four_pi_over_volume * self._dipoles.T @ response
            bare = self._four_pi_over_volume * alpha
            found = defect(chi, bare.sum(), retarded * node / HBAR_C)
            energy += weight * found.value
            by_volume = np.vdot(found.by_chi, chi) + found.by_bare * bare.sum()
            self._direct.virial += weight * (found.virial - by_volume * np.eye(3))
            by_logarithm = weight * found.by_bare * bare
            self._direct.oscillators[:, 0] += by_logarithm / oscillators.alpha0
            self._direct.oscillators[:, 1] += by_logarithm * 2 / omega / (1 + (omega / node) ** 2)
            self._responses.append(response)
            self._adjoints.append(weight * self._four_pi_over_volume * response @ found.by_chi)
        return energy

    def gradient(self, weight: float) -> Gradient:
        """Of all that was added, and of `weight` times the free energy at Γ."""
        by_matrix = -np.hstack(self._adjoints) @ np.hstack(self._responses).T
        total = self._centre.gradient(np.array([weight]), by_matrix[None])
        by_drive = 2 * self._centre.vectors[0] @ sum(self._adjoints)
        self._centre.add_by_scale((by_drive * self._drive).sum(axis=1), total)
        total.add(self._direct)
        return total
