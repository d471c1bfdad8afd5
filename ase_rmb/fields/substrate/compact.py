"""The reflected field among atoms without a lattice."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.memory import CACHE
from ase_rmb.fields.protocol import Field, Gradient, GreenParts, Nodes
from ase_rmb.fields.substrate.compact_response import add_compact_response
from ase_rmb.fields.substrate.interpolation import add_table, contract_table, pairs_by_patch
from ase_rmb.fields.substrate.stack import Media, Stack
from ase_rmb.fields.substrate.tables import Patch, Table, build_table


@dataclass(frozen=True)
class CompactField:
    """At imaginary frequency, the mirror's field times (ε − 1)/(ε + 1), plus a tabulated rest."""

    media: Media
    positions: Floats
    """With the surface at z = 0."""
    mirror: Field
    precision: float

    def _tables(
        self, stacks: Stack, nodes: Nodes
    ) -> Iterator[tuple[int, tuple[Floats, Floats, float, Patch, Ints, Table]]]:
        """Each node with the leading arguments of the kernels, once for every patch in use."""
        for node, (kappa, widths) in enumerate(zip(nodes.wavenumber, nodes.widths, strict=True)):
            stack = stacks.take(node)
            if stack.is_image:
                continue
            identity = "substrate", stack.identity, self.precision
            for patch, pairs in pairs_by_patch(self.positions, widths, kappa):
                build = partial(build_table, stack, patch, self.precision)
                table = CACHE.get((identity, patch), build)
                if len(table.degrees):
                    yield node, (self.positions, widths, kappa, patch, pairs, table)

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        stacks = self.media.imaginary(nodes.energy, nodes.wavenumber)
        image = np.zeros_like(green)
        self.mirror.add_green(nodes, image)
        image *= stacks.surface_image[:, None, None]
        green += image
        for node, arguments in self._tables(stacks, nodes):
            add_table(*arguments, green[node])
        return 0.0

    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None:
        stacks = self.media.imaginary(nodes.energy, nodes.wavenumber)
        own = Gradient.zeros(len(self.positions))
        own_by_width = np.zeros(nodes.widths.shape)
        wanted = None if by_width is None else own_by_width
        self.mirror.add_gradient(nodes, weights * stacks.surface_image, t_matrix, own, wanted)
        own_by_width *= stacks.surface_image[:, None]
        for node, arguments in self._tables(stacks, nodes):
            contract_table(
                *arguments, weights[node], t_matrix[node], own.positions, own_by_width[node]
            )
        if by_width is not None:
            by_width += own_by_width
        total.positions += own.positions
        total.macroscopic[0] -= own.positions.sum(axis=0)

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        stacks = self.media.real(nodes.energy, nodes.wavenumber)
        absorbed = np.zeros(response.reactive.shape, complex)
        radiated = np.zeros(response.reactive.shape, complex)
        for node in range(len(nodes.energy) if len(self.positions) else 0):
            add_compact_response(
                stacks.take(node),
                self.positions,
                nodes.widths[node],
                self.precision,
                (response.reactive[node], radiated[node], absorbed[node]),
            )
        # Only their sum is real: phased dipoles can send more power down than up.
        response.radiated = response.radiated + radiated
        response.absorbed.append(absorbed)
