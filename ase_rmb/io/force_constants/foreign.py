"""Files that are often mistaken for ones with force constants, and what to give instead."""

import re

from ase_rmb.errors import InputError, Keyword, Message, Part
from ase_rmb.io.recognition import kind_of
from ase_rmb.io.text import FilePath

_FORMATS = (
    "a file of phonopy or phono3py, a vasprun.xml, an output of q2r.x, an ORCA .hess file or a "
    "Gaussian .fchk file"
)
_VIBRATION_FILES = {
    r"\A\s*Dynamical matrix file": "a dynamical matrix of Quantum ESPRESSO at one wave vector",
    r"Program (Q2R|MATDYN)|^\s*&(inputph|input|plot)\b": "an input or a log of Quantum ESPRESSO",
    r"^(nqpoint|mesh|thermal_properties):": "a file of phonopy's results",
    r"\Anatom:.*\ndisplacements:": "the disp.yaml of an old phonopy, which has no forces",
    r"\A\s*(#\s*epsilon.*|default.*|[\d.]+\s*)\n(\s*(\S+[ \t]+){8}\S+\s*\n){2}": "a BORN file",
    r"^\s*\$(hessian|nprhessian)\b": "a Hessian of TURBOMOLE or xtb, which has no geometry",
    r"\[Molden Format\]": "a Molden file, which has modes but no Hessian",
    r"BEGIN header": "a file of CASTEP",
    r"DERIVATIVE DATABASE": "a DDB file of ABINIT",
}
_ADVICE: dict[str, Part] = {
    "ORCA": "give the .hess file of a job with ! Freq",
    "Gaussian": "run formchk on the checkpoint of a Freq job, and give the .fchk file",
    "Q-Chem|Molden": "give the .fchk or .hess file of the same frequency job",
    "OUTCAR": "give the vasprun.xml of a run with IBRION = 6 or 8",
    "ESPRESSO": "run q2r.x on the dynamical matrices of ph.x, and give the file named by flfrc",
    "results": Message(
        "give its phonopy_params.yaml, or its FORCE_SETS with ", Keyword("structure")
    ),
    "disp.yaml": Message(
        "give FORCE_SETS, with the POSCAR as ",
        Keyword("structure"),
        " and with ",
        Keyword("supercell_matrix"),
    ),
    "BORN": Message("it goes in ", Keyword("born_charges"), ", beside a file of force constants"),
    "POSCAR|XYZ|CIF|PDB": Message(
        "it can serve as ", Keyword("structure"), " for FORCE_CONSTANTS or FORCE_SETS"
    ),
    "TURBOMOLE|CASTEP|ABINIT|aims|CP2K": "compute the force constants with it through phonopy",
}
_HEAD = 20_000  # characters


def known_kind(text: str) -> str | None:
    """Such as "a BORN file", or None if the text is of no known kind."""
    flags, head = re.IGNORECASE | re.MULTILINE, text[:_HEAD]
    kinds = (kind for mark, kind in _VIBRATION_FILES.items() if re.search(mark, head, flags))
    return next(kinds, None) or kind_of(text)


def foreign_file_error(text: str, path: FilePath) -> InputError:
    """The error for a file that is in none of the formats that can be read."""
    if (kind := known_kind(text)) is None:
        return InputError(f"{path} has no force constants that can be read: it is not {_FORMATS}")
    advice = [Message("; ", words) for key, words in _ADVICE.items() if re.search(key, kind)]
    return InputError(
        f"{path} is {kind}", *advice[:1], f". Force constants can be read from {_FORMATS}"
    )
