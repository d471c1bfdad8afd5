"""What the faces ask of a solver for the free energy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import Message
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.bodies.partition import Placement
from ase_rmb.solve.energy.terms import Term


@dataclass(frozen=True)
class RigidBodies:
    """Says that each body has only turned and moved, so that its own factorisation still holds."""

    key: object
    placement: Placement
    """Before they moved."""
    rotations: list[Floats]


@dataclass(frozen=True)
class Wanted:
    """What to compute besides the energy. The energy must not depend on it."""

    gradient: bool = False
    energies: bool = False
    rigid: RigidBodies | None = None
    """Set by a scan, which will never ask for forces. A solver may ignore it."""


@dataclass
class Total:
    """A free energy in eV for each cell, with what else was wanted, in site order."""

    energy: float
    gradient: Gradient | None = None
    energies: Floats | None = None
    """Each site's share; they sum to the energy."""
    by_term: list[float] = field(default_factory=list)
    """The terms' own energies, with their signs, where a solver has them apart."""
    error: float | None = None
    """The solver's estimate of the energy's error in eV, if it makes one."""

    def add(self, other: "Total", factor: float = 1.0) -> None:
        self.energy += factor * other.energy
        self.by_term += [factor * energy for energy in other.by_term]
        if self.gradient is not None and other.gradient is not None:
            self.gradient.add(other.gradient, factor)
        if self.energies is not None and other.energies is not None:
            self.energies += factor * other.energies


@dataclass(frozen=True)
class Cost:
    """Of one energy with forces, after the first, on the cores and ranks at hand."""

    seconds: float
    bytes: float
    """For each rank."""
    frequencies: int = 0
    kpoints: int = 1


class Solver(Protocol):
    """Sums the terms of a mode. It is built from the settings and the workers.

    One solver serves one trajectory, and keeps its rules fixed so that the energy is smooth. A
    structure that does not continue the last one gets a new solver.
    """

    def __call__(self, terms: Sequence[Term], wanted: Wanted) -> Total:
        """Σ sign·term. All terms have the same sites, and there is at least one."""

    def obstacle(self, terms: Sequence[Term]) -> Message | None:
        """Why this solver cannot compute these terms to the accuracy asked for, if it cannot."""

    def cost(self, terms: Sequence[Term]) -> Cost:
        """An estimate that takes next to no time and no dense memory."""
