"""The transformation file: where each molecule is, and how it is turned."""

import numpy as np
from scipy.spatial.transform import Rotation

from ase_rmb.aarmbem.molecules import Molecule, known_label
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.io.aarmbem.blocks import Block, read_blocks
from ase_rmb.io.text import FilePath, parse_number

Motions = dict[str, tuple[Floats, Floats]]
"""For each molecule, a rotation about its centre and then a shift in Å."""


def _motions(block: Block | None, molecules: dict[str, Molecule]) -> Motions:
    given: Motions = {}
    for line in block.lines if block else ():
        label = known_label(line.first, molecules, line.where)
        numbers = [parse_number(word, line.where) for word in line.rest.partition("#")[0].split()]
        if len(numbers) not in (3, 6) or label in given:
            raise InputError(f"{line.where}: each molecule takes one line of 3 or 6 numbers")
        # The transpose of Rz(ψ)·Ry(θ)·Rx(φ).
        rotation = Rotation.from_euler("xyz", numbers[3:] or [0, 0, 0], degrees=True).as_matrix().T
        given[label] = rotation, np.array(numbers[:3]) * 1e10
    return {label: given.get(label, (np.eye(3), np.zeros(3))) for label in molecules}


def read_transformations(
    path: FilePath | None, molecules: dict[str, Molecule]
) -> dict[str, Motions]:
    """Each TRANS by its label, on top of the BASELINE. Without any there is one, DEFAULT."""
    blocks = [] if path is None else read_blocks(path, ("TRANS", "BASELINE"))
    if path is not None and not blocks:
        raise InputError(f"{path} has no BASELINE or TRANS block")
    baselines = [block for block in blocks if block.head.first == "BASELINE"]
    if len(baselines) > 1:
        raise InputError(f"{baselines[1].head.where}: there is a BASELINE already")
    baseline = _motions(next(iter(baselines), None), molecules)
    placements: dict[str, Motions] = {}
    for block in blocks:
        if block.head.first == "TRANS":
            if not block.head.rest or block.head.rest in placements:
                raise InputError(f"{block.head.where}: each TRANS needs a label of its own")
            placements[block.head.rest] = {
                label: (rotation @ baseline[label][0], shift + baseline[label][1])
                for label, (rotation, shift) in _motions(block, molecules).items()
            }
    return placements or {"DEFAULT": baseline}
