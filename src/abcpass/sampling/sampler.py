"""The one way into the sampler, for `abcpass.sample` and for `wrightfisher.infer`."""

from __future__ import annotations

import math
import os
import time
from contextlib import ExitStack
from typing import Any

from abcpass.results.result import Result
from abcpass.sampling.adaptation.stages import Method
from abcpass.sampling.options import Options, check_whole
from abcpass.sampling.output.result import assemble
from abcpass.sampling.output.tables import UnitResults, unit_table
from abcpass.sampling.problem import Source
from abcpass.sampling.runtime.checkpoint import opened
from abcpass.sampling.runtime.loop import Run
from abcpass.sampling.runtime.progress import Display
from abcpass.sampling.runtime.resources import usable_cores
from abcpass.sampling.runtime.shards import joint_rows, sample_the_rest
from abcpass.sampling.runtime.workers import Workers


def run_sampler(
    source: Source,
    method: Method,
    options: Options,
    *,
    identity: dict[str, Any],
    seed: int | None,
    threads: int | None,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
) -> Result:
    """Warm up, sample, sample any shards, and summarise.

    `identity` is what a checkpoint must agree with, and the other keywords are those of `sample`.
    The caller adds the group `observed_data`, and announces the warnings.
    """
    check_whole("seed", seed, 0)
    check_whole("threads", threads, 1)
    began, threads = time.time(), threads or usable_cores()
    with ExitStack() as stack:
        seed, store = stack.enter_context(opened(checkpoint, identity, seed))
        workers = Workers(threads, executor, nogil=source.nogil, max_time=options.max_time)
        workers, show = stack.enter_context(workers), stack.enter_context(Display(progress))
        rows = joint_rows(len(source.labels), options, seed)
        # Chains take the threads first. If there are more, the simulator may use them too.
        spare = threads if workers.is_local and threads > options.chains else 1
        problem = source.build(source.take(rows), seed, spare)
        workers.check_sendable(problem)
        run = Run(problem, method, options, workers, seed=seed, checkpoint=store, show=show)
        outcome = run.finish()

        draws = {name: outcome.state.draws[name] for name in problem.graph.per_unit}
        table = unit_table(problem, outcome, threads) if draws else {}
        units = UnitResults(table, draws, outcome.stop)
        if len(rows) < len(source.labels):
            deadline = began + (options.max_time or math.inf)
            units = sample_the_rest(source, run, outcome, rows, units, deadline)
    result = assemble(problem, outcome, options, method.name, source.labels, units)
    result.info["seconds"] = time.time() - began
    return result
