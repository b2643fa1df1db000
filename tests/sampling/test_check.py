from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abcpass
from abcpass.errors import InputError, SimulationError

SHORT = {"seed": 1, "threads": 1, "chains": 2, "ess": 40}


def normal_model(sd=1.0, shape=()):
    def simulate(params, rng):
        return rng.normal(params["mu"], sd).reshape(len(params["mu"]), -1)

    return abcpass.Model({"mu": abcpass.Normal(0, 5, shape=shape)}, simulate, batched=True)


def test_the_right_model_passes():
    calibration = abcpass.check(normal_model(), datasets=20, **SHORT)
    row = calibration.parameters.loc["mu"]
    assert calibration.passed
    assert row["cases"] == 20
    assert abs(row["bias"]) < 4 * row["bias_error"]
    assert row["width"] < 0.5


def test_a_model_that_understates_the_noise_fails():
    calibration = abcpass.check(normal_model(0.5), data_from=normal_model(2), datasets=20, **SHORT)
    assert not calibration.passed
    assert "mu: posteriors are too narrow" in calibration.verdict


def test_elements_of_a_vector_are_judged_apart_wherever_the_runs_take_place():
    model = normal_model(shape=2)
    here = abcpass.check(model, datasets=2, **SHORT)
    with ThreadPoolExecutor(2) as executor:
        there = abcpass.check(model, datasets=2, executor=executor, **SHORT)
    assert list(here.parameters.index) == ["mu[0]", "mu[1]"]
    assert here.cases.equals(there.cases)


def test_units_are_pooled_and_statistics_may_have_names():
    model = abcpass.Model(
        {"mu": abcpass.Normal(0, 5)},
        lambda params, rng: {"x": rng.normal(params["mu"])},
        plate=abcpass.Plate("group", 4, ["mu"]),
    )
    cases = abcpass.check(model, datasets=2, **SHORT).cases
    assert list(cases["parameter"]) == ["mu"] * 8
    assert (cases["mean"] - cases["truth"]).abs().max() < 5


def test_a_simulator_that_always_fails_is_reported():
    model = abcpass.Model({"mu": abcpass.Normal(0, 1)}, lambda params, rng: 1 / 0)
    with pytest.raises(SimulationError, match=r"no data set gave a posterior.*ZeroDivisionError"):
        abcpass.check(model, datasets=2, **SHORT)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"datasets": 1}, "datasets is a whole number"),
        ({"data_from": "other"}, "takes an abcpass.Model"),
        ({"data_from": abcpass.Model({"x": abcpass.Normal(0, 1)}, np.add)}, "in common"),
        ({"checkpoint": "folder"}, "no checkpoint"),
        ({"method": "guess"}, "the method is"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        abcpass.check(normal_model(), **SHORT | options)
