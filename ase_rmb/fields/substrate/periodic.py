"""The reflected field among the atoms of a lattice that lies parallel to the surface."""

from dataclasses import dataclass

import numpy as np

from ase_rmb import lattices
from ase_rmb.arrays import Complexes, Floats, Matrices
from ase_rmb.fields.protocol import Gradient, Nodes, Response
from ase_rmb.fields.substrate.heights import depth_for, profiles
from ase_rmb.fields.substrate.stack import Media, Stack
from ase_rmb.fields.substrate.wave_sums import Job, add_waves, contract_waves, wave_coefficients
from ase_rmb.fields.substrate.waves import Spectrum, Waves

_COMPLEX_STEP = 1e-20
_BLOCK = 1024


def _imaginary_coefficients(stacks: Stack, waves: Waves, q: Matrices) -> Matrices:
    """The waves' weighted coefficients, as an analytic function of their q."""
    stack = stacks.take(waves.node)
    r_s, r_p = stack.reflection(np.sqrt((q * q).sum(axis=1) + stack.kappa2))
    return wave_coefficients(-r_s * waves.values, r_p * waves.values, q, stack.kappa2)


def _columns(amplitude: Complexes, direction: Floats, vertical: Matrices | float) -> Complexes:
    """The waves' fields at the atoms, (3N, n): `amplitude` along `direction`, `vertical` in z."""
    field = np.empty((len(amplitude), 3, len(direction)), complex)
    field[:, :2] = amplitude[:, None] * direction.T
    field[:, 2] = vertical
    return field.reshape(-1, len(direction))


def _outer(left: Complexes, weights: Matrices, right: Complexes) -> Complexes:
    return (left * weights) @ right.conj().T


