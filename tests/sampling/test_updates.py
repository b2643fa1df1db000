"""Each update leaves a known posterior unchanged, and samplers with known mistakes do not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from abcpass import IntegerUniform, LogUniform, Model, Normal, Plate, Uniform
from abcpass.sampling.blocks import make_blocks
from abcpass.sampling.general import judges, routes
from abcpass.sampling.general.lines import Line, LineUpdate
from abcpass.sampling.general.space import Space
from abcpass.sampling.general.walks import Walk
from abcpass.sampling.hyper import HyperUpdate
from abcpass.sampling.problem import Problem
from abcpass.sampling.updates import WalkUpdate, WindowUpdate
from abcpass.sampling.windows import Windows
from abcpass.statistics.features import Features
from abcpass.statistics.linear import sufficient_combinations
from abcpass.statistics.local import LocalModel
from tests.sampling.harness import faults, noise, quadrature, run_updates
from validation.toys import glm_matrix

TOLERANCE, OBSERVED, UNITS = 0.5, 2.0, 200

PRIORS = {
    "normal": (Normal(0, 1.5), np.linspace(-6, 8, 2001)),
    "log-uniform": (LogUniform(0.2, 20), np.linspace(0.2, 20, 4001)),
    "integer": (IntegerUniform(1, 9), np.arange(1.0, 10)),
}


def within(gap):
    """The log probability that standard normal noise brings a gap within the tolerance."""
    return np.log(
        stats.norm.cdf(TOLERANCE - abs(gap)) - stats.norm.cdf(-TOLERANCE - abs(gap)) + 1e-300
    )


def one_number(kind, units=None):
    """x is seen with standard normal noise. The posterior is exact for the tolerance."""
    prior, grid = PRIORS[kind]
    model = Model(
        {"x": prior},
        lambda params, rng: params["x"] + noise(params, rng),
        batched=True,
        plate=units and Plate("unit", units, ["x"]),
        statistics={"x": lambda summaries, _: summaries[:, 0]},
    )
    problem = Problem(model, np.full((units or 1, 1), OBSERVED), on_error="raise")
    return problem, quadrature(lambda x: prior.logpdf(x) + within(x - OBSERVED), x=grid)[0]


def over_units(kind, make_update, sweeps):
    """The units are independent chains. The windows are off centre and narrow on purpose."""
    problem, exact = one_number(kind, UNITS)
    values = {"pilot": 2, "centre": 0.2, "spread": 0.35, "width": 1.2, "expected_tries": 8}
    tuning = {key: np.full(UNITS, float(value)) for key, value in values.items()}
    tuning |= {"tolerance": np.full(UNITS, TOLERANCE), "noise": np.ones((UNITS, 1))}
    update = make_update(make_blocks(problem)[0], tuning | {"most_tries": np.array(30)})
    draws = run_updates([update], {"x": np.full(UNITS, 2)}, sweeps)["x"]
    return faults({"x": draws[0, sweeps // 5 :].T}, exact)


@pytest.mark.parametrize("kind", PRIORS)
@pytest.mark.parametrize(("update", "sweeps"), [(WindowUpdate, 150), (WalkUpdate, 800)])
def test_updates_of_blocks(kind, update, sweeps):
    assert over_units(kind, update, sweeps) == []


def test_a_walk_that_skips_repeated_states_fails():
    def skipping(block, tuning):
        def update(state, rng, meter):
            values, pending = state["x"], np.ones(UNITS, bool)
            for _ in range(40):
                moved, tally = WalkUpdate(block, tuning)(state, rng, meter)
                values = np.where(pending, moved["x"], values)
                pending &= ~tally["x/moves"]
            return {"x": values}, {}

        return update

    assert "sd of x" in over_units("normal", skipping, 80)


def test_windows_without_their_weights_fail(monkeypatch):
    monkeypatch.setattr(Windows, "weights", lambda self, values: np.ones(len(values)))
    assert "mean of x" in over_units("normal", WindowUpdate, 150)


def hyper_faults(update_type, prior, grid):
    model = Model({"sd": prior, "x": lambda sd: Normal(0, sd, shape=6)}, lambda params, rng: 0)
    x = np.array([0.5, -2, 3, 1, -1, 4])
    update = update_type(Problem(model, np.zeros((1, 1))), "sd")
    exact, _ = quadrature(lambda sd: prior.logpdf(sd) - 6 * np.log(sd) - x @ x / 2 / sd**2, sd=grid)
    return faults(run_updates([update], {"sd": 2, "x": x}, 1500), exact)


@pytest.mark.parametrize("kind", ["log-uniform", "integer"])
def test_update_of_a_hyperparameter(kind):
    assert hyper_faults(HyperUpdate, *PRIORS[kind]) == []


def test_a_hyperparameter_that_forgets_a_child_fails():
    class Forgetful(HyperUpdate):
        def __call__(self, state, rng, meter):
            return state | {
                "sd": super().__call__(state | {"x": state["x"][:-1]}, rng, meter)[0]["sd"]
            }, {}

    assert "mean of sd" in hyper_faults(Forgetful, *PRIORS["log-uniform"])


def given_test(problem, name):
    return judges.Test(judges.Given(problem, name, 0, 2.0), np.ones(1), TOLERANCE)


@pytest.mark.parametrize("kind", PRIORS)
def test_line_along_an_axis(kind):
    problem, exact = one_number(kind)
    line = Line(routes.Axis(problem, "x", 0, 0.5, 0.5), given_test(problem, "x"), 15)
    assert faults(run_updates([LineUpdate(problem, [line], 15)], {"x": 2}, 2000), exact) == []


@pytest.mark.parametrize("kind", PRIORS)
@pytest.mark.parametrize("scan", [None, np.ones(1)], ids=["joint", "scan"])
def test_walk(kind, scan):
    problem, exact = one_number(kind)
    walk = Walk(problem, Space(problem, ["x"]), np.array([1.3]), [given_test(problem, "x")], scan)
    assert faults(run_updates([walk], {"x": 2}, 1500), exact) == []


def along_a_direction(kind):
    problem, exact = one_number(kind)
    path = routes.Direction(Space(problem, ["x"]), np.array([-2.0]), np.array([-0.5]), 0.1, 0.2)
    update = LineUpdate(problem, [Line(path, given_test(problem, "x"), 30)], 20)
    return faults(run_updates([update], {"x": 2}, 3000), exact)


@pytest.mark.parametrize("kind", ["normal", "log-uniform"])
def test_line_along_a_direction(kind):
    assert along_a_direction(kind) == []


def test_a_line_that_accepts_every_hit_fails(monkeypatch):
    monkeypatch.setattr(routes.Route, "odds", lambda self, position: 1)
    assert "mean of x" in along_a_direction("normal")


def test_thinning_is_exact_whatever_its_ceiling(monkeypatch):
    monkeypatch.setattr(routes._DirectionRoute, "_grid", lambda self: np.array([-1.5]))
    assert along_a_direction("normal") == []


def glm_faults(combinations):
    """Single-parameter updates on the paper's model, whose two parameters correlate at -0.8."""
    matrix, rng = glm_matrix(2), np.random.default_rng(0)
    model = Model(
        {"x": Uniform(-100, 100, shape=2)},
        lambda params, rng: params["x"] @ matrix.T + rng.standard_normal(params["x"].shape),
        batched=True,
    )
    problem = Problem(model, np.zeros((1, 2)), on_error="raise")
    design = rng.uniform(-100, 100, (4000, 2))
    weights = combinations(np.array([model.simulate({"x": design}, rng) for _ in range(2)]), design)
    plain = Features(problem.observed, np.ones((1, 2)), np.zeros(0, int), np.array([np.inf]))
    covariance = np.linalg.inv(matrix.T @ matrix)
    sd = covariance[0, 0] ** 0.5
    lines = [
        Line(
            routes.Axis(problem, "x", index, 0, sd),
            judges.Test(judges.Learned(plain, column[:, None]), np.linalg.norm(column)[None], 0.3),
            40,
        )
        for index, column in enumerate(weights.T)
    ]
    x = run_updates([LineUpdate(problem, lines, 200)], {"x": [0, 0]}, 1500)["x"]
    draws, exact = {"a": x[..., 0], "b": x[..., 1]}, dict.fromkeys("ab", (0, sd))
    return faults(draws, exact, {("a", "b"): covariance[0, 1] / sd**2}, slack=0.03)


