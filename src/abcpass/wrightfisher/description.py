"""A run's study in sentences, for the methods paragraph of a paper."""

from __future__ import annotations

from typing import Any

from abcpass._text import counted
from abcpass.formats.experiment import Experiment
from abcpass.results.result import Result
from abcpass.wrightfisher.choice import ENGINES
from abcpass.wrightfisher.comparison import LEAST_DIFFERENCE
from abcpass.wrightfisher.engines.interface import Engine
from abcpass.wrightfisher.model.assumptions import Assumptions
from abcpass.wrightfisher.model.dfe import NEUTRAL_WIDTH
from abcpass.wrightfisher.study import DEFAULT_FDR, OPTIONS

_DFES = {
    "gpd": "a generalised Pareto distribution truncated to [0, 1]",
    "mixture": f"a mixture of neutral loci (s uniform within ±{NEUTRAL_WIDTH}) and selected ones "
    "(log-logistic tails of shape 3)",
}
_LEARNED = {
    "pool_size": "sequencing of pools of an inferred effective size",
    "error_rate": "an inferred read error rate",
    "migration_rate": "an inferred share of migrants from the base population in each generation",
}
_PARAMETERS = {
    "ne": "ne",
    "h": "the dominance h",
    "s": "s",
    "dfe_selected": "the share of selected loci",
    "dfe_positive": "the share of those with s above zero",
    "dfe_shape": "the DFE's shape",
    "log10_dfe_scale": "log10 of the DFE's scale",
    "pool_size": "the pool size",
    "error_rate": "the error rate",
    "migration_rate": "the migration rate",
    "start_spectrum": "each rise of the spectrum's log density",
    "change": "the chance that s changes",
    "change_of_neutral": "that chance for a neutral locus",
    "mutation_supply": "the beneficial mutants a generation",
    "dfe_steepness": "the DFE's Weibull shape",
    "diminishing_returns": "the fall of their effects with fitness",
    "read_noise": "the variance of reads over the Poisson one",
    "sample_noise": "the sd of a sample's log counts",
    "fitness_noise": "that of growth between generations",
    "replicate_noise": "that of s between replicates",
}


def engine_of(result: Result) -> type[Engine]:
    return ENGINES[result.info["wrightfisher"]["engine"]]


def model_sentences(result: Result, data: Experiment, assumptions: Assumptions) -> list[str]:
    about, study = result.info["wrightfisher"], assumptions.study
    units = ("pair of a locus and a replicate", "pairs of a locus and a replicate")
    units = units if study.s_by else ("locus", "loci")
    loci = "independent loci" + " and a constant selection coefficient s at each" * (
        not assumptions.compares
    )
    if study.has_lineages:
        kind = "nested lineages without recombination" if study.clonal else "competing types"
        loci = f"{kind}, each of a constant fitness, and s is the logarithm of a ratio of fitnesses"
    if study.s_by:
        loci = "independent loci and its own selection coefficient s at each in each replicate"
    if study.linked:
        rate = study.recombination
        rate = f"the genetic map {rate}" if isinstance(rate, str) else rate and f"{rate:g} cM/Mb"
        loci = f"linked loci, {f'recombining by {rate}' if rate else 'without recombination'}"
    return [
        f"{'Sequences' if about.get('kind') == 'sequences' else 'Allele counts'} at "
        f"{counted(about['loci']['used'], *units)} "
        f"({counted(len(data.replicate_bounds()) - 1, 'replicate')}, {len(data.generations):,} "
        f"samples from generation {data.generations.min()} to {data.generations.max()}) were "
        f"described by a {'haploid' if study.ploidy == 1 else 'diploid'} Wright-Fisher model with "
        f"{loci}; ne counts individuals.",
        *([] if study.has_lineages else _groups(assumptions)),
        *_selection(assumptions),
        *([] if study.linked or study.has_lineages else _starts(assumptions)),
        *_extras(data, assumptions),
    ]


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _groups(assumptions: Assumptions) -> list[str]:
    if (groups := assumptions.groups) is None:
        return []
    sentences = []
    if len(groups) > 1:
        kinds = ["treatment"] * (len(groups) > groups.epochs) + ["epoch"] * (groups.epochs > 1)
        has_ne = assumptions.study.ne is None and groups.ne_names == groups.names
        sentences.append(
            f"Each {' in each '.join(kinds)} ({', '.join(groups.names)}) had its own "
            f"{'ne and its own ' * has_ne}selection coefficient s at each locus."
        )
    if groups.changes:
        after = _joined(list(map(str, groups.changes)))
        sentences.append(
            f"Trajectories were continuous, and epochs changed after generation {after}."
        )
    if groups.ne_names != groups.names:
        sentences.append(f"Each replicate had its own ne{' in each epoch' * (groups.epochs > 1)}.")
    return sentences


