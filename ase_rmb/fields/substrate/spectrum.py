"""Quadrature through the singularities of the reflection at real frequency.

Surface polaritons, guided modes and branch points lie near the real axis, or on it where there is
no loss. Panels are halved until a polynomial describes r on each. What is still unresolved at a
relative width of 1e-6 is a simple pole, and is integrated in closed form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.errors import ConvergenceWarning, warn

Sampler = Callable[[Floats, Ints], Complexes]
"""From points (panels, n) and each panel's line to `Stack.response` there, (4, panels, n)."""
_Piece = tuple[Floats, Ints, Complexes]
"""Points, lines and values of a part of a `SpectralRule`."""

_ORDER = 20
_POINTS, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, _ORDER - 1))
_TAIL = 1e-7  # Gauss's rule has twice the degree of the interpolation that this bounds
_NOTHING = 1e-40
_NARROWEST = (1e-6, 1e-9)
"""Relative widths. The second is for what is no simple pole, such as a mode near its cut-off."""
_MOST_HALVINGS = 80
_MOST_PANELS = 50_000


class SpectralPanels(NamedTuple):
    """Intervals on one or more lines of integration. `resolve` needs them not negative."""

    low: Floats
    high: Floats
    line: Ints

    @classmethod
    def between(cls, edges: Floats, line: Ints | None = None) -> "SpectralPanels":
        """The intervals between neighbouring edges of the same line."""
        line = np.zeros(len(edges), np.int64) if line is None else line
        order = np.lexsort((edges, line))
        edges, line = edges[order], line[order]
        keep = (line[1:] == line[:-1]) & (edges[1:] > edges[:-1])
        return cls(edges[:-1][keep], edges[1:][keep], line[1:][keep])

    def select(self, chosen: Matrices | slice) -> "SpectralPanels":
        return SpectralPanels(self.low[chosen], self.high[chosen], self.line[chosen])

    @classmethod
    def joined(cls, parts: list["SpectralPanels"]) -> "SpectralPanels":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def halves(self) -> "SpectralPanels":
        middle = (self.low + self.high) / 2
        return self.joined([self._replace(high=middle), self._replace(low=middle)])

    def gauss_points(self) -> Floats:
        return self.low[:, None] + (self.high - self.low)[:, None] * (1 + _POINTS) / 2


class SpectralRule(NamedTuple):
    """∫ f(u)·response(u) du = Σ f(points)·values along each line, for a smooth f."""

    points: Floats
    line: Ints
    values: Complexes
    """(4, points)."""
    halved: SpectralPanels
    """The final panels that came from halving: they mark the singularities."""


def _unconverged() -> None:
    warn(
        "the integral over the substrate's reflection did not converge: it has too many or too "
        "sharp modes. Give its materials some damping, or replace a thick layer by a half-space",
        category=ConvergenceWarning,
    )


def resolve(sample: Sampler, panels: SpectralPanels) -> SpectralRule:
    """Refine `panels`, which must already be short enough for the smooth factor."""
    pieces: list[_Piece] = []
    halved = [panels.select(np.s_[:0])]
    for narrowest in _NARROWEST:
        panels = _halve(sample, panels, narrowest, pieces, halved)
        if len(panels.low):
            panels = _across_poles(sample, panels, pieces)
        if not len(panels.low):
            break
    else:
        _unconverged()
    points, lines, values = (np.hstack(column) for column in zip(*pieces, strict=True))
    return SpectralRule(points, lines, values, SpectralPanels.joined(halved))


