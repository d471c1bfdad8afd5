"""Where the bodies are, and their joint equations at one frequency."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import InputError
from ase_rmb.fields.mesh.dipoles import add_dipole_gradient, add_dipole_integrals
from ase_rmb.fields.mesh.distances import point_clearances, surface_clearance, winding_numbers
from ase_rmb.fields.mesh.equations import (
    Frequency,
    add_terms,
    equations_for,
    operator_weights,
    terms,
)
from ase_rmb.fields.mesh.operators import mutual_gradient, mutual_operators
from ase_rmb.fields.mesh.quadrature import point_workspace
from ase_rmb.fields.mesh.surface import Surface
from ase_rmb.fields.mesh.topology import COINCIDENT, describe
from ase_rmb.fields.protocol import Permittivity, Sites

_SCREENED = 18.0
"""Beyond this κ·gap a round trip, e^{−2κ·gap}, is below rounding error."""
_WIDEST = 6.0
"""The largest |κ|w. At imaginary frequency it is reached only where atoms no longer respond."""


@dataclass(frozen=True)
class Solid:
    """A surface at its place, filled with a material."""

    surface: Surface
    origin: Floats
    material: Permittivity
    label: str
    crowding: float
    """The largest size of a triangle over its distance from another that it does not touch."""
    warned: dict[str, float] = field(default_factory=dict)
    """The worst case of each kind that the user has been told of."""

    def clearances(self, positions: Floats) -> tuple[Floats, Floats]:
        """Each point's distance, and the largest triangle size over its distance."""
        return point_clearances(self.surface.patches, positions - self.origin)

    def contains(self, positions: Floats) -> Matrices:
        """Inside an odd number of pieces: a piece within a piece is a cavity."""
        local, vertices = positions - self.origin, self.surface.vertices
        inside = ((local >= vertices.min(axis=0)) & (local <= vertices.max(axis=0))).all(axis=1)
        inside[inside] = np.round(winding_numbers(self.surface.patches, local[inside])) % 2 == 1
        return inside


def clearance_between(first: Solid, second: Solid) -> tuple[float, float]:
    """Their gap in Å and the largest triangle size over its distance. They must be disjoint."""
    shift = tuple(first.origin - second.origin)
    patches = first.surface.patches, second.surface.patches
    gap, triangle, _, coarseness = surface_clearance(*patches, shift, False)
    if gap <= COINCIDENT * max(first.surface.extent, second.surface.extent):
        where = describe(first.origin + patches[0].centres[triangle])
        raise InputError(f"{second.label} and {first.label} touch or intersect near {where}")
    for inner, outer in ((first, second), (second, first)):
        if outer.contains(inner.origin + inner.surface.vertices[inner.surface.anchors]).any():
            raise InputError(f"{inner.label} lies inside {outer.label}")
    return gap, coarseness


def in_reach(gap: float, frequency: Frequency) -> bool:
    return gap < np.inf and (frequency.real or frequency.wavenumber * gap < _SCREENED)


