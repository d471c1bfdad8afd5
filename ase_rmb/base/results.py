"""Results with named bodies and units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import CubicSpline

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError


def body_number(names: Sequence[str], body: int | str) -> int:
    """A body's place in `names`, from its name or its number."""
    if isinstance(body, str) and body in names:
        return list(names).index(body)
    if isinstance(body, int | np.integer) and -len(names) <= body < len(names):
        return int(body) % len(names)
    raise InputError(f"there is no body {body!r}; there are {', '.join(map(repr, names))}")


@dataclass(frozen=True, eq=False)
class Result:
    """Periodic results are per cell."""

    units: ClassVar[dict[str, str]] = {}

    names: tuple[str, ...]
    """The bodies: the atomistic ones, then the environment's."""
    formulas: tuple[str, ...] | None = field(default=None, kw_only=True)
    """Each body's chemical formula; empty for a macroscopic one. None in files of release 0.1."""
    models: tuple[str, ...] | None = field(default=None, kw_only=True)
    """Each body's model of matter, such as "Born charges". None in files of release 0.1."""

    def todict(self) -> dict[str, Any]:
        """Plain data, with the units."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        plain = {k: np.asarray(v).tolist() for k, v in values.items() if v is not None}
        return {**plain, "units": {k: v for k, v in self.units.items() if k in plain}}


@dataclass(frozen=True, eq=False)
class EnergyResult(Result):
    """What the calculator found at one geometry, from `RMB.get_result`.

    Energies and torques are in eV, forces in eV/Å, the stress in eV/Å³ and the temperature in K.
    `names` are those of the atomistic bodies.

    Example:
        >>> from ase.data.s22 import create_s22_system
        >>> from ase_rmb import RMB
        >>> result = RMB().get_result(create_s22_system("Water_dimer"))
        >>> result.formulas, result.body_forces.shape
        (('H2O', 'H2O'), (2, 3))
    """

    units: ClassVar = {
        "temperature": "K",
        "free_energy": "eV",
        "forces": "eV/Å",
        "body_forces": "eV/Å",
        "body_torques": "eV",
        "stress": "eV/Å³",
        "energies": "eV",
        "error_estimate": "eV",
    }

    mode: str
    temperature: float
    free_energy: float
    forces: Floats
    body_forces: Floats
    body_torques: Floats
    stress: Floats | None = None
    energies: Floats | None = None
    """Each atom's share of the free energy, if the calculator had been asked for it."""
    solver: str | None = None
    """Which solver did the work: "dense" or "linear"."""
    error_estimate: float | None = None
    """The linear solver's estimate of the error of the free energy."""


@dataclass(frozen=True, eq=False)
class HeatResult(Result):
    """The flow of heat at given temperatures, from `HeatTransfer.result`.

    Temperatures are in K, powers in W and conductances in W/K.

    Example:
        >>> from ase.data.s22 import create_s22_system
        >>> from ase_rmb import HeatTransfer, Phonons
        >>> water = Phonons.from_phonopy("examples/data/water.yaml")
        >>> atoms = create_s22_system("Water_dimer")
        >>> atoms.positions[3:, 0] += 8
        >>> heat = HeatTransfer(atoms, phonons=water, accuracy=1e-2)
        >>> heat.result([400, 300]).between(0, 1) > 0
        True
    """

    units: ClassVar = {
        "temperatures": "K",
        "ambient": "K",
        "power": "W",
        "power_error": "W",
        "pair_power": "W",
        "radiated": "W",
        "conductance": "W/K",
        "conductance_by_springs": "W/K",
        "conductance_by_field": "W/K",
    }

    temperatures: Floats
    ambient: float
    power: Floats
    """Net, out of each body."""
    power_error: Floats
    pair_power: Floats
    """Net, from the row's body to the column's."""
    radiated: Floats
    """Net, from each body to the far field."""
    conductance: Floats
    """Between two bodies, at the mean of their temperatures; the diagonal is zero."""
    conductance_by_springs: Floats | None = None
    """With `groups`, the same if only the springs joined them."""
    conductance_by_field: Floats | None = None
    """With `groups`, the same if only the field did."""

    def between(self, source: int | str, sink: int | str) -> float:
        """The net power in watts from one body to another, by name or number."""
        return float(
            self.pair_power[body_number(self.names, source), body_number(self.names, sink)]
        )


