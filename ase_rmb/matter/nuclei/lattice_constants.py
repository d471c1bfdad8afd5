"""Force constants of an extended body, cell by cell."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.errors import InputError

_SAME_PLACE = 1e-4  # Å


@dataclass(frozen=True)
class Couplings:
    """blocks[m] is the (3N, 3N) stiffness in eV/Å² between the cell at steps[m] and the origin."""

    steps: Ints
    blocks: Floats

    @classmethod
    def gather(
        cls, count: int, rows: Ints, columns: Ints, steps: Ints, values: Floats
    ) -> "Couplings":
        """From 3×3 values between atom `rows`, moved by `steps`, and atom `columns`."""
        distinct, which = np.unique(steps, axis=0, return_inverse=True)
        blocks = np.zeros((len(distinct), count, count, 3, 3))
        np.add.at(blocks, (which.ravel(), rows, columns), values)
        return cls(distinct, blocks.swapaxes(2, 3).reshape(len(distinct), 3 * count, 3 * count))

    @classmethod
    def from_cells(cls, steps: Ints, blocks: Floats) -> "Couplings":
        """Each block shared with its transpose in the opposite cell, so that K(k) is Hermitian."""
        distinct, which = np.unique(np.vstack([steps, -steps]), axis=0, return_inverse=True)
        symmetric = np.zeros((len(distinct), *blocks.shape[1:]))
        np.add.at(symmetric, which.ravel(), np.concatenate([blocks, blocks.swapaxes(1, 2)]) / 2)
        return cls(distinct, symmetric)

    @classmethod
    def from_supercell(cls, cell: Atoms, supercell: Atoms, constants: Floats) -> "Couplings":
        """From (N, N_supercell, 3, 3) constants, each shared equally among its shortest vectors."""
        lattice, large = np.array(cell.cell)[cell.pbc], np.array(supercell.cell)[cell.pbc]
        dual = lattices.dual(lattice)
        copies = round(abs(np.linalg.det(large @ dual.T)))
        misfit = abs(np.rint(large @ dual.T) @ lattice - large).max()
        if misfit > _SAME_PLACE or copies * len(cell) != len(supercell):
            raise InputError("the supercell is not a whole multiple of the reference cell")
        apart = supercell.positions[:, None] - cell.positions
        distances = np.linalg.norm(apart - np.rint(apart @ dual.T) @ lattice, axis=2)
        origins = distances.argmin(axis=1)
        strays = (distances.min(axis=1) > _SAME_PLACE) | (
            cell.numbers[origins] != supercell.numbers
        )
        if strays.any():
            raise InputError(
                f"atom {np.argmax(strays)} of the supercell is not a copy of a reference atom"
            )
        images, lengths = lattices.nearest_images(apart.swapaxes(0, 1).reshape(-1, 3), large)
        shortest = lengths < lengths.min(axis=1, keepdims=True) + _SAME_PLACE
        pair, image = np.nonzero(shortest)
        rows, far = np.divmod(pair, len(supercell))
        columns = origins[far]
        moved = cell.positions[columns] - cell.positions[rows] - images[pair, image]
        steps = np.rint(moved @ dual.T).astype(np.int64)
        shares = constants[rows, far] / shortest.sum(axis=1)[pair, None, None]
        gathered = cls.gather(len(cell), rows, columns, steps, shares)
        return cls.from_cells(gathered.steps, gathered.blocks)

    def _phases(self, kpts: Floats) -> Complexes:
        """e^{−ik·R}, (cells, m), as a product over the axes: few exponentials serve all cells."""
        phases = np.ones((len(self.steps), len(kpts)), dtype=complex)
        for steps, along in zip(self.steps.T, kpts.T, strict=True):
            distinct, which = np.unique(steps, return_inverse=True)
            phases *= np.exp(-2j * np.pi * np.outer(distinct, along))[which]
        return phases

    def bloch(self, kpts: Floats) -> Complexes:
        """K(k) = Σ_R e^{−ik·R} K(R) at (m, d) reduced Bloch vectors."""
        phases, flat = self._phases(kpts), self.blocks.reshape(len(self.steps), -1)
        stack = np.empty((len(kpts), flat.shape[1]), dtype=complex)
        stack.real, stack.imag = (part.copy().T @ flat for part in (phases.real, phases.imag))
        return stack.reshape(len(kpts), *self.blocks.shape[1:])

    def from_bloch(self, kpts: Floats, stack: Matrices) -> Floats:
        """Re Σ_k e^{ik·R} stack(k) in this body's cells R: the adjoint of `bloch`."""
        phases = self._phases(kpts).conj()
        return (phases @ stack.reshape(len(kpts), -1)).real.reshape(self.blocks.shape)

    def tiled(self, multiple: Ints, origins: Ints, cells: Ints) -> "Couplings":
        """The same in the supercell multiple @ lattice, whose atom s is origins[s] in cells[s]."""
        count = self.blocks.shape[1] // 3
        blocks = self.blocks.reshape(-1, count, 3, count, 3).swapaxes(2, 3)
        terms = np.argwhere(blocks.any(axis=(3, 4)))
        term, columns = np.nonzero(terms[:, 2, None] == origins)
        step, kind, _ = terms[term].T
        reached = cells[columns] + self.steps[step]
        keys, wanted = site_keys(multiple, origins, cells), site_keys(multiple, kind, reached)
        rows = np.argsort(keys)[np.searchsorted(np.sort(keys), wanted)]
        steps = np.rint((reached - cells[rows]) @ np.linalg.inv(multiple)).astype(np.int64)
        return self.gather(len(origins), rows, columns, steps, blocks[tuple(terms[term].T)])


def site_keys(multiple: Ints, origins: Ints, cells: Ints) -> Ints:
    """Numbers that are equal for sites that differ by a translation of the supercell."""
    copies = round(abs(np.linalg.det(multiple)))
    within = np.rint(cells @ np.linalg.inv(multiple) * copies).astype(np.int64) % copies
    return origins * copies ** len(multiple) + within @ copies ** np.arange(len(multiple))


def commensurate_grid(multiple: Matrices) -> Floats:
    """The reduced Bloch vectors, Γ first, whose waves repeat with the supercell `multiple`."""
    whole = np.rint(multiple).astype(np.int64)
    copies = round(abs(np.linalg.det(whole)))
    generators = np.rint(np.linalg.inv(whole).T * copies).astype(np.int64)
    points = np.zeros((1, len(whole)), dtype=np.int64)
    for generator in generators:
        steps = np.arange(copies // np.gcd.reduce([*generator, copies]))[:, None] * generator
        points = np.unique((points[:, None] + steps).reshape(-1, len(whole)) % copies, axis=0)
    return points / copies
