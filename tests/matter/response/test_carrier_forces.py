"""Analytic forces and stress with free carriers, against finite differences."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from conductors import SODIUM, ball, chain, flake, pair, sheet, slab
from systems import example_phonons, polar_phonons, slope_along, spring_constants

from ase_rmb import RMB, Dispersion, Drude, Graphene, PerfectMirror, Phonons, Substrate, material

CARRIERS = {"C": Graphene(0.3), "Na": SODIUM, "Au": material("gold"), "Ag": Drude(9.0, 0.02, 3.7)}
GRID = {"kpts": (3, 3, 1)}


def lifted(atoms, height):
    atoms.translate([0, 0, height - atoms.positions[:, 2].min()])
    return atoms


def coronene_and_water():
    return lifted(molecule("H2O"), 3.2) + flake(2), {"phonons": polar_phonons("water")}


def alloy_above_mirror():
    atoms = lifted(ball("Au", 3.0)[0], 3.0)
    atoms.symbols[[1, 5]] = "Ag"
    return atoms, {"environment": PerfectMirror(), "temperature": 300}


def vibrating_clusters(born):
    cluster = Atoms("Na3", [[0, 0, 0], [3.5, 0, 0], [1.5, 3.2, 0]])
    charges = {"born_charges": np.multiply.outer([0.1, 0.1, -0.2], np.eye(3))} if born else {}
    phonons = Phonons(cluster, spring_constants(cluster), **charges)
    return pair(cluster, [0.5, 0, 6]), {"phonons": phonons, "temperature": 300}


def sheets_with_phonons():
    phonons = example_phonons("graphene")
    return pair(phonons.reference, [0.3, 0, 3.5]), {"phonons": phonons, **GRID}


def wire_above_sheet():
    atoms = sheet(2)
    wire = Atoms("Au2", [[0, 0, 3.5], [2.46, 0, 3.7]])
    return atoms + wire, {"temperature": 300, **GRID}


CASES = {
    "flake": coronene_and_water,
    "alloy": alloy_above_mirror,
    "springs": lambda: vibrating_clusters(False),
    "born": lambda: vibrating_clusters(True),
    "sheets": sheets_with_phonons,
    "wire above sheet": wire_above_sheet,
    "slab above silica": lambda: (
        lifted(slab("Au", 2)[0], 4.0),
        {"environment": Substrate(material("SiO2")), "temperature": 300, **GRID},
    ),
    "wires": lambda: (pair(chain().repeat((1, 1, 2)), [6, 0, 1]), {"kpts": (1, 1, 5)}),
    "cluster in a box": lambda: (
        Atoms("Na2", [[0, 0, 0], [3.3, 0.5, 0]], cell=[10, 8, 8], pbc=True),
        {"kpts": (2, 2, 2)},
    ),
    "total": lambda: (pair(ball("Na", 4.0)[0], [11, 0, 0]), {"mode": "total"}),
    "correction": lambda: (pair(sheet(), [0, 1, 3.5]), {"mode": "correction", **GRID}),
    "dispersion": lambda: (pair(slab("Au", 2)[0], [0, 1, 7]), {"xc": "PBE", **GRID}),
}


@pytest.mark.parametrize("case", CASES)
def test_forces_and_stress_are_the_slopes_of_the_energy(case):
    (atoms, keywords), random = CASES[case](), np.random.default_rng(1)
    atoms.rattle(0.02, seed=2)
    kind = Dispersion if "xc" in keywords else RMB
    atoms.calc = kind(carriers=CARRIERS, accuracy=1e-3, **keywords)
    direction, forces = random.normal(size=(len(atoms), 3)), atoms.get_forces()
    assert any("free carriers" in model for model in atoms.calc.get_result().models)
    size = np.linalg.norm(forces)
    assert np.vdot(forces, direction) == pytest.approx(
        slope_along(atoms, direction, 1e-3), abs=2e-5 * size
    )
    if not atoms.pbc.any():
        return
    atoms.cell = atoms.cell.complete()
    strain = random.normal(size=(3, 3)) * np.outer(atoms.pbc, atoms.pbc)
    strain += strain.T
    expected = np.vdot(atoms.get_stress(voigt=False), strain) * atoms.get_volume()
    cell, energies = atoms.cell.copy(), []
    for step in 1e-4, -1e-4:
        atoms.set_cell(cell @ (np.eye(3) + step * strain), scale_atoms=True)
        energies.append(atoms.get_potential_energy())
    assert (energies[0] - energies[1]) / 2e-4 == pytest.approx(expected, rel=1e-4)


def test_symmetry_shortens_the_zone_without_changing_the_forces():
    atoms = pair(sheet(), sheet().positions[1] + [0, 0, 3.4])
    calc = {"carriers": CARRIERS, "accuracy": 1e-2, "kpts": (13, 13, 1)}
    symmetric = RMB(**calc).get_forces(atoms)
    atoms.rattle(1e-7)
    np.testing.assert_allclose(symmetric, RMB(**calc).get_forces(atoms), atol=1e-6)
