"""The response of graphene's Dirac cones in the random-phase approximation.

All is per area, with ħ = 1 and energies in eV. Q = vk, and the frequency is iξ with Re ξ ≥ 0. With
R(w) = √(Q² + w²), p(w) = R + w, s = R(ξ), and ⟨g⟩ = (2/π) Σ c_j g(ξ + 2a_j) as in `occupation`,

    α_L = (e²/s) [1/4 + ⟨1⟩/p(ξ) − ⟨1/p⟩] − e² h(s),
    ξ²α_T = e² [s/4 + ξ⟨1⟩/p(ξ) + s⟨1/p − 1/R⟩] − e² s² h(s).

The first term of each is the undoped cone at 0 K. h(s) = mean of 1/4(s + Ω_j) takes out the
transitions of high energy: for Ω_j on a half circle of radius Ω, the interband conductivity is
multiplied by 1/(1 + (ω/Ω)¹⁶).

Collisions at the rate γ conserve the charge (Mermin's rule) and the static diamagnetism:

    (ξ + γ)/α_L = ξ/α_L(ξ + γ) + γ/α_L(0),    (ξ + γ)·ξ²α_T = ξ·[ξ²α_T](ξ + γ) + γ·[ξ²α_T](0).
"""

import math

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.units import COULOMB, HBAR

VELOCITY = 1e16 * HBAR
"""ħv in eV·Å, for the Fermi velocity 10⁶ m/s."""
CONE_END = 3.1
"""Ω in eV. The cone then holds the oscillator strength that bound atoms lack in large flakes."""

_ENDS = CONE_END * np.exp(1j * np.pi * np.arange(-7, 8, 2) / 16)
_BLOCK = 256
_LEAST = 1e-40  # eV; stands for Q = 0, so that the static limit is large and not undefined


@kernel
def _root(q: float, x: float, y: float) -> tuple[float, float]:
    """√(q² + (x + iy)²) for x ≥ 0, in real arithmetic, which the compiler can vectorise."""
    real, half = (q - y) * (q + y) + x * x, x * y
    large = math.sqrt((math.sqrt(real * real + 4 * half * half) + abs(real)) / 2) + _LEAST**2
    small = abs(half) / large
    return (large if real >= 0 else small), math.copysign(small if real >= 0 else large, y)


@kernel
def _inverse(x: float, y: float) -> tuple[float, float]:
    factor = 1 / (x * x + y * y)
    return x * factor, -y * factor


@kernel
def _without_collisions(
    q: Floats, x: Floats, y: Floats, poles: Complexes, weights: Complexes, ends: Complexes
) -> tuple[Complexes, Complexes]:
    """α_L/e² and ξ²α_T/e² at ξ = x + iy."""
    count = len(q)
    longitudinal, transverse = np.empty(count, np.complex128), np.empty(count, np.complex128)
    total = 2 / math.pi * weights.sum().real
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        qs, xs, ys = q[start : start + size], x[start : start + size], y[start : start + size]
        sums = np.zeros((8, size))
        p_x, p_y, r_x, r_y = sums[0], sums[1], sums[2], sums[3]
        s_x, s_y, h_x, h_y = sums[4], sums[5], sums[6], sums[7]
        for j in range(len(poles)):
            shift, c = 2 * poles[j], 2 / math.pi * weights[j]
            for n in range(size):
                u, v = xs[n] + shift.real, ys[n] + shift.imag
                a, b = _root(qs[n], u, v)
                u, v = _inverse(a + u, b + v)
                a, b = _inverse(a, b)
                p_x[n] += c.real * u - c.imag * v
                p_y[n] += c.real * v + c.imag * u
                r_x[n] += c.real * a - c.imag * b
                r_y[n] += c.real * b + c.imag * a
        for n in range(size):
            s_x[n], s_y[n] = _root(qs[n], xs[n], ys[n])
        for end in ends:
            for n in range(size):
                a, b = _inverse(s_x[n] + end.real, s_y[n] + end.imag)
                h_x[n] += a
                h_y[n] += b
        for n in range(size):
            xi, s = complex(xs[n], ys[n]), complex(s_x[n], s_y[n])
            by_p, by_r = complex(p_x[n], p_y[n]), complex(r_x[n], r_y[n])
            cone = 0.25 - s * complex(h_x[n], h_y[n]) * (0.25 / max(len(ends), 1))
            free = total / (s + xi)
            longitudinal[start + n] = (cone + free - by_p) / s
            transverse[start + n] = s * (cone + by_p - by_r) + xi * free
    return longitudinal, transverse


def cone_response(
    k: Floats, xi: Complexes, occupation: tuple[Complexes, Complexes], damping: float, ends: bool
) -> tuple[Complexes, Complexes]:
    """α_L in Å and ξ²α_T in eV²·Å, for flat arrays of k in 1/Å and of ξ in eV."""
    q = np.maximum(VELOCITY * k, _LEAST)
    poles, weights = (np.array(part) for part in occupation)

    def at(x: Floats, y: Floats) -> tuple[Complexes, Complexes]:
        return _without_collisions(q, x, y, poles, weights, _ENDS[: None if ends else 0])

    longitudinal, transverse = at(xi.real + damping, xi.imag.copy())
    if damping:
        static = [part.real for part in at(np.zeros(len(q)), np.zeros(len(q)))]
        moving, relaxed = xi / (xi + damping), damping / (xi + damping)
        longitudinal = 1 / (moving / longitudinal + relaxed / static[0])
        transverse = moving * transverse + relaxed * static[1]
    return COULOMB * longitudinal, COULOMB * transverse
