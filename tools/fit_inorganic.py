"""Fit ase_rmb/matter/electrons/data/inorganic.csv, and report its errors on held-out data.

    python tools/fit_inorganic.py ../shared/data/benchmarks      # about two minutes

The data are (ε − 1)/(ε + 2) of crystals as `get_permittivity` gives it, the polarizabilities of
molecules and of atoms in metals, and the table of ions, which fixes the cations' part of each sum.
An entry of the table is the sum of a part for its kind of element, a part for its group and a part
of its own. Each part has a Gaussian prior, so an element without data follows its group.
"""

import argparse
import csv
import warnings
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.data import atomic_numbers
from measured_crystals import structures
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ase_rmb import RMB, GeometryOscillators, Oscillators
from ase_rmb.matter.electrons import inorganic
from ase_rmb.matter.electrons.coordination import Bonds
from ase_rmb.matter.electrons.d4 import reference_table
from ase_rmb.matter.electrons.elements import (
    METAL,
    METALLOID,
    NOBLE,
    NONMETAL,
    SYMBOLS,
    element_mask,
)
from ase_rmb.matter.electrons.evaluation import d4_values
from ase_rmb.matter.electrons.ions import ion_table
from ase_rmb.units import BOHR, HARTREE

TABLE = Path(__file__).parents[1] / "ase_rmb/matter/electrons/data/inorganic.csv"
TERMS = inorganic.terms()
NUMBERS = np.arange(len(SYMBOLS))
FREE_ATOMS = reference_table().alpha0[:, 0].clip(1) * BOHR**3
NO_COUNTS = dict.fromkeys(("electrons", "cation_electrons"), np.ones(len(NUMBERS)))
ZERO_TABLES = inorganic.pair_tables(dict.fromkeys(TERMS, np.zeros(len(NUMBERS))) | NO_COUNTS)
FOLDS = 5

# The prior widths of each column's parts: for the kind of element, the group and the element.
PRIORS = {
    "element": (0.02, 0.01, 0.035),
    "alloy": (0.2, 0.15, 0.1),
    "alloy_polarity": (0.7, 0.25, 0.2),
    "compound": (1.0, 0.3, 0.15),
    "cation": (1.0, 0.3, 0.3),
    "anion": (1.0, 0.2, 0.15),
    "polarity": (1.0, 0.15, 0.1),
    "size": (1.0, 0.2, 0.0),
    "partner": (0.5, 0.15, 0.1),
    "partner_polarity": (0.3, 0.08, 0.1),
    "crowding": (1.5, 0.8, 0.6),
    "crowding_polarity": (1.0, 0.2, 0.0),
    "partner_crowding": (1.0, 0.7, 0.3),
}
# The expected relative error of each kind of datum.
SPREADS = {"DFT": 0.03, "measured": 0.025, "molecule": 0.03, "metal": 0.03, "never fitted": np.inf}
OUTLIERS_ABOVE = 0.04  # larger errors count linearly
# The spreads of ln α₀ about `expected_split`, and about D4's values.
CATION_SPREAD, SOFT_CATION_SPREAD, ANION_SPREAD, BORANE_SPREAD = 0.15, 0.5, 0.08, 0.02
SMALLEST_CATION = 0.01  # of the free atom's α; a smaller one would make the way there too steep

# ε∞ of quartz, and of rutile's ordinary ray as quoted from DeVore, JOSA 41, 416 (1951).
NEVER_FITTED = {"SiO2": 2.36, "TiO2": 5.913}


def group_of(number: int) -> int:
    """The column of the periodic table. The f block counts as group 3, and hydrogen as 0."""
    closed = np.flatnonzero(NOBLE)
    if number <= 1:
        return 0
    if (after := number - closed[closed < number].max(initial=-1)) <= 2:
        return after
    return max(3, 18 + number - closed[closed >= number].min(initial=118))


