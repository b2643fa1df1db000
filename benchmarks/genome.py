"""How time and memory grow with threads and loci: three replicates, 60 generations."""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

import abcpass
from validation.processes import ABCPASS, infer, measure, warm_the_compile_cache

DESIGN = "--ploidy 2 --ne 250 --replicates 3 --generations 0,10,20,30,40,50,60 --depth 60 --seed 1"


def run(folder, loci, threads):
    data, out = folder / f"{loci}.tsv", folder / "out"
    if not data.exists():
        effects = ["--s", "uniform(-0.2,0.2)", "--selected", 0.1]
        measure(
            *ABCPASS, "wf", "simulate", *DESIGN.split(), *effects, "--loci", loci, "--out", data
        )
    cost = infer(data, out, "--ploidy", 2, "--threads", threads)
    result = abcpass.load(out)
    units, ne = result.units, result.parameters.loc["ne"]
    truth = pd.read_csv(folder / f"{loci}.truth.tsv", sep="\t")["s"].to_numpy()
    covered = ((units["s_lower"] <= truth) & (truth <= units["s_upper"])).sum() / units[
        "ess"
    ].count()
    print(
        f"{loci:,} loci, {threads} thread(s): {cost}; {result.info['stop']}; ne {ne['lower']:.0f} "
        f"to {ne['upper']:.0f}; median ESS {units['ess'].median():.0f}; s covered {covered:.1%}",
        flush=True,
    )
    return cost, result.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loci", type=int, nargs=2, default=[10_000, 100_000])
    few, many = parser.parse_args().loci
    with tempfile.TemporaryDirectory() as scratch:
        warm_the_compile_cache(Path(scratch))
        runs = [run(Path(scratch), *size) for size in ((few, 1), (few, 2), (many, 2))]
    (one, two, large), converged = zip(*runs, strict=True)
    speed_up, growth = one.seconds / two.seconds, large.seconds / many / (two.seconds / few)
    checks = {
        f"two threads are {speed_up:.2f} times as fast as one (at least 1.7)": speed_up >= 1.7,
        f"time a locus grows {growth:.2f} times (at most 1.2)": growth <= 1.2,
        "the large run takes at most 20 minutes and 2 GB": large.seconds <= 1200
        and large.gigabytes <= 2,
        "all runs converged": all(converged),
    }
    for claim, holds in checks.items():
        print("PASS" if holds else "FAIL", claim)
    return not all(checks.values())


if __name__ == "__main__":
    sys.exit(main())
