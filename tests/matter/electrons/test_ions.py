"""Ions marked by their charges, and the warning for metals that should be marked."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.units import Bohr, Hartree

from ase_rmb import Oscillators, RMBWarning
from ase_rmb.matter.electrons.geometry import GeometryOscillators


def charged(atoms, charges):
    atoms = atoms.copy()
    atoms.set_initial_charges(charges)
    return atoms


def hydrated(symbol, distance=2.4, charge=0):
    """An atom on the axis of a water molecule, `distance` Å from its oxygen."""
    water = molecule("H2O")
    atoms = Atoms(symbol, [water.positions[0] + [0, 0, distance]]) + water
    return charged(atoms, [charge, 0, 0, 0])


@pytest.mark.parametrize(
    ("symbol", "charge", "alpha", "c6"),
    # Gould and Bučko, J. Chem. Theory Comput. 12, 3603, in atomic units.
    [("Na", 1, 0.93, 1.54), ("Ca", 2, 3.05, 9.77), ("Cl", -1, 30.3, 276)],
)
def test_a_lone_ion_has_its_published_values(symbol, charge, alpha, c6):
    ion = Oscillators.from_geometry(Atoms(symbol, charges=[charge]))
    assert ion.alpha0 / Bohr**3 == pytest.approx(alpha)
    assert 0.75 * ion.omega / Hartree * alpha**2 == pytest.approx(c6)


def test_an_ion_stays_one_in_water():
    oscillators = Oscillators.from_geometry(hydrated("Na", charge=1))
    assert oscillators.alpha0[0] / Bohr**3 == pytest.approx(0.93)


@pytest.mark.parametrize(
    ("formula", "constant", "charge", "permittivity"),
    # ε∞, the electronic part of the fits to measured indices in the refractiveindex.info database.
    [("NaCl", 5.64, 1, 2.33), ("KBr", 6.60, 1, 2.36), ("MgO", 4.21, 2, 2.96)],
)
@pytest.mark.parametrize("name", ["smooth", "d4"])
def test_marked_salts_refract_as_measured(formula, constant, charge, permittivity, name):
    crystal = charged(bulk(formula, "rocksalt", constant), [charge, -charge])
    density = GeometryOscillators(model=name)(crystal).alpha0.sum() / crystal.get_volume()
    assert 4 * np.pi / 3 * density == pytest.approx(
        (permittivity - 1) / (permittivity + 2), rel=0.1
    )


@pytest.mark.parametrize(
    ("atoms", "charges"),
    [
        (molecule("CH3Cl"), [0, -1, 0, 0, 0]),
        (molecule("OH"), [-1, 0]),
        (molecule("OH"), [0, -1]),
        (molecule("H2O"), [-2, 1, 1]),
        (molecule("SO2"), [-2, 0, 0]),
        (molecule("Na2"), [1, 0]),
        (molecule("NaCl"), [0.8, -0.8]),
        (molecule("NaCl"), [2, -2]),
        (bulk("NiO", "rocksalt", 4.18), [2, -2]),
    ],
    ids=lambda value: str(getattr(value, "symbols", value)),
)
def test_other_charges_change_nothing(atoms, charges):
    assert Oscillators.from_geometry(charged(atoms, charges)) == Oscillators.from_geometry(atoms)


def test_a_leaving_chloride_becomes_an_ion_smoothly():
    atoms, alpha = charged(molecule("CH3Cl"), [0, -1, 0, 0, 0]), []
    for length in np.linspace(1.8, 3.0, 241):
        atoms.set_distance(0, 1, length, fix=0)
        alpha.append(Oscillators.from_geometry(atoms).alpha0[1] / Bohr**3)
    assert (alpha[0], alpha[-1]) == pytest.approx((14.5, 30.3), abs=0.05)
    assert abs(np.diff(alpha, 2)).max() < 0.1


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (hydrated("Na"), r"atom 0 is a lone Na .* initial_charges to \+1"),
        (hydrated("K", 20.0), r"lone K .* \+1"),
        (hydrated("Mg", 2.1, charge=1.7), r"lone Mg .* \+2"),
        (hydrated("Fe", 2.1, charge=2), "lone Fe .* volume_ratios="),
    ],
)
def test_a_lone_metal_among_molecules_warns_once(atoms, message):
    model = GeometryOscillators()
    with pytest.warns(RMBWarning, match=message):
        model(atoms)
    atoms.rattle()
    model(atoms)  # a second warning would be an error here


@pytest.mark.parametrize(
    "atoms",
    [
        Atoms("Na"),
        Atoms("NaAr", [[0, 0, 0], [0, 0, 5]]),
        Atoms("NaOH", [[0, 0, -1.95], [0, 0, 0], [0, 0, 0.96]]),
        hydrated("Au"),
        Atoms("Li2", [[0, 0, 5], [0, 0, 7.7]]) + molecule("H2O"),
        bulk("NaCl", "rocksalt", 5.64),
    ],
    ids=lambda atoms: str(atoms.symbols),
)
def test_other_metals_do_not_warn(atoms, recwarn):
    Oscillators.from_geometry(atoms)
    assert not recwarn
