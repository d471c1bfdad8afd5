"""Uniaxial media and sheets under molecules, wires and lattices."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from hypothesis import given
from hypothesis import strategies as st
from planar import Probe, distance
from scipy import integrate

from ase_rmb import (
    RMB,
    CallableMaterial,
    ConductingSheet,
    Constant,
    Graphene,
    HeatTransfer,
    InputError,
    Lorentz,
    Oscillators,
    Substrate,
    Uniaxial,
    load,
    material,
    save,
)
from ase_rmb.base import lattices
from ase_rmb.cli import main
from ase_rmb.units import HBAR_C

pytestmark = pytest.mark.filterwarnings("ignore:there are no phonons")

STACK = Substrate(material("SiO2"), layers=[Graphene(0.3), (material("hBN"), 100.0)])
POSITIONS = np.array([[0, 0, 3.0], [3, 1, 5.0], [-20, 9, 4.0]])
LATTICES = {"molecule": (), "wire": [[4.0, 3, 0]], "sheet": [[6.0, 0, 0], [8, 7, 0]]}
KPT = np.array([0.04, 0.03, 0])


def above_sheet(sheet, epsilon, xi, retarded, height):
    """G_xx and G_zz at a point above a sheet on a uniaxial half-space, from Fresnel's formulas."""
    kappa2, (along, across) = (xi / HBAR_C) ** 2 * retarded, epsilon
    q = np.exp(np.arange(-16, 4, 0.004)) / height
    decay = np.sqrt(q * q + kappa2)
    alpha, current = sheet.sheet_response(q, np.full(len(q), xi), False)
    s = np.sqrt(q * q + along * kappa2) + 4 * np.pi * current / HBAR_C**2
    p = along / np.sqrt(along * (q * q / across + kappa2)) + 4 * np.pi * alpha
    r_s, r_p = (decay - s) / (decay + s), (p * decay - 1) / (p * decay + 1)
    weights = 0.004 * q * q / decay * np.exp(-2 * decay * height)
    return np.array([(decay**2 * r_p - kappa2 * r_s) / 2, q * q * r_p]) @ weights


@pytest.mark.parametrize("retarded", [True, False])
@pytest.mark.parametrize("height", [4.0, 30.0, 1000.0])
def test_no_shortcut_or_cache_drops_a_sheet(height, retarded):
    """ε is the same in every case, and without retardation so is the wavenumber."""
    crystal = Uniaxial(Constant(5), Constant(2))
    Probe(Substrate(crystal), [[0, 0, height]], 0.0, 0.0).green()
    for sheet in Graphene(0.3), Graphene(0.1), ConductingSheet(1e-4):
        for xi in 0.0, 0.1, 3.0:
            substrate = Substrate(crystal, layers=[sheet])
            green = Probe(substrate, [[0, 0, height]], 0.0, xi, retarded=retarded).green()
            expected = above_sheet(sheet, (5, 2), xi, retarded, height)
            assert distance(np.diag(green)[1:], expected) < 1e-6


@pytest.mark.parametrize("name", LATTICES)
def test_a_sheet_is_the_limit_of_a_thin_film(name):
    sheet, thickness = ConductingSheet(1e-3, 0.02), 1e-6
    weight = 4 * np.pi * 59.1585 * 1e-3 * 0.02 / thickness  # ħσ/4πε₀ is 59.1585 eV·Å for 1 mS
    film = CallableMaterial(lambda w: 1 - 1e3 * weight / (w * (w + 0.02j)))
    found, expected = (
        Probe(Substrate(Constant(3), layers=[layer]), POSITIONS, 0.8, 0.3, LATTICES[name], KPT)
        for layer in (sheet, (Uniaxial(film, Constant(1)), thickness))
    )
    assert distance(found.green(), expected.green()) < 1e-5
    for part, reference in zip(found.response(), expected.response(), strict=True):
        assert np.abs(part - reference).max() <= 1e-4 * np.abs(reference).max() + 1e-18


def test_a_wire_above_graphene_is_the_mean_of_sheets_over_the_zone():
    wire, sheet = np.array([[4.0, 3, 0]]), np.array([[4.0, 3, 0], [-12, 16, 0]])
    across = 2 * np.pi * lattices.dual(sheet)[1]
    for xi in 0.0, 0.5:
        shifted = (KPT + n / 200 * across for n in range(200))
        expected = np.mean([Probe(STACK, POSITIONS, 0.8, xi, sheet, k).green() for k in shifted], 0)
        assert distance(Probe(STACK, POSITIONS, 0.8, xi, wire, KPT).green(), expected) < 1e-6


@pytest.mark.parametrize("omega", [0.05, 0.098, 0.18, 0.7])
def test_absorption_is_the_integral_of_the_reflection(omega):
    height, k = 30.0, omega / HBAR_C
    decay = np.geomspace(1e-6 * k, 1, 60_000)
    q = np.hypot(decay, k)
    spectrum = q * q * STACK.reflection(omega, q)[1].imag * np.exp(-2 * decay * height)
    absorbed = Probe(STACK, [[0, 0, height]], 0.0, omega).response()[2][2, 2].real
    assert absorbed == pytest.approx(integrate.simpson(spectrum, x=decay), rel=1e-4)


