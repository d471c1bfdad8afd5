"""A cubic crystal as a continuous material."""

import numpy as np
from ase import Atoms
from ase.units import invcm

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, finite_number
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.electrons.oscillators import ELECTRONIC_DAMPING, Oscillators
from ase_rmb.matter.materials.permittivity import Lorentz
from ase_rmb.matter.nuclei import modes
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.units import COULOMB

_SAME_LINE = 2e-3  # of a mode's energy; force constants split degenerate modes a little
_ANISOTROPY = 0.01  # of ε − 1
_DARK = 1e-8  # of the strongest line


def _require_isotropic(tensor: Floats, scale: float, what: str) -> None:
    if np.ptp(values := np.linalg.eigvalsh(tensor)) > _ANISOTROPY * scale:
        raise InputError(
            f"a material must be isotropic, as a cubic crystal is, but {what} has the principal "
            f"values {np.array2string(values, precision=3)}"
        )


def _electronic_resonance(crystal: Atoms) -> float:
    """The one ħω in eV that gives the same ∫ α(iξ) dξ as the atoms' oscillators together."""
    oscillators = Oscillators.from_geometry(crystal)
    return float(oscillators.alpha0 @ oscillators.omega / oscillators.alpha0.sum())


def lorentz_material(
    crystal: Atoms, nuclei: Nuclei, dielectric: Floats | None, electronic_resonance: float | None
) -> Lorentz:
    """A term of strength 4πe²|Σ_p Z_p e_p/√m_p|²/Vω² for each line, and one for the electrons."""
    formula = crystal.get_chemical_formula()
    if len(nuclei.lattice) != 3 or nuclei.born is None or dielectric is None:
        lack = "is not a crystal" if len(nuclei.lattice) != 3 else "lacks one of them"
        raise InputError(
            "a material needs a crystal with ",
            Keyword("born_charges"),
            " and ",
            Keyword("dielectric"),
            f", but {formula} {lack}",
        )
    electronic = np.trace(dielectric) / 3 - 1
    _require_isotropic(dielectric, electronic + 1e-9, f"the dielectric tensor of {formula}")
    squares, vectors, rates = nuclei.optical_modes()
    if len(squares) and squares[0] <= 0:
        raise InputError(
            f"{formula} has an optical mode at {modes.describe(modes.signed_root(squares[:1]))}, "
            "so it has no static permittivity; relax it and compute its force constants again"
        )
    energies = np.sqrt(squares)
    dipoles = np.hstack(list(nuclei.born.charges)) * nuclei.masses.repeat(3) ** -0.5 @ vectors
    dipoles *= np.sqrt(4 * np.pi * COULOMB / lattices.measure(nuclei.lattice)) / energies
    strengths = (dipoles**2).sum(axis=0) / 3
    bright = np.flatnonzero(strengths > _DARK * strengths.max(initial=0.0))
    gaps = np.flatnonzero(np.diff(energies[bright]) > _SAME_LINE * energies[bright[1:]])
    terms = []
    for line in np.split(bright, gaps + 1) if len(bright) else []:
        energy, rate = (np.average(x[line], weights=strengths[line]) for x in (energies, rates))
        what = f"the strength of the line of {formula} at {energy / invcm:.1f} cm⁻¹"
        _require_isotropic(dipoles[:, line] @ dipoles[:, line].T, strengths.sum(), what)
        terms.append((strengths[line].sum(), energy, rate))
    if electronic_resonance is None:
        electronic_resonance = _electronic_resonance(crystal)
    resonance = finite_number(electronic_resonance, "electronic_resonance")
    if resonance <= energies.max(initial=0.0):
        raise InputError(f"electronic_resonance is {resonance:g} eV; it must be above the phonons")
    strength, energy, rate = np.array([*terms, (electronic, resonance, ELECTRONIC_DAMPING)]).T
    return Lorentz(strength, energy, rate)
