"""Where to split a lattice sum, and the lattice points that its two halves then need."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.memory import CACHE, require_memory

# What one term costs, in nanoseconds; only the ratios matter.
_IMAGE, _IMAGE_PER_KPT = 80.0, 2.0
_PLANAR_WAVE = 220.0
_CRYSTAL_WAVE, _CRYSTAL_TABLE, _CRYSTAL_TENSOR = 2.0, 2.0, 50.0

_WIRE_SPLIT = 0.75  # of the period; both halves of that sum are short
_BATCH_ENTRIES = 6e4  # the solver's batches hold about this many k-points times atoms squared
_STRETCHES = (1.0, 1.2, 1.44, 1.7)
_BYTES_PER_POINT = 3000  # mostly phases, for a full batch of k-points


class ReducedCell(NamedTuple):
    """A lattice on its shortest vectors; the members are those of `EwaldSum`."""

    lattice: Floats
    dual: Floats
    normal: Floats
    measure: float

    @classmethod
    def of(cls, lattice: Floats) -> "ReducedCell":
        def build() -> "ReducedCell":
            short = np.ascontiguousarray(lattices.reduced(lattice))
            normal = np.eye(3) - lattices.span_projector(short)
            return cls(short, lattices.dual(short), normal, lattices.measure(short))

        return CACHE.get(("ewald cell", lattice.tobytes()), build)


def splitting_length(
    cell: ReducedCell, atoms: int, widest: float, scale: float, real: tuple[float, int] | None
) -> float:
    """The S in Å at which both halves cost the same, for pairs of width up to `widest`.

    Images grow as S^d and waves as (πS)^{−d}. At real frequency `real` holds the wavenumber and
    the number of k-points. At imaginary frequency a typical number stands for it, so that not even
    the truncation error of an energy depends on how threads and ranks share the work.
    """
    dimension = len(cell.lattice)
    kpts = (
        min(max(_BATCH_ENTRIES / atoms**2, 1), 128)
        if real is None
        else 2 ** int(math.log2(real[1]))
    )
    image = _IMAGE / kpts + _IMAGE_PER_KPT
    if dimension == 1:
        ratio = _WIRE_SPLIT
    elif dimension == 2:
        ratio = (_PLANAR_WAVE / image) ** (1 / 4) / math.sqrt(math.pi)
    else:
        wave = _CRYSTAL_WAVE + _CRYSTAL_TABLE / kpts + _CRYSTAL_TENSOR / (atoms * (atoms + 1) / 2)
        ratio = (wave / image) ** (1 / 6) / math.sqrt(math.pi)
    split = scale * ratio * cell.measure ** (1 / dimension)
    if dimension == 3:  # pairs wider than the split cannot take part in the matrix products
        split *= next((factor for factor in _STRETCHES if factor * split > widest), _STRETCHES[-2])
    while real is not None and real[0] * split > 2:  # the halves would cancel as e^{k²S²/4}
        split /= 2
    return split


@dataclass(frozen=True)
class LatticePoints:
    """The translations and reciprocal vectors of a sum, by rising length."""

    translations: Floats
    """Rows of R and |R| in Å."""
    steps: Ints
    """R in units of the lattice vectors."""
    reciprocal: Floats
    """Rows of g and |g| in 1/Å."""
    halves: Floats
    """g = 0, then one of each g and −g."""
    reach: float
    """The largest |k + g| in 1/Å."""

    @property
    def nbytes(self) -> int:
        return 2 * (self.translations.nbytes + self.reciprocal.nbytes)

    @classmethod
    def around(
        cls, cell: ReducedCell, split: float, widest: float, depth: float
    ) -> "LatticePoints":
        """A real-space sum reaches √depth·max(s, S), and s ≤ S unless it is a wire's K₀ pair."""
        longest = split
        if len(cell.lattice) == 1 and widest > split:
            longest *= 2 ** math.ceil(math.log2(widest / split))
        key = "ewald points", cell.lattice.tobytes(), split, longest, depth
        return CACHE.get(key, lambda: cls._build(cell, split, math.sqrt(depth) * longest, depth))

    @classmethod
    def _build(
        cls, cell: ReducedCell, split: float, radius: float, depth: float
    ) -> "LatticePoints":
        # The K₀ terms of wires, at ρ ≥ 2S, fall only as e^{−qρ}.
        reach = max(2 * math.sqrt(depth), depth / 2 if len(cell.lattice) == 1 else 0) / split
        translations, steps = _points(cell.lattice, radius)
        reciprocal, orders = _points(2 * math.pi * cell.dual, reach)
        leading = orders[np.arange(len(orders)), (orders != 0).argmax(axis=1)]
        return cls(translations, steps, reciprocal, reciprocal[leading >= 0, :3].copy(), reach)


def _points(lattice: Floats, radius: float) -> tuple[Floats, Ints]:
    """The points within `radius` of anywhere in the central cell, with lengths; their indices."""
    corners = (np.indices((2,) * len(lattice)).reshape(len(lattice), -1).T - 0.5) @ lattice
    radius += 1.001 * np.linalg.norm(corners, axis=1).max()
    dual = lattices.dual(lattice)
    count = np.prod(1 + 2 * radius * np.linalg.norm(dual, axis=1))
    require_memory(count * _BYTES_PER_POINT, f"a lattice sum over {count:.3g} cells or waves")
    points = lattices.points_within(lattice, radius)
    steps = np.rint(points @ dual.T).astype(np.int64)
    return np.column_stack([points, np.linalg.norm(points, axis=1)]), steps
