"""Sheets and slabs with Born charges, against the continuum theory in the examples."""

import importlib

import numpy as np
import pytest
from systems import EXAMPLES, polar_phonons, with_ratios

from ase_rmb import HeatTransfer
from ase_rmb.units import HBAR


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module


def hbn_conductance(sheets, gap, accuracy, **options):
    phonons = polar_phonons("hbn", **options)
    heat = HeatTransfer(sheets.two_sheets(phonons, gap), phonons=phonons, accuracy=accuracy)
    return heat.conductance(300, per="area")[0, 1]


@pytest.mark.parametrize(
    ("gap", "tolerance"),
    [
        (100.0, 0.04),
        pytest.param(1e3, 0.01, marks=pytest.mark.slow),
        pytest.param(1e4, 0.01, marks=pytest.mark.slow),
    ],
)
def test_hbn_follows_the_continuum_formula(example, gap, tolerance):
    sheets = example("sheets")
    expected = sheets.continuum_conductance(polar_phonons("hbn"), gap, 300)
    assert hbn_conductance(sheets, gap, 2e-2) == pytest.approx(expected, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [100.0, 1e4])
def test_hbn_hardly_depends_on_the_tether(example, gap):
    soft, stiff = (
        hbn_conductance(example("sheets"), gap, 1e-2, tether=rate * HBAR) for rate in (1e12, 3e13)
    )
    assert stiff == pytest.approx(soft, rel=0.05)


@pytest.mark.slow
def test_slabs_approach_films_of_their_own_permittivity(example):
    slabs, films = example("slabs").slabs_and_films(2, np.array([8.0, 100.0]))
    near, far = abs(slabs / films - 1)
    assert far < 0.01 < near < 0.1


def test_a_ring_of_acoustic_modes_is_found_at_a_loose_accuracy(example):
    """At 1 nm, two fifths of Φ at this frequency lie on a ring 5% wide, near |k| = 0.6/Å."""
    phonons = polar_phonons("hbn")
    atoms = with_ratios(example("sheets").two_sheets(phonons, 10.0))
    loose, tight = (
        HeatTransfer(atoms, phonons=phonons, accuracy=accuracy).transmission([0.072])[0, 0, 1]
        for accuracy in (3e-2, 1e-4)
    )
    assert loose == pytest.approx(tight, rel=3e-2, abs=0)
