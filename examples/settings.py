"""The tables of docs/settings.md: how much each setting matters."""

import ase.io
import numpy as np
from ase import Atoms
from base_pair import DATA, base_pair

from ase_rmb import RMB, Body, HeatTransfer, InstabilityError, PerfectMirror, Phonons

HBAR = 6.582120e-16  # eV·s


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def distances() -> None:
    rows = []
    for apart in (10, 30, 100, 1000, 10_000, 100_000):
        atoms, bodies = base_pair(0, apart)
        plain = RMB(retarded=False).get_potential_energy(atoms)
        steps = [RMB(), RMB(temperature=300), RMB(bodies), RMB(bodies, temperature=300)]
        ratios = [f"{step.get_potential_energy(atoms) / plain:.4g}" for step in steps]
        rows.append([f"{apart / 10:g}", f"{1e3 * plain:.3g}", *ratios])
    columns = ["retarded", "retarded, 300 K", "retarded, phonons", "all three"]
    table(["distance (nm)", "plain F (meV)", *columns], rows)


def holding() -> None:
    atoms, bodies = base_pair(0, 12.0)
    corners = []
    for body in bodies:  # the two heavy atoms furthest apart, and the one furthest off their line
        base = body.phonons.reference
        heavy = np.flatnonzero(base.numbers > 1)
        spans = base[heavy].get_all_distances()
        first, second = np.unravel_index(spans.argmax(), spans.shape)
        corners.append(heavy[[first, second, (spans[first] + spans[second]).argmax()]])
    cases = {
        "the default: free, stable widths": [{}] * 2,
        "damping 1e12 s⁻¹": [{"damping": 1e12 * HBAR}] * 2,
        "damping 1e14 s⁻¹": [{"damping": 1e14 * HBAR}] * 2,
        "three pins": [{"pins": pins} for pins in corners],
        "tether 1e13 s⁻¹": [{"tether": 1e13 * HBAR}] * 2,
        "tether 1e14 s⁻¹": [{"tether": 1e14 * HBAR}] * 2,
        "free, paper's widths": [{}] * 2,
        "three pins, paper's widths": [{"pins": pins} for pins in corners],
    }
    rows = []
    for label, options in cases.items():
        held = [
            Body(body.indices, Phonons.from_phonopy(DATA / f"{body.name}.yaml", **own))
            for body, own in zip(bodies, options, strict=True)
        ]
        model = {
            "bodies": held,
            "widths": "paper" if "paper" in label else "stable",
            "accuracy": 1e-4,
        }
        try:
            energy = 1e3 * RMB(temperature=300, **model).get_potential_energy(atoms)
            conductance = 1e12 * HeatTransfer(atoms, **model).conductance(300)[0, 1]
            rows.append([label, f"{energy:.2f}", f"{conductance:.3g}"])
        except InstabilityError:
            rows.append([label, "unstable", "unstable"])
    table(["setting", "F (meV)", "conductance (pW/K)"], rows)


def tethers() -> None:
    rows = []
    for rate in (3e12, 1e13, 3e13, 1e14, None):
        phonons = Phonons.from_phonopy(DATA / "graphene.yaml", tether=(rate or 1e13) * HBAR)
        model = {"phonons": rate and phonons, "volume_ratios": 0.85, "temperature": 300}
        row = [f"{rate:.0e}".replace("+", "") if rate else "no phonons"]
        for gap in (3.35, 20, 200):
            upper = phonons.reference
            upper.translate([0, 0, gap])
            energy = RMB(accuracy=1e-3, **model).get_potential_energy(phonons.reference + upper)
            row.append(f"{1e3 * energy:.3g}")
        rows.append(row)
    table(["tether Ω (s⁻¹)", "3.35 Å", "20 Å", "200 Å"], rows)


def overlap() -> None:
    """One atom's Gaussian against a point dipole, and how wide a molecule's get with phonons."""
    rows, model = [], {"environment": PerfectMirror(), "temperature": 300}
    phonons = Phonons.from_phonopy(DATA / "benzene.yaml")
    for height in (0.5, 1, 2, 3, 5, 10):
        atom, ring = Atoms("C", [[0, 0, height]]), ase.io.read(DATA / "benzene.xyz")
        ring.translate([0, 0, height] - ring.get_center_of_mass())
        gaussian = RMB(volume_ratios=1.0, retarded=False, **model).get_potential_energy(atom)
        point = -1.7782 * 11.741 / (8 * height**3)  # −α₀ħω/8z³ of free carbon
        bare, full = (RMB(phonons=p, **model).get_potential_energy(ring) for p in (None, phonons))
        rows.append(
            [f"{height:g}", f"{gaussian / point:.3f}", f"{1e3 * bare:.0f}", f"{1e3 * full:.0f}"]
        )
    table(["height (Å)", "C atom over point dipole", "benzene (meV)", "with phonons (meV)"], rows)


for part in (distances, holding, tethers, overlap):
    part()
