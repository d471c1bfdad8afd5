"""The long-range part of the kernel, Fourier transformed along d periodic directions.

For a wave vector q in the lattice's span, γ² = q² + κ², and a distance ρ from that span,

    h(γ², ρ) = 2 π^{(d−1)/2} ∫₀^{1/S} u^{−d} exp(−u²ρ² − γ²/4u²) du,

where S is the splitting length. h_n = (ρ⁻¹ d/dρ)ⁿ h, and ∂h_n/∂γ² = h_{n−1}/2.
"""

import math

from ase_rmb.base.compiled.kernels import kernel, special_function
from ase_rmb.fields.gaussian import RADIATIVE, moment_series, moments
from ase_rmb.fields.radial import SQRT_PI

Profile = tuple[float, float, float, float, float]
"""h_{−1} to h_3."""

NEGLIGIBLE_T = 50.0
"""Beyond t = γ²S²/4 of this size a long-range term, e^{−t}, is dropped."""

_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0)
_TINY = 1e-60  # stands for γ² = 0, where h diverges but only ever multiplies zero

_exp1, _expi = special_function("exp1"), special_function("expi")
_k0, _k1 = special_function("k0"), special_function("k1")
_j0, _j1 = special_function("j0"), special_function("j1")
_y0, _y1 = special_function("y0"), special_function("y1")


@kernel
def _line_of_points(gamma2: float, rho2: float) -> Profile:
    """h = 2 K₀(γρ), the limit S = 0 for d = 1; its real part −π Y₀ inside the light cone."""
    gamma, rho = math.sqrt(abs(gamma2)), math.sqrt(rho2)
    if gamma2 > 0:
        h0, h1 = 2 * _k0(gamma * rho, 0), -2 * gamma * _k1(gamma * rho, 0) / rho
    else:
        h0, h1 = -math.pi * _y0(gamma * rho, 0), math.pi * gamma * _y1(gamma * rho, 0) / rho
    h2 = (gamma2 * h0 - 2 * h1) / rho2
    return rho2 * h1 / gamma2, h0, h1, h2, (gamma2 * h1 - 4 * h2) / rho2


@kernel
def _radiating(dimension: int, k: float, rho2: float) -> Profile:
    """Im h for γ = −ik: π J₀(kρ) for d = 1 and 2π cos(kρ)/k for d = 2. It has no S in it."""
    x = k * math.sqrt(rho2)
    if dimension == 1:
        scale, b0 = math.pi, _j0(x, 0)
        b1 = _j1(x, 0) / x if x > 1e-8 else 0.5
        b2 = (2 * b1 - b0) / (x * x) if x > 1e-2 else 1 / 8 - x * x / 96 + x**4 / 3072
    else:
        scale, b0 = 2 * math.pi / k, math.cos(x)
        b1 = math.sin(x) / x if x > 1e-8 else 1.0
        b2 = (b1 - b0) / (x * x) if x > 1e-2 else 1 / 3 - x * x / 30 + x**4 / 840
    return 0.0, scale * b0, -scale * k * k * b1, scale * k**4 * b2, 0.0


@kernel
def crystal_profile(gamma2: float, split2: float) -> tuple[float, float]:
    """h_{−1} and h_0 = 4π e^{−γ²S²/4}/γ² in three dimensions. γ = 0 gives nothing."""
    t = gamma2 * split2 / 4
    if gamma2 == 0 or t > NEGLIGIBLE_T:
        return 0.0, 0.0
    h0 = 4 * math.pi * math.exp(-t) / gamma2
    return -2 * h0 * (1 + t) / gamma2, h0


@kernel
def profile_slope(dimension: int, gamma2: float, rho2: float, split2: float) -> float:
    """∂h_0/∂S² = −π^{(d−1)/2} S^{d−3} exp(−ρ²/S² − γ²S²/4); that of h_n has (−2/S²)ⁿ more."""
    scale = (
        math.pi if dimension == 3 else math.sqrt(math.pi / split2) if dimension == 2 else 1 / split2
    )
    return -scale * math.exp(-rho2 / split2 - gamma2 * split2 / 4)


@kernel
def profile(dimension: int, gamma2: float, rho2: float, split2: float, part: int) -> Profile:
    """h_{−1} to h_3 in Å^{d−1−2n}, for S² = split2."""
    if part == RADIATIVE:
        return _radiating(dimension, math.sqrt(-gamma2), rho2) if gamma2 < 0 else _NOTHING
    if dimension == 3:
        lowest, h0 = crystal_profile(gamma2, split2)
        return lowest, h0, 0.0, 0.0, 0.0
    if gamma2 == 0:
        gamma2 = _TINY
    if split2 == 0:
        return _line_of_points(gamma2, rho2)
    t, y = gamma2 * split2 / 4, rho2 / split2
    if t > NEGLIGIBLE_T:
        return _NOTHING
    if dimension == 2:
        below, t1, t2, t3, _ = moments(t, y)
        t0 = below / (2 * t)
        scale = 2 * SQRT_PI * math.sqrt(split2) * math.exp(-t)
    else:
        first = math.exp(t) / 2 * (_exp1(t, 0) if t > 0 else -_expi(-t, 0))
        t0, t1, t2, t3 = moment_series(first, -1, t, y)
        scale = 2 * math.exp(-t)
    lowest = (math.exp(-y) + (dimension - 1) * t0 + 2 * y * t1) / (2 * t)
    step = -2 / split2
    return (
        scale * lowest / step,
        scale * t0,
        scale * step * t1,
        scale * step * step * t2,
        scale * step * step * step * t3,
    )
