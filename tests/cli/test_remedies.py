"""Every remedy that a message names works from the command."""

import argparse
import ast
import copy
import re
from pathlib import Path

import pytest

import ase_rmb
from ase_rmb.cli import remedies
from ase_rmb.cli.options import JOB_KEYS
from ase_rmb.cli.parser import build_parser
from ase_rmb.errors import Advice, InputError, Keyword, located

PACKAGE = Path(ase_rmb.__file__).parent
OUT_OF_REACH = {
    "comm": "the command makes the communicator itself",
    "imaginary": "a job's material is never a Python function",
    "oscillators": "the command has none but those of a saved system",
    "per": "the command's results are per cell",
    "screened": "the command gives no polarizabilities",
    "supercell": "the command computes only the phonons of molecules",
}
"""Keywords of messages that the command cannot give rise to."""
CALLS_OUT_OF_REACH = ("material(", "Constant(", "PerfectMirror(", "run(", "volume_ratios(", "repr(")
"""Of messages about Python objects of the wrong type or state."""


def subcommands():
    choices = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return choices.choices


def calls_of(name, nodes):
    return [n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == name]


def messages():
    """Each sentence of the package that the command may print, with 1 for what is filled in."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.name in ("aarmbem.py", "parser.py", "errors.py"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        parts = {id(part) for n in nodes if isinstance(n, ast.JoinedStr) for part in n.values}
        parts |= {id(n.value) for n in nodes if isinstance(n, ast.Expr)}  # docstrings
        parts |= {id(part) for call in calls_of("Advice", nodes) for part in ast.walk(call)}
        for node in nodes:
            pieces = node.values if isinstance(node, ast.JoinedStr) else [node]
            if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in parts:
                text = "".join(str(p.value) if isinstance(p, ast.Constant) else "1" for p in pieces)
                if re.search("[a-z]+ [a-z]+", text) and not re.search(r"[\n\\]|^\w+\(.*\)$", text):
                    yield f"{path.relative_to(PACKAGE)}:{node.lineno}", text


def test_no_message_hides_a_remedy_in_its_prose():
    faults = []
    for where, text in messages():
        text = re.sub(r"[iI]n Python,.*", "", text)
        left = set(re.findall(r"(?<![\w-])([a-z_]+)=", text)) - OUT_OF_REACH.keys()
        calls = re.findall(
            r"\b(?:call|use|give|pass|with|or) (?:calc\.|atoms\.)?([\w.]{3,}\()", text
        )
        left |= {call for call in calls if not call.endswith(CALLS_OUT_OF_REACH)}
        if left and not where.startswith("cli"):
            faults.append(f"{where}: {sorted(left)} in {text!r}")
    assert not faults, "\n".join(faults)


def test_the_command_has_an_option_for_every_remedy():
    trees = [ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")]
    named = {call.args[0].value for tree in trees for call in calls_of("Keyword", ast.walk(tree))}
    assert len(named) > 20
    assert named <= {*remedies.FLAGS, *remedies.FOR_AARMBEM, *OUT_OF_REACH}


def test_every_flag_of_the_advice_exists():
    known = {flag for parser in subcommands().values() for flag in parser._option_string_actions}
    spellings = [*remedies.FLAGS.values(), *remedies.FOR_FORCE_CONSTANTS.values()]
    named = {words.split()[0] for flag in spellings for words in flag if words}
    for path in (PACKAGE / "cli").glob("*.py"):
        named |= set(re.findall(r"(?<![\w-])--[a-z][a-z-]+\b(?![-{])", path.read_text("utf-8")))
    assert named - known <= {"--version"}


def test_a_job_file_takes_every_option_but_those_of_output():
    of_output = {"help", "input", "job", "format", "output", "save", "plot", "spectrum"}
    commands = [subcommands()[name] for name in ("energy", "heat", "scan")]
    assert {a.dest for c in commands for a in c._actions} - of_output | {"structure"} == set(
        JOB_KEYS
    )


@pytest.mark.parametrize(
    ("part", "python", "command"),
    [
        (Keyword("solver", "dense"), 'solver="dense"', "--solver dense"),
        (Keyword("accuracy", 1e-3), "accuracy=0.001", "--accuracy 0.001"),
        (Keyword("pins"), "pins=", "--pins"),
        (Keyword("born_charges", False), "born_charges=False", "--no-born-charges"),
        (Keyword("conductor"), "conductor=", "--conductor or --insulator"),
        (Advice("; in Python, comm=None serves"), "; in Python, comm=None serves", ""),
        ("a file named mode=total", "a file named mode=total", "a file named mode=total"),
    ],
)
def test_python_and_the_command_each_spell_a_remedy(part, python, command):
    error = copy.deepcopy(located("here", InputError("use ", part)))  # as MPI ranks pass it on
    assert (str(error), error.args) == (f"here: use {python}", (f"here: use {python}",))
    assert remedies.spelt(error) == f"here: use {command}"


def test_the_advice_on_ratios_and_tables_can_be_followed(run, tmp_path):
    (tmp_path / "a.xyz").write_text("2\n\nAr 0 0 5\nAr 4 0 5\n")
    (tmp_path / "r.xyz").write_text(
        "2\nProperties=species:S:1:pos:R:3:v:R:1\n" + 2 * "Ar 0 0 5 0.9\n"
    )
    (tmp_path / "n.csv").write_text("energy,n,k\n0.1,0.5,3\n0.11,0.3,1\n0.13,1.5,0\n2,2.5,0\n")
    line = "check a.xyz --volume-ratios r.xyz --substrate n.csv --nonretarded"
    assert "with --ratio-column" in run(line)[2]
    said = run(f"{line} --ratio-column v")[2]
    assert "--conductor or --insulator" in said and "with --extrapolate" in said
    assert run(f"{line} --ratio-column v --insulator --extrapolate")[::2] == (0, "")


def test_advice_on_one_of_a_jobs_several_files_names_its_table(run, tmp_path):
    (tmp_path / "FORCE_CONSTANTS").write_text("1 1\n1 1\n1 0 0\n0 1 0\n0 0 1\n")
    (tmp_path / "job.toml").write_text(
        'structure = "dimer.xyz"\nphonons = ["water.yaml", "FORCE_CONSTANTS"]\n'
    )
    assert "phonons_structure = ... in the [[phonons]] table of FORCE_C" in run("check job.toml")[2]
