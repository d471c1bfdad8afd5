"""The formats of the Protein Data Bank: PDB and mmCIF.

gemmi reads the cell, the space group and the non-crystallographic symmetry. The atoms are taken
row by row, so that they keep the file's order and a bad number is named.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.errors import InputError, Keyword, warn
from ase_rmb.io.crystals.cell import fill_cell, lacks_hydrogens, warn_of_missing_hydrogens
from ase_rmb.io.crystals.sites import (
    Site,
    SiteList,
    cartesian_operations,
    checked_cell,
    element_of_atom_name,
    warn_of_guesses,
)
from ase_rmb.io.elements import NO_ATOM, Elements, element_symbol, warn_of_sites
from ase_rmb.io.programs.frames import Frames
from ase_rmb.io.text import FilePath, parse_number

_METHODS_WITHOUT_CRYSTAL = ("ELECTRON MICROSCOPY", "SOLUTION NMR", "SOLUTION SCATTERING")
_HEADER_RECORDS = ("CRYST1", "SCALE", "MTRIX", "EXPDTA")
_HEADER_CATEGORIES = ("_cell.", "_symmetry.", "_atom_sites.", "_struct_ncs_oper.", "_exptl.")


def _site_list(sites: list[Site], header: Any, path: FilePath, symmetry: bool) -> SiteList:
    """`header` is a gemmi Structure. Without `symmetry`, the crystal's copies are left out."""
    given = [np.column_stack([op.tr.mat.tolist(), op.tr.vec.tolist()]) for op in header.ncs]
    copies = [copy for copy, op in zip(given, header.ncs, strict=True) if not op.given]
    operations = np.array([np.eye(3, 4), *copies])
    rotations = operations[:, :, :3]
    if not np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3), atol=0.02):
        raise InputError(
            f"{path}: an operation of its non-crystallographic symmetry is no rotation"
        )
    if max(header.cell.parameters[:3]) <= 1:  # the placeholder that means "no cell"
        return SiteList(sites, None, False, operations, True)
    cell, name = checked_cell(header.cell, path), header.spacegroup_hm.strip()
    if dict(header.info).get("_exptl.method", "").upper() in _METHODS_WITHOUT_CRYSTAL:
        return SiteList(sites, cell, False, operations, True)
    group = header.find_spacegroup()
    if name and group is None and symmetry:
        raise InputError(
            f"{path}: the space group {name!r} is not known; ",
            Keyword("pbc", False),
            " takes only the listed atoms",
        )
    if not name or (group is not None and len(group.operations()) == 1):
        return SiteList(sites, cell, True, operations, True)
    if not symmetry:
        return SiteList(sites, cell, False, operations, True)
    if not header.cell.is_compatible_with_spacegroup(group, 0.02 * max(cell.ravel()) ** 2):
        raise InputError(f"{path}: the cell does not have the symmetry of the space group {name}")
    origin = np.array(header.cell.orth.vec.tolist())
    crystal = cartesian_operations(list(group.operations()), cell, origin)
    operations = crystal[:, None, :, :3] @ operations
    operations[..., 3] += crystal[:, None, :, 3]
    return SiteList(sites, cell, True, operations.reshape(-1, 3, 4), True)


def _model(sites: list[Site], header: Any, path: FilePath, symmetry: bool) -> Atoms:
    atoms = fill_cell(_site_list(sites, header, path, symmetry), path)
    warn_of_missing_hydrogens(lacks_hydrogens(atoms), path)
    return atoms


def _optional_number(word: str, default: float) -> float:
    try:
        return parse_number(word, "")
    except InputError:
        return default


def _pdb_sites(records: list[tuple[int, str]], path: FilePath, elements: Elements) -> list[Site]:
    sites, guessed, virtual = [], {}, []
    for number, line in records:
        where, name = f"{path}, line {number}", line[12:16]
        if len(line.rstrip()) < 54 or "\t" in line[:54] or line[26:30].strip()[1:]:
            raise InputError(
                f"{where} does not have x, y and z in the columns 31 to 54, as a PDB file must"
            )
        position = [parse_number(line[start : start + 8], where) for start in (30, 38, 46)]
        stated = line[76:78].strip()
        given = elements.given_for(name.strip())
        symbol = given or (element_symbol(stated) if stated.isalpha() else None)
        if symbol is None:
            symbol, doubtful = element_of_atom_name(name, line[17:21].strip())
            if symbol is None:
                raise InputError(
                    f"{where}: {name.strip()!r} names no element. Write the element in the "
                    "columns 77 and 78, or give ",
                    Keyword("elements"),
                )
            if doubtful:
                guessed[name.strip()] = symbol
        if symbol == NO_ATOM:
            virtual += [] if given else [name.strip()]
            continue
        occupancy, b_factor = _optional_number(line[54:60], 1.0), _optional_number(line[60:66], 0.0)
        alternative = line[16].strip() if occupancy < 1 or line[17:21].strip() else ""
        sites.append(
            Site(f"line {number}", symbol, position, occupancy, line[21:27], alternative, b_factor)
        )
    warn_of_sites(virtual, path)
    warn_of_guesses(guessed, f"{path} has no elements in the columns 77 and 78")
    return sites


