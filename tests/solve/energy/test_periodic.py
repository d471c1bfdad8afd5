"""Wires, sheets and crystals: what results may not depend on, and what they tend to."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.calculators.fd import calculate_numerical_stress
from ase.dft.kpoints import monkhorst_pack
from hypothesis import given
from hypothesis import strategies as st
from systems import example_phonons, placed, slope_along, stacked, with_ratios

from ase_rmb import RMB, Body, ConvergenceWarning, InputError, PerfectMirror, Phonons
from ase_rmb.matter.bodies.bonding import find_fragments
from ase_rmb.solve import tuning
from ase_rmb.solve.dense import node_sums, solver

STIFF = {"tether": 0.04}  # keeps the lattice sums of the widths short


def sheet(name="graphene"):
    atoms = example_phonons(name, **STIFF).reference
    atoms.positions[:, 2], atoms.cell[2] = 4.0, [0, 0, 20]
    return atoms


def bilayer():
    atoms = with_ratios(sheet() + sheet("graphene"))
    atoms.positions[2:] += [0.4, 0.7, 3.5]
    return atoms, {"phonons": example_phonons("graphene", **STIFF), "kpts": (4, 4, 1)}


def graphite():
    atoms, keywords = bilayer()
    atoms.cell[2], atoms.pbc = [0.3, 0.2, 7.1], True
    return atoms, keywords | {"kpts": (2, 2, 3)}


def wires():
    phonons = example_phonons("carbyne", **STIFF)
    atoms = with_ratios(phonons.reference + phonons.reference)
    atoms.positions[:, 1:] = [0, 4]
    atoms.positions[2:] += [0.5, 3.9, 1.0]
    atoms.cell[1:] = [[0, 20, 0], [0, 0, 20]]
    return atoms, {"phonons": phonons, "kpts": (6, 1, 1)}


def ice():
    phonons = example_phonons("water")
    atoms = placed(phonons.reference, [0.1, 0, 0.2], 1) + placed(phonons.reference, [2.3, 2, 2], 2)
    atoms.cell, atoms.pbc = [[4.7, 0, 0.2], [0.5, 4.5, 0], [0.1, -0.6, 4.4]], True
    atoms.wrap()
    return atoms, {"phonons": phonons, "kpts": (3, 3, 1)}


def adsorbate():
    library = [example_phonons("hbn", **STIFF), example_phonons("water")]
    atoms = with_ratios(sheet("hbn").repeat((2, 2, 1))) + placed(library[1].reference, [0, 0, 7.3])
    return atoms, {"phonons": library, "kpts": (2, 2, 1)}


def argon_layer():
    atoms = with_ratios(Atoms("Ar2", [[0, 0, 3.0], [2, 2.9, 3.6]], cell=[4, 6, 15], pbc=[1, 1, 0]))
    return atoms, {"kpts": (3, 2, 1)}


CASES = [bilayer, graphite, wires, ice, adsorbate, argon_layer]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("mode", ["interaction", "total", "dispersion"])
def test_forces_and_stress_equal_finite_differences(case, mode):
    atoms, keywords = case()
    strain = np.random.default_rng(1).normal(scale=0.01, size=(3, 3))
    atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
    atoms.rattle(0.03, seed=2)
    atoms.calc = RMB(temperature=300, mode=mode, xc="PBE", accuracy=1e-5, **keywords)
    forces, stress = atoms.get_forces(), atoms.get_stress()
    direction = np.random.default_rng(0).normal(size=forces.shape)
    expected = slope_along(atoms, direction, 1e-3)
    assert np.vdot(forces, direction) == pytest.approx(expected, abs=1e-6 * abs(forces).max())
    numerical = calculate_numerical_stress(atoms, 1e-4)
    assert stress == pytest.approx(numerical, abs=2e-6 * abs(stress).max())


@pytest.mark.parametrize("case", [bilayer, wires, adsorbate, argon_layer])
def test_derivatives_above_the_mirror(case):
    atoms, keywords = case()
    atoms.rattle(0.03, seed=2)
    keywords |= {"temperature": 300, "environment": PerfectMirror(0.4)}
    analytic, numerical = RMB(**keywords), RMB(forces="finite-difference", **keywords)
    for name in ("forces", "stress"):
        found, expected = (c.get_property(name, atoms) for c in (analytic, numerical))
        assert found == pytest.approx(expected, abs=1e-6 * abs(expected).max())


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("mode", ["interaction", "total", "dispersion"])
def test_supercell_on_the_matching_grid_gives_the_same(case, mode):
    atoms, keywords = case()
    factor = keywords["kpts"][0] if keywords["kpts"][0] == 3 else 2
    keywords |= {"kpts": (3 if factor == 3 else 4, *keywords["kpts"][1:]), "xc": "PBE"}
    atoms.calc = RMB(temperature=300, mode=mode, **keywords)
    large = atoms.repeat((factor, 1, 1))
    keywords["kpts"] = (keywords["kpts"][0] // factor, *keywords["kpts"][1:])
    large.calc = RMB(temperature=300, mode=mode, **keywords)
    assert large.get_forces() == pytest.approx(np.tile(atoms.get_forces(), (factor, 1)), abs=1e-7)
    assert large.get_potential_energy() == pytest.approx(
        factor * atoms.get_potential_energy(), rel=1e-7
    )
    assert large.get_stress() == pytest.approx(atoms.get_stress(), abs=1e-8)


@given(st.sampled_from(CASES), st.integers(0, 10_000))
def test_wrapping_order_vacuum_and_orientation_do_not_matter(case, seed):
    atoms, keywords = case()
    random = np.random.default_rng(seed)
    atoms.calc = RMB(temperature=300, **keywords)
    order, axes = random.permutation(len(atoms)), random.permutation(3)
    other = atoms[order]
    other.positions += (random.integers(-2, 3, (len(atoms), 3)) * atoms.pbc) @ atoms.cell
    other.cell[~atoms.pbc] *= random.choice([0, 0.1, 7])
    other.cell, other.pbc = other.cell[axes], atoms.pbc[axes]
    other.rotate(seed, random.normal(size=3), rotate_cell=True)
    other.calc = RMB(temperature=300, **keywords | {"kpts": np.array(keywords["kpts"])[axes]})
    assert other.get_potential_energy() == pytest.approx(atoms.get_potential_energy(), rel=1e-7)


def test_molecules_may_cross_the_boundary_during_a_run():
    atoms, keywords = ice()
    atoms.calc = RMB(**keywords)
    energy = atoms.get_potential_energy()
    for _ in range(4):
        atoms.translate([1.3, 2.1, -0.9])
        atoms.wrap()
        assert atoms.get_potential_energy() == pytest.approx(energy, rel=1e-9)


@pytest.mark.parametrize(
    ("case", "ranks"),
    [(bilayer, [2, 2]), (graphite, [2, 2]), (wires, [1, 1]), (ice, [0, 0]), (adsorbate, [2, 0])],
)
def test_bodies_are_found_by_bonding(case, ranks):
    atoms = case()[0]
    assert [len(fragment.periods) for fragment in find_fragments(atoms)] == ranks


def test_sheets_across_the_cell_axes_are_sheets():
    atoms, keywords = graphite()
    skewed = make_supercell(atoms, [[1, 0, 1], [0, 1, -2], [0, 0, 1]])
    keywords = {"phonons": keywords["phonons"], "temperature": 300}
    expected = RMB(**keywords).get_integrand(atoms, 0.3, [0.1, 0.2, 0.3])
    assert RMB(**keywords).get_integrand(skewed, 0.3, [0.4, -0.4, 0.3]) == pytest.approx(expected)


def test_automatic_zone_rule_does_not_depend_on_the_cell():
    atoms, keywords = bilayer()
    keywords |= {"kpts": None, "temperature": 300, "accuracy": 1e-4}
    rectangle = make_supercell(atoms, [[1, 0, 0], [1, 2, 0], [0, 0, 1]])
    energy = RMB(**keywords).get_potential_energy(atoms)
    assert RMB(**keywords).get_potential_energy(rectangle) == pytest.approx(2 * energy, rel=1e-4)
    fine = RMB(**keywords | {"kpts": (48, 48, 1)}).get_potential_energy(atoms)
    assert energy == pytest.approx(fine, rel=1e-4)


@pytest.mark.parametrize("mode", ["interaction", "dispersion"])
def test_automatic_rule_for_a_crystal_equals_extrapolated_grids(mode):
    atoms = with_ratios(bulk("Ar", "fcc", a=5.3))
    keywords = {"retarded": False, "mode": mode, "xc": "PBE"}
    coarse, fine = (RMB(kpts=(n, n, n), **keywords).get_potential_energy(atoms) for n in (12, 24))
    found = RMB(**keywords).get_potential_energy(atoms)
    assert found == pytest.approx(fine + (fine - coarse) / 7, rel=1e-5)


def test_automatic_rule_for_a_correction_is_accurate_beside_the_interaction():
    atoms, keywords = ice()
    keywords |= {"kpts": None, "temperature": 300}
    interaction = RMB(**keywords).get_potential_energy(atoms)
    expected = interaction - RMB(retarded=False).get_potential_energy(atoms)
    found = RMB(mode="correction", **keywords).get_potential_energy(atoms)
    assert found == pytest.approx(expected, abs=-1e-5 * interaction)


def test_grid_energy_is_the_mean_of_the_integrand():
    atoms, keywords = bilayer()
    calculator = RMB(temperature=300, **keywords | {"kpts": (3, 2, 1)})
    xi, weights = calculator.get_frequency_rule(atoms)
    values = [calculator.get_integrand(atoms, xi, kpt) for kpt in monkhorst_pack((3, 2, 1))]
    assert calculator.get_potential_energy() == pytest.approx(
        weights @ np.mean(values, axis=0), rel=1e-10
    )


def test_retardation_of_a_crystal_is_small_on_every_grid():
    """A grid's first-order term, or the wave q = 0 at Γ, would swamp it."""
    atoms = with_ratios(bulk("Ar", "fcc", a=5.3))
    corrections = [
        RMB(mode="correction", kpts=grid).get_potential_energy(atoms)
        for grid in [(5, 5, 5), (6, 6, 6), None]
    ]
    assert 0 < corrections[2] < 1e-4
    assert corrections[:2] == pytest.approx([corrections[2]] * 2, abs=2e-5)


