"""What simulation-based calibration returns: how posteriors stood to the truth behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abcpass.results.ranks import (
    COVERAGE,
    coverage_test,
    largest_gap,
    mean_and_error,
    uniformity_test,
)
from abcpass.results.result import Result
from abcpass.results.summaries import describe

#: The chance that honest posteriors fail, over all tests together.
LEVEL = 0.01

# With very many cases even the slight widening that any tolerance causes is significant.
_HARMLESS_COVERAGE, _HARMLESS_GAP = 0.01, 0.02
_FEW_DATASETS, _UNINFORMED = 50, 0.9


def compare(
    result: Result, truth: Mapping[str, ArrayLike], rng: np.random.Generator
) -> pd.DataFrame:
    """A case for each true value. Units share their parameter's name; elements get their own."""
    tables = []
    for name, values in truth.items():
        draws = result.posterior[name].values
        labels = [name] * np.size(values)
        if np.ndim(values) and name not in result.info["per_unit"]:
            labels = [f"{name}[{','.join(map(str, i))}]" for i in np.ndindex(np.shape(values))]
        draws, true = draws.reshape(*draws.shape[:2], -1), np.ravel(values)
        below, tied = (draws < true).sum(axis=(0, 1)), (draws == true).sum(axis=(0, 1))
        # The truth takes a random place among its ties, so honest ranks are exactly uniform.
        rank = (below + rng.random(len(true)) * (tied + 1)) / (draws[..., 0].size + 1)
        figures = describe(draws)
        covered = (figures["lower"] <= true) & (true <= figures["upper"])
        if np.array_equal(draws, np.round(draws)):
            # An interval of whole numbers holds more than its share; the rank's does not.
            covered = np.abs(rank - 0.5) <= COVERAGE / 2
        columns = {"parameter": labels, "truth": true, **figures, "rank": rank, "covered": covered}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True).assign(converged=result.converged)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Posteriors against the truth, over many simulated data sets.

    Parameters
    ----------
    cases : pandas.DataFrame
        A row for each data set and parameter or unit.
    seed : int
        Repeats the check.
    failures : tuple of str
        The error of each data set that gave no posterior.
    power : pandas.DataFrame
        From `abcpass.wrightfisher.check`, the share of loci detected for each true s.
    """

    cases: pd.DataFrame
    seed: int
    failures: tuple[str, ...] = ()
    power: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Coverage, bias and the tests, a row for each parameter."""
        groups = self.cases.groupby("parameter", sort=False)
        level = LEVEL / (2 * groups.ngroups)
        rows = {name: _judge(cases, level) for name, cases in groups}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    @property
    def ranks(self) -> pd.DataFrame:
        """The share of true values in each tenth of their posteriors; 0.1 if those are honest."""
        rows = {
            name: np.histogram(cases["rank"], 10, (0, 1))[0] / len(cases)
            for name, cases in self.cases.groupby("parameter", sort=False)
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=list(range(1, 11)))
        return table.rename_axis("parameter")

    @property
    def passed(self) -> bool:
        """Whether most data sets gave a posterior, and no parameter was found miscalibrated."""
        ran = self.cases["dataset"].nunique()
        return bool(len(self.failures) < ran and (self.parameters["finding"] != "wrong").all())

    @property
    def verdict(self) -> str:
        """The findings in words, a sentence a line."""
        table = self.parameters
        converged = self.cases.groupby("dataset")["converged"].all()
        ran = len(converged)
        lines = [
            f"Passed: over {ran:,} data sets, no interval or rank was found to mislead."
            if self.passed
            else f"FAILED over {ran:,} data sets. Do not rely on posteriors made this way."
        ]
        for name, row in table.iterrows():
            figures = (
                f"95% intervals cover {row['coverage']:.1%} ± {row['coverage_error']:.1%}, and "
                f"the bias is {row['bias']:.2g} ± {row['bias_error']:.1g}"
            )
            if row["finding"] == "wrong":
                ranks = self.cases["rank"][self.cases["parameter"] == name]
                lines.append(f"{name}: posteriors are {_fault(ranks)}; {figures}.")
            elif row["finding"] == "slight":
                lines.append(f"{name}: measurably off, but by too little to matter; {figures}.")
        if vague := list(table.index[table["width"] > _UNINFORMED]):
            lines.append(f"The data say little beyond the prior about {', '.join(vague)}.")
        if self.failures:
            lines.append(
                f"{len(self.failures):,} more data sets gave no posterior; the first because "
                f"{self.failures[0]}."
            )
        if not converged.all():
            lines.append(f"{(~converged).sum():,} runs did not converge, and count as they are.")
        if ran < _FEW_DATASETS:
            lines.append("So few data sets show gross faults only; 200 make a firm check.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Calibration: {self.verdict}>"


def _judge(cases: pd.DataFrame, level: float) -> dict[str, object]:
    groups, ranks = cases["dataset"].to_numpy(), cases["rank"].to_numpy()
    covered = cases["covered"].to_numpy(float)
    error, p_coverage = coverage_test(covered, groups)
    p_ranks = uniformity_test(ranks, groups)
    bias, bias_error = mean_and_error((cases["mean"] - cases["truth"]).to_numpy(), groups)
    wrong = (p_coverage < level and abs(covered.mean() - COVERAGE) > _HARMLESS_COVERAGE) or (
        p_ranks < level and largest_gap(ranks) > _HARMLESS_GAP
    )
    spread = cases["truth"].std()
    return {
        "cases": len(cases),
        "coverage": covered.mean(),
        "coverage_error": error,
        "bias": bias,
        "bias_error": bias_error,
        "width": np.sqrt(np.mean(cases["sd"] ** 2)) / spread if spread > 0 else np.nan,
        "p_coverage": p_coverage,
        "p_ranks": p_ranks,
        "finding": "wrong" if wrong else "slight" if min(p_coverage, p_ranks) < level else "good",
    }


def _fault(ranks: pd.Series) -> str:
    """The larger of the ranks' shift and their wrong spread, both in sds of one uniform rank."""
    shift = np.sqrt(12) * (ranks.mean() - 0.5)
    spread = np.sqrt(180) * (ranks.var(ddof=0) - 1 / 12)
    if abs(shift) > abs(spread):
        return "too low" if shift > 0 else "too high"
    return "too narrow" if spread > 0 else "too wide"
