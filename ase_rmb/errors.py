"""What ase-rmb raises and warns.

A message is a sequence of parts. A remedy is a part of its own, so that Python can spell it as a
keyword and the command as a flag:

    raise InputError("the sum diverges; use ", Keyword("widths", "stable"), " or ", Keyword("pins"))
"""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias


class Keyword(NamedTuple):
    """A keyword that the user can set, with the value to give it if one is advised."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f'{self.name}="{self.value}"'
        if isinstance(self.value, float):
            return f"{self.name}={self.value:g}"
        return f"{self.name}={'' if self.value is ... else self.value}"


class Advice(NamedTuple):
    """Words that differ between Python and the command. By default the command leaves them out."""

    python: str = ""
    command: str = ""

    def __str__(self) -> str:
        return self.python


Remedy: TypeAlias = Keyword | Advice


class Message:
    """Text and remedies in the order in which they are said. Other messages may be among them."""

    def __init__(self, *parts: "Part") -> None:
        self.parts: list[str | Remedy] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Message) else [part]

    @staticmethod
    def listing(items: "Sequence[Part]") -> "Message":
        """The items, joined by "and"."""
        return Message(*[part for item in items for part in (" and ", item)][1:])

    def spelt(self, spell: Callable[[Remedy], str]) -> str:
        """The text, with each remedy in the words of `spell`."""
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)

    def __str__(self) -> str:
        return self.spelt(str)


def located(where: str, error: "RMBError") -> "RMBError":
    """The same error, after the name of the file, body or line that it is about."""
    return type(error)(f"{where}: ", error)


Part: TypeAlias = str | Remedy | Message


class _Raised(Message, Exception):
    """A message that is raised or warned. Its one argument is its text in Python's spelling."""

    def __init__(self, *parts: Part) -> None:
        Message.__init__(self, *parts)
        self.args = (str(self),)


class RMBError(_Raised):
    """Base of every error that ase-rmb raises on purpose."""


class InputError(RMBError, ValueError):
    """An argument, a structure or a file cannot be used as it stands."""


class InstabilityError(RMBError, ValueError):
    """The coupled oscillators have no stable ground state, so there is no free energy."""


class TooLargeError(RMBError, MemoryError):
    """The job needs more memory than there is."""


class RMBWarning(_Raised, UserWarning):
    """The result stands, but it may not be what was meant."""


class ConvergenceWarning(RMBWarning):
    """A sum or an integral did not reach the accuracy asked for."""


def warn(*parts: Part, category: type[RMBWarning] = RMBWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(__file__)
    frame, level = sys._getframe(), 1
    inside = package, functools.__file__
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(*parts), stacklevel=level)
