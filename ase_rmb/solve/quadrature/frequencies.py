"""A short rule for the Matsubara sum k_BT Σ′ f(ξ_l), or at 0 K for ∫ f(ξ) dξ/2π.

The integrand is analytic for Re ξ > 0 and has features at all scales between the softest mode and
the retardation cut-off. The map ξ = low·sc²(v | 1 − low/high), t = −cos(πv/K), spreads those
decades evenly, and the rule is Gauss's for the sum's own discrete measure in t. Its error falls as
exp(−π² n / ln(16·high/low)). The term l = 0 is taken exactly.

Gauss rules for sums are due to Monien, Math. Comp. 79, 857 (2010), and the nodes are found as by
Golub and Welsch, Math. Comp. 23, 221 (1969).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import eigh_tridiagonal
from scipy.special import ellipj, ellipkinc, ellipkm1

from ase_rmb.base.arrays import Floats, frozen
from ase_rmb.solve import tuning
from ase_rmb.solve.quadrature.adaptive import KronrodPanels
from ase_rmb.solve.system import System
from ase_rmb.units import BOLTZMANN, HBAR_C

# Gregory's corrections: Σ_{l≥L} f_l = ∫_L^∞ f dl + Σ_j c_j f_{L+j}, through fourth differences.
_GREGORY = np.array([193 / 288, -77 / 240, 7 / 30, -73 / 720, 3 / 160])


@dataclass(frozen=True)
class Band:
    """Where an integrand has its features, in eV: `low` to `high`, with most near `centre`."""

    low: float
    centre: float
    high: float

    def count(self, accuracy: float, far: bool) -> int:
        """Nodes enough for `accuracy`, by a fit to dimers and to molecules at a mirror."""
        offset, slope = tuning.FREQUENCY_COUNT
        for_five_digits = max(14, offset + slope * math.log(16 * self.high / self.low))
        for_five_digits *= 1.5 if far else 1
        return math.ceil(for_five_digits * (1.5 - math.log10(accuracy)) / 6.5)


def gap_class(gap: float) -> float:
    """A distance in Å as the rule sees it: tuning.CONTACT times a power of two, or inf."""
    if gap <= 2 * tuning.CONTACT:
        return tuning.CONTACT
    return float(tuning.CONTACT * 2.0 ** np.rint(np.log2(gap / tuning.CONTACT)))


def is_cold(system: System, temperature: float, negligible: float) -> bool:
    """Whether a Matsubara sum over the electrons' resonances equals the integral.

    They differ by about exp(−ħω/2k_BT), which allows for coupled modes at half the resonance,
    and by γ(2πk_BT)²/ω³ from the damping.
    """
    oscillators, thermal = system.oscillators, BOLTZMANN * temperature
    from_damping = (oscillators.damping / oscillators.omega**3).max() * (2 * math.pi * thermal) ** 2
    return bool(
        oscillators.omega.min() > -2 * thermal * math.log(negligible) and from_damping < negligible
    )


def band_of(
    system: System, temperature: float, near: float | None = None, far: float | None = None
) -> Band:
    """The band that serves this system from half the distance `near` to twice `far`, in Å.

    By default both are its smallest gap.
    """
    features = [system.oscillators.omega]
    if system.environment is not None:
        features.append(np.abs(system.environment.resonances()))
    energies = np.concatenate(features)
    energies = energies[energies > 0] if energies.any() else np.array([10.0])
    low, high = energies.min(), 3 * energies.max()
    centre = math.sqrt(features[0].min() * features[0].max()) if features[0].size else high / 3
    low = min([low, *(system.responses[number].slowest_rate() for number in system.dense_bodies)])
    near = gap_class(system.gap if near is None else near)
    far = near if far is None else max(near, gap_class(far))
    if system.retarded and math.isfinite(far):
        first_cutoff, last_cutoff = HBAR_C / (2 * far), HBAR_C / (2 * near)
        if system.environment is not None:  # its first order falls only as 1/ξ² up to the cut-off
            high = max(high, 16 * last_cutoff)
        if near > tuning.CONTACT:
            centre, high = min(centre, last_cutoff), min(high, 12 * last_cutoff)
        if far > tuning.CONTACT:
            low = min(low, first_cutoff)
    step = 2 * math.pi * BOLTZMANN * temperature
    low += 3 * step
    return Band(*(float(f"{x:.2g}") for x in (low, max(centre, step), max(high, 2 * low))))


@dataclass(frozen=True)
class FrequencyRule:
    """Σ weights·f(nodes), with ħξ and the weights in eV."""

    nodes: Floats
    weights: Floats
    spectrum: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """spectrum @ (weights·f) are the coefficients of f in the rule's orthonormal polynomials."""

    def __len__(self) -> int:
        return len(self.nodes)

    def error_estimate(self, values: Floats) -> float:
        """The relative error within a factor of about ten, from how fast the coefficients fall."""
        terms = self.weights * values
        if not terms.any() or not len(self.spectrum):
            return 0.0
        return float((abs(self.spectrum[-2:] @ terms).max() / abs(terms).sum()) ** 2)


