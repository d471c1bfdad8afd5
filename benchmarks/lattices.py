"""Energy, forces and stress of periodic systems."""

import ase.io
from ase import Atoms
from common import DATA, Figures, lapack_seconds, phonons, seconds, step_seconds

from ase_rmb import RMB
from ase_rmb.base.memory import CACHE
from ase_rmb.solve.dense.integrand import Integrand


def _figures(label: str, atoms: Atoms, rattle: float, **keywords: object) -> Figures:
    RMB(**keywords).get_stress(atoms)
    CACHE.clear()
    atoms.calc = RMB(**keywords)
    first = seconds(atoms.get_stress)
    nodes, evaluate = [], Integrand.__call__

    def counted(self: Integrand, xi, *rest, **keywords):
        nodes.append(len(xi))
        return evaluate(self, xi, *rest, **keywords)

    Integrand.__call__ = counted
    step = step_seconds(atoms, 3, rattle)
    Integrand.__call__ = evaluate
    count = sum(nodes) // 3
    floor = count * lapack_seconds(3 * len(atoms), "zpo")
    cost = f"{step:.2f} s, {step / floor:.1f}× zpotrf and zpotri at its {count} nodes"
    return [(f"{label}: a step", cost), ("the first call of a new calculator", f"{first:.2f} s")]


def bilayer() -> Figures:
    atoms = phonons("graphene").reference
    upper = atoms.copy()
    upper.translate(atoms.positions[1] - atoms.positions[0] + [0, 0, 3.35])
    atoms += upper
    keywords = {
        "phonons": phonons("graphene", False),
        "volume_ratios": 0.85,
        "temperature": 300,
        "accuracy": 1e-4,
    }
    return [
        *_figures("AB bilayer graphene, 300 K, springs, 1e-4", atoms, 0.0, **keywords),
        *_figures("the same without symmetry", atoms, 1e-3, **keywords)[:1],
    ]


def crystal() -> Figures:
    atoms = ase.io.read(DATA / "benzene_crystal.xyz")
    atoms.rattle(0.01)
    keywords = {"temperature": 300, "kpts": (4, 4, 4)}
    label = "benzene crystal, 48 atoms, 4×4×4, 300 K, springs"
    return [
        *_figures(label, atoms, 1e-3, phonons=phonons("benzene", False), **keywords),
        *_figures("with Born charges", atoms, 1e-3, phonons=phonons("benzene"), **keywords)[:1],
    ]
