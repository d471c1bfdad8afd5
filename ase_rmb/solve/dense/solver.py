"""The dense solver: every term from whole matrices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.solve.dense.integrand import Integrand
from ase_rmb.solve.dense.mode_sum import ModeSum
from ase_rmb.solve.dense.node_sums import NodeValues, irreducible, sum_nodes, symmetrised
from ase_rmb.solve.dense.rules import DenseRules, Quadrature
from ase_rmb.solve.dense.screening import DenseScreening
from ase_rmb.solve.interface import Total, Wanted
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.terms import Term


class DenseSolver:
    """It remembers its sums, so that the planner's last trial is not computed a second time."""

    screen = DenseScreening

    def __init__(self, terms: Sequence[Term], workers: Workers) -> None:
        self.terms, self._workers = terms, workers
        self._known: dict[Quadrature, list[NodeValues]] = {}

    def __call__(self, rules: DenseRules, wanted: Wanted) -> Total:
        first = rules.quadratures[0]
        if rules.shares is not None:
            total = self.modes(rules.quadratures, wanted.gradient, first)
            if wanted.energies:
                total.energies = self._shares(rules.shares, total.energy)
            return total
        total = Total.zeros(self.terms[0].system, wanted)
        for term, found in zip(self.terms, self.sums(first, wanted, rules.rescaled), strict=True):
            energy = float(first.frequencies.weights @ found.values)
            total.add(Total(energy, found.gradient, found.energies, [energy]), term.sign)
        return total

    @cached_property
    def modes(self) -> ModeSum:
        (term,) = self.terms
        return ModeSum(term, self._workers)

    def sums(
        self, quadrature: Quadrature, wanted: Wanted, rescaled: bool, reduce: bool = True
    ) -> list[NodeValues]:
        """Each term's zone mean. The first has the least symmetry, so it limits `reduce`."""
        if quadrature in self._known:
            return self._known[quadrature]
        integrands = [
            Integrand(
                quadrature.bound(term.system), term.within_bodies, True, wanted.rigid, rescaled
            )
            for term in self.terms
        ]
        zone, rule, workers = quadrature.zone, quadrature.frequencies, self._workers
        zone, group = irreducible(integrands[0], workers, zone) if reduce else (zone, [])
        weights = [rule.weights if w else None for w in (wanted.gradient, wanted.energies)]
        self._known[quadrature] = [
            symmetrised(sum_nodes(integrand, workers, rule.nodes, zone, *weights), group)
            for integrand in integrands
        ]
        return self._known[quadrature]

    def integrands(self, quadrature: Quadrature, rescaled: bool) -> Floats:
        """Each term's ln det at the quadrature's frequencies, with nothing left out of it."""
        xi, values = quadrature.frequencies.nodes, []
        for term in self.terms:
            integrand = Integrand(
                quadrature.bound(term.system), term.within_bodies, False, None, rescaled
            )
            values.append(sum_nodes(integrand, self._workers, xi, quadrature.zone).values)
        return np.array(values)

    def _shares(self, quadrature: Quadrature, energy: float) -> Floats:
        """Each site's share without retardation, all scaled alike so that they sum to `energy`."""
        system, rule = quadrature.bound(self.terms[0].system), quadrature.frequencies
        integrand = Integrand(replace(system, retarded=False), True)
        found = sum_nodes(integrand, self._workers, rule.nodes, quadrature.zone, None, rule.weights)
        assert found.energies is not None
        return found.energies * (energy / found.energies.sum())
