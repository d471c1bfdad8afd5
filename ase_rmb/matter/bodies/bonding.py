"""Which atoms are bonded, which pieces they form, and along which directions a piece repeats."""

import math
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from scipy.sparse import csgraph, csr_array

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.neighbours import Neighbours, find_neighbours
from ase_rmb.errors import InputError

BOND_SLACK = 0.4
"""Atoms are bonded within the sum of their covalent radii plus this, in Å."""

_SHORTEST_PERIOD = 0.65  # Å; no bond is so short


@dataclass(frozen=True)
class Fragment:
    """A bonded piece. `steps` count the periodic cell vectors, in the cell's order."""

    indices: Ints
    """Its atoms, ascending."""
    parents: Ints
    """For each atom, the one that it hangs on in a spanning tree; the root hangs on itself."""
    steps: Ints
    """(atoms, d): positions[indices] + steps @ lattice is in one piece."""
    periods: Ints
    """(rank, d): a basis of the translations along which it goes on; none for a molecule."""


def periodic_vectors(atoms: Atoms) -> Floats:
    """The (d, 3) cell vectors along which `atoms` is periodic."""
    lattice = np.array(atoms.cell)[atoms.pbc]
    if not np.isfinite(lattice).all():
        raise InputError("the cell is not finite")
    if len(lattice) and lattices.measure(lattice) <= 1e-6 * np.linalg.norm(lattice, axis=1).prod():
        raise InputError(
            f"pbc is {atoms.pbc.tolist()}, but those cell vectors are zero or not independent"
        )
    if len(lattice):
        shortest = min(
            np.linalg.norm(lattice, axis=1).min(), lattices.measure(lattice) ** (1 / len(lattice))
        )
        if shortest < _SHORTEST_PERIOD:
            raise InputError(
                f"the cell repeats within {shortest:.3g} Å, which is less than any bond; lengths "
                "must be in Å, not in metres or nanometres"
            )
    return lattice


def bond_excess(
    numbers: Ints,
    positions: Floats,
    lattice: Floats,
    margin: float = 0.0,
    metallic: Floats | None = None,
) -> tuple[Neighbours, Floats]:
    """The pairs less than `margin` (Å) too far apart for a bond, and by how much each is.

    Two atoms that both have a `metallic` radius in Å are bonded within the sum of those instead.
    """
    radii = covalent_radii[numbers] + BOND_SLACK / 2
    largest = radii if metallic is None else np.maximum(radii, metallic)
    pairs = find_neighbours(positions, lattice, 2 * largest.max(initial=0.0) + margin)
    limits = radii[pairs.first] + radii[pairs.second]
    if metallic is not None:
        first, second = metallic[pairs.first], metallic[pairs.second]
        limits = np.where(first * second > 0, first + second, limits)
    excess = pairs.distances - limits
    return pairs.where(excess < margin), excess[excess < margin]


def find_bonds(numbers: Ints, positions: Floats, lattice: Floats) -> tuple[Ints, Ints, Ints]:
    """Every bond in both directions, as i, j and steps: i is bonded to r_j + steps @ lattice."""
    return bond_excess(numbers, positions, lattice)[0][:3]


def primitive_span(vectors: Ints) -> Ints:
    """A basis of all integer vectors in the span of the rows of `vectors`."""
    size = vectors.shape[1]
    vectors = vectors[vectors.any(axis=1)]
    rank = np.linalg.matrix_rank(vectors) if len(vectors) else 0
    if rank in (0, size):
        return np.eye(size, dtype=np.int64)[:rank]
    if rank == 1:
        return vectors[:1] // math.gcd(*vectors[0])
    normal = next(row for row in np.cross(vectors[0], vectors) if row.any())
    basis = np.eye(3, dtype=np.int64)
    while np.count_nonzero(heights := basis @ normal) > 1:  # Euclid's algorithm on the heights
        low, high = sorted(np.flatnonzero(heights), key=lambda i: abs(heights[i]))[:2]
        basis[high] -= heights[high] // heights[low] * basis[low]
    return basis[heights == 0]


def sum_to_roots(steps: np.ndarray, parents: Ints) -> np.ndarray:
    """For each node of a forest, the sum of `steps` from it up to its root, whose own is zero."""
    while not np.array_equal(further := parents[parents], parents):
        steps, parents = steps + steps[parents], further
    return steps


def fragments_of(
    numbers: Ints,
    positions: Floats,
    lattice: Floats,
    owners: Ints | None = None,
    metallic: Floats | None = None,
) -> list[Fragment]:
    """The bonded pieces, in the order of their first atoms. No bond joins different `owners`."""
    if not len(numbers):
        return []
    bonds = bond_excess(numbers, positions, lattice, metallic=metallic)[0]
    if owners is not None:
        bonds = bonds.where(owners[bonds.first] == owners[bonds.second])
    return spanning_forest(len(numbers), *bonds[:3])


def spanning_forest(count: int, first: Ints, second: Ints, bond_steps: Ints) -> list[Fragment]:
    """The pieces that `count` atoms form, for bonds as `find_bonds` lists them."""
    kept = np.lexsort((second, first))
    first, second, bond_steps = first[kept], second[kept], bond_steps[kept]
    graph = csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    labels = csgraph.connected_components(graph, directed=False)[1]
    roots = np.unique(labels, return_index=True)[1]
    links = np.append(first, np.full(len(roots), count)), np.append(second, roots)
    forest = csr_array((np.ones(len(links[0])), links), shape=(count + 1, count + 1))
    parents = csgraph.breadth_first_order(forest, count)[1][:count].astype(np.int64)
    parents[roots] = roots
    children = np.flatnonzero(parents != np.arange(count))
    steps = np.zeros((count, bond_steps.shape[1]), dtype=np.int64)
    bonds = np.searchsorted(first * count + second, parents[children] * count + children)
    steps[children] = bond_steps[bonds]
    steps = sum_to_roots(steps, parents)
    loops = steps[first] + bond_steps - steps[second]
    closing = loops.any(axis=1)
    loops, looped = loops[closing], labels[first[closing]]
    periods = {label: primitive_span(loops[looped == label]) for label in set(looped.tolist())}
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [
        Fragment(own, parents[own], steps[own], periods.get(label, loops[:0]))
        for label in np.argsort(roots).tolist()
        for own in [members[label]]
    ]


def find_fragments(atoms: Atoms) -> list[Fragment]:
    """The bonded pieces of `atoms`, across its periodic boundaries too."""
    return fragments_of(atoms.numbers, atoms.positions, periodic_vectors(atoms))
