"""Crystals, sheets and wires with Born charges, against phonopy and against closed forms."""

import numpy as np
import phonopy
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell, surface
from phonopy.structure.atoms import PhonopyAtoms
from polar import (
    COULOMB,
    TENSOR,
    THZ,
    TO_ENERGY,
    bands,
    buckled_sheet,
    grid_points,
    lattice_springs,
    polar_lattice,
    random_charges,
    wurtzite,
    zigzag_wire,
)
from scipy.optimize import brentq
from systems import example_phonons, polar_phonons, stacked

from ase_rmb import RMB, Body, InstabilityError, Phonons, RMBWarning
from ase_rmb.base.hermitian import fill_upper
from ase_rmb.solve.polarizability import Polarizability
from ase_rmb.units import HBAR

SALTS = {"NaCl-fd": (4.616, 7.396), "NaCl-QE": (4.526, 7.382)}  # THz, from phonopy
LINES = np.vstack(
    [np.outer(np.linspace(0.02, 0.5, 9), end) for end in ([1, 0, 0], [1, 0, 1], [1, 0.5, 1.5])]
)


def salt_file(shared, name):
    return shared / "data" / "phonopy" / f"phonopy_params_{name}.yaml.xz"


def phonopy_bands(phonon, kpts):
    phonon.run_qpoints(kpts)
    return phonon.qpoints.frequencies * THZ


def ionic_response(phonons, omega, damping):
    """e² Z (K − ω²M − iωγM)⁻¹ Zᵀ at Γ in Å³, summed over the optical modes."""
    weights = phonons.reference.get_masses().repeat(3) ** -0.5
    count, blocks = len(phonons.reference), phonons.force_constants
    constants = blocks.reshape(count, -1, count, 3, 3).sum(axis=1).swapaxes(1, 2)
    squares, modes = np.linalg.eigh(constants.reshape(3 * count, -1) * np.outer(weights, weights))
    dipoles = (np.hstack(list(phonons.born_charges)) * weights @ modes)[:, 3:]
    lines = TO_ENERGY * squares[3:] - omega[:, None] * (omega[:, None] + 1j * damping)
    return COULOMB * TO_ENERGY * dipoles / lines[:, None] @ dipoles.T


@pytest.mark.parametrize("name", ["NaCl-fd", pytest.param("NaCl-QE", marks=pytest.mark.slow)])
def test_the_pole_and_the_zero_of_sodium_chloride(shared, name):
    phonons = Phonons.from_phonopy(salt_file(shared, name), damping=1e-9)
    calculator, salt = RMB(phonons=phonons), phonons.reference

    def epsilon(frequency):
        return calculator.get_permittivity(salt, [frequency * THZ])[0, 0, 0]

    pole = brentq(lambda f: (1 / epsilon(f)).real, 4, 5, xtol=1e-5)
    zero = brentq(lambda f: epsilon(f).real, 6, 8, xtol=1e-5)
    assert (pole, zero) == pytest.approx(SALTS[name], abs=6e-4)


@pytest.mark.parametrize("name", ["NaCl-fd", pytest.param("NaCl-QE", marks=pytest.mark.slow)])
def test_the_bands_of_sodium_chloride_are_phonopys(shared, name):
    found = bands(Phonons.from_phonopy(salt_file(shared, name)), LINES)
    expected = phonopy_bands(phonopy.load(salt_file(shared, name)), LINES)
    assert abs(found - expected)[expected > 0.6 * THZ].max() < 0.01 * THZ


def test_the_permittivity_of_an_anisotropic_crystal_in_a_turned_supercell():
    phonons = wurtzite(damping=1e-3)
    atoms = make_supercell(phonons.reference, [[1, 1, 0], [-1, 1, 0], [0, 0, 1]])
    atoms.rotate(50, (1, 2, 3), rotate_cell=True)
    turn = np.linalg.solve([[1, 1, 0], [-1, 1, 0], [0, 0, 1]] @ phonons.reference.cell, atoms.cell)
    omega = np.linspace(0, 0.06, 13)
    ionic = 4 * np.pi / phonons.reference.get_volume() * ionic_response(phonons, omega, 1e-3)
    expected = turn.T @ (phonons.dielectric + ionic) @ turn
    found = RMB(phonons=phonons).get_permittivity(atoms, omega)
    assert found[0] == pytest.approx(expected[0], abs=1e-5)
    assert found == pytest.approx(expected, abs=1e-3)  # the electrons begin to disperse


