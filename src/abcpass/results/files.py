"""Writing files so that a crash or a full disk leaves the earlier version whole."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from abcpass.errors import StorageError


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
    from filelock import FileLock, SoftFileLock, Timeout

    make_folder(folder)
    try:
        lock = (
            FileLock(folder / ".lock") if _has_locks(folder) else SoftFileLock(folder / ".running")
        )
        lock.acquire(blocking=False)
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


def _has_locks(folder: Path) -> bool:
    """Versions of filelock differ in what they make of a file system without locks, so ask it."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
