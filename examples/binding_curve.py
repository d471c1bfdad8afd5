"""The methane dimer by PBE (PySCF, counterpoise-corrected), without and with Dispersion.

Writes binding_curve.png. The reference is CCSD(T), from the S22x5 set in ase.data.s22.
"""

import numpy as np
from ase import Atoms, units
from ase.data import s22
from matplotlib.figure import Figure
from pyscf import dft, gto

from ase_rmb import Dispersion

NAME, SCALES = "Methane_dimer", [0.9, 1.0, 1.2, 1.5, 2.0]


def pbe(atoms: Atoms, present: int):
    """The atoms after the first `present` keep only their basis functions."""
    labels = [s if i < present else f"ghost-{s}" for i, s in enumerate(atoms.symbols)]
    molecule = gto.M(
        atom=list(zip(labels, atoms.positions, strict=True)), basis="def2-TZVPD", verbose=0
    )
    return dft.RKS(molecule, xc="PBE").density_fit().run()


dispersion, rows = Dispersion("PBE").get_potential_energy, []
for scale, reference in zip(SCALES, s22.data[NAME]["interaction energies s22x5"], strict=True):
    dimer = s22.create_s22_system(NAME, dist=scale)
    both, one = pbe(dimer, 10), pbe(dimer, 5)  # the two molecules are alike
    plain = (both.e_tot - 2 * one.e_tot) * units.Hartree
    added = dispersion(dimer) - 2 * dispersion(dimer[:5])
    rows.append([dimer.get_distance(0, 5), 1e3 * plain, 1e3 * (plain + added), 1e3 * reference])
    print("{:.2f} Å: PBE {:6.1f}, with dispersion {:6.1f}, CCSD(T) {:6.1f} meV".format(*rows[-1]))

distance, *curves = np.transpose(rows)
figure = Figure(figsize=(5.2, 3.6), layout="constrained")
axes = figure.subplots()
styles = {"PBE": "C1.--", "PBE + Dispersion": "C0.-", "CCSD(T)": "kx"}
for curve, (label, style) in zip(curves, styles.items(), strict=True):
    axes.plot(distance, curve, style, label=label)
axes.set(xlabel="C–C distance (Å)", ylabel="interaction energy (meV)")
axes.legend()
figure.savefig("binding_curve.png", dpi=110)
