"""Hirshfeld volume ratios, from wherever users have them."""

import contextlib
import os
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.ratios import read_analyses
from ase_rmb.io.ratios.analysis import Ratios, choose_column, element_of
from ase_rmb.io.text import FilePath
from ase_rmb.matter.electrons.oscillators import RATIO_ARRAYS
from ase_rmb.parameters import pyscf_ratios as hirshfeld

_CASTEP_RESULT = "hirshfeld_volume_ratios"
_LARGEST_PLAUSIBLE = 5.0


def _species(atoms: Atoms) -> list[str]:
    """The elements, or the finer species that ASE keeps for CASTEP."""
    return [str(label) for label in atoms.arrays.get("castep_custom_species", atoms.symbols)]


def _from_calculator(calculator: Any, atoms: Atoms | None) -> Ratios:
    if calculator.results.get(_CASTEP_RESULT) is None:
        raise InputError(f"the calculator has no {_CASTEP_RESULT} among its results")
    labels = _species(atoms) if atoms else None
    return Ratios(calculator.results[_CASTEP_RESULT], labels, "CASTEP")


def _from_atoms(atoms: Atoms, column: str | None) -> Ratios:
    has_column = column is not None or any(name.lower() in RATIO_ARRAYS for name in atoms.arrays)
    if not has_column and _CASTEP_RESULT in getattr(atoms.calc, "results", {}):
        return _from_calculator(atoms.calc, atoms)
    name = choose_column(atoms.arrays, column, "the Atoms object")
    return Ratios(atoms.arrays[name], list(atoms.symbols))


def _from_object(source: Any) -> Ratios:
    if hasattr(source, "get_effective_volume_ratios"):
        if hasattr(source, "initialize"):  # as ASE's Tkatchenko-Scheffler correction does
            source.initialize()
        return Ratios(source.get_effective_volume_ratios())
    if hirshfeld.is_mean_field(source):
        labels = [source.mol.atom_pure_symbol(atom) for atom in hirshfeld.real_atoms(source)]
        return Ratios(hirshfeld.mean_field_ratios(source), labels)
    if hasattr(source, "results"):
        return _from_calculator(source, getattr(source, "atoms", None))
    raise InputError(
        "the source of volume ratios must be a file's name, an Atoms, a CASTEP calculator, a PySCF "
        f"calculation, or have get_effective_volume_ratios(); it is {source!r:.60}"
    )


def _from_file(
    path: FilePath, atoms: Atoms | None, column: str | None, index: int | None
) -> Ratios:
    """The analysis at `index`; by default the last at the geometry of `atoms`, or else the last."""
    analyses = read_analyses(path, column)
    if index is not None:
        if not isinstance(index, int | np.integer) or not -len(analyses) <= index < len(analyses):
            raise InputError(
                f"{path} has {len(analyses)} sets of volume ratios, and none at index {index!r}"
            )
        return analyses[index]()
    last = analyses[-1]()
    if atoms is None or last.positions is None or len(analyses) == 1:
        return last
    for analysis in reversed(analyses):
        with contextlib.suppress(InputError):  # a fault in a frame that may not be the one wanted
            if _same_geometry((ratios := analysis()).positions, atoms):
                return ratios
    return last


def _same_geometry(positions: Floats | None, atoms: Atoms) -> bool:
    if positions is None or positions.shape != atoms.positions.shape:
        return False
    return np.allclose(positions, atoms.positions, rtol=0, atol=1e-5)


def _unsorted(values: Floats, labels: list[str], atoms: Atoms, where: str) -> Floats:
    """CASTEP groups the atoms by species, and keeps their order within each."""
    wanted = _species(atoms)
    if sorted(labels) != sorted(wanted):
        raise InputError(
            f"{where} has other species than the atoms: {', '.join(sorted(set(labels)))} "
            f"against {', '.join(sorted(set(wanted)))}, or other numbers of them"
        )
    ordered = np.empty_like(values)
    ordered[np.argsort(wanted, kind="stable")] = values[np.argsort(labels, kind="stable")]
    return ordered


