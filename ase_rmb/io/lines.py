"""Text as lines of words that remember where they were."""

import re

from ase_rmb.errors import InputError
from ase_rmb.io.text import FilePath

Lines = list[tuple[str, list[str]]]
"""For each line, its file and number as messages give them, and its words."""


def split_lines(text: str, path: FilePath) -> Lines:
    """The lines that are neither blank nor only a # comment."""
    return [
        (f"{path}, line {number}", words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := line.partition("#")[0].split())
    ]


def refuse_cut_number(text: str, column: list[str], path: FilePath) -> None:
    """Refuse a file that stops within the last number of a column that a program wrote."""
    *earlier, last = (re.sub(r"^[+-]?\d*", "", word) for word in column)
    widths = {len(decimals) for decimals in earlier}
    if text.endswith(column[-1]) and len(widths) == 1 and max(len(last), 4) < widths.pop():
        raise InputError(
            f"{path} seems cut short within its last number, {column[-1]}; "
            "if it is whole, end that line with a line break"
        )
