"""Cutting a zone rule into batches, and sharing the batches among threads and ranks."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.memory import require_memory
from ase_rmb.solve.interface import Total
from ase_rmb.solve.parallel.progress import progress_bar
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.quadrature.zone import Zone
from ase_rmb.solve.system import System

Task = Callable[[], Total]

_BATCH_BYTES = 8e6
_COPIES = 6  # of one matrix: itself, its eigenvectors, LAPACK's workspace and the derivative
_BYTES_OF_WAVES = 2e4  # for each k-point, however small its matrix
_LONG_JOB_BYTES = 2e8  # over all tasks; such a job may take a second


def kpoint_bytes(system: System, frequencies: int = 1) -> float:
    """The memory that one k-point takes while it is worked on."""
    copies = max(_COPIES, frequencies + 3)
    return copies * np.dtype(system.dtype).itemsize * system.size**2 + _BYTES_OF_WAVES


def batches_of(system: System, indices: Ints) -> list[Ints]:
    """Equal runs that each fit in the cache, or else hold one node."""
    longest = max(1, _BATCH_BYTES // kpoint_bytes(system))
    return np.array_split(indices, math.ceil(len(indices) / longest)) if len(indices) else []


def kpoint_batches(system: System, zone: Zone) -> Iterator[tuple[Floats, Floats, type]]:
    """Cartesian Bloch vectors, their weights, and the type of their matrices; the dearest first.

    A crystal's matrices are real where k ≡ −k.
    """
    kpts = system.cartesian(zone.points)
    real = (abs(2 * zone.points - np.rint(2 * zone.points)) < 1e-12).all(axis=1)
    real &= len(system.lattice) in (0, 3)
    for chosen, dtype in ((np.flatnonzero(~real), complex), (np.flatnonzero(real), float)):
        for run in batches_of(system, chosen):
            yield kpts[run], zone.weights[run], dtype


def run_tasks(
    tasks: Sequence[Task], system: System, workers: Workers, frequencies: int = 1
) -> Total:
    """The sum of the tasks' results. A task holds its k-points at up to so many frequencies."""
    needed = kpoint_bytes(system, frequencies)
    require_memory(needed, f'mode="dispersion" for {system.size // 3} atoms')
    each = max(needed, _BATCH_BYTES if len(tasks) > 3 else 0.0)
    if each * len(tasks) < _LONG_JOB_BYTES:
        shares = workers.map(lambda task: task(), tasks, each)
    else:
        with progress_bar(
            workers, "k-points", "batch", math.ceil(len(tasks) / workers.size)
        ) as bar:
            shares = workers.map(lambda task: (task(), bar.update())[0], tasks, each)
    for share in shares[1:]:
        shares[0].add(share)
    return shares[0]
