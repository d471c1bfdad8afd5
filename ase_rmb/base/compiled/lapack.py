"""SciPy's LAPACK and BLAS, called from Python in place and without the GIL."""

import ctypes
from typing import Any

import numpy as np

from ase_rmb.base.compiled.kernels import linear_algebra

# Each argument is a pointer to a char, an int, a double or a complex double (z).
SIGNATURES = {
    "dpotrf": "cidii",
    "zpotrf": "cizii",
    "dlauum": "cidii",
    "zlauum": "cizii",
    "dtrmm": "cccciiddidi",
    "ztrmm": "cccciizzizi",
    "dtrsm": "cccciiddidi",
    "dsyrk": "cciiddiddi",
    "zherk": "cciidzidzi",
    "zgetrf": "iiziii",
    "zgetri": "iziizii",
    "dtfsm": "ccccciidddi",
    "dtrttf": "ccididi",
}
ADDRESSES = {name: linear_algebra(name, kinds) for name, kinds in SIGNATURES.items()}


def _pointer(kind: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype != {"i": np.intc, "d": float, "z": complex}[kind]:
            raise TypeError(f"LAPACK cannot take an array of {value.dtype} here")
        return value.ctypes.data
    if kind == "c":
        return value.encode()
    return ctypes.byref(ctypes.c_int(value) if kind == "i" else ctypes.c_double(value))


def call_routine(name: str, *arguments: Any) -> None:
    """Call a routine from Python with LAPACK's own arguments: letters, numbers and arrays."""
    pointers = [_pointer(*pair) for pair in zip(SIGNATURES[name], arguments, strict=True)]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(pointers))(ADDRESSES[name])(*pointers)
