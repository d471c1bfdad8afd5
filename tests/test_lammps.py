"""The calculators inside the real LAMMPS."""

import importlib.util

import lammps_water
import numpy as np
import pytest
from ase import units
from lammps_water import by_id, sheared_box, start

from ase_rmb import RMB, Dispersion, InputError, MultipleTimeStep, PerfectMirror
from ase_rmb.lammps import attach

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("lammps"), reason="needs lammps")
WATER = ["O", "H"]


@pytest.mark.parametrize("style", ["metal", "real"])
@pytest.mark.parametrize("pbc", [True, (True, True, False), False])
def test_it_adds_the_calculators_energy_forces_and_virial(tmp_path, style, pbc):
    atoms = sheared_box(pbc)
    atoms.calc = Dispersion("PBE", accuracy=1e-2)
    lmp = start(atoms, tmp_path, style, forces=False)
    attach(lmp, Dispersion("PBE", accuracy=1e-2), WATER)
    lmp.command("run 0")
    energy, pressure = {
        "metal": (1, units.bar),
        "real": (units.kcal / units.mol, 101325 * units.Pascal),
    }[style]
    assert energy * lmp.get_thermo("pe") == pytest.approx(atoms.get_potential_energy(), rel=1e-9)
    assert energy * by_id(lmp, "f") == pytest.approx(atoms.get_forces(), abs=1e-9)
    virial = (atoms.positions.T @ atoms.get_forces())[(0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)]
    if atoms.pbc.any():
        virial = -atoms.get_stress() * atoms.get_volume()
    found = np.array([lmp.get_thermo(f"p{name}") for name in ("xx", "yy", "zz", "yz", "xz", "xy")])
    assert pressure * lmp.get_thermo("vol") * found == pytest.approx(virial, rel=1e-5, abs=1e-9)


def test_a_minimisation_has_the_whole_forces_at_every_step(tmp_path):
    ends = []
    for every in 1, 4:
        lmp = start(sheared_box(False)[:6], tmp_path)
        attach(lmp, Dispersion("PBE"), WATER, every=every)
        lmp.command("minimize 0 1e-4 1000 5000")
        assert abs(by_id(lmp, "f")).max() < 1e-4
        ends.append(lmp.get_thermo("pe"))
    assert ends[0] == ends[1]


def test_multiple_time_steps_are_those_of_ase_and_reversible(tmp_path):
    atoms = sheared_box(False)
    lmp = start(atoms, tmp_path, forces=False)
    attach(lmp, Dispersion("PBE"), WATER, every=4)
    lmp.commands_list(["fix move all nve", "timestep 0.001", "run 4", "run 2", "run 6"])
    atoms.calc, before = Dispersion("PBE"), atoms.positions.copy()
    dynamics = MultipleTimeStep(atoms, units.fs, every=4)
    dynamics.run(3)
    moved = atoms.positions - before
    assert by_id(lmp, "x") - before == pytest.approx(moved, abs=1e-6 * abs(moved).max())
    atoms.set_momenta(-atoms.get_momenta())
    dynamics.run(3)
    assert abs(atoms.positions - before).max() < 1e-9 * abs(moved).max()


def test_a_failure_stops_the_run_and_is_raised(tmp_path):
    lmp = start(sheared_box(False), tmp_path, forces=False)
    attach(lmp, RMB(environment=PerfectMirror(0)), WATER)
    lmp.commands_list(["velocity all set 0 0 -3000", "fix move all nve", "timestep 0.001"])
    with pytest.raises(InputError, match="on or behind the mirror"):
        lmp.command("run 100")
    assert lmp.get_thermo("step") < 20


@pytest.mark.parametrize(
    ("calculator", "elements", "every", "message"),
    [
        (RMB(), ["O"], 1, "1 elements for 2 atom types"),
        (RMB(), ["O", "Hw"], 1, "atom type 2 is 'Hw'"),
        (RMB(), WATER, 4, "need a Dispersion"),
        (RMB(), WATER, 0, "whole number"),
        ("PBE", WATER, 1, "must be a Dispersion or an RMB"),
    ],
)
def test_mistakes_are_named(tmp_path, calculator, elements, every, message):
    with pytest.raises(InputError, match=message):
        attach(start(sheared_box(), tmp_path, forces=False), calculator, elements, every=every)


@pytest.mark.slow
def test_constant_pressure_on_several_ranks(on_two_ranks, tmp_path):
    for ranks in 1, 3:
        finished = on_two_ranks(lammps_water.__file__, tmp_path, ranks=ranks)
        assert finished.returncode == 0, finished.stderr
    alone = np.load(tmp_path / "on1-0.npy")
    assert alone[-1] != pytest.approx(sheared_box().get_volume(), rel=1e-6)
    for rank in range(3):
        assert np.load(tmp_path / f"on3-{rank}.npy") == pytest.approx(alone, abs=1e-8)
