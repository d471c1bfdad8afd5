"""The substrate's field among compact bodies, against Sommerfeld integrals and closed forms."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planar import Probe, distance, fresnel, permittivities, reflected_tensor
from scipy import integrate

from ase_rmb.base.memory import CACHE
from ase_rmb.errors import ConvergenceWarning, InputError
from ase_rmb.fields.mirror import PerfectMirror
from ase_rmb.fields.protocol import Environment, Sites
from ase_rmb.fields.substrate import Substrate, spectrum, tables
from ase_rmb.matter.materials.library import (
    Constant,
    Drude,
    PerfectConductor,
    material,
    material_from_dict,
)
from ase_rmb.units import HBAR_C

SUBSTRATES = {
    "gold": Substrate(material("gold"), z=-0.5),
    "coated": Substrate(material("Si"), layers=[(material("SiO2"), 4.0), (material("Au"), 10.0)]),
    "film": Substrate(None, layers=[(material("SiC"), 15.0)]),
    "waveguide": Substrate(Constant(2), layers=[(Constant(12), 3000.0)]),
    "plasma": Substrate(Drude(3, 0)),
    "spaced": Substrate(material("SiC"), layers=[(None, 300.0)]),
}
POSITIONS = np.array([[0, 0, 2.0], [3, 1, 4.0], [-20, 9, 1.5], [100, -150, 9.0]])
WIDTHS = np.array([1.0, 0.7, 2.0, 0.5])


def block(matrix, p, q):
    return matrix[3 * p : 3 * p + 3, 3 * q : 3 * q + 3]


@pytest.mark.parametrize(
    ("name", "xi"), [("gold", 10), ("gold", 60), ("coated", 0.01), ("film", 10), ("spaced", 1)]
)
def test_imaginary_frequency_matches_sommerfeld_integrals(name, xi):
    substrate = SUBSTRATES[name]
    green = Probe(substrate, POSITIONS, WIDTHS, xi).green()
    for p, q in (0, 0), (1, 1), (2, 0), (3, 1):
        s = np.hypot(WIDTHS[p], WIDTHS[q])
        expected = reflected_tensor(substrate, xi, POSITIONS[p], POSITIONS[q], "imaginary", s=s)
        assert distance(block(green, p, q), expected) < 1e-8


@pytest.mark.parametrize(
    ("name", "omega"),
    [
        ("gold", 2.4),
        ("coated", 0.14),
        ("film", 0.11),
        ("waveguide", 2.0),
        ("plasma", 2.0),
        ("spaced", 0.117),
    ],
)
def test_real_frequency_matches_a_contour_integral(name, omega):
    """The waveguide's and the plasma's poles lie on the real axis."""
    substrate, positions = SUBSTRATES[name], POSITIONS + np.array([0, 0, 3.0])
    green = Probe(substrate, positions, 0.0, omega).real_green()
    for p, q in (0, 0), (3, 1):
        expected = reflected_tensor(substrate, omega, positions[p], positions[q], "real")
        assert distance(block(green, p, q), expected) < 1e-8
        assert distance(block(green, p, q).imag, expected.imag) < 1e-6


def test_a_surface_plasmon_carries_the_field_far_sideways():
    substrate, positions = SUBSTRATES["gold"], [[0, 0, 100.0], [30_000, 0, 150.0]]
    expected = reflected_tensor(substrate, 1.8, positions[1], positions[0], "real")
    assert (
        distance(block(Probe(substrate, positions, 0.0, 1.8).real_green(), 1, 0), expected) < 1e-8
    )


@pytest.mark.parametrize(("epsilon", "xi"), [(3.0, 0.0), (40.0, 5.0)])
def test_a_film_without_retardation_is_a_series_of_images(epsilon, xi):
    """r = β(1 − e^{−2qd})/(1 − β²e^{−2qd}). The last atom is 100 µm away."""
    positions, thickness = np.array([[0, 0, 5.0], [4, 3, 7.0], [1e6, 0, 6.0]]), 6.0
    beta = (epsilon - 1) / (epsilon + 1)
    expected = beta * Probe(PerfectMirror(), positions, 0.0, xi, retarded=False).green()
    for n in range(1, 300):
        image = Probe(PerfectMirror(-n * thickness), positions, 0.0, xi, retarded=False).green()
        expected += (beta**2 - 1) * beta ** (2 * n - 1) * image
    film = Substrate(None, layers=[(Constant(epsilon), thickness)])
    found = Probe(film, positions, 0.0, xi, retarded=False).green()
    assert distance(found, expected) < 1e-9
    assert np.abs(found - expected)[6:, :6].max() < 1e-9 * np.abs(image[6:, :6]).max()


def test_a_lossless_film_absorbs_through_its_plasmon_alone():
    """Im G_zz = π q² e^{−2qz}·|residue of r|, at the q where β²e^{−2qd} = 1."""
    epsilon, thickness, height = -3.0, 10.0, 8.0
    beta = (epsilon - 1) / (epsilon + 1)
    q = np.log(beta) / thickness
    expected = np.pi * q * q * np.exp(-2 * q * height) * (beta - 1 / beta) / (2 * thickness)
    film = Substrate(None, layers=[(Constant(epsilon), thickness)])
    _, radiated, absorbed = Probe(film, [[0, 0, height]], 0.0, 1.0, retarded=False).response()
    assert distance(absorbed, expected * np.diag([0.5, 0.5, 1])) < 1e-8
    assert not radiated.any()


def test_the_static_limit_is_continuous():
    for name in "gold", "coated", "film":
        static, slow = (Probe(SUBSTRATES[name], POSITIONS, WIDTHS, xi).green() for xi in (0, 1e-10))
        assert distance(slow, static) < 1e-8


def test_a_growing_epsilon_tends_to_the_mirror_where_gaussians_overlap_it():
    widths = 3 * WIDTHS
    mirror = Probe(PerfectMirror(), POSITIONS, widths, 100.0)
    errors = []
    for epsilon in 1e4, 1e8, 1e12:
        probe = Probe(Substrate(Constant(epsilon)), POSITIONS, widths, 100.0)
        errors.append(distance(probe.green(), mirror.green()))
        assert distance(probe.real_green(), mirror.real_green()) < epsilon**-0.5
    assert errors[0] < 1e-2
    assert errors[1] < errors[0] / 50
    assert errors[2] < errors[1] / 50
    perfect = Probe(Substrate(PerfectConductor()), POSITIONS, widths, 100.0).response()
    assert distance(perfect[0], mirror.response()[0]) < 1e-10
    assert distance(perfect[1], mirror.response()[1]) < 1e-10
    assert np.abs(perfect[2]).max() < 1e-30


def test_layers_of_one_material_are_a_half_space():
    gold = material("gold")
    layered = Probe(Substrate(gold, layers=[(gold, 3.0), (gold, 50.0)]), POSITIONS, WIDTHS, 3.0)
    plain = Probe(Substrate(gold), POSITIONS, WIDTHS, 3.0)
    assert distance(layered.green(), plain.green()) < 1e-9
    for found, expected in zip(layered.response(), plain.response(), strict=True):
        assert distance(found, expected) < 1e-9


@pytest.mark.parametrize(("name", "omega"), [("gold", 2.4), ("film", 0.1), ("waveguide", 2.0)])
def test_radiation_is_the_far_field_of_the_dipoles(name, omega):
    """Sum |E|² over the directions above the stack, and below it if that is vacuum."""
    substrate, k = SUBSTRATES[name], omega / HBAR_C
    positions = np.array([[0, 0, 0.4], [0.7, 0.3, 1.5]]) / k
    dipoles = np.array([[1, 2j, 0.5], [-1j, 0.3, 1 + 1j]])
    epsilon, thickness = permittivities(substrate, omega, "real"), [d for _, d in substrate.layers]
    phi = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    along = np.column_stack([np.cos(phi), np.sin(phi), 0 * phi])
    across, normal = np.cross([0, 0, 1], along), np.array([0, 0, 1.0])

    surface = substrate.z * normal

    def intensity(theta):
        sin, cos = np.sin(theta), np.cos(theta)
        r_s, r_p, t_s, t_p = fresnel(epsilon, thickness, k * k, k * sin)
        amplitudes = []
        for sign in 1, -1:
            phases = np.exp(-1j * k * (sin * along + sign * cos * normal) @ (positions - surface).T)
            source = phases @ dipoles
            in_plane = sin * normal - sign * cos * along
            amplitudes.append(((source * across).sum(1), (source * in_plane).sum(1)))
        (up_s, up_p), (down_s, down_p) = amplitudes
        power = abs(up_s + r_s * down_s) ** 2 + abs(up_p + r_p * down_p) ** 2
        if substrate.material is None:
            power += abs(t_s * down_s) ** 2 + abs(t_p * down_p) ** 2
        return k**3 / 2 * sin * power.mean()

    expected = integrate.quad(intensity, 0, np.pi / 2, epsabs=0, epsrel=1e-10, limit=200)[0]
    radiated = sum(Probe(part, positions, 0.0, omega).response()[1] for part in (None, substrate))
    found = dipoles.conj().ravel() @ radiated @ dipoles.ravel()
    assert found.real == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(("name", "xi"), [("gold", 60.0), ("coated", 0.0), ("film", 10.0)])
def test_gradient_matches_finite_differences(name, xi):
    density = np.random.default_rng(1).normal(size=(12, 12))
    density += density.T
    substrate, step = SUBSTRATES[name], 1e-5

    def value(positions, lift=0.0):
        moved = Substrate(substrate.material, substrate.z + lift, substrate.layers)
        return -np.sum(density * Probe(moved, positions, WIDTHS, xi).green())

    shifts = step * np.eye(12).reshape(12, 4, 3)
    numeric = np.array([value(POSITIONS + d) - value(POSITIONS - d) for d in shifts]) / (2 * step)
    found = Probe(substrate, POSITIONS, WIDTHS, xi).gradient(density)
    assert distance(found.positions.ravel(), numeric) < 1e-8
    lifted = (value(POSITIONS, step) - value(POSITIONS, -step)) / (2 * step)
    assert distance(found.macroscopic[0], np.array([0, 0, lifted])) < 1e-8


@pytest.mark.parametrize("substrate", [Substrate(material("gold")), SUBSTRATES["film"]])
def test_the_field_is_smooth_across_the_seams_of_its_tables(substrate):
    seam = 4 * tables.GRID_LENGTH

    def coupling(rho, z, s):
        positions = [[0, 0, z / 2], [rho, 0, z / 2]]
        return block(Probe(substrate, positions, s / 2**0.5, 20.0).green(), 1, 0)

    for place, axis in (
        ([seam, 6, 1.3], 0),
        ([2 * seam, 6, 0.5], 0),
        ([3, seam, 1.3], 1),
        ([3, 6, 1], 2),
        ([3, 6, 2], 2),
    ):
        before, after = (coupling(*(place + side * np.eye(3)[axis])) for side in (-1e-13, 1e-13))
        assert distance(before, after) < 2e-9


sites = st.lists(
    st.tuples(st.floats(-4, 4), st.floats(-4, 4), st.floats(0.05, 5), st.floats(0.5, 6)),
    min_size=2,
    max_size=4,
)
names = st.sampled_from(["gold", "coated", "film"])


@given(sites, names, st.sampled_from([0.0, 10.0]))
def test_the_atoms_stay_stable_however_they_overlap(atoms, name, xi):
    """With α⁻¹ equal to the self-term, as for the widest Gaussians allowed, T⁻¹ ≥ 0."""
    positions, widths = np.array(atoms)[:, :3], np.array(atoms)[:, 3]
    own = np.diag(np.repeat(4 / (3 * np.pi**0.5 * (2**0.5 * widths) ** 3), 3))
    own *= 1 + (xi / HBAR_C * widths.max()) ** 2 * 3  # a bound on the retarded self-term
    green = sum(Probe(part, positions, widths, xi).green() for part in (None, SUBSTRATES[name]))
    assert np.linalg.eigvalsh(own - green).min() > -1e-9 * own.max()


@given(sites, names, st.floats(0.01, 5))
def test_absorption_and_radiation_never_give_gain(atoms, name, omega):
    positions, widths = np.array(atoms)[:, :3], np.array(atoms)[:, 3]
    _, radiated, absorbed = Probe(SUBSTRATES[name], positions, widths, omega).response()
    for loss in absorbed, radiated + Probe(None, positions, widths, omega).response()[1]:
        eigenvalues = np.linalg.eigvalsh(loss)
        assert eigenvalues[0] > -1e-9 * eigenvalues[-1]


def test_integrals_that_do_not_converge_say_so(monkeypatch):
    monkeypatch.setattr(spectrum, "_MOST_PANELS", 2000)
    wafer = Substrate(None, layers=[(Constant(12), 1e7)])
    with pytest.warns(ConvergenceWarning, match="too many or too sharp modes"):
        Probe(wafer, [[0, 0, 5.0]], 1.0, 2.0).response()
    monkeypatch.setattr(tables, "_ORDERS", (4,))
    with pytest.warns(ConvergenceWarning, match="table"):
        Probe(SUBSTRATES["film"], [[0, 0, 5.0]], 1.0, 1.2345).green()
    CACHE.clear()


def test_no_atoms_are_no_trouble():
    probe = Probe(SUBSTRATES["coated"], np.zeros((0, 3)), 1.0, 1.0)
    assert probe.green().shape == probe.response()[2].shape == (0, 0)


def test_description():
    for substrate in SUBSTRATES.values():
        again = Substrate.fromdict(json.loads(json.dumps(substrate.todict())), material_from_dict)
        assert again == substrate
        assert hash(again) == hash(substrate)
        assert isinstance(substrate, Environment)
    assert SUBSTRATES["gold"].gap(POSITIONS) == 2.0
    assert set(SUBSTRATES["film"].resonances()) == set(material("SiC").resonances())


def bound(positions, lattice=()):
    sites = Sites(np.array(positions, float), np.reshape(lattice, (-1, 3)), np.array([7]), 1e-8)
    return Substrate(Constant(2), z=1.0, name="chip").bind(sites)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Substrate("gold"), "not a material"),
        (lambda: Substrate(None), "only vacuum"),
        (lambda: Substrate(Constant(2), z=np.nan), "not finite"),
        (lambda: Substrate(None, layers=(Constant(2), 5.0)), "list of .material, thickness"),
        (lambda: Substrate(None, layers=[(5.0, Constant(2))]), "material of layer 0"),
        (lambda: Substrate(None, layers=[(Constant(2), 0)]), "thickness of layer 0"),
        (lambda: Substrate.fromdict({"z": 0}, material_from_dict), "stored substrate"),
        (lambda: bound([[0, 0, 1]]), "atom 7 .* 'chip'"),
        (lambda: bound([[0, 0, 2]], [[3, 0, 1]]), "xy plane"),
        (
            lambda: Probe(Substrate(Constant(-1)), [[0, 0, 2]], 1, 1, retarded=False).response(),
            "infinite",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
