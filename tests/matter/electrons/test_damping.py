"""The radii and β of MBD@rsSCS, and its stability in solids."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.spacegroup import crystal

from ase_rmb import RMB, InputError, Oscillators
from ase_rmb.matter.electrons.damping import radius_factors, range_separation


def test_a_free_atom_has_its_published_radius():
    # Carbon and uranium in libMBD's table, in atomic units.
    radii = radius_factors(np.array([6, 92])) * np.cbrt([12.0, 127.8])
    assert radii == pytest.approx([3.59, 3.0])


def test_every_element_up_to_lawrencium_has_a_radius():
    factors = radius_factors(np.arange(1, 104))
    assert ((factors > 0.4) & (factors < 2.5)).all()
    for number in 0, 104:
        with pytest.raises(InputError, match=r"atom 1 .* van der Waals radius"):
            radius_factors(np.array([1, number]))


@pytest.mark.parametrize(
    ("xc", "beta"), [("PBE", 0.83), ("pbe0", 0.85), ("HSE06", 0.85), ("m06l", 1.2), ("M06-L", 1.2)]
)
def test_hirshfeld_oscillators_take_the_published_beta(xc, beta):
    assert range_separation(xc, from_geometry=False) == beta


def test_an_unknown_functional_is_refused():
    with pytest.raises(InputError, match=r'Dispersion\("PBEsol"\), or give beta='):
        range_separation("PBEsol", from_geometry=True)
    with pytest.raises(InputError, match=r"'PBX'.* SCAN.* beta="):
        range_separation("PBX", from_geometry=True)


def from_group(symbols, basis, group, a, c, gamma):
    cell = [a, a, c, 90, 90, gamma]
    return crystal(symbols, basis, spacegroup=group, cellpar=cell, primitive_cell=True)


SOLIDS = {
    "LiF": bulk("LiF", "rocksalt", 4.03),
    "NaCl": bulk("NaCl", "rocksalt", 5.64),
    "KI": bulk("KI", "rocksalt", 7.07),
    "CsCl": bulk("CsCl", "cesiumchloride", 4.12),
    "CaF2": bulk("CaF2", "fluorite", 5.46),
    "MgO": bulk("MgO", "rocksalt", 4.21),
    "BaO": bulk("BaO", "rocksalt", 5.52),
    "ZnO": bulk("ZnO", "wurtzite", 3.25, c=5.21),
    "UO2": bulk("UO2", "fluorite", 5.47),
    "TiO2": from_group("TiO", [(0, 0, 0), (0.305, 0.305, 0)], 136, 4.594, 2.959, 90),
    "Al2O3": from_group("AlO", [(0, 0, 0.352), (0.306, 0, 0.25)], 167, 4.759, 12.99, 120),
    "MoS2": from_group("MoS", [(1 / 3, 2 / 3, 0.25), (1 / 3, 2 / 3, 0.621)], 194, 3.16, 12.29, 120),
}
FORMAL_CHARGES = {
    **dict.fromkeys(["Li", "Na", "K", "Cs"], 1),
    **dict.fromkeys(["Mg", "Ca", "Ba", "Zn"], 2),
    **dict.fromkeys(["Ti", "Mo", "U"], 4),
    **dict.fromkeys(["F", "Cl", "I"], -1),
    **{"Al": 3, "O": -2, "S": -2},
}


@pytest.mark.parametrize("marked", [False, True], ids=["neutral", "ions"])
@pytest.mark.parametrize("name", SOLIDS)
def test_salts_oxides_and_layers_are_stable(name, marked):
    atoms = SOLIDS[name].copy()
    if marked:
        atoms.set_initial_charges([FORMAL_CHARGES[symbol] for symbol in atoms.symbols])
    calculator = RMB(mode="dispersion", xc="PBE", retarded=False, kpts=(4, 4, 4), accuracy=1e-3)
    assert -1 < calculator.get_potential_energy(atoms) / len(atoms) < -0.02


def test_beta_follows_the_source_of_the_oscillators():
    def energy(**keywords):
        return RMB(mode="dispersion", retarded=False, **keywords).get_potential_energy(atoms)

    atoms = molecule("CH4") + Atoms("Ar", [[0, 0, 3.8]])
    own = Oscillators.from_geometry(atoms)
    given = Oscillators(own.alpha0, own.omega)
    assert energy(xc="PBE") == pytest.approx(energy(beta=0.815), rel=1e-12)
    assert energy(xc="PBE", oscillators=own) == pytest.approx(energy(beta=0.815), rel=1e-12)
    assert energy(xc="PBE", oscillators=given) == pytest.approx(energy(beta=0.83), rel=1e-12)
