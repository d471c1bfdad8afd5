"""The second step of MBD@rsSCS: the free energy of the screened oscillators, coupled by f·G.

Both forms here work on a batch of nodes. In their gradients, `oscillators` holds the derivatives by
the screened ᾱ(0) and ω̄.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import InstabilityError
from ase_rmb.fields.protocol import Field, Gradient, Nodes
from ase_rmb.solve.dense.atom_energies import beyond_first_order
from ase_rmb.solve.dense.blocks import fill_upper, scale_rows
from ase_rmb.solve.dense.cholesky import log_determinants
from ase_rmb.solve.dense.dispersion.rescaling import rescaled_logarithm
from ase_rmb.solve.dense.dispersion.screening import ScreenedOscillators
from ase_rmb.units import BOLTZMANN, HBAR_C


class Coupling(Protocol):
    """A part of f·G: the half of `Field` that imaginary frequencies need."""

    def add_green(self, nodes: Nodes, green: Matrices, /) -> Floats | float: ...

    def add_gradient(
        self, nodes: Nodes, weights: Floats, t_matrix: Matrices, total: Gradient, /
    ) -> None: ...


def diagonals(stack: Matrices) -> Matrices:
    """A writable view of each matrix's diagonal."""
    return np.einsum("mii->mi", stack)


def sum_by_site(rows: Floats) -> Floats:
    """Add up the three rows of each site, along the last axis."""
    return rows.reshape(*rows.shape[:-1], -1, 3).sum(axis=-1)


def weighted_projectors(vectors: Matrices, weights: Floats) -> Matrices:
    """Σ_n weights_n·v_n v_n† for a stack of eigenvectors and positive weights."""
    columns = vectors * np.sqrt(weights)[:, None]
    return columns @ (columns.conj() if np.iscomplexobj(columns) else columns).swapaxes(1, 2)


@dataclass(frozen=True)
class CoupledOscillators:
    """Screened oscillators with the parts of their damped vacuum coupling, and an environment's."""

    oscillators: ScreenedOscillators
    couplings: Sequence[Coupling]
    scattered: Field | None = None
    macroscopic_bodies: int = 0

    def nodes(self, xi: Floats, kpts: Floats, retarded: bool) -> Nodes:
        """Point dipoles at ħξ in eV and Cartesian Bloch vectors."""
        points = np.zeros((len(xi), len(self.oscillators)))
        return Nodes(xi, xi * (retarded / HBAR_C), kpts, points, retarded)

    def vacuum(self, nodes: Nodes, dtype: type) -> Matrices:
        """f·G in Å⁻³, in the lower triangles."""
        size = 3 * len(self.oscillators)
        stack: Matrices = np.zeros((len(nodes.energy), size, size), dtype)
        for coupling in self.couplings:
            coupling.add_green(nodes, stack)
        return stack

    def vacuum_gradient(self, nodes: Nodes, weights: Floats, t_matrix: Matrices) -> Gradient:
        """The derivatives of −Σ weights·Tr[t_matrix·f G]."""
        total = Gradient.zeros(len(self.oscillators), self.macroscopic_bodies)
        for coupling in self.couplings:
            coupling.add_gradient(nodes, weights, t_matrix, total)
        return total


