"""Forces and stress of the linear solver are the derivatives of its own energy."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_forces
from large import DISPERSION, diamond, relative_rms, waters, with_solver
from systems import polar_phonons, slope_along

from ase_rmb import PerfectMirror
from ase_rmb.solve import tuning

pytestmark = pytest.mark.filterwarnings("ignore:the linear solver estimates")


def block_and_water(pbc):
    atoms = diamond((1, 1, 4), (5, 0, 0)) + waters((1, 1, 2))
    return Atoms(atoms.numbers, atoms.positions, cell=[[12, 0, 0], [1, 9, 0], [0, 0, 20]], pbc=pbc)


def rod_and_water():
    """The rod goes on along z only, and the cell in all directions."""
    atoms = diamond((1, 1, 2), (5, 0, 0)) + waters((1, 1, 1))
    return Atoms(atoms.numbers, atoms.positions, cell=[12, 9, 7.14], pbc=True)


CASES = {
    "dispersion in a box": lambda: (waters((2, 2, 1), True), DISPERSION),
    "a chain on meshes": lambda: (waters((9, 1, 1)), DISPERSION),
    "a slab at a mirror": lambda: (
        waters((2, 1, 1), (True, True, False)),
        {"environment": PerfectMirror(), **DISPERSION},
    ),
    "a wire with phonons": lambda: (
        waters((1, 1, 2), (False, False, True)),
        {"phonons": polar_phonons("water"), "temperature": 300},
    ),
    "a large body": lambda: (block_and_water(False), {}),
}
SLOW_CASES = {
    "interaction in a box": lambda: (waters((2, 1, 1), True, 4.0), {}),
    "a large body in a box": lambda: (block_and_water(True), {}),
    "an endless body": lambda: (rod_and_water(), {}),
}


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(tuning, "UNMESHED_ATOMS", 0)
    monkeypatch.setattr(tuning, "MOLECULE_ATOMS", 10)


@pytest.mark.parametrize(
    "case", [*CASES, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_CASES)]
)
def test_slopes_along_a_random_move_and_a_random_strain(case):
    atoms, keywords = (CASES | SLOW_CASES)[case]()
    atoms = with_solver(atoms, accuracy=1e-2, **keywords)
    random, forces = np.random.default_rng(0), atoms.get_forces()
    direction = random.normal(size=forces.shape)
    expected = (forces * direction).sum()
    assert slope_along(atoms, direction, 1e-5) == pytest.approx(expected, rel=1e-5)
    if not atoms.pbc.any():
        assert abs(forces.sum(axis=0)).max() < 1e-12
        return
    strain = random.normal(size=(3, 3)) * np.outer(atoms.pbc, atoms.pbc)
    strain, cell, energies = strain + strain.T, atoms.cell.copy(), []
    expected = (atoms.get_stress(voigt=False) * strain).sum() * atoms.get_volume()
    for step in (1e-6, -1e-6):
        atoms.set_cell(cell @ (np.eye(3) + step * strain), scale_atoms=True)
        energies.append(atoms.get_potential_energy())
    assert (energies[0] - energies[1]) / 2e-6 == pytest.approx(expected, rel=1e-5)


def test_forces_match_ases_finite_differences():
    atoms = with_solver(waters((3, 1, 1)), **DISPERSION)
    expected = calculate_numerical_forces(atoms, 1e-4, iatoms=[0, 4])
    assert relative_rms(atoms.get_forces()[[0, 4]], expected) < 1e-6


@pytest.mark.slow
def test_single_precision_changes_only_the_last_digits(monkeypatch):
    cluster = waters((3, 2, 2))
    expected = with_solver(cluster, **DISPERSION).get_forces()
    monkeypatch.setattr(tuning, "DOUBLE_PRECISION_ATOMS", 0)
    assert 1e-12 < relative_rms(with_solver(cluster, **DISPERSION).get_forces(), expected) < 2e-5
