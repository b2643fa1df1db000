"""Toy models whose posteriors are known, for validation, benchmarks and tests."""

import numpy as np
from scipy import stats

import abcpass

NORMAL_SAMPLE = 10
NORMAL_PRIORS = {"mu": abcpass.Uniform(-10, 10), "var": abcpass.Uniform(0.1, 15)}


def simulate_normal(params, rng):
    """Batched: the mean and the variance of a normal sample, from their own distributions."""
    mu, var, n = params["mu"], params["var"], NORMAL_SAMPLE
    mean = mu + np.sqrt(var / n) * rng.standard_normal(len(mu))
    return np.column_stack([mean, var * rng.chisquare(n - 1, len(mu)) / (n - 1)])


def normal_posterior(observed, points=600):
    """By quadrature: for each parameter a grid and the probability of each of its points."""
    (mean, variance), n = observed, NORMAL_SAMPLE
    middles = (np.arange(points) + 0.5) / points
    mu, var = NORMAL_PRIORS["mu"].ppf(middles)[:, None], NORMAL_PRIORS["var"].ppf(middles)
    joint = var ** (-n / 2) * np.exp(-((n - 1) * variance + n * (mean - mu) ** 2) / (2 * var))
    joint /= joint.sum()
    return {"mu": (mu[:, 0], joint.sum(axis=1)), "var": (var, joint.sum(axis=0))}


def moments(grid, probabilities):
    mean = probabilities @ grid
    return mean, np.sqrt(probabilities @ (grid - mean) ** 2)


def glm_matrix(size):
    """The paper's circulant design, scaled so that its determinant is 1."""
    matrix = np.array([np.roll(np.arange(1, size + 1) / size, row) for row in range(size)])
    return matrix * np.exp(-np.linalg.slogdet(matrix)[1] / size)


def glm(size, batched=True):
    matrix = glm_matrix(size)

    def simulate(params, rng):
        return params["theta"] @ matrix.T + rng.standard_normal(params["theta"].shape)

    return abcpass.Model(
        {"theta": abcpass.Uniform(-100, 100, shape=size)}, simulate, batched=batched
    )


def glm_data(size, seed, reach=50):
    """An observation from values within `reach` of zero, and the posterior mean and covariance."""
    rng, matrix = np.random.default_rng([size, seed]), glm_matrix(size)
    observed = matrix @ rng.uniform(-reach, reach, size) + rng.standard_normal(size)
    return observed, np.linalg.solve(matrix, observed), np.linalg.inv(matrix.T @ matrix)


def glm_errors(draws, mean, covariance):
    """The worst error of a mean in sds, the extreme ratios of sds, and the worst correlation."""
    draws, sds = np.reshape(draws, (-1, len(mean))), np.sqrt(np.diag(covariance))
    ratios = draws.std(axis=0) / sds
    gaps = np.corrcoef(draws.T) - covariance / sds / sds[:, None]
    neighbours = np.diag(np.roll(gaps, 1, axis=1))
    error = np.abs(draws.mean(axis=0) - mean) / sds
    return error.max(), ratios.min(), ratios.max(), np.abs(neighbours).max()


HYPER_PRIORS = {"mu": abcpass.Uniform(-10, 10), "tau": abcpass.Uniform(0.05, 10)}


def hierarchical(noise):
    """Each group's mean is normal about mu with the sd tau, and is seen with its known `noise`."""

    def simulate(params, rng):
        return params["theta"] + noise[params["group"]] * rng.standard_normal(len(params["theta"]))

    priors = HYPER_PRIORS | {"theta": lambda mu, tau: abcpass.Normal(mu, tau)}
    plate = abcpass.Plate("group", len(noise), ["theta"])
    return abcpass.Model(priors, simulate, batched=True, plate=plate)


def hierarchical_data(groups, seed, tau=1.5):
    """The groups' noises and their observed means."""
    rng = np.random.default_rng([groups, seed])
    noise = rng.uniform(0.5, 1.5, groups)
    return noise, rng.normal(rng.normal(2, tau, groups), noise)


def hierarchical_posterior(noise, observed, points=300):
    """Means and sds by parameter. The groups are integrated out, and the rest is quadrature."""
    middles = (np.arange(points) + 0.5) / points
    mu, tau = np.meshgrid(*(prior.ppf(middles) for prior in HYPER_PRIORS.values()))
    mu, tau = mu.reshape(-1, 1), tau.reshape(-1, 1)
    logs = stats.norm.logpdf(observed, mu, np.hypot(tau, noise)).sum(axis=1)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    shrinkage = tau**2 / (tau**2 + noise**2)
    means = mu + shrinkage * (observed - mu)
    mean = weights @ means
    sd = np.sqrt(weights @ (shrinkage * noise**2 + (means - mean) ** 2))
    return {
        "mu": moments(mu[:, 0], weights),
        "tau": moments(tau[:, 0], weights),
        "theta": (mean, sd),
    }


def errors(result, exact):
    """By parameter: the worst error of a mean in sds, and the extreme ratios of sds."""
    found = {}
    for name, (mean, sd) in exact.items():
        draws = result.posterior[name]
        ratios = draws.std(("chain", "draw")).values / sd
        error = np.abs(draws.mean(("chain", "draw")).values - mean) / sd
        found[name] = float(error.max()), float(ratios.min()), float(ratios.max())
    return found
