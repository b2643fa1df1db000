"""`sample`, with nothing tuned, against posteriors that are known."""

import numpy as np
import pytest
from scipy import stats

from abcpass import IntegerUniform, LogUniform, Model, Normal, Plate, Uniform
from tests.sampling.harness import faults, noise, quadrature, quietly
from validation import toys

# The default tolerance adds 5% to a variance, and errors in learned statistics a little more.
SLACK = 0.1


def span(low, high, points=401):
    return np.linspace(low, high, points)


def check(model, observed, known, slack=SLACK, **options):
    result = quietly(model, observed, **options)
    assert result.converged
    assert faults(result.posterior, *known, slack=slack) == []
    return result


def batched(priors, simulate, **options):
    return Model(priors, simulate, batched=True, **options)


def normal_posterior():
    exact = toys.normal_posterior([0.3, 4.1])
    return {name: toys.moments(*own) for name, own in exact.items()}, {}


def test_the_linear_model_from_wide_priors():
    observed, mean, covariance = toys.glm_data(8, seed=1)
    result = quietly(toys.glm(8), observed)
    sds, theta = np.sqrt(np.diag(covariance)), result.posterior["theta"].values
    neighbours = {(i, i + 1): covariance[i, i + 1] / sds[i] / sds[i + 1] for i in range(7)}
    exact = dict(enumerate(zip(mean, sds, strict=True)))
    assert faults(dict(enumerate(np.moveaxis(theta, 2, 0))), exact, neighbours, SLACK) == []
    assert result.warnings == []
    # Along the axes this takes thousands.
    assert result.info["sweeps"] < 500


@pytest.mark.parametrize(
    ("statistics", "options"),
    [
        ({"mu": [0], "var": [0, 1]}, {}),
        ({"var": lambda s, params: 9 * s[:, 1] + 10 * (s[:, 0] - params["mu"]) ** 2}, {}),
        ({}, {"boost": True, "boxcox": True}),
        ({}, {"scan": {"var": 3}}),
        (
            {"mu": 0, "var": 1},
            {"width": {"var": 5}, "tolerance": {"mu": 0.3, "var": 0.8}, "ess": 200},
        ),
        ({}, {"method": "mcmc", "tolerance": 0.7, "width": {"mu": 1, "var": 4}, "ess": 100}),
        ({}, {"method": "rejection", "tolerance": 0.5}),
        ({}, {"method": "rejection", "adjust": True}),
    ],
    ids=["subsets", "function", "boosted", "scan", "walk", "mcmc", "rejection", "adjusted"],
)
def test_the_normal_model(statistics, options):
    model = batched(toys.NORMAL_PRIORS, toys.simulate_normal, statistics=statistics)
    check(model, [0.3, 4.1], normal_posterior(), 2 * SLACK, **options)


def test_calibrated_baselines_say_when_their_tolerance_is_wide():
    observed, mean, covariance = toys.glm_data(2, seed=1)
    for method in ("mcmc", "rejection"):
        result = quietly(toys.glm(2), observed, method=method, ess=100)
        theta = result.posterior["theta"].values.reshape(-1, 2)
        assert (np.abs(theta.mean(axis=0) - mean) < 0.5 * theta.std(axis=0)).all()
        assert (theta.var(axis=0) > 4 * np.diag(covariance)).all()
        assert any("wider than it should be" in warning for warning in result.warnings)


def test_adjustment_undoes_a_wide_tolerance_in_a_linear_model():
    observed, mean, covariance = toys.glm_data(2, seed=1)
    theta = (
        quietly(toys.glm(2), observed, method="rejection", adjust=True).posterior["theta"].values
    )
    exact = {i: (mean[i], covariance[i, i] ** 0.5) for i in range(2)}
    # The slopes come from 400 simulations.
    assert faults({i: theta[..., i] for i in range(2)}, exact, {(0, 1): -0.8}, SLACK) == []


def test_fewer_statistics_than_parameters():
    model = batched(
        dict.fromkeys("ab", Normal(0, 3)), lambda p, rng: p["a"] + p["b"] + 0.1 * noise(p, rng)
    )
    grid = span(-12, 14, 801)
    check(
        model,
        [3],
        quadrature(lambda a, b: -50 * (a + b - 3) ** 2 - (a * a + b * b) / 18, a=grid, b=grid),
    )


