"""`abcpass.train` beside the neural posterior estimation (NPE) of the package sbi.

Both get the same table of simulations from a task of the SBI benchmark, their default settings and
one core. PYTHON is an interpreter that can import sbi. NPE is slow, so its draws are kept in
validation/output and used again. Without PYTHON, only those are compared. The exit status is the
verdict.
"""

import argparse
import runpy
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abcpass
from abcpass.sampling.problem import Problem
from validation import accuracy
from validation.harness import OUTPUT, conclude, save_table, show
from validation.reference import shared_folder
from validation.sbi_benchmark import PUBLISHED, observation_and_reference

# A mean of three C2STs has an error of about 0.006, so smaller differences are ties.
TIE, SPEED_UP = 0.015, 10

NPE = """
import sys, time
import numpy as np, torch
from sbi.inference import NPE

torch.set_num_threads(1)
torch.manual_seed(1)
table = {key: torch.tensor(values).float() for key, values in np.load(sys.argv[1]).items()}
began = time.process_time()
inference = NPE(show_progress_bars=False).append_simulations(table["theta"], table["x"])
density = inference.train()
seconds, draws = time.process_time() - began, []
for observed in table["observed"]:
    with torch.no_grad():
        theta = density.sample((40_000,), observed[None])[:, 0]
    inside = ((theta >= table["low"]) & (theta <= table["high"])).all(dim=1)
    draws.append(np.resize(theta[inside].numpy(), (2000, theta.shape[1])))
np.savez(sys.argv[2], draws=np.array(draws), seconds=seconds)
"""


def make_table(model, size):
    rng = np.random.default_rng(size)
    parameters = Problem(model, np.zeros((1, 1))).draw_priors(size, rng)
    return parameters, np.asarray(model.simulate(parameters, rng), float)


def run_npe(python, label, model, parameters, statistics, observations):
    """Its draws for each observation, by name, and its seconds of training."""
    folder = OUTPUT / "npe"
    folder.mkdir(parents=True, exist_ok=True)
    table, kept = folder / "table.npz", folder / f"{label}.npz"
    if not kept.exists():
        if python is None:
            return [None] * len(observations), np.nan
        low, high = (
            np.hstack([np.broadcast_to(p.ppf(end), p.shape) for p in model.priors.values()])
            for end in (0.0, 1.0)
        )
        theta = accuracy.columns(parameters)
        np.savez(table, theta=theta, x=statistics, observed=observations, low=low, high=high)
        subprocess.run([python, "-c", NPE, table, kept], check=True, cwd=folder)
    stored = np.load(kept)
    ends = np.cumsum([values[0].size for values in parameters.values()])[:-1]
    named = [dict(zip(parameters, np.hsplit(d, ends), strict=True)) for d in stored["draws"]]
    return named, float(stored["seconds"])


def compare(arguments, task, size):
    shared = shared_folder() / "sbibm"
    model, _, to_theta = runpy.run_path(shared / "tasks.py")[task]()
    known = [observation_and_reference(task, n, shared, arguments.benchmark) for n in (1, 2, 3)]
    parameters, statistics = make_table(model, size)
    observations = np.array([observed for observed, _ in known])
    peer_draws, peer_seconds = run_npe(
        arguments.python, f"{task}_{size}", model, parameters, statistics, observations
    )
    began = time.process_time()
    trained = abcpass.train(model.priors, parameters, statistics, seed=1)
    seconds = time.process_time() - began
    for (observed, reference), draws in zip(known, peer_draws, strict=True):
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=abcpass.AbcpassWarning):
            result = trained.posterior(observed)
        further = time.process_time() - began
        yield accuracy.judge(result, model, reference, to_theta) | {
            "task": task,
            "npe_c2st": accuracy.c2st(to_theta(draws), reference) if draws else np.nan,
            "seconds": seconds,
            "npe_seconds": peer_seconds,
            "further": further,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", metavar="PYTHON", nargs="?")
    parser.add_argument("--benchmark", type=Path, required=True, help="a copy of its repository")
    parser.add_argument("--tasks", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    arguments, verdicts = parser.parse_args(), []
    for size in arguments.sizes:
        runs = pd.DataFrame(row for t in arguments.tasks for row in compare(arguments, t, size))
        save_table(runs, f"against_npe_{size}")
        columns = ["c2st", "npe_c2st", "seconds", "npe_seconds", "further", "right", "trusted"]
        table = runs.groupby("task", sort=False)[columns].mean()
        print(f"With {size:,} simulations")
        show(table)
        both = table.dropna()
        matched = (both.c2st <= both.npe_c2st + TIE).sum()
        speed_up = both.npe_seconds.sum() / both.seconds.sum() if len(both) else np.nan
        misleading = (runs.trusted & ~runs.right).sum()
        print(f"As accurate on {matched} of {len(both)} tasks, and {speed_up:.1f} times as fast.")
        print(f"Trusted and wrong: {misleading} of {len(runs)} posteriors.")
        is_quick = speed_up >= SPEED_UP and runs.further.max() < 1
        verdicts.append(matched >= len(table) - 2 and is_quick and not misleading)
    return conclude(all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
