"""A lattice sum at one frequency, and how each pair of atoms is split between its two halves."""

from typing import NamedTuple

from ase_rmb.base.arrays import Floats
from ase_rmb.base.compiled.kernels import kernel


class EwaldSum(NamedTuple):
    """A lattice sum at one frequency, as compiled code takes it. Lengths are in Å."""

    targets: Floats
    sources: Floats
    parity: float
    widths: Floats
    wavenumber: float
    kpts: Floats
    lattice: Floats
    dual: Floats
    """(d, 3), with dual·latticeᵀ = 1."""
    normal: Floats
    """(3, 3), the projector on the open directions."""
    measure: float
    """The cell's length, area or volume."""
    split2: float
    """The least S²."""
    depth: float
    """Terms below e^{−depth} are dropped."""


@kernel
def pair_split(dimension: int, least2: float, s2: float, rho2: float) -> float:
    """S² for one pair. A Gaussian wider than the least split needs no real-space sum at all.

    Wires more than 2S apart take S = 0, a K₀ sum, where the series in ρ/S would cancel.
    """
    split2 = max(least2, s2)
    return 0.0 if dimension == 1 and rho2 > 4 * split2 else split2


@kernel
def project(matrix: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """matrix·(x, y, z)."""
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@kernel
def scaled(value: complex, factor: float) -> complex:
    """value·factor, without promoting the factor to a complex number."""
    return complex(value.real * factor, value.imag * factor)
