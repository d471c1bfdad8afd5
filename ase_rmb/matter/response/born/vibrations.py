"""T_vib = B H⁻¹ B†, from the modes' dipoles B and impedance H = D + ξΓ + ξ², in a body's frame."""

import math
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices, add_to_diagonals
from ase_rmb.matter.bodies.matching import Match
from ase_rmb.matter.nuclei.lattice_constants import commensurate_grid
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.matter.response.born.algebra import adjoint
from ase_rmb.matter.response.born.bond_dipoles import BondNetwork
from ase_rmb.matter.response.born.calibration import Calibration
from ase_rmb.units import COULOMB


@dataclass(frozen=True)
class Vibrations:
    """M mass-weighted coordinates. Each array is a stack over Bloch vectors, or one for all."""

    dynamical: Matrices
    """D, (·, M, M) in eV²."""
    friction: Matrices
    """ħΓ, (·, M, M) in eV."""
    dipoles: Matrices
    """B, (·, 3N, M) in eV·Å^{3/2}."""

    @property
    def nbytes(self) -> int:
        return sum(stack.nbytes for stack in vars(self).values())

    def at(self, which: Ints | slice) -> "Vibrations":
        """For these Bloch vectors, by index."""
        return Vibrations(*(s if len(s) == 1 else s[which] for s in vars(self).values()))

    def impedance(self, xi: Matrices) -> Matrices:
        """H in eV² at ξ, (m, M, M)."""
        impedance = self.dynamical + xi[:, None, None] * self.friction
        return add_to_diagonals(impedance, xi[:, None] ** 2)


class MolecularVibrations:
    """The normal modes on the Eckart displacements, or with pins or a tether."""

    def __init__(self, nuclei: Nuclei, network: BondNetwork) -> None:
        assert nuclei.born is not None
        count, weights = len(nuclei.masses), nuclei.masses.repeat(3) ** -0.5
        laplacian = network.laplacian(np.tile(np.eye(3), (count, 1, 1)))
        potentials = np.linalg.solve(laplacian, nuclei.born.charges.reshape(-1, 3))
        charges = network.dipoles(potentials.reshape(count, 3, 3), nuclei.born.net_charge)
        squares, vectors = nuclei.normal_modes()
        self.dampers = vectors.T @ nuclei.dampers(np.zeros((1, 0)))
        """A root of the friction, with a column for each nuclear coordinate."""
        friction = self.dampers @ adjoint(self.dampers)
        dipoles = math.sqrt(COULOMB) * charges.blocks * weights @ vectors
        self.modes = Vibrations(np.diag(squares)[None], friction, dipoles)
        self.energies, self.rates = np.sqrt(squares), np.diag(friction[0])
        """ħω and ħγ of each mode in eV."""
        coupled = abs(friction - np.diag(self.rates)).max(initial=0.0)
        self.independent = coupled <= 1e-9 * self.rates.max(initial=0.0)
        """Whether the friction leaves the modes uncoupled."""
        self.nbytes = self.modes.nbytes + self.dampers.nbytes

    def polarizability(self, xi: Floats) -> Floats:
        """T_vib in Å³, (m, 3N, 3N)."""
        dipoles = self.modes.dipoles
        if not self.independent:
            return dipoles @ np.linalg.solve(self.modes.impedance(xi), adjoint(dipoles))
        lines = self.energies**2 + xi[:, None] * (self.rates + xi[:, None])
        return dipoles / lines[:, None] @ adjoint(dipoles)


