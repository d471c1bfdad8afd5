"""The sum for crystals and liquids, against sums that share none of its approximations."""

from unittest import mock

import numpy as np
import pytest
import spglib
from ase import Atoms
from ase.build import bulk
from ase.lattice import BCC, BCT, FCC, HEX, MCLC, ORCC, ORCF, RHL, TRI
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from ase_rmb import RMB, Oscillators
from ase_rmb.base import lattices
from ase_rmb.fields.damped import DampedField, Damping
from ase_rmb.fields.near_pairs import PairLists
from ase_rmb.fields.protocol import Nodes, Sites
from ase_rmb.solve.planning.dense import DensePlanner
from ase_rmb.solve.quadrature.elliptic import elliptic_count, elliptic_rule
from ase_rmb.solve.quadrature.supercells import Supercells
from ase_rmb.units import HBAR_C


def dispersion(**keywords):
    return RMB(mode="dispersion", beta=0.83, **keywords)


def graphite():
    scaled = [[0, 0, 0.25], [0, 0, 0.75], [1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.75]]
    return Atoms("C4", scaled_positions=scaled, cell=[2.46, 2.46, 6.7, 90, 90, 120], pbc=True)


def test_weak_oscillators_have_the_retarded_pair_sum():
    """To second order, F is a sum over pairs of Casimir and Polder's integral."""
    alpha, omega, argon = 1e-5, 25.0, bulk("Ar", a=5.26)
    points = lattices.points_within(argon.cell.array, 150.0)[1:]
    radii, counts = np.unique(np.linalg.norm(points, axis=1).round(9), return_counts=True)
    t, weights = np.polynomial.legendre.leggauss(80)
    xi, weights = 40 * (1 + t) / (1 - t), weights * 80 / (1 - t) ** 2

    def pair(r):
        x = np.multiply.outer(r, xi / HBAR_C)
        shape = np.exp(-2 * x) * (3 + 6 * x + 5 * x**2 + 2 * x**3 + x**4)
        return -shape @ (weights * (alpha / (1 + (xi / omega) ** 2)) ** 2) / (np.pi * r**6)

    edge = np.cbrt(3 * (len(points) + 1) * argon.get_volume() / (4 * np.pi))
    tail = quad(lambda u: 4 * np.pi * pair(1 / u) / u**4, 0, 1 / edge, epsabs=0, epsrel=1e-6)[0]
    expected = (counts @ pair(radii) + tail / argon.get_volume()) / 2
    scales = np.array([4e3, 8e3, 12e3])  # the higher orders are removed by extrapolation
    found = [
        RMB(
            mode="dispersion", beta=0.2, oscillators=Oscillators([scale * alpha], omega)
        ).get_potential_energy(argon)
        / scale**2
        for scale in scales
    ]
    assert np.polyfit(scales, found, 2)[-1] == pytest.approx(expected, rel=1e-5, abs=0)


def test_a_layered_crystal_has_the_limit_of_plain_grids():
    """The errors of plain grids go as 1/n³ and 1/n⁵, and are removed by extrapolation."""
    keywords, sizes = {"volume_ratios": 0.85, "retarded": False}, np.array([4, 6, 8])
    plain = [
        dispersion(kpts=(3 * n, 3 * n, n), **keywords).get_potential_energy(graphite())
        for n in sizes.tolist()
    ]
    limit = np.linalg.solve(sizes[:, None] ** np.array([0.0, -3, -5]), plain)[0]
    for accuracy in (1e-3, 1e-5):
        found = dispersion(accuracy=accuracy, **keywords).get_potential_energy(graphite())
        assert found == pytest.approx(limit, rel=accuracy)


