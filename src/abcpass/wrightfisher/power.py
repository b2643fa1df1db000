"""The power to detect a given s."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.model.priors import Prior
from abcpass.results.ranks import effective_count, mean_and_error
from abcpass.sampling.batches import Arrays
from abcpass.wrightfisher.model.assumptions import Assumptions
from abcpass.wrightfisher.model.priors import extremes

_USUAL_VALUES = (0.01, 0.03, 0.1)
_LOCI_A_VALUE, _LEAST_DATASETS = 200, 5

_BY_INTERVAL = "the 95% interval excludes 0"
_BY_Q_VALUE = "q_value is at most 0.05"
# Where the prior allows no negative s, every interval excludes 0.
_BY_STRENGTH = "p_strong is above 0.95"


@dataclass(frozen=True)
class Scenario:
    """A share `selected` of the loci have one of `values` as their s; the others are neutral."""

    values: tuple[float, ...]
    ne: float
    selected: float
    rule: str

    @classmethod
    def of(
        cls,
        assumptions: Assumptions,
        s: float | Sequence[float] | None,
        ne: float | None,
        selected: float,
    ) -> Scenario:
        priors, dfe = assumptions.priors, assumptions.dfe
        low, high = assumptions.s_range
        values = [value for value in _USUAL_VALUES if low <= value <= high]
        if s is not None:
            values = sorted({float(value) for value in np.ravel(s)} - {0.0})
        if outside := [value for value in values if not low <= value <= high]:
            raise InputError(
                f"power is asked for s = {outside[0]:g}, but its prior reaches from {low:g} to "
                f"{high:g} only"
            )
        least, most = extremes(priors["ne"], 1e-6)
        if ne is None:
            ne = float(priors["ne"].ppf(0.5)) if isinstance(priors["ne"], Prior) else least
        if not least * (1 - 1e-9) <= ne <= most * (1 + 1e-9):
            raise InputError(f"the true ne is {ne:g}, but the model allows {least:g} to {most:g}")
        if not 0 < selected <= 1:
            raise InputError(f"the share of selected loci is above 0 and at most 1, not {selected}")
        rule = _BY_Q_VALUE if dfe == "mixture" else _BY_STRENGTH if low >= 0 else _BY_INTERVAL
        if values and high <= 0:
            raise InputError("power needs a prior of s that allows positive values")
        return cls(tuple(values), ne, selected, rule)

    def datasets(self, loci: int) -> int:
        wanted = _LOCI_A_VALUE * len(self.values) / (self.selected * loci)
        return max(math.ceil(wanted), _LEAST_DATASETS)

    def truth(self, loci: int, rng: np.random.Generator) -> Arrays:
        s = np.where(rng.random(loci) < self.selected, rng.choice(self.values, loci), 0.0)
        return {"s": s, "ne": np.array(self.ne)}

    def calls(self, loci: pd.DataFrame, s: NDArray) -> pd.DataFrame:
        """A selected locus counts as detected only if its s has the right sign."""
        if self.rule == _BY_Q_VALUE:
            called = loci["q_value"] <= 0.05
        elif self.rule == _BY_STRENGTH:
            called = loci["p_strong"] > 0.95
        else:
            called = (loci["s_lower"] > 0) | (loci["s_upper"] < 0)
        detected = called & (s * loci["s_mean"] >= 0)
        return pd.DataFrame({"s": s, "detected": detected, "s_mean": loci["s_mean"]})

    def summarise(self, calls: pd.DataFrame) -> pd.DataFrame:
        """The row for s = 0 is the rate of false alarms."""
        rows = {}
        for s, own in calls.groupby("s"):
            groups, detected = own["dataset"].to_numpy(), own["detected"].to_numpy(float)
            # Agresti and Coull's error, which is not 0 where all or none are detected.
            count = effective_count(detected, groups)
            middle = (count * detected.mean() + 2) / (count + 4)
            mean, mean_error = mean_and_error(own["s_mean"].to_numpy(), groups)
            rows[s] = {
                "loci": len(own),
                "detected": detected.mean(),
                "detected_error": math.sqrt(middle * (1 - middle) / (count + 4)),
                "bias": mean - s,
                "bias_error": mean_error,
                "ne": self.ne,
                "rule": self.rule,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("s")