def test_a_curved_ridge_takes_a_second_combination():
    model = batched(
        dict.fromkeys("ab", Uniform(-50, 50)),
        lambda p, rng: np.c_[p["a"] + noise(p, rng), p["b"] - p["a"] ** 2 + noise(p, rng)],
    )
    known = quadrature(
        lambda a, b: -((a - 0.5) ** 2 + (b - a * a - 1) ** 2) / 2, a=span(-6, 6), b=span(-6, 40)
    )
    check(model, [0.5, 1], known, 2 * SLACK, chains=2, ess=250)


def test_a_curved_model_on_a_log_scale_from_wide_priors():
    times = np.linspace(0, 5, 12)
    observed = 3 * np.exp(-0.7 * times) + 0.1 * np.random.default_rng(0).standard_normal(12)

    def curve(a, b):
        return a[..., None] * np.exp(-b[..., None] * times)

    model = batched(
        {"a": LogUniform(0.01, 1000), "b": stats.loguniform(0.001, 100)},
        lambda p, rng: rng.normal(curve(**p), 0.1),
    )
    known = quadrature(
        lambda a, b: -50 * ((curve(a, b) - observed) ** 2).sum(axis=-1) - np.log(a * b),
        a=span(2, 4, 201),
        b=span(0.4, 1, 201),
    )
    assert check(model, observed, known).warnings == []


def test_a_discrete_simulator_with_integer_and_scipy_priors():
    model = batched(
        {"n": IntegerUniform(1, 60), "p": stats.beta(20, 20)}, lambda p, rng: rng.binomial(**p)
    )
    known = quadrature(
        lambda n, p: stats.binom.logpmf(7, n, p) + stats.beta.logpdf(p, 20, 20),
        n=np.arange(1, 61),
        p=span(0.01, 0.99),
    )
    assert check(model, [7], known).warnings == []


def test_a_whole_number_that_the_data_settle_converges():
    model = batched({"n": IntegerUniform(0, 30)}, lambda p, rng: p["n"] + 0.01 * noise(p, rng))
    result = quietly(model, [12], max_sweeps=500)
    assert result.converged
    assert (result.posterior["n"] == 12).all()


def test_constant_collinear_and_heavy_tailed_statistics():
    def simulate(params, rng):
        x = params["a"] + rng.standard_cauchy(len(params["a"]))
        return np.c_[x, 2 * x, np.ones(len(x))]

    known = quadrature(lambda a: -np.log1p((a - 1) ** 2), a=span(-10, 10))
    check(batched({"a": Uniform(-10, 10)}, simulate), [1, 2, 1], known)


def test_a_scale_with_boosting():
    observed = np.random.default_rng(0).normal(0, 2, 10)
    model = batched(
        {"s": LogUniform(0.1, 30)}, lambda p, rng: rng.normal(0, p["s"], (10, len(p["s"]))).T
    )
    known = quadrature(
        lambda s: -11 * np.log(s) - observed @ observed / 2 / s**2, s=span(0.1, 30, 3001)
    )
    # With 65 features the learned weights move the mean by about 0.3 sd from seed to seed.
    mean, sd = known[0]["s"]
    runs = [quietly(model, observed, boost=True, seed=seed, ess=100) for seed in range(3)]
    assert np.mean([run.posterior["s"].mean() for run in runs]) == pytest.approx(mean, abs=0.7 * sd)
    assert np.mean([run.posterior["s"].std() for run in runs]) == pytest.approx(sd, rel=0.3)


def test_two_modes_on_one_axis_get_their_shares():
    model = batched({"a": Normal(1, 3)}, lambda p, rng: p["a"] ** 2 + noise(p, rng))
    check(
        model, [9], quadrature(lambda a: -((a * a - 9) ** 2) / 2 - (a - 1) ** 2 / 18, a=span(-5, 5))
    )


def test_a_constraint_is_never_broken_or_simulated():
    def simulate(p, rng):
        assert (p["a"] < p["b"]).all()
        return np.c_[p["a"] + noise(p, rng), p["b"] + noise(p, rng)]

    model = batched(
        dict.fromkeys("ab", Normal(0, 3)), simulate, constraint=lambda p: p["a"] < p["b"]
    )
    known = quadrature(
        lambda a, b: -((a - 1) ** 2 + b * b + (a * a + b * b) / 9) / 2 - 1000 * (a >= b),
        a=span(-6, 6),
        b=span(-6, 6) + 0.015,
    )
    posterior = check(model, [1, 0], known).posterior
    assert (posterior["a"] < posterior["b"]).all()


