"""abcpass against WFABC (Foll et al. 2015), whole process against whole process.

Both run with their defaults, on WFABC's example and on the reference sets that have one
replicate. The data are under $ABCPASS_SHARED.
"""

import argparse
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import abcpass
from abcpass.wrightfisher.model.dfe import TruncatedGPD
from abcpass.wrightfisher.model.priors import selection_priors
from validation import reference
from validation.processes import Cost, infer, measure, warm_the_compile_cache

GOAL = 100


def wfabc(binaries, data, threads, *options):
    """The cost of both steps, the draws of s (locus, draw), and those of ne in gene copies."""
    cost = measure(binaries / "wfabc_1", "-nthreads", threads, data.name, cwd=data.parent).then(
        measure(binaries / "wfabc_2", "-nthreads", threads, *options, data.name, cwd=data.parent)
    )
    s, ne = (
        np.loadtxt(data.with_name(f"{data.stem}_{x}.txt")) for x in ("posterior_s", "Ne_bootstrap")
    )
    return cost, s, ne


def time_example(binaries, folder, threads, every):
    data = Path(
        shutil.copyfile(reference.shared_folder() / "data/wfabc_example.txt", folder / "x.txt")
    )
    options = (data, folder / "out", "--ploidy", 2, "--threads", threads)
    # Before and after the peer, so that a change in the machine's load shows.
    before = infer(*options)
    some = folder / "some.txt"
    _write_for_wfabc(abcpass.wrightfisher.read(data).take(slice(None, None, every)), some)
    part, s, _ = wfabc(binaries, some, threads, "-min_s", -0.5, "-max_s", 0.5)
    theirs = Cost(part.seconds * every, part.cpu_seconds * every, part.gigabytes)
    s = s.repeat(every, axis=0)
    after = infer(*options)
    ess = abcpass.load(folder / "out").units["ess"].median()
    seconds, cpu_seconds, _ = np.mean([before, after], axis=0)
    print(f"\nWFABC's example, {threads} thread(s)")
    print(
        f"  WFABC    {theirs}; {s.shape[1]} draws a locus, {s.size / theirs.seconds:,.0f} a second"
    )
    print(f"  abcpass  {before}; then {after}")
    print(
        f"           median ESS {ess:.0f}, {ess * len(s) / seconds:,.0f} effective draws a second"
    )
    ratio = theirs.seconds / seconds
    print(
        f"  {ratio:.1f} times faster ({theirs.cpu_seconds / cpu_seconds:.1f} by CPU time)",
        flush=True,
    )
    return ratio >= GOAL and ess >= 400


def _write_for_wfabc(experiment, path):
    rows = [
        experiment.generations,
        *np.stack([experiment.depths, experiment.counts], 1).reshape(
            -1, len(experiment.generations)
        ),
    ]
    lines = [f"{len(experiment.loci)} {len(rows[0])}", *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n")


def _prior_for_wfabc(options, folder):
    """WFABC has no DFE, so it gets draws from the prior of s that the DFE's priors imply."""
    priors = selection_priors(options.get("s_prior"), options.get("dfe"))
    if "dfe" not in options:
        return ["-min_s", priors["s"].low, "-max_s", priors["s"].high]
    draws = [
        TruncatedGPD(priors["dfe_shape"].ppf(a), priors["log10_dfe_scale"].ppf(b)).ppf(c)
        for a, b, c in np.random.default_rng(1).random((100_000, 3))
    ]
    np.savetxt(folder / "prior.txt", draws)
    return ["-s_list", "prior.txt"]


def compare_errors(binaries, folder, threads, name):
    source = reference.shared_folder() / "reference" / name
    experiment = abcpass.wrightfisher.read(source / "counts.tsv")
    if len(set(experiment.replicates)) > 1:
        print(f"\n{name}: WFABC cannot read replicates")
        return
    options, data = reference.model_options(source), folder / f"{name}.txt"
    _write_for_wfabc(experiment, data)
    prior = _prior_for_wfabc(options, folder)
    theirs, s, copies = wfabc(binaries, data, threads, "-ploidy", options["ploidy"], *prior)
    log10_ne = np.log10(copies[copies > 0] / options["ploidy"])
    ne = pd.DataFrame({"mean": log10_ne.mean(), "sd": log10_ne.std()}, ["log10_ne"])
    words = shlex.split((source / "options.txt").read_text())
    ours = infer(source / "counts.tsv", folder / "out", *words, "--threads", threads)
    result = abcpass.load(folder / "out")
    figures = {
        "abcpass": reference.compare(
            source, result.units["s_mean"], result.units["s_sd"], result.parameters
        ),
        "WFABC": reference.compare(source, s.mean(axis=1), s.std(axis=1), ne),
    }
    table = pd.DataFrame({tool: {row[0]: row[1] for row in rows} for tool, rows in figures.items()})
    print(f"\n{name}: abcpass {ours}; WFABC {theirs}")
    print(table.to_string(float_format="{:.2f}".format, na_rep=""), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", type=Path, help="the folder of wfabc_1 and wfabc_2")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--only", choices=["speed", "errors"])
    parser.add_argument(
        "--every", type=int, default=1, help="time WFABC on one locus in so many, and scale up"
    )
    arguments = parser.parse_args()
    binaries, passed = arguments.binaries.resolve(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        warm_the_compile_cache(folder)
        if arguments.only != "errors":
            passed = [time_example(binaries, folder, n, arguments.every) for n in arguments.threads]
            print(
                f"\nVerdict ({GOAL} times, at a median ESS of 400):",
                "PASS" if all(passed) else "FAIL",
            )
        if arguments.only != "speed":
            for name in reference.SETS:
                compare_errors(binaries, folder, max(arguments.threads), name)
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
