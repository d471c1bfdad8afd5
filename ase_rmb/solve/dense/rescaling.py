"""The rescaling of eigenvalues that keeps a metal's oscillators stable.

Gould, Lebègue, Ángyán and Bučko, J. Chem. Theory Comput. 12, 5920 (2016), in the form that libMBD
documents. Each positive eigenvalue x of A^½ G A^½ becomes

    x̃ = erf(√π x⁴/2)^{1/4},

which stays below 1 and differs from x only at the order x⁹.
"""

import math

import numpy as np
from scipy.special import erf, erfcx

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import Keyword, warn
from ase_rmb.solve.dense.atom_energies import beyond_first_order

_UNCHANGED = 1e-2  # below this, x̃ = x to round-off


def warn_of_strong_rescaling(largest: float) -> None:
    warn(
        f"an eigenvalue of {largest:.3g} was rescaled, where 1 is the limit of stability. The "
        "rescaling is meant for slight instabilities, and here it makes the energy far too "
        "low. Give smaller ",
        Keyword("volume_ratios"),
        ", or give none, so that the oscillators come from the geometry",
    )


def rescaled_logarithm(x: Floats) -> tuple[Floats, Floats]:
    """ln(1 − x̃) + x̃ and its derivative by x."""
    small = np.minimum(x, _UNCHANGED)
    values, slopes = beyond_first_order(small), -small / (1 - small)
    large = x > _UNCHANGED
    z = math.sqrt(math.pi) / 2 * x[large] ** 4
    rescaled = erf(z) ** 0.25
    # 1 − x̃ = erfc(z)/factor, which keeps its digits where x̃ is close to 1.
    factor, tail = (1 + rescaled) * (1 + rescaled**2), erfcx(z)
    values[large] = np.log(tail / factor) - z * z + rescaled
    slopes[large] = -(x[large] ** 3) * factor / (rescaled**2 * tail)
    return values, slopes


def rescaled_sum(stack: Matrices, invert: bool) -> tuple[Floats, Floats, float]:
    """Tr φ(X) with φ(x) = ln(1 − x̃) + x̃ − x, in the place of `log_determinants`.

    With `invert`, X ← −φ′(X) − 1. For φ = ln(1 − x) that is also −Xφ′(X), and the second result is
    the diagonal of the difference. The third is the largest eigenvalue.
    """
    traces, beside = np.einsum("mii->mi", stack).real.copy(), np.zeros(stack.shape[:2])
    x, vectors = np.linalg.eigh(stack) if invert else (np.linalg.eigvalsh(stack), stack)
    logarithms, slopes = rescaled_logarithm(x)
    if invert:
        stack[:] = (vectors * -slopes[:, None]) @ vectors.conj().swapaxes(1, 2)
        beside = np.einsum("min,mn->mi", abs(vectors) ** 2, slopes * (x - 1)) - traces
    return (logarithms - traces).sum(axis=1), beside, float(x.max())
