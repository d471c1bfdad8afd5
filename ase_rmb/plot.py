"""Pictures of spectra, scans, plates and integrands. Each function returns a Matplotlib figure."""

import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ase_rmb.base.arrays import Floats
from ase_rmb.base.results import PlatesResult, ScanResult, SpectrumResult
from ase_rmb.errors import InputError
from ase_rmb.io.safe_writing import write_atomically
from ase_rmb.io.text import FilePath
from ase_rmb.units import BOLTZMANN

__all__ = ["plot_integrand", "plot_plates", "plot_scan", "plot_spectrum"]

_MOST_CURVES = 8
_LABELS = {
    "free_energy": "free energy (eV)",
    "conductance": "conductance (W/K)",
    "power": "power (W)",
}


def _panels(rows: int, columns: int, sharex: bool = True) -> tuple[Figure, Any]:
    figure = Figure(figsize=(5.2 * columns + 1, 3.0 * rows + 0.8), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=sharex, squeeze=False)


def _legend(axes: Any, labels: Sequence[str]) -> None:
    """Names are shown as they are: neither $ nor a leading _ means anything."""
    if labels:
        legend = axes.legend(axes.lines, ["-"] * len(labels), fontsize="small")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)


def _logarithmic_spectra(axes: Any) -> None:
    if (top := max((line.get_ydata().max() for line in axes.lines), default=0)) > 0:
        axes.set(yscale="log")
        axes.set_ylim(max(axes.get_ylim()[0], 1e-10 * top), 3 * top)


def _strongest_pairs(values: Floats) -> list[tuple[int, int]]:
    pairs = itertools.combinations(range(values.shape[1]), 2)
    return sorted(pairs, key=lambda pair: -abs(values[:, pair[0], pair[1]]).max())[:_MOST_CURVES]


def check_picture_name(path: FilePath) -> str:
    """The format that the name's suffix asks for."""
    kind, known = Path(path).suffix[1:].lower() or "png", Figure().canvas.get_supported_filetypes()
    if kind not in known:
        raise InputError(f"cannot draw {path}: the formats are {', '.join(known)}")
    return kind


def _finish(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=check_picture_name(path), dpi=130)
        write_atomically(path, content.getvalue())
    return figure


def plot_spectrum(spectrum: SpectrumResult, path: FilePath | None = None) -> Figure:
    """Φ between the most strongly coupled pairs, and from the bodies to the far field.

    Args:
        spectrum: What `HeatTransfer.spectrum` returned.
        path: A file to write too, in the format of its suffix.

    Example:
        >>> omega = np.linspace(0.1, 0.2, 50)  # eV
        >>> line = 1e-3 / (1 + ((omega - 0.15) / 0.003) ** 2)
        >>> between = line[:, None, None] * np.array([[-1, 1], [1, -1]])
        >>> figure = plot_spectrum(SpectrumResult(("a", "b"), omega, between, np.zeros((50, 2))))
        >>> figure.axes[0].get_ylabel()
        'transmission Φ'
    """
    figure, axes = _panels(2, 1)
    (between, away), names, order = axes[:, 0], spectrum.names, np.argsort(spectrum.omega)
    pairs = _strongest_pairs(spectrum.transmission)
    for first, second in pairs:
        between.plot(spectrum.omega[order], spectrum.transmission[order, first, second])
    emitters = np.flatnonzero(spectrum.emission.any(axis=0))[:_MOST_CURVES]
    for body in emitters:
        away.plot(spectrum.omega[order], spectrum.emission[order, body])
    _legend(between, [f"{names[first]} – {names[second]}" for first, second in pairs])
    _legend(away, [names[body] for body in emitters])
    between.set(ylabel="transmission Φ")
    away.set(ylabel="emission Φ", xlabel="ħω (eV)")
    for panel in (between, away):
        _logarithmic_spectra(panel)
    return _finish(figure, path)


