"""The figures of benchmarks/accuracy.py."""

import runpy
from types import SimpleNamespace

import ase.io
import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr
from systems import EXAMPLES

from ase_rmb import GeometryOscillators, Oscillators

accuracy = SimpleNamespace(**runpy.run_path(EXAMPLES.parent / "benchmarks" / "accuracy.py"))
geometry = Oscillators.from_geometry


@pytest.fixture
def folder(shared):
    return shared / "data" / "benchmarks"


def test_c6_coefficients(folder):
    errors = accuracy.c6_errors(folder, geometry)
    assert len(errors) == 1081 and abs(errors).mean() < 0.046


def test_polarizabilities(folder):
    errors = accuracy.polarizability_errors(folder, geometry)
    assert len(errors) == 135 and np.mean(np.abs(list(errors.values()))) < 0.051
    errors = accuracy.polarizability_errors(folder, GeometryOscillators(model="d4"))
    assert np.mean(np.abs(list(errors.values()))) < 0.066
    # These three took no part in the fit of the fluorides' correction.
    assert abs(errors["SiF4"]) < 0.24 and abs(errors["GeF4"]) < 0.05 and abs(errors["PF5"]) < 0.12


# Measured, in bohr³: Thakkar and Wu, doi:10.1063/1.4932594.
@pytest.mark.parametrize(
    ("name", "measured", "error"), [("CF4", 19.1, 0.02), ("BF3", 16.27, 0.1), ("SiF4", 22.44, 0.25)]
)
def test_fluorides(name, measured, error):
    assert geometry(molecule(name)).alpha0.sum() / Bohr**3 == pytest.approx(measured, rel=error)


def test_s66(folder):
    errors = accuracy.s66_errors(folder, accuracy.dispersion(geometry))
    assert len(errors) == 66 and abs(errors).mean() < 0.45


@pytest.mark.slow
def test_x23(folder):
    revised, original = accuracy.x23_errors(folder, accuracy.dispersion(geometry))
    assert len(revised) == 23 and abs(revised).mean() < 1.05 and abs(original).mean() < 1.15


# The `hirshfeld_ratios` of s66.xyz belong to the dimers at twice their distance, and its `pbe_mbd`
# to those at equilibrium. So each is tested here with its true counterpart from azag0/mbd-vv.


@pytest.mark.parametrize(
    ("number", "published"), [(1, -0.0430), (20, -0.3737), (26, -0.3488), (34, -0.2557)]
)
def test_the_published_mbd_of_s66_at_twice_the_distance(folder, number, published):
    """PBE+MBD less PBE in results/s66-raw-energies.csv, in kcal/mol."""
    dimer = ase.io.read(folder / "s66.xyz", number - 1)
    dimer.positions = ase.io.read(folder / "s66x8.xyz", 8 * number - 1).positions
    found = accuracy.binding_energy(dimer, accuracy.dispersion(accuracy.hirshfeld))
    assert found == pytest.approx(published, abs=0.004)  # the ratios have three digits


@pytest.mark.parametrize(
    ("number", "alpha"),
    [
        (1, [5.12, 2.87, 3.4, 4.63, 2.47, 2.47]),
        (20, 2 * [9.77, 4.93, 4.79, 3.43, 9.06, 2.7, 2.65, 2.65]),
    ],
)
def test_the_published_mbd_of_s66_at_equilibrium(folder, number, alpha):
    """The polarizabilities in bohr³ are those of results/s66-vdw-params.csv at commit adcc8dd."""
    dimer = ase.io.read(folder / "s66.xyz", number - 1)
    dimer.arrays["hirshfeld_ratios"] = alpha / (accuracy.free_atoms(dimer).alpha0 / Bohr**3)
    found = accuracy.binding_energy(dimer, accuracy.dispersion(accuracy.hirshfeld))
    assert found == pytest.approx(dimer.info["pbe_mbd"] - dimer.info["pbe"], abs=0.004)
