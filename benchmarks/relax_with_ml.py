"""Relax a halide perovskite and a zeolite with CHGNet plus dispersion, from two starts each.

python benchmarks/relax_with_ml.py      # needs the package chgnet; about a minute
"""

from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from ase.spacegroup import crystal
from chgnet.model import CHGNetCalculator

from ase_rmb import RMB, SumCalculator

# The elements, their sites, the cubic space group, and the lattice constants in Å to start from.
CRYSTALS = {
    "CsPbBr3": ("CsPbBr", [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)], 221, (5.7, 6.2)),
    "silica sodalite": ("SiO", [(0.25, 0.5, 0), (0.3533, 0.3533, 0)], 229, (8.7, 9.2)),
}


def main() -> None:
    potential = CHGNetCalculator(use_device="cpu")
    print("| crystal | start (Å) | steps | end (Å) | energy (eV) |\n|---|---|---|---|---|")
    for name, (symbols, sites, group, starts) in CRYSTALS.items():
        for start in starts:
            cell = [start, start, start, 90, 90, 90]
            atoms = crystal(symbols, sites, spacegroup=group, cellpar=cell, primitive_cell=True)
            volume = atoms.get_volume()
            atoms.calc = SumCalculator([potential, RMB(mode="dispersion", xc="PBE", accuracy=1e-3)])
            optimiser = BFGS(FrechetCellFilter(atoms), logfile=None)
            steps = optimiser.nsteps if optimiser.run(fmax=0.005, steps=60) else "not relaxed"
            end = start * (atoms.get_volume() / volume) ** (1 / 3)
            print(
                f"| {name} | {start} | {steps} | {end:.3f} | {atoms.get_potential_energy():.4f} |"
            )


if __name__ == "__main__":
    main()
