"""`abcpass.sample`, at its defaults, on plates whose shared parameters linear statistics miss.

Each function gives a model, an observation and draws from the exact posterior of the parameters
outside the plate, `a` and `b`. Each unit has an effect `x`. The exit status is the verdict.
"""

import sys

import numpy as np
from scipy import special, stats

from abcpass import LogUniform, Model, Normal, Plate, Uniform
from validation import accuracy
from validation.harness import conclude

UNITS, REFERENCE_DRAWS, GRID, NODES = 40, 4000, 70, 120
AFTER = np.array([0, 1])


def plate(priors, effect, readings, truth, seed):
    """`readings(a, b, x, unit)` gives a SciPy distribution and its arguments by (unit, reading)."""

    def simulate(params, rng):
        # A simulator does not get hyperparameters.
        values = (np.c_[params.get(name, np.nan)] for name in ("a", "b", "x", "unit"))
        family, *arguments = readings(*values)
        return family.rvs(*arguments, random_state=rng).reshape(len(params["x"]), -1)

    def log_likelihood(a, b):
        x = effect(a, b).ppf((np.arange(NODES) + 0.5) / NODES)[:, None, None]
        family, *arguments = readings(a, b, x, units[:, None])
        logs = (family.logpmf if hasattr(family, "pmf") else family.logpdf)(observed, *arguments)
        return special.logsumexp(logs.sum(axis=2), axis=0).sum()

    def values_at(shares):
        return np.column_stack([priors["a"].ppf(shares[:, 0]), priors["b"].ppf(shares[:, 1])])

    rng, units = np.random.default_rng(seed), np.arange(UNITS)
    true = {name: np.full(UNITS, value) for name, value in zip("ab", truth, strict=True)}
    observed = simulate(true | {"x": effect(*truth).ppf(rng.random(UNITS)), "unit": units}, rng)
    box = np.array([[0.0, 1.0], [0.0, 1.0]])
    # A grid over the priors' quantiles closes in on the posterior.
    for size in (20, 20, GRID):
        steps = np.ptp(box, axis=1) / size
        cells = np.indices((size, size)).reshape(2, -1).T * steps + box[:, 0]
        logs = np.array([log_likelihood(a, b) for a, b in values_at(cells + steps / 2)])
        near = cells[logs > logs.max() - 12]
        box = np.clip([near.min(axis=0) - steps, near.max(axis=0) + 2 * steps], 0, 1).T
    shares = rng.choice(cells, REFERENCE_DRAWS, p=special.softmax(logs))
    reference = values_at(shares + steps * rng.random(shares.shape))
    own = priors if "x" in priors else priors | {"x": effect}
    model = Model(own, simulate, batched=True, plate=Plate("unit", UNITS, ["x"]))
    return model, observed, reference


def hierarchy(readings, seed):
    """The effects are normal, with the mean a and the sd b."""
    priors = {"a": Uniform(-5, 5), "b": Uniform(0.05, 4)}
    return plate(priors, lambda a, b: Normal(a, b), readings, (1, 0.8), seed)


def direct(priors, readings, truth, seed):
    """The effects are standard normal, and a and b act on the readings."""
    return plate(priors | {"x": Normal(0, 1)}, lambda a, b: Normal(0, 1), readings, truth, seed)


def unequal_noise(seed):
    sds = np.linspace(0.4, 1.5, UNITS)
    return hierarchy(lambda a, b, x, unit: (stats.norm, x, sds[unit]), seed)


def counts(seed):
    return hierarchy(lambda a, b, x, unit: (stats.poisson, np.exp(x) * np.ones(2)), seed)


def outliers(seed):
    return hierarchy(lambda a, b, x, unit: (stats.t, 2, x * np.ones(2), 0.7), seed)


def treatment(seed):
    """Each unit is read before and after a treatment with the effect b."""
    priors = dict.fromkeys("ab", Uniform(-5, 5))
    return direct(priors, lambda a, b, x, _: (stats.norm, a + x + b * AFTER, 0.7), (1, 0.5), seed)


def treatment_with_outliers(seed):
    priors = dict.fromkeys("ab", Uniform(-5, 5))
    return direct(priors, lambda a, b, x, _: (stats.t, 2, a + x + b * AFTER, 0.7), (1, 0.5), seed)


def bounded_noise(seed):
    """Noise with short tails, whose extremes say more than its mean."""
    priors = dict.fromkeys("ab", Uniform(-5, 5))

    def readings(a, b, x, _):
        return stats.gennorm, 8, a + (x + b) * AFTER, [1, 0.7]

    return direct(priors, readings, (1, 0.5), seed)


def unknown_noise(seed):
    priors = {"a": Uniform(-5, 5), "b": LogUniform(0.2, 5)}
    return direct(priors, lambda a, b, x, _: (stats.norm, a + x, b * np.ones(3)), (1, 0.8), seed)


def dose_response(seed):
    """Successes among ten, at two doses that differ between the units."""
    doses = np.linspace(-1, 1, UNITS)

    def readings(a, b, x, unit):
        return stats.binom, 10, special.expit(a + x + b * (doses[unit] + AFTER))

    return direct(dict.fromkeys("ab", Uniform(-5, 5)), readings, (-0.5, 1), seed)


MODELS = {
    model.__name__: model
    for model in (
        *(unequal_noise, counts, outliers, treatment, treatment_with_outliers),
        *(bounded_noise, unknown_noise, dose_response),
    )
}


def shared_columns(params):
    return np.column_stack([params["a"], params["b"]])


def main():
    runs = accuracy.measure_models(__doc__, MODELS, range(1, 4), "awkward_plates", shared_columns)
    return conclude(accuracy.is_honest(runs))


if __name__ == "__main__":
    sys.exit(main())
