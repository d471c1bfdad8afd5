"""The net force and torque on each body, from the forces on its atoms."""

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import ConvergenceWarning, Keyword, warn
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.planning.readings import weakest_pair_force
from ase_rmb.solve.separations import Separations
from ase_rmb.solve.system import System

_ROUND_OFF = 3e-16  # of a sum, over the sum of its terms' sizes
_LARGEST_ROUND_OFF = 1e-11  # of the total force, after sums over many nodes
_LARGEST_SEARCH = 6000  # atoms


def _by_body(system: System, by_site: Floats) -> Floats:
    starts = [part.sites.start for part in system.parts]
    return np.add.reduceat(by_site, starts) if starts else by_site


def net_forces(system: System, forces: Floats, accuracy: float) -> Floats:
    """In eV/Å. Warns where a remote body's is lost among much larger forces within that body."""
    forces = system.partition.sites.on_first_sites(forces)
    net, noise = _by_body(system, forces), _ROUND_OFF * _by_body(system, abs(forces)).sum(axis=1)
    lost = noise > accuracy * np.linalg.norm(net, axis=1)
    if lost.any() and len(forces) <= _LARGEST_SEARCH:
        for group in Separations.of(system, inside_bodies=True).groups:
            number = system.partition.sites.owners[group.sites[0]]
            is_one_body = (system.partition.sites.owners[group.sites] == number).all()
            # A net force that vanishes by symmetry is round-off too, but rightly so.
            expected = len(group.sites) * weakest_pair_force(system, group.distance)
            if is_one_body and lost[number] and noise[number] > accuracy * expected:
                warn(
                    f"the net force and torque on {system.parts[number].label} are good only "
                    f"to {noise[number]:.1g} eV/Å, which is the round-off of the forces "
                    "within it; ",
                    Keyword("mode", "interaction"),
                    " leaves those out, and keeps its precision at any distance",
                    category=ConvergenceWarning,
                )
                break
    return net


def net_torques(system: System, forces: Floats, masses: Floats) -> Floats:
    """In eV, about each body's centre of mass; zero for an extended body."""
    sites, positions = system.partition.sites, system.placement.positions
    masses, forces = sites.on_first_sites(masses)[:, None], sites.on_first_sites(forces)
    centres = _by_body(system, masses * positions) / _by_body(system, masses)
    torques = _by_body(system, np.cross(positions - centres[system.partition.sites.owners], forces))
    torques[[bool(len(part.periods)) for part in system.parts]] = 0.0
    return torques


def balance_with_environment(gradient: Gradient) -> None:
    """Make the atoms' gradient sum to minus the environment's, as far as it is off by round-off.

    The environment's holds no forces among the atoms, so it has all its digits at any distance.
    The largest forces, which carry the round-off, take the correction.
    """
    excess = gradient.positions.sum(axis=0) + gradient.macroscopic.sum(axis=0)
    excess[2] += gradient.mirror
    squares = (gradient.positions**2).sum(axis=1)
    if 0 < excess @ excess < _LARGEST_ROUND_OFF**2 * squares.sum():
        gradient.positions -= np.outer(squares / squares.sum(), excess)


def warn_if_pull_is_lost(system: System, forces: Floats, accuracy: float) -> bool:
    """A mirror's pull is known only as the sum of all forces, in which the others must cancel."""
    environment = system.environment
    if environment is None or environment.names or not len(forces):
        return False
    noise, pull = _ROUND_OFF * abs(forces).sum(), abs(forces[:, 2].sum())
    if is_lost := bool(noise > 10 * accuracy * pull):
        warn(
            f"the total force towards the mirror is good only to {noise:.1g} eV/Å, which is "
            "the round-off of the forces among the atoms. For that force, use ",
            Keyword("mode", "interaction"),
            " and name all the atoms as one body in ",
            Keyword("bodies"),
            category=ConvergenceWarning,
        )
    return is_lost
