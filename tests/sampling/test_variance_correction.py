import numpy as np
import pytest

import abcpass
from abcpass.sampling.adaptation import kernel
from abcpass.sampling.distances.variance_correction import Linear
from tests.sampling.harness import quietly

UNITS = 400


def model(statistic, parameters=("mean",)):
    def simulate(params, rng):
        return rng.normal(params["mean"], 1 + params["unit"] % 3)

    return abcpass.Model(
        {"mean": abcpass.Uniform(-50, 50)},
        simulate,
        batched=True,
        plate=abcpass.Plate("unit", UNITS, parameters),
        statistics={} if statistic is None else {"mean": statistic},
    )


def estimate(summaries, params):
    return summaries[:, 0], (1.0 + params["unit"] % 3) ** -2


def excess_variance(statistic):
    """Of the posterior over the true one, in Monte Carlo errors."""
    observed, errors = np.linspace(-5, 5, UNITS), 1 + np.arange(UNITS) % 3
    draws = quietly(model(statistic), observed, ess=300).posterior["mean"]
    squares = (((draws - observed) / errors) ** 2).mean(("chain", "draw")).values
    return (squares.mean() - 1) / (squares.std() / UNITS**0.5)


@pytest.mark.parametrize(
    "statistic", [abcpass.Estimator(estimate), 0, None], ids=["estimator", "given", "learned"]
)
def test_in_a_plate_the_tolerance_adds_no_variance(statistic):
    assert abs(excess_variance(statistic)) < 4


def test_uncorrected_it_does(monkeypatch):
    monkeypatch.setattr(kernel, "_correction", lambda *_: None)
    assert excess_variance(0) > 4


def variance_of_a_sum():
    """Over the true one, for a global parameter that is seen in every unit, as ne is."""
    shared = abcpass.Model(
        {"mean": abcpass.Uniform(-5, 5)},
        lambda params, rng: rng.normal(params["mean"]),
        batched=True,
        plate=abcpass.Plate("unit", 100),
        statistics={"mean": 0},
    )
    results = [quietly(shared, np.ones(100), ess=1500, seed=seed) for seed in range(4)]
    assert results[0].groups["tuning"]["shared_tolerance"].item() == 0.9
    return np.mean([((own.posterior["mean"] - 1) ** 2).mean() for own in results]) / 0.1**2


def test_a_sum_over_many_units_is_corrected_by_its_line(monkeypatch):
    # Uncorrected it is 1.27. A run's draws and its tuning each give an error of 0.04.
    assert variance_of_a_sum() == pytest.approx(1, abs=0.12)
    monkeypatch.setattr(Linear, "__call__", lambda self, gaps, *_: np.abs(gaps[:, 0]))
    assert variance_of_a_sum() == pytest.approx(1.27, abs=0.14)


def test_a_sum_whose_mean_follows_other_parameters_gets_no_line():
    sums = abcpass.Model(
        {"a": abcpass.Uniform(-5, 5), "u": abcpass.Normal(0, 2)},
        lambda params, rng: rng.normal(params["a"] + params["u"]),
        batched=True,
        plate=abcpass.Plate("unit", 60, ["u"]),
        statistics={"a": 0, "u": 0},
    )
    result = quietly(sums, np.zeros(60), max_sweeps=4)
    assert result.groups["tuning"]["shared_tolerance"].item() == 0.5


def test_an_estimator_is_for_the_plate():
    with pytest.raises(abcpass.AbcpassError, match="serves a parameter of the plate"):
        model(abcpass.Estimator(estimate), parameters=())
