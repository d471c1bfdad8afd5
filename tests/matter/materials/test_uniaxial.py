"""Uniaxial crystals: the shipped ones, their modes, and those made from phonons."""

import numpy as np
import pytest
from polar import wurtzite

from ase_rmb import RMB, Graphene, InputError, Lorentz, Mesh, Uniaxial, material

EV_MICROMETRE = 1.239841984
INVERSE_CM = EV_MICROMETRE * 1e-4


@pytest.mark.parametrize(
    ("name", "indices", "static"),
    [("Al₂O₃", [1.768, 1.760], [9.4, 11.6]), ("α-quartz", [1.544, 1.553], [4.4, 4.6])],
)
def test_shipped_crystals_have_their_known_indices_and_static_permittivities(name, indices, static):
    crystal = material(name)
    found = np.sqrt(crystal.at_real_frequency(EV_MICROMETRE / 0.5893).real)
    assert found == pytest.approx(indices, abs=1e-3)
    assert crystal.at_imaginary_frequency(0.0) == pytest.approx(static, rel=0.03)


def test_boron_nitride_has_its_hyperbolic_bands_and_obeys_the_sum_rule():
    crystal = material("h-BN")
    epsilon = crystal.at_real_frequency(INVERSE_CM * np.array([750, 770, 820, 1365, 1610, 1620]))
    assert np.sign(epsilon.real).tolist() == [[1, 1, 1, -1, -1, 1], [1, -1, -1, 1, 1, 1]]
    valence = 4 * np.pi * 14.4 * 7.62 * 16 / 36.17  # (ħω_p)² of 16 electrons in the cell
    assert 1e8 * (crystal.at_imaginary_frequency(1e4) - 1) == pytest.approx(valence, rel=5e-3)
    electrons = Lorentz(crystal.in_plane.strength[1:], crystal.in_plane.resonance[1:])
    slope = (electrons.real(0.1).real - electrons.imaginary(0.0)) / 0.1**2
    assert slope == pytest.approx(3.3361 * 0.026322 / EV_MICROMETRE**2, rel=0.01)  # Rah et al.


def test_the_surface_mode_and_the_film_mode_are_among_the_resonances():
    crystal = Uniaxial(Lorentz([3, 2], [0.1, 10], [1e-8, 0]), Lorentz([1, 4], [0.11, 9], [1e-8, 0]))
    lines = crystal.resonances()
    lines = lines[lines.real < 1]
    along, across = crystal.at_real_frequency(lines.real)
    assert np.sum((abs(along * across - 1) < 1e-4) & (along.real < 0)) == 1
    assert np.sum(abs(across) < 1e-4) == 1
    assert -lines.imag == pytest.approx(5e-9, rel=0.2)


def test_a_uniaxial_crystal_as_a_material_has_the_solvers_permittivity():
    phonons, omega = wurtzite(damping=2e-3), np.linspace(0.01, 0.12, 23)
    expected = RMB(phonons=phonons).get_permittivity(phonons.reference, omega)
    found = phonons.material().at_real_frequency(omega)
    assert found == pytest.approx(expected[:, [0, 2], [0, 2]].T, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Uniaxial(4.9, material("Si")), "in_plane of a Uniaxial is 4.9"),
        (lambda: Uniaxial(material("Si"), material("hBN")), "not an isotropic"),
        (lambda: Mesh.sphere(5.0, material("hBN"), divisions=1), "this one is uniaxial"),
        (lambda: Mesh.sphere(5.0, Graphene(), divisions=1), "this one is a sheet"),
        (lambda: material("graphene"), r"Graphene\(\) among the layers"),
        (lambda: wurtzite(dielectric=np.diag([3.0, 4.0, 4.0])).material(), "one optic axis"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
