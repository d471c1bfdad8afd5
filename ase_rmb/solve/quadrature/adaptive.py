"""Adaptive Gauss-Kronrod integration of a function with many components."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ase_rmb.base.arrays import Floats

_GAUSS_ORDER = 7
_RESOLVED = 2e-3  # a panel's estimated error over its own integral


@functools.cache
def kronrod_rule() -> tuple[Floats, Floats, Floats]:
    """The 15 nodes on [0, 1], their weights, and two rules that give zero for a smooth function.

    The first is the weights less the embedded Gauss rule's. The second is its odd counterpart, of
    one degree less. Either alone can vanish by chance on a line that the nodes do not resolve.
    """
    n = _GAUSS_ORDER
    gauss, gauss_weights = legendre.leggauss(n)
    x, w = legendre.leggauss(2 * n + 2)
    table = legendre.legvander(x, n + 1)
    # The new nodes are the roots of the polynomial E with ∫ E·P_n·P_j = 0 for j ≤ n.
    products = (table[:, : n + 1].T * w * table[:, n]) @ table
    lower = np.linalg.lstsq(products[:, :-1], -products[:, -1], rcond=None)[0]
    nodes = np.sort(np.concatenate([gauss, legendre.legroots(np.append(lower, 1.0)).real]))
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, 2 * np.eye(2 * n + 1)[0])
    excess = weights.copy()
    excess[1::2] -= gauss_weights
    return (nodes + 1) / 2, weights / 2, np.array([excess, excess * nodes]) / 2


def panel_errors(values: Floats) -> Floats:
    """From samples (panels, 15, ...) to an estimate of the error of each panel's mean.

    A rough panel may show only the foot of a line that lies between its nodes, so its estimate is
    raised by as much as it is rougher than `_RESOLVED`.
    """
    _, weights, null_rules = kronrod_rule()
    errors = np.hypot(*np.tensordot(null_rules, values, (1, 1)))
    sizes = np.maximum(np.tensordot(weights, abs(values), (0, 1)), 1e-300)
    return errors * np.maximum(errors / sizes / _RESOLVED, 1.0)


class KronrodPanels:
    """Samples of a function on panels that are halved where an integral needs it.

    `sample` takes an array of points and returns an array whose first axis runs over them.
    `most` bounds the number of panels.
    """

    def __init__(self, sample: Callable[[Floats], Floats], edges: Floats, most: int) -> None:
        self._sample, self._most = sample, most
        self._bounds = np.column_stack([edges[:-1], edges[1:]])
        self._values = self._evaluate(self._bounds)

    def edges(self) -> Floats:
        return np.unique(self._bounds)

    def rule(self) -> tuple[Floats, Floats, Floats]:
        """All nodes in ascending order, their weights, and the samples."""
        nodes = self._nodes(self._bounds).ravel()
        weights = (np.diff(self._bounds) * kronrod_rule()[1]).ravel()
        order = np.argsort(nodes)
        values = self._values.reshape(len(nodes), *self._values.shape[2:])
        return nodes[order], weights[order], values[order]

    def integrate(
        self,
        integrand: Callable[[Floats, Floats], Floats],
        allowed: Callable[[Floats], Floats | float],
    ) -> tuple[Floats, Floats, bool]:
        """∫ integrand(x, sample(x)) dx, its error, and whether that is within allowed(integral)."""
        weights = kronrod_rule()[1]
        while True:
            count, order = self._values.shape[:2]
            flat = self._values.reshape(count * order, *self._values.shape[2:])
            terms = integrand(self._nodes(self._bounds).ravel(), flat)
            shape, lengths = terms.shape[1:], np.diff(self._bounds)
            terms = terms.reshape(count, order, -1)
            total = (lengths * (weights @ terms)).sum(axis=0).reshape(shape)
            errors = lengths * panel_errors(terms)
            shares = errors / np.maximum(np.broadcast_to(allowed(total), shape).ravel(), 1e-300)
            unmet = ~(shares.sum(axis=0) <= 1)
            error = errors.sum(axis=0).reshape(shape)
            if not unmet.any() or count >= self._most or not np.isfinite(total).all():
                return total, error, not unmet.any()
            self._halve(worst_panels(shares[:, unmet])[: self._most - count])

    def _nodes(self, bounds: Floats) -> Floats:
        return bounds[:, :1] + np.diff(bounds) * kronrod_rule()[0]

    def _evaluate(self, bounds: Floats) -> Floats:
        values = self._sample(self._nodes(bounds).ravel())
        return values.reshape(len(bounds), len(kronrod_rule()[0]), *values.shape[1:])

    def _halve(self, panels: np.ndarray) -> None:
        low, high = self._bounds[panels].T
        middle = (low + high) / 2
        keep = np.ones(len(self._bounds), bool)
        keep[panels] = False
        bounds = np.column_stack([np.append(low, middle), np.append(middle, high)])
        self._values = np.concatenate([self._values[keep], self._evaluate(bounds)])
        self._bounds = np.concatenate([self._bounds[keep], bounds])


def worst_panels(shares: Floats) -> np.ndarray:
    """Worst first, the panels without which each column would sum to less than 0.7."""
    order = np.argsort(shares, axis=0)
    needed = np.cumsum(np.take_along_axis(shares, order, axis=0), axis=0) > 0.7
    panels = np.unique(order[needed])
    return panels[np.argsort(-shares[panels].max(axis=1), kind="stable")]
