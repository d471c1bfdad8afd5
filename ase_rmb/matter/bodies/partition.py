"""The atoms split into bodies, once; and where those bodies are, at each geometry."""

import copy
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.symbols import Symbols

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError, warn
from ase_rmb.matter.bodies.attaching import are_of_whole_cell, attach, phonons_for
from ase_rmb.matter.bodies.body import Body, found_body
from ase_rmb.matter.bodies.bonding import (
    Fragment,
    fragments_of,
    periodic_vectors,
    primitive_span,
    sum_to_roots,
)
from ase_rmb.matter.bodies.matching import Match
from ase_rmb.matter.bodies.sites import SiteMap
from ase_rmb.matter.nuclei.frames import Frame, Pose
from ase_rmb.matter.nuclei.harmonic import HarmonicModel, Nuclei, nuclei_of

_FAR_FROM_REFERENCE = 0.7  # Å, or a third of a smaller molecule's radius


_LARGEST_JOIN = 256  # atoms that are searched for the nearest image of an unbonded piece


@functools.lru_cache(maxsize=256)
def _formula(numbers: bytes) -> str:
    return Symbols(np.frombuffer(numbers, np.int64)).get_chemical_formula()


def given_bodies(atoms: Atoms, bodies: Any) -> tuple[Sequence[Body] | None, Ints | None]:
    """From the keyword `bodies`: Body objects that hold every atom once, and each atom's body.

    Both are None if the bonds are to decide.
    """
    if bodies is None:
        return None, None
    if bodies == "tags":
        owners = np.unique(atoms.get_tags(), return_inverse=True)[1]
        members = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        return [Body(indices) for indices in members if len(indices)], owners
    owners = np.full(len(atoms), -1)
    for number, body in enumerate(bodies):
        if body.indices.max() >= len(atoms):
            raise InputError(
                f"body {number} holds atom {body.indices.max()}, but there are {len(atoms)} atoms"
            )
        if (taken := body.indices[owners[body.indices] >= 0]).size:
            raise InputError(f"atom {taken[0]} is in both body {owners[taken[0]]} and {number}")
        owners[body.indices] = number
    if (missing := np.flatnonzero(owners < 0)).size:
        listed = ", ".join(map(str, missing[:10])) + (", ..." if len(missing) > 10 else "")
        raise InputError(f"the bodies leave out atom {listed}; every atom must be in one")
    return bodies, owners


@dataclass(frozen=True)
class Part:
    """A body as the solver sees it: a run of sites, in its phonons' atom order if compact."""

    name: str
    label: str
    """How messages refer to it."""
    formula: str
    sites: slice
    periods: Ints
    """(rank, d): its own lattice, in the cell's periodic vectors; no rows if it is compact."""
    nuclei: Nuclei | None
    match: Match | None
    frame: Frame | None

    @property
    def rows(self) -> slice:
        return slice(3 * self.sites.start, 3 * self.sites.stop)

    @property
    def size(self) -> int:
        return self.sites.stop - self.sites.start


@dataclass(frozen=True)
class Placement:
    """One geometry, with each body in one piece and the atoms in site order."""

    positions: Floats
    lattice: Floats
    poses: list[Pose | None]
    atoms_alone: "Placement | None" = None
    """The same with one site on each atom, if this has more."""


