"""The rigid placements of a scan."""

from collections.abc import Callable

import numpy as np
from ase import Atoms
from scipy.spatial.transform import Rotation

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword
from ase_rmb.solve.system import System

Path = Callable[[float], tuple[Atoms, list[Floats]]]
"""From a distance or an angle to the atoms there, and the rotation of each body."""


def _unit(axis: Floats) -> Floats:
    if np.linalg.norm(axis) < 1e-9:
        raise InputError(
            "the scan's axis is zero, or does not follow from the bodies; give ", Keyword("axis")
        )
    return axis / np.linalg.norm(axis)


class Mover:
    """Puts some bodies at a distance or an angle, and leaves the rest."""

    def __init__(self, atoms: Atoms, system: System, bodies: list[int]) -> None:
        self._system, self._bodies, self._atoms = system, bodies, atoms.copy()
        order = system.partition.sites.atoms
        self._atoms.positions[order] = system.placement.positions
        self._moved = np.zeros(len(atoms), bool)
        self._moved[order] = np.isin(system.partition.sites.owners, bodies)
        self._middle = self._centre_of(self._moved)

    def _centre_of(self, chosen: np.ndarray) -> Floats:
        masses = self._atoms.get_masses()[chosen]
        return masses @ self._atoms.positions[chosen] / masses.sum()

    def _place(self, rotation: Floats, shift: Floats) -> tuple[Atoms, list[Floats]]:
        atoms = self._atoms.copy()
        atoms.positions[self._moved] = atoms.positions[self._moved] @ rotation.T + shift
        count = len(self._system.parts)
        return atoms, [rotation if number in self._bodies else np.eye(3) for number in range(count)]

    def by_distance(self, axis: Floats | None, centre: Floats | None) -> Path:
        system = self._system
        if centre is None and not self._moved.all():
            centre = self._centre_of(~self._moved)
        if centre is None:
            height = None if system.environment is None else system.environment.surface_height
            if height is None:
                raise InputError(
                    "all the bodies move, so give the ",
                    Keyword("centre"),
                    " to measure distances from",
                )
            centre = np.array([*self._middle[:2], height])
        if axis is None:
            widest = max((part.periods for part in system.parts), key=len) @ system.lattice
            axis = (np.eye(3) - lattices.span_projector(widest)) @ (self._middle - centre)
        unit = _unit(axis)
        now = (self._middle - centre) @ unit
        return lambda distance: self._place(np.eye(3), (distance - now) * unit)

    def by_angle(self, axis: Floats | None, centre: Floats | None) -> Path:
        for number in self._bodies:
            if len((part := self._system.parts[number]).periods):
                raise InputError(f"{part.label} is extended, so it cannot turn within its cell")
        unit = _unit(np.array([0.0, 0.0, 1.0]) if axis is None else axis)
        pivot = self._middle if centre is None else centre

        def place(angle: float) -> tuple[Atoms, list[Floats]]:
            rotation = Rotation.from_rotvec(np.radians(angle) * unit).as_matrix()
            return self._place(rotation, pivot - rotation @ pivot)

        return place
