"""The meshes' equations solved at imaginary frequency."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.fields.mesh.dense import SignedFactor, log_determinant_shift, signed_cholesky
from ase_rmb.fields.mesh.layout import JointEquations

Store = Callable[[Hashable, Callable[[], Any]], Any]
"""Returns the value kept under a key, or computes it."""


def factor_bytes(system: JointEquations) -> float:
    """What a `Factorisation` keeps. Bodies of one shape and material share a factor."""
    own = {system.body_key(a): body.size for a, body in enumerate(system.bodies)}
    return 4.0 * (sum(size**2 for size in own.values()) + bool(system.pairs) * system.size**2)


class Factorisation:
    """Z = L·M·S·Mᵀ·Lᵀ. L factorises each body alone, wherever it is, and M their coupling."""

    def __init__(self, system: JointEquations, store: Store) -> None:
        self._system, self._store = system, store
        self._own: list[SignedFactor] = [
            store(("mesh factor", system.body_key(a)), partial(self._factorise_body, a))
            for a in range(len(system.bodies))
        ]
        self._signs = np.concatenate([factor.signs for factor in self._own])
        self._coupling: SignedFactor | None = None
        self.log_determinant = 0.0
        """ln det Z, less that of the bodies far apart."""
        if system.pairs:
            key = "mesh coupling", system.key
            self._coupling, self.log_determinant = store(key, self._factorise_coupling)

    def green(self, sources: Floats) -> Floats:
        """Bᵀ·Z⁻¹·B. `sources` is overwritten."""
        self._forward(sources)
        electric, magnetic = sources[self._signs > 0], sources[self._signs < 0]
        return electric.T @ electric - magnetic.T @ magnetic

    def solve(self, sources: Floats) -> Floats:
        """Z⁻¹·sources, in their place."""
        self._forward(sources)
        sources *= self._signs[:, None]
        if self._coupling is not None:
            self._coupling.divide(sources, transposed=True)
        for factor, rows in zip(self._own, self._system.rows, strict=True):
            factor.divide(sources[rows], transposed=True)
        return sources

    def log_determinant_gradient(self) -> Floats:
        """Tr[Z⁻¹·dZ] for a shift of each body, in 1/Å."""
        system = self._system

        def compute() -> Floats:
            gradient = np.zeros((len(system.bodies), 3))
            for b in sorted({b for _, b in system.pairs}):
                unit = np.eye(system.size, system.bodies[b].size, -system.rows[b].start)
                inverse = self.solve(unit)
                for a in (a for a, other in system.pairs if other == b):
                    system.add_coupling_gradient(a, b, 2 * inverse[system.rows[a]], gradient)
            return gradient

        return self._store(("mesh forces", system.key), compute)

    def _forward(self, sources: Floats) -> None:
        for factor, rows in zip(self._own, self._system.rows, strict=True):
            factor.divide(sources[rows])
        if self._coupling is not None:
            self._coupling.divide(sources)

    def _factorise_body(self, a: int) -> SignedFactor:
        body = self._system.bodies[a]
        matrix = np.zeros((body.size, body.size))
        body.add_exterior(matrix)
        body.add_interior(matrix)
        return self._factorise(matrix.T, body.signs, self._system.solids[a].label)

    def _factorise_coupling(self) -> tuple[SignedFactor, float]:
        system = self._system
        matrix = np.diag(self._signs).T
        for a, b in system.pairs:
            block = system.coupling(a, b)
            self._own[a].divide(block)
            block = np.ascontiguousarray(block.T)
            self._own[b].divide(block)
            matrix[system.rows[a], system.rows[b]] = block.T
        label = " and ".join(solid.label for solid in system.solids)
        return self._factorise(matrix, self._signs, label), log_determinant_shift(
            matrix, self._signs
        )

    def _factorise(self, matrix: Floats, signs: Floats, label: str) -> SignedFactor:
        try:
            return signed_cholesky(matrix, signs)
        except np.linalg.LinAlgError:
            raise InputError(
                f"the surface equations of {label} break down at {self._system.frequency}; use "
                "smaller and less slender triangles, above all at narrow gaps and thin walls"
            ) from None
