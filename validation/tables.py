"""How often `abcpass.train` trusts a wrong mean, over many observations from the priors.

Each model has normal noise, so its exact posterior comes from weighting draws from the priors. The
limits of the check were not set on these models. The exit status is the verdict.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import abcpass
from validation.accuracy import MOST_ERROR
from validation.harness import conclude, save_table, show

SIZE, REFERENCE_DRAWS, MOST_RISK = 3, 300_000, 0.05

# Each gives the statistics' means and sds, for rows of parameters between -2 and 2.
MODELS = {
    "linear": lambda x: (x + np.roll(x, 1, axis=1) / 2, 0.6),
    "saturating": lambda x: (np.tanh(x + np.roll(x, 1, axis=1) / 3), 0.2),
    "unequal_noise": lambda x: (x, 0.4 * np.exp(np.roll(x, 1, axis=1) / 2)),
    "products": lambda x: (
        np.c_[x[:, 0] * x[:, 1], x[:, 1] + x[:, 2] ** 2, x[:, 0] - x[:, 2]],
        0.4,
    ),
}


def trials(model, rows, observations, rng):
    x, grid = (rng.uniform(-2, 2, (count, SIZE)) for count in (rows, REFERENCE_DRAWS))
    priors = {"x": abcpass.Uniform(-2, 2, shape=SIZE)}
    trained = abcpass.train(priors, {"x": x}, rng.normal(*model(x)), seed=rows)
    means, sds = model(grid)
    for observed in rng.normal(*model(rng.uniform(-2, 2, (observations, SIZE)))):
        weights = special.softmax((-(((observed - means) / sds) ** 2) / 2 - np.log(sds)).sum(1))
        mean = weights @ grid
        result = trained.posterior(observed)
        gaps = result.posterior["x"].values.mean(axis=(0, 1)) - mean
        error = np.abs(gaps / np.sqrt(weights @ (grid - mean) ** 2)).max()
        yield {"error": error, "wrong": error > MOST_ERROR, "trusted": result.trusted}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 40_000])
    parser.add_argument("--observations", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", abcpass.AbcpassWarning)
    rng = np.random.default_rng(arguments.seed)
    runs = pd.DataFrame(
        {"size": size, "model": name, **row}
        for size in arguments.sizes
        for name, model in MODELS.items()
        for row in trials(model, size, arguments.observations, rng)
    )
    save_table(runs, "tables")
    runs["both"] = runs.wrong & runs.trusted
    show(runs.groupby(["size", "model"], sort=False)[["wrong", "trusted", "both"]].sum())
    print(f"The worst mean of a trusted posterior is {runs.error[runs.trusted].max():.2f} sd off.")
    return conclude(runs.trusted.any() and runs.both.sum() <= MOST_RISK * runs.trusted.sum())


if __name__ == "__main__":
    sys.exit(main())
