"""What a substrate costs beside the perfect mirror: energy and forces of 200 atoms."""

import time

import numpy as np
from ase import Atoms
from ase.build import molecule

from ase_rmb import RMB, PerfectMirror, Substrate, material
from ase_rmb.base.memory import CACHE

STEPS = 3


def adlayer() -> tuple[Atoms, list[range]]:
    """Two C60, five benzenes and four methanes, each 3 Å above the surface."""
    names = ["C60", "C60", *["C6H6"] * 5, *["CH4"] * 4]
    atoms, bodies = Atoms(), []
    for number, name in enumerate(names):
        part = molecule(name)
        part.translate([10.0 * (number % 4), 10.0 * (number // 4), 3 - part.positions[:, 2].min()])
        bodies.append(range(len(atoms), len(atoms) + len(part)))
        atoms += part
    return atoms, bodies


def seconds(environment: PerfectMirror | Substrate) -> tuple[float, float]:
    """The time of the first geometry, with nothing cached, and the least of the following ones."""
    atoms, bodies = adlayer()
    ratios = np.where(atoms.numbers == 1, 0.6, 0.85)
    atoms.calc = RMB(bodies, volume_ratios=ratios, environment=environment, temperature=300)
    CACHE.clear()
    times = []
    for step in range(1 + STEPS):
        start = time.perf_counter()
        atoms.get_forces()
        atoms.get_potential_energy()
        times.append(time.perf_counter() - start)
        atoms.rattle(0.02, seed=step)
    return times[0], min(times[1:])


def run() -> list[tuple[str, str]]:
    substrates = {
        "gold": Substrate(material("gold")),
        "20 Å of SiO₂ on silicon": Substrate(material("Si"), layers=[(material("SiO2"), 20.0)]),
        "a free film of 5 Å": Substrate(None, layers=[(material("SiC"), 5.0)]),
    }
    seconds(substrates["gold"])  # compiles
    first, later = seconds(PerfectMirror())
    rows = [("200 atoms above the mirror", f"{later:.2f} s a step ({first:.2f} s for the first)")]
    for name, substrate in substrates.items():
        own_first, own_later = seconds(substrate)
        figure = f"{own_later / later:.1f} × the mirror ({own_first / first:.1f} × for the first)"
        rows.append((f"200 atoms above {name}", figure))
    return rows


if __name__ == "__main__":
    for label, figure in run():
        print(f"{label}: {figure}")
