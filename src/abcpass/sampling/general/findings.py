"""What a run of `abcpass.sample` adds to its result: tracking, and more reasons for distrust."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abcpass._text import listing
from abcpass.results.diagnostics import ess_and_rhat
from abcpass.results.result import Result
from abcpass.sampling.assembly import assemble
from abcpass.sampling.general.baselines import WHOLE
from abcpass.sampling.general.lines import LINES
from abcpass.sampling.general.pilots import describe_misfit
from abcpass.sampling.general.probe import generator_faults
from abcpass.sampling.general.space import Space, shared_names
from abcpass.sampling.general.tracking import TRACKING, tracked_labels
from abcpass.sampling.general.walks import WALK
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.run import Outcome, Run
from abcpass.sampling.updates import section

_ELEMENTS_SHOWN = 12
# A rank correlation of 200 pairs has a standard error of 0.07.
_LEAST_DEPENDENCE = 0.25
_MOST_MISSED = 0.35
# In sds of the noise. This widens a posterior by 15%.
_WIDEST_TOLERANCE = 1.0
_SWEEPS_TO_JUDGE = 500


class WatchedRun(Run):
    """Stops when the chains have settled in different modes, which more sweeps do not mend."""

    def _step(self) -> str | None:
        progress = self.progress
        is_due = progress.frozen and progress.sweeps >= max(progress.goal, _SWEEPS_TO_JUDGE)
        return "modes" if is_due and split_labels(self.problem, progress.draws) else super()._step()


def split_labels(problem: Problem, draws: Arrays) -> list[str]:
    """Where two chains each mix well, and their central 98% do not meet."""
    model = problem.model
    space = Space(problem, [name for name in model._free if name not in model._per_unit])
    if not space.size:
        return []
    x = space.flatten(draws)
    low, high = np.quantile(x, [0.01, 0.99], axis=1)
    found = []
    for column in np.flatnonzero(high.min(axis=0) < low.max(axis=0)):
        chains = (high[:, column].argmin(), low[:, column].argmax())
        if all(ess_and_rhat(x[chain, None, :, column])[0] > 30 for chain in chains):
            found.append(space.labels[column])
    return found


def make_result(
    problem: Problem, outcome: Outcome, options: Options, method: str, threads: int
) -> Result:
    tuning = outcome.progress.tuning
    # The pairs get a group of their own, and a population is of no use once it is left behind.
    dropped = (f"{TRACKING}/", "_locating/", f"{WHOLE}/closest/")
    kept = {key: v for key, v in tuning.items() if v.size and not key.startswith(dropped)}
    lighter = replace(outcome, progress=replace(outcome.progress, tuning=kept))
    result = assemble(problem, lighter, options, method=method, threads=threads)
    if problem.names:
        observed = result.groups["observed_data"]
        result.groups["observed_data"] = observed.assign_coords(statistic=list(problem.names))
    _add_tracking(result, problem, section(tuning, TRACKING))
    found = generator_faults(tuning) + _of_chains(result, problem, outcome)
    if outcome.progress.frozen:
        found += _of_statistics(problem, tuning) + _of_tolerances(problem, tuning)
    result.info["warnings"] = found + result.info["warnings"]
    return result


def _add_tracking(result: Result, problem: Problem, own: Arrays) -> None:
    import xarray as xr

    if not own:
        return
    labels = tracked_labels(problem)
    result.info["tracking"] = dict(zip(labels, own["correlation"].round(3).tolist(), strict=True))
    cells = Space(problem, shared_names(problem.model)).cells
    rows = [
        row for row in range(len(labels)) if row >= len(cells) or cells[row][1] < _ELEMENTS_SHOWN
    ]
    pairs = {key: (("parameter", "simulation"), own[key][rows]) for key in ("value", "statistic")}
    result.groups["tracking"] = xr.Dataset(
        pairs | {"correlation": ("parameter", own["correlation"][rows])},
        {
            "parameter": [labels[row] for row in rows],
            "simulation": np.arange(own["value"].shape[1]),
        },
    )


def _of_chains(result: Result, problem: Problem, outcome: Outcome) -> list[str]:
    progress = outcome.progress
    if not progress.frozen:
        return []
    moves = [progress.tallies.get(f"{key}/moves", np.ones((1, 1))) for key in (LINES, WALK)]
    if not all(counts.all() for counts in moves):
        return [
            "In at least one chain an update was never accepted, so its draws only repeat the "
            "start. Widen the tolerance, or start closer to the observation."
        ]
    if result.converged:
        return []
    if labels := split_labels(problem, progress.draws):
        return [
            f"{listing(labels)}: the chains are in different modes and do not move between them, "
            "so the modes' shares mean nothing. Keep one mode with the priors or a constraint."
        ]
    table = result.parameters
    slow = table.index[table["flags"].str.contains("unconverged")] if len(table) else []
    labels = [label for label in slow if label.split("[")[0] in problem.model._hyper]
    if labels and progress.sweeps >= _SWEEPS_TO_JUDGE:
        return [
            f"{listing(labels)}: hyperparameters mix slowly where the data say little about each "
            "of their children. Give the children a fixed prior such as Normal(0, 1), and shift "
            "and scale them in the simulator."
        ]
    return []


def _of_statistics(problem: Problem, tuning: Arrays) -> list[str]:
    found = []
    if misfit := describe_misfit(problem, tuning):
        found.append(f"The model does not fit the observation: near the posterior, {misfit}.")
    if f"{TRACKING}/dependence" not in tuning:
        return found
    labels = np.array(tracked_labels(problem))
    if len(weak := labels[tuning[f"{TRACKING}/dependence"] < _LEAST_DEPENDENCE]):
        found.append(
            f"{listing(list(weak))}: the statistic hardly follows the parameter, so the data have "
            "had little say in this posterior. Either they hold little about it, or it needs other "
            "summary statistics."
        )
    by_unit = np.array([tuning.get(f"{name}/missed", 0.0) for name in problem.model._per_unit])
    if len(curved := labels[np.append(tuning[f"{LINES}/missed"], by_unit) > _MOST_MISSED]):
        found.append(
            f"{listing(list(curved))}: the learned statistic misses much of what the summary "
            "statistics say, because their slopes or noise change across the posterior. The "
            "posterior may be too wide or shifted. Try boost=True, or give a statistic."
        )
    return found


def _of_tolerances(problem: Problem, tuning: Arrays) -> list[str]:
    sds = {
        name: tuning.get(f"{name}/manual_sds", np.zeros(1)).max() for name in problem.model._free
    }
    if f"{WHOLE}/slopes" not in tuning:
        sds["All parameters"] = tuning.get(f"{WHOLE}/tolerance_sds", 0.0)
    if not (wide := [name for name, value in sds.items() if value > _WIDEST_TOLERANCE]):
        return []
    return [
        f"{listing(wide)}: the tolerance is up to {max(sds.values()):.3g} sds of the simulator's "
        "noise, so the posterior is wider than it should be."
    ]
