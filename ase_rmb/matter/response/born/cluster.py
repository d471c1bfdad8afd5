"""The equations of motion of atoms that springs join, with the nuclei kept as unknowns.

A body's V⁻¹ has its nuclei eliminated, which hides the heat that passes among them. With the total
dipoles d, the mass-weighted modes q, and the electrons' dipoles d − Bq, the Born model reads

    ( A + G_S − G     −A B      ) (d)
    (   −B† A       H + B† A B  ) (q)  =  the forces of the dampers.

A, B, H and G_S are those of `response.py`. Eliminating q gives its V⁻¹ − G again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.matter.bodies.matching import Match
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.matter.response.bare import electronic_coupling, less_coupling
from ase_rmb.matter.response.born.algebra import on_rows
from ase_rmb.matter.response.born.compact import CompactBorn
from ase_rmb.matter.response.born.coulomb import LongRange, distinct_kpts
from ase_rmb.matter.response.born.extended import ExtendedBorn
from ase_rmb.matter.response.protocol import BodyState

_DARK = 1e-9  # eV; a narrower line carries no heat that counts


@dataclass(frozen=True)
class Motion:
    """The nuclei at a batch of real frequencies. A stack may have one matrix for all."""

    impedance: Matrices
    """H, (m, M, M) in eV²."""
    dipoles: Matrices
    """B in the laboratory's axes, (·, 3N, M) in eV·Å^{3/2}."""
    dampers: Matrices
    """A root of the friction, (·, M, 3N) in √eV, with three columns for each atom."""


class CompactCluster(CompactBorn):
    """Molecules. Only the mass-weighted displacements `bright` have dipoles; None for all."""

    def __init__(self, nuclei: Nuclei, match: Match, label: str, bright: Floats | None) -> None:
        super().__init__(nuclei, match, label)
        self._bright = bright

    @cached_property
    def _dipoles(self) -> Matrices:
        dipoles = self._vibrations.modes.dipoles
        if self._bright is None:
            return dipoles
        overlaps = self._nuclei.normal_modes()[1].T @ self._bright
        return dipoles @ overlaps @ overlaps.T

    def by_atom(self) -> tuple[Floats, Floats, Floats]:
        """D in eV², ħγ in eV and B, on the mass-weighted displacements in its own axes."""
        squares, vectors = self._nuclei.normal_modes()
        dipoles = self._dipoles[0].real @ vectors.T
        return vectors * squares @ vectors.T, self._nuclei.damping.repeat(3), dipoles

    def motion(self, omega: Floats, kpts: Floats, body: BodyState) -> Motion:
        own = self._vibrations
        dipoles = on_rows(body.rotation, self._dipoles)
        return Motion(own.modes.impedance(-1j * omega), dipoles, own.dampers)

    def screening(
        self, omega: Floats, kpts: Floats, body: BodyState
    ) -> tuple[Matrices, Floats | None]:
        """α_e⁻¹ − G_S, and the S⁻¹ that turns it into A."""
        xi = -1j * omega
        return less_coupling(xi, body, electronic_coupling(xi, kpts, body)), self._scaling(body)

    def poles(self, damped: np.ndarray) -> Complexes:
        """ħω − iħγ/2 in eV if only the atoms `damped` have friction: ω² + iωΓ − D is singular."""
        own = self._vibrations
        dampers, size = own.dampers[0][:, damped.repeat(3)], len(own.energies)
        first_order = np.block(
            [
                [np.zeros((size, size)), np.diag(own.energies)],
                [-np.diag(own.energies), -dampers @ dampers.T],
            ]
        )
        poles = 1j * np.linalg.eigvals(first_order)
        return poles[(poles.real >= 0) & (poles.imag < -_DARK)]


class ExtendedCluster(ExtendedBorn):
    """Wires or sheets, with the methods of `CompactCluster`."""

    def motion(self, omega: Floats, kpts: Floats, body: BodyState) -> Motion:
        distinct, which = distinct_kpts(kpts)
        vibrations = self._vibrations(distinct, body)
        modes = vibrations.modes.at(which)
        dipoles = on_rows(body.rotation, modes.dipoles)
        return Motion(modes.impedance(-1j * omega), dipoles, vibrations.dampers[which])

    def screening(
        self, omega: Floats, kpts: Floats, body: BodyState
    ) -> tuple[Matrices, Floats | None]:
        xi, coupling = -1j * omega, body.coupling(body.positions, body.lattice)
        long_range = LongRange(coupling, len(body.positions)).matrices(kpts)
        short_range = electronic_coupling(xi, kpts, body) - long_range
        return less_coupling(xi, body, short_range), self._scaling(body)

    def poles(self, damped: np.ndarray) -> Complexes:
        return self.resonances()
