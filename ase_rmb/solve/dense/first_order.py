"""The first order in a body's coupling E to its own lattice images, −Tr[D⁻¹E].

Its mean over the zone is exactly zero, but on a coarse grid its remainder would exceed the whole
retardation correction. A zone sum therefore adds it back, row by row.
"""

import numpy as np

from ase_rmb.base import hermitian
from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.solve.dense.own_blocks import OwnBlock


def of_atoms(coupling: Matrices, polarizabilities: Floats) -> Floats:
    """The diagonal of D⁻¹E, (m, 3N), on the rows where D⁻¹ is the given diagonal."""
    return np.einsum("mii->mi", coupling).real * polarizabilities


def of_body(block: OwnBlock, coupling: Matrices, rotation: Floats | None) -> Floats:
    """The diagonal of D⁻¹E, from the body's whole G. `rotation` leads from L's axes to E's."""
    assert block.own is not None
    # A molecule's D is real, so the antisymmetric part of E drops out.
    whole = coupling if np.iscomplexobj(block.own) else coupling.real
    images = block.images = hermitian.fill_upper(whole - block.nodes.spread(block.own))
    if rotation is not None:
        hermitian.turn_body_back(images, 0, images.shape[1], rotation)
    return np.einsum("mij,mij->mi", block.nodes.spread(block.alone()), images.conj()).real


def weight_of_images(block: OwnBlock, weights: Floats) -> Matrices | None:
    """D⁻¹ED⁻¹ on the body's own nodes, through which the first order changes with D."""
    if block.images is None:
        return None
    return block.alone() @ block.nodes.mean(weights, block.images) @ block.alone()
