"""Treatments and epochs, on experiments from the second simulator, with default settings.

Intervals for each ne and for the differences must cover at 95%, and the list of loci that differ
must keep its false discovery rate. Where only ne differs, anything listed is false.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from validation import harness
from validation.default_model import RATE, Setting, covers, effects, replicate, starts, study

SIZES, CHANGE = (500, 200), 25


class Comparison(NamedTuple):
    setting: Setting
    by_epoch: bool
    differing: float


_FLIES = {"pool": 100, "error": 0.001, "rarest": 0.05, "selected": 0.1, "ne": SIZES[0]}
_LONGER = Setting(**_FLIES, generations=(0, 10, 20, 30, 40, 50))
COMPARISONS = {
    "treatments, one base": Comparison(Setting(**_FLIES), False, 0.1),
    "treatments, separate bases": Comparison(Setting(**_FLIES, apart=40), False, 0.1),
    "treatments, only ne differs": Comparison(Setting(**_FLIES), False, 0),
    "epochs": Comparison(_LONGER, True, 0.1),
    "epochs, only ne differs": Comparison(_LONGER, True, 0),
}


def trial(comparison, loci, rng):
    setting, by_epoch, differing = comparison
    base, span = starts(setting, loci, rng), setting.generations[-1]
    gaps = rng.uniform(0.1, 0.3, loci) * rng.choice([-1, 1], loci) * (rng.random(loci) < differing)
    s = effects(setting, loci, rng) + np.outer([0, 1], gaps)
    courses = [[0] * CHANGE + [1] * (span - CHANGE)] if by_epoch else [[0] * span, [1] * span]
    parts = [
        replicate(setting, base, s[course], np.take(SIZES, course), rng)
        for course in courses
        for _ in range(setting.replicates)
    ]
    counts, depths = map(np.hstack, zip(*parts, strict=True))
    groups = np.repeat(np.array(["control", "drug"], object), counts.shape[1] // 2)
    data = harness.experiment(
        counts, setting.generations, depths, len(parts), groups=None if by_epoch else groups
    )
    result = harness.infer(data, rng, ploidy=2, epochs=[CHANGE] if by_epoch else None)

    names = result.groups["effects"]["group"].values
    table = result.groups["contrasts"].isel(group=0).to_dataframe().assign(gap=gaps)
    table = table.dropna(subset="p_differs")
    covered = table["gap"].between(table["difference_lower"], table["difference_upper"])
    listed, second = table[table["q_value"] <= RATE], result.groups["effects"].isel(group=1)
    row = {
        "first ne covered": covers(result, f"ne[{names[0]}]", SIZES[0]),
        "second ne covered": covers(result, f"ne[{names[1]}]", SIZES[1]),
        "s covered": float(
            ((second["s_lower"] <= s[1]) & (second["s_upper"] >= s[1])).sum()
            / second["s_mean"].count()
        ),
        "difference covered": covered.mean(),
        "where real": covered[table["gap"] != 0].mean(),
        "listed": len(listed),
        "false share": (listed["gap"] == 0).sum() / max(len(listed), 1),
        "power": (listed["gap"] != 0).sum() / max((table["gap"] != 0).sum(), 1),
        "converged": result.converged,
        "trusted": result.trusted,
        "warned": bool(result.warnings),
        "warnings": " | ".join(result.warnings),
    }
    return pd.DataFrame([row])


if __name__ == "__main__":
    covered = ["first ne covered", "second ne covered", "s covered", "difference covered"]
    sys.exit(study("groups", __doc__, COMPARISONS, trial, covered, loci=400))
