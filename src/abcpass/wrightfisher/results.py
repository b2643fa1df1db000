"""A Wright-Fisher result: the sampler's, with every input locus and the experiment itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abcpass.formats.experiment import Experiment
from abcpass.results.diagnostics import diagnose
from abcpass.results.result import Result
from abcpass.results.summaries import add_flag, describe
from abcpass.sampling.batches import Arrays
from abcpass.sampling.output.result import as_dataset
from abcpass.sampling.output.warnings import flag_warnings
from abcpass.wrightfisher import comparison
from abcpass.wrightfisher.checks import sample_findings
from abcpass.wrightfisher.engines.interface import Engine, Fit
from abcpass.wrightfisher.model.assumptions import Assumptions
from abcpass.wrightfisher.model.pairs import pair_names
from abcpass.wrightfisher.model.priors import extremes
from abcpass.wrightfisher.stored import assumptions_from

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_FIRST_COLUMNS = (*comparison.EFFECT_COLUMNS, "ess", "rhat", "flags", "allele")
_LAST_COLUMNS = ("p_fit", "p_selected", "q_value", "ess_tail", "target", "s_net", "id")
_OF_LOCI = {"chrom": "chromosomes", "pos": "positions"}
_OF_COLUMNS = {"pool_size": "pool_sizes", "group": "groups"}
_DRAWS = ("posterior", "prior", "global_draws")
# The rows of `parameters.tsv`, in order. The other global parameters are in the posterior alone.
_ROWS = (
    *("ne", "log10_ne", "dfe_selected", "dfe_positive", "dfe_shape", "log10_dfe_scale"),
    *("differing", "pool_size", "error_rate", "migration_rate"),
    *("mutation_supply", "beneficial_rate", "dfe_steepness", "diminishing_returns"),
    *("fitness_gain", "fitness_difference"),
    *("read_noise", "sample_noise", "fitness_noise", "replicate_noise"),
)
_FEW_SELECTED = 0.02
# An interval of ne that reaches this share of a bound of 10⁹ was not ended by the data.
_NEAR = 0.2


def q_values(probabilities: NDArray) -> NDArray:
    """The false discovery rate of the list that ends at each locus. Ties enter together."""
    doubts = np.sort(1 - probabilities[np.isfinite(probabilities)])
    rates = np.append(np.cumsum(doubts) / np.arange(1, len(doubts) + 1), np.nan)
    places = np.searchsorted(doubts, 1 - probabilities, side="right") - 1
    return rates[np.where(np.isfinite(probabilities), places, -1)]


def assumptions_of(result: Result) -> Assumptions:
    """The run's model, with any noise that it learned at its median."""
    stored = result.info["wrightfisher"]["options"]
    return assumptions_from(stored, experiment_of(result)).with_noise(result.posterior.variables)  # type: ignore[arg-type]


def experiment_of(result: Result) -> Experiment:
    """Every input locus, as it was read."""
    data, about = result.groups["observed_data"], result.info["wrightfisher"]
    optional: dict[str, Any] = {
        field: data[name].values for name, field in (_OF_LOCI | _OF_COLUMNS).items() if name in data
    }
    optional |= {k: optional[k].astype(object) for k in ("chromosomes", "groups") if k in optional}
    return Experiment(
        loci=data["locus"].values.astype(object),
        replicates=data["replicate"].values.astype(object),
        generations=data["generation"].values,
        counts=data["count"].values,
        depths=data["depth"].values,
        shared_bases=tuple(map(tuple, about.get("shared_bases", ()))),
        notes=tuple(about["notes"]),
        source=about["source"],
        **optional,
    )


def tables_of(result: Result) -> dict[str, pd.DataFrame]:
    """All that the result holds, by the names of their files."""
    loci, rate = result.units, result.info["wrightfisher"].get("fdr")
    tables = {"parameters.tsv": parameter_table(result), "loci.tsv": loci}
    if rate and "q_value" in loci:
        tables["selected.tsv"] = loci[loci["q_value"] <= rate].sort_values("q_value", kind="stable")
    for name in filter(result.groups.__contains__, ("effects", "contrasts")):
        table = result.groups[name].to_dataframe(["locus", "group"]).reset_index("group")
        tables[f"{name}.tsv"] = table[["group", *result.info["columns"][name]]]
    if "dfe" in result.groups:
        tables["dfe.tsv"] = result.groups["dfe"].to_dataframe()[result.info["columns"]["dfe"]]
    if result.info["wrightfisher"]["options"].get("s_by"):
        tables |= _tables_of_pairs(loci, experiment_of(result))
    if "sample_checks" in result.groups:
        table = result.groups["sample_checks"].to_dataframe()[list(sample_findings.COLUMNS)]
        tables["sample_checks.tsv"] = table.set_index("replicate")
    for name in filter(result.groups.__contains__, ("lineages", "fitness")):
        tables[f"{name}.tsv"] = lineage_table(result, name)
    return tables | ({"targets.tsv": result.targets} if "targets" in result.groups else {})


