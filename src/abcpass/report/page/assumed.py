"""A Wright-Fisher run's model in sentences, for the methods paragraph."""

from __future__ import annotations

import re

from abcpass._text import counted
from abcpass.report.runs import Run
from abcpass.report.wording import number
from abcpass.wrightfisher.comparison import LEAST_DIFFERENCE
from abcpass.wrightfisher.model.dfe import NEUTRAL_WIDTH

_DFES = {
    "gpd": "a generalised Pareto distribution truncated to [0, 1]",
    "mixture": "a mixture of neutral and selected loci",
}
_MIXTURE = (
    f"a mixture of neutral loci (s uniform within ±{NEUTRAL_WIDTH}) and selected ones "
    "(log-logistic tails of shape 3)"
)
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
    "start_spectrum": "each rise of the spectrum's log density",
    "change": "the chance that s changes",
    "change_of_neutral": "that chance for a neutral locus",
}
_FAMILIES = {
    "uniform": "uniform from {} to {}",
    "loguniform": "log-uniform from {} to {}",
    "normal": "normal with mean {} and sd {}",
}


def model_sentences(run: Run) -> list[str]:
    data, population = run.loci.experiment, run.loci.assumptions.population
    used = counted(run.info["wrightfisher"]["loci"]["used"], "locus", "loci")
    replicates = counted(len(data.replicate_bounds()) - 1, "replicate")
    constant = " and a constant selection coefficient s at each" * (not run.groups)
    return [
        f"Allele counts at {used} ({replicates}, {len(data.generations):,} samples from generation "
        f"{data.generations.min()} to {data.generations.max()}) were described by a "
        f"{'haploid' if population.ploidy == 1 else 'diploid'} Wright-Fisher model with "
        f"independent loci{constant}; ne counts individuals.",
        *_groups(run),
        *_selection(run),
        *_starts(run),
        *_extras(run),
    ]


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _groups(run: Run) -> list[str]:
    if (groups := run.loci.assumptions.groups) is None:
        return []
    sentences = []
    if len(groups) > 1:
        kinds = ["treatment"] * (len(groups) > groups.epochs) + ["epoch"] * (groups.epochs > 1)
        has_ne = "ne" in run.result.posterior and groups.ne_names == groups.names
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


def _selection(run: Run) -> list[str]:
    """Without the numerical likelihood, the list of priors says all this."""
    assumptions, sentences = run.loci.assumptions, []
    groups, dfe = assumptions.groups, assumptions.dfe
    if dfe and assumptions.has_surrogate:
        whose = f"In {run.groups[0].loci.name}, s" if run.groups else "Each locus's s"
        sentences.append(
            f"{whose} was drawn from a distribution of fitness effects (DFE), "
            f"{_MIXTURE if dfe == 'mixture' else _DFES[dfe]}."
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


def _starts(run: Run) -> list[str]:
    assumptions = run.loci.assumptions
    rule, founders = assumptions.rule, assumptions.founders
    least = f"a minor frequency of {rule.min_freq:g} or more"
    if not (assumptions.learns_start or rule.from_first):
        times = f", which a locus had to reach {rule.min_times} times" * (rule.min_times > 1)
        flat = ["That frequency had a flat prior."] * assumptions.has_surrogate
        return [f"A trajectory began at its first sample with {least}{times}.", *flat]
    often = f"{rule.min_times} samples" if rule.min_times > 1 else "some sample"
    used = f"A locus was used if it had {least} in {often}"
    if not assumptions.learns_start:
        return [f"{used}. Its trajectories began at their first samples, with a flat prior."]
    bases = len(set(founders))
    sharing = "The replicates shared " + (
        f"{bases} base populations." if bases > 1 else "one base population."
    )
    if bases == len(founders):
        sharing = "Each replicate had its own starting frequencies."
    return [
        f"{used}, and the likelihood was conditioned on that.",
        "Starting frequencies came from a folded spectrum that was learned from all loci, with a "
        "log density that is piecewise linear on the arcsine scale.",
        *[sharing] * (len(founders) > 1),
    ]


def _extras(run: Run) -> list[str]:
    data, assumptions = run.loci.experiment, run.loci.assumptions
    population, extras = assumptions.population, []
    if "pool_size" in assumptions.priors:
        extras.append("sequencing of pools of an inferred effective size")
    elif data.pool_sizes is not None or population.pool_size:
        size = "" if data.pool_sizes is not None else f" of {population.pool_size:,} individuals"
        extras.append(f"sequencing of pools{size}")
    if "error_rate" in assumptions.priors:
        extras.append("an inferred read error rate")
    elif population.error_rate:
        extras.append(f"a read error rate of {population.error_rate:g}")
    if population.mutation_rate:
        extras.append(f"mutation at {population.mutation_rate:g} a generation in both directions")
    if population.x_linked:
        names = ", ".join(population.x_linked)
        extras.append(f"{population.x_copies:g} times as many gene copies on {names}")
    if population.bottleneck:
        extras.append(
            "a {1:g}-fold bottleneck every {0} generations".format(*population.bottleneck)
        )
    if population.sizes:
        extras.append("given changes of size")
    if population.bottleneck or population.sizes:
        extras[-1] += ", with ne as the harmonic mean"
    if not extras:
        return []
    return [f"The model allowed for {(_joined if run.has_surrogate else '; '.join)(extras)}."]


def priors(run: Run) -> dict[str, str]:
    """Each one's notation or description, by the name of its parameter."""
    assumptions, found = run.loci.assumptions, dict(run.info["priors"])
    if assumptions.population.ploidy == 1:
        del found["h"]
    if not assumptions.has_surrogate:
        return found | ({"s": _DFES[assumptions.dfe]} if assumptions.dfe else {})
    # The sentences have the DFE, and the groups' DFEs repeat its priors.
    found["s"] = run.info["wrightfisher"]["options"]["s_prior"]
    return {words: found[name] for name, words in _PARAMETERS.items() if found.get(name)}


def in_words(notation: str) -> str:
    """Empty for a prior that has none."""
    found = re.fullmatch(r"(\w+)\(([-+.e\d]+), ([-+.e\d]+)\)", notation)
    if not found or found[1] not in _FAMILIES:
        return ""
    ends = (float(text) for text in found.groups()[1:])
    return _FAMILIES[found[1]].format(*(number(v) if abs(v) >= 1000 else f"{v:.4g}" for v in ends))


def calls(run: Run) -> list[str]:
    """How the lists of loci were made."""
    loci, sentences = run.loci, []
    rate = f"at a Bayesian false discovery rate of {loci.fdr:g}"
    if loci.assumptions.dfe == "mixture":
        sentences.append(f"Loci were listed as selected (|s| > {NEUTRAL_WIDTH}) {rate}.")
    if run.groups:
        reference = run.groups[0].reference.loci.name
        sentences.append(
            f"For each other group, loci were listed as differing from {reference} (by more than "
            f"{LEAST_DIFFERENCE:g} in s) {rate}. Differences are posterior means."
        )
        groups = loci.assumptions.groups
        if groups and any(len(groups.steps_to(other)) > 1 for other in groups.others):
            sentences.append(
                "The probability of a difference allowed for a learned share of loci whose "
                "changes of s cancel."
            )
    return sentences
