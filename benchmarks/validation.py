"""Print the tables of docs/validation.md by name, or all of them.

    python benchmarks/validation.py gold paper

It needs the extra [test], and most tables need the folder `shared` beside the checkout. The rows
of D4 are printed if dftd4 is installed. Exact solutions are taken from the tests that use them.
"""

import argparse
import functools
import importlib.util
import re
import runpy
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace

import accuracy
import numpy as np
import validation_layers as layers
from ase import Atoms, units
from ase.build import bulk
from ase.lattice.hexagonal import Graphite
from large_systems import nanoparticle, water_droplet

from ase_rmb import RMB, Dispersion, HeatTransfer, Oscillators, PerfectMirror, Phonons
from ase_rmb.units import AMU, BOLTZMANN, HBAR, HBAR_C, WATT

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SETS = SHARED / "data" / "benchmarks"
sys.path.append(str(ROOT / "tests" / "support"))

Table = Iterator[Sequence[str]]
"""The header, and then the rows."""


@functools.cache
def script(path: str) -> SimpleNamespace:
    return SimpleNamespace(**runpy.run_path(str(ROOT / f"{path}.py")))


def number(value: float, form: str) -> str:
    return re.sub("^-", "−", format(value, form).replace("e-0", "e-"))


def size(errors: object) -> str:
    """The largest error, to one digit."""
    largest = np.abs(errors).max()
    return "below 1e-12" if largest < 1e-12 else number(largest, ".0e")


def error(found: object, expected: object) -> float:
    """The largest difference over the largest expected value."""
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


def methods(xc: str) -> dict[str, accuracy.Energy]:
    found = {f'`Dispersion("{xc}")`': Dispersion(xc).get_potential_energy}
    if importlib.util.find_spec("dftd4"):
        found[f"{xc}-D4"] = functools.partial(accuracy.d4_energy, xc=xc)
    return found


def functionals() -> Table:
    yield "method", "S66x8", "D1200, even half", "X23", "layered"
    for xc in "PBE", "B3LYP":
        for name, energy in methods(xc).items():
            dimers = [accuracy.dimer_errors(SETS, s, xc, energy) for s in ("s66x8", "d1200")]
            solids = ["", ""]
            if xc == "PBE":
                solids[0] = f"{abs(accuracy.x23_errors(SETS, energy)[0]).mean():.2f}"
                solids[1] = f"{abs(accuracy.layered_errors(SETS, energy)).mean():.0%}"
            yield name, *(f"{abs(e).mean():.3f}" for e in (dimers[0], dimers[1][1::2])), *solids


def metals() -> Table:
    heights = {"Cu": 2.85, "Ag": 3.0, "Au": 3.1}
    yield "method", *(f"{metal}(111), {height} Å" for metal, height in heights.items())
    for name, energy in methods("PBE").items():
        yield name, *(number(accuracy.benzene_on(*at, energy), ".2f") for at in heights.items())


def rsscs() -> Table:
    yield "PBE with MBD@rsSCS", "S66", "X23", "X23, original"
    for name, source in {
        "oscillators from the geometry": Oscillators.from_geometry,
        "from Hirshfeld volumes": accuracy.hirshfeld,
        "as published": None,
    }.items():
        energy, dimers = source and accuracy.dispersion(source), ""
        if source is not accuracy.hirshfeld:  # see `s66_errors`
            dimers = f"{abs(accuracy.s66_errors(SETS, energy)).mean():.2f}"
        yield name, dimers, *(f"{abs(e).mean():.2f}" for e in accuracy.x23_errors(SETS, energy))


def oscillators() -> Table:
    yield "oscillators", "C₆", "polarizability"
    for name, source in {
        "from the geometry": Oscillators.from_geometry,
        "from Hirshfeld volumes": accuracy.hirshfeld,
        "of free atoms": accuracy.free_atoms,
    }.items():
        alpha = ""
        if source is not accuracy.hirshfeld:  # the molecules of this set have no volume ratios
            errors = accuracy.polarizability_errors(SETS, source).values()
            alpha = f"{np.abs(list(errors)).mean():.1%}"
        yield name, f"{abs(accuracy.c6_errors(SETS, source)).mean():.1%}", alpha