def _halve(
    sample: Sampler,
    panels: SpectralPanels,
    narrowest: float,
    pieces: list[_Piece],
    halved: list[SpectralPanels],
) -> SpectralPanels:
    """Add the Gauss rules of all resolved panels to `pieces`, and return the unresolved ones."""
    singular = []
    limit = _MOST_PANELS + 4 * len(panels.low)
    for halvings in range(_MOST_HALVINGS + 1):
        u, width = panels.gauss_points(), panels.high - panels.low
        found = sample(u, panels.line)
        size = np.abs(found[:2]).max(axis=2)
        tail = np.abs(found[:2] @ _TO_LEGENDRE[-2:].T).max(axis=2)
        # The second bound lets a branch point pass, whose error shrinks with the panel.
        allowed = _TAIL * np.maximum(size, 1e-3 * panels.high / width * np.minimum(size, 1))
        done = np.all(tail <= allowed + _NOTHING, axis=0)
        narrow = ~done & (width < narrowest * panels.high)
        limit -= len(done)
        if (halvings == _MOST_HALVINGS or limit < 0) and not np.all(done | narrow):
            _unconverged()
            done = ~narrow
        values = (found[:, done] * (width[done, None] / 2 * _WEIGHTS)).reshape(4, -1)
        pieces.append((u[done].ravel(), np.repeat(panels.line[done], _ORDER), values))
        singular.append(panels.select(narrow))
        if halvings:
            halved.append(panels.select(done | narrow))
        panels = panels.select(~(done | narrow)).halves()
        if not len(panels.low):
            break
    return SpectralPanels.joined(singular)


def _across_poles(sample: Sampler, panels: SpectralPanels, pieces: list[_Piece]) -> SpectralPanels:
    """Add to `pieces` the runs of panels on which r = C + R/(u − u₀), and return the other runs.

    On [a, b], ∫ f r du = f(u₀) R ln((b − u₀)/(a − u₀)) + R (f(b) − f(a)) + C ∫ f du.
    """
    low, high, line = panels.select(np.lexsort((panels.low, panels.line)))
    first = np.append(True, (low[1:] != high[:-1]) | (line[1:] != line[:-1]))
    a, b, line = low[first], high[np.append(first[1:], True)], line[first]
    width = b - a
    # In units of the width from a, fit at 0, 1 and 2, and test at −1.
    at_a, at_b, after, before = np.moveaxis(
        sample(a[:, None] + width[:, None] * np.array([0.0, 1.0, 2.0, -1.0]), line), 2, 0
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        pole = 2 * (after - at_b) / (after - 2 * at_b + at_a)
    present = (np.abs(pole - 0.5) < 1.4) & (np.abs(at_b - at_a) > 1e-6 * np.abs(at_a))
    present[2:] = False
    pole = np.where(present, pole, 0.5)
    residue = np.where(present, (at_a - at_b) * pole * (pole - 1), 0)
    rest_a, rest_b = at_a + residue / pole, at_b - residue / (1 - pole)
    misfit = np.abs(before + residue / (1 + pole) - 2 * rest_a + rest_b)[:2]
    fits = np.all(misfit <= 1e-5 * np.abs(residue[:2]) + 1e-8 * b / width, axis=0)
    logarithm = np.log((pole - 1) / pole)
    # A pole on the axis is passed on the side that absorbs, as any small loss would have it.
    turn = np.where(
        np.abs(pole.imag) < 1e-7, np.copysign(logarithm.imag, residue.real), logarithm.imag
    )
    central = residue * (logarithm.real + 1j * turn)
    points = [a, b, *(a + width * np.clip(pole[:2].real, 0, 1))]
    values = [rest_a / 2 - residue, rest_b / 2 + residue]
    values += [central * (np.arange(4) == polarisation)[:, None] for polarisation in range(2)]
    for place, value in zip(points, values, strict=True):
        pieces.append((place[fits], line[fits], (value * width)[:, fits]))
    return SpectralPanels(a, b, line).select(~fits)


def compress(points: Floats, weights: Matrices, edges: Floats) -> tuple[Floats, Complexes]:
    """The rule (points, weights) moved onto the Gauss points of the panels between `edges`.

    It gives the same for any function that is a polynomial on each panel. So the points that the
    reflection's singularities need cost nothing in the sum for each pair of atoms.
    """
    panel = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
    local = 2 * (points - edges[panel]) / np.diff(edges)[panel] - 1
    lagrange = sparse.csr_array(
        (
            (legendre.legvander(local, _ORDER - 1) @ _TO_LEGENDRE).ravel(),
            (_ORDER * panel[:, None] + np.arange(_ORDER)).ravel(),
            _ORDER * np.arange(len(points) + 1),
        ),
        shape=(len(points), _ORDER * (len(edges) - 1)),
    )
    return SpectralPanels.between(edges).gauss_points().ravel(), np.ascontiguousarray(
        weights @ lagrange
    )
