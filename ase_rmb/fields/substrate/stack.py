"""Reflection of plane waves by a stack of layers on a half-space."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import InputError
from ase_rmb.fields.materials import permittivity
from ase_rmb.fields.protocol import Nodes, Permittivity

_INFINITE = 1e100
"""Stands for ε = ∞: every formula reaches its limit to round-off, and none overflows."""


@dataclass(frozen=True)
class Stack:
    """The media at one or many frequencies. A wave goes as e^{−κ_z |z|}, with κ_z² = q² + κ²."""

    epsilon: Matrices
    """(layers + 1, ...) from the top; complex at real frequency only."""
    kappa2: Floats
    """(...) κ² in 1/Å², which is −k² at real frequency."""
    thickness: tuple[float, ...]

    def take(self, index: Any) -> "Stack":
        """The stack at some of its frequencies."""
        return Stack(self.epsilon[:, index], self.kappa2[index], self.thickness)

    @property
    def surface_image(self) -> Floats:
        """(ε − 1)/(ε + 1) of the top medium: r_p at large q."""
        return (self.epsilon[0] - 1) / (self.epsilon[0] + 1)

    def _decay_in(self, medium: int, kappa_z: Matrices) -> Matrices:
        """κ_j = √(κ_z² + (ε_j − 1) κ²), for a wave that decays or travels downwards."""
        root = np.sqrt(kappa_z**2 + (self.epsilon[medium] - 1) * self.kappa2)
        return root.real - 1j * np.abs(root.imag) if np.iscomplexobj(self.epsilon) else root

    def _surface_terms(self, kappa_z: Matrices) -> tuple[Matrices, ...]:
        """Y − κ_z, Z and κ_z − Z at the top, then the s and p amplitudes, bottom over top.

        Y and Z start as κ_j and κ_j/ε_j in the half-space. With T = tanh(κ_j d)/κ_j, a layer makes
        them (Y + κ_j² T)/(1 + Y T) and (Z + κ_j² T/ε_j)/(1 + ε_j Z T). The differences have their
        own recursions, so that a weak reflection keeps its digits.
        """
        epsilon, decay = self.epsilon[-1], self._decay_in(-1, kappa_z)
        excess = (epsilon - 1) * self.kappa2 / (decay + kappa_z)
        impedance = decay / epsilon
        deficit = ((epsilon - 1) * kappa_z - excess) / epsilon
        passed_s = passed_p = np.ones(())
        for layer in reversed(range(len(self.thickness))):
            epsilon, decay = self.epsilon[layer], self._decay_in(layer, kappa_z)
            depth = decay * self.thickness[layer]
            depth = np.where(depth == 0, 1e-30, depth)
            shadow = np.exp(-depth)
            tangent = self.thickness[layer] * np.tanh(depth) / depth
            load_s, load_p = 1 + (excess + kappa_z) * tangent, 1 + epsilon * impedance * tangent
            secant, contrast = 2 * shadow / (1 + shadow**2), (epsilon - 1) * tangent
            remaining = secant * shadow + contrast * self.kappa2 / (decay + kappa_z)  # 1 − κ_z T
            mismatch = kappa_z * (impedance + kappa_z / epsilon) - self.kappa2 / epsilon
            deficit = (deficit * remaining + contrast * mismatch) / load_p
            excess = (excess * remaining + contrast * self.kappa2) / load_s
            impedance = (impedance + decay**2 * tangent / epsilon) / load_p
            passed_s, passed_p = passed_s * secant / load_s, passed_p * secant / load_p
        return excess, impedance, deficit, passed_s, passed_p

    def reflection(self, kappa_z: Matrices) -> tuple[Matrices, Matrices]:
        """r_s = (κ_z − Y)/(κ_z + Y) and r_p = (κ_z − Z)/(κ_z + Z); a mirror has −1 and 1."""
        excess, impedance, deficit, _, _ = self._surface_terms(kappa_z)
        return -excess / (2 * kappa_z + excess), deficit / (kappa_z + impedance)

    def response(self, rate: Floats) -> Matrices:
        """r_s, r_p and the absorptances a_s, a_p at real frequency, along a new first axis.

        `rate` is κ_z > 0 for an evanescent wave, whose a is 0, and −k_z < 0 for a travelling one.
        Then a = 1 − |r|², less what passes into vacuum below.
        """
        kappa_z = np.where(rate > 0, rate, 1j * rate)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess, impedance, deficit, *passed = self._surface_terms(kappa_z)
            parts = [-excess / (2 * kappa_z + excess), deficit / (kappa_z + impedance)]
            for load, amplitude in zip((excess + kappa_z, impedance), passed, strict=True):
                entering = 4 * np.minimum(rate, 0) / np.abs(kappa_z + load) ** 2
                leaving = np.where(self.epsilon[-1] == 1, rate * np.abs(amplitude) ** 2, 0)
                parts.append(np.maximum(entering * (load.imag - leaving), 0))
        values = np.array(parts)
        if not np.isfinite(values).all():
            raise InputError(
                "the substrate's reflection is infinite, on a surface mode without loss; "
                "give its materials some damping"
            )
        loss = values[:2].imag  # round-off must not look like gain
        loss[(loss < 0) & (rate > 0)] = 0
        return values


@dataclass(frozen=True)
class Media:
    """The materials from the top, the half-space last; None is vacuum."""

    materials: tuple[Permittivity | None, ...]
    thickness: tuple[float, ...]

    def _permittivities(self, energy: Floats, real_frequency: bool) -> Matrices:
        distinct, place = np.unique(energy, return_inverse=True)
        rows = [
            np.ones(len(distinct))
            if material is None
            else permittivity(material, distinct, real_frequency)
            for material in self.materials
        ]
        return np.array(rows)[:, place]

    def imaginary(self, nodes: Nodes) -> Stack:
        epsilon = np.minimum(self._permittivities(nodes.energy, real_frequency=False), _INFINITE)
        return Stack(epsilon, nodes.wavenumber**2, self.thickness)

    def real(self, nodes: Nodes) -> Stack:
        epsilon = self._permittivities(nodes.energy, real_frequency=True).astype(complex)
        epsilon[np.isinf(epsilon)] = -_INFINITE
        epsilon[epsilon == 0] = 1e-30
        return Stack(epsilon, -(nodes.wavenumber**2), self.thickness)