def lineage_table(result: Result, name: str = "lineages") -> pd.DataFrame:
    """That or the table "fitness", with the replicate as its index."""
    return result.groups[name].to_dataframe()[result.info["columns"][name]].set_index("replicate")


def _tables_of_pairs(pairs: pd.DataFrame, experiment: Experiment) -> dict[str, pd.DataFrame]:
    """A locus's own row is that of the replicate in which its s is most clearly not zero."""
    loci, replicates = pair_names(experiment)
    effects = pairs.set_axis(loci).rename_axis("locus")
    effects.insert(0, "group", replicates)
    clearness = (pairs["s_mean"] / pairs["s_sd"]).abs().fillna(-1).reset_index(drop=True)
    clearest = effects.iloc[clearness.groupby(np.array(loci), sort=False).idxmax()]
    return {
        "effects.tsv": effects.dropna(subset="s_mean"),
        "loci.tsv": clearest[[*pairs, "group"]].rename(columns={"group": "replicate"}),
    }


def parameter_table(result: Result) -> pd.DataFrame:
    """As `parameters.tsv` has it: scripts find the rows of ne whether or not it was inferred."""
    import pandas as pd

    ne, inferred = result.info["wrightfisher"]["options"].get("ne"), result.parameters
    if ne is None or "ne" in inferred.index:
        return inferred
    ends = [""]
    if "effects" in result.groups:
        ends = [f"[{group}]" for group in result.groups["effects"]["group"].values]
    sizes = {"ne": ne, "log10_ne": np.log10(ne)}
    values = pd.Series({name + end: size for name, size in sizes.items() for end in ends})
    values = values.rename_axis("parameter")
    fixed = pd.DataFrame(dict.fromkeys(("mean", "median", "lower", "upper"), values))
    rows = [fixed.assign(sd=0.0, flags="fixed"), inferred]
    return pd.concat([table for table in rows if len(table)]).reindex(columns=inferred.columns)


def gather(fit: Fit, engine: Engine, about: dict[str, Any]) -> Result:
    """The result, with a row for every input locus. `about` is its `info["wrightfisher"]`."""
    experiment, assumptions, reasons = engine.experiment, engine.assumptions, engine.reasons
    sampled, table = fit.sampled, {}
    info, groups = sampled.info | {"wrightfisher": about}, sampled.groups | fit.tables
    for name, values in fit.loci.items():
        blank = (
            np.full(len(reasons), np.nan)
            if values.dtype.kind == "f"
            else reasons * (name == "flags")
        )
        table[name] = blank
        table[name][reasons == ""] = values
    if assumptions.compares:
        groups |= _comparisons(table, engine)
        info["by_group"] = {"s": "effects"}
    if "p_selected" in table:
        table["q_value"] = q_values(table["p_selected"])
    named = experiment.alleles is not None
    table["allele"] = experiment.alleles if named else np.full(len(reasons), "counted", object)  # type: ignore[assignment]
    if experiment.ids is not None:
        table["id"] = experiment.ids
    ends = (*_FIRST_COLUMNS, *_LAST_COLUMNS)
    others = [name for name in table if name not in ends and "@" not in name]
    columns = [name for name in (*_FIRST_COLUMNS, *others, *_LAST_COLUMNS) if name in table]
    groups["units"] = as_dataset(
        {"locus": experiment.loci} | {c: table[c] for c in columns}, "locus"
    )
    groups["observed_data"] = observed_data(experiment)
    if engine.sample_checks:
        groups["sample_checks"] = sample_findings.sample_table(engine.sample_checks, experiment)
    groups |= {name: _labelled(groups[name], assumptions) for name in _DRAWS if name in groups}
    if assumptions.compares:
        groups["posterior"] = _with_differing(groups["posterior"], groups["contrasts"])
    groups["parameters"] = _parameters(sampled, groups)
    _flag_unbounded_ne(groups["parameters"], assumptions, about.get("resolved_ne", np.inf))
    # The sampler's warnings name its own rows, such as "ne[0]".
    before, after = (_row_warnings(tables, info) for tables in (sampled.groups, groups))
    info["warnings"] = [warning for warning in info["warnings"] if warning not in before] + after
    further = [name for name in ("effects", "contrasts", *fit.tables) if name in groups]
    info["columns"] = info["columns"] | {k: list(groups[k].data_vars) for k in ("units", *further)}
    result = Result(groups, info)
    if "targets" in groups:
        # Programs read a fixed ne from `parameters` of such results, and from no others.
        groups["parameters"] = parameter_table(result).to_xarray()
    return result


