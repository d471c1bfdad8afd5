"""Closed forms, and the promised accuracy of the frequency sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from systems import example_phonons, placed, two_atoms

from ase_rmb import RMB, ConvergenceWarning, PerfectMirror
from ase_rmb.solve import tuning
from ase_rmb.solve.dense import solver
from ase_rmb.solve.quadrature.frequencies import Band, frequency_rule
from ase_rmb.units import BOLTZMANN, HBAR_C


def pair_energy(distance, **keywords):
    atoms, oscillators = two_atoms(distance)
    atoms.calc = RMB([[0], [1]], oscillators=oscillators, **keywords)
    return atoms.get_potential_energy(), atoms.get_forces()[1, 0], oscillators


def mirror_energy(height, **keywords):
    atoms, oscillators = two_atoms(5.0, height)
    atoms = atoms[:1]
    atoms.calc = RMB(oscillators=oscillators[:1], environment=PerfectMirror(), **keywords)
    return atoms.get_potential_energy(), atoms.get_forces()[0, 2], oscillators[:1]


@pytest.mark.parametrize("r", [30.0, 1e6])
def test_london(r):
    energy, force, o = pair_energy(r, retarded=False)
    c6 = 1.5 * o.alpha0.prod() * o.omega.prod() / o.omega.sum()
    assert energy * r**6 == pytest.approx(-c6, rel=1e-5)
    assert force * r**7 == pytest.approx(-6 * c6, rel=1e-5)


@pytest.mark.parametrize(("r", "limit"), [(1e5, 1e-4), (1e6, 1e-5)])
def test_casimir_polder(r, limit):
    energy, force, o = pair_energy(r)
    c7 = 23 * HBAR_C * o.alpha0.prod() / (4 * np.pi)
    assert energy * r**7 == pytest.approx(-c7, rel=limit)
    assert force * r**8 == pytest.approx(-7 * c7, rel=limit)


def test_classical_limit():
    energy, _, o = pair_energy(1e6, temperature=300)
    assert energy * 1e36 == pytest.approx(-3 * BOLTZMANN * 300 * o.alpha0.prod(), rel=1e-9)


def test_atom_and_mirror_in_all_three_limits():
    energy, _, o = mirror_energy(100.0, retarded=False)
    assert energy * 1e6 == pytest.approx(-o.alpha0[0] * o.omega[0] / 8, rel=1e-5)
    energy, force, _ = mirror_energy(1e6)
    assert energy * 1e24 == pytest.approx(-3 * HBAR_C * o.alpha0[0] / (8 * np.pi), rel=1e-5)
    assert force * 1e6 == pytest.approx(4 * energy, rel=1e-5, abs=0)
    energy, _, _ = mirror_energy(1e6, temperature=300)
    assert energy * 1e18 == pytest.approx(-BOLTZMANN * 300 * o.alpha0[0] / 4, rel=1e-9)


@pytest.mark.parametrize("r", [20.0, 300.0, 5000.0])
def test_two_atoms_through_the_crossover(r):
    energy, _, o = pair_energy(r)

    def integrand(x):
        alpha = o.alpha0 / (1 + (x * HBAR_C / r / o.omega) ** 2)
        return alpha.prod() * np.exp(-2 * x) * (3 + 6 * x + 5 * x**2 + 2 * x**3 + x**4)

    expected = -HBAR_C / np.pi * quad(integrand, 0, 40, points=[0.1, 1], epsrel=1e-10)[0]
    assert energy * r**7 == pytest.approx(expected, rel=1e-5)


@given(st.floats(0.5, 3000), st.floats(0.02, 15))
def test_rule_gives_the_matsubara_sum_of_an_oscillator(temperature, omega):
    rule = frequency_rule(temperature, Band(0.01 + 5e-4 * temperature, 10.0, 40.0), 36)
    exact = omega / 4 / np.tanh(omega / (2 * BOLTZMANN * temperature))
    assert rule.weights @ (1 / (1 + (rule.nodes / omega) ** 2)) == pytest.approx(exact, rel=1e-8)


def brute_force(atoms, temperature):
    """Two thousand Matsubara terms one by one, then a trapezoid rule in ln ξ."""
    step, terms = 2 * np.pi * BOLTZMANN * temperature, 2000 if temperature else 0
    x = np.exp(np.arange(-22, 14, 0.05))
    tail = 0.05 * x @ atoms.calc.get_integrand(atoms, step * (terms - 0.5) + x)
    head = atoms.calc.get_integrand(atoms, step * np.arange(terms))
    return (step * (head.sum() - head[:1].sum() / 2) + tail) / (2 * np.pi)


@pytest.mark.parametrize("temperature", [0, 4, 77, 300, 1000])
@pytest.mark.parametrize("environment", [None, PerfectMirror()])
def test_default_accuracy_is_met_from_contact_to_ten_microns(temperature, environment):
    """One calculator serves all distances, as in a user's loop."""
    phonons = example_phonons("water")
    calculator = RMB(phonons=phonons, temperature=temperature, environment=environment)
    for distance in [3.0, 12.0, 39.0, 70.0, 500.0, 3000.0, 1e5, 45.0, 3.5]:
        atoms = placed(phonons.reference, [0, 0, distance], 1)
        if environment is None:
            atoms += placed(phonons.reference, [0, 0, 0], 2)
        atoms.calc = calculator
        expected = brute_force(atoms, temperature)
        assert atoms.get_potential_energy() == pytest.approx(expected, rel=1e-5, abs=0)


def test_rule_stays_fixed_while_molecules_move():
    atoms, oscillators = two_atoms(3.0)
    calculator = RMB(oscillators=oscillators, temperature=300)
    first = calculator.get_frequency_rule(atoms)
    atoms.positions[1, 0] = 35.0
    assert np.array_equal(calculator.get_frequency_rule(atoms), first)


def test_a_sum_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_GAUSS_RULE", 10)
    noise, exact = np.random.default_rng(0), solver.sum_nodes

    def noisy(*arguments):
        found = exact(*arguments)
        found.values *= noise.normal(1, 1e-2, len(found.values))
        return found

    monkeypatch.setattr(solver, "sum_nodes", noisy)
    with pytest.warns(ConvergenceWarning, match="frequency sum converged only"):
        pair_energy(4.0)
