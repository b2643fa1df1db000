"""The opening words: whether a run can be believed, and what to do if not."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from abcpass._text import counted
from abcpass.report.runs import Run
from abcpass.report.wording import number
from abcpass.results.diagnostics import GOOD_RHAT

State = Literal["good", "unknown", "caution", "bad"]

_FEW_LOCI = 20
_BUDGETS = ("time", "sweeps", "simulations")
_DOUBTS = "unconverged|at_prior_bound|approximate|not_run"


@dataclass(frozen=True)
class Finding:
    """`advice` may end in a `command`."""

    state: State
    title: str
    facts: str
    advice: str = ""
    command: str = ""


@dataclass(frozen=True)
class Verdict:
    state: State
    headline: str
    findings: list[Finding]
    warnings: list[str]


def verdict_on(run: Run) -> Verdict:
    """It is good only if both findings are, and there is no warning and no flag of doubt."""
    convergence, fit = _convergence(run), _fit(run)
    state: State
    if convergence.state == "bad":
        state, headline = "bad", "Do not rely on this run: it did not converge."
    elif fit.state == "bad":
        state, headline = "bad", "The run converged, but the model does not fit the data."
    elif not run.result.trusted:
        state, headline = "bad", "Do not rely on this run: it converged, but failed its own check."
    elif run.result.warnings or _flagged(run, _DOUBTS) or fit.state == "caution":
        state, headline = "caution", "The run converged, but some results need care."
    elif fit.state == "unknown":
        state, headline = "unknown", "The run converged. Whether the model fits is yours to check."
    else:
        state, headline = "good", "The run converged, and the model fits the data."
    findings = [convergence, *_approximation(run), *_surrogate(run), fit]
    return Verdict(state, headline, findings, run.result.warnings)


def _approximation(run: Run) -> list[Finding]:
    """Only `abcpass.sample` makes this check."""
    passed = run.info.get("checks", {}).get("approximation")
    if passed is None:
        return []
    if passed:
        facts = "A second estimate, from fresh simulations and all summary statistics, agrees."
        if run.info["per_unit"]:
            is_checked = run.info["checks"].get("shared")
            facts = "In three units, a second estimate from fresh simulations agrees. " + (
                "So does another, for the parameters that they share."
                if is_checked
                else "The other parameters have no check of their own."
            )
        return [Finding("good", "Approximation confirmed", facts)]
    facts = "The run's check with fresh simulations did not confirm the posterior."
    return [Finding("bad", "Approximation not confirmed", facts, "See the warnings.")]


def _surrogate(run: Run) -> list[Finding]:
    passed = run.info.get("checks", {}).get("surrogate")
    if passed is None:
        return []
    simulations = f"{counted(run.info['simulations'], 'simulation')} of the model"
    advice = "Do not rely on figures flagged approximate."
    if not passed:
        facts = f"It is further from {simulations} than they can correct."
        title = "The numerical likelihood failed its check"
        return [Finding("bad", title, facts, f"{advice} See the warnings.")]
    facts = f"Any error that {simulations} found in it was small, and is corrected"
    if leaning := _flagged(run, "approximate"):
        title = f"The numerical likelihood holds, apart from {counted(leaning, *run.unit_words)}"
        return [Finding("caution", title, f"{facts} at the other loci.", advice)]
    return [Finding("good", "The numerical likelihood passed its check", f"{facts}.")]


def _flagged(run: Run, words: str) -> int:
    tables = (run.parameters.loc[list(run.draws)], run.units)
    counts = (table["flags"].value_counts() for table in tables if len(table))
    return sum(n for own in counts for flags, n in own.items() if re.search(words, str(flags)))


def _mixing(run: Run) -> str:
    """The worst global figures, and the typical unit's."""
    parts = []
    if len(table := run.parameters) and table[["ess", "rhat"]].notna().all(axis=None):
        whose = "Global parameters" if len(run.units) else "Parameters"
        ess, rhat = number(table["ess"].min()), table["rhat"].max()
        parts.append(f"{whose}: ESS at least {ess}, R-hat at most {rhat:.3f}.")
    if len(table := run.units) and table["ess"].notna().any():
        ess, rhat = number(table["ess"].median()), table["rhat"].median()
        parts.append(f"Median {run.unit_words[0]}: ESS {ess}, R-hat {rhat:.3f}.")
    parts.append(f"The targets are {run.info['target_ess']:,} and {GOOD_RHAT}.")
    if run.info["chains"] == 1 and run.info["method"] != "rejection":
        parts.append("With one chain, R-hat compares only its two halves.")
    return " ".join(parts)