def infrared() -> Table:
    gases = script("examples/infrared_gases")
    spectra = gases.measured_bands(SETS / "infrared.csv")

    def emission(phonons: Phonons, name: str) -> str:
        bands = [gases.band_near(phonons, wavenumber) for wavenumber, _ in spectra[name]]
        ratio = gases.einstein_emission(bands) / gases.einstein_emission(spectra[name])
        return number(ratio - 1, "+.0%")

    yield "gas", *(gas.translate(str.maketrans("246", "₂₄₆")) for gas in gases.GASES)
    yield "measured", *(f"{1e20 * gases.einstein_emission(spectra[g]):#.3g}" for g in gases.GASES)
    yield "hybrid DFT", *(emission(gases.dft_phonons(g), g) for g in gases.GASES)
    yield "GFN2-xTB", *(emission(gases.xtb_phonons(g), g) for g in gases.GASES)


def gold() -> Table:
    yield "model of gold", *(f"{gap / 10:g} nm" for gap in layers.MEASURED)
    for name, errors in layers.gold_pressures().items():
        yield name, *(number(e, "+.1%") for e in errors)


def paper() -> Table:
    switch = script("tests/support/systems").switch

    def conductance(height: float) -> float:
        return HeatTransfer(accuracy=1e-3, **switch(SHARED, height, None)).conductance(310)[0, 1]

    def torque(height: float) -> str:
        keywords = switch(SHARED, height, 0.0)
        atoms, wire = keywords.pop("atoms"), keywords["bodies"][-1].indices
        forces = RMB(temperature=310, accuracy=1e-4, **keywords).get_forces(atoms)[wire]
        arms = atoms.positions[wire] - atoms.positions[wire[0]]
        return number(-np.cross(arms, forces)[:, 1].sum() / units.J, "+.1e")

    far = conductance(1000)
    yield "quantity", "here", "paper"
    yield "conductance at z = 100 nm, W/K", f"{far:.2e}", "3.73e-13"
    yield "at 1 nm, as a share of that", f"{conductance(10) / far:.2f}", "0.8"
    yield "torque on the wire at 100 nm, N·m", torque(1000), "−6.2e-22"
    yield "at 1 nm, N·m", torque(10), "−6e-20"


def programs() -> Table:
    systems = script("tests/support/systems")
    yield "quantity", "reference", "largest error"

    energies, forces = [], []
    for name in "benzene dimer", "argon":
        case, atoms = systems.reference_case(SHARED, "libmbd", name)
        undamped = Oscillators(case["alpha0"], case["omega"], damping=0.0)
        keywords = {"xc": "PBE", "retarded": False, "kpts": case["kpts"], "accuracy": 1e-8}
        for key, mode in ("gaussian", "total"), ("rsscs", "dispersion"):
            atoms.calc = RMB(oscillators=undamped, mode=mode, **keywords)
            forces.append(error(atoms.get_forces(), case[f"{key}_forces"]))
            energies.append(error(atoms.get_potential_energy(), case[f"{key}_energy"]))
    yield "nonretarded energies of the benzene dimer and solid argon", "libMBD 0.15", size(energies)
    yield "their forces", "libMBD 0.15", size(forces)

    theirs, errors = np.loadtxt(SHARED / "data/aarmbem/guaninecytosinePECvdW.out", dtype=str), []
    for label, setup in systems.authors_job(SHARED).setups.items():
        rate, expected = theirs[theirs[:, 0] == label, 1:].astype(float).T
        errors.append(error(setup.atoms.calc.get_integrand(setup.atoms, HBAR * rate), expected))
    yield f"{len(theirs):,} integrands of two bases at a mirror", "AARMBEM.jl", size(errors)

    dimers = [systems.reference_dimer(SHARED, name) for name in ("water", "ethanol")]
    born_dimer = script("tests/support/polar").born_dimer
    dimers += [born_dimer(SHARED, name) for name in ("water", "CO2", "ethanol")]
    energies, conductances = [], []
    for case, atoms, bodies in dimers:
        calculator = RMB(bodies, temperature=300, environment=PerfectMirror(), accuracy=1e-8)
        energies.append(error(calculator.get_potential_energy(atoms), case["energy_300K_mirror"]))
        found = HeatTransfer(atoms, bodies).conductance(300)[0, 1]
        conductances.append(error(found, case["conductance_300K"]))
    yield "free energies of five vibrating dimers at a mirror", "dense matrices", size(energies)
    yield "their conductances in vacuum", "dense matrices", size(conductances)

    errors = list(layers.reflection_errors().values())
    yield "reflection of five stacks with uniaxial layers and sheets", "GeneralTMM", size(errors)

    lattices = script("tests/matter/response/test_born_lattices")
    file = lattices.salt_file(SHARED, "NaCl-fd")
    found = lattices.bands(Phonons.from_phonopy(file), lattices.LINES)
    expected = lattices.phonopy_bands(lattices.phonopy.load(file), lattices.LINES)
    above = expected > 0.6 * lattices.THZ
    yield "bands of NaCl above 0.6 THz", "phonopy", size(error(found[above], expected[above]))

    pair, omega, flux = script("tests/fields/mesh/test_calculator").silica_spheres(SHARED)
    found = HeatTransfer(Atoms(), environment=pair).transmission(omega[::13])[:, 0, 1]
    errors = found / flux[::13] - 1
    yield f"heat between two silica spheres, at {len(found)} frequencies", "SCUFF-EM", size(errors)


