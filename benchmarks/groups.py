"""What a second group costs: whole runs of the default model, in processor time."""

import argparse
import sys
import time
import warnings

from abcpass import AbcpassWarning, wrightfisher

DESIGN = {"ploidy": 2, "ne": 300, "depth": 80, "replicates": 3, "pool_size": 100}
DESIGN |= {"s": "uniform(-0.2,0.2)", "selected": 0.1}
MOST = 3
# Every group has the same replicates, generations and samples.
CASES = {
    "one group": {"generations": range(0, 41, 10)},
    "two treatments": {"generations": range(0, 41, 10), "groups": ["control", "drug"]},
    "two epochs": {"generations": range(0, 81, 10), "epochs": [40]},
}


def seconds(case, loci, seed):
    data, _ = wrightfisher.simulate(loci=loci, seed=seed, **DESIGN, **case)
    began = time.process_time()
    result = wrightfisher.infer(data, ploidy=2, epochs=case.get("epochs"), seed=seed, threads=1)
    if not result.converged:
        sys.exit(f"The run with seed {seed} did not converge: {case}")
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loci", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", AbcpassWarning)
    seconds(CASES["two epochs"], 10, 0)  # Compiles the kernels.
    totals = dict.fromkeys(CASES, 0.0)
    for seed in range(1, arguments.seeds + 1):
        for name, case in CASES.items():
            totals[name] += (cost := seconds(case, arguments.loci, seed))
            print(f"seed {seed}, {name}: {cost:.1f} s", flush=True)
    one = totals.pop("one group")
    for name, total in totals.items():
        verdict = "PASS" if total <= MOST * one else "FAIL"
        print(f"{verdict} {name} cost {total / one:.2f} times one group (at most {MOST})")
    return max(totals.values()) > MOST * one


if __name__ == "__main__":
    sys.exit(main())
