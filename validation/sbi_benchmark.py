"""`abcpass.sample` on nine tasks of the SBI benchmark (Lueckmann et al. 2021), at its defaults.

The simulators and each task's first observation come from the folder `sbibm` of ABCPASS_SHARED.
Further observations need a copy of github.com/sbi-benchmark/sbibm. Each run has one core. The exit
status is the verdict.
"""

import argparse
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from abcpass import Model
from validation import accuracy
from validation.harness import conclude, save_table, show
from validation.reference import shared_folder

# The best C2ST of NPE, SNPE, SNLE and SMC-ABC at 100,000 simulations.
PUBLISHED = {
    "gaussian_linear": 0.50,
    "gaussian_linear_uniform": 0.50,
    "gaussian_mixture": 0.53,
    "two_moons": 0.50,
    "sir": 0.56,
    "lotka_volterra": 0.68,
    "bernoulli_glm": 0.52,
    "bernoulli_glm_raw": 0.53,
    "slcp": 0.56,
}
SMOOTH = ["gaussian_linear", "gaussian_linear_uniform", "sir", "bernoulli_glm"]
MOST_SECONDS = 120


def observation_and_reference(task, number, shared, benchmark):
    folder, name = shared / task, "observation.csv"
    if number > 1:
        own = task.removesuffix("_raw")
        folder = benchmark / "sbibm" / "tasks" / own / "files" / f"num_observation_{number}"
        name = name if own == task else "observation_raw.csv"
    paths = folder / name, folder / "reference_posterior_samples.csv.bz2"
    return [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths]


def as_four_points(slcp):
    def simulate(params, rng):
        return slcp.simulate(params, rng).reshape(-1, 4, 2)

    return Model(slcp.priors, simulate, batched=True, summarise="exchangeable")


def run(arguments, budget):
    shared = shared_folder() / "sbibm"
    tasks, rows = runpy.run_path(shared / "tasks.py"), []
    for task in arguments.tasks:
        model, _, to_theta = tasks[task]()
        if is_raw := task == "slcp" and not arguments.flat:
            model = as_four_points(model)
        for number in arguments.observations:
            known = observation_and_reference(task, number, shared, arguments.benchmark)
            known[0] = known[0].reshape(4, 2) if is_raw else known[0]
            options = {"seed": arguments.seed + number, "max_simulations": budget or None}
            row = accuracy.measure(model, *known, to_theta, **options)
            accuracy.announce(f"{task} {number}", row)
            rows.append({"task": task, "observation": number, **row})
    runs = pd.DataFrame(rows)
    save_table(runs, f"sbi_benchmark_{budget or 'default'}")
    return runs


def judge(runs, budget):
    """The limits on counts of tasks allow as many failures however many tasks were run."""
    table = runs.groupby("task", sort=False).agg(
        c2st=("c2st", "mean"),
        worst_c2st=("c2st", "max"),
        worst_error=("error", "max"),
        right=("right", "mean"),
        trusted=("trusted", "mean"),
        simulations=("simulations", lambda counts: int(counts.median())),
        most_seconds=("seconds", "max"),
    )
    table.insert(1, "published", table.index.map(PUBLISHED))
    show(table)
    if not budget:
        good = (table.right == 1) & (table.trusted == 1) & (table.most_seconds <= MOST_SECONDS)
        print(f"Always right, trusted and within {MOST_SECONDS} s: {good.sum()} of {len(good)}.")
        return accuracy.is_honest(runs) and (~good).sum() <= 1
    if (runs.trusted & ~runs.right).any() or (runs.simulations > budget).any():
        return False
    if budget >= 100_000:
        close = table.c2st <= table.published + 0.03
        print(f"Within 0.03 of the published C2ST, or better: {close.sum()} of {len(close)}.")
        return (~close).sum() <= 3
    return budget < 10_000 or (table.c2st[table.index.isin(SMOOTH)] < 0.65).all()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benchmark", type=Path, help="a copy of the benchmark's repository")
    parser.add_argument("--observations", type=int, nargs="+", choices=range(1, 11))
    parser.add_argument("--tasks", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument(
        "--budgets", type=int, nargs="+", default=[0, 100_000, 10_000], help="0 means none"
    )
    parser.add_argument("--flat", action="store_true", help="give SLCP no summarise=")
    parser.add_argument("--seed", type=int, default=0, help="added to the observation's number")
    arguments = parser.parse_args()
    arguments.observations = arguments.observations or ([1, 2, 3] if arguments.benchmark else [1])
    if max(arguments.observations) > 1 and not arguments.benchmark:
        parser.error("observations after the first need --benchmark")
    verdicts = []
    for budget in arguments.budgets:
        print(f"With {budget:,} simulations" if budget else "With no budget")
        verdicts.append(judge(run(arguments, budget), budget))
    return conclude(all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
