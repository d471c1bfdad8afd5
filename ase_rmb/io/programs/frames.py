"""What the readers of structures share."""

import io
from collections.abc import Callable
from typing import Any

import ase.io
from ase import Atoms

from ase_rmb.io.elements import AtomType

Frames = list[Callable[[], Atoms]]
"""A file's models or structures in order. Each is built only if it is asked for."""

Labelled = tuple[str, list[AtomType]]
"""A file's text as ASE can read it, and the species of the atoms in each of its frames."""


def parse_with_ase(text: str, format: str, **keywords: Any) -> Atoms:
    """The one frame of `text`."""
    return next(ase.io.iread(io.StringIO(text), ":", format, parallel=False, **keywords))
