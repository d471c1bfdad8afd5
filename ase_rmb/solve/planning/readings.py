"""The quantities by which a rule is judged: the energy, and forces that it says nothing about."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.separations import RemoteGroup
from ase_rmb.solve.system import System
from ase_rmb.units import HBAR_C

_ROUND_OFF = 3e-13  # of a net force, over the forces on its atoms


@dataclass(frozen=True)
class Reading:
    """A number or a vector, and what its error is measured against."""

    name: str
    value: Floats | float
    size: float
    noise: float = 0.0
    """Differences up to this are round-off."""


def largest_change(first: Sequence[Reading], second: Sequence[Reading]) -> tuple[float, str]:
    """The largest relative difference between two sets of readings, and which one has it."""
    changes = [
        max(float(np.linalg.norm(a.value - b.value)) - b.noise, 0.0) / max(b.size, 1e-300)
        for a, b in zip(first, second, strict=True)
    ]
    worst = int(np.argmax(changes))
    return changes[worst], second[worst].name


def weakest_pair_force(system: System, distance: float) -> float:
    """In eV/Å, about the force between the two least polarizable atoms at this distance in Å.

    It is London's 9ħωα²/2r⁷, or Casimir and Polder's 161ħcα²/4πr⁸ if that is less. A net force far
    below it has cancelled by symmetry, and has no digits to be converged.
    """
    alpha, omega = system.oscillators.alpha0.min(), system.oscillators.omega.min()
    retarded = 161 * HBAR_C / (4 * np.pi * distance) if system.retarded else np.inf
    return float(alpha**2 * min(4.5 * omega, retarded) / distance**7)


def describe_sites(system: System, sites: Ints) -> str:
    """How a message names some atoms."""
    owners = np.unique(system.partition.sites.owners[sites])
    if sum(system.parts[number].size for number in owners) > len(sites):
        return (
            f"the group of {len(sites)} atoms with atom {system.partition.sites.atoms[sites].min()}"
        )
    labels = " and ".join(system.parts[number].label for number in owners[:3])
    return labels + (f" and {len(owners) - 3} more" if len(owners) > 3 else "")


def force_readings(
    system: System, groups: Sequence[RemoteGroup], gradient: Gradient, slack: float
) -> list[Reading]:
    """The net force and torque on each remote group, and the force on each macroscopic body.

    They may be `slack` times further off than the energy.
    """
    readings = []
    for group in groups:
        name, forces = describe_sites(system, group.sites), gradient.positions[group.sites]
        owners = np.unique(system.partition.sites.owners[group.sites])
        periods = np.vstack([system.parts[number].periods for number in owners]) @ system.lattice
        if len(periods):  # along its periods, a remote sheet or wire feels next to nothing
            across = np.eye(3) - np.linalg.pinv(periods, 1e-9) @ periods
            forces = forces @ np.where(abs(across) < 1e-12, 0.0, across)  # exact zeros
        net, noise = forces.sum(axis=0), _ROUND_OFF * abs(forces).sum()
        size = max(float(np.linalg.norm(net)), 0.01 * weakest_pair_force(system, group.distance))
        readings.append(Reading(f"the force on {name}", net, slack * size, noise))
        if len(forces) > 1 and not len(periods):
            arms = system.placement.positions[group.sites]
            arms = arms - arms.mean(axis=0)
            torque = np.cross(arms, forces).sum(axis=0)
            size = max(float(np.linalg.norm(torque)), 1e-4 * size * group.distance)
            noise *= abs(arms).max()
            readings.append(Reading(f"the torque on {name}", torque, slack * size, noise))
    if system.environment is not None and system.environment.is_mirror:
        readings.append(
            Reading("the force on the mirror", gradient.mirror, slack * abs(gradient.mirror))
        )
    if system.environment is not None and len(gradient.macroscopic):
        distances = system.environment.distances(system.placement.positions)
        largest = abs(gradient.macroscopic).max()
        for name, force, row in zip(
            system.macroscopic_names, gradient.macroscopic, distances, strict=True
        ):
            least = 0.01 * weakest_pair_force(system, row.min()) if row.size else 0.0
            size = slack * max(float(np.linalg.norm(force)), least)
            readings.append(Reading(f"the force on {name}", force, size, _ROUND_OFF * largest))
    return readings
