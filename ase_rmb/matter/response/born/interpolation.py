"""Force constants between the wave vectors of their supercell."""

import math
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.matter.nuclei.lattice_constants import Couplings, commensurate_grid
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.matter.response.protocol import BodyState
from ase_rmb.units import COULOMB

_FINE_SUPERCELL = 24.0  # Å; the short-range part of the force constants ends within half of it
_LARGEST_GRID_ENTRIES = 1e6
_POINT_WIDTH = 0.05  # Å


@dataclass(frozen=True)
class WaveGrid:
    """A supercell's wave vectors, and Fourier interpolation between them."""

    kpts: Floats
    """Reduced, with Γ first."""
    shares: Couplings
    """How each pair's constant is shared among its shortest vectors in the supercell."""

    @classmethod
    def of(cls, nuclei: Nuclei, multiple: Ints) -> "WaveGrid":
        cells = np.rint(commensurate_grid(multiple.T) @ multiple)
        positions = (cells @ nuclei.lattice)[:, None] + nuclei.positions
        cell = Atoms(nuclei.numbers, nuclei.positions)
        supercell = Atoms(np.tile(nuclei.numbers, len(cells)), positions.reshape(-1, 3))
        cell.cell, cell.pbc = lattices.as_cell(nuclei.lattice)
        supercell.cell, supercell.pbc = lattices.as_cell(multiple @ nuclei.lattice)
        ones = np.ones((len(cell), len(supercell), 3, 3))
        return cls(commensurate_grid(multiple), Couplings.from_supercell(cell, supercell, ones))

    def interpolate(self, stack: Matrices) -> Couplings:
        """The couplings of least range whose Bloch matrices at `kpts` are `stack`."""
        in_cells = self.shares.from_bloch(self.kpts, stack) / len(self.kpts)
        return Couplings(self.shares.steps, self.shares.blocks * in_cells)

    def by_stack(self, by_blocks: Floats) -> Matrices:
        """From a derivative by the interpolated blocks to that by a Hermitian `stack`."""
        stack = Couplings(self.shares.steps, self.shares.blocks * by_blocks).bloch(self.kpts)
        return (stack + stack.conj().swapaxes(1, 2)) / (2 * len(self.kpts))


@dataclass(frozen=True)
class SampledConstants:
    """An extended body's force constants in eV/Å², at each wave vector of `grid`."""

    stack: Matrices
    grid: WaveGrid

    @property
    def nbytes(self) -> int:
        return self.stack.nbytes + self.grid.shares.blocks.nbytes


def sampled_constants(nuclei: Nuclei, body: BodyState) -> SampledConstants:
    """The given constants; a crystal's are carried over to a finer grid if it has an ε.

    The solver's long-range term is smooth on the scale of 4 Å, so what is left of K without it
    reaches beyond a usual supercell. What is left without the field of point dipoles does not.
    That is interpolated instead, as by Gonze and Lee, and the field is put back on the finer grid.
    """
    data = nuclei.born
    assert data is not None
    grid = WaveGrid.of(nuclei, data.supercell)
    shortest = np.linalg.norm(lattices.reduced(data.supercell @ nuclei.lattice), axis=1).min()
    room = _LARGEST_GRID_ENTRIES / (len(grid.kpts) * nuclei.positions.size**2)
    factor = min(math.ceil(_FINE_SUPERCELL / shortest - 0.1), math.floor(room ** (1 / 3)))
    if len(nuclei.lattice) < 3 or data.polarizability is None or factor < 2:
        return SampledConstants(data.stiffness.bloch(grid.kpts), grid)
    fine = WaveGrid.of(nuclei, factor * data.supercell)
    long_range = grid.interpolate(_point_dipoles(nuclei, body, grid.kpts))
    short_range = data.stiffness.bloch(fine.kpts) - long_range.bloch(fine.kpts)
    return SampledConstants(short_range + _point_dipoles(nuclei, body, fine.kpts), fine)


def _point_dipoles(nuclei: Nuclei, body: BodyState, kpts: Floats) -> Matrices:
    """−e² Zᵀ G Z in eV/Å² in a uniform dielectric, which is vacuum in coordinates ε^{−1/2} r."""
    data = nuclei.born
    assert data is not None and data.polarizability is not None
    susceptibility = data.polarizability / lattices.measure(nuclei.lattice)
    values, axes = np.linalg.eigh(np.eye(3) + 4 * np.pi * susceptibility)
    shrink, count = axes / np.sqrt(values) @ axes.T, len(data.charges)
    coupling = body.coupling(nuclei.positions @ shrink, nuclei.lattice @ shrink)
    green = coupling.matrices(np.full((len(kpts), count), _POINT_WIDTH), kpts)
    charges = np.einsum("pq,pij->piqj", np.eye(count), shrink @ data.charges).reshape(3 * count, -1)
    return -COULOMB / math.sqrt(values.prod()) * charges.T @ green @ charges
