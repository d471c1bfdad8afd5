"""What the fields of the atoms themselves and of their mirror images have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.errors import InputError
from ase_rmb.fields.gaussian import IMAGINARY, LARGEST_REAL_T, RADIATIVE, REACTIVE
from ase_rmb.fields.protocol import Gradient, GreenParts, Nodes

NOT_WANTED = np.zeros((0, 0))
"""Stands for an output array that compiled code is to skip."""


@dataclass(frozen=True)
class SourceField(ABC):
    """The vacuum field at `targets` of dipoles at `sources`, times diag(parity, parity, 1).

    Parity 1 is the atoms' own field, without self-terms; −1 is that of their images in a mirror.
    """

    targets: Floats
    sources: Floats
    parity: float

    @abstractmethod
    def _add(self, nodes: Nodes, part: int, stack: Matrices) -> None:
        """Add one part of G."""

    @abstractmethod
    def add_gradient(
        self,
        nodes: Nodes,
        weights: Floats,
        t_matrix: Matrices,
        total: Gradient,
        by_width: Floats | None = None,
    ) -> None: ...

    def add_green(self, nodes: Nodes, green: Matrices) -> float:
        self._add(nodes, IMAGINARY, green)
        return 0.0

    def add_response(self, nodes: Nodes, response: GreenParts) -> None:
        sizes = (nodes.wavenumber * nodes.widths.max(axis=1, initial=0.0)) ** 2 / 2
        if sizes.max() > LARGEST_REAL_T:
            raise InputError(
                f"at ħω = {nodes.energy[np.argmax(sizes)]:.6g} eV an atom's Gaussian is wider than "
                "the wavelength; raise the damping"
            )
        self._add(nodes, REACTIVE, response.reactive)
        if nodes.wavenumber.any():
            self._add(nodes, RADIATIVE, response.radiated)
