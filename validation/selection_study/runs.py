"""The study's settings, and the runs that estimate their parameters."""

from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import genpareto

from abcpass.results.calibration import compare
from validation import harness, individuals

METHODS = ("default", "paper")
DEPTH, INTERVAL = 1000, 13
LOG_GRID = np.linspace(-4, 0, 81)


@dataclass(frozen=True)
class Setting:
    """Without a DFE, s is uniform on [0, 1]. The analysis is told the values named in `known`."""

    panel: str
    ne: float
    shape: float | None = None
    log10_scale: float | None = None
    known: tuple[str, ...] = ()
    loci: int = 100
    samples: int = 10
    start: tuple[float, float] = (0.05, 0.5)


_NEW_MUTATIONS = (0.02, 0.1)
FIGURES = {
    "3": [
        *(Setting("AB", 10**x) for x in (2, 2.5, 3, 3.5, 4)),
        *(Setting("C", 1000, x, -1, ("ne", "log10_dfe_scale")) for x in (0, 0.2, 0.4, 0.6, 0.8)),
        *(Setting("D", 1000, 0.5, x / 10, ("ne", "dfe_shape")) for x in (-23, -19, -15, -11, -7)),
    ],
    "S3": [Setting("grid", 1000, *cell) for cell in product((0, 0.8), (-2.2, -1.5, -0.8))],
    "4": [
        Setting("drug", 350, 0.44, np.log10(0.047), (), 42, 9, _NEW_MUTATIONS),
        Setting("control", 250, 0.56, np.log10(0.0071), (), 86, 13, _NEW_MUTATIONS),
    ],
}


def dfe_cdf(s, shape, log10_scale):
    whole = genpareto(shape, scale=10**log10_scale)
    return whole.cdf(s) / whole.cdf(1)


def simulate(setting, rng):
    """A locus keeps its s, and is drawn again until it passes the paper's filter."""
    s = rng.random(setting.loci)
    if setting.shape is not None:
        whole = genpareto(setting.shape, scale=10**setting.log10_scale)
        s = whole.ppf(s * whole.cdf(1))
    generations = INTERVAL * np.arange(setting.samples)
    counts = np.zeros((setting.loci, setting.samples), int)
    failing = np.ones(setting.loci, bool)
    while failing.any():
        start = rng.uniform(*setting.start, failing.sum())
        census = [setting.ne] * generations[-1]
        path = individuals.frequencies(start, s[failing], census, rng, ploidy=1)
        counts[failing] = individuals.reads(path[generations].T, DEPTH, rng, ploidy=1)
        frequent = np.where(2 * counts[:, :1] <= DEPTH, counts, DEPTH - counts) >= 0.02 * DEPTH
        failing = ~frequent[:, 0] | (frequent.sum(axis=1) < 2)
    return harness.experiment(counts, generations, DEPTH), s


def trial(setting, run, rng):
    data, s = simulate(setting, rng)
    values = {"ne": setting.ne, "dfe_shape": setting.shape, "log10_dfe_scale": setting.log10_scale}
    told = {name: values.pop(name) for name in setting.known}
    told |= {"s_prior": "uniform(0,1)"} if setting.shape is None else {"dfe": "gpd"}
    truth = {"log10_ne": np.log10(values.pop("ne"))} if "ne" in values else {}
    truth |= {name: value for name, value in values.items() if value is not None} | {"s": s}
    result = harness.infer(data, rng, ploidy=1, min_times=2, ess=50, **told, **run)
    cases = compare(result, truth, rng)
    cases.loc[cases["parameter"] == "s", "p_strong"] = result.units["p_strong"].to_numpy()
    return cases


def cases_for(figure, arguments):
    """All of a figure's cases. The paper's method gets the first of the default's data sets."""
    plans = {
        "default": (arguments.datasets, {"chains": 2, "max_sweeps": 1000}),
        "paper": (arguments.paper_datasets, {"chains": 1, "max_sweeps": arguments.paper_sweeps}),
    }
    tables = []
    for method, (index, setting) in product(METHODS, enumerate(FIGURES[figure])):
        name, (datasets, run) = f"selection-{figure}-{index}-{method}", plans[method]
        path = harness.OUTPUT / f"{name}.tsv"
        if not (arguments.reuse and path.exists()):
            own = Namespace(**vars(arguments) | {"datasets": datasets})
            stream = 100 * list(FIGURES).index(figure) + index
            harness.repeat(name, partial(trial, setting, run | {"method": method}), own, stream)
        labels = {"method": method, "setting": index, "panel": setting.panel}
        tables.append(pd.read_csv(path, sep="\t").assign(**labels))
    cases = pd.concat(tables, ignore_index=True)
    return cases.assign(error=cases["median"] - cases["truth"])


def estimated_dfes(cases):
    """Each run's distribution function on the grid, at its parameters' posterior medians."""
    medians = cases.pivot_table("median", "dataset", "parameter")
    rows = medians[["dfe_shape", "log10_dfe_scale"]].to_numpy()
    return np.array([dfe_cdf(10**LOG_GRID, *row) for row in rows])
