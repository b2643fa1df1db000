"""The size of the report at genome scale, and the time it takes to write.

python benchmarks/report_size.py [--loci 100000] [--keep FILE]
"""

import argparse
import copy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from abcpass import Result, wrightfisher

MAX_MB, MAX_SECONDS = 10, 30


def widest_run() -> Result:
    """A short run with replicates and every column that the table of loci can have."""
    experiment, _ = wrightfisher.simulate(
        ploidy=2,
        ne=300,
        loci=100,
        generations=[0, 15, 30, 60],
        depth=80,
        replicates=3,
        s="uniform(-0.3,0.3)",
        selected=0.1,
        seed=1,
    )
    with warnings.catch_warnings(action="ignore"):
        return wrightfisher.infer(
            experiment, ploidy=2, dfe="mixture", dominance="free", max_sweeps=50, threads=1, seed=1
        )


def tiled(result: Result, loci: int) -> Result:
    """The result with its loci repeated along five chromosomes.

    Every copy's figures are shaken, since equal rows would compress far better than real ones.
    """
    rng = np.random.default_rng(1)
    groups, info = dict(result.groups), copy.deepcopy(result.info)
    sources = rng.choice(result.posterior["locus"].values, loci)
    chromosomes = np.array(["2L", "2R", "3L", "3R", "X"])[np.sort(rng.integers(5, size=loci))]
    positions = rng.choice(30_000_000, loci, replace=False)
    names = [f"{c}:{p}" for c, p in zip(chromosomes, positions, strict=True)]
    for group in ("posterior", "units", "observed_data"):
        groups[group] = groups[group].sel(locus=sources).assign_coords(locus=names)
    places = {"chrom": ("locus", chromosomes), "pos": ("locus", positions)}
    groups["observed_data"] = groups["observed_data"].assign_coords(places)

    units, stretch, shift = groups["units"], rng.uniform(0.7, 1.3, loci), rng.normal(0, 0.01, loci)
    figures = (units[f"s_{key}"] for key in ("mean", "median", "lower", "upper"))
    for values in (groups["posterior"]["s"], *figures):
        values.values[...] = values.values * stretch + shift
    for name, column in units.items():
        if name in ("h_median", "h_lower", "h_upper", "rhat"):
            column.values += rng.normal(0, 0.02, loci)
        elif name.startswith(("p_", "q_", "ess")):
            column.values *= rng.uniform(0.7, 1, loci)
    info["wrightfisher"] |= {"loci": dict.fromkeys(("read", "used", "joint"), loci), "left_out": {}}
    return Result(groups, info)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loci", type=int, default=100_000)
    parser.add_argument("--keep", type=Path, metavar="FILE", help="write the page here")
    arguments = parser.parse_args()
    result = tiled(widest_run(), arguments.loci)
    with tempfile.TemporaryDirectory() as folder:
        page = arguments.keep or Path(folder) / "report.html"
        began, began_cpu = time.perf_counter(), time.process_time()
        from abcpass.report import write_html

        write_html(result, page)
        seconds, cpu = time.perf_counter() - began, time.process_time() - began_cpu
        megabytes = page.stat().st_size / 1e6
    passed = megabytes < MAX_MB and seconds < MAX_SECONDS
    print(f"{arguments.loci:,} loci: {megabytes:.2f} MB in {seconds:.2f} s ({cpu:.2f} s of CPU)")
    print(f"{'PASS' if passed else 'FAIL'}: the limits are {MAX_MB} MB and {MAX_SECONDS} s")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
