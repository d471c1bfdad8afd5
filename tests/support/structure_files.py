"""One water molecule in the files of simulation programs, with any names and masses."""

import struct

import numpy as np

WATER = np.array([(5.0, 5.0, 5.0), (5.96, 5.0, 5.0), (4.76, 5.93, 5.0)])


def rows(form, *columns, scale=1.0, positions=WATER):
    return "".join(
        form.format(*own, n=n + 1, x=x, y=y, z=z) + "\n"
        for n, ((x, y, z), *own) in enumerate(zip(positions * scale, *columns, strict=True))
    )


def data(*masses, atom="{n} {0} {x} {y} {z}", style="", types=(1, 2, 2), extra="", scale=1.0):
    listed = "Masses\n\n" * bool(masses) + "".join(f"{n} {m}\n" for n, m in enumerate(masses, 1))
    box = "".join(f"0 {20 * scale} {axis}lo {axis}hi\n" for axis in "xyz")
    head = f"title\n\n3 atoms\n2 atom types\n{box}\n{extra}\n{listed}\nAtoms {style}\n\n"
    return head + rows(atom, types, scale=scale)


def dump(columns="", first="", second=""):
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n" + "0 20\n" * 3
    atoms = rows("{n} {0} {x} {y} {z} {1}", (1, 2, 2), (first, second, second)).splitlines(True)
    return f"{head}ITEM: ATOMS id type x y z {columns}\n" + "".join(atoms[::-1])


def yaml_dump():
    head = "---\ncreator: LAMMPS\ntimestep: 0\nnatoms: 3\nboundary: [ p, p, p, p, p, p, ]\nbox:\n"
    head += "  - [ 0, 20 ]\n" * 3 + "keywords: [ id, type, x, y, z,  ]\ndata:\n"
    return head + rows("  - [ {n} , {0} , {x} , {y} , {z}, ]", (1, 2, 2)) + "...\n"


def binary_dump():
    """With scaled coordinates, in a box that does not start at the origin."""
    table = np.column_stack([(1, 2, 3), (1, 2, 2), (WATER + 5) / 20])
    head = struct.pack("<q8siiqqi6i", -8, b"DUMPATOM", 1, 2, 0, 3, 0, *[0] * 6)
    head += struct.pack("<6dii?i16sii", *[-5, 15] * 3, 5, 0, False, 16, b"id type xs ys zs", 1, 15)
    return head + table.tobytes()


def cfg(names, masses):
    cell = "".join(f"H0({i + 1},{j + 1}) = {20 * (i == j)} A\n" for i, j in np.ndindex(3, 3))
    head = f"Number of particles = 3\nA = 1.0 Angstrom\n{cell}.NO_VELOCITY.\nentry_count = 3\n"
    return head + rows("{1}\n{0}\n{x} {y} {z}", names, masses, scale=1 / 20)


def xyz(names, comment="", **geometry):
    return f"{len(names)}\n{comment}\n" + rows("{0} {x} {y} {z}", names, **geometry)


def gro(names=("OW", "HW1", "HW2"), residue="SOL", positions=WATER, form="8.3f"):
    line = f"    1{residue:5}{{0:>5}}{{n:5}}{{x:{form}}}{{y:{form}}}{{z:{form}}}"
    return f"title\n{len(names)}\n{rows(line, names, scale=0.1, positions=positions)} 2.0 2.0 2.0\n"


def g96():
    atoms = rows(
        "    1 SOL   {0:5}{n:7}{x:15.9f}{y:15.9f}{z:15.9f}", ("OW", "HW1", "HW2"), scale=0.1
    )
    return f"TITLE\nwater\nEND\nPOSITION\n{atoms}END\nBOX\n 2.0 2.0 2.0\nEND\n"


def poscar(title, species="", positions=WATER):
    cell = "1.0\n20 0 0\n0 20 0\n0 0 20\n"
    atoms = rows("{x} {y} {z}", positions=positions)
    return f"{title}\n{cell}{species and species + chr(10)}1 2\nCartesian\n{atoms}"


def espresso(oxygen="O 16 O.upf", hydrogen="H 1 H.upf"):
    labels = [line.split()[0] for line in (oxygen, hydrogen, hydrogen)]
    head = "&CONTROL\n/\n&SYSTEM\n ibrav = 1, A = 20, nat = 3, ntyp = 2\n/\n&ELECTRONS\n/\n"
    head += f"ATOMIC_SPECIES\n{oxygen}\n{hydrogen}\nATOMIC_POSITIONS angstrom\n"
    return head + rows("{0} {x} {y} {z}", labels) + "K_POINTS gamma\n"


