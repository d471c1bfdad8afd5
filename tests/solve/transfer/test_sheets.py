"""Distant sheets against continuum theory, and periodic heat transfer."""

from functools import partial

import numpy as np
import pytest
from ase import Atoms
from scipy.integrate import dblquad, quad
from systems import example_phonons, polar_phonons, stacked, with_ratios

from ase_rmb import (
    RMB,
    Body,
    ConvergenceWarning,
    HeatTransfer,
    Lorentz,
    Oscillators,
    PerfectMirror,
    Substrate,
)
from ase_rmb.solve.transfer.spectrum import Spectrum
from ase_rmb.units import BOLTZMANN, HBAR_C

pytestmark = [
    pytest.mark.filterwarnings("ignore:there are no phonons"),
    pytest.mark.filterwarnings("ignore:conduction is left out"),
]
PAPERS_MODEL = pytest.mark.filterwarnings("ignore:there are no Born charges")

SPACING, ALPHA = 7.0, 0.5
SQUARE_SUM = 9.0336216831  # Σ 1/|n|³ over the square lattice, 4 ζ(3/2) β(3/2)


def square_sheets(gap, omega, damping):
    atoms = Atoms("Ar2", [[0, 0, 0], [0, 0, gap]], cell=[SPACING, SPACING, 0], pbc=[1, 1, 0])
    bodies = [Body([0], extended=True), Body([1], extended=True)]
    return {
        "atoms": atoms,
        "bodies": bodies,
        "oscillators": Oscillators([ALPHA] * 2, omega, damping=damping),
    }


def reflections(inverse_alpha, kappa, kz):
    """(r, t) for s and p waves e^{−kz·z} at a sheet with the square lattice's local field."""
    parallel = 1 / (inverse_alpha - SQUARE_SUM / 2 / SPACING**3) / SPACING**2
    normal = 1 / (inverse_alpha + SQUARE_SUM / SPACING**3) / SPACING**2
    s, p, z = (
        2
        * np.pi
        / kz
        * np.array([parallel * kappa**2, parallel * kz**2, normal * (kz**2 - kappa**2)])
    )
    s, p, z = s / (1 + s), p / (1 + p), z / (1 - z)
    return [(-s, 1 - s), (p + z, 1 - p + z)]


def at_real_frequency(omega, kz):
    return reflections((1 - omega * (omega + 0.02j) / 0.2**2) / ALPHA, -1j * omega / HBAR_C, kz)


def integral(function, top):
    """From 0, with a break in every decade."""
    breaks = top * 10.0 ** np.arange(-7, 0)
    return quad(function, 0, top, epsabs=0, epsrel=1e-6, points=breaks, limit=200)[0]


@pytest.mark.parametrize(("gap", "temperature"), [(1000.0, 0), (10_000.0, 300)])
def test_free_energy_follows_lifshitz(gap, temperature):
    def integrand(x, xi):
        kz = np.hypot(x / gap, xi / HBAR_C)
        waves = reflections((1 + (xi / 12.0) ** 2) / ALPHA, xi / HBAR_C, kz)
        return x * sum(np.log1p(-r * r * np.exp(-2 * kz * gap)) for r, _ in waves)

    if temperature:
        step = 2 * np.pi * BOLTZMANN * temperature
        terms = [quad(integrand, 1e-9, 25, args=(step * n,), epsabs=0)[0] for n in range(20)]
        total = step * (sum(terms) - terms[0] / 2)
    else:
        total = dblquad(integrand, 0, 15 * HBAR_C / gap, 1e-9, 20, epsabs=0, epsrel=1e-6)[0]
    expected = total * SPACING**2 / (2 * np.pi * gap) ** 2
    keywords = square_sheets(gap, 12.0, 0.0)
    atoms = keywords.pop("atoms")
    found = RMB(temperature=temperature, **keywords).get_potential_energy(atoms)
    assert found == pytest.approx(expected, rel=2e-5, abs=0)


def test_emission_of_a_sheet_is_its_absorptance():
    omega, keywords = 0.195, square_sheets(1.0, 0.2, 0.02)

    def absorbed(x):
        return x * sum(1 - abs(r) ** 2 - abs(t) ** 2 for r, t in at_real_frequency(omega, -1j * x))

    expected = 2 * integral(absorbed, omega / HBAR_C) * SPACING**2 / (2 * np.pi)
    for kpts in (None, (3, 3, 1)):
        heat = HeatTransfer(
            keywords["atoms"][:1], oscillators=keywords["oscillators"][:1], kpts=kpts
        )
        assert heat.emission([omega])[0, 0] == pytest.approx(expected, rel=1e-4, abs=0)