def test_a_large_cell_of_several_pieces_has_the_given_charges_and_screening():
    """Here G_L does not vanish at k = 0, and differs from atom to atom."""
    positions = [(0, 0, 0), (0.3, 0.2, 1.0), (2.5, 2.6, 3.5), (3.3, 3.4, 3.6)]
    cell = Atoms("FHCO", positions, cell=[5.2, 5.5, 7.0], pbc=True)
    options = {"born_charges": random_charges(4), "dielectric": np.eye(3) + TENSOR / 2}
    phonons = polar_lattice(cell, (2, 2, 2), 5.3, **options)
    ionic = 4 * np.pi / cell.get_volume() * ionic_response(phonons, np.zeros(1), 0)
    found = RMB([Body(range(4), phonons)]).get_permittivity(cell, [0])
    assert found == pytest.approx(phonons.dielectric + ionic, abs=1e-6)


def test_the_bands_of_an_anisotropic_crystal_are_phonopys():
    phonons = wurtzite()
    cell = phonons.reference
    unit = PhonopyAtoms(
        cell.symbols, cell=cell.cell.array, positions=cell.positions, masses=cell.get_masses()
    )
    phonon = phonopy.Phonopy(unit, [3, 3, 2], primitive_matrix=np.eye(3))
    large = phonon.supercell
    large = Atoms(large.symbols, large.positions, cell=large.cell, pbc=True)
    phonon.force_constants = lattice_springs(large, (1, 1, 1), 2.2)[1]
    phonon.nac_params = {
        "born": phonons.born_charges.copy(),
        "dielectric": phonons.dielectric.copy(),
        "factor": COULOMB,
    }
    directions = 1e-4 * np.array([[1, 0, 0], [0, 0, 1], [1, 0, 1], [1, 2, -3]])
    near_gamma = bands(phonons, directions)[:, 3:]
    assert near_gamma == pytest.approx(phonopy_bands(phonon, directions)[:, 3:], rel=1e-4)
    assert np.ptp(near_gamma[:, -1]) > 1e-3 * near_gamma.max()
    assert bands(phonons, LINES)[:, 3:] == pytest.approx(
        phonopy_bands(phonon, LINES)[:, 3:], rel=0.02
    )


def test_the_longitudinal_branch_of_a_sheet_leaves_gamma_with_the_known_slope():
    """ω_LO² − ω_TO² = 2πe²Z²k/Aμ(1 + r k), with the screening length r = 2πα/A."""
    phonons = polar_phonons("hbn")
    sheet = phonons.reference
    area, inverse_mass = sheet.cell.area(2), (1 / sheet.get_masses()).sum()
    kpts = np.outer([0, 1e-5, 1e-3], [1, 0.3])
    k = 2 * np.pi * np.linalg.norm(kpts @ sheet.cell.reciprocal()[:2], axis=1)
    slope = (
        2 * np.pi * COULOMB * phonons.born_charges[0, 0, 0] ** 2 * TO_ENERGY * inverse_mass / area
    )
    expected = slope * k / (1 + 2 * np.pi * phonons.polarizability[0, 0] / area * k)
    transverse, longitudinal = bands(phonons, kpts)[:, -2:].T ** 2
    assert (longitudinal - transverse)[:2] == pytest.approx(expected[:2], rel=1e-3, abs=1e-10)
    assert longitudinal - transverse == pytest.approx(expected, rel=0.01, abs=1e-10)


@pytest.mark.parametrize(("build", "grid"), [(buckled_sheet, (3, 3)), (zigzag_wire, (4,))])
@pytest.mark.parametrize("polarizability", [None, 2 * TENSOR])
def test_a_sheet_or_wire_has_the_given_phonons_charges_and_screening(build, grid, polarizability):
    phonons = build(polarizability=polarizability, damping=0.01)
    atoms, kpts = phonons.reference, grid_points(*grid)
    given = [phonons.frequencies(kpt @ np.eye(3)[atoms.pbc]) for kpt in kpts]
    assert bands(phonons, kpts)[1:] == pytest.approx(np.array(given[1:]), rel=1e-6)
    omega = np.array([0.0, 0.05, 0.1])
    calculator = RMB(phonons=phonons, retarded=False)
    found = calculator.get_body_polarizabilities(atoms, omega=omega)[:, 0]
    ionic = ionic_response(phonons, omega, 0.01)
    electronic = (found - ionic)[0] if polarizability is None else polarizability
    assert found[0] == pytest.approx(electronic + ionic[0], abs=1e-7)
    assert found == pytest.approx(electronic + ionic, rel=1e-3, abs=1e-3)


