"""RMB as an ASE calculator, and what it says about bad input."""

import copy

import ase.db
import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, molecule
from ase.calculators import mixing
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter
from ase.md.nptberendsen import NPTBerendsen
from ase.optimize import BFGS
from systems import example_phonons, placed, two_atoms, water_pair, with_ratios

from ase_rmb import (
    RMB,
    Body,
    InputError,
    InstabilityError,
    Oscillators,
    PerfectMirror,
    RMBWarning,
    SumCalculator,
    TooLargeError,
)
from ase_rmb.base.memory import CACHE
from ase_rmb.matter.response import springs as response


def repulsion():
    """A wall alone, in effect: the attraction is a ten-thousandth of argon's."""
    return LennardJones(sigma=7.2, epsilon=1.2e-6, rc=7.0, ro=6.0, smooth=True)


def test_changes_are_noticed():
    atoms = water_pair()
    atoms.calc = RMB()
    seen = [atoms.get_potential_energy()]
    assert not atoms.calc.calculation_required(atoms, ["energy", "free_energy"])

    def changed():
        seen.append(atoms.get_potential_energy())
        fresh = RMB(**atoms.calc.parameters).get_potential_energy(atoms)
        return seen[-1] != seen[-2] and seen[-1] == pytest.approx(fresh, rel=1e-5)

    atoms.positions[0, 0] += 0.01
    assert changed()
    atoms.arrays["hirshfeld_ratios"][0] = 0.9
    assert changed()
    atoms.calc.set(retarded=False)
    assert changed()
    atoms.numbers[0] = 16
    assert changed()
    ratios = np.full(6, 0.7)
    atoms.calc.set(volume_ratios=ratios)
    assert changed()
    ratios[1] = 0.5
    assert changed()
    atoms.set_tags([1, 1, 1, 5, 5, 2])
    atoms.calc.set(bodies="tags")
    assert changed()
    atoms.set_tags([1, 1, 2, 5, 5, 5])
    assert changed()
    atoms.cell, atoms.pbc = [9, 9, 9], [1, 0, 0]
    assert changed()


def test_every_source_of_oscillators_gives_the_same():
    atoms = water_pair()
    ratios, expected = atoms.arrays["hirshfeld_ratios"], RMB().get_potential_energy(atoms)
    del atoms.arrays["hirshfeld_ratios"]
    sources = [{"volume_ratios": source} for source in (ratios, list(ratios), lambda _: ratios)]
    sources.append({"oscillators": Oscillators.from_volume_ratios("OH2OH2", ratios)})
    for keywords in sources:
        assert RMB(**keywords).get_potential_energy(atoms) == expected
    for name in ("hirsh_ratios", "hirshfeld_volume_ratios", "mine"):
        named = atoms.copy()
        named.arrays[name] = ratios
        assert (
            RMB(volume_ratios="mine" if name == "mine" else None).get_potential_energy(named)
            == expected
        )
    assert RMB(volume_ratios=1).get_potential_energy(atoms) < expected
    from_geometry = RMB(oscillators=Oscillators.from_geometry(atoms)).get_potential_energy(atoms)
    assert RMB().get_potential_energy(atoms) == from_geometry != expected


def test_one_body_has_no_interaction():
    atoms, oscillators = two_atoms(1.5)
    atoms.calc = RMB(oscillators=oscillators)
    with pytest.warns(RMBWarning, match='no interaction energy.*"dispersion".*"total"'):
        assert atoms.get_potential_energy() == 0
    assert not atoms.get_forces().any()


def test_response_is_computed_once_for_all_copies_and_steps(monkeypatch):
    CACHE.clear()
    monkeypatch.setenv("ASE_RMB_THREADS", "1")
    counts, inverse = [], response.Springs._inverse
    monkeypatch.setattr(
        response.Springs, "_inverse", lambda s, xi, k: counts.extend(xi) or inverse(s, xi, k)
    )
    atoms = water_pair()
    atoms.calc = RMB(phonons=example_phonons("water"), temperature=300)
    for seed in range(3):
        atoms.rattle(0.01, seed=seed)
        atoms.get_forces()
    assert counts.count(atoms.calc.get_frequency_rule()[0][-1]) == 1


def test_results_do_not_depend_on_threads_or_cache(monkeypatch):
    atoms = water_pair() + placed(example_phonons("benzene").reference, [1, 6, 6])
    keywords = {"phonons": [example_phonons("water"), example_phonons("benzene")]}
    expected = RMB(**keywords).get_forces(atoms)
    monkeypatch.setenv("ASE_RMB_THREADS", "5")
    monkeypatch.setenv("ASE_RMB_CACHE_GB", "2e-5")
    CACHE.clear()
    assert RMB(**keywords).get_forces(atoms) == pytest.approx(expected, rel=1e-11)
    assert CACHE.nbytes <= 2e4