@pytest.mark.parametrize("pinned", [False, True])
def test_point_group_changes_nothing_and_yields_to_pins(monkeypatch, pinned):
    phonons = example_phonons("graphene", **STIFF, pins=(0,) if pinned else None)
    atoms = stacked(sheet(), 3.4)
    keywords = {"phonons": phonons, "temperature": 300, "accuracy": 1e-3}
    groups, reduce = [], node_sums.irreducible

    def spy(*arguments):
        reduced, group = reduce(*arguments)
        groups.append(len(group))
        return reduced, group

    monkeypatch.setattr(solver, "irreducible", spy)
    reduced = RMB(**keywords).get_result(atoms)
    assert groups[-1] == (12 if pinned else 24)
    monkeypatch.setattr(node_sums, "geometric_operations", lambda system: [])
    full = RMB(**keywords).get_result(atoms)
    for name in ("free_energy", "forces", "stress"):
        assert getattr(reduced, name) == pytest.approx(getattr(full, name), rel=1e-9, abs=1e-12)


def test_graphite_pulled_apart_is_bilayers():
    """Each sheet alone is the reference, in a cell that is periodic across the sheets too."""
    atoms, keywords = bilayer()
    expected = RMB(temperature=300, **keywords).get_potential_energy(atoms)
    atoms.cell[2], atoms.pbc = [0.3, 0.2, 40], True
    found = RMB(temperature=300, **keywords | {"kpts": (4, 4, 2)}).get_potential_energy(atoms)
    assert found == pytest.approx(expected, rel=1e-6)