GROUPS = np.array([group_of(number) for number in NUMBERS])
TRANSITION = METAL & (GROUPS >= 3) & (GROUPS <= 11)
NOBLE_SHELL = METAL & ((GROUPS <= 3) | element_mask("Al"))  # in the cation
KINDS = METAL, METALLOID, NONMETAL, TRANSITION


@dataclass
class Datum:
    """A crystal's (ε − 1)/(ε + 2), or else Σα₀ in Å³."""

    name: str
    kind: str
    atoms: Atoms
    value: float

    @property
    def is_permittivity(self) -> bool:
        return self.kind not in ("molecule", "metal")

    def predict(self, alpha0: np.ndarray) -> float:
        if not self.is_permittivity:
            return alpha0.sum()
        calculator = RMB(oscillators=Oscillators(alpha0, 10.0), bodies=[range(len(alpha0))])
        return mossotti(np.trace(calculator.get_permittivity(self.atoms, [0.0])[0].real) / 3)


def mossotti(permittivity: float) -> float:
    return (permittivity - 1) / (permittivity + 2)


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def read_data(folder: Path) -> list[Datum]:
    data = [
        Datum(a.info["name"], "DFT", a, mossotti(a.info["eps"][::4].mean()))
        for a in ase.io.read(folder / "crystals.xyz", ":")
    ]
    rows = read_rows(folder / "refractive_indices.csv")
    measured = {row["formula"]: float(row["measured"]) ** 2 for row in rows} | NEVER_FITTED
    for name, atoms in structures().items():
        kind = "never fitted" if name in NEVER_FITTED else "measured"
        data.append(Datum(name, kind, atoms, mossotti(measured[name])))
    for a in ase.io.read(folder / "molpol135.xyz", ":"):
        if not NONMETAL[a.numbers].all():
            data.append(Datum(a.info["name"], "molecule", a, a.info["alpha_exp_au"] * BOHR**3))
    for row in read_rows(folder / "metal_surfaces.csv"):
        atoms = bulk(row["label"])
        alpha = len(atoms) * float(row["alpha_0"]) * BOHR**3
        data.append(Datum(row["label"], "metal", atoms, alpha))
    return data


def read_boranes(folder: Path) -> list[Atoms]:
    """The molecules with boron in D1200, once each. D4 serves them well, so they keep its α₀."""
    dimers = ase.io.read(folder / "d1200.xyz", ":")
    parts = (a[a.get_tags() == tag] for a in dimers if "B" in a.symbols for tag in (0, 1))
    return list({a.get_chemical_formula(): a for a in parts if "B" in a.symbols}.values())


def electron_counts(folder: Path) -> dict[str, np.ndarray]:
    """N = α₀ω² in atomic units, in a covalent or metallic bond and as a cation. It is not fitted.

    A non-metal keeps the free atom's, a metalloid takes that of D4's most bonded reference, and
    a metal of the s or p block has its valence electrons. Other metals have the value of
    metal_surfaces.csv, or else the mean of those in their period, but no more than their valence
    electrons. A cation with a noble gas's shell has the value of the table of ions.
    """
    table = reference_table()
    chosen = np.where(METALLOID, (table.coordination * (table.gaussians > 0)).argmax(axis=1), 0)
    alpha, c6 = table.alpha0[NUMBERS, chosen].clip(1), table.c6[NUMBERS, chosen, chosen].clip(1)
    counts = np.where(METAL, np.where(GROUPS > 12, GROUPS - 10, GROUPS), c6**2 / alpha**3 * 16 / 9)

    rows = read_rows(folder / "metal_surfaces.csv")
    listed = [atomic_numbers[row["label"]] for row in rows]
    known = np.array([float(r["C6"]) ** 2 / float(r["alpha_0"]) ** 3 * 16 / 9 for r in rows])
    periods = np.cumsum(NOBLE).clip(max=5)  # the actinides go with the period above
    for period in set(periods[listed]):
        others = (periods == period) & METAL & (GROUPS >= 3) & (GROUPS <= 12)
        counts[others] = counts[others].clip(max=known[periods[listed] == period].mean())
    counts[listed] = known

    charges, ions, _ = ion_table()
    of_ions = np.exp(ions @ [1, 2]) / (BOHR**3 * HARTREE**2)
    like = np.maximum.accumulate(NUMBERS * (NOBLE_SHELL & (charges > 0)))  # or the one before
    cations = np.where(NOBLE_SHELL, of_ions[like], counts)
    counts[0] = cations[0] = 1.0  # no element has this number
    return {"electrons": counts, "cation_electrons": cations}


