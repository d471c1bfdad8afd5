"""Bonds of smoothly varying strength, and the D4 model's coordination number."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.neighbours import find_neighbours
from ase_rmb.errors import InputError
from ase_rmb.matter.electrons.d4 import reference_table

_STEEPNESS = 7.5
_HALF_STRENGTH_AT = 4 / 3  # times the sum of the covalent radii
STRENGTH_ENDS = 2.4  # the stretch where it is 1e-17, so that ending the list there leaves no step
_FEW_ATOMS = 200


class BondFunction(NamedTuple):
    """Quantities of each atom that depend on the lengths of its own bonds."""

    values: Floats
    """One row for each atom."""
    slopes: Floats
    """One row for each bond: the derivatives of its centre's values by ln s."""


@kernel
def _strengths(stretches: Floats) -> Floats:
    """f = ½ erfc(7.5 (¾s − 1)) and s·df/ds, as two rows."""
    strengths = np.empty((2, len(stretches)))
    for bond, stretch in enumerate(stretches):
        scaled = _STEEPNESS * stretch / _HALF_STRENGTH_AT
        strengths[0, bond] = math.erfc(scaled - _STEEPNESS) / 2
        strengths[1, bond] = -scaled * math.exp(-((scaled - _STEEPNESS) ** 2)) / math.sqrt(math.pi)
    return strengths


@kernel
def _add_gradient(
    centres: Ints,
    partners: Ints,
    vectors: Floats,
    by_stretch: Floats,
    by_positions: Floats,
    by_strain: Floats,
) -> None:
    """Add the derivatives of F, given s·∂F/∂s of each bond."""
    for bond in range(len(centres)):
        vector = vectors[bond]
        tension = by_stretch[bond] / (vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
        for i in range(3):
            by_positions[partners[bond], i] += tension * vector[i]
            by_positions[centres[bond], i] -= tension * vector[i]
            for j in range(3):
                by_strain[i, j] += tension * vector[i] * vector[j]


def _find_bonds(
    positions: Floats, lattice: Floats, radii: Floats, longest: float
) -> tuple[np.ndarray, ...]:
    """The centre, partner, vector and stretch of each bond.

    In a large system each bond is found from its larger atom, so that a few large atoms do not
    widen the search around all the others.
    """

    def within(radius: float, centres: Ints | None) -> tuple[np.ndarray, ...]:
        pairs = find_neighbours(positions, lattice, 2 * longest * radius, centres=centres)
        stretches = pairs.distances / (radii[pairs.first] + radii[pairs.second])
        kept = np.flatnonzero(stretches < longest)
        return pairs.first[kept], pairs.second[kept], pairs.vectors[kept], stretches[kept]

    if len(radii) <= _FEW_ATOMS:
        return within(radii.max(initial=0.0), None)
    found = []
    for radius in np.unique(radii):
        first, second, vectors, stretches = within(radius, np.flatnonzero(radii == radius))
        own, smaller = radii[second] <= radius, radii[second] < radius
        found.append((first[own], second[own], vectors[own], stretches[own]))
        found.append((second[smaller], first[smaller], -vectors[smaller], stretches[smaller]))
    return tuple(np.concatenate(column) for column in zip(*found, strict=True))


class Bonds:
    """Each atom's bonds, lattice images included. A bond is listed once from each of its ends.

    A bond's stretch s is its length over the sum of the covalent radii. Its strength f falls
    smoothly from one to zero around s = 4/3. The list ends at the stretch `longest`.
    """

    def __init__(self, atoms: Atoms, longest: float) -> None:
        self._count = len(atoms)
        radii = reference_table().covalent_radius[atoms.numbers]
        bonds = _find_bonds(atoms.positions, atoms.cell.array[atoms.pbc], radii, longest)
        self.centres, self.partners, self._vectors, self.stretches = bonds
        if self.stretches.min(initial=1.0) < 1e-8:
            bond = self.stretches.argmin()
            first, second = sorted((self.centres[bond], self.partners[bond]))
            raise InputError(f"atoms {first} and {second} are at the same place")
        self.strengths, self.strength_slopes = _strengths(self.stretches)

    def total(self, values: Floats) -> Floats:
        """The sum over the bonds of each atom."""
        sums = np.bincount(self.centres, values, self._count)
        return sums.astype(float, copy=False)  # with no bonds NumPy gives integers

    def sum(self, weights: np.ndarray) -> Floats:
        """Σ weight·f over the bonds of each atom."""
        return self.total(weights * self.strengths)

    def blend(
        self,
        start: BondFunction,
        end: BondFunction,
        weights: np.ndarray,
        switch: Callable[[Floats], tuple[Floats, Floats]],
    ) -> BondFunction:
        """(1 − s)·start + s·end, where `switch` gives s and its slope from Σ weight·f."""
        share, slope = (column[:, None] for column in switch(self.sum(weights)))
        through_share = (slope * (end.values - start.values))[self.centres]
        through_share *= (weights * self.strength_slopes)[:, None]
        at_bonds = share[self.centres]
        return BondFunction(
            (1 - share) * start.values + share * end.values,
            (1 - at_bonds) * start.slopes + at_bonds * end.slopes + through_share,
        )

    def gradient(self, by_stretch: Floats) -> tuple[Floats, Floats]:
        """∂F/∂r, (atoms, 3), and ∂F/∂strain, (3, 3), given s·∂F/∂s of each bond."""
        gradient = np.zeros((self._count, 3)), np.zeros((3, 3))
        _add_gradient(self.centres, self.partners, self._vectors, by_stretch, *gradient)
        return gradient


@functools.cache
def coordination_weights() -> Floats:
    """How much a bond counts, by the two atomic numbers: k₁ exp(−(|Δχ| + k₂)²/k₃)."""
    electronegativity = reference_table().electronegativity
    polarity = abs(electronegativity[:, None] - electronegativity)
    return 4.10451 * np.exp(-((polarity + 19.08857) ** 2) / (2 * 11.28174**2))
