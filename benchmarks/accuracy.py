"""Errors against measured and high-level values, for the tables of validation.py.

Run by itself, it fits the β of mode="dispersion":

    python benchmarks/accuracy.py ../shared/data/benchmarks
"""

import csv
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms, units
from ase.build import fcc111, molecule
from scipy.interpolate import CubicSpline

from ase_rmb import RMB, Oscillators

KCAL_PER_MOL = units.kcal / units.mol
GRID_LENGTH = 26.0  # Å that the k-point grid spans; 36 Å moves the X23 error by 0.006 kcal/mol

Source = Callable[[Atoms], Oscillators]
Energy = Callable[[Atoms], float]


def free_atoms(atoms: Atoms) -> Oscillators:
    return Oscillators.from_volume_ratios(atoms.symbols, 1.0)


def hirshfeld(atoms: Atoms) -> Oscillators:
    return Oscillators.from_volume_ratios(atoms.symbols, atoms.arrays["hirshfeld_ratios"])


def c6_errors(folder: Path, source: Source) -> np.ndarray:
    """Relative errors of C₆ = Σ (3/2) α_p α_q ω_p ω_q / (ω_p + ω_q) between two molecules."""
    molecules = {a.info["name"]: source(a) for a in ase.io.read(folder / "ts_molecules.xyz", ":")}
    errors = []
    with open(folder / "ts_c6_pairs.csv", newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["system1"] in molecules and row["system2"] in molecules:
                one, other = molecules[row["system1"]], molecules[row["system2"]]
                pairs = np.outer(one.alpha0 * one.omega, other.alpha0 * other.omega)
                c6 = 1.5 * np.sum(pairs / np.add.outer(one.omega, other.omega))
                errors.append(c6 / (units.Hartree * units.Bohr**6) / float(row["C6_au"]) - 1)
    return np.array(errors)


def polarizability_errors(folder: Path, source: Source) -> dict[str, float]:
    """Relative errors of the sum of the atoms' polarizabilities, by molecule."""
    return {
        a.info["name"]: source(a).alpha0.sum() / units.Bohr**3 / a.info["alpha_exp_au"] - 1
        for a in ase.io.read(folder / "molpol135.xyz", ":")
    }


def dispersion(source: Source, **keywords: Any) -> Energy:
    """The energy in eV that mode="dispersion" adds to PBE, by default without retardation."""

    def energy(atoms: Atoms) -> float:
        counts = np.ceil(GRID_LENGTH * np.linalg.norm(atoms.cell.reciprocal(), axis=1))
        grid = tuple(counts.astype(int)) if atoms.pbc.all() else None
        settings = {"xc": "PBE", "retarded": False, "kpts": grid, "accuracy": 1e-4} | keywords
        return RMB(mode="dispersion", oscillators=source(atoms), **settings).get_potential_energy(
            atoms
        )

    return energy


def d4_energy(atoms: Atoms, xc: str = "pbe") -> float:
    """D4 in eV. Its three-body sum ends at 22 bohr, as the default 40 takes ten minutes.

    That moves a lattice energy by about 0.03 kcal/mol.
    """
    from dftd4.interface import DampingParam, DispersionModel

    cell = (
        {"lattice": atoms.cell.array / units.Bohr, "periodic": atoms.pbc} if atoms.pbc.any() else {}
    )
    model = DispersionModel(atoms.numbers, atoms.positions / units.Bohr, **cell)
    model.set_realspace_cutoff(disp2=60.0, disp3=22.0, cn=30.0)
    return (
        float(model.get_dispersion(DampingParam(method=xc), grad=False)["energy"]) * units.Hartree
    )


def binding_energy(dimer: Atoms, energy: Energy) -> float:
    """In kcal/mol. The tags give the monomers, which take the `monomer_ratios` if there are any."""
    apart, tags = dimer.copy(), dimer.get_tags()
    if dimer.has("monomer_ratios"):
        apart.arrays["hirshfeld_ratios"] = dimer.arrays["monomer_ratios"]
    return (energy(dimer) - sum(energy(apart[tags == tag]) for tag in set(tags))) / KCAL_PER_MOL


def s66_errors(folder: Path, energy: Energy | None) -> np.ndarray:
    """Errors of PBE plus `energy` in kcal/mol, or with None those of the published PBE+MBD.

    The file's `hirshfeld_ratios` do not serve here: they are those at twice the dimers' distance.
    """
    errors = []
    for dimer in ase.io.read(folder / "s66.xyz", ":"):
        binding = dimer.info["pbe_mbd"]
        if energy is not None:
            binding = dimer.info["pbe"] + binding_energy(dimer, energy)
        errors.append(binding - dimer.info["ref"])
    return np.array(errors)


def x23_errors(folder: Path, energy: Energy | None) -> np.ndarray:
    """Like `s66_errors`, in two rows: against the revised values (X23b) and the original ones."""
    frames, errors = ase.io.read(folder / "x23.xyz", ":"), []
    for crystal, alone in zip(frames[::2], frames[1::2], strict=True):
        binding = crystal.info["pbe_mbd"]
        if energy is not None:
            added = energy(crystal) / crystal.info["molecules"] - energy(alone)
            binding = crystal.info["pbe"] + added / KCAL_PER_MOL
        errors.append([binding - crystal.info["ref_x23b"], binding - crystal.info["ref"]])
    return np.transpose(errors)


def fit_beta(folder: Path) -> None:
    """Fit β to the mean absolute error of S66 and X23 pooled, and test such a fit on other systems.

    The systems are dealt alternately into two halves, and each is predicted by the other's fit.
    """
    knots, betas = np.linspace(0.78, 0.87, 4), np.linspace(0.78, 0.87, 19)
    energies = [dispersion(Oscillators.from_geometry, beta=beta) for beta in knots]
    computed = [np.append(s66_errors(folder, e), x23_errors(folder, e)[0]) for e in energies]
    errors = abs(CubicSpline(knots, computed)(betas))
    print(f"fitted to all: β = {betas[errors.mean(axis=1).argmin()]:.3f}")
    held_out = np.zeros(errors.shape[1])
    for half in 0, 1:
        best = errors[:, half::2].mean(axis=1).argmin()
        held_out[1 - half :: 2] = errors[best, 1 - half :: 2]
        print(f"fitted to half {half + 1}: β = {betas[best]:.3f}")
    print(f"held out: S66 {held_out[:66].mean():.3f}, X23 {held_out[66:].mean():.3f} kcal/mol")


def dimer_errors(folder: Path, name: str, xc: str, energy: Energy) -> np.ndarray:
    """Of S66x8 or D1200, in kcal/mol."""
    with open(folder / f"{name}_dft.csv", newline="", encoding="utf-8") as file:
        dft = {row["name"]: float(row[xc.lower()]) for row in csv.DictReader(file)}
    errors = []
    for dimer in ase.io.read(folder / f"{name}.xyz", ":"):
        errors.append(dft[dimer.info["name"]] + binding_energy(dimer, energy) - dimer.info["ref"])
    return np.array(errors)


def layered_errors(folder: Path, energy: Energy) -> np.ndarray:
    """Relative errors of the binding energies of PBE plus `energy`."""
    frames, errors = ase.io.read(folder / "layered.xyz", ":"), []
    for crystal, layer in zip(frames[::2], frames[1::2], strict=True):
        binding = energy(layer) - energy(crystal) / crystal.info["layers"]
        binding = 1e3 * binding / layer.cell.area(2) + crystal.info["pbe"]
        errors.append(binding / crystal.info["ref"] - 1)
    return np.array(errors)


def benzene_on(metal: str, height: float, energy: Energy) -> float:
    """The dispersion energy in eV that binds benzene, flat at this height in Å over 3×3×4 atoms."""
    slab, benzene = fcc111(metal, (3, 3, 4), vacuum=10), molecule("C6H6")
    benzene.translate([*slab.positions[-10, :2], slab.positions[-1, 2] + height])
    return energy(slab + benzene) - energy(slab) - energy(benzene)


if __name__ == "__main__":
    fit_beta(Path(sys.argv[1]))
