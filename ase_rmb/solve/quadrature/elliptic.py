"""Short rules for ∫₀^∞ f(ξ) dξ/2π, where f is even and its poles lie at ξ = ±iω, low ≤ ω ≤ high.

The map ξ = low·sc(u | 1 − low²/high²) makes such an integrand periodic in u, with all its poles at
one distance from the real axis. The error of n equal steps in u falls as exp(−2πn K′/K), where K
and K′ are the quarter periods. See Hale, Higham and Trefethen, SIAM J. Numer. Anal. 46, 2505
(2008).
"""

import math

import numpy as np
from scipy.special import ellipj, ellipk, ellipkm1

from ase_rmb.base.arrays import Floats
from ase_rmb.solve.accuracy import ErrorBudget


def elliptic_rule(low: float, high: float, count: int, from_zero: bool) -> tuple[Floats, Floats]:
    """Nodes and weights in eV: the midpoint rule in u, or with `from_zero` the trapezoid rule.

    The latter starts at ξ = 0, and needs an integrand that falls faster than 1/ξ².
    """
    ratio = (low / high) ** 2
    step = ellipkm1(ratio) / count
    sn, cn, dn, _ = ellipj(step * (np.arange(count) + (0.0 if from_zero else 0.5)), 1 - ratio)
    weights = low * step * dn / cn**2 / (2 * math.pi)
    if from_zero:
        weights[0] /= 2
    return low * sn / cn, weights


def elliptic_count(low: float, high: float, error: float) -> int:
    """The number of nodes that gives about this relative error."""
    ratio = (low / high) ** 2
    return math.ceil(-math.log(error) * ellipkm1(ratio) / (2 * math.pi * ellipk(ratio)))


def screening_rule(omega: Floats, budget: ErrorBudget) -> tuple[Floats, Floats]:
    """Nodes from ξ = 0 and weights, in eV, for the C₆ of oscillators with these resonances.

    The widths change with ξ far above the resonances, so no rule gains more than e² for each node.
    """
    accuracy = budget.accuracy
    low, high = 0.75 * omega.min(), 3 * omega.max() * max(1.0, 1e-8 / accuracy) ** 0.1
    count = max(
        elliptic_count(low, high, budget.elliptic_rule), math.ceil(math.log(80 / accuracy) / 2)
    )
    return elliptic_rule(low, high, count, from_zero=True)
