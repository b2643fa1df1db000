"""One run of the sampler over a set of loci, and the columns of `loci.tsv` that it gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abcpass import Model, Prior
from abcpass.results.summaries import add_flag
from abcpass.sampling.batches import Arrays
from abcpass.sampling.problem import Problem
from abcpass.sampling.seeds import generator
from abcpass.wrightfisher.diagnostics.predictive import MISFIT_LEVEL, p_fit
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.model.assumptions import Assumptions, make_model, trajectories_for
from abcpass.wrightfisher.model.dfe import NEUTRAL_WIDTH
from abcpass.wrightfisher.model.trajectories import Trajectories

#: Selection counts as strong where ne s is above this.
STRONG = 10


@dataclass(frozen=True)
class Fitting:
    """The model of some loci, all of which have passed the filter."""

    assumptions: Assumptions
    source: Trajectories
    model: Model
    seed: int

    @classmethod
    def of(
        cls, experiment: Experiment, assumptions: Assumptions, seed: int, threads: int = 1
    ) -> Fitting:
        source = trajectories_for(experiment, assumptions, threads)
        model = make_model(source, experiment.loci, assumptions, seed)
        return cls(assumptions, source, model, seed)

    @property
    def problem(self) -> Problem:
        return Problem(self.model, self.source.design.counts, add_columns=self.locus_columns)

    def locus_columns(self, table: Arrays, draws: Arrays) -> Arrays:
        """Add the probabilities that biologists ask for to the sampler's table of units."""
        s = draws["s"]
        ne = draws["ne"][..., None] if "ne" in draws else self.assumptions.priors["ne"]
        table = table | {
            "p_positive": (s > 0).mean(axis=(0, 1)),
            "p_strong": (s > STRONG / ne).mean(axis=(0, 1)),
        }
        rng = generator(self.seed, 2**31 + 1)
        table["p_fit"] = p_fit(self.source, draws, self.assumptions.priors, rng)
        table["flags"] = add_flag(table["flags"], "misfit", table["p_fit"] < MISFIT_LEVEL)
        if self.assumptions.dfe == "mixture":
            table["p_selected"] = (np.abs(s) > NEUTRAL_WIDTH).mean(axis=(0, 1))
        return table


def build_problem(
    assumptions: Assumptions, experiment: Experiment, seed: int, threads: int
) -> Problem:
    """What the sampler calls for the joint run's loci, and for each shard's."""
    return Fitting.of(experiment, assumptions, seed, threads).problem


def design_warnings(experiment: Experiment, assumptions: Assumptions) -> list[str]:
    bounds, found = experiment.replicate_bounds(), []
    if isinstance(assumptions.priors["ne"], Prior) and assumptions.dfe is None:
        starts = assumptions.rule.starts(experiment.counts, experiment.depths, bounds)
        starts = np.repeat(starts.astype(np.int32), np.diff(bounds), axis=1)
        is_later = (starts >= 0) & (np.arange(bounds[-1]) > starts) & (experiment.depths > 0)
        if is_later.sum(axis=1).max() < 2:
            found.append(
                "With one change in frequency for each locus, drift cannot be told from "
                "selection, and ne rests on the prior of s. Fix it with --ne, or use --dfe mixture."
            )
    if assumptions.method == "paper":
        found.append(
            "The paper's method can be far from the exact posterior, most of all for ne, "
            "even when it converges. For new results, use the default method."
        )
    return found
