"""What the operating system allows this process, on Linux, macOS and Windows."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_RESERVE = 3e8  # of address space, for compiled kernels, threads' stacks and BLAS's buffers


class Limit(NamedTuple):
    """A number of bytes, and what sets it."""

    bytes: float
    source: str


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def physical_bytes() -> float:
    """The machine's memory, or inf if it cannot be found."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its length and the load as 32-bit numbers, then seven 64-bit sizes.
        status = (ctypes.c_uint64 * 8)(64)
        found = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return float(status[1]) if found else math.inf
    with contextlib.suppress(ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return float(pages * os.sysconf("SC_PAGE_SIZE"))
    return math.inf


def _control_groups(root: Path) -> Iterator[Path]:
    """The limit files of this process's control groups (versions 1 and 2) and of their parents."""
    groups = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group), "memory.max"
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group), "memory.limit_in_bytes"
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, kind = (part.split() for part in line.partition(" - "))
        if len(mount) > 4 and kind and kind[0] in groups:
            (path, name), top = groups[kind[0]], root / mount[4].lstrip("/")
            inside = (
                path.relative_to(mount[3]) if path.is_relative_to(mount[3]) else PurePosixPath()
            )
            yield from (top / folder / name for folder in (inside, *inside.parents))


def control_group_bytes(root: Path = Path("/")) -> float:
    """The tightest limit of a container or batch job, which may be set on any enclosing group."""
    texts = (_text(path).strip() for path in _control_groups(root))
    return min((float(text) for text in texts if text.isdecimal()), default=math.inf)


@functools.cache
def _fixed_limit() -> Limit:
    return min(
        Limit(physical_bytes(), "the machine's memory"),
        Limit(control_group_bytes(), "the memory of this container or batch job"),
        key=lambda limit: limit.bytes,
    )


def _mapped_bytes(entry: str) -> float:
    for line in _text(Path("/proc/self/status")).splitlines():
        if line.startswith(entry):
            return 1024.0 * int(line.split()[1])
    return 0.0


def _process_limits() -> Iterator[Limit]:
    """What `ulimit` leaves. It counts address space, of which libraries have mapped much."""
    if sys.platform != "win32":
        import resource

        kinds = (resource.RLIMIT_AS, "VmSize:", "-v"), (resource.RLIMIT_DATA, "VmData:", "-d")
        for kind, entry, flag in kinds:
            allowed = resource.getrlimit(kind)[0]
            if allowed != resource.RLIM_INFINITY:
                free = max(allowed - _mapped_bytes(entry), 0.0)
                source = f"what is left of the {allowed / 1e9:.3g} GB that ulimit {flag} allows"
                yield Limit(max(free - _RESERVE, free / 2), source)


def system_limit() -> Limit:
    """The tightest limit now."""
    return min([_fixed_limit(), *_process_limits()])
