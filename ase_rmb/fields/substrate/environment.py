"""The substrate as users describe it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Complexes, finite_number
from ase_rmb.errors import InputError
from ase_rmb.fields.materials import is_material
from ase_rmb.fields.mirror import PerfectMirror, PlaneSurface, require_above_plane
from ase_rmb.fields.protocol import Field, Permittivity, Sites
from ase_rmb.fields.substrate.compact import CompactField
from ase_rmb.fields.substrate.periodic import PeriodicField
from ase_rmb.fields.substrate.stack import Media

_PRECISION_RANGE = (1e-12, 1e-9)
"""Cut-offs and tables leave steps of this size in G. Larger ones would show in the forces."""


def _checked_material(material: Any, role: str) -> Permittivity | None:
    if material is None or is_material(material):
        return material
    raise InputError(
        f"{role} is {material!r:.60}, which is not a material; use one such as material('gold') "
        "or Constant(3.9), or None for vacuum"
    )


def _checked_layers(layers: Any, name: str) -> tuple[tuple[Permittivity | None, float], ...]:
    try:
        pairs = [(material, thickness) for material, thickness in layers]
    except (TypeError, ValueError):
        raise InputError(
            f"the layers of {name!r} must be a list of (material, thickness in Å), from the top"
        ) from None
    checked = []
    for number, (material, thickness) in enumerate(pairs):
        role = f"layer {number} of {name!r}"
        material = _checked_material(material, f"the material of {role}")
        thickness = finite_number(thickness, f"the thickness of {role}")
        if thickness <= 0:
            raise InputError(f"the thickness of {role} is {thickness:g} Å; it must be positive")
        checked.append((material, thickness))
    return tuple(checked)


@dataclass(frozen=True, init=False)
class Substrate(PlaneSurface):
    """A planar body whose top surface lies at the height `z`, in Å.

    `layers` are (material, thickness in Å) from the top, and `material` fills the half-space under
    them. None is vacuum, so `Substrate(None, layers=[(film, 20.0)])` is a free-standing film.
    In heat transfer the whole stack is one body, called `name`. Atoms must lie above the surface,
    and periodic cell vectors must be parallel to it.

    >>> from ase_rmb import material
    >>> wafer = Substrate(material("Si"), z=0.0, layers=[(material("SiO2"), 3000.0)])
    >>> wafer.describe()
    'a substrate with 1 layer at z = 0 Å'
    """

    material: Permittivity | None
    z: float
    layers: tuple[tuple[Permittivity | None, float], ...]
    name: str

    def __init__(
        self,
        material: Permittivity | None,
        z: float = 0.0,
        layers: Iterable[tuple[Permittivity | None, float]] = (),
        name: str = "substrate",
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a substrate's name must be some text, not {name!r:.60}")
        values = {
            "material": _checked_material(material, f"the material of {name!r}"),
            "z": finite_number(z, f"the z of {name!r}"),
            "layers": _checked_layers(layers, name),
            "name": name,
        }
        for field, value in values.items():
            object.__setattr__(self, field, value)
        if all(medium is None for medium in self._media.materials):
            raise InputError(f"{name!r} is only vacuum; give it a material or layers")

    @property
    def _media(self) -> Media:
        return Media(
            (*(material for material, _ in self.layers), self.material),
            tuple(thickness for _, thickness in self.layers),
        )

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def is_mirror(self) -> bool:
        return False

    def describe(self) -> str:
        count = len(self.layers)
        layers = f" with {count} layer{'s' * (count > 1)}" if count else ""
        return f"a substrate{layers} at z = {self.z:g} Å"

    def bind(self, sites: Sites) -> Field:
        require_above_plane(sites, self.z, f"the surface of {self.name!r}")
        positions = sites.positions - [0.0, 0.0, self.z]
        precision = float(np.clip(sites.tolerance, *_PRECISION_RANGE))
        if len(sites.lattice) and len(positions):
            return PeriodicField(self._media, positions, sites.lattice, precision)
        return CompactField(self._media, positions, PerfectMirror(self.z).bind(sites), precision)

    def resonances(self) -> Complexes:
        present = [medium for medium in self._media.materials if medium is not None]
        return np.unique(np.concatenate([medium.resonances() for medium in present]))

    def workspace(self, atoms: int) -> float:
        return 2 * 16.0 * (3 * atoms) ** 2

    def todict(self) -> dict[str, Any]:
        def stored(material: Permittivity | None) -> dict[str, Any] | None:
            return None if material is None else material.todict()

        return {
            "kind": "Substrate",
            "material": stored(self.material),
            "z": self.z,
            "layers": [[stored(material), thickness] for material, thickness in self.layers],
            "name": self.name,
        }

    @classmethod
    def fromdict(
        cls, data: Mapping[str, Any], material_from_dict: Callable[[Any], Permittivity]
    ) -> "Substrate":
        """The inverse of `todict`."""

        def rebuilt(material: Any) -> Permittivity | None:
            return None if material is None else material_from_dict(material)

        unknown = set(data) - {"kind", "material", "z", "layers", "name"}
        if unknown or "material" not in data:
            raise InputError(
                "a stored substrate has 'material' and perhaps 'z', 'layers' and 'name', "
                f"but this one has {list(data)}"
            )
        try:
            layers = [(material, thickness) for material, thickness in data.get("layers", ())]
        except (TypeError, ValueError):
            raise InputError("a stored substrate's layers are [material, thickness]") from None
        return cls(
            rebuilt(data["material"]),
            data.get("z", 0.0),
            [(rebuilt(material), thickness) for material, thickness in layers],
            data.get("name", "substrate"),
        )
