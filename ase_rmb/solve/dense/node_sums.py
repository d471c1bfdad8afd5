"""Sums of an integrand over given frequencies and k-points, shortened by symmetry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.base.memory import require_memory
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve import tuning
from ase_rmb.solve.batches import map_nodes
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.polarizability import add_turning
from ase_rmb.solve.quadrature.symmetry import (
    GENERIC_POINT,
    Operation,
    geometric_operations,
    reduce_zone,
)
from ase_rmb.solve.quadrature.zone import Zone
from ase_rmb.solve.system import System


@dataclass
class NodeValues:
    """An integrand at a batch of nodes, and what was wanted of its weighted sum."""

    values: Floats
    gradient: Gradient | None = None
    by_angle: Floats | None = None
    """(bodies, 3) the derivative with respect to a turn of each body's force constants."""
    energies: Floats | None = None
    """(N,) each site's share."""
    largest: float = 0.0
    """The largest eigenvalue of X, if the eigenvalues were rescaled."""


class NodeIntegrand(Protocol):
    """A ln det, as a function of ħξ in eV and reduced Bloch vectors."""

    @property
    def system(self) -> System: ...

    def __call__(
        self,
        xi: Floats,
        kpts: Floats,
        weights: Floats | None = None,
        energy_weights: Floats | None = None,
    ) -> NodeValues:
        """With `weights` the gradient is computed too, and with `energy_weights` the shares."""


def sum_nodes(
    integrand: NodeIntegrand,
    workers: Workers,
    xi: Floats,
    zone: Zone,
    weights: Floats | None = None,
    energy_weights: Floats | None = None,
) -> NodeValues:
    """The zone mean at each ξ; with frequency weights, the gradient or shares of the whole sum."""
    system = integrand.system
    require_memory(100.0 * len(xi) * len(zone), f"{len(zone)} k-points at {len(xi)} frequencies")
    every_xi, kpts = np.repeat(xi, len(zone)), np.tile(zone.points, (len(xi), 1))
    products = [
        None if given is None else np.outer(given, zone.weights).ravel()
        for given in (weights, energy_weights)
    ]
    batches = map_nodes(
        system,
        workers,
        len(every_xi),
        lambda run: integrand(
            every_xi[run], kpts[run], *(None if p is None else p[run] for p in products)
        ),
        per_frequency=len(zone),
    )
    values = np.concatenate([batch.values for batch in batches])
    whole = NodeValues(values.reshape(len(xi), -1) @ zone.weights)
    whole.largest = max(batch.largest for batch in batches)
    if energy_weights is not None:
        whole.energies = np.sum([b.energies for b in batches if b.energies is not None], axis=0)
    if weights is not None:
        whole.gradient = Gradient.zeros(system.count, len(system.macroscopic_names))
        by_angle = np.zeros((len(system.parts), 3))
        for batch in batches:
            assert batch.gradient is not None
            whole.gradient.add(batch.gradient)
            if batch.by_angle is not None:
                by_angle += batch.by_angle
        add_turning(system, by_angle, whole.gradient)
    return whole


def symmetrised(part: NodeValues, group: Sequence[Operation]) -> NodeValues:
    """The sum over the full zone from that over its irreducible part."""
    whole = replace(part)
    if group and (gradient := part.gradient) is not None:
        whole.gradient = Gradient.zeros(len(gradient.positions), len(gradient.macroscopic))
        for operation in group:
            whole.gradient.add(operation.apply(gradient), 1 / len(group))
    if group and part.energies is not None:
        whole.energies = np.mean([operation.permute(part.energies) for operation in group], axis=0)
    return whole


def irreducible(
    integrand: NodeIntegrand, workers: Workers, zone: Zone
) -> tuple[Zone, list[Operation]]:
    """Reduce the zone by the operations under which a trial integrand and gradient transform."""
    system = integrand.system
    if len(zone) < tuning.FEWEST_REDUCED:
        return zone, []
    xi, point = np.array([0.02, 2.0]), GENERIC_POINT[None, : len(system.lattice)]
    point = point * min(1.0, np.linalg.norm(system.lattice, axis=1).min() / system.gap or 1.0)
    trials: dict[bytes, NodeValues] = {}

    def trial(kpt: Floats) -> NodeValues:
        kpt = kpt * np.sign(kpt[0, 0])
        if kpt.tobytes() not in trials:
            only = Zone(kpt, np.ones(1))
            trials[kpt.tobytes()] = sum_nodes(integrand, workers, xi, only, np.ones(2))
        return trials[kpt.tobytes()]

    def holds(operation: Operation) -> bool:
        here, there = trial(point), trial(point @ operation.on_kpts)
        assert here.gradient is not None and there.gradient is not None
        size = abs(here.values).sum() + abs(here.gradient.positions).max()
        misfit = abs(operation.apply(here.gradient).positions - there.gradient.positions).max()
        return bool(size > 0 and misfit + abs(here.values - there.values).sum() <= 1e-9 * size)

    return reduce_zone(zone, geometric_operations(system), holds)
