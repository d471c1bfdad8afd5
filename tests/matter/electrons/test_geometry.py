"""Oscillators from the geometry, against the dftd4 program and finite differences."""

import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, molecule, mx2
from ase.calculators.calculator import Calculator
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.units import Bohr, Hartree

from ase_rmb import InputError, Oscillators
from ase_rmb.matter.electrons.d4 import reference_table
from ase_rmb.matter.electrons.geometry import GeometryOscillators


def in_atomic_units(oscillators):
    alpha = oscillators.alpha0 / Bohr**3
    return alpha, 0.75 * oscillators.omega / Hartree * alpha**2


def from_dftd4(atoms):
    interface = pytest.importorskip("dftd4.interface")
    cell = {"lattice": atoms.cell.array / Bohr, "periodic": atoms.pbc} if atoms.pbc.any() else {}
    model = interface.DispersionModel(atoms.numbers, atoms.positions / Bohr, ga=0.0, **cell)
    properties = model.get_properties()
    return properties["polarizabilities"], np.diag(properties["c6 coefficients"])


def hydride(number, partners, rng):
    """An atom with hydrogens at up to 1.4 times the length of a bond."""
    directions = rng.normal(size=(partners, 3))
    lengths = (reference_table().covalent_radius[number] + 0.32) * rng.uniform(1, 1.4, partners)
    shell = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    return Atoms([number] + [1] * partners, np.vstack([np.zeros(3), shell]))


def test_water_has_the_values_of_dftd4():
    # From dftd4 4.3.1 with ga=0.
    alpha, c6 = in_atomic_units(Oscillators.from_geometry(molecule("H2O")))
    assert alpha == pytest.approx([4.0579407, 2.7711493, 2.7711493], rel=1e-6)
    assert c6 == pytest.approx([10.8428952, 3.112329, 3.112329], rel=1e-6)


def test_every_element_has_the_values_of_dftd4():
    rng = np.random.default_rng(0)
    for number in range(1, 104):
        # For U, Am and Cf with few bonds dftd4 4.3.1 departs from the published table: its lone
        # atoms have half the polarizability of the table's free atoms.
        for partners in (4, 7) if number in (92, 95, 98) else (0, 2, 4, 7):
            atoms = hydride(number, partners, rng)
            ours = in_atomic_units(d4_without_warnings(atoms))
            np.testing.assert_allclose(ours, from_dftd4(atoms), rtol=1e-6, err_msg=f"Z = {number}")


def d4_without_warnings(atoms):
    with warnings.catch_warnings(action="ignore"):
        return GeometryOscillators(model="d4")(atoms)


@pytest.mark.parametrize(
    "crystal", [bulk("NaCl", "rocksalt", 5.64), bulk("Si"), bulk("Cs"), mx2(vacuum=15)], ids=str
)
def test_crystals_have_the_values_of_dftd4(crystal):
    ours = in_atomic_units(d4_without_warnings(crystal))
    np.testing.assert_allclose(ours, from_dftd4(crystal), rtol=1e-6)


@pytest.mark.parametrize("pbc", [(1, 0, 0), (1, 1, 0), (1, 1, 1)])
def test_a_lattice_is_the_middle_of_a_large_cluster(pbc):
    atoms = bulk("SiC", "zincblende", 4.5)
    atoms.rattle(0.1, seed=1)
    cluster = atoms.repeat([7 if periodic else 1 for periodic in pbc])
    cluster.pbc, atoms.pbc = False, pbc
    atoms.positions[0] += 3 * atoms.cell[0]
    middle = len(cluster) // 2 - 1
    expected = Oscillators.from_geometry(cluster)[middle : middle + 2]
    np.testing.assert_allclose(
        in_atomic_units(Oscillators.from_geometry(atoms)), in_atomic_units(expected), rtol=1e-12
    )


def test_a_large_supercell_repeats_the_cell():
    cell = bulk("CsH", "rocksalt", 6.4) + Atoms("O", [[1.5, 1.2, 0.3]])
    cell.rattle(0.1, seed=4)
    weights, model = np.random.default_rng(5).normal(size=(2, 3)), GeometryOscillators()
    large = cell.repeat(5)
    np.testing.assert_allclose(model(large).alpha0, np.tile(model(cell).alpha0, 125), rtol=1e-11)
    by_positions, by_strain = model.gradient(cell, *weights)
    found = model.gradient(large, *np.tile(weights, 125))
    np.testing.assert_allclose(found[0], np.tile(by_positions, (125, 1)), atol=1e-10)
    np.testing.assert_allclose(found[1], 125 * by_strain, atol=1e-8)


def test_a_distant_body_changes_nothing():
    water, salt = molecule("H2O"), molecule("NaCl")
    salt.translate([8, 0, 0])
    together = Oscillators.from_geometry(water + salt)
    for part, alone in (together[:3], water), (together[3:], salt):
        np.testing.assert_allclose(part.alpha0, Oscillators.from_geometry(alone).alpha0, rtol=1e-15)


