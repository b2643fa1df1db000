"""`check`: calibration and power for a design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.results.calibration import Calibration, compare
from abcpass.results.result import Result
from abcpass.sampling.batches import Arrays
from abcpass.sampling.options import Options, check_whole
from abcpass.sampling.problem import Problem
from abcpass.sampling.runtime.progress import Display
from abcpass.sampling.runtime.resources import usable_cores
from abcpass.sampling.runtime.workers import Workers
from abcpass.sampling.seeds import fresh_seed
from abcpass.sampling.trials import run_trials
from abcpass.wrightfisher.choice import choose_model
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.fitting import whole_model
from abcpass.wrightfisher.formats import read
from abcpass.wrightfisher.inference import JOINT_LOCI, infer
from abcpass.wrightfisher.model.assumptions import Assumptions
from abcpass.wrightfisher.model.priors import Given
from abcpass.wrightfisher.model.simulator import trajectories_for
from abcpass.wrightfisher.power import Scenario
from abcpass.wrightfisher.simulation import simulate, simulate_like

_LOCI_FROM_DATA = 100


def check(
    data: Any = None,
    *,
    loci: int | None = None,
    generations: Sequence[int] | None = None,
    depth: int | None = None,
    replicates: int | None = None,
    start_freq: Given = None,
    s: float | Sequence[float] | None = None,
    true_ne: float | None = None,
    selected: float = 0.3,
    datasets: int = 100,
    seed: int | None = None,
    chains: int = 4,
    ess: int = 400,
    max_sweeps: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    **model: Any,
) -> Calibration:
    """Simulate data sets from the prior, infer each, and compare the posteriors with the truth.

    The design is that of `data`, of which `loci` are drawn for each data set (default: 100), or
    that of `loci`, `generations`, `depth`, `replicates` and `start_freq`, as in `simulate`.
    Power is measured on further data sets, with `true_ne` and a share `selected` of the loci at
    the values `s`; `s=()` leaves it out. Other options, `ploidy` among them, are those of `infer`.
    """
    for name, value, least in (("loci", loci, 1), ("datasets", datasets, 2), ("seed", seed, 0)):
        check_whole(name, value, least)
    check_whole("threads", threads, 1)
    seed = fresh_seed() if seed is None else int(seed)
    layout = {"generations": generations, "depth": depth}
    layout |= {"replicates": replicates, "start_freq": start_freq}  # type: ignore[dict-item]
    pool = _loci_to_draw_from(data, loci, layout, seed)
    if (loci or 0) > JOINT_LOCI:
        raise InputError(f"a check takes at most {JOINT_LOCI:,} loci a data set, not {loci:,}")
    length: dict[str, Any] = {"chains": chains, "ess": ess, "max_sweeps": max_sweeps}
    Options(**length)
    choice = choose_model(pool, loci=loci or _LOCI_FROM_DATA, **model)
    assumptions = choice.assumptions
    pool = choice.experiment.take(np.flatnonzero(choice.reasons == ""))
    count = min(loci or _LOCI_FROM_DATA, len(pool.loci))
    study = _Study(pool, count, assumptions, model | choice.options | length)
    scenario = Scenario.of(assumptions, s, true_ne, selected)

    with Workers(threads or usable_cores(), executor) as workers, Display(progress) as show:
        cases, failures = run_trials(study.calibrate, datasets, seed, workers, show)
        if not scenario.values:
            return Calibration(cases, seed, failures)
        calls, more_failures = run_trials(
            partial(study.detect, scenario),
            min(scenario.datasets(count), datasets),
            seed + 2**64,
            workers,
            lambda status: show(f"power, {status}"),
        )
    return Calibration(cases, seed, failures + more_failures, scenario.summarise(calls))


def _loci_to_draw_from(
    data: Any, loci: int | None, layout: dict[str, Any], seed: int
) -> Experiment:
    given = {name: value for name, value in layout.items() if value is not None}
    if data is not None:
        if given:
            raise InputError(f"the data give the design, so leave out {', '.join(given)}")
        return (data if isinstance(data, Experiment) else read(data)).with_effective_depths()
    if loci is None or not {"generations", "depth"} <= set(given):
        raise InputError("a design needs data, or else all of loci, generations and depth")
    # Only its depths and starting samples are kept, so the population does not matter.
    many = math.ceil(max(loci * 1.5, 1000))
    experiment, _ = simulate(ploidy=1, ne=10**5, s=0, loci=min(many, 10**5), seed=seed, **given)
    return replace(experiment, source="the design")


@dataclass(frozen=True)
class _Study:
    """Data sets that keep real loci's depths and starting samples, as the model does."""

    pool: Experiment
    loci: int
    assumptions: Assumptions
    options: dict[str, Any]

    def calibrate(self, rng: np.random.Generator) -> pd.DataFrame:
        result, truth = self._trial(rng, {})
        if "ne" in truth:
            truth = {"log10_ne": np.log10(truth.pop("ne"))} | truth
        return compare(result, truth, rng)

    def detect(self, scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
        result, truth = self._trial(rng, scenario.truth(self.loci, rng))
        return scenario.calls(result.units.dropna(subset="s_mean"), truth["s"])

    def _trial(self, rng: np.random.Generator, chosen: Arrays) -> tuple[Result, Arrays]:
        """Parameters that are not `chosen` come from the prior. The truth is of used loci only."""
        layout = self.pool.take(np.sort(rng.choice(len(self.pool.loci), self.loci, replace=False)))
        problem = Problem(whole_model(layout, self.assumptions), layout.counts)
        truth = problem.draw_prior(rng) | chosen
        # The starts are the design's own, which say more than a spectrum from the prior would.
        truth.pop("start_spectrum", None)
        assumptions, batch = (
            self.assumptions.with_noise(truth),
            problem.rows(truth, problem.indices),
        )
        source = trajectories_for(layout, assumptions)
        if assumptions.learns_start:
            batch["start_freq"] = _pooled_starts(layout, rng)
            experiment = simulate_like(layout, assumptions.population, batch, rng)
        else:
            # Samples before a trajectory's start stay as observed, so that it starts there again.
            counts = np.where(source.design.depths > 0, source.simulate(batch, rng), layout.counts)
            experiment = replace(layout, counts=counts.astype(np.int32))

        present = set() if layout.chromosomes is None else set(layout.chromosomes)
        x_linked = [name for name in self.assumptions.population.x_linked if name in present]
        options: dict[str, Any] = self.options | {"x_linked": x_linked}
        result = infer(experiment, seed=int(rng.integers(2**32)), threads=1, **options)
        used = self.assumptions.rule.reasons(experiment) == ""
        return result, {name: x[used] if np.ndim(x) else x for name, x in truth.items()}


def _pooled_starts(layout: Experiment, rng: np.random.Generator) -> NDArray:
    """A frequency for each locus that its first samples allow."""
    firsts = layout.replicate_bounds()[:-1]
    counts, depths = layout.counts[:, firsts].sum(axis=1), layout.depths[:, firsts].sum(axis=1)
    return rng.beta(counts + 0.5, depths - counts + 0.5)
