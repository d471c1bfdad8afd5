"""Dividing space among the ranks, so that each holds the large arrays of its own sites alone.

Every rank knows all positions, as ASE does. Space is cut by recursive bisection (Berger and
Bokhari, IEEE Trans. Comput. C-36, 570 (1987)), and a rank fetches the rows of a halo around its own
part.
"""

from collections.abc import Iterator

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.solve.parallel.workers import Workers


def wrapped(positions: Floats, lattice: Floats) -> Floats:
    short = lattices.reduced(lattice)
    return positions - np.floor(positions @ lattices.dual(short).T) @ short


def compact_groups(positions: Floats, count: int, chosen: range | None = None) -> Iterator[Ints]:
    """The indices of the `chosen` among `count` equal groups, from cuts across the longest side."""
    chosen = range(count) if chosen is None else chosen
    pending = [(np.arange(len(positions)), 0, count)]
    while pending:
        members, first, stop = pending.pop()
        if stop <= chosen.start or first >= chosen.stop:
            continue
        if stop - first == 1:
            yield members
            continue
        middle, points = (first + stop) // 2, positions[members]
        if len(members):
            members = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        cut = len(members) * (middle - first) // (stop - first)
        pending += [(members[cut:], middle, stop), (members[:cut], first, middle)]


class Domain:
    """The sites that this rank owns. An array of own sites has one row for each, in order."""

    def __init__(self, positions: Floats, lattice: Floats, workers: Workers) -> None:
        self.workers, self.owners = workers, np.zeros(len(positions), np.int64)
        if workers.size > 1:
            for rank, members in enumerate(
                compact_groups(wrapped(positions, lattice), workers.size)
            ):
                self.owners[members] = rank
        self.own = np.flatnonzero(self.owners == workers.rank)

    def placed(self, rows: Floats) -> Floats:
        """From an array of own sites to one of all sites, with zeros for the others."""
        if self.workers.size == 1:
            return rows
        whole = np.zeros((len(self.owners), *rows.shape[1:]))
        whole[self.own] = rows
        return whole

    def gathered(self, rows: Floats) -> Floats:
        """Every rank's rows in one array."""
        return self.workers.sum(self.placed(rows))


class Halo:
    """Passes the rows of distinct sites between their owners and this rank. All ranks take part."""

    def __init__(self, domain: Domain, needed: Ints) -> None:
        self._workers, self._count, owners = domain.workers, len(domain.own), domain.owners[needed]
        order = np.argsort(owners, kind="stable")
        self._places = np.split(order, np.searchsorted(owners[order], range(1, self._workers.size)))
        asked = self._workers.exchange([needed[places] for places in self._places])
        self._asked = [np.searchsorted(domain.own, sites) for sites in asked]

    def fetch(self, own: Floats) -> Floats:
        """From an array of own sites to one of the needed sites."""
        rows = np.empty((sum(map(len, self._places)), *own.shape[1:]))
        parcels = self._workers.exchange([own[asked] for asked in self._asked])
        for places, parcel in zip(self._places, parcels, strict=True):
            rows[places] = parcel
        return rows

    def deposit(self, rows: Floats) -> Floats:
        """The transpose of `fetch`: each own site gets the sum of what all ranks have for it."""
        own = np.zeros((self._count, *rows.shape[1:]))
        parcels = self._workers.exchange([rows[places] for places in self._places])
        for asked, parcel in zip(self._asked, parcels, strict=True):
            own[asked] += parcel
        return own


def sites_near(positions: Floats, lattice: Floats, own: Ints, reach: float) -> Ints:
    """The other sites with an image in the box around `own`, widened by `reach` in Å."""
    if not 0 < len(own) < len(positions):
        return np.zeros(0, np.int64)
    normals = lattices.dual(lattices.as_cell(lattices.reduced(lattice))[0])
    scaled, margins = positions @ normals.T, reach * np.linalg.norm(normals, axis=1)
    periodic = scaled[:, : len(lattice)]
    periodic -= np.floor(periodic)
    low, high = scaled[own].min(axis=0), scaled[own].max(axis=0)
    scaled -= (low + high) / 2
    periodic -= np.rint(periodic)
    is_near = (abs(scaled) <= (high - low) / 2 + margins + 1e-9).all(axis=1)
    is_near[own] = False
    return np.flatnonzero(is_near)
