"""Compilation settings, and SciPy's C routines as functions that compiled code can call."""

import ctypes
import functools
import importlib
import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
import scipy
from numba import types
from numba.extending import get_cython_function_address

from ase_rmb.base.compiled.internals import HAS_DISPATCHERS


def _compiled(function: Callable[..., Any], fastmath: Any) -> Any:
    if not HAS_DISPATCHERS:
        return numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    from ase_rmb.base.compiled.dispatchers import cached_kernel

    return cached_kernel(function, fastmath)


merged = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
"""For a small function that the compiler is to merge into each kernel that calls it."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the machine code on disk, and run without the GIL.

    Kernels are serial. Threads share out whole frequencies, so they never compete with BLAS.
    """
    return _compiled(function, fastmath=False)


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered and fused, so that its loops become vector code."""
    return _compiled(function, fastmath={"contract", "reassoc"})


@functools.cache
def _exports(module: str) -> dict[str, str]:
    """The C signature of each function that one of SciPy's Cython modules exports."""
    describe = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    capsules = getattr(importlib.import_module(module), "__pyx_capi__", {})
    return {name: describe(capsule).decode() for name, capsule in capsules.items()}


def _mismatch(name: str, found: str | None) -> ImportError:
    return ImportError(
        f"SciPy {scipy.__version__} exports {name} as {found or 'nothing'}, which this version of "
        "ase-rmb cannot call; upgrade ase-rmb, or install an earlier SciPy with 32-bit LAPACK"
    )


def link(name: str, address: int) -> str:
    """Give a C function a symbol that kernels can call, as Numba cannot cache an address."""
    llvmlite.binding.add_symbol(f"ase_rmb_{name}", address)
    return f"ase_rmb_{name}"


@functools.cache
def _blas_int_has_32_bits() -> bool:
    """Ask dcopy for a number of entries that is 1 in 32 bits and negative in 64."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "dcopy")
    count, step = (ctypes.c_int32 * 2)(1, -1), (ctypes.c_int32 * 2)(1, 0)
    source, target = (ctypes.c_double * 1)(1.0), (ctypes.c_double * 1)(0.0)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)(count, source, step, target, step)
    return bool(target[0] == 1.0)


def _argument_kind(declaration: str) -> str:
    """c, i, d or z for a pointer to a char, a 32-bit integer, a double or a complex double."""
    if not declaration.endswith(" *"):
        return "?"
    name = declaration.removesuffix(" *")
    if name == "int" or (name.endswith("blas_int") and _blas_int_has_32_bits()):
        return "i"
    if name == "double" or name.endswith("_d"):
        return "d"
    return "z" if name.endswith(("double_complex", "_z")) else "c" if name == "char" else "?"


def linear_algebra(name: str, kinds: str) -> int:
    """The address of a BLAS or LAPACK routine, whose arguments must be of these `kinds`."""
    for module in "scipy.linalg.cython_blas", "scipy.linalg.cython_lapack":
        if found := _exports(module).get(name):
            result, _, arguments = found.removesuffix(")").partition(" (")
            if (result, "".join(map(_argument_kind, arguments.split(", ")))) == ("void", kinds):
                return get_cython_function_address(module, name)
            break
    raise _mismatch(name, found)


def special_function(name: str) -> Any:
    """A real function of one real argument from scipy.special; call it as f(x, 0)."""
    module, found = "scipy.special.cython_special", None
    for exported, signature in _exports(module).items():
        if re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", exported):
            found = signature
            if re.fullmatch(r"double \(double, int( \w+)?\)", signature):
                symbol = link(name, get_cython_function_address(module, exported))
                return types.ExternalFunction(symbol, types.float64(types.float64, types.intc))
    raise _mismatch(name, found)
