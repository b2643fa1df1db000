"""A real Dask scheduler with two worker processes, all on loopback."""

import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import abcpass
from abcpass.sampling.runtime.workers import Workers
from tests.cli.running import MODEL, assert_same_results, run, simulated

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and the workers' processes by name."""
    folder = tmp_path_factory.mktemp("cluster")
    file, processes = folder / "scheduler.json", {}

    def launch(name, *words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", str(file)]
        processes[name] = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    try:
        launch("scheduler", "scheduler", "--port", "0")
        for name in ("first", "second"):
            launch(name, "worker", "--nthreads", "1", "--no-nanny", "--name", name)
        deadline = time.monotonic() + 120
        while (
            not (file.exists() and file.read_text().endswith("}")) and time.monotonic() < deadline
        ):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A sharded run's command, and its result on one thread."""
    folder = tmp_path_factory.mktemp("local")
    words = ["wf", "infer", simulated(folder), *MODEL, "--joint-loci", 8]
    assert run(*words, "--threads", 1, "--out", folder / "out") == 0
    return words, folder / "out"


def test_two_threads_and_a_scheduler_give_one_threads_result(cluster, local, tmp_path):
    client, (words, expected) = cluster[0], local
    assert run(*words, "--threads", 2, "--out", tmp_path / "threads") == 0
    assert_same_results(tmp_path / "threads", expected)
    assert run(*words, "--scheduler", client.scheduler.address, "--out", tmp_path / "dask") == 0
    assert_same_results(tmp_path / "dask", expected)
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0


def _normal_model():
    def simulate(params, rng):
        return [rng.normal(params["mu"])]

    return abcpass.Model({"mu": abcpass.Uniform(-5, 5)}, simulate)


def test_a_client_or_any_executor_serves_a_users_model(cluster):
    def posterior(executor):
        return abcpass.sample(_normal_model(), [1], seed=1, ess=40, executor=executor).posterior

    with ThreadPoolExecutor(2) as threads:
        assert posterior(None).equals(posterior(threads))
    assert posterior(None).equals(posterior(cluster[0]))


def test_a_simulator_that_cannot_be_sent_is_reported_before_the_run(cluster):
    lock, calls = threading.Lock(), []

    def simulate(params, rng):
        with lock:
            calls.append(params)
        return [rng.normal(params["mu"])]

    model = abcpass.Model({"mu": abcpass.Uniform(-5, 5)}, simulate)
    with pytest.raises(abcpass.AbcpassError, match="cannot be sent to the workers"):
        abcpass.sample(model, [1], executor=cluster[0])
    assert len(calls) < 50


def test_what_all_tasks_share_is_sent_once(cluster, monkeypatch):
    client, sent, data = cluster[0], [], bytes(3_000_000)

    def submit(function, *arguments, submit=client.submit, **named):
        sent.extend(len(own) for own in arguments if isinstance(own, bytes))
        return submit(function, *arguments, **named)

    monkeypatch.setattr(client, "submit", submit)
    with Workers(executor=client) as workers:
        workers.check_sendable(data)
        for _ in range(2):
            sizes = workers.map(lambda shared, task, _: len(shared) + task, data, range(3))
            assert list(sizes) == [len(data), len(data) + 1, len(data) + 2]
    assert len(data) < sum(sent) < 1.1 * len(data)


def test_killing_a_busy_worker_changes_nothing(cluster, local, tmp_path):
    (client, processes), (words, expected) = cluster, local
    workers = client.scheduler_info()["workers"]
    victim = next(address for address, about in workers.items() if about["name"] == "first")
    finished = threading.Event()

    def state(dask_worker):
        return dask_worker.state.executed_count, dask_worker.state.executing_count

    def kill_midway():
        before = client.run(state, workers=[victim])[victim][0]
        while not finished.wait(0.01):
            executed, executing = client.run(state, workers=[victim])[victim]
            if executed > before + 5 and executing:
                processes["first"].kill()
                return True
        return False

    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(kill_midway)
        try:
            assert run(*words, "--scheduler", client.scheduler.address, "--out", tmp_path) == 0
        finally:
            finished.set()
    assert killed.result()
    assert_same_results(tmp_path, expected)


def test_a_scheduler_without_workers_is_waited_for_within_the_budget(
    cluster, local, tmp_path, capsys
):
    client, processes = cluster
    for name in ("first", "second"):
        processes[name].kill()
    while client.nthreads():
        time.sleep(0.05)
    options = ["--scheduler", client.scheduler.address, "--max-time", "0.1", "--out", tmp_path]
    assert run(*local[0], *options) == 2
    errors = capsys.readouterr().err
    assert "no workers yet" in errors and "ended while waiting for the workers" in errors
