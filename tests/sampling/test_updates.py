"""Every update leaves a known posterior unchanged, and fails to with one thing done wrong.

A case is an update on a target whose posterior is exact for the tolerance. Its control changes one
thing, and names the figure that must then be off.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from abcpass import IntegerUniform, LogUniform, Model, Normal, Plate, Uniform
from abcpass.sampling.block import Block, blocks_of
from abcpass.sampling.distances.acceptance import AcceptanceTest
from abcpass.sampling.distances.noncentred_score import LinearResponse, Movers, NonCentredScore
from abcpass.sampling.distances.statistics import AllSummaries, Given, LearnedSum
from abcpass.sampling.meter import Meter
from abcpass.sampling.normal_scores import NormalScores
from abcpass.sampling.problem import Problem
from abcpass.sampling.proposals import directional, mixture
from abcpass.sampling.proposals import noncentred as noncentred_proposals
from abcpass.sampling.proposals.line import Window
from abcpass.sampling.proposals.mixture import Plane
from abcpass.sampling.proposals.noncentred import NonCentred
from abcpass.sampling.proposals.truncated_prior import AxisLine, TruncatedPrior, WindowMixture
from abcpass.sampling.updates import overrelaxation
from abcpass.sampling.updates.independence import Conditional, Effort, IndependenceUpdate
from abcpass.sampling.updates.random_walk import RandomWalkUpdate
from abcpass.sampling.updates.rejection import RejectionUpdate
from abcpass.sampling.updates.slice import SliceUpdate
from abcpass.statistics.features import Features
from abcpass.statistics.linear import sufficient_combinations
from abcpass.statistics.local import LocalModel
from abcpass.statistics.mixture import Mixture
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


def one_number(kind, units):
    """x is seen with standard normal noise, in each of the units if there are any."""
    prior, grid = PRIORS[kind]
    model = Model(
        {"x": prior},
        lambda params, rng: params["x"] + noise(params, rng),
        batched=True,
        plate=units and Plate("unit", units, ["x"]),
        statistics={"x": 0},
    )
    problem = Problem(model, np.full((units or 1, 1), OBSERVED), on_error="raise")
    exact, _ = quadrature(lambda x: prior.logpdf(x) + within(x - OBSERVED), x=grid)
    return problem, {"x": np.full(problem.shape("x"), 2)}, exact


def hyperparameter(kind, _):
    prior, grid = PRIORS[kind]
    model = Model({"x": prior, "y": lambda x: Normal(0, x, shape=6)}, lambda params, rng: 0)
    y = np.array([0.5, -2, 3, 1, -1, 4])
    exact, _ = quadrature(lambda x: prior.logpdf(x) - 6 * np.log(x) - y @ y / 2 / x**2, x=grid)
    return Problem(model, np.zeros((1, 1))), {"x": 2, "y": y}, exact


def carried(kind, _):
    """x is the mean of y, which is seen with standard normal noise. The quantile of y stays put."""
    prior, grid = PRIORS[kind]
    priors = {"x": prior, "y": lambda x: Normal(x, 2)}
    model = Model(priors, lambda p, rng: rng.normal(p["y"]), batched=True, statistics={"y": 0})
    exact, _ = quadrature(lambda x: prior.logpdf(x) + within(x + 1 - OBSERVED), x=grid)
    return Problem(model, np.full((1, 1), OBSERVED), on_error="raise"), {"x": 2, "y": 3}, exact


def by_item(block, value):
    return np.full(block.size, float(value))


def given_test(block, line=0):
    statistic = Given(block, line, by_item(block, 2))
    return AcceptanceTest(block, statistic, np.ones((block.size, 1)), by_item(block, TOLERANCE))


def independence(block, proposal):
    # So few tries that the limit is often reached.
    effort = Effort(by_item(block, 8), 30, 12.0)
    return IndependenceUpdate(block.label, [Conditional(proposal, given_test(block), effort)])


def along_the_axis(problem):
    """The windows are off centre and narrow on purpose, here and along a direction."""
    (block,) = blocks_of(problem)
    window = Window(by_item(block, 0.2), by_item(block, 0.35))
    return independence(block, TruncatedPrior(block, 0, window))


def along_a_direction(problem):
    (block,) = blocks_of(problem)
    step, window = np.full((block.size, 1), -2.0), Window(by_item(block, 0.1), by_item(block, 0.2))
    return independence(block, directional.Directional(block, step, 1 / step, window))


def in_a_plane(problem):
    """The estimate is off centre and narrow, and has a mode where the posterior has none."""
    estimate = Mixture.of(np.zeros(2), np.array([[-0.8], [0.1]]), np.full((2, 1, 1), 3.0))
    plane = Plane(NormalScores(problem), np.full((1, 1), -2.0), np.full((1, 1), -0.5), estimate)
    return independence(plane.scores.block, mixture.MixtureProposal(plane))


def noncentred(problem):
    block, (children,) = Block(problem, ["x"]), blocks_of(problem)
    movers = Movers(children, [given_test(children).statistic])
    score = NonCentredScore(block, 0, 1, 2, 3, [(movers, LinearResponse(*np.ones((2, 1, 1, 1))))])
    test = AcceptanceTest(block, score, np.ones((1, 1)), by_item(block, TOLERANCE))
    proposal = NonCentred(block, 0, Window(by_item(block, 0.2), by_item(block, 0.5)))
    return IndependenceUpdate("x", [Conditional(proposal, test, Effort(by_item(block, 8), 30, 4))])


def walk(problem):
    (block,) = blocks_of(problem)
    iterations = 1 if block.by_unit else 10
    return RandomWalkUpdate(block, np.full((block.size, 1), 1.3), [given_test(block)], iterations)


def rejection(problem):
    block, statistic = Block(problem, ["x"]), AllSummaries(problem.observed)
    return RejectionUpdate(AcceptanceTest(block, statistic, np.ones((1, 1)), np.full(1, 0.5)), 20)


def slicing(problem):
    return SliceUpdate(problem, "x")


def overrelaxed(problem):
    return overrelaxation.OverrelaxedUpdate(slicing(problem), -0.5, 0.7)


def without_weights(patch, update):
    patch.setattr(WindowMixture, "weights", lambda self, values: np.ones(values.shape))
    return update


def accepting_every_hit(patch, update):
    patch.setattr(directional._DirectionalLine, "odds", lambda self, positions: 1.0)
    return update


def accepting_every_hit_in_a_plane(patch, update):
    patch.setattr(mixture._PlaneLine, "odds", lambda self, positions: np.ones(1))
    return update


def leaving_the_children_behind(patch, update):
    """The simulator then sees no change, and x forgets the data."""
    patch.setattr(noncentred_proposals._NonCentredLine, "vary", AxisLine.vary)
    return update


def skipping_repeated_states(patch, update):
    """As the paper's text has it."""

    def skipping(state, rng, meter):
        values, pending = state["x"], np.ones(UNITS, bool)
        for _ in range(40):
            moved, tally = update(state, rng, meter)
            values = np.where(pending, moved["x"], values)
            pending &= tally["units/moves"][0] == 0
        return {"x": values}, {}

    return skipping


