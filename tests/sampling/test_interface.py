"""Statistics by name, labels of units, and priors of whole vectors."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abcpass
from abcpass import InputError, Model, Normal, Plate, Uniform
from abcpass.errors import SimulationError
from abcpass.sampling.distances.statistics import given_function
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import simulate_all
from abcpass.sampling.validation import make_problem
from tests.sampling.harness import faults, quietly

SITES = Plate("site", ["north", "south"])


def columns(observed, output, **options):
    """The observation, and one simulation that returns `output`, as the sampler sees them."""
    problem = make_problem(
        Model({"a": Normal(0, 1)}, lambda *_: output, **options), observed, "raise"
    )
    simulated = simulate_all(problem, {"a": np.zeros(1)}, None, Meter())
    return problem.observed.tolist(), simulated[0].tolist()


@pytest.mark.parametrize(
    "observed",
    [{"x": 1, "y": 2}, pd.Series({"x": 1, "y": 2}), pd.DataFrame({"x": [1], "y": [2]}, ["run"])],
)
@pytest.mark.parametrize(
    "output",
    [
        [3, 4],
        {"y": 4, "x": 3},
        pd.Series([3, 4]),
        pd.Series({"y": 4, "x": 3}),
        pd.DataFrame({"y": [4], "x": [3]}),
    ],
)
def test_statistics_are_matched_by_name(observed, output):
    assert columns(observed, output) == ([[1, 2]], [[3, 4]])


def test_without_names_on_both_sides_they_are_matched_in_order():
    assert columns([1, 2], pd.Series({"y": 4, "x": 3})) == ([[1, 2]], [[4, 3]])
    assert columns(pd.DataFrame([[1, 2]]), [3, 4]) == ([[1, 2]], [[3, 4]])


def test_a_name_may_hold_an_array():
    observed, output = {"data": [[1, 2], [3, 4]], "n": 5}, {"n": 0, "data": [[6, 7], [8, 9]]}
    assert columns(observed, output) == ([[1, 2, 3, 4, 5]], [[6, 7, 8, 9, 0]])
    batch = {name: [own] for name, own in output.items()}
    assert columns(observed, batch, batched=True) == columns(observed, output)
    model = Model({"a": Normal(0, 1)}, print, statistics={"a": ["n", "data"]})
    chosen = given_function(make_problem(model, observed, "raise"), "a")
    assert chosen(np.arange(5)[None], {}).tolist() == [[4, 0, 1, 2, 3]]
    with pytest.raises(SimulationError, match=r"'data' with the shape \(4,\).*\(2, 2\)"):
        columns(observed, {"n": 0, "data": [6, 7, 8, 9]})


def test_a_run_with_an_array_of_statistics():
    model = Model({"mu": Uniform(-5, 5)}, lambda p, rng: {"data": rng.normal(p["mu"], size=3)})
    result = quietly(model, {"data": np.array([1.0, 2.0, 0.0])}, ess=200)
    assert faults(result.posterior, {"mu": (1, 3**-0.5)}, slack=0.1) == []
    assert result.groups["observed_data"]["statistics"].sel(statistic="data[1]") == 2


def test_a_plates_rows_are_matched_by_label():
    table = pd.DataFrame({"x": [3, 1], "y": [4, 2]}, ["south", "north"])
    output = pd.DataFrame({"y": [6, 8], "x": [5, 7]})
    expected = ([[1, 2], [3, 4]], [[5, 6], [7, 8]])
    for observed in (table, dict(table.items()), table[::-1].reset_index(drop=True)):
        assert columns(observed, output, plate=SITES, batched=True) == expected
    assert columns(table["x"], 0, plate=SITES)[0] == [[1], [3]]
    with pytest.raises(InputError, match="lacks north"):
        columns(table.rename({"north": "North"}), output, plate=SITES)


@pytest.mark.parametrize(
    "labels",
    [
        [date(2020, 1, 1), date(2020, 1, 2)],
        [datetime(2020, 1, 1, 8), datetime(2020, 1, 1, 9)],
        pd.date_range("2020-01-01", periods=2, tz="UTC"),
        pd.date_range("2020-01-01", periods=2),
        [Decimal(1), None],
        [True, False],
    ],
    ids=["dates", "times", "zoned", "pandas", "objects", "booleans"],
)
def test_any_labels_are_saved(labels, tmp_path):
    plate = Plate("day", labels, ["a"])
    model = Model({"a": Normal(0, 1)}, lambda p, rng: rng.normal(p["a"]), batched=True, plate=plate)
    result = quietly(model, [0, 1], max_sweeps=4, chains=1)
    result.save(tmp_path / "result.nc")
    assert abcpass.load(tmp_path / "result.nc").units.equals(result.units)
    assert result.units.index.is_unique


COVARIANCE = np.array([[1, 0.8], [0.8, 1]])


@pytest.mark.parametrize("statistics", [{}, {"x": [0, 1]}], ids=["learned", "given"])
@pytest.mark.parametrize("units", [None, 8])
def test_a_multivariate_normal_prior(statistics, units):
    model = Model(
        {"x": stats.multivariate_normal([0, 0], COVARIANCE)},
        lambda params, rng: rng.normal(params["x"]),
        batched=True,
        plate=units and Plate("unit", units, ["x"]),
        statistics=statistics,
    )
    observed = np.tile([2, -1], (units, 1)) if units else [2, -1]
    x = quietly(model, observed, ess=100 if units else 300).posterior["x"].values
    x = np.moveaxis(x, 2, 0).reshape(-1, *x.shape[1:2], 2) if units else x
    covariance = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.eye(2))
    exact = dict(enumerate(zip(covariance @ [2, -1], np.sqrt(np.diag(covariance)), strict=True)))
    correlation = {(0, 1): covariance[0, 1] / covariance[0, 0]}
    assert faults({i: x[..., i] for i in range(2)}, exact, correlation, slack=0.1) == []


def test_a_dirichlet_prior():
    prior, counts = stats.dirichlet([1, 2, 3]), np.array([20, 5, 15])
    model = Model({"p": prior}, lambda params, rng: rng.multinomial(40, params["p"]), batched=True)
    result, exact = quietly(model, counts), stats.dirichlet(prior.alpha + counts)
    p, moments = result.posterior["p"].values, zip(exact.mean(), exact.var() ** 0.5, strict=True)
    assert faults({i: p[..., i] for i in range(3)}, dict(enumerate(moments)), slack=0.15) == []
    assert list(result.parameters.index) == ["p[0]", "p[1]", "p[2]"] and result.warnings == []


def test_joint_priors_of_hyperparameters():
    """The children say nothing here, so the slice sampler must return the priors."""
    priors = {"w": stats.dirichlet([1, 2, 3]), "m": stats.multivariate_normal([0, 0], COVARIANCE)}
    model = Model(
        priors | {"x": lambda w, m: Normal(0, 1)}, lambda p, rng: rng.normal(p["x"]), batched=True
    )
    posterior = quietly(model, [0], ess=300).posterior
    w, m = posterior["w"].values, posterior["m"].values
    draws = {"w": w[..., 2], 0: m[..., 0], 1: m[..., 1]}
    assert faults(draws, {"w": (0.5, 28**-0.5), 0: (0, 1), 1: (0, 1)}, {(0, 1): 0.8}) == []


def test_scipys_newer_classes():
    model = Model(
        {"x": stats.Normal(mu=0, sigma=2)}, lambda p, rng: rng.normal(p["x"]), batched=True
    )
    posterior = quietly(model, [5], ess=200).posterior
    assert faults(posterior, {"x": (4, 0.8**0.5)}, slack=0.1) == []
