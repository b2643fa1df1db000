"""`infer_linked`: the targets of selection among linked loci, their s, and ne."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from abcpass import Result, sample
from abcpass.errors import BudgetError, ResultWarning
from abcpass.results.files import locked
from abcpass.sampling.options import Options, check_whole
from abcpass.sampling.runtime.checkpoint import Checkpoint, digest
from abcpass.sampling.runtime.resources import usable_cores
from abcpass.sampling.runtime.workers import Workers
from abcpass.sampling.seeds import fresh_seed
from abcpass.wrightfisher.linked.effects import make_model
from abcpass.wrightfisher.linked.fitting import Fitting, with_candidate
from abcpass.wrightfisher.linked.results import gather
from abcpass.wrightfisher.linked.study import Study, prepare
from abcpass.wrightfisher.model.priors import Given

_ESS, _MOST_SWEEPS = 400, 10_000


def infer_linked(
    data: Any,
    *,
    ploidy: int,
    recombination: Any = None,
    founders: Any = None,
    ne: float | None = None,
    ne_prior: Given = None,
    pool_size: int | str | None = None,
    error_rate: float | str | None = None,
    mutation_rate: float | None = None,
    dominance: float | str | None = None,
    x_linked: Sequence[str] = (),
    x_copies: float = 0.75,
    bottleneck: Sequence[float] | None = None,
    sizes: Mapping[int, float] | None = None,
    min_freq: float | None = None,
    generation_time: float | None = None,
    seed: int | None = None,
    chains: int = 4,
    ess: int = _ESS,
    max_time: float | None = None,
    max_sweeps: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **others: Any,
) -> Result:
    """Find the targets of selection among linked loci, and infer their s with ne.

    This is what `wrightfisher.infer` does with `linked=True`.

    Parameters
    ----------
    data : Experiment, DataFrame or path
        Pooled counts with positions, or sequences.
    ploidy : {1, 2}
        Gene copies an individual.
    recombination : float, DataFrame or path, optional
        A rate in cM/Mb, or a genetic map. The default is 0 for sequences and 1 for counts.
    founders : DataFrame or path, optional
        The base population's haplotypes: a table, or a phased or inbred VCF file.
    ne, ne_prior : optional
        A fixed effective size in individuals, or its prior.
    pool_size : int, "free" or "none", optional
        Individuals in each pool. Unless it is given or "none", the noise of pooling is estimated.
    error_rate : float, "free" or "none", optional
        The chance that a read shows the other allele. Unless given, it is part of that noise.
    mutation_rate : float, optional
        For each locus and generation. For sequences it is estimated if it is not given.
    dominance : float, optional
        One value for all loci; 0.5 by default.
    x_linked, x_copies, bottleneck, sizes, generation_time : optional
        As in `wrightfisher.infer`.
    min_freq : float, optional
        The frequency that both alleles must reach in some sample: 0.02, or any for sequences.
    seed, chains, ess, max_time, max_sweeps, threads, executor, checkpoint, progress : optional
        As in `abcpass.sample`.
    **others
        Options of `wrightfisher.infer` that do not apply here. Any that is not None is refused.

    Returns
    -------
    Result
        `units` is `loci.tsv`, and `targets` is `targets.tsv`. The posterior has ne, and
        s for each target.
    """
    study = prepare(
        data,
        ploidy=ploidy,
        recombination=recombination,
        founders=founders,
        ne=ne,
        ne_prior=ne_prior,
        pool_size=pool_size,
        error_rate=error_rate,
        mutation_rate=mutation_rate,
        dominance=dominance,
        x_linked=x_linked,
        x_copies=x_copies,
        bottleneck=bottleneck,
        sizes=sizes,
        min_freq=min_freq,
        generation_time=generation_time,
        **others,
    )
    return run_study(
        study,
        seed=seed,
        chains=chains,
        ess=ess,
        max_time=max_time,
        max_sweeps=max_sweeps,
        threads=threads,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    )


def run_study(
    study: Study,
    *,
    seed: int | None = None,
    chains: int = 4,
    ess: int = _ESS,
    max_time: float | None = None,
    max_sweeps: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    began, store = time.monotonic(), None
    check_whole("seed", seed, 0)
    check_whole("threads", threads, 1)
    Options(chains=chains, ess=ess, max_time=max_time, max_sweeps=max_sweeps)
    with ExitStack() as stack:
        if checkpoint is not None:
            stack.enter_context(locked(Path(checkpoint)))
            path, identity = Path(checkpoint) / "chains-linked.npz", _identity(study)
            if seed is None and (stored := Checkpoint(path, identity).read()):
                seed = stored[0]["seed"]
        seed = fresh_seed() if seed is None else int(seed)
        if checkpoint is not None:
            store = Checkpoint(path, identity | {"seed": seed})
        workers = stack.enter_context(Workers(threads or usable_cores(), executor, nogil=True))
        fitted = Fitting(study, seed, workers, store, began + (max_time or np.inf), progress).run()

    pairs = zip(study.chromosomes, with_candidate(fitted.mappings), strict=True)
    labels = [name for own, found in pairs for name in study.experiment.loci[own.rows[found.leads]]]
    units = [unit for own in fitted.units for unit in own]
    scale = float(f"{fitted.fit.prior.scale:.3g}")
    model, observed = make_model(units, labels, scale, study.ne, fitted.size)
    left = max_time and max_time - (time.monotonic() - began)
    if left is not None and left <= 0:
        raise BudgetError("the budget on time ended before the signals were sampled: allow more")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        sampled = sample(
            model,
            observed,
            seed=seed,
            chains=chains,
            ess=ess,
            max_time=left,
            max_sweeps=max_sweeps or _MOST_SWEEPS,
            threads=threads,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
        )
    result = gather(sampled, study, fitted)
    result.info["seconds"] = time.monotonic() - began
    for warning in result.warnings:
        warnings.warn(warning, ResultWarning, stacklevel=3)
    return result


def _identity(study: Study) -> dict[str, Any]:
    """What a checkpoint's mappings depend on."""
    schedule = study.schedule
    arrays = [schedule.times, schedule.bounds, schedule.sizes, schedule.pool_copies, schedule.age]
    for chromosome in study.chromosomes:
        for value in vars(chromosome).values():
            arrays += [
                x
                for x in (value if isinstance(value, tuple) else [value])
                if isinstance(x, np.ndarray | float)
            ]
    return {"data or founders": digest(*arrays), "model options": study.options}
