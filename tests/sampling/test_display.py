import re
import time
from itertools import count
from types import SimpleNamespace

import pytest

import abcpass
from abcpass.sampling.runtime import loop, progress


@pytest.mark.filterwarnings("ignore::abcpass.AbcpassWarning")
def test_a_slow_run_says_how_long_it_will_take(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    ten_minutes_a_sweep = SimpleNamespace(time=time.time, perf_counter=count(step=600).__next__)
    monkeypatch.setattr(loop, "time", ten_minutes_a_sweep)
    model = abcpass.Model({"mu": abcpass.Normal(0, 5)}, lambda p, rng: rng.normal(p["mu"]))
    slow = {"width": 0.1, "tolerance": 0.2, "ess": 200, "max_sweeps": 60, "threads": 1}
    abcpass.sample(model, [1.0], seed=1, progress=True, **slow)
    lines = re.findall(r"sweep (\d+) of about (\d+), or ([\d,]+) min", capsys.readouterr().err)
    assert lines
    for done, needed, minutes in lines:
        assert abs(int(minutes.replace(",", "")) - 10 * (int(needed) - int(done))) <= 6
