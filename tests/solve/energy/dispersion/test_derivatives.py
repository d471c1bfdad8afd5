"""The analytic derivatives of mode="dispersion", in each way of summing it."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress

from ase_rmb import RMB, Oscillators, PerfectMirror

CELL = np.array([[4.4, 0.0, 0.0], [0.7, 4.1, 0.0], [0.3, -0.5, 5.2]])


class Breathing:
    """Oscillators whose α₀ and ω both depend on every position and on the cell."""

    def __init__(self, alpha0=(1.5, 0.5, 1.1)):
        self.alpha0, self.omega = np.array(alpha0), np.array([14.0, 11.0, 21.0])

    def _span(self, atoms):
        return atoms.positions - np.roll(atoms.positions, 1, axis=0)

    def __call__(self, atoms):
        squares = (self._span(atoms) ** 2).sum(axis=1)
        return Oscillators(self.alpha0 * (1 + 0.02 * squares), self.omega - 0.3 * squares)

    def gradient(self, atoms, by_alpha0, by_omega):
        span = self._span(atoms)
        by_span = 2 * (0.02 * self.alpha0 * by_alpha0 - 0.3 * by_omega)[:, None] * span
        return by_span - np.roll(by_span, -1, axis=0), span.T @ by_span


def three_atoms(periods):
    pbc = [axis < periods for axis in range(3)]
    return Atoms("CHO", [[0, 0, 2.5], [1.1, 0.3, 2.7], [2.0, 2.1, 3.9]], cell=CELL, pbc=pbc)


@pytest.mark.parametrize(
    ("periods", "keywords"),
    [
        (0, {"retarded": False, "temperature": 3e4}),
        (0, {"environment": PerfectMirror(), "temperature": 300}),
        (0, {"environment": PerfectMirror(1.2), "rescale_eigenvalues": True, "beta": 0.3}),
        (1, {"kpts": (3, 1, 1), "retarded": False}),
        (2, {"kpts": (2, 3, 1)}),
        (2, {"kpts": (1, 2, 1), "environment": PerfectMirror()}),
        (3, {"kpts": (3, 1, 3), "retarded": False, "temperature": 3e4}),
        (3, {"kpts": (1, 3, 1)}),
        (3, {"kpts": (1, 2, 1), "rescale_eigenvalues": True, "beta": 0.3}),
        (3, {"accuracy": 1e-3}),
    ],
)
def test_forces_and_stress_with_moving_oscillators(periods, keywords):
    atoms = three_atoms(periods)
    atoms.calc = RMB(mode="dispersion", oscillators=Breathing(), **{"beta": 0.83, **keywords})
    forces = atoms.get_forces()
    stress = atoms.get_stress() if periods else None
    assert abs(forces - calculate_numerical_forces(atoms, 5e-5)).max() < 3e-7 * abs(forces).max()
    if periods and "environment" not in keywords:  # a mirror forbids tilting the lattice
        assert (
            abs(stress - calculate_numerical_stress(atoms, 1e-5)).max() < 3e-7 * abs(stress).max()
        )


@pytest.mark.parametrize("stretch", [(1, 1, 1), (1, 1, 3)], ids=["refined grid", "slab"])
def test_gradient_of_larger_cells_along_a_random_direction(stretch):
    atoms = three_atoms(3) * ((2, 2, 3) if stretch[2] == 1 else 1)
    atoms.set_cell(atoms.cell.array * np.array(stretch)[:, None])
    atoms.rattle(0.05, seed=1)
    atoms.calc = RMB(mode="dispersion", xc="PBE", accuracy=3e-3)
    random, step = np.random.default_rng(0), 2e-5
    shift, strain = random.normal(size=(len(atoms), 3)), random.normal(size=(3, 3)) / 3
    virial = atoms.get_stress(voigt=False) * atoms.get_volume()
    expected = np.vdot(virial, strain) - np.vdot(atoms.get_forces(), shift)
    positions, cell, energies = atoms.positions.copy(), atoms.cell.array.copy(), []
    for size in (step, -step):
        atoms.cell = cell + size * cell @ strain
        atoms.positions = positions + size * (positions @ strain + shift)
        energies.append(atoms.get_potential_energy())
    assert (energies[0] - energies[1]) / (2 * step) == pytest.approx(expected, rel=3e-7)
