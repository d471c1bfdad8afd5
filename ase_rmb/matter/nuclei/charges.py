"""Born charges and the electronic screening that goes with them: checks, and band intensities."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import units
from numpy.typing import ArrayLike

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints, finite_array, frozen
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.matter.nuclei import modes
from ase_rmb.matter.nuclei.holding import GivenSprings
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.units import AMU

KM_PER_MOL: float = units._Nav * units._e**2 / (12 * units._eps0 * units._c**2 * units._amu) / 1000
"""The band intensity N_A/(12 ε₀ c²)·|∂μ/∂Q|² in km/mol, for |∂μ/∂Q|² = 1 e²/amu."""

_NOTICEABLE_SUM, _WRONG_SUM = 0.05, 0.3  # e, for charges of about 1 e
_LOPSIDED = 0.05  # the share of a tensor that may be antisymmetric
_LARGEST_DIELECTRIC = 200.0


@dataclass(frozen=True)
class InfraredData:
    """What the Born model needs beyond the masses, in the reference's frame and atom order."""

    charges: Floats
    """(N, 3, 3) in e, less the net charge: they sum to zero."""
    net_charge: int
    polarizability: Floats | None
    """The electrons' static response in Å³ for each cell; a crystal's is V(ε − 1)/4π."""
    stiffness: Couplings
    """With pins, and with a tether only if one was asked for."""
    softest: float
    """ħω in eV below which no mode of an extended body is let fall."""
    supercell: Ints
    """The cell in which the force constants were computed, in the reference's lattice vectors."""

    def intensities(self, springs: GivenSprings, freedom: Floats | None) -> Floats:
        """|Σ_p Z_p e_p/√m_p|² in km/mol for each mode e at Γ; zero for those outside `freedom`."""
        vectors, count = springs.modes_at_gamma(), len(self.charges)
        if freedom is not None:
            vectors = modes.without_rigid_motion(springs.weighted(springs.bare.blocks[0]), freedom)
        whole = self.charges + self.net_charge / count * np.eye(3)
        displacements = vectors.reshape(count, 3, -1) * np.sqrt(AMU / springs.masses)[:, None, None]
        return KM_PER_MOL * (np.einsum("pij,pjm->im", whole, displacements) ** 2).sum(axis=0)


def checked_charges(born_charges: ArrayLike, atoms: int) -> Floats:
    """The Born charges as a read-only (N, 3, 3) array."""
    charges = finite_array(born_charges, "born_charges")
    if charges.shape != (atoms, 3, 3):
        raise InputError(
            f"born_charges has shape {charges.shape}; for {atoms} atoms it must be {(atoms, 3, 3)}"
        )
    return frozen(charges)


def _neutral_charges(charges: Floats, formula: str, compact: bool) -> tuple[Floats, int]:
    """The charges less their mean, and the net charge: a whole number, which only ions have."""
    total = charges.sum(axis=0)
    net = round(np.trace(total) / 3) if compact else 0
    miss = total - net * np.eye(3)
    i, j = np.unravel_index(abs(miss).argmax(), (3, 3))
    scale = max(1.0, math.sqrt((charges**2).sum() / 3) / 2)
    wanted = "zero, or an ion's whole charge on the diagonal" if compact else "zero"
    problem = (
        f"the {'xyz'[i]}{'xyz'[j]} components of the Born charges of {formula} sum to "
        f"{total[i, j]:.3g} e, where they should sum to {wanted}"
    )
    if abs(miss[i, j]) > _WRONG_SUM * (min(scale, 1.5) if compact else scale):
        raise InputError(
            f"{problem}; check that they belong to this structure and are in units of e, or "
            "do without them with ",
            Keyword("born_charges", False),
        )
    if abs(miss[i, j]) > _NOTICEABLE_SUM * scale:
        warn(f"{problem}; the excess is taken off all atoms equally, but check their convergence")
    return charges - total / len(charges), net


