"""What was run: the headline figures, a paragraph for a paper, and what it takes to repeat it."""

from __future__ import annotations

import re

from abcpass._text import counted, visible
from abcpass.report.page import linked
from abcpass.report.runs import Run
from abcpass.report.wording import number

CITATION = (
    "Kousathanas A, Leuenberger C, Helfer J, Quinodoz M, Foll M, Wegmann D (2016). "
    "Likelihood-free inference in high-dimensional models. Genetics 203:893\N{EN DASH}904. "
    "doi:10.1534/genetics.116.187567"
)

_PASS = (
    "approximate Bayesian computation with parameter-specific statistics (ABC-PaSS; Kousathanas "
    "et al. 2016)"
)
_METHODS = {
    "default": f"{_PASS}, with statistics and tolerances fitted to the data in a warm-up",
    "pass": _PASS,
    "paper": f"{_PASS}, with that paper's Fs\N{PRIME} statistics and calibration",
    "mcmc": "ABC-MCMC on all statistics at once (see Kousathanas et al. 2016)",
    "rejection": "rejection ABC (see Kousathanas et al. 2016)",
}
_DFES = {
    "gpd": "a generalised Pareto distribution truncated to [0, 1]",
    "mixture": "a mixture of neutral and selected loci",
}
_MOST_PRIORS, _LONGEST_PRIOR = 12, 120


def sharding(run: Run) -> str:
    """What a reader of a sharded run must know; empty for any other."""
    if "global_draws" not in run.result.groups:
        return ""
    counts, sizes = run.info["wrightfisher"]["loci"], run.result.posterior.sizes
    return (
        f"The global parameters and the acceptance come from {counts['joint']:,} loci chosen at "
        f"random; the other {counts['used'] - counts['joint']:,} were sampled in shards, given "
        f"those draws. The stored posterior is thinned to {sizes['chain'] * sizes['draw']:,} "
        "draws, from which this page takes ne·s, its probability of being strongly negative, the "
        "loci's traces and the predictive bands."
    )


def paragraph(run: Run) -> str:
    info = run.info
    method = _METHODS.get(info["method"], info["method"])
    sentences = [
        *(_model(run) if run.is_wrightfisher else []),
        *(linked.model_sentences(run) if run.is_linked else []),
        f"The posterior was sampled with abcpass {info['versions']['abcpass']} by {method}.",
        f"The priors were: {_priors(run)}.",
    ]
    simulations = counted(info["simulations"], "simulation")
    if len(run.units):
        simulations += f" of single {run.unit_words[1]}"
    if info["method"] == "rejection":
        sizes = run.result.posterior.sizes
        sentences.append(f"Of {simulations}, {sizes['chain'] * sizes['draw']:,} were kept.")
        if info.get("options", {}).get("adjust"):
            sentences.append("They were adjusted by a local-linear regression.")
    elif info["warmup_finished"] and not info.get("emulated"):
        sentences.append(
            f"After {counted(info['warmup_sweeps'], 'sweep')} of warm-up, "
            f"{counted(info['chains'], 'chain')} ran for {counted(info['sweeps'], 'sweep')}, with "
            f"{simulations} in all."
        )
    if info.get("emulated"):
        sentences.append(f"The draws are from a density fitted to {simulations}, not from chains.")
    elif not info["warmup_finished"]:
        sentences.append("The run ended during warm-up.")
    elif not run.result.converged:
        sentences.append("The run did not converge.")
    sentences.append("Estimates are posterior medians with central 95% intervals.")
    sentences += info.get("linked", {}).get("limits", [])
    return " ".join(sentences)


def _priors(run: Run) -> str:
    priors = dict(run.info["priors"])
    if run.is_wrightfisher:
        assumptions = run.loci.assumptions
        priors |= {"s": _DFES[assumptions.dfe]} if assumptions.dfe else {}
        if assumptions.population.ploidy == 1:
            del priors["h"]
    listed = [f"{name} {_prior(text)}" for name, text in list(priors.items())[:_MOST_PRIORS]]
    more = [f"and {len(priors) - _MOST_PRIORS} more"] if len(priors) > _MOST_PRIORS else []
    return "; ".join(listed + more)


def _prior(text: str) -> str:
    if named := re.fullmatch(r"<class '(?:.*\.)?(\w+)'>", text):
        return f"~ {named[1]}"
    text = re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda found: f"{float(found[0]):.6g}", text)
    if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text):
        return f"fixed at {text}"
    return f"~ {text[:_LONGEST_PRIOR]}" + "…" * (len(text) > _LONGEST_PRIOR)


def _model(run: Run) -> list[str]:
    data, assumptions = run.loci.experiment, run.loci.assumptions
    population, rule = assumptions.population, assumptions.rule
    used = counted(run.info["wrightfisher"]["loci"]["used"], "locus", "loci")
    replicates = counted(len(data.replicate_bounds()) - 1, "replicate")
    sentences = [
        f"Allele counts at {used} ({replicates}, {len(data.generations):,} samples from generation "
        f"{data.generations.min()} to {data.generations.max()}) were described by a "
        f"{'haploid' if population.ploidy == 1 else 'diploid'} Wright-Fisher model with "
        "independent loci and a constant selection coefficient s at each; ne counts individuals.",
        f"A trajectory began at its first sample with a minor frequency of {rule.min_freq:g} or "
        "more"
        + (f", which a locus had to reach {rule.min_times} times." if rule.min_times > 1 else "."),
    ]
    extras = []
    if data.pool_sizes is not None or population.pool_size:
        size = "" if data.pool_sizes is not None else f" of {population.pool_size:,} individuals"
        extras.append(f"sequencing of pools{size}")
    if population.error_rate:
        extras.append(f"a read error rate of {population.error_rate:g}")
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
    return sentences + ([f"The model allowed for {'; '.join(extras)}."] if extras else [])


def provenance(run: Run) -> dict[str, str]:
    info = run.info
    about = info.get("wrightfisher", info.get("linked", {}))
    found = {
        "Command": info.get("command", "none: the run was made from Python"),
        "Seed": info["seed"],
        "Options": ", ".join(f"{k}={v!r}" for k, v in info.get("options", {}).items() if v),
        "Data": about.get("source", ""),
        "Reading": " ".join(about.get("notes", ())),
        "Time": f"{number(info['seconds'])} s",
        "Versions": ", ".join(f"{name} {version}" for name, version in info["versions"].items()),
    }
    return {name: visible(text) for name, text in found.items() if text != ""}
