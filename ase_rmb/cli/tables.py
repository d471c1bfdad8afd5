"""Results as text: a table to read, or CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import invcm

from ase_rmb.base.results import (
    EnergyResult,
    HeatResult,
    PlatesResult,
    Result,
    ScanResult,
    SpectrumResult,
)
from ase_rmb.errors import InputError
from ase_rmb.parameters.phonons import Phonons

Rows = list[list[Any]]
"""A header, then the values."""

_MOST_ROWS = 60


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def aligned(rows: Rows) -> str:
    """Numbers to the right of their columns, and text to the left."""
    cells = [[_shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if isinstance(value, str) else str.rjust for value in rows[-1]]
    lines = (
        "  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)) for row in cells
    )
    return "".join(line.rstrip() + "\n" for line in lines)


def as_csv(rows: Rows) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = ("=", "+", "-", "@", "\t", "\r")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{v}" if isinstance(v, str) and v.lstrip(" ").startswith(risky) else v for v in row]
        for row in rows
    )
    return text.getvalue()


def _axes(quantity: str, unit: str) -> list[str]:
    return [f"{quantity} {axis} ({unit})" for axis in "xyz"]


def _pairs(names: Sequence[str]) -> Iterable[tuple[int, int]]:
    return itertools.combinations(range(len(names)), 2)


def _labels(result: Result) -> list[str]:
    """Each body's name, with its formula beside it."""
    formulas = result.formulas or [""] * len(result.names)
    pairs = zip(result.names, formulas, strict=True)
    return [f"{name} ({formula})" if formula not in ("", name) else name for name, formula in pairs]


def _models(result: Result) -> str:
    """A line that says which model of matter each atomistic body has."""
    bodies: dict[str, list[str]] = {}
    for label, formula, model in zip(
        _labels(result), result.formulas or (), result.models or (), strict=False
    ):
        if formula:
            bodies.setdefault(model, []).append(label)
    if len(bodies) < 2:
        return "".join(f"model of matter: {model}\n" for model in bodies)
    return "".join(
        f"{model}: {_shown(', '.join(own[:4]))}{f' and {len(own) - 4} more' * (len(own) > 4)}\n"
        for model, own in bodies.items()
    )


def energy_text(result: EnergyResult, atoms: Atoms) -> str:
    cell = " per cell" if atoms.pbc.any() else ""
    text = f"free energy  {result.free_energy:.9g} eV{cell}"
    text += f"  ({result.mode}, {result.temperature:g} K)\n{_models(result)}\n"
    body_rows = zip(
        _labels(result), result.body_forces.tolist(), result.body_torques.tolist(), strict=True
    )
    rows = [[name, *force, *torque] for name, force, torque in body_rows]
    text += aligned([["body", *_axes("force", "eV/Å"), *_axes("torque", "eV")], *rows[:_MOST_ROWS]])
    if len(result.names) > _MOST_ROWS:
        text += f"and {len(result.names) - _MOST_ROWS} more bodies\n"
    if result.stress is not None:
        components = [f"stress {axes} (eV/Å³)" for axes in ("xx", "yy", "zz", "yz", "xz", "xy")]
        text += "\n" + aligned([components, result.stress.tolist()])
    if len(atoms) > _MOST_ROWS:
        return f"{text}\n--json, --csv or --xyz gives the force on each atom.\n"
    atom_rows = [[i, atoms.symbols[i], *force] for i, force in enumerate(result.forces.tolist())]
    return text + "\n" + aligned([["atom", "element", *_axes("force", "eV/Å")], *atom_rows])


def energy_rows(result: EnergyResult) -> Rows:
    rows: Rows = [["quantity", "of", "component", "value", "unit"]]
    rows.append(["free_energy", "", "", result.free_energy, "eV"])
    for quantity, owners in (
        ("body_forces", result.names),
        ("body_torques", result.names),
        ("forces", range(len(result.forces))),
    ):
        for owner, vector in zip(owners, getattr(result, quantity).tolist(), strict=True):
            unit = result.units[quantity]
            rows += [
                [quantity, owner, axis, v, unit] for axis, v in zip("xyz", vector, strict=True)
            ]
    if result.stress is not None:
        pairs = zip(("xx", "yy", "zz", "yz", "xz", "xy"), result.stress.tolist(), strict=True)
        rows += [["stress", "", axes, value, result.units["stress"]] for axes, value in pairs]
    return rows