def carbyne_pair():
    phonons = example_phonons("carbyne", tether=0.03, damping=0.03)
    atoms = stacked(phonons.reference, 5.0, (0.4, 1.0))
    atoms.positions[:, 2] += 4 - atoms.positions[0, 2]
    return atoms, phonons


@pytest.mark.parametrize("environment", [None, PerfectMirror()])
@PAPERS_MODEL
def test_heat_between_wires_does_not_depend_on_the_cell(environment):
    atoms, phonons = carbyne_pair()
    keywords = {"phonons": phonons, "environment": environment, "accuracy": 1e-4}
    small, large = (
        HeatTransfer(atoms.repeat((n, 1, 1)), **keywords).spectrum([0.02, 0.1, 0.27])
        for n in (1, 2)
    )
    assert large.transmission == pytest.approx(2 * small.transmission, rel=2e-4, abs=0)
    assert large.emission == pytest.approx(2 * small.emission, rel=2e-4, abs=0)


@PAPERS_MODEL
def test_heat_between_sheets_on_matching_grids_and_on_rays():
    phonons = example_phonons("hbn", tether=0.03, damping=0.03)
    atoms, omega = stacked(phonons.reference, 5.0, (0.4, 1.0)), [0.05, 0.17]

    def flux(cells, kpts):
        heat = HeatTransfer(atoms.repeat((cells, 1, 1)), phonons=phonons, kpts=kpts, accuracy=1e-3)
        return heat.transmission(omega)[:, 0, 1] / cells

    assert flux(2, (2, 4, 1)) == pytest.approx(flux(1, (4, 4, 1)), rel=1e-7, abs=0)
    assert flux(1, None) == pytest.approx(flux(1, (90, 90, 1)), rel=1e-3, abs=0)


@PAPERS_MODEL
def test_periodic_powers_per_length_and_per_atom():
    atoms, phonons = carbyne_pair()
    heat = HeatTransfer(with_ratios(atoms), phonons=phonons, accuracy=1e-2, retarded=False)
    power = heat.power([350, 300])
    assert heat.power([350, 300], per="length") == pytest.approx(power / atoms.cell[0, 0] * 1e10)
    assert heat.atom_power([350, 300]).reshape(2, 2).sum(axis=1) == pytest.approx(
        -power, rel=2e-3, abs=0
    )


def sheets_at(heights, damping=0.02, **keywords):
    atoms = Atoms("Ar" * len(heights), [[0, 0, z] for z in heights], pbc=[1, 1, 0])
    atoms.cell = [SPACING, SPACING, 0]
    bodies = [Body([index], extended=True) for index in range(len(atoms))]
    oscillators = Oscillators([ALPHA] * len(atoms), 0.2, damping=damping)
    return HeatTransfer(atoms, bodies, oscillators=oscillators, **keywords)


def between_planes(lower, upper, gap, omega):
    """Polder and van Hove's Φ for each cell, from functions of k_z that give the (r, t)."""

    def channels(kz):
        total, delay = 0.0, np.exp(-2 * kz * gap)
        for pair in zip(lower(kz), upper(kz), strict=True):
            gains = [1 - abs(r) ** 2 - abs(t) ** 2 if kz.imag else 2 * r.imag for r, t in pair]
            total += np.prod(gains) / abs(1 - pair[0][0] * pair[1][0] * delay) ** 2
        return abs(kz * delay) * total

    propagating = integral(lambda x: channels(-1j * x), omega / HBAR_C)
    return (propagating + integral(channels, 20 / gap)) * SPACING**2 / (2 * np.pi)


@pytest.mark.parametrize("gap", [500.0, 20_000.0])
@pytest.mark.parametrize("omega", [0.17, 0.195])
def test_transmission_follows_polder_van_hove(gap, omega):
    sheet = partial(at_real_frequency, omega)
    found = sheets_at([0, gap], accuracy=1e-4).transmission([omega])[0, 0, 1]
    assert found == pytest.approx(between_planes(sheet, sheet, gap, omega), rel=2e-4, abs=0)


def bilayer(omega, gap, kz):
    """The (r, t) of two sheets together."""
    delay = np.exp(-kz * gap)
    echoes = [(r, t, 1 / (1 - (r * delay) ** 2)) for r, t in at_real_frequency(omega, kz)]
    return [(r + r * (t * delay) ** 2 * echo, t * t * delay * echo) for r, t, echo in echoes]


