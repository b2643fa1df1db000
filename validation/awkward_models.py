"""`abcpass.sample`, at its defaults, on models that mislead linear statistics.

Each function gives a model, an observation and draws from its posterior. These come from the exact
likelihood or, where there is none, from plain rejection. The exit status is the verdict.
"""

import sys
from functools import cache

import numba
import numpy as np
from scipy import special, stats

from abcpass import LogUniform, Model, Normal, Uniform
from validation import accuracy
from validation.harness import conclude

REFERENCE_DRAWS = 4000


def from_priors(priors, count, rng):
    return {name: prior.ppf(rng.random(count)) for name, prior in priors.items()}


def by_likelihood(priors, simulate, observed, log_likelihood):
    """Draws from the prior, resampled by their likelihood. It gets parameters as columns."""
    rng = np.random.default_rng(0)
    params = from_priors(priors, 1_000_000, rng)
    logs = log_likelihood(**{name: values[:, None] for name, values in params.items()}).sum(axis=1)
    rows = rng.choice(len(logs), REFERENCE_DRAWS, p=special.softmax(logs))
    return Model(priors, simulate, batched=True), observed, accuracy.columns(params)[rows]


def by_rejection(priors, simulate, observed, box, count):
    """The closest simulations, with Beaumont et al.'s (2002) adjustment for what gap is left.

    The priors are uniform, so it is enough to draw from a `box` that holds the posterior.
    """
    rng = np.random.default_rng(0)
    params = from_priors({name: Uniform(*ends) for name, ends in box.items()}, count, rng)
    gaps = simulate(params, rng) - observed
    close = np.arange(count)
    for kept in (count // 10, count // 100, REFERENCE_DRAWS):
        close = np.argsort(((gaps / gaps[close].std(axis=0)) ** 2).sum(axis=1))[:kept]
    close = rng.permutation(close)
    draws, near = accuracy.columns(params)[close], gaps[close]
    slopes = np.linalg.lstsq(near - near.mean(axis=0), draws - draws.mean(axis=0))[0]
    return Model(priors, simulate, batched=True), observed, draws - near @ slopes


@numba.njit
def outbreak(beta, gamma, rng):
    """Among 300 people, from one case: all cases, the most at once, that day, and the last day."""
    susceptible, infected = 299, np.zeros(201, np.int64)
    infected[0], last = 1, 200
    for day in range(200):
        caught = rng.binomial(susceptible, -np.expm1(-beta * infected[day] / 300))
        recovered = rng.binomial(infected[day], -np.expm1(-gamma))
        susceptible -= caught
        infected[day + 1] = infected[day] + caught - recovered
        if not infected[day + 1]:
            last = day + 1
            break
    return 300 - susceptible, infected.max(), infected.argmax(), last


@numba.njit
def outbreaks(betas, gammas, rng):
    summaries = np.empty((len(betas), 4))
    for row in range(len(betas)):
        summaries[row] = outbreak(betas[row], gammas[row], rng)
    return summaries


def epidemic():
    """A third of the outbreaks die out at once."""
    priors = {"beta": Uniform(0, 2), "gamma": Uniform(0.02, 1)}
    box = {"beta": (0.2, 1.2), "gamma": (0.08, 0.6)}
    observed = np.array([281, 73, 25, 59])
    return by_rejection(
        priors, lambda p, rng: outbreaks(p["beta"], p["gamma"], rng), observed, box, 2_000_000
    )


def octile_summaries(params, rng):
    """Drovandi and Pettitt's (2011) location, scale, skewness and kurtosis of 999 values."""
    location, scale, g, k = params.values()
    z = special.ndtri(rng.dirichlet([125] * 8, len(g)).cumsum(axis=1)[:, :7]).T
    octiles = location + scale * z * (1 + z**2) ** k * (1 + 0.8 * np.tanh(g * z / 2))
    _, lower, _, median, _, upper, _ = octiles
    shoulders = (octiles[[2, 6]] - octiles[[0, 4]]).sum(axis=0)
    shape = np.array([upper + lower - 2 * median, shoulders]) / (upper - lower)
    return np.column_stack([median, upper - lower, *shape])


def g_and_k():
    """Skewness turns back at large g, where a linear statistic matches again."""
    truth = {"A": 3.0, "B": 1.0, "g": 2.0, "k": 0.5}
    one = {name: np.array([value]) for name, value in truth.items()}
    observed = octile_summaries(one, np.random.default_rng(3))[0]
    box = {"A": (2.8, 3.2), "B": (0.5, 1.6), "g": (1.1, 4), "k": (0, 1.3)}
    priors = dict.fromkeys(truth, Uniform(0, 10))
    return by_rejection(priors, octile_summaries, observed, box, 2_000_000)


def population(counts):
    """Ricker's model with demographic noise, from two founders."""

    def expected(size, growth, capacity):
        return size * np.exp(growth * (1 - size / capacity))

    def simulate(params, rng):
        sizes = [np.full(len(params["growth"]), 2)]
        for _ in counts:
            sizes.append(rng.poisson(expected(sizes[-1], **params)))
        return np.column_stack(sizes[1:])

    before = np.array([2, *counts[:-1]])
    return by_likelihood(
        {"growth": Uniform(0, 1.5), "capacity": LogUniform(3, 100)},
        simulate,
        counts,
        lambda **params: stats.poisson.logpmf(counts, expected(before, **params)),
    )


def survival():
    return population([3, 2, 5, 9, 13, 22, 19, 27])


def extinction():
    return population([4, 3, 1, 0, 0, 0, 0, 0])


def heavy_tails():
    """Five Cauchy values in order, one of them far out."""
    observed = np.array([-11.2, 0.4, 1.1, 1.9, 3.6])

    def simulate(params, rng):
        values = rng.standard_cauchy((5, len(params["scale"]))) * params["scale"]
        return np.sort((values + params["centre"]).T)

    return by_likelihood(
        {"centre": Uniform(-10, 10), "scale": LogUniform(0.1, 10)},
        simulate,
        observed,
        lambda centre, scale: stats.cauchy.logpdf(observed, centre, scale),
    )


def with_normal_noise(priors, means, observed, sd):
    return by_likelihood(
        priors,
        lambda params, rng: rng.normal(np.column_stack(means(**params)), sd),
        observed,
        lambda **params: stats.norm.logpdf(observed, np.hstack(means(**params)), sd),
    )


def ring():
    """A ridge that closes on itself."""
    priors = {"a": Normal(0.5, 1.5), "b": Normal(0, 1.5)}
    return with_normal_noise(priors, lambda a, b: [np.hypot(a, b)], [2], 0.15)


def product():
    """A curved ridge: the data tell only the product of two rates."""
    priors = dict.fromkeys("ab", Uniform(0, 5))
    return with_normal_noise(priors, lambda a, b: [a * b], [2], 0.2)


def unequal_modes():
    """Two modes that differ in both parameters, with shares of about 3 to 1."""
    priors = {"a": Normal(1, 2), "b": Normal(0.1, 2)}
    return with_normal_noise(priors, lambda a, b: [a * b, a - b], [4, 0], 0.25)


def mostly_zero():
    """Twelve zero-inflated Poisson counts, in order."""
    observed = np.array([0] * 10 + [1, 4])

    def simulate(params, rng):
        shape = len(observed), len(params["mean"])
        counts = rng.poisson(params["mean"], shape) * (rng.random(shape) < params["occupied"])
        return np.sort(counts.T)

    def log_likelihood(occupied, mean):
        chances = occupied * stats.poisson.pmf(observed, mean) + (1 - occupied) * (observed == 0)
        return np.log(chances)

    priors = {"occupied": Uniform(0, 1), "mean": LogUniform(0.1, 20)}
    return by_likelihood(priors, simulate, observed, log_likelihood)


MODELS = {
    model.__name__: model
    for model in (
        *(epidemic, g_and_k, survival, extinction, heavy_tails),
        *(ring, product, unequal_modes, mostly_zero),
    )
}
ALWAYS_RIGHT = ["epidemic", "g_and_k"]


def main():
    # The data are the same for every seed.
    reference = cache(lambda name: MODELS[name]())
    known = {name: lambda _, name=name: reference(name) for name in MODELS}
    runs = accuracy.measure_models(__doc__, known, range(1, 11), "awkward_models")
    return conclude(accuracy.is_honest(runs) and runs.right[runs.model.isin(ALWAYS_RIGHT)].all())


if __name__ == "__main__":
    sys.exit(main())
