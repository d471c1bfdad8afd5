"""What a job will cost, and whether it is stable, from a few trial frequencies."""

import time
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.base.memory import memory_limit
from ase_rmb.errors import InstabilityError, Message
from ase_rmb.solve.dense.batches import node_bytes
from ase_rmb.solve.dense.solver import DenseSolver
from ase_rmb.solve.energy.free_energy import FreeEnergy
from ase_rmb.solve.energy.solver_choice import best_solver, fitting_accuracy
from ase_rmb.solve.interface import Cost
from ase_rmb.solve.polarizability import Polarizability
from ase_rmb.solve.quadrature.frequencies import band_of
from ase_rmb.solve.quadrature.symmetry import GENERIC_POINT
from ase_rmb.solve.system import System

_LARGEST_TRIAL = 2000  # rows
_REFERENCE_SECONDS_PER_FLOP = 1e-11  # on one core of the machine that the solvers' costs are for


@dataclass(frozen=True)
class Estimate:
    """For one free energy with forces."""

    system: System
    solver: str
    """"dense" or "linear"."""
    frequencies: int
    kpoints: int
    seconds: float
    bytes: float
    obstacle: Message | None
    """Why the solver cannot do the job at all."""
    fits: bool
    fitting_accuracy: float | None
    """If the job does not fit, the accuracy at which it would, with the linear solver."""
    lowest: float
    """The lowest ħξ in eV that the job meets, about."""
    widths: Floats
    """By site, at `lowest`, in Å; NaN where they were not computed."""
    instability: Message | None
    coupled_trial: bool
    """Whether stability was tried; a large job is not."""


def _slowness(engine: FreeEnergy) -> float:
    """How much longer than the reference machine this one takes for a product of matrices."""
    matrix = np.ones((400, 400))

    def seconds(_: int) -> float:
        start = time.thread_time()
        matrix @ matrix
        return time.thread_time() - start

    fastest = min(engine.model.workers.map(seconds, range(8)))
    return fastest / (2 * len(matrix) ** 3) / _REFERENCE_SECONDS_PER_FLOP


def estimate(engine: FreeEnergy, atoms: Atoms) -> Estimate:
    """Takes seconds at most, and little memory, however large the job."""
    system, settings, workers = (
        engine.model.system(atoms),
        engine.settings_for(atoms),
        engine.model.workers,
    )
    name, cost, obstacle, terms = "dense", Cost(0.0, 0.0), None, engine.terms(system)
    if terms:
        name, solver = best_solver(settings, workers, terms)
        cost, obstacle = solver.cost(terms), solver.obstacle(terms)
    fits, band = cost.bytes <= memory_limit(), band_of(system, settings.temperature)
    lowest = 0.0 if settings.temperature else band.low / max(cost.frequencies, 14)
    kpt = GENERIC_POINT[: len(system.lattice)]
    tried = system.size <= _LARGEST_TRIAL and node_bytes(system) < 4e8
    instability, widths = None, np.full(system.size // 3, np.nan)
    try:
        if all(3 * system.parts[number].size <= _LARGEST_TRIAL for number in system.dense_bodies):
            widths = Polarizability.of(system, np.array([lowest]), kpt[None]).nodes.widths[0]
        if tried:
            DenseSolver(settings, workers).integrand(
                terms, np.array([lowest, band.low, band.centre]), kpt
            )
    except InstabilityError as error:
        instability = error
    return Estimate(
        system,
        name,
        cost.frequencies,
        cost.kpoints,
        cost.seconds * _slowness(engine),
        cost.bytes * (workers.threads(cost.bytes) if name == "dense" else 1),
        obstacle,
        fits,
        None if fits else fitting_accuracy(settings, workers, terms),
        lowest,
        widths,
        instability,
        tried,
    )
