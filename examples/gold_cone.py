"""A fullerene and a carbyne wire above the tip of a gold cone, relative to a gold plane.

    python examples/gold_cone.py            # tables, in a minute or two
    python examples/gold_cone.py cone.png   # and a picture

The free energies are those of the electrons at 300 K. The heat flows from the vibrations of a
fullerene at 310 K into gold at 300 K. Every carbon atom has the typical volume ratio 0.85.
"""

import argparse
from pathlib import Path

import numpy as np
from ase import Atoms
from matplotlib.figure import Figure

from ase_rmb import RMB, HeatTransfer, Mesh, Phonons, Substrate, material

GOLD = material("gold")
CONE = Mesh.cone(height=400, tip_radius=50, material=GOLD, size=4, growth=0.2, name="tip")
PLANE = Substrate(GOLD)
PHONONS = Phonons.from_phonopy(Path(__file__).parent / "data" / "c60.yaml")
WIRE = np.cumsum([1.22, 1.34] * 20)[:, None] * [1, 0, 0]
MOLECULES = {
    "C60": PHONONS.reference,
    "C40 wire, flat": Atoms("C40", WIRE),
    "C40 wire, upright": Atoms("C40", WIRE[:, ::-1]),
}
GAPS = [10.0, 14.0, 19.0, 40.0, 75.0]
HEAT_GAPS = [10.0, 40.0]
ACCURACY = 1e-3  # the mesh itself is good to about 1%


def above_tip(molecule: Atoms, gap: float) -> Atoms:
    """Centred on the axis, with its lowest atom `gap` above the tip or the plane."""
    positions = molecule.positions - molecule.positions.mean(axis=0)
    positions[:, 2] += gap - positions[:, 2].min()
    return Atoms(molecule.symbols, positions)


def model(atoms: Atoms, environment: Mesh | Substrate) -> dict:
    return {
        "bodies": [range(len(atoms))],
        "volume_ratios": np.full(len(atoms), 0.85),
        "environment": environment,
        "accuracy": ACCURACY,
    }


def free_energies(molecule: Atoms, environment: Mesh | Substrate) -> np.ndarray:
    """One calculator serves all gaps, so the cone's factorisations are reused."""
    calculator = RMB(temperature=300, **model(molecule, environment))
    return np.array([calculator.get_potential_energy(above_tip(molecule, gap)) for gap in GAPS])


def heat(gap: float, environment: Mesh | Substrate) -> HeatTransfer:
    """The cone is far smaller than a thermal wavelength, so retardation is left out."""
    atoms = above_tip(PHONONS.reference, gap)
    return HeatTransfer(atoms, phonons=PHONONS, retarded=False, **model(atoms, environment))


def draw(ratios: dict[str, np.ndarray], transfers: dict[str, HeatTransfer], path: str) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    scene = figure.add_subplot(131, projection="3d", computed_zorder=False)
    scene.plot_trisurf(*CONE.vertices.T, triangles=CONE.triangles, color="gold", ec="k", lw=0.2)
    scene.plot(*above_tip(MOLECULES["C40 wire, flat"], GAPS[2]).positions.T, "k.", ms=2, zorder=3)
    scene.view_init(elev=12, azim=-80)
    scene.set_box_aspect(np.ptp(CONE.vertices, axis=0), zoom=1.25)
    scene.set_axis_off()

    energy = figure.add_subplot(132, xlabel="gap (Å)", ylabel="free energy, cone / plane")
    for name, ratio in ratios.items():
        energy.plot(GAPS, ratio, "o-", label=name)
    energy.set(xlim=0, ylim=(0, 1))
    energy.legend()

    spectrum = figure.add_subplot(133, xlabel="ħω (eV)", ylabel="Φ from C60 to gold", yscale="log")
    for name, transfer in transfers.items():
        result = transfer.spectrum(temperature=305)
        shown = (result.omega > 0.01) & (result.omega < 0.3)
        spectrum.plot(result.omega[shown], result.transmission[shown, 0, 1], label=name)
    spectrum.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", help="where to save a picture")
    picture = parser.parse_args().picture

    print(f"{'molecule':18} {'gap (Å)':>8} {'cone (meV)':>12} {'plane (meV)':>12} {'ratio':>6}")
    ratios = {}
    for name, molecule in MOLECULES.items():
        cone, plane = free_energies(molecule, CONE), free_energies(molecule, PLANE)
        ratios[name] = cone / plane
        for gap, a, b in zip(GAPS, cone, plane, strict=True):
            print(f"{name:18} {gap:8g} {1e3 * a:12.4g} {1e3 * b:12.4g} {a / b:6.3f}")

    print(f"\n{'heat from C60':18} {'gap (Å)':>8} {'cone (W)':>12} {'plane (W)':>12} {'ratio':>6}")
    transfers = {}
    for gap in HEAT_GAPS:
        pair = {f"cone, {gap:g} Å": heat(gap, CONE), f"plane, {gap:g} Å": heat(gap, PLANE)}
        a, b = (transfer.pair_power(0, 1, [310, 300]) for transfer in pair.values())
        print(f"{'310 K to 300 K':18} {gap:8g} {a:12.4g} {b:12.4g} {a / b:6.3f}")
        transfers |= pair
    if picture:
        draw(ratios, transfers, picture)


if __name__ == "__main__":
    main()
