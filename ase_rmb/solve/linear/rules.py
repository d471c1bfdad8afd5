"""What a plan tells the linear solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.fields.radial import Shell
from ase_rmb.solve.linear.levels import Levels
from ase_rmb.solve.linear.units import Units


@dataclass(frozen=True)
class Frequencies:
    """ħξ and weights in eV: a rule for the pairs, and one for the higher orders."""

    xi: Floats
    weights: Floats
    pairs: slice
    orders: slice


@dataclass(frozen=True)
class LinearRules:
    """The cut-offs, meshes and frequencies of some terms that share them."""

    units: Units
    large_bodies: list[int]
    """Those that are taken atom by atom in an interaction; body i here has group i + 1."""
    frequencies: Frequencies
    window: Shell
    """The weight of a unit in another's window, by the distance between their surfaces."""
    atom_window: Shell
    """That window in distances between atoms: it is wider by the mean diameter of a unit."""
    window_atoms: float
    """How many atoms a window holds, on average."""
    gauss_points: int
    single_precision: bool
    one_coupling: bool
    """Whether the higher orders take the static coupling at every frequency."""
    molecule_window: Shell
    """Within it, the second order between molecules holds their nonlocal response."""
    levels: Levels
    tail_error: float
    """The relative error of the pairs outside the window."""
    tail_share: float
    """The expected part of the energy that comes from pairs outside the window."""
    is_limited: bool
    """Whether the accuracy would need a wider window than is allowed."""
    gap: float
    """The widest one in Å that the levels must reach across."""

    @property
    def batch_atoms(self) -> int:
        """How many atoms' windows share one matrix."""
        return int(np.clip(self.window_atoms / 20, 9, 64))

    def describe(self) -> Iterator[str]:
        yield f"all orders in windows of {self.window.end:g} Å, with {self.window_atoms:.0f} atoms"
        yield f"pairs beyond them on {self.levels.count} meshes, from {self.levels.spacing:g} Å"
