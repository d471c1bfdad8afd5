"""What the solvers ask of a body: the twin, for V, of `fields/protocol.py` for G.

Frequencies are ξ in eV, which is −iω at real frequency. Bloch vectors are in reduced coordinates
of the body's own lattice. Matrices come in stacks over m nodes, in the laboratory's axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.errors import Message
from ase_rmb.matter.electrons.oscillators import Oscillators


class StaticCoupling(Protocol):
    """G⁰, the nonretarded vacuum coupling among some atoms, without self-terms."""

    def matrices(self, widths: Floats, kpts: Floats) -> Matrices:
        """G⁰ in Å⁻³ as full Hermitian matrices, for (m, N) widths in Å and reduced kpts."""

    def gradient(
        self, widths: Floats, kpts: Floats, weights: Floats, t_matrix: Matrices
    ) -> tuple[Floats, Floats, Floats]:
        """The derivatives of −Σ weights·Tr[t_matrix·G⁰] by positions, strain and widths.

        The strain is any of the whole cell's. The last is (m, N), for each node and without
        the weights.
        """


@dataclass(frozen=True)
class BodyState:
    """A body at one geometry."""

    oscillators: Oscillators
    positions: Floats
    lattice: Floats
    """Its own periods in Å, (rank, 3)."""
    rotation: Floats
    """From the axes of its force constants to the laboratory's."""
    coupling: Callable[[Floats, Floats], StaticCoupling]
    """From any positions and lattice to their G⁰."""
    tolerance: float
    """The relative error of that."""


@dataclass(frozen=True)
class ResponseValues:
    """V⁻¹ and the Gaussians' widths at a batch of nodes. Not to be changed."""

    inverse: Matrices
    """(m, 3N, 3N) in Å⁻³; only the diagonals, (m, 3N), if the response is `atom_by_atom`."""
    widths: Floats
    """(m, N) in Å."""


@dataclass
class BodyGradient:
    """What a change of V adds to the derivatives of a free energy. None stands for zero."""

    by_angle: Floats | None = None
    """(3,) in eV, for a turn of `BodyState.rotation`."""
    positions: Floats | None = None
    virial: Floats | None = None
    oscillators: Floats | None = None
    """(N, 2), by α₀ and by ω."""


class BodyResponse(Protocol):
    """One model of matter. Methods are called from several threads at once."""

    model: str
    """Its name in results and reports."""
    atom_by_atom: bool
    """Whether V is diagonal. Then one call may serve any atoms, of however many bodies."""
    screened: bool
    """Whether V⁻¹ has a meaning only together with the body's own G⁰."""
    follows_oscillators: bool
    """Whether `gradient` gives the derivatives by α₀ and ω."""
    widths_depend_on_k: bool
    kept_matrices: int
    """How many (3N, 3N) matrices its values hold for each node."""
    working_matrices: int
    """How many more it needs at most, while it computes them or their gradient."""

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> ResponseValues: ...

    def gradient(
        self,
        xi: Floats,
        kpts: Floats,
        body: BodyState,
        values: ResponseValues,
        weights: Floats,
        t_block: Matrices,
        by_width: Floats | None,
    ) -> BodyGradient:
        """The derivatives of Σ weights·(Tr[t_block·V⁻¹] + by_width·w) at fixed t_block.

        `t_block` has the shape of `values.inverse`. `by_width` is None if the oscillators stay
        fixed, and then no derivatives by them are wanted.
        """

    def loss(self, values: ResponseValues) -> Matrices:
        """A = −asym V⁻¹ at real frequency, in the shape of `values.inverse`."""

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        """Matrices S with Σ S S† = A, whose column 3p + i belongs to a damper on atom p.

        A diagonal one comes as (m, 3N).
        """

    def modes(self, body: BodyState) -> tuple[Floats, Floats, Floats] | None:
        """ħω_j and ħγ_j in eV and real dipoles d_j as columns, if a molecule's T has the form

            T(ω) = T_el(ω) + Σ_j d_j d_jᵀ/(ω_j² − ω² − iγ_jω)

        without retardation and at the electronic widths. Otherwise None.
        """

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        """T_el⁻¹ at k = 0 in Å⁻³, (m, 3N, 3N): the response of the coupled electrons alone.

        Only a response that has `modes` is asked for it.
        """

    def resonances(self) -> Complexes:
        """The infrared poles of V as ħω − iħγ/2 in eV."""

    def slowest_rate(self) -> float:
        """The lowest ħξ in eV at which the nuclei give V a feature; inf if they stand still."""

    def instability_hint(self, body: BodyState) -> Message | None:
        """What to change if the body is unstable, as sentences."""
