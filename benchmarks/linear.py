"""The linear solver at accuracy=1e-3: its errors, its times, MPI, and energy conservation.

SIZES, such as SIZES=1500,10000, chooses the water boxes. PROTEIN names a structure file of a
protein with its hydrogens; the manual's figures are for lysozyme-implicit.pdb from OpenMM's tests.
"""

import os
import time
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, all_changes
from ase.md.velocitydistribution import thermalize_momenta
from ase.md.verlet import VelocityVerlet
from common import Figures, peak_gigabytes, seconds, step_seconds
from large_systems import benzene_crystal, nanoparticle, water_box, water_droplet
from matplotlib.figure import Figure
from scaling import on_ranks

from ase_rmb import RMB, SumCalculator
from ase_rmb.base.neighbours import find_neighbours

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "linear.png"
DISPERSION = {"mode": "dispersion", "xc": "PBE", "temperature": 300}
INTERACTION = {"temperature": 300}


def _solved(atoms: Atoms, solver: str = "linear", **keywords: object) -> Atoms:
    atoms.calc = RMB(solver=solver, accuracy=1e-3 if solver == "linear" else 2e-4, **keywords)
    return atoms


def _compile() -> None:
    for keywords in (DISPERSION, INTERACTION):
        _solved(water_droplet(810), **keywords).get_forces()


def accuracy() -> Figures:
    """A crystal's dense reference is one cell with its k-points, which is the same solid."""
    cases = [
        ("water", water_droplet(1500), (1, 1, 1), DISPERSION),
        ("water's interaction", water_droplet(1500), (1, 1, 1), INTERACTION),
        ("benzene crystal", benzene_crystal((1, 1, 1)), (4, 3, 3), DISPERSION),
        ("diamond particle", nanoparticle("C", 1650), (1, 1, 1), DISPERSION),
    ]
    if "PROTEIN" in os.environ:
        cases.append(("protein", ase.io.read(os.environ["PROTEIN"]), (1, 1, 1), DISPERSION))
    figures = []
    for name, cell, repeats, keywords in cases:
        copies = int(np.prod(repeats))
        linear, dense = (
            _solved(cell.repeat(repeats), **keywords),
            _solved(cell, "dense", **keywords),
        )
        expected = np.tile(dense.get_forces(), (copies, 1))
        forces = np.linalg.norm(linear.get_forces() - expected) / np.linalg.norm(expected)
        energy = linear.get_potential_energy() / (copies * dense.get_potential_energy()) - 1
        label = f"{name}, {len(linear)} atoms: linear against dense"
        figures.append((label, f"energy {energy:.1e}, forces {forces:.1%} rms"))
    return figures


def size() -> Figures:
    """Each time is a first call, which also finds the bodies. It draws the manual's plot."""
    _compile()
    sizes = [int(text) for text in os.environ.get("SIZES", "1500,10000,100000").split(",")]
    figures, counts, times = [], [], []
    for atoms in map(water_box, sizes):
        counts.append(len(atoms))
        times.append(seconds(_solved(atoms, **DISPERSION).get_forces))
        figure = f"{times[-1]:.1f} s, {peak_gigabytes():.1f} GB"
        figures.append((f"dispersion in a water box of {len(atoms)} atoms, with stress", figure))
    exponent = np.log(times[-1] / times[0]) / np.log(counts[-1] / counts[0])
    figures.append((f"time from {counts[0]} to {counts[-1]} atoms grows as", f"N^{exponent:.2f}"))
    box = _solved(water_box(min(10000, sizes[-1])), **INTERACTION)
    figures.append(
        (f"interaction in a box of {len(box)} atoms", f"{seconds(box.get_forces):.1f} s")
    )
    picture = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = picture.subplots()
    axes.loglog(counts, times, "o-", label="periodic water: dispersion, retarded, 300 K")
    axes.loglog(counts, times[0] * np.array(counts) / counts[0], "k:", label="in proportion to N")
    axes.set(xlabel="atoms", ylabel="seconds for energy, forces and stress")
    axes.legend()
    picture.savefig(PICTURE, dpi=120)
    return figures


def ranks() -> Figures:
    return on_ranks(__file__, "the linear solver for 3,000 atoms of water")


class _Frame(Calculator):
    """Stands in for a force field: springs within molecules, and a soft repulsion between them."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms=None, properties=None, system_changes=all_changes) -> None:
        super().calculate(atoms, properties, system_changes)
        pairs = find_neighbours(atoms.positions, atoms.cell.array[atoms.pbc], 3.2, half=True)
        oxygens = (pairs.first % 3 == 0).astype(int) + (pairs.second % 3 == 0)
        bonded = pairs.first // 3 == pairs.second // 3
        stretch = pairs.distances - np.where(oxygens, 0.969, 1.526)
        overlap = np.maximum(np.array([2.0, 2.2, 3.2])[oxygens] - pairs.distances, 0)
        energies = np.where(bonded, 5 * stretch**2, overlap**3)
        slopes = np.where(bonded, 10 * stretch, -3 * overlap**2) / pairs.distances
        forces = np.zeros((len(atoms), 3))
        np.add.at(forces, pairs.first, slopes[:, None] * pairs.vectors)
        np.add.at(forces, pairs.second, -slopes[:, None] * pairs.vectors)
        self.results = {"energy": energies.sum(), "forces": forces}


def drift() -> Figures:
    """NVE for a droplet, with the same start for both solvers. STEPS sets the length."""
    steps, figures = int(os.environ.get("STEPS", "30")), []
    for solver in ("linear", "dense"):
        atoms = water_droplet(1002)
        atoms.calc = SumCalculator([_Frame(), RMB(solver=solver, accuracy=1e-3, **DISPERSION)])
        thermalize_momenta(atoms, 300, rng=np.random.default_rng(0))
        start = time.process_time()
        totals = [
            atoms.get_total_energy() for _ in VelocityVerlet(atoms, 0.5 * units.fs).irun(steps)
        ]
        slope = np.polyfit(0.5e-3 * np.arange(len(totals)), totals, 1)[0] / len(atoms)
        figure = (
            f"drift {1e3 * slope:.4f} meV/ps for each atom, range {1e3 * np.ptp(totals):.3f} meV, "
            f"{(time.process_time() - start) / len(totals):.1f} CPU-s a step"
        )
        figures.append((f"NVE of {len(atoms)} atoms, {steps} steps of 0.5 fs, {solver}", figure))
    return figures


if __name__ == "__main__":
    from mpi4py import MPI

    elapsed = step_seconds(_solved(water_box(3000), comm=MPI.COMM_WORLD, **DISPERSION), 1)
    if MPI.COMM_WORLD.rank == 0:
        print(elapsed)
