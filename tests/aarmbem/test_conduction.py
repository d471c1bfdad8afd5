"""The job files of AARMBEM-C.jl, against the equations of its manual in SI units."""

from pathlib import Path

import numpy as np
import pytest
from dense import green
from scipy.linalg import block_diag

from ase_rmb import InputError, RMBWarning, read_aarmbem
from ase_rmb.cli import main

ATOM = {"Qe": 1e-13, "Me": 3e-30, "Ke": 700.0, "Be": 3e-17, "MI": 2e-26, "BI": 2e-13}
MORSE = {"k0": 580.0, "a0": 1.32e-10, "Einf": 8.34e-19}
BONDS = np.array([[0.0, 0.2], [1.0, 0.0]])  # the rows are the atoms of MOL1
SPRINGS = np.kron([[1, -1], [-1, 1]], np.diag([900.0, 200.0, 200.0]))
PLACES = np.array([[-0.65, 0, 0], [0.65, 0, 0]]) * 1e-10
COUPLING = "COUPLING\nMOL1 a\nMOL2 b\nk0 k0\na0 a0\nEinf Einf\nENDCOUPLING \n"
WORDS = ["mollistfilename=config", "outfilename=heat.out", "translistfilename=trans"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {name: [value, 1.1 * value] for name, value in ATOM.items()}
    tables |= {"KI": SPRINGS, "xyz": PLACES.T}
    molecule = "".join(f"{name} {name}\n" for name in tables)
    tables |= {
        name: value * (BONDS if name == "k0" else BONDS > 0) for name, value in MORSE.items()
    }
    for name, table in tables.items():
        np.savetxt(name, table, delimiter=",")
    molecules = f"MOL a\n{molecule}KIconst 100\nENDMOL\nMOL b\nDUPLICATE a\nENDMOL\n"
    Path("config").write_text(molecules + COUPLING)
    Path("trans").write_text("TRANS near\nb 3.6e-10 1e-10 0 0 0 30\nENDTRANS\n")


def morse(r, k0, a0, Einf):
    rate = np.sqrt(k0 / (2 * Einf))
    force = np.sqrt(2 * k0 * Einf) * (np.exp(-2 * rate * (r - a0)) - np.exp(-rate * (r - a0)))
    return force / (r - a0)


def literal(omega, springs, field):
    """Φ/4 as the work that passes into each molecule, ω Im Tr[B_m Y† P_n ΔZ Y], without light."""
    q, me, ke, be, mi, bi = (np.tile([v, 1.1 * v], 2).repeat(3) for v in ATOM.values())
    c, s = np.cos(np.radians(30)), np.sin(np.radians(30))
    turn = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    places = np.vstack([PLACES, PLACES @ turn.T + [3.6e-10, 1e-10, 0]])
    own, both = SPRINGS + 100 * np.eye(6), np.kron(np.eye(2), turn)

    def impedance(constants):
        electrons = np.diag(ke - omega**2 * me - 1j * omega * be)
        nuclei = constants + np.diag(ke - omega**2 * mi - 1j * omega * bi)
        return np.block([[electrons, -np.diag(ke)], [-np.diag(ke), nuclei]])

    apart = impedance(block_diag(own, both @ own @ both.T))
    alpha = q[:, None] * np.linalg.inv(impedance(block_diag(own, own)))[:12, :12] * q
    sums = abs(np.einsum("piqi->p", alpha.reshape(4, 3, 4, 3))) / 3
    widths = np.sqrt(2) * np.cbrt(sums / 3) / (2 * np.sqrt(np.pi))
    coupling = q[:, None] * green(places * 1e10, widths * 1e10, 0.0) * q * 1e30 / (4 * np.pi)
    links = np.zeros((4, 4))
    for p, r in np.argwhere(BONDS):
        distance = np.linalg.norm(places[p] - places[2 + r])
        links[p, 2 + r] = links[2 + r, p] = morse(distance, **MORSE | {"k0": 580 * BONDS[p, r]})
    links -= np.diag(links.sum(axis=1))
    change = block_diag(-coupling * field, np.kron(links, np.eye(3)) * springs)
    y, owners = np.linalg.inv(apart + change), np.tile(np.repeat([0, 1], 6), 2)
    friction = np.concatenate([be, bi])
    into = [np.diag(y.conj().T * (owners == n) @ change @ y).imag * friction for n in (0, 1)]
    return omega * np.array([[into[n][owners == m].sum() for n in (0, 1)] for m in (0, 1)])


def values(name):
    return np.array([line.split()[1:] for line in Path(name).read_text().splitlines()], float)


@pytest.mark.parametrize("omega", [2e13, 1.1e14, 3e14])
def test_the_three_outputs_follow_the_authors_equations(omega, capsys):
    assert main(["aarmbem", "heat", *WORDS, f"freq={omega}", "nonretarded"]) == 0
    printed = capsys.readouterr().out
    for kind, springs, field in (("radiation", 0, 1), ("conduction", 1, 0), ("both", 1, 1)):
        name = f"{kind}_nonretarded_heat.out"
        assert f"wrote {name}" in printed
        expected = [omega, *literal(omega, springs, field).ravel()]
        np.testing.assert_allclose(values(name)[0], expected, rtol=1e-6)


def test_springs_that_have_died_away_leave_radiation():
    Path("trans").write_text("TRANS far\na 0 0 1e-9\nb 3e-9 0 2e-9 10 20 30\nENDTRANS\n")
    read_aarmbem("config", "trans", frequencies=[0, 1e14], genv="PEC").write_heat("out")
    np.testing.assert_allclose(values("both_out"), values("radiation_out"), rtol=1e-8)
    assert abs(values("conduction_out")[1, 1:]).max() < 1e-20 * values("both_out")[1, 2]


def test_a_lattice_of_distant_copies_is_the_molecules_themselves():
    """The same bonds are put one cell further on, and the second molecule with them."""
    read_aarmbem("config", "trans", frequencies=[1e14]).write_heat("alone")
    for name in MORSE:
        table = np.loadtxt(name, delimiter=",")
        np.savetxt(name, np.vstack([0 * table, 0 * table, table]), delimiter=",")
    Path("trans").write_text("TRANS near\nb 3.6e-10 1e-10 2e-9 0 0 30\nENDTRANS\n")
    Path("lattice").write_text("0\n0\n2e-9\n")
    read_aarmbem("config", "trans", "lattice", [1e14], [0, 0, 4e8]).write_heat("wires")
    for row in values("conduction_wires"):
        np.testing.assert_allclose(row[4:], values("conduction_alone")[0, 1:], rtol=1e-7)


def test_the_molecules_of_a_coupling_come_in_either_order_and_only_once():
    read_aarmbem("config", "trans", frequencies=[1e14]).write_heat("first")
    for name in MORSE:
        np.savetxt(name, np.loadtxt(name, delimiter=",").T, delimiter=",")
    text = Path("config").read_text().replace("MOL1 a\nMOL2 b", "mol1 B\nmol2 a")
    Path("config").write_text(text + COUPLING, "utf-16", newline="\r\n")
    Path("k0").write_text(Path("k0").read_text().replace("e", "D") + "\n\n", "utf-8-sig")
    with pytest.warns(RMBWarning, match="coupled again"):
        read_aarmbem("config", "trans", frequencies=[1e14]).write_heat("second")
    np.testing.assert_allclose(values("both_second"), values("both_first"), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("config", "MOL2 b", "MOL2 a", "two different molecules"),
        ("config", "MOL2 b", "MOL2 c", "line 17: 'c' is none of the molecules"),
        ("config", "a0 a0\n", "", "has no a0 line"),
        ("config", "ENDCOUPLING", "", "has no ENDCOUPLING"),
        ("config", "k0 k0", "k0 KI", "differ in shape"),
        ("config", "k0 k0", "k0 xyz", "xyz is 3×2; it must be 2×2"),
        ("k0", "5.8", "-5.8", "row 2, column 1 is negative"),
    ],
)
def test_mistakes_are_named(name, old, new, message):
    np.savetxt("KI", abs(SPRINGS), delimiter=",")
    Path(name).write_text(Path(name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_aarmbem("config", "trans")


def test_a_coupling_serves_only_heat_with_phonons():
    with pytest.raises(InputError, match="needs phonons"):
        read_aarmbem("config", "trans", phonons=False)
    with pytest.raises(InputError, match="serves only heat"):
        read_aarmbem("config", "trans", frequencies=[1e14]).write_vdw("out")
