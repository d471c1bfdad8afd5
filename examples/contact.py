"""Heat between two stacked furans, from contact to a micron: where radiation takes over.

The force constants and Born charges of the pair come from GFN2-xTB at each gap. It writes
contact.png, and takes about 20 s.
"""

import numpy as np
from ase import Atoms
from ase.build import molecule
from matplotlib.figure import Figure

from ase_rmb import HeatTransfer, Phonons

TETHER = 0.008  # eV; what holds the molecules, which must be the same at every gap
GAPS = [3.4, 4.0, 4.5, 5.0, 6.0, 7.0, 8.0, 9.5, 11.5, 12.5, 20.0, 100.0, 1e3, 1e4]  # Å


def stack(gap: float) -> Atoms:
    """Face to face, with opposite dipoles."""
    lower = molecule("C4H4O")
    lower.positions -= lower.get_center_of_mass()
    normal = lower.get_moments_of_inertia(vectors=True)[1][-1]
    upper = lower.copy()
    upper.rotate(180, normal)
    upper.translate(gap * normal)
    return lower + upper


def junction(gap: float, **options: float) -> HeatTransfer:
    atoms = stack(gap)
    whole = Phonons.for_junction(atoms, "gfn2", tether=TETHER, **options)
    return HeatTransfer(atoms, phonons=whole, groups=[range(9), range(9, 18)], accuracy=1e-2)


def main() -> None:
    print("gap (Å), and in W/K the total, springs alone, field alone")
    rows = []
    for gap in GAPS:
        heat = junction(gap)
        parts = heat, heat.alone("springs"), heat.alone("field")
        rows.append([part.conductance(300)[0, 1] for part in parts])
        print(f"{gap:8g}", *(f"{value:10.2e}" for value in rows[-1]))
    for damping in (0.00066, 0.0066, 0.066):
        value = junction(GAPS[0], damping=damping).conductance(300)[0, 1]
        print(f"at contact with a damping of {damping} eV: {value:.2e} W/K")

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    gaps, curves = np.array(GAPS) / 10, np.where(np.array(rows) > 0, rows, np.nan).T
    for axes, shown in zip(figure.subplots(1, 2), (gaps <= 2, gaps > 0), strict=True):
        styles = {"total": "ko", "springs alone": "C3-", "field alone": "C0-"}
        for curve, (label, style) in zip(curves, styles.items(), strict=True):
            axes.loglog(gaps[shown], curve[shown], style, label=label)
        axes.set(xlabel="gap (nm)", ylabel="conductance at 300 K (W/K)")
    axes.legend()
    figure.savefig("contact.png", dpi=100)


if __name__ == "__main__":
    main()