def limits() -> Table:
    tests = script("tests/solve/energy/test_limits")
    london, _, pair = tests.pair_energy(1e6, retarded=False)
    c6 = 1.5 * pair.alpha0.prod() * pair.omega.prod() / pair.omega.sum()
    both, first = pair.alpha0.prod(), pair.alpha0[0]
    yield "closed form", "error"
    for name, found, expected in [
        ("London: −C₆/r⁶", london, -c6 / 1e36),
        (
            "Casimir and Polder: −23ħcα₁α₂/4πr⁷",
            tests.pair_energy(1e6)[0],
            -23 * HBAR_C * both / (4e42 * np.pi),
        ),
        (
            "at 300 K: −3k_BTα₁α₂/r⁶",
            tests.pair_energy(1e6, temperature=300)[0],
            -3 * BOLTZMANN * 300 * both / 1e36,
        ),
        (
            "an atom at a mirror: −3ħcα/8πr⁴",
            tests.mirror_energy(1e6)[0],
            -3 * HBAR_C * first / (8e24 * np.pi),
        ),
    ]:
        yield name, size(error(found, expected))


def lifshitz() -> Table:
    tests, heights = script("tests/fields/substrate/test_physics"), (10, 100, 1e3, 1e4, 1e5)
    yield "height", *(f"{height / 10:g} nm" for height in heights)
    for name, substrate in ("gold", tests.GOLD), ("2 nm of SiO₂ on silicon", tests.OXIDE):
        cases = [(substrate, height, 0) for height in heights]
        yield name, *(size(error(tests.atom_energy(*c), tests.casimir_polder(*c))) for c in cases)


def plates() -> Table:
    yield "closed form", "error"
    for name, found in layers.closed_form_errors().items():
        yield name, size(found)


def graphene() -> Table:
    ratios = layers.beyond_the_cone()
    yield "distance", *(f"{gap / 10:g} nm" for gap in ratios)
    for n, name in enumerate(["two sheets", "an argon atom above one"]):
        yield name, *(f"{pair[n]:.2f}" for pair in ratios.values())


def sheets() -> Table:
    example, gaps = script("examples/sheets"), (100.0, 1e3, 1e4)
    phonons, errors = Phonons.from_phonopy(example.DATA / "hbn.yaml"), []
    for gap in gaps:
        heat = HeatTransfer(example.two_sheets(phonons, gap), phonons=phonons, accuracy=1e-2)
        expected = example.continuum_conductance(phonons, gap, 300)
        errors.append(heat.conductance(300, per="area")[0, 1] / expected - 1)
    yield "gap", *(f"{gap / 10:g} nm" for gap in gaps)
    yield "difference", *(number(e, "+.2%") for e in errors)


