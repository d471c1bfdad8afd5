"""Where two sets of encoded inputs differ by more than one job does from one run to the next."""

import json
from typing import Any

import numpy as np

_TOLERANCE = 1e-6
_ROUNDING = 1e-12
_COMPUTED = ("oscillators", "phonons")  # these may come from a program that is run anew
_ABSENT = "absent"


def differences(stored: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """The first difference under each key, in words. Computed inputs, often effects, come last."""
    present = json.loads(json.dumps(present))
    found = (
        _first(stored.get(key, _ABSENT), present.get(key, _ABSENT), key, key in _COMPUTED)
        for key in sorted(present | stored, key=lambda key: key in _COMPUTED)
    )
    return [difference for difference in found if difference]


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except ValueError:  # its rows differ in length
        return None
    return array if array.dtype.kind in "if" else None


def _first(stored: Any, present: Any, name: str, is_computed: bool) -> str | None:
    if stored == present:
        return None
    old, new = _numbers(stored), _numbers(present)
    if old is not None and new is not None and old.shape == new.shape:
        # The tolerance is relative to the largest entry. For what the user gave it is at most
        # absolute, so that a far body or distance does not hide a change in a near one.
        scale = abs(new[np.isfinite(new)]).max(initial=0.0)
        allowed = _TOLERANCE * (scale if is_computed else min(scale, 1.0)) + _ROUNDING * (1 + scale)
        wrong = np.argwhere(~np.isclose(old, new, rtol=0, atol=allowed))
        if not len(wrong):
            return None
        index = tuple(wrong[0].tolist())
        name += "".join(f"[{i}]" for i in index)
        return f"{name} was {old[index]:.12g} and is now {new[index]:.12g}"
    if isinstance(stored, dict) and isinstance(present, dict):
        parts = [
            (stored.get(key, _ABSENT), present.get(key, _ABSENT), f"{name}.{key}")
            for key in present | stored
        ]
    elif isinstance(stored, list) and isinstance(present, list):
        if len(stored) != len(present):
            return f"{name} had the length {len(stored)} and now has {len(present)}"
        parts = [(stored[i], present[i], f"{name}[{i}]") for i in range(len(stored))]
    else:
        return f"{name} was {stored!s:.40} and is now {present!s:.40}"
    return next(filter(None, (_first(*part, is_computed) for part in parts)), None)
