"""The dispersion term as an integrand for the general rules in frequency and k."""

from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.fields.protocol import Gradient
from ase_rmb.solve.dense.dispersion.coupled import DampedDeterminant
from ase_rmb.solve.dense.dispersion.tasks import batches_of
from ase_rmb.solve.dense.node_sums import NodeValues
from ase_rmb.solve.system import System


@dataclass(frozen=True)
class DispersionIntegrand:
    """ln det(1 − A·[f·G + G_environment]) at ħξ in eV and reduced Bloch vectors."""

    system: System
    determinant: DampedDeterminant

    def __call__(
        self,
        xi: Floats,
        kpts: Floats,
        weights: Floats | None = None,
        energy_weights: Floats | None = None,
    ) -> NodeValues:
        system, determinant, count = self.system, self.determinant, self.system.size // 3
        found = NodeValues(np.empty(len(xi)))
        if weights is not None:
            found.gradient = Gradient.zeros(count, len(system.macroscopic_names))
        if energy_weights is not None:
            found.energies = np.zeros(count)
        for run in batches_of(system, np.arange(len(xi))):
            nodes = determinant.coupled.nodes(xi[run], system.cartesian(kpts[run]), system.retarded)
            found.values[run], gradient = determinant(
                nodes, system.dtype, None if weights is None else weights[run]
            )
            if found.gradient is not None and gradient is not None:
                found.gradient.add(gradient)
            if found.energies is not None and energy_weights is not None:
                found.energies += energy_weights[run] @ determinant.by_site(nodes, system.dtype)
        return found
