"""Small stand-ins for the large systems of the linear solver."""

import numpy as np
from ase import Atoms
from ase.build import bulk, molecule
from systems import placed

from ase_rmb import RMB, Dispersion

DISPERSION = {"mode": "dispersion", "xc": "PBE"}


def waters(shape, pbc=False, spacing=3.3):
    """Molecules turned at random on a grid, with the lowest layer 3 Å above z = 0."""
    atoms = Atoms(cell=spacing * np.array(shape), pbc=pbc)
    for seed, site in enumerate(np.ndindex(*shape)):
        atoms += placed(molecule("H2O"), spacing * np.array(site) + [0, 0, 3], seed, rattle=0.02)
    return Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=pbc)


def diamond(repeats, shift=(0, 0, 0)):
    """A rattled block of eight atoms a cell."""
    block = bulk("C", cubic=True).repeat(repeats)
    block.rattle(0.02, seed=1)
    return Atoms(block.numbers, block.positions + shift)


def with_solver(atoms, solver="linear", accuracy=1e-3, calculator=RMB, **keywords):
    atoms = atoms.copy()
    atoms.calc = calculator(solver=solver, accuracy=accuracy, **keywords)
    return atoms


def relative_rms(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def jobs_for_ranks():
    """A box with every level of mesh, molecules in a slab, and a cluster beside a large body."""
    return {
        "dispersion": with_solver(waters((3, 3, 2), True), **DISPERSION),
        "interaction": with_solver(waters((3, 3, 2), (True, True, False))),
        "pair term": with_solver(waters((9, 2, 1), True), calculator=Dispersion, xc="PBE"),
        "large body": with_solver(waters((2, 1, 1)) + diamond((1, 1, 5), (0, 6, 0)), accuracy=0.3),
    }


def all_results(atoms):
    stress = atoms.get_stress() if atoms.pbc.any() else []
    return np.concatenate([atoms.get_forces().ravel(), stress, atoms.get_potential_energies()])


if __name__ == "__main__":  # each MPI rank writes what it got
    import sys

    from mpi4py import MPI

    for name, atoms in jobs_for_ranks().items():
        atoms.calc.set(comm=MPI.COMM_WORLD)
        np.save(f"{sys.argv[1]}/{name}{MPI.COMM_WORLD.rank}.npy", all_results(atoms))
