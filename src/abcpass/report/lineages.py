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
    colours: list[str]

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
    def _commonest(self) -> pd.Index:
        """Of types that only compete. Each has one colour in all replicates and treatments."""
        sums = pd.Series(np.nansum(self._shares["fitted"].values, axis=1))
        return sums.groupby(self.table["lineage"]).sum().nlargest(len(LINEAGES)).index

    @cached_property
    def populations(self) -> list[Population]:
        """Those with lineages. Types that only compete are cut to the commonest."""
        data, found = self._experiment, []
        fitted, observed = self._shares["fitted"].values, self._shares["observed"].values
        for first, end in pairwise(data.replicate_bounds()):
            is_fitted = np.isfinite(fitted[:, first:end])
            rows, columns = np.flatnonzero(is_fitted.any(1)), np.flatnonzero(is_fitted.any(0))
            places, columns = np.arange(len(rows)), first + columns
            if not self.are_nested:
                among = pd.Index(self.table["lineage"].iloc[rows]).get_indexer(self._commonest)
                rows, places = rows[among[among >= 0]], np.flatnonzero(among >= 0)
            if len(rows):
                table, cells = self.table.iloc[rows], np.ix_(rows, columns)
                parents = pd.Index(table["lineage"]).get_indexer(table["parent"])
                name, times = data.replicates[first], data.generations[columns]
                colours = [LINEAGES[place % len(LINEAGES)] for place in places]
                shares = fitted[cells], observed[cells]
                found.append(Population(name, times, table, parents, *shares, colours))
        return found
