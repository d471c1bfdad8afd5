"""Third and higher orders of Tr_p ln(1 − X), from the first few moments m_n = Tr_p Xⁿ.

With μ the spectrum of X as site p sees it, those orders are ∫ g(x)·x² dμ, where
g(x) = (ln(1 − x) + x)/x² + ½. Gauss's rule of k points for the measure x² dμ needs m_2 to m_{2k+1},
and converges even where the power series does not (Haydock, Heine and Kelly, J. Phys. C 5, 2845
(1972); Golub and Meurant, Matrices, Moments and Quadrature, Princeton, 2010). It equals the
integral of the polynomial that matches g and g′ at its points, so that polynomial's coefficients
are also the derivatives by the moments.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from ase_rmb.base.arrays import Floats

_SERIES = np.append(0.0, -1 / np.arange(3.0, 20.0))
_SERIES_SLOPE = _SERIES[1:] * np.arange(1, len(_SERIES))


def _higher_orders(x: Floats) -> tuple[Floats, Floats]:
    """g(x) and g′(x)."""
    small = abs(x) < 0.1
    y = np.where(small, 0.5, x)
    ratio = (np.log1p(-y) + y) / y**2
    slope = -(1 / (1 - y) + 2 * ratio) / y
    powers = x[..., None] ** np.arange(len(_SERIES))
    return (
        np.where(small, powers @ _SERIES, ratio + 0.5),
        np.where(small, powers[..., :-1] @ _SERIES_SLOPE, slope),
    )


# A faint flat spectrum is added and its integral taken off again, so that the rule also exists for
# a site that sees fewer than k eigenvalues.
_FLAT_POINTS, _FLAT_WEIGHTS = (column / 2 for column in leggauss(16))
_FLAT_INTEGRAL = float(_FLAT_WEIGHTS @ _higher_orders(_FLAT_POINTS)[0])


class GaussSum(NamedTuple):
    coefficients: Floats
    """c_n for n = 2 to 2k + 1: the sum is Σ c_n m_n, and its change is Σ c_n dm_n."""
    error: Floats
    """An estimate, with its sign."""
    largest: Floats
    """The rule's last point, which X has an eigenvalue above. From 1 on, nothing else holds."""


def gauss_sum(moments: Floats, faintness: float) -> GaussSum:
    """For moments m_2 to m_{2k+1} along the last axis, with k ≥ 2."""
    count, powers = moments.shape[-1] // 2, np.arange(moments.shape[-1])
    flat = _FLAT_WEIGHTS @ _FLAT_POINTS[:, None] ** powers
    scaled = moments / np.maximum(moments[..., :1], 1e-200)
    scaled[..., 0] = 1.0
    scaled += faintness * flat
    orders = powers[:count, None] + powers[:count]
    inverse = np.linalg.inv(np.linalg.cholesky(scaled[..., orders]))
    jacobi = inverse @ scaled[..., orders + 1] @ inverse.swapaxes(-1, -2)
    points, vectors = np.linalg.eigh(jacobi)
    if points.max() >= 1:
        return GaussSum(moments, moments[..., 0], points[..., -1])
    values, slopes = _higher_orders(points)
    at_points = points[..., None] ** powers
    conditions = np.concatenate([at_points, np.roll(at_points, 1, axis=-1) * powers], axis=-2)
    coefficients = np.linalg.solve(conditions, np.concatenate([values, slopes], -1)[..., None])[
        ..., 0
    ]
    coefficients[..., 0] += faintness * (coefficients @ flat - _FLAT_INTEGRAL)
    fewer_points, fewer_vectors = np.linalg.eigh(jacobi[..., :-1, :-1])
    last_step = (vectors[..., 0, :] ** 2 * values).sum(axis=-1)
    last_step -= (fewer_vectors[..., 0, :] ** 2 * _higher_orders(fewer_points)[0]).sum(axis=-1)
    root = np.sqrt((1 - points[..., 0]) / (1 - points[..., -1]))
    next_steps = (root - 1) ** 2 / (2 * root)  # twice the sum of the geometric series that follows
    return GaussSum(coefficients, moments[..., 0] * last_step * next_steps, points[..., -1])
