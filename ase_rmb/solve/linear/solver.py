"""The solver whose time and memory grow in proportion to the number of atoms."""

from collections.abc import Sequence

import numpy as np

from ase_rmb.errors import ConvergenceWarning, Keyword, Message, Part, warn
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.energy.terms import Kind, Term
from ase_rmb.solve.interface import Cost, Total, Wanted
from ase_rmb.solve.linear.estimates import cost_of, expected_error, found_error
from ase_rmb.solve.linear.plan import FINEST, Plan, make_plan
from ase_rmb.solve.linear.terms import TermSum
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.settings import EnergySettings

_MOST_ATOMS_WITH_PHONONS = 300
_LEEWAY = 2.0  # the estimate exceeds most true errors by more than this


class LinearSolver:
    """Keeps one plan for each kind of term, so that the errors of a difference cancel."""

    def __init__(self, settings: EnergySettings, workers: Workers) -> None:
        self._settings, self._workers = settings, workers
        self._plans: dict[Kind, Plan] = {}
        self._warned_of = 0.0

    def _plan(self, term: Term) -> Plan:
        if term.kind not in self._plans or not self._plans[term.kind].serves(term.system):
            beta = self._settings.range_separation if term.kind is Kind.DISPERSION else 1.0
            self._plans[term.kind] = make_plan(term, self._settings.accuracy, beta)
        return self._plans[term.kind]

    def __call__(self, terms: Sequence[Term], wanted: Wanted) -> Total:
        system, count = terms[0].system, terms[0].system.size // 3
        gradient = Gradient.zeros(count, len(system.macroscopic_names)) if wanted.gradient else None
        total = Total(0.0, gradient, np.zeros(count) if wanted.energies else None)
        errors = dict.fromkeys(Kind, 0.0)
        for term in filter(_is_needed, terms):
            plan = self._plan(term)
            summed = TermSum(term.system, plan, wanted, self._workers)
            if term.kind is Kind.DISPERSION:
                part, parts = summed.dispersion(self._settings.range_separation)
            else:
                part, parts = summed.interaction()
            total.add(part, term.sign)
            errors[term.kind] += term.sign * found_error(term, plan, parts)
        total.error = float(
            np.nan_to_num(sum(map(abs, errors.values())), nan=np.inf, posinf=np.inf)
        )
        self._warn_if_inexact(total)
        return total

    def _warn_if_inexact(self, total: Total) -> None:
        """Once in a trajectory, and again whenever the error has doubled."""
        accuracy = self._settings.accuracy
        if not total.energy or total.error is None:
            return
        error = total.error / abs(total.energy)
        if error <= max(_LEEWAY * accuracy, 2 * self._warned_of):
            return
        self._warned_of, plans = error, self._plans.values()
        if np.isinf(error):
            cause = "the gap is too wide for its sums over so small a cell"
        elif any(plan.large_bodies for plan in plans):
            cause = (
                "it only approximates the screening within large bodies (the forces on single "
                "atoms are several times less exact still)"
            )
        elif accuracy < FINEST:
            cause = f"it is not made for an accuracy finer than {FINEST:g}"
        elif any(plan.is_limited for plan in plans):
            cause = "its windows cannot grow further"
        else:
            cause = "the atoms are too strongly coupled over long distances"
        warn(
            f"the linear solver estimates its relative error at {error:.1g}, which is more than ",
            Keyword("accuracy", accuracy),
            f", because {cause}. If the job is small enough, ",
            Keyword("solver", "dense"),
            " has no such error",
            category=ConvergenceWarning,
        )

    def obstacle(self, terms: Sequence[Term]) -> Message | None:
        """A shortfall in accuracy is no obstacle if this solver was asked for: then it warns."""
        if reason := next(filter(None, map(self._unsupported, terms)), None):
            return Message(
                "the linear solver cannot ", reason, "; use ", Keyword("solver", "dense")
            )
        if self._settings.solver == "linear":
            return None
        first = next(filter(_is_needed, terms), None)
        error = 0.0 if first is None else expected_error(first, self._plan(first))
        if error > self._settings.accuracy:
            return Message(
                "the linear solver would reach only about ",
                Keyword("accuracy", float(f"{error:.1g}")),
                " for these atoms",
            )
        return None

    def _unsupported(self, term: Term) -> Part | None:
        settings, system = self._settings, term.system
        if settings.mode not in ("dispersion", "interaction"):
            return Message(
                "compute ",
                Keyword("mode", settings.mode),
                ', but only "dispersion" and "interaction"',
            )
        if system.environment is not None and not system.environment.is_mirror:
            return f"include {system.environment.describe()}, but only a perfect mirror"
        if not system.size:
            return "work without atoms"
        if settings.rescale_eigenvalues:
            return Message(
                "apply ",
                Keyword("rescale_eigenvalues", True),
                ", for it never forms the eigenvalues",
            )
        if settings.kpts is not None and len(system.lattice):
            return Message(
                "use ", Keyword("kpts"), ", for it sums over the infinite lattice in real space"
            )
        for part in (system.parts[number] for number in system.dense_bodies):
            if len(part.periods) or part.size > _MOST_ATOMS_WITH_PHONONS:
                return (
                    f"give phonons to {part.label}, but only to molecules of up to "
                    f"{_MOST_ATOMS_WITH_PHONONS} atoms"
                )
        return None

    def cost(self, terms: Sequence[Term]) -> Cost:
        costs = [cost_of(term, self._plan(term), self._workers.size) for term in terms]
        return Cost(
            sum(cost.seconds for cost in costs),
            max(cost.bytes for cost in costs),
            max(cost.frequencies for cost in costs),
        )


def _is_needed(term: Term) -> bool:
    """A single body in vacuum has no interaction."""
    return term.kind is Kind.DISPERSION or np.isfinite(term.system.gap)
