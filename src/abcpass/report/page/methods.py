"""What was run: the headline figures, a paragraph for a paper, and what it takes to repeat it."""

from __future__ import annotations

import re

from abcpass._text import counted, visible
from abcpass.report.page import assumed, linked
from abcpass.report.runs import Run
from abcpass.report.wording import number

_CITATION = (
    "Kousathanas A, Leuenberger C, Helfer J, Quinodoz M, Foll M, Wegmann D (2016). "
    "Likelihood-free inference in high-dimensional models. Genetics 203:893\N{EN DASH}904. "
    "doi:10.1534/genetics.116.187567"
)
_OF_CORRECTIONS = (
    "Gourieroux C, Monfort A, Renault E (1993). Indirect inference. Journal of Applied "
    "Econometrics 8:S85\N{EN DASH}S118.",
    "McCullagh P, Tibshirani R (1990). A simple method for the adjustment of profile likelihoods. "
    "Journal of the Royal Statistical Society B 52:325\N{EN DASH}344.",
)

_PASS = (
    "approximate Bayesian computation with parameter-specific statistics (ABC-PaSS; Kousathanas "
    "et al. 2016)"
)
_FITTED = f"{_PASS}, with statistics and tolerances fitted to the data in a warm-up"
_METHODS = {
    "default": _FITTED,
    "simulation": _FITTED,
    "pass": _PASS,
    "paper": f"{_PASS}, with that paper's Fs\N{PRIME} statistics and calibration",
    "mcmc": "ABC-MCMC on all statistics at once (see Kousathanas et al. 2016)",
    "rejection": "rejection ABC (see Kousathanas et al. 2016)",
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


def citations(runs: list[Run]) -> list[str]:
    return sorted([_CITATION, *_OF_CORRECTIONS * any(run.has_surrogate for run in runs)])


def paragraphs(run: Run) -> list[str]:
    """With the numerical likelihood there is more to say: the model, its priors and the method."""
    model = [
        *(assumed.model_sentences(run) if run.is_wrightfisher else []),
        *(linked.model_sentences(run) if run.is_linked else []),
    ]
    priors = f"The priors were: {_priors(run)}."
    if run.has_surrogate:
        method = [*_with_surrogate(run), *_ending(run), *assumed.calls(run)]
        return [" ".join(model), priors, " ".join(method)]
    info = run.info
    how = _METHODS.get(info["method"], info["method"])
    sampled = f"The posterior was sampled with abcpass {info['versions']['abcpass']} by {how}."
    return [" ".join([*model, sampled, priors, *_effort(run), *_ending(run)])]


def _with_surrogate(run: Run) -> list[str]:
    info, counts = run.info, run.info["wrightfisher"]["loci"]
    sentences = [
        f"The posterior was sampled with abcpass {info['versions']['abcpass']}, which builds on "
        "ABC-PaSS (Kousathanas et al. 2016).",
        "Each locus's likelihood was computed numerically, by the forward algorithm on a grid of "
        "allele frequencies.",
    ]
    if not info["warmup_finished"]:
        return sentences
    sentences.append(
        f"Its bias and spread were measured on {counted(info['simulations'], 'simulation')} of "
        "single loci from the Wright-Fisher model itself, and corrected where they exceeded "
        "Monte Carlo error (Gourieroux et al. 1993; McCullagh and Tibshirani 1990)."
    )
    if not info["checks"].get("surrogate", True):
        sentences.append("The errors were too large to correct, so the run failed this check.")
    drawn = "every locus's s"
    if run.draws:
        drawn = "the global parameters, with s integrated out, and then every locus's s"
    sentences.append(
        f"In {counted(info['chains'], 'chain')}, each of {counted(info['sweeps'], 'sweep')} drew "
        f"{drawn}."
    )
    if counts["joint"] < counts["used"]:
        sentences.append(
            f"The global parameters came from {counts['joint']:,} loci chosen at random, and the "
            "other loci were sampled given those draws."
        )
    return sentences


def _effort(run: Run) -> list[str]:
    info, sentences = run.info, []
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
    return sentences


def _ending(run: Run) -> list[str]:
    info, sentences = run.info, []
    if not (info["warmup_finished"] or info.get("emulated")):
        sentences.append("The run ended during warm-up.")
    elif not (run.result.converged or info.get("emulated")):
        sentences.append("The run did not converge.")
    sentences.append("Estimates are posterior medians with central 95% intervals.")
    return sentences + info.get("linked", {}).get("limits", [])


def _priors(run: Run) -> str:
    priors = assumed.priors(run) if run.is_wrightfisher else run.info["priors"]
    listed = [
        f"{name}, {words}"
        if (words := run.has_surrogate and assumed.in_words(text))
        else f"{name} {_prior(text)}"
        for name, text in list(priors.items())[:_MOST_PRIORS]
    ]
    more = [f"and {len(priors) - _MOST_PRIORS} more"] if len(priors) > _MOST_PRIORS else []
    return "; ".join(listed + more)


def _prior(text: str) -> str:
    if named := re.fullmatch(r"<class '(?:.*\.)?(\w+)'>", text):
        return f"~ {named[1]}"
    text = re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda found: f"{float(found[0]):.6g}", text)
    if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text):
        return f"fixed at {text}"
    return f"~ {text[:_LONGEST_PRIOR]}" + "…" * (len(text) > _LONGEST_PRIOR)


def provenance(run: Run) -> dict[str, str]:
    info = run.info
    about = info.get("wrightfisher", info.get("linked", {}))
    found = {
        "Command": info.get("command", "none: the run was made from Python"),
        "Model": about.get("model", ""),
        "Seed": info["seed"],
        "Options": ", ".join(f"{k}={v!r}" for k, v in info.get("options", {}).items() if v),
        "Data": about.get("source", ""),
        "Reading": " ".join(about.get("notes", ())),
        "Time": f"{number(info['seconds'])} s",
        "Versions": ", ".join(f"{name} {version}" for name, version in info["versions"].items()),
    }
    return {name: visible(text) for name, text in found.items() if text != ""}
