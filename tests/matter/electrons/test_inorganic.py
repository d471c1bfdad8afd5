"""The oscillators of salts, oxides, semiconductors and metals."""

import csv
import runpy

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule
from ase.cluster import Icosahedron
from ase.units import Bohr, Hartree
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import EXAMPLES

from ase_rmb import RMB, GeometryOscillators, InputError, Oscillators
from ase_rmb.matter.electrons.d4 import reference_table
from ase_rmb.matter.electrons.elements import METAL, NONMETAL

CRYSTALS = runpy.run_path(EXAMPLES.parent / "tools" / "measured_crystals.py")["structures"]()
RADII = reference_table().covalent_radius
geometry = Oscillators.from_geometry


def scaled(atoms, factor):
    atoms = atoms.copy()
    atoms.positions *= factor
    atoms.cell *= factor
    return atoms


def energy(atoms, mode="dispersion", **keywords):
    """On a grid that holds the zone's boundary, where instabilities begin."""
    grid = tuple(np.where(atoms.pbc, 4, 1)) if atoms.pbc.any() else None
    chosen = {"xc": "PBE" if mode == "dispersion" else None, "kpts": grid, "retarded": False}
    return RMB(mode=mode, accuracy=1e-2, **chosen | keywords).get_potential_energy(atoms)


def mossotti(permittivity):
    return (permittivity - 1) / (permittivity + 2)


def refraction(crystal):
    calculator = RMB(bodies=[range(len(crystal))])
    return mossotti(np.trace(calculator.get_permittivity(crystal, [0.0])[0].real) / 3)


@pytest.mark.parametrize(
    ("formula", "measured"),
    # The sources are those of tools/fit_inorganic.py. The first two took no part in the fit.
    [
        *(("SiO2", 2.36), ("TiO2", 5.913), ("MgO", 1.74**2), ("Al2O3", 1.76**2)),
        *(("ZnO", 2.01**2), ("AlN", 1.96**2), ("Si", 3.42**2), ("KI", 1.67**2)),
    ],
)
def test_crystals_refract_as_measured(formula, measured):
    assert refraction(CRYSTALS[formula]) == pytest.approx(mossotti(measured), rel=0.1)


def random_compound(numbers, lattice, seed):
    """Two elements on a rattled lattice, with a third in place of one atom."""
    name, constant = lattice
    atoms = bulk("NaCl", name, constant * RADII[list(numbers[:2])].sum()) * (2, 1, 1)
    atoms.numbers = [numbers[0], numbers[1], numbers[2], numbers[1]]
    atoms.rattle(0.05, seed=seed)
    return atoms


_INORGANIC = st.sampled_from(np.flatnonzero(~NONMETAL)[1:].tolist())
_LATTICES = st.sampled_from([("rocksalt", 2.0), ("zincblende", 2.31), ("cesiumchloride", 1.3)])


@pytest.mark.filterwarnings("ignore:atom . is a lone")
@settings(max_examples=15)
@given(st.tuples(_INORGANIC, st.integers(1, 103), _INORGANIC), _LATTICES, st.integers(0, 99))
def test_no_cliff_lies_between_a_compressed_solid_and_free_atoms(numbers, lattice, seed):
    atoms, model = random_compound(numbers, lattice, seed), GeometryOscillators()
    factors = np.geomspace(0.95, 6, 60)
    logarithms = np.log([model(scaled(atoms, factor)).alpha0 for factor in factors])
    slopes = np.diff(logarithms, axis=0) / np.log(factors[1] / factors[0])
    assert abs(slopes).max() * 0.005 < 0.04
    for factor in factors[seed % 3 : 40 : 3]:  # the grid above could step over a narrow cliff
        before, after = (model(scaled(atoms, factor * step)).alpha0 for step in (1, 1.005))
        assert after == pytest.approx(before, rel=0.04)
    free = [geometry(Atoms([number])).alpha0[0] for number in atoms.numbers]
    assert np.exp(logarithms[-1]) == pytest.approx(free, rel=1e-3)


@pytest.mark.parametrize("name", ["CH3CH2OH", "PF3", "SO2", "CCl4", "C5H5N"])
def test_molecules_of_non_metals_keep_the_values_of_d4(name):
    atoms = molecule(name)
    expected = GeometryOscillators(model="d4")(atoms)
    assert geometry(atoms) == expected
    beside_gold = geometry(atoms + Atoms("Au", [[0, 0, 12]]))[:-1]
    assert beside_gold.alpha0 == pytest.approx(expected.alpha0, rel=1e-14)


