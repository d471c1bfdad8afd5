"""V of a body with Born charges: what molecules and extended bodies share.

Born charges and force constants already hold the screening within the body, so the nuclei's
response is added to the screened electronic one, and the solver's own screening is taken off:

    V⁻¹ = (A⁻¹ + B H⁻¹ B†)⁻¹ + G⁰(w) − G_L,        A = S⁻¹ (α_e⁻¹ − G⁰(w_e) + G_L) S⁻¹.

G⁰ is the body's own nonretarded coupling, and G_L its long-range part; a molecule has G_L = 0.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.memory import CACHE
from ase_rmb.errors import InstabilityError, Keyword, Message
from ase_rmb.matter.bodies.matching import Match
from ase_rmb.matter.electrons.oscillators import bare_polarizability
from ase_rmb.matter.nuclei.frames import linear_axis
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.matter.response.bare import electronic_noise, through_polarizabilities
from ase_rmb.matter.response.born.algebra import atom_traces, on_rows
from ase_rmb.matter.response.born.bond_dipoles import BondNetwork
from ase_rmb.matter.response.born.calibration import Calibration, CalibrationSlope
from ase_rmb.matter.response.born.interpolation import SampledConstants
from ase_rmb.matter.response.born.screened_sum import ScreenedSum, SumSlope
from ase_rmb.matter.response.born.vibrations import Vibrations
from ase_rmb.matter.response.protocol import BodyState


class Born(ABC):
    """Takes the oscillators from each call, so that they may follow the geometry."""

    model = "Born charges"
    screened = follows_oscillators = True
    atom_by_atom = widths_depend_on_k = False

    def __init__(self, nuclei: Nuclei, match: Match, label: str) -> None:
        assert nuclei.born is not None
        self._nuclei, self._data, self._match = nuclei, nuclei.born, match
        self._label = label
        self._last_calibration: Calibration | None = None

    @abstractmethod
    def _constants(self, body: BodyState) -> SampledConstants | None:
        """An extended body's force constants."""

    @abstractmethod
    def _softest_mode(self, body: BodyState) -> str:
        """Its frequency in words; empty if there is no mode."""

    @cached_property
    def _network(self) -> BondNetwork:
        nuclei = self._nuclei
        return CACHE.get(
            ("bonds", nuclei.digest),
            lambda: BondNetwork(nuclei.numbers, nuclei.positions, nuclei.lattice),
        )

    def _calibration(self, body: BodyState) -> Calibration:
        """For the body's present oscillators, averaged over the copies of each reference atom."""
        nuclei, origins, fit = self._nuclei, self._match.origins, self._last_calibration
        alpha0 = np.bincount(origins, body.oscillators.alpha0) / np.bincount(origins)
        if fit is None or abs(fit.alpha0 / alpha0 - 1).max() > 1e-13:  # beyond round-off
            positions = nuclei.positions
            if (axis := linear_axis(positions, nuclei.lattice)) is not None:
                positions = np.outer(positions @ axis, axis)  # the turn about the axis is unknown
            coupling = body.coupling(positions, nuclei.lattice)
            fit = self._last_calibration = Calibration(
                self._data, self._network, self._constants(body), alpha0, coupling, self._label
            )
        return fit

    def _scaling(self, body: BodyState) -> Floats | None:
        """S⁻¹ in the laboratory's axes."""
        if self._data.polarizability is None:
            return None
        scaling = self._calibration(body).scaling
        assert scaling is not None
        return body.rotation @ scaling @ body.rotation.T

    def _sum(
        self, xi: Matrices, body: BodyState, unscaled: Matrices, vibrations: Vibrations
    ) -> ScreenedSum:
        """`unscaled` is α_e⁻¹ − G_S."""
        dipoles, scaling = on_rows(body.rotation, vibrations.dipoles), self._scaling(body)
        try:
            return ScreenedSum(unscaled, scaling, dipoles, vibrations.impedance(xi))
        except np.linalg.LinAlgError:
            raise InstabilityError(
                f"the response of {self._label} is singular between {abs(xi).min():.6g} and "
                f"{abs(xi).max():.6g} eV; give its phonons some ",
                Keyword("damping"),
            ) from None

    def instability_hint(self, body: BodyState) -> Message | None:
        if not (softest := self._softest_mode(body)):
            return None
        return Message(
            f"The softest mode of {self._label} is at {softest}. If it is too soft for the "
            "Born charges, relax the body further or stiffen the mode, as with ",
            Keyword("tether", 0.02),
            ".",
        )

    def _through_calibration(
        self, body: BodyState, slope: SumSlope, *by_lattice_terms: Floats
    ) -> Floats:
        """∂F/∂α₀ by way of S, and of an extended body's P and K_S."""
        origins, by_scaling = self._match.origins, body.rotation.T @ slope.scaling @ body.rotation
        by_mean = self._calibration(body).by_alpha0(CalibrationSlope(by_scaling, *by_lattice_terms))
        return (by_mean / np.bincount(origins))[origins]


def by_oscillators(xi: Floats, body: BodyState, slope: SumSlope, by_log_width: Floats) -> Floats:
    """∂F/∂α₀ and ∂F/∂ω at a fixed calibration, given ∂F/∂ln w_e at each node."""
    by_inverse = atom_traces(slope.unscaled) / bare_polarizability(body.oscillators, xi)
    return through_polarizabilities(body.oscillators, xi, by_log_width / 3 - by_inverse)


def noise_of(
    total: ScreenedSum, dampers: Matrices, omega: Floats, body: BodyState
) -> list[Matrices]:
    """How the dampers of the electrons, and those of the nuclei, drive the dipoles."""
    by_electrons, by_modes = total.drives()
    return [
        by_electrons * electronic_noise(body.oscillators, omega)[:, None],
        by_modes @ dampers * np.sqrt(omega)[:, None, None],
    ]
