"""A cubic or uniaxial crystal as a continuous material."""

import numpy as np
from ase import Atoms
from ase.units import invcm

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, finite_number
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.electrons.oscillators import ELECTRONIC_DAMPING, Oscillators
from ase_rmb.matter.materials.permittivity import Lorentz
from ase_rmb.matter.materials.uniaxial import Uniaxial
from ase_rmb.matter.nuclei import modes
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.units import COULOMB

_SAME_LINE = 2e-3  # of a mode's energy; force constants split degenerate modes a little
_ANISOTROPY = 0.01  # of ε − 1
_DARK = 1e-8  # of the strongest line


def _optic_axis(tensors: dict[str, tuple[Floats, float]]) -> Floats | None:
    """The axis that all the named tensors share, or None if they are isotropic.

    Each comes with the size that its departures are judged by.
    """
    whole, size = max(tensors.values(), key=lambda t: np.ptp(np.linalg.eigvalsh(t[0])) / t[1])
    values, vectors = np.linalg.eigh(whole)
    if np.ptp(values) <= _ANISOTROPY * size:
        return None
    axis = vectors[:, 0 if values[1] - values[0] > values[2] - values[1] else 2]
    for what, (tensor, size) in tensors.items():
        in_plane, across = _components(tensor, axis)
        uniaxial = in_plane * np.eye(3) + (across - in_plane) * np.outer(axis, axis)
        if np.ptp(np.linalg.eigvalsh(tensor - uniaxial)) > _ANISOTROPY * size:
            raise InputError(
                f"a material must be isotropic or have one optic axis, but {what} has the "
                f"principal values {np.array2string(np.linalg.eigvalsh(tensor), precision=3)}, and "
                f"is not symmetric about the axis {np.array2string(axis, precision=3)}"
            )
    return axis


def _components(tensor: Floats, axis: Floats) -> tuple[float, float]:
    """The mean across the axis, and the component along it."""
    along = float(axis @ tensor @ axis)
    return (np.trace(tensor) - along) / 2, along


def _electronic_resonance(crystal: Atoms) -> float:
    """The one ħω in eV that gives the same ∫ α(iξ) dξ as the atoms' oscillators together."""
    oscillators = Oscillators.from_geometry(crystal)
    return float(oscillators.alpha0 @ oscillators.omega / oscillators.alpha0.sum())


def lorentz_material(
    crystal: Atoms, nuclei: Nuclei, dielectric: Floats | None, electronic_resonance: float | None
) -> Lorentz | Uniaxial:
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
    tensors, lines = {}, []
    for line in np.split(bright, gaps + 1) if len(bright) else []:
        lines.append([np.average(x[line], weights=strengths[line]) for x in (energies, rates)])
        what = f"the strength of the line of {formula} at {lines[-1][0] / invcm:.2f} cm⁻¹"
        tensors[what] = dipoles[:, line] @ dipoles[:, line].T, strengths.sum()
    if electronic_resonance is None:
        electronic_resonance = _electronic_resonance(crystal)
    resonance = finite_number(electronic_resonance, "electronic_resonance")
    if resonance <= energies.max(initial=0.0):
        raise InputError(f"electronic_resonance is {resonance:g} eV; it must be above the phonons")
    lines.append([resonance, ELECTRONIC_DAMPING])
    electronic = np.trace(dielectric) / 3 - 1
    tensors[f"ε − 1 of the electrons of {formula}"] = dielectric - np.eye(3), electronic + 1e-9
    energy, rate = np.array(lines).T
    if (axis := _optic_axis(tensors)) is None:
        return Lorentz([np.trace(tensor) / 3 for tensor, _ in tensors.values()], energy, rate)
    parts = np.array([_components(tensor, axis) for tensor, _ in tensors.values()]).T
    kept = parts > _DARK * parts.max()
    return Uniaxial(*(Lorentz(s[k], energy[k], rate[k]) for s, k in zip(parts, kept, strict=True)))
