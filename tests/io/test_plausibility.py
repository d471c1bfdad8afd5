"""Impossible geometries are named with their likely cause, and real matter passes."""

import bz2
import gzip
import lzma

import ase.io
import force_constant_files
import numpy as np
import pytest
import structure_files as files
from ase import Atoms
from ase.build import bulk, molecule
from ase.collections import dcdft, g2, s22
from ase.units import Bohr

from ase_rmb import InputError, Phonons, RMBWarning
from ase_rmb.io import text
from ase_rmb.io.plausibility import check_atoms

CROSS = np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])


def scaled(atoms, factor):
    return Atoms(atoms.numbers, atoms.positions * factor, cell=atoms.cell * factor, pbc=atoms.pbc)


def test_real_matter_passes():
    assert all(check_atoms(atoms, "here") for own in (g2, s22, dcdft) for atoms in own)
    for distance in (3, 5, 8, 70):
        assert all(check_atoms(Atoms(s, [(0, 0, 0), (0, 0, distance)]), "") for s in ("H2", "Ar2"))


@pytest.mark.parametrize("name", ["x23", "layered", "crystals"])
def test_real_crystals_pass(shared, name):
    frames = ase.io.read(shared / "data" / "benchmarks" / f"{name}.xyz", "::4")
    assert all(check_atoms(atoms, name) for atoms in frames)


@pytest.mark.parametrize("atoms", [molecule("C6H6"), molecule("H2O"), bulk("Si"), bulk("Cu")])
@pytest.mark.parametrize(("factor", "cause"), [(0.1, "in nm"), (1 / Bohr, "in bohr")])
def test_a_wrong_unit_is_named(atoms, factor, cause):
    with pytest.warns(RMBWarning, match=f"seem to be {cause}, not Å"):
        check_atoms(scaled(atoms, factor), "here")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.sdf", files.molfile("OHH", CROSS[[0, 1, 3]], "2D"), "header says 2D"),
        ("x.mol", files.molfile("CHHHH", 0.62 * CROSS), "flat drawing"),
        ("x.xyz", files.xyz("CHHHH", positions=1.5 * CROSS), "flat drawing"),
        ("x.xyz", files.xyz("CHHHH", positions=1.09 * CROSS), "four bonds in one plane"),
        ("x.sdf", files.molfile("CCO", 1.55 * files.WATER), "hydrogen atoms seem to be missing"),
        ("x.gro", files.gro(positions=10 * files.WATER).replace("2.0", "20"), "read as nm"),
        ("x.xyz", files.xyz("OHH", 'Lattice="9 0 0 0 9 0 0 0 9"', scale=1 / 9), "fractions"),
        ("x.xyz", files.xyz("OHHH", positions=files.WATER[[0, 1, 2, 2]]), "2 .H.*listed twice"),
        ("x.xyz", '1\nLattice="1.7 0 0 0 1.7 0 0 0 1.7"\nAu 0 0 0\n', "density is 66"),
    ],
)
def test_an_impossible_structure_is_named_for_its_cause(read, name, content, cause):
    with pytest.warns(RMBWarning, match=cause):
        read(name, content)


def test_the_geometry_of_force_constants_is_checked_too(tmp_path):
    atoms, constants, charges = force_constant_files.heavy_water()
    atoms.positions /= Bohr
    (path := tmp_path / "x.hess").write_text(
        force_constant_files.orca_text(atoms, constants, charges)
    )
    with pytest.warns(RMBWarning, match="in bohr"):
        Phonons.from_file(path)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_may_unpack_only_so_far(read, monkeypatch, module):
    monkeypatch.setattr(text, "_ALWAYS_UNPACKED", 2**20)
    content = files.xyz("OHH").encode()
    assert len(read("x.xyz", module.compress(content + b" " * 2**19))) == 3
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        read("x.xyz", module.compress(content + b" " * 2**21))
    with pytest.raises(InputError, match="compressed twice"):
        read("x.xyz.gz.gz", gzip.compress(module.compress(content)))
