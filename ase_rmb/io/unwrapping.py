"""Ending the periodicity along some axes, without leaving molecules or slabs in pieces.

Periodic codes wrap their atoms into the cell. Once an axis is no longer periodic, the pieces on
either side of the cell's face must be put together again.
"""

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import Keyword, warn
from ase_rmb.matter.bodies.bonding import Fragment, find_fragments, periodic_vectors

_VACUUM = 2.5  # Å; a layer without atoms must be this thick for the cell to be cut there
_OUT_OF_TOUCH = 6.0  # Å
_WRAPPED_SPAN = 1.1  # in cells; wider coordinates were not wrapped


def _most_common(steps: Ints) -> int:
    values, counts = np.unique(steps, return_counts=True)
    return int(values[np.lexsort((abs(values), -counts))[0]])


def _steps_along(
    axis: int, heights: Floats, thickness: float, fragments: list[Fragment], name: str
) -> Ints:
    """How many cells each atom moves. `heights` are in cells of `thickness` Å."""
    steps = np.zeros(len(heights), dtype=np.int64)
    if endless := [piece for piece in fragments if piece.periods[:, axis].any()]:
        warn(
            f"the bonds of atom {endless[0].indices[0]} go on through the cell along {name}, "
            "and the given ",
            Keyword("pbc"),
            " cuts them",
        )
        return steps
    for piece in fragments:
        if (own := piece.steps[:, axis]).any():
            steps[piece.indices] = own - _most_common(own)
    ordered = np.sort(heights % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    at_faces = (1 - np.ptp(heights + steps)) * thickness
    if gaps.max() * thickness > max(_VACUUM, at_faces + 0.1):
        cut = ordered[gaps.argmax()] + gaps.max() / 2
        joined = heights + steps
        for piece in fragments:
            steps[piece.indices] -= int(np.floor(joined[piece.indices].mean() - cut))
        steps -= _most_common(steps)
    if steps.any() and np.ptp(heights) > _WRAPPED_SPAN:
        warn(f"the atoms span more than one cell along {name}, so none is moved to join them")
        return 0 * steps
    if steps.any() and (1 - np.ptp(heights)) * thickness > _OUT_OF_TOUCH:
        warn(
            f"{np.count_nonzero(steps)} atoms are moved by one cell along {name}, where they are "
            "nearer to the others. To keep them where they are, save the structure without a cell"
        )
    return steps


def set_periodicity(atoms: Atoms, pbc: ArrayLike) -> None:
    """Set `atoms.pbc`. Along each axis that it opens, the cell is cut through its widest vacuum."""
    wanted = np.broadcast_to(np.asarray(pbc, dtype=bool), 3)
    axes = np.flatnonzero(atoms.pbc)
    if (~wanted[axes]).any() and atoms.cell.lengths()[axes].all():
        lattice, fragments = periodic_vectors(atoms), find_fragments(atoms)
        duals = lattices.dual(lattice)
        for axis in np.flatnonzero(~wanted[axes]).tolist():
            heights, thickness = atoms.positions @ duals[axis], 1 / np.linalg.norm(duals[axis])
            steps = _steps_along(axis, heights, float(thickness), fragments, "abc"[axes[axis]])
            atoms.positions += steps[:, None] * lattice[axis]
    atoms.pbc = wanted
