"""The command's options. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from typing import Any, NoReturn

from ase_rmb import __version__

_EXAMPLES = {
    "energy": """\
  ase-rmb energy dimer.xyz --temperature 300
  ase-rmb energy pair.xyz --phonopy guanine.yaml --phonopy cytosine.yaml --mirror 0
  ase-rmb energy POSCAR --mode dispersion --xc PBE --volume-ratios OUTCAR --kpts 4 4 4 --json""",
    "heat": """\
  ase-rmb heat dimer.xyz --phonopy water.yaml --temperature 300
  ase-rmb heat job.toml --temperatures 400 300 --ambient 300 --plot spectrum.png""",
    "scan": """\
  ase-rmb scan dimer.xyz --distances 4:1000:20 --log --plot
  ase-rmb scan job.toml --move cytosine --angles 0:345:24 --conductance --checkpoint run.ckpt""",
    "check": "  ase-rmb check job.toml",
    "aarmbem": """\
  ase-rmb aarmbem vdw mollistfilename=config.txt outfilename=vdW.out \\
      translistfilename=trans.txt freqlistfilename=freq.txt Genv=PEC
  ase-rmb aarmbem heat mollistfilename=config.txt outfilename=heat.out freq=1e13 nonretarded""",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # also -1e3 and -90:90:7

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ase-rmb: error: {message} (see {self.prog} --help)\n")


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="FILE", help="a structure that ASE reads, a TOML job, or a saved system"
    )
    add = parser.add_argument_group("the system").add_argument
    add("--job", metavar="TOML", help="a job file; the options given here override it")
    add("--index", type=int, metavar="N", help="the frame to read (default: the last)")
    add("--input-format", metavar="NAME", help="ASE's name of the structure's format")
    add("--pbc", metavar="AXES", help="the periodic cell vectors, such as ab; or none")
    add(
        "--bodies",
        nargs="+",
        action="extend",
        metavar="[NAME=]ATOMS",
        help="0-based atoms of each body, such as 0-11 12-23 or ring=0-5,8; or tags "
        "(default: by bonding)",
    )
    add(
        "--volume-ratios",
        metavar="SOURCE",
        help="a file (FHI-aims, OUTCAR, CASTEP, extxyz, plain), a column of the structure, one "
        "number for all atoms, or pyscf",
    )
    add(
        "--phonopy",
        action="append",
        metavar="FILE",
        help="for every body of its formula; repeatable",
    )
    add(
        "--phonopy-structure",
        metavar="YAML",
        help="the cell of a FORCE_CONSTANTS, force_constants.hdf5 or FORCE_SETS, such as "
        "phonopy_disp.yaml",
    )
    add("--damping", type=float, metavar="EV", help="of the nuclei")
    add("--tether", type=float, metavar="EV", help="ħΩ of a spring on every nucleus")
    add = parser.add_argument_group("the environment").add_argument
    add(
        "--mirror",
        type=float,
        nargs="?",
        const=0.0,
        metavar="Z",
        help="a perfect mirror at Z Å (0)",
    )
    add(
        "--substrate",
        metavar="MATERIAL",
        help="gold, silicon, SiO2, SiC, a number ε, or an n,k file",
    )
    add("--substrate-z", type=float, metavar="Z", help="the height of its surface in Å (0)")
    add("--mesh", nargs=2, action="append", metavar=("FILE", "MATERIAL"), help="repeatable")
    add("--mesh-scale", type=float, metavar="Å", help="the mesh files' unit of length (1)")
    add = parser.add_argument_group("the model").add_argument
    add("-T", "--temperature", type=float, metavar="K", help="default: 0, and 300 for heat")
    add("--mode", metavar="MODE", help="interaction (default), total, correction or dispersion")
    add("--xc", metavar="NAME", help="PBE, PBE0 or HSE, for the mode dispersion")
    add("--beta", type=float, help="instead of --xc")
    add("--widths", metavar="RULE", help="stable (default) or paper")
    add("--nonretarded", dest="retarded", action="store_false", default=None, help="c = ∞")
    add("--kpts", type=int, nargs=3, metavar="N", help="a Monkhorst-Pack grid (default: automatic)")
    add("--accuracy", type=float, metavar="REL", help="default: 1e-5")


def _add_output(parser: argparse.ArgumentParser, picture: str) -> None:
    group = parser.add_argument_group("output")
    add, formats = group.add_argument, group.add_mutually_exclusive_group().add_argument
    formats(
        "--format", choices=("table", "json", "csv"), help="default: by --output's suffix, or table"
    )
    formats(
        "--json", dest="format", action="store_const", const="json", help="short for --format json"
    )
    formats(
        "--csv", dest="format", action="store_const", const="csv", help="short for --format csv"
    )
    add("-o", "--output", metavar="FILE", help="instead of standard output")
    add("--save", metavar="JSON", help="keep the system, its parameters and the result")
    add("--plot", nargs="?", const=f"{picture}.png", metavar="FILE", help=f"draw the {picture}")


def _add_heat(parser: argparse.ArgumentParser, title: str) -> Any:
    add = parser.add_argument_group(title).add_argument
    add("--temperatures", type=float, nargs="+", metavar="K", help="one for each body, for powers")
    add("--checkpoint", metavar="FILE", help="keep finished work here, and resume from it")
    return add


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ase-rmb",
        description="Retarded many-body van der Waals forces and radiative heat transfer.\n"
        "Units are Å, eV, K and W.",
        epilog="examples:\n" + "\n".join(_EXAMPLES[c].split("\n")[0] for c in list(_EXAMPLES)[:4]),
    )
    parser.add_argument("--version", action="version", version=f"ase-rmb {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        epilog = f"examples:\n{_EXAMPLES[name]}"
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog)

    energy = command("energy", "the free energy, forces, torques and stress")
    _add_model(energy)
    _add_output(energy, "integrand")

    heat = command("heat", "conductances and powers between bodies")
    _add_model(heat)
    add = _add_heat(heat, "heat")
    add(
        "--ambient",
        type=float,
        metavar="K",
        help="of the far field (default: 0 with --temperatures)",
    )
    add("--spectrum", metavar="CSV", help="write Φ(ω) too")
    _add_output(heat, "spectrum")

    scan = command("scan", "free energy and heat transfer over distances or angles")
    _add_model(scan)
    add = _add_heat(scan, "the scan")
    add("--move", nargs="+", metavar="BODY", help="by name or number (default: the last)")
    add(
        "--distances",
        nargs="+",
        metavar="Å",
        help="between centres of mass: numbers, or FROM:TO:COUNT",
    )
    add("--angles", nargs="+", metavar="DEG", help="numbers, or FROM:TO:COUNT")
    add("--log", action="store_true", default=None, help="space FROM:TO:COUNT logarithmically")
    add("--axis", type=float, nargs=3, metavar="X", help="to move along, or to turn about")
    add("--centre", type=float, nargs=3, metavar="X", help="to measure from, or to turn about")
    add("--conductance", action="store_true", default=None, help="compute it, at --temperature")
    add("--no-energy", dest="energy", action="store_false", default=None, help="heat only")
    _add_output(scan, "scan")

    _add_model(command("check", "show what was understood, and the cost, without running the job"))

    aarmbem = command("aarmbem", "run the input files of AARMBEM.jl")
    aarmbem.add_argument("program", choices=("vdw", "heat"), type=str.lower)
    aarmbem.add_argument(
        "words",
        nargs="*",
        metavar="KEY=VALUE",
        help="mollistfilename, outfilename, translistfilename, periodicfilename, Genv, "
        "freqlistfilename or freq, klistfilename or kx, ky, kz; flags nophonons, nonretarded",
    )
    return parser
