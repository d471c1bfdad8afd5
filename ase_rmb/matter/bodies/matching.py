"""Which atom of a body is which atom of its phonons' reference."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase.formula import Formula
from ase.symbols import Symbols
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError
from ase_rmb.matter.bodies.bonding import find_bonds
from ase_rmb.matter.nuclei.frames import best_rotation, linear_axis
from ase_rmb.matter.nuclei.harmonic import Nuclei
from ase_rmb.matter.nuclei.lattice_constants import site_keys

_SAME_SHAPE = 0.3  # Å: within this of the reference, the given order is right beyond doubt
_RECOGNISABLE = 0.5  # Å: within this, another order is taken
_EXACT = 0.02  # Å: a fit so good that the search may stop
_LARGEST_STRAIN = 0.12
_OTHER_ELEMENT = 1e4  # Å, as a fourth coordinate


@dataclass(frozen=True)
class Match:
    """Atom order[s] of the body is atom origins[s] of the reference, in the cell cells[s]."""

    order: Ints
    origins: Ints
    cells: Ints
    multiple: Ints
    """The body's lattice is multiple @ the reference's."""
    handedness: float


def _formula(numbers: Ints) -> str:
    return Formula.from_list(list(Symbols(numbers))).format("hill")


def _tagged(positions: Floats, numbers: Ints) -> Floats:
    return np.column_stack([positions, _OTHER_ELEMENT * numbers])


def _misfit(reference: Floats, body: Floats, masses: Floats, handedness: float) -> Floats:
    rotation = best_rotation((body.T * masses) @ reference, handedness)
    return np.linalg.norm(body - reference @ rotation.T, axis=1)


def _trial_rotations(
    nuclei: Nuclei, reference: Floats, numbers: Ints, body: Floats
) -> Iterator[Floats]:
    """Rotations, then reflections, that take two well-spread reference atoms to likely ones."""
    first = np.linalg.norm(reference, axis=1).argmax()
    second = np.linalg.norm(np.cross(reference, reference[first]), axis=1).argmax()
    anchors, radii = reference[[first, second]], np.linalg.norm(body, axis=1)
    likely = [
        np.flatnonzero(
            (numbers == nuclei.numbers[anchor])
            & (abs(radii - np.linalg.norm(reference[anchor])) < _RECOGNISABLE)
        )
        for anchor in (first, second)
    ]
    gaps = abs(cdist(body[likely[0]], body[likely[1]]) - np.linalg.norm(anchors[0] - anchors[1]))
    pairs = np.argwhere(gaps < 2 * _RECOGNISABLE)
    for handedness, (i, j) in itertools.product((1.0, -1.0), pairs):
        yield best_rotation(body[[likely[0][i], likely[1][j]]].T @ anchors, handedness)


def _search_orders(
    nuclei: Nuclei, reference: Floats, numbers: Ints, body: Floats
) -> tuple[float, Ints, float]:
    """The order that fits the reference best, as (largest deviation, order, handedness)."""
    tagged = _tagged(body, numbers)
    tree = cKDTree(tagged)
    best = np.inf, np.arange(len(body)), 1.0
    for rotation in _trial_rotations(nuclei, reference, numbers, body):
        turned = _tagged(reference @ rotation.T, nuclei.numbers)
        if tree.query(turned)[0].max() > 3 * _RECOGNISABLE:
            continue
        order = linear_sum_assignment(cdist(turned, tagged, "sqeuclidean"))[1]
        handedness = float(np.sign(np.linalg.det(rotation)))
        deviation = _misfit(reference, body[order], nuclei.masses, handedness).max()
        if deviation < best[0] - 1e-6:
            best = deviation, order, handedness
        if deviation < _EXACT:
            break
    return best


def _same_bonds(numbers: Ints, reference: Floats, body: Floats) -> bool:
    """Whether stretching or squeezing alone can explain the difference in bonding."""
    first, second = (
        set(zip(*find_bonds(numbers, positions, lattices.NO_LATTICE)[:2], strict=True))
        for positions in (reference, body)
    )
    return first <= second or second <= first


def match_molecule(nuclei: Nuclei, numbers: Ints, positions: Floats, label: str) -> Match:
    """The given order if it fits or bonds like the reference, else the order that fits best."""
    if sorted(numbers) != sorted(nuclei.numbers):
        raise InputError(
            f"{label} is {_formula(numbers)}, but its phonons are for {_formula(nuclei.numbers)}"
        )
    given = np.arange(len(numbers))
    masses = nuclei.masses[np.argsort(nuclei.numbers, kind="stable")]
    body_masses = masses[np.argsort(np.argsort(numbers, kind="stable"))]
    reference = nuclei.positions - nuclei.masses @ nuclei.positions / nuclei.masses.sum()
    body = positions - body_masses @ positions / body_masses.sum()

    def match(order: Ints, handedness: float) -> Match:
        no_cells = np.zeros((len(given), 0), dtype=np.int64)
        return Match(order, given, no_cells, no_cells[:0], handedness)

    same_elements = (numbers == nuclei.numbers).all()
    as_given = _misfit(reference, body, nuclei.masses, 1.0).max() if same_elements else np.inf
    if as_given < _SAME_SHAPE:
        return match(given, 1.0)
    if same_elements and _misfit(reference, body, nuclei.masses, -1.0).max() < _EXACT:
        return match(given, -1.0)
    deviation, order, handedness = _search_orders(nuclei, reference, numbers, body)
    if deviation < min(_RECOGNISABLE, as_given / 2):
        if nuclei.pinned and (order != given).any():
            raise InputError(
                f"{label} has its atoms in another order than its phonons' reference, so it is "
                "not clear which are pinned; put them in the same order"
            )
        return match(order, handedness)
    if same_elements and _same_bonds(numbers, reference, body):
        return match(given, 1.0)
    raise InputError(
        f"the atoms of {label} cannot be matched to its phonons' reference: they are in another "
        "order, and the shapes differ too much to tell which is which"
    )


def _multiples(reference: Floats, lattice: Floats, copies: int) -> list[Ints]:
    """Whole matrices P for which P @ reference has the shape of `lattice`, least strained first."""
    short = lattices.reduced(lattice)
    lengths = np.linalg.norm(short, axis=1)
    points = lattices.points_within(reference, lengths.max() * (1 + _LARGEST_STRAIN))
    shells = [
        points[abs(np.linalg.norm(points, axis=1) / length - 1) < _LARGEST_STRAIN]
        for length in lengths
    ]
    bases = np.zeros((1, 0, 3))
    for axis, shell in enumerate(shells):
        overlaps = (bases @ shell.T - (short[:axis] @ short[axis])[:, None]) / lengths[axis]
        fits = (abs(overlaps) < 2 * _LARGEST_STRAIN * lengths[:axis, None]).all(axis=1)
        base, vector = np.nonzero(fits)
        bases = np.concatenate([bases[base], shell[vector, None]], axis=1)
    whole = np.rint(bases @ lattices.dual(reference).T)
    right_size = np.rint(abs(np.linalg.det(whole))) == copies
    whole, bases = whole[right_size], bases[right_size]
    strain = abs(bases @ bases.swapaxes(1, 2) - short @ short.T).max(axis=(1, 2), initial=0.0)
    turn = abs(bases - short).sum(axis=(1, 2))
    unreduce = np.rint(lattice @ lattices.dual(short).T)
    return list((unreduce @ whole[np.lexsort((turn, strain.round(3)))]).astype(np.int64))


def _open_maps(nuclei: Nuclei, target: Floats, lattice: Floats, offsets: Floats) -> list[Floats]:
    """Ways to take the body's offsets from its lattice to the reference's, as 3×3 matrices."""
    if len(lattice) == 3 or linear_axis(nuclei.positions, nuclei.lattice) is not None:
        return (
            [np.eye(3) - lattices.span_projector(target)]
            if len(lattice) == 3
            else [np.zeros((3, 3))]
        )
    correlation = target.T @ lattice
    if len(lattice) == 2:
        return [best_rotation(correlation, handedness) for handedness in (1.0, -1.0)]
    around = nuclei.positions - nuclei.positions.mean(axis=0)
    around -= around @ lattices.span_projector(target)
    anchor = around[np.linalg.norm(around, axis=1).argmax()]
    alike = abs(np.linalg.norm(offsets, axis=1) - np.linalg.norm(anchor)) < _RECOGNISABLE
    return [
        best_rotation(correlation + np.outer(anchor, offset), handedness)
        for handedness in (1.0, -1.0)
        for offset in offsets[alike]
    ]


def _nearest_sites(nuclei: Nuclei, numbers: Ints, positions: Floats) -> tuple[Ints, Ints, Floats]:
    """Each position's nearest reference site of its element: origin, cell and the miss in Å."""
    apart = positions[:, None] - nuclei.positions
    miss = lattices.shortest_images(apart.reshape(-1, 3), nuclei.lattice).reshape(apart.shape)
    distances = np.linalg.norm(miss, axis=2) + _OTHER_ELEMENT * (numbers[:, None] != nuclei.numbers)
    nearest = np.arange(len(positions)), distances.argmin(axis=1)
    cells = np.rint((apart - miss)[nearest] @ lattices.dual(nuclei.lattice).T)
    return nearest[1], cells.astype(np.int64), miss[nearest]


