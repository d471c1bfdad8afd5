"""Estimates of the time and memory that the dispersion term takes for energy, forces and stress."""

import math

from ase_rmb.base import lattices
from ase_rmb.solve.dense.dispersion.crystal_rules import (
    first_frequency_count,
    layer_lattice,
    refines,
)
from ase_rmb.solve.dense.dispersion.supercells import first_periods, typical_work
from ase_rmb.solve.dense.dispersion.tasks import kpoint_bytes
from ase_rmb.solve.interface import Cost
from ase_rmb.solve.parallel.workers import Workers, core_count
from ase_rmb.solve.quadrature.elliptic import screening_rule
from ase_rmb.solve.quadrature.frequencies import CONTACT, band_of
from ase_rmb.solve.quadrature.symmetry import geometric_operations
from ase_rmb.solve.quadrature.zone import typical_count
from ase_rmb.solve.settings import EnergySettings
from ase_rmb.solve.system import System

# Seconds for a real matrix on one core of 100 GFlop/s, as the factors of 1, rows² and rows³.
_SCREENING = (1e-4, 1e-8, 4e-12)
_MODES = (1e-5, 4.5e-8, 7e-11)
_DETERMINANT = (3e-6, 7e-9, 1.3e-11)
_COMPLEX = 3.0  # a complex matrix takes so many times longer
_LATTICE_SUM = 1.6e-8  # over rows²
_REFINED_DETERMINANTS = 3.2  # the time of one k-point of a refining grid, in determinants
_LONG_WAVES = 2e-3
_OVERHEAD = 2e-3


def _seconds(factors: tuple[float, float, float], system: System) -> float:
    square = factors[1] + (
        _LATTICE_SUM if len(system.lattice) and factors is not _SCREENING else 0.0
    )
    return factors[0] + square * system.size**2 + factors[2] * system.size**3


def _cost(
    system: System,
    settings: EnergySettings,
    workers: Workers,
    seconds: float,
    frequencies: int,
    kpoints: int,
    held: int = 1,
) -> Cost:
    """With the screening, which comes first in every way of summing.

    `held` is the number of frequencies that one task holds.
    """
    nodes = len(screening_rule(system.oscillators.omega, settings.accuracy)[0])
    seconds += nodes * _seconds(_SCREENING, system)
    seconds = _OVERHEAD + seconds / (core_count() * workers.size)
    return Cost(seconds, kpoint_bytes(system, held), frequencies, kpoints)


def _kpoints(system: System, settings: EnergySettings) -> tuple[int, float]:
    """Their number, and their time in real matrices."""
    grid = settings.grid_along(system.partition.pbc)
    count = typical_count(system.lattice, grid, settings.accuracy)
    return count, count * (_COMPLEX if len(system.lattice) else 1.0)


def modes_cost(system: System, settings: EnergySettings, workers: Workers) -> Cost:
    count, matrices = _kpoints(system, settings)
    return _cost(system, settings, workers, matrices * _seconds(_MODES, system), 0, count)


def determinant_cost(system: System, settings: EnergySettings, workers: Workers) -> Cost:
    count, matrices = _kpoints(system, settings)
    frequencies = band_of(system, settings.temperature, CONTACT).count(settings.accuracy, False)
    if count > 1:  # the zone is reduced by symmetry, of which k → −k is counted already
        matrices /= max(1.0, len(geometric_operations(system)) / 2)
    each = _seconds(_MODES if settings.rescale_eigenvalues else _DETERMINANT, system)
    return _cost(system, settings, workers, frequencies * matrices * each, frequencies, count)


def crystal_cost(system: System, settings: EnergySettings, workers: Workers) -> Cost:
    volume, accuracy = lattices.measure(system.lattice), settings.accuracy
    fine, coarse = (typical_work(1.15 * period, volume) for period in first_periods(accuracy))
    modes, determinant = (_COMPLEX * _seconds(kind, system) for kind in (_MODES, _DETERMINANT))
    if (inner := layer_lattice(system)) is not None:
        fine = 18 * math.log10(accuracy) ** 2 * -math.log10(accuracy)
        fine *= min(1.0, 10 / lattices.measure(inner)) ** 0.5
        coarse, seconds = max(coarse, fine * min(1.0, 3e-6 / accuracy)), fine * modes
    elif refines(system):
        seconds = _REFINED_DETERMINANTS * fine * determinant + max(0.07 * fine, 0.5) * modes
    else:
        seconds = fine * modes
    frequencies = first_frequency_count(accuracy) * system.retarded
    seconds += 1.7 * frequencies * coarse * determinant + _LONG_WAVES * (1 + frequencies)
    return _cost(system, settings, workers, seconds, frequencies, math.ceil(fine), frequencies)
