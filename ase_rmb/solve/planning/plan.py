"""A plan: the solver, its rules, their cost, and the drift that voids them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import Message
from ase_rmb.fields.radial import Shell
from ase_rmb.solve.accuracy import ErrorBudget
from ase_rmb.solve.planning.costs import Cost

Drift = Mapping[str, tuple[Any, Any]]
"""The least and the greatest value that each of some `Scales` may take."""


class ScreeningRules(NamedTuple):
    """For the screening of MBD@rsSCS: frequencies and weights, and where 1 − f counts."""

    rule: tuple[Floats, Floats]
    ball: Shell


@dataclass
class Stage:
    """Some of the terms, which share their rules so that the errors of a difference cancel."""

    members: Sequence[int]
    temperature: float
    screening: ScreeningRules | None
    cost: Cost
    drift: Drift
    rules: Any = None
    """The solver's own. The dense solver has none until trials have settled them."""
    bodies: object = None
    """The partition that the rules hold for; None if they hold for any."""
    pair_ball: Shell | None = None
    """Within which a pair term is summed."""
    alarm: float = math.inf
    """A frequency rule is checked again if its own estimate of its error exceeds this."""
    warned_of_rescaling: bool = False


@dataclass
class Plan:
    """How the terms of a mode are summed along one trajectory."""

    solver: str
    """"dense" or "linear"."""
    budget: ErrorBudget
    stages: list[Stage]
    obstacle: Message | None = None
    """Why this solver cannot do the job."""

    @property
    def cost(self) -> Cost:
        return sum((stage.cost for stage in self.stages), Cost())

    def describe(self) -> Iterator[str]:
        """A line for each sum whose rules are settled."""
        for stage in self.stages:
            if stage.screening is not None:
                count, reach = len(stage.screening.rule[0]), stage.screening.ball.end
                yield f"screening at {count} frequencies, within {reach:.3g} Å"
            if stage.pair_ball is not None:
                reach = stage.pair_ball.end
                yield "the pair term, " + (
                    f"within {reach:.3g} Å" if reach < 1e9 else "for all pairs"
                )
            if stage.rules is not None:
                yield from stage.rules.describe()