def test_the_bands_are_the_poles_of_the_solvers_own_matrix():
    phonons = buckled_sheet(polarizability=2 * TENSOR, damping=0.0)
    atoms, kpt = phonons.reference.repeat((2, 1, 1)), np.array([[0.13, 0.04]])
    energies = bands(phonons, kpt, atoms)[0]
    folded = bands(phonons, [[0.065, 0.04], [0.565, 0.04]])
    assert energies == pytest.approx(np.sort(folded.ravel()), rel=1e-7)
    system = RMB(phonons=phonons, retarded=False)._engine.model.system(atoms)
    omega = (energies[:, None] * [1 - 2e-5, 1 + 2e-5]).ravel()
    alpha = Polarizability.of(system, -1j * omega, kpt.repeat(len(omega), axis=0))
    green = system.zeros(len(omega))
    system.vacuum.add_green(alpha.nodes, green)
    signs = np.sign(np.linalg.det(alpha.less_inverse(0, fill_upper(green))).real)
    assert (signs[::2] == -signs[1::2]).all()


@pytest.mark.parametrize("damping", [0.005, lambda energy: 0.001 + energy / 20])
def test_results_do_not_depend_on_the_cell_the_order_or_the_hand(damping):
    phonons = buckled_sheet(polarizability=2 * TENSOR, damping=damping)
    small = stacked(phonons.reference, 3.8, (0.3, 0.1))
    large = small.repeat((2, 1, 1))[[5, 0, 3, 6, 1, 4, 7, 2]]
    large.positions[[1, 2]] += large.cell[:2]
    large.positions[:, 2] *= -1
    calculator, xi = RMB(phonons=phonons), [0.0, 0.05, 3.0]
    halves = [calculator.get_integrand(small, xi, (k, 0.2, 0)) for k in (0.05, 0.55)]
    found = RMB(phonons=phonons).get_integrand(large, xi, (0.1, 0.2, 0))
    assert found == pytest.approx(sum(halves), rel=1e-6)


def test_two_sheets_in_contact_are_stable_and_hardly_feel_the_tether():
    """The static term, which feels it most, along a line from Γ and weighted as in the plane."""
    k, sums = np.geomspace(1e-3, 0.4, 9), []
    for tether in (None, 3e13 * HBAR):
        phonons = polar_phonons("hbn", tether=tether)
        atoms, calculator = stacked(phonons.reference, 3.3), RMB(phonons=phonons)
        values = np.array([calculator.get_integrand(atoms, 0.0, (x, 0, 0)) for x in k])
        assert (values < 0).all()
        sums.append(values @ k**2)
    assert sums[0] == pytest.approx(sums[1], rel=0.03)


def test_the_papers_widths_keep_the_papers_tether():
    atoms = stacked(example_phonons("hbn").reference, 6.0)
    polar, springs = (
        RMB(phonons=phonons, widths="paper").get_integrand(atoms, [0.1, 5.0], (0.1, 0.2, 0))
        for phonons in (polar_phonons("hbn"), example_phonons("hbn"))
    )
    assert (polar == springs).all()


def test_an_unstable_sheet_is_named_with_its_softest_mode():
    phonons = buckled_sheet(polarizability=np.diag([300.0, 300.0, 1.0]))
    atoms = stacked(phonons.reference, 2.6)
    bodies = [Body([0, 1], phonons), Body([2, 3], phonons)]
    with pytest.raises(
        InstabilityError, match=r"softest mode of body 1 \(BN\) is at .* wave vector"
    ):
        RMB(bodies).get_integrand(atoms, 0.0, (0.3, 0.3, 0))


def test_charges_that_make_the_phonons_imaginary_are_reported():
    """Springs alone lack the field across a slab that its charges imply."""
    slab = surface(bulk("MgO", "rocksalt", a=4.2), (1, 1, 0), 12)
    charges = [np.diag([2, 2, 0.67]) * (1 if symbol == "Mg" else -1) for symbol in slab.symbols]
    screening = len(slab) * 0.74 * np.diag([2, 2, 0.67])
    phonons = polar_lattice(slab, (3, 3, 1), 2.3, born_charges=charges, polarizability=screening)
    with pytest.warns(RMBWarning, match=r"body 0 \(Mg12O12\) has an imaginary mode at \d+\.\di cm"):
        RMB(phonons=phonons).get_body_polarizabilities(slab, omega=0.05)