class LatticeVibrations:
    """The vibrations under K_S in any supercell of the reference, from those of its own cell.

    A Bloch vector of the supercell stands for one of the reference for each cell in it. Modes near
    zero frequency, and those alone, are stiffened: ω² → ω² + 2ν² Re 1/(1 + iω²/4ν²). That lifts
    acoustic modes, and noise down to ω = iν, and moves an optical mode by only 16 (ν/ω)⁶ of itself.
    """

    def __init__(self, nuclei: Nuclei, match: Match, fit: Calibration, kpts: Floats) -> None:
        assert nuclei.born is not None and fit.stiffness is not None
        self._nuclei, self._charges, self._stiffness = nuclei, fit.dipoles, fit.stiffness
        self._weights = weights = nuclei.masses.repeat(3) ** -0.5
        unfolded = (kpts @ np.linalg.inv(match.multiple).T)[:, None]
        unfolded = unfolded + commensurate_grid(match.multiple)
        self._copies, self._kpts = unfolded.shape[1], unfolded.reshape(-1, unfolded.shape[2])
        self._rows = (3 * match.origins[:, None] + np.arange(3)).ravel()
        phases = np.exp(2j * np.pi * match.cells @ unfolded.swapaxes(1, 2))
        self._phases = phases.repeat(3, axis=1)[..., None] / math.sqrt(self._copies)
        dynamical = fit.stiffness.bloch(self._kpts) * np.outer(weights, weights)
        square = nuclei.born.softest**2
        self._softness = np.linalg.inv(np.eye(len(weights)) + 0.25j / square * dynamical)
        dynamical += square * (self._softness + adjoint(self._softness))
        if nuclei.mode_damping is None:
            friction = np.diag(np.tile(nuclei.damping.repeat(3), self._copies))[None]
        else:
            friction = self._side_by_side(np.linalg.matrix_power(nuclei.dampers(self._kpts), 2))
        dipoles = fit.dipoles.bloch(self._kpts) * (math.sqrt(COULOMB) * weights)
        self.modes = Vibrations(self._side_by_side(dynamical), friction, self._spread(dipoles))

    @property
    def dampers(self) -> Matrices:
        """A root of the friction, with a column for each nuclear coordinate of the supercell."""
        return adjoint(self._spread(self._nuclei.dampers(self._kpts)))

    def _diagonal_blocks(self, stack: Matrices) -> Matrices:
        """A view of the blocks that belong to one Bloch vector of the reference each."""
        shape = self._copies, len(self._weights)
        return np.einsum("kcicj->kcij", stack.reshape(len(stack), *shape, *shape))

    def _side_by_side(self, blocks: Matrices) -> Matrices:
        if self._copies == 1:
            return blocks
        stack = np.zeros((len(self._phases), len(self._rows), len(self._rows)), complex)
        self._diagonal_blocks(stack)[...] = blocks.reshape(len(stack), -1, *blocks.shape[1:])
        return stack

    def _spread(self, columns: Matrices) -> Matrices:
        """From columns over the reference's atoms to Bloch waves over the supercell's."""
        by_copy = columns.reshape(-1, self._copies, *columns.shape[1:])[:, :, self._rows]
        waves = by_copy.swapaxes(1, 2) * self._phases
        return waves.reshape(len(waves), len(self._rows), -1)

    def _gather(self, waves: Matrices) -> Matrices:
        """The adjoint of `_spread`."""
        size = len(self._weights)
        by_copy = waves.reshape(*self._phases.shape[:3], size) * self._phases.conj()
        selection = (self._rows == np.arange(size)[:, None]).astype(float)
        return (selection @ by_copy.swapaxes(1, 2)).reshape(-1, size, size)

    def pull_back(self, by_dipoles: Matrices, by_impedance: Matrices) -> tuple[Floats, Floats]:
        """From the derivatives by B and H at each Bloch vector to those by P and K_S."""
        by_charges = self._gather(by_dipoles) * (math.sqrt(COULOMB) * self._weights)
        by_lifted = self._diagonal_blocks(by_impedance).reshape(self._softness.shape)
        by_lift = -0.25j * self._softness @ by_lifted @ self._softness
        by_matrix = (by_lifted + by_lift + adjoint(by_lift)) * np.outer(*[self._weights] * 2)
        return (
            self._charges.from_bloch(self._kpts, by_charges),
            self._stiffness.from_bloch(self._kpts, by_matrix),
        )
