"""The figures of benchmarks/accuracy.py."""

import runpy
from types import SimpleNamespace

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


@pytest.mark.slow
def test_s66_with_hirshfeld_ratios_beside_the_published_energies(folder):
    """The figures of the validation page. Single dimers differ, for a reason that is not known."""
    ours = accuracy.s66_errors(folder, accuracy.dispersion(accuracy.hirshfeld))
    published = accuracy.s66_errors(folder, None)
    assert [abs(ours).mean(), abs(published).mean()] == pytest.approx([0.41, 0.40], abs=0.01)
    assert abs(ours - published).mean() < 0.11
