"""V of the carriers of one network, on its broad Gaussians.

Half of the dipole of each bond's current sits at either end. With P the dipoles of the Laplacian's
modes, H their impedances, and Z that of each Gaussian's local response,

    J = (Z⁻¹ + P H⁻¹ P†)⁻¹ = Z − Z P X,        X = (H + P†Z P)⁻¹ P†Z.

V⁻¹ is J plus the Gaussians' coupling to themselves, which G leaves out. With that term −G is
positive semidefinite, so T⁻¹ is positive definite at every geometry.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices, add_to_diagonals
from ase_rmb.matter.response.born.algebra import adjoint
from ase_rmb.matter.response.carriers.media import Medium
from ase_rmb.matter.response.carriers.network import Network
from ase_rmb.matter.response.protocol import BodyState
from ase_rmb.matter.response.widths import gaussian_width

# In Å⁻³. Even free flow meets this much, so that round-off, and for loops, which have no Coulomb
# energy, the error of a lattice sum, cannot pass for an instability.
_LEAST_IMPEDANCE, _LEAST_FOR_LOOPS = 1e-11, 1e-9
# Under a short wave, the Gaussians give a loop a small charge, with which it would absorb far more
# than the carriers do. So loops get the impedance (k·_LOOP_LENGTH)⁶ Å⁻³. Long waves, the only ones
# for which the transverse response matters, do not feel it.
_LOOP_LENGTH = 10.0  # Å
# A current along a wire has so little Coulomb energy that the usual Gaussians' trace of a field at
# the lattice's period would pin it. The width matters only logarithmically there.
_WIDER_IN_WIRES = 1.25
_NARROWING = 500.0  # eV; beyond it the Gaussians narrow as an atom's do, so that κw stays small
_PLASMON_SPEED = 4.0  # roughly, of a finite body's longest wave, over the Fermi velocity
_SLOWEST = {1: 1e-5, 2: 1e-3, 3: 1e-3}  # eV, by the number of periodic directions


@dataclass(frozen=True)
class CarrierFlow:
    """The carriers at m nodes. An array that is the same at all of them has one entry."""

    currents: Matrices
    """(m, bonds, n), of each mode."""
    halves: Matrices
    """(m, N, bonds): the share of each bond's dipole that each atom takes."""
    dipoles: Matrices
    """P, (m, 3N, n)."""
    impedance: Matrices
    """The diagonal of H."""
    local: Matrices
    """The diagonal of Z."""
    widths: Floats
    """(m, N) in Å."""
    amplitudes: Matrices
    """X, which gives each mode's amplitude in a pattern of dipoles."""

    def inverse(self) -> Matrices:
        """V⁻¹ in Å⁻³. A Gaussian's coupling to itself is −1/α for the α that has its width."""
        own = (gaussian_width(np.ones(1)) / self.widths) ** 3
        coupled = (-self.local[:, :, None] * self.dipoles) @ self.amplitudes
        return add_to_diagonals(coupled, self.local + own.repeat(3, axis=1))

    def local_share(self) -> Matrices:
        """1 − P X, which gives the part of a pattern of dipoles that the local response carries."""
        return add_to_diagonals(-self.dipoles @ self.amplitudes, np.ones(self.local.shape))

    def loss(self) -> Matrices:
        """−asym J at real frequency, as a sum of positive terms."""
        pairs = (self.amplitudes, self.impedance), (self.local_share(), self.local)
        by_modes, by_local = (adjoint(x) @ (-z.imag[:, :, None] * x) for x, z in pairs)
        return by_modes + by_local


class BondCurrents:
    """The modes follow from the bonds alone, so only the bonds' vectors change as atoms move."""

    def __init__(self, network: Network, medium: Medium) -> None:
        self.network, self.medium = network, medium
        self._widths = medium.widths * (_WIDER_IN_WIRES if network.rank == 1 else 1.0)
        self._weights = medium.bond_weights(network.first, network.second)

    @cached_property
    def _modes_of_molecule(self) -> tuple[Floats, Matrices]:
        return self.network.modes(np.zeros((1, 0)), self._weights)

    def _bonds(self, body: BodyState) -> tuple[Floats, float, Floats]:
        """Their vectors d, the amplitude √strength, and its logarithm's derivatives by d."""
        vectors = self.network.vectors(body.positions, body.lattice)
        weighted = self._weights[:, None] * vectors
        strength, slope = self.medium.strength(vectors.T @ weighted)
        return vectors, math.sqrt(strength), weighted @ slope

    def flow(self, xi: Matrices, kpts: Floats, body: BodyState) -> CarrierFlow:
        network, medium = self.network, self.medium
        k, currents = network.modes(kpts, self._weights) if kpts.size else self._modes_of_molecule
        impedance = medium.impedance(np.broadcast_to(k, (len(xi), k.shape[1])), xi)
        impedance += _LEAST_IMPEDANCE
        if network.rank:
            longest = k[:, len(network.atoms) - 1, None]
            impedance += (k == 0) * (_LEAST_FOR_LOOPS + (longest * _LOOP_LENGTH) ** 6)
            if not xi.all():  # a uniform static field has no finite answer, so it drives no loop
                currents = currents * ((k > 0) | (longest > 0) | (xi != 0)[:, None])[:, None]
        vectors, amplitude, _ = self._bonds(body)
        halves = network.ends(kpts, 1.0) / 2
        spread = halves[:, :, None] * (amplitude * vectors.T)
        dipoles = spread.reshape(len(halves), -1, len(vectors)) @ currents
        local = 1 / medium.local(xi).repeat(3, axis=1)
        fields = adjoint(dipoles) * local[:, None]
        amplitudes = np.linalg.solve(add_to_diagonals(fields @ dipoles, impedance), fields)
        widths = self._widths / np.cbrt(1 + (xi.real[:, None] / _NARROWING) ** 2)
        return CarrierFlow(currents, halves, dipoles, impedance, local, widths, amplitudes)

    def gradient(
        self, flow: CarrierFlow, weights: Floats, t_block: Matrices, body: BodyState
    ) -> tuple[Floats, Floats]:
        """The derivatives of Σ weights·Tr[t_block·J] by the body's positions and by strain.

        On the imaginary axis, dJ = −J dP X − X† dP† J.
        """
        network, (vectors, amplitude, log_slopes) = self.network, self._bonds(body)
        driven = t_block @ adjoint(flow.amplitudes)
        by_dipoles = flow.local[:, :, None] * (driven - flow.dipoles @ (flow.amplitudes @ driven))
        by_ends = (by_dipoles @ adjoint(flow.currents)).reshape(len(weights), -1, 3, len(vectors))
        by_node = (by_ends * flow.halves.conj()[:, :, None]).real.sum(axis=1)
        by_vector = -2 * amplitude * np.tensordot(weights, by_node, 1).T
        by_vector += np.vdot(by_vector, vectors) * log_slopes
        by_position = np.zeros(body.positions.shape)
        np.add.at(by_position, network.atoms[network.second], by_vector)
        np.subtract.at(by_position, network.atoms[network.first], by_vector)
        return by_position, vectors.T @ by_vector

    def slowest_rate(self) -> float:
        """In eV. In an extended conductor, longer waves are slower without limit."""
        if self.network.rank:
            return _SLOWEST[self.network.rank]
        longest = math.pi / (self.medium.spacing * self.network.hops)
        return _PLASMON_SPEED * self.medium.speed * longest
