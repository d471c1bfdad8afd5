"""Choosing the grids and frequencies for the parts of a crystal's free energy.

The size of the cell gives a first guess. A finer rule then checks it, and the known power law of a
grid's error says how far to go if the check fails.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import ConvergenceWarning, Keyword, warn
from ase_rmb.solve.accuracy import ErrorBudget
from ase_rmb.solve.dense.dispersion.crystal import Crystal, CrystalPart, Summand
from ase_rmb.solve.dense.dispersion.supercells import (
    RETARDED_POWER,
    SHORTEST_PERIOD,
    STATIC_POWER,
    Supercell,
    Supercells,
    coarse_grid_error,
    first_periods,
)
from ase_rmb.solve.quadrature.choice import confirmed_zone
from ase_rmb.solve.quadrature.elliptic import elliptic_count, elliptic_rule
from ase_rmb.solve.quadrature.readings import Reading
from ase_rmb.solve.quadrature.zone import Zone, rule_family, zone_length
from ase_rmb.solve.separations import TOUCHING
from ase_rmb.solve.system import System

# The shares of `accuracy`. The stress of a grid is off by 5/3 of its energy's error.
_STATIC_SHARE, _RETARDED_SHARE, _FREQUENCY_SHARE = 0.5, 0.25, 0.2

_WITNESS = 1.2  # a checking grid has at least this many times the period
_FEWEST_REFINED_ROWS = 100
_BASE_OVER_FINE = 0.4  # the period of the grid that is refined
_SOFT = 0.45  # the lowest mode at Γ over the lowest resonance
_VACUUM = 6.0  # Å between planes of atoms
_MOST_CELLS = 300_000
_MOST_FREQUENCIES = 60


@dataclass(frozen=True)
class CrystalRules:
    """The parts of a crystal's free energy, and the lattice that they were chosen for."""

    parts: list[CrystalPart]
    lattice: Floats

    @property
    def zone(self) -> Zone:
        """The finest of their rules."""
        static = [part.zone for part in self.parts if part.summand is not Summand.RETARDATION]
        return max(static, key=len)

    def serve(self, crystal: Crystal, drift: float) -> bool:
        """Whether the cell is stretched or squeezed by no more than this factor since."""
        stretches = np.linalg.svd(np.linalg.solve(self.lattice, crystal.system.lattice))[1]
        return bool(stretches.max() < drift and stretches.min() > 1 / drift)


class _Choice(NamedTuple):
    """Parts, with about their energy and its error in eV."""

    parts: list[CrystalPart]
    energy: float
    error: float


def refines(system: System) -> bool:
    """Whether the matrices are so large that a few determinants are cheaper than the modes."""
    return system.size >= _FEWEST_REFINED_ROWS


def first_frequency_count(accuracy: float) -> int:
    """The nodes that the change by retardation needs in a typical condensed phase."""
    decades = math.log10(1e-3 / accuracy)
    return max(1, math.ceil(max(3 + 1.5 * decades, 4 * decades - 2) - 1e-9))


def _retardation_frequencies(omega: Floats, count: int) -> tuple[Floats, Floats]:
    """The change rises as ξ² to the resonances, and falls as 1/ξ² up to c over an atom's size."""
    centre = math.exp(np.log(omega).mean())
    low, high = (0.55 if count > 2 else 1.0) * centre, 450 * max(1.0, count / 8) ** 1.5
    return elliptic_rule(low, max(high, 10 * centre), count, from_zero=False)


def _converged_grid(
    supercells: Supercells,
    energy: Callable[[Supercell], float],
    period: float,
    power: int,
    allowed: Callable[[float], float],
) -> tuple[Supercell, float, float]:
    """The first grid whose estimated error is allowed, with its energy and that error in eV."""
    grid = supercells.at_least(supercells.affordable(period, _MOST_CELLS / 2))
    value = energy(grid)
    while True:
        witness = supercells.at_least(_WITNESS * grid.period)
        better = energy(witness)
        error = abs(value - better) / (1 - (grid.period / witness.period) ** power)
        if error <= allowed(better):
            return grid, value, error
        needed = grid.period * (error / allowed(better)) ** (1 / power)
        period = supercells.affordable(min(needed, 2 * witness.period), _MOST_CELLS / 2)
        if period > witness.period:
            grid = supercells.at_least(period)
            value = energy(grid)
        elif needed > witness.period or witness.cells > _MOST_CELLS / 2:
            return witness, better, error * (grid.period / witness.period) ** power
        else:
            grid, value = witness, better


def layer_lattice(system: System) -> Floats | None:
    """The lattice of a slab or wire that has vacuum around it in its cell; else None."""
    normals = lattices.reduced(lattices.dual(system.lattice))
    heights = np.sort(system.placement.positions @ normals.T % 1.0, axis=0)
    gaps = np.diff(heights, axis=0, append=heights[:1] + 1).max(axis=0)
    filled = gaps / np.linalg.norm(normals, axis=1) < _VACUUM
    return lattices.dual(normals)[filled] if 0 < filled.sum() < 3 else None


