"""Heat transfer against the paper's figures, closed forms and conservation laws."""

import inspect

import dense
import numpy as np
import pytest
from ase import Atoms
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson, trapezoid
from systems import (
    authors_job,
    example_phonons,
    placed,
    polar_phonons,
    reference_dimer,
    switch,
    water_pair,
)

from ase_rmb import (
    Body,
    ConvergenceWarning,
    HeatTransfer,
    InputError,
    Oscillators,
    PerfectMirror,
    Phonons,
    RMBWarning,
    TooLargeError,
    scan,
)
from ase_rmb.solve import tuning
from ase_rmb.solve.settings import EnergySettings, Settings
from ase_rmb.solve.transfer import spectrum
from ase_rmb.solve.transfer.thermal import planck_slope
from ase_rmb.units import BOLTZMANN, HBAR, HBAR_C, WATT

pytestmark = pytest.mark.filterwarnings("ignore:conduction is left out")
PAPERS_MODEL = pytest.mark.filterwarnings("ignore:there are no Born charges")

ALPHA, OMEGA, GAMMA = np.array([0.7, 1.9]), np.array([0.20, 0.23]), 0.01


def dipoles(positions, **keywords):
    count = len(positions)
    oscillators = Oscillators(ALPHA[:count], OMEGA[:count], damping=GAMMA)
    with pytest.warns(RMBWarning, match="no phonons for body 0"):
        return HeatTransfer(Atoms("He" * count, positions), oscillators=oscillators, **keywords)


def inverse_alpha(omega):
    return (1 - omega * (omega + 1j * GAMMA) / OMEGA**2) / ALPHA


def trio(seed=0, **keywords):
    library = [example_phonons("water"), example_phonons("benzene")]
    atoms = water_pair() + placed(library[1].reference, [1, 6, 6], seed)
    return HeatTransfer(atoms, phonons=library, **keywords)


@pytest.mark.parametrize("name", ["water", "ethanol"])
@PAPERS_MODEL
def test_reference_conductances(shared, name):
    case, atoms, bodies = reference_dimer(shared, name)
    value, error = HeatTransfer(atoms, bodies).conductance(300, return_error=True)
    assert value[0, 1] == pytest.approx(case["conductance_300K"], rel=1e-5, abs=0)
    assert 0 < error[0, 1] < 1e-5 * value[0, 1]


def test_the_authors_first_example(shared):
    setup = authors_job(shared).setups["TRANS01"]
    found = setup.heat_transfer(accuracy=1e-3).conductance(310)[0, 1]
    assert found == pytest.approx(3.147e-11, rel=3e-4, abs=0)


@pytest.mark.slow
def test_the_papers_two_body_figures(shared):
    far, near = (
        HeatTransfer(accuracy=1e-3, **switch(shared, z, None)).conductance(310)[0, 1]
        for z in (1000, 10)
    )
    assert far == pytest.approx(3.726e-13, rel=3e-4, abs=0)
    assert near / far == pytest.approx(0.802, abs=1e-3)


@pytest.mark.slow
def test_the_papers_three_body_figure(shared):
    found = HeatTransfer(accuracy=3e-3, **switch(shared, 1000, 0.0)).conductance(310)[0, 1]
    assert found == pytest.approx(8.97e-13, rel=2e-3, abs=0)


@pytest.mark.parametrize("r", [25.0, 1e3, 1e4, 1e6])
def test_two_point_dipoles_from_near_field_to_far_field(r):
    omega = np.array([0.05, 0.2, 0.215, 0.4])
    found = dipoles([[0, 0, 0], [r, 0, 0]]).transmission(omega)[:, 0, 1]
    for value, w in zip(found, omega, strict=True):
        k = w / HBAR_C
        a, b = inverse_alpha(w) - 2j / 3 * k**3
        wave = np.exp(1j * k * r) / r**3
        couplings = np.array([2 - 2j * k * r, *[(k * r) ** 2 + 1j * k * r - 1] * 2]) * wave
        expected = (
            4 * inverse_alpha(w).imag.prod() * (abs(couplings / (a * b - couplings**2)) ** 2).sum()
        )
        assert value == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("height", [None, 30.0, 2e4])
def test_emission_of_one_dipole_alone_and_near_the_mirror(height):
    omega = 0.21
    k, inverse = omega / HBAR_C, inverse_alpha(omega)[0]
    field = np.full(3, 2j / 3 * k**3)
    if height is not None:
        x = 2 * k * height
        field += (
            np.exp(1j * x) * np.array([1 - 1j * x - x * x] * 2 + [2 - 2j * x]) / (2 * height) ** 3
        )
    heat = dipoles([[0, 0, height or 0]], environment=height and PerfectMirror())
    expected = (-4 * inverse.imag * field.imag / abs(inverse - field) ** 2).sum()
    assert heat.emission([omega])[0, 0] == pytest.approx(expected, rel=1e-6, abs=0)
    assert heat.transmission([omega])[0, 0, 0] == pytest.approx(-expected, rel=1e-6, abs=0)


