"""Small operations on stacks of matrices whose rows come three to an atom."""

import math

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices


def adjoint(stack: Matrices) -> Matrices:
    """The conjugate transpose of each matrix."""
    return stack.conj().swapaxes(-1, -2)


def on_rows(tensor: Floats, stack: Matrices) -> Matrices:
    """One 3×3 tensor applied to the rows of every atom."""
    by_atom = stack.reshape(*stack.shape[:-2], stack.shape[-2] // 3, 3, stack.shape[-1])
    return (tensor @ by_atom).reshape(stack.shape)


def on_both_sides(tensor: Floats | None, stack: Matrices) -> Matrices:
    """Every 3×3 block B replaced by tensor·B·tensorᵀ; None stands for the unit tensor."""
    if tensor is None:
        return stack
    return (on_rows(tensor, stack).reshape(-1, 3) @ tensor.T).reshape(stack.shape)


def atom_products(left: Matrices, right: Matrices) -> Floats:
    """Re Σ_p (left·right†)_pp: the sum of the 3×3 diagonal blocks, over a whole stack."""
    shape = math.prod(left.shape[:-1]) // 3, 3, left.shape[-1]
    return (left.reshape(shape) @ adjoint(right.reshape(shape))).real.sum(axis=0)


def axial_vector(products: Floats) -> Floats:
    """ε_cab X_ab."""
    return (products - products.T)[[1, 2, 0], [2, 0, 1]]


def atom_traces(stack: Matrices) -> Floats:
    """The real trace of each atom's diagonal block, (m, N)."""
    return np.einsum("mii->mi", stack).real.reshape(len(stack), -1, 3).sum(axis=2)


def sum_alike(groups: Ints | slice, weights: Floats, stack: Matrices) -> Matrices:
    """The weighted sum of a stack over each numbered group; a slice leaves each one by itself."""
    weighted = weights.reshape(-1, *[1] * (stack.ndim - 1)) * stack
    if isinstance(groups, slice):
        return weighted
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(weighted[order], np.searchsorted(groups[order], range(groups.max() + 1)))
