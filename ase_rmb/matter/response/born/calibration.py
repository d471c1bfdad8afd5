"""Fitting a body's short-range response to the calculation that gave its phonons.

The solver adds the long-range coupling G_L itself, and the given data already hold it. So three
things are chosen such that the body alone, static and in its reference geometry, has the given
polarizability, Born charges and force constants. With A = S⁻¹(α₀⁻¹ − G_S)S⁻¹ and M = (A − G_L)⁻¹,
and with t the uniform field:

    S      from  tᵀ M t = χ                                at k = 0,
    P      from  tᵀ (1 + M G_L) P = Z                      at k = 0,
    K_S    =     K − e² P†(−G_L − G_L M G_L) P             at the supercell's wave vectors.

The last is the scheme of Gonze and Lee with the solver's own G. A molecule has G_L = 0.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.memory import require_memory
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.nuclei.charges import InfraredData
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.matter.response.born.algebra import (
    adjoint,
    atom_products,
    atom_traces,
    on_both_sides,
    on_rows,
)
from ase_rmb.matter.response.born.bond_dipoles import BondNetwork
from ase_rmb.matter.response.born.coulomb import LongRange
from ase_rmb.matter.response.born.interpolation import SampledConstants
from ase_rmb.matter.response.protocol import StaticCoupling
from ase_rmb.matter.response.widths import gaussian_width
from ase_rmb.units import COULOMB

_LEAST_POLARIZABILITY = 1e-6  # of the oscillators' own; S must have an inverse
_NEWTON_STEPS = 60
_STACKS = 10  # of complex matrices over the wave vectors, at one time
_SYMMETRIC_BASIS = np.array(
    [
        np.outer(a, b) + np.outer(b, a)
        for a, b in itertools.combinations_with_replacement(np.eye(3), 2)
    ]
)


@dataclass
class CalibrationSlope:
    """A free energy's derivatives with respect to what a calibration fixes."""

    scaling: Floats
    """By S⁻¹."""
    dipoles: Floats | None = None
    """By the blocks of P."""
    stiffness: Floats | None = None
    """By the blocks of K_S."""


