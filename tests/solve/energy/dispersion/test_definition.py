"""mode="dispersion" against its definition written out literally, and against its limits."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.cluster import Icosahedron
from scipy.linalg import logm
from scipy.special import erf
from systems import two_atoms, with_ratios

from ase_rmb import RMB, InstabilityError, Oscillators, PerfectMirror, RMBWarning
from ase_rmb.matter.electrons.free_atoms import free_atom_constants
from ase_rmb.units import BOLTZMANN, HBAR_C

BETA = 0.83


def dispersion(**keywords):
    return RMB(mode="dispersion", beta=BETA, **keywords)


def dimer():
    atoms = molecule("H2O") + molecule("CO")
    atoms.positions[3:] += (3.1, 0.4, 0.7)
    atoms.positions[:, 2] += 3.0
    return with_ratios(atoms)


def blocks(vectors, isotropic, along):
    """The matrix with the blocks isotropic·1 + along·n nᵀ, for unit vectors n."""
    units = vectors / np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-300)
    tensors = np.einsum("pq,ij->piqj", isotropic, np.eye(3))
    tensors += np.einsum("pq,pqi,pqj->piqj", along, units, units)
    return tensors.reshape(3 * len(vectors), -1)


def point_dipoles(vectors, kappa, factor=1.0):
    r = np.linalg.norm(vectors, axis=2)
    r, factor = np.where(r > 0, r, 1.0), factor * (r > 0)
    x, scale = kappa * r, factor * np.exp(-kappa * r) / r**3
    return blocks(vectors, -scale * (1 + x + x * x), scale * (3 + 3 * x + x * x))


def half_line(count, scale):
    t, weights = np.polynomial.legendre.leggauss(count)
    return scale * (1 + t) / (1 - t), weights * 2 * scale / (1 - t) ** 2


class Literal:
    """The definition in docs/theory.md, with none of the package's kernels or rules."""

    def __init__(self, atoms, mirror=False, retarded=True):
        bare = Oscillators.from_volume_ratios(atoms.symbols, atoms.arrays["hirshfeld_ratios"])
        free_alpha, _, free_radius = free_atom_constants(atoms.symbols)
        self.vectors = atoms.positions[:, None] - atoms.positions
        self.to_images = atoms.positions[:, None] - atoms.positions * (1, 1, -1)
        self.mirror, self.retarded = mirror, retarded
        r = np.linalg.norm(self.vectors, axis=2) + np.eye(len(atoms))

        def fermi(alpha):
            radii = BETA * free_radius * np.cbrt(alpha / free_alpha)
            return 1 / (1 + np.exp(-6 * (r / np.add.outer(radii, radii) - 1)))

        def screened(xi):
            alpha = bare.alpha0 / (1 + (xi / bare.omega) ** 2)
            squares = np.cbrt(np.sqrt(2 / np.pi) * alpha / 3) ** 2
            rho = r / np.sqrt(np.add.outer(squares, squares))
            bell = 2 * rho * np.exp(-(rho**2)) / np.sqrt(np.pi)
            scale = (1 - fermi(bare.alpha0)) * (1 - np.eye(len(atoms))) / r**3
            inside = erf(rho) - bell
            short = blocks(self.vectors, -scale * inside, scale * (3 * inside - 2 * rho**2 * bell))
            response = np.linalg.inv(np.diag(np.repeat(1 / alpha, 3)) - short)
            return np.einsum("piqi->p", response.reshape(len(atoms), 3, -1, 3)) / 3

        c6 = (
            3
            / np.pi
            * sum(w * screened(xi) ** 2 for xi, w in zip(*half_line(40, 20.0), strict=True))
        )
        self.alpha = screened(0.0)
        self.omega, self.damping = 4 * c6 / (3 * self.alpha**2), fermi(self.alpha)

    def matrix(self, xi):
        kappa = xi / HBAR_C * self.retarded
        coupling = point_dipoles(self.vectors, kappa, self.damping)
        if self.mirror:
            coupling += point_dipoles(self.to_images, kappa) * np.tile((-1, -1, 1), len(self.alpha))
        roots = np.repeat(np.sqrt(self.alpha / (1 + (xi / self.omega) ** 2)), 3)
        return coupling * np.outer(roots, roots)

    def shares(self, xi):
        matrix = self.matrix(xi)
        return logm(np.eye(len(matrix)) - matrix).diagonal().reshape(-1, 3).sum(axis=1)

    def integrand(self, xi):
        return np.log1p(-np.linalg.eigvalsh(self.matrix(xi))).sum()


