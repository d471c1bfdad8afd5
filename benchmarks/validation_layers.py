"""Layers and plates against GeneralTMM, closed forms and measurement, for validation.py."""

import numpy as np
from ase import Atoms, units
from ase.build import graphene
from scipy.integrate import quad
from scipy.special import zeta

from ase_rmb import (
    RMB,
    ConductingSheet,
    Constant,
    Drude,
    Graphene,
    Lorentz,
    PerfectMirror,
    Plates,
    Substrate,
    Uniaxial,
    material,
)
from ase_rmb.units import BOLTZMANN, COULOMB, HBAR, HBAR_C, WATT

SIEMENS = COULOMB * HBAR / units._e  # eV·Å
STACKS = {
    "hBN": Substrate(material("hBN")),
    "α-quartz": Substrate(material("quartz")),
    "50 nm of hBN on sapphire": Substrate(material("sapphire"), layers=[(material("hBN"), 500)]),
    "graphene on 10 nm of hBN on SiO₂": Substrate(
        material("SiO2"), layers=[Graphene(0.3), (material("hBN"), 100)]
    ),
    "a free film of hBN over a Drude sheet": Substrate(
        None, layers=[(material("hBN"), 30), ConductingSheet(2e-3, 0.01)]
    ),
}
MEASURED = {1600: 0.584, 2160: 0.646, 3000: 0.713, 3850: 0.764}
"""By the gap in Å, the pressure between gold plates at 295 K over that of ideal ones at 0 K.

Krause, Decca, López and Fischbach, Phys. Rev. Lett. 98, 050403 (2007).
"""


def transfer_matrix_reflection(substrate: Substrate, omega: float, k: float) -> np.ndarray:
    """r_s and r_p by GeneralTMM, which gets a sheet as a film 1e-5 Å thick."""
    from GeneralTmm import Material, Tmm

    def across_along_sideways(layer) -> tuple[float, list[complex]]:
        if not isinstance(layer, tuple):
            sigma = layer.conductivity(omega, k)
            return 1e-5, [1, *(1 + 4j * np.pi * SIEMENS * sigma / omega / 1e-5)]
        epsilon = np.resize((layer[0] or Constant(1)).at_real_frequency(omega), 2)
        return layer[1], epsilon[[1, 0, 0]]

    program = Tmm(wl=2e-10 * np.pi * HBAR_C / omega, beta=k * HBAR_C / omega)
    for layer in (None, np.inf), *substrate.layers, (substrate.material, np.inf):
        thickness, epsilon = across_along_sideways(layer)
        indices = (np.full(2, np.sqrt(complex(value))) for value in epsilon)
        axes = [Material(np.array([0.0, 1.0]), n) for n in indices]
        program.AddLayer(1e-10 * thickness, *axes, 0.0, 0.0)
    amplitudes = program.GetAmplitudeMatrix()
    return np.array([amplitudes[1, 1], amplitudes[0, 0]])


def independent_reflection(substrate: Substrate, omega: float, k: float) -> np.ndarray:
    """GeneralTMM's unit waves in vacuum have arbitrary phases, which a plain half-space reveals."""
    epsilon, square = 2 + 1j, (k * HBAR_C / omega) ** 2
    outside, inside = np.sqrt(1 - square + 0j), np.sqrt(epsilon - square) / np.array([1, epsilon])
    plain = transfer_matrix_reflection(Substrate(Constant(epsilon)), omega, k)
    phases = np.angle((outside - inside) / (outside + inside) / plain)
    return transfer_matrix_reflection(substrate, omega, k) * np.exp(1j * phases)


def reflection_errors() -> dict[str, float]:
    """The largest difference of r_s or r_p, over the larger of 1 and |r|."""
    omega = np.linspace(0.04, 0.21, 35)[:, None]
    k = omega / HBAR_C * [0.1, 0.6, 0.95, 1.3, 4, 30]
    errors = {}
    for name, substrate in STACKS.items():
        expected = [independent_reflection(substrate, *case) for case in np.broadcast(omega, k)]
        found = substrate.reflection(omega, k).reshape(2, -1).T
        errors[name] = (abs(found - expected) / np.maximum(abs(found), 1)).max()
    return errors


def gold_pressures() -> dict[str, np.ndarray]:
    """The pressure over the measured one, less 1, for each model of gold."""
    bound = material("gold").background
    models = {
        '`material("gold")`: ħω_p = 7.87 eV, ħγ = 0.053 eV': material("gold"),
        "its bound electrons, with ħω_p = 9.0 eV and ħγ = 0.035 eV": Drude(9.0, 0.035, bound),
        "the same with γ = 0": Drude(9.0, 0.0, bound),
    }
    gaps = np.array(list(MEASURED), float)
    measured = -(np.pi**2) * HBAR_C / (240 * gaps**4) * list(MEASURED.values())
    return {
        name: Plates(Substrate(gold), Substrate(gold)).pressure(gaps, 295) / measured - 1
        for name, gold in models.items()
    }


def twins(medium, *layers, retarded: bool = True) -> Plates:
    plate = Substrate(medium, layers=layers)
    return Plates(plate, plate, retarded=retarded, accuracy=1e-6)


