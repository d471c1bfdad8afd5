"""CIF files: those of small molecules and minerals here, and mmCIF through `pdb`."""

import re
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.crystals import pdb
from ase_rmb.io.crystals.cell import (
    average_contents,
    fill_cell,
    formula_of,
    lacks_hydrogens,
    warn_of_missing_hydrogens,
)
from ase_rmb.io.crystals.sites import (
    Site,
    SiteList,
    cartesian_operations,
    checked_cell,
    warn_of_guesses,
)
from ase_rmb.io.elements import NO_ATOM, Elements, element_symbol, possible_elements
from ase_rmb.io.programs.frames import Frames
from ase_rmb.io.recognition import kind_of
from ase_rmb.io.text import FilePath, parse_number

_CELL_TAGS = [f"_cell_length_{axis}" for axis in "abc"]
_CELL_TAGS += [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]
_SITE_TAGS = (
    "label",
    "type_symbol",
    "occupancy",
    "disorder_assembly",
    "disorder_group",
    "calc_flag",
)
_MAGNETIC = "_(space_group_symop_magn|magnetic_space_group_symop)_{}_xyz"
_NEEDED = re.compile(
    r"_(cell[._](length|angle|formula)|symmetry|(magnetic_|parent_)?space_group|chem_comp_atom"
    r"|atom_sites?[._](?!aniso|solution)|chemical_formula[._]sum|struct_ncs_oper|exptl\.method)",
    re.I,
)
_OTHER_CONTENTS = {
    r"_refln[._]": "measured reflections, but no atoms; take the file of the refined structure",
    r"_pd_(meas|proc)": "a powder pattern, but no atoms; take the file of the refined structure",
    r"(?m)^save_": "a dictionary of CIF's tags, not a structure",
    r"_atom_site[._]": "atom sites without their coordinates",
    r"": "no atom sites; export the structure again with its coordinates",
}


def _value(block: Any, *tags: str) -> str:
    """Of the first of these tags that has one."""
    from gemmi.cif import as_string

    values = (as_string(value).strip() for tag in tags for value in block.find_values(tag))
    return next(filter(None, values), "")


def _number(word: str, where: str) -> float:
    if fraction := re.fullmatch(r"(-?\d+)/([1-9]\d*)", word):
        return int(fraction[1]) / int(fraction[2])
    return parse_number(re.sub(r"\(\d+\)$", "", word), where)


def _stated_formula(block: Any) -> Floats:
    """The atoms of one formula unit by atomic number; zeros if it is missing or not understood."""
    counts = np.zeros(len(chemical_symbols))
    for word in _value(block, "_chemical_formula_sum").split():
        found = re.fullmatch(r"([A-Z][a-z]?)(\d*\.?\d+|\d+\.)?", word)
        if not found or not element_symbol(found[1]):
            return 0 * counts
        counts[atomic_numbers.get(found[1], 1)] += float(found[2] or 1)
    return counts


def _stated_contents(block: Any, found: Floats) -> Floats:
    """The formula times Z. Without Z, it is scaled to the heavy atoms that were `found`."""
    formula, units = _stated_formula(block), _value(block, "_cell_formula_units_Z")
    if re.fullmatch(r"\d+\.?\d*", units) and float(units):
        return formula * float(units)
    return formula * max(np.rint(found[2:].sum() / (formula[2:].sum() or 1)), 1)


def _differ(stated: Floats, found: Floats) -> np.ndarray:
    return abs(stated - found) > 0.02 * stated + 0.3


def _sites(block: Any, cell: Floats | None, path: FilePath, elements: Elements) -> list[Site]:
    optional = [f"?{tag}" for tag in _SITE_TAGS]
    rows = pdb.table_rows(block, "_atom_site_", ["fract_x", "fract_y", "fract_z", *optional])
    if rows and cell is None:
        raise InputError(f"{path} has fractional coordinates, but not the lengths of its cell")
    axes = cell if rows and cell is not None else np.eye(3)
    rows = rows or pdb.table_rows(
        block, "_atom_site_", ["Cartn_x", "Cartn_y", "Cartn_z", *optional]
    )
    known = [chemical_symbols[number] for number in np.flatnonzero(_stated_formula(block))]
    sites: list[Site] = []
    guessed = {}
    for x, y, z, label, kind, occupancy, assembly, group, flag in rows:
        if flag.lower() == "dum" or not any([x, y, z, label, kind]):  # a marker, or a row of "?"
            continue
        name = f"the site {label or len(sites) + 1}"
        stated = elements.given_for(label, kind) or element_symbol(kind)
        if stated == NO_ATOM:
            continue
        possible = [stated] if stated else possible_elements(kind or label, known)
        if not possible:
            raise InputError(
                f"{path}, {name}: {kind or label!r} names no element; give ", Keyword("elements")
            )
        if len(possible) > 1 and not known:  # a formula would show a wrong guess
            guessed[kind or label] = possible[0]
        where = f"{path}, {name}"
        position = np.array([_number(word or "?", where) for word in (x, y, z)]) @ axes
        if not 0 <= (share := _number(occupancy or "1", where)) <= 1.1:
            raise InputError(f"{where}: the occupancy is {share:g}, but must be from 0 to 1")
        if share:
            sites.append(Site(name, possible[0], position, share, assembly, group * (group != "0")))
    warn_of_guesses(guessed, f"{path} has no _atom_site_type_symbol")
    return sites


