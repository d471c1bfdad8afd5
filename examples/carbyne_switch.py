"""The paper's second figure: a C250 wire is lifted from between guanine and cytosine.

It writes switch.png, and takes 20 minutes; ASE_RMB_CACHE_GB=4 lets every angle reuse the wire's
response.
"""

import numpy as np
from ase import Atoms, units
from base_pair import DATA, base_pair
from matplotlib.figure import Figure

from ase_rmb import RMB, Body, PerfectMirror, Phonons, scan

CELLS = 125
TETHER = 0.0066  # eV, the default of an endless wire
ANGLES = [0, 1, 2, 4, 10, 30, 90]
TORQUE_ANGLES = [*np.arange(0, 2, 0.25), *np.geomspace(2, 90, 16)]


def cut_wire() -> Phonons:
    """A piece of the endless chain along x. Its ends stay tied to where the chain went on."""
    chain = Phonons.from_phonopy(DATA / "carbyne.yaml")
    cell, period = chain.reference, chain.reference.cell[0, 0]
    supercell = np.array(chain.todict()["supercell"]["positions"])[:, 0]
    length = len(supercell) / len(cell) * period
    wire = Atoms(cell.repeat((CELLS, 1, 1)), pbc=False)
    constants = np.zeros((len(wire), len(wire), 3, 3))
    for atom, x in enumerate(wire.positions[:, 0]):
        row = atom % len(cell)
        offsets = (supercell - cell.positions[row, 0] + length / 2) % length - length / 2
        far, near = np.nonzero(abs(wire.positions[:, 0, None] - x - offsets) < 1e-3)
        constants[atom, far] = chain.force_constants[row, near]
    return Phonons(wire, constants, tether=TETHER)


def main() -> None:
    phonons = cut_wire()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    torque_axes, heat_axes = figure.subplots(1, 2)
    for height, style in ((10, "C0.-"), (1000, "C3.--")):
        atoms, bodies = base_pair(height, apart=20.0)
        wire = phonons.reference
        wire.translate([0, 0, height] - wire.get_center_of_mass())
        wire.arrays["hirshfeld_ratios"] = np.full(len(wire), 0.85)
        bodies.append(Body(range(len(atoms), len(atoms) + len(wire)), phonons, "wire"))
        model = {"bodies": bodies, "temperature": 310, "environment": PerfectMirror()}
        hinge, up = wire.positions[0], np.array([0, -1, 0])

        calculator, torques = RMB(**model), []
        for angle in TORQUE_ANGLES:
            lifted = wire.copy()
            lifted.rotate(angle, up, center=hinge)
            forces = calculator.get_forces(atoms + lifted)[len(atoms) :]
            torques.append(np.cross(lifted.positions - hinge, forces).sum(axis=0) @ up / units.J)
        heat = {"energy": False, "conductance": True, "accuracy": 3e-2}
        result = scan(atoms + wire, "wire", angles=ANGLES, axis=up, centre=hinge, **heat, **model)
        conductance = 1e12 * result.curve("conductance", ("guanine", "cytosine"))

        torque_axes.plot(TORQUE_ANGLES, -np.array(torques), style, label=f"z = {height / 10:g} nm")
        heat_axes.plot(ANGLES, conductance, style)
        print(
            f"z = {height} Å: torque at 0° {torques[0]:.3g} N·m; conductance "
            f"{conductance[0]:.3g} pW/K at 0° and {conductance[-1]:.3g} at 90°"
        )
    for axes in (torque_axes, heat_axes):
        axes.set_xscale("symlog", linthresh=2)
        axes.set_xticks(ANGLES, map(str, ANGLES))
        axes.set_xlabel("φ (degrees)")
    torque_axes.set_yscale("symlog", linthresh=1e-22)
    torque_axes.set(ylabel="attractive torque (N·m)", ylim=(-1e-20, 3e-17))
    torque_axes.set_yticks([-1e-21, 0, 1e-21, 1e-20, 1e-19, 1e-18, 1e-17])
    heat_axes.set(ylabel="guanine-cytosine conductance (pW/K)")
    torque_axes.legend()
    figure.savefig("switch.png", dpi=110)


if __name__ == "__main__":
    main()
