"""Multiple time steps for water: their cost beside simple-dftd3, and their drift in LAMMPS."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import Figures, seconds, step_seconds
from large_systems import water_box

from ase_rmb import Dispersion
from ase_rmb.calculator.multiple_steps import quick_part
from ase_rmb.lammps import attach

EVERY = 8  # steps of 0.5 fs


def cost() -> Figures:
    from dftd3.ase import DFTD3

    figures = []
    for atoms in map(water_box, (1000, 10_000)):
        atoms.calc = calculator = Dispersion("PBE", solver="linear")
        whole, times = step_seconds(atoms, 1), []
        for seed in range(3):
            atoms.rattle(1e-3, seed)
            times.append(seconds(lambda: quick_part(calculator, atoms)))  # noqa: B023
        atoms.calc = DFTD3(method="PBE", damping="d3bj")
        theirs, quick = seconds(atoms.get_forces), np.median(times)
        ours = f"{quick + whole / EVERY:.3g} s (near pairs {quick:.2g} s, the whole {whole:.3g} s)"
        label = f"{len(atoms)} atoms of water: the mean step with every={EVERY}"
        figures.append((label, f"{ours}; simple-dftd3 {theirs:.3g} s"))
    return figures


def drift(steps: int = 2000) -> Figures:
    """The total energy in NVE, read at every long step, from one equilibrated start."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))
    from lammps_water import start

    atoms, figures = water_box(54), []
    for every in 1, EVERY:
        with tempfile.TemporaryDirectory() as folder:
            lmp = start(atoms, folder)
        lmp.commands_string("""
            timestep 0.0005
            fix move all nve
            fix bath all langevin 300 300 0.05 1
            run 2000
            unfix bath
            variable total equal etotal
        """)
        attach(lmp, Dispersion("PBE"), ["O", "H"], every=every)
        lmp.commands_list([f"fix record all vector {EVERY} v_total", f"run {steps}"])
        rows = range(steps // EVERY)
        totals = 1e3 * np.array([lmp.extract_fix("record", 0, 1, row) for row in rows]) / len(atoms)
        times = 0.5e-3 * EVERY * np.array(rows)
        (slope, _), covariance = np.polyfit(times, totals, 1, cov=True)
        figure = f"drift {slope:.4f} ± {covariance[0, 0] ** 0.5:.4f} meV/ps"
        figure += f", spread {totals.std():.4f} meV"
        figures.append(
            (f"{steps} steps of {len(atoms)} atoms, every={every}, for each atom", figure)
        )
    return figures
