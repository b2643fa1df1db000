"""A Wright-Fisher result: the sampler's, with every input locus and the experiment itself."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior
from abcpass.results.result import Result
from abcpass.results.summaries import FIGURES, describe
from abcpass.sampling.batches import Arrays
from abcpass.sampling.output.result import as_dataset
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.model.assumptions import Assumptions, assume

if TYPE_CHECKING:
    import xarray as xr

_FIRST_COLUMNS = (
    *(f"s_{figure}" for figure in FIGURES[:5]),
    *("p_positive", "p_strong", "ess", "rhat", "flags", "allele"),
)
_OPTIONAL = {"chrom": "chromosomes", "pos": "positions", "pool_size": "pool_sizes"}


def q_values(p_selected: NDArray) -> NDArray:
    """The false discovery rate of the list that ends at each locus. Ties enter together."""
    doubts = np.sort(1 - p_selected)
    rates = np.cumsum(doubts) / np.arange(1, len(doubts) + 1)
    return rates[np.searchsorted(doubts, 1 - p_selected, side="right") - 1]


def options_of(assumptions: Assumptions) -> dict[str, Any]:
    """The arguments of `assume` that give these assumptions, in a form that JSON holds."""
    written = {k: repr(v) if isinstance(v, Prior) else v for k, v in assumptions.priors.items()}
    population = asdict(assumptions.population)
    sizes = population["sizes"]
    options = {
        **population,
        **asdict(assumptions.rule),
        "sizes": sizes and [[int(time), float(size)] for time, size in sorted(sizes.items())],
        "ne_prior" if isinstance(written["ne"], str) else "ne": written["ne"],
        "dominance": written["h"],
        "s_prior": None if assumptions.dfe else written["s"],
        "dfe": assumptions.dfe,
        "dfe_shape": written.get("dfe_shape"),
        "log10_dfe_scale": written.get("log10_dfe_scale"),
        "method": assumptions.method,
    }
    return json.loads(json.dumps(options, default=lambda value: value.tolist()))


def assumptions_of(result: Result) -> Assumptions:
    """The inverse of `options_of`. A prior that has no notation is replaced by the default."""
    options = dict(result.info["wrightfisher"]["options"])
    options["sizes"] = options["sizes"] and dict(options["sizes"])
    known = ("uniform(", "loguniform(", "normal(")
    for key in ("ne_prior", "dominance", "s_prior", "dfe_shape", "log10_dfe_scale"):
        if isinstance(options.get(key), str) and not options[key].startswith(known):
            options[key] = "free" if key == "dominance" else None
    return assume(**options)


def experiment_of(result: Result) -> Experiment:
    """Every input locus, as it was read."""
    data, about = result.groups["observed_data"], result.info["wrightfisher"]
    optional = {field: data[name].values for name, field in _OPTIONAL.items() if name in data}
    if "chromosomes" in optional:
        optional["chromosomes"] = optional["chromosomes"].astype(object)
    return Experiment(
        loci=data["locus"].values.astype(object),
        replicates=data["replicate"].values.astype(object),
        generations=data["generation"].values,
        counts=data["count"].values,
        depths=data["depth"].values,
        shared_bases=tuple(map(tuple, about["shared_bases"])),
        notes=tuple(about["notes"]),
        source=about["source"],
        **optional,
    )


def _observed_data(experiment: Experiment) -> xr.Dataset:
    import xarray as xr

    coordinates: dict[str, Any] = {
        "locus": experiment.loci,
        "replicate": ("column", experiment.replicates),
        "generation": ("column", experiment.generations),
    }
    for name, field in _OPTIONAL.items():
        if (values := getattr(experiment, field)) is not None:
            coordinates[name] = ("column" if name == "pool_size" else "locus", values)
    cells = ("locus", "column")
    return xr.Dataset(
        {"count": (cells, experiment.counts), "depth": (cells, experiment.depths)}, coordinates
    )


def _with_log10_ne(result: Result) -> dict[str, xr.Dataset]:
    groups = dict(result.groups)
    if "ne" in result.posterior:
        for name in {"posterior", "prior", "global_draws"} & set(groups):
            groups[name] = groups[name].assign(log10_ne=np.log10(groups[name]["ne"]))
        table = result.parameters.reset_index()
        draws = groups.get("global_draws", groups["posterior"])["log10_ne"].values
        row = table.iloc[0].to_dict() | describe(draws)
        row["parameter"] = "log10_ne"
        columns = {key: np.insert(table[key].to_numpy(), 1, row[key]) for key in table}
        groups["parameters"] = as_dataset(columns, "parameter")
    return groups


def gather(sampled: Result, experiment: Experiment, reasons: NDArray[np.object_]) -> Result:
    """The sampler's result with a row for every input locus, used or not."""
    info, groups = dict(sampled.info), _with_log10_ne(sampled)
    used = reasons == ""
    table: Arrays = {}
    for name in info["columns"]["units"]:
        table[name] = reasons.copy() if name == "flags" else np.full(len(reasons), np.nan)
        table[name][used] = groups["units"][name].values
    if "p_selected" in table:
        known = np.isfinite(table["p_selected"])
        table["q_value"] = np.full(len(known), np.nan)
        table["q_value"][known] = q_values(table["p_selected"][known])
    named = experiment.alleles is not None
    table["allele"] = experiment.alleles if named else np.full(len(reasons), "counted", object)  # type: ignore[assignment]
    table["ess_tail"] = table.pop("ess_tail")
    columns = [*_FIRST_COLUMNS, *(name for name in table if name not in _FIRST_COLUMNS)]
    info["columns"] = info["columns"] | {"units": columns}
    groups["units"] = as_dataset({"locus": experiment.loci, **table}, "locus")
    groups["observed_data"] = _observed_data(experiment)
    return Result(groups, info)
