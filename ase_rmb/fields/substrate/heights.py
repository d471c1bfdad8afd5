"""How one reflected wave depends on the heights and widths of two Gaussians.

With Z = z_p + z_q, s² = w_p² + w_q², a = κ_z s/2 and b = Z/s,

    h, o = ½ e^{κ²s²/4} (e^{−κ_z Z} erfc(a − b) ± e^{κ_z Z} erfc(a + b)),
    c = 2/(s√π) · e^{−q²s²/4 − b²}.

Apart from the surface, h = o = e^{κ²s²/4 − κ_z Z} and c = 0. The derivatives are

    ∂h/∂Z = −κ_z o,             ∂o/∂Z = c − κ_z h,     ∂c/∂Z = −2Z c/s²,
    ∂h/∂κ_z = −Z o − s² c/2,    ∂o/∂κ_z = −Z h,        ∂c/∂κ_z = −κ_z s² c/2,

and ∂/∂s² = (∂²/∂Z² − q²)/4 for all three.

With z_p for Z and w_p for s, h and o are one Gaussian's projections on e^{−κ_z|z|} and on
sign(z)·e^{−κ_z|z|}.
"""

import math

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel, special_function
from ase_rmb.fields.gaussian import real_frequency_tails

APART = 6.0
"""Beyond this b the overlap, of order b⁵·e^{−b²}, is below 2e-12."""
CONTACT = 2 / math.sqrt(math.pi)
"""c·s over e^{−q²s²/4 − b²}."""
LARGEST_EXPONENT = 300.0
"""Bounds the factor e^{κ²s²/4 − κ_z Z}, which exceeds 1 only where it is not used."""

_erfcx = special_function("erfcx")


def depth_for(precision: float) -> float:
    """x such that waves damped by more than e^{−x} add less than `precision`."""
    return 6.5 - math.log(precision)


@kernel
def last_decay(depth: float, height: float, s: float) -> float:
    """The κ_z in 1/Å where h has fallen by e^{−depth}: first as e^{−κ_z Z}, then as a Gaussian."""
    if depth * s * s <= 2 * height * height:
        return depth / height
    return 2 * math.sqrt(depth - (height / s) ** 2) / s


@kernel
def evanescent_factors(a: float, b: float) -> tuple[float, float, float]:
    """(keep, even, odd), with h, o = keep·e^{κ²s²/4 − κ_z Z} + (even, odd)·e^{−q²s²/4 − b²}."""
    near, far = _erfcx(abs(a - b), 0) / 2, _erfcx(a + b, 0) / 2
    if a < b:
        return 1.0, far - near, -far - near
    return 0.0, near + far, near - far


@kernel
def travelling_overlap(k_z: float, b: float, s: float) -> tuple[float, float]:
    """What overlap adds to h/κ_z (in Å) and to o at κ_z = −ik_z, over e^{−q²s²/4}; both real."""
    even, odd = real_frequency_tails(b, -((k_z * s / 2) ** 2))
    return s / 2 * odd, -even


@kernel
def profiles(kappa_z: Floats, kappa2: float, heights: Floats, widths: Floats) -> Floats:
    """h, o and c of evanescent waves, shape (3, len(heights), len(kappa_z))."""
    result = np.zeros((3, len(heights), len(kappa_z)))
    for site in range(len(heights)):
        z, s = heights[site], widths[site]
        apart = z > s * (APART + math.sqrt(max(kappa2, 0.0)) * s / 2)
        for wave in range(len(kappa_z)):
            decay = kappa_z[wave]
            distant = math.exp(min(kappa2 * s * s / 4 - decay * z, LARGEST_EXPONENT))
            if apart:
                result[0, site, wave] = result[1, site, wave] = distant
                continue
            core = math.exp((kappa2 - decay * decay) * s * s / 4 - (z / s) ** 2)
            keep, even, odd = evanescent_factors(decay * s / 2, z / s)
            result[0, site, wave] = keep * distant + even * core
            result[1, site, wave] = keep * distant + odd * core
            result[2, site, wave] = CONTACT / s * core
    return result