def trilogarithm(x: float) -> float:
    return sum(x**n / n**3 for n in range(1, 200))


def cone_coefficient() -> float:
    """F·d³ in eV·Å of undoped cones without retardation, where r = 1/(1 + 2s/πe²k)."""
    velocity = 1e16 * HBAR

    def at(angle: float) -> float:  # ξ = vk·tan(angle), and ∫ k² ln(1 − r²e^{−2k}) dk = −Li₄(r²)/4
        r2 = (1 + 2 * velocity / (np.pi * COULOMB * np.cos(angle))) ** -2
        return -sum(r2**n / n**4 for n in range(1, 200)) / 4 / np.cos(angle) ** 2

    return velocity * quad(at, 0, np.pi / 2)[0] / (4 * np.pi**2)


def closed_form_errors() -> dict[str, float]:
    """The relative difference of `Plates` with accuracy=1e-6 from each closed form."""
    mirrors = Plates(PerfectMirror(), PerfectMirror(), accuracy=1e-6)
    thermal = -zeta(3) * BOLTZMANN * 300 / (8 * np.pi * 1e7**2)
    crystal = Uniaxial(Lorentz(4.0, 8.0), Lorentz(1.5, 14.0))
    means = lambda xi: np.sqrt(crystal.at_imaginary_frequency(xi).prod())  # noqa: E731
    hamaker = quad(lambda xi: trilogarithm(((means(xi) - 1) / (means(xi) + 1)) ** 2), 0, np.inf)
    cone = Graphene(0, 0, 0, pure_cone=True)
    quantum = 1e20 * WATT * np.pi * BOLTZMANN**2 * 300 / 6  # W/(m²·K) for one channel on each Å²
    stefan = 2 * np.pi**5 * units._k**4 / (15 * units._hplanck**3 * units._c**2)
    r = (1 + 3j) / (3 + 3j)
    dilogarithm = sum(r ** (2 * n) / n**2 for n in range(1, 200))
    channels = r.imag**2 * dilogarithm.imag / (r * r).imag / (2 * np.pi * 100**2)
    ratios = {
        "mirrors at 0 K: P = −π²ħc/240d⁴": mirrors.pressure(1e3) / (-(np.pi**2) * HBAR_C / 240e12),
        "a sphere at a mirror: F = −π³ħcR/720d²": mirrors.sphere_free_energy(1e6, 1e3)
        / (-(np.pi**3) * HBAR_C / 720),
        "mirrors 1 mm apart at 300 K: F = −ζ(3)k_BT/8πd²": mirrors.free_energy(1e7, 300) / thermal,
        "Drude metals there: half of that": twins(Drude(9, 0.035)).free_energy(1e7, 300)
        / (thermal / 2),
        "uniaxial half-spaces, not retarded: A = (3ħ/4π) ∫ Li₃(r²) dξ": twins(
            crystal, retarded=False
        ).hamaker(50)
        / (3 / (4 * np.pi) * hamaker[0]),
        f"undoped cones, not retarded: F = −{-cone_coefficient():.4f} eV·Å/d³": twins(
            None, cone, retarded=False
        ).free_energy(100)
        / (cone_coefficient() / 100**3),
        "black bodies: h = 4σT³": twins(Constant(1 + 1e-14j)).conductance(1e4)
        / (4 * stefan * 27e6),
        "a constant ε, not retarded: h ∝ (Im r)² Im Li₂(r²)/(d² Im r²)": twins(
            Constant(2 + 3j), retarded=False
        ).conductance(100)
        / (quantum * channels),
    }
    return {name: abs(ratio - 1) for name, ratio in ratios.items()}


def bound_electrons() -> dict[float, float]:
    """By ħξ in eV, the bound α of `Graphene` over α∥ + α⊥ of a sheet of atoms, less 1."""
    sheet, atoms, calculator, errors = Graphene(), graphene(vacuum=5), RMB(), {}
    for xi in 0.0, 3.0, 6.0, 10.0, 20.0:
        tensor = calculator.get_body_polarizabilities(Atoms(atoms, pbc=[1, 1, 0]), xi)[0].real
        whole = sheet.sheet_response(np.array(1.0), np.array(xi), False)[0]
        bound = whole - sheet.carrier_polarizability(1.0, xi)
        errors[xi] = bound * atoms.cell.area(2) / (tensor[0, 0] + tensor[2, 2]) - 1
    return errors


def beyond_the_cone() -> dict[float, list[float]]:
    """By the distance in Å, F with `Graphene()` over F with pure cones: two sheets, and an atom."""
    ratios = {}
    for gap in 10.0, 100.0, 1000.0, 10000.0:
        energies = []
        for sheet in Graphene(), Graphene(pure_cone=True):
            plate = Substrate(None, layers=[sheet])
            calculator = RMB(environment=plate, temperature=300)
            atom = calculator.get_potential_energy(Atoms("Ar", [[0, 0, gap]]))
            energies.append([Plates(plate, plate).free_energy(gap, 300), atom])
        ratios[gap] = np.divide(*energies).tolist()
    return ratios
