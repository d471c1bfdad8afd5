"""Retarded many-body van der Waals forces and radiative heat transfer for ASE."""

import sys as _sys
import types as _types

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# Names load on first use, so that the command's --help does not wait for Numba.
# __init__.pyi lists them, for this loader and for editors and type checkers alike.
__getattr__, _exported, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*_exported(), "__version__"]


class _CalculatorModule(_types.ModuleType):
    """Where ASE looks for a calculator named "rmb" that has not been loaded and registered yet."""

    @property
    def Rmb(self) -> type:
        return __getattr__("RMB")


_sys.modules.setdefault("ase.calculators.rmb", _CalculatorModule("ase.calculators.rmb"))