@dataclass(frozen=True)
class DampedDeterminant:
    """ln det(1 − X) at imaginary frequencies, with X = A^½ (f G + G_environment) A^½.

    for_zone_sum: leave out −Tr[A f G], each atom's first order with its own lattice images. Its
    zone average is exactly zero, but a grid would get it wrong.
    rescaled: rescale the eigenvalues of X. That always leaves out −Tr[A f G].
    """

    coupled: CoupledOscillators
    for_zone_sum: bool = True
    rescaled: bool = False
    largest_eigenvalues: list[float] = field(default_factory=list)
    """Of X, for each batch that was rescaled."""

    def __call__(
        self, nodes: Nodes, dtype: type, weights: Floats | None = None
    ) -> tuple[Floats, Gradient | None]:
        """The value at each node and, with `weights`, the gradient of their weighted sum."""
        coupled, oscillators = self.coupled, self.coupled.oscillators
        matrix, roots, own, values = self._scaled(nodes, dtype)
        if self.rescaled:
            by_logarithm = self._rescale(matrix, own, values, weights is not None)
        else:
            logarithms = np.zeros(len(values))
            node, row = log_determinants(matrix, 0, logarithms, weights is not None)
            if node >= 0:
                raise oscillators.catastrophe(row // 3)
            values += logarithms + own.sum(axis=1) if self.for_zone_sum else logarithms
            by_logarithm = own - diagonals(matrix).real
        if not np.isfinite(values).all():
            xi = nodes.energy[~np.isfinite(values)][0]
            raise InstabilityError(f"ln det is not finite at ħξ = {xi:g} eV")
        if weights is None:
            return values, None
        assert self.for_zone_sum, "the gradient is that of a zone sum"
        scale_rows(matrix, roots)
        total = coupled.vacuum_gradient(nodes, weights, fill_upper(matrix))
        if coupled.scattered is not None:
            diagonals(matrix)[:] += roots**2
            coupled.scattered.add_gradient(nodes, weights, matrix, total)
        by_logarithm = weights[:, None] * sum_by_site(by_logarithm)  # ∂/∂ln A(iξ)
        squares, omega = nodes.energy[:, None] ** 2, oscillators.omega
        total.oscillators[:, 0] += by_logarithm.sum(axis=0) / oscillators.alpha
        total.oscillators[:, 1] += (
            2 / omega * (by_logarithm * squares / (omega**2 + squares)).sum(0)
        )
        return values, total

    def _scaled(self, nodes: Nodes, dtype: type) -> tuple[Matrices, Floats, Floats, Floats]:
        """X, each row's A^½, the diagonal of A f G, and the ln det among macroscopic bodies."""
        matrix = self.coupled.vacuum(nodes, dtype)
        rows = np.repeat(self.coupled.oscillators.polarizability(nodes.energy), 3, axis=1)
        own, offsets = rows * diagonals(matrix).real, np.zeros(len(matrix))
        if self.coupled.scattered is not None:
            offsets += self.coupled.scattered.add_green(nodes, matrix)
        roots = np.sqrt(rows)
        scale_rows(matrix, roots)
        return matrix, roots, own, offsets

    def _rescale(self, matrix: Matrices, own: Floats, values: Floats, derivatives: bool) -> Floats:
        """Add the rescaled sum to `values`. For derivatives, X ← −∂/∂X of it; return ∂/∂ln A."""
        first_order = own - diagonals(matrix).real
        if derivatives:
            eigenvalues, vectors = np.linalg.eigh(matrix)
        else:
            eigenvalues = np.linalg.eigvalsh(matrix)
        self.largest_eigenvalues.append(eigenvalues.max())
        logarithms, slopes = rescaled_logarithm(eigenvalues)
        values += (logarithms + first_order).sum(axis=1)
        if not derivatives:
            return first_order
        matrix[:] = (vectors * -slopes[:, None]) @ vectors.conj().swapaxes(1, 2)
        return first_order + np.einsum("min,mn->mi", abs(vectors) ** 2, slopes * eigenvalues)

    def by_site(self, nodes: Nodes, dtype: type) -> Floats:
        """(nodes, sites) each site's share Tr_p ln(1 − X) of a zone sum.

        What macroscopic bodies have among themselves is spread evenly.
        """
        matrix, _, own, offsets = self._scaled(nodes, dtype)
        first_order = own - diagonals(matrix).real
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if self.rescaled:
            logarithms = rescaled_logarithm(eigenvalues)[0]
        else:
            logarithms = beyond_first_order(eigenvalues)
        rows = first_order + np.einsum("min,mn->mi", abs(vectors) ** 2, logarithms)
        return sum_by_site(rows + offsets[:, None] / rows.shape[1])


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
    """Without retardation the Matsubara sum is exact: F = Σ_n g(√λ_n) − 3 Σ_p g(ω̄_p).

    The λ are the eigenvalues of H = ω̄² − u f G u, with u = ω̄ √ᾱ(0). As a difference of large
    sums, F is good only to about 1e-15 of Σ ω̄, so this form does not serve distant atoms.
    The first order in an atom's coupling to its own images is left out, as in a determinant's zone
    sum.
    """

    def __init__(
        self,
        coupled: CoupledOscillators,
        kpts: Floats,
        dtype: type,
        temperature: float,
        with_vectors: bool,
    ) -> None:
        oscillators = coupled.oscillators
        self._coupled, self._nodes = coupled, coupled.nodes(np.zeros(len(kpts)), kpts, False)
        self._omega = np.repeat(oscillators.omega, 3)
        self.scales = self._omega * np.repeat(np.sqrt(oscillators.alpha), 3)
        """u for each row, in eV·Å^{3/2}."""
        matrix = coupled.vacuum(self._nodes, dtype)
        matrix *= -np.outer(self.scales, self.scales)
        self._own = diagonals(matrix).real.copy()
        diagonals(matrix)[:] += self._omega**2
        if with_vectors:
            self.squares, self.vectors = np.linalg.eigh(matrix)
        else:
            self.squares = np.linalg.eigvalsh(matrix)
        if not self.squares.min() > 0:
            mode = np.linalg.eigh(matrix[self.squares[:, 0].argmin()])[1][:, 0]
            raise oscillators.catastrophe(int(abs(mode).argmax()) // 3)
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
            derivative = weighted_projectors(vectors, slopes)
            with_matrix = np.einsum("kin,kn->i", abs(vectors) ** 2, slopes * self.squares)
        else:
            product = vectors @ by_matrix + vectors * slopes[:, None]
            derivative = product @ vectors.swapaxes(1, 2)
            with_matrix = np.einsum("kin,kin,kn->i", product, vectors, self.squares)
        on_diagonal = diagonals(derivative).real.sum(axis=0)
        own = weights @ self._own
        by_scale = 2 * (with_matrix - on_diagonal * omega**2 - own * self._slopes_alone)  # ∂/∂ln u
        diagonals(derivative)[:] -= np.outer(weights, self._slopes_alone)
        derivative *= np.outer(scales, scales)
        total = self._coupled.vacuum_gradient(self._nodes, np.ones(len(weights)), derivative)
        by_omega = 2 * omega * (on_diagonal - weights.sum() * self._slopes_alone)
        by_omega -= own * self._curvatures
        total.oscillators[:, 1] += sum_by_site(by_omega)
        self.add_by_scale(by_scale, total)
        return total

    def add_by_scale(self, by_scale: Floats, total: Gradient) -> None:
        """Add derivatives by each row's ln u."""
        oscillators, by_site = self._coupled.oscillators, sum_by_site(by_scale)
        total.oscillators[:, 0] += by_site / (2 * oscillators.alpha)
        total.oscillators[:, 1] += by_site / oscillators.omega
