"""The plane waves through which a lattice sees the substrate.

A sheet has one for each q = k + G, with the weight 2π/area. A wire has a line of them across its
axis for each k + G, with the weights dq/length.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Complexes, Floats, Ints, Matrices
from ase_rmb.base.memory import require_memory
from ase_rmb.errors import InputError
from ase_rmb.fields.protocol import Nodes
from ase_rmb.fields.substrate.heights import depth_for, last_decay
from ase_rmb.fields.substrate.spectrum import SpectralPanels, resolve
from ase_rmb.fields.substrate.stack import Stack

_NEGLIGIBLE = 60.0
"""Waves damped by more than e^{−60} are left out, even where no other is larger."""
_WAVES_AT_ONCE = 30_000
_BYTES_PER_WAVE = 800
_STEP = 0.3  # of the trapezoid rule, whose error is e^{−π²/step}
_PHASE = 20.0  # the radians of oscillation that one Gauss panel integrates
_LEAST_Q = 1e-20  # gives the wave q = 0 a direction


class Waves(NamedTuple):
    """The waves of several nodes, node after node, each node's travelling ones first.

    The evanescent ones follow by rising κ_z.
    """

    node: Ints
    q: Floats
    """(n, 2) in 1/Å."""
    rate: Floats
    """κ_z, or −k_z for a travelling wave."""
    values: Matrices
    """The weights in 1/Å²; at real frequency (4, n), multiplied into `Stack.response`."""

    def of_each_node(self) -> Iterator[tuple[int, slice]]:
        starts = [0, *(np.flatnonzero(np.diff(self.node)) + 1).tolist(), len(self.node)]
        for start, stop in itertools.pairwise(starts):
            yield int(self.node[start]), slice(start, stop)


def squares(q: Matrices) -> Matrices:
    """q·q for in-plane vectors along the last axis."""
    return q[..., 0] ** 2 + q[..., 1] ** 2


def _ordered(node: Ints, q: Floats, rate: Floats, values: Matrices) -> Waves:
    """One sort of one key, which is several times quicker than `lexsort`."""
    order = np.argsort(2 * node + (rate > 0) + np.maximum(rate, 0) / (2 * np.abs(rate).max()))
    return Waves(node[order], q.take(order, axis=0), rate[order], values.take(order, axis=-1))


def _ragged(counts: Floats) -> tuple[Ints, Ints]:
    """For rows of ⌈counts⌉ entries, each entry's row and its place in the row."""
    lengths = np.ceil(counts).astype(np.int64)
    require_memory(lengths.sum() * _BYTES_PER_WAVE, "the substrate's field under so wide a wire")
    row = np.repeat(np.arange(len(lengths)), lengths)
    return row, np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]


