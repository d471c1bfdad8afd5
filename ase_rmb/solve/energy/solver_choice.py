"""Which solver takes a job, and what would make a job fit that is too large."""

from collections.abc import Sequence
from dataclasses import replace

from ase_rmb.base.memory import memory_limit, require_memory
from ase_rmb.errors import InputError, Keyword, Message, TooLargeError
from ase_rmb.solve.dense.solver import DenseSolver
from ase_rmb.solve.energy.terms import Term
from ase_rmb.solve.interface import Solver
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.settings import EnergySettings

_ALWAYS_DENSE = 400  # atoms
_LOOSER = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)


def _linear(settings: EnergySettings, workers: Workers) -> Solver:
    from ase_rmb.solve.linear import LinearSolver  # small jobs need not wait for its imports

    return LinearSolver(settings, workers)


def _serves(solver: Solver, terms: Sequence[Term], workers: Workers) -> bool:
    """On every rank: their memory may differ."""
    serves = solver.obstacle(terms) is None and solver.cost(terms).bytes <= memory_limit()
    return all(workers.gather(serves))


def best_solver(
    settings: EnergySettings, workers: Workers, terms: Sequence[Term]
) -> tuple[str, Solver]:
    """The one asked for; for "auto" the linear one where it meets `accuracy` and is faster."""
    if settings.solver == "linear":
        return "linear", _linear(settings, workers)
    dense = DenseSolver(settings, workers)
    if settings.solver == "dense" or terms[0].system.size <= 3 * _ALWAYS_DENSE:
        return "dense", dense
    linear = _linear(settings, workers)
    is_better = _serves(linear, terms, workers) and (
        not _serves(dense, terms, workers) or linear.cost(terms).seconds < dense.cost(terms).seconds
    )
    return ("linear", linear) if workers.gather(is_better)[0] else ("dense", dense)


def fitting_accuracy(
    settings: EnergySettings, workers: Workers, terms: Sequence[Term]
) -> float | None:
    """The tightest accuracy, from the one asked for, at which the linear solver takes the job."""
    for accuracy in (settings.accuracy, *(a for a in _LOOSER if a > settings.accuracy)):
        if _serves(_linear(replace(settings, accuracy=accuracy), workers), terms, workers):
            return accuracy
    return None


def checked_solver(
    settings: EnergySettings, workers: Workers, terms: Sequence[Term]
) -> tuple[str, Solver]:
    """`best_solver`, or an error that says what to change if that cannot do the job."""
    name, solver = best_solver(settings, workers, terms)
    if (obstacle := solver.obstacle(terms)) is not None:
        raise InputError(obstacle)
    try:
        job = f"a job of {terms[0].system.size // 3} atoms"
        needed = solver.cost(terms).bytes
        workers.each(lambda: require_memory(needed, job))
    except TooLargeError as error:
        raise TooLargeError(error, _remedy(settings, workers, terms)) from None
    return name, solver


def _remedy(settings: EnergySettings, workers: Workers, terms: Sequence[Term]) -> Message:
    if (accuracy := fitting_accuracy(settings, workers, terms)) is None:
        return Message()
    return Message(". With ", changes_for(settings, accuracy), ", the linear solver makes it fit")


def changes_for(settings: EnergySettings, accuracy: float) -> Message:
    changes = [Keyword("accuracy", accuracy)] * (accuracy != settings.accuracy)
    return Message.listing(changes + [Keyword("solver", "linear")] * (settings.solver == "dense"))
