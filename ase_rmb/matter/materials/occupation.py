"""The occupation of a Dirac cone as a short sum of poles, so that thermal integrals are residues.

Electrons and holes together occupy the energy E ≥ 0 with N(E) = f(E − μ) + f(E + μ), where f is
Fermi's function. If N = Σ_j (2/π) c_j a_j/(E² + a_j²) with Re a_j > 0, then for any g that is
analytic and bounded in the right half-plane

    ∫ dE N(E) [g(ξ + 2iE) + g(ξ − 2iE)]/2 = Σ_j c_j g(ξ + 2a_j).

The right side keeps clear of g's singularities, at real frequency and without damping too.
"""

import functools
import warnings

import numpy as np
from scipy.interpolate import AAA
from scipy.special import expit

from ase_rmb.base.arrays import Complexes, frozen
from ase_rmb.errors import ConvergenceWarning, warn

_TOLERANCE = 3e-7
_SHARPEST = 1e-4
"""The least k_BT/μ. A colder cone differs by the square of this, but at its thresholds."""


@functools.lru_cache(maxsize=64)
def occupation_poles(fermi_level: float, thermal: float) -> tuple[Complexes, Complexes]:
    """a_j and c_j in eV, for μ ≥ 0 and k_BT in eV. Σ c_j is ∫ N dE.

    The poles are those of the AAA approximant (Nakatsukasa, Sète and Trefethen) in SciPy.
    """
    thermal = max(thermal, _SHARPEST * fermi_level)
    if not thermal:
        return np.zeros(0, complex), np.zeros(0, complex)
    scale = fermi_level + 3 * thermal
    mu, width = fermi_level / scale, thermal / scale
    reach = np.arcsinh(1 / (3 * width))
    edge = mu + 3 * width * np.sinh(np.linspace(-reach, reach, 240))
    energy = np.concatenate([[0.0], np.geomspace(1e-6, 300, 200), edge[edge > 0.01]])
    occupation = expit((mu - energy) / width) + expit(-(mu + energy) / width)
    with warnings.catch_warnings():  # of spurious poles; the fit is judged below
        warnings.simplefilter("ignore", RuntimeWarning)
        mapped = AAA(energy**2 / (1 + energy**2), occupation, rtol=_TOLERANCE).poles()
    poles = np.sqrt(mapped / (mapped - 1) + 0j)
    poles = poles[(poles.real > 1e-9) & (abs(poles) < 100)]
    shapes = 2 / np.pi * poles / (energy[:, None] ** 2 + poles**2)
    sizes = abs(shapes).max(axis=0)
    weights = np.linalg.lstsq(shapes / sizes, occupation + 0j, rcond=None)[0] / sizes
    if (error := abs(shapes @ weights - occupation).max()) > 30 * _TOLERANCE:
        warn(
            f"graphene's Fermi function at {fermi_level:g} eV is only good to {error:.1g}",
            category=ConvergenceWarning,
        )
    return frozen(scale * poles), frozen(scale * weights)
