"""The oscillators of atoms in salts, oxides, semiconductors and metals.

An atom starts from its value without bonds to metals or metalloids. Each such bond proposes another
value a_pq, and the atom takes their mean, in which the nearest neighbours count most:

    ln α_p = ln α_start + h(u_p) Σ_q share_pq (ln a_pq − ln α_start),
    ln a_pq = level_pq + swelling_pq·u₀ tanh(u_p/u₀) + crowding_pq (ln s_pq − u_p).

Here s is a bond's stretch, and u = −ln(Σ_q s⁻ⁿ)/n says how loosely an atom is held. A uniform
strain shifts u and leaves the shares alone, and h falls from one to zero only over a threefold
expansion. So there is no cliff, and yet a body hardly changes the oscillators of one that it only
touches. The resonance follows from the sum rule, ω² = N/α in atomic units.

tools/fit_inorganic.py fits the table data/inorganic.csv, and INTERNALS.md describes it.
"""

import csv
import functools
import math
from importlib import resources
from typing import NamedTuple

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.matter.electrons.coordination import BondFunction, Bonds
from ase_rmb.matter.electrons.d4 import reference_table
from ase_rmb.matter.electrons.elements import (
    METAL,
    NOBLE,
    NONMETAL,
    S_BLOCK_METAL,
    SYMBOLS,
    element_mask,
)
from ase_rmb.units import BOHR, HARTREE

LONGEST_STRETCH = 3.5  # twelve neighbours at this stretch are well beyond _FREE_ABOVE

# These four were chosen by cross-validation, whose error is flat around them.
_POWER = 12  # n
_POLAR_PREFERENCE = 0.6  # a bond's share gains the factor exp(this·|Δχ|)
_METAL_PREFERENCE = 0.3  # between two metals: a salt's cations are often as close as in their metal
_NONMETAL_PREFERENCE = 0.6  # between two non-metals

_HYDRIDE_PREFERENCE = 6.0  # H⁻ is far larger than its covalent radius, so its bonds seem too long

# With more than this factor over their α in the metal, these elements make nearly metallic crystals
# such as NbN unstable.
_LIMITED, _LARGEST_GAIN = element_mask("V Nb Ta Mo W"), 1.65

_USUAL_CROWDING = math.log(6) / _POWER  # ln s − u among six equal bonds
_FREE_ABOVE = 1.05  # u; so wide that a hundredfold change of α takes 3% for each 0.5% of strain
_SWELLING_ENDS = 0.3  # u₀


class PairTables(NamedTuple):
    """The terms of ln(a_pq/Å³), and ln N, by the atomic numbers of the atom and its partner."""

    level: Floats
    swelling: Floats
    crowding: Floats
    electrons: Floats


class Column(NamedTuple):
    """What a column of the table is multiplied by, for each two atomic numbers."""

    factor: Floats
    of_partner: bool = False
    """Whether the entry is the partner's, and not the atom's own."""
    is_crowding: bool = False


def _polarity() -> Floats:
    """Δχ = χ_q − χ_p on Pauling's scale, which is positive where p is the cation."""
    electronegativity = reference_table().electronegativity
    return electronegativity - electronegativity[:, None]


def _ionicity() -> tuple[Floats, Floats]:
    """1 − exp(−Δχ²) where p is the cation, and where it is the anion."""
    polarity = _polarity()
    ionicity = 1 - np.exp(-(polarity**2))
    return ionicity * (polarity > 0), ionicity * (polarity < 0)


def _metallic() -> np.ndarray:
    return np.outer(METAL, METAL) | np.eye(len(METAL), dtype=bool)


def terms() -> dict[str, Column]:
    """The fitted columns. The first three serve bonds between metals, or within an element.

    In an alloy each metal keeps its own value, unless just one of the two is of the s block.
    """
    polarity, (cation, anion), metallic = _polarity(), _ionicity(), _metallic()
    table, other = reference_table(), 1.0 - metallic
    sizes = np.log(table.covalent_radius.clip(0.1))
    alloy = 1.0 * (metallic & (S_BLOCK_METAL ^ S_BLOCK_METAL[:, None]))
    return {
        "element": Column(1.0 * metallic),
        "alloy": Column(alloy),
        "alloy_polarity": Column(alloy * polarity),
        "compound": Column(other),
        "cation": Column(other * cation),
        "anion": Column(other * anion),
        "polarity": Column(other * polarity),
        "size": Column(other * (sizes - sizes[:, None])),
        "partner": Column(other, of_partner=True),
        "partner_polarity": Column(other * polarity, of_partner=True),
        "crowding": Column(other, is_crowding=True),
        "crowding_polarity": Column(other * polarity, is_crowding=True),
        "partner_crowding": Column(other, of_partner=True, is_crowding=True),
    }


