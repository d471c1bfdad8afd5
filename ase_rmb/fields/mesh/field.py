"""The field that meshes scatter back to the atoms."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.base.memory import CACHE, cache_budget
from ase_rmb.errors import Advice, InputError
from ase_rmb.fields.mesh import resolution
from ase_rmb.fields.mesh.casimir import Factorisation, Store, factor_bytes
from ase_rmb.fields.mesh.equations import Frequency
from ase_rmb.fields.mesh.layout import JointEquations, Solid, in_reach
from ase_rmb.fields.mesh.operators import static_bytes
from ase_rmb.fields.mesh.thermal import MeshScattering, solution_bytes
from ase_rmb.fields.mesh.topology import COINCIDENT, describe
from ase_rmb.fields.protocol import Gradient, GreenParts, Nodes, Sites
from ase_rmb.fields.vacuum import vacuum_field

_CACHE_SHARE = 0.9


def _uncached(key: Hashable, compute: Callable[[], Any]) -> Any:
    return compute()


class MeshField:
    """See `Field`. `gaps[a, b]` is the distance between bodies a > b."""

    def __init__(
        self, solids: Sequence[Solid], gaps: dict[tuple[int, int], float], sites: Sites
    ) -> None:
        if len(sites.lattice):
            raise InputError(
                f"{solids[0].label} is finite, so the atoms cannot be periodic; ",
                Advice("set pbc to False", "end the periodicity with --pbc"),
                ", or use a planar substrate",
            )
        self._solids, self._gaps, self._sites = solids, gaps, sites
        self._distances = [self._distances_from(solid) for solid in solids]
        self._gap = min(distances.min(initial=np.inf) for distances in self._distances)
        self._claims: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def add_green(self, nodes: Nodes, green: Matrices) -> Floats:
        among_bodies = np.zeros(len(nodes.energy))
        for solid in self._solids:
            resolution.check_contrast(solid)
        for i, system, reaches_atoms in self._systems(nodes, real=False):
            factors = Factorisation(system, self._store(system))
            among_bodies[i] = factors.log_determinant
            if reaches_atoms:
                green[i] += factors.green(system.sources(self._sites, nodes.widths[i]))
        return among_bodies

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        """dG = dBᵀ·X + Xᵀ·dB − Xᵀ·dZ·X, with X = Z⁻¹·B."""
        for i, system, reaches_atoms in self._systems(nodes, real=False):
            factors = Factorisation(system, self._store(system))
            if system.pairs:
                total.macroscopic += weights[i] * factors.log_determinant_gradient()
            if not reaches_atoms:
                continue
            currents = factors.solve(system.sources(self._sites, nodes.widths[i]))
            symmetric = np.tril(t_matrix[i]) + np.tril(t_matrix[i], -1).T
            weighted = currents @ (2 * symmetric)
            for a, part in enumerate(
                system.source_gradients(self._sites, nodes.widths[i], weighted)
            ):
                total.positions -= weights[i] * part[:, :3]
                total.macroscopic[a] += weights[i] * part[:, :3].sum(axis=0)
                if by_width is not None:
                    by_width[i] -= part[:, 3]
            for a, b in system.pairs:
                block = weights[i] * weighted[system.rows[a]] @ currents[system.rows[b]].T
                system.add_coupling_gradient(a, b, block, total.macroscopic)

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        """`absorbed` and `radiated` come out complex: only their sum is real."""
        absorbed = np.zeros((len(self._solids), *response.reactive.shape), complex)
        response.radiated = response.radiated.astype(complex, copy=False)
        solved: dict[int, MeshScattering] = {}
        for i, system, _ in self._systems(nodes, real=True):
            sources = system.sources(self._sites, nodes.widths[i])
            solved[i] = MeshScattering(system, self._store(system), sources)
            response.reactive[i] += solved[i].reactive()
            response.radiated[i] += solved[i].radiated()
            for a, stack in enumerate(absorbed):
                stack[i] = solved[i].absorbed(a)
        response.absorbed.extend(absorbed)

        def exchange(t_matrices: Complexes) -> Floats:
            bare = GreenParts(np.zeros(t_matrices.shape), np.zeros(t_matrices.shape))
            if t_matrices.size:
                vacuum_field(self._sites).add_response(nodes, bare)
            radiation = np.tril(bare.radiated) + np.tril(bare.radiated, -1).transpose(0, 2, 1)
            return np.array([s.exchange(t_matrices[i], radiation[i]) for i, s in solved.items()])

        response.exchange = exchange

    def _distances_from(self, solid: Solid) -> Floats:
        positions, labels = self._sites.positions, self._sites.labels
        distances, coarseness = solid.clearances(positions)
        on_surface = distances <= COINCIDENT * solid.surface.extent
        buried = np.flatnonzero(on_surface | solid.contains(positions))
        if len(buried):
            site = buried[np.argmin(labels[buried])]
            raise InputError(
                f"atom {labels[site]} at {describe(positions[site])} is "
                f"{'on the surface of' if on_surface[site] else 'inside'} {solid.label}"
            )
        if len(positions):
            site = np.argmax(coarseness)
            resolution.check_gap(solid, coarseness[site], f"atom {labels[site]}")
        return distances

    def _systems(self, nodes: Nodes, real: bool) -> Iterator[tuple[int, JointEquations, bool]]:
        """Each node at which meshes matter, its equations, and whether they reach the atoms."""
        for i, (energy, wavenumber) in enumerate(zip(nodes.energy, nodes.wavenumber, strict=True)):
            frequency = Frequency(float(energy), float(wavenumber), real, nodes.retarded)
            system = JointEquations(self._solids, self._gaps, frequency)
            reaches_atoms = in_reach(self._gap, frequency)
            if not (real or reaches_atoms or system.pairs):
                continue
            for solid, body, distances in zip(
                self._solids, system.bodies, self._distances, strict=True
            ):
                resolution.check_waves(solid, body)
                if reaches_atoms:
                    resolution.check_overlap(solid, distances, nodes.widths[i], self._sites.labels)
            yield i, system, reaches_atoms

    def _store(self, system: JointEquations) -> Store:
        """The cache for the first frequencies that fit, and nothing for the others.

        Every geometry goes through the same frequencies. If all were offered to a cache too small
        for them, each would be dropped just before it is needed again.
        """
        real, budget = system.frequency.real, cache_budget()
        size = solution_bytes(system) if real else factor_bytes(system)
        statics = static_bytes([solid.surface for solid in self._solids])
        with self._lock:
            needed = self._claims.setdefault(
                system.key, max(self._claims.values(), default=statics) + size
            )
        if needed <= _CACHE_SHARE * budget:
            return CACHE.get
        if not real:
            resolution.warn_once(
                self._solids[0],
                "cache",
                f"the cache of {budget / 1e9:.3g} GB cannot hold the factorised meshes at every "
                f"frequency ({size / 1e9:.2g} GB each), so some are factorised again at every "
                "step; raise ASE_RMB_CACHE_GB or use fewer triangles",
            )
        return _uncached
