"""How often loci are flagged as misfits, and linkage is warned of.

On data from the second simulator at most 2% of loci may be flagged, and few runs warn. In the
influenza data under $ABCPASS_SHARED exactly PA_2194 and PB1_33 must be, and the *D. simulans*
sites must be found linked.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from abcpass import AbcpassWarning
from validation import designs, harness
from validation.reference import shared_folder

LOCI = 200
DESIGNS = ("haploid", "pool", "error", "bottleneck", "shared_base")
RUN = designs.RUN | {"ess": 50}


def trial(design, rng):
    data, _ = designs.simulate(design, rng, LOCI)
    result = harness.infer(data, rng, ploidy=design.ploidy, **RUN, **design.told)
    checks = result.info["wrightfisher"]["checks"]
    return result.units[["p_fit"]].assign(
        flagged=result.units["flags"].str.contains("misfit"),
        warned=not checks["fits"] or checks["linkage"]["linked"],
    )


def real_data_agree(rng):
    folder = shared_folder() / "data"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbcpassWarning)
        loci = harness.infer(folder / "influenza.tsv", rng, ploidy=1, ne=176).units
        simulans = harness.infer(folder / "simulans_sync.txt", rng, ploidy=2, chains=2, ess=50)
    harness.show(loci[["s_mean", "p_fit", "flags"]])
    checks = simulans.info["wrightfisher"]["checks"]
    print("D. simulans:", checks)
    flagged = set(loci.index[loci["flags"].str.contains("misfit")])
    return flagged == {"PA_2194", "PB1_33"} and checks["linkage"]["linked"]


def main():
    arguments = harness.parser(__doc__, datasets=4).parse_args()
    holds = real_data_agree(np.random.default_rng(arguments.seed))
    figure, ((axes,),) = harness.new_figure(1, 1, 4.5, 3.5)
    rows = {}
    for stream, name in enumerate(DESIGNS):
        own = partial(trial, designs.DESIGNS[name])
        loci, failures = harness.repeat(f"misfits-{name}", own, arguments, stream)
        warned = loci.groupby("dataset")["warned"].any().sum()
        rows[name] = {"loci": len(loci), "flagged": loci["flagged"].mean(), "runs warned": warned}
        holds &= not failures and loci["flagged"].mean() <= 0.02
        axes.ecdf(loci["p_fit"], label=name)
    table = pd.DataFrame.from_dict(rows, orient="index")
    harness.show(table)
    axes.plot([5e-4, 1], [5e-4, 1], "k--", linewidth=1)
    axes.set(xscale="log", yscale="log", xlabel="p_fit", ylabel="share of loci at or below")
    axes.legend()
    harness.save_figure(figure, "misfits")
    # Each run has up to a 1.5% chance of a warning.
    return harness.conclude(holds and table["runs warned"].sum() <= 1 + arguments.datasets // 4)


if __name__ == "__main__":
    sys.exit(main())
