"""Text as lines of words that remember where they were."""

import contextlib
import re

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.io.text import FilePath, parse_number

Lines = list[tuple[str, list[str]]]
"""For each line, its file and number as messages give them, and its words."""
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error value
_NOT_DECIMAL = re.compile(r"[^-+.0-9eE ]")


def split_lines(text: str, path: FilePath) -> Lines:
    """The lines that are neither blank nor only a # comment."""
    return [
        (f"{path}, line {number}", words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := line.partition("#")[0].split())
    ]


def all_numbers(lines: Lines) -> Floats:
    """Every word of the lines as a finite number, in one flat array."""
    flat = [word for _, words in lines for word in words]
    if not _NOT_DECIMAL.search("".join(flat)):
        with contextlib.suppress(ValueError):
            if np.isfinite(numbers := np.array(flat, dtype=float)).all():
                return numbers
    return np.array([parse_number(word, where) for where, words in lines for word in words])


def number_rows(lines: Lines, count: int = 3) -> Floats:
    """Lines of `count` numbers each, as an array with a row for each line."""
    for where, words in lines:
        if len(words) != count:
            raise InputError(f"{where}: expected {count} numbers, not {' '.join(words)!r:.80}")
    return all_numbers(lines).reshape(len(lines), count)


def table_of(text: str, path: FilePath, columns: int | None = None) -> Floats:
    """Rows of equal length, split at commas, semicolons or spaces. # starts a comment."""
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", line).replace('"', "").strip().rstrip(",; \t")
        if not line:
            continue
        where = f"{path}, line {number}"
        spaced = re.search(r"[^\s,]\s+[^\s,]", line)
        words = line.split(";") if ";" in line else line.split() if spaced else line.split(",")
        wanted = columns or (len(rows[0]) if rows else len(words))
        if len(words) != wanted:
            hint = (
                "; write a decimal point, not a comma"
                if re.fullmatch(r"-?\d+,\d+\S*", line)
                else ""
            )
            raise InputError(f"{where} has {len(words)} numbers, not {wanted}{hint}")
        rows.append([parse_number(word, where) for word in words])
    if not rows:
        raise InputError(f"{path} has no numbers")
    return np.array(rows)


def refuse_cut_number(text: str, column: list[str], path: FilePath) -> None:
    """Refuse a file that stops within the last number of a column that a program wrote."""
    *earlier, last = (re.sub(r"^[+-]?\d*", "", word) for word in column)
    widths = {len(decimals) for decimals in earlier}
    if text.endswith(column[-1]) and len(widths) == 1 and max(len(last), 4) < widths.pop():
        raise InputError(
            f"{path} seems cut short within its last number, {column[-1]}; "
            "if it is whole, end that line with a line break"
        )
