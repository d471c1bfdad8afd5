"""Which of a result's numbers are only round-off, so that a table can show them as zero.

No absolute threshold serves: the true force on a distant body is far smaller than the round-off
in the forces on close ones. So each number is compared with the terms that were summed to give it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.results import EnergyResult

_ROUND_OFF = 1e-11  # relative to the terms of a sum
_CONTACT = 5.0  # Å
_STEEPEST_DECAY = 8  # of a force with distance, which the retarded one between two atoms has


def _without(values: Floats, terms: Floats | float) -> Floats:
    """Zero for the components that are lost beside `terms`, or beside their own vector."""
    floor = _ROUND_OFF * (terms + np.linalg.norm(values, axis=-1))
    return np.where(abs(values) < np.asarray(floor)[..., None], 0.0, values)


def without_round_off(result: EnergyResult, atoms: Atoms, bodies: Sequence[Ints]) -> EnergyResult:
    """`bodies` holds the atoms of each body."""
    if not len(atoms):
        return result
    sizes = np.linalg.norm(result.forces, axis=1)
    centres = np.array([atoms.positions[own].mean(axis=0) for own in bodies])
    nearest = cKDTree(centres).query(centres, 2)[0][:, 1] if len(bodies) > 1 else np.zeros(1)
    # Forces that cancel by symmetry are each about as large as the strongest, less their decay.
    strongest = sizes.max() + abs(result.free_energy) / len(atoms)
    from_others = strongest * (_CONTACT / np.maximum(nearest, _CONTACT)) ** _STEEPEST_DECAY
    on_atoms, on_bodies, radii = np.zeros(len(atoms)), from_others.copy(), np.zeros(len(bodies))
    for body, own in enumerate(bodies):
        on_atoms[own] = from_others[body] + sizes[own].max()
        radii[body] = np.linalg.norm(atoms.positions[own] - centres[body], axis=1).max()
        total, net = result.forces[own].sum(axis=0), result.body_forces[body]
        # A net force that is not the sum over its atoms was computed apart, and is more precise.
        if np.linalg.norm(total - net) <= 1e-3 * np.linalg.norm(net):
            on_bodies[body] += 0.01 * sizes[own].sum()
    levers = radii * (on_bodies + np.linalg.norm(result.body_forces, axis=1))
    return replace(
        result,
        forces=_without(result.forces, on_atoms),
        body_forces=_without(result.body_forces, on_bodies),
        body_torques=_without(result.body_torques, levers),
        stress=None if result.stress is None else _without(result.stress, 0.0),
    )
