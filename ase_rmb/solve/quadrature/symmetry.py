"""Using the point group to shorten a zone sum, where it provably holds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve import tuning
from ase_rmb.solve.quadrature.zone import Zone
from ase_rmb.solve.system import System

GENERIC_POINT = np.array([0.1371, 0.2913, 0.0619])

_PRECISION = 1e-9  # Å; far below any displacement that a finite difference would make


@dataclass(frozen=True)
class Operation:
    """r → rotation·r + shift takes site s to site sites[s], and reduced k to k @ on_kpts."""

    rotation: Floats
    sites: Ints
    on_kpts: Floats

    def permute(self, by_site: Floats) -> Floats:
        moved = np.empty_like(by_site)
        moved[self.sites] = by_site
        return moved

    def apply(self, gradient: Gradient) -> Gradient:
        return Gradient(
            self.permute(gradient.positions @ self.rotation.T),
            self.rotation @ gradient.virial @ self.rotation.T,
            gradient.macroscopic @ self.rotation.T,
            self.permute(gradient.oscillators),
            gradient.mirror,
        )


def geometric_operations(system: System) -> list[Operation]:
    """One operation for each rotation that keeps the sites, their oscillators and the surface."""
    import spglib

    lattice, positions, rank = system.lattice, system.placement.positions, len(system.lattice)
    if len(positions) > tuning.MOST_SYMMETRY_ATOMS:
        return []
    cell = lattices.as_cell(lattice)[0]
    cell[rank:] *= 4 * np.ptp(positions, axis=0).max() + 2.71828 * np.linalg.norm(lattice)
    scaled = positions @ np.linalg.inv(cell)
    # Oscillators that follow the geometry are equal on equivalent sites only up to round-off.
    sites_of = system.partition.sites
    is_first = sites_of.on_first_sites(np.ones(len(sites_of.of_atoms)))
    columns = np.column_stack([system.numbers, is_first, *vars(system.oscillators).values()])
    columns = np.log(columns + 1e-300).round(9)
    kinds = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            found = spglib.get_symmetry((cell, scaled, kinds), symprec=_PRECISION)  # type: ignore[arg-type]
    except Exception:  # spglib gives up on some odd cells; the full sum is right anyway
        return []
    operations: dict[bytes, Operation] = {}
    for matrix, shift in (
        zip(found["rotations"], found["translations"], strict=True) if found else ()
    ):
        rotation = cell.T @ matrix @ np.linalg.inv(cell.T)
        mixes = matrix[rank:, :rank].any() or matrix[:rank, rank:].any()
        flips = system.environment is not None and rotation[2, 2] < 1 - 1e-9
        if not (mixes or flips or matrix.tobytes() in operations):
            apart = (scaled @ matrix.T + shift)[:, None] - scaled
            misfits = abs(apart - np.rint(apart)).sum(axis=2) + (kinds[:, None] != kinds)
            sites = misfits.argmin(axis=1)
            on_kpts = np.rint(np.linalg.inv(matrix[:rank, :rank]))
            operations[matrix.tobytes()] = Operation(rotation, sites, on_kpts)
    return list(operations.values())


def reduce_zone(
    zone: Zone, operations: list[Operation], holds: Callable[[Operation], bool]
) -> tuple[Zone, list[Operation]]:
    """The zone's irreducible part, and the group that was used.

    Force constants, pins and the choice of bodies can break a symmetry of the positions, so an
    operation counts only if `holds` confirms it on the integrand itself.
    """
    unit = np.eye(zone.points.shape[1])
    if all(np.array_equal(op.on_kpts, op.on_kpts[0, 0] * unit) for op in operations):
        return zone, []
    images = [(op, found) for op in operations if (found := zone.images(op.on_kpts)) is not None]
    if 2 * len(images) > len(zone):
        return zone, []
    images = [(op, found) for op, found in images if holds(op)]
    members = {(op.rotation.round(6) + 0.0).tobytes() for op, _ in images}
    products = (first.rotation @ second.rotation for first, _ in images for second, _ in images)
    if any((product.round(6) + 0.0).tobytes() not in members for product in products):
        return zone, []
    return zone.merged([found for _, found in images]), [op for op, _ in images]