def _pdb_frame(
    records: list[tuple[int, str]],
    heading: list[str],
    path: FilePath,
    symmetry: bool,
    elements: Elements,
) -> Atoms:
    import gemmi

    for line in heading:
        if line.startswith("CRYST1") and line[6:].strip():
            for word in line[6:15], line[15:24], line[24:33], line[33:40], line[40:47], line[47:54]:
                parse_number(word, f"{path}, CRYST1 record")
    try:
        header = gemmi.read_pdb_string("\n".join(heading).encode("ascii", "replace").decode())
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: its CRYST1, SCALE or MTRIX records are wrong ({error})"
        ) from None
    return _model(_pdb_sites(records, path, elements), header, path, symmetry)


def pdb_frames(text: str, path: FilePath, symmetry: bool, elements: Elements) -> Frames:
    """Each MODEL, or each part that closes with END, as trajectories have it."""
    frames: Frames = []
    heading: dict[str, str] = {}
    records: list[tuple[int, str]] = []
    must_close = False
    lines = text.split("\n")
    for number, line in enumerate([*lines, "END"], 1):
        record = line[:6].upper()
        if record.startswith(("ATOM ", "HETATM")) or re.match(r"ATOM\d", record):
            records.append((number, line))
        elif re.match(r"(?i)\s+(ATOM|HETATM)\s*\d+\s.*\d\.\d", line):
            raise InputError(f"{path}, line {number} is indented, but a PDB file has fixed columns")
        elif record.startswith(_HEADER_RECORDS):
            heading[record + line[7:10] * record.startswith("MTRIX")] = record + line[6:]
        elif records and record.startswith(("END", "MODEL")):
            if number > len(lines) and must_close:
                warn(f"{path} has no END or ENDMDL after its last atom; is it cut short?")
            frames.append(
                partial(_pdb_frame, records, list(heading.values()), path, symmetry, elements)
            )
            records = []
        must_close |= record.startswith(("HEADER", "MODEL", "END"))
    return frames


def _mmcif_frame(rows: list[Sequence[str]], block: Any, path: FilePath, symmetry: bool) -> Atoms:
    import gemmi

    sites: list[Site] = []
    for x, y, z, serial, kind, name, residue, occupancy, b_factor, alternative, *place in rows:
        where = f"atom {serial or len(sites) + 1}"
        symbol = element_symbol(kind) if kind else element_of_atom_name(f" {name:3}", residue)[0]
        if symbol is None or symbol == NO_ATOM:
            raise InputError(f"{path}, {where}: {kind or name!r} names no element")
        position = [parse_number(word.partition("(")[0], f"{path}, {where}") for word in (x, y, z)]
        share, b_value = _optional_number(occupancy, 1.0), _optional_number(b_factor, 0.0)
        sites.append(Site(where, symbol, position, share, "/".join(place), alternative, b_value))
    heading = gemmi.cif.Block(block.name)
    for item in block:
        tags = item.pair or (item.loop.tags if item.loop else ())
        if tags and tags[0].lower().startswith(_HEADER_CATEGORIES):
            heading.add_item(item)
    try:
        header = gemmi.make_structure_from_block(heading)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not valid mmCIF: {error}") from None
    header.spacegroup_hm = header.spacegroup_hm or gemmi.cif.as_string(
        block.find_value("_space_group.name_H-M_alt") or "?"
    )
    return _model(sites, header, path, symmetry)


def table_rows(block: Any, prefix: str, tags: Sequence[str]) -> list[list[str]]:
    """Columns of a CIF block as text, empty where a value, or a tag with a "?", is missing."""
    from gemmi.cif import as_string

    table = block.find(prefix, list(tags))
    columns = [
        [as_string(value) for value in table.column(n)]
        if table.has_column(n)
        else [""] * len(table)
        for n in range(len(tags) if table else 0)
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def mmcif_frames(block: Any, path: FilePath, symmetry: bool) -> Frames:
    optional = "id type_symbol label_atom_id label_comp_id occupancy B_iso_or_equiv label_alt_id"
    optional += " label_asym_id auth_seq_id label_seq_id pdbx_PDB_ins_code pdbx_PDB_model_num"
    tags = ["Cartn_x", "Cartn_y", "Cartn_z", *(f"?{tag}" for tag in optional.split())]
    models: dict[str, list[Sequence[str]]] = {}
    for *row, model in table_rows(block, "_atom_site.", tags):
        models.setdefault(model, []).append(row)
    return [partial(_mmcif_frame, rows, block, path, symmetry) for rows in models.values()]


def component_frames(block: Any, path: FilePath) -> Frames:
    """A ligand from the dictionary of chemical components, at its ideal coordinates if given."""
    for tag in ("pdbx_model_Cartn_{}_ideal", "model_Cartn_{}", "{}"):
        rows = table_rows(block, "_chem_comp_atom.", [*map(tag.format, "xyz"), "type_symbol"])
        if rows and all(map(all, rows)):
            rows = [[*row[:3], "", row[3], *[""] * 5] for row in rows]
            return [partial(_mmcif_frame, list(rows), block, path, False)]
    return []
