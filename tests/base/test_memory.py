"""Memory limits, and the refusal of fields that exceed them."""

import ctypes
import math
import sys
import types

import numpy as np
import pytest

from ase_rmb import Constant, Mesh, TooLargeError
from ase_rmb.base import memory_limits
from ase_rmb.base.memory import memory_limit, require_memory
from ase_rmb.fields.protocol import Nodes, Sites
from ase_rmb.fields.vacuum import vacuum_field

VERSION_2 = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
VERSION_1 = "35 25 0:30 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
LAYOUTS = {
    "a job's limit above its task": (
        "0::/slurm/job_7/step_0/task_0\n",
        VERSION_2.format("/"),
        {"slurm/job_7/step_0/task_0/memory.max": "max", "slurm/job_7/memory.max": "4000"}
        | {"slurm/memory.max": "9000", "slurm/job_8/memory.max": "10"},
    ),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n",
        VERSION_1,
        {"memory/slurm/uid_1/job_7/memory.limit_in_bytes": "4000"}
        | {"memory/memory.limit_in_bytes": "9223372036854771712"},
    ),
    "a container that sees the host's path": (
        "0::/docker/abc\n",
        VERSION_2.format("/docker/abc"),
        {"memory.max": "4000"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_enclosing_control_group_counts(tmp_path, layout):
    assert memory_limits.control_group_bytes(tmp_path) == math.inf
    groups, mounts, limits = LAYOUTS[layout]
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in (files | {f"sys/fs/cgroup/{k}": f"{v}\n" for k, v in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limits.control_group_bytes(tmp_path) == 4000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_what_ulimit_leaves_can_be_allocated_and_more_is_refused(monkeypatch):
    import resource

    monkeypatch.delenv("ASE_RMB_MEMORY_GB", raising=False)
    before = resource.getrlimit(resource.RLIMIT_AS)
    allowed = int(memory_limits._mapped_bytes("VmSize:") + 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (allowed, before[1]))
    try:
        assert np.empty(int(memory_limit()), np.uint8).nbytes > 0.5e9
        with pytest.raises(TooLargeError, match=r"about 1.1 GB .* ulimit -v"):
            require_memory(1.1e9, "this job")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == status[0] == 64
        status[1] = 2**34
        return 1

    windows = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.setattr(memory_limits, "sys", types.SimpleNamespace(platform="win32"))
    assert memory_limits.physical_bytes() == 2**34


def test_a_lattice_sum_with_too_many_cells_is_refused():
    sites = Sites(np.zeros((1, 3)), np.diag([1e-7, 1e-7, 1e7]), np.arange(1), 1e-8)
    nodes = Nodes(np.zeros(1), np.zeros(1), np.zeros((1, 3)), np.zeros((1, 1)))
    with pytest.raises(TooLargeError, match=r"a lattice sum over .* needs about"):
        vacuum_field(sites).add_green(nodes, np.zeros((1, 3, 3), complex))


def test_a_mesh_that_could_never_be_solved_is_refused_when_it_is_made(monkeypatch):
    ball = Mesh.sphere(10.0, Constant(2.0), divisions=3)
    monkeypatch.setenv("ASE_RMB_MEMORY_GB", "1e-4")
    with pytest.raises(TooLargeError, match="180 or more triangles"):
        Mesh(ball.vertices, ball.triangles, ball.material)
