"""The PMCHWT equations Z·x = B·p for surface currents x, and their scaling at low frequency.

With q = |κ| in vacuum, and σ = +1 at imaginary and −1 at real frequency, each medium adds

    Z = | σq²·vector + scalar/ε          q·curl          |      B = | −scalar − σq²·vector |
        |        q·curl           −εq²·vector − σ·scalar |          |       −q·curl        |

for electric and magnetic currents; then G = Bᵀ·Z⁻¹·B. Electric loops are divided by q, and magnetic
loops by max(q, q√|ε|). Every block then has a limit at q = 0 and at ε = ∞. All scales are real, so
Z is symmetric and −Im Z measures the power that goes into a medium. A perfect conductor has no
magnetic current and no interior, which leaves the electric-field integral equation.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import InputError
from ase_rmb.fields.materials import permittivity
from ase_rmb.fields.mesh.operators import Operators, own_operators
from ase_rmb.fields.mesh.surface import Surface
from ase_rmb.fields.protocol import Permittivity
from ase_rmb.units import HBAR_C


class Frequency(NamedTuple):
    energy: float
    """ħξ or ħω in eV."""
    wavenumber: float
    """q in 1/Å."""
    real: bool
    retarded: bool
    """At ξ = 0, whether conductors also screen magnetic fields."""

    @property
    def sigma(self) -> float:
        return -1.0 if self.real else 1.0

    @property
    def kappa(self) -> Any:
        """A float, so that kernels stay real, unless waves propagate."""
        return -1j * self.wavenumber if self.real and self.wavenumber else self.wavenumber

    def __str__(self) -> str:
        return f"ħ{'ω' if self.real else 'ξ'} = {self.energy:.4g} eV"


class Currents(NamedTuple):
    """A run of unknowns that share their scale s."""

    magnetic: bool
    charged: bool
    functions: slice
    """In the surface's basis."""
    unknowns: slice
    """In the body's equations."""
    scale: float
    """s."""
    outside: float
    """s·q."""
    inside: float
    """s·q·√|ε|."""


class OperatorTerm(NamedTuple):
    """Z[unknowns] holds factor·operators[operator][functions]."""

    unknowns: tuple[slice, slice]
    operator: int
    functions: tuple[slice, slice]
    factor: complex


VECTOR, SCALAR, CURL = range(3)

_FADE = 0.005
"""The ε − 1 at which a body's true response is about that of a good mesh filled with vacuum."""


@dataclass(frozen=True)
class Equations:
    """One body at one frequency."""

    surface: Surface
    frequency: Frequency
    epsilon: Any
    interior_kappa: Any
    """None for a perfect conductor."""
    currents: tuple[Currents, ...]

    @property
    def size(self) -> int:
        return self.currents[-1].unknowns.stop

    @property
    def signs(self) -> Floats:
        """Of the pivots of Z, at imaginary frequency."""
        counts = [run.unknowns.stop - run.unknowns.start for run in self.currents]
        return np.repeat([-1.0 if run.magnetic else 1.0 for run in self.currents], counts)

    @property
    def visibility(self) -> float:
        """A factor on the body's coupling to all else, χ/√(χ² + δ²) with χ = ε(iξ) − 1.

        The discrete equations scatter a little even at ε = 1. Without retardation, that would make
        the frequency integral between two meshes diverge.
        """
        if self.frequency.real or self.epsilon == math.inf:
            return 1.0
        return (self.epsilon - 1) / math.hypot(self.epsilon - 1, _FADE)

    def add_exterior(self, matrix: Matrices) -> None:
        add_terms(matrix, terms(self, self), own_operators(self.surface, self.frequency.kappa))

    def add_interior(self, matrix: Matrices) -> None:
        if self.interior_kappa is not None:
            operators = own_operators(self.surface, self.interior_kappa)
            add_terms(matrix, terms(self, self, interior=True), operators)

    def source_terms(self) -> Iterator[tuple[Currents, int, float]]:
        """B[run.unknowns] holds factor·(that operator of the dipoles)[run.functions]."""
        sigma, q, common = self.frequency.sigma, self.frequency.wavenumber, -self.visibility
        for run in self.currents:
            if run.magnetic:
                yield run, CURL, common * run.outside
            else:
                yield run, VECTOR, common * sigma * q * run.outside
                if run.charged:
                    yield run, SCALAR, common


