"""A run's lineages and populations, as the report shows them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abcpass.formats.experiment import Experiment
from abcpass.report.drawing.colours import LINEAGES
from abcpass.results.result import Result
from abcpass.wrightfisher.results import lineage_table


@dataclass(frozen=True)
class Population:
    """One replicate. Shares are by (lineage, sample), and a parent of -1 is the ancestor."""

    name: str
    generations: NDArray
    table: pd.DataFrame
    parents: NDArray
    fitted: NDArray
    observed: NDArray

    @property
    def colours(self) -> list[str]:
        return [LINEAGES[place % len(LINEAGES)] for place in range(len(self.table))]

    def children(self, parent: int) -> NDArray:
        return np.flatnonzero(self.parents == parent)

    def depth_first(self) -> list[int]:
        order, waiting = [], [-1]
        while waiting:
            order.append(waiting.pop())
            waiting += self.children(order[-1])[::-1].tolist()
        return order[1:]


class Lineages:
    def __init__(self, result: Result, experiment: Experiment):
        self.table = lineage_table(result).reset_index()
        self.fitness = lineage_table(result, "fitness").reset_index()
        #: Whether they descend from each other, or only compete.
        self.are_nested = "lineage" in result.posterior.dims
        self._shares, self._experiment = result.groups["shares"], experiment

    @cached_property
    def populations(self) -> list[Population]:
        """Those with lineages. Types that only compete are cut to the commonest."""
        data, found = self._experiment, []
        fitted, observed = self._shares["fitted"].values, self._shares["observed"].values
        for first, end in pairwise(data.replicate_bounds()):
            is_fitted = np.isfinite(fitted[:, first:end])
            rows, columns = (
                np.flatnonzero(is_fitted.any(1)),
                first + np.flatnonzero(is_fitted.any(0)),
            )
            if not self.are_nested:
                means = np.nanmean(fitted[rows], axis=1)
                rows = rows[np.argsort(-means, kind="stable")[: len(LINEAGES)]]
            if len(rows):
                table, cells = self.table.iloc[rows], np.ix_(rows, columns)
                parents = pd.Index(table["lineage"]).get_indexer(table["parent"])
                name, times = data.replicates[first], data.generations[columns]
                found.append(
                    Population(name, times, table, parents, fitted[cells], observed[cells])
                )
        return found
