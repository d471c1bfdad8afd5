"""Imports go down the layers only."""

import ast
from pathlib import Path

import ase_rmb

LEVELS = {
    **dict.fromkeys(["cli", "plot", "__main__"], 4),
    **dict.fromkeys(["calculator", "heat", "scans", "results", "io"], 3),
    "solve": 2,
    **dict.fromkeys(["matter", "fields"], 1),
}


def test_imports_follow_the_layers():
    root, faults = Path(ase_rmb.__file__).parent, []
    for path in root.rglob("*.py"):
        home = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "ase_rmb":
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    if LEVELS.get(name, 0) > LEVELS.get(home, 0) or {home, name} == {
                        "matter",
                        "fields",
                    }:
                        faults.append(f"{path}: {name}")
    assert not faults


def test_every_exported_name_exists():
    assert all(getattr(ase_rmb, name).__doc__ for name in ase_rmb.__all__)
