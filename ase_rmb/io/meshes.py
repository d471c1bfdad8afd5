"""Surface meshes from any file that meshio reads."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ase_rmb.arrays import Floats, Ints, finite_number
from ase_rmb.errors import InputError, RMBError
from ase_rmb.fields.mesh import Mesh
from ase_rmb.fields.protocol import Permittivity
from ase_rmb.io.text import FilePath, read_bytes, read_text

_PACKED = (".gz", ".xz", ".bz2")
_HEADER_ENDS = {".ply": rb"end_header", ".off": rb"\n\s*\d"}
"""meshio waits for ever for these."""
_DECIMAL_COMMAS = re.compile(r"(?=.*\d,\d)(v |vertex )?(\s*[-+]?\d+(,\d+)?(e[-+]?\d+)?(\s|$)){3,}")
_SIX_NODE_PARTS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_TETRAHEDRON_FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]


def read_mesh(
    path: FilePath, material: Permittivity, scale: float = 1.0, name: str | None = None
) -> Mesh:
    """The body whose surface is in the file; `scale` is the file's unit of length in Å.

    The suffix gives the format. Quadrilaterals and six-node triangles are split. A file with no
    surface cells gives the boundary of its tetrahedra.
    """
    if not finite_number(scale, "scale") > 0:
        raise InputError(f"scale must be positive, not {scale}")
    content = _load(Path(path))
    try:
        points = np.asarray(content.points, dtype=float)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError("it holds no points with three coordinates")
        return Mesh(points * float(scale), _triangles(content.cells, points), material, name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load(path: Path) -> Any:
    try:
        import meshio
    except ImportError:
        raise RMBError(f"reading {path} needs meshio: pip install meshio") from None
    plain_name = (path.stem if path.suffix.lower() in _PACKED else path.name).lower()
    data = _tidied(path)
    header_end = _HEADER_ENDS.get(Path(plain_name).suffix)
    if header_end and not re.search(header_end, data):
        raise InputError(f"{path} ends within its header")
    # meshio reports by printing, and may exit.
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
        warnings.catch_warnings(action="ignore"),
    ):
        source = path  # where the companion files of some formats are
        if data != path.read_bytes():
            source = Path(folder, plain_name)
            source.write_bytes(data)
        try:
            return meshio.read(source, "gmsh" if data.startswith(b"$MeshFormat") else None)
        except (Exception, SystemExit) as error:
            reason = output.getvalue() if isinstance(error, SystemExit) else repr(error)
            reason = " ".join(reason.split()).replace(str(source), str(path))
    raise InputError(f"meshio cannot read {path}: {reason:.300}")


def _tidied(path: Path) -> bytes:
    """Text as plain ASCII without blank lines or stray spaces; anything else unpacked only."""
    data = read_bytes(path)
    try:
        lines = read_text(path).split("\n")
    except InputError:
        return data
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty")
    for number, line in enumerate(lines, 1):
        if _DECIMAL_COMMAS.fullmatch(line.strip().lower()):
            raise InputError(f"{path}, line {number}: write decimal points, not commas")
    return "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode("ascii", "replace")


def _triangles(blocks: Any, points: Floats) -> Ints:
    faces, solids = [], []
    for block in blocks:
        if block.dim < 2 or not np.size(block.data):
            continue
        cells = np.asarray(block.data, dtype=np.int64)
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError(f"a cell names a point that is not among its {len(points)} points")
        if block.type == "triangle":
            faces.append(cells)
        elif block.type == "triangle6":
            faces.append(cells[:, _SIX_NODE_PARTS].reshape(-1, 3))
        elif block.type == "quad":
            faces.append(_split(cells, points))
        elif block.type == "tetra":
            solids.append(cells[:, _TETRAHEDRON_FACES].reshape(-1, 3))
        elif block.dim == 2:
            raise InputError(f"it has cells of type {block.type}; export triangles instead")
    if faces:
        return np.concatenate(faces)
    if not solids:
        raise InputError("it holds no triangles, quadrilaterals or tetrahedra")
    walls, counts = np.unique(np.sort(np.concatenate(solids)), axis=0, return_counts=True)
    return walls[counts == 1]


def _split(quads: Ints, points: Floats) -> Ints:
    """Along the diagonal that lies inside."""
    a, b, c, d = points[quads.T]
    outside = (np.cross(b - a, c - a) * np.cross(c - a, d - a)).sum(axis=1) <= 0
    quads = np.where(outside[:, None], np.roll(quads, 1, axis=1), quads)
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
