"""Free energies and forces against values that other programs computed."""

import numpy as np
import pytest
from systems import reference_case, reference_dimer

from ase_rmb import RMB, Oscillators, PerfectMirror


def test_oscillators_follow_from_volume_ratios(shared):
    for file, name in [("libmbd", "argon"), ("phonons", "ethanol")]:
        case, atoms = reference_case(shared, file, name)
        oscillators = Oscillators.from_volume_ratios(atoms.symbols, case["volume_ratios"])
        assert oscillators.alpha0 == pytest.approx(case["alpha0"], rel=1e-8)
        assert oscillators.omega == pytest.approx(case["omega"], rel=1e-8)


@pytest.mark.parametrize(("name", "limit"), [("benzene dimer", 1e-6), ("argon", 1e-5)])
@pytest.mark.parametrize(("key", "mode"), [("gaussian", "total"), ("rsscs", "dispersion")])
def test_libmbd(shared, name, limit, key, mode):
    case, atoms = reference_case(shared, "libmbd", name)
    oscillators = Oscillators(case["alpha0"], case["omega"], damping=0.0)
    atoms.calc = RMB(
        oscillators=oscillators,
        mode=mode,
        xc="PBE",
        retarded=False,
        kpts=case["kpts"],
        accuracy=1e-8,
    )
    forces = np.array(case[f"{key}_forces"])
    assert atoms.get_potential_energy() == pytest.approx(case[f"{key}_energy"], rel=limit)
    assert abs(atoms.get_forces() - forces).max() < limit * abs(forces).max()


@pytest.mark.parametrize("name", ["water", "ethanol"])
@pytest.mark.parametrize(("accuracy", "limit"), [(1e-5, 1e-5), (1e-8, 1e-7)])
@pytest.mark.parametrize(
    ("key", "temperature", "environment"),
    [
        ("energy_0K", 0, None),
        ("energy_300K", 300, None),
        ("energy_300K_mirror", 300, PerfectMirror()),
    ],
)
def test_dimers_with_phonons(shared, name, accuracy, limit, key, temperature, environment):
    case, atoms, bodies = reference_dimer(shared, name)
    atoms.calc = RMB(bodies, temperature=temperature, environment=environment, accuracy=accuracy)
    assert atoms.get_potential_energy() == pytest.approx(case[key], rel=limit)


@pytest.mark.parametrize("name", ["graphene", "carbyne"])
def test_bloch_integrand(shared, name):
    case, atoms = reference_case(shared, "bloch", name)
    found = RMB().get_integrand(atoms, [case["xi"]], case["kpt"])
    assert found == pytest.approx([case["integrand"]], rel=1e-6, abs=0)
