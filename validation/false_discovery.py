"""The realised false discovery rate of `--dfe mixture`, on mostly neutral data.

The data come from the second simulator, and their effects do not follow the mixture's tails. At
each stated rate, the mean share of neutral loci in the list may exceed it by Monte Carlo error.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from validation import harness, individuals

LOCI, NE, DEPTH, REPLICATES, GENERATIONS = 200, 300, 100, 2, np.arange(0, 41, 10)
RATES = (0.05, 0.1, 0.2)
#: The share of selected loci, and whether starting frequencies follow the neutral spectrum, 1/p.
SETTINGS = {
    "a tenth selected": (0.1, False),
    "none selected": (0.0, False),
    "a tenth selected, rare starts": (0.1, True),
}


def trial(selected, rare, rng):
    s = rng.uniform(0.05, 0.3, LOCI) * rng.choice([-1, 1], LOCI) * (rng.random(LOCI) < selected)
    start = 0.01 * 50 ** rng.random(LOCI) if rare else rng.uniform(0.1, 0.9, LOCI)
    columns = []
    for _ in range(REPLICATES):
        path = individuals.frequencies(start, s, [NE] * GENERATIONS[-1], rng, ploidy=2)
        columns += [individuals.reads(p, DEPTH, rng, ploidy=2) for p in path[GENERATIONS]]
    data = harness.experiment(np.column_stack(columns), GENERATIONS, DEPTH, REPLICATES)
    options = {"chains": 2, "ess": 50, "max_sweeps": 200}
    result = harness.infer(data, rng, ploidy=2, dfe="mixture", **options)
    listed = result.units["q_value"].to_numpy() <= np.array(RATES)[:, None]
    counts = {"listed": listed.sum(axis=1), "false": (listed & (s == 0)).sum(axis=1)}
    return pd.DataFrame(
        {"stated": RATES, **counts, "selected": np.count_nonzero(s), "converged": result.converged}
    )


def summarise(lists):
    shares = lists["false"] / lists["listed"].clip(lower=1)
    found = (lists["listed"] - lists["false"]).sum()
    return pd.Series(
        {
            "realised": shares.mean(),
            "error": shares.sem(),
            "listed": lists["listed"].sum(),
            "false": lists["false"].sum(),
            "power": found / lists["selected"].sum() if lists["selected"].any() else np.nan,
            "converged": lists["converged"].mean(),
        }
    )


def main():
    arguments = harness.parser(__doc__, datasets=15).parse_args()
    tables, holds = {}, True
    for stream, (name, (selected, rare)) in enumerate(SETTINGS.items()):
        own = partial(trial, selected, rare)
        lists, failures = harness.repeat(f"false-discovery-{stream}", own, arguments, stream)
        table = tables[name] = lists.groupby("stated").apply(summarise, include_groups=False)
        holds &= not failures and (table["realised"] <= table.index + 2.5 * table["error"]).all()
        # Empty lists would pass as well.
        holds &= not selected or table["power"].min() > 0.25
    harness.show(pd.concat(tables))

    figure, ((axes,),) = harness.new_figure(1, 1, 4.5, 3.5)
    for (name, table), marker in zip(tables.items(), "os^", strict=True):
        axes.errorbar(table.index, table["realised"], 2 * table["error"], fmt=marker, label=name)
    axes.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="stated false discovery rate", ylabel="realised, ± 2 standard errors")
    axes.set_xticks([0, *RATES])
    axes.legend()
    harness.save_figure(figure, "false-discovery")
    return harness.conclude(holds)


if __name__ == "__main__":
    sys.exit(main())
