"""When the linear solver is chosen, what it refuses, and that it repeats itself."""

import large
import numpy as np
import pytest
from ase.build import bulk, graphene
from large import DISPERSION, diamond, waters, with_solver
from systems import example_phonons

from ase_rmb import (
    ConvergenceWarning,
    InputError,
    InstabilityError,
    Oscillators,
    RMBWarning,
    Substrate,
    TooLargeError,
    material,
)
from ase_rmb.solve import tuning
from ase_rmb.solve.energy.estimates import estimate
from ase_rmb.solve.energy.free_energy import FreeEnergy
from ase_rmb.solve.settings import EnergySettings


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mode": "total"}, 'mode="total"'),
        ({"mode": "correction"}, 'mode="correction"'),
        ({"rescale_eigenvalues": True, **DISPERSION}, "rescale_eigenvalues"),
        ({"kpts": (2, 2, 1)}, "kpts="),
        ({"environment": Substrate(material("gold"))}, "only a perfect mirror"),
    ],
)
def test_what_it_cannot_do_is_an_error(keywords, message):
    with pytest.raises(InputError, match=f'{message}.*solver="dense"'):
        with_solver(waters((2, 1, 1), (True, True, False)), **keywords).get_potential_energy()


def test_phonons_of_a_sheet_are_an_error():
    phonons = example_phonons("graphene")
    sheets = phonons.reference + phonons.reference
    sheets.positions[2:, 2] += 3.4
    with pytest.raises(InputError, match="only to molecules"):
        with_solver(sheets, phonons=phonons).get_potential_energy()


@pytest.mark.slow
def test_auto_takes_it_only_where_it_is_faster_and_accurate_enough():
    def choice(atoms, accuracy):
        settings = EnergySettings(accuracy=accuracy, **DISPERSION)
        return estimate(FreeEnergy(settings), atoms).plan.solver

    cell = waters((2, 2, 2), True)
    assert choice(cell.repeat(6), 1e-3) == "linear"
    assert choice(cell.repeat(6), 1e-5) == choice(cell.repeat(3), 1e-3) == "dense"


def test_auto_never_takes_it_in_silence(monkeypatch):
    """A complex and its parts could get different solvers, and so a false binding energy."""
    monkeypatch.setattr(tuning, "TOLERABLE_SECONDS", 0.0)
    monkeypatch.setattr(tuning, "WORTHWHILE_GAIN", 0.0)
    atoms = with_solver(waters((2, 2, 1)), "auto", 1e-2, **DISPERSION)
    with pytest.warns(
        RMBWarning, match='subtract from each other.*solver="linear" or solver="dense"'
    ):
        assert atoms.calc.get_result(atoms).solver == "linear"


def test_a_job_too_large_names_the_accuracy_that_fits(monkeypatch):
    monkeypatch.setenv("ASE_RMB_MEMORY_GB", "1")
    box = with_solver(waters((2, 2, 2), True).repeat(6), "auto", 1e-5, **DISPERSION)
    with pytest.raises(TooLargeError, match=r"accuracy=0\.00\d+, the linear solver"):
        box.get_potential_energy()


def test_it_warns_once_of_an_accuracy_beyond_its_reach(recwarn):
    atoms = with_solver(waters((2, 1, 1)), accuracy=1e-7)
    atoms.get_potential_energy()
    atoms.positions[0] += 0.01
    atoms.get_potential_energy()
    assert [w.category for w in recwarn] == [ConvergenceWarning]


def test_it_warns_where_strong_coupling_defeats_it():
    sheet = graphene(vacuum=10)
    oscillators = Oscillators([3.0, 3.0], 10.0)
    with pytest.warns(ConvergenceWarning, match="strongly coupled"):
        with_solver(sheet, oscillators=oscillators, **DISPERSION).get_potential_energy()


@pytest.mark.parametrize("atoms", [diamond((2, 1, 1)), bulk("C", cubic=True)])
def test_a_polarization_catastrophe_is_an_error(atoms):
    oscillators = Oscillators([6.0] * len(atoms), 10.0)
    atoms = with_solver(atoms, accuracy=0.1, oscillators=oscillators, mode="dispersion", beta=0.2)
    with pytest.raises(InstabilityError, match="near atom"):
        atoms.get_potential_energy()


def test_threads_and_history_do_not_change_a_bit(monkeypatch):
    box, results = waters((3, 3, 2), True), []
    for threads, detour in (("1", 0.0), ("3", 0.02)):
        monkeypatch.setenv("ASE_RMB_THREADS", threads)
        atoms = with_solver(box, accuracy=1e-2, **DISPERSION)
        if detour:
            atoms.rattle(detour / 10)
            atoms.get_potential_energy()
            atoms.positions = box.positions
        results.append(atoms.get_forces())
    assert np.array_equal(*results)


@pytest.mark.parametrize("own_mesh_from", [1000, 20])
def test_a_bond_may_break_on_the_way(monkeypatch, own_mesh_from):
    monkeypatch.setattr(tuning, "UNMESHED_ATOMS", 0)
    monkeypatch.setattr(tuning, "OWN_MESH_ATOMS", own_mesh_from)
    used = with_solver(diamond((1, 1, 4)), accuracy=1e-2, **DISPERSION)
    for _ in range(6):
        used.positions[0] -= 0.2
        energy = used.get_potential_energy()
    fresh = with_solver(used, accuracy=1e-2, **DISPERSION)
    assert energy == pytest.approx(fresh.get_potential_energy(), rel=3e-3)
    assert len(used.calc.get_bodies(used)) == 2


def test_turning_and_renumbering_a_cluster_change_nothing():
    cluster = waters((4, 2, 1))
    other = cluster[::-1]
    other.rotate(40, (1, 2, 3))
    energies = [with_solver(a, **DISPERSION).get_potential_energy() for a in (cluster, other)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
def test_ranks_that_divide_space_agree_with_one(on_two_ranks, tmp_path, ranks):
    serial = {name: large.all_results(atoms) for name, atoms in large.jobs_for_ranks().items()}
    finished = on_two_ranks(large.__file__, tmp_path, ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    for name, expected in serial.items():
        for rank in range(ranks):
            assert np.load(tmp_path / f"{name}{rank}.npy") == pytest.approx(
                expected, rel=0, abs=1e-12
            )
