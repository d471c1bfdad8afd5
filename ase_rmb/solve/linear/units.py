"""Units: the atoms or whole molecules whose response is known before they are coupled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.solve.linear.induction import isotropic, mean_diagonal, symmetrised

Responses = list[Floats]
"""One array for each family: α (units, nodes) for atoms, and T (units, nodes, 3m, 3m) for
molecules of m atoms, in Å³. Derivatives by them have the same shapes."""


@dataclass(frozen=True)
class Units:
    """Numbered family by family. The first family is the atoms, and may be empty."""

    families: list[Ints]
    """The sites of each unit, (units, atoms in each)."""
    radii: Floats
    """By how much a window around each unit is widened, in Å."""

    @classmethod
    def atoms(cls, count: int) -> "Units":
        return cls([np.arange(count)[:, None]], np.zeros(count))

    @property
    def sizes(self) -> Ints:
        return np.concatenate([np.full(*family.shape) for family in self.families])

    @property
    def of_sites(self) -> Ints:
        """The unit that each site belongs to."""
        sites = np.concatenate([family.ravel() for family in self.families])
        return np.repeat(np.arange(len(self.radii)), self.sizes)[sites.argsort()]

    def centres(self, positions: Floats) -> Floats:
        return np.concatenate([positions[family].mean(axis=1) for family in self.families])

    def site_tensors(self, responses: Responses) -> Floats:
        """Each site's symmetric response Σ_q T_pq to a field that is uniform over its unit."""
        tensors = np.empty((self.sizes.sum(), responses[0].shape[1], 3, 3))
        tensors[self.families[0][:, 0]] = isotropic(responses[0])
        for family, matrices in zip(self.families[1:], responses[1:], strict=True):
            size = family.shape[1]
            rows = matrices.reshape(len(family), -1, size, 3, size, 3).sum(axis=4)
            tensors[family] = symmetrised(rows).swapaxes(1, 2)
        return tensors

    def by_responses(self, by_tensor: Floats) -> Responses:
        """The derivatives by the responses, from symmetric ones by `site_tensors`."""
        derivatives = [3 * mean_diagonal(by_tensor[self.families[0][:, 0]])]
        for family in self.families[1:]:
            rows = by_tensor[family].swapaxes(1, 2).reshape(len(family), -1, 3 * family.shape[1], 3)
            derivatives.append(np.tile(rows, family.shape[1]))
        return derivatives

    def atom_by_atom(self, tensors: Floats) -> Responses:
        """Responses in which each site answers its own field alone, with its tensor."""
        responses = [mean_diagonal(tensors[self.families[0][:, 0]])]
        for family in self.families[1:]:
            blocks = np.einsum("upnij,pq->unpiqj", tensors[family], np.eye(family.shape[1]))
            responses.append(blocks.reshape(len(family), -1, *[3 * family.shape[1]] * 2))
        return responses

    def by_site_tensors(self, by_responses: Responses) -> Floats:
        """The symmetric derivatives by the tensors, from those by `atom_by_atom`."""
        by_tensor = np.empty((self.sizes.sum(), by_responses[0].shape[1], 3, 3))
        by_tensor[self.families[0][:, 0]] = isotropic(by_responses[0] / 3)
        for family, matrices in zip(self.families[1:], by_responses[1:], strict=True):
            blocks = matrices.reshape(len(family), -1, family.shape[1], 3, family.shape[1], 3)
            by_tensor[family] = symmetrised(np.einsum("unpipj->upnij", blocks))
        return by_tensor


class Selection:
    """Some units in rising order, with repeats, as the axis of vectors (nodes, rows, 3·atoms)."""

    def __init__(self, units: Units, chosen: Ints) -> None:
        self._runs: list[tuple[int, Ints, slice]] = []
        sites, sizes, first, column = [], [], 0, 0
        for number, family in enumerate(units.families):
            low, high = np.searchsorted(chosen, [first, first + len(family)])
            if high > low:
                members = chosen[low:high] - first
                sites.append(family[members].ravel())
                sizes.append(np.full(high - low, family.shape[1]))
                self._runs.append((number, members, slice(column, column + 3 * len(sites[-1]))))
                column += 3 * len(sites[-1])
            first += len(family)
        self.sites, self.sizes = np.concatenate(sites), np.concatenate(sizes)
        self.first_columns = 3 * (np.cumsum(self.sizes) - self.sizes)

    def take(self, responses: Responses, nodes: slice, dtype: type) -> Responses:
        """The chosen units' responses, with the node as the first axis."""
        return [
            np.ascontiguousarray(responses[number][members, nodes].swapaxes(0, 1), dtype)
            for number, members, _ in self._runs
        ]

    def apply(self, taken: Responses, vectors: Floats, out: Floats | None = None) -> Floats:
        """vectors·T, with T block-diagonal."""
        out = np.empty_like(vectors) if out is None else out
        for (number, members, columns), values in zip(self._runs, taken, strict=True):
            source, target = vectors[..., columns], out[..., columns]
            if number == 0:
                np.multiply(source, values.repeat(3, axis=1)[:, None], out=target)
            else:
                np.matmul(
                    _by_unit(source, len(members)), values, out=_by_unit(target, len(members))
                )
        return out

    def by_taken(self, left: Floats, right: Floats) -> Responses:
        """The derivatives of Σ (left·T)·right by the responses that `take` gives."""
        derivatives = []
        for number, members, columns in self._runs:
            if number == 0:
                products = np.einsum("nrc,nrc->nc", left[..., columns], right[..., columns])
                derivatives.append(products.reshape(len(left), -1, 3).sum(axis=2))
            else:
                first, second = (_by_unit(v[..., columns], len(members)) for v in (left, right))
                derivatives.append(first.swapaxes(-1, -2) @ second)
        return derivatives

    def put(self, by_taken: Sequence[Floats], nodes: slice, total: Responses) -> None:
        """Add derivatives by what `take` gave to those by all the responses."""
        for (number, members, _), values in zip(self._runs, by_taken, strict=True):
            firsts = np.flatnonzero(np.diff(members, prepend=-1))
            if len(firsts) < len(members):  # lattice images of one unit
                values = np.add.reduceat(values, firsts, axis=1)
            total[number][members[firsts], nodes] += values.swapaxes(0, 1)


def _by_unit(vectors: Floats, count: int) -> Floats:
    """A view (nodes, units, rows, 3m)."""
    return vectors.reshape(*vectors.shape[:2], count, -1).swapaxes(1, 2)
