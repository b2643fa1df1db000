"""Coverage for each design, on data from a simulator that shares no code with the package.

Truths come from the priors that the analysis uses. Every design must cover at 95% within Monte
Carlo error, and an analysis that ignores the pool size must fail.
"""

import sys
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from abcpass.results.calibration import LEVEL, Calibration, compare
from validation import harness, individuals

LOCI, DEPTH, GENERATIONS = 30, 100, np.arange(0, 41, 10)
NE, S = (50, 1000), (-0.2, 0.2)
RUN = {"ne_prior": f"loguniform{NE}", "s_prior": f"uniform{S}"}
RUN |= {"chains": 2, "ess": 150, "max_sweeps": 200}


@dataclass(frozen=True)
class Design:
    """How the data arise, and in `told` what the analysis is told."""

    told: dict = field(default_factory=dict)
    ploidy: int = 2
    h: float | None = 0.5
    pool: int | None = None
    error: float = 0.0
    x_share: float = 0.0
    relative_sizes: tuple = (1,) * 40
    replicates: int = 1


DESIGNS = {
    "haploid": Design(ploidy=1),
    "pool": Design({"pool_size": 25}, pool=25),
    "recessive": Design({"dominance": 0.1}, h=0.1),
    "free_dominance": Design({"dominance": "free"}, h=None),
    "x_linked": Design({"x_linked": ["X"]}, x_share=0.7),
    "error": Design({"error_rate": 0.02}, error=0.02),
    "bottleneck": Design({"bottleneck": (5, 16)}, relative_sizes=(1, 2, 4, 8, 16) * 8),
    "size_course": Design(
        {"sizes": {0: 4, 16: 1, 26: 8}}, relative_sizes=(4,) * 15 + (1,) * 10 + (8,) * 15
    ),
    "shared_base": Design(replicates=3),
    "pool_ignored": Design(pool=25),
}
WRONG = "pool_ignored"


def simulate(design, rng, loci=LOCI):
    """Replicates come from one base sample. Loci too rare in it to start there are left out."""
    sample = partial(individuals.reads, depth=DEPTH, rng=rng, ploidy=design.ploidy)
    sample = partial(sample, pool=design.pool, error=design.error)
    start = rng.random(2 * loci)
    base = sample(start)
    kept = np.flatnonzero(np.minimum(base, DEPTH - base) >= 0.02 * DEPTH)[:loci]
    start, base = start[kept], base[kept]

    truth = {"log10_ne": rng.uniform(*np.log10(NE)), "s": rng.uniform(*S, loci)}
    if design.h is None:
        truth["h"] = rng.random(loci)
    on_x = np.arange(loci) < design.x_share * loci
    census = individuals.with_harmonic_mean(10 ** truth["log10_ne"], design.relative_sizes)
    census = np.outer(census, np.where(on_x, 0.75, 1))
    columns = []
    for _ in range(design.replicates):
        h = truth.get("h", design.h)
        path = individuals.frequencies(start, truth["s"], census, rng, ploidy=design.ploidy, h=h)
        columns += [base, *(sample(path[generation]) for generation in GENERATIONS[1:])]
    data = harness.experiment(
        np.column_stack(columns),
        GENERATIONS,
        DEPTH,
        design.replicates,
        chromosomes=np.where(on_x, "X", "2").astype(object),
        shared_bases=(tuple(map(str, range(design.replicates))),) if design.replicates > 1 else (),
    )
    return data, truth


def trial(design, rng):
    data, truth = simulate(design, rng)
    result = harness.infer(data, rng, **{"ploidy": design.ploidy} | RUN | design.told)
    return compare(result, truth, rng)


def calibration_of(name, design, arguments, stream=0):
    cases, failures = harness.repeat(name, partial(trial, design), arguments, stream)
    return Calibration(cases, arguments.seed, failures)


def main():
    parser = harness.parser(__doc__, datasets=30)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    arguments = parser.parse_args()
    found = {}
    for name in arguments.designs:
        # The wrong analysis gets the same data as the right one.
        stream = list(DESIGNS).index("pool" if name == WRONG else name)
        found[name] = calibration_of(f"designs-{name}", DESIGNS[name], arguments, stream)
    harness.plot_ranks(found, "designs")
    harness.show(pd.concat({name: own.parameters for name, own in found.items()}))
    holds = WRONG not in found or not found.pop(WRONG).passed
    if found:
        # Together the designs show a smaller fault than any of them alone.
        cases = [
            own.cases.assign(dataset=own.cases["dataset"] + index * arguments.datasets)
            for index, own in enumerate(found.values())
        ]
        found["all"] = Calibration(pd.concat(cases), arguments.seed)
        print("All rightly stated designs together:")
        harness.show(found["all"].parameters)
        p_values = pd.concat([own.parameters["p_coverage"] for own in found.values()])
        holds &= p_values.min() > LEVEL / len(p_values)
        holds &= not any(own.failures for own in found.values())
    return harness.conclude(holds)


if __name__ == "__main__":
    sys.exit(main())
