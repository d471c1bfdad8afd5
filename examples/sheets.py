"""The paper's graphene figures, and the same for hBN: two sheets from 0.35 nm to 1 µm apart.

It writes sheets.png, and takes some minutes.
"""

from pathlib import Path

import numpy as np
from ase import units
from matplotlib.figure import Figure

from ase_rmb import Phonons, scan

DATA = Path(__file__).parent / "data"
HBAR_C = units._hbar * units._c / units._e * 1e10  # eV·Å
STEFAN_BOLTZMANN = 5.670374e-28  # W/(Å²·K⁴)

figure = Figure(figsize=(9.5, 6.6), layout="constrained")
(energy_law, heat_law), (energy_size, heat_size) = figure.subplots(2, 2, sharex=True)
for name, label, line in (("graphene", "graphene", "-"), ("hbn", "hBN", "--")):
    phonons = Phonons.from_phonopy(DATA / f"{name}.yaml")
    upper = phonons.reference
    upper.translate([0, 0, 3.5])
    atoms, area = phonons.reference + upper, upper.cell.area(2)
    model = {"phonons": phonons, "volume_ratios": 0.85}

    for temperature, colour in ((0, "C0"), (300, "C3")):
        gaps, style = np.geomspace(3.5, 1e4, 29), {"color": colour, "linestyle": line}
        result = scan(atoms, 1, distances=gaps, temperature=temperature, accuracy=1e-4, **model)
        mirrors = -(np.pi**2) * HBAR_C * area / (720 * gaps**3)
        energy_law.plot(gaps / 10, result.exponent(), label=f"{label}, {temperature} K", **style)
        energy_size.plot(gaps / 10, result.free_energy / mirrors, **style)
        print(label, temperature, "K, free energy exponents:", result.exponent()[::4].round(2))

    for temperature, colour in ((100, "C0"), (300, "C3")):
        gaps, style = np.geomspace(3.5, 1e4, 22), {"color": colour, "linestyle": line}
        heat = {"energy": False, "temperatures": [temperature, 0], "accuracy": 3e-3}
        result = scan(atoms, 1, distances=gaps, **heat, **model)
        black_body = STEFAN_BOLTZMANN * temperature**4 * area
        exponents = result.exponent("power")
        heat_law.plot(gaps / 10, exponents, label=f"{label}, {temperature} K", **style)
        heat_size.plot(gaps / 10, result.curve("power") / black_body, **style)
        print(label, temperature, "K, heat exponents:", exponents[::3].round(2))

energy_law.set(ylabel="∂ln|F|/∂ln d", xscale="log", title="free energy")
heat_law.set(ylabel="∂ln P/∂ln d", title="heat, to a sheet at 0 K")
energy_size.set(xlabel="gap d (nm)", ylabel="F over that of two mirrors at 0 K", yscale="log")
heat_size.set(xlabel="gap d (nm)", ylabel="P over that of a black body", yscale="log")
energy_law.legend(fontsize="small")
heat_law.legend(fontsize="small")
figure.savefig("sheets.png", dpi=110)
