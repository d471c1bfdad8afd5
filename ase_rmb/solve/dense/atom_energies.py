"""Each atom's share of ln det(1 − X)."""

from collections.abc import Callable

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.base.hermitian import fill_upper
from ase_rmb.solve.dense.own_blocks import OwnBlock


def beyond_first_order(x: Floats) -> Floats:
    """ln(1 − x) + x, to full relative precision."""
    series = -(x**2) * (1 / 2 + x * (1 / 3 + x * (1 / 4 + x * (1 / 5 + x / 6))))
    return np.where(abs(x) < 1e-3, series, np.log1p(-x) + x)


def atom_shares(
    scaled: Matrices,
    dense: list[OwnBlock],
    dropped: Floats,
    macroscopic: Floats | float,
    rescaled: Callable[[Floats], tuple[Floats, Floats]] | None,
) -> Floats:
    """Tr_p ln(1 − D⁻¹C) for each node and site, from X. It does not depend on the atoms' order.

    The logarithm is L⁻† ln(1 − X) L†. What macroscopic bodies have among themselves is spread
    evenly, so that the shares sum to the whole.
    """
    count = scaled.shape[1] // 3
    values, vectors = np.linalg.eigh(fill_upper(scaled))
    logarithms = beyond_first_order(values) if rescaled is None else rescaled(values)[0]
    weighted = vectors * logarithms[:, None]
    rows = (weighted * vectors.conj()).sum(axis=2).real - np.einsum("mii->mi", scaled).real
    for block in dense:
        own = block.part.rows
        logarithm = weighted[:, own] @ vectors[:, own].conj().swapaxes(1, 2) - scaled[:, own, own]
        factor = np.tril(block.factor)
        rows[:, own] = np.einsum("mii->mi", np.linalg.solve(factor, logarithm @ factor)).real
    by_site = (rows + dropped).reshape(len(rows), count, 3).sum(axis=2)
    return by_site + np.reshape(macroscopic, (-1, 1)) / max(count, 1)