class Calibration:
    """S⁻¹, P and K_S in the reference's frame, for the reference atoms' static α₀."""

    def __init__(
        self,
        data: InfraredData,
        network: BondNetwork,
        constants: SampledConstants | None,
        alpha0: Floats,
        coupling: StaticCoupling,
        label: str,
    ) -> None:
        self._grid = grid = None if constants is None else constants.grid
        self._network, self.alpha0, self._coupling = network, alpha0, coupling
        self._kpts = kpts = np.zeros((1, 0)) if grid is None else grid.kpts
        count = len(alpha0)
        require_memory(16.0 * _STACKS * len(kpts) * (3 * count) ** 2, f"the Born model of {label}")
        self._widths = np.tile(gaussian_width(alpha0), (len(kpts), 1))
        self._uniform = np.tile(np.eye(3), (count, 1))
        green = coupling.matrices(self._widths, kpts)
        self._long = np.zeros_like(green)
        if grid is not None:
            self._long = LongRange(coupling, count).matrices(kpts)
        self._unscaled = np.diag(np.repeat(1 / alpha0, 3)) - green + self._long
        self.scaling: Floats | None = None
        """S⁻¹; None if no polarizability is given."""
        if data.polarizability is not None:
            self.scaling = self._fit_scaling(data.polarizability, label)
        screened = np.linalg.inv(on_both_sides(self.scaling, self._unscaled) - self._long)
        self._uniform_response = screened[0].real @ self._uniform
        self._induced = screened @ self._long
        local_fields = self._uniform.T + self._uniform.T @ self._induced[0].real
        self._laplacian = network.laplacian(local_fields.reshape(3, count, 3).swapaxes(0, 1))
        potentials = np.linalg.solve(self._laplacian, data.charges.reshape(-1, 3))
        self._potentials = potentials.reshape(count, 3, 3)
        self.dipoles = network.dipoles(self._potentials, data.net_charge)
        """P in e."""
        self.stiffness: Couplings | None = None
        """K_S in eV/Å²; None for a molecule."""
        if constants is not None:
            dipoles = self.dipoles.bloch(kpts)
            put_back = COULOMB * adjoint(dipoles) @ self._interaction() @ dipoles
            self.stiffness = constants.grid.interpolate(constants.stack - put_back)

    def _interaction(self) -> Matrices:
        """The screened long-range interaction of dipoles, −G_L − G_L M G_L."""
        return -self._long - self._long @ self._induced

    def _fit_scaling(self, given: Floats, label: str) -> Floats:
        """Newton's method on 1/χ, which for a molecule is quadratic in S⁻¹."""
        values, axes = np.linalg.eigh(given)
        target = axes / values.clip(_LEAST_POLARIZABILITY * self.alpha0.sum()) @ axes.T
        unscaled, long_range, scaling = self._unscaled[0].real, self._long[0].real, np.eye(3)
        for _ in range(_NEWTON_STEPS):
            matrix = on_both_sides(scaling, unscaled) - long_range
            response = np.linalg.solve(matrix, self._uniform)
            inverse = np.linalg.inv(self._uniform.T @ response)
            slopes = inverse @ self._scaling_slopes(scaling, response) @ inverse
            step = _combination(slopes, target - inverse)
            scaling = scaling + step
            if abs(step).max() < 1e-9 * abs(scaling).max():
                if np.linalg.eigvalsh(scaling)[0] > 0:
                    return scaling
                break
        raise InputError(
            f"the electrons of {label} cannot be scaled to the given static response, "
            f"{np.array2string(values, precision=4)} Å³ for each cell or molecule along its "
            "principal axes; check ",
            Keyword("dielectric"),
            " and the box that it belongs to, or use ",
            Keyword("dielectric", False),
        )

    def _scaling_slopes(self, scaling: Floats, response: Floats) -> Floats:
        """−∂χ/∂S⁻¹ along each of the six symmetric tensors, given M t."""
        field = (self._unscaled[0].real @ on_rows(scaling, response)).reshape(-1, 3, 3)
        half = np.einsum("pia,sij,pjb->sab", response.reshape(-1, 3, 3), _SYMMETRIC_BASIS, field)
        return half + half.swapaxes(1, 2)

    def by_alpha0(self, slope: CalibrationSlope) -> Floats:
        """The derivative with respect to each reference atom's α₀, through all that is fitted."""
        by_matrix = np.zeros_like(self._unscaled)  # by A, at each wave vector
        if slope.dipoles is not None and slope.stiffness is not None:
            by_matrix += self._through_vibrations(slope.dipoles, slope.stiffness)
        if self.scaling is not None:
            by_matrix[0] += self._through_scaling(self.scaling, slope.scaling, by_matrix)
        by_matrix = on_both_sides(self.scaling, by_matrix)
        ones = np.ones(len(self._kpts))
        by_width = self._coupling.gradient(self._widths, self._kpts, ones, by_matrix)[2]
        directly = -atom_traces(by_matrix) / self.alpha0
        return (directly + by_width * self._widths / 3).sum(axis=0) / self.alpha0

    def _through_vibrations(self, by_dipoles: Floats, by_stiffness: Floats) -> Matrices:
        assert self._grid is not None
        on_grid = -COULOMB * self._grid.by_stack(by_stiffness)
        dipoles = self.dipoles.bloch(self._kpts)
        induced = self._induced @ dipoles
        by_matrix = induced @ on_grid @ adjoint(induced)
        by_bloch = 2 * self._interaction() @ dipoles @ on_grid
        by_potentials = self._network.by_potentials(
            by_dipoles + self.dipoles.from_bloch(self._kpts, by_bloch)
        )
        multipliers = np.linalg.solve(self._laplacian.T, by_potentials.reshape(-1, 3))
        by_fields = self._network.laplacian_slope(multipliers.reshape(-1, 3, 3), self._potentials)
        by_fields = by_fields.swapaxes(1, 2).reshape(-1, 3)
        at_gamma = self._induced[0].real @ by_fields @ self._uniform_response.T
        by_matrix[0] += (at_gamma + at_gamma.T) / 2
        return by_matrix

    def _through_scaling(self, scaling: Floats, by_scaling: Floats, by_matrix: Matrices) -> Floats:
        """S moves so that χ stays as it is: a multiplier on χ cancels the derivative by S."""
        total = by_scaling + 2 * atom_products(by_matrix, adjoint(on_rows(scaling, self._unscaled)))
        response = self._uniform_response
        slopes = self._scaling_slopes(scaling, response)
        overlaps = np.einsum("sab,tab->st", slopes, _SYMMETRIC_BASIS)
        weights = np.linalg.solve(overlaps, -np.tensordot(_SYMMETRIC_BASIS, total))
        return response @ np.tensordot(weights, _SYMMETRIC_BASIS, 1) @ response.T


def _combination(slopes: Floats, change: Floats) -> Floats:
    """The symmetric tensor Σ x_s basis_s for which Σ x_s slopes_s = change."""
    overlaps = np.einsum("tab,sab->ts", _SYMMETRIC_BASIS, slopes)
    weights = np.linalg.solve(overlaps, np.tensordot(_SYMMETRIC_BASIS, change))
    return np.tensordot(weights, _SYMMETRIC_BASIS, 1)
