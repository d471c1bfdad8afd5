"""V of a wire, sheet or crystal with Born charges, in any multiple of its reference's cell."""

import itertools
import threading
import weakref
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.base.memory import CACHE
from ase_rmb.errors import Keyword, warn
from ase_rmb.matter.nuclei.modes import describe, signed_root, slowest_rate
from ase_rmb.matter.response.bare import electronic_coupling, electronic_widths, less_coupling
from ase_rmb.matter.response.born.algebra import adjoint, on_both_sides, on_rows, sum_alike
from ase_rmb.matter.response.born.coulomb import LongRange, distinct_kpts
from ase_rmb.matter.response.born.interpolation import SampledConstants, sampled_constants
from ase_rmb.matter.response.born.response import Born, by_oscillators, noise_of
from ase_rmb.matter.response.born.vibrations import LatticeVibrations
from ase_rmb.matter.response.own_cell import own_cell
from ase_rmb.matter.response.protocol import BodyGradient, BodyState, ResponseValues

_ACOUSTIC = 0.01  # eV
_HARMLESS = 0.002  # eV; acoustic modes that are less imaginary than this are noise
_ROUND_OFF = 1e-11

_latest = threading.local()


@dataclass(frozen=True)
class _LatticeValues(ResponseValues):
    """With what the derivatives would otherwise have to compute again."""

    unscaled: Matrices
    """α_e⁻¹ − G_S."""
    vibrations: LatticeVibrations
    which: Ints | slice
    """The place of each node's Bloch vector among those of `vibrations`."""
    source: tuple[object, Floats]
    """What they were computed from: the part that is exact, and the part with round-off."""


def _long_range(body: BodyState) -> LongRange:
    return LongRange(body.coupling(body.positions, body.lattice), len(body.positions))


def _trial_kpts(rank: int) -> Floats:
    """Where an instability is looked for: on lines from Γ to the faces, edges and corners."""
    ends = [end for end in itertools.product((1, 0, -1), repeat=rank) if end > (0,) * rank]
    return np.multiply.outer([0.02, 0.06, 0.12, 0.2, 0.33, 0.5], ends).reshape(-1, rank)


def _in_words(energy: float, kpt: Floats) -> str:
    where = ", ".join(f"{x:g}" for x in kpt)
    return f"{describe(np.array([energy]))}, for the reduced wave vector ({where})"


