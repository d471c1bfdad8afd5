"""Where atoms begin to matter: heat between two slabs of rock salt, and between two films.

The films have the permittivity of the bulk crystal. It writes slabs.png,
and takes about a minute.
"""

import numpy as np
from ase import Atoms, units
from ase.build import bulk
from matplotlib.figure import Figure

from ase_rmb import Lorentz, Oscillators, Phonons, Plates, Substrate, scan

# NaCl by PBE, from phonopy's example for VASP.
LATTICE_CONSTANT, CHARGE, EPSILON, TRANSVERSE = 5.690, 1.087, 2.435, 0.01909  # Å, e, 1, eV
SPACING, VOLUME = LATTICE_CONSTANT / 2, LATTICE_CONSTANT**3 / 4
MASS = 1 / (1 / Atoms("NaCl").get_masses()).sum()
STIFFNESS = MASS * (TRANSVERSE / (units._hbar * units.J * units.s)) ** 2  # eV/Å²
PAIR = np.array([[1.0, -1.0], [-1.0, 1.0]])


def oscillators(atoms: Atoms) -> Oscillators:
    """Equal ones, which give ε∞ by the Clausius-Mossotti relation."""
    alpha = 3 * VOLUME / (8 * np.pi) * (EPSILON - 1) / (EPSILON + 2)
    return Oscillators([alpha] * len(atoms), 10.0)


def bulk_material() -> Lorentz:
    """The crystal as a continuum, with equal springs between nearest neighbours."""
    crystal = bulk("NaCl", "rocksalt", LATTICE_CONSTANT)
    phonons = Phonons(
        crystal,
        STIFFNESS * np.kron(PAIR, np.eye(3)),
        supercell=crystal,
        born_charges=[CHARGE * np.eye(3), -CHARGE * np.eye(3)],
        dielectric=EPSILON * np.eye(3),
    )
    return phonons.material(electronic_resonance=10.0)


def slab(layers: int) -> Phonons:
    """A (001) slab with the crystal's springs. Those that a surface cuts go to its own layer.

    A slab's data hold its depolarising field: across it the charges are Z/ε∞, the susceptibility is
    1 − 1/ε∞, and the optical mode is the longitudinal one.
    """
    side = LATTICE_CONSTANT / np.sqrt(2)
    positions = [
        [*[(layer + ion) % 2 * side / 2] * 2, layer * SPACING]
        for layer in range(layers)
        for ion in (0, 1)
    ]
    atoms = Atoms("NaCl" * layers, positions, cell=[side, side, 0], pbc=[1, 1, 0])
    heights = atoms.positions[:, 2]
    stacked = np.isclose(abs(heights[:, None] - heights), SPACING)
    between = STIFFNESS / 6 * (stacked & (atoms.numbers[:, None] != atoms.numbers))
    springs = np.diag(between.sum(axis=1)) - between
    springs += np.kron(np.diag(STIFFNESS - between.sum(axis=1)[::2]), PAIR)
    coulomb = 4 * np.pi * units.Hartree * units.Bohr * CHARGE**2 / (EPSILON * VOLUME)
    constants = np.kron(springs, np.eye(3))
    constants += np.kron(np.kron(np.eye(layers), PAIR), np.diag([0, 0, coulomb]))
    screening = np.diag([1, 1, 1 / EPSILON])
    return Phonons(
        atoms,
        constants,
        supercell=atoms,
        born_charges=[CHARGE * screening, -CHARGE * screening] * layers,
        polarizability=(EPSILON - 1) * layers * VOLUME / (4 * np.pi) * screening,
    )


def slabs_and_films(layers: int, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both conductances in W/(m²·K) at 300 K. A film ends half a spacing beyond the outer atoms."""
    phonons, thickness = slab(layers), layers * SPACING
    upper = phonons.reference
    upper.translate([0, 0, thickness + 20])
    atoms = phonons.reference + upper
    result = scan(
        atoms,
        1,
        distances=thickness + gaps,
        energy=False,
        conductance=True,
        temperature=300,
        phonons=phonons,
        oscillators=oscillators(atoms),
        retarded=False,  # the wavelength is 60 µm
        accuracy=3e-2,
    )
    film = Substrate(None, layers=[(bulk_material(), thickness)])
    films = Plates(film, film, retarded=False).conductance(gaps, 300)
    return result.curve("conductance") * 1e20 / atoms.cell.area(2), films


def main() -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    size_axes, ratio_axes = figure.subplots(1, 2, sharex=True)
    gaps = np.array([2, 4, 8, 16, 40, 100, 300.0])
    for layers, colour in ((2, "C0"), (4, "C3")):
        atomistic, films = slabs_and_films(layers, gaps)
        size_axes.loglog(gaps / 10, atomistic, colour + "o", label=f"slabs of {layers} layers")
        size_axes.loglog(gaps / 10, films, colour + "-", label="films as thick")
        ratio_axes.plot(gaps / 10, atomistic / films, colour + "o-")
        print(layers, "layers, slabs over films:", (atomistic / films).round(3), flush=True)
    ratio_axes.axhline(1, color="grey", linewidth=0.8)
    size_axes.set(xlabel="gap (nm)", ylabel="conductance at 300 K (W/m²K)")
    ratio_axes.set(xlabel="gap (nm)", ylabel="slabs over films")
    size_axes.legend(fontsize="small")
    figure.savefig("slabs.png", dpi=110)


if __name__ == "__main__":
    main()