@pytest.mark.parametrize("far", [3e3, 3e5])
def test_a_bilayer_and_a_distant_sheet_are_each_right(far):
    omega, near = 0.19, 40.0
    sheet = partial(at_real_frequency, omega)
    flux = sheets_at([0, near, near + far], accuracy=1e-4).transmission([omega])[0]
    assert flux[0, 1] == pytest.approx(between_planes(sheet, sheet, near, omega), rel=2e-3, abs=0)
    expected = between_planes(partial(bilayer, omega, near), sheet, far, omega)
    assert flux[:2, 2].sum() == pytest.approx(expected, rel=2e-4, abs=0)
    assert expected < 1e-5 * flux[0, 1]


def test_a_bilayer_far_above_a_substrate():
    omega, near, far = 0.19, 40.0, 5e3
    material = Lorentz(1.3, 0.15, 0.02, epsilon_inf=2.0)
    epsilon, k0 = material.at_real_frequency(np.array([omega]))[0], omega / HBAR_C

    def half_space(kz):
        inside = np.sqrt(kz**2 + (1 - epsilon) * k0**2)
        return [((f * kz - inside) / (f * kz + inside), 0.0) for f in (1, epsilon)]

    heat = sheets_at([0, near], environment=Substrate(material, -far), accuracy=1e-4)
    expected = between_planes(partial(bilayer, omega, near), half_space, far, omega)
    assert heat.transmission([omega])[0, :2, 2].sum() == pytest.approx(expected, rel=2e-4, abs=0)


def test_narrow_guided_modes_are_found():
    """Below the line, nearly all the heat goes through an s and a p wave with a quality of 10³.

    Both sheets carry each wave together, at κ = 2·2πk₀²α/area. It gives a Lorentzian of height 1.
    """
    omega, damping = 0.15, 1e-4
    inverse = (1 - omega * (omega + 1j * damping) / 0.2**2) / ALPHA
    local_fields = np.array([0.5, -1]) * SQUARE_SUM / SPACING**3
    kappa = 4 * np.pi * (omega / HBAR_C) ** 2 / (inverse - local_fields) / SPACING**2
    expected = kappa.real @ kappa.imag * SPACING**2 / 2
    found = sheets_at([0, 1e5], damping, accuracy=1e-3).transmission([omega])[0, 0, 1]
    assert found == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(("gap", "omega"), [(1e3, 0.3), (1e4, 0.21), (1e5, 0.3)])
def test_a_loose_accuracy_holds_at_a_single_frequency(gap, omega):
    """Here a guided mode of hBN with 0.1% of Φ hides between the first nodes."""
    phonons = polar_phonons("hbn")
    upper = phonons.reference
    upper.translate([0, 0, gap])
    loose, tight = (
        HeatTransfer(phonons.reference + upper, phonons=phonons, accuracy=a).transmission([omega])
        for a in (1e-4, 1e-6)
    )
    assert loose[0, 0, 1] == pytest.approx(tight[0, 0, 1], rel=1e-4, abs=0)


def test_given_kpts_name_the_pair_that_they_do_not_serve():
    model = {"retarded": False, "accuracy": 3e-2, "damping": 0.1, "kpts": (8, 8, 1)}
    value, error = sheets_at([0, 4], **model).conductance(900, return_error=True)
    finer = sheets_at([0, 4], **model | {"kpts": (24, 24, 1)}).conductance(900)
    assert 0 < abs(value - finer)[0, 1] < error[0, 1] < 0.03 * value[0, 1]
    with pytest.warns(ConvergenceWarning, match="given k-points .* leave out kpts=") as caught:
        sheets_at([0, 4, 300], **model).conductance(900)
    message = str(caught.pop(ConvergenceWarning).message)
    assert "body 1 and body 2" in message and "body 0 and body 1" not in message


def test_a_checkpoint_of_sheets_keeps_the_errors_too(tmp_path, monkeypatch):
    model = {"retarded": False, "accuracy": 3e-2, "damping": 0.1, "checkpoint": tmp_path / "c"}
    first = sheets_at([0, 100], **model).conductance(900, return_error=True)
    monkeypatch.setattr(Spectrum, "_compute", None)
    assert np.array_equal(first, sheets_at([0, 100], **model).conductance(900, return_error=True))
