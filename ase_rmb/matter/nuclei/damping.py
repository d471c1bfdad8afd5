"""Nuclear damping that differs from mode to mode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase.units import invcm
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, Matrices, finite_array, finite_number, frozen, per_atom
from ase_rmb.errors import InputError, Keyword
from ase_rmb.matter.nuclei.holding import GivenSprings, HeldSprings
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.matter.nuclei.modes import modes_within, signed_root
from ase_rmb.units import HBAR

DampingInput = ArrayLike | Callable[[float], float]

NUCLEAR_DAMPING = 1e13 * HBAR

_SAMPLES = 200  # of a function, over the bands of an extended body
_DEGENERATE = 1e-5  # eV
_NO_VIBRATION = 1e-3  # eV; slower modes are acoustic or rigid, and often come without a linewidth


@dataclass(frozen=True)
class ModeDamping:
    """ħγ as a function of a mode's ħω, both in eV: linear between the rows, constant beyond."""

    energies: Floats
    rates: Floats

    @classmethod
    def through(cls, energies: Floats, rates: Floats) -> "ModeDamping":
        """The function through these points, in any order. Degenerate modes share their mean."""
        if (rates < 0).any() or (undamped := (rates == 0) & (energies > _NO_VIBRATION)).any():
            mode = rates.argmin() if rates.min() < 0 else undamped.argmax()
            raise InputError(
                f"the damping of the mode at {energies[mode] / invcm:.1f} cm⁻¹ is "
                f"{rates[mode]:g} eV; it must be positive"
            )
        if not rates.any():
            raise InputError(
                "the damping is zero for every mode; for no damping give ", Keyword("damping", 0)
            )
        order = np.flatnonzero(rates)[np.argsort(energies[rates > 0], kind="stable")]
        energies, rates = energies[order], rates[order]
        groups = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE)
        first = rates[np.searchsorted(groups, groups)]  # equal rates then stay exactly as they are
        means = first + (np.bincount(groups, rates - first) / np.bincount(groups))[groups]
        return cls(frozen(energies), frozen(means))

    @classmethod
    def sampled(cls, function: Callable[[float], float], energies: Floats) -> "ModeDamping":
        """A user's function, called once at each of `energies`."""
        rates = [
            finite_number(function(energy), f"the damping at ħω = {energy:.4g} eV")
            for energy in energies.tolist()
        ]
        return cls.through(energies, np.array(rates))

    def __call__(self, energies: Floats) -> Floats:
        return np.interp(energies, self.energies, self.rates)

    def dampers(self, squares: Floats, vectors: Matrices) -> Matrices:
        """The root of the friction, Σ_j √γ(ω_j) e_j e_j†, of modes with these (ħω)²."""
        roots = np.sqrt(self(np.sqrt(squares.clip(0))))
        return vectors * roots[..., None, :] @ vectors.conj().swapaxes(-1, -2)

    def lattice_dampers(self, constants: Couplings, masses: Floats, kpts: Floats) -> Matrices:
        """The same for an extended body's modes at each reduced Bloch vector."""
        weights = masses.repeat(3) ** -0.5
        return self.dampers(*np.linalg.eigh(constants.bloch(kpts) * np.outer(weights, weights)))

    def table(self) -> Floats:
        """The rows (ħω, ħγ)."""
        return np.column_stack([self.energies, self.rates])


def _checked_rates(damping: ArrayLike, atoms: int) -> Floats:
    """Checked rates: one for each atom, one for each of the 3N modes, or rows (ħω, ħγ)."""
    try:
        shape = np.shape(damping)
    except ValueError:
        shape = ()
    if shape in ((), (atoms,)):
        return per_atom(damping, "the nuclear damping", atoms, allow_zero=True)
    if shape != (3 * atoms,) and (shape[1:] != (2,) or not shape[0]):
        raise InputError(
            f"the nuclear damping has shape {shape}, but there are {atoms} atoms; give one number, "
            f"{atoms} for the atoms, {3 * atoms} for the modes (the rigid or acoustic ones "
            "included), or rows of a mode's energy and its damping"
        )
    return frozen(finite_array(damping, "the nuclear damping"))


def resolve_damping(
    damping: DampingInput, given: GivenSprings, held: HeldSprings
) -> tuple[Floats, ModeDamping | None]:
    """The damping as numbers that can be stored, and as a function unless it is given by atom."""
    count, energies = len(given.masses), held.energies
    if callable(damping) and not len(energies):
        return np.full(count, NUCLEAR_DAMPING), None
    if not callable(damping):
        rates = _checked_rates(damping, count)
        if rates.ndim == 2:
            return rates, ModeDamping.through(*rates.T)
        if len(rates) == count or not len(energies):
            return rates[:count], None
    at_gamma = signed_root(given.squares(given.bare, np.zeros((1, len(given.lattice))))[0])
    if callable(damping):
        if len(given.lattice):
            over_bands = np.linspace(0, energies[-1], _SAMPLES + 1)[1:]
            energies = np.union1d(over_bands, at_gamma[3:].clip(over_bands[0]))
        by_mode = ModeDamping.sampled(damping, energies)
        return by_mode.table(), by_mode
    as_given = ModeDamping.through(at_gamma, rates)
    if len(given.lattice):
        return rates, as_given
    # Pins and a tether change a molecule's modes; each new one takes after those it is made of.
    vectors = modes_within(given.weighted(held.stiffness.blocks[0]), held.freedom)[1]
    overlaps = (vectors.T @ given.modes_at_gamma()) ** 2
    return rates, ModeDamping.through(energies, overlaps @ as_given(at_gamma))