class JointEquations:
    """The equations of all bodies at one frequency. `gaps[a, b]` is given for a > b."""

    def __init__(
        self, solids: Sequence[Solid], gaps: dict[tuple[int, int], float], frequency: Frequency
    ) -> None:
        self.solids, self.frequency = solids, frequency
        self.bodies = [equations_for(s.surface, s.material, frequency, s.label) for s in solids]
        bounds = list(accumulate((body.size for body in self.bodies), initial=0))
        self.size, self.rows = bounds[-1], [slice(*ends) for ends in pairwise(bounds)]
        self.pairs = [pair for pair, gap in gaps.items() if in_reach(gap, frequency)]

    def body_key(self, a: int) -> Hashable:
        """All that one body's own block of Z depends on."""
        body = self.bodies[a]
        medium = body.epsilon, body.interior_kappa, self.frequency.wavenumber, self.frequency.real
        return body.surface.key, body.size, medium

    @property
    def key(self) -> Hashable:
        """All that Z depends on."""
        first = self.solids[0].origin
        return tuple(
            (self.body_key(a), (solid.origin - first).tobytes())
            for a, solid in enumerate(self.solids)
        )

    def coupling(self, a: int, b: int) -> Matrices:
        """The block of Z between two bodies."""
        first, second, kappa = self.bodies[a], self.bodies[b], self.frequency.kappa
        operators = mutual_operators(first.surface, second.surface, self._shift(a, b), kappa)
        block = np.zeros((first.size, second.size), type(kappa))
        add_terms(block, terms(first, second), operators)
        return block * (first.visibility * second.visibility)

    def add_coupling_gradient(self, a: int, b: int, weights: Floats, gradient: Floats) -> None:
        """Add the derivative of Σ weights·coupling(a, b) for a shift of each body."""
        first, second, kappa = self.bodies[a], self.bodies[b], self.frequency.kappa
        adjoint = operator_weights(first, second, weights)
        change = mutual_gradient(first.surface, second.surface, self._shift(a, b), kappa, adjoint)
        change *= first.visibility * second.visibility
        gradient[a] += change
        gradient[b] -= change

    def sources(self, sites: Sites, widths: Floats) -> Matrices:
        """B, of shape (unknowns, 3N)."""
        kappa, columns = self.frequency.kappa, 3 * len(widths)
        widths, swelling = self._gaussians(widths)
        result = np.zeros((self.size, columns), type(kappa))
        for solid, body, rows in zip(self.solids, self.bodies, self.rows, strict=True):
            surface, positions = solid.surface, sites.positions - solid.origin
            tests = surface.basis, surface.charges, surface.basis
            integrals = [np.zeros((test.shape[1], columns), type(kappa)) for test in tests]
            arguments = surface.patches, positions, widths, kappa, _subdivision(sites)
            add_dipole_integrals(*arguments, *integrals, *point_workspace())
            for run, operator, factor in body.source_terms():
                if factor:
                    part = tests[operator][run.functions] @ integrals[operator]
                    result[rows][run.unknowns] += part * (factor * swelling)
        return result

    def source_gradients(self, sites: Sites, widths: Floats, weights: Floats) -> Iterator[Floats]:
        """For each body, the derivative of Σ weights·B over its rows by x, y, z and w, (N, 4)."""
        kappa, columns, given = self.frequency.kappa, 3 * len(widths), widths
        widths, swelling = self._gaussians(widths)
        for solid, body, rows in zip(self.solids, self.bodies, self.rows, strict=True):
            surface, positions = solid.surface, sites.positions - solid.origin
            tests = surface.basis, surface.charges, surface.basis
            adjoint = [np.zeros((test.shape[1], columns)) for test in tests]
            for run, operator, factor in body.source_terms():
                if factor:
                    part = weights[rows][run.unknowns] * (factor * swelling)
                    adjoint[operator] += tests[operator][run.functions].T @ part
            gradient = np.zeros((len(positions), 4))
            arguments = surface.patches, positions, widths, kappa, _subdivision(sites)
            add_dipole_gradient(*arguments, *adjoint, *point_workspace(), gradient)
            gradient[widths < given, 3] = 0.0
            yield gradient

    def _shift(self, a: int, b: int) -> Floats:
        return self.solids[a].origin - self.solids[b].origin

    def _gaussians(self, widths: Floats) -> tuple[Floats, Floats]:
        """The widths, and e^{κ²w²/4} for each column of B."""
        q = self.frequency.wavenumber
        if self.frequency.real and q * widths.max(initial=0.0) > _WIDEST:
            raise InputError(
                f"at {self.frequency} an atom's Gaussian is wider than the wavelength; "
                "raise the damping"
            )
        widths = np.minimum(widths, _WIDEST / q if q else np.inf)
        return widths, np.repeat(np.exp(self.frequency.sigma * (q * widths) ** 2 / 4), 3)


def _subdivision(sites: Sites) -> float:
    """The radius over distance at which a rule of degree five meets the tolerance."""
    return float(np.clip(1.5 * sites.tolerance ** (1 / 6), 0.04, 0.25))