class ExtendedBorn(Born):
    """The widths are the electronic ones at every frequency."""

    kept_matrices, working_matrices = 5, 15
    _checked = False

    def _constants(self, body: BodyState) -> SampledConstants:
        key = "sampled constants", self._nuclei.digest, body.tolerance
        return CACHE.get(key, lambda: sampled_constants(self._nuclei, body))

    def _vibrations(self, kpts: Floats, body: BodyState) -> LatticeVibrations:
        return LatticeVibrations(self._nuclei, self._match, self._calibration(body), kpts)

    def _source(self, xi: Matrices, kpts: Floats, body: BodyState) -> tuple[object, Floats]:
        match = self._match
        exact = xi, kpts, match.multiple, match.origins, match.cells - match.cells[0]
        shape = body.positions - body.positions[0], body.lattice, body.rotation
        rounded = [*shape, *vars(body.oscillators).values()]
        return (
            (self._nuclei.digest, body.tolerance, xi.dtype, *(part.tobytes() for part in exact)),
            np.concatenate([part.ravel() for part in rounded]),
        )

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> _LatticeValues:
        """A body that is only a shifted copy of the one before it gets that one's values."""
        source, last = self._source(xi, kpts, body), getattr(_latest, "values", lambda: None)()
        if (
            last
            and last.source[0] == source[0]
            and abs(last.source[1] - source[1]).max() < _ROUND_OFF
        ):
            return last
        short_range = electronic_coupling(xi, kpts, body) - _long_range(body).matrices(kpts)
        unscaled, (distinct, which) = less_coupling(xi, body, short_range), distinct_kpts(kpts)
        vibrations = self._vibrations(distinct, body)
        inverse = self._sum(xi, body, unscaled, vibrations.modes.at(which)).inverse() + short_range
        widths = electronic_widths(xi, body)
        if not self._checked:
            self._warn_if_unstable(body)
        values = _LatticeValues(inverse, widths, unscaled, vibrations, which, source)
        _latest.values = weakref.ref(values)
        return values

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
        assert isinstance(values, _LatticeValues)
        t_block, ones = weights[:, None, None] * t_block, np.ones(len(xi))
        at_nodes = values.vibrations.modes.at(values.which)
        slope = self._sum(xi, body, values.unscaled, at_nodes).slope(t_block)
        by_short_range, long_range = slope.unscaled - t_block, _long_range(body)
        whole = long_range.coupling.gradient(values.widths, kpts, ones, by_short_range)
        broad = long_range.gradient(kpts, by_short_range)
        total = BodyGradient(slope.by_angle, whole[0] - broad[0], whole[1] - broad[1])
        if by_width is not None:
            by_log_width = (whole[2] + weights[:, None] * by_width) * values.widths
            total.oscillators = by_oscillators(xi, body, slope, by_log_width)
            by_lattice_terms = values.vibrations.pull_back(
                sum_alike(values.which, ones, on_rows(body.rotation.T, slope.dipoles)),
                sum_alike(values.which, ones, slope.impedance),
            )
            total.oscillators[:, 0] += self._through_calibration(body, slope, *by_lattice_terms)
        return total

    def loss(self, values: ResponseValues) -> Matrices:
        return 0.5j * (values.inverse - adjoint(values.inverse))

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        values = self.evaluate(-1j * omega, kpts, body)
        vibrations, which = values.vibrations, values.which
        total = self._sum(-1j * omega, body, values.unscaled, vibrations.modes.at(which))
        return noise_of(total, vibrations.dampers[which], omega, body)

    def modes(self, body: BodyState) -> None:
        return None

    def _electrons(self, xi: Matrices, kpts: Floats, body: BodyState) -> tuple[Matrices, Matrices]:
        """T_el⁻¹ = A − G_L, and G_L."""
        long_range = _long_range(body).matrices(kpts)
        unscaled = less_coupling(xi, body, electronic_coupling(xi, kpts, body) - long_range)
        return on_both_sides(self._scaling(body), unscaled) - long_range, long_range

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        return self._electrons(xi, np.zeros((len(xi), len(body.lattice))), body)[0]

    def bands(self, kpts: Floats, body: BodyState) -> Floats:
        """ħω in eV of the modes with their long-range field, (m, 3N); imaginary ones negative.

        They are the poles of the body's own T, for fast electrons and no retardation or damping.
        """
        electrons, long_range = self._electrons(np.zeros(len(kpts)), kpts, body)
        interaction = -long_range - long_range @ np.linalg.solve(electrons, long_range)
        short_range = self._vibrations(kpts, body).modes
        dipoles = on_rows(body.rotation, short_range.dipoles)
        dynamical = short_range.dynamical + adjoint(dipoles) @ interaction @ dipoles
        return signed_root(np.linalg.eigvalsh(dynamical))

    @cached_property
    def _at_gamma(self) -> Complexes:
        squares, _, rates = self._nuclei.optical_modes()
        return np.sqrt(squares.clip(0)) - 0.5j * rates

    def resonances(self) -> Complexes:
        """The modes at Γ, and the top of the bands; the zone integral smooths the rest."""
        top = self._nuclei.energies[-1] + 1j * self._at_gamma[-1:].imag
        return np.append(self._at_gamma, top)

    def slowest_rate(self) -> float:
        """Acoustic modes carry little dipole, so they need no nodes far below the optical ones."""
        softest = max(self._at_gamma.real.min(initial=_ACOUSTIC), self._data.softest)
        return slowest_rate(softest, self._nuclei.damping.max())

    def _lowest_band(self, body: BodyState) -> tuple[float, Floats]:
        """The lowest ħω in eV found in the reference geometry, and its reduced wave vector."""
        nuclei, rank = self._nuclei, len(body.lattice)
        twin = ExtendedBorn(nuclei, own_cell(nuclei), self._label)
        oscillators = body.oscillators[np.unique(self._match.origins, return_index=True)[1]]
        at_rest = replace(
            body,
            oscillators=oscillators,
            positions=nuclei.positions,
            lattice=nuclei.lattice,
            rotation=np.eye(3),
        )
        twin._last_calibration = self._last_calibration  # used if it is for these oscillators
        kpts = _trial_kpts(rank)
        batches = np.array_split(
            kpts, min(len(kpts), 1 + len(kpts) * len(oscillators) ** 2 // 20_000)
        )
        lowest = np.concatenate([twin.bands(batch, at_rest)[:, 0] for batch in batches])
        return lowest.min(), kpts[lowest.argmin()]

    def _softest_mode(self, body: BodyState) -> str:
        return _in_words(*self._lowest_band(body))

    def _warn_if_unstable(self, body: BodyState) -> None:
        """At real frequency an imaginary mode would otherwise pass unnoticed."""
        self._checked = True
        energy, kpt = self._lowest_band(body)
        if energy < -_HARMLESS:
            warn(
                f"with its Born charges, {self._label} has an imaginary mode at "
                f"{_in_words(energy, kpt)}, so its response at short wavelengths is wrong. "
                "Its force constants must hold the dipole forces that go with these charges; "
                "compute them in a larger supercell, or use ",
                Keyword("born_charges", False),
            )