@pytest.mark.parametrize(("formula", "charge"), [("NaCl", 1), ("KI", 1), ("CaO", 2), ("MgO", 2)])
def test_a_salt_needs_no_marks(formula, charge):
    crystal, marked = CRYSTALS[formula], CRYSTALS[formula].copy()
    marked.set_initial_charges([charge, -charge])
    cation, anion = geometry(crystal).alpha0
    assert cation < anion / 2
    assert energy(marked) == pytest.approx(energy(crystal), rel=0.15)


def test_metals_have_the_values_of_their_surfaces(shared):
    text = (shared / "data" / "benchmarks" / "metal_surfaces.csv").read_text()
    for row in csv.DictReader(text.splitlines()):
        crystal = bulk(row["label"])
        slab = fcc111(row["label"], (1, 1, 3), a=np.cbrt(4 * crystal.get_volume() / len(crystal)))
        for atoms, tolerance in (crystal, 0.04), (slab, 0.16):
            found = geometry(atoms)
            alpha = found.alpha0 / Bohr**3
            c6 = 0.75 * found.omega / Hartree * alpha**2
            assert alpha == pytest.approx(float(row["alpha_0"]), rel=tolerance)
            assert c6 == pytest.approx(float(row["C6"]), rel=1.5 * tolerance)


@pytest.mark.parametrize("mode", ["dispersion", pytest.param("total", marks=pytest.mark.slow)])
def test_every_metal_is_stable_in_bulk_and_as_a_slab_and_a_cluster(mode):
    for number in np.flatnonzero(METAL)[1:]:
        symbol, constant = ase.data.chemical_symbols[number], 3.4 * RADII[number]
        assert energy(bulk(symbol, "fcc", constant), mode) < 0
        assert energy(fcc111(symbol, (1, 1, 3), constant), mode) < 0
        assert energy(Icosahedron(symbol, 2, constant), mode) < 0


def test_an_alloy_has_the_polarizability_of_its_metals():
    alloy = geometry(bulk("CuAu", "cesiumchloride", 3.07)).alpha0
    metals = [geometry(bulk(symbol)).alpha0[0] for symbol in ("Cu", "Au")]
    assert alloy == pytest.approx(metals, rel=0.1)


@pytest.mark.parametrize("symbol", ["Cu", "Ag", "Au"])
def test_a_molecule_on_a_metal_is_stable_and_changes_the_oscillators_little(symbol):
    slab, benzene = fcc111(symbol, (3, 3, 2)), molecule("C6H6")
    benzene.translate([1, 1, slab.positions[:, 2].max() + 3.0])
    apart = np.concatenate([geometry(slab).alpha0, geometry(benzene).alpha0])
    assert geometry(slab + benzene).alpha0 == pytest.approx(apart, rel=0.05)
    assert energy(slab + benzene, "interaction", kpts=(2, 2, 1)) < 0


def test_noble_gases_neither_change_a_metal_nor_are_changed():
    pair = geometry(Atoms("NaXe", [[0, 0, 0], [0, 0, 4]]))
    assert pair.alpha0 == pytest.approx([geometry(Atoms(s)).alpha0[0] for s in ("Na", "Xe")])


def test_the_model_is_part_of_the_identity_and_is_checked():
    former, salt = GeometryOscillators(0.1, "d4"), CRYSTALS["NaCl"]
    assert former != GeometryOscillators(0.1) and former == GeometryOscillators(0.1, model="d4")
    per_atom = GeometryOscillators([0.1, 0.2, 0.3], "d4")
    assert per_atom.undamped(salt).alpha0.tolist() == former(salt).alpha0.tolist()
    with pytest.raises(InputError, match="not 'd3'"):
        GeometryOscillators(model="d3")


@pytest.mark.slow
def test_the_crystals_of_the_fit_refract_rightly_and_are_stable_under_compression(shared):
    crystals = ase.io.read(shared / "data" / "benchmarks" / "crystals.xyz", ":")
    errors = [refraction(c) / mossotti(c.info["eps"][::4].mean()) - 1 for c in crystals]
    assert len(errors) == 809 and np.abs(errors).mean() < 0.047
    for crystal in crystals:
        assert energy(scaled(crystal, 0.95)) < 0
        assert energy(scaled(crystal, 0.95), "total", kpts=(2, 2, 2)) < 0
