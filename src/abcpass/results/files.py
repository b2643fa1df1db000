"""Writing files so that a crash or a full disk leaves the earlier version whole."""

from __future__ import annotations

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from abcpass.errors import StorageError

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once it is safely on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(f"{path}: cannot be written: {cause}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"{folder}: cannot be made a folder: {error.strerror}") from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it.

    The lock ends with the process. Where the file system has no locks, a file stands in for one,
    and outlives a process that is killed.
    """
    from filelock import Timeout

    make_folder(folder)
    try:
        lock = _acquired(folder)
    except Timeout as error:
        # A run locks its checkpoint's folder too, so name all that a killed one leaves.
        path = Path(error.lock_file)
        files = " and ".join(map(str, [path, *sorted(folder.glob(f"*/{path.name}"))]))
        raise StorageError(
            f"{folder}: another run is writing to this folder. If you are sure that none is, as "
            f"after a run was killed on another host, delete {files}"
        ) from None
    except OSError as error:
        raise StorageError(f"{folder}: cannot be written: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def _acquired(folder: Path) -> Any:
    from filelock import FileLock, SoftFileLock

    lock: Any = FileLock(folder / ".lock")
    try:
        with warnings.catch_warnings():
            # Newer versions of filelock fall back by themselves, and say so.
            warnings.filterwarnings("ignore", "flock not supported")
            lock.acquire(blocking=False)
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        lock = SoftFileLock(folder / ".running")
        lock.acquire(blocking=False)
    return lock
