"""Physical constants in ASE's units (Å, eV, amu, K), from ASE's default CODATA set.

Frequencies and rates are energies ħω in eV. Polarizabilities are chemists' (Gaussian) volumes.
"""

from ase import units as _ase

HBAR: float = _ase._hbar / _ase._e
"""ħ in eV·s: a rate in rad/s times HBAR is an energy in eV."""

HBAR_C: float = HBAR * _ase._c * 1e10
"""ħc in eV·Å."""

BOLTZMANN: float = _ase.kB
"""k_B in eV/K."""

HARTREE: float = _ase.Hartree
BOHR: float = _ase.Bohr

COULOMB: float = HARTREE * BOHR
"""e²/(4πε₀) in eV·Å."""

AMU: float = _ase._amu * _ase._e / _ase._hbar**2 * 1e-20
"""1 amu over ħ², in 1/(eV·Å²): mass·AMU·(ħω)² is a stiffness in eV/Å²."""

ELECTRON_MASS: float = 1 / (HARTREE * BOHR**2)
"""The electron's mass over ħ², in 1/(eV·Å²)."""

JOULE_PER_EV: float = _ase._e

WATT: float = JOULE_PER_EV / HBAR
"""An integral ∫ d(ħω) Θ in eV² times WATT is a power in watts."""
