"""Why a table starts with Re ε < 0: free carriers, or an optical phonon just below its first row.

Both follow ε = ε_∞ + g/(ω_T² − ω² − iγω), the carriers with ω_T = 0. Fitting that form to the
rows up to the zero of Re ε tells them apart. All frequencies are energies in eV.
"""

import numpy as np
from scipy.optimize import least_squares

from ase_rmb.base.arrays import Complexes, Floats
from ase_rmb.matter.materials.permittivity import Lorentz

_HIGHEST_PHONON = 0.25
"""No crystal's band of negative Re ε reaches higher; that of hBN ends at 0.2 eV."""
_LOWEST_RESONANCE = 0.5
"""As a share of the first row's energy. Below this, ω_T cannot be told from zero."""


def may_be_phonon_band(energy: Floats, epsilon: Complexes) -> bool:
    """Whether Re ε starts negative and turns positive within the range of optical phonons."""
    return bool(epsilon[0].real < 0 and (epsilon.real[energy < _HIGHEST_PHONON] > 0).any())


def phonon_below(energy: Floats, epsilon: Complexes) -> Lorentz | None:
    """The oscillator that meets the first row and fits the band, or None for free carriers."""
    rows = slice(max(np.searchsorted(energy, 1.2 * energy[np.argmax(epsilon.real > 0)]), 4))
    omega, measured = energy[rows] / energy[0], epsilon[rows]

    def misfit(parameters: Floats) -> Floats:
        background, weight, square, damping = parameters
        model = background + weight / (square - omega**2 - 1j * damping * omega)
        return ((model - measured) / np.maximum(abs(measured), 1)).view(float)

    start = [3.0, abs(epsilon[0] - 3) / 2, 0.5, 0.2]
    bounds = [1, 0, 0, 0], [np.inf, np.inf, 1, np.inf]
    background, _, square, _ = least_squares(misfit, start, bounds=bounds, x_scale="jac").x
    if square < _LOWEST_RESONANCE**2:
        return None
    square = min(square, 1 - 1e-3)
    inverse = 1 / (epsilon[0] - background)  # = (ω_T² − ω² − iγω)/g, and ω = 1
    weight = (square - 1) / inverse.real
    resonance, damping = np.sqrt(square) * energy[0], abs(weight * inverse.imag) * energy[0]
    return Lorentz(weight / square, resonance, damping, background)
