"""The meshes' equations solved at real frequency: where the power goes.

Currents x lose x†·Λ·x to a medium, with Λ = −Im Z of that medium alone. No power is found as a
difference of others.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.errors import InputError
from ase_rmb.fields.mesh.casimir import Store
from ase_rmb.fields.mesh.layout import JointEquations


class _Solved(NamedTuple):
    factors: tuple[Complexes, Matrices]
    radiation: Floats | None
    """Λ of vacuum; None without retardation."""
    absorption: list[Floats | None]
    """Λ of each body's interior; None if it has no loss."""


def solution_bytes(system: JointEquations) -> float:
    """What a `MeshScattering` keeps."""
    return 24.0 * system.size**2 + 8.0 * sum(body.size**2 for body in system.bodies)


def _real_times(real: Floats, matrix: Complexes) -> Complexes:
    return (real @ np.ascontiguousarray(matrix).view(float)).view(complex)


def _solve(system: JointEquations) -> _Solved:
    matrix = np.zeros((system.size, system.size), complex)
    for body, rows in zip(system.bodies, system.rows, strict=True):
        body.add_exterior(matrix[rows, rows])
    for a, b in system.pairs:
        block = matrix[system.rows[a], system.rows[b]] = system.coupling(a, b)
        matrix[system.rows[b], system.rows[a]] = block.T
    radiation = -matrix.imag if system.frequency.wavenumber else None
    absorption: list[Floats | None] = []
    for body, rows in zip(system.bodies, system.rows, strict=True):
        interior = np.zeros((body.size, body.size), complex)
        body.add_interior(interior)
        matrix[rows, rows] += interior
        lossy = body.interior_kappa is not None and body.epsilon.imag > 0
        absorption.append(-interior.imag if lossy else None)
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    pivots = factors[0].diagonal()
    if not (np.isfinite(pivots).all() and pivots.all()):
        labels = " and ".join(solid.label for solid in system.solids)
        raise InputError(f"the surface equations of {labels} are singular at {system.frequency}")
    return _Solved(factors, radiation, absorption)


class MeshScattering:
    """The response to the atoms' `sources`, B."""

    def __init__(self, system: JointEquations, store: Store, sources: Matrices) -> None:
        self._rows, self._sources = system.rows, sources
        self._solved: _Solved = store(("mesh response", system.key), lambda: _solve(system))
        self._currents = self._divide(sources.astype(complex))

    def reactive(self) -> Floats:
        """Re G, with G = Bᵀ·X and X = Z⁻¹·B."""
        return (self._sources.T @ self._currents).real

    def radiated(self) -> Complexes:
        """X†·Λ·X, and the interference with the atoms' own radiation, Im(B)ᵀ·X + h.c."""
        interference = _real_times(self._sources.imag.T.copy(), self._currents)
        own = _loss(self._solved.radiation, self._currents)
        return own + interference + interference.conj().T

    def absorbed(self, a: int) -> Complexes:
        return _loss(self._solved.absorption[a], self._currents[self._rows[a]])

    def exchange(self, t_matrix: Complexes, atoms_radiation: Matrices) -> Floats:
        """Φ_ab = 4 Tr[Λ_a·W_ba†·Λ_b·W_ba] with W = Z⁻¹ + X·T·Xᵀ; the last column is to infinity.

        `atoms_radiation` is Im G among the atoms in vacuum.
        """
        radiation, absorption = self._solved.radiation, self._solved.absorption
        result = np.zeros((len(self._rows), len(self._rows) + 1))
        for a, (rows, emission) in enumerate(zip(self._rows, absorption, strict=True)):
            later = [b for b in range(a + 1, len(self._rows)) if absorption[b] is not None]
            if emission is None or (radiation is None and not later):
                continue
            dipoles = t_matrix @ self._currents[rows].T
            unit = np.eye(len(self._currents), len(emission), -rows.start, complex, order="F")
            currents = self._divide(unit) + self._currents @ dipoles
            driven = _real_times(emission, currents.T).T
            for b in later:
                there = self._rows[b]
                loss = _real_times(absorption[b], currents[there])  # type: ignore[arg-type]
                result[a, b] = result[b, a] = 4 * np.vdot(driven[there], loss).real
            if radiation is not None:
                mixed = self._sources.imag
                from_currents = _real_times(radiation, currents) + 2 * _real_times(mixed, dipoles)
                from_dipoles = np.vdot(dipoles @ emission, atoms_radiation @ dipoles)
                result[a, -1] = 4 * (np.vdot(driven, from_currents) + from_dipoles).real
        return result

    def _divide(self, columns: Complexes) -> Complexes:
        if not columns.size:
            return columns
        # SciPy shifts the pivot indices in place during the call, and threads share them.
        factor, pivots = self._solved.factors
        return lu_solve((factor, pivots.copy()), columns, overwrite_b=True, check_finite=False)


def _loss(form: Floats | None, currents: Complexes) -> Complexes:
    if form is None:
        return np.zeros((currents.shape[1],) * 2, complex)
    return currents.conj().T @ _real_times(form, currents)