def test_every_cell_of_one_crystal_gives_the_same():
    primitive = bulk("NaCl", "rocksalt", 5.64)
    primitive.positions[1] += (0.3, 0.1, -0.2)
    larger = primitive * (2, 1, 3)
    larger.set_cell([[1, 0, 0], [2, 1, 0], [-1, 3, 1]] @ larger.cell.array)
    larger.positions[2] += 40 * larger.cell[1]
    for atoms in (primitive, larger):
        atoms.calc = dispersion(volume_ratios=[0.15, 1.3] * (len(atoms) // 2), accuracy=1e-4)
    forces, stress = primitive.get_forces(), primitive.get_stress()
    energy = primitive.get_potential_energy()
    assert abs(larger.get_forces() - np.tile(forces, (6, 1))).max() < 1e-4 * abs(energy)  # in 1 Å
    assert abs(larger.get_stress() - stress).max() < 5e-4 * abs(stress).max()
    shares = larger.get_potential_energies()
    assert shares == pytest.approx(np.tile(primitive.get_potential_energies(), 6), rel=1e-3)
    assert shares.sum() == pytest.approx(6 * energy, rel=1e-4)


def test_forces_and_stress_keep_the_symmetry():
    atoms = graphite()
    atoms.calc = dispersion(volume_ratios=0.85, accuracy=1e-3)
    stress = atoms.get_stress()
    assert abs(atoms.get_forces()).max() < 1e-12
    assert max(abs(stress[0] - stress[1]), *abs(stress[3:])) < 1e-9 * abs(stress).max()


@pytest.mark.parametrize(
    "lattice",
    [
        FCC(5.0),
        BCC(4.0),
        HEX(2.5, 9.0),
        BCT(3.0, 11.0),
        RHL(6.0, 33.0),
        ORCC(3.0, 7.0, 5.0),
        ORCF(4.0, 6.0, 9.0),
        MCLC(4.0, 5.0, 7.0, 70.0),
        TRI(4.0, 5.0, 6.0, 70.0, 80.0, 85.0),
    ],
    ids=lambda lattice: lattice.name,
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_grids_have_the_lattice_symmetry_and_their_period(lattice):
    cell = np.array([[1, 0, 0], [3, 1, 0], [0, -2, 1]]) @ lattice.tocell().array
    rotations = spglib.get_symmetry((cell, [[0, 0, 0]], [1]))["rotations"]
    for period in (9.0, 14.0, 21.0):
        zone = Supercells(cell).at_least(period).zone()
        assert all(zone.images(rotation) is not None for rotation in rotations)
        steps = lattices.points_within(lattices.reduced(cell), 0.999 * period) @ np.linalg.inv(cell)
        means = np.cos(2 * np.pi * steps @ zone.points.T) @ zone.weights
        assert means == pytest.approx(np.eye(len(steps))[0], abs=1e-9)


@pytest.mark.parametrize(("kpt", "dtype"), [((0.5, 0, 0.5), float), ((0.13, -0.4, 1.2), complex)])
def test_ewald_halves_add_up_to_the_direct_sum(kpt, dtype):
    cell, kappa = np.array([[4.4, 0, 0], [0.7, 4.1, 0], [0.3, -0.5, 5.2]]), 0.6
    positions, radii = np.array([[0, 0, 0], [6.1, 1.3, -2.7]]), np.array([1.2, 1.5])
    kpts = lattices.cartesian_kpts(np.array([kpt]), cell)
    nodes = Nodes(np.array([kappa * HBAR_C]), np.array([kappa]), kpts, np.zeros((1, 2)))
    found = np.zeros((1, 6, 6), dtype)
    damping = Damping(radii, radii, 1 / 3, PairLists(positions, cell), 17.0, 28.0)
    DampedField(Sites(positions, cell, np.arange(2), 1e-9), damping).add_green(nodes, found)
    for p, q in ((0, 0), (1, 0), (1, 1)):
        translations = lattices.points_within(cell, 50.0)[int(p == q) :]
        vectors = positions[p] + translations - positions[q]
        r = np.linalg.norm(vectors, axis=1)
        x, damping = kappa * r, 1 / (1 + np.exp(-6 * (r / (radii[p] + radii[q]) - 1)))
        scale = damping * np.exp(-x - 1j * translations @ kpts[0]) / r**3
        block = (scale * (3 + 3 * x + x * x) / r**2 * vectors.T) @ vectors
        block -= scale @ (1 + x + x * x) * np.eye(3)
        assert found[0, 3 * p : 3 * p + 3, 3 * q : 3 * q + 3] == pytest.approx(block, abs=1e-9)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0.3, 5), st.booleans())
def test_elliptic_rules_integrate_two_oscillators(first, second, span, from_zero):
    low, high = 2.0, 2.0 * np.exp(span)
    a, b = low * np.exp(span * np.array([first, second]))
    xi, weights = elliptic_rule(low, high, elliptic_count(low, high, 1e-9), from_zero)
    found = weights @ (1 / ((1 + (xi / a) ** 2) * (1 + (xi / b) ** 2)))
    assert found == pytest.approx(a * b / (4 * (a + b)), rel=1e-7)


def test_a_refined_grid_of_a_large_cell_gives_the_small_cell_result():
    small = bulk("Ne", a=4.4, cubic=True)
    expected = 9 * dispersion(volume_ratios=1, accuracy=1e-5).get_potential_energy(small)
    for accuracy in (1e-3, 1e-4):
        calculator = dispersion(volume_ratios=1, accuracy=accuracy)
        assert calculator.get_potential_energy(small * (3, 3, 1)) == pytest.approx(
            expected, rel=accuracy / 2
        )


def test_a_sheet_with_vacuum_in_its_cell_is_the_sheet_alone():
    sheet = graphite()[::2]
    sheet.cell[2, 2] = 60.0
    boxed = dispersion(volume_ratios=0.85, accuracy=1e-4).get_potential_energy(sheet)
    sheet.pbc[2] = False
    assert boxed == pytest.approx(dispersion(volume_ratios=0.85).get_potential_energy(sheet), 1e-4)


@pytest.mark.parametrize("pbc", [False, True])
def test_a_tilted_slab_has_the_sum_of_determinants_on_rays(pbc):
    slab = Atoms(
        "NaCl",
        [(0, 0, 0), (1.9, 2.2, 1.3)],
        cell=[[4, 0, 0], [0.7, 4.2, 0], [1, 2, 11]],
        pbc=(1, 1, pbc),
    )
    slab.rotate(30, (1, 2, 0), rotate_cell=True)
    found = dispersion(volume_ratios=[0.15, 1.3], accuracy=1e-4).get_result(slab)
    with mock.patch.object(DensePlanner, "_takes_modes", return_value=False):
        expected = dispersion(volume_ratios=[0.15, 1.3], accuracy=2e-5).get_result(slab)
    assert found.free_energy == pytest.approx(expected.free_energy, rel=1e-4)
    assert found.forces == pytest.approx(expected.forces, abs=1e-3 * abs(expected.forces).max())
    assert found.stress == pytest.approx(expected.stress, abs=1e-3 * abs(expected.stress).max())
