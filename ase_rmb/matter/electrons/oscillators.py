"""The electronic oscillator of each atom."""

from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.symbols import string2symbols
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, Matrices, frozen, per_atom
from ase_rmb.errors import InputError
from ase_rmb.matter.electrons.evaluation import Evaluation
from ase_rmb.matter.electrons.free_atoms import free_atom_constants
from ase_rmb.units import BOHR, COULOMB, ELECTRON_MASS, HARTREE, HBAR

ELECTRONIC_DAMPING = 1e11 * HBAR

RATIO_ARRAYS = ("hirshfeld_ratios", "hirsh_ratios", "hirshfeld_volume_ratios")
"""The names under which programs keep volume ratios in an Atoms."""


def _count_atoms(*values: Any) -> int:
    listed = (
        value for value in values if isinstance(value, Sized) and getattr(value, "ndim", 1) > 0
    )
    return len(next(listed, [0]))


def _electron_like_charge(alpha0: Floats, omega: Floats) -> Floats:
    """q = α₀ω² in atomic units, for which the charge-to-mass ratio is the electron's."""
    return alpha0 * omega**2 * ELECTRON_MASS / COULOMB


@dataclass(frozen=True, init=False, eq=False)
class Oscillators:
    """One damped, isotropic oscillator for each atom. Immutable.

    alpha0: static polarizabilities in Å³ (the chemists' volume).
    omega: resonances ħω in eV.
    charge: in e. It matters only with phonons. By default the charge-to-mass ratio is the
        electron's, q = α₀ω² in atomic units.
    damping: ħγ in eV; by default γ = 1e11 s⁻¹.

    Where one argument is an array, a single number in another serves every atom.

    >>> Oscillators(alpha0=[1.64, 2.49], omega=18.0).omega
    array([18., 18.])
    """

    alpha0: Floats
    omega: Floats
    charge: Floats
    damping: Floats

    def __init__(
        self,
        alpha0: ArrayLike,
        omega: ArrayLike,
        charge: ArrayLike | None = None,
        damping: ArrayLike = ELECTRONIC_DAMPING,
    ) -> None:
        count = _count_atoms(alpha0, omega, charge, damping)
        alpha0, omega = per_atom(alpha0, "alpha0", count), per_atom(omega, "omega", count)
        if charge is None:
            charge = _electron_like_charge(alpha0, omega)
        vars(self).update(
            alpha0=alpha0,
            omega=omega,
            charge=per_atom(charge, "charge", count),
            damping=per_atom(damping, "damping", count, allow_zero=True),
        )

    @classmethod
    def _unchecked(cls, *columns: Floats) -> "Oscillators":
        """From four valid arrays that nothing else can change; checks would slow every MD step."""
        made = object.__new__(cls)
        vars(made).update(zip(cls.__dataclass_fields__, map(frozen, columns), strict=True))
        return made

    @classmethod
    def from_volume_ratios(
        cls, symbols: Iterable[str], ratios: ArrayLike, damping: ArrayLike = ELECTRONIC_DAMPING
    ) -> "Oscillators":
        """α₀ = v·α_free, C₆ = v²·C₆,free and ω = 4C₆/3α₀², for Hirshfeld volume ratios v.

        symbols is a formula or a list of elements, ratios has one number for each atom or one for
        all, and damping is ħγ in eV.

        >>> Oscillators.from_volume_ratios("OH2", [0.92, 0.6, 0.6]).alpha0.round(2)  # in Å³
        array([0.74, 0.4 , 0.4 ])
        """
        if isinstance(symbols, str):
            try:
                symbols = string2symbols(symbols)
            except (ValueError, KeyError):
                raise InputError(f"{symbols!r} is not a formula of known elements") from None
        alpha, c6, _ = free_atom_constants(symbols)
        ratios = per_atom(ratios, "the volume ratio", len(alpha))
        return cls(ratios * alpha * BOHR**3, 4 * c6 / (3 * alpha**2) * HARTREE, damping=damping)

    @staticmethod
    def from_geometry(atoms: Atoms, damping: ArrayLike = ELECTRONIC_DAMPING) -> "Oscillators":
        """The oscillators that `RMB` gives `atoms` by default; see `GeometryOscillators`.

        They keep their values when the atoms move. damping is ħγ in eV.

        >>> from ase.build import molecule
        >>> Oscillators.from_geometry(molecule("N2")).alpha0.round(2)  # in Å³
        array([0.95, 0.95])
        """
        evaluation = Evaluation(atoms)
        evaluation.warn_of_unmarked_ions()
        damping = per_atom(damping, "damping", len(atoms), allow_zero=True)
        return OscillatorsFromGeometry.from_logarithms(evaluation.logarithms, damping)

    def __len__(self) -> int:
        return len(self.alpha0)

    def __getitem__(self, atoms: Any) -> "Oscillators":
        """The oscillators of some atoms, by slice or indices."""
        return self._unchecked(*(np.array(c[atoms], ndmin=1) for c in vars(self).values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Oscillators) and self._bytes() == other._bytes()

    def __hash__(self) -> int:
        return hash(self._bytes())

    def _bytes(self) -> bytes:
        return b"".join(column.tobytes() for column in vars(self).values())

    def todict(self) -> dict[str, Any]:
        """The constructor's arguments as plain lists."""
        return {name: column.tolist() for name, column in vars(self).items()}


class OscillatorsFromGeometry(Oscillators):
    """Oscillators that come from the geometry, and so take their own β in MBD@rsSCS."""

    @classmethod
    def from_logarithms(cls, logarithms: Floats, damping: Floats) -> Oscillators:
        """From the two columns ln(α₀/Å³) and ln(ħω/eV), and each atom's checked ħγ in eV."""
        alpha0, omega = np.exp(logarithms[:, 0]), np.exp(logarithms[:, 1])
        return cls._unchecked(alpha0, omega, _electron_like_charge(alpha0, omega), damping)


def bare_polarizability(oscillators: Oscillators, xi: Matrices) -> Matrices:
    """α(iξ) = α₀ / (1 + (γξ + ξ²)/ω²) in Å³, (len(xi), atoms); ξ = −iω at real frequency."""
    xi = xi[:, None]
    return oscillators.alpha0 / (1 + xi * (oscillators.damping + xi) / oscillators.omega**2)


def spring_constants(oscillators: Oscillators) -> Floats:
    """k = q²/α₀ in eV/Å², between each oscillator and its nucleus."""
    return COULOMB * oscillators.charge**2 / oscillators.alpha0
