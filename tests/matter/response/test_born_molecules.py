"""Molecules and ions with Born charges, against a dense evaluation and against closed forms."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.data.vdw_alvarez import vdw_radii
from hypothesis import given
from hypothesis import strategies as st
from polar import COULOMB, TENSOR, TO_ENERGY, born_dimer, random_charges
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from systems import example_phonons, placed, polar_phonons, spring_constants, water_pair

from ase_rmb import RMB, Body, HeatTransfer, InstabilityError, PerfectMirror, Phonons, scan
from ase_rmb.units import HBAR

pytestmark = pytest.mark.filterwarnings("ignore:conduction is left out")

MOLECULES = ["water", "CO2", "ethanol"]
NARROW = 1e11 * HBAR


def einstein_emission(energies, intensities, temperature):
    """Σ A ħω n(ω) in W, with A = 8πc ν̃² I/N_A for a band intensity I in m/mol."""
    wavenumbers = 100 * energies / units.invcm
    rates = 8 * np.pi * units._c * wavenumbers**2 * 1000 * intensities / units._Nav
    return rates @ (energies * units._e / np.expm1(energies / (units.kB * temperature)))


def diatomic(symbols, charge, stiffness=60.0, net=0, **options):
    charges = [(charge + net / 2) * np.eye(3), (net / 2 - charge) * np.eye(3)]
    constants = np.kron([[1, -1], [-1, 1]], np.diag([0, 0, stiffness]))
    return Phonons(molecule(symbols), constants, born_charges=charges, **options)


@pytest.mark.parametrize("name", MOLECULES)
def test_reference_energies_and_conductances(shared, name):
    case, atoms, bodies = born_dimer(shared, name)
    for key, keywords in {
        "energy_0K": {},
        "energy_300K": {"temperature": 300},
        "energy_300K_mirror": {"temperature": 300, "environment": PerfectMirror()},
    }.items():
        energy = RMB(bodies, accuracy=1e-8, **keywords).get_potential_energy(atoms)
        assert energy == pytest.approx(case[key], rel=1e-7)
    conductance = HeatTransfer(atoms, bodies).conductance(300)[0, 1]
    assert conductance == pytest.approx(case["conductance_300K"], rel=1e-5, abs=0)


@pytest.mark.parametrize("name", MOLECULES)
def test_reference_intensities_and_emission(shared, name):
    case, atoms, (body, _) = born_dimer(shared, name, damping=NARROW)
    expected = np.array(case["infrared_km_mol"])
    expected = np.pad(expected, (3 * len(body.indices) - len(expected), 0))
    assert body.phonons.infrared_intensities() == pytest.approx(expected, rel=1e-5, abs=1e-6)
    power = HeatTransfer(atoms[body.indices], [body], accuracy=1e-4).power([600])[0]
    assert power == pytest.approx(case["emission_600K"], rel=0.01, abs=0)


def test_the_example_water_has_the_reference_intensities():
    """The values are those of born.json, a separate GFN2-xTB calculation."""
    intensities = polar_phonons("water").infrared_intensities()
    assert intensities == pytest.approx([0] * 6 + [133.24, 6.76, 16.63], rel=0.01)


def test_emission_is_that_of_the_einstein_rates_and_nitrogen_is_dark():
    phonons = diatomic("HCl", 0.2, 30.0, damping=NARROW)
    energy, intensity = phonons.frequencies()[-1:], phonons.infrared_intensities()[-1:]
    bright = HeatTransfer(phonons.reference, phonons=phonons).power([900])[0]
    assert bright == pytest.approx(einstein_emission(energy, intensity, 900), rel=0.01, abs=0)
    nitrogen = diatomic("N2", 0.0, 140.0, damping=NARROW)
    assert 0 < HeatTransfer(nitrogen.reference, phonons=nitrogen).power([900])[0] < 1e-4 * bright


def test_a_line_has_the_strength_place_and_width_of_its_mode():
    phonons = diatomic("CO", 0.7, 119.0, damping=lambda energy: energy / 50, polarizability=1.9)
    atoms, masses = phonons.reference, phonons.reference.get_masses()
    square = TO_ENERGY * 119.0 * (1 / masses).sum()
    omega = np.sqrt(square) * np.array([0.0, 0.5, 0.99, 1.0, 1.02])
    line = COULOMB * 0.7**2 / 119.0 * square / (square - omega**2 - 1j * omega * square**0.5 / 50)
    tensors = RMB(phonons=phonons, retarded=False).get_body_polarizabilities(atoms, omega=omega)
    assert tensors[0, 0] == pytest.approx(np.diag([1.9, 1.9, 1.9 + line[0]]), abs=1e-10)
    assert tensors[:, 0, 2, 2] - 1.9 == pytest.approx(line, abs=2e-3)


def test_a_tethered_ion_moves_as_one_charge():
    phonons = diatomic("OH", 0.0, net=-1, tether=0.02, polarizability=2.0)
    across = RMB(phonons=phonons).get_body_polarizabilities(phonons.reference)[0, 0, 0]
    springs = phonons.reference.get_masses() * 0.02**2 / TO_ENERGY
    assert across == pytest.approx(2.0 + COULOMB * (0.5**2 / springs).sum(), rel=1e-9)


@given(seed=st.integers(0, 10**6), mirrored=st.booleans())
def test_the_response_turns_with_the_molecule_in_any_order_and_hand(seed, mirrored):
    chiral = Atoms(
        "CHNOF", [(0, 0, 0), (0, 0, 1.1), (1.4, 0, -0.4), (-0.6, 1.2, -0.5), (-0.7, -1.1, -0.4)]
    )
    charges, constants = random_charges(5), spring_constants(chiral)
    phonons = Phonons(
        chiral, constants, born_charges=charges, polarizability=3 * TENSOR, tether=0.1
    )
    springs = constants.swapaxes(1, 2).reshape(15, 15)
    springs = springs + np.diag(chiral.get_masses().repeat(3)) * 0.1**2 / TO_ENERGY
    dipoles = np.hstack(list(charges))
    expected = 3 * TENSOR + COULOMB * dipoles @ np.linalg.solve(springs, dipoles.T)
    random = np.random.default_rng(seed)
    turn = Rotation.random(random_state=random).as_matrix() * (-1 if mirrored else 1)
    atoms = Atoms(chiral.numbers, chiral.positions @ turn.T + 3)[random.permutation(5)]
    found = RMB(phonons=phonons).get_body_polarizabilities(atoms)[0]
    assert found == pytest.approx(turn @ expected @ turn.T, abs=1e-9)


def test_a_body_in_two_pieces_keeps_the_charges_of_both():
    pair = Atoms("NaCl", [(0, 0, 0), (0, 0, 4.5)])
    constants = np.kron([[1, -1], [-1, 1]], np.diag([0, 0, 2.0]))
    charges = [0.9 * np.eye(3), -0.9 * np.eye(3)]
    phonons = Phonons(pair, constants, born_charges=charges, polarizability=3.0)
    calculator = RMB([Body([0, 1], phonons)], volume_ratios=[0.1, 1.0])
    along = calculator.get_body_polarizabilities(pair)[0, 2, 2]
    assert along == pytest.approx(3.0 + COULOMB * 0.9**2 / 2.0, rel=1e-9)


def test_the_papers_widths_give_the_papers_model():
    atoms, keywords = water_pair(), {"widths": "paper", "temperature": 300}
    polar = RMB(phonons=polar_phonons("water", tether=0.5), **keywords)
    springs = RMB(phonons=example_phonons("water", tether=0.5), **keywords)
    assert polar.get_potential_energy(atoms) == springs.get_potential_energy(atoms)
    assert polar.get_result(atoms).models == ("springs", "springs")
    assert RMB(phonons=polar_phonons("water")).get_result(atoms).models == ("Born charges",) * 2


def test_the_total_within_a_body_is_that_of_its_electrons():
    water = placed(polar_phonons("water").reference, [0, 0, 0], rattle=0.02)
    polar = RMB(phonons=polar_phonons("water"), mode="total", accuracy=1e-8)
    bare = RMB(mode="total", accuracy=1e-8)
    assert polar.get_potential_energy(water) == pytest.approx(
        bare.get_potential_energy(water), rel=1e-7
    )


def test_a_scan_equals_fresh_calculations():
    atoms, keywords = water_pair(), {"phonons": polar_phonons("water"), "temperature": 300}
    del atoms.arrays["hirshfeld_ratios"]
    energies = scan(atoms, 1, angles=[0, 70], axis=(1, 0, 0), centre=(0, 0, 4), **keywords).curve()
    turned = atoms[3:]
    turned.rotate(70, "x", center=(0, 0, 4))
    fresh = [RMB(**keywords).get_potential_energy(a) for a in (atoms, atoms[:3] + turned)]
    assert energies == pytest.approx(fresh, rel=1e-5)


def test_an_instability_names_the_body_and_its_softest_mode():
    phonons = diatomic("CO", 0.5, 119.0, polarizability=200.0)
    atoms = phonons.reference + phonons.reference
    atoms.positions[2:, 0] += 3.0
    with pytest.raises(InstabilityError, match=r"softest mode of body 1 \(CO\) is at 2171\.\d cm"):
        RMB(phonons=phonons).get_potential_energy(atoms)


def random_dimer(random, library):
    """Two molecules turned at random, from contact to three times as far, and most of them close.

    Contact is 0.8 of the van der Waals distance, or 0.6 of it for a hydrogen bond to N or O.
    """
    pair = [library[i] for i in random.integers(len(library), size=2)]
    first, second = (placed(p.reference, [0, 0, 0], random.integers(10**9), 0.01) for p in pair)
    radii = vdw_radii[first.numbers, None] + vdw_radii[second.numbers]
    hydrogen_bond = np.isin(first.numbers[:, None] * second.numbers, (7, 8))
    radii, closeness = radii * np.where(hydrogen_bond, 0.6, 0.8), 3 ** (random.random() ** 2)

    def excess(shift):
        return (
            cdist(first.positions, second.positions + shift * np.eye(3)[0]) / radii
        ).min() - closeness

    start = next((x for x in np.arange(30, 0, -0.2) if excess(x) < 0), None)
    if start is None:
        return random_dimer(random, library)
    second.positions[:, 0] += brentq(excess, start, start + 0.2)
    atoms = Atoms((first + second).numbers, (first + second).positions)
    return atoms, [Body(range(len(first)), pair[0]), Body(range(len(first), len(atoms)), pair[1])]


@pytest.mark.parametrize("count", [10, pytest.param(1000, marks=pytest.mark.slow)])
def test_random_dimers_are_stable_from_contact_outwards(shared, count):
    library = [polar_phonons(name) for name in ("water", "benzene", "cytosine", "guanine")]
    library += [born_dimer(shared, name)[2][0].phonons for name in ("CO2", "ethanol")]
    random = np.random.default_rng(count)
    for _ in range(count):
        atoms, bodies = random_dimer(random, library)
        assert (RMB(bodies).get_integrand(atoms, [0, 0.01, 5]) < 0).all()
