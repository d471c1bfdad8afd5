"""Whether the geometry in a file can be that of real matter, and if not, the likely cause."""

import numpy as np
from ase import Atoms, units
from ase.data import covalent_radii
from scipy.spatial import cKDTree

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.neighbours import find_neighbours, images_near_cell
from ase_rmb.errors import InputError, Keyword, warn

NOBLE_GASES = (2, 10, 18, 36, 54, 86)
# A bond is measured in the sum of its atoms' covalent radii. N₂ has 0.77, and V₂ has 0.58.
_SHORTEST_BOND, _SHORTEST_LIGHT_BOND, _LONGEST_BOND = 0.55, 0.68, 1.35
_REACH = 5.0  # Å
_FARTHEST = 1e12  # Å
_DENSEST = 40.0  # g/cm³; osmium has 22.6
_SMALLEST_BODY, _SMALLEST_EDGE = 3.0, 0.3  # Å
_DRAWING = "it seems to be a flat drawing; make a 3D geometry of it, with its hydrogen atoms"
_WRONG_UNITS = {
    0.1: "its lengths seem to be in nm, not Å",
    units.Bohr: "its lengths seem to be in Å, but are read as bohr",
    1 / units.Bohr: "its lengths seem to be in bohr, not Å",
    10.0: "its lengths seem to be in Å, but are read as nm",
    100.0: "its lengths seem to be in pm, not Å",
}


def _lattice(atoms: Atoms) -> Floats:
    """The shortest periodic vectors; none if the file gives none that are independent."""
    vectors = atoms.cell.array[atoms.pbc]
    if not len(vectors) or np.linalg.svd(vectors)[1][-1] < 1e-9 * (1 + abs(vectors).max()):
        return lattices.NO_LATTICE
    return lattices.reduced(vectors)


def nearest_neighbours(atoms: Atoms) -> tuple[Ints, Floats]:
    """Each atom's nearest neighbour and its distance in Å, which is infinite for a lone atom."""
    lattice = _lattice(atoms)
    reach = min([_REACH, *np.linalg.norm(lattice, axis=1)])
    points, origins, _ = images_near_cell(atoms.positions, lattice, reach)
    distances, found = cKDTree(points).query(points[: len(atoms)], 2)
    others = np.where(found[:, 0] == np.arange(len(atoms)), found[:, 1], found[:, 0])
    return origins[others % len(points)], distances[:, 1]


def _wrong_unit(stretch: float, has_light_atoms: bool) -> str | None:
    """The mistake that makes typical bonds `stretch` times the sum of the covalent radii."""
    least = 0.74 if has_light_atoms else 0.85  # only these have triple bonds
    return next((why for unit, why in _WRONG_UNITS.items() if least < stretch / unit < 1.25), None)


def _is_flat(atoms: Atoms) -> bool:
    return len(atoms) > 3 and not atoms.pbc.any() and np.ptp(atoms.positions, axis=0).min() < 1e-4


def _drawn_bonds(atoms: Atoms, distances: Floats) -> str | None:
    """What gives away a flat drawing whose bonds are about as long as real ones."""
    of_hydrogen = distances[atoms.numbers == 1]
    if 6 not in atoms.numbers:
        return None
    if len(of_hydrogen) and 1.25 < of_hydrogen.min() < 1.7 and np.ptp(distances) < 0.02:
        return f"the bonds of hydrogen are {of_hydrogen.min():.2f} Å long, like all others"
    bonds = find_neighbours(atoms.positions, lattices.NO_LATTICE, 1.65)
    crowded = (np.bincount(bonds.first, minlength=len(atoms)) > 3) & (atoms.numbers == 6)
    return "a carbon atom has four bonds in one plane" if crowded.any() else None


