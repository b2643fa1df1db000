"""The Wright-Fisher model, built on the public model interface."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from abcpass import InputError, Model, Plate, Prior
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.model.design import make_design
from abcpass.wrightfisher.model.filters import Filter
from abcpass.wrightfisher.model.population import Population
from abcpass.wrightfisher.model.priors import (
    Given,
    dominance_prior,
    extremes,
    selection_priors,
    size_prior,
)
from abcpass.wrightfisher.model.statistics import default_statistics, paper_statistics
from abcpass.wrightfisher.model.trajectories import Trajectories


@dataclass(frozen=True)
class Assumptions:
    """All that defines the posterior beside the data. `priors` has "ne", "h", "s" and a DFE's."""

    population: Population
    rule: Filter
    priors: dict[str, Any]
    dfe: str | None
    method: str

    @property
    def s_range(self) -> tuple[float, float]:
        if self.dfe is None:
            return extremes(self.priors["s"], 1e-6)
        return (0, 1) if self.dfe == "gpd" else (-1, 1)


def assume(
    *,
    ploidy: int,
    s_prior: Given = None,
    dfe: str | None = None,
    dfe_shape: Given = None,
    log10_dfe_scale: Given = None,
    ne: float | None = None,
    ne_prior: Given = None,
    dominance: Given = None,
    method: str = "default",
    min_freq: float = 0.02,
    min_times: int | None = None,
    **population: Any,
) -> Assumptions:
    """Check the options of `infer` that state the model, and fill in the defaults."""
    if method not in ("default", "paper"):
        raise InputError(f"the method is 'default' or 'paper', not {method!r}")
    priors = {"ne": size_prior(ne, ne_prior), "h": dominance_prior(dominance)}
    priors |= selection_priors(s_prior, dfe, dfe_shape, log10_dfe_scale)
    if isinstance(priors["s"], float):
        raise InputError(f"the prior of s is a distribution such as uniform(0,1), not {s_prior!r}")
    if ploidy == 1 and priors["h"] != 0.5:
        raise InputError("dominance needs ploidy 2")
    if min_times is None:
        min_times = 2 if method == "paper" else 1
    rule = Filter(min_freq, min_times)
    return Assumptions(Population(ploidy=ploidy, **population), rule, priors, dfe, method)


def trajectories_for(
    experiment: Experiment, assumptions: Assumptions, threads: int = 1
) -> Trajectories:
    """The simulator for loci that have passed the filter."""
    population, rule = assumptions.population, assumptions.rule
    design = make_design(experiment, population, rule, extremes(assumptions.priors["ne"])[1])
    return Trajectories(design, population, rule, threads)


def make_model(source: Trajectories, loci: Any, assumptions: Assumptions, seed: int) -> Model:
    """`loci` are the labels. The observation is `source.design.counts`."""
    priors = assumptions.priors
    per_locus = ["s", "h"] if isinstance(priors["h"], Prior) else ["s"]
    if assumptions.method == "paper":
        statistics = paper_statistics(source, priors, seed)
    else:
        statistics = default_statistics(source, priors)
    plate = Plate("locus", loci, per_locus)
    return Model(
        priors, source.simulate, batched=True, plate=plate, statistics=statistics, nogil=True
    )
