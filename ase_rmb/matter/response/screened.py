"""The oscillators of MBD@rsSCS, each screened by its near neighbours.

    ᾱ_p(iξ) = ⅓ Tr Σ_q [(α⁻¹ − (1 − f) G)⁻¹]_pq,   C₆ = (3/π) ∫ ᾱ² dξ,   ω̄ = 4C₆/3ᾱ(0)².

G is the static coupling of Gaussians, whose widths follow from α(iξ), and f is the Fermi damping.
The method is that of Ambrosetti, Reilly, DiStasio and Tkatchenko, J. Chem. Phys. 140, 18A508
(2014). Each solver brings its own way of solving the linear system.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InstabilityError, Keyword
from ase_rmb.matter.electrons.oscillators import Oscillators, bare_polarizability
from ase_rmb.matter.response.bare import through_polarizabilities
from ase_rmb.matter.response.widths import gaussian_width


class ScreeningSlopes(NamedTuple):
    """The derivatives of a sum over ᾱ by the inputs of the linear system."""

    positions: Floats
    virial: Floats
    alpha: Floats
    squared_widths: Floats
    radii: Floats


class ShortRangeSolution(Protocol):
    """The solved system. Arrays over frequencies are (nodes, sites)."""

    screened: Floats
    """ᾱ in Å³."""

    def pull_back(self, by_screened: Floats) -> ScreeningSlopes:
        """The derivatives of Σ by_screened·ᾱ."""


Unstable = Callable[[int, int], Exception]
"""From a site and a node to the error that says that the system has no solution there."""


class Screening:
    """`oscillators` are the screened ones.

    radii: the damping radii of the bare oscillators in Å, which grow as the cube root of α₀.
    rule: ħξ from zero, and weights for ∫ dξ/2π, in eV.
    solve: from α(iξ) in Å³ and the widths in Å to the solution.
    labels: each site's index in the user's Atoms, for messages.
    """

    def __init__(
        self,
        bare: Oscillators,
        radii: Floats,
        rule: tuple[Floats, Floats],
        solve: Callable[[Floats, Floats, Unstable], ShortRangeSolution],
        labels: Ints,
    ) -> None:
        self._bare, self._radii, self._labels = bare, radii, labels
        self._xi, self._weights = rule
        self._alpha = bare_polarizability(bare, self._xi)
        self._widths = gaussian_width(self._alpha)
        self._solution = solve(self._alpha, self._widths, self._unstable)
        screened = self._solution.screened
        if not screened[0].min() > 0:
            raise self._unstable(int(screened[0].argmin()), 0)
        omega = 8 * (self._weights @ screened**2) / screened[0] ** 2
        self.oscillators = Oscillators(screened[0], omega, damping=0.0)

    def _unstable(self, site: int, node: int) -> InstabilityError:
        return InstabilityError(
            f"polarization catastrophe in the screening of MBD@rsSCS near atom {self._labels[site]}"
            f" at ħξ = {self._xi[node]:.4g} eV. Look for atoms that are too close together. "
            "Otherwise the atoms are too polarizable, as free atoms are for a metal or a salt: "
            "give smaller ",
            Keyword("volume_ratios"),
            ", or give none, so that the oscillators come from the geometry",
        )

    def pull_back(self, by_oscillators: Floats) -> tuple[Floats, Floats, Floats]:
        """From the derivatives by ᾱ(0) and ω̄ to those by position, by strain, and by α₀ and ω."""
        (by_alpha, by_omega), static = by_oscillators.T, self.oscillators.alpha0
        by_screened = 16 * self._weights[:, None] * self._solution.screened * by_omega / static**2
        by_screened[0] += by_alpha - 2 * by_omega * self.oscillators.omega / static
        by = self._solution.pull_back(by_screened)
        by_logarithm = by.alpha * self._alpha + 2 / 3 * by.squared_widths * self._widths**2
        by_bare = through_polarizabilities(self._bare, self._xi, by_logarithm)
        by_bare[:, 0] += by.radii * self._radii / (3 * self._bare.alpha0)
        return by.positions, by.virial, by_bare
