"""A linked run's result: the sampler's, with a table of the signals and one of every locus."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass import Result
from abcpass.results.summaries import FIGURES, describe
from abcpass.sampling.output.result import as_dataset
from abcpass.wrightfisher.fitting import STRONG
from abcpass.wrightfisher.linked.fitting import Fitted
from abcpass.wrightfisher.linked.innovations import innovations
from abcpass.wrightfisher.linked.signals import MOST_EFFECTS
from abcpass.wrightfisher.linked.study import Study
from abcpass.wrightfisher.results import observed_data, q_values

# The ratio of the ends of ne's interval from which the run warns.
_VAGUE = 10
_CROWDED = 0.8
#: A locus rides on a signal that moves it by this many sds of drift and sampling.
RIDING = 2.0
_TARGET_COLUMNS = (
    *("chrom", "start", "end", "members", "p_target", "s_mean", "s_lower", "s_upper", "s_median"),
    *("allele", "hitchhikers", "ess", "rhat", "flags"),
)
_LOCUS_FIGURES = (*(f"s_{figure}" for figure in FIGURES[:5]), "p_positive", "p_strong")


def _spike_and_slab(
    chance: NDArray, mean: NDArray, sd: NDArray, cdf: Callable, ppf: Callable, strong: float
) -> list[NDArray]:
    """The figures of an s that is 0, or with this chance follows the given distribution."""
    chance, quantiles = np.maximum(chance, 1e-300), []
    below = chance * cdf(0.0)
    for share in (0.5, 0.025, 0.975):
        inner = np.where(share < below, share, share - 1 + chance) / chance
        is_zero = (below <= share) & (share <= below + 1 - chance)
        quantiles.append(np.where(is_zero, 0, ppf(np.clip(inner, 1e-9, 1 - 1e-9))))
    spread = np.sqrt(chance * (sd**2 + (1 - chance) * mean**2))
    return [chance * mean, spread, *quantiles, chance - below, chance * (1 - cdf(strong))]


def _normal_slab(chance: NDArray, mean: NDArray, sd: NDArray, strong: float) -> list[NDArray]:
    from scipy.special import ndtr, ndtri

    return _spike_and_slab(
        chance, mean, sd, lambda x: ndtr((x - mean) / sd), lambda u: mean + sd * ndtri(u), strong
    )


def _drawn_slab(chance: NDArray, draws: NDArray, strong: float) -> list[NDArray]:
    return _spike_and_slab(
        chance,
        draws.mean(),
        draws.std(),
        lambda x: (draws <= x).mean(),
        lambda u: np.quantile(draws, u, method="weibull"),
        strong,
    )


def _tables(sampled: Result, study: Study, fitted: Fitted) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of the loci's table and of the targets'."""
    data, size, summaries = study.experiment, len(study.reasons), sampled.units
    ne = fitted.fit.ne if fitted.size is None else float(sampled.posterior["ne"].median())
    figures = np.full((len(_LOCUS_FIGURES), size), np.nan)
    extra = {name: np.full(size, np.nan) for name in ("ess", "rhat", "p_selected", "s_net")}
    flags, riding = study.reasons.copy(), np.full(size, "", object)
    alleles = np.full(size, "counted", object) if data.alleles is None else data.alleles
    positions = np.arange(1, size + 1) if data.positions is None else data.positions
    targets = []
    for chromosome, mapping in zip(study.chromosomes, fitted.mappings, strict=True):
        rows, names = chromosome.rows, data.loci[chromosome.rows[mapping.leads]]
        figures[:, rows] = _normal_slab(mapping.p_selected, mapping.means, mapping.sds, STRONG / ne)
        drift = 1 / (ne * chromosome.copies)
        alone = innovations(
            chromosome.counts, chromosome.depths, chromosome.schedule, drift, fitted.fit.noise
        )
        extra["s_net"][rows] = alone.scores / (alone.information + fitted.fit.prior.scale**-2)
        extra["p_selected"][rows] = mapping.p_selected
        if mapping.signals:
            pulls = np.abs(mapping.pulls)
            rides = pulls.max(axis=0) >= RIDING
            riding[rows[rides]], flags[rows[rides]] = (
                names[pulls.argmax(axis=0)[rides]],
                "hitchhiker",
            )
        for signal, name in zip(mapping.signals, names, strict=True):
            own, members = summaries.loc[name], rows[signal.members]
            draws = np.asarray(sampled.posterior["s"].sel(target=name), float).ravel()
            logs = np.log1p(np.maximum(draws, -0.99))
            for member in signal.members:
                # The lead's draws, for the allele and the size that this member would need.
                scaled = np.expm1(logs * mapping.means[member] / mapping.means[signal.lead])
                figures[:, rows[member]] = _drawn_slab(
                    mapping.p_selected[member], scaled, STRONG / ne
                )
            extra["ess"][members], extra["rhat"][members] = own["ess"], own["rhat"]
            riding[members], flags[members] = (
                name,
                ",".join(filter(None, ["credible", own["flags"]])),
            )
            targets.append(
                own.to_dict()
                | {
                    "locus": name,
                    "chrom": "" if data.chromosomes is None else data.chromosomes[members[0]],
                    "start": positions[members].min(),
                    "end": positions[members].max(),
                    "members": ",".join(data.loci[members]),
                    "p_target": signal.p_target,
                    "allele": alleles[members[0]],
                }
            )
    hitchhikers = Counter(riding[flags == "hitchhiker"])
    for target in targets:
        target["hitchhikers"] = hitchhikers[target["locus"]]
    targets.sort(key=lambda target: (target["chrom"], target["start"]))
    used, q = np.isfinite(extra["p_selected"]), np.full(size, np.nan)
    q[used] = q_values(extra["p_selected"][used])
    loci = {"locus": data.loci, **dict(zip(_LOCUS_FIGURES, figures, strict=True))}
    loci |= {"ess": extra["ess"], "rhat": extra["rhat"], "flags": flags, "allele": alleles}
    loci |= {
        "p_selected": extra["p_selected"],
        "q_value": q,
        "target": riding,
        "s_net": extra["s_net"],
    }
    words = ("locus", "chrom", "members", "allele", "flags")
    return loci, {
        key: np.array([target[key] for target in targets], object if key in words else None)
        for key in ("locus", *_TARGET_COLUMNS)
    }


