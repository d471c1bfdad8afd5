"""The code in the manual runs, its links lead somewhere, and the examples work."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import ase.io
import pytest
from systems import EXAMPLES, water_pair

from ase_rmb.cli import main

ROOT = EXAMPLES.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.parent.name == "tutorials"))
        for page in PAGES
        if blocks(page, "python")
    ],
    ids=name_of,
)
def test_python_blocks_run(page, workspace, capsys):
    if page.name == "large-systems.md":
        pytest.importorskip("lammps")
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": "manual"})
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\bnan\b", printed)
    for output in blocks(page, "output"):
        assert output in printed


def test_the_commands_of_the_manual_run(workspace, capsys):
    page = ROOT / "docs" / "command.md"
    dimer = water_pair()
    dimer.positions[3:, 2] += 8  # beyond the reach of conduction
    ase.io.write("dimer.xyz", dimer)
    shutil.copyfile("examples/data/water.yaml", "water.yaml")
    (workspace / "job.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0
        output = capsys.readouterr()
        assert output.out and not output.err


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]


def test_the_table_of_equations_names_code_and_tests_that_exist():
    text = (ROOT / "INTERNALS.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \(.*\| (`.*`) \| (`.*`) \|$", text, re.M)
    assert len(rows) > 10
    for row in rows:
        for folder, cell in zip(("ase_rmb", "tests"), row, strict=True):
            for file, name in re.findall(r"`([\w/.]+)`: `(\w+)`", cell) or [(cell, "")]:
                source = (ROOT / folder / file).read_text(encoding="utf-8")
                assert re.search(rf"(def|class) {name}\b", source), name


QUICK = {"base_pair": "cytosine", "s22": "mean absolute error"}
SLOW = {
    "binding_curve": "CCSD(T)",
    "carbyne_switch": "torque",
    "gold_cone": "ratio",
    "graphene": "atoms over continuum",
    "in_ipi": "the total by 0.00",
    "in_openmm": "the total by 0.00",
    "infrared_gases": "GFN2-xTB",
    "mirror_dynamics": "height",
    "phonon_bands": "with RMB",
    "relax_crystal": "experiment",
    "relax_dimer": "correction",
    "contact": "springs alone",
    "rotation": "fW/K",
    "slabs": "films",
    "settings": "tether",
    "sheets": "hBN",
}
NEEDED = {"in_ipi": "ipi", "in_openmm": "openmm", "relax_crystal": "gpaw"}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_example_runs(name, tmp_path):
    if name in NEEDED:
        pytest.importorskip(NEEDED[name])
    finished = subprocess.run(
        [sys.executable, EXAMPLES / f"{name}.py"],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONUTF8": "1"},
    )
    assert finished.returncode == 0, finished.stderr
    assert (QUICK | SLOW)[name] in finished.stdout and "nan" not in finished.stdout.split()
