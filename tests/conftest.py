import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference values and other people's data, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        reason = f"the reference data are not at {folder}"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A scratch working folder with the example data, as the manual's code expects."""
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def on_two_ranks(tmp_path):
    """Runs a Python program on two MPI ranks, or on as many as it is told."""
    launcher = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    if launcher is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no mpiexec")
    # Open MPI is asked to stay on this machine's shared memory, and to run in a container too.
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_btl": "^tcp",
        "OMPI_MCA_orte_execute_quiet": "1",
    }

    def run(*arguments, ranks=2):
        return subprocess.run(
            [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
            env=os.environ | settings,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=240,
        )

    return run