def match_lattice(
    nuclei: Nuclei, numbers: Ints, positions: Floats, lattice: Floats, label: str
) -> Match:
    """The body as a turned, shifted and slightly strained supercell of the reference."""
    copies = len(numbers) // len(nuclei.numbers)
    if sorted(numbers) != sorted(np.tile(nuclei.numbers, copies)):
        raise InputError(
            f"{label} is {_formula(numbers)} in each cell, which is no multiple of the "
            f"{_formula(nuclei.numbers)} of its phonons; give those of a primitive cell"
        )
    centred = positions - positions.mean(axis=0)
    along = centred @ lattices.dual(lattice).T
    offsets = centred - along @ lattice
    inside = lattices.span_projector(nuclei.lattice)
    middle = nuclei.positions.mean(axis=0)

    def candidates() -> Iterator[tuple[float, Match]]:
        for multiple in _multiples(nuclei.lattice, lattice, copies):
            target = multiple @ nuclei.lattice
            for turn in _open_maps(nuclei, target, lattice, offsets):
                mapped = middle + along @ target + offsets @ turn.T
                rough = turn if len(lattice) < 3 else target.T @ lattice
                handedness = -1.0 if np.linalg.det(rough) < 0 else 1.0
                for site in np.flatnonzero(nuclei.numbers == numbers[0]):
                    moved = mapped + (nuclei.positions[site] - mapped[0]) @ inside
                    origins, cells, miss = _nearest_sites(nuclei, numbers, moved)
                    if len(set(site_keys(multiple, origins, cells))) == len(numbers):
                        deviation = np.linalg.norm(miss - miss.mean(axis=0), axis=1).max()
                        order = np.arange(len(numbers))
                        yield deviation, Match(order, origins, cells, multiple, handedness)

    least, best = _RECOGNISABLE, None
    for deviation, match in candidates():
        if deviation < least - (0 if best is None else _EXACT):
            least, best = deviation, match
        if least < _EXACT:
            break
    if best is None:
        raise InputError(
            f"{label} is not a supercell of its phonons' reference, within a strain of "
            f"{_LARGEST_STRAIN:.0%} and {_RECOGNISABLE} Å"
        )
    return best
