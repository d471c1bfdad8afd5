"""What ase-rmb raises and warns."""

import functools
import os
import sys
import warnings


class RMBError(Exception):
    """Base of every error that ase-rmb raises on purpose."""


class InputError(RMBError, ValueError):
    """An argument, a structure or a file cannot be used as it stands."""


class InstabilityError(RMBError, ValueError):
    """The coupled oscillators have no stable ground state, so there is no free energy."""


class TooLargeError(RMBError, MemoryError):
    """The job needs more memory than there is."""


class RMBWarning(UserWarning):
    """The result stands, but it may not be what was meant."""


class ConvergenceWarning(RMBWarning):
    """A sum or an integral did not reach the accuracy asked for."""


def warn(message: str, category: type[RMBWarning] = RMBWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(__file__)
    frame, level = sys._getframe(), 1
    inside = package, functools.__file__
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