def test_failures_as_rejections_cut_the_posterior():
    model = batched(
        {"a": Uniform(-5, 5)}, lambda p, rng: np.where(p["a"] < 0, np.nan, p["a"]) + noise(p, rng)
    )
    result = check(
        model, [0.5], quadrature(lambda a: -((a - 0.5) ** 2) / 2, a=span(0, 5)), on_error="reject"
    )
    failed = result.info["failed_simulations"]
    assert failed > 0
    assert any(f"{failed:,} of" in warning for warning in result.warnings)


def test_a_hyperparameter_that_the_simulator_needs():
    model = batched(
        {"m": Normal(0, 3), "t": lambda m: Normal(m, 1)},
        lambda p, rng: np.c_[p["m"] + noise(p, rng), p["t"] + noise(p, rng)],
        also_simulated=["m"],
    )
    known = quadrature(
        lambda m, t: -(m * m / 9 + (t - m) ** 2 + (m - 2) ** 2 + (t + 1) ** 2) / 2,
        m=span(-6, 6),
        t=span(-6, 6),
    )
    check(model, [2, -1], known, ess=200)


def test_a_hierarchy_without_a_plate():
    model = batched(
        {"m": Normal(0, 2), "t": lambda m: Normal(m, 2, shape=2)},
        lambda p, rng: rng.normal(p["t"]),
    )
    posterior = quietly(model, [1, 5], ess=150, chains=2).posterior
    exact, correlations = quadrature(
        lambda m, t: -(m * m / 4 + (t - m) ** 2 / 4 + (t - 1) ** 2 + (m - 5) ** 2 / 5) / 2,
        m=span(-8, 10),
        t=span(-8, 10),
    )
    draws = {"m": posterior["m"], "t": posterior["t"][..., 0]}
    assert faults(draws, exact, correlations, SLACK) == []


def test_the_hierarchical_normal_model():
    noises, observed = toys.hierarchical_data(40, seed=1, tau=3)
    exact = toys.hierarchical_posterior(noises, observed, points=150)
    posterior = quietly(toys.hierarchical(noises), observed, ess=200, chains=2).posterior
    draws = {name: posterior[name] for name in ("mu", "tau")} | {0: posterior["theta"][..., 0]}
    exact[0] = tuple(values[0] for values in exact.pop("theta"))
    assert faults(draws, exact, slack=SLACK) == []


def test_a_vector_that_all_units_share():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(30), rng.normal(2, 1, 30)]
    observed = rng.normal(design @ [1, 2])
    model = batched(
        {"b": Uniform(-50, 50, shape=2)},
        lambda p, rng: (p["b"] * design[p["row"]]).sum(axis=1) + noise(p, rng),
        plate=Plate("row", 30),
    )
    b = quietly(model, observed).posterior["b"].values
    covariance = np.linalg.inv(design.T @ design)
    mean, sds = covariance @ design.T @ observed, np.sqrt(np.diag(covariance))
    exact, correlation = {i: (mean[i], sds[i]) for i in range(2)}, covariance[0, 1] / sds.prod()
    assert faults({i: b[..., i] for i in range(2)}, exact, {(0, 1): correlation}, 2 * SLACK) == []


def test_each_element_of_a_vector_can_have_its_own_statistic():
    model = batched(
        {"x": Uniform(-20, 20, shape=2)},
        lambda p, rng: rng.normal(p["x"][:, ::-1], [1, 2]),
        statistics={"x": [1, 0]},
    )
    x = quietly(model, [5, -3]).posterior["x"].values
    assert faults({0: x[..., 0], 1: x[..., 1]}, {0: (-3, 2), 1: (5, 1)}, slack=SLACK) == []


def test_a_funnel_with_its_effects_shifted_and_scaled_in_the_simulator():
    noises, observed = toys.hierarchical_data(12, seed=1, tau=0.3)
    model = batched(
        toys.HYPER_PRIORS | {"z": Normal(0, 1)},
        lambda p, rng: rng.normal(p["mu"] + p["tau"] * p["z"], noises[p["group"]]),
        plate=Plate("group", 12, ["z"]),
    )
    exact = toys.hierarchical_posterior(noises, observed)
    check(model, observed, ({name: exact[name] for name in ("mu", "tau")}, {}), chains=2)
