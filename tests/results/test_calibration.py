import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

from abcpass import Result
from abcpass.results.calibration import Calibration, compare


def normal_cases(count, shift=0.0, width=1.0):
    """Posteriors of this width and shift, where honest ones are standard normal."""
    rng = np.random.default_rng(1)
    centre = 5 * rng.normal(size=count)
    truth = centre + rng.normal(size=count)
    rank = ndtr((truth - centre - shift) / width)
    figures = {"truth": truth, "mean": centre + shift, "sd": width, "rank": rank}
    return pd.DataFrame(figures).assign(
        dataset=np.arange(count), parameter="mu", covered=np.abs(rank - 0.5) < 0.475, converged=True
    )


@pytest.mark.parametrize(
    "fault, words",
    [
        ({"width": 0.6}, "too narrow"),
        ({"width": 1.7}, "too wide"),
        ({"shift": 0.5}, "too high"),
        ({"shift": -0.5}, "too low"),
    ],
)
def test_the_verdict_names_the_fault(fault, words):
    calibration = Calibration(normal_cases(400, **fault), seed=1)
    assert not calibration.passed
    assert calibration.verdict.startswith("FAILED")
    assert f"mu: posteriors are {words}" in calibration.verdict


def test_a_harmless_fault_passes_however_significant():
    calibration = Calibration(normal_cases(100_000, width=1.025), seed=1)
    assert calibration.passed
    assert calibration.parameters.loc["mu", "finding"] == "slight"


def test_good_posteriors_do_not_pass_if_most_runs_failed():
    assert Calibration(normal_cases(20), 1, ("it broke",) * 19).passed
    broken = Calibration(normal_cases(20), 1, ("it broke",) * 20)
    assert not broken.passed
    assert "it broke" in broken.verdict


def test_ties_get_uniform_ranks():
    rng = np.random.default_rng(2)
    posterior = xr.Dataset({"k": (("chain", "draw", "unit"), rng.integers(3, size=(2, 50, 4000)))})
    result = Result({"posterior": posterior}, {"per_unit": ["k"], "stop": "converged"})
    cases = compare(result, {"k": rng.integers(3, size=4000)}, rng)
    calibration = Calibration(cases.assign(dataset=np.arange(4000)), seed=1)
    assert calibration.parameters.loc["k", "finding"] == "good"
    assert "say little beyond the prior about k" in calibration.verdict
