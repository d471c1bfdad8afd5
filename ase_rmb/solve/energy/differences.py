"""Forces and stress as central differences of the energy."""

from collections.abc import Callable

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.matter.bodies.bonding import periodic_vectors

_STEP, _STRAIN = 1e-4, 1e-5  # Å, and relative


def gradient_by_differences(
    energy_of: Callable[[Atoms], float], atoms: Atoms
) -> tuple[Floats, Floats]:
    """∂F/∂r in eV/Å, and ∂F/∂ε in eV for strains within the span of the lattice."""
    moved = atoms.copy()

    def slope(shift: Floats, strain: Floats) -> float:
        energies = []
        for sign in (1, -1):
            deformation = np.eye(3) + sign * strain
            moved.positions = atoms.positions @ deformation + sign * shift
            moved.cell = atoms.cell.array @ deformation
            energies.append(energy_of(moved))
        return (energies[0] - energies[1]) / 2

    by_position, virial = np.zeros((len(atoms), 3)), np.zeros((3, 3))
    for atom, axis in np.ndindex(len(atoms), 3):
        shift = np.zeros((len(atoms), 3))
        shift[atom, axis] = _STEP
        by_position[atom, axis] = slope(shift, np.zeros((3, 3))) / _STEP
    axes = np.linalg.qr(periodic_vectors(atoms).T)[0].T
    for i, j in zip(*np.tril_indices(len(axes)), strict=True):
        strain = (np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i])) / 2
        virial += slope(np.zeros(3), _STRAIN * strain) / _STRAIN * strain * (1 if i == j else 2)
    return by_position, virial