def _listed_operations(triplets: list[str], centrings: list[str], path: FilePath) -> list[Any]:
    """Each operation with each centring. A magnetic one ends with ±1, which moves no atom."""
    import gemmi

    try:
        listed, shifts = (
            [gemmi.Op(",".join(triplet.lower().split(",")[:3])) for triplet in ["x,y,z", *own]]
            for own in (triplets, centrings)
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{path} has a symmetry operation that cannot be read: {error}") from None
    known = {op.triplet(): op for op in ((b * a).wrap() for a in listed for b in shifts)}
    if any(abs(op.det_rot()) != op.DEN**3 for op in known.values()) or any(
        (first * second).wrap().triplet() not in known
        for first in listed + shifts
        for second in known.values()
    ):
        raise InputError(f"{path}: its list of symmetry operations is incomplete, or has an error")
    return list(known.values())


def _possible_symmetries(block: Any, angles: Floats, path: FilePath) -> list[list[Any]]:
    """The operations; two lists if the file names a space group that has two choices of origin."""
    import gemmi

    tags = [
        tag for item in block for tag in (item.loop.tags if item.loop else (item.pair or ())[:1])
    ]

    def listed(pattern: str) -> list[str]:
        found = [tag for tag in tags if re.fullmatch(pattern, tag, re.I)]
        values = [gemmi.cif.as_string(v) for tag in found for v in block.find_values(tag)]
        return values if any(values) else []

    if any(re.search(r"(?i)_ssg_|_atom_site_displace_Fourier", tag) for tag in tags):
        raise InputError(
            f"{path} describes a modulated structure in superspace; export a supercell of it, or "
            "its average structure"
        )
    if triplets := listed(_MAGNETIC.format("operation")):
        return [_listed_operations(triplets, listed(_MAGNETIC.format("centering")), path)]
    for tag in ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"):
        if triplets := listed(tag):
            return [_listed_operations(triplets, [], path)]
    if hall := _value(block, "_space_group_name_Hall", "_symmetry_space_group_name_Hall"):
        try:
            return [list(gemmi.symops_from_hall(hall))]
        except (RuntimeError, ValueError):
            raise InputError(f"{path}: the Hall symbol {hall!r} is not known") from None
    name = _value(block, "_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M")
    name = name or _value(block, "_space_group_name_H-M_full", "_space_group_name_H-M_ref")
    name = name or _value(block, "_space_group_IT_number", "_symmetry_Int_Tables_number")
    if not name and listed(r"_(space_group_magn|magnetic_space_group|parent_space_group)\S*"):
        raise InputError(f"{path} names a magnetic space group, but does not list its operations")
    name = name or "P 1"
    if name.isdecimal() and 1 <= int(name) <= 230:
        name = gemmi.find_spacegroup_by_number(int(name)).hm
    name = re.sub(r"\s*\{.*\}", "", name)  # a remark on the axes, which the cell shows too
    choice = _value(block, "_space_group_IT_coordinate_system_code")
    if icsd := re.fullmatch(r"(.*\S) +([SZ])", name):
        name, choice = icsd[1], "12"["SZ".index(icsd[2])]
    groups = [
        gemmi.find_spacegroup_by_name(name, angles[0], angles[2], origin)
        for origin in ([choice] if choice in ("1", "2") else "12")
    ]
    if None in groups:
        raise InputError(f"{path} lists no symmetry operations, and no space group is {name!r}")
    return [list(group.operations()) for group in {g.xhm(): g for g in groups}.values()]


def _site_list(block: Any, path: FilePath, elements: Elements) -> SiteList:
    import gemmi

    words = [_value(block, tag) for tag in _CELL_TAGS]
    if not any(words[:3]):
        return SiteList(_sites(block, None, path, elements), None, False, np.eye(3, 4)[None], False)
    if not any(words[3:]):  # the format's default
        words[3:] = ["90"] * 3
    pairs = zip(_CELL_TAGS, words, strict=True)
    parameters = np.array([_number(word or "?", f"{path}, {tag}") for tag, word in pairs])
    if not (parameters[3:] % 180).all():
        raise InputError(f"{path}: these lengths and angles make no cell: {parameters.tolist()}")
    cell = checked_cell(gemmi.UnitCell(*parameters), path)
    if not (sites := _sites(block, cell, path, elements)):
        raise InputError(f"{path} lists no atoms")
    candidates = [
        SiteList(sites, cell, True, cartesian_operations(operations, cell, np.zeros(3)), False)
        for operations in _possible_symmetries(block, parameters[3:], path)
    ]
    rotations = candidates[0].operations[:, :, :3]
    if not np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3), atol=0.02):
        raise InputError(f"{path}: the cell does not have the symmetry of its space group")
    if len(candidates) > 1:
        contents = [average_contents(candidate) for candidate in candidates]
        fits = [not _differ(_stated_contents(block, own), own)[2:].any() for own in contents]
        if sum(fits) != 1:
            raise InputError(
                f"{path} lists no symmetry operations, and its space group has two choices of "
                f"origin, which give {formula_of(contents[0])} and {formula_of(contents[1])}; "
                "add :1 or :2 to the name of the space group"
            )
        return candidates[fits.index(True)]
    return candidates[0]


