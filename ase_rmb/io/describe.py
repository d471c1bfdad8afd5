"""A calculator's keywords as short, plain data, for trajectories and databases."""

from typing import Any

import numpy as np

from ase_rmb.matter.electrons.oscillators import Oscillators
from ase_rmb.solve.settings import Settings


def _brief(name: str, value: Any) -> Any:
    if name == "bodies" and isinstance(value, tuple):
        return [
            {
                "indices": body.indices.tolist(),
                "name": body.name,
                "phonons": body.phonons and repr(body.phonons),
            }
            for body in value
        ]
    if name == "phonons":
        return [repr(phonons) for phonons in value] or None
    if name == "carriers" and value is not None:
        return {symbol: conductor.todict() for symbol, conductor in value.items()}
    if name == "environment" and value is not None:
        return {
            "kind": type(value).__name__,
            "names": list(value.names),
            "z": value.surface_height,
        }
    if isinstance(value, Oscillators):
        return value.todict()
    if isinstance(value, np.ndarray | list | tuple):
        return np.asarray(value).tolist()
    if isinstance(value, np.generic):
        return value.item()
    plain = value is None or isinstance(value, str | int | float)
    return value if plain else getattr(value, "__name__", type(value).__name__)


def brief_keywords(settings: Settings, skip_default: bool) -> dict[str, Any]:
    """Force constants, meshes and callables appear by name only."""
    defaults = settings.defaults()
    brief = {name: _brief(name, getattr(settings, name)) for name in defaults if name != "comm"}
    return {
        key: value for key, value in brief.items() if not skip_default or value != defaults[key]
    }