@pytest.mark.parametrize(
    "combinations",
    [
        lambda pairs, design: sufficient_combinations(pairs[0], design),
        lambda pairs, design: LocalModel.fit(pairs[:, :, None], design[:, None]).combinations()[0],
    ],
    ids=["from the prior", "local"],
)
def test_the_residual_covariance_keeps_the_correlation(combinations):
    assert glm_faults(combinations) == []


def test_the_total_covariance_loses_it():
    def total(pairs, design):
        local = LocalModel.fit(pairs[:, :, None], design[:, None])
        return replace(local, residual_covariance=np.cov(pairs[0].T)[None]).combinations()[0]

    assert glm_faults(total) == ["correlation of a and b"]


def test_a_scan_picks_parameters_with_its_probabilities():
    model = Model(
        dict.fromkeys("ab", Normal(0, 1)), lambda params, rng: [0.0], statistics={"a": 0, "b": 0}
    )
    problem, scan = Problem(model, np.zeros((1, 1)), on_error="raise"), np.array([0.2, 0.8])
    tests = [given_test(problem, name) for name in "ab"]
    lines = [Line(routes.Axis(problem, name, 0, 0, 1), tests[0], 1) for name in "ab"]
    walk = Walk(problem, Space(problem, ["a", "b"]), np.ones(2), tests, scan)
    for update, key in (
        (walk, "_walk/tries"),
        (LineUpdate(problem, lines, 1, scan=scan), "_lines/tries"),
    ):
        counted = []

        def counting(state, rng, meter, update=update, key=key, counted=counted):
            state, tally = update(state, rng, meter)
            counted.append(tally[key])
            return state, tally

        run_updates([counting], {"a": 0, "b": 0}, 200)
        first, second = np.sum(counted, axis=0).astype(int)
        assert stats.binomtest(first, first + second, 0.2).pvalue > 1e-5
