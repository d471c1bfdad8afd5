"""The screened oscillators of MBD@rsSCS from a sparse coupling.

ᾱ_p(iξ) = ⅓ Tr Σ_q [(α⁻¹ − (1 − f) G)⁻¹]_pq,   ω̄ = (4/π) ∫ ᾱ² dξ / ᾱ(0)².
"""

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InstabilityError, Keyword
from ase_rmb.matter.response.widths import gaussian_width
from ase_rmb.solve.linear.couplings import Shell
from ase_rmb.solve.linear.dipoles import DipoleGradient, Dipoles
from ase_rmb.solve.linear.induction import Induction, isotropic, mean_diagonal
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System

_TOLERANCE = 1e-8


class SparseScreening:
    """ᾱ(0) in Å³, ħω̄ in eV and the damping radii in Å, as `alpha`, `omega` and `radii`.

    It takes the unscreened radii, a frequency rule that starts at ξ = 0, and the ball within which
    1 − f counts.
    """

    def __init__(
        self,
        system: System,
        radii: Floats,
        rule: tuple[Floats, Floats],
        ball: Shell,
        workers: Workers,
    ) -> None:
        self._system, (self._xi, self._weights) = system, rule
        alpha0, omega = system.oscillators.alpha0, system.oscillators.omega
        self._bare = alpha0[:, None] / (1 + (self._xi / omega[:, None]) ** 2)
        self._dipoles = Dipoles(
            system.placement.positions,
            system.lattice,
            np.arange(len(radii)),
            gaussian_width(self._bare) ** 2,
            radii,
            np.zeros(len(self._xi)),
        )
        self._induction = Induction(
            self._dipoles,
            isotropic(self._bare),
            ball,
            _TOLERANCE,
            workers,
            self._unstable,
            True,
            True,
        )
        self._spectrum = mean_diagonal(self._induction.screened)
        self.alpha = self._spectrum[:, 0]
        if not self.alpha.min() > 0:
            raise self._unstable(int(self.alpha.argmin()), 0)
        self.omega = 8 * (self._spectrum**2 @ self._weights) / self.alpha**2
        self.radii = radii * np.cbrt(self.alpha / alpha0)

    def _unstable(self, site: int, node: int) -> InstabilityError:
        return InstabilityError(
            "polarization catastrophe in the screening of MBD@rsSCS near atom "
            f"{self._system.partition.order[site]} at ħξ = {self._xi[node]:.4g} eV. Either "
            "atoms are too close together, or they are too polarizable and need smaller ",
            Keyword("volume_ratios"),
        )

    def polarizabilities(self, xi: Floats) -> Floats:
        """A(iξ) = ᾱ(0)/(1 + ξ²/ω̄²) in Å³, (sites, nodes)."""
        return self.alpha[:, None] / (1 + (xi / self.omega[:, None]) ** 2)

    def pull_back(
        self, xi: Floats, by_polarizability: Floats, by_radius: Floats
    ) -> tuple[DipoleGradient, Floats]:
        """The derivatives by geometry and by (α₀, ω), from those by A(iξ) and `radii`."""
        by_alpha, by_omega = _by_single_pole(
            self.alpha, self.omega, xi, by_polarizability * self.polarizabilities(xi)
        )
        by_spectrum = 16 * self._weights * self._spectrum * (by_omega / self.alpha**2)[:, None]
        by_log_radius = by_radius * self.radii
        by_spectrum[:, 0] += by_alpha + (by_log_radius / 3 - 2 * by_omega * self.omega) / self.alpha
        by_tensor, total = self._induction.pull_back(isotropic(by_spectrum / 3))
        by_logarithm = 3 * mean_diagonal(by_tensor) * self._bare
        by_logarithm += 2 / 3 * total.squared_widths * self._dipoles.squared_widths
        alpha0, omega = self._system.oscillators.alpha0, self._system.oscillators.omega
        by_alpha, by_omega = _by_single_pole(alpha0, omega, self._xi, by_logarithm)
        # The screened radii depend on α₀ only through ᾱ(0).
        by_alpha += total.radii * self._dipoles.radii / (3 * alpha0)
        return total, np.column_stack([by_alpha, by_omega])


def _by_single_pole(
    alpha: Floats, omega: Floats, xi: Floats, by_logarithm: Floats
) -> tuple[Floats, Floats]:
    """The derivatives by α and ω, from those by ln[α/(1 + ξ²/ω²)] at each node."""
    fallen = xi**2 / (omega[:, None] ** 2 + xi**2)
    return by_logarithm.sum(axis=1) / alpha, 2 * (by_logarithm * fallen).sum(axis=1) / omega
