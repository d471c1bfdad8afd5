"""Surface meshes from any file that meshio reads."""

import contextlib
import io
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from ase_rmb.base.arrays import Floats, Ints, finite_number
from ase_rmb.errors import InputError, RMBError, located
from ase_rmb.fields.mesh import Mesh
from ase_rmb.fields.protocol import Permittivity
from ase_rmb.io.plausibility import check_surface
from ase_rmb.io.recognition import known_as
from ase_rmb.io.text import FilePath, read_bytes, text_if_any, unpacked_name

_HEADER_ENDS = {
    ".ply": rb"end_header",
    ".off": rb"\n\s*\d",
    **dict.fromkeys([".node", ".ele"], rb"(?m)^\s*\d"),
}
"""meshio waits for ever for these."""
_READ_PAST_THE_END = {".dat": "tecplot", ".tec": "tecplot", ".mdpa": "mdpa"}
"""And for the rest of these formats' files, if they are cut short."""
_DECIMAL_COMMAS = re.compile(r"(?=.*\d,\d)(v |vertex )?(\s*[-+]?\d+(,\d+)?(e[-+]?\d+)?(\s|$)){3,}")
_CORNERS = {"triangle": 3, "triangle6": 6, "quad": 4, "tetra": 4}
_SIX_NODE_PARTS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_TETRAHEDRON_FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]


def read_mesh(
    path: FilePath, material: Permittivity, scale: float = 1.0, name: str | None = None
) -> Mesh:
    """The macroscopic body whose closed surface is in a file. This needs the extra `mesh`.

    path: any format that meshio reads; the suffix tells which.
    material: what the body is made of.
    scale: the file's unit of length in Å, such as 10 for a mesh in nm.
    name: what results call the body.

    Quadrilaterals and six-node triangles are split. A file with no surface cells gives the
    boundary of its tetrahedra.

    >>> import pathlib, tempfile
    >>> from ase_rmb import material
    >>> text = "v 0 0 0\\nv 1 0 0\\nv 0 1 0\\nv 0 0 1\\nf 1 3 2\\nf 1 2 4\\nf 1 4 3\\nf 2 3 4\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tip.obj")
    ...     _ = path.write_text(text)
    ...     tip = read_mesh(path, material("gold"), scale=10, name="tip")
    >>> len(tip.triangles)
    4
    """
    if not finite_number(scale, "scale") > 0:
        raise InputError(f"scale must be positive, not {scale}")
    content = _load(Path(path))
    try:
        points = np.asarray(content.points, dtype=float)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError("it holds no points with three coordinates")
        mesh = Mesh(points * float(scale), _triangles(content.cells, points), material, name)
    except InputError as error:
        raise located(str(path), error) from None
    check_surface(mesh.vertices, mesh.triangles, path)
    return mesh


def _load(path: Path) -> Any:
    try:
        import meshio
    except ImportError:
        raise RMBError(f"reading {path} needs meshio: pip install meshio") from None
    name = unpacked_name(path)
    suffix, data = Path(name).suffix.lower(), read_bytes(path)
    tidy = _tidied(path, suffix) or data
    header_end = _HEADER_ENDS.get(suffix)
    if header_end and not re.search(header_end, tidy):
        raise InputError(f"{path} ends within its header")
    kind = "gmsh" if tidy.startswith(b"$MeshFormat") else None
    # meshio reports by printing, and may exit.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(output := io.StringIO()),
        contextlib.redirect_stderr(output),
        warnings.catch_warnings(action="ignore"),
    ):
        sources = [path] if data == path.read_bytes() and (data == tidy or data.isascii()) else []
        if not sources or data != tidy:
            sources.append(Path(folder, Path(name).stem + suffix))
        for source in sources:
            if source != path:
                _copy_companions(path, tidy, source)
                source.write_bytes(tidy)
            try:
                content = _read(meshio, source, kind)
            except (Exception, SystemExit) as error:
                reason = output.getvalue() if isinstance(error, SystemExit) else repr(error)
                reason = " ".join(reason.split()).replace(str(source), str(path))
                continue
            if content.cells or source == sources[-1]:
                return content
    raise InputError(f"meshio cannot read {path}{known_as(tidy.decode('latin-1'))}: {reason:.300}")


class _EndingFile:
    """An open file that raises an error if it is read again and again at its end."""

    def __init__(self, file: IO[Any]) -> None:
        self._file, self._empty_reads = file, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def readline(self) -> Any:
        line = self._file.readline()
        self._empty_reads += not line
        if self._empty_reads > 10:
            raise EOFError("the file is cut short")
        return line


def _read(meshio: Any, source: Path, kind: str | None) -> Any:
    if (guarded := _READ_PAST_THE_END.get(source.suffix.lower())) is None:
        return meshio.read(source, kind)
    with open(source, "rb" if guarded == "mdpa" else "r") as file:
        return meshio.read(_EndingFile(file), guarded)


def _copy_companions(path: Path, content: bytes, copy: Path) -> None:
    """Put beside `copy` the files that `path` names, and TetGen's other half."""
    with contextlib.suppress(OSError):
        for other in path.parent.iterdir():
            is_half = other.stem == copy.stem and other.suffix in (".node", ".ele")
            if other.is_file() and (
                is_half or (other.suffix and os.fsencode(other.name) in content)
            ):
                shutil.copyfile(other, copy.with_name(other.name))


def _tidied(path: Path, suffix: str) -> bytes | None:
    """A text file without blank lines or stray spaces; None for a binary one."""
    if (content := text_if_any(path)) is None:
        return None
    lines = [line.strip() for line in content.split("\n")]
    if not any(lines):
        raise InputError(f"{path} is empty")
    for number, line in enumerate(lines, 1):
        if _DECIMAL_COMMAS.fullmatch(line.lower()):
            raise InputError(f"{path}, line {number}: write decimal points, not commas")
    lines = [line for line in lines if line]
    if suffix == ".vtk" and len(lines) > 2 and lines[2].upper().startswith("DATASET"):
        lines.insert(1, "")  # the title may be empty, but must have its line
    text = "".join(f"{line}\n" for line in lines)
    return text.encode("utf-8" if text.startswith("<") else "ascii", "replace")


def _triangles(blocks: Any, points: Floats) -> Ints:
    faces, solids = [], []
    for block in blocks:
        if block.type.startswith(("vertex", "line")) or not np.size(block.data):
            continue
        if np.min(block.data) < 0 or np.max(block.data) >= len(points):
            raise InputError(f"a cell names a point that is not among its {len(points)} points")
        cells = np.asarray(block.data, dtype=np.int64)
        if block.type in _CORNERS and cells.shape[1:] != (_CORNERS[block.type],):
            raise InputError(f"a cell of type {block.type} has the wrong number of points")
        if block.type == "triangle":
            faces.append(cells)
        elif block.type == "triangle6":
            faces.append(cells[:, _SIX_NODE_PARTS].reshape(-1, 3))
        elif block.type == "quad":
            faces.append(_split(cells, points))
        elif block.type == "tetra":
            solids.append(cells[:, _TETRAHEDRON_FACES].reshape(-1, 3))
        elif block.type.startswith(("triangle", "quad", "polygon")):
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