def _symmetric_tensor(values: ArrayLike, name: str, vacuum: float) -> Floats:
    """A symmetric 3×3 tensor with no principal value below that of vacuum."""
    tensor = finite_array(values, name)
    if not tensor.ndim:
        tensor = tensor * np.eye(3)
    if tensor.shape != (3, 3):
        raise InputError(f"{name} has shape {tensor.shape}; it must be (3, 3), or one number")
    if abs(tensor - tensor.T).max() > _LOPSIDED * abs(tensor).max():
        raise InputError(f"{name} must be a symmetric tensor, not {tensor.round(4).tolist()}")
    tensor = (tensor + tensor.T) / 2
    lowest = np.linalg.eigvalsh(tensor)[0]
    if lowest < vacuum - 1e-9:
        raise InputError(
            f"{name} has the principal value {lowest:.6g}, but that of stable matter is above "
            f"{vacuum:g}; check where it came from"
        )
    if lowest < vacuum + 1e-9:
        warn(
            f"{name} has the principal value {vacuum:g} of vacuum, so the electrons do not respond"
        )
    return frozen(tensor)


def checked_dielectric(dielectric: ArrayLike) -> Floats:
    """The electronic dielectric tensor ε∞ as a read-only, symmetric (3, 3) array."""
    tensor = _symmetric_tensor(dielectric, "dielectric", 1.0)
    if (highest := np.linalg.eigvalsh(tensor)[-1]) > _LARGEST_DIELECTRIC:
        warn(
            f"dielectric has the principal value {highest:.4g}, which is too large for an "
            "insulator's electrons; it must be ε∞, without the part of the phonons"
        )
    return tensor


def checked_polarizability(polarizability: ArrayLike) -> Floats:
    """The static electronic polarizability in Å³ as a read-only, symmetric (3, 3) array."""
    return _symmetric_tensor(polarizability, "polarizability", 0.0)


def _about_axis(tensors: Floats, springs: GivenSprings, what: str) -> Floats:
    """A linear body's tensors with its symmetry made exact: its turn about the axis is unknown."""
    if springs.axis is None:
        return tensors
    averaged = modes.axial_average(tensors, springs.axis)
    if abs(averaged - tensors).max() > _LOPSIDED * max(1.0, abs(tensors).max()):
        warn(
            f"{springs.formula} is linear, so {what} averaged about its axis; check that the "
            "tensors are in the axes of the reference geometry"
        )
    return averaged


@dataclass(frozen=True)
class GivenCharges:
    """A body's own Born charges, and its screening if that is known. The names are the keywords."""

    born_charges: Floats
    dielectric: Floats | None
    polarizability: Floats | None

    @classmethod
    def of(
        cls,
        born_charges: Any,
        dielectric: Any,
        polarizability: Any,
        springs: GivenSprings,
        unbox: Callable[[Floats, Floats], tuple[Floats, Floats]],
    ) -> "GivenCharges | None":
        """From a user's keywords. `unbox` turns a box's charges and ε into the body's own."""
        has_charges, has_dielectric, has_polarizability = (
            value is not None and value is not False
            for value in (born_charges, dielectric, polarizability)
        )
        if not has_charges:
            if has_dielectric or has_polarizability:
                raise InputError(
                    "a dielectric tensor or polarizability is used only with ",
                    Keyword("born_charges"),
                    "; for a body that is not polar, give zeros",
                )
            return None
        charges = checked_charges(born_charges, len(springs.masses))
        is_crystal = len(springs.lattice) == 3
        if has_polarizability and (is_crystal or has_dielectric):
            raise InputError(
                Keyword("polarizability"),
                " takes the place of ",
                Keyword("dielectric"),
                f" for a molecule, wire or sheet; give {springs.formula} only "
                f"{'dielectric=' if is_crystal else 'one of them'}",
            )
        if has_dielectric and is_crystal:
            return cls(charges, checked_dielectric(dielectric), None)
        if has_dielectric:
            charges, polarizability = unbox(charges, checked_dielectric(dielectric))
        elif not has_polarizability:
            return cls(charges, None, None)
        return cls(frozen(charges), None, checked_polarizability(polarizability))

    def arrays(self) -> dict[str, Floats]:
        """Those that are set, by keyword."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def for_solver(self, springs: GivenSprings) -> tuple[Floats, int, Floats | None]:
        """The neutral charges, the net charge and the static response, as in `InfraredData`."""
        compact, static = not len(springs.lattice), self.polarizability
        neutral, net = _neutral_charges(self.born_charges, springs.formula, compact)
        if self.dielectric is not None:
            static = (self.dielectric - np.eye(3)) * lattices.measure(springs.lattice) / (4 * np.pi)
        if static is not None:
            static = _about_axis(static, springs, "its polarizability is")
        return _about_axis(neutral, springs, "its Born charges are"), net, static
