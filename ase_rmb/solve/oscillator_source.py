"""Where the oscillators come from, and how they change as the atoms move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.matter.bodies.partition import Part, Partition
from ase_rmb.matter.electrons.geometry import GeometryOscillators
from ase_rmb.matter.electrons.oscillators import RATIO_ARRAYS, Oscillators, OscillatorsFromGeometry
from ase_rmb.solve.settings import Settings

_TRIAL_SHIFT = 0.01  # Å


def _ratio_column(settings: Settings, atoms: Atoms) -> str | None:
    """The name of the array of `atoms` that the volume ratios come from, if they do."""
    if isinstance(name := settings.volume_ratios, str):
        if name not in atoms.arrays:
            raise InputError(f"the atoms have no array {name!r}, only {', '.join(atoms.arrays)}")
        return name
    if settings.volume_ratios is not None:
        return None
    found = [name for name in atoms.arrays if name.lower() in RATIO_ARRAYS]
    for other in found[1:]:
        if not np.array_equal(atoms.arrays[found[0]], atoms.arrays[other]):
            raise InputError(
                f"the arrays {found[0]!r} and {other!r} differ; name one with ",
                Keyword("volume_ratios"),
            )
    return found[0] if found else None


class OscillatorSource:
    """The keywords `oscillators` and `volume_ratios`, resolved for each structure."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._default = settings, GeometryOscillators()
        self._from_ratios: tuple[bytes, Oscillators] | None = None
        self._at_reference: dict[Any, Oscillators] = {}
        self._has_warned = False

    def origin(self, atoms: Atoms) -> Any:
        """Oscillators, a model of them, or None if they follow from volume ratios."""
        settings = self._settings
        if settings.oscillators is not None:
            return settings.oscillators
        has_ratios = settings.volume_ratios is not None or _ratio_column(settings, atoms)
        return None if has_ratios else self._default

    def from_geometry(self, atoms: Atoms) -> bool:
        """Whether they are the D4 model's, which have a β of their own."""
        origin = self.origin(atoms)
        if callable(origin) and not isinstance(origin, GeometryOscillators):
            origin = origin(atoms)
        return isinstance(origin, GeometryOscillators | OscillatorsFromGeometry)

    def describe(self, atoms: Atoms) -> str:
        if (origin := self.origin(atoms)) is None:
            column = _ratio_column(self._settings, atoms)
            return f"volume ratios in the column {column}" if column else "given volume ratios"
        if isinstance(origin, GeometryOscillators):
            return "from the geometry"
        return "given oscillators" if isinstance(origin, Oscillators) else "from the given model"

    def __call__(self, atoms: Atoms) -> Oscillators:
        """In the user's atom order."""
        if (origin := self.origin(atoms)) is None:
            ratios = self._volume_ratios(atoms)
            key = atoms.numbers.tobytes() + ratios.tobytes()
            if self._from_ratios is None or self._from_ratios[0] != key:
                self._from_ratios = key, Oscillators.from_volume_ratios(atoms.symbols, ratios)
            return self._from_ratios[1]
        found = origin if isinstance(origin, Oscillators) else origin(atoms)
        if not isinstance(found, Oscillators):
            raise InputError(
                "the model given as ", Keyword("oscillators"), f" returned {found!r:.60}"
            )
        if len(found) != len(atoms):
            raise InputError(f"there are {len(found)} oscillators for {len(atoms)} atoms")
        return found

    def _volume_ratios(self, atoms: Atoms) -> Floats:
        source = self._settings.volume_ratios
        if column := _ratio_column(self._settings, atoms):
            source = atoms.arrays[column]
        elif hasattr(source, "get_effective_volume_ratios"):
            source = source.get_effective_volume_ratios()
        elif callable(source):
            source = source(atoms)
        return per_atom(source, "the volume ratio", len(atoms))

    def _function(self, atoms: Atoms) -> Any:
        """The callable behind the oscillators, if there is one."""
        origin = self.origin(atoms)
        function = self._settings.volume_ratios if origin is None else origin
        return function if callable(function) else None

    def has_gradient(self, atoms: Atoms) -> bool:
        return hasattr(self._function(atoms), "gradient")

    def held_at_reference(
        self, atoms: Atoms, partition: Partition, parts: Sequence[Part], by_site: Oscillators
    ) -> Oscillators:
        """`by_site`, with these bodies' oscillators taken from the shapes of their references."""
        columns = np.array(list(vars(by_site).values()))
        charges, model = atoms.get_initial_charges()[partition.sites.atoms], self.origin(atoms)
        for part in parts:
            assert part.nuclei is not None and part.match is not None
            nuclei, origins = part.nuclei, part.match.origins
            own_charges = charges[part.sites][np.unique(origins, return_index=True)[1]]
            if (key := (nuclei.digest, own_charges.tobytes())) not in self._at_reference:
                cell = np.vstack([nuclei.lattice, np.zeros((3 - len(nuclei.lattice), 3))])
                shape = Atoms(nuclei.numbers, nuclei.positions, cell=cell, pbc=cell.any(axis=1))
                shape.set_initial_charges(own_charges)
                self._at_reference[key] = model.undamped(shape)
            reference = self._at_reference[key]
            for row, column in enumerate((reference.alpha0, reference.omega, reference.charge)):
                columns[row, part.sites] = column[origins]
        return Oscillators(*columns)

    def gradient(self, atoms: Atoms, by_oscillators: Floats) -> tuple[Floats, Floats]:
        """Chain (N, 2) derivatives by α₀ and ω to those by position (eV/Å) and strain (eV)."""
        function, (by_alpha0, by_omega) = self._function(atoms), by_oscillators.T
        if self.origin(atoms) is None:  # α₀ goes as the ratio, and ω does not change
            by_ratio = by_alpha0 * Oscillators.from_volume_ratios(atoms.symbols, 1.0).alpha0
            found = function.gradient(atoms, by_ratio)
        else:
            found = function.gradient(atoms, by_alpha0, by_omega)
        if not isinstance(found, tuple) or [np.shape(x) for x in found] != [
            (len(atoms), 3),
            (3, 3),
        ]:
            raise InputError(
                f"the gradient method of {function!r:.60} must return two arrays, by position "
                f"({len(atoms)}, 3) and by strain (3, 3)"
            )
        return finite_array(found[0], "the oscillators' gradient"), finite_array(
            found[1], "the oscillators' virial"
        )

    def warn_if_they_move(self, atoms: Atoms, present: Oscillators, what: str) -> None:
        """Once, if a callable's values depend on the geometry. It is tried on displaced atoms."""
        if self._has_warned or (function := self._function(atoms)) is None:
            return
        self._has_warned = True
        if not getattr(function, "depends_on_geometry", False):
            moved = atoms.copy()
            moved.positions += np.random.default_rng(0).normal(0, _TRIAL_SHIFT, (len(atoms), 3))
            if self(moved) == present:
                return
        warn(
            "the oscillators change as the atoms move, but the analytic forces and stress "
            f"hold {what} fixed, so they are not the slope of the energy. Use ",
            Keyword("forces", "finite-difference"),
        )
