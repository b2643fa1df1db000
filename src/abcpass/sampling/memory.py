"""Refusing at once what cannot fit in memory."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from abcpass.errors import InputError

# Draws are copied when they are lengthened, and again when they are saved.
_COPIES = 3


def _limits() -> list[int]:
    """The machine's memory, and the limits of this process and of its container or cluster job."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(path), *Path(path).parents):
                with suppress(OSError, ValueError):
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text())
                    )
    return [limit for limit in limits if limit > 0]


def require_memory(stored_bytes: float, remedy: str) -> None:
    """`remedy` says what the user can change."""
    needed, available = _COPIES * stored_bytes, min(_limits(), default=float("inf"))
    if needed > available:
        raise InputError(
            f"this run needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is all there is. {remedy}"
        )
