"""The substrate's field under wires and sheets, against sums over the compact field."""

import numpy as np
import pytest
from planar import Probe, distance, fresnel
from scipy import special

from ase_rmb.base import lattices
from ase_rmb.errors import InputError
from ase_rmb.fields.mirror import PerfectMirror
from ase_rmb.fields.protocol import GreenParts, Nodes, Sites
from ase_rmb.fields.substrate import Substrate
from ase_rmb.matter.materials.library import Constant, PerfectConductor, material
from ase_rmb.units import HBAR_C

WIRE = np.array([[4.0, 3.0, 0.0]])
SHEET = np.array([[6.0, 0.0, 0.0], [8.0, 7.0, 0.0]])
POSITIONS = np.array([[0, 0, 2.0], [1.5, 0.5, 6.0], [-9, 4, 1.5]])
WIDTHS = np.array([1.0, 0.7, 2.0])
COATED = Substrate(material("gold"), z=-0.3, layers=[(Constant(4), 3.0)])
both_lattices = pytest.mark.parametrize("lattice", [WIRE, SHEET], ids=["wire", "sheet"])


def inside_span(lattice, vector):
    return lattices.span_projector(lattice) @ vector


def image_sum(evaluate, lattice, kpt, radius):
    """Σ_R e^{−ik·R} G(r_p + R, r_q), faded out smoothly so that it converges."""
    total = 0
    for shift in lattices.points_within(lattice, radius):
        fade = special.erfc(9 * np.linalg.norm(shift) / radius - 4.5) / 2
        pair = evaluate(np.vstack([POSITIONS, POSITIONS + shift]), np.tile(WIDTHS, 2))
        total = total + fade * np.exp(-1j * kpt @ shift) * np.array(pair)[..., 9:, :9]
    return total


@pytest.mark.parametrize(
    ("lattice", "xi"),
    [(WIRE, 0.0), (WIRE, 100.0), (SHEET, 100.0), pytest.param(SHEET, 0.0, marks=pytest.mark.slow)],
)
def test_imaginary_frequency_matches_a_sum_over_cells(lattice, xi):
    kpt = np.pi * lattices.dual(lattices.reduced(lattice)).sum(axis=0) * 0.9
    expected = image_sum(lambda r, w: Probe(COATED, r, w, xi).green(), lattice, kpt, 180.0)
    assert distance(Probe(COATED, POSITIONS, WIDTHS, xi, lattice, kpt).green(), expected) < 1e-8


@pytest.mark.parametrize(
    ("lattice", "substrate", "radius"),
    [
        (WIRE, Substrate(Constant(-4 + 2j), layers=[(Constant(2 + 0.1j), 3.0)]), 300.0),
        (WIRE, Substrate(None, layers=[(Constant(2), 8.0)]), 300.0),
        (SHEET, Substrate(None, layers=[(Constant(2 + 1j), 8.0)]), 250.0),
    ],
)
@pytest.mark.slow
def test_real_frequency_matches_a_sum_over_cells(lattice, substrate, radius):
    """The frequency is so high that the light cone lies well inside the zone, far from k."""
    omega, kpt = 0.4 * HBAR_C, inside_span(lattice, [0.03, 0.02, 0])
    expected = image_sum(
        lambda r, w: Probe(substrate, r, w, omega).response(), lattice, kpt, radius
    )
    found = Probe(substrate, POSITIONS, WIDTHS, omega, lattice, kpt).response()
    for part, reference in zip(found, expected, strict=True):
        assert distance(part, reference) < 1e-7


def test_a_distant_sheet_sees_one_fresnel_reflection():
    omega, height, area = 2.5, 700.0, lattices.measure(SHEET)
    k = omega / HBAR_C
    q, k_z = 0.6 * k, 0.8 * k
    r_s, r_p, _, _ = fresnel(material("gold").real([omega]), [], k * k, q)
    probe = Probe(Substrate(material("gold")), [[1, 2, height]], 0.0, omega, SHEET, [q, 0, 0])
    weights = np.pi / (area * k_z) * np.array([k_z**2, k * k, q * q])
    reflection = np.array([-r_p, r_s, r_p])
    green = 2j * weights * reflection * np.exp(2j * k_z * height)
    assert distance(np.diag(probe.real_green()), green) < 1e-12
    assert distance(np.diag(probe.response()[2]), weights * (1 - abs(reflection) ** 2)) < 1e-12


