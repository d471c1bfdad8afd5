"""Whether Numba has the private parts that this folder uses, for it promises none of them.

Each file here falls back on plain `numba.njit` if a part that it needs is missing. Results stay the
same, but runs start later and are slower. ASE_RMB_PLAIN_NUMBA=1 asks for that outright, in case a
later Numba keeps a name and changes its meaning.
"""

import functools
import importlib
import os


def available(module: str, *names: str) -> bool:
    """Whether a module can be imported and has these attributes, which may be dotted."""
    if os.environ.get("ASE_RMB_PLAIN_NUMBA", "0").strip() not in ("", "0"):
        return False
    try:
        for name in names:
            functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        return False
    return True


CAN_WRITE_IR = (
    available("numba.core.cgutils", "alloca_once_value", "get_item_pointer", "unpack_tuple")
    and available("numba.core.cgutils", "get_or_insert_function")
    and available("numba.core.base", "BaseContext.make_array", "BaseContext.cast")
    and available("llvmlite.ir", "VectorType", "FunctionType")
)
HAS_DISPATCHERS = (
    available(
        "numba.core.registry", "CPUDispatcher.get_call_template", "CPUDispatcher._numba_type_"
    )
    and available("numba.core.compiler_lock", "global_compiler_lock")
    and available("numba.core.caching", "FunctionCache._index_key", "FunctionCache.cache_path")
    and available("numba.core.serialize", "dumps")
)
