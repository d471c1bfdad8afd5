"""An element is taken where a file leaves no doubt, and asked for where it does."""

import warnings

import force_constant_files
import numpy as np
import pytest
import structure_files as files
from ase import Atoms
from ase.data import atomic_masses, chemical_symbols
from hypothesis import given
from hypothesis import strategies as st
from mangling import outcomes
from structure_files import IN_DOUBT, STATED, WATER

from ase_rmb import InputError, Phonons, RMBWarning, read_structure
from ase_rmb.io.elements import AtomType, elements_of

FOUR_SITES = np.vstack([WATER, (5.09, 5.12, 5.0)])


def assert_water(atoms):
    assert str(atoms.symbols) == "OH2"
    np.testing.assert_allclose(atoms.positions, WATER, atol=1e-6)
    np.testing.assert_allclose(atoms.get_masses(), [16, 1, 1], atol=0.01)


@pytest.mark.parametrize("name", STATED)
def test_a_file_that_leaves_no_doubt(read, name):
    assert_water(read(name, STATED[name]))
    assert_water(read(name, STATED[name].replace("\n", "\r\n"), "utf-16"))


@pytest.mark.filterwarnings("ignore:.*for which .* is taken")
@pytest.mark.parametrize("name", IN_DOUBT)
def test_a_file_that_leaves_doubt_asks_and_takes_the_answer(read, name):
    with pytest.raises(InputError, match=r"element in doubt.*Give elements="):
        read(name, IN_DOUBT[name])
    atoms = read(name, IN_DOUBT[name], elements=["O", "H"])
    assert str(atoms.symbols) == "OH2"
    np.testing.assert_allclose(atoms.positions, WATER, atol=1e-6)


@pytest.mark.parametrize("elements", [{1: "O", "2": "h"}, "O,H", ["2=H", "1=O"], ("O", "H", "C")])
def test_the_ways_to_give_elements(read, elements):
    assert_water(read("x.data", files.data(), elements=elements))


def test_elements_that_do_not_fit_the_file(read):
    for elements, message in [
        (["O"], "2 types of atoms, but elements= lists 1"),
        ({1: "O"}, "in doubt for the atoms of type 2"),
        (["O", "Hx"], "'Hx' in elements= is no element"),
        (["O", "2=H"], "every element, or of none"),
        (8, "a list or a dict"),
    ]:
        with pytest.raises(InputError, match=message):
            read("x.data", files.data(), elements=elements)
    with pytest.warns(RMBWarning, match="no atoms of type OX"):
        read("x.gro", files.gro(), elements={"OX": "S"})
    assert str(read("x.gro", files.gro(), elements={"OW": "F", "HW2": None}).symbols) == "FH"


@given(st.integers(1, 83), st.integers(0, 4))
def test_no_rounding_turns_an_element_into_another(number, decimals):
    mass, symbol = round(float(atomic_masses[number]), decimals), chemical_symbols[number]
    found = elements_of(AtomType("1", mass=mass))
    assert symbol in found or not found
    assert elements_of(AtomType("1", symbol, mass)) == [symbol]
    assert decimals < 3 or found == [symbol]


def test_the_masses_of_force_fields_are_replaced(read):
    with pytest.warns(RMBWarning, match="for which .* is taken"):
        assert_water(read("x.data", files.data("11.967 # OW", "3.024 # HW")))
    with pytest.warns(RMBWarning, match="include hydrogen atoms"):
        text = files.data("14.027 # CH2", "15.035 # CH3", scale=1.6)
        assert str(read("x.data", text).symbols) == "C3"
    assert read("x.data", files.data(15.999, 2.014)).get_masses()[1] == 2.014


def test_the_carbon_that_lammps_writes_by_default(read):
    with pytest.warns(RMBWarning, match="all 2 types .* are C|Å apart") as caught:
        read("x.dump", files.dump("element", "C", "C"))
    assert "elements=" in str(caught[0].message)


def test_virtual_sites_are_left_out_and_their_charge_is_kept(read):
    names = "OW", "HW1", "HW2", "MW"
    pdb = files.rows(
        "ATOM  {n:5} {0:4} SOL     1    {x:8.3f}{y:8.3f}{z:8.3f}", names, positions=FOUR_SITES
    )
    for name, text in ("x.gro", files.gro(names, positions=FOUR_SITES)), ("x.pdb", pdb):
        with pytest.warns(RMBWarning, match="sites of type MW .* are left out"):
            assert_water(read(name, text))
    text = files.data(15.999, 1.008, 1e-100, atom="{n} 1 {0} 0.5 {x} {y} {z}")
    text = text.replace("3 atoms\n2", "4 atoms\n3") + "4 1 3 -1.5 5.09 5.12 5\n"
    assert read("x.data", text, elements={3: None}).get_initial_charges().tolist() == [-1, 0.5, 0.5]


def test_bonds_tell_an_ion_from_an_atom_of_a_molecule(read):
    for distance, symbols in (1.4, "OC"), (2.3, "OCa"):
        text = files.gro(("O1", "CA"), "LIG", np.array([(0, 0, 0), (distance, 0, 0)]))
        assert str(read("x.gro", text).symbols) == symbols


@pytest.mark.parametrize(("short", "symbol"), [("r ", "Zr"), ("X ", "Xe")])
def test_the_symbols_that_vasp_shortens(read, tmp_path, short, symbol):
    atoms = Atoms([symbol] * 2, [(0, 0, 0), (0, 0, 3)], cell=[15] * 3, pbc=True)
    text = force_constant_files.vasprun_text(atoms, force_constant_files.springs(atoms, 4))
    (path := tmp_path / "vasprun.xml").write_text(text.replace(f">{symbol}<", f">{short}<"))
    assert set(Phonons.from_file(path).reference.symbols) == {symbol}
    (tmp_path / "POTCAR").write_text(f"TITEL = PAW_PBE {symbol} 2000\nTITEL = PAW_PBE F 2000\n")
    for species in (f"{short} F", ""):
        text = files.poscar("H2O", species, positions=2 * WATER)
        assert str(read("CONTCAR", text).symbols) == f"{symbol}F2"


def test_an_input_script_of_lammps_points_to_its_data(read):
    with pytest.raises(InputError, match=r"input script of LAMMPS; give its data file, w\.data"):
        read("in.water", "units real\nread_data w.data\n")


@pytest.mark.parametrize("name", [*STATED, *IN_DOUBT])
def test_a_damaged_file_gives_atoms_or_an_input_error(tmp_path, name):
    content, elements = (STATED | IN_DOUBT)[name], "O H" if name in IN_DOUBT else None
    content = content if isinstance(content, bytes) else content.encode()
    path = tmp_path / name.split("/")[-1]
    with warnings.catch_warnings(action="ignore"):
        found = outcomes(lambda path: read_structure(path, elements=elements), path, content, 25)
    assert all(len(atoms) and np.isfinite(atoms.positions).all() for atoms in found)