def pair_tables(columns: dict[str, Floats]) -> PairTables:
    """From the columns of the table, each by atomic number."""
    level, crowding = sums = np.zeros((2, len(SYMBOLS), len(SYMBOLS)))
    for name, term in terms().items():
        entries = columns[name] if term.of_partner else columns[name][:, None]
        sums[int(term.is_crowding)] += entries * term.factor
    cation, anion = _ionicity()
    # α goes as the volume in a covalent or metallic bond, an anion's as its root, and a cation's
    # is that of a rigid core.
    swelling = np.where(_metallic(), 3.0, 3 - 3 * cation - 1.5 * anion)
    neutral, ionic = np.log([columns["electrons"], columns["cation_electrons"]])[:, :, None]
    gain = level + _USUAL_CROWDING * crowding - columns["element"][:, None]
    too_much = np.maximum(gain - math.log(_LARGEST_GAIN), 0.0) * _LIMITED[:, None]
    level, gain = level - too_much, gain - too_much
    # What α has beyond the element's own value, or twice that in an anion, comes from transitions
    # of low energy and little strength. So from there on C₆ ∝ α, and N ∝ 1/α.
    excess = np.maximum(gain - math.log(2) * anion, 0.0)
    return PairTables(level, swelling, crowding, neutral + cation * (ionic - neutral) - excess)


@functools.cache
def _fitted_tables() -> PairTables:
    source = resources.files("ase_rmb.matter.electrons") / "data" / "inorganic.csv"
    rows = list(csv.DictReader(source.read_text(encoding="utf-8").splitlines()))
    rows.insert(0, rows[0])  # stands for the atomic number 0, which is never looked up
    names = rows[0].keys() - {"symbol"}
    return pair_tables({name: np.array([float(row[name]) for row in rows]) for name in names})


@functools.cache
def _preferences() -> Floats:
    alike = _METAL_PREFERENCE ** np.outer(METAL, METAL)
    alike *= _NONMETAL_PREFERENCE ** np.outer(NONMETAL, NONMETAL)
    hydride = np.outer(METAL, element_mask("H"))
    return alike * _HYDRIDE_PREFERENCE**hydride * np.exp(_POLAR_PREFERENCE * abs(_polarity()))


def _boundness(looseness: Floats) -> tuple[Floats, Floats]:
    """h(u) and its slope, which is ∝ (1 − t⁴)² as t goes from −1 at u = 0 to 1 at `_FREE_ABOVE`."""
    t = np.clip(2 * looseness / _FREE_ABOVE - 1, -1.0, 1.0)
    boundness = 0.5 - t * (45 - 18 * t**4 + 5 * t**8) / 64
    return boundness, -45 / 32 / _FREE_ABOVE * (1 - t**4) ** 2


class Surroundings:
    """How loosely each atom is held, and the share of each of its bonds. Noble gases hold none."""

    def __init__(self, numbers: Ints, bonds: Bonds) -> None:
        self._bonds = bonds
        self.elements = own, partner = numbers[bonds.centres], numbers[bonds.partners]
        self.inorganic = ~(NONMETAL[own] & NONMETAL[partner])

        # w = s⁻ⁿ (1 − (s/s_max)ⁿ)², which ends smoothly, and s·dw/ds.
        power = bonds.stretches**-_POWER * ~(NOBLE[own] | NOBLE[partner])
        end = (bonds.stretches / LONGEST_STRETCH) ** _POWER
        weights, slopes = power * (1 - end) ** 2, -_POWER * power * (1 - end**2)

        density = self._total(weights)
        self._looseness = -np.log(density) / _POWER
        self._looseness_slopes = -slopes / (_POWER * density[bonds.centres])
        self.boundness, self._boundness_slope = _boundness(self._looseness)
        self.crowding = np.log(bonds.stretches) - self._looseness[bonds.centres]

        preferences = _preferences()[self.elements]
        scale = preferences / self._total(preferences * weights)[bonds.centres]
        self.shares, self._share_slopes = scale * weights, scale * slopes

    def _total(self, weights: Floats) -> Floats:
        """Never zero, so that an atom without neighbours is simply free."""
        return np.maximum(self._bonds.total(weights), 1e-100)

    def bind(
        self, start: BondFunction, counted: np.ndarray, tables: PairTables | None = None
    ) -> BondFunction:
        """ln α₀ and ln ω, where the `counted` bonds propose values and the others keep `start`."""
        centres, total = self._bonds.centres, self._bonds.total
        level, swelling, crowding, electrons = (
            table[self.elements] for table in tables or _fitted_tables()
        )
        swollen = np.tanh(self._looseness / _SWELLING_ENDS)[centres]
        alpha0 = level + swelling * _SWELLING_ENDS * swollen + crowding * self.crowding
        omega = (electrons - alpha0) / 2 + math.log(HARTREE * BOHR**1.5)
        changes = (np.column_stack([alpha0, omega]) - start.values[centres]) * counted[:, None]
        mean = np.column_stack([total(self.shares * change) for change in changes.T])

        shares, boundness = self.shares * counted, self.boundness[:, None]
        by_looseness = total(shares * (swelling * (1 - swollen**2) - crowding))
        through_proposals = by_looseness[centres] * self._looseness_slopes + shares * crowding
        mean_slopes = (
            self._share_slopes[:, None] * (changes - mean[centres])
            + np.outer(through_proposals, [1.0, -0.5])
            - total(shares)[centres, None] * start.slopes
        )
        boundness_slopes = self._boundness_slope[centres] * self._looseness_slopes
        return BondFunction(
            start.values + boundness * mean,
            start.slopes
            + boundness[centres] * mean_slopes
            + boundness_slopes[:, None] * mean[centres],
        )
