"""The long-range part G_L of an extended body's own coupling, G⁰ = G_S + G_L."""

import math
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.matter.response.born.algebra import sum_alike
from ase_rmb.matter.response.protocol import StaticCoupling

PAIR_WIDTH = 4.0
"""s in Å, of the two broad Gaussians whose coupling G_L is."""


def distinct_kpts(kpts: Floats) -> tuple[Floats, Ints | slice]:
    """The Bloch vectors without repetitions, and the index that brings those back."""
    rows = np.ascontiguousarray(kpts).view(f"V{kpts.itemsize * kpts.shape[1]}").ravel()
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    return (kpts, slice(None)) if len(first) == len(kpts) else (kpts[first], which)


@dataclass(frozen=True)
class LongRange:
    """The waves −4π q̂q̂ᵀ exp(−q²s²/4), whose sum has the self-term −4/(3√π s³).

    They hold the whole macroscopic field, and so all that is not analytic at k = 0.
    """

    coupling: StaticCoupling
    atoms: int

    def _widths(self, count: int) -> Floats:
        return np.full((count, self.atoms), PAIR_WIDTH / math.sqrt(2))

    def matrices(self, kpts: Floats) -> Matrices:
        """G_L in Å⁻³ at reduced Bloch vectors."""
        distinct, which = distinct_kpts(kpts)
        green = self.coupling.matrices(self._widths(len(distinct)), distinct)
        self_term = 4 / (3 * math.sqrt(math.pi) * PAIR_WIDTH**3) * np.eye(3 * self.atoms)
        return (green - self_term)[which]

    def gradient(self, kpts: Floats, t_matrix: Matrices) -> tuple[Floats, Floats]:
        """The derivatives of −Σ Tr[t_matrix·G_L] by positions and strain."""
        distinct, which = distinct_kpts(kpts)
        summed = sum_alike(which, np.ones(len(kpts)), t_matrix)
        widths, ones = self._widths(len(distinct)), np.ones(len(distinct))
        return self.coupling.gradient(widths, distinct, ones, summed)[:2]
