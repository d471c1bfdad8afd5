"""Sharing independent tasks among MPI ranks, and among threads within a rank."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import ase.parallel
import numpy as np
from threadpoolctl import ThreadpoolController

from ase_rmb.base.arrays import Matrices
from ase_rmb.base.memory import memory_limit
from ase_rmb.errors import Advice, InputError, RMBError
from ase_rmb.solve import tuning
from ase_rmb.solve.parallel.world import default_communicator

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

SERIAL = ase.parallel.DummyMPI()

_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_NTASKS_PER_NODE")


def _count_from(variable: str) -> int | None:
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) > 0 else None


def ranks_on_this_node() -> int:
    return next(filter(None, map(_count_from, _LOCAL_RANKS)), 1)


def core_count() -> int:
    """ASE_RMB_THREADS, else OMP_NUM_THREADS, else this process's share of the cores."""
    if chosen := _count_from("ASE_RMB_THREADS") or _count_from("OMP_NUM_THREADS"):
        return chosen
    total = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else total
    return max(1, min(allowed, total // ranks_on_this_node()))


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: threads do not survive a fork."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="ase-rmb")


class _BlasLimit:
    """Holds BLAS to a number of threads until the last of several overlapping users leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiter: Any = None

    def enter(self, threads: int) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _blas().limit(limits=threads)
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def _threaded_map(
    function: Callable[[_Task], _Result], tasks: Sequence[_Task], threads: int, blas_threads: int
) -> list[_Result]:
    results: list[Any] = [None] * len(tasks)
    failures: dict[int, BaseException] = {}
    queue = iter(range(len(tasks)))

    def work() -> None:
        while not failures and (index := next(queue, None)) is not None:
            try:
                results[index] = function(tasks[index])
            except BaseException as error:
                failures[index] = error

    _BLAS_LIMIT.enter(blas_threads)
    try:
        others = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            if not other.cancel():
                other.result()
    finally:
        _BLAS_LIMIT.leave()
    if failures:
        raise failures[min(failures)]
    return results


class Workers:
    """The ranks of a communicator (mpi4py's or ASE's; None for ase.parallel.world)."""

    def __init__(self, comm: Any = None) -> None:
        comm = default_communicator() if comm is None else comm
        if not (hasattr(comm, "rank") and hasattr(comm, "size")):
            raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}")
        self.rank, self.size = int(comm.rank), int(comm.size)
        while not hasattr(comm, "allgather") and hasattr(comm, "comm"):  # ASE's wrappers
            comm = comm.comm
        self._comm = comm

    def gather(self, value: _Result) -> list[_Result]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        if hasattr(self._comm, "allgather"):
            return self._comm.allgather(value)
        return [ase.parallel.broadcast(value, root, self._comm) for root in range(self.size)]

    def exchange(self, parcels: Sequence[_Result]) -> list[_Result]:
        """Send one parcel to each rank, and return the one from each."""
        if self.size > 1 and hasattr(self._comm, "alltoall"):
            return self._comm.alltoall(parcels)
        return [theirs[self.rank] for theirs in self.gather(parcels)]

    def each(self, action: Callable[[], _Result]) -> list[_Result]:
        """Run `action` on every rank and gather the results. An error on one is raised on all."""
        if self.size == 1:
            return [action()]
        result, failure = None, None
        try:
            result = action()
        except Exception as error:
            failure = error
        message = failure
        if failure is not None and not _travels(failure):
            message = RMBError(f"rank {self.rank}: {type(failure).__name__}: {failure}")
        outcomes: list[Any] = self.gather((result, message))
        for rank, (_, raised) in enumerate(outcomes):
            if raised is not None:
                raise failure if rank == self.rank and failure is not None else raised
        return [value for value, _ in outcomes]

    def require_same(self, digest: str | bytes, what: str = "atoms or keywords") -> None:
        """Refuse, on every rank, to share a job that is not the same job on all of them."""
        digests = self.gather(digest)
        strays = [rank for rank, other in enumerate(digests) if other != digests[0]]
        if strays:
            raise InputError(
                f"MPI ranks 0 and {strays[0]} have different {what}, but the ranks of a "
                "communicator share one calculation. Give them the same input (seed random "
                "numbers alike)",
                Advice(", or give each a calculator of its own with comm=MPI.COMM_SELF"),
            )

    def on_first(self, action: Callable[[], _Result]) -> _Result:
        """Run `action` on rank 0 alone; all ranks get its result or its error."""
        return self.each(lambda: action() if self.rank == 0 else None)[0]  # type: ignore[return-value]

    def threads(self, task_bytes: float) -> int:
        """How many tasks of this size one rank runs at a time."""
        room = min(memory_limit() / ranks_on_this_node() / 2, tuning.CONCURRENT_BYTES)
        return max(1, min(core_count(), int(room // max(task_bytes, 1))))

    def concurrent_tasks(self, task_bytes: float) -> int:
        """How many tasks run at a time on all ranks. Ranks may differ, but must cut work alike."""
        return self.size * min(self.gather(self.threads(task_bytes)))

    def sum(self, array: Matrices) -> Matrices:
        """The elementwise sum over ranks, the same on every rank."""
        if self.size == 1:
            return array
        if not hasattr(self._comm, "Reduce"):
            return np.sum(self.gather(array), axis=0)
        total = np.empty(array.shape, array.dtype)
        self._comm.Reduce(np.ascontiguousarray(array), total)
        self._comm.Bcast(total)  # Allreduce may round differently on each rank
        return total

    def local_map(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task]
    ) -> list[_Result]:
        """[function(task) for task in tasks] on this rank's threads, each with serial BLAS."""
        return _threaded_map(function, tasks, max(1, min(core_count(), len(tasks))), 1)

    def map(
        self, function: Callable[[_Task], _Result], tasks: Sequence[_Task], task_bytes: float = 0.0
    ) -> list[_Result]:
        """[function(task) for task in tasks], on every rank.

        Each thread takes whole tasks with serial BLAS, which scales better than threaded BLAS.
        Cores left over, when tasks are few or memory is short, go to BLAS.
        """
        mine = tasks[self.rank :: self.size]
        threads = max(1, min(self.threads(task_bytes), len(mine)))
        blas_threads = core_count() // threads if task_bytes > 1e6 else 1
        shares = self.each(lambda: _threaded_map(function, mine, threads, blas_threads))
        return [shares[index % self.size][index // self.size] for index in range(len(tasks))]


def _travels(error: Exception) -> bool:
    """Whether an exception is sure to arrive whole on another rank."""
    home = type(error).__module__ in ("builtins", RMBError.__module__)
    return home and all(isinstance(argument, str | int | float) for argument in error.args)
