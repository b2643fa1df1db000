"""The reasons to distrust a result, in words."""

from __future__ import annotations

from abcpass._text import listing
from abcpass.results.diagnostics import GOOD_RHAT
from abcpass.results.result import Result

_MEANINGS = {
    "unconverged": "did not converge; run longer, with a higher ess",
    "not_run": "the time ran out before they were sampled; allow more",
    "at_prior_bound": "pressed against a bound of the prior; widen it unless the bound is real",
    "approximate": (
        "the model seldom comes near the observation, so warm-up could not tune it well and the "
        "posterior is only approximate; check the prior and the model"
    ),
}


def warnings_for(result: Result) -> list[str]:
    """From how the run ended and from the flags in its tables."""
    info, found = result.info, []
    if not info["warmup_finished"]:
        found.append(
            f"The budget on {info['stop']} ended during warm-up. These are not draws from the "
            "posterior: allow more."
        )
    elif not result.converged and info["stop"] != "modes":
        found.append(
            f"The budget on {info['stop']} ended before the run reached an ESS of "
            f"{info['target_ess']} and an R-hat of {GOOD_RHAT}. Do not rely on it: allow more."
        )
    if info["failed_simulations"]:
        found.append(
            f"{info['failed_simulations']:,} of {info['simulations']:,} simulations failed and "
            "were counted as rejections."
        )
    for table in (result.parameters, result.units):
        for flag, meaning in _MEANINGS.items() if len(table) else ():
            labels = list(table.index[table["flags"].str.contains(flag)])
            if labels:
                kind = "" if table.index.name == "parameter" else f"{table.index.name} "
                found.append(f"{kind}{listing(labels)}: {meaning}.")
    return found
