"""What the solver asks of vacuum, a lattice, a mirror, a substrate or meshes.

G is in Gaussian units, Å⁻³: in vacuum, between points, G(iξ) = (∇∇ − κ²) e^{−κr}/r, and the
time factor at real frequency is e^{−iωt}. Atom p is the normalised Gaussian exp(−|x − r_p|²/w_p²).
Row 3p + i of a matrix is component i of atom p. In a lattice,

    G_pq(k) = Σ_R e^{−ik·R} G(r_p + R, r_q).

Matrices come in stacks (nodes, 3N, 3N), C-ordered, real without a lattice and complex with one.
All are Hermitian, and only the lower triangle (row ≥ column) counts, both in what a field is given
and in what it adds. Methods are called from several threads at once, each with its own stacks.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices


@dataclass(frozen=True)
class Sites:
    """Where the atoms are."""

    positions: Floats
    """(N, 3) in Å. N may be 0."""
    lattice: Floats
    """(d, 3) in Å: the periodic cell vectors, d = 0 to 3."""
    labels: Ints
    """(N,) each site's index in the user's Atoms, for messages."""
    tolerance: float
    """The relative error allowed in G."""


@dataclass(frozen=True)
class Nodes:
    """A batch of m points in frequency and Bloch vector. Equal frequencies are neighbours."""

    energy: Floats
    """(m,) ħξ ≥ 0 or ħω > 0 in eV."""
    wavenumber: Floats
    """(m,) energy/ħc in 1/Å; all zero without retardation."""
    kpts: Floats
    """(m, 3) Cartesian Bloch vectors in 1/Å."""
    widths: Floats
    """(m, N) the Gaussians' w in Å."""
    retarded: bool = True
    """At ξ = 0 the wavenumber does not tell, but a perfect conductor's response depends on it."""

    def __getitem__(self, chosen: slice) -> "Nodes":
        energy, wavenumber = self.energy[chosen], self.wavenumber[chosen]
        return Nodes(energy, wavenumber, self.kpts[chosen], self.widths[chosen], self.retarded)

    def frequency_runs(self) -> Iterator[tuple[slice, float]]:
        """Each run of nodes at one wavenumber, with that wavenumber."""
        edges = [0, *(np.flatnonzero(np.diff(self.wavenumber)) + 1), len(self.wavenumber)]
        for start, stop in itertools.pairwise(edges):
            yield slice(start, stop), float(self.wavenumber[start])


@dataclass
class Gradient:
    """Derivatives of a free energy, to be added to."""

    positions: Floats
    """(N, 3) in eV/Å."""
    virial: Floats
    """(3, 3) ∂F/∂ε in eV, for a strain r_b += r_a ε_ab of atoms and lattice at fixed reduced k.

    Only strains within the span of the lattice count; the solver derives the rest from forces.
    """
    macroscopic: Floats
    """(len(environment.names), 3) in eV/Å, for a rigid shift of each macroscopic body."""
    oscillators: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """(N, 2): ∂F/∂α₀ and ∂F/∂ω of each site's oscillator. Zeros unless given."""
    mirror: float = 0.0
    """In eV/Å, for a rise of a perfect mirror, which is not among the macroscopic bodies."""

    def __post_init__(self) -> None:
        if not len(self.oscillators):
            self.oscillators = np.zeros((len(self.positions), 2))

    @classmethod
    def zeros(cls, atoms: int, macroscopic: int = 0) -> "Gradient":
        return cls(np.zeros((atoms, 3)), np.zeros((3, 3)), np.zeros((macroscopic, 3)))

    def add(self, other: "Gradient", factor: float = 1.0) -> None:
        """`other` may come from a system without the environment."""
        self.positions += factor * other.positions
        self.virial += factor * other.virial
        self.oscillators += factor * other.oscillators
        self.mirror += factor * other.mirror
        self.macroscopic[: len(other.macroscopic)] += factor * other.macroscopic

    def add_through(self, positions: Floats, virial: Floats, oscillators: Floats) -> None:
        """Pass the derivatives by the oscillators on to what those were made from."""
        self.positions += positions
        self.virial += virial
        self.oscillators = oscillators

    def whole_virial(self, positions: Floats, lattice: Floats, by_angle: Floats) -> Floats:
        """W_ab = Σ r_a ∂F/∂r_b for any strain, given ∂F/∂φ for a turn of atoms and lattice.

        A strain along an open direction only moves atoms, and W_ab − W_ba = ε_abc ∂F/∂φ_c.
        """
        inside = lattices.span_projector(lattice)
        outside = np.eye(3) - inside
        by_moving = outside @ positions.T @ self.positions
        by_tilting = inside @ (by_moving.T + np.cross(by_angle, np.eye(3))) @ outside
        return inside @ self.virial @ inside + by_moving + by_tilting


