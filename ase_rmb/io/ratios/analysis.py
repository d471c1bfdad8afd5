"""What the readers of volume ratios return."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ase.data import atomic_numbers

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.electrons.oscillators import RATIO_ARRAYS


@dataclass(frozen=True)
class Ratios:
    """The volume ratios of one geometry, and what their source knows of the atoms."""

    values: Any
    labels: list[str] | None = None
    """Elements, or species names such as C1 or Fe:up."""
    code: str = ""
    """The DFT code, where it has an atom order of its own."""
    positions: Floats | None = None
    """In Å."""
    moved_on: bool = False
    """Whether the run went on to other geometries, for which it has no ratios."""


Analyses = list[Callable[[], Ratios]]
"""A file's analyses or frames in order. Each is parsed only if it is asked for."""


def element_of(label: str) -> str | None:
    """The element that a species name starts with, if any."""
    letters = re.split("[^A-Za-z]", label)[0].capitalize()
    return letters if letters in atomic_numbers else None


def choose_column(names: Iterable[str], column: str | None, where: object) -> str:
    """The name asked for, or the one usual name; letter case counts only if it must."""
    names = list(names)
    wanted = RATIO_ARRAYS if column is None else (column.lower(),)
    found = [column] if column in names else [name for name in names if name.lower() in wanted]
    if len(found) != 1:
        what = "several columns of volume ratios" if found else f"no column {' or '.join(wanted)}"
        raise InputError(
            f"{where} has {what}; choose among {', '.join(names)} with ", Keyword("column")
        )
    return str(found[0])
