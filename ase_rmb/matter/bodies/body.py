"""A group of atoms that counts as one body."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Ints, atom_indices, frozen
from ase_rmb.errors import InputError
from ase_rmb.matter.nuclei.harmonic import HarmonicModel


@dataclass(frozen=True, init=False, eq=False)
class Body:
    """Atoms that belong together, such as a molecule or a sheet. It cannot be changed.

    Args:
        indices: Its atoms, counted from 0.
        phonons: Its `Phonons`. Without them, the nuclei stand still.
        name: What results and messages call it.
        extended: True makes it go on along every periodic axis, and False makes it one molecule
            of many. By default its bonds, or its phonons, decide.

    Example:
        >>> Body(range(3), name="water").indices
        array([0, 1, 2])
    """

    indices: Ints
    phonons: HarmonicModel | None
    name: str | None
    extended: bool | None

    def __init__(
        self,
        indices: ArrayLike,
        phonons: HarmonicModel | None = None,
        name: str | None = None,
        *,
        extended: bool | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(f"a body's name must be text, not {name!r:.60}")
        label = "a body" if name is None else f"body {name!r}"
        members = atom_indices(indices, f"the indices of {label}")
        if not len(members):
            raise InputError(f"{label} has no atoms")
        if phonons is not None and not isinstance(phonons, HarmonicModel):
            raise InputError(f"the phonons of {label} must be a Phonons, not {phonons!r:.60}")
        if extended not in (None, True, False):
            raise InputError(f"extended must be True, False or None, not {extended!r:.60}")
        vars(self).update(indices=members, phonons=phonons, name=name, extended=extended)


def found_body(indices: Ints) -> Body:
    """The body of a bonded piece. It skips the checks, which would take seconds for a liquid."""
    body = object.__new__(Body)
    vars(body).update(indices=frozen(indices), phonons=None, name=None, extended=None)
    return body
