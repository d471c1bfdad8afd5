"""Conducting structures and materials, for tests of free carriers."""

import numpy as np
from ase import Atoms
from ase.build import bulk, fcc111, graphene

from ase_rmb import RMB, Drude, Graphene, material

SODIUM = Drude(6.05, 0.03)
UNDOPED, DOPED, GOLD = {"C": Graphene()}, {"C": Graphene(0.3)}, {"Au": material("gold")}


def energy(atoms, carriers, accuracy=1e-3, **keywords):
    return RMB(carriers=carriers, accuracy=accuracy, **keywords).get_potential_energy(atoms)


def pair(body, shift):
    other = body.copy()
    other.translate(shift)
    return body + other


def sheet(repeats=1):
    atoms = graphene(size=(repeats, repeats, 1))
    atoms.pbc = [True, True, False]
    return atoms


def slab(symbol, layers):
    """A (111) slab, and its thickness in Å."""
    atoms = fcc111(symbol, (1, 1, layers))
    return atoms, layers * (atoms.positions[1, 2] - atoms.positions[0, 2])


def chain(symbol="Na", spacing=3.66):
    return Atoms(symbol, cell=[0, 0, spacing], pbc=[False, False, True])


def ball(symbol, reach):
    """The atoms of the crystal within `reach` (Å) of one, and the radius of their volume."""
    cell = bulk(symbol, cubic=True)
    count = int(reach / cell.cell[0, 0]) + 1
    positions = cell.repeat(2 * count).positions - count * cell.cell[0, 0]
    positions = positions[np.linalg.norm(positions, axis=1) < reach]
    volume = cell.get_volume() / len(cell) * len(positions)
    return Atoms([symbol] * len(positions), positions), (3 * volume / (4 * np.pi)) ** (1 / 3)


def flake(rings):
    """Hexagonal, with 6·rings² carbon atoms and hydrogen at the edge."""
    honeycomb = sheet(4 * rings + 2)
    a, b = honeycomb.cell[:2] / (4 * rings + 2)
    points = honeycomb.positions - (2 * rings + 1) * (a + b) - (a + 2 * b) / 3
    angles = np.radians([30, 90, 150])
    extent = abs(points[:, :2] @ [np.cos(angles), np.sin(angles)]).max(axis=1)
    inside = extent < (rings - 0.25) * 2.46 * np.sqrt(3) / 2
    carbon, beyond = points[inside], points[~inside]
    near, far = np.nonzero(np.linalg.norm(carbon[:, None] - beyond, axis=2) < 1.5)
    hydrogen = carbon[near] + (beyond[far] - carbon[near]) * 1.09 / 1.42
    return Atoms(f"C{len(carbon)}H{len(hydrogen)}", np.vstack([carbon, hydrogen]))
