"""A Wright-Fisher run's loci, ranked and marked. Arrays have a row for each input locus."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcpass.results.result import Result
from abcpass.results.summaries import describe
from abcpass.wrightfisher.fitting import STRONG
from abcpass.wrightfisher.results import assumptions_of, experiment_of

#: The posterior probability of strong selection that makes a locus significant.
SURE = 0.95

_DEFAULT_FDR = 0.05
_CELLS_A_PART = 2**22


class Loci:
    def __init__(self, result: Result):
        self.result, self.table = result, result.units
        self.experiment, self.assumptions = experiment_of(result), assumptions_of(result)
        self.names = self.experiment.loci
        self.estimated = np.isfinite(self.table["s_median"].to_numpy())
        self.misfit = self.table["flags"].str.contains("misfit").to_numpy(bool)
        self.draws = {str(name): np.asarray(values) for name, values in result.posterior.items()}
        #: Each locus's place along the draws' last axis, or -1.
        self.columns = result.posterior.indexes["locus"].get_indexer(self.table.index)
        self.fdr = result.info["wrightfisher"].get("fdr", _DEFAULT_FDR)

    @cached_property
    def scaled(self) -> dict[str, NDArray]:
        """The median and 95% interval of ne s, and the probability that it is below -10."""
        s = self.draws["s"]
        ne = self.draws["ne"][..., None] if "ne" in self.draws else self.assumptions.priors["ne"]
        step, parts = max(_CELLS_A_PART // s[..., 0].size, 1), []
        for first in range(0, s.shape[2], step):
            product = s[..., first : first + step] * np.asarray(ne, s.dtype)
            parts.append(describe(product) | {"p_against": (product < -STRONG).mean(axis=(0, 1))})
        return {
            key: np.where(
                self.estimated, np.concatenate([part[key] for part in parts])[self.columns], np.nan
            )
            for key in ("median", "lower", "upper", "p_against")
        }

    @property
    def may_be_negative(self) -> bool:
        return bool((self.table["p_positive"] < 1).any()) and self.assumptions.dfe != "gpd"

    @cached_property
    def significant(self) -> NDArray[np.bool_]:
        if "q_value" in self.table:
            return self.table["q_value"].to_numpy() <= self.fdr
        return (self.table["p_strong"].to_numpy() > SURE) | (self.scaled["p_against"] > SURE)

    @property
    def criterion(self) -> str:
        """What makes a locus significant, in words."""
        if "q_value" in self.table:
            return f"selected at a false discovery rate of {self.fdr:g}"
        sides = [f"> {STRONG}", f"< \N{MINUS SIGN}{STRONG}"][: 1 + self.may_be_negative]
        return " or ".join(f"P(ne·s {side})" for side in sides) + f" above {SURE}"

    @cached_property
    def ranking(self) -> NDArray[np.intp]:
        """Significant loci first, then by how clearly s is not zero; loci left out come last."""
        clarity = (self.table["s_mean"] / self.table["s_sd"]).abs().fillna(-1).to_numpy()
        return np.lexsort((-clarity, ~self.significant, ~self.estimated))