@dataclass(frozen=True)
class WaveChooser:
    """Chooses the waves for atoms at `positions` above the surface z = 0."""

    positions: Floats
    lattice: Floats
    precision: float
    refinement: int
    """Divides the step of the rule across a wire at imaginary frequency."""

    @property
    def _across(self) -> Floats:
        """The unit vector in the plane across a wire."""
        return np.array([-self.lattice[0, 1], self.lattice[0, 0]]) / lattices.measure(self.lattice)

    def _extent(self, nodes: Nodes) -> Floats:
        """For each node, the length in Å that sets how fast a wire's integrand varies."""
        breadth = np.ptp(self.positions[:, :2] @ self._across)
        return breadth + 2 * self.positions[:, 2].min() + 3 * nodes.widths.max(axis=1)

    def _orders(self, nodes: Nodes, kappa2: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Groups of the k + G that count: their nodes, the vectors, and their nodes' last κ_z."""
        lattice = lattices.reduced(self.lattice)
        reciprocal = 2 * math.pi * lattices.dual(lattice)
        reduced = nodes.kpts @ lattice.T / (2 * math.pi)
        bloch = ((reduced - np.rint(reduced)) @ reciprocal)[:, :2]
        offset = np.hypot(*bloch.T)
        height, depth = 2 * self.positions[:, 2].min(), depth_for(self.precision)
        narrowest = math.sqrt(2) * nodes.widths.min(axis=1)
        top = np.sqrt(np.maximum(offset**2 + kappa2, 0))
        top += [last_decay(depth, height, s) for s in narrowest]
        top = np.minimum(top, [last_decay(_NEGLIGIBLE, height, s) for s in narrowest])
        radius = np.sqrt(np.maximum(top**2 - kappa2, 0))
        reach = (radius + offset).max()
        estimate = np.prod(1 + reach * np.linalg.norm(lattice, axis=1) / math.pi)
        require_memory(estimate * _BYTES_PER_WAVE, "the substrate's field under so large a cell")
        points = lattices.points_within(reciprocal, reach)[:, :2]
        if len(lattice) == 1:
            estimate *= 100 + reach * self._extent(nodes).max()
        step = max(int(_WAVES_AT_ONCE / estimate), 1)
        for start in range(0, len(top), step):
            q = bloch[start : start + step, None] + points
            node, order = np.nonzero(squares(q) < radius[start : start + step, None] ** 2)
            if len(node):
                chosen = q[node, order]
                chosen[squares(chosen) < _LEAST_Q**2] = _LEAST_Q * lattice[0, :2]
                yield node + start, chosen, top[node + start]

    def imaginary(self, nodes: Nodes) -> Iterator[Waves]:
        """The waves at imaginary frequency, for a few nodes at a time."""
        kappa2, measure = nodes.wavenumber**2, lattices.measure(self.lattice)
        for node, q, top in self._orders(nodes, kappa2):
            if len(self.lattice) == 2:
                weights = np.full(len(node), 2 * math.pi / measure)
            else:
                line, lateral, weights = self._imaginary_lines(
                    squares(q) + kappa2[node], top, self._extent(nodes)[node]
                )
                node, weights = node[line], weights / measure
                q = q[line] + lateral[:, None] * self._across
            yield _ordered(node, q, np.sqrt(squares(q) + kappa2[node]), weights)

    def _imaginary_lines(
        self, least2: Floats, top: Floats, extent: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Lines, points and weights for ∫ dq across a wire, where κ_z² = least2 + q².

        It is the trapezoid rule in u, with q = c·asinh((m/c) sinh u): evenly spaced at large q, and
        graded down to the branch points at ±im.
        """
        even, step = 4 / extent, _STEP / self.refinement
        ratio = np.clip(np.sqrt(least2), 1e-6 / self.positions[:, 2].max(), None) / even
        ratio = np.minimum(ratio, 1)
        end = np.sqrt(np.maximum(top**2 - least2, 0)) / even
        line, place = _ragged((end - np.log(ratio)) / step + 1)
        u, ratio = step * (place + 0.5), ratio[line]
        bounded = np.minimum(u, 100.0)  # beyond this the map is a straight line
        stretched = ratio * np.sinh(bounded)
        points = even[line] * (np.arcsinh(stretched) + u - bounded)
        weights = step * even[line] * ratio * np.cosh(bounded) / np.hypot(1, stretched)
        return np.tile(line, 2), np.append(points, -points), np.tile(weights, 2)

    def real(self, nodes: Nodes, stacks: Stack) -> Iterator[Waves]:
        """The waves at real frequency, for a few nodes at a time."""
        measure = lattices.measure(self.lattice)
        for node, q, top in self._orders(nodes, stacks.kappa2):
            size, k = np.hypot(*q.T), nodes.wavenumber[node]
            on_cone = np.abs(size - k) < 1e-15 * k
            if on_cone.any():
                raise InputError(
                    f"at ħω = {nodes.energy[node[on_cone][0]]:g} eV the Bloch vector lies on the "
                    "light cone, where G is infinite"
                )
            rate = np.sign(size - k) * np.sqrt(np.abs(size - k) * (size + k))
            if len(self.lattice) == 2:
                values: Matrices = 2 * math.pi / measure * stacks.take(node).response(rate)
            else:
                line, lateral, rate, values = self._real_lines(
                    stacks.take(node), rate, top, self._extent(nodes)[node]
                )
                node, values = node[line], values / measure
                q = q[line] + lateral[:, None] * self._across
            yield _ordered(node, q, rate, values)

    def _real_lines(
        self, stacks: Stack, axial: Floats, top: Floats, extent: Floats
    ) -> tuple[Ints, Floats, Floats, Complexes]:
        """Lines, points, rates and values for ∫ dq across a wire; `axial` is the rate at q = 0.

        With m = |axial|, (q, κ_z) is m (sinh u, cosh u) outside the light cone. Inside it, it is
        m (cosh u, sinh u), after a stretch (q, k_z) = m (cos u, sin u). Then dq = |rate| du.
        """
        tallest = 2 * self.positions[:, 2].max()
        inside = np.flatnonzero(axial < 0)
        owner = np.append(np.arange(len(axial)), inside)
        travels = np.arange(len(owner)) >= len(axial)
        m = np.abs(axial[owner])
        m[stacks.kappa2[owner] == 0] = np.maximum(m[stacks.kappa2[owner] == 0], 1e-6 / tallest)

        def along(u: Floats, line: Ints) -> tuple[Floats, Floats]:
            sinh, cosh = np.sinh(u), np.cosh(u)
            cases = [travels[line], axial[owner[line]] < 0]
            lateral = np.select(cases, [np.cos(u), cosh], sinh)
            return m[line] * lateral, m[line] * np.select(cases, [-np.sin(u), sinh], cosh)

        def sample(u: Floats, line: Ints) -> Complexes:
            return stacks.take(owner[line, None]).response(along(u, line[:, None])[1])

        end = np.where(travels, math.pi / 2, np.arcsinh(top[owner] / m))
        phase = np.where(travels, 2 * m * (extent[owner] + tallest), top[owner] * extent[owner])
        steps, turns = np.ceil(end / 1.2), np.ceil(phase / _PHASE)
        graded, place = _ragged(steps + 1)
        edges = [end[graded] * (place / steps[graded])]
        oscillating, place = _ragged(turns)
        share = place / turns[oscillating]
        spread = np.arcsinh(share * (top[owner] / m)[oscillating])
        edges.append(np.where(travels[oscillating], share * math.pi / 2, spread))
        near_cone, place = _ragged(np.where(axial[owner] < 0, 5, 0))
        edges.append(end[near_cone] / steps[near_cone] * 0.25 ** (place + 1))
        lines = np.concatenate([graded, oscillating, near_cone])

        rule = resolve(sample, SpectralPanels.between(np.concatenate(edges), lines))
        lateral, rate = along(rule.points, rule.line)
        values = np.tile(rule.values * np.abs(rate), 2)
        return np.tile(owner[rule.line], 2), np.append(lateral, -lateral), np.tile(rate, 2), values
