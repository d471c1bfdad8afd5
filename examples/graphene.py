"""The paper's two figures for graphene, with free carriers and in the paper's own model.

The lines beside the atoms are `Plates`, which shows where the continuum ends. It writes
graphene.png, and takes about two minutes.
"""

import warnings
from pathlib import Path

import numpy as np
from ase import Atoms, units
from matplotlib.figure import Figure

from ase_rmb import RMB, Graphene, HeatTransfer, Phonons, Plates, Substrate

HBAR_C = units._hbar * units._c / units._e * 1e10  # eV·Å
BLACK_BODY = 4 * 5.670374e-8 * 300**3  # W/(m²·K) at 300 K
PHONONS = Phonons.from_phonopy(Path(__file__).parent / "data" / "graphene.yaml", born_charges=False)
AREA = PHONONS.reference.cell.area(2)
MODELS = {
    "undoped": ("C0", {"carriers": {"C": Graphene()}}),
    "doped to 0.3 eV": ("C3", {"carriers": {"C": Graphene(0.3)}}),
    "the paper's model": ("C7", {"carriers": {}, "phonons": PHONONS}),
}
GAPS = np.geomspace(3.5, 1e4, 9)


def two_sheets(gap: float) -> Atoms:
    upper = PHONONS.reference
    upper.translate([0, 0, gap])
    return PHONONS.reference + upper


def free_energies(keywords: dict, temperature: float) -> np.ndarray:
    """In eV/Å²."""
    calc = RMB(temperature=temperature, accuracy=1e-2, **keywords)
    return np.array([calc.get_potential_energy(two_sheets(gap)) for gap in GAPS]) / AREA


def conductances(keywords: dict) -> np.ndarray:
    """In W/(m²·K), at 300 K."""
    sheets = (HeatTransfer(two_sheets(gap), accuracy=0.1, **keywords) for gap in GAPS)
    return np.array([heat.conductance(300, per="area")[0, 1] for heat in sheets])


def draw(column, values: np.ndarray, unit: np.ndarray | float, style: str, **keywords) -> None:
    """The local power law above, and the size below."""
    exponents = np.diff(np.log(abs(values))) / np.diff(np.log(GAPS))
    column[0].plot(np.sqrt(GAPS[1:] * GAPS[:-1]) / 10, exponents, style, **keywords)
    column[1].plot(GAPS / 10, values / unit, style, **keywords)


def main() -> None:
    warnings.filterwarnings("ignore", "there are no Born charges")  # the paper's model has none
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    cold, warm, heat = figure.subplots(2, 3, sharex=True).T
    mirrors = -(np.pi**2) * HBAR_C / (720 * GAPS**3)
    for label, (colour, keywords) in MODELS.items():
        found = free_energies(keywords, 0), free_energies(keywords, 300), conductances(keywords)
        columns = list(zip((cold, warm, heat), (mirrors, mirrors, BLACK_BODY), strict=True))
        for (column, unit), values in zip(columns, found, strict=True):
            draw(column, values, unit, "o" if keywords["carriers"] else "o:", c=colour, label=label)
        for graphene in keywords["carriers"].values():
            plates = Plates(*[Substrate(None, layers=[graphene])] * 2)
            theory = *plates.free_energy(GAPS, [[0], [300]]), plates.conductance(GAPS, 300)
            for (column, unit), values in zip(columns, theory, strict=True):
                draw(column, values, unit, "-", c=colour, label=f"{label}, continuum")
            print(f"{label}, atoms over continuum at {GAPS.round()} Å:")
            print(np.divide(found, theory).round(3), flush=True)
    for column, title in (cold, "free energy at 0 K"), (warm, "free energy at 300 K"):
        column[0].set(title=title, ylabel="∂ln|F|/∂ln d")
        column[1].set(ylabel="F over that of two mirrors at 0 K")
    heat[0].set(title="conductance at 300 K", ylabel="∂ln h/∂ln d")
    heat[1].set(ylabel="h over that of black bodies")
    for _, size in cold, warm, heat:
        size.set(xlabel="gap d (nm)", xscale="log", yscale="log")
    warm[1].legend(fontsize="small")
    figure.savefig("graphene.png", dpi=100)


if __name__ == "__main__":
    main()