def test_a_wire_is_the_mean_of_sheets_over_the_zone():
    """Averaging over k across the wires leaves one of them. This k is outside the light cone."""
    substrate, omega = Substrate(material("SiC"), layers=[(material("SiO2"), 5.0)]), 0.117
    kpt, sheet = np.array([0.24, 0.18, 0]), np.vstack([WIRE, [-12, 16, 0]])
    across = 2 * np.pi * lattices.dual(sheet)[1]
    expected = np.mean(
        [
            Probe(substrate, POSITIONS, WIDTHS, omega, sheet, kpt + n / 8 * across).response()
            for n in range(8)
        ],
        axis=0,
    )
    reactive, radiated, absorbed = Probe(substrate, POSITIONS, WIDTHS, omega, WIRE, kpt).response()
    assert distance(reactive, expected[0]) < 1e-8
    assert distance(absorbed, expected[2]) < 1e-8
    assert not radiated.any()


@both_lattices
@pytest.mark.parametrize(("energy", "size"), [(0, 0), (0, 1e-4), (5, 0), (30, 0.005), (200, 2.0)])
def test_a_perfect_conductor_is_the_mirror(lattice, energy, size):
    arguments = POSITIONS, WIDTHS, energy, lattice, inside_span(lattice, [size, size / 2, 0])
    found = Probe(Substrate(PerfectConductor()), *arguments)
    expected = Probe(PerfectMirror(), *arguments, tolerance=1e-13)
    assert distance(found.green(), expected.green()) < 1e-9
    if energy:
        assert distance(found.real_green(), expected.real_green()) < 1e-9


@both_lattices
@pytest.mark.parametrize(("xi", "size"), [(0.0, 0.0), (0.0, 0.1), (60.0, 0.0), (60.0, 0.3)])
def test_gradient_and_virial_match_finite_differences(lattice, xi, size):
    random = np.random.default_rng(2)
    density = random.normal(size=(9, 9)) + 1j * random.normal(size=(9, 9))
    density += density.conj().T
    kpt, step = inside_span(lattice, [size, -size / 3, 0]), 1e-4

    def value(shift, strain):
        stretch = np.eye(3) + np.transpose(strain)
        geometry = lattice @ stretch.T, kpt @ np.linalg.inv(stretch)
        probe = Probe(
            COATED, (POSITIONS + shift) @ stretch.T, WIDTHS, xi, *geometry, tolerance=1e-12
        )
        return -np.vdot(density, probe.green()).real

    found = Probe(COATED, POSITIONS, WIDTHS, xi, lattice, kpt).gradient(density)
    shifts = step * np.eye(9).reshape(9, 3, 3)
    numeric = np.array([value(d, 0) - value(-d, 0) for d in shifts]) / (2 * step)
    assert distance(found.positions.ravel(), numeric) < 1e-7
    assert found.macroscopic[0] == pytest.approx(-numeric.reshape(3, 3).sum(axis=0), abs=1e-7)
    span = lattices.span_projector(lattice)
    strains = step * span @ np.eye(9).reshape(9, 3, 3) @ span
    numeric = np.array([value(0, e) - value(0, -e) for e in strains]) / (2 * step)
    assert distance(found.virial.ravel(), numeric) < 1e-6


@pytest.mark.parametrize("lattice", [lattices.NO_LATTICE, WIRE, SHEET])
def test_a_batch_gives_each_node_its_own_field(lattice):
    energy = np.array([0.5, 0.5, 40.0, 900.0])
    kpts = np.outer([1e-5, 0.2, 0.01, 0.3], inside_span(lattice, [1, 0.5, 0]))
    nodes = Nodes(energy, energy / HBAR_C, kpts, np.outer([1, 1, 0.7, 0.3], WIDTHS))
    field = COATED.bind(Sites(POSITIONS, lattice, np.arange(3), 1e-9))
    green = np.zeros((4, 9, 9), complex if len(lattice) else float)
    response = GreenParts(green.copy(), green.copy())
    field.add_green(nodes, green)
    field.add_response(nodes, response)
    for n in range(4):
        alone = Probe(COATED, POSITIONS, nodes.widths[n], energy[n], lattice, kpts[n])
        assert distance(np.tril(green[n]), np.tril(alone.green())) < 1e-12
        assert distance(np.tril(response.absorbed[0][n]), np.tril(alone.response()[2])) < 1e-12


def test_the_light_cone_itself_is_refused():
    with pytest.raises(InputError, match="light cone"):
        Probe(COATED, POSITIONS, WIDTHS, HBAR_C / 8, 6 * np.eye(3)[:2], [0.125, 0, 0]).response()