def _flag_unbounded_ne(table: xr.Dataset, assumptions: Assumptions, resolved: float) -> None:
    """Where it runs up to its prior's end, or beyond what the engine has `resolved`."""
    names, flags = list(table["parameter"].values), table["flags"].values
    largest = extremes(assumptions.priors["ne"])[1]
    reach = _NEAR * largest if (assumptions.study.widened or {}).get("ne_prior") else np.inf
    medians, uppers = (
        dict(zip(names, table[key].values, strict=True)) for key in ("median", "upper")
    )
    for place, name in enumerate(names):
        if (size := name.removeprefix("log10_")).partition("[")[0] != "ne":
            continue
        if medians[size] > resolved:
            table["upper"][place] = largest if size == name else np.log10(largest)
        if medians[size] > resolved or uppers[size] > reach:
            words = {*flags[place].split(","), "lower_bound"} - {"", "at_prior_bound"}
            flags[place] = ",".join(sorted(words))
        elif "at_prior_bound" in flags[place] and uppers[size] > largest / 2:
            flags[place] += ",lower_bound"


def _row_warnings(groups: dict[str, xr.Dataset], info: dict[str, Any]) -> list[str]:
    table = {name: groups["parameters"][name].values for name in ("parameter", "flags")}
    return flag_warnings({"parameter": table}, "surrogate" in info.get("checks", ()))


def _comparisons(table: Arrays, engine: Engine) -> dict[str, xr.Dataset]:
    """The groups "effects" and "contrasts". A group that has no reads of a locus has no figures."""
    import xarray as xr

    experiment, assumptions, reasons = engine.experiment, engine.assumptions, engine.reasons
    assert assumptions.groups is not None
    names, reference = np.array(assumptions.groups.names, object), assumptions.groups.reference
    unseen = comparison.unseen(experiment, assumptions) & (reasons == "")[:, None]
    table["flags"] = add_flag(table["flags"], "not_in_every_group", unseen.any(axis=1))
    selected = ("p_selected",) * ("p_selected" in table)
    for name in (*comparison.EFFECT_COLUMNS, *selected):
        table[name][unseen[:, reference]] = np.nan

    def gathered(columns: tuple[str, ...], groups: NDArray, blank: NDArray) -> Arrays:
        stacked = {c: np.column_stack([table[f"{c}@{g}"] for g in groups]) for c in columns}
        shown = {name: np.where(blank[:, groups], np.nan, v) for name, v in stacked.items()}
        if columns[-1] in ("p_selected", "p_differs"):
            shown["q_value"] = np.apply_along_axis(q_values, 0, shown[columns[-1]])
        # That the data only bound s is said of the reference's.
        plain = np.array([_without_limits(words) for words in table["flags"]], object)
        flags = np.where(groups == reference, table["flags"][:, None], plain[:, None])
        return shown | {"flags": flags}

    def dataset(columns: Arrays, groups: NDArray) -> xr.Dataset:
        variables = {name: (("locus", "group"), values) for name, values in columns.items()}
        return xr.Dataset(variables, {"locus": experiment.loci, "group": names[groups]})

    every, others = np.arange(len(names)), np.array(assumptions.groups.others)
    for group in others:
        if f"p_several@{group}" in table:
            chances = (
                table[f"{name}@{group}"] for name in ("p_differs", "p_several", "cancelling")
            )
            table[f"p_differs@{group}"] = comparison.allowing_for_cancelling(*chances)
    effects = gathered((*comparison.EFFECT_COLUMNS, *selected), every, unseen)
    contrasts = gathered(comparison.CONTRAST_COLUMNS, others, unseen | unseen[:, [reference]])
    contrasts = {
        "reference": np.full((len(reasons), len(others)), names[reference], object)
    } | contrasts
    return {"effects": dataset(effects, every), "contrasts": dataset(contrasts, others)}


def _without_limits(flags: str) -> str:
    return ",".join(w for w in flags.split(",") if w not in ("lower_bound", "upper_bound"))


