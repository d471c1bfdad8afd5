"""Free carriers against closed forms, the continuum and DFT."""

import numpy as np
import pytest
from ase import units
from ase.build import bulk, molecule
from ase.io import read
from conductors import DOPED, GOLD, SODIUM, UNDOPED, ball, chain, energy, flake, pair, sheet, slab
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.special import exp1, k0
from systems import polar_phonons

from ase_rmb import (
    RMB,
    Body,
    Dispersion,
    Drude,
    Graphene,
    HeatTransfer,
    PerfectMirror,
    Plates,
    Substrate,
)

slow = pytest.mark.slow


def test_flakes_have_the_polarizability_of_dft(shared):
    for atoms in read(shared / "data" / "benchmarks" / "flakes.xyz", ":"):
        tensor = RMB(carriers=UNDOPED).get_body_polarizabilities(atoms)[0] / units.Bohr**3
        assert np.linalg.eigvalsh(tensor)[-1] == pytest.approx(atoms.info["in_plane"], rel=0.16)


@pytest.mark.parametrize(
    "symbol, metal",
    [("Au", GOLD["Au"]), ("Na", SODIUM), ("Al", Drude(14, 0.1)), ("Ag", Drude(9, 0.02, 3.7))],
)
def test_a_crystal_has_its_materials_permittivity(symbol, metal):
    omega = [0.05, 0.5, 2.5]
    found = RMB(carriers={symbol: metal}).get_permittivity(bulk(symbol), omega)
    expected = np.multiply.outer(metal.at_real_frequency(omega), np.eye(3))
    assert (abs(found - expected).max(axis=(1, 2)) < 0.01 * abs(expected[:, 0, 0])).all()


def test_undoped_sheets_attract_as_dirac_cones_do():
    """−0.1323 eV·Å/D³ is the integral of ln(1 − r²e^{−2kD}) for pure cones with v = 10⁶ m/s."""
    atoms = pair(sheet(), [0, 0, 3e4])
    found = energy(atoms, {"C": Graphene(0, 0, 0)}, retarded=False) / atoms.cell.area(2)
    assert found * 3e4**3 == pytest.approx(-0.1323, rel=0.01)


def test_metallic_wires_attract_by_the_zero_point_energy_of_their_plasmons():
    """ω² = k²[v² + b(E₁(k²w²/2) ± 2K₀(kD))] for lines of Gaussians, with b = ne²/m."""
    gap, spacing, volume, plasma = 2000.0, 3.66, bulk("Na").get_volume(), 6.05
    b, width = plasma**2 * volume / (4 * np.pi * spacing), 3.77
    speed = 1.05e16 * units._hbar / units._e  # sodium's Fermi velocity
    k = np.geomspace(1e-5, 20, 2000) / gap
    own, mutual = speed**2 + b * exp1((k * width) ** 2 / 2), 2 * b * k0(k * gap)
    shift = k * (np.sqrt(own + mutual) + np.sqrt(own - mutual) - 2 * np.sqrt(own)) / 2
    found = energy(pair(chain(), [gap, 0, 0]), {"Na": Drude(plasma, 0)}, retarded=False)
    assert found / spacing == pytest.approx(trapezoid(shift, k) / np.pi, rel=0.01)


def compare_with_plates(atoms, carriers, plate, gap, tolerance, with_heat):
    plates = Plates(plate, plate)
    found = energy(atoms, carriers, temperature=300) / atoms.cell.area(2)
    assert found == pytest.approx(plates.free_energy(gap, 300), rel=tolerance)
    if with_heat:
        heat = HeatTransfer(atoms, carriers=carriers, accuracy=3e-2).conductance(300, per="area")
        assert heat[0, 1] == pytest.approx(plates.conductance(gap, 300), rel=tolerance)


@pytest.mark.parametrize(
    "gap, with_heat", [(200, False), *(pytest.param(d, True, marks=slow) for d in (200, 1e3, 1e4))]
)
def test_doped_sheets_are_plates(gap, with_heat):
    plate = Substrate(None, layers=[DOPED["C"]])
    compare_with_plates(pair(sheet(), [0, 0, gap]), DOPED, plate, gap, 0.03, with_heat)


