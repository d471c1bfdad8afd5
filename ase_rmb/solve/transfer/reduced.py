"""A small model of molecules that gives their Φ over a band of the infrared.

A body with Born charges, or without phonons, has by itself the response

    T_b(ω) = T_el(ω) + Σ_j d_j d_jᵀ/(ω_j² − ω² − iγ_jω),

and the rest of the coupling is ΔG = G − G⁰. T_el and ΔG are smooth in ω², so a few Chebyshev nodes
fix them. ΔG between separate bodies has a low rank, so each body needs only a few patterns of
dipoles U, much like its multipoles:

    T⁻¹ = (Uᵀ T_b U)⁻¹ − Uᵀ ΔG U.

The weak patterns that are left out still carry heat straight from one line to another, screened by
the electrons. That part has the lines' own shapes, so it is added from a table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.solve import tuning
from ase_rmb.solve.transfer.flux import CoupledDipoles, inverted, made_reciprocal

Modes = tuple[Floats, Floats, Floats]
"""ħω_j and ħγ_j in eV, and the dipoles d_j as columns."""


def lagrange_weights(nodes: Floats, x: Floats) -> Floats:
    """(len(x), len(nodes)), from the barycentric formula for Chebyshev-Lobatto nodes."""
    signs = (-1.0) ** np.arange(len(nodes))
    signs[[0, -1]] /= 2
    apart = x[:, None] - nodes
    weights = signs / np.where(apart == 0, 1e-100, apart)
    return weights / weights.sum(axis=1, keepdims=True)


def block_sums(matrices: Floats, rows: Ints, columns: Ints) -> Floats:
    """The sum over each block between these edges. No block may be empty."""
    return np.add.reduceat(np.add.reduceat(matrices, columns[:-1], axis=-1), rows[:-1], axis=-2)


@dataclass(frozen=True)
class ReducedModel:
    """Φ among the bodies, from matrices on their patterns."""

    squares: Floats
    """(ħω)² in eV² at the Chebyshev nodes, ascending."""
    samples: Floats
    """(nodes, 4, R, R): Re ΔG, Im ΔG/ω³, Re T_el and Im T_el/ω. All are even in ω."""
    modes: Sequence[Modes]
    edges: Ints
    """The first pattern of each body, and the end of the last."""
    left_out: Floats | None = None
    """What further patterns would add to `line_couplings`."""

    def __call__(self, omega: Floats) -> Floats:
        """(len(omega), B, B + 1)."""
        count = math.ceil(len(omega) * 100.0 * self.edges[-1] ** 2 / tuning.BATCH_BYTES)
        flux = np.concatenate([*map(self._flux, np.array_split(omega, min(count, len(omega))))])
        if self.left_out is not None:
            flux += self._between_lines(omega, self.left_out)
        return made_reciprocal(flux, len(self.modes))

    def interpolated(self, omega: Floats) -> Floats:
        return np.tensordot(lagrange_weights(self.squares, omega**2), self.samples, 1)

    def with_leading(self, counts: Sequence[int]) -> "ReducedModel":
        """The same with only so many patterns of each body, and a table for the others."""
        kept = np.concatenate([np.arange(n) + i for n, i in zip(counts, self.edges, strict=False)])
        modes = [(*own[:2], own[2][:n]) for own, n in zip(self.modes, counts, strict=True)]
        samples = np.ascontiguousarray(self.samples[:, :, kept[:, None], kept])
        parts = self.squares, samples, modes, np.cumsum([0, *counts])
        return ReducedModel(*parts, self.line_couplings - ReducedModel(*parts).line_couplings)

    def _flux(self, omega: Floats) -> Floats:
        reactive, radiated, electronic, lossy = self.interpolated(omega).swapaxes(0, 1)
        w = omega[:, None, None]
        radiated *= w**3
        matrix, losses = np.empty(reactive.shape, complex), {}
        matrix.real, matrix.imag = -reactive, -radiated
        for number, (energies, rates, dipoles) in enumerate(self.modes):
            rows = slice(*self.edges[number : number + 2])
            lines = 1 / (energies**2 - w * (w + 1j * rates))
            own = np.empty(matrix[:, rows, rows].shape, complex)
            own.real = electronic[:, rows, rows] + (dipoles * lines.real) @ dipoles.T
            own.imag = w * lossy[:, rows, rows] + (dipoles * lines.imag) @ dipoles.T
            matrix[:, rows, rows] += inverted(own, omega)
            losses[number] = -own.imag
        coupled = CoupledDipoles(inverted(matrix, omega), self.edges, None, losses, [radiated])
        return coupled.from_symmetric_bodies()

    @cached_property
    def _line_edges(self) -> Ints:
        """Each body's lines are its modes, and then all its electrons as one."""
        return np.cumsum([0] + [len(own[0]) + 1 for own in self.modes])

    @cached_property
    def line_couplings(self) -> Floats:
        """(every other node, lines, lines + 1): C in Φ_{j→k} = s_j C_jk s_k, s the lines' shapes.

        Only the electrons scatter here, so C_jk = 4 (d_kᵀ W d_j)² with W = ΔG (1 − T_el ΔG)⁻¹. The
        last column is radiation. The table is a small correction, so real parts are enough.
        """
        dipoles, edges = block_diag(*(own[2] for own in self.modes)), self.edges
        count, whole = self._line_edges[-1], edges[[0, -1]]
        electrons = self._line_edges[1:] - 1
        nuclei = np.delete(np.arange(count), electrons)
        tables = np.zeros((len(self.samples[::2]), count, count + 1))
        for table, sample in zip(tables, self.samples[::2], strict=True):
            coupling, radiated, electronic, lossy = sample
            screening = np.linalg.inv(np.eye(len(coupling)) - electronic @ coupling)
            screened, total = coupling @ screening, screening @ dipoles
            fields, damped = screened @ dipoles, lossy @ screened
            table[nuclei[:, None], nuclei] = (dipoles.T @ fields) ** 2
            absorbed = np.add.reduceat(fields * (damped @ dipoles), edges[:-1], axis=0)
            table[electrons[:, None], nuclei] = absorbed
            table[nuclei[:, None], electrons] = absorbed.T
            table[electrons[:, None], electrons] = block_sums(damped * damped.T, edges, edges)
            emitted = radiated @ screening
            table[nuclei, -1] = (total * (emitted @ dipoles)).sum(axis=0)
            table[electrons, -1] = block_sums(emitted * (screening @ lossy), whole, edges)[0]
        return 4 * tables

    def _between_lines(self, omega: Floats, couplings: Floats) -> Floats:
        """Σ s_j C_jk s_k. The shape is Im 1/(ω_j² − ω² − iγ_jω), ω for electrons, ω³ for light."""
        w, shapes = omega[:, None], []
        for energies, rates, _ in self.modes:
            shapes += [(1 / (energies**2 - w * (w + 1j * rates))).imag, w]
        shape, edges = np.hstack([*shapes, w**3]), self._line_edges
        weights = lagrange_weights(self.squares[::2], omega**2).T[:, :, None]
        flux = np.empty((len(omega), len(self.modes), len(edges)))
        for number in range(len(self.modes)):
            own = slice(*edges[number : number + 2])
            into = (weights * (shape[:, own] @ couplings[:, own])).sum(axis=0)
            flux[:, number] = np.add.reduceat(into * shape, edges, axis=1)
        return flux
