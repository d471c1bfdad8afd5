"""Dynamics of two argon atoms in OpenMM (pip install openmm), with Dispersion as a PythonForce.

An exponential wall stands in for the potential. For a periodic system, call the force's
setUsesPeriodicBoundaryConditions, and copy the state's box vectors to the atoms too.
"""

import numpy as np
import openmm
from ase import Atoms, units
from openmm import unit

from ase_rmb import Dispersion

KJ_PER_MOL = units.kJ / units.mol  # eV
atoms = Atoms("Ar2", [[0, 0, 0], [0, 0, 3.8]], calculator=Dispersion("PBE"))


def dispersion(state: openmm.State) -> tuple[float, np.ndarray]:
    """In kJ/mol and kJ/(mol nm)."""
    atoms.positions = state.getPositions(asNumpy=True).value_in_unit(unit.angstrom)
    return atoms.get_potential_energy() / KJ_PER_MOL, atoms.get_forces() * units.nm / KJ_PER_MOL


system, wall = openmm.System(), openmm.CustomNonbondedForce("7e5 * exp(-r / 0.028)")
for mass in atoms.get_masses():
    system.addParticle(mass)
    wall.addParticle()
system.addForce(wall)
system.addForce(openmm.PythonForce(dispersion))

integrator = openmm.VerletIntegrator(5 * unit.femtosecond)
context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
context.setPositions(atoms.positions / units.nm)
record = []
for _ in range(100):
    integrator.step(2)
    state = context.getState(getEnergy=True)
    energies = state.getPotentialEnergy(), state.getPotentialEnergy() + state.getKineticEnergy()
    record.append([energy.value_in_unit(unit.kilojoule_per_mole) for energy in energies])

potential, total = 1e3 * KJ_PER_MOL * np.ptp(record, axis=0)
print(f"the potential energy varies by {potential:.3f} meV, the total by {total:.3f} meV")