@dataclass(frozen=True, eq=False)
class SpectrumResult(Result):
    """The dimensionless transmission Φ at each ħω in eV, from `HeatTransfer.spectrum`.

    Example:
        >>> from ase.data.s22 import create_s22_system
        >>> from ase_rmb import HeatTransfer, Phonons
        >>> water = Phonons.from_phonopy("examples/data/water.yaml")
        >>> atoms = create_s22_system("Water_dimer")
        >>> atoms.positions[3:, 0] += 8
        >>> heat = HeatTransfer(atoms, phonons=water, accuracy=1e-2)
        >>> heat.spectrum([0.1, 0.2, 0.3]).transmission.shape
        (3, 2, 2)
    """

    units: ClassVar = {"omega": "eV", "transmission": "1", "emission": "1"}

    omega: Floats
    transmission: Floats
    """(len(omega), bodies, bodies), as `HeatTransfer.transmission` gives it."""
    emission: Floats
    """(len(omega), bodies), to the far field."""


@dataclass(frozen=True, eq=False)
class ScanResult(Result):
    """Free energy and heat transfer along a series of rigid placements, from `scan`.

    Distances are in Å, angles in degrees, energies in eV, conductances in W/K and powers in W.

    Example:
        >>> from ase import Atoms
        >>> from ase_rmb import scan
        >>> pair = Atoms("Ar2", [(0, 0, 0), (0, 0, 4)])
        >>> scan(pair, 1, distances=[10, 20], retarded=False).exponent().round(2)
        array([-6., -6.])
    """

    units: ClassVar = {
        "distances": "Å",
        "angles": "degree",
        "temperature": "K",
        "free_energy": "eV",
        "conductance": "W/K",
        "power": "W",
    }

    temperature: float
    distances: Floats | None = None
    angles: Floats | None = None
    free_energy: Floats | None = None
    conductance: Floats | None = None
    """(points, bodies, bodies) at `temperature`."""
    power: Floats | None = None
    """(points, bodies, bodies): net, from the row's body to the column's."""

    @property
    def coordinates(self) -> Floats:
        """The distances or the angles."""
        coordinates = self.angles if self.distances is None else self.distances
        assert coordinates is not None
        return coordinates

    def curve(self, quantity: str = "free_energy", pair: Sequence[int | str] = (0, 1)) -> Floats:
        """ "free_energy", or the "conductance" or "power" between a pair, at each point."""
        known = [q for q in ("free_energy", "conductance", "power") if getattr(self, q) is not None]
        if quantity not in known:
            raise InputError(f"this scan has no {quantity!r}, only {', '.join(known)}")
        values = getattr(self, quantity)
        if values.ndim == 1:
            return values
        return values[:, body_number(self.names, pair[0]), body_number(self.names, pair[1])]

    def exponent(self, quantity: str = "free_energy", pair: Sequence[int | str] = (0, 1)) -> Floats:
        """The local power law ∂ln|y|/∂ln d of a `curve`, from a cubic spline in log-log."""
        if self.distances is None:
            raise InputError("a power law needs a scan over distances")
        values = self.curve(quantity, pair)
        distinct, first = np.unique(self.distances, return_index=True)
        if len(distinct) < 2 or distinct[0] <= 0:
            raise InputError("a power law needs at least two distances, all positive")
        if not ((values > 0).all() or (values < 0).all()):
            raise InputError(f"the {quantity} is zero or changes sign, so it has no power law")
        return CubicSpline(np.log(distinct), np.log(abs(values[first])))(np.log(self.distances), 1)


@dataclass(frozen=True, eq=False)
class PlatesResult(Result):
    """Two plates at a series of gaps, from `Plates.result`. `units` names the unit of each field.

    Example:
        >>> from ase_rmb import PerfectMirror, Plates
        >>> Plates(PerfectMirror(), PerfectMirror()).result([100.0], 0).hamaker.round(2)
        array([10.2])
    """

    units: ClassVar = {
        "temperature": "K",
        "gaps": "Å",
        "free_energy": "eV/Å²",
        "pressure": "eV/Å³",
        "hamaker": "eV",
        "conductance": "W/m²K",
        "radius": "Å",
        "sphere_force": "eV/Å",
        "sphere_conductance": "W/K",
        "omega": "eV",
        "spectrum": "W/m²K/eV",
    }

    temperature: float
    gaps: Floats
    free_energy: Floats | None = None
    pressure: Floats | None = None
    hamaker: Floats | None = None
    conductance: Floats | None = None
    radius: float | None = None
    sphere_force: Floats | None = None
    sphere_conductance: Floats | None = None
    omega: Floats | None = None
    spectrum: Floats | None = None
    """(gaps, len(omega)): the conductance for each eV."""

    def curves(self) -> dict[str, Floats]:
        """The quantities that were computed for each gap, by their titles with the units."""
        titles = {
            "free_energy": "free energy",
            "pressure": "pressure",
            "hamaker": "Hamaker coefficient",
            "conductance": "conductance",
            "sphere_force": "force on the sphere",
            "sphere_conductance": "conductance of the sphere",
        }
        return {
            f"{title} ({self.units[name]})": values
            for name, title in titles.items()
            if (values := getattr(self, name)) is not None
        }
