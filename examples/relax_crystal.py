"""Relax the cell and atoms of crystalline benzene, which RMB holds together.

The base model has no dispersion between molecules, so RMB's default mode, "interaction", is the
one to add. It is GFN2-xTB for each molecule alone, and an exponential repulsion between them.
"""

from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.calculators.mixing import SumCalculator
from ase.filters import UnitCellFilter
from ase.geometry import find_mic
from ase.neighborlist import neighbor_list
from ase.optimize import LBFGS
from tblite.ase import TBLite

from ase_rmb import RMB, Phonons

DATA = Path(__file__).parent / "data"


class MoleculesThatRepel(Calculator):
    """Atoms of different molecules have the energy √(B B′)·exp(−3.67 r/Å), B being a model's."""

    implemented_properties = ("energy", "forces", "stress")

    def __init__(self, molecules: list[np.ndarray]) -> None:
        super().__init__()
        self.molecules = [(indices, TBLite(verbosity=0, accuracy=0.01)) for indices in molecules]

    def calculate(self, atoms, *_):
        super().calculate(atoms)
        strengths = np.where(atoms.numbers == 6, 4400.0, 120.0)  # eV
        i, j, r, vectors = neighbor_list("ijdD", atoms, 7.0)
        energies = np.sqrt(strengths[i] * strengths[j]) * np.exp(-3.67 * r)
        energy, forces, virial = 0.0, np.zeros((len(atoms), 3)), np.zeros((3, 3))
        whole, owners = np.zeros((len(atoms), 3)), np.zeros(len(atoms))
        for number, (own, xtb) in enumerate(self.molecules):
            offsets = atoms.positions[own] - atoms.positions[own[0]]
            whole[own], owners[own] = find_mic(offsets, atoms.cell)[0], number
            molecule = Atoms(atoms.numbers[own], whole[own])
            energy += xtb.get_potential_energy(molecule)
            forces[own] = xtb.get_forces(molecule)
            virial -= whole[own].T @ forces[own]
        within = (owners[i] == owners[j]) & (abs(vectors - whole[j] + whole[i]).max(axis=1) < 0.1)
        energies[within] = 0.0
        pushes = (3.67 * energies / r)[:, None] * vectors
        np.add.at(forces, j, pushes)
        stress = (virial - vectors.T @ pushes / 2) / atoms.get_volume()
        self.results = {
            "energy": energy + energies.sum() / 2,
            "forces": forces,
            "stress": stress.flat[[0, 4, 8, 5, 2, 1]],
        }


atoms = ase.io.read(DATA / "benzene_crystal.xyz")
phonons = Phonons.from_phonopy(DATA / "benzene.yaml")
alone = TBLite(verbosity=0).get_potential_energy(phonons.reference)
for label, model in (
    ("electrons only", {"retarded": False}),
    ("retarded, phonons, 140 K", {"phonons": phonons, "temperature": 140}),
):
    dispersion = RMB(kpts=(2, 2, 2), accuracy=1e-3, **model)
    base = MoleculesThatRepel([body.indices for body in dispersion.get_bodies(atoms)])
    atoms.calc = SumCalculator([base, dispersion])
    converged = LBFGS(UnitCellFilter(atoms), logfile=None).run(fmax=1e-3, steps=400)
    a, b, c = atoms.cell.lengths()
    binding = 1e3 * (atoms.get_potential_energy() / 4 - alone)
    note = "" if converged else " (not converged)"
    print(f"{label:25} {a:.3f} × {b:.3f} × {c:.3f} Å, {binding:.1f} meV a molecule{note}")
