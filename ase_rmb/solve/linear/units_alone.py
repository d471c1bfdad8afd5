"""The response of each unit alone in vacuum: T = (V⁻¹ − G)⁻¹ for a molecule, and α for an atom."""

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, add_to_diagonals
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.linear.dipoles import DipoleGradient
from ase_rmb.solve.linear.units import Responses, Units
from ase_rmb.solve.linear.window_matrices import WIDTH, contract_each, fill_each
from ase_rmb.solve.polarizability import Polarizability, add_turning, instability
from ase_rmb.solve.system import System


class UnitsAlone:
    """`responses` and the Gaussians' `squared_widths` at the frequencies ħξ in eV."""

    def __init__(self, system: System, units: Units, xi: Floats) -> None:
        self._system, self._units = system, units
        self._alpha = Polarizability.of(system, xi, np.zeros((len(xi), len(system.lattice))))
        self.wavenumbers = self._alpha.nodes.wavenumber
        self.squared_widths = np.ascontiguousarray(self._alpha.nodes.widths.T) ** 2
        self._inverse = self._alpha.atoms.inverse[:, ::3].T
        self.responses: Responses = [1 / self._inverse[units.families[0][:, 0]]]
        self.responses += [self._screened(family) for family in units.families[1:]]

    def _tables(self, family: Ints) -> Floats:
        tables = np.zeros((len(family), len(self.wavenumbers), family.shape[1], 6))
        tables[..., :3] = self._system.placement.positions[family][:, None]
        tables[..., WIDTH] = self.squared_widths[family].swapaxes(1, 2)
        tables[..., -1] = np.arange(family.shape[1])
        return tables

    def _with_phonons(self, family: Ints) -> list[tuple[int, int]]:
        """The row in the family and the body's number, for each molecule whose V is dense."""
        numbers = self._system.partition.sites.owners[family[:, 0]].tolist()
        return [(row, number) for row, number in enumerate(numbers) if number in self._alpha.blocks]

    def _screened(self, family: Ints) -> Floats:
        rows = 3 * family.shape[1]
        matrices = np.empty((len(family), len(self.wavenumbers), rows, rows))
        fill_each(self._tables(family), self.wavenumbers, matrices)
        matrices *= -1
        diagonals = self._inverse[family].swapaxes(1, 2).repeat(3, axis=2)
        for row, number in self._with_phonons(family):
            matrices[row] += self._alpha.blocks[number].inverse.real
            diagonals[row] = 0.0
        add_to_diagonals(matrices.reshape(-1, rows, rows), diagonals.reshape(-1, rows))
        try:
            np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            lowest = np.linalg.eigvalsh(matrices)[..., 0]
            worst, node = np.unravel_index(lowest.argmin(), lowest.shape)
            number = self._system.partition.sites.owners[family[worst, 0]]
            raise instability(self._system, number, self._alpha.xi[node], "by itself") from None
        return np.linalg.inv(matrices)

    def pull_back(self, by_responses: Responses, by_dipoles: DipoleGradient) -> Gradient:
        """The whole gradient, from the derivatives by the responses and by the coupling."""
        system, nodes = self._system, len(self.wavenumbers)
        total = Gradient.zeros(system.count, len(system.macroscopic_names))
        total.positions += by_dipoles.positions
        total.virial += by_dipoles.virial
        by_square = by_dipoles.squared_widths.copy()
        by_diagonal = np.zeros((len(by_square), 3, nodes))
        by_block: dict[int, Floats] = {}
        by_inverse = -by_responses[0] * self.responses[0] ** 2
        by_diagonal[self._units.families[0][:, 0]] = by_inverse[:, None] / 3
        for family, response, by_response in zip(
            self._units.families[1:], self.responses[1:], by_responses[1:], strict=True
        ):
            by_coupling = response @ (by_response + by_response.swapaxes(2, 3)) @ response / 2
            tables = self._tables(family)
            by_tables = np.zeros((*tables.shape[:3], 5))
            contract_each(tables, self.wavenumbers, by_coupling, by_tables, total.virial)
            total.positions[family] += by_tables[..., :3].sum(axis=1)
            by_square[family] += by_tables[..., WIDTH].swapaxes(1, 2)
            by_diagonal[family] = -np.einsum("unii->uin", by_coupling).reshape(
                *family.shape, 3, nodes
            )
            by_block |= {number: -by_coupling[row] for row, number in self._with_phonons(family)}
        by_width = 2 * self._alpha.nodes.widths * by_square.T if system.oscillators_move else None
        by_rows = by_diagonal.reshape(-1, nodes).T
        add_turning(
            system,
            self._alpha.add_gradient(np.ones(nodes), by_rows, by_block, by_width, total),
            total,
        )
        return total
