"""Checkpoints: a header that identifies the inputs, then one line for each finished piece."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.safe_writing import write_atomically
from ase_rmb.io.text import FilePath, read_text
from ase_rmb.io.versions import require_version
from ase_rmb.solve.parallel.workers import Workers

FORMAT, VERSION = "ase-rmb checkpoint", 2


def digest_of(inputs: dict[str, Any]) -> str:
    # Volume ratios that are computed on the spot differ in their last digits from run to run.
    rounded = {k: [f"{x:.7g}" for x in column] for k, column in inputs["oscillators"].items()}
    text = json.dumps({**inputs, "oscillators": rounded}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _numbered_lines(path: Path) -> list[tuple[int, str]]:
    text = read_text(path) if path.exists() else ""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def _header_of(line: str, path: Path) -> dict[str, Any]:
    try:
        header = json.loads(line)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT or "inputs" not in header:
        raise InputError(f"{path} is not a checkpoint of ase-rmb; it is left as it is")
    require_version(header, VERSION, path)
    return header


def read_header(path: FilePath) -> dict[str, Any] | None:
    """A checkpoint's format, version and digest of inputs; None if it has not been begun."""
    lines = _numbered_lines(Path(path))
    return _header_of(lines[0][1], Path(path)) if lines else None


class Checkpoint:
    """Only rank 0 touches the file. A line that a kill cut short is dropped, and computed again."""

    def __init__(self, path: FilePath, inputs: dict[str, Any], workers: Workers) -> None:
        self._path, self._workers = Path(path).absolute(), workers
        self._header = {"format": FORMAT, "version": VERSION, "inputs": digest_of(inputs)}
        self._is_dispersion = inputs["keywords"].get("mode") == "dispersion"

    def recall(self) -> dict[float, Floats]:
        """What earlier runs finished. A new file is started."""
        return self._workers.on_first(self._read)

    def record(self, entries: dict[float, Floats]) -> None:
        self._workers.on_first(lambda: self._append(entries))

    def _read(self) -> dict[float, Floats]:
        path = self._path
        lines = _numbered_lines(path)
        entries = {}
        if lines:
            self._check_header(lines[0][1])
        for number, line in lines[1:]:
            try:
                key, values = json.loads(line)
                entries[float(key)] = np.array(values, dtype=float)
            except (ValueError, TypeError):
                if number != lines[-1][0]:
                    raise InputError(f"{path}, line {number}: the checkpoint is damaged") from None
        write_atomically(path, json.dumps(self._header) + "\n" + _lines(entries))
        return entries

    def _check_header(self, line: str) -> None:
        header = _header_of(line, self._path)
        if header["inputs"] != self._header["inputs"]:
            raise InputError(
                f"{self._path} is the checkpoint of other inputs; name another file, or delete it"
            )
        if header["version"] == 1 and self._is_dispersion:
            warn(
                f"{self._path} was begun by release 0.1, whose ",
                Keyword("mode", "dispersion"),
                " was wrong at long range. Its points are kept; name a new ",
                Keyword("checkpoint"),
                " to compute them again",
            )
        self._header = header  # a file keeps the version that began it

    def _append(self, entries: dict[float, Floats]) -> None:
        try:
            with open(self._path, "a", encoding="utf-8") as file:
                file.write(_lines(entries))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror or error}") from None


def _lines(entries: dict[float, Floats]) -> str:
    return "".join(json.dumps([key, values.tolist()]) + "\n" for key, values in entries.items())