@PAPERS_MODEL
@given(st.integers(0, 1000), st.floats(1e-3, 15), st.booleans())
def test_reciprocity_bounds_and_balance(seed, omega, mirror):
    heat = trio(seed, environment=PerfectMirror() if mirror else None)
    flux, emission = heat.transmission([omega])[0], heat.emission([omega])[0]
    between = flux[~np.eye(3, dtype=bool)]
    assert np.array_equal(flux, flux.T)
    assert (between >= 0).all() and (between <= 9).all() and (emission > 0).all()
    assert flux.sum(axis=1) == pytest.approx(-emission, abs=1e-14 * between.max())


def test_loss_of_a_body_is_the_work_of_its_own_sources():
    """The paper's Φ_m^(m) = −4 Tr[A_m T† asym(P_m G) T], written out, is what the others gain."""
    positions, omega = np.array([[0, 0, 900.0], [700, 300, 2000]]), 0.2
    k, inverse = omega / HBAR_C, inverse_alpha(omega)
    widths = np.cbrt(np.sqrt(2 / np.pi) / 3 / abs(inverse))
    green = dense.green(positions, widths, -1j * k, mirror=0.0)
    green += np.diag(np.repeat(2j / 3 * k**3 * np.exp(-((k * widths) ** 2) / 2), 3))
    t = np.linalg.inv(np.diag(np.repeat(inverse, 3)) - green)[:, :3]
    own = np.diag([1, 1, 1, 0, 0, 0]) @ green
    expected = 4 * inverse[0].imag * np.trace(t.conj().T @ (own - own.conj().T) @ t / 2j).real
    heat = dipoles(positions, environment=PerfectMirror())
    assert heat.transmission([omega])[0, 0, 0] == pytest.approx(expected, rel=1e-6, abs=0)


@PAPERS_MODEL
def test_powers_are_consistent():
    heat = trio(accuracy=1e-4, environment=PerfectMirror())
    assert not heat.power([300] * 3, ambient=300).any()
    hot = [400, 250, 0]
    result = heat.result(hot, ambient=100)
    assert result.power == pytest.approx(heat.power(hot, ambient=100), abs=0)
    assert result.power.sum() == pytest.approx(result.radiated.sum(), rel=1e-4, abs=0)
    assert result.between("body 0", 2) == -result.between(2, 0) > 0
    assert heat.pair_power(0, 2, hot) == pytest.approx(result.between(0, 2), rel=1e-4, abs=0)
    by_body = np.add.reduceat(heat.atom_power(hot, ambient=100), [0, 3, 6])
    assert by_body == pytest.approx(-result.power, rel=2e-4, abs=0)
    slope = (heat.power([300.5, 300, 300], 300) - heat.power([299.5, 300, 300], 300)) / 1.0
    assert slope == pytest.approx(-heat.conductance(300)[0], rel=2e-4, abs=0)
    assert (heat.atom_power(hot)[6:] > 0).all()


@pytest.mark.slow
@PAPERS_MODEL
def test_narrow_lines_are_all_found():
    """At γ = 1e11 s⁻¹, against a uniform grid with twelve points across each line."""
    phonons = example_phonons("water", damping=1e11 * HBAR)
    heat = HeatTransfer(water_pair(4.5), phonons=phonons, accuracy=1e-4)
    found = heat.conductance(1500)
    omega = np.concatenate([np.arange(5e-6, 0.52, 5e-6), np.linspace(0.52, 4, 400)])
    x = omega / (BOLTZMANN * 1500)
    weight = WATT * BOLTZMANN * x**2 * np.exp(x) / np.expm1(x) ** 2 / (2 * np.pi)
    assert found[0, 1] == pytest.approx(
        simpson(heat.transmission(omega)[:, 0, 1] * weight, x=omega), rel=1e-4, abs=0
    )


@PAPERS_MODEL
def test_one_spectrum_serves_many_temperatures(monkeypatch):
    heat, counts = HeatTransfer(water_pair(), phonons=example_phonons("water")), []
    compute = spectrum.Spectrum._compute
    monkeypatch.setattr(
        spectrum.Spectrum, "_compute", lambda s, w, bar: counts.append(len(w)) or compute(s, w, bar)
    )
    first, for_one = heat.conductance(300), sum(counts)
    several = heat.conductance([0, 280, 290, 300, 310])
    assert sum(counts) < 1.3 * for_one
    assert np.array_equal(several[3], first) and not several[0].any()


@PAPERS_MODEL
def test_an_integral_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "EXTRA_PANELS", -1000)
    with pytest.warns(ConvergenceWarning, match="not converge .* between body 0 and body 1"):
        HeatTransfer(water_pair(), phonons=example_phonons("water"), accuracy=1e-9).conductance(300)


