"""`infer`: ne, every locus's s and the DFE, jointly."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass._text import listing
from abcpass.errors import InputError, ResultWarning
from abcpass.results.result import Result
from abcpass.sampling.assembly import assemble
from abcpass.sampling.chain import generator
from abcpass.sampling.checkpoint import Checkpoint, digest, opened
from abcpass.sampling.display import Display
from abcpass.sampling.memory import require_memory
from abcpass.sampling.options import Options, check_whole, usable_cores
from abcpass.sampling.run import Run
from abcpass.sampling.verdict import warnings_for
from abcpass.sampling.workers import Workers
from abcpass.wrightfisher.diagnostics.adequacy import add_checks
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.fitting import Fitting
from abcpass.wrightfisher.formats import read
from abcpass.wrightfisher.model.assumptions import Assumptions, assume
from abcpass.wrightfisher.model.priors import Given
from abcpass.wrightfisher.results import gather, options_of
from abcpass.wrightfisher.shards import Shard, Sharding, kept_draws, sample_shards, spread_first

JOINT_LOCI = 20_000

_MOST_SWEEPS = {"default": 10_000, "paper": 100_000}


def infer(
    data: Any,
    *,
    ploidy: int,
    s_prior: Given = None,
    dfe: str | None = None,
    dfe_shape: Given = None,
    log10_dfe_scale: Given = None,
    ne: float | None = None,
    ne_prior: Given = None,
    dominance: Given = None,
    pool_size: int | None = None,
    error_rate: float = 0.0,
    x_linked: Sequence[str] = (),
    x_copies: float = 0.75,
    bottleneck: Sequence[float] | None = None,
    sizes: Mapping[int, float] | None = None,
    method: str = "default",
    min_freq: float = 0.02,
    min_times: int | None = None,
    seed: int | None = None,
    chains: int = 4,
    ess: int = 400,
    max_time: float | None = None,
    max_sweeps: int | None = None,
    joint_loci: int = JOINT_LOCI,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Infer ne and selection from an Experiment, a DataFrame or a file of allele counts.

    The options are those of `abcpass wf infer`. `result.parameters` and `result.units` are the
    tables `parameters.tsv` and `loci.tsv`. With `checkpoint`, a folder, the same call goes on
    from where an earlier one stopped.
    """
    assumptions = assume(
        ploidy=ploidy,
        s_prior=s_prior,
        dfe=dfe,
        dfe_shape=dfe_shape,
        log10_dfe_scale=log10_dfe_scale,
        ne=ne,
        ne_prior=ne_prior,
        dominance=dominance,
        pool_size=pool_size,
        error_rate=error_rate,
        x_linked=x_linked,
        x_copies=x_copies,
        bottleneck=bottleneck,
        sizes=sizes,
        method=method,
        min_freq=min_freq,
        min_times=min_times,
    )
    for name, value, least in (
        ("seed", seed, 0),
        ("threads", threads, 1),
        ("joint_loci", joint_loci, 1),
    ):
        check_whole(name, value, least)
    sweeps = _MOST_SWEEPS[method] if max_sweeps is None else max_sweeps
    options = Options(chains=chains, ess=ess, max_time=max_time, max_sweeps=sweeps)
    experiment = data if isinstance(data, Experiment) else read(data)
    reasons = check_request(experiment, assumptions, options, joint_loci)

    identity = {
        "data": _fingerprint(experiment, reasons) if checkpoint is not None else None,
        "model options": options_of(assumptions),
        "chains or joint loci": [int(chains), int(joint_loci)],
    }
    with ExitStack() as stack:
        seed, store = stack.enter_context(opened(checkpoint, identity, seed))
        workers = stack.enter_context(
            Workers(threads or usable_cores(), executor, nogil=True, max_time=max_time)
        )
        show = stack.enter_context(Display(progress))
        result = _fit(
            experiment, reasons, assumptions, options, joint_loci, seed, workers, store, show
        )
    for warning in result.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=2)
    return result


