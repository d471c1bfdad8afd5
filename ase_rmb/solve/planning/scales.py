"""The lengths and energies that rules are chosen for, and how far each may drift under them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.solve import tuning
from ase_rmb.solve.planning.plan import Drift
from ase_rmb.solve.planning.windows import widest_gap
from ase_rmb.solve.quadrature.frequencies import gap_class
from ase_rmb.solve.quadrature.zone import zone_length
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.terms import Term

_NAMES = {
    "retarded_gaps": "wide gaps",
    "zone_lengths": "gaps between layers",
    "longest_link": "the number of pieces",
    "shortest_break": "the number of pieces",
    "mesh_gap": "wide gaps",
}


def describe_drift(name: str) -> str:
    words = _NAMES.get(name, name.replace("_", " "))
    return words if "pieces" in words else f"{words} by a factor of {tuning.DRIFTS[name]:g}"


class Scales:
    """Of terms that share their rules. Each is computed only if it is asked for."""

    def __init__(self, terms: Sequence[Term], separations: Callable[[], Separations]) -> None:
        self._terms, self._system, self._separations = terms, terms[0].system, separations

    def drift(self, *names: str) -> Drift:
        """The bounds within which rules that were chosen for these scales hold."""
        values = {name: getattr(self, name) for name in names}
        if "retarded_gaps" in values:  # a band is made for the middle of a gap's class
            values["retarded_gaps"] = np.array([gap_class(gap) for gap in self.retarded_gaps])
        return {
            n: (value / tuning.DRIFTS[n], value * tuning.DRIFTS[n]) for n, value in values.items()
        }

    def are_within(self, drift: Drift) -> bool:
        return all(
            np.all((low <= (value := getattr(self, name))) & (value <= high))
            for name, (low, high) in drift.items()
        )

    @cached_property
    def separations(self) -> Separations:
        return self._separations()

    @property
    def widest(self) -> float:
        """The widest gap in Å across which the sums must converge."""
        separations = self.separations
        return separations.farthest if separations.mixed else separations.nearest

    @property
    def retarded_gaps(self) -> Floats:
        """The narrowest and the widest in Å. Without retardation, every gap is like contact."""
        if not self._system.retarded:
            return np.full(2, tuning.CONTACT)
        near = self.separations.nearest * all(term.system.retarded for term in self._terms)
        return np.maximum((near, self.widest), tuning.CONTACT)

    @property
    def zone_lengths(self) -> Floats:
        gaps = self.separations.nearest, self.widest
        return np.array([zone_length(self._system.lattice, gap) for gap in gaps])

    @property
    def resonances(self) -> Floats:
        omega = self._system.oscillators.omega
        return np.array([omega.min(), omega.max()]) if omega.size else np.ones(2)

    @property
    def cell(self) -> Floats:
        """The lengths of the cell's vectors and of the reciprocal ones."""
        lattice = self._system.lattice
        return np.linalg.norm(np.vstack([lattice, lattices.dual(lattice)]), axis=1)

    @property
    def damping_radius(self) -> float:
        assert self._system.damping is not None
        return float(self._system.damping.radii.max())

    @property
    def _link(self) -> float:
        """The longest step in Å that it takes to join all atoms, or one atom to its image."""
        if self._system.count > 1:
            return self.separations.between_atoms
        return np.linalg.norm(lattices.reduced(self._system.lattice), axis=1).min(initial=math.inf)

    @property
    def is_one_piece(self) -> bool:
        return self._link <= tuning.LINK

    @property
    def longest_link(self) -> float:
        """It drifts when one piece of matter falls apart."""
        return max(self._link, tuning.LINK)

    @property
    def shortest_break(self) -> float:
        """It drifts when several pieces join."""
        return min(self._link, tuning.LINK)

    @property
    def mesh_gap(self) -> float:
        """The gap in Å that the linear solver's meshes must span, with all contacts alike."""
        return max(widest_gap(self._system), 2 * tuning.CONTACT / tuning.DRIFTS["mesh_gap"])