def _fault(atoms: Atoms, indices: Ints) -> str | None:
    """`indices` are the atoms' numbers in messages."""
    others, distances = nearest_neighbours(atoms)
    radii = covalent_radii[atoms.numbers]
    stretches = distances / (radii + radii[others])
    can_bond = ~np.isin(atoms.numbers, NOBLE_GASES)
    typical = float(np.median(stretches[can_bond] if can_bond.any() else stretches / 2))
    unit = _wrong_unit(typical, radii.min() < 1.1)
    is_light = np.maximum(radii, radii[others]) < 1.1
    shortness = stretches / np.where(is_light, _SHORTEST_LIGHT_BOND, _SHORTEST_BOND)
    if shortness[atom := int(shortness.argmin())] < 1:
        cause = "is an element wrong, a site split by disorder, or a site no atom?"
        if distances[atom] < 0.02:
            cause = "is an atom listed twice, perhaps on opposite faces of the cell?"
        elif np.median(shortness) < 1:
            cause = unit or "are its elements and its unit of length right?"
            if atoms.cell.lengths().min() > 2 and abs(atoms.positions).max() <= 1:
                cause = "its coordinates seem to be fractions of the cell, not Å"
            elif _is_flat(atoms) and typical > 0.2:
                cause = f"{_DRAWING}. If it is none, check its unit of length"
        first, second = (f"{indices[n]} ({atoms.symbols[n]})" for n in (atom, others[atom]))
        return f"the atoms {first} and {second} are {distances[atom]:.2f} Å apart: {cause}"
    # Free atoms at any distance are a fair model, so only what looks like molecules is doubted.
    is_matter = len(atoms) > 2 or atoms.pbc.any() or distances.min() < 2.7
    is_unbound = can_bond.any() and stretches[can_bond].min() > _LONGEST_BOND
    is_doubted = is_matter and is_unbound and (typical < 3 or {1} < set(atoms.numbers))
    if _is_flat(atoms) and (sign := _drawn_bonds(atoms, distances)):
        return f"{sign}: {_DRAWING}"
    if is_doubted and unit:
        return f"no two atoms are bonded, the nearest being {distances.min():.2f} Å apart: {unit}"
    if len(_lattice(atoms)) == 3:
        density = atoms.get_masses().sum() / atoms.cell.volume * units._amu * 1e27
        if density > _DENSEST:
            return f"the density is {density:.3g} g/cm³: are its elements and its cell right?"
    return None


def check_atoms(atoms: Atoms, where: object, is_drawing: bool = False) -> bool:
    """Warn of overlapping atoms, and of impossible bonds or densities. Dummy atoms do not count.

    `is_drawing` says that the file calls its own coordinates two-dimensional. The result is
    whether the atoms passed.
    """
    if not (abs(np.vstack([atoms.positions, atoms.cell.array])) < _FARTHEST).all():
        raise InputError(f"{where} has a position or a cell vector that is not finite, or is huge")
    real = np.flatnonzero(atoms.numbers)
    fault: str | None = None
    if is_drawing and len(atoms) > 1 and not atoms.positions[:, 2].any():
        fault = f"the header says 2D: {_DRAWING}"
    elif len(real):
        part = Atoms(atoms.numbers[real], atoms.positions[real], cell=atoms.cell, pbc=atoms.pbc)
        fault = _fault(part, real)
    if fault:
        warn(f"in {where}, {fault}")
    return not fault


def check_surface(vertices: Floats, triangles: Ints, where: object) -> None:
    """Warn of a macroscopic body, in Å, that is smaller than an atom or resolved far below one."""
    corners = vertices[triangles]
    width = np.ptp(corners.reshape(-1, 3), axis=0).max()
    edge = np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2))
    if width < _SMALLEST_BODY or edge < _SMALLEST_EDGE:
        warn(
            f"the body in {where} is {width:.3g} Å wide, with edges of {edge:.2g} Å, which is less "
            "than an atom: give the file's unit of length in Å, such as ",
            Keyword("scale", 10),
            " for nm, or ",
            Keyword("scale", 1e4),
            " for µm",
        )