class _Map:
    """x ≥ 0 to −1 ≤ t < 1, and back. Each half is computed from its own end, by x → low·high/x."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._product = low, low * high
        self._modulus, self._quarter = 1 - low / high, ellipkm1(low / high)

    def forward(self, x: Floats) -> Floats:
        upper = x * x > self._product
        near = np.where(upper, self._product / np.maximum(x, 1e-300), x)
        v = ellipkinc(np.arctan(np.sqrt(near / self._low)), self._modulus)
        return np.where(upper, 1, -1) * np.cos(np.pi * v / self._quarter)

    def backward(self, t: Floats) -> Floats:
        sn, cn, _, _ = ellipj(
            np.arccos(np.minimum(abs(t), 1)) / np.pi * self._quarter, self._modulus
        )
        near = self._low * (sn / cn) ** 2
        return np.where(t > 0, self._product / np.maximum(near, 1e-300), near)


def _fine_integral(
    start: float, first_panel: float, stop: float, order: int
) -> tuple[Floats, Floats]:
    """Gauss panels of doubling length for ∫ dx from `start`, and one in 1/x from `stop` on."""
    unit, weight = leggauss(order)
    unit, weight = (unit + 1) / 2, weight / 2
    doublings = max(1, math.ceil(math.log2(stop / first_panel)))
    edges = start + first_panel * np.concatenate([[0], 2.0 ** np.arange(doublings + 1)])
    lengths = np.diff(edges)[:, None]
    nodes = np.concatenate([(edges[:-1, None] + lengths * unit).ravel(), edges[-1] / unit])
    return nodes, np.concatenate([(lengths * weight).ravel(), edges[-1] * weight / unit**2])


def _fine_measure(step: float, band: Band, count: int) -> tuple[Floats, Floats]:
    """The sum over l ≥ 1 as points x = ξ − ξ₁ and weights; for step = 0, the integral."""
    order, stop = 16 + count // 4, band.high * count**2
    if step == 0:
        return _fine_integral(0.0, band.low / count**2, stop, order)
    last = step * tuning.EXPLICIT_TERMS
    tail, tail_weights = _fine_integral(last, last, max(stop, last), order)
    terms = np.arange(tuning.EXPLICIT_TERMS + len(_GREGORY))
    weights = np.concatenate([np.ones(tuning.EXPLICIT_TERMS), _GREGORY])
    return np.concatenate([step * terms, tail]), np.concatenate([step * weights, tail_weights])


def _gauss_rule(points: Floats, weights: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes, weights and the Jacobi matrix's eigenvectors, by fully orthogonalised Lanczos."""
    basis = np.zeros((count, len(points)))
    diagonal, off_diagonal = np.zeros(count), np.zeros(count)
    vector = np.full(len(points), 1 / math.sqrt(weights.sum()))
    for n in range(count):
        basis[n] = vector
        vector = points * vector
        diagonal[n] = vector * weights @ basis[n]
        for _ in range(2):
            vector -= (basis[: n + 1] @ (weights * vector)) @ basis[: n + 1]
        off_diagonal[n] = math.sqrt(weights @ vector**2)
        vector /= off_diagonal[n]
    nodes, vectors = eigh_tridiagonal(diagonal, off_diagonal[:-1])
    return nodes, weights.sum() * vectors[0] ** 2, vectors


@functools.lru_cache(maxsize=64)
def frequency_rule(temperature: float, band: Band, count: int) -> FrequencyRule:
    """A rule of `count` nodes, ξ = 0 among them above 0 K."""
    step = 2 * math.pi * BOLTZMANN * temperature
    thermal = int(step > 0)
    mapping = _Map(band.low, band.high)
    x, measure = _fine_measure(step, band, count)
    envelope = (1 + x / band.centre) ** -2.0
    t, weights, vectors = _gauss_rule(mapping.forward(x), measure * envelope, count - thermal)
    x = mapping.backward(t)
    nodes, weights = step + x, weights * (1 + x / band.centre) ** 2 / (2 * math.pi)
    spectrum = vectors / vectors[0]
    if thermal:
        nodes, weights = np.append(0.0, nodes), np.append(step / (4 * math.pi), weights)
        spectrum = np.column_stack([np.zeros(len(spectrum)), spectrum])
    return FrequencyRule(frozen(nodes), frozen(weights), frozen(spectrum))


def adaptive_rule(
    integrand: Callable[[Floats], Floats],
    temperature: float,
    band: Band,
    accuracy: float,
    size: float,
) -> tuple[FrequencyRule, float]:
    """A long rule and its error over `size` (eV), for an integrand whose kinks stall a Gauss rule.

    Stable widths have kinks, where the singular values of a block of α cross.
    """
    step = 2 * math.pi * BOLTZMANN * temperature
    terms = np.arange(tuning.EXPLICIT_TERMS + len(_GREGORY) if step else 0, dtype=float)
    head_weights = np.concatenate([[0.5], np.ones(tuning.EXPLICIT_TERMS - 1), _GREGORY])[
        : len(terms)
    ]
    head_weights = head_weights * step

    def frequency(u: Floats) -> tuple[Floats, Floats]:
        """ξ and dξ/du: linear at u = 0, logarithmic through the band, with 1/ξ linear at u = 1."""
        span = math.log(4 * band.high / band.low)
        x = band.low * np.expm1(span * u) / (1 - u)
        return step * tuning.EXPLICIT_TERMS + x, (x + band.low * span * np.exp(span * u)) / (1 - u)

    panels = KronrodPanels(lambda u: integrand(frequency(u)[0]), np.linspace(0, 1, 9), most=300)
    _, error, _ = panels.integrate(
        lambda u, values: values * frequency(u)[1], lambda _: accuracy * 2 * math.pi * size
    )
    u, weights, _ = panels.rule()
    nodes, slopes = frequency(u)
    nodes, weights = np.append(step * terms, nodes), np.append(head_weights, weights * slopes)
    rule = FrequencyRule(nodes, weights / (2 * math.pi))
    return rule, float(error) / max(2 * math.pi * size, 1e-300)
