"""`infer`: the one driver, from data and options to a result with its verdict."""

from __future__ import annotations

import shlex
import time
from collections import Counter
from dataclasses import fields, replace
from functools import partial
from typing import Any

from abcpass.formats import read
from abcpass.formats.experiment import Experiment
from abcpass.results.result import Result
from abcpass.sampling.output.warnings import announce
from abcpass.sampling.runtime.checkpoint import checkpoint_files, stored_identity
from abcpass.wrightfisher.checks.sample_findings import sample_findings
from abcpass.wrightfisher.choice import Request
from abcpass.wrightfisher.commands import as_flags
from abcpass.wrightfisher.engines.competing.types import read_with_totals
from abcpass.wrightfisher.engines.interface import Engine, Fit, Settings
from abcpass.wrightfisher.model.filters import Filter
from abcpass.wrightfisher.results import gather
from abcpass.wrightfisher.signatures import takes_options
from abcpass.wrightfisher.stored import options_of
from abcpass.wrightfisher.study import DEFAULT_FDR, MANY_LOCI, OPTIONS, Study
from abcpass.wrightfisher.verdict import record_verdict
from abcpass.wrightfisher.widening import widening_findings, wider_priors


@takes_options(OPTIONS, Settings)
def infer(
    data: Any,
    *,
    by: str | None = None,
    generation_time: float | None = None,
    exclude: Any = None,
    exclude_samples: Any = None,
    **options: Any,
) -> Result:
    """Infer ne, each locus's selection coefficient and their distribution, jointly.

    Without `s_prior`, `dfe` or `method`, 200 or more usable loci get `dfe="mixture"`, and whichever
    of `pool_size`, `error_rate` and `start_prior` is not given is learned. Fewer loci get a uniform
    prior of s from -0.5 to 0.5. A prior is a `Prior`, or text such as "uniform(0,1)". With
    `linked`, the data may be sequences, and founders and maps may be DataFrames.

    Parameters
    ----------
    data : Experiment, DataFrame, path or list of paths
        Allele counts over time. All but an `Experiment` go through `read`.
    by : str, optional
        A column of the table or the sample sheet. Each of its groups has its own s, ne and DFE.
    generation_time : float, optional
        The length of a generation, in the unit of the data's times.
    exclude, exclude_samples : optional
        Loci and samples to leave out, as in `read`.
    **options
    seed : int, optional
        By default a fresh one, which is recorded.
    chains : int
        The number of Markov chains.
    ess : int
        The effective sample size at which the run ends.
    max_time : float, optional
        A budget in seconds, warm-up included.
    max_sweeps : int, optional
        A budget for each chain after warm-up.
    joint_loci : int
        With more independent loci, this many give the global parameters and the rest go in shards.
    threads : int, optional
        By default all usable cores.
    executor : optional
        A `concurrent.futures` executor, a Dask client, or a Dask scheduler's address.
    checkpoint : path, optional
        A folder. The same call then goes on from where an earlier one stopped.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Result
        `parameters`, `units` and `targets` are the tables `parameters.tsv`, `loci.tsv` and
        `targets.tsv`. With groups, `groups["effects"]` and `groups["contrasts"]` hold the other
        two, by locus and group. With `clonal` or `competing`, `groups["lineages"]` and
        `groups["fitness"]` hold `lineages.tsv` and `fitness.tsv`. If it is not `trusted`,
        `warnings` says why and what to do.

    Raises
    ------
    InputError
        If the data or the options cannot be used as given.
    """
    settings = Settings(
        **{f.name: options.pop(f.name) for f in fields(Settings) if f.name in options}
    )
    study = Study(**options)
    reading: dict[str, Any] = {"by": by, "generation_time": generation_time}
    reading |= {"exclude": exclude, "exclude_samples": exclude_samples}
    reading = {name: value for name, value in reading.items() if value is not None}
    experiment = data
    if reading or not isinstance(data, Experiment):
        reader = partial(read, data, **reading)
        experiment = read_with_totals(reader) if study.competing else reader()
    result = run(*prepare(study, experiment, settings), settings)
    announce(result)
    return result


