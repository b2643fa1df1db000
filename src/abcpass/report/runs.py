"""The one or two results that a report shows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.report.drawing.colours import RUNS
from abcpass.report.loci import Loci
from abcpass.report.signals import Signals
from abcpass.report.wording import short
from abcpass.results.result import Result

Results = Result | Mapping[str, Result]

# Updates that serve no single parameter.
_UPDATES = {
    "mcmc": "random walk",
    "rejection": "draws from the prior",
    # As the first release named them.
    "_lines": "parameters",
    "_walk": "random walk",
    "_whole": "draws from the prior",
}


class Run:
    """A result with its label, which is empty unless two are compared, and its colour."""

    def __init__(self, result: Result, label: str, colour: str):
        self.result, self.label, self.colour = result, label, colour
        self.info: dict[str, Any] = result.info
        self.is_wrightfisher = "wrightfisher" in result.info
        self.parameters, self.units = result.parameters, result.units
        self.is_linked = "linked" in result.info
        if self.is_linked:
            # The sampler's units are the signals.
            self.units = result.groups["sampled_targets"].to_dataframe()

    def named(self, text: str) -> str:
        """Text that says which run it is about, if there are two."""
        return ": ".join(filter(None, [self.label, text]))

    @property
    def unit_words(self) -> tuple[str, str]:
        """What one of the plate's units is called, and several."""
        if self.is_linked:
            return ("signal", "signals")
        return ("locus", "loci") if self.is_wrightfisher else ("unit", "units")

    @cached_property
    def unit_elements(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """By the label in `units`, such as "b[1]": each element's parameter and index."""
        return {
            f"{name}[{','.join(map(str, index))}]" if index else name: (name, index)
            for name in self.info["per_unit"]
            for index in np.ndindex(self.result.posterior[name].shape[3:])
        }

    @cached_property
    def loci(self) -> Loci:
        return Loci(self.result)

    @cached_property
    def signals(self) -> Signals:
        return Signals(self.result)

    @cached_property
    def draws(self) -> dict[str, NDArray]:
        """For each row of `parameters`, all its draws as (chain, draw)."""
        return self._by_row("global_draws" if "global_draws" in self.result.groups else "posterior")

    @cached_property
    def prior_draws(self) -> dict[str, NDArray]:
        return self._by_row("prior")

    def _by_row(self, group: str) -> dict[str, NDArray]:
        rows = {}
        for name, variable in self.result.groups.get(group, {}).items():
            values = np.asarray(variable)
            is_copy = (self.is_wrightfisher or self.is_linked) and name == "log10_ne"
            for index in () if name in self.info["per_unit"] else np.ndindex(values.shape[2:]):
                label = f"{name}[{','.join(map(str, index))}]" if index else str(name)
                if label in self.parameters.index and not is_copy:
                    rows[label] = values[:, :, *index].astype(float)
        return rows

    def owner(self, row: str) -> str:
        """The parameter that a row such as "beta[2]" belongs to."""
        return row if row in self.info["priors"] else row.rpartition("[")[0]

    def is_on_log_scale(self, row: str) -> bool:
        return self.info["priors"].get(self.owner(row), "").startswith("loguniform(")

    @cached_property
    def acceptance(self) -> dict[str, tuple[NDArray, NDArray]]:
        """For each update, its items' moves per simulation and moves per sweep."""
        tallies: Mapping[Any, Any] = self.result.groups.get("tallies", {})
        rates = {}
        for name in (key.removesuffix("_moves") for key in tallies if key.endswith("_moves")):
            if f"{name}_tries" in tallies:
                moves, tries = (np.asarray(tallies[f"{name}_{k}"]) for k in ("moves", "tries"))
                sweeps = max(
                    int(np.sum(tallies.get("sweeps", len(moves) * self.info["sweeps"]))), 1
                )
                moves, tries = np.ravel(moves.sum(axis=0)), np.ravel(tries.sum(axis=0))
                rates[_UPDATES.get(name, name)] = moves / np.maximum(tries, 1), moves / sweeps
        return rates


def as_runs(results: Results) -> list[Run]:
    if isinstance(results, Result):
        return [Run(results, "", RUNS[0])]
    if not (
        isinstance(results, Mapping)
        and 1 <= len(results) <= len(RUNS)
        and all(isinstance(result, Result) for result in results.values())
    ):
        raise InputError(
            'a report takes a Result, or two with labels as in {"drug": first, "control": second}'
        )
    labels = [short(label) for label in results]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{place} {label}".strip() for place, label in enumerate(labels, 1)]
    runs = [Run(*own) for own in zip(results.values(), labels, RUNS, strict=False)]
    if runs[0].is_linked != runs[-1].is_linked:
        raise InputError("a run with --linked can be compared only with another one")
    if runs[0].is_wrightfisher != runs[-1].is_wrightfisher:
        raise InputError("a Wright-Fisher run cannot be compared with a run of another model")
    return runs
