"""Between the dielectric response of a box with vacuum, and that of the body in it.

In a periodic box, a molecule, wire or sheet feels the field of its images as well as the mean
field E: in all E + 4πL·P, with the polarization P of the box and its Lorentz tensor L.
"""

import numpy as np
from ase import Atoms

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.bodies.bonding import periodic_vectors
from ase_rmb.parameters.periodicity import split_kernel


def lorentz_tensor(box: Floats, periods: Floats) -> Floats:
    """L for the images, on the lattice `box`, of a body that goes on along the rows of `periods`.

    It is nnᵀ for a sheet with normal n, 1/2 across a wire in a square box, and 1/3 in a cube.
    Over the reciprocal vectors G ≠ 0 across the body, in d dimensions, with narrow Gaussians
    f = exp(−G²s²/2) in place of the body, L = (1 + Σ f)/d − Σ f GGᵀ/G².
    """
    across = np.eye(3) - lattices.span_projector(periods)
    normals = split_kernel(np.rint(periods @ lattices.dual(box).T).astype(np.int64).T)[0]
    reciprocal = lattices.reduced(2 * np.pi * normals @ lattices.dual(box))
    nearest = np.linalg.norm(lattices.reduced(2 * np.pi * lattices.dual(reciprocal)), axis=1).min()
    width = nearest / 8
    waves = lattices.points_within(reciprocal, 8 / width)[1:]
    squares = (waves**2).sum(axis=1)
    weights = np.exp(-squares * width**2 / 2)
    return (1 + weights.sum()) / (3 - len(periods)) * across - (waves.T * weights / squares) @ waves


def _volume_and_lorentz(box: Floats, body: Atoms) -> tuple[float, Floats]:
    volume = abs(np.linalg.det(box))
    if not volume > 1e-6:
        raise InputError(
            Keyword("dielectric"),
            f" is that of a periodic box, but {body.get_chemical_formula()} has no cell with "
            "a volume; give its own ",
            Keyword("polarizability"),
            " instead",
        )
    return volume, lorentz_tensor(box, periodic_vectors(body))


def out_of_box(
    box: Floats, body: Atoms, charges: Floats, dielectric: Floats, coulomb_cutoff: bool = False
) -> tuple[Floats, Floats]:
    """The body's own Born charges, and the polarizability of its cell in Å³.

    With χ = ε − 1 and F = (1 + χL)⁻¹, they are F·Z and V·Fχ/4π. L is zero with a Coulomb cutoff.
    """
    volume, lorentz = _volume_and_lorentz(box, body)
    susceptibility = dielectric - np.eye(3)
    unscreen = np.linalg.inv(np.eye(3) + (not coulomb_cutoff) * susceptibility @ lorentz)
    return unscreen @ charges, volume / (4 * np.pi) * unscreen @ susceptibility


def into_box(
    box: Floats, body: Atoms, charges: Floats, polarizability: Floats
) -> tuple[Floats, Floats]:
    """The Born charges and the dielectric tensor of the box: the inverse of `out_of_box`."""
    volume, lorentz = _volume_and_lorentz(box, body)
    alone = 4 * np.pi / volume * polarizability
    screen = np.linalg.inv(np.eye(3) - alone @ lorentz)
    return screen @ charges, np.eye(3) + screen @ alone