def test_relaxation_with_a_sum_constraints_trajectory_and_database(tmp_path):
    atoms = with_ratios(Atoms("Ar3", [[0, 0, 4], [3.9, 0, 4], [2, 3.4, 4.2]]))
    atoms.constraints = FixAtoms([0])
    bodies = [Body([0], name="first"), [1], [2]]
    calculator = RMB(
        bodies, temperature=50, environment=PerfectMirror(-50), volume_ratios=lambda a: 1.0
    )
    atoms.calc = mixing.SumCalculator([repulsion(), calculator])
    assert BFGS(atoms, trajectory=str(tmp_path / "relax.traj"), logfile=None).run(1e-4, 60)
    assert atoms.get_distance(0, 1) == pytest.approx(atoms.get_distance(1, 2), abs=0.02)
    assert atoms.positions[0] == pytest.approx([0, 0, 4])
    atoms.calc = calculator
    ase.io.write(tmp_path / "one.traj", atoms)
    assert ase.io.read(tmp_path / "one.traj").get_potential_energy() == atoms.get_potential_energy()
    dimer = water_pair()
    dimer.calc = RMB(
        [Body(range(3), example_phonons("water")), [3, 4, 5]],
        oscillators=Oscillators([1.0] * 6, 12),
    )
    dimer.get_forces()
    for name in ("runs.db", "runs.json"):
        database = ase.db.connect(tmp_path / name)
        for stored in (atoms, dimer):
            row = database.get(database.write(stored))
            assert (row.calculator, row.energy) == ("rmb", stored.get_potential_energy())


def test_cell_relaxation_and_constant_pressure_run():
    atoms = with_ratios(bulk("Ar", "fcc", a=5.6, cubic=True))
    atoms.calc = mixing.SumCalculator([repulsion(), RMB(kpts=(2, 2, 2), accuracy=1e-4)])
    assert BFGS(FrechetCellFilter(atoms), logfile=None).run(1e-4, 40)
    assert abs(atoms.get_stress()).max() < 1e-5
    volume = atoms.get_volume()
    atoms.set_momenta(np.random.default_rng(0).normal(scale=0.05, size=(4, 3)))
    NPTBerendsen(
        atoms, 5 * units.fs, temperature_K=10, pressure_au=units.GPa, compressibility_au=50
    ).run(5)
    assert atoms.get_volume() < volume


def test_a_used_calculator_can_be_copied():
    atoms = water_pair()
    atoms.calc = RMB(phonons=example_phonons("water"), environment=PerfectMirror())
    atoms.get_forces()
    twin = copy.deepcopy(atoms)
    for moved in (atoms, twin):
        moved.rattle(0.01)
    assert np.array_equal(twin.get_forces(), atoms.get_forces())


def test_stress_needs_a_cell():
    with pytest.raises(PropertyNotImplementedError, match="pbc"):
        RMB().get_stress(water_pair())


def test_correction_and_dispersion_are_what_they_say():
    atoms = water_pair()
    full = {"phonons": example_phonons("water"), "temperature": 300, "accuracy": 1e-7}

    def energy(**keywords):
        return RMB(**keywords).get_potential_energy(atoms)

    for environment in (None, PerfectMirror()):
        expected = energy(**full, environment=environment) - energy(retarded=False, accuracy=1e-8)
        assert energy(mode="correction", environment=environment, **full) == pytest.approx(
            expected, rel=1e-5
        )
    electrons = full | {"phonons": None}
    assert energy(mode="dispersion", xc="hse", **full) == pytest.approx(
        energy(mode="dispersion", beta=0.85, **electrons) + energy(**full) - energy(**electrons)
    )
    assert energy(mode="correction", retarded=False) == 0
    assert RMB(mode="dispersion", xc="PBE").get_potential_energy(atoms[:3]) < 0


