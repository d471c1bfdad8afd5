"""The one model of time and memory, for an energy with forces.

Work is counted by kind, and `tuning.SECONDS` has the time for a unit of each kind.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.solve import tuning
from ase_rmb.solve.batches import node_bytes
from ase_rmb.solve.dense.mode_sum import kpoint_bytes
from ase_rmb.solve.dense.rules import Method, Quadrature
from ase_rmb.solve.linear.rules import LinearRules
from ase_rmb.solve.parallel.workers import core_count
from ase_rmb.solve.system import System
from ase_rmb.solve.terms import Term

_OVERLAP = 5.5  # Å, within which a pair of Gaussians has a coupling for each frequency


@dataclass(frozen=True)
class Cost:
    """Costs add up as those of jobs that run one after the other."""

    work: Any = field(default_factory=Counter)
    """The amount of each kind of work."""
    bytes: float = 0.0
    """For each rank and, in the dense solver, for each thread."""
    frequencies: int = 0
    kpoints: int = 1

    @property
    def core_seconds(self) -> float:
        return sum(tuning.SECONDS[kind] * amount for kind, amount in self.work.items())

    def __add__(self, other: "Cost") -> "Cost":
        counts = max(self.frequencies, other.frequencies), max(self.kpoints, other.kpoints)
        return Cost(self.work + other.work, max(self.bytes, other.bytes), *counts)


def dense_cost(
    system: System, method: Method, frequencies: int, kpoints: int, complex_matrices: float = 0.0
) -> Cost:
    """`complex_matrices` is the work of the k-points, if some of their matrices are real."""
    rank, rows = len(system.lattice), float(system.size)
    points = complex_matrices or kpoints
    matrices = points * (1 / tuning.REAL_WORK if rank else 1.0)
    fields = {Method.DETERMINANT: frequencies, Method.RETARDATION: frequencies + 1}.get(method, 1)
    field_kind = "point waves" if rank == 3 and system.damping else f"field in {rank}D"
    work: Any = Counter({"sums": 1.0, field_kind: fields * points * rows**2})
    if method is Method.MODES:
        work += Counter({"modes²": matrices * rows**2, "modes³": matrices * rows**3})
        return Cost(work, kpoint_bytes(system), 0, kpoints)
    nodes = frequencies * (2 if method is Method.RETARDATION else 1)
    work += Counter({"nodes": nodes * kpoints, "determinant²": nodes * matrices * rows**2})
    work["determinant³"] = nodes * matrices * rows**3
    for part in (system.parts[number] for number in system.dense_bodies):
        responses = nodes * (matrices if len(part.periods) else 1)
        work["phonons"] += responses * (3 * part.size) ** 2
    if system.environment is not None:
        work[field_kind] *= 2 if system.environment.is_mirror else 6
    size = node_bytes(system) if method is Method.DETERMINANT else kpoint_bytes(system, frequencies)
    return Cost(work, size, frequencies, kpoints)


def quadrature_cost(system: System, quadrature: Quadrature) -> Cost:
    work = quadrature.supercell.work if quadrature.supercell else 0.0
    counts = len(quadrature.frequencies), len(quadrature.zone)
    return dense_cost(system, quadrature.method, *counts, work)


def screening_cost(system: System, frequencies: int) -> Cost:
    rows = float(system.size)
    work = {"screening²": frequencies * rows**2, "screening³": frequencies * rows**3}
    return Cost(Counter(work), 24 * rows**2)


def linear_cost(term: Term, rules: LinearRules, screenings: int, ranks: int) -> Cost:
    """Ranks share the lists of pairs and all the work; each holds every site's tensors."""
    system, frequencies = term.system, rules.frequencies
    count = system.count
    nodes, order_nodes = (len(frequencies.xi[s]) for s in (frequencies.pairs, frequencies.orders))
    most = math.inf if len(system.lattice) else count
    volume = (rules.window.end + 2 * rules.units.radii.max()) ** 3

    def within(distance: float) -> float:
        return min(most, rules.window_atoms * distance**3 / volume)

    batch = max(rules.batch_atoms, rules.units.sizes.max())
    shared = min(most, (np.cbrt(rules.window_atoms) + 0.6 * np.cbrt(batch)) ** 3)
    flops = 54 * shared**2 * (3 * rules.gauss_points - 1) * order_nodes
    fillings = 1 if rules.one_coupling else order_nodes
    pairs = shared**2 * fillings / batch + 2 * nodes * within(rules.levels.pairs(0).end)
    screened = within(rules.levels.screening(0).end)
    pairs += (20 if rules.large_bodies else 6) * nodes * screened
    if len(rules.units.families) > 1:
        pairs += 8 * order_nodes * within(rules.molecule_window.end + 2 * rules.units.radii.max())
    repeats = count * (2 if rules.large_bodies else 1)
    work = {
        "window flops": repeats * flops / (1 + rules.single_precision),
        "pairs": repeats * pairs * (1 if system.environment is None else 2),
    }
    lists = 20 * screened * (2.2 if rules.levels.screens_meshes else 1.0)
    lists += 16 * within(_OVERLAP) * (screenings or nodes)
    rows = float(np.mean(rules.units.sizes.repeat(rules.units.sizes)))
    tensors = 72 * len(frequencies.xi) * (25 + 8 * rows) + 2000
    matrices = core_count() * 8 * 3 * shared * (3 * shared + 30 * rules.gauss_points * batch)
    images = 0.0
    if len(system.lattice):
        margins = rules.levels.pairs(0).end * np.linalg.norm(lattices.dual(system.lattice), axis=1)
        images = 150 * float(np.prod(1 + 2 * margins))
    return Cost(Counter(work), float(count * (lists / ranks + tensors + images) + matrices), nodes)
