"""The D4 model's reference polarizabilities, interpolated by coordination number.

The model is that of E. Caldeweyher et al., J. Chem. Phys. 150, 154122 (2019), without its scaling
by charges. data/NOTICE gives the source and the licence of the table.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib import resources

import numpy as np
from ase.data import atomic_numbers

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.units import BOHR, HARTREE

LAST_ELEMENT = 103

_MOST_REFERENCES = 7
_SHARPNESS = 6.0


@dataclass(frozen=True)
class ReferenceTable:
    """Every array's first index is the atomic number, and the next ones count the references."""

    covalent_radius: Floats
    """In Å."""
    electronegativity: Floats
    coordination: Floats
    gaussians: Ints
    """Zero where an element has fewer references than the table has room for."""
    alpha0: Floats
    """In bohr³."""
    c6: Floats
    """In hartree·bohr⁶."""


@functools.cache
def reference_table() -> ReferenceTable:
    """The table that ships with the package."""
    rows = LAST_ELEMENT + 1
    shape = rows, _MOST_REFERENCES
    table = ReferenceTable(
        covalent_radius=np.zeros(rows),
        electronegativity=np.zeros(rows),
        coordination=np.zeros(shape),
        gaussians=np.zeros(shape, dtype=np.int64),
        alpha0=np.zeros(shape),
        c6=np.zeros((*shape, _MOST_REFERENCES)),
    )
    source = resources.files("ase_rmb.matter.electrons") / "data" / "d4_references.json"
    for symbol, element in json.loads(source.read_text(encoding="utf-8")).items():
        for name, values in element.items():
            getattr(table, name)[atomic_numbers[symbol], *map(slice, np.shape(values))] = values
    return table


@kernel
def _weigh_references(
    numbers: Ints, coordination: Floats, references: Floats, gaussians: Ints
) -> Floats:
    """w_r ∝ Σ_j exp(−6j (N − N_r)²), normalised, and dw_r/dN; (atoms, 2, references)."""
    weights = np.zeros((len(numbers), 2, _MOST_REFERENCES))
    for atom, number in enumerate(numbers):
        # Far from every reference all Gaussians would underflow, so the largest is scaled to one.
        nearest = np.inf
        for r in range(_MOST_REFERENCES):
            if gaussians[number, r]:
                nearest = min(nearest, (coordination[atom] - references[number, r]) ** 2)
        total = total_slope = 0.0
        for r in range(_MOST_REFERENCES):
            offset = coordination[atom] - references[number, r]
            for j in range(1, gaussians[number, r] + 1):
                gaussian = math.exp(_SHARPNESS * (nearest - j * offset**2))
                weights[atom, 0, r] += gaussian
                weights[atom, 1, r] -= 2 * _SHARPNESS * j * offset * gaussian
            total += weights[atom, 0, r]
            total_slope += weights[atom, 1, r]
        for r in range(_MOST_REFERENCES):
            weights[atom, 0, r] /= total
            weights[atom, 1, r] = (weights[atom, 1, r] - weights[atom, 0, r] * total_slope) / total
    return weights


def oscillator_logarithms(alpha0: Floats, c6: Floats) -> Floats:
    """ln(α₀/Å³) and ln(ħω/eV) as two columns, from α₀ and C₆ = ¾ħωα₀² in atomic units."""
    return np.log([alpha0 * BOHR**3, 4 / 3 * HARTREE * c6 / alpha0**2]).T


def interpolate(numbers: Ints, coordination: Floats) -> tuple[Floats, Floats]:
    """ln α₀ and ln ω of each atom, (atoms, 2), and their derivatives by its coordination number.

    α₀ = Σ_r w_r α_r and C₆ = Σ_rs w_r w_s C₆,rs.
    """
    table = reference_table()
    weights = _weigh_references(numbers, coordination, table.coordination, table.gaussians)
    alpha0, alpha0_slope = np.einsum("pir,pr->ip", weights, table.alpha0[numbers])
    half_summed = np.einsum("prs,ps->pr", table.c6[numbers], weights[:, 0])
    c6, half_c6_slope = np.einsum("pir,pr->ip", weights, half_summed)
    by_alpha0 = alpha0_slope / alpha0
    slopes = np.array([by_alpha0, 2 * (half_c6_slope / c6 - by_alpha0)]).T
    return oscillator_logarithms(alpha0, c6), slopes
