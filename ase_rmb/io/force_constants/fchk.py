"""Gaussian's formatted checkpoint files, which are in atomic units. Q-Chem writes them too."""

import re

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, warn
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons, set_stated_masses
from ase_rmb.io.lines import all_numbers, refuse_cut_number
from ase_rmb.io.text import FilePath
from ase_rmb.units import BOHR, HARTREE

_HEADING = re.compile(r"^[ \t]*([a-z].*?)[ \t]+[ircl][ \t]+(n=)?[ \t]*(\S+)[ \t]*$", re.I | re.M)
_HESSIAN, _DIPOLE_DERIVATIVES = "Cartesian Force Constants", "Dipole Derivatives"


class _Sections:
    """The named arrays of a file. Only those that are asked for are parsed."""

    def __init__(self, text: str, path: FilePath) -> None:
        self.text, self.path = text, path
        headings = list(_HEADING.finditer(text))
        ends = [heading.start() for heading in headings[1:]] + [len(text)]
        self.sections = {
            " ".join(heading[1].lower().split()): (heading, end)
            for heading, end in zip(headings, ends, strict=False)
        }

    def __contains__(self, name: str) -> bool:
        return name.lower() in self.sections

    def is_last(self, name: str) -> bool:
        return name in self and self.sections[name.lower()][1] == len(self.text)

    def array(self, name: str, size: int | None = None) -> Floats:
        if name not in self:
            raise InputError(f"{self.path} is damaged or cut short: it has no {name}")
        heading, end = self.sections[name.lower()]
        first = 1 + self.text.count("\n", 0, heading.end())
        lines = [
            (f"{self.path}, line {number}", line.split())
            for number, line in enumerate(self.text[heading.end() : end].split("\n"), first)
        ]
        values = all_numbers(lines)
        if heading[3] != str(len(values)) or size not in (None, len(values)) or not len(values):
            raise InputError(
                f"{self.path} has {len(values)} numbers under {name} (line {first}), not "
                f"{size or heading[3]}: it is damaged or cut short"
            )
        if self.is_last(name):
            refuse_cut_number(self.text, [word for _, row in lines for word in row], self.path)
        return values

    def symmetric(self, name: str, size: int) -> Floats:
        """A matrix that is stored as its lower triangle, row by row."""
        lower = self.array(name, size * (size + 1) // 2)
        matrix, (rows, columns) = np.zeros((size, size)), np.tril_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = lower
        return matrix


def _atoms(file: _Sections) -> Atoms:
    numbers = file.array("Atomic numbers")
    is_real = np.isin(numbers, np.arange(1, len(chemical_symbols)))
    if "Nuclear charges" in file:
        is_real &= file.array("Nuclear charges", len(numbers)) > 0
    if not is_real.all():
        raise InputError(
            f"atom {is_real.argmin()} of {file.path} is a ghost or no element; compute the "
            "frequencies of the molecule alone"
        )
    positions = file.array("Current cartesian coordinates", 3 * len(numbers)).reshape(-1, 3)
    atoms = Atoms(numbers.astype(int), positions * BOHR)
    for name in ("Vib-AtMass", "Real atomic weights"):
        if name in file:
            set_stated_masses(atoms, file.array(name, len(atoms)), file.path)
            break
    return atoms


def _optimisation(text: str) -> str | None:
    """The type of a job that updates its Hessian, as all optimisations do but for CalcAll."""
    job = re.search(
        r"(?im)^ *([FP](?:Opt|TS|Saddle)|Opt|Scan|IRC)\b.*\s+Number of atoms", text[:999]
    )
    route = re.search(r"(?m)^ *Route +C +N=.*((?:\n.*){1,8})", text)
    is_exact = route and "calcall" in "".join(route[1].lower().split())
    return job[1] if job and not is_exact else None


def read_gaussian(text: str, path: FilePath) -> StoredPhonons:
    """The molecule of a .fchk file, with its dipole derivatives and its polarizability."""
    file = _Sections(text, path)
    if "Translation vectors" in file:
        raise InputError(f"{path} is from a periodic Gaussian job; only molecules can be read")
    atoms = _atoms(file)
    if _HESSIAN not in file:
        raise InputError(
            f"{path} is a Gaussian checkpoint without force constants; run the job with the Freq "
            "keyword, and then formchk"
        )
    hessian = file.symmetric(_HESSIAN, 3 * len(atoms)) * HARTREE / BOHR**2
    born = None
    if _DIPOLE_DERIVATIVES in file:
        by_displacement = file.array(_DIPOLE_DERIVATIVES, 9 * len(atoms)).reshape(-1, 3, 3)
        static = file.symmetric("Polarizability", 3) if "Polarizability" in file else np.zeros(1)
        born = StoredCharges(
            by_displacement.swapaxes(1, 2),
            polarizability=static * BOHR**3 if static.any() else None,
        )
    if job := _optimisation(text):
        warn(
            f"{path} is from an optimisation ({job}), whose force constants are only estimates; "
            "run a Freq job at its final geometry"
        )
    elif born is None and "Number of Normal Modes" not in file and "Cartesian Gradient" in file:
        warn(
            f"{path} has no dipole derivatives, so it is cut short or not from a frequency job; "
            "the force constants of an optimisation are only estimates"
        )
    if file.is_last(_DIPOLE_DERIVATIVES):
        warn(f"{path} ends after its dipole derivatives, without a polarizability; is it whole?")
    return StoredPhonons.of_one_cell(atoms, hessian, born)
