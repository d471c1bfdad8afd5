"""Meshes through RMB and HeatTransfer."""

import mie
import numpy as np
import pytest
from ase import Atoms
from mesh_tools import exchange, volume
from numpy.testing import assert_allclose

from ase_rmb import (
    RMB,
    Constant,
    HeatTransfer,
    Lorentz,
    Mesh,
    Meshes,
    Oscillators,
    RMBWarning,
    Substrate,
    material,
    read_mesh,
)
from ase_rmb.base.memory import CACHE
from ase_rmb.fields.mesh import casimir
from ase_rmb.units import BOLTZMANN, HBAR, HBAR_C

GOLD, SILICA = material("gold"), material("SiO2")
ATOM = Oscillators([2.0], [10.0], damping=0.01)
no_phonons = pytest.mark.filterwarnings("ignore:there are no phonons")


def frequency_sum(integrand, temperature, centre):
    """k_BT Σ′ over 400 terms, or at 0 K ∫ dξ/2π by Gauss in ξ/(ξ + centre)."""
    if temperature:
        step = 2 * np.pi * BOLTZMANN * temperature
        terms = [integrand(step * n) for n in range(400)]
        return BOLTZMANN * temperature * (sum(terms) - terms[0] / 2)
    t, weights = np.polynomial.legendre.leggauss(20)
    values = [integrand(xi) for xi in centre * (1 + t) / (1 - t)]
    return weights * 2 * centre / (1 - t) ** 2 @ values / (2 * np.pi)


def atom_energy_error(medium, radius, temperature, divisions):
    def integrand(xi):
        k = 1j * xi / HBAR_C
        if abs(k) * radius > 20:
            return 0.0
        green = mie.dipole_near_sphere(medium.imaginary(xi), k, radius, 2 * radius)[0]
        return -2.0 / (1 + (xi / 10) ** 2) * green.real.sum()

    sphere = Mesh.sphere(radius, medium, divisions=divisions)
    calculator = RMB(oscillators=ATOM, environment=sphere, temperature=temperature, accuracy=1e-4)
    energy = calculator.get_potential_energy(Atoms("C", [2 * radius * np.array([2, 1, 2]) / 3]))
    return energy / frequency_sum(integrand, temperature, min(8, HBAR_C / radius)) - 1


def spheres_energy_error(medium, radius, divisions):
    def integrand(xi):
        if xi * radius / HBAR_C > 8:
            return 0.0
        epsilons, radii = [medium.imaginary(xi)] * 2, [radius] * 2
        return mie.two_spheres_log_determinant(epsilons, xi / HBAR_C, radii, 3 * radius, top=7)

    sphere = Mesh.sphere(radius, medium, divisions=divisions)
    calculator = RMB(environment=[sphere, sphere.translated([3 * radius, 0, 0])], accuracy=1e-3)
    exact = frequency_sum(integrand, 0, min(8, HBAR_C / radius))
    return calculator.get_potential_energy(Atoms()) / exact - 1


@pytest.mark.parametrize(
    ("medium", "radius", "temperature"), [(GOLD, 50, 0), (SILICA, 50, 0), (GOLD, 1e4, 300)]
)
def test_free_energy_of_an_atom_and_a_sphere(medium, radius, temperature):
    assert abs(atom_energy_error(medium, radius, temperature, divisions=3)) < 0.01