def check_request(
    experiment: Experiment, assumptions: Assumptions, options: Options, joint_loci: int
) -> NDArray[np.object_]:
    """Refuse what cannot be run. Returns why each locus is left out, or ""."""
    source, x_linked = experiment.source, assumptions.population.x_linked
    present = set() if experiment.chromosomes is None else set(experiment.chromosomes)
    if lacking := [name for name in x_linked if name not in present]:
        named = (
            f"its chromosomes are {listing(sorted(present), 10)}" if present else "it names none"
        )
        raise InputError(
            f"{source}: no locus is on the X-linked chromosome {lacking[0]!r}; {named}"
        )
    assumptions.population.relative_sizes(experiment.generations)
    reasons = assumptions.rule.reasons(experiment)
    used = int((reasons == "").sum())
    if not used:
        counted = ", ".join(f"{count} {reason}" for reason, count in Counter(reasons).items())
        raise InputError(
            f"{source}: no usable locus ({counted}). A locus needs a sample whose minor frequency "
            f"reaches {assumptions.rule.min_freq:g} (--min-freq), and reads in a later one"
        )
    if used > joint_loci and assumptions.method == "paper":
        raise InputError(
            f"{source}: the paper's method takes all loci jointly; for {used:,} loci raise "
            "--joint-loci or use the default method"
        )
    draws = min(used, joint_loci) * options.capacity
    draws += used * kept_draws(used, options.chains) if used > joint_loci else 0
    require_memory(
        4 * options.chains * draws * (1 if isinstance(assumptions.priors["h"], float) else 2),
        "Lower --joint-loci, --chains or --ess, or take one --region at a time.",
    )
    return reasons


def _fingerprint(experiment: Experiment, reasons: NDArray) -> str:
    optional = (experiment.chromosomes, experiment.pool_sizes)
    return digest(
        *(experiment.loci, experiment.replicates, experiment.generations),
        *(experiment.counts, experiment.depths, reasons, repr(experiment.shared_bases)),
        *(values for values in optional if values is not None),
    )


def _fit(
    experiment: Experiment,
    reasons: NDArray[np.object_],
    assumptions: Assumptions,
    options: Options,
    joint_loci: int,
    seed: int,
    workers: Workers,
    store: Checkpoint | None,
    show: Display,
) -> Result:
    began = time.time()
    used = rows = np.flatnonzero(reasons == "")
    if len(used) > joint_loci:
        rows = np.sort(generator(seed, 2**31).choice(used, joint_loci, replace=False))
    # Chains take the threads first; what is left over goes to the kernels.
    kernel_threads = workers.threads if workers.is_local and workers.threads > options.chains else 1
    fitting = Fitting.of(experiment.take(rows), assumptions, seed, kernel_threads)
    problem = fitting.problem
    workers.check_sendable(problem)
    run = Run(problem, assumptions.scheme, options, workers, seed=seed, checkpoint=store, show=show)
    outcome = run.finish()
    joint = assemble(problem, outcome, options, method=assumptions.method, threads=workers.threads)

    draws = outcome.progress.draws
    table = {str(name): column.values for name, column in joint.groups["units"].data_vars.items()}
    table = fitting.locus_columns(table, draws)
    shards: Iterable[Shard] = [Shard(rows, table, {}, outcome.stop, 0)]
    if len(rows) < len(used):
        draws = draws | {"sweep": joint.groups["sample_stats"]["sweep"].values}
        count = draws["s"].shape[1]
        kept = min(kept_draws(len(used), options.chains), count)
        order = spread_first(count, kept)
        names = (name for name in problem.model._free if name not in problem.model._per_unit)
        given = {name: draws[name][:, order] for name in names}
        deadline = began + (options.max_time or math.inf)
        sharding = Sharding(assumptions, options, given, kept, seed, deadline)
        thinned = {name: values[:, order[:kept]] for name, values in draws.items()}
        folder = store.path.parent if store else None
        shards = chain(
            [Shard(rows, table, thinned, outcome.stop, 0)],
            sample_shards(experiment, np.setdiff1d(used, rows), sharding, workers, folder, show),
        )

    result = gather(joint, experiment, reasons, shards)
    result.info["seconds"] = time.time() - began
    result.info["wrightfisher"] = {
        "options": options_of(assumptions),
        "source": experiment.source,
        "notes": list(experiment.notes),
        "shared_bases": [list(group) for group in experiment.shared_bases],
        "loci": {"read": len(reasons), "used": len(used), "joint": len(rows)},
        "left_out": dict(Counter(reasons[reasons != ""])),
    }
    result.info["warnings"] = warnings_for(result) + fitting.design_warnings()
    add_checks(result, experiment.take(used), assumptions)
    return result