def heat_text(result: HeatResult, atoms: Atoms) -> str:
    names = _labels(result)
    pair_rows: Rows = [["from", "to", "at (K)", "conductance (W/K)", "net power (W)"]]
    for a, b in _pairs(names):
        mean = result.temperatures[[a, b]].mean()
        pair_rows.append(
            [names[a], names[b], mean, result.conductance[a, b], result.pair_power[a, b]]
        )
    parts = {"springs": result.conductance_by_springs, "field": result.conductance_by_field}
    for name, part in parts.items():
        if part is not None:
            values = [f"{name} alone (W/K)", *(part[pair] for pair in _pairs(names))]
            for row, value in zip(pair_rows, values, strict=True):
                row.insert(-1, value)
    columns = result.temperatures, result.power, result.radiated, result.power_error
    body_rows: Rows = [
        ["body", "temperature (K)", "net power out (W)", "radiated (W)", "error (W)"]
    ]
    body_rows += map(list, zip(names, *columns, strict=True))
    text = _models(result) + "all values are per cell\n" * bool(atoms.pbc.any())
    text += "\n" * bool(text)
    if not np.ptp([*result.temperatures, result.ambient]) and len(names) > 1:
        return text + aligned([row[:-1] for row in pair_rows])
    text += aligned(pair_rows) + "\n" if len(names) > 1 else ""
    return f"{text}{aligned(body_rows)}\nambient {result.ambient:g} K\n"


def heat_rows(result: HeatResult) -> Rows:
    rows: Rows = [["quantity", "from", "to", "value", "unit"]]
    for quantity in ("conductance", "conductance_by_springs", "conductance_by_field", "pair_power"):
        if getattr(result, quantity) is None:
            continue
        values, unit = getattr(result, quantity).tolist(), result.units[quantity]
        rows += [
            [quantity, result.names[a], result.names[b], values[a][b], unit]
            for a, b in _pairs(result.names)
        ]
    for quantity in ("temperatures", "power", "radiated", "power_error"):
        named = zip(result.names, getattr(result, quantity).tolist(), strict=True)
        rows += [[quantity, name, "", value, result.units[quantity]] for name, value in named]
    return rows


def _by_columns(columns: dict[str, Any]) -> Rows:
    return [list(columns), *np.column_stack(list(columns.values())).tolist()]


def scan_rows(result: ScanResult) -> Rows:
    names = result.names
    columns = {"angle (degree)" if result.distances is None else "distance (Å)": result.coordinates}
    curves = [] if result.free_energy is None else [("free_energy", (0, 1), "free energy")]
    for quantity in ("conductance", "power"):
        if getattr(result, quantity) is not None:
            curves += [
                (quantity, (a, b), f"{quantity} {names[a]} to {names[b]}") for a, b in _pairs(names)
            ]
    for quantity, pair, title in curves:
        columns[f"{title} ({result.units[quantity]})"] = result.curve(quantity, pair)
        try:
            columns[f"exponent of {title}"] = result.exponent(quantity, pair)
        except InputError:  # angles, or a curve that changes sign
            continue
    return _by_columns(columns)


def scan_text(result: ScanResult) -> str:
    labels = _labels(result)
    bodies = _shown(", ".join(labels[:8])) + f" and {len(labels) - 8} more" * (len(labels) > 8)
    return f"bodies: {bodies}\n{_models(result)}\n{aligned(scan_rows(result))}"


def plates_rows(result: PlatesResult) -> Rows:
    return _by_columns({"gap (Å)": result.gaps} | result.curves())


def plates_spectrum_rows(result: PlatesResult) -> Rows:
    assert result.spectrum is not None
    titles = (f"conductance at {gap:.12g} Å ({result.units['spectrum']})" for gap in result.gaps)
    return _by_columns(
        {"omega (eV)": result.omega} | dict(zip(titles, result.spectrum, strict=True))
    )


def phonons_text(found: Sequence[Phonons], paths: Sequence[Path]) -> str:
    """What `prepare` wrote."""
    rows: Rows = [["file", "formula", "modes (cm⁻¹)", "strongest infrared band"]]
    for phonons, path in zip(found, paths, strict=True):
        wavenumbers = phonons.frequencies() / invcm
        vibrates = np.arange(len(wavenumbers)) >= _rigid_modes(phonons.reference)
        modes, band = "none", "none" if phonons.born_charges is not None else "no Born charges"
        if vibrates.any():
            modes = f"{wavenumbers[vibrates].min():.0f} to {wavenumbers.max():.0f}"
        if vibrates.any() and phonons.born_charges is not None:
            strengths = phonons.infrared_intensities() * vibrates
            if strengths.max() > 0.05:
                band = f"{strengths.max():.1f} km/mol at {wavenumbers[strengths.argmax()]:.0f} cm⁻¹"
        rows.append([str(path), phonons.reference.get_chemical_formula(), modes, band])
    return aligned(rows)


def _rigid_modes(molecule: Atoms) -> int:
    return 3 + int((molecule.get_moments_of_inertia() > 1e-3).sum())


def spectrum_rows(result: SpectrumResult) -> Rows:
    names, columns = result.names, {"omega (eV)": result.omega}
    for a, b in _pairs(names):
        columns[f"transmission {names[a]} to {names[b]}"] = result.transmission[:, a, b]
    for body, name in enumerate(names):
        columns[f"emission of {name}"] = result.emission[:, body]
    return _by_columns(columns)
