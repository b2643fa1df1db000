"""Small results, each made once, for the tests of the report and of stored files."""

import copy
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import abcpass
from abcpass import wrightfisher

HOSTILE = [
    "<script>",
    "$x$",
    "=1+1",
    "</script><img src=x onerror=alert(1)>",
    r"$\nonsense{$",
    "_{{ 7*7 }}&amp;",
]
LEFT_OUT = "never_seen"


def _quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, seed=1, threads=1, **options)


def _experiment(s, **design):
    design = {"ploidy": 1, "generations": [0, 10, 20, 30], "depth": 200, "seed": 2} | design
    return wrightfisher.simulate(ne=400, loci=len(s), s=s, start_freq=0.3, **design)[0]


def _infer(experiment, **options):
    options = {"ploidy": 1, "chains": 2, "max_sweeps": 20} | options
    return _quietly(wrightfisher.infer, experiment, **options)


@cache
def genome():
    """20 loci on two chromosomes: one left out, then strongly selected ones with hostile names."""
    data = _experiment([0] + [0.2] * len(HOSTILE) + [0.002] * 13)
    data.counts[0] = 0
    data.depths[2, 2] = data.counts[2, 2] = 0
    names = [LEFT_OUT, *HOSTILE, *(f"site{i}" for i in range(1, 14))]
    data = replace(
        data,
        loci=np.array(names, object),
        chromosomes=np.repeat(np.array(["<b>", "$y$"], object), 10),
        positions=np.tile(np.arange(1, 11) * 100, 2),
        source="<i>counts</i>.tsv",
    )
    return _infer(data, dfe="gpd", method="simulation")


@cache
def converged():
    """A fixed ne, no DFE and no positions. Locus 1 rises and locus 2 falls."""
    data = _experiment([0.15, -0.15, 0, 0, 0, 0, 0, 0])
    return _infer(data, ne=400, chains=4, ess=300, max_sweeps=2000)


@cache
def mixture():
    data = _experiment([0.3, -0.3, 0, 0, 0, 0], ploidy=2, replicates=2)
    return _infer(data, ploidy=2, dfe="mixture", dominance="free", pool_size=500)


@cache
def one_locus():
    return _infer(_experiment([0.1]), chains=1, max_sweeps=4)


@cache
def sharded():
    data = _experiment([0.1, 0, 0, 0, 0, 0])
    return _infer(data, joint_loci=3, max_sweeps=120, chains=4, ess=600)


@cache
def paper():
    return _infer(_experiment([0.1, 0, 0]), method="paper", ne=400, chains=1)


def _arms(effects, **design):
    """A table with a replicate of each treatment, from its own s at each locus."""
    tables = []
    for seed, (name, s) in enumerate(effects.items()):
        data = _experiment(s, seed=seed, **design)
        columns = {"count": data.counts.ravel(), "depth": data.depths.ravel()}
        cells = pd.MultiIndex.from_product([data.loci, data.generations])
        table = pd.DataFrame(columns, cells.rename(["locus", "generation"])).reset_index()
        tables.append(table.assign(treatment=name, replicate=f"r{seed}"))
    return pd.concat(tables)


#: The first is the reference, though it is not the first in the table.
ARMS = ("<img src=x onerror=alert(1)>", "$x$ [b]")


@cache
def treated():
    """Locus 1 rises in the second arm alone, 2 falls in both, and 3 has no reads in the first."""
    neutral = [0] * 10
    table = _arms({ARMS[1]: [0.25, -0.15, *neutral], ARMS[0]: [0, -0.15, *neutral]})
    table.loc[(table["locus"] == "3") & (table["treatment"] == ARMS[0]), ["count", "depth"]] = 0
    return _infer(table, by="treatment", reference=ARMS[0], dfe="mixture", max_sweeps=100)


@cache
def epochs():
    """Two treatments in two epochs, in shards, with a stated prior and a fixed ne."""
    table = _arms({"control": [0] * 6, "drug": [0.2] + [0] * 5})
    options = {"s_prior": "uniform(-0.3,0.3)", "ne": 400, "joint_loci": 3}
    return _infer(table, by="treatment", epochs=[10], reference="control:10-30", **options)


@cache
def noisy():
    """All that the default model learns, and an ne for each replicate."""
    data = _experiment([0.2] + [0] * 19, replicates=2, pool_size=40)
    learned = {"pool_size": "free", "error_rate": "free", "start_prior": "learned"}
    return _infer(data, dfe="mixture", ne_by="replicate", mutation_rate=1e-5, **learned)


def _noisy(params, rng):
    values = np.column_stack([params[name] for name in params if name != "group"])
    return rng.normal(values, 1.0)


@cache
def own(method="pass"):
    priors = {"$a$": abcpass.Uniform(-5, 5), "<b>": abcpass.LogUniform(1, 10)}
    model = abcpass.Model(priors, _noisy, batched=True)
    return _quietly(abcpass.sample, model, [1, 4], method=method, chains=2, max_sweeps=30)


@cache
def vector():
    priors = {"beta": abcpass.Normal(0, 3, shape=7), "n": abcpass.IntegerUniform(0, 9)}
    model = abcpass.Model(priors, _noisy, batched=True)
    return _quietly(abcpass.sample, model, np.arange(8), chains=2, max_sweeps=10)


@cache
def plated():
    priors = {"mu": abcpass.Normal(0, 3), "theta": lambda mu: abcpass.Normal(mu, 1)}
    plate = abcpass.Plate("group", HOSTILE, ["theta"])
    model = abcpass.Model(priors, _noisy, batched=True, plate=plate)
    return _quietly(abcpass.sample, model, np.arange(6.0)[:, None] / 2, chains=2, max_sweeps=20)


KINDS = {
    make.__name__: make
    for make in (
        *(genome, converged, mixture, one_locus, sharded, paper, own, vector, plated),
        *(treated, epochs, noisy),
    )
} | {method: lambda method=method: own(method) for method in ("mcmc", "rejection")}


def altered(result, **info):
    """A copy that may be changed at will, with these entries of `info` replaced."""
    groups = {name: group.copy(deep=True) for name, group in result.groups.items()}
    return abcpass.Result(groups, copy.deepcopy(result.info) | info)