@pytest.mark.parametrize(
    "carriers, gap, tolerance", [(DOPED, 1000, 0.02), (GOLD, 200, 0.03), (GOLD, 50, 0.15)]
)
def test_the_spectrum_is_that_of_plates(carriers, gap, tolerance):
    """Gold needs its loops of current at the wide gap, and must not feel them at the narrow one."""
    (conductor,), omega = carriers.values(), np.array([0.005, 0.1])
    body, thickness = slab("Au", 3) if carriers is GOLD else (sheet(), 0.0)
    plate = Substrate(None, layers=[(conductor, thickness) if thickness else conductor])
    atoms = pair(body, [0, 0, gap + thickness])
    phi = HeatTransfer(atoms, carriers=carriers, accuracy=1e-2).transmission(omega)[:, 0, 1]
    half = omega / (2 * units.kB * 300)
    slope = units.kB * (half / np.sinh(half)) ** 2 * units._e**2 / units._hbar / (2 * np.pi)
    expected = Plates(plate, plate).spectrum(gap, 300, omega)[1]
    np.testing.assert_allclose(phi * slope / atoms.cell.area(2) * 1e20, expected, rtol=tolerance)


@slow
def test_a_gold_slab_is_a_gold_film():
    atoms, thickness = slab("Au", 3)
    film = Substrate(None, layers=[(GOLD["Au"], thickness)])
    compare_with_plates(pair(atoms, [0, 0, 200 + thickness]), GOLD, film, 200, 0.05, True)


@slow
def test_a_molecule_takes_a_doped_sheet_for_the_layer():
    gas = molecule("N2", cell=sheet(2).cell, pbc=sheet().pbc)
    gas.translate([0, 0, 100])
    bodies = [Body([0, 1], extended=True), Body(range(2, 10))]
    layer = Substrate(None, layers=[DOPED["C"]])
    expected = energy(gas, None, environment=layer, bodies=bodies[:1], temperature=300)
    found = energy(gas + sheet(2), DOPED, bodies=bodies, temperature=300)
    assert found == pytest.approx(expected, rel=0.05)


def test_a_sodium_sphere_is_mies_with_a_spill_out():
    """α = (R + δ)³ with a δ that does not grow, and by the sum rule ω² = ω_p²R³/3α."""
    for reach in 6.2, 9.3:
        atoms, radius = ball("Na", reach)
        calc = RMB(carriers={"Na": Drude(6.05, 0.3)}, retarded=False)
        static = calc.get_body_polarizabilities(atoms)[0, 0, 0]
        assert 0.5 < static ** (1 / 3) - radius < 1.0
        plasmon = 6.05 * np.sqrt(radius**3 / (3 * static))
        omega = [0.05, 0.9 * plasmon, plasmon, 1.1 * plasmon]
        slow_loss, *near = calc.get_body_polarizabilities(atoms, omega=omega)[:, 0, 0, 0].imag
        assert np.argmax(near) == 1
        assert slow_loss == pytest.approx(static * 0.05 * 0.3 / plasmon**2, rel=0.15)


@given(st.floats(0.6, 4.0), st.integers(0, 100), st.sampled_from([None, PerfectMirror(-4.0)]))
def test_touching_particles_are_stable(gap, seed, environment):
    cluster = ball("Au", 3.0)[0]
    atoms = pair(cluster, [np.ptp(cluster.positions[:, 0]) + gap, 0, 0])
    atoms.rattle(0.1, seed)
    calc = RMB([range(13), range(13, 26)], carriers=GOLD, environment=environment)
    static, slow_wave, fast = calc.get_integrand(atoms, [0.0, 1e-7, 3.0])
    assert static == pytest.approx(slow_wave, rel=1e-4) and static < fast < 0


