"""Rows of numbers and XML trees, with errors that name the line."""

import re
from xml.etree import ElementTree

from ase_rmb.errors import InputError
from ase_rmb.io.lines import Lines
from ase_rmb.io.text import FilePath


def positive_integers(line: tuple[str, list[str]], count: int) -> list[int]:
    """The line's `count` words as whole numbers above zero."""
    where, words = line
    if len(words) != count or not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", word) for word in words):
        raise InputError(
            f"{where}: expected {count} positive integers, not {' '.join(words)!r:.60}"
        )
    return [int(word) for word in words]


def check_length(lines: Lines, expected: int, name: str) -> None:
    """Refuse the file or section `name` unless it has the number of lines that it announces."""
    if len(lines) != expected:
        cause = "it is cut short" if len(lines) < expected else "there is more after the data"
        raise InputError(f"{name} has {len(lines)} lines with text, not {expected}: {cause}")


def parse_xml(text: str, path: FilePath) -> ElementTree.Element:
    """The root of the XML in `text`. Fortran programs leave control characters in their titles."""
    cleaned = re.sub(r"<\?xml.*?\?>|[\x01-\x08\x0b-\x1f]", "", text)
    try:
        return ElementTree.fromstring(cleaned)
    except ElementTree.ParseError as error:
        raise InputError(
            f"{path} is damaged or cut short at line {error.position[0]}; did the job finish?"
        ) from None
