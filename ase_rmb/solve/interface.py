"""What the faces ask of a solver for the free energy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.fields.protocol import Gradient
from ase_rmb.fields.radial import Shell
from ase_rmb.matter.bodies.partition import Placement
from ase_rmb.matter.response.screened import ShortRangeSolution, Unstable
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System
from ase_rmb.solve.terms import Term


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

    @classmethod
    def zeros(cls, system: System, wanted: Wanted) -> "Total":
        gradient = Gradient.zeros(system.count, len(system.macroscopic_names))
        return cls(
            0.0,
            gradient if wanted.gradient else None,
            np.zeros(system.count) if wanted.energies else None,
        )

    def add(self, other: "Total", factor: float = 1.0) -> None:
        self.energy += factor * other.energy
        self.by_term += [factor * energy for energy in other.by_term]
        if other.error is not None:
            self.error = (self.error or 0.0) + other.error
        if self.gradient is not None and other.gradient is not None:
            self.gradient.add(other.gradient, factor)
        if self.energies is not None and other.energies is not None:
            self.energies += factor * other.energies


class Solver(Protocol):
    """Sums some terms at one geometry, by rules that a planner has chosen. It chooses nothing."""

    terms: Sequence[Term]

    def __init__(self, terms: Sequence[Term], workers: Workers) -> None: ...

    def __call__(self, rules: Any, wanted: Wanted) -> Total:
        """Σ sign·term. All terms have the same sites, and there is at least one."""

    @staticmethod
    def screen(
        system: System,
        ball: Shell,
        workers: Workers,
        alpha: Floats,
        widths: Floats,
        unstable: Unstable,
    ) -> ShortRangeSolution:
        """Solve the screening of MBD@rsSCS, with 1 − f counted within `ball`."""
