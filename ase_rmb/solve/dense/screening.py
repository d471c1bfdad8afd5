"""The screening of MBD@rsSCS, solved by a Cholesky factor at each frequency."""

import numpy as np
from scipy.linalg import cho_solve

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.matrices import cholesky
from ase_rmb.fields.damped import gaussian_table
from ase_rmb.fields.near_pairs import add_blocks, contract_blocks, short_range_factors
from ase_rmb.fields.protocol import Gradient
from ase_rmb.fields.radial import Shell
from ase_rmb.matter.response.screened import ScreeningSlopes, Unstable
from ase_rmb.solve import tuning
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.system import System


class DenseScreening:
    """A `ShortRangeSolution`; the arguments are those of `Solver.screen`."""

    def __init__(
        self,
        system: System,
        ball: Shell,
        workers: Workers,
        alpha: Floats,
        widths: Floats,
        unstable: Unstable,
    ) -> None:
        assert system.damping is not None
        self._alpha, self._widths, self._unstable, self._workers = alpha, widths, unstable, workers
        self._pairs = pairs = system.damping.lists.within(ball.end)
        self._factors = short_range_factors(pairs, system.damping.radii, ball)
        self._phases = np.ones((1, len(pairs.translations)))
        self._uniform = np.tile(np.eye(3), (system.count, 1))
        self._bytes = 8.0 * system.size**2 + 64.0 * len(pairs.first)
        self._kept: dict[int, tuple[Floats, Floats]] = {}
        self._dipoles = np.array(workers.map(self._respond, range(len(alpha)), self._bytes))
        self.screened = np.einsum("npii->np", self._dipoles.reshape(len(alpha), -1, 3, 3)) / 3

    def _factorise(self, node: int) -> tuple[Floats, Floats]:
        """The table of (1 − f) G, and the Cholesky factor of α⁻¹ − (1 − f) G."""
        size = len(self._uniform)
        table = gaussian_table(self._pairs, self._factors, self._widths[node])
        matrix = np.zeros((1, size, size))
        add_blocks(self._pairs, table, -self._phases, matrix)
        matrix.reshape(-1)[:: size + 1] += np.repeat(1 / self._alpha[node], 3)
        if row := cholesky(matrix[0]):
            raise self._unstable((row - 1) // 3, node)
        return table, matrix[0]

    def _respond(self, node: int) -> Floats:
        """The dipoles that a uniform unit field along each axis induces, (3N, 3)."""
        table, factor = self._factorise(node)
        if self._bytes * len(self._alpha) < tuning.KEPT_BYTES:
            self._kept[node] = table, factor
        return cho_solve((factor.T, False), self._uniform, check_finite=False)

    def pull_back(self, by_screened: Floats) -> ScreeningSlopes:
        by_node = self._workers.map(
            lambda node: self._slopes(node, by_screened[node]),
            range(len(by_screened)),
            2 * self._bytes,
        )
        positions, virial, alpha, widths, radii = map(np.array, zip(*by_node, strict=True))
        return ScreeningSlopes(
            positions.sum(axis=0), virial.sum(axis=0), alpha, widths, radii.sum(axis=0)
        )

    def _slopes(self, node: int, by_screened: Floats) -> ScreeningSlopes:
        """At one frequency, from one adjoint solution."""
        pairs, count, dipoles = self._pairs, len(by_screened), self._dipoles[node]
        table, factor = self._kept.pop(node) if node in self._kept else self._factorise(node)
        drive = self._uniform * np.repeat(by_screened, 3)[:, None] / 3
        adjoint = cho_solve((factor.T, False), drive, check_finite=False)
        product = np.matmul(
            np.hstack([adjoint, dipoles]), np.vstack([dipoles.T, adjoint.T]), factor
        )
        share = Gradient.zeros(count)
        by_pair = contract_blocks(pairs, table, self._phases / 2, product[None], share)
        by_alpha = (adjoint * dipoles).reshape(count, 9).sum(axis=1) / self._alpha[node] ** 2
        by_square, by_radius = (pairs.sum_by_atom(values, count) for values in by_pair)
        return ScreeningSlopes(share.positions, share.virial, by_alpha, by_square, by_radius)
