"""Relax the cell and atoms of crystalline benzene with GFN2-xTB, then with the RMB correction."""

from pathlib import Path

import ase.io
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixSymmetry
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from tblite.ase import TBLite

from ase_rmb import RMB, Phonons

DATA = Path(__file__).parent / "data"

atoms = ase.io.read(DATA / "benzene_crystal.xyz")
atoms.constraints = FixSymmetry(atoms)
phonons = Phonons.from_phonopy(DATA / "benzene.yaml")
correction = RMB(mode="correction", phonons=phonons, temperature=140, kpts=(2, 2, 2), accuracy=1e-4)
for label, added in (("GFN2-xTB", []), ("GFN2-xTB + correction", [correction])):
    atoms.calc = SumCalculator([TBLite(verbosity=0), *added])
    converged = BFGS(FrechetCellFilter(atoms), logfile=None).run(fmax=2e-3, steps=300)
    a, b, c = atoms.cell.lengths()
    note = "" if converged else " (not converged)"
    print(f"{label:22} {a:.3f} × {b:.3f} × {c:.3f} Å, {atoms.get_volume():.1f} Å³{note}")
print(f"the correction is {250 * correction.get_potential_energy(atoms):.1f} meV a molecule")