def _convergence(run: Run) -> Finding:
    info, stop = run.info, run.info["stop"]
    if not (run.result.converged and info["warmup_finished"]):
        if stop not in _BUDGETS:
            cause = "The chains settled in different modes. " * (stop == "modes")
            advice = "Running longer will not help: see the warnings."
            return Finding("bad", "Not converged", cause + _mixing(run), advice)
        advice, command = f"Run it again with a larger max_{stop}.", ""
        if "command" in info:
            advice, command = "Go on from its folder:", f"abcpass resume DIR --max-{stop} MORE"
        if info.get("emulated"):
            facts = f"The budget on {stop} was too small for chains, so an emulator made the draws."
            return Finding("bad", "Emulated, and not checked", facts, advice, command)
        if not info["warmup_finished"]:
            facts = f"The budget on {stop} ended in warm-up, so nothing below is the posterior."
            return Finding("bad", "Ended in warm-up", facts, advice, command)
        facts = f"The budget on {stop} ended first. {_mixing(run)}"
        if missing := _flagged(run, "not_run"):
            facts += f" It left {counted(missing, *run.unit_words)} without estimates."
        return Finding("bad", "Not converged", facts, advice, command)
    if lagging := _flagged(run, "unconverged"):
        advice = "Do not rely on those flagged unconverged, or run longer"
        command = f"abcpass resume DIR --ess {2 * info['target_ess']}" if "command" in info else ""
        title = f"Converged, apart from {counted(lagging, *run.unit_words)}"
        return Finding("caution", title, _mixing(run), advice + ".:"[bool(command)], command)
    return Finding("good", "Converged", _mixing(run))


def _fit(run: Run) -> Finding:
    checks = run.info.get("wrightfisher", {}).get("checks")
    if not run.info["warmup_finished"]:
        return Finding("unknown", "Fit not judged", "That needs draws from the posterior.")
    if not checks or not checks["tested"]:
        advice = "Simulate from the posterior, and compare what comes out with your data."
        if any(warning.startswith("The model does not fit") for warning in run.result.warnings):
            facts, advice = "It cannot produce the observation.", "Check the model and the priors."
            return Finding("bad", "The model does not fit", facts, advice)
        if not run.has_surrogate and _flagged(run, "approximate"):
            facts = "The model seldom comes near the observation."
            return Finding("caution", "The model may not fit", facts, advice)
        if run.is_linked:
            advice = "Look at each signal below. No check of the model's fit is made with --linked."
            return Finding(
                "unknown", "What is left open", " ".join(run.info["linked"]["limits"]), advice
            )
        facts = "Convergence does not show that the model describes the data."
        return Finding("unknown", "Fit not established", facts, advice)

    tested, linkage = counted(checks["tested"], "locus", "loci"), checks["linkage"]
    share = f"{checks['misfits']:,} of {tested}"
    if not checks["fits"]:
        advice = "Do not rely on loci flagged misfit, and look at their data below."
        facts = f"At {share}, no constant s{' in each group' * run.has_groups} describes the data."
        return Finding("bad", "The model does not fit", facts, advice)
    facts = f"All {tested} pass" if checks["tested"] > 1 else "The locus passes"
    facts += " the predictive check."
    if checks["misfits"]:
        facts = f"The predictive check flags {share} as misfit, no more than chance explains."
    if linkage and linkage["linked"]:
        how = f"neighbours move together (correlation {linkage['correlation']:.2f})"
        facts += f" But {how if linkage.get('by_position', True) else 'loci move as in clones'}."
        return Finding(
            "caution", "Loci are linked", facts, "Read s as marking a region, or use --linked."
        )
    facts += " Neighbours show no sign of linkage." if linkage else " Linkage was not checked."
    if not run.result.converged:
        return Finding("unknown", "No sign of misfit so far", facts)
    if not run.has_surrogate and _flagged(run, "approximate"):
        facts += " But the model seldom comes near some of the data."
        return Finding("caution", "The model may not fit", facts)
    if "ne" in run.result.posterior and checks["tested"] < _FEW_LOCI:
        facts += " But among so few loci, misfits can hide by pulling ne down."
        return Finding("unknown", "No sign of misfit", facts, "Fix ne if you know it.")
    return Finding("good", "The model fits", facts)
