"""A body's nuclei as the solver sees them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.matter.nuclei.charges import InfraredData
from ase_rmb.matter.nuclei.damping import ModeDamping
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.matter.nuclei.modes import modes_within, rigid_motions


@dataclass(frozen=True)
class Nuclei:
    """What the solver needs of a body's nuclei, in the reference's frame and atom order."""

    numbers: Ints
    positions: Floats
    lattice: Floats
    masses: Floats
    """Over ħ², in 1/(eV·Å²)."""
    damping: Floats
    """ħγ of each atom in eV; with `mode_damping`, the largest rate of any mode."""
    stiffness: Couplings
    """With pins, tether and repairs; a compact body has one block."""
    freedom: Floats | None
    """A free body's allowed mass-weighted displacements, as orthonormal columns; None for all."""
    energies: Floats
    """ħω of the modes of `stiffness` in eV, ascending; on a coarse grid for an extended body."""
    pinned: bool
    digest: str
    """Equal for equal inputs."""
    bare: Couplings
    """The force constants as given."""
    mode_damping: ModeDamping | None = None
    born: InfraredData | None = None

    def normal_modes(self) -> tuple[Floats, Floats]:
        """A compact body's (ħω)² in eV², and its mass-weighted modes as orthonormal columns."""
        weights = self.masses.repeat(3) ** -0.5
        return modes_within(self.stiffness.blocks[0] * np.outer(weights, weights), self.freedom)

    def optical_modes(self) -> tuple[Floats, Floats, Floats]:
        """The same at Γ of an extended body with Born charges, and each mode's ħγ in eV."""
        assert self.born is not None
        weights = self.masses.repeat(3) ** -0.5
        basis = null_space(rigid_motions(self.positions, self.masses, np.zeros((0, 3))).T)
        dynamical = self.born.stiffness.blocks.sum(axis=0) * np.outer(weights, weights)
        squares, vectors = modes_within(dynamical, basis)
        dampers = self.dampers(np.zeros((1, len(self.lattice))))[0] @ vectors
        return squares, vectors, (abs(dampers) ** 2).sum(axis=0)

    def dampers(self, kpts: Floats) -> Matrices:
        """The Hermitian root of the mass-weighted friction ħγ, (m, 3N, 3N) in √eV."""
        if self.mode_damping is None:
            root = np.diag(np.sqrt(self.damping.repeat(3)))
            return np.broadcast_to(root, (len(kpts), *root.shape))
        if not len(self.lattice):
            return self.mode_damping.dampers(*self.normal_modes())[None]
        return self.mode_damping.lattice_dampers(self.bare, self.masses, kpts)