def prepare(study: Study, experiment: Experiment, settings: Settings) -> tuple[Request, Engine]:
    """Choose the model and the engine, and refuse what cannot be run. Nothing is written yet."""
    began = stored_identity(settings.checkpoint).get("model options")
    request = Request(study, experiment, began=began)
    if began is not None and "surrogate" not in began and request.chosen[0].name == "likelihood":
        request = replace(request, first_release=True)
    engine = request.engine()
    engine.require_room(settings)
    return request, engine


def run(request: Request, engine: Engine, settings: Settings) -> Result:
    engine, fit = _fitted(request, engine, settings)
    experiment, reasons = engine.experiment, engine.reasons
    assumptions, used = engine.assumptions, int((reasons == "").sum())
    joint = fit.sampled.info["joint_units"] if "global_draws" in fit.sampled.groups else used
    cause = request.chosen[1]
    about = fit.about | {
        "engine": engine.name,
        "engine_choice": engine.title + f" (chosen because {cause})" * bool(cause),
        "options": options_of(assumptions),
        "model": describe_model(request, engine),
        "source": experiment.source,
        "notes": list(experiment.notes),
        "shared_bases": [list(group) for group in experiment.shared_bases],
        "loci": {"read": len(reasons), "used": used, "joint": joint},
        "left_out": dict(Counter(reasons[reasons != ""])),
    }
    if assumptions.dfe == "mixture" or assumptions.compares:
        about["fdr"] = assumptions.study.fdr or DEFAULT_FDR
    result = gather(fit, engine, about)
    result.info["warnings"] += experiment.warnings
    findings = fit.check(result) + widening_findings(result, assumptions)
    of_samples = sample_findings(engine.sample_checks, experiment, assumptions)
    # A bad sample is the likeliest cause of whatever else is found.
    findings = of_samples + findings if engine.sample_checks else findings + of_samples
    findings.sort(key=lambda finding: not finding.leads)
    record_verdict(result, findings, request)
    if assumptions.study.linked:
        # Programs have found the figures of such runs under this name.
        result.info["linked"] = about
    return result


def _fitted(request: Request, engine: Engine, settings: Settings) -> tuple[Engine, Fit]:
    """Again with wider priors, for as long as the run presses on default ones and has the time."""
    began = time.monotonic()
    fit = engine.fit(settings)
    while (defaults := engine.assumptions.study.widened) and fit.sampled.info["warmup_finished"]:
        wider = wider_priors(fit.sampled, engine)
        left = settings.max_time and settings.max_time - (time.monotonic() - began)
        if not wider or (left is not None and left < fit.sampled.info["seconds"]):
            break
        engine = replace(
            request, stated=replace(request.stated, widened={**defaults, **wider})
        ).engine()
        for path in checkpoint_files(settings.checkpoint):
            path.unlink()
        fit = engine.fit(replace(settings, seed=fit.sampled.info["seed"], max_time=left))
        fit.sampled.info["seconds"] = time.monotonic() - began
    return engine, fit


def describe_model(request: Request, engine: Engine) -> str:
    """In the flags that state it, so that it can be changed or repeated."""
    study = engine.assumptions.study
    if study.has_lineages:
        names = ("clonal", "competing", "pool_size", "error_rate")
        return shlex.join(as_flags(request.stated.stated(*names)))
    options = study.stated("linked", "recombination", "s_by", "dfe", "s_prior", "start_prior")
    if "s_prior" in options:
        options["s_prior"] = repr(study.s_prior).replace(" ", "")
    start = {"start_prior": options.pop("start_prior", None)}
    options |= {name: prior for name, prior in (study.widened or {}).items() if prior}
    options |= (
        study.stated("min_freq") if study.arising and study.min_freq != Filter.min_freq else {}
    )
    pools = "none" if engine.experiment.pool_sizes is None else None
    noise = {"pool_size": study.pool_size or pools, "error_rate": study.error_rate or 0}
    noise["migration_rate"] = study.migration_rate or None
    words = shlex.join(as_flags(options | noise | start))
    words += ", with alleles that arise during the experiment" * bool(study.arising)
    return words + f" (the default for {MANY_LOCI} or more loci)" * request.takes_default_model
