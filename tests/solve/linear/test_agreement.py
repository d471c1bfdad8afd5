"""The linear solver against the dense one, and against closed forms."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from large import DISPERSION, diamond, relative_rms, waters, with_solver
from systems import example_phonons, polar_phonons

from ase_rmb import ConvergenceWarning, Oscillators, PerfectMirror
from ase_rmb.solve import tuning
from ase_rmb.units import HBAR_C

CLUSTERS = {
    "dispersion": lambda: DISPERSION,
    "interaction": lambda: {"retarded": False},
    "mirror": lambda: {"environment": PerfectMirror(), "temperature": 300},
    "dispersion at a mirror": lambda: {"environment": PerfectMirror(), **DISPERSION},
    "springs": lambda: {"phonons": example_phonons("water"), "temperature": 300},
    "Born charges": lambda: {"phonons": polar_phonons("water"), "temperature": 300, **DISPERSION},
}


def assert_agrees(atoms, energy=1e-3, forces=0.02, **keywords):
    linear = with_solver(atoms, **keywords)
    dense = with_solver(atoms, "dense", **keywords | {"accuracy": 1e-4})
    assert relative_rms(linear.get_forces(), dense.get_forces()) < forces
    assert linear.get_potential_energy() == pytest.approx(dense.get_potential_energy(), rel=energy)
    return linear, dense


@pytest.mark.parametrize("case", CLUSTERS)
def test_a_cluster_wider_than_the_windows(case):
    assert_agrees(waters((5, 2, 2)), **CLUSTERS[case]())


def test_a_tighter_accuracy_is_met_too():
    assert_agrees(waters((5, 2, 2)), 2e-4, 2e-3, accuracy=2e-4, **DISPERSION)


def test_a_periodic_box_with_its_stress():
    linear, dense = assert_agrees(waters((2, 2, 2), True), **DISPERSION)
    assert relative_rms(linear.get_stress(), dense.get_stress()) < 5e-3


def rattled_crystal(symbol):
    crystal = bulk(symbol, cubic=True)
    crystal.rattle(0.03, seed=1)
    return crystal


@pytest.mark.slow
def test_a_covalent_crystal():
    assert_agrees(rattled_crystal("C"), **DISPERSION)


@pytest.mark.slow
def test_silicon_is_too_polarizable_for_the_windows_and_the_warning_bounds_the_error():
    with pytest.warns(ConvergenceWarning, match="relative error at 0.004.*windows cannot grow"):
        assert_agrees(rattled_crystal("Si"), energy=4e-3, forces=0.06, **DISPERSION)


def test_the_atoms_shares_sum_to_the_energy_and_are_those_of_the_dense_solver():
    linear, dense = (with_solver(waters((4, 2, 1)), s, **DISPERSION) for s in ("linear", "dense"))
    shares = linear.get_potential_energies()
    assert shares.sum() == pytest.approx(linear.get_potential_energy(), rel=1e-12)
    assert relative_rms(shares, dense.get_potential_energies()) < 3e-3


def test_meshes_change_little(monkeypatch):
    chain = waters((14, 2, 1))
    direct = with_solver(chain, **DISPERSION)
    expected = direct.get_forces(), direct.get_potential_energies()
    monkeypatch.setattr(tuning, "UNMESHED_ATOMS", 0)
    meshed = with_solver(chain, **DISPERSION)
    assert 1e-9 < relative_rms(meshed.get_forces(), expected[0]) < 3e-3
    assert relative_rms(meshed.get_potential_energies(), expected[1]) < 1e-4


def test_two_distant_atoms_follow_casimir_and_polder():
    pair = Atoms("Ar2", [[0, 0, 0], [0, 0, 1e5]])
    energy = with_solver(pair, oscillators=Oscillators([1.6, 2.5], 15.0)).get_potential_energy()
    assert energy == pytest.approx(-23 * HBAR_C * 1.6 * 2.5 / (4 * np.pi * 1e35), rel=1e-3, abs=0)


def rods(gap):
    return diamond((1, 1, 4)) + diamond((1, 1, 4), (2.7 + gap, 0, 0))


def test_large_bodies_in_contact(monkeypatch):
    monkeypatch.setattr(tuning, "MOLECULE_ATOMS", 10)
    assert_agrees(rods(3.5))


def test_distant_large_bodies_keep_their_tiny_interaction_and_say_how_well(monkeypatch):
    monkeypatch.setattr(tuning, "MOLECULE_ATOMS", 10)
    linear, dense = (with_solver(rods(1e4), solver) for solver in ("linear", "dense"))
    with pytest.warns(ConvergenceWarning, match="large bodies"):
        pull = linear.get_forces()[:32, 0].sum()
    expected = dense.get_potential_energy()
    assert linear.get_potential_energy() == pytest.approx(expected, rel=0.01, abs=0)
    assert pull == pytest.approx(dense.get_forces()[:32, 0].sum(), rel=0.01, abs=0)
