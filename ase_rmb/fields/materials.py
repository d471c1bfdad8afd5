"""Asking a material for ε, whichever of the two sets of method names it has."""

from typing import Any

from ase_rmb.base.arrays import Floats, Matrices
from ase_rmb.fields.protocol import Permittivity

_SHORT_NAMES = {"at_real_frequency": "real", "at_imaginary_frequency": "imaginary"}


def _method(material: Any, name: str) -> Any:
    """A user's own material may have only the short names."""
    return getattr(material, name, None) or getattr(material, _SHORT_NAMES.get(name, name), None)


def is_material(candidate: Any, *also: str) -> bool:
    """Whether it is an object with the methods of `Permittivity` that all fields use, and these."""
    names = (*_SHORT_NAMES, "resonances", "todict", *also)
    return not isinstance(candidate, type) and all(callable(_method(candidate, n)) for n in names)


def permittivity(material: Permittivity, energy: Floats, real_frequency: bool) -> Matrices:
    """ε(ω) or ε(iξ) at these energies in eV."""
    return _method(material, f"at_{'real' if real_frequency else 'imaginary'}_frequency")(energy)
