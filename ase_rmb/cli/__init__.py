"""The ase-rmb command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ase_rmb.cli.parser import build_parser
from ase_rmb.cli.remedies import spelt
from ase_rmb.errors import InputError, RMBError, RMBWarning

_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def _communicator() -> Any:
    """MPI's world if a launcher started several of us, else None."""
    if all(os.environ.get(name, "1") == "1" for name in _RANK_COUNTS):
        return None
    import ase.parallel

    # Each rank reads for itself, and only one relaxes molecules, so ASE must stay serial. Asked
    # before mpi4py is imported, it does.
    ase.parallel.world.size  # noqa: B018
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"running under MPI needs mpi4py, the extra [mpi] ({error})") from None
    return MPI.COMM_WORLD


def _say(kind: str, message: object) -> None:
    text = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"ase-rmb: {kind}: {text}", file=sys.stderr)


def _run(arguments: Any, comm: Any) -> None:
    """Rank 0 reports each warning once: its own at once, and the others' at the end."""
    from ase_rmb.cli.commands import COMMANDS

    seen: list[str] = []

    def show(message: object, *_: object) -> None:
        if (text := spelt(message)) not in seen:
            seen.append(text)
            if comm is None or comm.rank == 0:
                _say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RMBWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        COMMANDS[arguments.command](arguments, comm)
    for messages in [] if comm is None else comm.allgather(seen):
        for message in messages:
            show(message)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for a result, 1 for a job that cannot be done, 2 for wrong usage."""
    arguments, comm = build_parser().parse_args(argv), None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        comm = _communicator()
        _run(arguments, comm)
        sys.stdout.flush()
    except RMBError as error:  # raised on every rank alike
        if comm is None or comm.rank == 0:
            _say("error", spelt(error))
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (KeyboardInterrupt, Exception) as error:
        expected = isinstance(error, KeyboardInterrupt | MemoryError)
        if expected:
            _say("error", "out of memory" if isinstance(error, MemoryError) else "interrupted")
        if comm is not None:  # the other ranks may be waiting for this one
            if not expected:
                sys.excepthook(*sys.exc_info())
            comm.Abort(1)
        if not expected:
            raise
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0
