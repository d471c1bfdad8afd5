"""The free energy of coupled single-pole oscillators from their normal modes.

See Tkatchenko, Ambrosetti and DiStasio, J. Chem. Phys. 138, 074106 (2013), and for the gradient
Hermann et al., J. Chem. Phys. 159, 174802 (2023).
"""

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.fields.ewald.field import ZoneCentreAverage
from ase_rmb.fields.protocol import Field, Gradient, Nodes
from ase_rmb.solve.dense.own_blocks import zone_centre
from ase_rmb.solve.polarizability import catastrophe
from ase_rmb.solve.system import System
from ase_rmb.units import BOLTZMANN


def _diagonals(stack: Matrices) -> Matrices:
    """A writable view of each matrix's diagonal."""
    return np.einsum("mii->mi", stack)


def _sum_by_site(rows: Floats) -> Floats:
    """Add up the three rows of each site, along the last axis."""
    return rows.reshape(*rows.shape[:-1], -1, 3).sum(axis=-1)


def _weighted_projectors(vectors: Matrices, weights: Floats) -> Matrices:
    """Σ_n weights_n·v_n v_n† for a stack of eigenvectors and positive weights."""
    columns = vectors * np.sqrt(weights)[:, None]
    return columns @ (columns.conj() if np.iscomplexobj(columns) else columns).swapaxes(1, 2)


def _mode_free_energy(energies: Floats, temperature: float) -> tuple[Floats, Floats, Floats]:
    """g = k_BT ln 2sinh(ħω/2k_BT) in eV for each ħω, g′ = ∂g/∂(ħω)², and ∂g′/∂(ħω)."""
    if not temperature:
        return energies / 2, 1 / (4 * energies), -1 / (4 * energies**2)
    thermal = BOLTZMANN * temperature
    empty = -np.expm1(-energies / thermal)
    coth = 2 / empty - 1
    slopes = coth / (4 * energies)
    curvatures = -slopes / energies - (coth**2 - 1) / (8 * thermal * energies)
    return energies / 2 + thermal * np.log(empty), slopes, curvatures


class NormalModes:
    """Without retardation the Matsubara sum is exact: F = Σ_n g(√λ_n) − 3 Σ_p g(ω_p).

    The λ are the eigenvalues of H = ω² − u G u, with u = ω √α₀. As a difference of large
    sums, F is good only to about 1e-15 of Σ ω, so this form does not serve distant atoms.
    The first order in an atom's coupling to its own images is left out, as in a determinant's zone
    sum.
    """

    def __init__(
        self,
        system: System,
        kpts: Floats,
        real: bool,
        depolarization: float,
        temperature: float,
        with_vectors: bool,
    ) -> None:
        self._oscillators = oscillators = system.oscillators
        zeros = np.zeros((len(kpts), system.count))
        self._nodes = Nodes(zeros[:, 0], zeros[:, 0].copy(), system.cartesian(kpts), zeros, False)
        centre = zone_centre(system, True, depolarization)
        self._fields: list[Field | ZoneCentreAverage] = (
            [system.vacuum, centre] if centre else [system.vacuum]
        )
        self._omega = np.repeat(oscillators.omega, 3)
        self.scales = self._omega * np.repeat(np.sqrt(oscillators.alpha0), 3)
        """u for each row, in eV·Å^{3/2}."""
        matrix: Matrices = np.zeros(
            (len(kpts), system.size, system.size), float if real else system.dtype
        )
        for field in self._fields:
            field.add_green(self._nodes, matrix)
        matrix *= -np.outer(self.scales, self.scales)
        self._own = _diagonals(matrix).real.copy()
        _diagonals(matrix)[:] += self._omega**2
        if with_vectors:
            self.squares, self.vectors = np.linalg.eigh(matrix)
        else:
            self.squares = np.linalg.eigvalsh(matrix)
        if not self.squares.min() > 0:
            mode = np.linalg.eigh(matrix[self.squares[:, 0].argmin()])[1][:, 0]
            raise catastrophe(system, int(abs(mode).argmax()) // 3, 0.0)
        coupled_energies, self._slopes, _ = _mode_free_energy(np.sqrt(self.squares), temperature)
        alone, self._slopes_alone, self._curvatures = _mode_free_energy(self._omega, temperature)
        self.energies: Floats = (coupled_energies - np.sort(alone)).sum(
            axis=1
        ) - self._own @ self._slopes_alone
        """F in eV at each Bloch vector."""

    def gradient(self, weights: Floats, by_matrix: Floats | None = None) -> Gradient:
        """Of Σ weights·energies. `by_matrix` is ∂/∂H of a further term, in the modes' basis."""
        vectors, omega, scales = self.vectors, self._omega, self.scales
        slopes = weights[:, None] * self._slopes
        if by_matrix is None:
            derivative = _weighted_projectors(vectors, slopes)
            with_matrix = np.einsum("kin,kn->i", abs(vectors) ** 2, slopes * self.squares)
        else:
            product = vectors @ by_matrix + vectors * slopes[:, None]
            derivative = product @ vectors.swapaxes(1, 2)
            with_matrix = np.einsum("kin,kin,kn->i", product, vectors, self.squares)
        on_diagonal = _diagonals(derivative).real.sum(axis=0)
        own = weights @ self._own
        by_scale = 2 * (with_matrix - on_diagonal * omega**2 - own * self._slopes_alone)  # ∂/∂ln u
        _diagonals(derivative)[:] -= np.outer(weights, self._slopes_alone)
        derivative *= np.outer(scales, scales)
        total = Gradient.zeros(len(self._oscillators))
        for field in self._fields:
            field.add_gradient(self._nodes, np.ones(len(weights)), derivative, total)
        by_omega = 2 * omega * (on_diagonal - weights.sum() * self._slopes_alone)
        by_omega -= own * self._curvatures
        total.oscillators[:, 1] += _sum_by_site(by_omega)
        self.add_by_scale(by_scale, total)
        return total

    def add_by_scale(self, by_scale: Floats, total: Gradient) -> None:
        """Add derivatives by each row's ln u."""
        oscillators, by_site = self._oscillators, _sum_by_site(by_scale)
        total.oscillators[:, 0] += by_site / (2 * oscillators.alpha0)
        total.oscillators[:, 1] += by_site / oscillators.omega
