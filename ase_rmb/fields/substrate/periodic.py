"""The reflected field among the atoms of a lattice that lies parallel to the surface."""

from dataclasses import dataclass

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.fields.protocol import Gradient, GreenParts, Nodes
from ase_rmb.fields.substrate.heights import depth_for
from ase_rmb.fields.substrate.stack import Media, Stack
from ase_rmb.fields.substrate.wave_losses import add_far_field, add_near_field_loss
from ase_rmb.fields.substrate.wave_sums import WaveSum, add_waves, contract_waves, wave_coefficients
from ase_rmb.fields.substrate.waves import WaveChooser, Waves, squares

_COMPLEX_STEP = 1e-20


def _imaginary_coefficients(stacks: Stack, waves: Waves, q: Matrices) -> Matrices:
    """The waves' weighted coefficients, as an analytic function of their q."""
    stack = stacks.take(waves.node)
    r_s, r_p = stack.reflection(np.sqrt(squares(q) + stack.kappa2))
    return wave_coefficients(-r_s * waves.values, r_p * waves.values, q, stack.kappa2)


@dataclass(frozen=True)
class PeriodicField:
    """A sum over plane waves, which converges as e^{−|k + G| Z}."""

    media: Media
    positions: Floats
    """With the surface at z = 0."""
    lattice: Floats
    precision: float

    @property
    def _chooser(self) -> WaveChooser:
        return WaveChooser(self.positions, self.lattice, self.precision, self.media.refinement)

    def _job(
        self, widths: Floats, kappa2: float, waves: Waves, run: slice, terms: Floats
    ) -> WaveSum:
        depth = depth_for(self.precision)
        return WaveSum(
            self.positions, widths, kappa2, depth, waves.q[run], waves.rate[run], terms[run]
        )

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        stacks = self.media.imaginary(nodes.energy, nodes.wavenumber)
        for waves in self._chooser.imaginary(nodes):
            terms = _imaginary_coefficients(stacks, waves, waves.q)
            for node, run in waves.of_each_node():
                job = self._job(nodes.widths[node], stacks.kappa2[node], waves, run, terms)
                add_waves(job, green[node])
        return 0.0

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        """A strain ε takes q to (1 − εᵀ) q, scales weights by 1 − Tr ε, and keeps the phases."""
        stacks = self.media.imaginary(nodes.energy, nodes.wavenumber)
        gradient, virial = np.zeros_like(self.positions), np.zeros((3, 3))
        by_width = np.zeros(nodes.widths.shape) if by_width is None else by_width
        for waves in self._chooser.imaginary(nodes):
            terms = _imaginary_coefficients(stacks, waves, waves.q)
            moments = np.zeros((len(terms), 8))
            for node, run in waves.of_each_node():
                job = self._job(nodes.widths[node], stacks.kappa2[node], waves, run, terms)
                contract_waves(
                    job, weights[node], t_matrix[node], gradient, by_width[node], moments[run]
                )
            moments *= weights[waves.node, None]
            virial += (terms * moments[:, :7]).sum() * np.eye(3)
            step = _COMPLEX_STEP * np.hypot(*waves.q.T)[:, None]
            for axis, unit in enumerate(np.eye(2)):
                # Im f(q + ih)/h is the derivative to round-off: no difference is taken.
                slopes = _imaginary_coefficients(stacks, waves, waves.q + 1j * step * unit).imag
                by_q = (slopes / step * moments[:, :7]).sum(axis=1)
                by_q += moments[:, 7] * waves.q[:, axis] / waves.rate
                virial[axis, :2] += by_q @ waves.q
        projector = lattices.span_projector(self.lattice)
        total.positions += gradient
        total.virial += projector @ virial @ projector
        total.macroscopic[0] -= gradient.sum(axis=0)

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        stacks = self.media.real(nodes.energy, nodes.wavenumber)
        absorbed = np.zeros_like(response.reactive)
        for waves in self._chooser.real(nodes, stacks):
            r_s, r_p = waves.values[:2].real
            terms = wave_coefficients(-r_s, r_p, waves.q, stacks.kappa2[waves.node])
            values = np.ascontiguousarray(waves.values.T)
            for node, run in waves.of_each_node():
                job = self._job(nodes.widths[node], stacks.kappa2[node], waves, run, terms)
                parts = response.reactive[node], response.radiated[node], absorbed[node]
                travelling = np.count_nonzero(job.rate < 0)
                add_waves(job, parts[0])
                add_far_field(job, values[run], travelling, parts)
                add_near_field_loss(job, values[run], travelling, parts[2])
        response.absorbed.append(absorbed)