def _parameters(sampled: Result, ne: float | None) -> dict[str, Any]:
    """The rows ne and log10_ne, whether or not ne was inferred."""
    if ne is None:
        own = sampled.parameters.loc["ne"].to_dict()
        rows = [own, own | describe(np.log10(sampled.posterior["ne"].values))]
    else:
        fixed = {"sd": 0.0, "ess": np.nan, "rhat": np.nan, "flags": "fixed"}
        rows = [dict.fromkeys(FIGURES, value) | fixed for value in (ne, np.log10(ne))]
    table = {key: np.array([row[key] for row in rows], float) for key in FIGURES}
    names, flags = ["ne", "log10_ne"], [row["flags"] for row in rows]
    return {"parameter": np.array(names, object), **table, "flags": np.array(flags, object)}


def _limits(study: Study, fitted: Fitted) -> list[str]:
    """What this run could not resolve, and what simulation did not correct."""
    said = [
        "Which loci are targets, and the s of loci outside the credible sets, come from a linear "
        "model that simulation did not correct. A target that is not among the loci is taken for "
        "its best proxy."
    ]
    if study.kind == "counts":
        said.append(
            "Without haplotypes, targets close to each other merge into one signal, so read each "
            "signal as a region. ne was calibrated on made-up haplotypes."
        )
    if study.kind != "founders":
        said.append("Each lead was simulated alone; only the linear model allows for the others.")
    if not fitted.is_linked:
        said.append(
            "The population is too large to simulate whole, so ne was calibrated on unlinked loci. "
            "Sweeps add drift at linked loci, so it is too low if they cover much of the data."
        )
    if study.kind == "sequences" and study.options["mutation_rate"] is None:
        said.append("The mutation rate was estimated roughly; give --mutation-rate if you know it.")
    return said


def _warnings(sampled: Result, study: Study, fitted: Fitted) -> list[str]:
    ne = study.options["ne"]
    warnings = [*study.warnings, *sampled.warnings]
    if ne is not None and fitted.largest_ne < ne / 2:
        warnings.append(
            f"The loci drift as if ne were under {fitted.largest_ne:,.0f}, not the given {ne:,g}. "
            "If that is so, some signals are false: run again without --ne."
        )
    if ne is None and (own := sampled.parameters.loc["ne"])["upper"] > _VAGUE * own["lower"]:
        warnings.append(
            f"The data say little of ne, so signals were sought at a low {fitted.fit.ne:,.0f}. "
            "If you know that it is larger, give --ne: more may be found."
        )
    is_clonal, is_alone = study.options["recombination"] == 0, len(study.schedule.firsts) == 1
    if ne is None and study.kind == "counts" and (is_clonal or is_alone):
        warnings.append(
            f"In the counts of {'a clonal' if is_clonal else 'a single'} population, sweeps can "
            "pass for drift. ne may then be far too low, and signals missed. Give --ne if known."
        )
    if any(own.p_selected.sum() > _CROWDED * MOST_EFFECTS for own in fitted.mappings):
        warnings.append(
            f"A chromosome has close to the limit of {MOST_EFFECTS} effects, so some are missed. "
            "Selection may be spread over too many loci to resolve; try one --region at a time."
        )
    return warnings


def gather(sampled: Result, study: Study, fitted: Fitted) -> Result:
    loci, targets = _tables(sampled, study, fitted)
    ne, noise = study.options["ne"], fitted.fit.noise
    groups = sampled.groups | {
        "parameters": as_dataset(_parameters(sampled, ne), "parameter"),
        "units": as_dataset(loci, "locus"),
        "targets": as_dataset(targets, "locus"),
        "observed_data": observed_data(study.experiment),
        # The sampler's own table, which the report's pictures of the chains use.
        "sampled_targets": sampled.groups["units"],
    }
    if ne is None:
        for name in ("posterior", "prior"):
            groups[name] = groups[name].assign(log10_ne=np.log10(groups[name]["ne"]))
    columns = sampled.info["columns"]
    info = sampled.info | {
        "warnings": _warnings(sampled, study, fitted),
        "columns": columns
        | {
            "units": list(loci)[1:],
            "sampled_targets": columns["units"],
            "targets": list(_TARGET_COLUMNS),
            "parameters": [*FIGURES, "flags"],
        },
        "linked": {
            "kind": study.kind,
            "options": study.options,
            "source": study.experiment.source,
            "notes": [*study.experiment.notes, *study.notes],
            "limits": _limits(study, fitted),
            "loci": {"read": len(study.reasons), "used": study.loci},
            "left_out": dict(Counter(study.reasons[study.reasons != ""])),
            "selected_share": float(np.nanmean(loci["p_selected"])),
            "effect_sd": fitted.fit.prior.scale,
            "pool_size": 1 / (noise * study.schedule.ploidy)
            if study.learns_noise and noise > 1e-3
            else None,
        },
    }
    return Result(groups, info)
