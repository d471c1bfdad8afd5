"""Energy conservation for tumbling molecules with phonons."""

import numpy as np
import pytest
from ase import units
from ase.calculators.calculator import Calculator
from ase.calculators.mixing import SumCalculator
from ase.md.verlet import VelocityVerlet
from systems import example_phonons, water_pair

from ase_rmb import RMB


class SpringsAndWalls(Calculator):
    """Harmonic water molecules that repel each other."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms, *_):
        super().calculate(atoms)
        vectors = atoms.positions[:, None] - atoms.positions
        r = np.linalg.norm(vectors, axis=2) + np.eye(6)
        within = np.kron(np.eye(2), 1 - np.eye(3))
        stretch = within * (
            r - np.kron(np.eye(2), example_phonons("water").reference.get_all_distances())
        )
        wall = np.kron(1 - np.eye(2), np.ones((3, 3))) * 60 * np.exp(-3 * r)
        slopes = 10 * stretch - 3 * wall
        self.results = {
            "energy": (5 * stretch**2 + wall).sum() / 2,
            "forces": -(slopes[..., None] / r[..., None] * vectors).sum(axis=1),
        }


def run(step, steps):
    atoms = water_pair(3.3, rattle=0.0)
    atoms.set_velocities(
        np.random.default_rng(4).normal(scale=0.03, size=(6, 3)) / atoms.get_masses()[:, None]
    )
    dispersion = RMB(phonons=example_phonons("water"), temperature=300)
    atoms.calc = SumCalculator([SpringsAndWalls(), dispersion])
    first, rows = atoms.positions[1] - atoms.positions[0], []
    for _ in VelocityVerlet(atoms, step * units.fs).irun(steps):
        bond = atoms.positions[1] - atoms.positions[0]
        rows.append([atoms.get_total_energy(), dispersion.results["energy"], bond @ first])
    return np.array(rows).T


@pytest.mark.slow
def test_two_thousand_steps_without_drift_or_jumps():
    total, dispersion, alignment = run(0.5, 2000)
    assert alignment.min() < 0, "the molecules must tumble"
    assert np.ptp(total) < 0.005 * np.ptp(dispersion)
    assert abs(total[-500:].mean() - total[:500].mean()) < 0.2 * np.ptp(total)
    assert abs(np.diff(dispersion, 12)).max() < 1e-7, "a jump of 2e-10 eV would show"
    # What error there is belongs to the integrator: it falls with the square of the step.
    assert np.ptp(total[:151]) / np.ptp(run(0.25, 300)[0]) > 3.8
