"""A crystal whose optic axis is the normal of its surface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ase_rmb.base.arrays import Complexes, Floats, frozen
from ase_rmb.errors import InputError
from ase_rmb.matter.materials.permittivity import Material

_BETWEEN = (1 + np.tanh(np.linspace(-7, 7, 60))) / 2
"""Places between two poles, crowded towards both."""


@dataclass(frozen=True)
class Uniaxial:
    """Two materials as one, for the half-space or a layer of a `Substrate`.

    `in_plane` gives ε along the surface, and `across` gives ε along the normal, which is the optic
    axis. Where their real parts differ in sign, the crystal is hyperbolic.

    >>> from ase_rmb import Constant
    >>> Uniaxial(Constant(4.9), Constant(2.9)).at_imaginary_frequency(1.0).tolist()
    [4.9, 2.9]
    """

    in_plane: Material
    across: Material

    def __post_init__(self) -> None:
        for name, part in ("in_plane", self.in_plane), ("across", self.across):
            if not isinstance(part, Material):
                raise InputError(
                    f"{name} of a Uniaxial is {part!r:.60}, which is not an isotropic material; "
                    "use one such as Constant(4.9)"
                )

    def at_imaginary_frequency(self, xi: ArrayLike) -> Floats:
        """ε(iξ) in the plane and across it, along a new first axis."""
        return np.array([part.at_imaginary_frequency(xi) for part in (self.in_plane, self.across)])

    def at_real_frequency(self, omega: ArrayLike) -> Complexes:
        """ε(ω) in the plane and across it, along a new first axis."""
        return np.array([part.at_real_frequency(omega) for part in (self.in_plane, self.across)])

    def resonances(self) -> Complexes:
        """Those of both materials, the surface modes ε∥ε⊥ = 1, and a thin film's modes ε⊥ = 0."""
        return self._resonances

    @cached_property
    def _resonances(self) -> Complexes:
        poles = np.concatenate([self.in_plane.resonances(), self.across.resonances()])
        centres = np.unique(poles.real[poles.real > 0].round(9))
        omega = (centres[:-1, None] + np.diff(centres)[:, None] * _BETWEEN).ravel()
        epsilon = self.at_real_frequency(omega)
        if not np.isfinite(epsilon).all():  # a perfect conductor
            return frozen(np.unique(poles))
        # Re ε rises between poles, so each of these rises through zero.
        modes = self._zeros(lambda e: e[0] - 1 / e[1], omega, epsilon, epsilon[1].real < 0)
        modes += self._zeros(lambda e: e[1], omega, epsilon, omega > 0)
        return frozen(np.unique(np.append(poles, modes)))

    def _zeros(
        self, of: Callable[[Complexes], Any], omega: Floats, epsilon: Complexes, where: np.ndarray
    ) -> list[complex]:
        """The complex frequencies at which a function of both ε vanishes, by one Newton step."""

        def at(frequency: float) -> complex:
            return complex(of(self.at_real_frequency(frequency)))

        values, zeros = of(epsilon).real, []
        for n in np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0) & where[:-1] & where[1:]):
            centre = brentq(lambda frequency: at(frequency).real, omega[n], omega[n + 1])
            slope = (values[n + 1] - values[n]) / (omega[n + 1] - omega[n])
            zeros.append(centre - 1j * abs(at(centre).imag) / slope)
        return zeros

    def todict(self) -> dict[str, Any]:
        parts = {"in_plane": self.in_plane.todict(), "across": self.across.todict()}
        return {"kind": "Uniaxial", **parts}