def observed_data(experiment: Experiment) -> xr.Dataset:
    import xarray as xr

    coordinates: dict[str, Any] = {
        "locus": experiment.loci,
        "replicate": ("column", experiment.replicates),
        "generation": ("column", experiment.generations),
    }
    for name, field in (_OF_LOCI | _OF_COLUMNS).items():
        if (values := getattr(experiment, field)) is not None:
            coordinates[name] = ("locus" if name in _OF_LOCI else "column", values)
    cells = ("locus", "column")
    return xr.Dataset(
        {"count": (cells, experiment.counts), "depth": (cells, experiment.depths)}, coordinates
    )


def _labelled(draws: xr.Dataset, assumptions: Assumptions) -> xr.Dataset:
    """With the groups' names on their axes, each group's DFE, and log10 ne."""
    if (groups := assumptions.groups) is not None:
        axes = {"s": ("group", groups.names), "ne": ("group", groups.names)}
        if groups.ne_names != groups.names:
            axes["ne"] = ("population", groups.ne_names)
        axes |= {str(n): ("changed_group", groups.names[1:]) for n in draws if "change" in str(n)}
        for name, (axis, labels) in axes.items():
            if name in draws and (old := f"{name}_dim_0") in draws.dims:
                values = (*draws[name].dims[:-1], axis), draws[name].values
                draws = draws.drop_dims(old).assign({name: values})
                draws = draws.assign_coords({axis: np.array(labels, object)})
    if groups is not None and assumptions.compares:
        dfes = comparison.dfes_by_group(assumptions, {str(k): v.values for k, v in draws.items()})
        draws = draws.assign({name: (("chain", "draw", "group"), v) for name, v in dfes.items()})
        draws = draws.assign_coords(group=np.array(groups.names, object))
    return draws.assign(log10_ne=np.log10(draws["ne"])) if "ne" in draws else draws


def _with_differing(posterior: xr.Dataset, contrasts: xr.Dataset) -> xr.Dataset:
    """With the share that differ, of the loci that have a contrast. Each counts by `p_differs`."""
    s, shares = posterior["s"], []
    for group in contrasts["group"].values:
        contrast = contrasts.sel(group=group, locus=s["locus"].values)
        gaps = s.sel(group=group).values - s.sel(group=contrast["reference"].values[0]).values
        differs, p_differs = (
            np.abs(gaps) > comparison.LEAST_DIFFERENCE,
            contrast["p_differs"].values,
        )
        weights = np.nan_to_num(p_differs) / np.maximum(differs.mean(axis=(0, 1)), 1e-9)
        shares.append(np.einsum("cdl,l", differs, weights) / max(np.isfinite(p_differs).sum(), 1))
    differing = ("chain", "draw", "contrast"), np.stack(shares, axis=-1)
    return posterior.assign(differing=differing).assign_coords(contrast=contrasts["group"].values)


def _parameters(sampled: Result, groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """A row for each element of those in `_ROWS`, such as "ne[drug]"."""
    flags, rows = sampled.parameters["flags"], []
    draws = dict(groups["posterior"].data_vars) | dict(groups.get("global_draws", {}))
    # Where next to nothing is selected, the DFE can only lean on the bounds of its priors.
    is_neutral = "dfe_selected" in draws and draws["dfe_selected"].median() < _FEW_SELECTED
    for name in filter(draws.__contains__, _ROWS):
        values, axes = draws[name].values, draws[name].dims[2:]
        values, sampled_name = values.reshape(*values.shape[:2], -1), name.replace("log10_ne", "ne")
        figures = describe(values)
        figures["ess"], figures["rhat"], figures["ess_tail"] = diagnose(values)
        labels = [f"{name}[{label}]" for label in draws[name][axes[0]].values] if axes else [name]
        harmless = "at_prior_bound" if is_neutral and "dfe" in name else ""
        for place, label in enumerate(labels):
            words = flags.get(
                f"{sampled_name}[{place}]", "" if place else flags.get(sampled_name, "")
            ).split(",")
            row = {key: column[place] for key, column in figures.items()}
            rows.append(
                row | {"parameter": label, "flags": ",".join(w for w in words if w != harmless)}
            )
    kinds: dict[str, type] = dict.fromkeys(["parameter", *sampled.parameters], float)
    kinds["parameter"] = kinds["flags"] = object
    table: Arrays = {key: np.array([row[key] for row in rows], kind) for key, kind in kinds.items()}
    return as_dataset(table, "parameter")