def test_casimir_energy_of_two_spheres():
    assert abs(spheres_energy_error(GOLD, 1e3, divisions=3)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("medium", [GOLD, SILICA])
@pytest.mark.parametrize("radius", [50, 1e3, 1e4])
def test_free_energies_on_finer_meshes(medium, radius):
    assert abs(atom_energy_error(medium, radius, 0, divisions=5)) < 0.003
    assert abs(spheres_energy_error(medium, radius, divisions=4)) < 0.005


def test_a_wide_slab_is_a_half_space():
    atoms = Atoms("C", [[0, 0, 10]])
    slab, plane = (
        RMB(oscillators=ATOM, environment=e, retarded=False, accuracy=1e-3).get_forces(atoms)
        for e in (Mesh.slab([150, 150, 70], GOLD, size=3, growth=0.3), Substrate(GOLD))
    )
    assert_allclose(slab, plane, atol=0.015 * abs(plane).max())


def test_forces_on_atoms_and_meshes_are_derivatives():
    atoms = Atoms("C2", [[1, 2, 25], [4, 0, 26]])
    bodies = Mesh.sphere(8, GOLD, divisions=1), Mesh.sphere(7, SILICA, (28, 3, 15), divisions=1)

    def calculator(shift):
        environment = [bodies[0], bodies[1].translated(shift)]
        keywords = {"volume_ratios": [1, 1], "temperature": 300, "accuracy": 1e-3}
        return RMB([[0], [1]], environment=environment, **keywords)

    here, step = calculator([0, 0, 0]), 1e-4 * np.array([1.0, -2, 2])
    forces, on_meshes = here.get_forces(atoms), here.get_environment_forces(atoms)
    assert_allclose(forces.sum(axis=0), -on_meshes.sum(axis=0), rtol=1e-7)
    back, forth = (calculator(sign * step).get_potential_energy(atoms) for sign in (-1, 1))
    assert on_meshes[1] @ step == pytest.approx((back - forth) / 2, rel=1e-5, abs=0)
    back, forth = (
        here.get_potential_energy(Atoms("C2", atoms.positions + s)) for s in (-step, step)
    )
    assert forces.sum(axis=0) @ step == pytest.approx((back - forth) / 2, rel=1e-5, abs=0)


@pytest.fixture
def factorisations(monkeypatch):
    """The sizes of the matrices that have been factorised."""
    sizes, factorise = [], casimir.signed_cholesky

    def counted(matrix, signs):
        sizes.append(len(signs))
        return factorise(matrix, signs)

    CACHE.clear()
    monkeypatch.setattr(casimir, "signed_cholesky", counted)
    monkeypatch.setenv("ASE_RMB_THREADS", "1")
    return sizes


def test_a_trajectory_and_a_moved_mesh_reuse_the_factorisations(factorisations):
    atoms, sphere = Atoms("C", [[0, 0, 25]]), Mesh.sphere(10, GOLD, divisions=2)
    atoms.calc = RMB(oscillators=ATOM, environment=sphere, accuracy=1e-3)
    energy = atoms.get_potential_energy()
    assert factorisations
    factorisations.clear()
    atoms.translate([0, 0, 1])
    atoms.get_forces()
    atoms.calc.set(environment=sphere.translated([0, 0, 1]))
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=1e-12, abs=0)
    assert not factorisations


def test_a_small_cache_warns_once_and_still_serves_some(factorisations, monkeypatch):
    monkeypatch.setenv("ASE_RMB_CACHE_GB", "0.008")
    atoms, sphere = Atoms("C", [[0, 0, 25]]), Mesh.sphere(10, GOLD, divisions=2)
    atoms.calc = RMB(oscillators=ATOM, environment=sphere, accuracy=1e-4)
    with pytest.warns(RMBWarning, match="ASE_RMB_CACHE_GB") as caught:
        atoms.get_potential_energy()
    first = len(factorisations)
    factorisations.clear()
    atoms.translate([0, 0, 1])
    atoms.get_potential_energy()
    assert len(caught) == 1 and 0 < len(factorisations) < first - 5


def test_threads_change_nothing(monkeypatch):
    pair = [Mesh.sphere(10, GOLD, (0, 0, z), divisions=2) for z in (0, 40)]
    results = []
    for threads in "13":
        monkeypatch.setenv("ASE_RMB_THREADS", threads)
        CACHE.clear()
        calculator = RMB(oscillators=ATOM, environment=pair, accuracy=1e-2)
        results.append(calculator.get_forces(Atoms("C", [[25, 0, 5]])))
    assert_allclose(*results, atol=1e-10 * abs(results[0]).max())


@no_phonons
@pytest.mark.parametrize("medium", [GOLD, SILICA])
def test_heat_from_an_atom_to_a_sphere(medium):
    omega, sphere = np.array([0.002, 0.06, 0.14]), Mesh.sphere(1e4, medium, divisions=4)
    heat = HeatTransfer(Atoms("C", [[0, 2e4, 0]]), oscillators=ATOM, environment=sphere)
    loss = (2.0 * 100 / (100 - omega**2 - 0.01j * omega)).imag
    absorbed = [
        mie.dipole_near_sphere(medium.real(w), w / HBAR_C, 1e4, 2e4)[1].sum() for w in omega
    ]
    assert_allclose(heat.transmission(omega)[:, 0, 1], 4 * loss * absorbed, rtol=0.01)