def _structure(block: Any, path: FilePath, elements: Elements) -> Atoms:
    listed = _site_list(block, path, elements)
    atoms, found = fill_cell(listed, path), average_contents(listed)
    stated, reason = _stated_contents(block, found), None
    differ = _differ(stated, found) & stated.any()
    comparison = f"its formula gives {formula_of(stated)}, but its sites {formula_of(found)}"
    if differ[2:].any():
        warn(f"the contents of the cell in {path} are in doubt: {comparison}")
    elif differ[1] and stated[1] > found[1]:
        reason = comparison
    if not reason and not (stated[1] and not differ.any()):
        reason = lacks_hydrogens(atoms)
    warn_of_missing_hydrogens(reason, path)
    return atoms


def _needed_items(text: str) -> str:
    """The text with blank lines in place of the items and loops that do not describe the atoms."""
    lines = text.split("\n")
    has_fields = sum(line.startswith(";") for line in lines) % 2 == 0  # else one is not closed
    is_kept, in_field, loop = False, False, None
    for number, line in enumerate(lines):
        word = (
            "" if in_field else "".join(line.split()[:2][line.lower().startswith("loop_ ") :][:1])
        )
        in_field ^= has_fields and line.startswith(";")
        if word.lower() == "loop_":
            loop, is_kept = number, False
        elif word.startswith("_"):
            is_kept = bool(_NEEDED.match(word))
            if is_kept and loop is not None:
                lines[loop] = "loop_"
            loop = None
        if word.lower().startswith("data_"):
            lines[number], is_kept = word, False
        elif not is_kept:
            lines[number] = ""
    return "\n".join(lines)


def _document(text: str, path: FilePath) -> Any:
    """A flaw in the syntax is passed over if it is in an item that is not needed."""
    import gemmi

    lenient = {"check_level": 0} if "check_level" in (gemmi.cif.read_string.__doc__ or "") else {}
    text, flaw = text.encode("ascii", "replace").decode(), ""
    for tidy in (str, _needed_items):
        try:
            document = gemmi.cif.read_string(tidy(text), **lenient)
        except (RuntimeError, ValueError) as error:
            flaw = re.sub(r"^(?:string|data):(\d+)\S*", r"line \1:", str(error))[:200]
            continue
        if flaw:
            warn(f"{path} has a flaw that does not touch its atoms, and is passed over; {flaw}")
        return document
    raise InputError(f"{path} is not valid CIF; {flaw}")


def cif_frames(text: str, path: FilePath, symmetry: bool, elements: Elements) -> Frames:
    """Each data block that has atoms, or each model of an mmCIF file."""
    if not re.search(r"(?im)^\s*data_", text):
        kind = f"{kind}, not" if (kind := kind_of(text)) else "not"
        raise InputError(f"{path} is {kind} a CIF file, which has a line that starts with data_")
    if re.search(r"(?i)_atom_site[._]fract_x", text):  # newer tags have a dot in place of a _
        text = re.sub(r"(?<!\S)(_\w+)\.", r"\1_", text)
    frames: Frames = []
    for block in _document(text, path):
        if block.find_values("_atom_site.Cartn_x"):
            frames += pdb.mmcif_frames(block, path, symmetry)
        elif block.find_values("_atom_site_fract_x") or block.find_values("_atom_site_Cartn_x"):
            frames.append(partial(_structure, block, path, elements))
        else:
            frames += pdb.component_frames(block, path)
    if not frames:
        what = next(what for mark, what in _OTHER_CONTENTS.items() if re.search(mark, text))
        raise InputError(f"{path} is a CIF file with {what}")
    return frames