@pytest.mark.parametrize("gap", [1.5, 3.35])
@pytest.mark.parametrize("graphene", [Graphene(0, 0, 0), Graphene(0.5, 0)])
def test_a_bilayer_is_stable(gap, graphene):
    calc = RMB([[0, 1], [2, 3]], carriers={"C": graphene})
    for kpt in [0, 0, 0], [1e-7, 0, 0], [0.01, 0.02, 0], [1 / 3, 1 / 3, 0], [0.5, 0, 0]:
        values = calc.get_integrand(pair(sheet(), [0, 0, gap]), [0, 1e-6, 0.1, 10], kpt)
        assert np.isfinite(values).all() and (values <= 0).all()


def test_a_crystal_of_sheets_is_stable_at_any_frequency():
    graphite = pair(sheet(), [0, 1.42, 3.35])
    graphite.cell[2], graphite.pbc = [0, 0, 6.7], True
    values = RMB(carriers=DOPED).get_integrand(graphite, [0, 1e3, 1e5, 1e6], [0.01, 0, 0.2])
    assert np.isfinite(values).all() and abs(values[1:]).max() < 1e-3 * abs(values[0])


def test_the_cell_does_not_matter():
    small, xi, k = pair(sheet(), [0.3, 0, 4]), [0, 0.05, 2], np.array([0.03, 0.1, 0])
    large = small.repeat((2, 1, 1))
    large.translate([1.0, 2.0, 0])
    large.wrap()
    calc = RMB(carriers=DOPED, accuracy=1e-8)
    folded = sum(calc.get_integrand(small, xi, k + shift) for shift in ([0, 0, 0], [0.5, 0, 0]))
    np.testing.assert_allclose(calc.get_integrand(large, xi, k * [2, 1, 1]), folded, rtol=1e-6)


@pytest.mark.parametrize("pbc", [[1, 0, 0], [1, 1, 0], [1, 1, 1]])
def test_a_lattice_sum_couples_the_two_sites_of_an_atom(pbc):
    atoms = pair(ball("Au", 3.0)[0], [9, 0, 0])
    calc = RMB(carriers=GOLD, retarded=False)
    free = calc.get_integrand(atoms, [0, 3])
    atoms.cell, atoms.pbc = [600, 600, 600], pbc
    np.testing.assert_allclose(calc.get_integrand(atoms, [0, 3], np.multiply(pbc, 0.3)), free, 1e-3)


def test_dispersion_gains_what_the_carriers_add_to_the_interaction():
    atoms = pair(ball("Au", 3.0)[0], [9, 0, 0])
    added = energy(atoms, GOLD, 1e-6) - energy(atoms, {}, 1e-6)
    for make in (Dispersion, lambda xc, **keywords: RMB(mode="total", **keywords)):
        calcs = [make("PBE", carriers=carriers, accuracy=1e-6) for carriers in (GOLD, None)]
        energies = [calc.get_potential_energies(atoms).sum() for calc in calcs]
        assert energies[0] - energies[1] == pytest.approx(added, abs=1e-4)
        assert energies[0] == pytest.approx(calcs[0].get_potential_energy(atoms))


def test_distant_particles_exchange_heat_as_dipoles():
    """Φ = 24 (Im α)²/d⁶ between isotropic particles, without retardation."""
    cluster, omega = ball("Au", 3.0)[0], [0.02, 0.2]
    keywords = {"carriers": GOLD, "retarded": False}
    loss = RMB(**keywords).get_body_polarizabilities(cluster, omega=omega)[:, 0, 0, 0].imag
    phi = HeatTransfer(pair(cluster, [0, 0, 1000]), **keywords).transmission(omega)[:, 0, 1]
    np.testing.assert_allclose(phi, 24 * loss**2 / 1000**6, rtol=1e-3)


@slow
def test_the_atoms_absorb_what_their_body_does():
    water = molecule("H2O")
    water.translate([0, 0, 5])
    atoms = flake(2) + water
    heat = HeatTransfer(atoms, carriers=DOPED, phonons=polar_phonons("water"), accuracy=1e-2)
    absorbed, power = heat.atom_power([300, 600]), heat.power([300, 600])
    np.testing.assert_allclose([absorbed[:-3].sum(), absorbed[-3:].sum()], -power, rtol=2e-2)
