"""What any plated model can have: weak units, vectors, priors by unit, and shards."""

import numpy as np
import pytest

import abcpass
from abcpass import LogUniform, Model, Normal, Plate, Uniform
from abcpass.sampling.adaptation import interweaving
from abcpass.sampling.runtime import shards
from tests.sampling.harness import faults, quietly
from validation import toys


def plated(priors, simulate, units, parameters, **options):
    return Model(priors, simulate, batched=True, plate=Plate("unit", units, parameters), **options)


def funnel(**options):
    noises, observed = toys.hierarchical_data(30, seed=1, tau=0.2)
    exact = toys.hierarchical_posterior(noises, observed)
    result = quietly(toys.hierarchical(noises), observed, chains=2, ess=100, **options)
    return result, {name: exact[name] for name in ("mu", "tau")}


def test_hyperparameters_mix_where_the_units_say_little(monkeypatch):
    result, exact = funnel()
    assert faults(result.posterior, exact, slack=0.1) == []
    assert result.converged and result.info["sweeps"] < 1000
    monkeypatch.setattr(interweaving, "added", lambda context, plan, last: plan)
    assert funnel(max_sweeps=result.info["sweeps"])[0].parameters["ess"].min() < 50


def test_units_that_say_much_need_no_second_update():
    noises, observed = toys.hierarchical_data(30, seed=1, tau=3)
    result = quietly(toys.hierarchical(noises / 10), observed, max_sweeps=4)
    assert "noncentred_tries" not in result.groups["tallies"]


@pytest.mark.parametrize(
    ("draw", "is_sufficient"),
    [
        (lambda x, rng: rng.poisson(3 * np.exp(x)), True),
        (lambda x, rng: 3 + x + rng.standard_t(3, len(x)), False),
        (lambda x, rng: 2 + x + rng.exponential(1, len(x)), False),
    ],
    ids=["Poisson", "heavy tails", "skewed"],
)
def test_the_second_update_is_left_out_where_a_sum_of_scores_loses_information(draw, is_sufficient):
    priors = {"sd": Uniform(0, 0.3), "x": lambda sd: Normal(0, sd)}
    model = plated(priors, lambda p, rng: draw(p["x"], rng), 20, ["x"], statistics={"x": 0})
    result = quietly(model, np.full(20, 3), chains=2, max_sweeps=4)
    assert ("noncentred_tries" in result.groups["tallies"]) == is_sufficient


def test_a_vector_in_each_unit_moves_along_its_own_directions(tmp_path):
    """A line through two points, whose intercept and slope correlate at ±0.99 by turns."""
    signs = np.resize([1, -1], 20)
    designs = np.stack([np.ones((20, 2)), np.outer(signs, [3, 4])], axis=2)

    def simulate(params, rng):
        return rng.normal(np.einsum("rij,rj->ri", designs[params["unit"]], params["b"]))

    model = plated({"b": Uniform(-60, 60, shape=2)}, simulate, 20, ["b"])
    result = quietly(model, designs @ [1, 2], max_sweeps=100)
    b = result.posterior["b"].transpose("unit", ...).values.reshape(20, -1, 2)
    covariance = np.linalg.inv(designs[0].T @ designs[0])
    sds = np.sqrt(np.diag(covariance))
    draws = {0: b[..., 0], 1: 2 + (b[..., 1] - 2) * signs[:, None]}
    correlation = {(0, 1): covariance[0, 1] / sds.prod()}
    assert faults(draws, {0: (1, sds[0]), 1: (2, sds[1])}, correlation, slack=0.05) == []
    # Along the axes it would be 4.
    assert result.units["ess"].median() > 200
    assert result.summary().loc["b[3,1]", "mean"] == result.units.loc[3, "b[1]_mean"]
    abcpass.report.write_html(result, tmp_path / "report.html")
    assert "b[1]" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("statistics", [{}, "given"])
def test_priors_that_differ_by_unit(shape, statistics):
    means = np.linspace(-20, 20, 12 * np.prod(shape, dtype=int)).reshape(12, *shape)
    model = plated(
        {"x": lambda unit: Normal(means[unit], 1)},
        lambda params, rng: rng.normal(params["x"]),
        12,
        ["x"],
        statistics=statistics and {"x": [0, 1] if shape else 0},
    )
    x = quietly(model, means + 2, max_sweeps=100).posterior["x"].values - means
    assert faults({"x": x.reshape(400, -1).T}, {"x": (1, 0.5**0.5)}, slack=0.04) == []


def test_any_plate_can_be_sharded(monkeypatch, tmp_path):
    """The prior and the simulator must each get the unit's place in the whole plate."""
    monkeypatch.setattr(shards, "UNITS_A_SHARD", 25)
    offsets, rng = 10.0 * np.arange(80), np.random.default_rng(1)
    observed = rng.normal(2 * offsets, 2)
    model = plated(
        {"sd": LogUniform(0.3, 9), "x": lambda sd, unit: Normal(offsets[unit], sd)},
        lambda params, rng: rng.normal(params["x"] + offsets[params["unit"]]),
        80,
        ["x"],
    )
    options = {"joint_units": 30, "ess": 200, "chains": 2, "checkpoint": tmp_path}
    result = quietly(model, observed, **options)
    assert result.converged and len(list(tmp_path.glob("shard-*"))) == 2
    variances = result.groups["global_draws"]["sd"].values.reshape(-1, 1) ** 2
    means = offsets + (observed - 2 * offsets) * (variances / (variances + 1)).mean()
    units = result.units
    errors = (units["x_mean"] - means) / units["x_sd"] * np.sqrt(units["ess"])
    assert (errors**2).mean() < 1 + 4.5 * (2 / 80) ** 0.5
    assert result.posterior["x"].shape == (2, 100, 80)
    assert quietly(model, observed, **options).units.equals(units)