def at_zero_kelvin(integrand):
    return sum(w * integrand(xi) for xi, w in zip(*half_line(60, 30.0), strict=True)) / (2 * np.pi)


@pytest.mark.parametrize(("mirror", "retarded"), [(False, False), (False, True), (True, True)])
def test_energy_and_its_shares_are_the_literal_ones(mirror, retarded):
    atoms = dimer()
    literal = Literal(atoms, mirror, retarded)
    environment = PerfectMirror() if mirror else None
    atoms.calc = dispersion(environment=environment, retarded=retarded, accuracy=1e-8)
    energy, shares = atoms.get_potential_energy(), atoms.get_potential_energies()
    assert energy == pytest.approx(at_zero_kelvin(literal.integrand), rel=2e-8)
    assert shares == pytest.approx(at_zero_kelvin(literal.shares), rel=1e-5)
    assert shares.sum() == pytest.approx(energy, rel=1e-12)
    found = atoms.calc.get_integrand(atoms, [0.0, 3.0, 40.0])
    assert found == pytest.approx([literal.integrand(xi) for xi in (0.0, 3.0, 40.0)], rel=1e-8)


@pytest.mark.parametrize("retarded", [False, True])
def test_hot_free_energy_is_the_matsubara_sum(retarded):
    atoms, thermal = dimer(), BOLTZMANN * 50_000
    literal = Literal(atoms, retarded=retarded)
    terms = [literal.integrand(2 * np.pi * thermal * n) for n in range(250)]
    found = dispersion(temperature=50_000, retarded=retarded, accuracy=1e-7).get_potential_energy(
        atoms
    )
    assert found == pytest.approx(thermal * (sum(terms) - terms[0] / 2), rel=2e-7)


@pytest.mark.parametrize(
    "keywords", [{}, {"retarded": False}, {"retarded": False, "temperature": 9e3}]
)
def test_frequency_rule_sums_the_integrand_to_the_energy(keywords):
    atoms, calculator = dimer(), dispersion(**keywords)
    xi, weights = calculator.get_frequency_rule(atoms)
    found = weights @ calculator.get_integrand(atoms, xi)
    assert found == pytest.approx(calculator.get_potential_energy(atoms), rel=1e-5)


def test_two_distant_atoms_follow_casimir_and_polder():
    distance = 1e6
    atoms, oscillators = two_atoms(distance)
    expected = -23 * HBAR_C * oscillators.alpha0.prod() / (4 * np.pi * distance**7)
    atoms.calc = dispersion(oscillators=oscillators)
    assert atoms.get_potential_energy() == pytest.approx(expected, rel=1e-5, abs=0)
    assert atoms.get_forces()[1, 0] == pytest.approx(7 * expected / distance, rel=3e-5, abs=0)


def test_two_distant_atoms_follow_london_without_retardation():
    atoms, oscillators = two_atoms(1e4)
    c6 = 1.5 * oscillators.alpha0.prod() * oscillators.omega.prod() / oscillators.omega.sum()
    found = dispersion(oscillators=oscillators, retarded=False).get_potential_energy(atoms)
    assert found == pytest.approx(-c6 / 1e24, rel=1e-5, abs=0)


def test_an_atom_far_from_a_bound_pair_feels_its_static_polarizability():
    """Casimir and Polder's law for a pair across the line of sight: 13(α_x + α_y) + 20α_z."""
    distance = 1e5
    pair = with_ratios(Atoms("Ar2", [[-1.9, 0, 0], [1.9, 0, 0]]))
    literal = Literal(pair)
    roots = np.repeat(np.sqrt(literal.alpha), 3)
    response = np.outer(roots, roots) * np.linalg.inv(np.eye(6) - literal.matrix(0.0))
    x, y, z = response.reshape(2, 3, 2, 3).sum(axis=(0, 2)).diagonal()
    lone = with_ratios(Atoms("Ar", [[0, 0, distance]]))
    alpha = Literal(lone).alpha[0]
    expected = -7 * HBAR_C * alpha * (13 * (x + y) + 20 * z) / (8 * np.pi * distance**8)
    assert dispersion().get_forces(pair + lone)[2, 2] == pytest.approx(expected, rel=5e-5, abs=0)


