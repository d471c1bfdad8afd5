"""The radial kernels from which every vacuum coupling of two dipoles is built.

A scalar kernel φ(r) comes as its `Quartet` fₙ = (r⁻¹ d/dr)ⁿ φ for n = 0 to 3, in Å^{−1−2n}. The
coupling is G = (∇∇ − κ²) φ = a·1 + b·r rᵀ in Å⁻³, and comes as the `Coefficients` a and b with
their slopes. A "slope" is r⁻¹ d/dr, so that a slope times the vector r is a gradient. `blocks`
turns coefficients into matrices and forces. `gaussian` has the exact kernel of overlapping
Gaussians.
"""

import math
from typing import NamedTuple

from ase_rmb.base.compiled.kernels import merged

Quartet = tuple[float, float, float, float]
Coefficients = tuple[float, float, float, float]
Factor = tuple[float, float, float]
"""A factor on a coupling, its slope, and its derivative by the pair's damping radius S."""

SQRT_PI = math.sqrt(math.pi)
STEEPNESS = 6.0
"""Of the Fermi damping of MBD@rsSCS."""
APART = 30.0
"""The (r/s)² beyond which two static Gaussians couple as points, to 1e-10."""
UNDAMPED = (1.0, 0.0, 0.0)

_FERMI_ENDS = 5.0  # the r/S beyond which 1 − f < 1e-10
_NEGLIGIBLE = 6.5  # exp(−6.5²) is below round-off
_FOREVER = 1e30


class Shell(NamedTuple):
    """A weight that rises smoothly from 0 to 1 and falls back, between these distances in Å."""

    start: float
    risen: float
    falling: float
    end: float

    @classmethod
    def ball(cls, falling: float, end: float) -> "Shell":
        """The weight that is 1 from r = 0."""
        return cls(-2.0, -1.0, float(falling), float(end))

    def endless(self) -> "Shell":
        """The same rise, with no fall."""
        return Shell(self.start, self.risen, _FOREVER, 2 * _FOREVER)


@merged
def shell_weight(r: float, shell: Shell) -> tuple[float, float]:
    """The weight and its slope. It rises as 10t³ − 15t⁴ + 6t⁵, with two smooth derivatives."""
    if r <= shell.start or r >= shell.end:
        return 0.0, 0.0
    if r < shell.risen:
        rate = 1 / (shell.risen - shell.start)
        t = (r - shell.start) * rate
    elif r > shell.falling:
        rate = 1 / (shell.falling - shell.end)
        t = (r - shell.end) * rate
    else:
        return 1.0, 0.0
    return t * t * t * (10 + t * (6 * t - 15)), 30 * (t * (1 - t)) ** 2 * rate / r


@merged
def fermi_damping(r: float, radius: float) -> Factor:
    """f = 1/(1 + exp(−6(r/S − 1))) for the sum S of two damping radii; 1 if S = 0."""
    if r >= _FERMI_ENDS * radius:
        return UNDAMPED
    rate = STEEPNESS / radius
    f = 1 / (1 + math.exp(STEEPNESS - rate * r))
    by_r = rate * f * (1 - f)
    return f, by_r / r, -by_r * r / radius


@merged
def damping_in_shell(r: float, radius: float, shell: Shell, short_range: bool) -> Factor:
    """The shell's weight times f, or for the `short_range` times 1 − f."""
    f, slope, by_radius = fermi_damping(r, radius)
    if short_range:
        f, slope, by_radius = 1 - f, -slope, -by_radius
    weight, weight_slope = shell_weight(r, shell)
    return weight * f, weight * slope + weight_slope * f, weight * by_radius


@merged
def by_wave_equation(
    f0: float, by_r: float, inverse2: float, kappa2: float, source: float, step: float
) -> Quartet:
    """The quartet of a φ with (∇² − κ²) φ = step·source, where the source is a Gaussian.

    It takes φ, (rφ)′ less the source, and 1/r². The source's slope is −step·source.
    """
    f1 = (by_r - f0) * inverse2
    f2 = (kappa2 * f0 - 3 * f1 + step * source) * inverse2
    return f0, f1, f2, (kappa2 * f1 - 5 * f2 - step * step * source) * inverse2