def _join(fragments: list[Fragment], whole: Floats, parents: Ints, lattice: Floats) -> None:
    """Move each further piece of a body to its nearest image, and hang it on the earlier ones."""
    placed = np.concatenate([fragment.indices for fragment in fragments])
    ends = np.cumsum([len(fragment.indices) for fragment in fragments])
    for fragment, end in zip(fragments[1:], ends, strict=False):
        members = fragment.indices
        own, others = (x[:: 1 + len(x) // _LARGEST_JOIN] for x in (members, placed[:end]))
        apart = (whole[own, None] - whole[others]).reshape(-1, 3)
        nearest = lattices.shortest_images(apart, lattice)
        link = np.linalg.norm(nearest, axis=1).argmin()
        whole[members] += nearest[link] - apart[link]
        parents[members[0]] = others[link % len(others)]


def _own_periods(body: Body, by_bonds: Ints, label: str) -> Ints:
    everything = np.eye(by_bonds.shape[1], dtype=np.int64)
    if body.extended and not len(everything):
        raise InputError(f"{label} is extended, but the atoms have no pbc")
    periods = by_bonds if body.extended is None else everything[: 3 * body.extended]
    if body.phonons is None:
        return periods
    wanted = len(nuclei_of(body.phonons).lattice)
    if wanted == len(periods):
        return periods
    if body.extended is None and wanted == len(everything) > len(periods):
        return everything
    raise InputError(
        f"{label} goes on in {len(periods)} dimensions, but its phonons do in {wanted}; check pbc, "
        "of the atoms and of the phonons' reference"
    )


class Partition:
    """Who is in which body, how each body repeats, and how it matches its phonons.

    bodies: None for the bonded pieces.
    library: phonons for the bodies that have none.
    metallic: the radii in Å of conducting metals; see `bond_excess`.
    """

    def __init__(
        self,
        atoms: Atoms,
        bodies: Sequence[Body] | None,
        library: Sequence[HarmonicModel] = (),
        metallic: Floats | None = None,
    ) -> None:
        lattice, count = periodic_vectors(atoms), len(atoms)
        bodies, pieces = _pieces_by_body(atoms, bodies, lattice, library, metallic)
        self.pbc = atoms.pbc.copy()
        self.bodies: list[Body] = []
        self.parts: list[Part] = []
        order = np.zeros(count, dtype=np.int64)
        whole, parents, short = atoms.positions.copy(), np.arange(count), np.zeros(count, bool)
        edges = np.cumsum([0] + [len(body.indices) for body in bodies]).tolist()
        for number, (start, stop) in enumerate(itertools.pairwise(edges)):
            body, numbers = bodies[number], atoms.numbers[bodies[number].indices]
            formula = _formula(np.sort(numbers).astype(np.int64).tobytes())
            label = f"body {number} ({body.name or formula})"
            by_bonds = np.zeros((0, len(lattice)), dtype=np.int64)
            for fragment in pieces[number] if len(lattice) else ():
                whole[fragment.indices] += fragment.steps @ lattice
                parents[fragment.indices] = fragment.parents
                if len(fragment.periods):
                    by_bonds = primitive_span(np.vstack([by_bonds, fragment.periods]))
            if len(pieces[number]) > 1 and len(by_bonds) < len(lattice):
                _join(pieces[number], whole, parents, lattice)
            if body.phonons is None and library:
                phonons = phonons_for(library, numbers, whole[body.indices], label)
                body = Body(body.indices, phonons, body.name, extended=body.extended)
            periods = _own_periods(body, by_bonds, label)
            if len(periods) == len(lattice):  # the paper's widths depend on the images chosen
                whole[body.indices] = atoms.positions[body.indices]
            elif len(by_bonds) == len(periods) == 0:
                for fragment in pieces[number]:
                    short[fragment.indices[1:]] = True
            nuclei, match, frame = attach(
                body.phonons, numbers, whole[body.indices], periods @ lattice, label
            )
            order[start:stop] = body.indices if match is None else body.indices[match.order]
            name = f"body {number}" if body.name is None else body.name
            self.parts.append(
                Part(name, label, formula, slice(start, stop), periods, nuclei, match, frame)
            )
            self.bodies.append(body)
        used = {id(body.phonons) for body in self.bodies}
        if unused := [phonons for phonons in library if id(phonons) not in used]:
            raise InputError(f"{unused[0]!r} fits no body that lacks phonons")
        self.sites = SiteMap(order, np.repeat(np.arange(len(bodies)), np.diff(edges)))
        self.numbers = atoms.numbers[order]
        self._parents = self.sites.of_atoms[parents[order]]
        self._short_links = short[order]
        self._links = (whole - whole[parents])[order] @ lattices.dual(lattice).T
        self._warned: set[str] = set()

    def with_further_sites(self, further: Mapping[int, Ints]) -> tuple["Partition", Ints]:
        """The same bodies with more sites after their own, and the site here under each of those.

        `further` has the places within a body, by its number. Only this partition places atoms.
        """
        wider, origins, start = copy.copy(self), [np.zeros(0, np.int64)], 0
        wider.parts = []
        for number, part in enumerate(self.parts):
            own = np.append(np.arange(part.size), further.get(number, origins[0]))
            origins.append(part.sites.start + own)
            wider.parts.append(replace(part, sites=slice(start, start := start + len(own))))
        under = np.concatenate(origins)
        wider.sites = SiteMap(self.sites.atoms[under], self.sites.owners[under])
        wider.numbers = self.numbers[under]
        return wider, under

    def outline(self) -> list[tuple[str, int]]:
        """Each body's formula and number of periodic directions, in no order of the atoms."""
        return sorted((part.formula, len(part.periods)) for part in self.parts)

    def place(self, atoms: Atoms) -> Placement:
        lattice = periodic_vectors(atoms)
        positions = atoms.positions[self.sites.atoms]
        if len(lattice):
            positions += self._unwrapping_steps(positions, lattice) @ lattice
        poses = [
            part.frame.pose(positions[part.sites], part.periods @ lattice) if part.frame else None
            for part in self.parts
        ]
        for part, pose in zip(self.parts, poses, strict=True):
            if pose and part.label not in self._warned:
                self._warn_if_deformed(part, pose)
        return Placement(positions, lattice, poses)

    def _unwrapping_steps(self, positions: Floats, lattice: Floats) -> Floats:
        """A molecule's bonds take their minimum image; other links stay as they were."""
        dual = lattices.dual(lattice)
        links = positions - positions[self._parents]
        steps = np.rint(self._links - links @ dual.T)
        bonds = links[self._short_links]
        steps[self._short_links] = np.rint(
            (lattices.shortest_images(bonds, lattice) - bonds) @ dual.T
        )
        self._links = links @ dual.T + steps
        return sum_to_roots(steps, self._parents)

    def _warn_if_deformed(self, part: Part, pose: Pose) -> None:
        deviations = pose.deviations()
        limit = _FAR_FROM_REFERENCE
        if not len(part.periods) and part.size > 1:
            limit = min(limit, np.sqrt((pose.frame.markers**2).sum(axis=1).max()) / 3)
        if deviations.max() > limit:
            self._warned.add(part.label)
            warn(
                f"{part.label} is far from the reference shape of its phonons: atom "
                f"{self.sites.atoms[part.sites][deviations.argmax()]} is "
                f"{deviations.max():.2f} Å off, "
                "so its force constants may no longer hold"
            )


def _pieces_by_body(
    atoms: Atoms,
    bodies: Sequence[Body] | None,
    lattice: Floats,
    library: Sequence[HarmonicModel],
    metallic: Floats | None,
) -> tuple[Sequence[Body], list[list[Fragment]]]:
    """The bodies, and the bonded pieces of each where a lattice makes those matter."""
    if bodies is None:
        fragments = fragments_of(atoms.numbers, atoms.positions, lattice, metallic=metallic)
        if are_of_whole_cell(library, atoms.numbers, fragments, len(lattice)):
            return [Body(range(len(atoms)))], [fragments]
        return [found_body(fragment.indices) for fragment in fragments], [[f] for f in fragments]
    pieces: list[list[Fragment]] = [[] for _ in bodies]
    if len(lattice):
        owners = np.zeros(len(atoms), dtype=np.int64)
        for number, body in enumerate(bodies):
            owners[body.indices] = number
        for fragment in fragments_of(atoms.numbers, atoms.positions, lattice, owners, metallic):
            pieces[owners[fragment.indices[0]]].append(fragment)
    return bodies, pieces
