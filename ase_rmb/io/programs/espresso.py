"""The lattices and species of Quantum ESPRESSO's pw.x. ASE reads an input only with ibrav = 0."""

import io
import re

import numpy as np
from ase.io.espresso import read_fortran_namelist

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, warn
from ase_rmb.io.elements import AtomType, Elements, element_symbol, possible_elements
from ase_rmb.io.programs.frames import Labelled
from ase_rmb.io.text import FilePath, parse_number
from ase_rmb.units import BOHR

_CENTRINGS = {
    2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]],
    3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    -3: [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
    7: [[1, -1, 1], [1, 1, 1], [-1, -1, 1]],
    9: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
    -9: [[1, -1, 0], [1, 1, 0], [0, 0, 2]],
    91: [[2, 0, 0], [0, 1, -1], [0, 1, 1]],
    10: [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
    11: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    13: [[1, 0, -1], [0, 2, 0], [1, 0, 1]],
    -13: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
}
"""For each centred ibrav, the primitive vectors in halves of the conventional ones."""

BRAVAIS_INDICES = (*_CENTRINGS, 1, 4, 5, -5, 6, 8, 12, -12, 14)


def bravais_lattice(ibrav: int, celldm: Floats) -> Floats:
    """The lattice vectors of pw.x's `ibrav` and `celldm`, as rows in units of celldm[0]."""
    _, b, c, *cosines = celldm
    if abs(ibrav) == 5:
        axial, radial = np.sqrt(1 + 2 * cosines[0]), np.sqrt(1 - cosines[0])
        if ibrav < 0:
            return (axial + radial) / 3 - radial * np.eye(3)
        x, y, z = radial / 2**0.5, radial / 6**0.5, axial / 3**0.5
        return np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
    lengths = [1, 1, 1] if abs(ibrav) < 4 else [1, 1, c] if abs(ibrav) < 8 else [1, b, c]
    cos_bc, cos_ac, cos_ab = {
        4: (0, 0, -0.5),
        12: (0, 0, cosines[0]),
        13: (0, 0, cosines[0]),
        -12: (0, cosines[1], 0),
        -13: (0, cosines[1], 0),
        14: cosines,
    }.get(ibrav, (0, 0, 0))
    directions = np.linalg.cholesky([[1, cos_ab, cos_ac], [cos_ab, 1, cos_bc], [cos_ac, cos_bc, 1]])
    return np.array(_CENTRINGS.get(ibrav, 2 * np.eye(3))) / 2 @ np.diag(lengths) @ directions


def _with_cell(text: str, system: dict, path: FilePath) -> str:
    """The input with its lattice as a card."""
    if (ibrav := system.get("ibrav", 0)) == 0:
        return text
    celldm = [system.get(f"celldm({n})", 0.0) for n in range(1, 7)]
    if length := system.get("a"):
        ab, ac, bc = (system.get(f"cos{pair}", 0.0) for pair in ("ab", "ac", "bc"))
        celldm = [length / BOHR, system.get("b", 0) / length, system.get("c", 0) / length]
        celldm += [bc, ac, ab] if ibrav == 14 else [ab, ac, 0.0]
    if ibrav not in BRAVAIS_INDICES or not celldm[0]:
        raise InputError(f"{path} has no lattice: its ibrav is unknown, or lacks celldm(1) or A")
    if ibrav == -13 and re.search(r"(?i)ATOMIC_POSITIONS\W*crystal", text):
        warn(f"{path} has ibrav = -13, and is read with the axes of version 6.5 and later")
    vectors = "".join(f"{x} {y} {z}\n" for x, y, z in bravais_lattice(ibrav, np.array(celldm)))
    text = re.sub(r"(?i)\bibrav\s*=\s*[-+]?\d+", f"ibrav = 0, celldm(1) = {celldm[0]}", text)
    return f"{text}\nCELL_PARAMETERS alat\n{vectors}"


def _species(label: str, mass: str, potential: str, path: FilePath) -> AtomType:
    """pw.x takes the element from the pseudopotential, whose name mostly starts with it."""
    if (symbol := element_symbol(potential)) is None:
        return AtomType(label, label, max(parse_number(mass, f"{path}, species {label}"), 1.0))
    named = possible_elements(label.upper())
    return AtomType(label, options=(symbol,) if symbol in named else (*named[:1], symbol))


def _card(lines: list[str], name: str, count: int) -> list[list[str]]:
    start = next((n for n, line in enumerate(lines) if line.upper().startswith(name)), len(lines))
    return [line.split() for line in lines[start + 1 : start + 1 + count]]


def labelled_input(text: str, path: FilePath, elements: Elements) -> Labelled:
    text = re.sub(
        r"(?im)^\s*(atomic_species|atomic_positions|cell_parameters)",
        lambda card: card[0].upper(),
        text,
    )
    text = "".join(f"{line}\n" for line in text.split("\n") if line.strip())
    namelists, cards = read_fortran_namelist(io.StringIO(text))
    system = namelists.get("system", {})
    if not all(isinstance(system.get(key), int) for key in ("nat", "ntyp")):
        raise InputError(f"{path} has no numbers nat and ntyp in &system, as an input of pw.x must")
    cards = [line.strip() for line in cards if line.strip()[:1] not in "#!"]
    rows = _card(cards, "ATOMIC_SPECIES", system["ntyp"])
    known = {row[0]: _species(row[0], row[1], row[2], path) for row in rows}
    labels = [row[0] for row in _card(cards, "ATOMIC_POSITIONS", system["nat"])]
    species = [known.get(label, AtomType(label, label)) for label in labels]
    return _with_cell(text, system, path), species


def labelled_output(text: str, path: FilePath, elements: Elements) -> Labelled:
    run = text[max(text.rfind("Program PWSCF"), 0) :]
    rows = re.findall(r"(?m)^ +(\S+) +\d+\.\d\d +(\d+\.\d+) +([A-Za-z]+) ?\( ?\d\.\d\d\)", run)
    known = {label: _species(label, mass, element, path) for label, mass, element in rows}
    sites = dict(re.findall(r"(\d+) +(\S+) +tau\(", run))
    return text, [known.get(label, AtomType(label, label)) for label in sites.values()]