def _selection(assumptions: Assumptions) -> list[str]:
    groups, dfe, sentences = assumptions.groups, assumptions.dfe, []
    if assumptions.study.has_lineages:
        return ["Each treatment had its own parameters."] * (groups is not None)
    if dfe:
        whose = f"In {groups.names[0]}, s" if groups and len(groups) > 1 else "Each locus's s"
        sentences.append(
            f"{whose} was drawn from a distribution of fitness effects (DFE), {_DFES[dfe]}."
        )
    if groups is not None and len(groups) > 1:
        parent = groups.names[0]
        if groups.epochs > 1:
            first = f" (in a treatment's first epoch, of {parent})" * (len(groups) > groups.epochs)
            parent = f"the epoch before{first}"
        source = "a DFE of that group's own, with the same priors" if dfe else "the same prior"
        sentences.append(
            f"In each other group a locus kept the s of {parent} or, with a chance that was "
            f"learned for the group, drew a new one from {source}."
        )
        if dfe == "mixture":
            sentences.append(
                "Neutral loci that changed became selected, and selected ones became neutral with "
                "probability one half."
            )
    return sentences


def _starts(assumptions: Assumptions) -> list[str]:
    rule, founders = assumptions.rule, assumptions.shared_starts
    least = f"a minor frequency of {rule.min_freq:g} or more"
    if not assumptions.whole_rule.from_first:
        times = f", which a locus had to reach {rule.min_times} times" * (rule.min_times > 1)
        return [f"A trajectory began at its first sample with {least}{times}, with a flat prior."]
    often = f"{rule.min_times} samples" if rule.min_times > 1 else "some sample"
    used = f"A locus was used if it had {least} in {often}"
    conditioned = [f"{used}, and the likelihood was conditioned on that."]
    if origins := assumptions.origins:
        conditioned = [
            f"A locus was used if its initially rarer allele reached {rule.min_freq:g} in {often}, "
            "and the likelihood was conditioned on that.",
            "An allele that was absent at first could arise at any time in each replicate, and was "
            f"followed from a frequency of {origins.frequency:g} or from one copy if more.",
        ]
        if not assumptions.learns_start:
            return [*conditioned, "Other starting frequencies had a flat prior."]
    if not assumptions.learns_start:
        return [f"{used}. Its trajectories began at their first samples, with a flat prior."]
    bases = len(set(founders))
    sharing = "The replicates shared " + (
        f"{bases} base populations." if bases > 1 else "one base population."
    )
    if bases == len(founders):
        sharing = "Each replicate had its own starting frequencies."
    return [
        *conditioned,
        "Starting frequencies came from a folded spectrum that was learned from all loci, with a "
        "log density that is piecewise linear on the arcsine scale.",
        *[sharing] * (len(founders) > 1),
    ]


def _extras(data: Experiment, assumptions: Assumptions) -> list[str]:
    study = assumptions.study
    clauses = ["sequencing of pools of stated sizes"] * (data.pool_sizes is not None)
    x = {"x": ", ".join(study.x_linked), "x_copies": study.x_copies}
    for name, value in study.stated(*OPTIONS).items():
        if (clause := OPTIONS[name].clause) and value and not (name == "pool_size" and clauses):
            clauses.append(_LEARNED[name] if value == "free" else clause.format(value, **x))
    if study.call_threshold:
        clauses.append(
            f"variants that were not called under a frequency of {study.call_threshold:.2g}"
        )
    if poor := assumptions.population.poor_samples:
        clauses.append(f"further noise, estimated beforehand, in {counted(len(poor), 'sample')}")
    return [f"The model allowed for {'; '.join(clauses)}."] * bool(clauses)


def priors_of(result: Result, assumptions: Assumptions) -> dict[str, str]:
    """Each one's notation, by the words for its parameter. The sentences have the DFE."""
    found = dict(result.info["priors"])
    if assumptions.population.ploidy == 1:
        found.pop("h", None)
    if not assumptions.study.linked:
        found["s"] = result.info["wrightfisher"]["options"]["s_prior"]
    return {words: found[name] for name, words in _PARAMETERS.items() if found.get(name)}


def listing_sentences(result: Result, assumptions: Assumptions) -> list[str]:
    """How the lists of loci were made."""
    groups, sentences = None if assumptions.study.has_lineages else assumptions.groups, []
    fdr = result.info["wrightfisher"].get("fdr", DEFAULT_FDR)
    rate = f"at a Bayesian false discovery rate of {fdr:g}"
    if assumptions.dfe == "mixture":
        sentences.append(f"Loci were listed as selected (|s| > {NEUTRAL_WIDTH}) {rate}.")
    if groups and len(groups) > 1:
        reference = groups.names[groups.reference]
        sentences.append(
            f"For each other group, loci were listed as differing from {reference} "
            f"(by more than {LEAST_DIFFERENCE:g} in s) {rate}. Differences are posterior means."
        )
        if any(len(groups.steps_to(other)) > 1 for other in groups.others):
            sentences.append(
                "The probability of a difference allowed for a learned share of loci whose "
                "changes of s cancel."
            )
    return sentences


def left_out(about: dict[str, Any]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in about["left_out"].items())
    return f"left out: {reasons}" if reasons else "none left out"
