"""One analysis for each of many simulated data sets, side by side."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abcpass.errors import AbcpassWarning, SimulationError
from abcpass.sampling.runtime.workers import Workers
from abcpass.sampling.seeds import generator

if TYPE_CHECKING:
    import pandas as pd

#: Simulates a data set, analyses it, and returns a table of its cases.
Trial = Callable[[np.random.Generator], "pd.DataFrame"]


def run_trials(
    trial: Trial, datasets: int, seed: int, workers: Workers, show: Callable[[str], None]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """All cases, numbered by data set, and the errors of the data sets that gave none."""
    import pandas as pd

    workers.check_sendable(trial)
    tables, failures = {}, []
    show(f"data set 1 of {datasets}")
    with warnings.catch_warnings():
        # Threads share these filters, so the ones that each trial restores must be the same.
        warnings.simplefilter("ignore", AbcpassWarning)
        tasks = ((seed, index) for index in range(datasets))
        for index, outcome in enumerate(workers.map(_attempt, trial, tasks)):
            if isinstance(outcome, str):
                failures.append(outcome)
            else:
                tables[index] = outcome
            show(f"data set {min(index + 2, datasets)} of {datasets}")
    if not tables:
        raise SimulationError(f"no data set gave a posterior; the first because {failures[0]}")
    cases = pd.concat(tables, names=["dataset"]).reset_index("dataset")
    return cases.reset_index(drop=True), tuple(failures)


def _attempt(trial: Trial, task: tuple[int, int], _: Any) -> pd.DataFrame | str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AbcpassWarning)
        try:
            return trial(generator(*task))
        except SimulationError as error:
            return str(error)