def test_total_less_the_bodies_alone_is_the_interaction():
    atoms = water_pair()
    keywords = {"phonons": example_phonons("water"), "temperature": 300, "accuracy": 1e-9}
    totals = [
        RMB(mode="total", **keywords).get_potential_energy(a) for a in (atoms, atoms[:3], atoms[3:])
    ]
    assert RMB(**keywords).get_potential_energy(atoms) == pytest.approx(
        totals[0] - sum(totals[1:]), rel=1e-5
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"temprature": 3}, "unknown keyword 'temprature'; did you mean 'temperature'"),
        ({"temperature": -1}, "temperature is -1 K"),
        ({"temperature": np.nan}, "temperature is not finite"),
        ({"mode": "everything"}, "mode is 'everything'"),
        ({"mode": "dispersion"}, "needs xc"),
        ({"mode": "dispersion", "xc": "B4LYP"}, "give beta"),
        ({"accuracy": 0}, "accuracy is 0"),
        ({"kpts": (2, 2)}, "kpts must be three"),
        ({"retarded": "no"}, "True or False"),
        ({"environment": PerfectMirror}, "environment must be"),
        ({"environment": PerfectMirror(4.0)}, r"atom \d at z = .* behind the mirror"),
        ({"bodies": [[0, 1, 2], [2, 3, 4, 5]]}, "atom 2 is in both body 0 and 1"),
        ({"bodies": [[0, 1, 2], [3, 4]]}, "leave out atom 5"),
        ({"bodies": [[0, 1, 2], [3, 4, 5, 6]]}, "body 1 holds atom 6"),
        ({"bodies": [[0, 1, 1]]}, "body 0.*atom 1 is listed twice"),
        ({"bodies": [[0.5]]}, "whole atom indices"),
        ({"bodies": [0, 1]}, "whole atom indices"),
        (
            {"bodies": [Body(range(3), name="a"), Body(range(3, 6), name="a")]},
            "two bodies are named",
        ),
        ({"volume_ratios": [1, 1]}, r"shape \(2,\), but there are 6 atoms"),
        ({"volume_ratios": [1, 1, 0, 1, 1, 1]}, "ratio of atom 2 is 0"),
        ({"volume_ratios": [1, np.nan, 1, 1, 1, 1]}, "ratio of atom 1 is nan"),
        ({"volume_ratios": "absent"}, "no array 'absent'"),
        ({"oscillators": Oscillators([1, 2], 9)}, "2 oscillators for 6 atoms"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        RMB(**keywords).get_potential_energy(water_pair())


def test_a_refused_keyword_changes_nothing():
    calculator = RMB(temperature=10)
    with pytest.raises(InputError):
        calculator.set(temperature=20, widths="wide")
    assert calculator.parameters["temperature"] == 10


def test_bad_atoms_are_named_and_leave_no_stale_result():
    atoms = water_pair()
    atoms.calc = RMB()
    atoms.get_potential_energy()
    for position, message in [
        (atoms.positions[1], "atoms 1 and 4 coincide"),
        (np.nan, "atom 4 is not finite"),
    ]:
        atoms.positions[4] = position
        for _ in range(2):
            with pytest.raises(InputError, match=message):
                atoms.get_potential_energy()
    with pytest.raises(InputError, match="atom 1 is 'Og'"):
        RMB(volume_ratios=1.0).get_potential_energy(Atoms("HOg", [[0, 0, 0], [5, 0, 0]]))
    with pytest.raises(InputError, match="omega of atom 1 is -2"):
        Oscillators([1, 1], [1, -2])
    with pytest.raises(InputError, match="alpha0 must be real numbers"):
        Oscillators([[1, 2], [3]], 1)


def test_instabilities_name_the_body_and_the_frequency():
    benzene = example_phonons("benzene", tether=1e-3)
    atoms = placed(benzene.reference, [0, 0, 0]) + placed(benzene.reference, [9, 0, 0])
    with pytest.raises(
        InstabilityError, match=r"body 0 \(C6H6\) is unstable by itself at ħξ = .* eV.*stable"
    ):
        RMB(phonons=benzene, widths="paper", temperature=300).get_potential_energy(atoms)
    assert RMB(phonons=benzene, temperature=300).get_potential_energy(atoms) < 0
    with pytest.raises(InstabilityError, match=r"catastrophe.*atom \d.*rescale_eigenvalues"):
        RMB(mode="dispersion", beta=0.3, volume_ratios=1.0).get_potential_energy(molecule("Na2"))


def test_a_job_too_large_is_refused_at_once():
    atoms = Atoms("Ar60000", np.random.default_rng(0).uniform(0, 700, (60_000, 3)))
    with pytest.raises(TooLargeError, match=r"60000 atoms needs about 259 GB.*accuracy=0.0.*fit"):
        RMB().get_potential_energy(atoms)


def test_a_sum_serves_get_properties():
    atoms, parts = Atoms("N2N2", [(0, 0, 0), (0, 0, 1.1), (4, 0, 0), (4, 0, 1.1)]), [EMT(), RMB()]
    atoms.calc = SumCalculator(parts)
    found = atoms.get_properties(["energy", "forces"])
    assert found["energy"] == sum(part.get_potential_energy(atoms) for part in parts)
    assert found["forces"] == pytest.approx(sum(part.get_forces(atoms) for part in parts))
