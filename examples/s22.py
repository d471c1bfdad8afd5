"""Interaction energies of the ten smallest S22 dimers: PBE, with and without dispersion.

    python examples/s22.py               # the table, from the PBE results in examples/data
    python examples/s22.py --recompute   # run PBE again first: minutes, and needs PySCF

PBE is counterpoise-corrected: each monomer is computed in the dimer's basis, at its geometry in
the dimer. The Hirshfeld volume ratios come from those same three calculations. The geometries and
the CCSD(T) energies are those of ase.data.s22 (Takatani et al., J. Chem. Phys. 132, 144104).
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from ase import units
from ase.data import s22

from ase_rmb import RMB, Dispersion, read_volume_ratios

RESULTS = Path(__file__).parent / "data" / "s22_pbe.json"
BASIS = "def2-TZVPD"  # without the diffuse functions, hydrogen bonds are up to 17 meV too strong
DIMERS = sorted(s22.s22, key=lambda name: len(s22.create_s22_system(name)))[:10]


def monomers_of(name: str) -> list[list[int]]:
    first, second = s22.get_number_of_dimer_atoms(name)
    return [list(range(first)), list(range(first, first + second))]


def run_pbe(name: str) -> dict:
    """The PBE interaction energy in eV, and the volume ratios of the dimer and its monomers."""
    from pyscf import df, dft, gto

    dimer = s22.create_s22_system(name)

    def molecule(real):
        labels = [s if i in real else f"ghost-{s}" for i, s in enumerate(dimer.symbols)]
        return gto.M(atom=list(zip(labels, dimer.positions, strict=True)), basis=BASIS, verbose=0)

    everything = range(len(dimer))
    fitting = df.DF(molecule(everything), auxbasis="def2-universal-jfit").build()  # serves all

    def solve(real, guess=None):
        mean_field = dft.RKS(molecule(real), xc="PBE").density_fit(with_df=fitting)
        mean_field.grids.level = 2
        return mean_field.run(guess, conv_tol=1e-7, chkfile=None)

    parts = [solve(indices) for indices in monomers_of(name)]
    whole = solve(everything, guess=parts[0].make_rdm1() + parts[1].make_rdm1())
    return {
        "interaction_energy": round((whole.e_tot - sum(p.e_tot for p in parts)) * units.Hartree, 6),
        "dimer_ratios": read_volume_ratios(whole).round(5).tolist(),  # refuses an unconverged run
        "monomer_ratios": [read_volume_ratios(part).round(5).tolist() for part in parts],
    }


def recompute() -> None:
    dimers = {}
    for name in DIMERS:
        print(f"PBE/{BASIS}: {name}", file=sys.stderr)
        dimers[name] = run_pbe(name)
    results = {"xc": "PBE", "basis": BASIS, "energy_unit": "eV", "dimers": dimers}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")


def interaction(name: str, calculators: list[RMB]) -> float:
    """The dimer's energy less its monomers' in eV, with one calculator for each of the three."""
    dimer = s22.create_s22_system(name)
    structures = [dimer, *(dimer[indices] for indices in monomers_of(name))]
    whole, *parts = (
        calculator.get_potential_energy(atoms)
        for atoms, calculator in zip(structures, calculators, strict=True)
    )
    return whole - sum(parts)


def print_table() -> None:
    print("| meV | PBE | + Dispersion | + MBD@rsSCS, Hirshfeld | CCSD(T) |")
    print("|---|---:|---:|---:|---:|")
    errors = []
    for name, pbe in json.loads(RESULTS.read_text())["dimers"].items():
        mbd = [
            RMB(mode="dispersion", xc="PBE", volume_ratios=ratios)
            for ratios in (pbe["dimer_ratios"], *pbe["monomer_ratios"])
        ]
        added = 0.0, interaction(name, [Dispersion("PBE")] * 3), interaction(name, mbd)
        energies = 1e3 * (pbe["interaction_energy"] + np.array(added))
        reference = 1e3 * s22.get_interaction_energy_cc(name)
        errors.append(energies - reference)
        print(f"| {name.replace('_', ' ')} |", *(f"{e:.1f} |" for e in (*energies, reference)))
    print("| **mean absolute error** |", *(f"{e:.1f} |" for e in np.abs(errors).mean(axis=0)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recompute", action="store_true", help="run the PBE calculations again")
    if parser.parse_args().recompute:
        recompute()
    print_table()


if __name__ == "__main__":
    main()
