"""Whether a structure continues the last one, and whether its bodies are still the same."""

from enum import Enum, auto

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError
from ase_rmb.matter.bodies.bonding import bond_excess, fragments_of, periodic_vectors

_LONGEST_STEP = 0.5  # Å: no atom moves further in a step of an optimiser or of MD
_STEP_STRAIN, _RUN_STRAIN = 0.1, 0.15  # the most in one step, and since the run began
_BREAKS = 0.5  # Å beyond the limit of the bonding rule: only there does a bond break
_FORMS = 0.2  # Å within that limit: only there does a new one form
_COINCIDENT = 1e-3  # Å


class Bonding(Enum):
    """How the bonded pieces of a structure compare with those at the start of its run."""

    SAME = auto()
    IN_DOUBT = auto()
    """The bonding rule gives other pieces, but only through bonds that are near its limit."""
    CHANGED = auto()


def _strain(old: Floats, new: Floats) -> float:
    return float(abs(lattices.dual(old).T @ (new - old)).max()) if len(old) else 0.0


def _holds_all(larger: Ints, smaller: Ints) -> bool:
    """For sorted lists, in which a pair of atoms stands once for each bonded image."""
    in_larger, in_smaller = (
        np.searchsorted(keys, smaller, "right") - np.searchsorted(keys, smaller, "left")
        for keys in (larger, smaller)
    )
    return bool((in_larger >= in_smaller).all())


class Tracker:
    """Follows one run of structures. With `owners`, only bonds within a body count."""

    def __init__(self, atoms: Atoms, owners: Ints | None, metallic: Floats | None = None) -> None:
        self._numbers, self._owners, self._metallic = atoms.numbers.copy(), owners, metallic
        self._first_lattice = self._lattice = periodic_vectors(atoms)
        self._positions = atoms.positions.copy()
        keys, excess = self._near_bonds()
        self._bonds, self._verdict = keys[excess < 0], Bonding.SAME
        self._start: tuple[Floats, Floats] = self._positions, self._lattice
        self._pieces: bytes | None = None

    def step_to(self, atoms: Atoms) -> bool:
        """Move on, and say whether that was a step of a trajectory. Wrapping does not count."""
        lattice, old, then = periodic_vectors(atoms), self._lattice, self._positions
        self._lattice, self._positions = lattice, atoms.positions.copy()
        moves = self._positions - then
        if len(lattice):
            if (
                _strain(old, lattice) > _STEP_STRAIN
                or _strain(self._first_lattice, lattice) > _RUN_STRAIN
            ):
                return False
            moves -= then @ lattices.dual(old).T @ (lattice - old)
            moves -= np.rint(moves @ lattices.dual(lattice).T) @ lattice
        return bool((moves**2).sum(axis=1).max(initial=0.0) <= _LONGEST_STEP**2)

    def bonding(self) -> Bonding:
        """At the structure last stepped to. Refuses atoms that coincide."""
        then, lattice, margin = self._checked
        moved = np.sqrt(((self._positions - then) ** 2).sum(axis=1).max(initial=0.0))
        is_near = 2 * moved < margin and np.array_equal(lattice, self._lattice)
        if is_near and self._verdict is Bonding.SAME:  # no distance can have crossed the limit
            return self._verdict
        keys, excess = self._near_bonds()
        self._verdict = Bonding.SAME
        if not np.array_equal(keys[excess < 0], self._bonds):
            self._pieces = self._pieces or self._pieces_at(*self._start)
            if self._pieces_at(self._positions, self._lattice) == self._pieces:
                self._bonds = keys[excess < 0]
            elif _holds_all(keys, self._bonds) and _holds_all(self._bonds, keys[excess < -_FORMS]):
                self._verdict = Bonding.IN_DOUBT
            else:
                self._verdict = Bonding.CHANGED
        return self._verdict

    def _near_bonds(self) -> tuple[Ints, Floats]:
        """Sorted keys of the bonded and nearly bonded pairs, and each one's excess length."""
        pairs, excess = bond_excess(
            self._numbers, self._positions, self._lattice, _BREAKS, self._metallic
        )
        if len(excess) and (least := pairs.distances.min()) < _COINCIDENT:
            closest = pairs.distances.argmin()
            first, second = sorted((pairs.first[closest], pairs.second[closest]))
            hint = (
                "; lengths must be in Å" if np.ptp(self._positions) < _COINCIDENT and least else ""
            )
            raise InputError(
                f"atoms {first} and {second} coincide: they are {least:.1e} Å apart{hint}"
            )
        limits = excess, pairs.distances - _COINCIDENT
        self._checked = self._positions, self._lattice, abs(np.array(limits)).min(initial=_BREAKS)
        kept = np.ones(len(excess), bool)
        if self._owners is not None:
            kept = self._owners[pairs.first] == self._owners[pairs.second]
        keys = (pairs.first * len(self._numbers) + pairs.second)[kept]
        order = np.argsort(keys)
        return keys[order], excess[kept][order]

    def _pieces_at(self, positions: Floats, lattice: Floats) -> bytes:
        """Each atom's piece and its periodic directions; of a given body, only the latter."""
        labels = np.zeros(len(positions), dtype=np.int64)
        for fragment in fragments_of(
            self._numbers, positions, lattice, self._owners, self._metallic
        ):
            first, rank = fragment.indices[0], len(fragment.periods)
            if self._owners is None:
                labels[fragment.indices] = 4 * first + rank
            else:
                labels[self._owners[first]] = max(labels[self._owners[first]], rank)
        return labels.tobytes()
