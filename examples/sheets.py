"""The paper's figures for two sheets, from 0.35 nm to 1 µm apart, with Born charges.

Graphene has none, by symmetry, and graphene.py gives it its free carriers. So heat is shown for hBN
alone, beside continuum theory. It writes sheets.png, and takes about three minutes.
"""

from pathlib import Path

import numpy as np
from ase import Atoms, units
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ase_rmb import CallableMaterial, HeatTransfer, Phonons, Plates, Substrate, Uniaxial, scan

DATA = Path(__file__).parent / "data"
HBAR = units._hbar / units._e  # eV·s
HBAR_C = HBAR * units._c * 1e10  # eV·Å
THICKNESS = 3.33  # Å, of one layer in bulk hBN
STEFAN_BOLTZMANN = 5.670374e-8  # W/(m²·K⁴)
DAMPING = 1e13 * HBAR  # eV, the default
TEMPERATURES = [100, 300]


def two_sheets(phonons: Phonons, gap: float) -> Atoms:
    upper = phonons.reference
    upper.translate([0, 0, gap])
    return phonons.reference + upper


def continuum_conductance(phonons: Phonons, distances: np.ndarray, temperature: float):
    """In W/(m²·K) between two films with the polarizability of a sheet with two atoms in its cell.

    That follows from the optical modes at Γ and the Born charges. `distances` are between centres.
    """
    cell = phonons.reference
    area, mass = cell.cell.area(2), 1 / (1 / cell.get_masses()).sum()
    across, _, in_plane = phonons.frequencies()[3:]
    strength = units.Hartree * units.Bohr * (HBAR * units.s) ** 2 / mass  # e²ħ²/μ in eV²·Å³

    def susceptibility(omega: float, axis: int, mode: float) -> complex:
        electrons, charge = phonons.polarizability[axis, axis], phonons.born_charges[0, axis, axis]
        nuclei = strength * charge**2 / (mode**2 - omega * (omega + 1j * DAMPING))
        return 4 * np.pi * (electrons + nuclei) / (area * THICKNESS)

    lines = np.array([in_plane, across]) - 0.5j * DAMPING
    crystal = Uniaxial(
        CallableMaterial(lambda omega: 1 + susceptibility(omega, 0, in_plane), resonances=lines),
        CallableMaterial(lambda omega: 1 / (1 - susceptibility(omega, 2, across))),
    )
    film = Substrate(None, layers=[(crystal, THICKNESS)])
    return Plates(film, film).conductance(distances - THICKNESS, temperature)


def draw_free_energies(law_axes, size_axes) -> None:
    gaps = np.geomspace(3.5, 1e4, 22)
    for name, label, line in (("graphene", "graphene", "-"), ("hbn", "hBN", "--")):
        phonons = Phonons.from_phonopy(DATA / f"{name}.yaml")
        atoms = two_sheets(phonons, gaps[0])
        mirrors = -(np.pi**2) * HBAR_C * atoms.cell.area(2) / (720 * gaps**3)
        for temperature, colour in ((0, "C0"), (300, "C3")):
            result = scan(
                atoms,
                1,
                distances=gaps,
                temperature=temperature,
                phonons=phonons,
                carriers={},
                accuracy=1e-3,
            )
            style = {"color": colour, "linestyle": line}
            law_axes.plot(gaps / 10, result.exponent(), label=f"{label}, {temperature} K", **style)
            size_axes.plot(gaps / 10, result.free_energy / mirrors, **style)
            print(label, temperature, "K, exponents of F:", result.exponent()[::3].round(2))


def draw_heat(law_axes, size_axes) -> None:
    phonons, gaps = Phonons.from_phonopy(DATA / "hbn.yaml"), np.geomspace(3.5, 1e4, 15)
    atomistic = np.array(
        [
            HeatTransfer(two_sheets(phonons, gap), phonons=phonons, accuracy=1e-2).conductance(
                TEMPERATURES, per="area"
            )[:, 0, 1]
            for gap in gaps
        ]
    )
    wide = gaps > 2 * THICKNESS  # the films' conductance diverges as they touch
    for temperature, values, colour in zip(TEMPERATURES, atomistic.T, ("C0", "C3"), strict=True):
        theory = continuum_conductance(phonons, gaps[wide], temperature)
        for x, curve, style, label in (
            (gaps, values, "o", "atoms"),
            (gaps[wide], theory, "-", "continuum"),
        ):
            exponents = CubicSpline(np.log(x), np.log(curve))(np.log(x), 1)
            law_axes.plot(x / 10, exponents, colour + style, label=f"{label}, {temperature} K")
            black_body = 4 * STEFAN_BOLTZMANN * temperature**3
            size_axes.plot(x / 10, curve / black_body, colour + style)
        print(f"hBN {temperature} K, atoms over continuum:", (values[wide] / theory).round(3))


def main() -> None:
    figure = Figure(figsize=(9.5, 6.6), layout="constrained")
    (energy_law, heat_law), (energy_size, heat_size) = figure.subplots(2, 2, sharex=True)
    draw_free_energies(energy_law, energy_size)
    draw_heat(heat_law, heat_size)
    energy_law.set(ylabel="∂ln|F|/∂ln d", xscale="log", title="free energy")
    heat_law.set(ylabel="∂ln h/∂ln d", title="conductance of hBN")
    energy_size.set(xlabel="gap d (nm)", ylabel="F over that of two mirrors at 0 K", yscale="log")
    heat_size.set(xlabel="gap d (nm)", ylabel="h over that of black bodies", yscale="log")
    energy_law.legend(fontsize="small")
    heat_law.legend(fontsize="small")
    figure.savefig("sheets.png", dpi=110)


if __name__ == "__main__":
    main()
