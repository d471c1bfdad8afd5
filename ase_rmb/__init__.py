"""Retarded many-body van der Waals forces and radiative heat transfer for ASE."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command's --help does not wait for Numba.
_HOMES = {
    "calculator": ["RMB"],
    "errors": [
        "ConvergenceWarning",
        "InputError",
        "InstabilityError",
        "RMBError",
        "RMBWarning",
        "TooLargeError",
    ],
    "fields.mesh": ["Mesh", "Meshes"],
    "fields.mirror": ["PerfectMirror"],
    "fields.substrate": ["Substrate"],
    "heat": ["HeatTransfer"],
    "io.aarmbem": ["read_aarmbem"],
    "io.meshes": ["read_mesh"],
    "io.optical": ["read_material"],
    "io.phonons": ["Phonons"],
    "io.phonopy_addon": ["add_to_phonopy"],
    "io.hirshfeld": ["PySCFRatios"],
    "io.ratios": ["read_volume_ratios"],
    "io.storage": ["load", "save"],
    "matter.body": ["Body"],
    "matter.materials": [
        "CallableMaterial",
        "Constant",
        "Drude",
        "Lorentz",
        "PerfectConductor",
        "Tabulated",
        "material",
    ],
    "matter.oscillators": ["Oscillators"],
    "results": ["EnergyResult", "HeatResult", "ScanResult", "SpectrumResult"],
    "scans": ["scan"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
