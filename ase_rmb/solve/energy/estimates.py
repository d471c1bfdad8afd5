"""What `check` reports: the plan of a job, its time here, and whether the model is stable."""

import itertools
import time
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.base.memory import memory_limit
from ase_rmb.errors import InstabilityError, Message
from ase_rmb.solve import tuning
from ase_rmb.solve.accuracy import ErrorBudget
from ase_rmb.solve.batches import node_bytes
from ase_rmb.solve.energy.evaluation import evaluate, integrands
from ase_rmb.solve.energy.free_energy import FreeEnergy
from ase_rmb.solve.interface import Wanted
from ase_rmb.solve.parallel.workers import Workers, core_count
from ase_rmb.solve.planning.plan import Plan
from ase_rmb.solve.polarizability import Polarizability
from ase_rmb.solve.quadrature.frequencies import band_of
from ase_rmb.solve.quadrature.symmetry import GENERIC_POINT
from ase_rmb.solve.system import System


@dataclass(frozen=True)
class Estimate:
    """For one free energy with forces."""

    system: System
    plan: Plan
    is_settled: bool
    """Whether the energy was computed, so that the plan is final and stability is certain."""
    is_sampled: bool
    """Otherwise, whether stability was tried at some frequencies and k-points."""
    seconds: float
    first_seconds: float
    """With the trials that choose the rules, but without compilation."""
    bytes: float
    fits: bool
    remedy: Message | None
    """If the job does not fit, the keywords with which it would."""
    lowest: float
    """The lowest ħξ in eV that the job meets, about."""
    widths: Floats
    """By site, at `lowest`, in Å; NaN where they were not computed."""
    instability: Message | None


def seconds_per_flop(workers: Workers) -> float:
    """In a product of matrices on one core."""
    matrix = np.ones((400, 400))

    def seconds(_: int) -> float:
        start = time.thread_time()
        matrix @ matrix
        return time.thread_time() - start

    return min(workers.map(seconds, range(8))) / (2 * len(matrix) ** 3)


def estimate(engine: FreeEnergy, atoms: Atoms) -> Estimate:
    """Takes seconds at most, and little memory, however large the job."""
    system, workers = engine.model.system(atoms), engine.model.workers
    terms, planner, rank = engine.terms(atoms, system), engine.planner, len(system.lattice)
    settings = planner.settings
    plan = planner.outline(terms) if terms else Plan("dense", ErrorBudget(settings.accuracy), [])
    fits, band = plan.cost.bytes <= memory_limit(), band_of(system, settings.temperature)
    lowest = 0.0 if settings.temperature else band.low / max(plan.cost.frequencies, 14)
    is_possible = fits and plan.obstacle is None
    is_quick = is_possible and plan.cost.core_seconds < tuning.QUICK_SECONDS
    is_small = system.size <= tuning.LARGEST_TRIAL and node_bytes(system) < 4e8
    instability, widths = None, np.full(system.count, np.nan)
    try:
        if all(
            3 * system.parts[number].size <= tuning.LARGEST_TRIAL for number in system.dense_bodies
        ):
            widths = Polarizability.of(
                system, np.array([lowest]), GENERIC_POINT[None, :rank]
            ).nodes.widths[0]
        if terms and is_quick:
            evaluate(planner, terms, Wanted())
            plan = planner.plan_for(terms)
        elif terms and is_small:
            corners = np.array(list(itertools.product((0.0, 0.5), repeat=rank)))
            kpts = np.vstack([corners + 1e-3 * GENERIC_POINT[:rank], GENERIC_POINT[:rank]])[
                : 9 if rank else 1
            ]
            integrands(engine.dense_planner(), terms, np.array([lowest, band.low]), kpts)
    except InstabilityError as error:
        instability = error
    slowness = seconds_per_flop(workers) / tuning.SECONDS_PER_FLOP
    seconds = plan.cost.core_seconds * slowness / (core_count() * workers.size)
    has_trials = plan.solver == "dense" and rank and settings.kpts is None
    return Estimate(
        system,
        plan,
        is_quick,
        is_small,
        seconds,
        seconds * (tuning.FIRST_CALL if has_trials else 1.0),
        plan.cost.bytes * (workers.threads(plan.cost.bytes) if plan.solver == "dense" else 1),
        fits,
        None if fits else planner.remedy_for_size(terms),
        lowest,
        widths,
        instability,
    )