def plot_scan(scan: ScanResult, path: FilePath | None = None) -> Figure:
    """Each quantity of a scan; over distances in log-log, with its local power law beneath.

    Args:
        scan: What `scan` returned.
        path: A file to write too, in the format of its suffix.

    Example:
        >>> import ase, ase_rmb
        >>> pair = ase.Atoms("Ar2", [[0, 0, 0], [0, 0, 4]])
        >>> figure = plot_scan(ase_rmb.scan(pair, 1, distances=[10, 100, 1000]))
        >>> figure.axes[1].get_xlabel()
        'distance (Å)'
    """
    quantities = [name for name in _LABELS if getattr(scan, name) is not None]
    order, x = np.argsort(scan.coordinates), np.sort(scan.coordinates)
    laws = scan.distances is not None and x[0] > 0 and x[-1] > x[0]
    figure, axes = _panels(1 + laws, len(quantities))
    for column, quantity in zip(axes.T, quantities, strict=True):
        values = getattr(scan, quantity)
        pairs = [(0, 1)] if values.ndim == 1 else _strongest_pairs(values)
        curves = [scan.curve(quantity, pair)[order] for pair in pairs]
        logarithmic = laws and all((y > 0).all() or (y < 0).all() for y in curves)
        for pair, curve in zip(pairs, curves, strict=True):
            column[0].plot(x, abs(curve) if logarithmic else curve, ".-")
            if logarithmic:
                column[1].plot(x, scan.exponent(quantity, pair)[order], ".-")
        column[0].set(
            ylabel=f"size of the {_LABELS[quantity]}" if logarithmic else _LABELS[quantity]
        )
        if logarithmic:
            column[0].set(xscale="log", yscale="log")
            column[1].set(ylabel="power law ∂ln|y|/∂ln d")
        if values.ndim > 1:
            _legend(column[0], [f"{scan.names[a]} – {scan.names[b]}" for a, b in pairs])
        column[-1].set(xlabel="angle (degrees)" if scan.distances is None else "distance (Å)")
    return _finish(figure, path)


def plot_plates(result: PlatesResult, path: FilePath | None = None) -> Figure:
    """Each quantity against the gap, and the spectra of the conductance at some of the gaps.

    Args:
        result: What `Plates.result` returned.
        path: A file to write too, in the format of its suffix.

    Example:
        >>> from ase_rmb import PerfectMirror, Plates
        >>> result = Plates(PerfectMirror(), PerfectMirror()).result([1e3, 1e4], heat=False)
        >>> plot_plates(result).axes[1].get_ylabel()
        '−pressure (eV/Å³)'
    """
    curves, order = result.curves(), np.argsort(result.gaps)
    count = len(curves) + (result.spectrum is not None)
    figure, grid = _panels((count + 1) // 2, min(count, 2), sharex=False)
    for axes, (title, values) in zip(grid.flat, curves.items(), strict=False):
        sign = -1 if (values < 0).all() else 1
        axes.plot(result.gaps[order], sign * values[order], ".-")
        axes.set(xscale="log", xlabel="gap (Å)", ylabel="−" * (sign < 0) + title)
        axes.set(yscale="log" if (sign * values > 0).all() else "linear")
    if result.spectrum is not None and result.omega is not None:
        axes = grid.flat[count - 1]
        shown = order[np.unique(np.linspace(0, len(order) - 1, 4).round().astype(int))]
        axes.plot(result.omega, result.spectrum[shown].T)
        axes.set(xlabel="ħω (eV)", ylabel=f"conductance ({result.units['spectrum']})")
        axes.set_xlim(0, min(result.omega.max(), 16 * BOLTZMANN * result.temperature))
        _legend(axes, [f"{gap:g} Å" for gap in result.gaps[shown]])
        _logarithmic_spectra(axes)
    for unused in grid.flat[count:]:
        unused.remove()
    return _finish(figure, path)


def plot_integrand(xi: Floats, values: Floats, path: FilePath | None = None) -> Figure:
    """The integrand of the free energy against the imaginary frequency.

    Args:
        xi: Energies ħξ in eV.
        values: What `RMB.get_integrand` returned for them.
        path: A file to write too, in the format of its suffix.

    Example:
        >>> import ase, ase_rmb
        >>> pair, xi = ase.Atoms("Ar2", [[0, 0, 0], [0, 0, 4]]), np.geomspace(0.01, 100, 20)
        >>> figure = plot_integrand(xi, ase_rmb.RMB().get_integrand(pair, xi))
        >>> figure.axes[0].get_xlabel()
        'ħξ (eV)'
    """
    figure, axes = _panels(1, 1)
    axes[0, 0].plot(xi, values)
    axes[0, 0].set(xscale="log", xlabel="ħξ (eV)", ylabel="integrand ln det")
    return _finish(figure, path)