def equations_for(
    surface: Surface, material: Permittivity, frequency: Frequency, label: str
) -> Equations:
    """Choose and scale the unknowns. Without magnetic effects, half of them drop out."""
    energy, q = np.array([frequency.energy]), frequency.wavenumber
    epsilon = permittivity(material, energy, frequency.real)[0].item()
    if cmath.isnan(epsilon) or epsilon == 0:
        raise InputError(f"the permittivity of {label} is {epsilon} at {frequency}")
    index = math.sqrt(abs(epsilon))
    kappa: Any = 0.0
    if not frequency.energy and frequency.retarded:
        kappa = math.sqrt(material.static_screening()) / HBAR_C
    elif q and index == math.inf:
        kappa = math.inf
    elif q and frequency.real:
        kappa = -1j * q * cmath.sqrt(complex(epsilon.real, abs(epsilon.imag)))
    elif q:
        kappa = q * index
    largest = max(q, abs(kappa))
    perfect = index == math.inf and largest in (0, math.inf)

    loops = slice(surface.tree.stop, surface.edge_count)
    runs = [(False, surface.tree, 1.0, q, 0.0)]
    if largest:
        runs.append((False, loops, math.nan, 1.0, 0.0))
    if not perfect:
        outside, inside = 1 / max(1.0, index), min(1.0, index)
        # Without magnetic effects, the scale of loops multiplies only blocks that are zero.
        runs.append((True, surface.local_loops, 1 / largest if largest else 0.0, outside, inside))
        if largest:
            # The static curl between global loops is not zero, and must not be scaled up.
            held = min(1.0, largest * surface.extent)
            runs.append((True, surface.global_loops, held / largest, held * outside, held * inside))
            runs.append((True, surface.tree, 1.0, q, abs(kappa)))
    currents, start = [], 0
    for magnetic, functions, *scales in runs:
        unknowns = slice(start, start + functions.stop - functions.start)
        if unknowns.stop > start:
            charged = functions == surface.tree
            currents.append(Currents(magnetic, charged, functions, unknowns, *scales))
        start = unknowns.stop
    return Equations(surface, frequency, epsilon, None if perfect else kappa, tuple(currents))


def terms(rows: Equations, columns: Equations, interior: bool = False) -> Iterator[OperatorTerm]:
    """What vacuum, or a body's `interior`, adds to the block of Z between two bodies."""
    sigma, epsilon = rows.frequency.sigma, rows.epsilon if interior else 1.0
    phase, inverse = (1.0, 0.0) if cmath.isinf(epsilon) else (epsilon / abs(epsilon), 1 / epsilon)
    for a in rows.currents:
        for b in columns.currents:
            if a.magnetic != b.magnetic:
                electric, magnetic = (b, a) if a.magnetic else (a, b)
                factors = {CURL: magnetic.outside if electric.charged else magnetic.scale}
            elif a.magnetic:
                strength = a.inside * b.inside if interior else a.outside * b.outside
                factors = {VECTOR: -phase * strength, SCALAR: -sigma}
            else:
                factors = {VECTOR: sigma * a.outside * b.outside, SCALAR: inverse}
            for operator, factor in factors.items():
                if factor and (operator != SCALAR or (a.charged and b.charged)):
                    unknowns, functions = (a.unknowns, b.unknowns), (a.functions, b.functions)
                    yield OperatorTerm(unknowns, operator, functions, factor)


def add_terms(matrix: Matrices, parts: Iterator[OperatorTerm], operators: Operators) -> None:
    for unknowns, operator, functions, factor in parts:
        matrix[unknowns] += factor * operators[operator][functions]


def operator_weights(rows: Equations, columns: Equations, weights: Floats) -> Operators:
    """The adjoint of `add_terms`: from weights on a block of Z to weights on the operators."""
    shape = rows.surface.edge_count, columns.surface.edge_count
    trees = rows.surface.tree.stop, columns.surface.tree.stop
    result = Operators(np.zeros(shape), np.zeros(trees), np.zeros(shape))
    for unknowns, operator, functions, factor in terms(rows, columns):
        result[operator][functions] += factor * weights[unknowns]
    return result
