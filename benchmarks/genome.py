"""The bare command on a genome: three replicates, 60 generations, converged, report included."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import abcpass
from validation.processes import ABCPASS, infer, measure, warm_the_compile_cache

NE, GAP, REPLICATES = 250, 10, 3
DESIGN = f"--ploidy 2 --ne {NE} --replicates {REPLICATES} --generations 0,10,20,30,40,50,60"


def run(folder, loci, threads):
    data, out = folder / f"{loci}.tsv", folder / "out"
    effects = ["--depth", 60, "--s", "uniform(-0.2,0.2)", "--selected", 0.1, "--seed", 1]
    measure(*ABCPASS, "wf", "simulate", *DESIGN.split(), *effects, "--loci", loci, "--out", data)
    cost = infer(data, out, "--ploidy", 2, "--threads", threads)
    result = abcpass.load(out)
    truth = pd.read_csv(folder / f"{loci}.truth.tsv", sep="\t")["s"].to_numpy()
    units, ne = result.units.assign(s=truth).dropna(subset="s_mean"), result.parameters.loc["ne"]
    covered = units["s"].between(units["s_lower"], units["s_upper"]).mean()
    listed = units.query("q_value <= 0.05")["s"]
    print(
        f"{loci:,} loci: {cost}; {1000 * cost.cpu_seconds / loci:.2f} ms of CPU a locus; ne "
        f"{ne['lower']:.0f} to {ne['upper']:.0f}; s covered {covered:.1%}; {len(listed):,} listed, "
        f"{(listed == 0).mean():.1%} of them neutral; trusted: {result.trusted}",
        flush=True,
    )
    return cost, result.converged


def plain_forward(data, loci=1000, values=41):
    """CPU seconds a locus for likelihood curves over every allele count, with ne given.

    It has no noise, DFE or draws, and the time to make its matrices is left out.
    """
    experiment = abcpass.wrightfisher.read(data)
    counts, depths = (
        own[:loci].reshape(loci * REPLICATES, -1).T[..., None]
        for own in (experiment.counts, experiment.depths)
    )
    p, seconds = np.arange(2 * NE + 1) / (2 * NE), 0.0
    reads = stats.binom.pmf(counts, depths, p)
    for s in np.linspace(-0.5, 0.5, values):
        selected = (p * (1 + s * (1 + p) / 2) / (1 + s * p)).clip(0, 1)
        step = stats.binom.pmf(np.arange(len(p)), 2 * NE, selected[:, None])
        # Smaller numbers would become denormal, which is slow.
        across = np.maximum(np.linalg.matrix_power(np.maximum(step, 1e-30), GAP), 1e-100)
        began, belief, logs = time.process_time(), reads[0], 0
        for sample in reads[1:]:
            belief = belief @ across * sample
            mass = belief.sum(axis=1, keepdims=True)
            belief, logs = belief / mass, logs + np.log(mass)
        seconds += time.process_time() - began
    return seconds / loci


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loci", type=int, nargs=2, default=[100_000, 1_000_000])
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    few, many = arguments.loci
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        warm_the_compile_cache(folder)
        runs = [run(folder, loci, arguments.threads) for loci in (few, many)]
        with threadpool_limits(1):
            plain = plain_forward(folder / f"{few}.tsv")
    print(f"A plain forward algorithm in NumPy: {1000 * plain:.2f} ms of CPU a locus")
    (small, large), converged = zip(*runs, strict=True)
    growth = large.cpu_seconds / many / (small.cpu_seconds / few)
    checks = {
        f"time a locus grows {growth:.2f} times (at most 1.2)": growth <= 1.2,
        "the large run takes at most 10 minutes": large.seconds <= 600,
        "and 2 GB": large.gigabytes <= 2,
        "both runs converged": all(converged),
    }
    for claim, holds in checks.items():
        print("PASS" if holds else "FAIL", claim)
    return not all(checks.values())


if __name__ == "__main__":
    sys.exit(main())
