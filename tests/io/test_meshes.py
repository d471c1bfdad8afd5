"""Reading meshes from files."""

import gzip
import sys

import numpy as np
import pytest
from mangling import outcomes
from mesh_tools import volume

from ase_rmb import Constant, InputError, Mesh, RMBError, RMBWarning, read_mesh

meshio = pytest.importorskip("meshio")

GLASS = Constant(4.0)
PYRAMID = """# Pyramide, Maße in nm
v 0 0 0
v 1.5 0 0
v 1.5 1 0
v 0 1 0
v 0.5 0.5 2
f 1 2 3 4
f 1 2 5
f 2 3 5
f 3 4 5
f 4 1 5
"""


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        ("a.stl", {"binary": False}),
        ("a.stl", {"binary": True}),
        ("a.ply", {"binary": True}),
        ("a.off", {}),
        ("a.vtk", {}),
        ("a.vtu", {}),
        ("a.dat", {}),
    ],
)
def test_formats_whole_and_cut_short(name, options, tmp_path, capsys):
    sphere, path = Mesh.sphere(1, GLASS, divisions=1), tmp_path / name
    meshio.Mesh(sphere.vertices, [("triangle", sphere.triangles)]).write(path, **options)
    capsys.readouterr()
    mesh = read_mesh(path, GLASS, scale=10, name="ball")
    assert volume(mesh) == pytest.approx(4000 / 3 * np.pi, rel=1e-6)
    assert mesh.names == ("ball",)
    data = path.read_bytes()
    for length in (0, 5, 20, len(data) // 2, len(data) * 9 // 10):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=name):
            read_mesh(path, GLASS)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("p.obj", PYRAMID.encode("utf-8-sig")),
        ("P.OBJ", PYRAMID.replace("\n", " \r\n\r\n").encode("utf-16")),
        ("p.obj", PYRAMID.encode("cp1252")),
        ("p.obj.gz", gzip.compress(PYRAMID.encode())),
    ],
    ids=["mark", "utf-16", "code page", "gzip"],
)
def test_text_as_people_save_it(name, data, tmp_path):
    (tmp_path / name).write_bytes(data)
    assert volume(read_mesh(tmp_path / name, GLASS, 10)) == pytest.approx(1000)


def test_a_body_smaller_than_an_atom_asks_for_its_unit(tmp_path):
    (tmp_path / "p.obj").write_text(PYRAMID, encoding="utf-8")
    with pytest.warns(RMBWarning, match="2 Å wide.*scale=10000 for µm"):
        read_mesh(tmp_path / "p.obj", GLASS)


def test_other_kinds_of_cell(tmp_path):
    def volume_of(points, *cells):
        meshio.Mesh(np.array(points, float), list(cells)).write(tmp_path / "a.vtu")
        return volume(read_mesh(tmp_path / "a.vtu", GLASS))

    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 6], [0, 0, -6]])
    assert volume_of(points, ("tetra", [[0, 1, 2, 3], [0, 1, 2, 4]])) == pytest.approx(2)

    faces = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    nodes = np.hstack([points[faces], (points[faces] + points[np.roll(faces, -1, 1)]) / 2])
    six = "triangle6", np.arange(24).reshape(4, 6)
    assert volume_of(nodes.reshape(-1, 3), six) == pytest.approx(1)

    dart = [[0, 0, 0], [2, 1, 0], [4, 0, 0], [2, 4, 0], [2, 2, 1]]
    sides = "triangle", [[i, (i + 1) % 4, 4] for i in range(4)]
    assert volume_of(dart, ("quad", [[0, 1, 2, 3]]), sides) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.obj", PYRAMID.replace("1.5", "1,5"), "line 3: write decimal points"),
        ("p.obj", PYRAMID.replace("f 4 1 5\n", ""), "is open"),
        ("p.obj", PYRAMID.replace("f 4 1 5", "f 4 1 6"), "not among its 5 points"),
        (
            "p.obj",
            PYRAMID.replace("f 1 2 3 4", "f 1 2 3 4 5"),
            "type polygon|is open",
        ),  # meshio 5.0 drops it
        ("p.obj", PYRAMID.replace("0.5 2", "0.5 nan"), "not finite"),
        ("p.obj", PYRAMID.split("f ")[0], "no triangles"),
        ("p.txt", PYRAMID, "format"),
        ("p.off", PYRAMID, "header"),
        ("p.msh", PYRAMID, "cannot read"),
    ],
)
def test_faults_name_the_file(name, text, message, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message) as error:
        read_mesh(tmp_path / name, GLASS)
    assert str(tmp_path / name) in str(error.value)


def test_missing_things(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot read"):
        read_mesh(tmp_path / "none.stl", GLASS)
    with pytest.raises(InputError, match="scale"):
        read_mesh(tmp_path / "none.stl", GLASS, scale=0)
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(RMBError, match="pip install meshio"):
        read_mesh(tmp_path / "none.stl", GLASS)


def test_companion_files_and_empty_titles(tmp_path):
    sphere = Mesh.sphere(10, GLASS, divisions=1)
    mesh = meshio.Mesh(sphere.vertices, [("triangle", sphere.triangles)])
    mesh.write(tmp_path / "Ball.xdmf")
    mesh.write(tmp_path / "ball.vtk", binary=False)
    first, _, rest = (tmp_path / "ball.vtk").read_text().split("\n", 2)
    texts = {"Ball.xdmf": (tmp_path / "Ball.xdmf").read_text(), "ball.vtk": f"{first}\n\n{rest}"}
    for name, text in texts.items():
        for encoding in ("utf-8", "utf-16"):
            (tmp_path / name).write_text(text, encoding=encoding)
            assert volume(read_mesh(tmp_path / name, GLASS)) == pytest.approx(4e3 / 3 * np.pi)


@pytest.mark.parametrize("name", ["a.obj", "a.off", "a.stl", "a.vtk", "a.ply", "a.msh"])
def test_a_damaged_file_gives_a_mesh_or_an_input_error(tmp_path, name):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]], dtype=np.int32)
    options = {"file_format": "gmsh22"} if name == "a.msh" else {}
    options |= {} if name in ("a.obj", "a.off") else {"binary": False}
    meshio.Mesh(corners, [("triangle", faces)]).write(path := tmp_path / name, **options)
    found = outcomes(lambda path: read_mesh(path, GLASS), path, path.read_bytes(), 60)
    assert all(len(mesh.triangles) == 4 for mesh in found)
