"""`infer`: ne, every locus's s and the DFE, jointly."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass._text import listing
from abcpass.errors import InputError
from abcpass.results.result import Result
from abcpass.sampling.adaptation.prior_calibration import Paper
from abcpass.sampling.adaptation.schedule import Adaptive
from abcpass.sampling.options import Options, check_whole
from abcpass.sampling.output.warnings import announce
from abcpass.sampling.problem import Source
from abcpass.sampling.runtime.checkpoint import digest
from abcpass.sampling.runtime.resources import require_memory
from abcpass.sampling.runtime.shards import kept_draws
from abcpass.sampling.sampler import run_sampler
from abcpass.wrightfisher.diagnostics.adequacy import add_checks
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.fitting import build_problem, design_warnings
from abcpass.wrightfisher.formats import read
from abcpass.wrightfisher.model.assumptions import Assumptions, assume
from abcpass.wrightfisher.model.priors import Given
from abcpass.wrightfisher.results import gather, options_of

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
    check_whole("joint_loci", joint_loci, 1)
    sweeps = _MOST_SWEEPS[method] if max_sweeps is None else max_sweeps
    options = Options(
        chains=chains,
        ess=ess,
        max_time=max_time,
        max_sweeps=sweeps,
        joint_units=joint_loci,
        checks=False,
    )
    experiment = data if isinstance(data, Experiment) else read(data)
    reasons = check_request(experiment, assumptions, options, joint_loci)

    identity = {
        "data": _fingerprint(experiment, reasons) if checkpoint is not None else None,
        "model options": options_of(assumptions),
        "chains or joint loci": [int(chains), int(joint_loci)],
    }
    used = np.flatnonzero(reasons == "")
    source = Source(
        experiment.loci[used],
        lambda rows: experiment.take(used[rows]),
        partial(build_problem, assumptions),
        nogil=True,
    )
    sampled = run_sampler(
        source,
        Paper() if method == "paper" else Adaptive("default"),
        options,
        identity=identity,
        seed=seed,
        threads=threads,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    )
    result = gather(sampled, experiment, reasons)
    result.info["wrightfisher"] = {
        "options": options_of(assumptions),
        "source": experiment.source,
        "notes": list(experiment.notes),
        "shared_bases": [list(group) for group in experiment.shared_bases],
        "loci": {"read": len(reasons), "used": len(used), "joint": result.info["joint_units"]},
        "left_out": dict(Counter(reasons[reasons != ""])),
    }
    experiment = experiment.take(used)
    result.info["warnings"] += design_warnings(experiment, assumptions)
    add_checks(result, experiment, assumptions)
    announce(result)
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
