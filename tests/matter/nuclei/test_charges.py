"""Born charges, dielectric tensors and damping by mode as inputs, and a crystal as a material."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from polar import THZ, polar_lattice, polar_molecule, random_charges, wurtzite
from systems import placed, spring_constants

from ase_rmb import RMB, InputError, Phonons, RMBWarning

WATER = molecule("H2O")
SPRINGS = spring_constants(WATER)
CHARGES = random_charges(3)
SALT = bulk("NaCl", "rocksalt", a=5.6)
IONS = np.array([1.1 * np.eye(3), -1.1 * np.eye(3)])


def salt(**options):
    return polar_lattice(
        SALT, (2, 2, 2), 3.0, **{"born_charges": IONS, "dielectric": 2.4, **options}
    )


def rebuilt(phonons):
    inputs = phonons.todict()
    inputs.update({k: Atoms(**inputs[k]) for k in ("reference", "supercell") if inputs[k]})
    return Phonons(**inputs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"born_charges": CHARGES[:2]}, r"shape \(2, 3, 3\); for 3 atoms"),
        ({"born_charges": [0.3, 0.3, -0.6]}, r"must be \(3, 3, 3\)"),
        ({"born_charges": CHARGES * np.nan}, "not finite"),
        ({"born_charges": CHARGES + np.diag([0.5, 0, 0])}, "xx components .* sum to 1.5"),
        ({"born_charges": CHARGES + np.eye(3) / 6}, "ion's whole charge"),
        ({"polarizability": 1.4}, "only with born_charges="),
        ({"born_charges": CHARGES, "polarizability": np.diag([1, 1, -1])}, "principal value -1"),
        ({"damping": np.ones(4)}, "3 for the atoms, 9 for the modes"),
        ({"damping": np.arange(9) % 8}, "mode at .* is 0 eV"),
        ({"damping": lambda energy: 0.2 - energy}, "must be positive"),
        ({"damping": lambda energy: np.nan}, "damping at ħω = .* is not finite"),
    ],
)
def test_bad_inputs_of_a_molecule(options, message):
    with pytest.raises(InputError, match=message):
        Phonons(WATER, SPRINGS, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"born_charges": IONS + np.eye(3) / 2}, "sum to 1 e, where they should sum to zero"),
        ({"dielectric": np.diag([2.4, 2.4, 0.9])}, "principal value 0.9"),
        ({"dielectric": [2.4, 2.4, 2.4]}, r"shape \(3,\)"),
        ({"dielectric": 2.4 * np.eye(3) + np.eye(3, k=1)}, "symmetric"),
        ({"polarizability": 3.0}, "only dielectric="),
    ],
)
def test_bad_inputs_of_a_crystal(options, message):
    with pytest.raises(InputError, match=message):
        salt(**options)


def test_doubtful_inputs_warn_and_are_used():
    with pytest.warns(RMBWarning, match="taken off all atoms"):
        off = salt(born_charges=IONS + 0.05 * np.eye(3))
    assert off.infrared_intensities() == pytest.approx(salt().infrared_intensities())
    linear = molecule("CO")
    with pytest.warns(RMBWarning, match="Born charges are averaged about its axis"):
        Phonons(linear, spring_constants(linear), born_charges=random_charges(2))
    with pytest.warns(RMBWarning, match="too large"):
        salt(dielectric=300)
    with pytest.warns(RMBWarning, match="electrons do not respond"):
        rigid = salt(dielectric=1)
    found = RMB(phonons=rigid).get_permittivity(SALT, 0.0)[0]
    assert found == pytest.approx(np.eye(3) * (1 + salt().material().strength[0]), abs=1e-4)


def test_the_first_index_of_a_charge_is_the_dipoles():
    """A stretch along z whose dipole points along x is as bright as one whose dipole is along z."""
    bent = Atoms("HeNeAr", [(0, 0, 0), (0, 0, 2), (3, 0, 0)])
    bond = np.array([0, 0, 1, 0, 0, -1, 0, 0, 0])

    def intensity(dipole, motion):
        charge = np.outer(np.eye(3)[dipole], np.eye(3)[motion])
        charges = [charge, -charge, 0 * charge]
        phonons = Phonons(bent, 9.0 * np.outer(bond, bond), born_charges=charges, tether=0.01)
        return phonons.infrared_intensities()[-1]

    expected = 974.88 * (1 / bent.get_masses()[:2]).sum()  # km/mol for 1 e²/amu
    assert [intensity(0, 2), intensity(2, 2), intensity(2, 0)] == pytest.approx(
        [expected, expected, 0], rel=1e-5
    )


def test_intensities_need_charges_and_unset_inputs_are_not_stored():
    phonons = Phonons(WATER, SPRINGS)
    with pytest.raises(InputError, match="need born_charges="):
        phonons.infrared_intensities()
    assert phonons.born_charges is phonons.dielectric is None
    assert not {"born_charges", "dielectric", "polarizability"} & set(phonons.todict())


@pytest.mark.parametrize("damping", [np.arange(1, 7) * 1e-4, lambda energy: energy / 20])
def test_stored_inputs_give_the_same_crystal(damping):
    phonons, omega = salt(damping=damping), [0.01, 0.03]
    first, second = (
        RMB(phonons=p).get_permittivity(SALT, omega) for p in (phonons, rebuilt(phonons))
    )
    assert (first == second).all()


@pytest.mark.parametrize("born_charges", [CHARGES, None])
@pytest.mark.parametrize("form", ["modes", "table", "function"])
def test_each_line_gets_the_width_of_its_mode(form, born_charges):
    stiff = spring_constants(WATER, bending=0.0)
    energies, rates = Phonons(WATER, stiff).frequencies()[6:], np.array([2e-4, 6e-4, 3e-4])
    damping = {
        "modes": [0] * 6 + [*rates],
        "table": np.column_stack([energies, rates])[::-1],
        "function": lambda energy: np.interp(energy, energies, rates),
    }[form]
    phonons = Phonons(WATER, stiff, damping, born_charges=born_charges)
    for energy, rate in zip(energies, rates, strict=True):
        omega = energy + np.linspace(-1e-3, 1e-3, 401)
        tensors = RMB(phonons=phonons).get_body_polarizabilities(
            WATER, screened=born_charges is not None, omega=omega
        )
        loss = np.trace(tensors[:, 0].imag, axis1=1, axis2=2)
        assert np.ptp(omega[loss > loss.max() / 2]) == pytest.approx(rate, rel=0.1)


def test_a_cubic_crystal_as_a_material_has_the_solvers_permittivity():
    phonons = salt(damping=lambda energy: energy / 30)
    omega = np.linspace(0.002, 0.06, 30)
    expected = RMB(phonons=phonons).get_permittivity(SALT, omega)[:, 0, 0]
    assert phonons.material().at_real_frequency(omega) == pytest.approx(expected, abs=1e-3)
    assert phonons.material(8.0).at_imaginary_frequency([8.0]) == pytest.approx(1.7, abs=1e-3)


@pytest.mark.slow
def test_sodium_chloride_from_its_file_as_a_material(shared):
    file = shared / "data" / "phonopy" / "phonopy_params_NaCl-fd.yaml.xz"
    material = Phonons.from_phonopy(file, damping=1e-7).material()
    assert material.resonance[0] / THZ == pytest.approx(4.616, abs=6e-4)
    assert np.sign(material.at_real_frequency(np.array([7.395, 7.397]) * THZ).real).tolist() == [
        -1,
        1,
    ]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: wurtzite(dielectric=np.diag([3.0, 3.5, 4.0])), "have one optic axis"),
        (lambda: salt(dielectric=None), "lacks one of them"),
        (lambda: polar_molecule(placed(WATER, [0, 0, 0])), "is not a crystal"),
    ],
)
def test_only_a_cubic_or_uniaxial_polar_crystal_is_a_material(build, message):
    with pytest.raises(InputError, match=message):
        build().material()
