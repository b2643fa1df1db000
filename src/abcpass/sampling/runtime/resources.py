"""The cores and the memory that a run may use."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from itertools import product
from pathlib import Path

from abcpass.errors import InputError

# Draws are copied when they are lengthened, and again when they are saved.
_COPIES = 3
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may use: on a cluster or in a container, fewer than there are."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _cgroups():
        with suppress(OSError, ValueError):  # Version 2, where "max" is no limit.
            quota, period = map(int, (folder / "cpu.max").read_text().split())
            limits.append(math.ceil(quota / period))
        with suppress(OSError, ValueError):  # Version 1, where -1 is.
            quota, period = (
                int((folder / f"cpu.cfs_{n}_us").read_text()) for n in ("quota", "period")
            )
            limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)


def _cgroups() -> list[Path]:
    """The folders of this process's control groups and of those above them, whose limits hold."""
    folders = []
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            folders += [_CGROUP_ROOT / controllers / folder for folder in (own, *own.parents)]
    return folders


def _limits() -> list[int]:
    """The machine's memory, and the limits of this process and of its container or cluster job."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for folder, name in product(_cgroups(), ("memory.max", "memory.limit_in_bytes")):
        with suppress(OSError, ValueError):
            limits.append(int((folder / name).read_text()))
    return [limit for limit in limits if limit > 0]


def require_memory(stored_bytes: float, remedy: str) -> None:
    """`remedy` says what the user can change."""
    needed, available = _COPIES * stored_bytes, min(_limits(), default=float("inf"))
    if needed > available:
        raise InputError(
            f"this run needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is all there is. {remedy}"
        )
