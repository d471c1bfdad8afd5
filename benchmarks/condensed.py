"""A step of molecular dynamics with mode="dispersion" in a liquid and in a molecular crystal."""

import itertools

import ase.io
import numpy as np
from ase import Atoms
from ase.build import fcc111, graphene, molecule
from common import DATA, Figures, lapack_seconds, seconds, step_seconds
from peer import libmbd_result

from ase_rmb import RMB, Dispersion


def water_box(side: int = 4, spacing: float = 3.1) -> Atoms:
    """side³ molecules near the points of a cubic grid, turned at random to avoid close contacts."""
    random, length = np.random.default_rng(0), side * spacing
    atoms = Atoms(cell=[length] * 3, pbc=True)
    for site in np.ndindex(side, side, side):
        for _ in range(200):
            water = molecule("H2O")
            water.euler_rotate(*random.uniform(0, 360, 3))
            water.translate(spacing * np.array(site) + random.normal(scale=0.3, size=3))
            apart = atoms.positions[:, None] - water.positions
            apart -= length * np.rint(apart / length)
            if np.linalg.norm(apart, axis=2).min(initial=np.inf) > 1.75:
                break
        atoms += water
    atoms.arrays["hirshfeld_ratios"] = np.where(atoms.numbers == 8, 0.92, 0.66)
    return atoms


def _results(atoms: Atoms, **keywords: object) -> list[np.ndarray]:
    atoms.calc = RMB(mode="dispersion", xc="PBE", solver="dense", **keywords)
    forces = atoms.get_forces()
    return [np.array(atoms.get_potential_energy()), forces, atoms.get_stress()]


def _step(label: str, atoms: Atoms, accuracy: float, converged: list[np.ndarray]) -> Figures:
    """The unit is one zpotrf and zpotri of size 576."""
    found: list[np.ndarray] = []
    first = seconds(lambda: found.extend(_results(atoms, accuracy=accuracy)))
    step, unit = step_seconds(atoms, 3), lapack_seconds(576, "zpo")
    errors = [abs(a - b).max() / abs(b).max() for a, b in zip(found, converged, strict=True)]
    times = f"{step:.3g} s a step, {step / unit:.0f} units; the first call {first / step:.1f} steps"
    off = "energy off by {:.0e}, forces {:.0e}, stress {:.0e}".format(*errors)
    return [(f"{label}, accuracy={accuracy:g}", f"{times}; {off}")]


def _libmbd(label: str, atoms: Atoms, kpts: tuple[int, int, int]) -> Figures:
    """libMBD has no retardation, so it is compared with the converged static energy."""
    label, answers = f"{label}, libMBD at kpts={kpts}", []
    try:
        elapsed = seconds(lambda: answers.extend(libmbd_result(atoms, True, kpts)))
    except ImportError:
        return [(label, "not installed")]
    error = abs(answers[0] / _results(atoms, retarded=False)[0] - 1)
    return [(label, f"{elapsed:.3g} s a step; energy off by {error:.0e}")]


def _job(
    label: str, atoms: Atoms, accuracies: tuple[float, ...], kpts: tuple[int, int, int]
) -> Figures:
    converged = _results(atoms, accuracy=1e-6)  # it compiles the kernels too
    figures = [row for accuracy in accuracies for row in _step(label, atoms, accuracy, converged)]
    bare = atoms.copy()
    del bare.arrays["hirshfeld_ratios"]
    bare.calc = RMB(mode="dispersion", xc="PBE", solver="dense", accuracy=accuracies[-1])
    moving = f"{label}, accuracy={accuracies[-1]:g}, oscillators from the geometry"
    figures.append((moving, f"{step_seconds(bare, 3):.3g} s a step"))
    return figures + _libmbd(label, atoms, kpts)


def water() -> Figures:
    return _job("64 waters", water_box(), (1e-5, 1e-3), (1, 1, 1))


def benzene() -> Figures:
    return _job("benzene crystal", ase.io.read(DATA / "benzene_crystal.xyz"), (1e-5,), (4, 4, 4))


def slabs() -> Figures:
    """Each with an open third axis, and with 16 Å of vacuum along a periodic one."""
    gold, benzene = fcc111("Au", (3, 3, 3), vacuum=8), molecule("C6H6")
    benzene.translate(gold.positions[-5] + [0, 0, 3.2])
    jobs = {
        "72 atoms of graphene": graphene(size=(6, 6, 1), vacuum=8),
        "benzene on gold": gold + benzene,
    }
    figures = []
    for (label, atoms), pbc in itertools.product(jobs.items(), (False, True)):
        atoms.pbc[2], times = pbc, []
        for atoms.calc in Dispersion("PBE"), RMB(mode="dispersion", xc="PBE", accuracy=1e-3):
            times.append(step_seconds(atoms, 3))
        figure = "{:.2f} s a step; with MBD@rsSCS {:.2f} s".format(*times)
        figures.append((f"`Dispersion`: {label}, {'in a box' if pbc else 'open'}", figure))
    return figures


def corrections() -> Figures:
    """Beside the other dispersion corrections, each with its defaults."""
    from dftd3.ase import DFTD3
    from dftd4.ase import DFTD4

    figures, crystal = [], ase.io.read(DATA / "benzene_crystal.xyz")
    for label, atoms in (("benzene crystal", crystal), ("64 waters", water_box())):
        del atoms.arrays["hirshfeld_ratios"]
        times = []
        for atoms.calc in Dispersion("PBE"), RMB(mode="dispersion", xc="PBE", accuracy=1e-3):
            times.append(step_seconds(atoms, 3))
        for atoms.calc in DFTD3(method="PBE", damping="d3bj"), DFTD4(method="PBE"):
            times.append(seconds(atoms.get_forces))
        figure = "{:.2g} s; MBD@rsSCS at 1e-3 {:.2g} s, simple-dftd3 {:.2g} s, dftd4 {:.3g} s"
        figures.append((f"`Dispersion`: a step of {label}", figure.format(*times)))
    return figures