def _layer_parts(crystal: Crystal, inner: Floats, accuracy: float) -> _Choice:
    """Rays from Γ in the layer's own zone, which need far fewer points than a grid."""
    energies = []

    def parts(zone: Zone) -> list[CrystalPart]:
        return [CrystalPart(Summand.MODES, zone, np.zeros(0), np.zeros(0))]

    def read(zone: Zone) -> list[Reading]:
        energies.append(crystal(parts(zone), False).energy)
        return [Reading("the energy", energies[-1], abs(energies[-1]))]

    family = rule_family(crystal.system.lattice, 3 / zone_length(inner, TOUCHING), inner)
    zone = confirmed_zone(read, family, ErrorBudget(accuracy).zone_sum)
    return _Choice(parts(zone), energies[-1], 0.0)


def _static_parts(crystal: Crystal, supercells: Supercells, accuracy: float) -> _Choice:
    """The normal modes on the fine grid, or for large matrices on a coarse one that is refined.

    Determinants at a few frequencies could miss an instability, so they refine no soft crystal.
    """
    omega, (softest, hardest) = (
        crystal.screened.omega,
        np.sqrt(crystal.centre().squares[0, [0, -1]]),
    )
    low, high = 0.9 * min(softest, omega.min()), 1.2 * hardest
    frequencies = elliptic_rule(low, high, elliptic_count(low, high, 1e-3 * accuracy), False)
    period = first_periods(accuracy)[0]

    def converge(energy: Callable[[Supercell], float]) -> tuple[Supercell, float, float]:
        allowed = _STATIC_SHARE * accuracy
        return _converged_grid(supercells, energy, period, STATIC_POWER, lambda e: allowed * abs(e))

    def modes(grid: Supercell) -> list[CrystalPart]:
        return [crystal.part(Summand.MODES, grid, *frequencies)]

    base = supercells.at_least(max(SHORTEST_PERIOD, _BASE_OVER_FINE * period))
    if not refines(crystal.system) or softest < _SOFT * omega.min() or base.period >= period:
        grid, energy, error = converge(lambda grid: crystal(modes(grid), False).energy)
        return _Choice(modes(grid), energy, error)
    count = elliptic_count(low, high, min(0.05 * accuracy / coarse_grid_error(base.period), 0.01))
    xi, weights = elliptic_rule(low, high, count + 1, False)  # one more, as the poles are multiple
    on_base = [*modes(base), crystal.part(Summand.STATIC, base, xi, -weights)]
    offset = crystal(on_base, False).energy

    def refined(grid: Supercell) -> list[CrystalPart]:
        return [crystal.part(Summand.STATIC, grid, xi, weights)]

    grid, energy, error = converge(lambda grid: offset + crystal(refined(grid), False).energy)
    return _Choice(refined(grid) + on_base, energy, error)


def _retardation_parts(
    crystal: Crystal, supercells: Supercells, period: float, accuracy: float, tolerance: float
) -> _Choice:
    """The change by retardation, with a share of the error `tolerance` in eV."""

    def parts(grid: Supercell, count: int) -> list[CrystalPart]:
        frequencies = _retardation_frequencies(crystal.screened.omega, count)
        return [crystal.part(Summand.RETARDATION, grid, *frequencies)]

    count, trial = first_frequency_count(accuracy), supercells.at_least(SHORTEST_PERIOD)
    grid, energy, grid_error = _converged_grid(
        supercells,
        lambda grid: crystal(parts(grid, min(count, 3)), False).energy,
        period,
        RETARDED_POWER,
        lambda _: _RETARDED_SHARE * tolerance,
    )
    value = crystal(parts(trial, count), False).energy
    while True:
        more = math.ceil(1.3 * count + 1)
        better = crystal(parts(trial, more), False).energy
        if abs(better - value) <= _FREQUENCY_SHARE * tolerance or more > _MOST_FREQUENCIES:
            return _Choice(parts(grid, count), energy, grid_error + abs(better - value))
        count, value = more, better


def choose_rules(crystal: Crystal, accuracy: float) -> CrystalRules:
    """Rules that give this structure's energy to `accuracy`; a warning says if none does."""
    system, supercells = crystal.system, Supercells(crystal.system.lattice)
    period = first_periods(accuracy)[1]
    if (inner := layer_lattice(system)) is not None:
        choices = [_layer_parts(crystal, inner, accuracy)]
        # The power law of a grid holds only for periods well beyond the width of the vacuum.
        height = np.linalg.norm(lattices.reduced(system.lattice), axis=1).max()
        period = max(period, 2.5 * height * min(1.0, 1e-5 / accuracy) ** (1 / RETARDED_POWER))
    else:
        choices = [_static_parts(crystal, supercells, accuracy)]
    size = abs(choices[0].energy)
    if system.retarded:
        choices.append(_retardation_parts(crystal, supercells, period, accuracy, accuracy * size))
    if (error := sum(choice.error for choice in choices)) > accuracy * size:
        warn(
            f"the integral over the Brillouin zone converged only to {error / size:.1g}; ask "
            "for a looser ",
            Keyword("accuracy"),
            category=ConvergenceWarning,
        )
    return CrystalRules([part for choice in choices for part in choice.parts], system.lattice)
