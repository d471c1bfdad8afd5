"""The macroscopic bodies of a job, and their materials."""

import re
from pathlib import Path
from typing import Any

from ase_rmb.cli import remedies
from ase_rmb.cli.options import FILE_KEYS, NUMBER, SHARED_KEYS, Options, checked_table
from ase_rmb.cli.phonon_files import PhononFile, share_options
from ase_rmb.cli.values import is_number
from ase_rmb.errors import InputError
from ase_rmb.fields.materials import is_sheet
from ase_rmb.fields.mirror import PerfectMirror
from ase_rmb.fields.substrate import Substrate
from ase_rmb.io.meshes import read_mesh
from ase_rmb.io.optical import read_material
from ase_rmb.io.recognition import kind_of
from ase_rmb.io.text import parse_number, read_bytes
from ase_rmb.matter.materials.library import (
    ConductingSheet,
    Constant,
    Graphene,
    material,
    material_from_dict,
)

_TABLE_KEYS = {"conductor": (bool,), "extrapolate": (bool,), "table_unit": (str,)}
_MESH_KEYS = {
    "file": (str,),
    "material": (str, dict, *NUMBER),
    "scale": NUMBER,
    "shift": (list,),
    "name": (str,),
}
_FORCE_CONSTANT_NAMES = re.compile(r"(?i)^FORCE|\.(hdf5|fc|xml)(\.(gz|xz|bz2))?$")


def _holds_force_constants(path: Path) -> bool:
    kind = kind_of(read_bytes(path)[:20_000].replace(b"\0", b"").decode("latin-1"))
    return kind == "a YAML file of phonopy" or bool(_FORCE_CONSTANT_NAMES.search(path.name))


class EnvironmentReader:
    """Reads the mirror, the substrate or the meshes.

    takes_phonon_flags: whether options such as --born are free to go with a crystal's file here,
        because the atoms have no phonons.
    """

    def __init__(self, options: Options, takes_phonon_flags: bool) -> None:
        self._options, self._takes_phonon_flags = options, takes_phonon_flags
        self._tables: set[Path] = set()
        self.crystals: set[Path] = set()
        """The files of force constants that served as materials."""

    def read(self) -> Any:
        options = self._options
        chosen = options.subset("mirror", "substrate", "mesh")
        if len(chosen) > 1:
            raise InputError(f"there can be one environment, not {' and '.join(chosen)}")
        stray = [] if "substrate" in chosen else options.subset("substrate_z", "layers")
        if stray and (not chosen or any(map(options.is_flag, stray))):
            raise InputError(f"{' and '.join(map(options.spelt, stray))} needs a substrate")
        if "mirror" in chosen:
            return PerfectMirror(chosen["mirror"])
        if "mesh" in chosen:
            return [self._mesh(entry, f"mesh {n}") for n, entry in enumerate(chosen["mesh"])]
        return self._substrate(chosen["substrate"]) if chosen else None

    def _substrate(self, bulk: Any) -> Substrate:
        return Substrate(
            self._material("substrate", bulk),
            self._options.get("substrate_z", 0.0),
            [self._layer(layer) for layer in self._options.listed("layers")],
        )

    def _layer(self, layer: Any) -> Any:
        if isinstance(layer, list) and len(layer) == 2:
            medium, thickness = layer
            is_written = isinstance(thickness, str) and is_number(thickness)
            return self._material("layers", medium), float(thickness) if is_written else thickness
        if isinstance(layer, dict) and is_sheet(sheet := material_from_dict(layer)):
            return sheet
        name, *words = layer.split(":") if isinstance(layer, str) else [""]
        if name.strip().lower() == "graphene" and len(words) <= 3:
            return Graphene(*(parse_number(word, f"the sheet {layer}") for word in words))
        if is_number(name) and len(words) <= 1:
            damping = parse_number(words[0], f"the sheet {layer}") if words else None
            return ConductingSheet(float(name), damping)
        raise InputError(
            f"{layer!r:.60} is no sheet, such as graphene, graphene:0.3 or a conductivity in "
            "siemens. In a job file, layers must be a list of [material, thickness] and of sheets, "
            'like ["graphene:0.3", ["SiO2", 100]]'
        )

    def _mesh(self, entry: Any, where: str) -> Any:
        if isinstance(entry, list) and len(entry) == 2:
            entry = {"file": entry[0], "material": entry[1]}
        table = checked_table(entry, _MESH_KEYS, where)
        if not {"file", "material"} <= table.keys():
            raise InputError(f"{where} needs a file and a material")
        mesh = read_mesh(
            self._options.locate("mesh", table["file"]),
            self._material("mesh", table["material"]),
            table.get("scale", self._options.get("mesh_scale", 1.0)),
            table.get("name"),
        )
        return mesh.translated(table["shift"]) if "shift" in table else mesh

    def _material(self, option: str, value: Any) -> Any:
        if isinstance(value, dict) and "file" not in value:
            return material_from_dict(value)
        if not isinstance(value, dict):
            if is_number(value := str(value)):
                return Constant(float(value))
            if value.lower() == "vacuum":
                return None
            if not ((path := self._options.locate(option, value)).is_file() or path.suffix):
                return material(value)
            value = {"file": value}
        is_crystal = _holds_force_constants(self._options.locate(option, str(value["file"])))
        known = FILE_KEYS | SHARED_KEYS if is_crystal else _TABLE_KEYS
        keys = checked_table(value, {"file": (str,)} | known, f"the material {value['file']}")
        table = f'a job file\'s material {{ file = "{keys["file"]}", ... }}'
        if not is_crystal:
            return self._table(self._options.locate(option, keys.pop("file")), keys, table)
        file = PhononFile.from_table(self._options, option, keys["file"], keys, table)
        self.crystals.add(file.path)
        if self._takes_phonon_flags and len(self.crystals) == 1:
            share_options(self._options, [file])
        return file.read_material()

    def _table(self, path: Path, own: dict[str, Any], table: str) -> Any:
        self._tables.add(path)
        general = self._options.subset(*_TABLE_KEYS)
        if len(self._tables) > 1 and (stray := general.keys() - {"extrapolate"}):
            raise InputError(
                f"{self._options.spelt(min(stray))} goes with one table of optical constants, but "
                f"the job has several; give each its own, in {table}"
            )
        keys, spelling = general | own, {}
        if len(self._tables) > 1 or own:
            spelling = remedies.in_job_file({"conductor": "conductor", "unit": "table_unit"}, table)
        with remedies.spelling(spelling):
            return read_material(
                path, keys.get("table_unit"), keys.get("conductor"), keys.get("extrapolate", False)
            )
