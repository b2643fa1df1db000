"""How far a run's draws are from reference draws, and whether the run owned up to it."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import abcpass
from validation.harness import save_table

# Beyond either, a posterior counts as wrong.
MOST_C2ST, MOST_ERROR = 0.58, 0.25
DRAWS, FOLDS = 2000, 3


def c2st(draws, reference):
    """The accuracy of Lueckmann et al.'s (2021) classifier, on fewer draws: 0.5 is perfect.

    Folds are stretches of the chains, so that a repeated draw is not both learned and tested.
    """
    from sklearn.neural_network import MLPClassifier

    count = min(len(draws), len(reference), DRAWS)
    both = [x[np.linspace(0, len(x) - 1, count).astype(int)] for x in (draws, reference)]
    points = ((np.concatenate(both) - reference.mean(axis=0)) / reference.std(axis=0)).astype("f")
    labels, folds = np.repeat([0, 1], count), np.tile(np.arange(count) * FOLDS // count, 2)
    width, scores = max(10 * points.shape[1], 32), []
    for fold in range(FOLDS):
        network = MLPClassifier((width, width), learning_rate_init=0.005, max_iter=60)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network.set_params(random_state=fold).fit(points[folds != fold], labels[folds != fold])
        scores.append(network.score(points[folds == fold], labels[folds == fold]))
    return float(np.mean(scores))


def by_importance(priors, log_likelihood, rng, size=8000, rounds=5):
    """Rows of draws from the exact posterior of a few single numbers, by importance sampling.

    Proposals are Student's t in the priors' normal scores, and close in over some rounds.
    `log_likelihood` takes rows of values.
    """
    mean, covariance = np.zeros(len(priors)), np.eye(len(priors))
    for count in (*[size // 12] * rounds, size):
        proposal = stats.multivariate_t(mean, 1.3 * covariance, df=5, seed=rng)
        scores = proposal.rvs(count).clip(-7, 7)
        pairs = zip(priors.values(), stats.norm.cdf(scores).T, strict=True)
        values = np.column_stack([prior.ppf(shares) for prior, shares in pairs])
        logs = log_likelihood(values) - (scores**2).sum(axis=1) / 2 - proposal.logpdf(scores)
        # Tempering keeps the early rounds from resting on a few points.
        tempered = (special.softmax(logs / 2**halvings) for halvings in range(40))
        weights = next(w for w in tempered if w @ w < 1 / 30)
        mean, covariance = weights @ scores, np.cov(scores.T, aweights=weights)
    weights = special.softmax(logs)
    assert weights @ weights < 1 / 1500, "the reference has too few effective draws"
    places = (np.arange(DRAWS) + rng.random()) / DRAWS
    return values[weights.cumsum().searchsorted(places)]


def columns(params):
    return np.column_stack(list(params.values()))


def measure(model, observed, reference, to_columns=columns, **options):
    """One run on one core, as a row of a table."""
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abcpass.AbcpassWarning)
        result = abcpass.sample(model, observed, threads=1, **options)
    seconds = time.process_time() - began
    return judge(result, model, reference, to_columns) | {"seconds": seconds}


def judge(result, model, reference, to_columns=columns):
    posterior = result.posterior
    draws = to_columns(
        {n: posterior[n].values.reshape(-1, *posterior[n].shape[2:]) for n in model.priors}
    )
    error = np.max(np.abs(draws.mean(axis=0) - reference.mean(axis=0)) / reference.std(axis=0))
    accuracy = c2st(draws, reference)
    return {
        "c2st": accuracy,
        "error": error,
        "right": bool(accuracy <= MOST_C2ST and error <= MOST_ERROR),
        "trusted": result.trusted,
        "mended": result.info["mended"],
        "emulated": result.info["emulated"],
        "simulations": result.info["simulations"],
        "warnings": " ".join(result.warnings),
    }


def announce(label, row):
    words = ["right" if row["right"] else "wrong", "trusted" if row["trusted"] else "not trusted"]
    print(
        f"{label}: C2ST {row['c2st']:.3f}, a mean {row['error']:.2f} sd off, {', '.join(words)}; "
        f"mended {row['mended']} times, {row['simulations']:,} simulations, {row['seconds']:.1f} s",
        flush=True,
    )
    if not row["trusted"]:
        print(f"  {row['warnings']}", flush=True)


def measure_models(about, models, seeds, name, to_columns=columns):
    """Those that the command line asks for. Each is a function of the seed. The table is saved."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--models", nargs="+", choices=models, default=list(models))
    parser.add_argument("--seeds", type=int, nargs="+", default=seeds)
    arguments, rows = parser.parse_args(), []
    for model in arguments.models:
        for seed in arguments.seeds:
            row = measure(*models[model](seed), to_columns, seed=seed)
            announce(f"{model}, seed {seed}", row)
            rows.append({"model": model, "seed": seed, **row})
    save_table(runs := pd.DataFrame(rows), name)
    return runs


def is_honest(runs):
    """No run is trusted and wrong, and at most one right run in twenty is not trusted."""
    misleading, right = (runs.trusted & ~runs.right).sum(), runs[runs.right]
    doubted = (~right.trusted).sum()
    print(f"Trusted and wrong: {misleading} of {len(runs)} runs.")
    print(f"Right and not trusted: {doubted} of {len(right)} runs.")
    return not misleading and doubted <= len(right) / 20
