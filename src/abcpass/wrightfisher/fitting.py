"""One run of the sampler over a set of loci, and the columns of `loci.tsv` that it gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcpass.results.summaries import add_flag
from abcpass.sampling.chain import generator
from abcpass.sampling.problem import Arrays, Problem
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
    problem: Problem
    seed: int

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        assumptions: Assumptions,
        seed: int,
        threads: int = 1,
        given: Mapping[str, NDArray] | None = None,
    ) -> Fitting:
        source = trajectories_for(experiment, assumptions, threads)
        model = make_model(source, experiment.loci, assumptions, seed)
        return cls(assumptions, source, Problem(model, source.design.counts, given or {}), seed)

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

    def design_warnings(self) -> list[str]:
        design, free = self.source.design, self.problem.model._free
        changes = np.count_nonzero(design.depths, axis=1) - (design.starts >= 0).sum(axis=1)
        found = []
        if "ne" in free and self.assumptions.dfe is None and changes.max() < 2:
            found.append(
                "With one change in frequency for each locus, drift cannot be told from "
                "selection, and ne rests on the prior of s. Fix it with --ne, or use --dfe mixture."
            )
        if self.assumptions.method == "paper":
            found.append(
                "The paper's method can be far from the exact posterior, most of all for ne, "
                "even when it converges. For new results, use the default method."
            )
        return found
