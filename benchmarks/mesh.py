"""What a mesh costs: assembly for about 2,000 edges, and a step of a trajectory beside one."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from ase.build import molecule

from ase_rmb import RMB, Mesh, material
from ase_rmb.base.memory import CACHE
from ase_rmb.fields.mesh.equations import Frequency, equations_for
from ase_rmb.fields.mesh.operators import own_operators
from ase_rmb.fields.mesh.surface import Surface
from ase_rmb.units import HBAR_C

GOLD = material("gold")


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def assemble(surface: Surface, energy: float, real: bool) -> None:
    """The whole PMCHWT matrix: every operator, outside and inside."""
    body = equations_for(surface, GOLD, Frequency(energy, energy / HBAR_C, real, True), "sphere")
    matrix = np.zeros((body.size, body.size), complex if real else float)
    body.add_exterior(matrix)
    body.add_interior(matrix)


def assembly() -> list[tuple[str, str]]:
    small, sphere = (Mesh.sphere(1000, GOLD, divisions=n) for n in (1, 8))
    assemble(Surface(small.vertices, small.triangles), 1.0, True)  # compiles
    surface = Surface(sphere.vertices, sphere.triangles)
    label = f"gold sphere of {surface.edge_count} edges"
    rows = [
        (f"{label}, static parts (once)", f"{seconds(partial(own_operators, surface, 0.0)):.2f} s")
    ]
    for axis, real in (("an imaginary", False), ("a real", True)):
        least = min(seconds(partial(assemble, surface, energy, real)) for energy in (1.0, 1.1, 1.2))
        rows.append((f"{label}, assembly at {axis} frequency", f"{least:.2f} s"))
    return rows


def trajectory() -> list[tuple[str, str]]:
    atoms = molecule("C6H6")
    atoms.translate([0, 0, 12])
    ratios = np.where(atoms.numbers == 1, 0.6, 0.85)
    warm_up, cone = Mesh.sphere(2, GOLD, divisions=1), Mesh.cone(300, 20, GOLD)
    for environment in (warm_up, cone):
        atoms.calc = RMB(volume_ratios=ratios, environment=environment, accuracy=1e-3)
        CACHE.clear()
        times = []
        for step in range(4):
            atoms.rattle(0.01, seed=step)
            times.append(seconds(atoms.get_forces))
    label = f"forces on benzene above a gold cone of {3 * len(cone.triangles) // 2} edges"
    return [(label, f"{min(times[1:]):.2f} s a step ({times[0]:.2f} s for the first)")]


def run() -> list[tuple[str, str]]:
    return assembly() + trajectory()


if __name__ == "__main__":
    for label, figure in run():
        print(f"{label}: {figure}")
