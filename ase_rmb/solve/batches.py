"""Cutting a list of nodes into tasks, and what a task costs."""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar

from ase_rmb.base.memory import require_memory
from ase_rmb.solve import tuning
from ase_rmb.solve.parallel.progress import progress_bar
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System

_Result = TypeVar("_Result")


def node_bytes(system: System, heat: bool = False) -> float:
    """The memory that one frequency and k-point take while they are worked on."""
    blocks = [(3 * part.size) ** 2 for part in system.parts] or [0]
    pairs = list(zip(system.responses, blocks, strict=False))
    entries = system.size**2 + 2 * sum(blocks) + max(blocks)
    entries += sum(response.kept_matrices * block for response, block in pairs)
    entries += max((response.working_matrices * block for response, block in pairs), default=0)
    if heat:
        entries += (4 + len(system.macroscopic_names)) * system.size**2
    needed = entries * (16.0 if heat or len(system.lattice) else 8.0)
    if system.environment is not None:
        needed += system.environment.workspace(system.count)
    return needed


def _runs(count: int, longest: int, at_once: int, group: int) -> list[slice]:
    """Runs of at most `longest` nodes, in a multiple of `at_once`, that respect the groups."""
    groups = count // group
    pieces = min(group, max(math.ceil(group / longest), math.ceil(at_once / max(groups, 1))))
    if pieces > 1:
        edges = [group * piece // pieces for piece in range(groups * pieces + 1)]
    else:
        batches = min(groups, at_once * math.ceil(groups / (longest // group) / at_once))
        edges = [group * (groups * batch // max(batches, 1)) for batch in range(batches + 1)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def map_nodes(
    system: System,
    workers: Workers,
    count: int,
    work: Callable[[slice], _Result],
    heat: bool = False,
    per_frequency: int = 1,
) -> list[_Result]:
    """`work` on runs of `count` nodes, shared out evenly among ranks and threads.

    The `per_frequency` nodes of one frequency share a lattice sum, so they are cut up least.
    """
    each = node_bytes(system, heat)
    require_memory(each, f"a job of {system.count} atoms")
    longest = max(
        1, (tuning.LATTICE_BATCH_BYTES if len(system.lattice) else tuning.BATCH_BYTES) // each
    )
    tiny = (
        count * each < tuning.SHORT_JOB_BYTES
        and not len(system.lattice)
        and not system.macroscopic_names
    )
    at_once = workers.size if tiny else workers.concurrent_tasks(longest * each)
    runs = _runs(count, int(longest), at_once, per_frequency)
    task_bytes = each * max((run.stop - run.start for run in runs), default=0)
    if heat or len(runs) <= at_once:
        return workers.map(work, runs, task_bytes)
    with progress_bar(workers, "frequencies", "batch", math.ceil(len(runs) / workers.size)) as bar:
        return workers.map(lambda run: (work(run), bar.update())[0], runs, task_bytes)
