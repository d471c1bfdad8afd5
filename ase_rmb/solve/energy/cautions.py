"""Warnings about results that are computed rightly, but may not be what the user means."""

import math

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from ase_rmb.base.neighbours import find_neighbours
from ase_rmb.errors import Keyword, warn
from ase_rmb.solve import tuning
from ase_rmb.solve.interface import Total
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.system import System
from ase_rmb.units import HBAR_C

_NOBLE = [atomic_numbers[s] for s in ("He", "Ne", "Ar", "Kr", "Xe", "Rn")]
_NONMETALS = _NOBLE + [
    atomic_numbers[s] for s in ("X", "H", "C", "N", "O", "F", "P", "S", "Cl", "Se", "Br", "I")
]
_IN_ONE_SOLID = 1.3  # Å beyond the covalent radii


def caution_about_bodies(system: System, by_bonding: bool) -> None:
    """For a mode that counts only what is between bodies."""
    if not math.isfinite(system.gap):
        warn(
            "a single body in vacuum has no interaction energy, so the result is zero. Use ",
            Keyword("mode", "dispersion"),
            " or ",
            Keyword("mode", "total"),
            " for the energy within it, or name several ",
            Keyword("bodies"),
        )
    elif by_bonding and (site := _atom_of_a_broken_solid(system)) is not None:
        warn(
            f"{system.parts[system.partition.sites.owners[site]].label} seems to be an atom of a "
            "metal or a salt, but it is too far from its neighbours to count as bonded. Such "
            "atoms are taken as separate bodies, so the energy holds the attraction within "
            "the solid. Give the ",
            Keyword("bodies"),
            " yourself, or use ",
            Keyword("mode", "dispersion"),
            ", which needs none",
        )


def _atom_of_a_broken_solid(system: System) -> int | None:
    numbers = system.numbers
    lone = np.array([part.size == 1 and not len(part.periods) for part in system.parts], dtype=bool)
    lone = lone[system.partition.sites.owners] & ~np.isin(numbers, _NOBLE)
    metal = lone & ~np.isin(numbers, _NONMETALS)
    if not metal.any():
        return None
    radii = covalent_radii[numbers] + _IN_ONE_SOLID / 2
    pairs = find_neighbours(system.placement.positions, system.lattice, 2 * radii.max())
    is_salt = len(system.lattice) == 3 and metal.mean() >= 0.1
    partner = ~np.isin(numbers, _NOBLE) if is_salt else lone
    close = pairs.distances < radii[pairs.first] + radii[pairs.second]
    found = pairs.first[close & metal[pairs.first] & partner[pairs.second]]
    return int(found.min()) if len(found) else None


def is_large_correction(system: System, total: Total, separations: Separations) -> bool:
    """Whether retardation cancels so much of the static attraction that the rest is unreliable."""
    static = total.by_term[-1] if len(total.by_term) > 1 else 0.0
    if static > 0 and total.energy > tuning.LARGEST_CORRECTION * static:
        return True
    remote = separations.between_atoms * system.oscillators.omega.mean() > HBAR_C
    return system.retarded and len(system.parts) > 1 and bool(remote)


def warn_of_large_correction() -> None:
    warn(
        "at this distance ",
        Keyword("mode", "correction"),
        " cancels a large share of the attraction that it is added to. The other method has "
        "other C₆ coefficients, so the sum keeps an unretarded tail of either sign. Use ",
        Keyword("mode", "dispersion"),
        " with a method that has no dispersion",
    )
