"""Checks of the arguments from which meshes are made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Floats, finite_array, finite_number
from ase_rmb.errors import InputError


def stored_entries(data: Any, kind: str, *keys: str) -> list[Any]:
    if not isinstance(data, Mapping) or data.get("kind", kind) != kind:
        raise InputError(f"this is not a stored {kind}: {data!r:.60}")
    for key in keys:
        if key not in data:
            raise InputError(f"a stored {kind} lacks its {key!r}")
    return [data[key] for key in keys]


def positive_number(value: Any, name: str) -> float:
    number = finite_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def growth_rate(value: Any) -> float:
    number = finite_number(value, "growth")
    if not 0 <= number <= 1:
        raise InputError(f"growth must lie between 0 and 1, not {number:g}")
    return number


def three_numbers(value: Any, name: str) -> Floats:
    vector = finite_array(value, name)
    if vector.shape != (3,):
        raise InputError(f"{name} must be three numbers, not an array of shape {vector.shape}")
    return vector


def frame_along(direction: Any, name: str) -> Floats:
    """Three orthonormal rows, the last along `direction`."""
    z = three_numbers(direction, name)
    if not z.any():
        raise InputError(f"{name} must be a direction, not zero")
    z = z / np.linalg.norm(z)
    y = np.cross(z, np.eye(3)[np.argmin(np.abs(z))])
    y /= np.linalg.norm(y)
    return np.array([np.cross(y, z), y, z])
