"""V of a body with free carriers: that of its atoms, and beside it that of each network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Matrices, add_to_diagonals
from ase_rmb.errors import Message
from ase_rmb.matter.response.born.algebra import adjoint
from ase_rmb.matter.response.carriers.currents import BondCurrents, CarrierFlow
from ase_rmb.matter.response.protocol import BodyGradient, BodyResponse, BodyState, ResponseValues


@dataclass(frozen=True)
class _Values(ResponseValues):
    bound: ResponseValues
    flows: list[CarrierFlow]


def _block_diagonal(blocks: Sequence[Matrices]) -> Matrices:
    """From stacks of matrices, or of their diagonals."""
    size, start = sum(block.shape[1] for block in blocks), 0
    whole = np.zeros((len(blocks[0]), size, size), np.result_type(*blocks))
    for block in blocks:
        rows = slice(start, start := start + block.shape[1])
        if block.ndim == 2:
            add_to_diagonals(whole[:, rows, rows], block)
        else:
            whole[:, rows, rows] = block
    return whole


class WithCarriers:
    """The body's sites are its atoms, and then the atoms of each network once more.

    bound: the response of the atoms, with their phonons.
    fixed: for each atom, whether its oscillator comes from a material and so does not move.
    """

    atom_by_atom, screened = False, True

    def __init__(
        self, bound: BodyResponse, networks: Sequence[BondCurrents], fixed: np.ndarray
    ) -> None:
        self._bound, self.networks, self._fixed = bound, networks, fixed
        self.model = "free carriers" if bound.atom_by_atom else f"{bound.model} and free carriers"
        self.follows_oscillators = bound.follows_oscillators
        self.widths_depend_on_k = bound.widths_depend_on_k
        sizes = [len(fixed), *(len(own.network.atoms) for own in networks)]
        edges = np.cumsum([0, *sizes]).tolist()
        self._atom_rows, *self._rows = map(slice, 3 * np.array(edges), 3 * np.array(edges[1:]))
        # An extended network has a mode for every bond, and a metal up to seven bonds for an atom.
        is_large = any(own.network.rank for own in networks)
        self.kept_matrices = bound.kept_matrices // 4 + (4 if is_large else 2)
        self.working_matrices = bound.working_matrices // 4 + (6 if is_large else 2)

    def _atoms(self, body: BodyState) -> BodyState:
        own = slice(len(self._fixed))
        return replace(body, oscillators=body.oscillators[own], positions=body.positions[own])

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> _Values:
        bound = self._bound.evaluate(xi, kpts, self._atoms(body))
        flows = [own.flow(xi, kpts, body) for own in self.networks]
        inverse = _block_diagonal([bound.inverse, *map(CarrierFlow.inverse, flows)])
        return _Values(inverse, np.hstack([bound.widths, *(f.widths for f in flows)]), bound, flows)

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
        assert isinstance(values, _Values)
        count, on_atoms = len(self._fixed), t_block[:, self._atom_rows, self._atom_rows]
        if self._bound.atom_by_atom:
            on_atoms = np.einsum("mii->mi", on_atoms).real
        bound = self._bound.gradient(
            *(xi, kpts, self._atoms(body), values.bound, weights, on_atoms.copy()),
            None if by_width is None else by_width[:, :count],
        )
        by_position, by_oscillators = np.zeros(body.positions.shape), None
        virial = np.zeros((3, 3)) if bound.virial is None else bound.virial
        if bound.positions is not None:
            by_position[:count] = bound.positions
        if bound.oscillators is not None:
            by_oscillators = np.zeros((len(by_position), 2))
            by_oscillators[:count] = bound.oscillators * ~self._fixed[:, None]
        for own, flow, rows in zip(self.networks, values.flows, self._rows, strict=True):
            forces, stress = own.gradient(flow, weights, t_block[:, rows, rows], body)
            by_position, virial = by_position + forces, virial + stress
        return BodyGradient(bound.by_angle, by_position, virial, by_oscillators)

    def loss(self, values: ResponseValues) -> Matrices:
        assert isinstance(values, _Values)
        return _block_diagonal(
            [self._bound.loss(values.bound), *map(CarrierFlow.loss, values.flows)]
        )

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        """The carriers' dampers are the Hermitian root of their loss, which favours no atom."""
        roots = []
        for own in self.networks:
            values, vectors = np.linalg.eigh(own.flow(-1j * omega, kpts, body).loss())
            roots.append(vectors * np.sqrt(values.clip(0))[:, None] @ adjoint(vectors))
        bound = self._bound.noise(omega, kpts, self._atoms(body))
        return [
            _block_diagonal([noise, *(root * (kind == 0) for root in roots)])
            for kind, noise in enumerate(bound)
        ]

    def modes(self, body: BodyState) -> None:
        return None

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        raise NotImplementedError("only a response that has modes is asked for it")

    def resonances(self) -> Complexes:
        own = (network.medium.resonances() for network in self.networks)
        return np.concatenate([self._bound.resonances(), *own])

    def slowest_rate(self) -> float:
        return min(self._bound.slowest_rate(), *(own.slowest_rate() for own in self.networks))

    def instability_hint(self, body: BodyState) -> Message | None:
        return self._bound.instability_hint(self._atoms(body))