def prior() -> tuple[np.ndarray, sparse.csr_array]:
    """The table's mean, column after column, and the matrix that adds standard normal parts."""
    mean = {name: np.zeros(len(NUMBERS)) for name in TERMS}
    # In metal_surfaces.csv α is very nearly 0.14 of an atom's volume, which this amounts to.
    metals = 1.37 * reference_table().covalent_radius.clip(0.1) ** 3
    mean["element"] = np.log(np.where(METAL, metals, np.where(METALLOID, 0.7, 1.0) * FREE_ATOMS))
    mean["compound"] = mean["element"]
    members = np.transpose(KINDS), GROUPS[:, None] == np.arange(18), np.eye(len(NUMBERS))
    blocks = []
    for name in TERMS:
        widths = PRIORS[name]
        block = np.hstack([w * m for w, m in zip(widths, members, strict=True) if w])
        blocks.append(block * (np.where(METAL, 1, 8)[:, None] if name == "element" else 1))
    return np.concatenate(list(mean.values())), sparse.csr_array(sparse.block_diag(blocks))


def expected_split(atoms: Atoms, shares: np.ndarray) -> np.ndarray:
    """The ln α₀ that some atoms of a crystal should have, and its spread, as two rows.

    `shares` is (atoms, partner's element). A cation in a hydride, oxide or halide has its value in
    the table of ions. A heavy anion of a transition metal lies between its atom and its ion, so
    that the response of the d electrons stays on the metal.
    """
    numbers, (charges, _, ions) = atoms.numbers, ion_table()
    free, ion = np.log(FREE_ATOMS[numbers]), ions[numbers, 0]
    is_cation = ((charges > 0) | element_mask("Be"))[numbers]
    is_cation &= shares @ element_mask("H O F Cl Br I") > 0.7
    cation = np.where(charges[numbers] > 0, ion, -np.inf).clip(free + np.log(SMALLEST_CATION))
    is_anion = element_mask("S Se Te Cl Br I")[numbers] & (shares @ TRANSITION > 0.7)
    anion = free + (ion - free) * np.sum(shares * TERMS["anion"].factor[numbers] ** 2, axis=1)
    kinds = [is_cation & NOBLE_SHELL[numbers], is_cation, is_anion]
    spreads = np.select(kinds, [CATION_SPREAD, SOFT_CATION_SPREAD, ANION_SPREAD], np.inf)
    return np.array(
        [np.where(is_cation, cation, anion), np.where(atoms.pbc.all(), spreads, np.inf)]
    )


def bound(
    atoms: Atoms, tables: inorganic.PairTables
) -> tuple[Bonds, inorganic.Surroundings, np.ndarray]:
    """The bonds, the surroundings, and the ln α₀ that these tables give."""
    bonds = Bonds(atoms, inorganic.LONGEST_STRETCH)
    around = inorganic.Surroundings(atoms.numbers, bonds)
    start = d4_values(atoms.numbers, bonds, organic_only=True)
    return bonds, around, around.bind(start, around.inorganic, tables).values[:, 0]


