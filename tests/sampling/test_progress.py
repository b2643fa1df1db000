"""What a run says of its length, and the cores that it takes. The clocks here are made up."""

import re
import time
from itertools import count
from types import SimpleNamespace

import pytest

import abcpass
from abcpass.sampling.runtime import loop, progress, resources
from abcpass.sampling.runtime.workers import Workers
from tests.sampling.harness import quietly


def timed_run(monkeypatch, seconds, **options):
    """Each simulation moves the clock on by these seconds. Returns the result and the calls."""
    calls = count()
    clock = SimpleNamespace(time=time.time, now=0.0, perf_counter=lambda: clock.now)

    def simulate(params, rng):
        clock.now = seconds * (next(calls) + 1)
        return rng.normal(params["mu"])

    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(loop, "time", clock)
    model = abcpass.Model({"mu": abcpass.Normal(0, 5)}, simulate)
    return quietly(model, [1.0], progress=True, ess=200, **options)


def test_progress_has_a_count_and_a_time_from_the_first_call_on(monkeypatch, capsys):
    total = timed_run(monkeypatch, 2).info["simulations"]
    lines = re.findall(r"([\d,]+) simulations?, about (\d+) (h|min) more", capsys.readouterr().err)
    assert lines[0][0] == "1" and len(lines) > 20
    for done, number, unit in lines:
        left, said = (
            2 * (total - int(done.replace(",", ""))),
            int(number) * {"h": 3600, "min": 60}[unit],
        )
        # It cannot know how many sweeps R-hat and the tails will ask for.
        assert said < left + total and (done != "1" or said > left / 3)


@pytest.mark.parametrize(("seconds", "is_slow"), [(0.05, True), (1e-5, False)])
def test_a_slow_simulator_goes_to_processes_after_two_calls(monkeypatch, seconds, is_slow):
    asked = []
    monkeypatch.setattr(Workers, "use_processes", lambda *_: asked.append(loop.time.now / seconds))
    monkeypatch.setattr("abcpass.sampling.runtime.workers._SECONDS_BEFORE_PROCESSES", 1e9)
    timed_run(monkeypatch, seconds, max_sweeps=4)
    assert asked[:1] == ([pytest.approx(2)] if is_slow else [])


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "200000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
    ],
)
def test_a_cgroups_quota_limits_the_cores(own, files, cores, monkeypatch, tmp_path):
    for name, text in (files | {"own": own, "cpu,cpuacct/cpu.cfs_period_us": "100000"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.usable_cores() == cores