def dl_poly(names):
    return "title\n0 1\n20 0 0\n0 20 0\n0 0 20\n" + rows("{0} {n}\n{x} {y} {z}", names)


def cp2k():
    cell = "&CELL\nA 20 0 0\nB 0 20 0\nC 0 0 20\n&END CELL\n"
    atoms = "&COORD\n" + rows("{0} {x} {y} {z}", ("Os", "HW", "HW")) + "&END COORD\n"
    return f'&SUBSYS\n{cell}{atoms}&KIND "Os"\nELEMENT "O"\n&END KIND\n&END SUBSYS\n'


def gpumd(*masses):
    return "3 10 5 0 0 0\n1 1 1 20 20 20\n" + rows("{0} {x} {y} {z} {1}", (0, 1, 1), masses)


def molfile(names="OHH", positions=WATER, kind="3D"):
    head = f"name\n  Program 0101250000{kind}\n\n{len(names):3}{'  0' * 9}999 V2000\n"
    atoms = rows("{x:10.4f}{y:10.4f}{z:10.4f} {0:3} 0", names, positions=positions)
    return f"{head}{atoms}M  END\n$$$$\n"


STATED = {
    "masses.data": data(15.9994, 1.008),
    "data.rounded": data(16, 1),
    "comments.lmp": data("16 # water oxygen", "1 # HO"),
    "labels.lmp": data(types="OHH", extra="Atom Type Labels\n\n1 O\n2 H\n"),
    "charge.data": data(16, 1, atom="{n} {0} 0.0 {x} {y} {z}"),
    "full.data": data(16, 1, atom="{n} 1 {0} 0 {x} {y} {z} 0 0 0", style="# full # from a tool"),
    "nano.data": data(2.6567e-5, 1.6738e-6, scale=0.1).replace("title", "write_data, units = nano"),
    "elements.lammpstrj": dump("element", "O", "H"),
    "dump.masses": dump("mass", 15.999, 1.008),
    "dump.unset": dump("element mass", "C 15.999", "C 1.008"),
    "dump.labels": dump("typelabel", "OW", "HW"),
    "dump.cfg": cfg("CCC", (15.999, 1.008, 1.008)),
    "names.xyz": xyz(("OW", "H1", "HE")),
    "numbers.xyz": xyz((8, 1, 1)),
    "xyz.txt": xyz("OHH"),
    "frames.gro": gro(positions=WATER + 1) + gro().replace("title", ""),
    "precise.txt": gro(form="10.5f"),
    "ligand.gro": gro(("OS", "HG", "HE"), "LIG"),
    "conf.g96": g96(),
    "cell.txt": poscar("Fe", "O_s/1a2b H1.25"),
    "POSCAR": poscar("O H"),
    "CONTCAR": poscar("OH2 in a box"),
    "scf.in": espresso(),
    "in.pw": espresso("Os 1 o_pbe.upf", "Ho 1.008 pseudo2.upf"),
    "CONFIG": dl_poly(("Ow", "HO", "HO")),
    "HISTORY": "title\n0 1 3\ntimestep 0 3 0 1 0.001\n20 0 0\n0 20 0\n0 0 20\n"
    + rows("{0} {n} {1} 0 0\n{x} {y} {z}", ("Os", "Ho", "Ho"), (15.999, 1.008, 1.008)),
    "cp2k.restart": cp2k(),
    "xyz.in": gpumd(15.999, 1.008, 1.008),
    "water.sdf": molfile(),
}
"""Files that leave no doubt."""
IN_DOUBT = {
    "bare.data": data(),
    "heavy.data": data(11.967, 3.024),
    "reduced.data": data(1, 1),
    "argon or calcium.data": data(40, 19),
    "nitrogen or CH2.data": data(14, 16),
    "contradicted.data": data("14.007 # C", "1.008 # H"),
    "platinum or gold.data": data("196.97 # Pt", 1.008),
    "types.dump": dump(),
    "heavy.dump": dump("mass", 11.967, 3.024),
    "dump.yaml": yaml_dump(),
    "dump.bin": binary_dump(),
    "heavy.cfg": cfg("CCC", (7.935, 4.032, 4.032)),
    "lammps.xyz": xyz((1, 2, 2), "Atoms. Timestep: 0"),
    "types.xyz": xyz((1, 2, 2)),
    "ovito.xyz": xyz((1, 2, 2), "Properties=type:I:1:pos:R:3"),
    "martini.gro": gro(("BB", "SC1", "SC1"), "ALA"),
    "vasp4.poscar": poscar("H2O"),
    "field.config": dl_poly(("A", "Q", "Q")),
    "heavy/xyz.in": gpumd(11.967, 3.024, 3.024),
}