def describe(atoms: Atoms) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """ln α₀ with a table of zeros, its derivatives by the entries, and `expected_split`."""
    bonds, around, offset = bound(atoms, ZERO_TABLES)
    weights = around.boundness[bonds.centres] * around.shares * around.inorganic
    design = np.zeros((len(atoms), len(TERMS), len(NUMBERS)))
    for column, term in enumerate(TERMS.values()):
        values = weights * term.factor[around.elements]
        values *= around.crowding if term.is_crowding else 1
        np.add.at(design, (bonds.centres, column, around.elements[term.of_partner]), values)
    shares = np.zeros((len(atoms), len(NUMBERS)))
    np.add.at(shares, (bonds.centres, around.elements[1]), weights)
    return offset, sparse.csr_array(design.reshape(len(atoms), -1)), expected_split(atoms, shares)


def former(atoms: Atoms) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return GeometryOscillators(model="d4")(atoms).alpha0


class Fit:
    """Every atom's ln α₀ is offset + design @ parts, but for the limit on a few metals' α₀."""

    def __init__(self, data: list[Datum], boranes: list[Atoms]) -> None:
        self.data = data
        self.targets = np.log([datum.value for datum in data])
        self.kinds = np.array([datum.kind for datum in data])
        self.owners = np.repeat(range(len(data)), [len(datum.atoms) for datum in data])
        self.numbers = np.concatenate([datum.atoms.numbers for datum in data])

        every = [datum.atoms for datum in data] + boranes
        offsets, designs, splits = zip(*map(describe, every), strict=True)
        self.mean, spread = prior()
        by_entry = sparse.vstack(designs).tocsr()
        self.spread = spread[:, abs(by_entry @ spread).sum(axis=0) > 0]  # other parts stay zero
        offset, design = np.concatenate(offsets) + by_entry @ self.mean, by_entry @ self.spread
        self.offset, self.design = offset[: len(self.owners)], design[: len(self.owners)]

        self.start = np.zeros(design.shape[1])

        # The prior and the split make a fixed quadratic penalty. Each element counts once in it.
        values, spreads = np.hstack(splits)
        values[len(self.owners) :] = np.log(np.concatenate([former(a) for a in boranes]))
        spreads[len(self.owners) :] = BORANE_SPREAD
        numbers = np.concatenate([atoms.numbers for atoms in every])
        _, alike, counts = np.unique(
            [numbers, spreads], axis=1, return_inverse=True, return_counts=True
        )
        weighted = design.T * (1 / (spreads**2 * counts[alike]))
        self._curvature = (weighted @ design).toarray() + np.eye(design.shape[1])
        self._pull = weighted @ (values - offset)

        # Until `linearise` is called, ε is that of Clausius and Mossotti.
        volumes = [d.atoms.cell.volume * 3 / (4 * np.pi) if d.is_permittivity else 1 for d in data]
        sizes = np.bincount(self.owners)
        self._about = np.zeros(len(self.owners)), np.log(sizes / volumes), 1 / sizes[self.owners]

    def alpha0(self, parts: np.ndarray) -> np.ndarray:
        return np.exp(self.offset + self.design @ parts)

    def linearise(self, parts: np.ndarray, step: float = 1e-4) -> None:
        """Make `_predict` exact at `parts`, and also its slope by the α₀ of each element."""
        alpha0 = self.alpha0(parts)
        values, slopes = np.zeros(len(self.data)), np.zeros(len(alpha0))
        for index, datum in enumerate(self.data):
            own = np.flatnonzero(self.owners == index)
            values[index] = np.log(datum.predict(alpha0[own]))
            for number in set(datum.atoms.numbers):
                chosen = datum.atoms.numbers == number
                raised = np.log(datum.predict(alpha0[own] * np.exp(step * chosen)))
                slope, rows = (raised - values[index]) / step, own[chosen]
                slopes[rows] = max(slope, step) * alpha0[rows] / alpha0[rows].sum()
        self._about = np.log(alpha0), values, slopes

    def _predict(self, parts: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The logarithms of the data, as powers of weighted sums of α₀, and their Jacobian."""
        logarithms, values, slopes = self._about
        terms = slopes * self.alpha0(parts) / np.exp(logarithms)
        sums, powers = np.bincount(self.owners, terms), np.bincount(self.owners, slopes)
        by_atom = terms * (powers / sums)[self.owners], (self.owners, np.arange(len(terms)))
        return values + powers * np.log(sums / powers), sparse.csr_array(by_atom) @ self.design

    def solve(self, used: np.ndarray | bool, parts: np.ndarray, steps: int) -> np.ndarray:
        """Damped Gauss-Newton steps from `parts`, on the data that are `used`."""
        precisions = used / np.array([SPREADS[kind] for kind in self.kinds]) ** 2
        for _ in range(steps):
            values, jacobian = self._predict(parts)
            errors, jacobian = self.targets - values, jacobian.toarray()
            weighted = jacobian.T * (precisions / np.hypot(1, errors / OUTLIERS_ABOVE))
            force = self._pull - self._curvature @ parts + weighted @ errors
            parts = parts + 0.8 * cho_solve(
                cho_factor(self._curvature + weighted @ jacobian), force
            )
        return parts

    def columns(self, parts: np.ndarray) -> dict[str, np.ndarray]:
        entries = (self.mean + self.spread @ parts).reshape(len(TERMS), -1)
        return dict(zip(TERMS, entries, strict=True))

    def held_out(self) -> list[np.ndarray]:
        """Each datum's α₀ from a fit without any datum that has the same set of elements."""
        sets = [" ".join(sorted(set(datum.atoms.symbols))) for datum in self.data]
        names, systems = np.unique(sets, return_inverse=True)
        folds = np.random.default_rng(0).permutation(len(names))[systems] % FOLDS
        fits = (self.solve(folds != fold, self.start, 15) for fold in range(FOLDS))
        tables = [inorganic.pair_tables(self.columns(parts) | NO_COUNTS) for parts in fits]
        pairs = zip(self.data, folds, strict=True)
        return [np.exp(bound(datum.atoms, tables[fold])[2]) for datum, fold in pairs]


def write_table(path: Path, columns: dict[str, np.ndarray]) -> None:
    lines = [",".join(["symbol", *columns])]
    for number in NUMBERS[1:]:
        entries = (f"{round(column[number], 3) + 0.0:g}" for column in columns.values())
        lines.append(",".join([SYMBOLS[number], *entries]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def report(fit: Fit, columns: dict[str, np.ndarray]) -> None:
    """The errors of the model as the package evaluates it, without the fit's approximations."""
    tables = inorganic.pair_tables(columns)
    fitted = [np.exp(bound(datum.atoms, tables)[2]) for datum in fit.data]
    sources = fit.held_out(), fitted, [former(datum.atoms) for datum in fit.data]
    predictions = [list(map(Datum.predict, fit.data, alpha0)) for alpha0 in sources]
    errors = predictions / np.exp(fit.targets) - 1
    print('| data | count | held out | fitted | `model="d4"` |\n|---|---|---|---|---|')
    for kind in SPREADS:
        means = " | ".join(f"{x:.1%}" for x in abs(errors[:, fit.kinds == kind]).mean(axis=1))
        print(f"| {kind} | {np.sum(fit.kinds == kind)} | {means} |")
    print("Without data:", *np.array(SYMBOLS)[~NONMETAL & ~np.isin(NUMBERS, fit.numbers)][1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="the folder with crystals.xyz and the others")
    parser.add_argument("--output", type=Path, default=TABLE)
    arguments = parser.parse_args()
    fit = Fit(read_data(arguments.folder), read_boranes(arguments.folder))
    parts = fit.solve(True, fit.start, 15)
    for _ in range(2):
        fit.linearise(parts)
        parts = fit.solve(True, parts, 10)
    columns = fit.columns(parts) | electron_counts(arguments.folder)
    write_table(arguments.output, columns)
    report(fit, columns)


if __name__ == "__main__":
    main()
