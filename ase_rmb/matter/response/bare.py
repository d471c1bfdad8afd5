"""Electronic oscillators on nuclei that stand still."""

import math

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Matrices, add_to_diagonals
from ase_rmb.errors import Keyword, Message
from ase_rmb.matter.electrons.oscillators import Oscillators, bare_polarizability
from ase_rmb.matter.response.protocol import BodyGradient, BodyState, ResponseValues
from ase_rmb.matter.response.widths import gaussian_width


def electronic_noise(oscillators: Oscillators, omega: Floats) -> Floats:
    """√(ωγ/α₀ω₀²) in Å^{−3/2}, (m, 3N): the root of each oscillator's own loss."""
    loss = omega[:, None] * oscillators.damping / (oscillators.alpha0 * oscillators.omega**2)
    return np.sqrt(loss).repeat(3, axis=1)


def electronic_widths(xi: Matrices, body: BodyState) -> Floats:
    """w_e in Å, (m, N): the widths of the oscillators by themselves."""
    return gaussian_width(abs(bare_polarizability(body.oscillators, xi)))


def electronic_coupling(xi: Matrices, kpts: Floats, body: BodyState) -> Matrices:
    """The body's own G⁰ at the widths w_e."""
    return body.coupling(body.positions, body.lattice).matrices(electronic_widths(xi, body), kpts)


def less_coupling(xi: Matrices, body: BodyState, coupling: Matrices) -> Matrices:
    """α_e⁻¹ − coupling, as a new stack."""
    inverse = (1 / bare_polarizability(body.oscillators, xi)).repeat(3, axis=1)
    return add_to_diagonals(np.negative(coupling, dtype=np.result_type(coupling, xi)), inverse)


def through_polarizabilities(oscillators: Oscillators, xi: Floats, by_logarithm: Floats) -> Floats:
    """From ∂F/∂ln α_p(iξ), (m, N), to ∂F/∂α₀ and ∂F/∂ω, (N, 2).

    ∂ln α/∂α₀ = 1/α₀ and ∂ln α/∂ω = 2(1 − α/α₀)/ω.
    """
    fallen = 1 - bare_polarizability(oscillators, xi) / oscillators.alpha0
    by_omega = 2 * (by_logarithm * fallen).sum(axis=0) / oscillators.omega
    return np.column_stack([by_logarithm.sum(axis=0) / oscillators.alpha0, by_omega])


class BareElectrons:
    """V = α₀/(1 + (γξ + ξ²)/ω²) on each atom."""

    model = "electrons only"
    atom_by_atom = follows_oscillators = True
    screened = widths_depend_on_k = False
    kept_matrices = working_matrices = 0

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> ResponseValues:
        alpha = bare_polarizability(body.oscillators, xi)
        return ResponseValues((1 / alpha).repeat(3, axis=1), gaussian_width(abs(alpha)))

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
        """V⁻¹ goes as 1/α, and the width as α^{1/3}."""
        if by_width is None:
            return BodyGradient()
        by_inverse = (t_block * values.inverse).reshape(len(xi), -1, 3).sum(axis=2)
        by_logarithm = weights[:, None] * (by_width * values.widths / 3 - by_inverse)
        return BodyGradient(
            oscillators=through_polarizabilities(body.oscillators, xi, by_logarithm)
        )

    def loss(self, values: ResponseValues) -> Matrices:
        return -values.inverse.imag

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        return [electronic_noise(body.oscillators, omega)]

    def modes(self, body: BodyState) -> tuple[Floats, Floats, Floats] | None:
        no_modes = np.zeros(0), np.zeros(0), np.zeros((body.positions.size, 0))
        return None if len(body.lattice) else no_modes

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        return less_coupling(
            xi, body, electronic_coupling(xi, np.zeros((len(xi), len(body.lattice))), body)
        )

    def resonances(self) -> Complexes:
        return np.zeros(0, dtype=complex)

    def slowest_rate(self) -> float:
        return math.inf

    def instability_hint(self, body: BodyState) -> Message | None:
        return None


class PointElectrons(BareElectrons):
    """The same as point dipoles. A damped field keeps them stable, in place of widths."""

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> ResponseValues:
        alpha = bare_polarizability(body.oscillators, xi)
        return ResponseValues((1 / alpha).repeat(3, axis=1), np.zeros(alpha.shape))

    def instability_hint(self, body: BodyState) -> Message | None:
        return Message(
            "The default oscillators are stable in all but the densest metallic compounds. "
            "For those, ",
            Keyword("rescale_eigenvalues", True),
            " applies the rescaling of Gould et al., which changes the model.",
        )


BARE_ELECTRONS, POINT_ELECTRONS = BareElectrons(), PointElectrons()
