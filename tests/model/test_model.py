import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcpass import IntegerUniform, LogUniform, Model, Normal, Plate, Uniform
from abcpass.errors import InputError
from abcpass.model.frozen import as_prior
from abcpass.model.priors import element
from abcpass.sampling.problem import Problem

PAIRS = [
    (Uniform(-1, 3), stats.uniform(-1, 4)),
    (LogUniform(0.1, 30), stats.loguniform(0.1, 30)),
    (Normal(2, 3), stats.norm(2, 3)),
    (Normal(2, 3), stats.Normal(mu=2, sigma=3)),
    (Uniform(-1, 3), 2 * stats.Uniform(a=0, b=2) - 1),
    (IntegerUniform(-2, 7), stats.randint(-2, 8)),
]


def nothing(params, rng):
    return 0


@pytest.mark.parametrize(("prior", "twin"), PAIRS)
@given(
    u=st.floats(0.001, 0.999).filter(lambda u: 1e-6 < 10 * u % 1 < 1 - 1e-6), x=st.integers(-40, 40)
)
def test_priors_agree_with_scipy(prior, twin, u, x):
    frozen = as_prior(twin)
    assert (prior.integer, prior.log_scale) == (frozen.integer, frozen.log_scale)
    assert prior.ppf(u) == pytest.approx(frozen.ppf(u))
    assert prior.cdf(x / 4) == pytest.approx(frozen.cdf(x / 4))
    assert prior.logpdf(x / 4) == pytest.approx(frozen.logpdf(x / 4))


@pytest.mark.parametrize(
    "prior",
    [
        Normal([[1, 2], [3, 4]], 2),
        as_prior(stats.norm([[1, 2], [3, 4]], 2)),
        Normal(3, 2, shape=(2, 2)),
    ],
)
def test_an_element_of_a_vector_prior(prior):
    x, third = np.array([[0.0, 1, 5]]), element(prior, (2, 2), 2)
    assert prior.shape == (2, 2)
    assert third.cdf(x) == pytest.approx(stats.norm.cdf(x, 3, 2))
    assert third.ppf(third.cdf(x)) == pytest.approx(x)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Uniform(1, 1),
        lambda: Uniform(0, np.inf),
        lambda: LogUniform(0, 1),
        lambda: Normal(0, -1),
        lambda: Normal([0, 1], 1, shape=3),
        lambda: IntegerUniform(0.5, 3),
        lambda: as_prior(stats.gamma(-1)),
    ],
)
def test_impossible_priors_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"a": 1}, {}, "no parameter to infer"),
        ({"a": "uniform"}, {}, "give a distribution"),
        ({"a": stats.wishart(3, np.eye(2))}, {}, "single numbers"),
        ({"a": stats.multivariate_normal([0, 0], np.ones((2, 2)), True)}, {}, "full rank"),
        ({"a": stats.dirichlet([1, 1])}, {"statistics": {"a": [0, 1]}}, "one at a time"),
        ({"a": stats.Normal}, {}, "needs its arguments"),
        ({"a": lambda unit: Normal(unit, 1)}, {"plate": Plate("unit", 2)}, "list it in the plate"),
        ({"a": lambda u: Normal([0, 1], 1)}, {"plate": Plate("u", 2, ["a"])}, "as long as that"),
        ({"a": Normal(0, 1)}, {"plate": Plate("statistic", 2)}, "cannot be named"),
        ({"a": Normal(0, 1)}, {"plate": Plate("flags", 2, ["a"])}, "cannot be named"),
        ({"a": Normal(0, 1)}, {"plate": Plate("a_mean", 2, ["a"])}, "cannot be named"),
        ({"a": stats.norm}, {}, "needs its arguments"),
        ({"a": lambda b: Normal(b, 1)}, {}, "takes b"),
        ({"a": lambda b: Normal(b, 1), "b": lambda a: Normal(a, 1)}, {}, "depends on it"),
        ({"b": Normal(0, 1), "a": lambda b: b}, {}, "must return a distribution"),
        ({"b": Normal(0, 1), "a": lambda b: Normal(0, b)}, {}, "the prior of 'a' at b=0"),
        ({"chain": Normal(0, 1)}, {}, "cannot be a name"),
        ({"a": Normal(0, 1)}, {"statistics": {"b": [0]}}, "free parameters: a"),
        ({"a": Normal(0, 1)}, {"also_simulated": ["b"]}, "has no prior"),
        ({"a": Normal(0, 1)}, {"constraint": "a > 0"}, "a function"),
        ({"a": Normal(0, 1, shape=2)}, {"plate": Plate("unit", 2, ["a"])}, "differs by unit"),
    ],
)
def test_impossible_models_are_refused(priors, options, message):
    with pytest.raises(InputError, match=message):
        Model(priors, nothing, **options)


JOINT = [stats.multivariate_normal([1, -2], [[4, -1.5], [-1.5, 1]]), stats.dirichlet([0.5, 2, 3])]


@pytest.mark.parametrize("twin", JOINT)
@given(u=st.lists(st.floats(0.001, 0.999), min_size=3, max_size=3))
def test_a_joint_prior_has_scipys_density_and_inverts_its_quantiles(twin, u):
    prior = as_prior(twin)
    x, free = prior.ppf(u[: prior.shape[0]]), len(prior.centre)
    assert prior.logpdf(x).sum() == pytest.approx(twin.logpdf(x))
    assert prior.cdf(x)[:free] == pytest.approx(u[:free])
    assert prior.from_coordinates(prior.to_coordinates(x)) == pytest.approx(x)


@pytest.mark.parametrize("twin", JOINT)
def test_a_joint_priors_quantiles_draw_from_it(twin):
    prior, rng = as_prior(twin), np.random.default_rng(1)
    ours, theirs = prior.ppf(rng.random((4000, *prior.shape))), twin.rvs(4000, rng)
    for weights in np.vstack([np.eye(prior.shape[0]), np.arange(prior.shape[0]) + 1]):
        assert stats.ks_2samp(ours @ weights, theirs @ weights).pvalue > 1e-5


def test_a_constraint_in_a_plate_weighs_the_global_parameters():
    """Five units below a uniform limit make it Beta(6, 1)."""
    priors, plate = dict.fromkeys(("limit", "x"), Uniform(0, 1)), Plate("unit", 5, ["x"])
    model = Model(priors, nothing, plate=plate, constraint=lambda p: p["x"] < p["limit"])
    batch = Problem(model, np.zeros((5, 1))).draw_priors(400, np.random.default_rng(0), True)
    assert stats.kstest(batch["limit"], stats.beta(6, 1).cdf).pvalue > 1e-5


def test_prior_draws_meet_a_constraint_in_every_unit():
    model = Model(
        {"limit": Uniform(0, 1), "x": Uniform(0, 1)},
        nothing,
        batched=True,
        plate=Plate("unit", 100, ["x"]),
        constraint=lambda p: p["x"] < p["limit"],
    )
    state = Problem(model, np.zeros((100, 1))).draw_prior(np.random.default_rng(0))
    assert (state["x"] < state["limit"]).all()


@pytest.mark.parametrize(
    ("constraint", "message"),
    [(lambda p: p["a"] > 2, "none of"), (lambda p: p["a"], "True or False")],
)
def test_a_useless_constraint_is_refused(constraint, message, monkeypatch):
    monkeypatch.setattr("abcpass.sampling.problem._MOST_PRIOR_DRAWS", 100)
    problem = Problem(Model({"a": Uniform(0, 1)}, nothing, constraint=constraint), np.zeros((1, 1)))
    with pytest.raises(InputError, match=message):
        problem.draw_prior(np.random.default_rng(0))