def without_the_prior(patch, update):
    patch.setattr(Block, "log_prior", lambda self, state, items, x: np.zeros(len(x)))
    return update


def with_a_wider_tolerance(patch, update):
    return replace(update, test=replace(update.test, tolerance=np.full(1, 2.0)))


def forgetting_a_child(patch, update):
    whole = SliceUpdate.log_likelihood
    patch.setattr(SliceUpdate, "log_likelihood", lambda u, s: whole(u, s | {"y": s["y"][:-1]}))
    return update


def looking_at_the_current_value(patch, update):
    """A reflection is its own inverse only if its centre does not depend on where it starts."""

    def looking(state, rng, meter):
        here = float(overrelaxation.quantile_logits(PRIORS["log-uniform"][0], state["x"]))
        patch.setattr(type(update), "_mode", lambda self, log_density: here + 0.15)
        return update(state, rng, meter)

    return looking


@dataclass(frozen=True)
class Case:
    make: Callable
    sweeps: int
    control: Callable
    off: str
    units: int | None = None
    target: Callable = one_number
    #: The priors to try. The control takes the first.
    kinds: tuple[str, ...] = tuple(PRIORS)
    control_sweeps: int | None = None

    def faults(self, kind, sweeps, spoil=lambda update: update):
        problem, state, exact = self.target(kind, self.units)
        draws = run_updates([spoil(self.make(problem))], state, sweeps)["x"][:, sweeps // 5 :]
        # Units are independent chains.
        return faults({"x": draws[0].T if self.units else draws}, exact)


CONTINUOUS, POSITIVE = ("normal", "log-uniform"), ("log-uniform", "integer")
CASES = {
    "axis": Case(along_the_axis, 2000, without_weights, "mean of x"),
    "axis in units": Case(along_the_axis, 150, without_weights, "mean of x", UNITS),
    "direction": Case(along_a_direction, 3000, accepting_every_hit, "mean of x", kinds=CONTINUOUS),
    "direction in units": Case(
        along_a_direction, 200, accepting_every_hit, "mean of x", UNITS, kinds=CONTINUOUS
    ),
    "plane": Case(in_a_plane, 1500, accepting_every_hit_in_a_plane, "mean of x"),
    "non-centred": Case(
        noncentred, 700, leaving_the_children_behind, "sd of x", None, carried, CONTINUOUS
    ),
    "walk": Case(walk, 1500, without_the_prior, "mean of x"),
    "walk in units": Case(walk, 800, skipping_repeated_states, "sd of x", UNITS, control_sweeps=80),
    "rejection": Case(rejection, 1500, with_a_wider_tolerance, "mean of x"),
    "slice": Case(slicing, 1500, forgetting_a_child, "mean of x", None, hyperparameter, POSITIVE),
    "over-relaxation": Case(
        overrelaxed,
        2000,
        looking_at_the_current_value,
        "mean of x",
        None,
        hyperparameter,
        POSITIVE[:1],
    ),
}


@pytest.mark.parametrize(("name", "kind"), [(n, k) for n, c in CASES.items() for k in c.kinds])
def test_an_update_keeps_the_posterior(name, kind):
    assert CASES[name].faults(kind, CASES[name].sweeps) == []


@pytest.mark.parametrize("name", CASES)
def test_its_control_does_not(name, monkeypatch):
    case = CASES[name]
    sweeps = case.control_sweeps or case.sweeps
    assert case.off in case.faults(case.kinds[0], sweeps, lambda u: case.control(monkeypatch, u))


def test_thinning_is_exact_whatever_its_ceiling(monkeypatch):
    monkeypatch.setattr(directional._DirectionalLine, "_grid", lambda self: np.array([[-1.5]]))
    assert CASES["direction"].faults("normal", 3000) == []


def glm_faults(combinations):
    """Single-parameter updates on the paper's model, whose two parameters correlate at -0.8."""
    matrix, rng = glm_matrix(2), np.random.default_rng(0)
    model = Model(
        {"x": Uniform(-100, 100, shape=2)},
        lambda params, rng: params["x"] @ matrix.T + rng.standard_normal(params["x"].shape),
        batched=True,
    )
    problem = Problem(model, np.zeros((1, 2)), on_error="raise")
    design, (block,) = rng.uniform(-100, 100, (4000, 2)), blocks_of(problem)
    weights = combinations(np.array([model.simulate({"x": design}, rng) for _ in range(2)]), design)
    plain = Features(problem.observed, np.ones((1, 2)), np.zeros(0, int), np.array([np.inf]))
    covariance = np.linalg.inv(matrix.T @ matrix)
    sd = covariance[0, 0] ** 0.5
    lines = [
        Conditional(
            TruncatedPrior(block, index, Window(np.zeros(1), np.full(1, sd))),
            AcceptanceTest(
                block,
                LearnedSum(plain, column[None, :, None]),
                np.full((1, 1), np.linalg.norm(column)),
                np.full(1, 0.3),
            ),
            Effort(np.full(1, 20.0), 200, 40.0),
        )
        for index, column in enumerate(weights.T)
    ]
    x = run_updates([IndependenceUpdate("shared", lines)], {"x": [0, 0]}, 1500)["x"]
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
    (block,) = blocks_of(Problem(model, np.zeros((1, 1)), on_error="raise"))
    scan, tests = np.array([0.2, 0.8]), [given_test(block, line) for line in range(2)]
    window, effort = Window(np.zeros(1), np.ones(1)), Effort(np.ones(1), 1, 0)
    lines = [Conditional(TruncatedPrior(block, i, window), tests[i], effort) for i in range(2)]
    state, rng = {"a": np.zeros(()), "b": np.zeros(())}, np.random.default_rng(1)
    for update in (
        RandomWalkUpdate(block, np.ones((1, 2)), tests, 20, scan),
        IndependenceUpdate("shared", lines, scan),
    ):
        counts = [update(state, rng, Meter())[1]["shared/tries"] for _ in range(200)]
        first, second = np.sum(counts, axis=0).ravel().astype(int)
        assert stats.binomtest(first, first + second, 0.2).pvalue > 1e-5
