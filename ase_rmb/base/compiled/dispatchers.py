"""Kernels that compile about twice as fast as Numba's own, and stay on disk.

`python benchmarks/run.py special` measures what this gains.
"""

import gc
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher

from ase_rmb.base.compiled.disk_cache import keep_on_disk


class _CalledByKernels(CPUDispatcher):
    """A kernel as other kernels see it. It has no wrapper, so Python must never call it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Constant arguments do not get a compilation of their own; LLVM folds them anyway."""
        general = {name: types.unliteral(kind) for name, kind in kws.items()}
        try:
            return super().get_call_template(tuple(map(types.unliteral, args)), general)
        except TypingError:  # as when a constant picks from a tuple of mixed types
            return super().get_call_template(args, kws)


class _Kernel(CPUDispatcher):
    """A kernel as Python sees it. Its wrapper often takes longer to compile than its body."""

    for_kernels: Any

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.for_kernels)

    def compile(self, sig: Any) -> Any:
        """The compiler makes so many objects that collecting them meanwhile is much of its time."""
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(sig)
            finally:
                if collecting:
                    gc.enable()


def cached_kernel(function: Callable[..., Any], fastmath: Any) -> Any:
    options = {
        "nopython": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
    }
    outer: Any = _Kernel(function, targetoptions=options | {"nogil": True})
    outer.for_kernels = _CalledByKernels(
        function, targetoptions=options | {"no_cpython_wrapper": True}
    )
    keep_on_disk(outer, function, "for Python")
    keep_on_disk(outer.for_kernels, function, "for kernels")
    return outer
