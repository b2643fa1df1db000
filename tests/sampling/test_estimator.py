import numpy as np
import pytest

import abcpass

UNITS = 400


def model(statistic, parameters=("mean",)):
    def simulate(params, rng):
        return rng.normal(params["mean"], 1 + params["unit"] % 3)

    return abcpass.Model(
        {"mean": abcpass.Uniform(-50, 50)},
        simulate,
        batched=True,
        plate=abcpass.Plate("unit", UNITS, parameters),
        statistics={"mean": statistic},
    )


def estimate(summaries, params):
    return summaries[:, 0], (1.0 + params["unit"] % 3) ** -2


def test_an_estimators_tolerance_adds_no_variance_where_a_plain_statistics_does():
    observed, errors = np.linspace(-5, 5, UNITS), 1 + np.arange(UNITS) % 3

    def excess(statistic):
        """Of the posterior's variance over the true one, in Monte Carlo errors."""
        draws = abcpass.sample(model(statistic), observed, seed=1, threads=1).posterior["mean"]
        squares = (((draws - observed) / errors) ** 2).mean(("chain", "draw")).values
        return (squares.mean() - 1) / (squares.std() / UNITS**0.5)

    assert abs(excess(abcpass.Estimator(estimate))) < 4 < excess(0)


def test_an_estimator_is_for_the_plate():
    with pytest.raises(abcpass.AbcpassError, match="serves a parameter of the plate"):
        model(abcpass.Estimator(estimate), parameters=())