@dataclass(frozen=True)
class PeriodicField:
    """A sum over plane waves, which converges as e^{−|k + G| Z}."""

    media: Media
    positions: Floats
    """With the surface at z = 0."""
    lattice: Floats
    precision: float

    @property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.positions, self.lattice, self.precision)

    def _job(self, widths: Floats, kappa2: float, waves: Waves, run: slice, terms: Floats) -> Job:
        depth = depth_for(self.precision)
        return Job(self.positions, widths, kappa2, depth, waves.q[run], waves.rate[run], terms[run])

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        stacks = self.media.imaginary(nodes)
        for waves in self._spectrum.imaginary(nodes):
            terms = _imaginary_coefficients(stacks, waves, waves.q)
            for node, run in waves.of_each_node():
                job = self._job(nodes.widths[node], stacks.kappa2[node], waves, run, terms)
                add_waves(job, green[node])
        return 0.0

    def add_gradient(
        self, nodes: Nodes, weights: Floats, density: Matrices, total: Gradient
    ) -> None:
        """A strain ε takes q to (1 − εᵀ) q, scales weights by 1 − Tr ε, and keeps the phases."""
        stacks = self.media.imaginary(nodes)
        gradient, virial = np.zeros_like(self.positions), np.zeros((3, 3))
        for waves in self._spectrum.imaginary(nodes):
            terms = _imaginary_coefficients(stacks, waves, waves.q)
            moments = np.zeros((len(terms), 8))
            for node, run in waves.of_each_node():
                job = self._job(nodes.widths[node], stacks.kappa2[node], waves, run, terms)
                contract_waves(job, weights[node], density[node], gradient, moments[run])
            moments *= weights[waves.node, None]
            virial += (terms * moments[:, :7]).sum() * np.eye(3)
            step = _COMPLEX_STEP * np.hypot(*waves.q.T)[:, None]
            for axis, unit in enumerate(np.eye(2)):
                # Im f(q + ih)/h is the derivative to round-off: no difference is taken.
                slopes = _imaginary_coefficients(stacks, waves, waves.q + 1j * step * unit).imag
                by_q = (slopes / step * moments[:, :7]).sum(axis=1)
                by_q += moments[:, 7] * waves.q[:, axis] / waves.rate
                virial[:2, axis] += by_q @ waves.q
        projector = lattices.span_projector(self.lattice)
        total.positions += gradient
        total.virial += projector @ virial @ projector
        total.macroscopic[0] -= gradient.sum(axis=0)

    def add_response(self, nodes: Nodes, response: Response) -> None:
        stacks = self.media.real(nodes)
        absorbed = np.zeros_like(response.reactive)
        for waves in self._spectrum.real(nodes, stacks):
            r_s, r_p = waves.values[:2].real
            terms = wave_coefficients(-r_s, r_p, waves.q, stacks.kappa2[waves.node])
            for node, run in waves.of_each_node():
                k, widths = nodes.wavenumber[node], nodes.widths[node]
                add_waves(self._job(widths, -k * k, waves, run, terms), response.reactive[node])
                for start in range(run.start, run.stop, _BLOCK):
                    block = np.arange(start, min(start + _BLOCK, run.stop))
                    travelling, evanescent = (
                        block[waves.rate[block] < 0],
                        block[waves.rate[block] > 0],
                    )
                    if len(evanescent):
                        absorbed[node] += self._near_field_loss(k, widths, waves, evanescent)
                    if len(travelling):
                        green, lost = self._far_field(k, widths, waves, travelling)
                        response.reactive[node] += (green + green.conj().T) / 2
                        response.radiated[node] += (green - green.conj().T) / 2j - lost
                        absorbed[node] += lost
        response.absorbed.append(absorbed)

    def _directions(self, q: Floats) -> tuple[Complexes, Floats, Floats, Floats]:
        """e^{iq·r} at the atoms, |q|, q̂ and ẑ × q̂."""
        size = np.hypot(*q.T)
        along = q / size[:, None]
        return np.exp(1j * self.positions[:, :2] @ q.T), size, along, along[:, ::-1] * [-1, 1]

    def _near_field_loss(
        self, k: float, widths: Floats, waves: Waves, chosen: Matrices
    ) -> Complexes:
        """Σ Im r·u u†/κ_z, with u = k h ŝ and u = κ_z h q̂ + i q o ẑ from each atom's own h, o."""
        phase, size, along, across = self._directions(waves.q[chosen])
        kappa_z, (loss_s, loss_p) = waves.rate[chosen], waves.values[:2, chosen].imag
        h, o, _ = profiles(kappa_z, -k * k, np.ascontiguousarray(self.positions[:, 2]), widths)
        s = _columns(k * h * phase, across, 0.0)
        p = _columns(kappa_z * h * phase, along, 1j * size * o * phase)
        return _outer(s, loss_s / kappa_z, s) + _outer(p, loss_p / kappa_z, p)

    def _far_field(
        self, k: float, widths: Floats, waves: Waves, chosen: Matrices
    ) -> tuple[Complexes, Complexes]:
        """G = Σ i r·U D†/k_z and the loss Σ a·D D†/2k_z, for up- and downward waves of size k."""
        phase, size, along, across = self._directions(waves.q[chosen])
        k_z, (r_s, r_p, a_s, a_p) = -waves.rate[chosen], waves.values[:, chosen]
        rising = np.exp(1j * self.positions[:, 2:] * k_z - (k * widths[:, None] / 2) ** 2)
        up, down = phase * rising, phase * rising.conj()
        up_s, down_s = _columns(k * up, across, 0.0), _columns(k * down, across, 0.0)
        up_p, down_p = (
            _columns(-k_z * up, along, size * up),
            _columns(k_z * down, along, size * down),
        )
        green = _outer(up_s, 1j * r_s / k_z, down_s) + _outer(up_p, 1j * r_p / k_z, down_p)
        return green, (_outer(down_s, a_s / k_z, down_s) + _outer(down_p, a_p / k_z, down_p)) / 2
