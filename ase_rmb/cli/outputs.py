"""What the commands share in writing their results."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from ase_rmb.base.results import Result
from ase_rmb.errors import InputError
from ase_rmb.io.safe_writing import require_writable
from ase_rmb.io.text import FilePath
from ase_rmb.storage import VERSION


def check_targets(targets: Mapping[str, FilePath | None], inputs: set[str]) -> None:
    """Refuse, before the work, an option's file that cannot be written or that the job needs."""
    taken = set(inputs)
    for name, path in targets.items():
        if path is not None:
            require_writable(Path(path))
            if os.path.realpath(path) in taken:
                raise InputError(f"--{name} {path} would overwrite another file of this job")
            taken.add(os.path.realpath(path))
    if picture := targets.get("plot"):
        from ase_rmb.plot import check_picture_name

        check_picture_name(picture)


def json_text(result: Result) -> str:
    data = {"format": "ase-rmb result", "version": VERSION, "kind": type(result).__name__}
    return json.dumps(data | result.todict()) + "\n"
