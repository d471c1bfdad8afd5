"""The command's notations for atoms, axes and tensors."""

import re
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, finite_array
from ase_rmb.errors import InputError
from ase_rmb.io.text import parse_number


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) or bool(
        re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value)
    )


def number_series(words: list[Any], name: str, logarithmic: bool | None) -> list[float]:
    """From numbers and FROM:TO:COUNT."""
    points: list[float] = []
    for word in words:
        numbers = [parse_number(part, name) for part in str(word).split(":")]
        if len(numbers) == 1:
            points += numbers
        elif len(numbers) != 3 or numbers[2] % 1 or not 1 <= numbers[2] <= 1e6:
            raise InputError(f"{name}: {word!r} must be a number, or FROM:TO:COUNT")
        elif logarithmic and min(numbers) <= 0:
            raise InputError(f"{name}: {word!r} must be positive to be spaced logarithmically")
        else:
            space: Any = np.geomspace if logarithmic else np.linspace
            points += space(numbers[0], numbers[1], int(numbers[2])).tolist()
    return points


def periodic_axes(axes: str | list[Any]) -> list[bool]:
    """From such as ab, TTF or none."""
    if isinstance(axes, list) and len(axes) == 3 and all(flag in (0, 1) for flag in axes):
        return [bool(flag) for flag in axes]
    word = str(axes).lower()
    if re.fullmatch("[01tf]{3}", word):
        return [flag in "1t" for flag in word]
    if word != "none" and not re.fullmatch("[abc]+|[xyz]+", word):
        raise InputError(f"pbc is {axes!r}; give the periodic cell vectors, such as ab, or none")
    return [word != "none" and (a in word or x in word) for a, x in zip("abc", "xyz", strict=True)]


def atom_list(atoms: str | int | list[int], count: int) -> list[int]:
    """From such as 0-5,8."""
    if isinstance(atoms, list):
        return atoms
    indices: list[int] = []
    for run in str(atoms).split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:[-–]\s*(\d+)\s*)?", run)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise InputError(f"{atoms!r} is not a list of atoms; write it like 0-11 or 0-5,8")
        first, last = int(found[1]), int(found[2] or found[1])
        if last >= count:
            raise InputError(f"{atoms!r} holds atom {last}, but the atoms are 0 to {count - 1}")
        indices += range(first, last + 1)
    return indices


def charges_of(atoms: Atoms, entries: list[Any]) -> Floats:
    """The atoms' initial charges, changed by such as Na=1, 12-14=-1 or {"Na": 1}."""
    charges = atoms.get_initial_charges().astype(float)
    pairs: list[tuple[str, Any]] = []
    for entry in entries:
        pairs += entry.items() if isinstance(entry, dict) else [str(entry).partition("=")[::2]]
    for which, charge in pairs:
        if not str(charge):
            raise InputError(f"the charge {which!r} names no atoms; write it like Na=1 or 12=-1")
        if which[:1].isalpha():
            chosen = np.flatnonzero(atoms.symbols == which.capitalize() if which.isalpha() else [])
            if not len(chosen):
                raise InputError(f"a charge is given for {which!r}, but there is no such atom")
        else:
            chosen = np.array(atom_list(which, len(atoms)))
        charges[chosen] = parse_number(str(charge), f"the charge of {which}")
    return charges


def tensor(value: Any, name: str) -> Floats | bool:
    """A 3×3 matrix from 1, 3 or 9 numbers; False from "none"."""
    words = np.ravel(np.array(value, dtype=object)).tolist()
    if value is False or [str(word).lower() for word in words] == ["none"]:
        return False
    numbers = finite_array([parse_number(str(word), name) for word in words], name)
    if len(numbers) not in (1, 3, 9):
        raise InputError(
            f"{name} has {len(numbers)} numbers; give 1, the 3 of a diagonal, or all 9"
        )
    return numbers.reshape(3, 3) if len(numbers) == 9 else numbers * np.eye(3)
