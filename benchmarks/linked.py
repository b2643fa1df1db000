"""Time `wf infer --linked` on genomes of one and of five chromosomes, with and without founders."""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

import abcpass
from validation.linked import judge_signals
from validation.linked_experiments import Design, experiment
from validation.processes import infer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snps", type=int, default=20_000, help="on each chromosome")
    parser.add_argument("--threads", type=int, default=1)
    arguments, verdict = parser.parse_args(), True
    parts = [experiment(Design(snps=arguments.snps, targets=2), i, str(i)) for i in range(1, 6)]
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        counts, founders, out = (Path(scratch) / x for x in ("counts.tsv", "founders.tsv", "out"))
        for number in (1, 5):
            tables = [pd.concat(own) for own in zip(*parts[:number], strict=True)]
            tables[0].to_csv(counts, sep="\t", index=False)
            tables[1].to_csv(founders, sep="\t", index=False)
            for kind, more in (("founders", ["--founders", founders]), ("counts alone", [])):
                options = ["--ploidy", 2, "--linked", "--recombination", 2, *more]
                cost = infer(counts, out, *options, "--threads", arguments.threads)
                result, seconds[kind, number] = abcpass.load(out), cost.cpu_seconds
                signals = judge_signals(result, tables[2])
                print(
                    f"{number * arguments.snps:,} SNPs, {kind}: {cost}; {len(signals)} signals "
                    f"hold {signals['holds'].sum()} of {len(tables[2])} targets; ne "
                    f"{result.parameters.loc['ne', 'median']:.0f}",
                    flush=True,
                )
                verdict &= cost.cpu_seconds < 1800 and cost.gigabytes < 4
    for kind in ("founders", "counts alone"):
        ratio = seconds[kind, 5] / seconds[kind, 1]
        print(f"{kind}: five times the genome takes {ratio:.1f} times as long")
        verdict &= ratio < 7
    print("Verdict:", "PASS" if verdict else "FAIL")
    return not verdict


if __name__ == "__main__":
    sys.exit(main())