def _check_species(ratios: Ratios, atoms: Atoms, where: str) -> None:
    for atom, (label, symbol) in enumerate(zip(ratios.labels or [], atoms.symbols, strict=False)):
        if element_of(label) not in (symbol, None):
            hint = (
                "; take the structure from the same run, or, in Python, read the ratios without "
                "the atoms and index them with the VASP calculator's resort"
            )
            raise InputError(
                f"atom {atom} is {symbol}, but {label} in {where}"
                + (hint if ratios.code == "VASP" else "")
            )


def read_volume_ratios(
    source: FilePath | Atoms | object,
    atoms: Atoms | None = None,
    column: str | None = None,
    index: int | None = None,
) -> Floats:
    """Each atom's Hirshfeld volume over that of the free atom, which has no unit.

    source: one of
        - a file: the output of FHI-aims, VASP (OUTCAR), CASTEP or Quantum ESPRESSO, extended
          XYZ, or a list of numbers;
        - an Atoms with the ratios in its arrays, or in its CASTEP calculator's results;
        - ASE's CASTEP calculator;
        - a converged PySCF mean-field object;
        - an object with get_effective_volume_ratios(), such as GPAW's HirshfeldPartitioning.
    atoms: if given, the source must have as many atoms, of the same elements in the same order.
        CASTEP's results are sorted back into this order.
    column: the extended XYZ column or per-atom array; by default hirshfeld_ratios, hirsh_ratios
        or hirshfeld_volume_ratios.
    index: which of a file's analyses or frames to read, counted from 0. By default it is the
        frame of an extended XYZ file that has the positions of `atoms`, and otherwise the last.

    >>> from ase.build import molecule
    >>> water = molecule("H2O")
    >>> water.arrays["hirshfeld_ratios"] = np.array([0.915, 0.6, 0.6])
    >>> read_volume_ratios(water).tolist()
    [0.915, 0.6, 0.6]
    """
    if not isinstance(atoms, Atoms | None) or not isinstance(column, str | None):
        raise InputError(f"atoms must be an Atoms and column a name: {atoms!r:.40}, {column!r:.40}")
    where = f"the {type(source).__name__} object"
    if isinstance(source, str | os.PathLike):
        where, ratios = str(source), _from_file(source, atoms, column, index)
    elif index is not None:
        raise InputError(f"an index is for files, not for {where}")
    elif isinstance(source, Atoms):
        ratios = _from_atoms(source, column)
    elif column is None:
        ratios = _from_object(source)
    else:
        raise InputError(
            Keyword("column"), f" is for extended XYZ files and Atoms, not for {where}"
        )

    name = f"in {where}, the volume ratio"
    if np.ndim(ratios.values) != 1:
        shape = finite_array(ratios.values, name).shape
        raise InputError(f"{where} has volume ratios of shape {shape}, not one number an atom")
    values = per_atom(ratios.values, name, len(ratios.labels or ratios.values)).copy()
    if atoms is not None and len(atoms) != len(values):
        raise InputError(f"{where} has {len(values)} volume ratios for {len(atoms)} atoms")
    if atoms is not None and ratios.code == "CASTEP" and ratios.labels:
        values = _unsorted(values, ratios.labels, atoms, where)
    elif atoms is not None:
        _check_species(ratios, atoms, where)
    if ratios.moved_on and not (atoms is not None and _same_geometry(ratios.positions, atoms)):
        warn(
            f"the volume ratios in {where} belong to an earlier geometry than its last, as pw.x "
            "gives XDM's only for the starting one; run a single point at the geometry that you use"
        )
    if (values > _LARGEST_PLAUSIBLE).any():
        warn(
            f"{name} of atom {values.argmax()} is {values.max():g}; are these volumes, not ratios?"
        )
    return values
