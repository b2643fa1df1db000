"""`abcpass.sample`: checks at the door, and the choice of scheme."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abcpass.errors import InputError, ResultWarning
from abcpass.model.model import Model
from abcpass.results.files import locked
from abcpass.results.result import Result
from abcpass.sampling.adaptive import Adaptive
from abcpass.sampling.assembly import assemble
from abcpass.sampling.checkpoint import Checkpoint, digest
from abcpass.sampling.display import Display
from abcpass.sampling.memory import require_memory
from abcpass.sampling.options import Options, check_whole, fresh_seed, usable_cores
from abcpass.sampling.problem import Problem
from abcpass.sampling.run import Run
from abcpass.sampling.workers import Workers


def sample(
    model: Model,
    observed: ArrayLike,
    *,
    method: str = "pass",
    seed: int | None = None,
    chains: int = 4,
    ess: int = 400,
    max_time: float | None = None,
    max_sweeps: int | None = 100_000,
    max_simulations: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Draw from the posterior of a model's parameters, given observed summary statistics."""
    if method != "pass":
        raise InputError(f"the method is 'pass', not {method!r}")
    check_whole("seed", seed, 0)
    check_whole("threads", threads, 1)
    options = Options(
        chains=chains,
        ess=ess,
        max_time=max_time,
        max_sweeps=max_sweeps,
        max_simulations=max_simulations,
    )
    problem = Problem(model, np.atleast_2d(np.asarray(observed, float)))
    state = problem.draw_prior(np.random.default_rng(0))
    values = sum(np.size(value) for value in state.values())
    require_memory(8 * values * chains * options.capacity, "Ask for a lower ess or fewer chains.")
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            stack.enter_context(locked(Path(checkpoint)))
            identity: dict[str, Any] = {
                "observations": digest(problem.observed),
                "settings": [method, int(chains)],
            }
            identity |= {"priors": digest(*state.values())}
            identity |= {} if seed is None else {"seed": int(seed)}
            store = Checkpoint(Path(checkpoint) / "chains.npz", identity)
        workers = stack.enter_context(
            Workers(threads or usable_cores(), executor, nogil=model.nogil)
        )
        workers.check_sendable(problem)
        show = stack.enter_context(Display(progress))
        seed = fresh_seed() if seed is None else int(seed)
        run = Run(problem, Adaptive(), options, workers, seed=seed, checkpoint=store, show=show)
        result = assemble(problem, run.finish(), options, method=method, threads=workers.threads)
    for warning in result.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=2)
    return result
