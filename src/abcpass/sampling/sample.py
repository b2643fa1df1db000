"""`abcpass.sample`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcpass.errors import ResultWarning
from abcpass.model.model import Model
from abcpass.results.result import Result
from abcpass.sampling.checkpoint import digest, opened
from abcpass.sampling.display import Display
from abcpass.sampling.general.door import make_problem, make_scheme
from abcpass.sampling.general.findings import WatchedRun, make_result
from abcpass.sampling.memory import require_memory
from abcpass.sampling.options import Options, check_whole, usable_cores
from abcpass.sampling.workers import Workers

ByName = Mapping[str, ArrayLike]


def sample(
    model: Model,
    observed: ArrayLike | ByName,
    *,
    method: str = "pass",
    seed: int | None = None,
    chains: int = 4,
    ess: int = 1000,
    max_time: float | None = None,
    max_sweeps: int | None = 100_000,
    max_simulations: int | None = None,
    on_error: str = "raise",
    boost: bool = False,
    boxcox: bool = False,
    tolerance: float | ByName | None = None,
    width: float | ByName | None = None,
    scan: ByName | None = None,
    start: ByName | None = None,
    adjust: bool = False,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Draw from the posterior of a model's parameters, given observed summary statistics.

    observed: the statistics in the simulator's order, or by name; with a plate, for each unit.
    method: "pass", or a baseline: "mcmc" or "rejection".
    ess: the run ends when every parameter has this effective sample size and a good R-hat.
    max_time, max_sweeps, max_simulations: budgets that end it sooner. Time is in seconds.
    on_error: whether a simulation that raises or is not finite stops the run ("raise") or counts
        as a rejection ("reject").
    boost, boxcox: learn statistics from products of the summary statistics too, and from their
        Box-Cox transforms.
    tolerance, width, scan, start: tuning by hand. `width` is the sd of a random walk's steps, and
        `scan` the relative probability that each parameter is picked for an update.
    adjust: with "rejection", correct the draws by a local-linear regression.
    threads, executor: how many cores to use, or an executor or Dask client to run on.
    checkpoint: a folder. The same call then goes on from where an earlier one stopped.
    """
    check_whole("seed", seed, 0)
    check_whole("threads", threads, 1)
    options = Options(
        chains=chains,
        ess=ess,
        max_time=max_time,
        max_sweeps=max_sweeps,
        max_simulations=max_simulations,
    )
    problem = make_problem(model, observed, on_error)
    given: dict[str, Any] = {"tolerance": tolerance, "width": width, "scan": scan, "start": start}
    settings = given | {"boost": boost, "boxcox": boxcox, "adjust": adjust}
    scheme = make_scheme(problem, method, settings)
    settings = {name: _plain(value) for name, value in settings.items()} | {"on_error": on_error}
    state = problem.draw_prior(np.random.default_rng(0))
    values = sum(np.size(value) for value in state.values())
    require_memory(8 * values * chains * options.capacity, "Ask for a lower ess or fewer chains.")
    # A run that stopped at a failure may go on with failures counted as rejections.
    compared = {name: value for name, value in settings.items() if name != "on_error"}
    identity = {
        "observations": digest(problem.observed),
        "settings": [method, int(chains), compared, sorted(model.statistics)],
        "priors": digest(list(model.priors), *state.values(), *model._fixed.values()),
    }
    with ExitStack() as stack:
        seed, store = stack.enter_context(opened(checkpoint, identity, seed))
        workers = stack.enter_context(
            Workers(threads or usable_cores(), executor, nogil=model.nogil, max_time=max_time)
        )
        workers.check_sendable(problem)
        show = stack.enter_context(Display(progress))
        run = WatchedRun(problem, scheme, options, workers, seed=seed, checkpoint=store, show=show)
        result = make_result(problem, run.finish(), options, method, workers.threads)
    result.info["options"] = settings
    for warning in result.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=2)
    return result


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Mapping):
        return {name: _plain(own) for name, own in value.items()}
    return np.asarray(value).tolist()
