"""Machine code kept on disk, valid only for the very source that it was compiled from.

Numba's own cache watches just the file that defines a kernel, so it would keep the old code of
whatever that kernel calls in other files. Here each entry's name holds a hash of that file and
of all that it imports. Entries need no shared index, so processes that compile at the same time
cannot mix them up.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from ase_rmb.base.compiled.internals import CAN_WRITE_IR

_CHECKSUM = 32  # bytes at the end of an entry
_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from ase_rmb([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """A source file's hash, and the files of this package that it imports."""
    source, imported = path.read_bytes(), []
    for module, names in _IMPORT.findall(source.decode()):
        base = _PACKAGE.joinpath(*module.split("."))
        imported += [base.with_suffix(".py"), base / "__init__.py"]
        imported += [base / f"{name}.py" for name in re.findall(r"\w+", names) if base.is_dir()]
    return hashlib.sha256(source).digest(), [file for file in imported if file.is_file()]


@functools.cache
def fingerprint(path: Path) -> str:
    """A hash of a source file, of all that it imports in turn, and of the libraries' versions."""
    files = [path]
    for file in files:
        files += [new for new in dict.fromkeys(_read_module(file)[1]) if new not in files]
    versions = repr([CAN_WRITE_IR, *(x.__version__ for x in (numba, llvmlite, np, scipy))]).encode()
    return hashlib.sha256(versions + b"".join(_read_module(f)[0] for f in files)).hexdigest()[:16]


class _Entries:
    """One file for each signature of a kernel. A file that cannot be read or written is a miss."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._fingerprint = fingerprint(Path(function.__code__.co_filename))

    def _path(self, key: Any) -> Path:
        signature = hashlib.sha256(repr((key, sys.version)).encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}-{self._fingerprint}-{signature}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if content[-_CHECKSUM:] != hashlib.sha256(content[:-_CHECKSUM]).digest():
            return None  # damaged machine code would crash the process
        return pickle.loads(content[:-_CHECKSUM])  # our own file, as in Numba's cache

    def save(self, key: Any, data: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            self.flush(keep=self._fingerprint)
            content = dumps(data)
            draft.write_bytes(content + hashlib.sha256(content).digest())
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self, keep: str | None = None) -> None:
        for path in self._folder.glob(f"{self._stem}-*.nb?"):
            if keep is None or keep not in path.name:
                path.unlink(missing_ok=True)


@functools.cache
def _announce_compilation() -> None:
    """Once in a process, and only to a person at a terminal."""
    with contextlib.suppress(AttributeError, ValueError, OSError):  # stderr may be None or closed
        if sys.stderr.isatty():
            print(
                "ase-rmb: compiling kernels; later runs of this kind start at once", file=sys.stderr
            )


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        super().__init__(function)
        self._variant = variant
        self._cache_file = _Entries(self.cache_path, function)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        signature, machine, *rest = super()._index_key(sig, codegen)
        return signature, (machine, self._variant), *rest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _announce_compilation()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk or quota only costs a later compilation
            super().save_overload(sig, data)


def keep_on_disk(dispatcher: Any, function: Callable[..., Any], variant: str) -> None:
    """Give a Numba dispatcher this cache, if there is any folder that can be written to."""
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _KernelCache(function, variant)
