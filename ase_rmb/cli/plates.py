"""The command for two plates."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase_rmb.cli import tables
from ase_rmb.cli.environment import EnvironmentReader
from ase_rmb.cli.options import Options
from ase_rmb.cli.outputs import check_targets, json_text
from ase_rmb.cli.values import number_series
from ase_rmb.errors import InputError
from ase_rmb.fields.mirror import PerfectMirror
from ase_rmb.fields.substrate import Substrate
from ase_rmb.io.safe_writing import write_atomically
from ase_rmb.plates import Plates
from ase_rmb.solve.parallel.workers import Workers


def _plate(
    arguments: argparse.Namespace, name: str, word: str, layers: Any
) -> tuple[Substrate | PerfectMirror, set[str]]:
    """The plate of a material or of a job file, and the files that it was read from."""
    is_job = Path(word).suffix.lower() == ".toml"
    own = {"input": word, "substrate": None if is_job else word, "layers": layers}
    options = Options(argparse.Namespace(**vars(arguments) | own), {})
    plate = EnvironmentReader(options, takes_phonon_flags=True).read()
    if isinstance(plate, Substrate):
        plate = replace(plate, name=name)
    elif not isinstance(plate, PerfectMirror):
        raise InputError(f"{word} has no substrate or mirror that could be the {name} plate")
    return plate, options.input_files()


def _run(arguments: argparse.Namespace) -> None:
    word = arguments.upper or arguments.lower
    layers = arguments.upper_layers or (None if arguments.upper else arguments.layers)
    lower, lower_files = _plate(arguments, "lower", arguments.lower, arguments.layers)
    upper, upper_files = _plate(arguments, "upper", word, layers)
    targets = {name: vars(arguments)[name] for name in ("output", "plot", "spectrum")}
    check_targets(targets, lower_files | upper_files)
    pair = Plates(lower, upper, retarded=arguments.retarded, accuracy=arguments.accuracy)
    has_spectrum = arguments.plot and arguments.heat and arguments.temperature
    result = pair.result(
        number_series(arguments.gaps, "gaps", arguments.log),
        arguments.temperature,
        radius=arguments.radius,
        energy=arguments.energy,
        heat=arguments.heat,
        spectrum=bool(arguments.spectrum or has_spectrum),
    )
    kind = arguments.format or Path(arguments.output or "").suffix[1:].lower()
    layout = tables.as_csv if kind == "csv" else tables.aligned
    text = json_text(result) if kind == "json" else layout(tables.plates_rows(result))
    if arguments.output:
        write_atomically(arguments.output, text)
    else:
        sys.stdout.write(text)
    if arguments.spectrum:
        write_atomically(arguments.spectrum, tables.as_csv(tables.plates_spectrum_rows(result)))
    if arguments.plot:
        from ase_rmb.plot import plot_plates

        plot_plates(result, arguments.plot)


def plates(arguments: argparse.Namespace, comm: Any) -> None:
    Workers(comm).on_first(lambda: _run(arguments))
