"""Scans over rigid placements."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, Never

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import Floats, finite_array
from ase_rmb.base.memory import require_memory
from ase_rmb.base.results import ScanResult, body_number
from ase_rmb.errors import InputError
from ase_rmb.io.checkpoint import Checkpoint
from ase_rmb.io.former_defaults import settings_to_resume
from ase_rmb.io.inputs import encode_inputs
from ase_rmb.io.text import FilePath
from ase_rmb.solve.energy.free_energy import FreeEnergy
from ase_rmb.solve.interface import RigidBodies
from ase_rmb.solve.model import Model
from ase_rmb.solve.parallel.progress import progress_bar
from ase_rmb.solve.parallel.workers import SERIAL, Workers
from ase_rmb.solve.placements import Mover, Path
from ase_rmb.solve.settings import (
    Bodies,
    Carriers,
    Communicator,
    EnergySettings,
    ForceMethod,
    ModeName,
    OscillatorModel,
    PhononLibrary,
    SolverName,
    Surroundings,
    VolumeRatios,
    WidthRule,
    refuse_unknown,
)
from ase_rmb.solve.system import System
from ase_rmb.solve.transfer.checks import (
    body_temperatures,
    check_for_heat,
    length_of,
    warn_of_conduction,
)
from ase_rmb.solve.transfer.exchange import Exchange

_TRIED_FIRST = 16  # placements, from one end to the other, that are checked before any work
_BYTES_FOR_A_POINT = 400.0  # besides its results


def scan(
    atoms: Atoms,
    move: int | str | Sequence[int | str],
    *,
    distances: ArrayLike | None = None,
    angles: ArrayLike | None = None,
    axis: ArrayLike | None = None,
    centre: ArrayLike | None = None,
    energy: bool = True,
    conductance: bool = False,
    temperatures: ArrayLike | None = None,
    checkpoint: FilePath | None = None,
    trust_old_checkpoint: bool = False,
    bodies: Bodies = None,
    oscillators: OscillatorModel = None,
    volume_ratios: VolumeRatios = None,
    phonons: PhononLibrary = None,
    carriers: Carriers = None,
    temperature: float = 0.0,
    environment: Surroundings = None,
    retarded: bool = True,
    mode: ModeName = "interaction",
    widths: WidthRule = "stable",
    kpts: tuple[int, int, int] | None = None,
    accuracy: float = 1e-5,
    forces: ForceMethod = "analytic",
    xc: str | None = None,
    beta: float | None = None,
    pair_term: Sequence[float] | Literal[True] | None = None,
    solver: SolverName = "auto",
    rescale_eigenvalues: bool = False,
    comm: Communicator | None = None,
    **misspelt: Never,
) -> ScanResult:
    """Move some bodies rigidly, and compute the free energy or the heat transfer at each place.

    The bodies are those of `atoms` as given, however close they come. With those bodies, each point
    equals a fresh `RMB` or `HeatTransfer`: oscillators that depend on the geometry follow it.

    Args:
        atoms: The structure to start from. It is not changed.
        move: The body or bodies that move together, by number or name.
        distances: In Å, from `centre` to their centre of mass, along `axis`. By default `centre` is
            the other bodies' centre of mass, or else the surface below, and `axis` points from
            there to them.
        angles: In degrees, counter-clockwise from where they are, about `axis` through `centre`.
            By default that is the z axis through their own centre of mass.
        axis: A direction.
        centre: A point, in Å.
        energy: Whether to compute the free energy in eV, at `temperature`.
        conductance: Whether to compute the thermal conductances in W/K, at `temperature`.
        temperatures: One for each body in K, to compute the power in W between every two.
        checkpoint: A file that keeps each finished point, from which a killed run goes on.
        trust_old_checkpoint: Go on with a checkpoint of release 0.1 or 0.2 whatever its inputs.
        pair_term: True scans the energy of `Dispersion(xc)`; or give its three parameters.

    The other keywords are those of `RMB`. `forces` is accepted, so that one set of keywords serves
    both, but a scan computes none.

    Example:
        >>> pair = Atoms("Ar2", [[0, 0, 0], [0, 0, 4]])
        >>> result = scan(pair, 1, distances=np.geomspace(10, 1e5, 9))
        >>> result.exponent()[[0, -1]].round(1)  # from London's law to Casimir and Polder's
        array([-6., -7.])
    """
    given = locals()
    refuse_unknown(misspelt, scan.__kwdefaults__ or ())
    keywords = {name: given[name] for name in EnergySettings.defaults()}
    if pair_term is not None:
        keywords.update(pair_term=pair_term, mode="dispersion" if mode == "interaction" else mode)
    settings = EnergySettings.from_keywords(keywords)
    if conductance and not settings.temperature:
        raise InputError("a conductance needs a temperature above 0 K")
    if not (energy or conductance or temperatures is not None):
        raise InputError("there is nothing to compute: ask for energy, conductance or temperatures")
    kind, points = _points(distances, angles)
    directions = _vector(axis, "axis"), _vector(centre, "centre")

    model = FreeEnergy(settings).model
    system, workers = model.agreed_system(atoms), model.workers
    moved = _moved_bodies(system, move)
    heated = None if temperatures is None else body_temperatures(system, temperatures)
    count, tables = len(system.names), bool(conductance) + (heated is not None)
    _require_room(len(points), tables * count**2)
    job = {  # older checkpoints hold a digest of these values, in this order
        "kind": kind,
        kind: points,
        "move": moved,
        "axis": directions[0],
        "centre": directions[1],
        "energy": energy,
        "conductance": conductance,
        "temperatures": heated,
    }
    job = {name: np.asarray(value).tolist() for name, value in job.items()}
    workers.require_same(repr(job), "arguments of the scan")
    journal = None
    if checkpoint is not None:
        resumed = settings_to_resume(checkpoint, atoms, settings, job, trust_old_checkpoint)
        if resumed is not settings:
            settings, model = resumed, FreeEnergy(resumed).model
            system = model.system(atoms)
        inputs = {"job": job, **encode_inputs(atoms, settings, system)}
        journal = Checkpoint(checkpoint, inputs, workers)
    if tables:
        check_for_heat(system, settings)
    mover = Mover(atoms, system, moved)
    path = mover.by_angle(*directions) if distances is None else mover.by_distance(*directions)
    _try_placements(model, system, path, points)
    if tables:
        warn_of_conduction(system, settings, path(points[abs(points).argmin()])[0])

    by_points = len(points) >= workers.size  # otherwise the ranks share each point's frequencies
    if by_points:
        model.workers = Workers(SERIAL)
    token = object()

    def compute(index: int) -> Floats:
        """Each point chooses its own rules, so that its result does not depend on the others."""
        (placed, rotations), values = path(points[index]), []
        if energy:
            rigid = RigidBodies(token, system.placement, rotations)
            outcome = FreeEnergy(settings, model)(placed, False, rigid)
            values.append(np.array([outcome.energy]))
        if tables:
            here = outcome.system if energy else model.system(placed, same_bodies=True)
            exchange = Exchange(here, atoms.pbc, model)
            if conductance:
                values.append(exchange.conductance(settings.temperature)[0].ravel())
            if heated is not None:
                values.append(exchange.flows(heated, 0.0)[0][:, :-1].ravel())
        return np.concatenate(values)

    table = _run(compute, len(points), int(energy) + tables * count**2, workers, by_points, journal)
    pairs = table[:, int(energy) :].reshape(len(points), tables, count, count)
    return ScanResult(
        system.names,
        settings.temperature,
        distances=points if angles is None else None,
        angles=points if distances is None else None,
        free_energy=table[:, 0] if energy else None,
        conductance=pairs[:, 0] if conductance else None,
        power=None if heated is None else pairs[:, -1],
        formulas=system.formulas,
        models=system.models,
    )


def _require_room(points: int, pair_values: int) -> None:
    needed = points * (_BYTES_FOR_A_POINT + 16.0 * pair_values)
    require_memory(needed, f"a scan of {points} points")


def _points(distances: ArrayLike | None, angles: ArrayLike | None) -> tuple[str, Floats]:
    kind, given = ("angles", angles) if distances is None else ("distances", distances)
    if given is None or (distances is not None and angles is not None):
        raise InputError("a scan needs either distances or angles")
    _require_room(length_of(given), 0)
    points = np.atleast_1d(finite_array(given, kind))
    if points.ndim != 1 or not len(points):
        raise InputError(f"{kind} must be a list of at least one number")
    return kind, points


def _vector(value: ArrayLike | None, name: str) -> Floats | None:
    if value is not None and (vector := finite_array(value, name)).shape != (3,):
        raise InputError(f"{name} must be three numbers, not of shape {vector.shape}")
    return None if value is None else vector


def _moved_bodies(system: System, move: int | str | Sequence[int | str]) -> list[int]:
    names = system.names[: len(system.parts)]
    listed = [move] if isinstance(move, str) or not isinstance(move, Iterable) else move
    moved = [body_number(names, body) for body in listed]
    if not moved:
        raise InputError("name at least one body to move")
    return moved


def _try_placements(model: Model, start: System, path: Path, points: Floats) -> None:
    """Refuse at once a scan that runs into a surface. Only the geometry is looked at."""
    ranks = np.unique(np.linspace(0, len(points) - 1, _TRIED_FIRST).astype(int))
    for point in np.sort(points)[ranks]:
        model.try_placement(path(point)[0], start)


def _run(
    compute: Callable[[int], Floats],
    count: int,
    columns: int,
    workers: Workers,
    by_points: bool,
    journal: Checkpoint | None,
) -> Floats:
    """All points' rows, in rounds of one point for each rank."""
    done = {} if journal is None else journal.recall()
    if any(not 0 <= index < count or row.shape != (columns,) for index, row in done.items()):
        raise InputError("the checkpoint holds other points or results than this scan has")
    missing = [index for index in range(count) if index not in done]
    width = workers.size if by_points else 1
    with progress_bar(workers, "scan", "point", len(missing)) as bar:
        for start in range(0, len(missing), width):
            indices = missing[start : start + width]
            mine = indices[workers.rank :: width] if by_points else indices
            shares = workers.each(lambda mine=mine: {float(i): compute(i) for i in mine})  # type: ignore[misc]
            rows = {index: row for share in shares for index, row in share.items()}
            done.update(rows)
            if journal is not None:
                journal.record(rows)
            bar.update(len(rows))
    return np.array([done[index] for index in range(count)])
