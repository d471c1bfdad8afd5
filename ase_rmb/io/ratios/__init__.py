"""Files that hold Hirshfeld volume ratios. The format is told from the content."""

import re
from pathlib import Path

from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.ratios import espresso, outputs, tables
from ase_rmb.io.ratios.analysis import Analyses
from ase_rmb.io.recognition import kind_of
from ase_rmb.io.text import FilePath, read_text


def read_analyses(path: FilePath, column: str | None = None) -> Analyses:
    """All the analyses or frames of a file; there is at least one."""
    text = read_text(path)
    if re.match(r"\s*\d+[ \t]*\n\s*.*\bProperties\s*=", text, re.I) or re.search(
        r"\.(ext)?xyz(\.\w+)?$", str(path), re.I
    ):
        return tables.extxyz_frames(text, path, column)
    if column is not None:
        raise InputError(Keyword("column"), f" is for extended XYZ files, and {path} is not one")
    if re.search(r"Free atom volume\s*:|Invoking FHI-aims", text):
        return outputs.aims_analyses(text, path)
    if re.search(rf"{outputs.VASP_TITLE}|NIONS\s*=|\A\s*vasp\.\d", text):
        return outputs.vasp_analyses(text, path)
    if re.search(rf"{outputs.CASTEP_TITLE}|CASTEP version", text):
        return outputs.castep_analyses(text, path)
    if re.search(r"Program PWSCF v\.|\+ Volumes and moments", text):
        return espresso.pw_analyses(text, path)
    if espresso.is_cp_output(text):
        return espresso.cp_analyses(text, path)
    if Path(path).suffix.lower() == ".hrs":
        output = espresso.cp_output_beside(path)
        return espresso.cp_analyses(read_text(output), output, path)
    if kind := kind_of(text):
        raise InputError(
            f"{path} is {kind}, from which no Hirshfeld volume ratios can be read. They are read "
            "from the outputs of FHI-aims, VASP (OUTCAR), CASTEP and Quantum ESPRESSO, from "
            "extended XYZ, and from a list with one number for each atom"
        )
    return [lambda: tables.read_list(text, path)]
