"""Along which directions the atoms in a periodic box really go on, and the body without the box.

phonopy and plane-wave codes give molecules, wires and sheets a 3D cell with vacuum. Atoms touch
if the gap between their van der Waals spheres is small, and a direction is periodic if a chain
of touching atoms follows it. Bonds alone would not do: argon and ice are crystals too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.data.vdw_alvarez import vdw_radii

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints, finite_array
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.matter.bodies.bonding import find_fragments, periodic_vectors, primitive_span
from ase_rmb.matter.nuclei.lattice_constants import site_keys

_TOUCHING = 1.5  # Å between the spheres; solid helium and hydrogen have 0.8
_CLEAR_VACUUM = 2.5  # Å
_UNLISTED_RADIUS = 2.5  # Å
_SHAPES = ("a molecule", "a wire", "a sheet", "a crystal")


def _in_steps(vectors: Floats, lattice: Floats) -> Ints:
    return np.rint(vectors @ lattices.dual(lattice).T).astype(np.int64)


def _rank(vectors: Ints) -> int:
    return int(np.linalg.matrix_rank(vectors)) if vectors.size else 0


def split_kernel(matrix: Ints) -> tuple[Ints, Ints]:
    """A basis of all integer vectors n, in two parts: those with n @ matrix = 0, and the rest."""
    basis, rest = list(np.eye(len(matrix), dtype=np.int64)), []
    for column in matrix.T:
        while live := [row for row, vector in enumerate(basis) if vector @ column]:  # Euclid
            low, *others = sorted(live, key=lambda row: abs(basis[row] @ column))
            for row in others:
                basis[row] = basis[row] - basis[row] @ column // (basis[low] @ column) * basis[low]
            if not others:
                rest.append(basis.pop(low))
    vectors = np.array(basis + rest, dtype=np.int64).reshape(len(matrix), len(matrix))
    return vectors[: len(basis)], vectors[len(basis) :]


def _gather(atoms: Atoms, lattice: Floats) -> tuple[Ints, Ints, Floats]:
    """Steps that bring the atoms together, closest first; the steps and gaps of near images."""
    listed = vdw_radii[np.minimum(atoms.numbers, len(vdw_radii) - 1)]
    radii = np.nan_to_num(listed, nan=_UNLISTED_RADIUS)
    start, count = atoms.positions, len(atoms)
    positions, placed, best = start.copy(), np.zeros(count, dtype=bool), np.full(count, np.inf)
    loops, loop_gaps, atom = [], [], 0
    for _ in range(count):
        placed[atom] = True
        images, distances = lattices.nearest_images(start - positions[atom], lattice)
        images, gaps = images + positions[atom], distances - radii[atom] - radii[:, None]
        near = placed[:, None] & (gaps < _CLEAR_VACUUM)
        loops.append(_in_steps((images - positions[:, None])[near], lattice))
        loop_gaps.append(gaps[near])
        closer = ~placed & (gaps.min(axis=1) < best)
        best[closer] = gaps[closer].min(axis=1)
        positions[closer] = images[closer, gaps[closer].argmin(axis=1)]
        atom = int(np.where(placed, np.inf, best).argmin())
    return _in_steps(positions - start, lattice), np.concatenate(loops), np.concatenate(loop_gaps)


def _found_periods(atoms: Atoms, loops: Ints, gaps: Floats) -> Ints:
    periods = primitive_span(loops[gaps < _TOUCHING])
    if _rank(loops) > len(periods):
        warn(
            f"{atoms.get_chemical_formula()} is taken as {_SHAPES[len(periods)]}, but its "
            "cell has little vacuum; say which axes are periodic with ",
            Keyword("pbc"),
        )
    return periods


def _asked_periods(atoms: Atoms, lattice: Floats, pbc: Any, axes: Atoms) -> Ints:
    flags = np.array(pbc)
    if flags.shape not in ((), (3,)) or flags.dtype.kind not in "biu" or (flags & 1 != flags).any():
        raise InputError(f"pbc must be one or three of True and False, not {pbc!r:.60}")
    periodic = np.broadcast_to(flags.astype(bool), 3)
    if (periodic & ~axes.pbc).any():
        raise InputError(f"pbc is {periodic.tolist()}, but the atoms' is {axes.pbc.tolist()}")
    periods = primitive_span(_in_steps(axes.cell.array[periodic], lattice))
    for fragment in find_fragments(atoms):
        if _rank(np.concatenate([periods, fragment.periods])) > len(periods):
            raise InputError(
                f"pbc is {periodic.tolist()}, but the bonds of atom {fragment.indices[0]} go on "
                "through the cell along an axis that is not periodic"
            )
    return periods


def _with_periods(atoms: Atoms, positions: Floats, periods: Ints) -> Atoms:
    """A copy that repeats along `periods` only, on its own cell if they are among its axes."""
    body = atoms.copy()
    body.set_constraint()
    body.positions = positions
    used = periods.any(axis=0)
    if used.sum() == len(periods):
        body.pbc[np.flatnonzero(atoms.pbc)[~used]] = False
    else:
        body.cell, body.pbc = lattices.as_cell(periods @ periodic_vectors(atoms))
    return body


@dataclass(frozen=True)
class Unboxed:
    """The atoms of a periodic cell in one piece, and periodic only where they go on."""

    body: Atoms
    box: Floats
    """The periodic vectors of the cell that they came in."""
    normals: Ints
    """steps @ normals.T is zero for exactly those steps of `box` that stay within the body."""

    def _steps(self, supercell: Atoms, origins: Ints) -> tuple[Ints, Ints]:
        """The supercell's vectors, and its atoms' offsets from the body's, in steps of `box`."""
        offsets = supercell.positions - self.body.positions[origins]
        return _in_steps(periodic_vectors(supercell), self.box), _in_steps(offsets, self.box)

    def cut(self, supercell: Atoms, origins: Ints) -> tuple[Atoms, Ints]:
        """This body's part of a supercell whose atom s is a copy of origins[s], and its indices.

        The rest, if the supercell repeats the vacuum too, belongs to images of the body.
        """
        multiple, steps = self._steps(supercell, origins)
        along, across = (rows @ multiple for rows in split_kernel(multiple @ self.normals.T))
        shifts = steps @ self.normals.T @ np.linalg.inv(across @ self.normals.T)
        own = np.flatnonzero((abs(shifts - np.rint(shifts)) < 1e-6).all(axis=1))
        part = supercell.copy()
        part.set_constraint()
        part.positions = (
            self.body.positions[origins] + (steps - np.rint(shifts) @ across) @ self.box
        )
        part.cell, part.pbc = self.body.cell.copy(), self.body.pbc
        part.cell[part.pbc] = along @ self.box
        return part[own], own

    def cut_constants(
        self, supercell: Atoms, origins: Ints, rows: Ints, constants: Floats
    ) -> tuple[Atoms | None, Floats]:
        """HarmonicModel's `supercell` and `force_constants`; constants[p] is of atom rows[p]."""
        if not len(self.box):
            return None, constants
        multiple, steps = self._steps(supercell, origins)
        index_of = {key: s for s, key in enumerate(site_keys(multiple, origins, steps))}

        def find(kinds: Ints, cells: Ints) -> list[int]:
            return [index_of[key] for key in site_keys(multiple, kinds, cells)]

        # Translate each row's atom to its place in the body.
        moved = np.array(
            [row[find(origins, steps + steps[s])] for s, row in zip(rows, constants, strict=True)]
        )
        part, own = self.cut(supercell, origins)
        # Springs to images of the body go, and with them their share of the on-site terms.
        atoms = np.arange(len(rows))
        home = find(atoms, np.zeros_like(steps[rows]))
        moved[atoms, home] += np.delete(moved, own, axis=1).sum(axis=1)
        return (part, moved[:, own]) if part.pbc.any() else (None, moved[:, home])


def unbox(atoms: Atoms, pbc: Any = None, axes: Atoms | None = None) -> Unboxed:
    """Find the body in `atoms`. `pbc`, if given, names the periodic axes of the cell of `axes`."""
    finite_array(atoms.positions, "a position")
    lattice = periodic_vectors(atoms)
    if not len(lattice):
        if np.any(pbc):
            raise InputError(f"pbc is {pbc!r:.60}, but the atoms are not periodic")
        return Unboxed(atoms.copy(), lattice, np.zeros((0, 0), dtype=np.int64))
    steps, loops, gaps = _gather(atoms, lattice)
    if pbc is None:
        periods = _found_periods(atoms, loops, gaps)
    else:
        periods = _asked_periods(atoms, lattice, pbc, atoms if axes is None else axes)
    normals = split_kernel(periods.T)[0]
    steps[~(steps @ normals.T).any(axis=1)] = 0  # atoms stay where only a period would move them
    return Unboxed(
        _with_periods(atoms, atoms.positions + steps @ lattice, periods), lattice, normals
    )
