"""The options for phonons, Born charges, ions and materials give what the library gives."""

import json

import ase.io
import h5py
import numpy as np
import phonopy
import pytest
import structure_files
from ase import Atoms, units
from ase.build import bulk
from mangling import outcomes
from systems import EXAMPLES

from ase_rmb import RMB, InputError, Phonons, Substrate, load
from ase_rmb.io.linewidths import read_linewidths

CARBIDE = EXAMPLES / "data" / "sic.yaml"


@pytest.fixture
def phonons_of(run):
    """The first body's phonons, as a command line gives them."""

    def saved(options):
        assert run(f"energy dimer.xyz {options} --accuracy 0.1 --save s.json")[::2] == (0, "")
        return load("s.json").keywords["bodies"][0].phonons

    return saved


def test_force_constants_with_a_poscar_and_a_born_file(phonons_of, tmp_path):
    source, own = phonopy.load("water.yaml"), Phonons.from_file("water.yaml")
    phonopy.file_IO.write_FORCE_CONSTANTS(source.force_constants)
    cell = source.unitcell
    ase.io.write("POSCAR", Atoms(cell.symbols, cell.positions, cell=cell.cell, pbc=True))
    ase.io.write("water.xyz", own.reference)
    line = "--phonons FORCE_CONSTANTS --phonons-structure POSCAR --supercell 1 1 1"
    line += " --phonons-code vasp"
    found = phonons_of(line)
    assert found.born_charges is None
    np.testing.assert_allclose(found.frequencies()[6:], own.frequencies()[6:], rtol=1e-3)
    rows = [np.eye(3), *own.born_charges]
    (tmp_path / "BORN").write_text("14.4\n" + "\n".join(" ".join(map(str, r.flat)) for r in rows))
    found = phonons_of(f"{line} --born BORN --dielectric none")
    np.testing.assert_allclose(found.born_charges, own.born_charges, atol=1e-6)
    assert phonons_of("--phonons water.yaml --no-born-charges").born_charges is None


def test_options_follow_their_own_file(run, dimer):
    ring = ase.io.read(EXAMPLES / "data" / "benzene.xyz")
    ring.positions += [0, 0, 30]
    ase.io.write("mix.xyz", dimer + ring)
    water, benzene = "--phonons water.yaml", f"--phonons {EXAMPLES}/data/benzene.yaml"
    assert run(f"check mix.xyz {benzene} {water} --pins 0-2")[1].count("pinned") == 2
    assert run(f"check mix.xyz {water} {benzene} --pins 0-2")[1].count("pinned") == 1
    assert "must follow" in run(f"check mix.xyz --pins 0 {water} {benzene}")[2]


