"""What a q2r.x file leaves to be worked out: its axes, and the long-range force constants.

Everything here is in Quantum ESPRESSO's Rydberg atomic units, in which e² = 2.
"""

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints

_E_SQUARED = 2.0
_LARGEST_EXPONENT = 14.0  # q2r.x leaves out the terms that are damped by more than exp(−14)


def reciprocal_extents(lattice: Floats, grid: Ints, ewald: float) -> Ints:
    """How many reciprocal vectors count along each axis; none where the grid has one point."""
    radius = np.sqrt(4 * ewald * _LARGEST_EXPONENT)
    reach = radius * np.linalg.norm(lattice, axis=1) / (2 * np.pi)
    return np.where(grid > 1, np.ceil(reach) + 1, 0).astype(np.int64)


def _coulomb_weights(
    waves: Floats, lattice: Floats, dielectric: Floats, ewald: float, is_sheet: bool
) -> Floats:
    """w(K) = 4πe²/V · exp(−KεK/4α)/KεK in a crystal (Gonze et al., Phys. Rev. B 50, 13035).

    In a sheet, w(K) = 2πe²/A · exp(−K²/4α)/(K + K·r·K), with r = (ε − 1)c/2 for a box of height c.
    """
    volume, height = abs(np.linalg.det(lattice)), abs(lattice[2, 2])
    screened, squares = ((waves @ dielectric) * waves).sum(axis=1), (waves**2).sum(axis=1)
    exponents = (squares if is_sheet else screened) / (4 * ewald)
    if is_sheet:
        screened = screened - squares + 2 * np.sqrt(squares) / height
    counts = (exponents > 1e-12) & (exponents < _LARGEST_EXPONENT)
    damped = 4 * np.pi * _E_SQUARED / volume * np.exp(-exponents)
    return np.divide(damped, screened, out=np.zeros(len(waves)), where=counts)


def long_range_constants(
    lattice: Floats,
    positions: Floats,
    grid: Ints,
    charges: Floats,
    dielectric: Floats,
    ewald: float,
    is_sheet: bool,
) -> Floats:
    """The dipole-dipole constants that q2r.x subtracts, (*grid, N, 3, N, 3), but for on-site terms.

    D_ab(q) = Σ_G w(K) (K·Z_a)(K·Z_b) exp(iK·(τ_a − τ_b)) with K = q + G, and element [m, a, :, b]
    couples atom a of cell m to atom b at the origin. `ewald` is α in 1/bohr².
    """
    reciprocal, size = 2 * np.pi * np.linalg.inv(lattice).T, 3 * len(positions)
    extents = reciprocal_extents(lattice, grid, ewald)
    steps = np.indices(tuple(2 * extents + 1)).reshape(3, -1).T - extents
    matrices = np.zeros((*grid, size, size), dtype=complex)
    for point in np.ndindex(*grid):
        waves = (steps + point / grid) @ reciprocal
        weights = _coulomb_weights(waves, lattice, dielectric, ewald, is_sheet)
        waves, weights = waves[weights != 0], weights[weights != 0]
        phases = np.exp(1j * waves @ positions.T)
        dipoles = (np.einsum("ki,pij->kpj", waves, charges) * phases[..., None]).reshape(-1, size)
        matrices[point] = (dipoles.T * weights) @ dipoles.conj()
    return np.fft.ifftn(matrices, axes=(0, 1, 2)).real.reshape(*grid, -1, 3, len(positions), 3)


def _pair_vectors(grid: Ints, lattice: Floats, positions: Floats) -> Floats:
    """The shortest vector in the supercell for each block [m, a, :, b] of the constants."""
    cells = np.indices(tuple(grid)).reshape(3, -1).T @ lattice
    vectors = (cells[:, None, None] + positions[:, None] - positions).reshape(-1, 3)
    return lattices.shortest_images(vectors, grid[:, None] * lattice)


def bond_scores(constants: Floats, candidates: list[Floats], positions: Floats) -> Floats:
    """For two lattices, Σ (r̂·C·r̂)²/r⁴ over the blocks C that they put at different vectors r.

    The right one has the larger sum, because stiff springs lie along short bonds.
    """
    grid, blocks = np.array(constants.shape[:3]), constants.swapaxes(4, 5).reshape(-1, 3, 3)
    vectors = np.array([_pair_vectors(grid, lattice, positions) for lattice in candidates])
    dyads = vectors[..., None] * vectors[..., None, :]
    differ = abs(dyads[0] - dyads[1]).max(axis=(1, 2)) > 1e-6
    squares = np.maximum((vectors**2).sum(axis=2), 1e-6)
    return (((dyads * blocks).sum(axis=(2, 3)) / squares**2)[:, differ] ** 2).sum(axis=1)


def share_left_in(
    constants: Floats, long_range: Floats, lattice: Floats, positions: Floats
) -> float:
    """The share of `long_range` that `constants` still hold, fitted over the most distant pairs."""
    grid = np.array(constants.shape[:3])
    distances = np.linalg.norm(_pair_vectors(grid, lattice, positions), axis=1)
    far = (distances > 0.6 * distances.max()).reshape(*grid, len(positions), 1, -1, 1)
    tail = far * long_range
    return float((tail * constants).sum() / max((tail**2).sum(), np.finfo(float).tiny))
