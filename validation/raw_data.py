"""`abcpass.sample`, at its defaults, on raw data that the run summarises itself.

Each function gives a model, an observation and draws from the posterior given all the data, by its
exact likelihood. SLCP is in `sbi_benchmark`. The exit status is the verdict.
"""

import sys

import numpy as np
from scipy import linalg, signal, stats

from abcpass import LogUniform, Model, Uniform
from validation import accuracy
from validation.harness import conclude

MOST_SECONDS, LENGTH = 120, 100


def case(priors, simulate, log_likelihood, truth, kind, seed, missing=0.0):
    """`log_likelihood(data, *values)` is for one set of values, and skips NaN."""
    rng = np.random.default_rng(seed)
    observed = simulate({name: np.array([truth[name]]) for name in priors}, rng)[0]
    observed = np.where(rng.random(observed.shape) < missing, np.nan, observed)
    reference = accuracy.by_importance(
        priors, lambda rows: np.array([log_likelihood(observed, *row) for row in rows]), rng
    )
    return Model(priors, simulate, batched=True, summarise=kind), observed, reference


def columns(params):
    return (values[:, None] for values in params.values())


def skewed_draws(seed):
    """100 draws from a gamma distribution."""

    def simulate(params, rng):
        shape, scale = columns(params)
        return rng.gamma(shape, scale, (len(shape), LENGTH))

    def log_likelihood(x, shape, scale):
        return stats.gamma.logpdf(x, shape, scale=scale).sum()

    priors = {"shape": LogUniform(0.3, 20), "scale": LogUniform(0.1, 10)}
    return case(priors, simulate, log_likelihood, {"shape": 2, "scale": 1.5}, "exchangeable", seed)


def heavy_draws(seed):
    """100 draws from Student's t, of which a fifth are missing."""

    def simulate(params, rng):
        centre, scale, df = columns(params)
        return centre + scale * rng.standard_t(df, (len(df), LENGTH))

    def log_likelihood(x, centre, scale, df):
        return np.nansum(stats.t.logpdf(x, df, centre, scale))

    priors = {"centre": Uniform(-5, 5), "scale": LogUniform(0.2, 5), "df": LogUniform(1, 30)}
    truth = {"centre": 1, "scale": 1.2, "df": 3}
    return case(priors, simulate, log_likelihood, truth, "exchangeable", seed, missing=0.2)


def gaussian_series(x, autocovariances):
    seen = ~np.isnan(x)
    root = np.linalg.cholesky(linalg.toeplitz(autocovariances)[np.ix_(seen, seen)])
    scores = linalg.solve_triangular(root, x[seen], lower=True)
    return -scores @ scores / 2 - np.log(np.diag(root)).sum()


def moving_average(seed):
    """MA(2), with priors inside the region where it is invertible."""

    def simulate(params, rng):
        first, second = columns(params)
        noise = rng.standard_normal((len(first), LENGTH + 2))
        return noise[:, 2:] + first * noise[:, 1:-1] + second * noise[:, :-2]

    def log_likelihood(x, first, second):
        lags = [1 + first**2 + second**2, first * (1 + second), second]
        return gaussian_series(x, np.r_[lags, np.zeros(LENGTH - 3)])

    priors = {"first": Uniform(-1, 1), "second": Uniform(0, 1)}
    return case(priors, simulate, log_likelihood, {"first": 0.6, "second": 0.2}, "series", seed)


def noisy_autoregression(seed, missing=0.0, length=200):
    """A stationary AR(1), seen with noise."""

    def simulate(params, rng):
        memory, step, noise = params.values()
        x = step * rng.standard_normal((length, len(step)))
        x[0] /= np.sqrt(1 - memory**2)
        if len(step) < 50:
            pairs = zip(memory, x.T, strict=True)
            x = np.column_stack([signal.lfilter([1], [1, -a], steps) for a, steps in pairs])
        else:
            for time in range(1, length):
                x[time] += memory * x[time - 1]
        return (x + noise * rng.standard_normal(x.shape)).T

    def log_likelihood(x, memory, step, noise):
        lags = np.arange(length)
        return gaussian_series(x, step**2 / (1 - memory**2) * memory**lags + noise**2 * (lags == 0))

    priors = {"memory": Uniform(0, 0.98), "step": Uniform(0.1, 3), "noise": Uniform(0.1, 3)}
    truth = {"memory": 0.8, "step": 1, "noise": 1}
    return case(priors, simulate, log_likelihood, truth, "series", seed, missing)


def autoregression_with_gaps(seed):
    return noisy_autoregression(seed, missing=0.15)


MODELS = {
    model.__name__: model
    for model in (
        *(skewed_draws, heavy_draws, moving_average),
        *(noisy_autoregression, autoregression_with_gaps),
    )
}


def main():
    runs = accuracy.measure_models(__doc__, MODELS, range(1, 4), "raw_data")
    return conclude((runs.right & runs.trusted & (runs.seconds <= MOST_SECONDS)).all())


if __name__ == "__main__":
    sys.exit(main())
