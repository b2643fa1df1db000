"""The run's folder on other drives and file systems, and what --force keeps."""

import argparse
import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from abcpass.cli.folder import read_record, run_folder
from abcpass.errors import InputError, SimulationError, StorageError
from abcpass.results.files import locked

EARLIER = ["loci.tsv", "effects.tsv", "contrasts.tsv", "targets.tsv", "checkpoint/chains.npz"]


def arguments(folder, force=True):
    unset = dict.fromkeys(["scheduler", "seed", "chains", "quiet", "resuming"])
    return argparse.Namespace(out=folder, force=force, words=[], lengthenings=[], **unset)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    for name in [*EARLIER, "run.json", "mine.txt"]:
        (tmp_path / name).write_text("earlier")
    return tmp_path


@pytest.mark.parametrize("name", EARLIER[:4])
def test_every_result_is_guarded(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match=name), run_folder(arguments(tmp_path, force=False), []):
        pass


def test_a_run_that_cannot_start_leaves_the_earlier_one(folder):
    before = contents(folder)
    with pytest.raises(SimulationError), run_folder(arguments(folder), []):
        assert not any((folder / name).exists() for name in EARLIER)
        raise SimulationError
    assert contents(folder) == before


def test_a_run_that_has_started_replaces_the_earlier_one(folder):
    with pytest.raises(SimulationError), run_folder(arguments(folder), []):
        (folder / "checkpoint/chains.npz").write_text("new")
        raise SimulationError
    after = contents(folder)
    assert after.pop("run.json") != "earlier"
    assert after == {"checkpoint/chains.npz": "new", "mine.txt": "earlier"}


def test_a_folder_on_another_windows_drive(folder, monkeypatch):
    def relpath(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", relpath)
        with run_folder(arguments(folder), []):
            pass
    assert json.loads((folder / "run.json").read_text())["directory_from_here"] == str(Path.cwd())
    assert read_record(folder)[1] == Path.cwd()


KILLED_ELSEWHERE = """
import fcntl, os, pathlib, socket, sys
def flock(*_):
    raise OSError(int(sys.argv[2]), "no locks")
fcntl.flock, socket.gethostname = flock, lambda: "another-host"
from abcpass.results.files import locked
with locked(pathlib.Path(sys.argv[1])), locked(pathlib.Path(sys.argv[1], "checkpoint")):
    os._exit(9)
"""


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_the_files_to_delete_are_named(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    command = [sys.executable, "-c", KILLED_ELSEWHERE, tmp_path, str(number)]
    assert subprocess.run(command).returncode == 9
    with pytest.raises(StorageError, match="another run is writing") as caught, locked(tmp_path):
        pass
    for name in str(caught.value).partition(", delete ")[2].split(" and "):
        Path(name).unlink()
    with locked(tmp_path), locked(tmp_path / "checkpoint"):
        pass