def test_distant_sheets_of_weak_oscillators_have_the_summed_casimir_polder_force():
    """−23ħcα²/4πr⁷, summed over a plane with one atom in the area A, pulls by 23ħcα²/2Ad⁶."""
    alpha, side, gap = 1e-5, 3.0, 1e4
    sheets = Atoms("He2", [[0, 0, 0], [0.4, 0.9, gap]], cell=[side, side, 0], pbc=[1, 1, 0])
    calculator = dispersion(oscillators=Oscillators([alpha] * 2, 200.0), accuracy=1e-4)
    expected = -23 * HBAR_C * alpha**2 / (2 * side**2 * gap**6)
    assert calculator.get_forces(sheets)[1, 2] == pytest.approx(expected, rel=3e-4, abs=0)


@pytest.mark.slow
def test_distant_boron_nitride_sheets_attract_by_the_sixth_power():
    forces = []
    for gap in (1e4, 2e4):
        positions = [[0, 0, 0], [1.25, 0.7217, 0], [0, 0, gap], [1.25, 0.7217, gap]]
        cell = [[2.5, 0, 0], [-1.25, 2.1651, 0], [0, 0, 0]]
        sheets = Atoms("BNBN", positions, cell=cell, pbc=[1, 1, 0])
        forces.append(dispersion(volume_ratios=0.85, accuracy=1e-3).get_forces(sheets)[2:, 2].sum())
    assert forces[0] < 0
    assert forces[0] / forces[1] == pytest.approx(64, rel=2e-2)


def test_bodies_do_not_matter():
    atoms = dimer()
    whole, *others = (
        dispersion(bodies=bodies).get_potential_energy(atoms)
        for bodies in ([range(5)], None, [[4, 0], [2], [3, 1]])
    )
    assert others == pytest.approx([whole] * 2, rel=1e-9)


def test_no_jump_where_the_bonding_rule_flips():
    low, high = (
        dispersion(volume_ratios=[0.15, 1.3], accuracy=1e-4).get_potential_energy(
            bulk("NaCl", "rocksalt", 6.16 + step)
        )
        for step in (-1e-7, 1e-7)
    )
    assert high == pytest.approx(low, rel=1e-6)


def sodium(ratio):
    cluster = Atoms(Icosahedron("Na", 2, latticeconstant=5.2), cell=np.zeros(3))
    cluster.arrays["hirshfeld_ratios"] = np.full(len(cluster), ratio)
    return cluster


def test_rescaling_is_explicit_and_is_the_published_one():
    atoms = sodium(0.75)
    literal = Literal(atoms)

    def integrand(xi):
        x = np.linalg.eigvalsh(literal.matrix(xi))
        x = np.where(x > 0, erf(np.sqrt(np.pi) / 2 * x**4) ** 0.25, x)
        return (np.log1p(-x) + x).sum()

    with pytest.raises(InstabilityError, match=r"near atom \d+.*rescale_eigenvalues=True"):
        dispersion().get_potential_energy(atoms)
    atoms.calc = dispersion(rescale_eigenvalues=True)
    expected = sum(w * integrand(xi) for xi, w in zip(*half_line(60, 2.0), strict=True)) / (
        2 * np.pi
    )
    assert atoms.get_potential_energy() == pytest.approx(expected, rel=1e-5)
    assert atoms.get_potential_energies().sum() == pytest.approx(expected, rel=1e-5)


def test_a_rescaling_that_swamps_the_energy_warns():
    with pytest.warns(RMBWarning, match=r"eigenvalue of 1\.3.*rescaled"):
        dispersion(rescale_eigenvalues=True, accuracy=1e-3).get_potential_energy(sodium(1.0))


def test_unstable_screening_names_remedies_that_work():
    titanium, keywords = bulk("Ti"), {"kpts": (2, 2, 2), "retarded": False, "accuracy": 1e-2}
    with pytest.raises(InstabilityError, match=r"screening.*smaller volume_ratios=, or give none"):
        dispersion(volume_ratios=1.0, **keywords).get_potential_energy(titanium)
    for ratios in (0.4, None):
        assert dispersion(volume_ratios=ratios, **keywords).get_potential_energy(titanium) < 0