def conduction() -> Table:
    tests = script("tests/solve/transfer/test_conduction")
    yield "system", "reference", "error"

    rates, omega = np.array([0.004, 0.009]), tests.OMEGA[:3]
    atoms, phonons = tests.two_masses(0.7, damping=rates)
    found = HeatTransfer(atoms, phonons=phonons, groups=[[0], [1]]).transmission(omega)[:, 0, 1]
    expected = [tests.between_two_masses(w, 0.7, atoms.get_masses() * AMU, rates) for w in omega]
    yield "two damped masses on a spring", "Φ in closed form", size(found / expected - 1)

    found = tests.chain(7, 1, np.array([(39.948 * AMU) ** -0.5])).conductance(0.2)[0, 1]
    quantum = np.pi / 6 * BOLTZMANN**2 * 0.2 * WATT
    yield "a chain between matched dampers at 0.2 K", "π²k_B²T/3h", size(error(found, quantum))

    atoms, whole = tests.waters(15.0)
    found = HeatTransfer(atoms, phonons=whole, groups=tests.PAIR).conductance(300)[0, 1]
    expected = HeatTransfer(atoms, phonons=tests.polar_phonons("water")).conductance(300)[0, 1]
    yield "two waters 15 Å apart", "radiation without `groups`", size(error(found, expected))


def meshes() -> Table:
    tests, divisions = script("tests/fields/mesh/test_calculator"), (2, 3, 4)
    yield "edges of a sphere", *(str(30 * n * n) for n in divisions)
    for name, medium in ("gold", tests.GOLD), ("silica", tests.SILICA):
        errors = (tests.atom_energy_error(medium, 1e3, 0, n) for n in divisions)
        yield f"an atom and a {name} sphere", *(f"{abs(e):.2%}" for e in errors)
    errors = (tests.spheres_energy_error(tests.GOLD, 1e3, n) for n in divisions)
    yield "two gold spheres", *(f"{abs(e):.2%}" for e in errors)


def solvers() -> Table:
    salt = bulk("NaCl", "rocksalt", a=5.64)
    graphite = Graphite("C", latticeconstant={"a": 2.46, "c": 6.7})
    for crystal in salt, graphite:
        crystal.rattle(0.03)
    particles = nanoparticle("C", 276)
    other = particles.copy()
    other.positions[:, 0] += np.ptp(other.positions[:, 0]) + 20
    dispersion = {"mode": "dispersion", "xc": "PBE"}
    yield "system", "atoms", "solver", "energy", "forces, rms"
    for name, atoms, solver, keywords in [
        ("NaCl", salt, "dense", dispersion),
        ("graphite", graphite, "dense", dispersion),
        ("a water droplet", water_droplet(600), "linear", dispersion),
        ("two diamond particles 20 Å apart", particles + other, "linear", {}),
    ]:
        found = RMB(solver=solver, accuracy=1e-3, **keywords).get_result(atoms)
        tight = 1e-5 if solver == "dense" else 1e-4
        expected = RMB(solver="dense", accuracy=tight, **keywords).get_result(atoms)
        forces = np.linalg.norm(found.forces - expected.forces) / np.linalg.norm(expected.forces)
        energy = error(found.free_energy, expected.free_energy)
        yield name, str(len(atoms)), solver, size(energy), size(forces)


TABLES = {
    table.__name__: table
    for group in (
        (functionals, metals, rsscs, oscillators, infrared, gold, paper, programs),
        (limits, lifshitz, plates, graphene, sheets, conduction, meshes, solvers),
    )
    for table in group
}


def markdown(name: str) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there are no (phonons|Born charges)|conduction is left")
        header, *rows = TABLES[name]()
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(TABLES))
    names = parser.parse_args().names or list(TABLES)
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    for name in names:
        print(f"Table `{name}`:\n\n{markdown(name)}", flush=True)
