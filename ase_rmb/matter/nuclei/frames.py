"""The rotation that carries a body's force constants along with it, and its derivative."""

from dataclasses import dataclass

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats

LINEAR_TOLERANCE = 0.01
"""A body with no atom further than this from a line, in Å, is linear."""


def best_rotation(correlation: Floats, handedness: float = 1.0) -> Floats:
    """The orthogonal R of determinant `handedness` that maximises Tr[Rᵀ·correlation]."""
    left, _, right = np.linalg.svd(correlation)
    rotation = left @ right
    if np.linalg.det(rotation) * handedness < 0:
        rotation -= 2 * np.outer(left[:, 2], right[2])
    return rotation


def linear_axis(positions: Floats, lattice: Floats) -> Floats | None:
    """The unit axis of a linear molecule or a straight wire, or None."""
    if len(lattice) > 1 or len(positions) + len(lattice) < 2:
        return None
    centred = positions - positions.mean(axis=0)
    along = lattice[0] if len(lattice) else np.linalg.svd(centred, full_matrices=False)[2][0]
    axis = along / np.linalg.norm(along)
    offsets = centred - np.outer(centred @ axis, axis)
    return axis if np.linalg.norm(offsets, axis=1).max() < LINEAR_TOLERANCE else None


@dataclass(frozen=True)
class Frame:
    """Fits R to make Σ w |y − R x|² least, over markers x of the reference and y of the body.

    The markers are the atoms' offsets from the centre of mass, weighted by mass. For an extended
    body they are offsets normal to the lattice, and orthonormal vectors that strain with it.
    """

    markers: Floats
    weights: Floats
    """The atoms' sum to 1, and a lattice marker's is 1."""
    from_lattice: Floats
    """(markers, d): what the current lattice vectors add to each y."""
    atoms: int
    handedness: float
    """−1 if the body is the mirror image of the reference."""

    @classmethod
    def of(cls, positions: Floats, masses: Floats, lattice: Floats, handedness: float) -> "Frame":
        shares = masses / masses.sum()
        centred = positions - shares @ positions
        along = centred @ lattices.dual(lattice).T
        offsets = centred - along @ lattice
        if (axis := linear_axis(positions, lattice)) is not None:
            offsets = np.outer(offsets @ axis, axis)
        to_unit = np.linalg.inv(np.linalg.cholesky(lattice @ lattice.T))
        return cls(
            np.vstack([offsets, to_unit @ lattice]),
            np.concatenate([shares, np.ones(len(lattice))]),
            np.vstack([-along, to_unit]),
            len(positions),
            handedness,
        )

    def pose(self, positions: Floats, lattice: Floats) -> "Pose":
        markers = self.from_lattice @ lattice
        markers[: self.atoms] += positions - self.weights[: self.atoms] @ positions
        if len(markers) == 1:
            return Pose(self, markers, np.eye(3))
        correlation = (markers.T * self.weights) @ self.markers
        return Pose(self, markers, best_rotation(correlation, self.handedness))


@dataclass(frozen=True)
class Pose:
    """A frame fitted to a geometry."""

    frame: Frame
    markers: Floats
    rotation: Floats

    def deviations(self) -> Floats:
        """Each atom's distance in Å from its place in the turned reference."""
        misfit = self.markers - self.frame.markers @ self.rotation.T
        return np.sqrt((misfit[: self.frame.atoms] ** 2).sum(axis=1))

    def pull_back(self, by_angle: Floats) -> tuple[Floats, Floats]:
        """From ∂F/∂φ, for a small turn φ of R, to the gradient (eV/Å) and the virial (eV).

        With x′ = R x and S = Σ w y x′ᵀ, the fit turns by (Tr S − S)⁻¹ Σ w x′ × δy.
        """
        turned = self.frame.weights[:, None] * (self.frame.markers @ self.rotation.T)
        overlap = self.markers.T @ turned
        stiffness, axes = np.linalg.eigh(np.trace(overlap) * np.eye(3) - overlap)
        defined = stiffness > 1e-10 * stiffness[-1]  # a linear body has no turn about its axis
        x, y, z = axes[:, defined] @ (by_angle @ axes[:, defined] / stiffness[defined])
        by_marker = turned @ np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
        return by_marker[: self.frame.atoms], self.markers.T @ by_marker
