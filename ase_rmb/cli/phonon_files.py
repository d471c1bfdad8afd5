"""Files of force constants, and the options that go with each."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ase_rmb.cli import remedies
from ase_rmb.cli.options import FILE_KEYS, SHARED_KEYS, Options, checked_table
from ase_rmb.cli.values import atom_list, periodic_axes, tensor
from ase_rmb.errors import InputError
from ase_rmb.io.linewidths import read_linewidths
from ase_rmb.matter.materials.permittivity import Material
from ase_rmb.matter.materials.uniaxial import Uniaxial
from ase_rmb.parameters.phonons import Phonons

_PATHS = ("phonons_structure", "born", "linewidths")
_KEYS_BY_KEYWORD = {
    "structure": "phonons_structure",
    "structure_format": "phonons_structure_format",
    "supercell_matrix": "supercell",
    "calculator": "phonons_code",
    "pbc": "phonons_pbc",
    **{name: name for name in ("coulomb_cutoff", "dielectric", "polarizability", "pins")},
    **{name: name for name in ("pin_stiffness", "damping", "tether", "born_charges")},
}
_MOST_ATOMS = 10**6


@dataclass
class PhononFile:
    """A file and its own options, with their paths resolved."""

    path: Path
    keys: dict[str, Any] = field(default_factory=dict)
    table: str | None = None
    """The table of the job file that holds its options, if they cannot be given as flags."""

    @classmethod
    def from_table(
        cls, options: Options, option: str, file: str, keys: dict[str, Any], table: str | None
    ) -> "PhononFile":
        """`option` is the one that `file` and `keys` were given in."""
        own = {key: value for key, value in keys.items() if key in FILE_KEYS | SHARED_KEYS}
        own |= {key: options.locate(option, own[key]) for key in _PATHS if key in own}
        return cls(options.locate(option, file), own, table)

    def read(self) -> Phonons:
        with self._advice():
            return Phonons.from_file(self.path, **library_keywords(self.keys))

    def read_material(self) -> Material | Uniaxial:
        """The permittivity of a cubic or uniaxial crystal."""
        phonons = self.read()
        with self._advice():
            return phonons.material()

    def _advice(self) -> AbstractContextManager[None]:
        spelling = dict(remedies.FOR_FORCE_CONSTANTS)
        if self.table is not None:
            spelling = remedies.in_job_file(_KEYS_BY_KEYWORD, self.table)
            spelling["born_charges"] = spelling["born_charges"]._replace(
                name=f"born = ... in {self.table}"
            )
        return remedies.spelling(spelling)


def library_keywords(keys: dict[str, Any]) -> dict[str, Any]:
    """Those of Phonons' constructors, from the command's options."""
    keywords = {keyword: keys[key] for keyword, key in _KEYS_BY_KEYWORD.items() if key in keys}
    for name in keywords.keys() & {"dielectric", "polarizability"}:
        keywords[name] = tensor(keywords[name], name)
    if "pbc" in keywords:
        keywords["pbc"] = periodic_axes(keywords["pbc"])
    if "pins" in keywords:
        keywords["pins"] = atom_list(keywords["pins"], _MOST_ATOMS)
    if len(keys.get("supercell", ())) == 9:
        keywords["supercell_matrix"] = np.reshape(keys["supercell"], (3, 3))
    if "born" in keys and keys.get("born_charges") is not False:
        keywords["born_charges"] = keys["born"]
    if "linewidths" in keys:
        keywords["damping"] = read_linewidths(keys["linewidths"])
    return keywords


def listed_files(options: Options) -> list[PhononFile]:
    """Those of --phonons, each with the options that follow it, or of the job's `phonons`."""
    entries = options.listed("phonons")
    files = []
    for number, entry in enumerate(entries):
        entry = entry if isinstance(entry, dict) else {"file": str(entry)}
        if options.is_flag("phonons"):
            keys = options.following(number) if len(entries) > 1 else {}
            files.append(PhononFile.from_table(options, "phonons", entry["file"], keys, None))
            continue
        keys = checked_table(entry, {"file": (str,)} | FILE_KEYS | SHARED_KEYS, f"phonons {number}")
        if "file" not in keys:
            raise InputError(f"phonons {number} has no file")
        table = f"the [[phonons]] table of {keys['file']}"
        files.append(PhononFile.from_table(options, "phonons", keys["file"], keys, table))
    return files


def general_keys(options: Options, names: Any) -> dict[str, Any]:
    keys = options.subset(*names)
    return keys | {key: options.path(key) for key in _PATHS if key in keys}


def share_options(options: Options, files: list[PhononFile]) -> None:
    """Give the files the options that are not a table's own. Some need there to be only one."""
    if options.is_flag("born") and options.is_flag("born_charges"):
        raise InputError("--born and --no-born-charges contradict each other; leave one out")
    single = general_keys(options, FILE_KEYS)
    if options.is_flag("phonons") and len(options.listed("phonons")) > 1:
        if stray := options.following(-1):
            raise InputError(f"{options.spelt(next(iter(stray)))} must follow its --phonons FILE")
        single = {key: value for key, value in single.items() if not options.is_flag(key)}
    elif options.is_flag("phonons"):
        files[-1].keys |= single
        single = {}
    if single and len(files) != 1:
        raise InputError(
            f"{options.spelt(next(iter(single)))} goes with one phonopy file or other file of "
            f"force constants, but the job has {len(files)}; each --phonons FILE, and in a job "
            "file each of the [[phonons]] or [[bodies]], can have its own"
        )
    for file in files:
        file.keys = options.subset(*SHARED_KEYS) | file.keys | single
        if len(files) == 1 and not file.keys.keys() & SHARED_KEYS.keys():
            file.table = None
        if options.is_flag("born_charges"):
            file.keys["born_charges"] = False
