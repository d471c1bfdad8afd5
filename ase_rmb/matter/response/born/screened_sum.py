"""The inverse of the electrons' and the nuclei's responses added together, and its derivatives.

With X = (H + B†A B)⁻¹ B†A, which gives the modes' amplitudes in a given total dipole,

    J = (A⁻¹ + B H⁻¹ B†)⁻¹ = A − A B X.

This form inverts neither A nor H, so it is regular at the poles of both.
"""

from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.matter.response.born.algebra import (
    adjoint,
    atom_products,
    axial_vector,
    on_both_sides,
    on_rows,
)


@dataclass(frozen=True)
class SumSlope:
    """The derivatives of Σ Tr[t·J], each such that the change is Re Σ conj(slope)·change."""

    unscaled: Matrices
    scaling: Floats
    dipoles: Matrices
    impedance: Matrices
    by_angle: Floats
    """For a turn of B and S together."""


class ScreenedSum:
    """J at a batch of nodes, for A = scaling·unscaled·scaling, dipoles B and impedance H."""

    def __init__(
        self, unscaled: Matrices, scaling: Floats | None, dipoles: Matrices, impedance: Matrices
    ) -> None:
        self._unscaled, self._scaling, self._dipoles = unscaled, scaling, dipoles
        self._electrons = on_both_sides(scaling, unscaled)
        self._fields = self._electrons @ dipoles
        self._dressed = impedance + adjoint(dipoles) @ self._fields
        self._amplitudes = np.linalg.solve(self._dressed, adjoint(dipoles) @ self._electrons)

    def inverse(self) -> Matrices:
        """J in Å⁻³."""
        return self._electrons - self._fields @ self._amplitudes

    def drives(self) -> tuple[Matrices, Matrices]:
        """The fields on the total dipoles that equal unit forces on the electrons, and on modes."""
        transposed = np.linalg.solve(self._dressed.swapaxes(1, 2), self._fields.swapaxes(1, 2))
        by_modes = transposed.swapaxes(1, 2)
        by_electrons = np.eye(by_modes.shape[1]) - by_modes @ adjoint(self._dipoles)
        if self._scaling is not None:
            by_electrons = adjoint(on_rows(self._scaling, adjoint(by_electrons)))
        return by_electrons, by_modes

    def slope(self, t_block: Matrices) -> SumSlope:
        """On the imaginary axis: dJ = N† dA N − J dB X − X† dB† J + X† dH X, with N = 1 − B X."""
        weighted = t_block @ adjoint(self._amplitudes)
        by_impedance = self._amplitudes @ weighted
        on_electrons = weighted - self._dipoles @ by_impedance  # N t X†
        mixed = (weighted + on_electrons) / 2 @ adjoint(self._dipoles)
        by_electrons = t_block - mixed - adjoint(mixed)
        by_dipoles = -2 * self._electrons @ on_electrons
        turning = atom_products(np.broadcast_to(self._dipoles, by_dipoles.shape), by_dipoles)
        by_scaling = np.zeros((3, 3))
        if self._scaling is not None:
            half = adjoint(on_rows(self._scaling, self._unscaled))
            by_scaling = atom_products(by_electrons, half)
            by_scaling = by_scaling + by_scaling.T
            turning += 2 * self._scaling @ by_scaling
        by_unscaled = np.ascontiguousarray(on_both_sides(self._scaling, by_electrons))
        return SumSlope(by_unscaled, by_scaling, by_dipoles, by_impedance, axial_vector(turning))
