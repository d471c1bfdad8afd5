"""Finding the shortest rule, in frequency or in k, whose readings a finer rule confirms."""

import itertools
import math
from collections.abc import Callable
from functools import cache

from ase_rmb.errors import ConvergenceWarning, Keyword, warn
from ase_rmb.solve import tuning
from ase_rmb.solve.planning.readings import Reading, largest_change
from ase_rmb.solve.quadrature.frequencies import Band, FrequencyRule, frequency_rule
from ase_rmb.solve.quadrature.zone import Family, Zone


def confirmed_frequency_rule(
    read: Callable[[FrequencyRule], list[Reading]],
    first: FrequencyRule,
    temperature: float,
    band: Band,
    allowed: float,
    witnesses: int,
    longest: int,
) -> tuple[FrequencyRule, float, str]:
    """The first Gauss rule with which the next `witnesses` longer ones agree within `allowed`.

    Returns it with its error and the reading that has that error. If no rule of up to `longest`
    nodes is confirmed, the error is above `allowed`.
    """
    rules, readings = [first], [read(first)]
    while True:
        rules.append(frequency_rule(temperature, band, math.ceil(1.3 * len(rules[-1]))))
        readings.append(read(rules[-1]))
        if len(rules) > witnesses:
            error, name = max(largest_change(readings[0], other) for other in readings[1:])
            if error <= allowed:
                return rules[0], error, name
            if len(rules[1]) > longest:
                return rules[-1], error, name
            del rules[0], readings[0]


def confirmed_zone(read: Callable[[Zone], list[Reading]], family: Family, allowed: float) -> Zone:
    """The first rule whose readings stay within `allowed` when any one of its orders is raised."""
    readings = cache(lambda orders: read(family.build(orders)))
    above = dict(itertools.pairwise(family.ladder))

    def change(orders: tuple[int, ...], axis: int) -> tuple[float, str]:
        finer = (*orders[:axis], above[orders[axis]], *orders[axis + 1 :])
        return largest_change(readings(orders), readings(finer))

    orders = family.start
    suspects = every = list(range(len(orders)))
    while True:
        changes = {axis: change(orders, axis) for axis in suspects}
        failed = [axis for axis in suspects if not changes[axis][0] <= allowed / len(orders)]
        if not failed and len(suspects) == len(orders):
            return family.build(orders)
        orders = tuple(above[n] if axis in failed else n for axis, n in enumerate(orders))
        suspects = failed or every
        zone = family.build(orders)
        if failed and (max(orders) not in above or len(zone) > tuning.MOST_KPOINTS):
            error, name = max(changes.values())
            if error > 2 * allowed:
                warn(
                    f"the integral over the Brillouin zone converged only to {error:.1g} for "
                    f"{name}, with {len(zone)} k-points; ask for a looser ",
                    Keyword("accuracy"),
                    ", or give ",
                    Keyword("kpts"),
                    category=ConvergenceWarning,
                )
            return zone
