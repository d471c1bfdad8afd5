"""k_BT Σ′ ln det(1 − TC) for units with responses T: the near field plus the far field."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.solve.linear.dipoles import DipoleGradient, Dipoles
from ase_rmb.solve.linear.far_field import FarField
from ase_rmb.solve.linear.near_field import ManyBodyOrders, NonlocalSecondOrder
from ase_rmb.solve.linear.rules import LinearRules
from ase_rmb.solve.linear.units import Responses
from ase_rmb.solve.linear.windows import WindowSum
from ase_rmb.solve.parallel.workers import Workers


@dataclass
class CoupledEnergy:
    """Each site's share in eV, the derivatives if they were wanted, and what errors scale with."""

    energies: Floats
    gradient: DipoleGradient
    by_responses: Responses
    shell_energies: Floats
    gauss_error: float = 0.0


@dataclass(frozen=True)
class CoupledUnits:
    """Arrays over nodes hold all of the rules' frequencies."""

    rules: LinearRules
    dipoles: Dipoles
    responses: Responses
    derivatives: bool
    workers: Workers
    unstable: Callable[[int, float], Exception]
    """From a site and ħξ to the error."""
    active: np.ndarray | None = field(default=None)
    """Masks the units whose near field counts."""
    first_level: int = 0

    def energy(self) -> CoupledEnergy:
        total = self._far_field()
        if self.active is None or self.active.any():
            self._add_higher_orders(total)
        if len(self.rules.units.families) > 1:
            self._add_nonlocal_order(total)
        summed = self.workers.sum
        return CoupledEnergy(
            summed(total.energies),
            total.gradient.summed(self.workers),
            [summed(values) for values in total.by_responses],
            summed(total.shell_energies),
            float(summed(np.array([total.gauss_error]))[0]),
        )

    def _at(self, nodes: slice) -> tuple[Dipoles, Responses, Floats]:
        responses = [values[:, nodes] for values in self.responses]
        return self.dipoles.at_nodes(nodes), responses, self.rules.frequencies.weights[nodes]

    def _error_at(self, nodes: slice) -> Callable[[int, int], Exception]:
        return lambda site, node: self.unstable(site, self.rules.frequencies.xi[nodes][node])

    def _far_field(self) -> CoupledEnergy:
        rules, nodes = self.rules, self.rules.frequencies.pairs
        dipoles, responses, weights = self._at(nodes)
        dipoles = dipoles.divided(self.workers)
        domain = dipoles.domain
        tensors = rules.units.site_tensors(responses)[domain.own]
        # A large body's own energy cancels in an interaction, but its error must not remain.
        tolerance = 1e-9 if rules.large_bodies else 1e-6
        far = FarField(
            rules.levels,
            weights,
            self.first_level,
            tolerance,
            self.derivatives,
            self.workers,
            self._error_at(nodes),
        )
        energy = far(dipoles, tensors, rules.atom_window, definite=len(responses) == 1)
        total = CoupledEnergy(
            domain.placed(energy.by_site(tensors)),
            DipoleGradient.zeros(self.dipoles),
            [np.zeros_like(values) for values in self.responses],
            far.shell_energies,
        )
        _add_derivatives(
            total,
            nodes,
            energy.gradient.placed(domain),
            rules.units.by_responses(domain.placed(energy.by_tensor)),
        )
        return total

    def _add_higher_orders(self, total: CoupledEnergy) -> None:
        rules, nodes = self.rules, self.rules.frequencies.orders
        dipoles, responses, weights = self._at(nodes)
        orders = ManyBodyOrders(
            dipoles,
            responses,
            weights,
            rules.gauss_points,
            np.float32 if rules.single_precision else np.float64,
            rules.one_coupling,
            self.derivatives,
            self._error_at(nodes),
        )
        windows = WindowSum(dipoles, rules.units, rules.window, rules.batch_atoms, self.workers)
        near = windows(orders, [responses], self.active)
        total.energies += near.energies
        total.gauss_error = near.error
        _add_derivatives(total, nodes, near.gradient, near.by_sets[0])

    def _add_nonlocal_order(self, total: CoupledEnergy) -> None:
        rules, nodes = self.rules, self.rules.frequencies.orders
        dipoles, whole, weights = self._at(nodes)
        local = rules.units.atom_by_atom(rules.units.site_tensors(whole))
        dtype = np.float32 if rules.single_precision else np.float64
        order = NonlocalSecondOrder(dipoles, whole, local, weights, dtype, self.derivatives)
        near = WindowSum(dipoles, rules.units, rules.molecule_window, 9, self.workers)(
            order, [whole, local]
        )
        total.energies += near.energies
        by_whole, by_local = near.by_sets
        through_local = rules.units.by_responses(rules.units.by_site_tensors(by_local))
        by_responses = [a + b for a, b in zip(by_whole, through_local, strict=True)]
        _add_derivatives(total, nodes, near.gradient, by_responses)


def _add_derivatives(
    total: CoupledEnergy, nodes: slice, gradient: DipoleGradient, by_responses: Responses
) -> None:
    total.gradient.add(gradient, nodes=nodes)
    for sums, part in zip(total.by_responses, by_responses, strict=True):
        sums[:, nodes] += part
