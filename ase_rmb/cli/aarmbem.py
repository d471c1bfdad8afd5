"""The command lines of AARMBEM.jl and AARMBEM-C.jl."""

import argparse
from pathlib import Path
from typing import Any

from ase_rmb.aarmbem import read_aarmbem
from ase_rmb.cli import remedies
from ase_rmb.errors import InputError
from ase_rmb.io.safe_writing import require_writable
from ase_rmb.io.text import parse_number
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.settings import refuse_unknown

_KEYS = (
    *("mollistfilename", "outfilename", "translistfilename", "periodicfilename", "genv"),
    *("floattype", "freqlistfilename", "freq", "klistfilename", "kx", "ky", "kz", "widths"),
)
_FLAGS = ("nophonons", "nonretarded")


@remedies.spelling(remedies.FOR_AARMBEM)
def aarmbem(arguments: argparse.Namespace, comm: Any) -> None:
    flags = [flag for flag in _FLAGS if flag in map(str.lower, arguments.words)]
    pairs = [word.partition("=") for word in arguments.words if word.lower() not in flags]
    given = {key.lower(): value for key, _, value in reversed(pairs)}
    refuse_unknown(given, [*_KEYS, *_FLAGS], "argument")
    for key in ("mollistfilename", "outfilename", *given):
        if not given.get(key):
            raise InputError(f"{key}=... is needed, with no spaces around the =")
        if key in _FLAGS:
            raise InputError(f"{key} is a flag, and takes no value")
    if not given.keys() & {"freq", "freqlistfilename"}:
        raise InputError("freqlistfilename=... or freq=... is needed")
    if given.get("floattype", "float64").lower() not in ("float64", "float32"):
        raise InputError("FloatType can only be Float64")
    output = Path(given["outfilename"])
    output = output.parent / "_".join([*reversed(flags), output.name])
    kpoint = [parse_number(given.get(key, "0"), key) for key in ("kx", "ky", "kz")]
    jobs, outputs = [], []

    def prepare() -> None:
        job = read_aarmbem(
            given["mollistfilename"],
            given.get("translistfilename"),
            given.get("periodicfilename"),
            given.get("freqlistfilename") or parse_number(given["freq"], "freq"),
            given.get("klistfilename", kpoint if given.keys() & {"kx", "ky", "kz"} else None),
            genv=given.get("genv"),
            phonons="nophonons" not in flags,
            retarded="nonretarded" not in flags,
            widths=given.get("widths", "paper"),
            accuracy=1e-9,
            comm=comm,
        )
        jobs.append(job)
        outputs.extend([output] if arguments.program == "vdw" else job.heat_files(output))
        for path in outputs:
            require_writable(path)

    workers = Workers(comm)
    workers.each(prepare)
    existed = workers.on_first(lambda: [path.exists() for path in outputs])
    (jobs[0].write_vdw if arguments.program == "vdw" else jobs[0].write_heat)(output)
    if workers.rank == 0:
        for path, was_there in zip(outputs, existed, strict=True):
            print(f"{'appended to' if was_there else 'wrote'} {path}")