@pytest.mark.parametrize("loss", [0, 1e-9, 1e-6])
def test_the_plasmon_of_a_sheet_is_found_at_any_damping(loss):
    """Without retardation r = q/(q − q₀), so Im G_zz = π q₀³ e^{−2q₀z}."""
    substrate = Substrate(None, layers=[ConductingSheet(lambda w: 1e-4 * (loss + 1j))])
    q = 0.5 / (2 * np.pi * 5.91585)
    absorbed = Probe(substrate, [[0, 0, 20.0]], 0.0, 0.5, retarded=False).response()[2]
    assert absorbed[2, 2].real == pytest.approx(np.pi * q**3 * np.exp(-40 * q), rel=1e-4)


signed = st.sampled_from([-30, -2, -0.3, 0.3, 1, 4])


@given(signed, signed, st.booleans())
def test_a_lossless_crystal_is_the_limit_of_a_lossy_one(along, across, is_film):
    k, found = np.array([0.2, 0.7, 1.5, 9, 300]) / HBAR_C, []
    for loss in 0, 1e-10j:
        crystal = Uniaxial(Constant(along + loss), Constant(across + loss))
        layers = [(crystal, 20.0)] if is_film else []
        found.append(Substrate(Constant(2) if is_film else crystal, 0, layers).reflection(1.0, k))
    assert found[0] == pytest.approx(found[1], abs=1e-6)
    assert np.all(abs(found[0][:, :2]) < 1 + 1e-12) and np.all(found[0][:, 2:].imag >= 0)


@pytest.mark.slow
def test_a_narrow_surface_mode_carries_its_heat():
    """As the damping vanishes, so does all absorption but that of the mode and of the bands."""
    found = []
    for damping in 1e-6, 1e-8:
        parts = Lorentz([3, 2], [0.1, 10], [damping, 0]), Lorentz([3, 2], [0.101, 10], [damping, 0])
        heat = HeatTransfer(
            Atoms("C", [[0, 0, 3000.0]]),
            oscillators=Oscillators(1.8, 12.0, damping=0.5),
            environment=Substrate(Uniaxial(*parts)),
            retarded=False,
            accuracy=1e-3,
        )
        found.append(heat.conductance(300)[0, 1])
    assert found[1] == pytest.approx(found[0], rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("cell", "kpts"), [((0, 0, 20), None), ((5, 0, 20), (3, 1, 1)), ((5, 6, 20), (2, 3, 1))]
)
def test_forces_and_stress_are_derivatives_of_the_energy(cell, kpts):
    atoms = molecule("H2O", cell=cell, pbc=[cell[0] > 0, cell[1] > 0, False])
    atoms.rotate(40, [1, 2, 0])
    atoms.translate([0.3, 0.2, 3.0])
    atoms.calc = RMB(volume_ratios=[0.9, 0.6, 0.6], environment=STACK, temperature=300, kpts=kpts)
    shift = np.random.default_rng(0).normal(size=(3, 3))
    strain = np.diag([1.0, 3.0, 0]) * (cell[1] > 0)
    expected = -(atoms.get_forces() * shift).sum()
    if strain.any():
        expected += atoms.get_stress()[:3] @ strain.diagonal() * atoms.get_volume()
    energies = []
    for step in 1e-4, -1e-4:
        moved = atoms.copy()
        moved.positions += step * (shift + atoms.positions @ strain)
        moved.cell = atoms.cell @ (np.eye(3) + step * strain)
        energies.append(atoms.calc.get_potential_energy(moved))
    assert (energies[0] - energies[1]) / 2e-4 == pytest.approx(expected, rel=1e-6)


def test_saved_systems_job_files_and_flags_keep_the_layers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layers = [Graphene(0.3, 0.01), (material("hBN"), 100.0), ConductingSheet(1e-3, 0.02)]
    substrate, atoms = Substrate(material("quartz"), layers=layers), Atoms("Ar", [[0, 0, 6.0]])
    save("direct.json", atoms, environment=substrate)
    ase.io.write("atom.xyz", atoms)
    (tmp_path / "job.toml").write_text(
        'structure = "atom.xyz"\nsubstrate = "quartz"\nlayers = ["Graphene:0.3:0.01", '
        '["hBN", 100], { kind = "ConductingSheet", sigma = 1e-3, damping = 0.02 }]\n'
    )
    flags = "--substrate quartz --sheet graphene:0.3:0.01 --layer hBN 100 --sheet 1e-3:0.02"
    assert main(f"energy atom.xyz {flags} --save flags.json".split()) == 0
    assert main(["energy", "job.toml", "--save", "job.json"]) == 0
    for name in "direct", "flags", "job":
        assert load(f"{name}.json").keywords["environment"] == substrate


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Substrate(Graphene()), "is a sheet, which has no thickness"),
        (lambda: Substrate(None, layers=[(Graphene(), 3.35)]), "layer 0 .* is a sheet"),
        (lambda: Substrate(None, layers=Graphene()), "must be a list"),
        (lambda: Substrate(None, layers=[Graphene]), "must be a list"),
        (lambda: Substrate(None, layers=[material("hBN")]), "must be a list"),
        (lambda: STACK.reflection(0.0), "omega must be positive"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
