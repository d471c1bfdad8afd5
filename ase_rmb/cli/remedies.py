"""The library's remedies in the words of the command: each keyword becomes its option."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ase_rmb.errors import Advice, Message, Remedy, RMBError


class Flag(NamedTuple):
    """How a keyword is spelt: `name` takes a value, and `true` and `false` stand for these."""

    name: str | None = None
    true: str | None = None
    false: str | None = None


_SAME_NAME = (
    *("accuracy", "ambient", "angles", "axis", "beta", "bodies", "centre", "checkpoint", "damping"),
    *("displacement", "distances", "fmax", "forces", "index", "kpts", "mode", "move", "phonons"),
    *("pin_stiffness", "pins", "polarizability", "solver", "temperature", "temperatures", "tether"),
    *("carriers", "groups", "pair_term", "volume_ratios", "widths", "xc"),
)
FLAGS: dict[str, Flag] = {
    **{keyword: Flag(f"--{keyword.replace('_', '-')}") for keyword in _SAME_NAME},
    "born_charges": Flag("--born", "--born", "--no-born-charges"),
    "calculator": Flag("--phonons-code"),
    "column": Flag("--ratio-column"),
    "trust_old_checkpoint": Flag(true="--trust-old-checkpoint"),
    "conductance": Flag(true="--conductance"),
    "conductor": Flag(true="--conductor", false="--insulator"),
    "coulomb_cutoff": Flag(true="--coulomb-cutoff", false="--no-coulomb-cutoff"),
    "dielectric": Flag("--dielectric", false="--dielectric none"),
    "elements": Flag("--elements"),
    "energy": Flag(false="--no-energy"),
    "extrapolate": Flag(true="--extrapolate"),
    "format": Flag("--input-format"),
    "pbc": Flag("--pbc", "--pbc abc", "--pbc none"),
    "rescale_eigenvalues": Flag(true="--rescale-eigenvalues"),
    "retarded": Flag(false="--nonretarded"),
    "scale": Flag("--mesh-scale"),
    "structure": Flag("--phonons-structure"),
    "structure_format": Flag("--phonons-structure-format"),
    "supercell_matrix": Flag("--supercell"),
    "symmetry": Flag(false="--no-symmetry"),
    "unit": Flag("--table-unit"),
}
FOR_FORCE_CONSTANTS = {"pbc": Flag("--phonons-pbc", "--phonons-pbc abc", "--phonons-pbc none")}
FOR_AARMBEM = {
    "genv": Flag("Genv="),
    "widths": Flag("widths="),
    "retarded": Flag(false="nonretarded"),
    **dict.fromkeys(["pins", "pin_stiffness", "tether"], Flag("KIconst")),
}

_current = [FLAGS]


def in_job_file(keys: Mapping[str, str], table: str) -> dict[str, Flag]:
    """Spellings for a table of a job file, from each keyword to its key."""
    return {
        keyword: Flag(*(f"{key}{value} in {table}" for value in (" = ...", " = true", " = false")))
        for keyword, key in keys.items()
    }


def _spell(remedy: Remedy) -> str:
    if isinstance(remedy, Advice):
        return remedy.command
    if (flag := _current[-1].get(remedy.name)) is None:
        return str(remedy)
    if isinstance(remedy.value, bool):
        return (flag.true if remedy.value else flag.false) or f"no {next(filter(None, flag))}"
    if flag.name is None:
        return " or ".join(filter(None, flag))
    in_python = str(remedy).removeprefix(f"{remedy.name}=")
    if "..." in flag.name:  # a key of a job file
        return flag.name.replace("...", in_python or "...")
    value = remedy.value if isinstance(remedy.value, str) else in_python
    return f"{flag.name}{'' if flag.name.endswith('=') else ' '}{value}".rstrip()


def spelt(message: object) -> str:
    """The text of an error or a warning, with the options that apply at this point of the job."""
    return message.spelt(_spell) if isinstance(message, Message) else str(message)


@contextlib.contextmanager
def spelling(flags: Mapping[str, Flag]) -> Iterator[None]:
    """Within this, these keywords are spelt in another way, in warnings and in errors."""
    _current.append({**_current[-1], **flags})
    try:
        yield
    except RMBError as error:
        error.parts = [spelt(error)]
        raise
    finally:
        _current.pop()