def test_linewidths(phonons_of, tmp_path):
    (tmp_path / "widths.txt").write_text("# frequency and full width in cm-1\n1500 4\n3700 8\n")
    expected = np.array([[1500, 4], [3700, 8]]) * units.invcm
    np.testing.assert_allclose(read_linewidths("widths.txt"), expected)
    found = phonons_of("--phonons water.yaml --linewidths widths.txt")
    assert (
        found.todict()["damping"]
        == Phonons.from_file("water.yaml", damping=expected).todict()["damping"]
    )
    with h5py.File("kappa.hdf5", "w") as file:  # phono3py's half widths, in THz
        file.update(temperature=[0, 300], qpoint=[[0, 0, 0], [0.5, 0, 0]], frequency=[[9], [7]])
        file["gamma"] = [[[0.01], [0.02]], [[0.03], [0.04]]]
    np.testing.assert_allclose(read_linewidths("kappa.hdf5"), [[0.03722, 2.4814e-4]], rtol=1e-4)
    path = tmp_path / "widths.txt"
    assert all(rows.shape[1] == 2 for rows in outcomes(read_linewidths, path, path.read_bytes()))
    for text, message in [
        ("1500 4", "must name one unit"),
        ("in meV\nn/a 4\n50 3", "line 2: 'n/a'"),
        ("in meV\n3 50", "must come first"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_linewidths(path)


def test_prepare_writes_what_phonons_from_computes(run, tmp_path):
    pytest.importorskip("tblite")
    status, said, _ = run("prepare dimer.xyz -o made")
    assert status == 0 and "--phonons made/H2O.yaml" in said and "km/mol" in said
    assert "--overwrite" in run("prepare dimer.xyz -o made")[2]
    from_file, computed = (
        json.loads(run(f"heat dimer.xyz {source} --accuracy 1e-3 --json")[1])
        for source in ("--phonons made/H2O.yaml", "--phonons-from gfn2")
    )
    assert computed["models"] == ["Born charges"] * 2
    np.testing.assert_allclose(from_file["conductance"], computed["conductance"], rtol=1e-3)
    assert "water.yaml" in run("check dimer.xyz --phonons water.yaml --phonons-from nothing")[1]


def test_a_crystals_phonopy_file_as_a_substrate(run, dimer):
    carbide = Phonons.from_file(CARBIDE, damping=1e-3).material()
    expected = RMB(environment=Substrate(carbide, -4), accuracy=1e-3, retarded=False)
    line = f"energy dimer.xyz --substrate {CARBIDE} --damping 1e-3 --substrate-z -4 --nonretarded"
    found = json.loads(run(f"{line} --accuracy 1e-3 --json")[1])["free_energy"]
    assert found == expected.get_potential_energy(dimer)


def test_charges_mark_ions(run, dimer):
    atoms = dimer[:3] + Atoms("Na", [dimer.positions[0] + [0, 0, 4]])
    ase.io.write("ion.xyz", Atoms(atoms.symbols, atoms.positions))
    assert "--charges" in run("energy ion.xyz")[2]
    atoms = ase.io.read("ion.xyz")
    atoms.set_initial_charges([0, 0, 0, 1])
    for charges in ("Na=1", "3=+1"):
        _, output, errors = run(f"energy ion.xyz --charges {charges} --json")
        assert not errors and json.loads(output)["free_energy"] == RMB().get_potential_energy(atoms)


def test_a_frame_gets_its_own_ratios(run, tmp_path):
    def frame(ratio, gap):
        columns = "Properties=species:S:1:pos:R:3:hirshfeld_ratios:R:1"
        return f"2\n{columns}\nAr 0 0 0 {ratio}\nAr 0 0 {gap} {ratio}\n"

    (tmp_path / "run.xyz").write_text(frame(1.0, 4) + frame(0.8, 3))
    (tmp_path / "ratios.xyz").write_text(frame(1.0, 9) + frame(0.8, 9))
    (tmp_path / "more.xyz").write_text(3 * frame(0.8, 9))
    line = "energy run.xyz --index 0"
    assert run(line) == run(f"{line} --volume-ratios run.xyz")
    assert run(line) == run(f"{line} --volume-ratios ratios.xyz")
    assert "not known which belongs to index 0" in run(f"{line} --volume-ratios more.xyz")[2]


def test_the_advice_on_elements_can_be_followed(run, tmp_path):
    (tmp_path / "data.water").write_text(structure_files.data())
    assert "Give --elements 1=C" in run("check data.water")[2]
    (tmp_path / "job.toml").write_text('structure = "data.water"\nelements = { 1 = "O", 2 = "H" }')
    for line in ("data.water --elements O H", "data.water --elements 2=H 1=O", "job.toml"):
        status, said, _ = run(f"check {line}")
        assert status == 0 and "H2O" in said


def test_the_structure_of_force_constants_takes_a_format(run, tmp_path):
    bulk("Cu").write("cell", format="aims")
    (tmp_path / "FORCE_CONSTANTS").write_text("1 1\n1 1\n" + "0 0 0\n" * 3)
    line = "check cell --input-format aims --phonons FORCE_CONSTANTS --phonons-structure cell"
    assert "which --phonons-structure-format can name" in run(line)[2]
    assert "name the DFT code" in run(f"{line} --phonons-structure-format aims")[2]
