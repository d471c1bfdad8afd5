"""The derivatives of the integrand, Tr[Δ dD] − Tr[T dC], contracted pair by pair."""

import numpy as np

from ase_rmb.base import hermitian
from ase_rmb.base.arrays import Floats, Matrices, add_to_diagonals
from ase_rmb.fields.ewald.field import ZoneCentreAverage
from ase_rmb.fields.protocol import Gradient
from ase_rmb.matter.response.turning import turning_derivative
from ase_rmb.solve.dense import first_order
from ase_rmb.solve.dense.own_blocks import OwnBlock
from ase_rmb.solve.polarizability import Polarizability


def derivatives(
    alpha: Polarizability,
    weights: Floats,
    t_matrix: Matrices,
    dense: list[OwnBlock],
    diagonal: Floats | None,
    dropped: Floats,
    is_total: bool,
    centre: ZoneCentreAverage | None,
) -> tuple[Gradient, Floats]:
    """The gradient of the weighted sum, and its derivative by each body's angle.

    `t_matrix` comes as Δ, which the vacuum and V⁻¹ see, and becomes T for the environment.
    `diagonal` is D⁻¹ on the rows outside the `dense` blocks, and `dropped` is that of D⁻¹E.
    """
    system, nodes = alpha.system, alpha.nodes
    total = Gradient.zeros(system.count, len(system.macroscopic_names))
    by_width = np.zeros(nodes.widths.shape) if system.oscillators_move else None
    of_fields = by_width if nodes.widths.any() else None  # points have no widths to follow
    system.vacuum.add_gradient(nodes, weights, t_matrix, total, of_fields)
    if centre is not None:
        centre.add_gradient(nodes, weights, t_matrix, total)
    t_diagonal, t_blocks = np.einsum("mii->mi", t_matrix).real.copy(), {}
    if diagonal is not None:
        t_diagonal -= diagonal * dropped
    for block in dense:
        rows, spread = block.part.rows, block.nodes.spread
        images = first_order.weight_of_images(block, weights)
        if block.number in alpha.blocks:
            t_blocks[block.number] = hermitian.fill_upper(t_matrix[:, rows, rows].copy())
            if images is not None:
                t_blocks[block.number] -= spread(images)
        elif images is not None:
            t_diagonal[:, rows] -= spread(np.einsum("mii->mi", images).real)
        if is_total or system.scattered is not None:
            t_matrix[:, rows, rows] += spread(block.alone())
        if is_total:
            _add_own_gradient(block, weights, block.alone(), centre, total, by_width)
        elif images is not None:
            _add_own_gradient(block, weights, -images, centre, total, by_width)
    if system.scattered is not None:
        if diagonal is not None:
            add_to_diagonals(t_matrix, diagonal)
        system.scattered.add_gradient(nodes, weights, t_matrix, total, of_fields)
    return total, alpha.add_gradient(weights, t_diagonal, t_blocks, by_width, total)


def _add_own_gradient(
    block: OwnBlock,
    weights: Floats,
    t_alone: Matrices,
    centre: ZoneCentreAverage | None,
    total: Gradient,
    by_width: Floats | None,
) -> None:
    """The derivatives of −Tr[t_alone·G] for the body alone, under any strain of the cell."""
    alpha, weights = block.nodes.alpha, block.nodes.weights(weights)
    system, part = alpha.system, block.part
    own, nodes = Gradient.zeros(part.size), alpha.nodes_of(part)
    by_own_width = None if by_width is None else np.zeros(nodes.widths.shape)
    system.vacuum_of(part).add_gradient(nodes, weights, t_alone, own, by_own_width)
    if block.own is not None:
        by_angle = np.zeros(3)
        if len(part.periods):
            by_angle = -turning_derivative(t_alone, hermitian.fill_upper(block.own), weights)
        positions = system.placement.positions[part.sites]
        own.virial = own.whole_virial(positions, part.periods @ system.lattice, by_angle)
    elif centre is not None:
        centre.add_gradient(nodes, weights, t_alone, own)
    total.positions[part.sites] += own.positions
    total.virial += own.virial
    if by_width is not None and by_own_width is not None:
        by_width[:, part.sites] += block.nodes.spread(by_own_width)
