"""Runs that are killed, interrupted or starved of disk space."""

import errno
import shutil
import signal

import numpy as np
import pytest

import abcpass
from abcpass.results.files import locked
from abcpass.sampling.runtime import checkpoint
from tests.cli.running import MODEL, assert_same_results, run, simulated, start

# The process signals itself when the condition holds at a call, with a checkpoint at every step.
_SIGNAL_AT = """
import os, abcpass.sampling.runtime.checkpoint as checkpoint, abcpass.sampling.runtime.loop as run
import abcpass.results.files as files, {module} as module
checkpoint._LEAST_SECONDS_BETWEEN = checkpoint._PAUSE_OVER_WRITING = {pause}
run._SECONDS_A_STRETCH = 0
owner, calls = {owner}, []
original = getattr(owner, "{name}")
def trapped(*arguments):
    calls.append(arguments)
    if {condition}:
        os.kill(os.getpid(), {signal})
    return original(*arguments)
setattr(owner, "{name}", trapped)
"""
_STEP = {"module": "abcpass.sampling.runtime.loop", "owner": "module.Run", "name": "_step"}
_FLUSH = {"module": "os", "owner": "module", "name": "fsync"}
_PLACES = {
    "warm-up": _STEP | {"condition": "arguments[0].state.stage == 2"},
    "sampling": _STEP
    | {"condition": "arguments[0].state.frozen and arguments[0].state.sweeps == 9"},
    "a checkpoint": _FLUSH | {"condition": "len(calls) == 8"},
    "the result": _FLUSH | {"condition": "os.path.exists('{out}/.posterior.nc.partial')"},
}


def finish(folder, *options):
    """The command, and the folder of an uninterrupted run."""
    words = ["wf", "infer", simulated(folder), *MODEL, *options]
    assert run(*words, "--out", folder / "out") == 0
    return words, folder / "out"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return finish(tmp_path_factory.mktemp("finished"))


@pytest.fixture(scope="module")
def finished_by_simulation(tmp_path_factory):
    return finish(tmp_path_factory.mktemp("simulation"), "--method", "simulation")


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "out")


@pytest.mark.parametrize(
    ("place", "number"),
    [
        *((place, signal.SIGKILL) for place in _PLACES),
        ("sampling", signal.SIGTERM),
        ("warm-up", signal.SIGINT),
    ],
)
def test_a_stopped_run_resumes_to_the_same_result(
    finished, finished_by_simulation, tmp_path, place, number
):
    words, uninterrupted = finished
    if place == "warm-up":
        # The default method's warm-up is one stage, so it has no place to stop.
        words, uninterrupted = finished_by_simulation
    # A signal that can be caught must leave a checkpoint even if none was due.
    pause = 0 if number == signal.SIGKILL else 1e6
    trap = _SIGNAL_AT.format(**_PLACES[place], signal=int(number), pause=pause).replace(
        "{out}", str(tmp_path)
    )
    trap += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(*words, "--out", tmp_path, before=trap)
    _, errors = process.communicate(timeout=300)
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number), errors
    assert "Traceback" not in errors
    assert list((tmp_path / "checkpoint").glob("chains*.npz"))
    assert not (tmp_path / "posterior.nc").exists()
    assert run(*words, "--out", tmp_path) == 2
    assert run("resume", tmp_path) == 0
    assert_same_results(tmp_path, uninterrupted)


def test_a_lengthened_run_equals_one_that_was_long_from_the_start(finished, copy, tmp_path):
    assert run("resume", copy, "--max-sweeps", 40) == 0
    assert abcpass.load(copy).posterior.sizes["draw"] == 40
    assert run(*finished[0], "--max-sweeps", 40, "--out", tmp_path / "long") == 0
    assert_same_results(copy, tmp_path / "long")


def test_a_moved_project_resumes_and_changed_input_does_not(tmp_path, monkeypatch, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    simulated(first)
    monkeypatch.chdir(first)
    assert run("wf", "infer", "counts.tsv", *MODEL, "--out", "out") == 0
    monkeypatch.chdir(tmp_path)
    first.rename(second)
    assert run("resume", "second/out") == 0
    with (second / "counts.tsv").open("a") as file:
        file.write("13\t1\t0\t5\t10\n")
    assert run("resume", "second/out") == 2
    assert "counts.tsv has changed" in capsys.readouterr().err


def test_a_checkpoint_of_another_model_is_refused(finished, copy):
    with pytest.raises(abcpass.AbcpassError, match="other model options"):
        abcpass.wrightfisher.infer(finished[0][2], ploidy=2, checkpoint=copy / "checkpoint")


def test_two_runs_cannot_share_a_folder(finished, copy, capsys):
    with locked(copy):
        assert run("resume", copy) == run(*finished[0], "--out", copy, "--force") == 2
    assert capsys.readouterr().err.count("another run is writing") == 2
    assert_same_results(copy, finished[1])


def test_a_full_disk_loses_no_checkpoint(finished, copy, monkeypatch, capsys):
    def fill_up(file, *arrays, **named):
        file.write(b"half a checkpoint")
        raise OSError(errno.ENOSPC, "full")

    before = {path: path.read_bytes() for path in (copy / "checkpoint").glob("*.npz")}
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        assert run("resume", copy, "--max-sweeps", 30) == 2
    assert "chains.npz: cannot be written: No space left" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in (copy / "checkpoint").glob("*.np*")} == before
    assert run("resume", copy, "--max-sweeps", 24) == 0
    assert_same_results(copy, finished[1])


def test_a_damaged_checkpoint_gives_way_to_the_one_before(finished, copy, capsys):
    assert run("resume", copy, "--max-sweeps", 26) == 0
    newest, earlier = copy / "checkpoint/chains.npz", copy / "checkpoint/chains.previous.npz"
    damaged = bytearray(newest.read_bytes())
    damaged[len(damaged) // 2 : len(damaged) // 2 + 400] = bytes(400)
    newest.write_bytes(damaged)
    expected = abcpass.load(copy).posterior
    assert run("resume", copy) == 0
    assert "chains.npz: the checkpoint is damaged" in capsys.readouterr().err
    assert abcpass.load(copy).posterior.equals(expected) and earlier.read_bytes() != damaged

    newest.write_bytes(b"")
    earlier.write_bytes(damaged[:999])
    assert run("resume", copy) == 2
    assert "no earlier one is whole" in capsys.readouterr().err
    assert abcpass.load(copy).posterior.equals(expected)


def test_a_checkpoint_of_a_later_format_is_refused(copy, monkeypatch, capsys):
    monkeypatch.setattr(checkpoint, "FORMAT_VERSION", 0)
    assert run("resume", copy) == 2
    assert "needs a newer abcpass" in capsys.readouterr().err


def test_a_folder_without_a_run_is_named(tmp_path, capsys):
    assert run("resume", tmp_path) == 2
    assert "no run to resume" in capsys.readouterr().err


def test_finished_shards_outlast_a_resumed_run_that_has_no_time(finished, tmp_path):
    words = [*finished[0][:3], "--ploidy", 1, "--ess", 40, "--joint-loci", 6, "--no-report"]
    assert run(*words, "--seed", 1, "--out", tmp_path) == 0
    before = (tmp_path / "loci.tsv").read_bytes()
    assert run("resume", tmp_path, "--max-sweeps", 20_000, "--max-time", "0.001") == 0
    assert (tmp_path / "loci.tsv").read_bytes() == before
    assert abcpass.load(tmp_path).info["command"].endswith("--max-sweeps=20000")
