"""Options from a TOML job file and from the command line, merged and checked for their types."""

import argparse
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ase_rmb.errors import InputError
from ase_rmb.io.text import read_text
from ase_rmb.solve.settings import refuse_unknown

NUMBER = (int, float)

Keys = dict[str, tuple[type, ...]]
"""The types that each key's value may have."""

FILE_KEYS: Keys = {
    **dict.fromkeys(["phonons_structure", "phonons_code", "born", "linewidths"], (str,)),
    "phonons_structure_format": (str,),
    **dict.fromkeys(["dielectric", "polarizability"], (list, bool, *NUMBER)),
    **dict.fromkeys(["phonons_pbc", "pins"], (str, list)),
    "supercell": (list,),
    "coulomb_cutoff": (bool,),
    "pin_stiffness": NUMBER,
}
"""What belongs to one file of force constants."""
SHARED_KEYS: Keys = {"damping": NUMBER, "tether": NUMBER, "born_charges": (bool,)}
"""What may also be said of all phonons at once."""
JOB_KEYS: Keys = {
    **FILE_KEYS,
    **SHARED_KEYS,
    **dict.fromkeys(["structure", "input_format", "mode", "xc", "widths", "checkpoint"], (str,)),
    **dict.fromkeys(["ratio_column", "phonons_from", "solver", "forces", "table_unit"], (str,)),
    **dict.fromkeys(["mirror", "substrate_z", "mesh_scale", "fmax", "displacement"], NUMBER),
    **dict.fromkeys(["temperature", "beta", "accuracy", "ambient"], NUMBER),
    **dict.fromkeys(["retarded", "log", "conductance", "energy", "symmetry"], (bool,)),
    **dict.fromkeys(["rescale_eigenvalues", "conductor", "extrapolate"], (bool,)),
    "trust_old_checkpoint": (bool,),
    **dict.fromkeys(["kpts", "temperatures", "axis", "centre", "layers", "mesh"], (list,)),
    **dict.fromkeys(["pbc", "bodies", "groups", "phonons", "distances", "angles"], (str, list)),
    "pair_term": (list, bool),
    "index": (int,),
    "move": (str, int, list),
    **dict.fromkeys(["carriers", "charges", "elements"], (str, list, dict)),
    "volume_ratios": (str, list, *NUMBER),
    "substrate": (str, dict, *NUMBER),
}
_SYNONYMS = {"phonopy": "phonons", "phonopy_structure": "phonons_structure"}
_RIVALS = (
    ("mirror", "substrate", "mesh"),
    ("distances", "angles"),
    ("xc", "beta"),
    ("damping", "linewidths"),
    ("born", "born_charges"),
)
"""A flag of one of these replaces all of them in the job."""
_IRREGULAR_FLAGS = {
    "born_charges": "--no-born-charges",
    "symmetry": "--no-symmetry",
    "layers": "--sheet or --layer",
}
_WORDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


def checked_table(table: Any, keys: Mapping[str, tuple[type, ...]], where: str) -> dict[str, Any]:
    """Keys count in any letter case, and with - for _."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, not {table!r:.60}")
    tidy = {key.lower().replace("-", "_"): value for key, value in table.items()}
    tidy = {_SYNONYMS.get(key, key): value for key, value in tidy.items()}
    if len(tidy) < len(table):
        raise InputError(f"{where} has the same key twice, in two spellings")
    try:
        refuse_unknown(tidy, keys, "key")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for key, value in tidy.items():
        if type(value) not in keys[key]:
            kinds = [
                _WORDS[kind] for kind in keys[key] if kind is not int or float not in keys[key]
            ]
            raise InputError(f"{where}: {key} must be {' or '.join(kinds)}, not {value!r:.60}")
    return tidy


def _read_job(path: str) -> dict[str, Any]:
    text = read_text(path, exact=True)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = (
            "; use plain quotes, spaces and minus signs" if re.search("[“”‘’\u00a0−]", text) else ""
        )
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    return checked_table(table, JOB_KEYS, path)


class Options:
    """Command-line values override the job's. A job's files are relative to the job."""

    def __init__(self, arguments: argparse.Namespace, defaults: Mapping[str, Any]) -> None:
        self._given = {name: value for name, value in vars(arguments).items() if value is not None}
        self.job = self._given.get("job")
        if Path(arguments.input).suffix.lower() != ".toml":
            self._given["structure"] = arguments.input
        elif self.job is None:
            self.job = arguments.input
        else:
            raise InputError(f"{arguments.input} and --job {self.job} are two job files; give one")
        self._stored = {} if self.job is None else _read_job(self.job)
        self._stored = {k: v for k, v in defaults.items() if v is not None} | self._stored
        self._mentioned = [] if self.job is None else [Path(self.job)]
        for rivals in _RIVALS:
            if any(name in self._given for name in rivals):
                self._stored = {k: v for k, v in self._stored.items() if k not in rivals}

    def get(self, name: str, default: Any = None) -> Any:
        return self._given.get(name, self._stored.get(name, default))

    def is_flag(self, name: str) -> bool:
        """Whether the option was given on the command line."""
        return name in self._given

    def spelt(self, name: str) -> str:
        """The option as the user gave it."""
        flag = _IRREGULAR_FLAGS.get(name, f"--{name.replace('_', '-')}")
        return flag if self.is_flag(name) else f"the key {name}"

    def following(self, number: int) -> dict[str, Any]:
        """The options of one file that follow this --phonons; for −1, those before the first."""
        return self._given.get("after_phonons", {}).get(number, {})

    def listed(self, name: str) -> list[Any]:
        value = self.get(name, [])
        return value if isinstance(value, list) else [value]

    def subset(self, *names: str) -> dict[str, Any]:
        return {name: self.get(name) for name in names if self.get(name) is not None}

    def locate(self, name: str, file: str) -> Path:
        """A file that the option `name` mentions."""
        path = Path(os.path.expanduser(file))
        if name not in self._given and self.job is not None:
            path = Path(self.job).parent / path
        self._mentioned.append(path)
        return path

    def input_files(self) -> set[str]:
        """The real paths of the job, and of every file that it has read so far."""
        return {os.path.realpath(path) for path in self._mentioned if path.is_file()}

    def path(self, name: str) -> Path | None:
        return None if self.get(name) is None else self.locate(name, self.get(name))