def test_the_end_of_the_bond_list_leaves_no_step():
    # Half a bond to a second neighbour puts the carbon where α₀ changes fastest.
    inside, outside = (
        Oscillators.from_geometry(Atoms("C4", [[0, 0, 0], [1.3, 0, 0], [0, 2, 0], [0, 0, z]]))
        for z in (3.6 - 1e-9, 3.6 + 1e-9)
    )
    np.testing.assert_allclose(inside.alpha0, outside.alpha0, rtol=1e-14)


def test_an_atom_far_beyond_every_reference_takes_the_nearest():
    squeezed = Oscillators.from_geometry(bulk("H", "fcc", 0.5))
    assert in_atomic_units(squeezed)[0] == pytest.approx(reference_table().alpha0[1, 1])


class WeightedSum(Calculator):
    """An arbitrary linear function of the oscillators, as an energy."""

    implemented_properties = ("energy", "free_energy")

    def __init__(self, weights, model):
        super().__init__()
        self.weights, self.model = weights, model

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        oscillators = self.model(atoms)
        energy = np.sum(self.weights * [oscillators.alpha0, oscillators.omega])
        self.results = {"energy": energy, "free_energy": energy}


def half_bound_chloride():
    atoms = molecule("CH3Cl")
    atoms.set_distance(0, 1, 2.3, fix=0)
    atoms.set_initial_charges([0, -1, 0, 0, 0])
    return atoms


def half_confined_salt():
    atoms = bulk("NaCl", "rocksalt", 6.4)
    atoms.set_initial_charges([1, -1])
    return atoms


def stretched(atoms, factor):
    atoms.positions *= factor
    atoms.cell *= factor
    return atoms


@pytest.mark.parametrize(
    "atoms",
    [
        stretched(molecule("CH3CH2OH"), 1.25),
        stretched(molecule("SiF4"), 1.4),
        half_bound_chloride(),
        stretched(graphene(vacuum=5), 1.42),
        bulk("Si", a=6.1),
        half_confined_salt(),
        stretched(half_confined_salt(), 1.5),
        stretched(bulk("CuAu", "cesiumchloride", 3.1), 1.5),
        stretched(molecule("CH3OH") + Atoms("Zn", [[0, -2.5, 0.5]]), 1.25),
    ],
    ids=["ethanol", "fluoride", "ion", "sheet", "crystal", "salt", "loose", "alloy", "complex"],
)
@pytest.mark.parametrize("name", ["smooth", "d4"])
def test_the_gradient_equals_finite_differences(atoms, name):
    atoms, model = atoms.copy(), GeometryOscillators(model=name)
    atoms.rattle(0.03, seed=2)
    if not atoms.pbc.any():
        atoms.cell = [9, 9, 9]
    weights = np.random.default_rng(3).normal(size=(2, len(atoms)))
    atoms.calc = WeightedSum(weights, model)
    by_positions, by_strain = model.gradient(atoms, *weights)
    assert abs(by_strain).max() > 0.1 or name == "d4"
    forces = calculate_numerical_forces(atoms, 1e-6)
    stress = calculate_numerical_stress(atoms, 1e-6, voigt=False) * atoms.get_volume()
    np.testing.assert_allclose(-by_positions, forces, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(by_strain, stress, rtol=1e-6, atol=1e-7)


def test_a_used_model_follows_every_change():
    atoms, model = bulk("NaCl", "rocksalt", 5.8), GeometryOscillators()
    for change in (
        lambda: atoms.rattle(0.1),
        lambda: atoms.set_cell(1.02 * atoms.cell),
        lambda: atoms.set_pbc([1, 1, 0]),
        lambda: atoms.set_atomic_numbers([19, 17]),
        lambda: atoms.set_initial_charges([1, -1]),
    ):
        before = model(atoms)
        change()
        assert model(atoms) == Oscillators.from_geometry(atoms) != before


def test_the_damping_is_passed_on_and_checked():
    water = molecule("H2O")
    assert Oscillators.from_geometry(water, damping=0.1)[1:].damping.tolist() == [0.1, 0.1]
    with pytest.raises(InputError, match="damping"):
        Oscillators.from_geometry(water, damping=-1)


def test_no_atoms_have_no_oscillators():
    assert len(Oscillators.from_geometry(Atoms())) == 0


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms("HRf", [[0, 0, 0], [0, 0, 3]]), "atom 1 is 'Rf'"),
        (Atoms("X"), "atom 0 is 'X'"),
        (Atoms("H2", [[0, 0, 0], [0, np.nan, 1]]), "position of atom 1"),
        (Atoms("H2", [[0, 0, 0], [0, 0, 1]], charges=[0, np.inf]), "charge of atom 1"),
        (Atoms("H2"), "atoms 0 and 1"),
        (Atoms("H", pbc=True), "cell"),
        ("H2O", "expected an Atoms"),
    ],
)
def test_bad_input_is_named(atoms, message):
    with pytest.raises(InputError, match=message):
        Oscillators.from_geometry(atoms)