@dataclass
class GreenParts:
    """G(ω) = reactive + i·(radiated + Σ absorbed), each part Hermitian, to be added to.

    Dipoles p lose the power (ω/2) p†·radiated·p to infinity, and (ω/2) p†·absorbed[c]·p to the
    macroscopic body c. Each is computed directly: radiation is many orders below the rest.
    Without a lattice only their sum need be real, so a field may replace `radiated` by a complex
    stack.
    """

    reactive: Matrices
    radiated: Matrices
    absorbed: list[Matrices] = field(default_factory=list)
    """An environment appends one stack for each of its names."""
    exchange: Callable[[Complexes], Floats] | None = None
    """From the atoms' full T = (α⁻¹ − G)⁻¹, (m, 3N, 3N), to Φ among the c macroscopic bodies.

    The result is (m, c, c + 1): from body a into body b, and in the last column to infinity; the
    diagonal is zero. None means that all of it is zero.
    """


class Field(Protocol):
    """One additive part of G, for atoms at fixed sites."""

    def add_green(self, nodes: Nodes, green: Matrices) -> Floats | float:
        """Add G(iξ) to `green`. Return b, the ln det among macroscopic bodies alone, or 0.0."""

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        """Add the derivative of Σ_i weights_i·(b_i − Tr[t_matrix_i·G_i]) at fixed t_matrix.

        `t_matrix` is the atoms' T = (α⁻¹ − G)⁻¹ or a part of it, and must be left as it is.
        `by_width`, (m, N), is added −∂Tr[t_matrix_i·G_i]/∂w_p at each node, without the weights.
        """

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        """Add G(ω) at real frequencies."""


def width_gradient(part: Field, nodes: Nodes, t_matrix: Matrices, bodies: int = 1) -> Floats:
    """−∂Tr[t_matrix_i·G_i]/∂w_p, (m, N), for a field with up to `bodies` macroscopic bodies."""
    by_width, unused = np.zeros(nodes.widths.shape), Gradient.zeros(nodes.widths.shape[1], bodies)
    part.add_gradient(nodes, np.ones(len(by_width)), t_matrix, unused, by_width)
    return by_width


@runtime_checkable
class Environment(Protocol):
    """Macroscopic surroundings: they add their scattered field to that of vacuum. Immutable."""

    @property
    def names(self) -> tuple[str, ...]:
        """The bodies that can absorb heat and feel a force of their own."""

    @property
    def surface_height(self) -> float | None:
        """The z in Å of a plane surface, or None for bodies of any other shape."""

    @property
    def is_mirror(self) -> bool:
        """Whether the scattered field is exactly that of the atoms' images in that plane."""

    def describe(self) -> str:
        """One line for a person, such as "a perfect mirror at z = 0 Å"."""

    def together_with(self, others: Sequence["Environment"]) -> "Environment":
        """This and the others as one environment. An InputError says if they cannot be joined."""

    def distances(self, positions: Floats) -> Floats:
        """(bodies, N) in Å, from each body to each atom. Rows follow `names`; a mirror has one."""

    def mutual_distances(self) -> Floats:
        """The gap in Å between each pair of macroscopic bodies."""

    def bind(self, sites: Sites) -> Field:
        """The scattered field at these sites. An InputError names an atom that cannot be there."""

    def gap(self, positions: Floats) -> float:
        """The least distance in Å from a surface to an atom or to another macroscopic body."""

    def resonances(self) -> Complexes:
        """The materials' features as ħω − iħγ/2 in eV, where quadratures must place nodes."""

    def workspace(self, atoms: int) -> float:
        """The bytes that one frequency needs beyond the atoms' own matrix."""

    def todict(self) -> dict[str, Any]:
        """Plain data (no arrays), with "kind" the class's name; `fromdict` is its inverse."""


class Permittivity(Protocol):
    """A local, isotropic, passive material. Immutable and hashable by value."""

    def at_imaginary_frequency(self, xi: Floats) -> Floats:
        """ε(iξ) ≥ 1 at ħξ ≥ 0 in eV; inf for a conductor at ξ = 0 and for a perfect one always."""

    def at_real_frequency(self, omega: Floats) -> Complexes:
        """ε(ω) at ħω > 0 in eV, with Im ε ≥ 0; inf for a perfect conductor."""

    def static_screening(self) -> float:
        """The limit of ξ²·ε(iξ) at ξ = 0 in eV²: ω_p² for a lossless plasma, inf if perfect."""

    def resonances(self) -> Complexes:
        """Poles of ε and of 1/(ε + 1), or the like, as ħω − iħγ/2 in eV."""

    def todict(self) -> dict[str, Any]:
        """Plain data (no arrays), with "kind" the class's name."""
