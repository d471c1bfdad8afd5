"""Relax the cell and the atoms of crystalline urea with PBE plus Dispersion.

PBE is GPAW's, in plane waves (pip install gpaw). The oscillators come from the geometry, so nothing
is passed from one calculator to the other.
"""

from ase.constraints import FixSymmetry
from ase.filters import UnitCellFilter
from ase.optimize import BFGS
from ase.spacegroup import crystal
from ase.units import GPa
from gpaw import GPAW, PW

from ase_rmb import Dispersion, SumCalculator

# The experimental structure of the X23 set, from github.com/aoterodelaroza/refdata.
A, C = 5.565, 4.684
SITES = [
    (0, 0.5, 0.3260),
    (0, 0.5, 0.5953),
    (0.1459, 0.6459, 0.1766),
    (0.2575, 0.7575, 0.2827),
    (0.1441, 0.6441, 0.9620),
]
atoms = crystal("CONHH", SITES, spacegroup=113, cellpar=[A, A, C, 90, 90, 90])
atoms.set_constraint(FixSymmetry(atoms))

# The stress needs a higher cutoff than the energy does.
pbe = GPAW(mode=PW(900), xc="PBE", kpts=(2, 2, 2), convergence={"density": 1e-5}, txt="urea.txt")
dispersion = Dispersion("PBE")
atoms.calc = SumCalculator([pbe, dispersion])
converged = BFGS(UnitCellFilter(atoms, cell_factor=4)).run(fmax=0.01, steps=60)

a, _, c = atoms.cell.lengths()
note = "" if converged else " (not converged)"
print(f"experiment        a = {A:.3f} Å, c = {C:.3f} Å")
print(f"PBE + dispersion  a = {a:.3f} Å, c = {c:.3f} Å{note}")
print(f"the dispersion compresses the cell by {dispersion.get_stress()[:3].mean() / GPa:.2f} GPa")
