"""The first step of MBD@rsSCS: each oscillator is screened by its near neighbours.

    ᾱ_p(iξ) = ⅓ Tr Σ_q [(α⁻¹ − (1 − f) G)⁻¹]_pq,   C₆ = (3/π) ∫ ᾱ² dξ,   ω̄ = 4C₆/3ᾱ(0)².

G is the static coupling of Gaussians, whose widths follow from α(iξ). The damping radii are
s = βR_free (α/α_free)^{1/3}, with α = α₀ in this step and α = ᾱ(0) in the next. The method is that
of Ambrosetti, Reilly, DiStasio and Tkatchenko, J. Chem. Phys. 140, 18A508 (2014).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.lapack import cholesky
from ase_rmb.errors import InstabilityError, Keyword
from ase_rmb.fields.fermi import Damping, NearPairs, add_blocks, contract_blocks, screening_table
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.electrons.oscillators import Oscillators
from ase_rmb.matter.response.widths import gaussian_width
from ase_rmb.solve.parallel.workers import Workers

_KEPT_BYTES = 1e9  # of Cholesky factors that wait for the gradient


@dataclass(frozen=True)
class ScreenedOscillators:
    """ᾱ(0) in Å³, ħω̄ in eV and the damping radii in Å, for each site."""

    alpha: Floats
    omega: Floats
    radii: Floats
    labels: Ints
    """Each site's index in the user's Atoms, for messages."""

    def __len__(self) -> int:
        return len(self.alpha)

    def polarizability(self, xi: Floats) -> Floats:
        """A(iξ) = ᾱ(0)/(1 + ξ²/ω̄²) in Å³, (len(xi), sites)."""
        return self.alpha / (1 + (xi[:, None] / self.omega) ** 2)

    def catastrophe(self, site: int) -> InstabilityError:
        return InstabilityError(
            f"polarization catastrophe in MBD@rsSCS near atom {self.labels[site]}: the "
            "coupled oscillators have a negative eigenvalue. Look for atoms that are too "
            "close to each other or to a surface. For a metal, ",
            Keyword("rescale_eigenvalues", True),
            " applies the rescaling of Gould et al., which changes the model",
        )


class Screening:
    """Solves the screening at each frequency of `rule`. `radii` are the unscreened ones."""

    def __init__(
        self,
        oscillators: Oscillators,
        radii: Floats,
        labels: Ints,
        pairs: NearPairs,
        rule: tuple[Floats, Floats],
        workers: Workers,
    ) -> None:
        self._oscillators, self._radii, self._labels = oscillators, radii, labels
        self._pairs, self._damping, self._workers = pairs, Damping.of(pairs, radii), workers
        self._xi, self._weights = rule
        self._bare = oscillators.alpha0 / (1 + (self._xi[:, None] / oscillators.omega) ** 2)
        self._widths = gaussian_width(self._bare)
        self._phases = np.ones((1, len(pairs.translations)))
        self._uniform = np.tile(np.eye(3), (len(radii), 1))
        self._bytes = 8.0 * len(self._uniform) ** 2 + 64.0 * len(pairs.first)
        self._keeps_factors = self._bytes * len(self._xi) < _KEPT_BYTES
        self._kept: dict[int, tuple[Floats, Floats]] = {}
        self._dipoles = np.array(workers.map(self._respond, range(len(self._xi)), self._bytes))
        self._alpha = np.einsum("npii->np", self._dipoles.reshape(len(self._xi), -1, 3, 3)) / 3
        static = self._alpha[0]
        if not static.min() > 0:
            raise self._unstable(int(static.argmin()), "its screened polarizability is negative")
        self.screened = ScreenedOscillators(
            static,
            8 * (self._weights @ self._alpha**2) / static**2,
            radii * np.cbrt(static / oscillators.alpha0),
            labels,
        )

    def _unstable(self, site: int, what: str) -> InstabilityError:
        return InstabilityError(
            "polarization catastrophe in the screening of MBD@rsSCS near atom "
            f"{self._labels[site]}: {what}. Look for atoms that are too close together. "
            "Otherwise the atoms are too polarizable, as free atoms are for a metal or a "
            "salt: give smaller ",
            Keyword("volume_ratios"),
            ", or give none, so that the oscillators come from the geometry",
        )

    def _factorise(self, node: int) -> tuple[Floats, Floats]:
        """The table of (1 − f) G, and the Cholesky factor of α⁻¹ − (1 − f) G."""
        size = len(self._uniform)
        table = screening_table(self._pairs, self._damping, self._widths[node])
        matrix = np.zeros((1, size, size))
        add_blocks(self._pairs, table, -self._phases, matrix)
        matrix.reshape(-1)[:: size + 1] += np.repeat(1 / self._bare[node], 3)
        if row := cholesky(matrix[0]):
            raise self._unstable((row - 1) // 3, f"it is unstable at ħξ = {self._xi[node]:.4g} eV")
        return table, matrix[0]

    def _respond(self, node: int) -> Floats:
        """The dipoles that a uniform unit field along each axis induces, (3N, 3)."""
        table, factor = self._factorise(node)
        if self._keeps_factors:
            self._kept[node] = table, factor
        return cho_solve((factor.T, False), self._uniform, check_finite=False)

    def pull_back(self, total: Gradient) -> None:
        """Replace the derivatives by ᾱ(0) and ω̄ in `total` by those by geometry, α₀ and ω."""
        by_alpha, by_omega = total.oscillators.T
        static = self.screened.alpha
        by_node = 16 * self._weights[:, None] * self._alpha * by_omega / static**2
        by_node[0] += by_alpha - 2 * by_omega * self.screened.omega / static
        total.oscillators = np.zeros_like(total.oscillators)
        for share in self._workers.map(
            lambda node: self._gradient(node, by_node[node]), range(len(self._xi)), 2 * self._bytes
        ):
            total.add(share)

    def _gradient(self, node: int, by_alpha: Floats) -> Gradient:
        """The derivatives of Σ_p by_alpha_p·ᾱ_p at one frequency, from one adjoint solution."""
        pairs, count, dipoles = self._pairs, len(by_alpha), self._dipoles[node]
        table, factor = self._kept.pop(node) if node in self._kept else self._factorise(node)
        drive = self._uniform * np.repeat(by_alpha, 3)[:, None] / 3
        adjoint = cho_solve((factor.T, False), drive, check_finite=False)
        product = np.matmul(
            np.hstack([adjoint, dipoles]), np.vstack([dipoles.T, adjoint.T]), factor
        )
        share = Gradient.zeros(count)
        by_a, by_b = contract_blocks(pairs, table, self._phases / 2, product[None], share)
        by_radius = pairs.sum_by_atom(by_a * table[:, 4] + by_b * table[:, 5], count)
        by_square = pairs.sum_by_atom(by_a * table[:, 6] + by_b * table[:, 7], count)
        by_logarithm = (adjoint * dipoles).reshape(count, 9).sum(axis=1) / self._bare[node]
        by_logarithm += 2 / 3 * self._widths[node] ** 2 * by_square  # ∂/∂ln α(iξ)
        alpha0, omega, xi = self._oscillators.alpha0, self._oscillators.omega, self._xi[node]
        share.oscillators[:, 0] = (by_logarithm + by_radius * self._radii / 3) / alpha0
        share.oscillators[:, 1] = by_logarithm * 2 * xi**2 / (omega * (omega**2 + xi**2))
        return share