@PAPERS_MODEL
def test_mistakes_are_named():
    atoms, water = water_pair(), example_phonons("water")
    heat = HeatTransfer(atoms, [Body(range(3), water, "left"), Body(range(3, 6), water, "right")])
    with pytest.raises(InputError, match=r"3 temperatures for 2 bodies \(left, right\)"):
        heat.power([1, 2, 3])
    with pytest.raises(InputError, match="temperature of right is -2 K"):
        heat.power([1, -2])
    with pytest.raises(InputError, match="must not be negative"):
        heat.conductance(-1)
    with pytest.raises(InputError, match="no body 'up'"):
        heat.pair_power("up", 0, [1, 2])
    with pytest.raises(InputError, match="needs 2 periodic axes"):
        heat.conductance(300, per="area")
    undamped = Phonons(water.reference, water.force_constants, damping=0.0)
    with pytest.raises(InputError, match=r"nucleus of atom 0 in body 0 \(H2O\) has zero damping"):
        HeatTransfer(atoms, phonons=undamped)
    atoms.cell, atoms.pbc = [9, 9, 9], True
    with pytest.raises(InputError, match="periodic in all three"):
        HeatTransfer(atoms, phonons=water)


def test_heat_without_born_charges_says_so_and_results_name_the_models():
    water, ring = polar_phonons("water"), example_phonons("benzene")
    atoms = water_pair() + placed(ring.reference, [1, 6, 9]) + placed(Atoms("Ar"), [-5, 0, 4])
    with pytest.warns(RMBWarning) as caught:
        heat = HeatTransfer(atoms, phonons=[water, ring], accuracy=1e-2)
    bare, springs, close = (str(warning.message) for warning in caught)
    assert "conduction is left out" in close and "body 0 (H2O) and body 1 (H2O)" in close
    assert "no phonons for body 3 (Ar)," in bare
    assert "no Born charges for body 2 (C6H6), so the infrared strengths are not phys" in springs
    hot = [500, 300, 200, 100]
    result = heat.result(hot)
    assert result.models == ("Born charges", "Born charges", "springs", "electrons only")
    assert heat.spectrum([0.1]).formulas == result.formulas == ("H2O", "H2O", "C6H6", "Ar")
    by_body = np.add.reduceat(heat.atom_power(hot), [0, 3, 6, 18])
    assert by_body == pytest.approx(-result.power, rel=1e-3, abs=0)


@pytest.mark.filterwarnings("error")
def test_the_papers_model_is_taken_as_meant():
    heat = HeatTransfer(water_pair(), phonons=polar_phonons("water"), widths="paper")
    assert heat.models == ("springs", "springs")


def test_a_far_molecule_beside_a_close_pair_with_narrow_lines():
    """Every entry, down to 1e-16 of the largest, against a grid that resolves the coupled lines."""
    damping, temperature = 1e11 * HBAR, 1500
    water = polar_phonons("water", damping=damping)
    atoms = water_pair(3.2) + placed(water.reference, [0, 3000, 4])
    heat = HeatTransfer(atoms, phonons=water, accuracy=1e-3)
    found = heat.conductance(temperature)
    lines = water.frequencies()[-3:]
    near = [line + 1e-3 * np.sinh(np.linspace(-8, 8, 4001)) for line in lines]
    omega = np.unique(np.concatenate([*near, np.linspace(1e-3, 5, 300)]).clip(1e-3))
    weight = WATT / (2 * np.pi) * planck_slope(omega, temperature)[:, None, None]
    expected = trapezoid(heat.transmission(omega) * weight, omega, axis=0)
    assert found == pytest.approx(expected, rel=1e-3, abs=0)
    assert found[0, 2] < 1e-12 * found[0, 1]


def test_large_tables_are_refused_at_once(monkeypatch):
    monkeypatch.setenv("ASE_RMB_MEMORY_GB", "0.5")
    heat = HeatTransfer(water_pair(), phonons=polar_phonons("water"))
    with pytest.raises(TooLargeError, match="at 10000000000 frequencies, needs about"):
        heat.transmission(range(10**10))
    with pytest.raises(TooLargeError, match="at 10000000000 temperatures"):
        heat.conductance(range(10**10))
    gas = Atoms("Ar300", 5.0 * np.array(list(np.ndindex(10, 10, 3))))
    with pytest.warns(RMBWarning, match="and 295 more"):
        heat = HeatTransfer(gas)
    with pytest.raises(TooLargeError, match=r"in 300 bodies, at \d+ frequencies"):
        heat.conductance(300)


def test_signatures_hold_every_keyword_with_its_default():
    for face, settings in ((HeatTransfer, Settings), (scan, EnergySettings)):
        shown = inspect.signature(face).parameters
        assert {name: shown[name].default for name in settings.defaults()} == settings.defaults()
    with pytest.raises(InputError, match="did you mean 'accuracy'"):
        HeatTransfer(water_pair(), acuracy=1e-3)
    with pytest.raises(InputError, match="did you mean 'distances'"):
        scan(water_pair(), 1, distance=[5])