@no_phonons
def test_a_small_sphere_may_stand_in_for_an_atom():
    """All three kinds of heat transfer, and emission, with a sphere as a mesh or as an oscillator.

    ε = 1 + 3χ/(1 − χ) makes a sphere of radius R an oscillator with α = R³χ.
    """
    radius, strength, omega = 1.0, 0.5, [0.95]
    medium = Lorentz(3 * strength / (1 - strength), np.sqrt(1 - strength), 0.1)
    places = 2 * np.array([[0, 0, 0], [9, 0, 1], [4, 8, 0], [3, 3, 9.0]])

    def spectrum(count):
        oscillators = Oscillators([radius**3 * strength] * count, [1.0] * count, damping=0.1)
        meshes = [Mesh.sphere(radius, medium, place, divisions=3) for place in places[count:]]
        return HeatTransfer(
            Atoms("C" * count, places[:count]),
            [[i] for i in range(count)],
            oscillators=oscillators,
            environment=meshes or None,
        ).spectrum(omega)

    mixed, atomistic = spectrum(2), spectrum(4)
    assert_allclose(mixed.transmission, atomistic.transmission, rtol=0.01)
    assert_allclose(mixed.emission, atomistic.emission, rtol=0.01)


def silica_spheres(shared):
    """SCUFF-EM's two spheres, its frequencies in eV, and its flux as Φ.

    The file holds Φ/8. It is older than the factor 4/π that made SCUFF-EM's flux Φ/2π.
    """
    pytest.importorskip("meshio")
    amplitude, resonance, damping = HBAR * np.array(
        [
            [8.2736e13, 1.58004e14, 3.39786e13],
            [8.54484e13, 2.029e14, 1.51198e14],
            [8.46448e12, 1.06449e13, 8.33205e12],
        ]
    )
    silica = Lorentz((amplitude / resonance) ** 2, resonance, damping, 2.03843)
    sphere = read_mesh(shared / "data/scuff-em/Sphere_501.msh", silica, scale=1e4)
    table = np.loadtxt(shared / "data/scuff-em/SiO2Spheres_501.SIFlux.12.Reference")
    pair = Meshes([sphere, sphere.translated([0, 0, 1e5])])
    return pair, table[:, 1] * 3e14 * HBAR, 8 * table[:, 3]


def series_flux(pair, omega):
    """For true spheres of the meshes' volume."""
    radius, epsilon = np.cbrt(3 * volume(pair[0]) / (4 * np.pi)), pair[0].material.real(omega)
    return mie.two_spheres_transmission([epsilon] * 2, omega / HBAR_C, [radius] * 2, 1e5)


def test_scuff_em_flux_at_one_frequency(shared):
    pair, omega, flux = silica_spheres(shared)
    found = HeatTransfer(Atoms(), environment=pair).transmission(omega[10])
    assert found[0, 0, 1] == pytest.approx(flux[10], rel=0.005, abs=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*of a wavelength")
def test_scuff_em_flux_at_every_frequency(shared):
    pair, omega, flux = silica_spheres(shared)
    found = np.array([exchange(pair, energy)[0, 1] for energy in omega])
    series = np.array([series_flux(pair, energy) for energy in omega])
    # On the steep flanks of the phonon lines, the file itself is up to 3.4% from the series.
    sound = abs(flux / series - 1) < 0.025
    assert sound.sum() >= 37
    assert_allclose(found[sound], flux[sound], rtol=0.03)
    assert_allclose(found[~sound], series[~sound], rtol=0.005)


def test_a_lossless_mesh_takes_no_heat():
    pair = [Mesh.sphere(10, m, (x, 0, 0), divisions=2) for m, x in ((GOLD, 0), (Constant(4), 40))]
    result = HeatTransfer(Atoms(), environment=pair).spectrum([1.0])
    assert result.emission[0, 0] > 0 == result.emission[0, 1] == result.transmission[0, 0, 1]
