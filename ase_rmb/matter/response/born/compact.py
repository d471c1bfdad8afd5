"""V of a molecule or an ion with Born charges."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.base.memory import CACHE
from ase_rmb.matter.electrons.oscillators import bare_polarizability
from ase_rmb.matter.nuclei.modes import describe, slowest_rate
from ase_rmb.matter.response.bare import electronic_coupling, electronic_widths, less_coupling
from ase_rmb.matter.response.born.algebra import on_both_sides, on_rows, sum_alike
from ase_rmb.matter.response.born.response import Born, by_oscillators, noise_of
from ase_rmb.matter.response.born.screened_sum import ScreenedSum
from ase_rmb.matter.response.born.vibrations import MolecularVibrations
from ase_rmb.matter.response.protocol import BodyGradient, BodyState, ResponseValues
from ase_rmb.matter.response.widths import gaussian_width, norm_sums


class _DeferredValues(ResponseValues):
    """V⁻¹ is computed when it is first read. A scan that keeps each body's factor never does."""

    def __init__(self, compute: Callable[[], Matrices], widths: Floats) -> None:
        # Before Python 3.12, a cached_property would let only one thread compute at a time.
        vars(self).update(_compute=cache(compute), widths=widths)

    @property
    def inverse(self) -> Matrices:  # type: ignore[override]
        return vars(self)["_compute"]()


def _distinct(xi: Matrices) -> tuple[Matrices, Ints | slice]:
    """The frequencies without their repetitions for other Bloch vectors, and the way back."""
    distinct, which = np.unique(xi, return_inverse=True)
    return (xi, slice(None)) if len(distinct) == len(xi) else (distinct, which)


def _unscaled(xi: Matrices, body: BodyState) -> Matrices:
    return less_coupling(xi, body, electronic_coupling(xi, np.zeros((len(xi), 0)), body))


class CompactBorn(Born):
    """Equal molecules share their modes, and the widths that T_vib gives, through the cache."""

    kept_matrices, working_matrices = 2, 12

    @cached_property
    def _vibrations(self) -> MolecularVibrations:
        key = "vibrations", self._nuclei.digest
        return CACHE.get(key, lambda: MolecularVibrations(self._nuclei, self._network))

    def _constants(self, body: BodyState) -> None:
        return None

    def _own_sum(self, xi: Matrices, body: BodyState) -> ScreenedSum:
        return self._sum(xi, body, _unscaled(xi, body), self._vibrations.modes)

    def _widths(self, xi: Matrices, body: BodyState) -> Floats:
        """On the imaginary axis from α_e,p + Σ_q ‖T_vib,pq‖₂, which keeps soft modes stable."""
        if np.iscomplexobj(xi):
            return electronic_widths(xi, body)
        key = "vibrational norms", self._nuclei.digest, xi.tobytes()
        norms = CACHE.get(key, lambda: norm_sums(self._vibrations.polarizability(xi)))
        return gaussian_width(bare_polarizability(body.oscillators, xi) + norms)

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> ResponseValues:
        xi, which = _distinct(xi)
        widths = self._widths(xi, body)

        def inverse() -> Matrices:
            green = body.coupling(body.positions, body.lattice).matrices(widths, kpts[: len(xi)])
            unscaled = (
                less_coupling(xi, body, green) if np.iscomplexobj(xi) else _unscaled(xi, body)
            )
            return (self._sum(xi, body, unscaled, self._vibrations.modes).inverse() + green)[which]

        return _DeferredValues(inverse, widths[which])

    def gradient(
        self,
        xi: Floats,
        kpts: Floats,
        body: BodyState,
        values: ResponseValues,
        weights: Floats,
        t_block: Matrices,
        by_width: Floats | None,
    ) -> BodyGradient:
        xi, which = _distinct(xi)
        t_block = sum_alike(which, weights, t_block.real)
        slope = self._own_sum(xi, body).slope(t_block)
        coupling, ones = body.coupling(body.positions, body.lattice), np.ones(len(xi))
        narrow, wide = electronic_widths(xi, body), self._widths(xi, body)
        inner = coupling.gradient(narrow, kpts[: len(xi)], ones, slope.unscaled)
        outer = coupling.gradient(wide, kpts[: len(xi)], ones, t_block)
        total = BodyGradient(slope.by_angle, inner[0] - outer[0], inner[1] - outer[1])
        if by_width is not None:
            by_wide = sum_alike(which, weights, by_width) - outer[2]
            by_log_width = inner[2] * narrow + by_wide * narrow**3 / wide**2
            total.oscillators = by_oscillators(xi, body, slope, by_log_width)
            if self._data.polarizability is not None:
                total.oscillators[:, 0] += self._through_calibration(body, slope)
        return total

    def loss(self, values: ResponseValues) -> Matrices:
        return -values.inverse.imag

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        return noise_of(self._own_sum(-1j * omega, body), self._vibrations.dampers, omega, body)

    def modes(self, body: BodyState) -> tuple[Floats, Floats, Floats] | None:
        own = self._vibrations
        if not own.independent:
            return None
        return own.energies, own.rates, on_rows(body.rotation, own.modes.dipoles[0])

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        return on_both_sides(self._scaling(body), _unscaled(xi, body))

    def resonances(self) -> Complexes:
        return self._vibrations.energies - 0.5j * self._vibrations.rates

    def slowest_rate(self) -> float:
        own = self._vibrations
        return min(map(slowest_rate, own.energies, own.rates), default=math.inf)

    def _softest_mode(self, body: BodyState) -> str:
        return describe(self._nuclei.energies[:1]) if self._nuclei.energies.size else ""