def test_long_chains_tend_to_the_wires():
    atoms, _ = wires()
    periodic = RMB().get_potential_energy(atoms)
    energies = []
    for cells in (80, 110):
        chains = atoms.repeat((cells, 1, 1))
        chains.pbc = False
        energies.append(RMB().get_potential_energy(chains))
    assert (energies[1] - energies[0]) / 30 == pytest.approx(periodic, rel=1e-4)


def test_large_flakes_tend_to_the_sheets():
    """E(n) = a n² + b n + c for n × n cells, up to terms that fade."""
    atoms, _ = bilayer()
    periodic, sizes, energies = RMB().get_potential_energy(atoms), (6, 8, 10), []
    for cells in sizes:
        flakes = atoms.repeat((cells, cells, 1))
        flakes.pbc = False
        energies.append(RMB().get_potential_energy(flakes))
    assert np.polyfit(sizes, energies, 2)[0] == pytest.approx(periodic, rel=5e-3)


def test_bulk_phonons_serve_a_supercell(shared):
    phonons = Phonons.from_phonopy(shared / "data/phonopy/phonopy_params_Si.yaml", tether=0.05)
    atoms = with_ratios(phonons.reference)
    cubic = with_ratios(bulk("Si", a=np.cbrt(4 * atoms.get_volume()), cubic=True))
    keywords = {"phonons": phonons, "mode": "total", "accuracy": 1e-3}
    kpt = np.array([0.1, 0.2, 0.3])
    folded = [
        (kpt + step) @ np.linalg.inv(cubic.cell).T @ atoms.cell.T
        for step in [np.zeros(3), *np.eye(3)]
    ]
    expected = sum(RMB(**keywords).get_integrand(atoms, 0.05, point) for point in folded)
    assert RMB(**keywords).get_integrand(cubic, 0.05, kpt) == pytest.approx(expected, rel=1e-7)


def test_a_zone_integral_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_KPOINTS", 40)
    with pytest.warns(ConvergenceWarning, match="Brillouin zone converged only"):
        RMB().get_potential_energy(bilayer()[0])


def test_periodic_mistakes_are_named():
    atoms, keywords = bilayer()
    with pytest.raises(InputError, match="4 points along axis 2, which has no pbc"):
        RMB(kpts=(4, 4, 4)).get_potential_energy(atoms)
    with pytest.raises(InputError, match="runs into the mirror"):
        RMB(environment=PerfectMirror()).get_potential_energy(graphite()[0])
    with pytest.raises(
        InputError, match=r"body 0 \(C2\) goes on in 2 dimensions, but its phonons do in 1"
    ):
        RMB([Body([0, 1], wires()[1]["phonons"]), [2, 3]]).get_potential_energy(atoms)
    atoms.set_cell(atoms.cell * [[1.25], [1], [1]], scale_atoms=True)
    with pytest.raises(InputError, match="not a supercell of its phonons' reference"):
        RMB(**keywords).get_potential_energy(atoms)
    atoms.cell[0] = 0
    with pytest.raises(InputError, match="zero or not independent"):
        RMB().get_potential_energy(atoms)