@merged
def short_decay(x: float) -> float:
    """e^{−x} by its series, which is good to 1e-13 up to x = ¼."""
    x2 = x * x
    even = 1 + x2 * (1 / 2 + x2 * (1 / 24 + x2 * (1 / 720 + x2 * (1 / 40320))))
    return even - x * (1 + x2 * (1 / 6 + x2 * (1 / 120 + x2 * (1 / 5040 + x2 * (1 / 362880)))))


@merged
def point_kernel(r: float, inverse: float, kappa: float) -> Quartet:
    """φ = e^{−κr}/r. `inverse` is 1/r."""
    x, decay = kappa * r, 1.0
    if kappa > 0:
        decay = short_decay(x) if x < 0.25 else math.exp(-x) if x < 40 else 0.0
    return by_wave_equation(decay * inverse, -kappa * decay, inverse * inverse, kappa**2, 0.0, 0.0)


@merged
def ewald_tail(r: float, inverse: float, kappa: float, split: float) -> tuple[Quartet, float]:
    """The short-range half of the point kernel, and the Gaussian 2e^{−r²/L² − κ²L²/4}/√πL in it.

    φ = [e^{κr} erfc(r/L + κL/2) + e^{−κr} erfc(r/L − κL/2)]/2r for the splitting length L (Ewald,
    Ann. Phys. 369, 253 (1921)). At κ = 0 it is also what a pair of Gaussians with s = L lacks.
    """
    rate, x = 1 / split, kappa * split / 2
    if x >= _NEGLIGIBLE:
        return point_kernel(r, inverse, kappa), 0.0
    rho = r * rate
    growing = decaying = math.erfc(rho + x) / 2
    if kappa > 0:
        decay = math.exp(-kappa * r)
        growing, decaying = growing / decay, decay * math.erfc(rho - x) / 2
    bell = 2 / SQRT_PI * rate * math.exp(-rho * rho - x * x)
    f0, by_r = (growing + decaying) * inverse, kappa * (growing - decaying) - bell
    return by_wave_equation(f0, by_r, inverse * inverse, kappa**2, bell, 2 * rate * rate), bell


@merged
def coefficients(f: Quartet, kappa2: float) -> Coefficients:
    """a = f₁ − κ² f₀ and b = f₂, and their slopes."""
    return f[1] - kappa2 * f[0], f[2], f[2] - kappa2 * f[1], f[3]


@merged
def times(c: Coefficients, factor: float, slope: float) -> Coefficients:
    """A coupling times a factor that depends on r."""
    return factor * c[0], factor * c[1], factor * c[2] + slope * c[0], factor * c[3] + slope * c[1]


@merged
def coupling(
    r: float, inverse: float, kappa: float, s2: float, factor: Factor
) -> tuple[float, ...]:
    """The coefficients of factor·G, then the derivatives of a and b by s², and then those by S.

    G is the retarded coupling of points, plus the static difference between Gaussians with
    s² = w_p² + w_q² and points. That is exact if κ or s is zero, and otherwise to κ²s²/4.
    """
    c, by_s2, step = coefficients(point_kernel(r, inverse, kappa), kappa * kappa), 0.0, 0.0
    if r * r < APART * s2:
        (f, bell), step = ewald_tail(r, inverse, 0.0, math.sqrt(s2)), 2 / s2
        c = c[0] - f[1], c[1] - f[2], c[2] - f[2], c[3] - f[3]
        by_s2 = factor[0] * bell * step * step / 4
    a, b, a_slope, b_slope = times(c, factor[0], factor[1])
    return a, b, a_slope, b_slope, by_s2, -step * by_s2, factor[2] * c[0], factor[2] * c[1]
