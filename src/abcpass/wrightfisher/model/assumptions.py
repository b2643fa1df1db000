"""All that defines the posterior beside the data, from the options that a user gave."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass import InputError, Prior
from abcpass.wrightfisher.model.filters import Filter
from abcpass.wrightfisher.model.groups import Groups
from abcpass.wrightfisher.model.population import Population
from abcpass.wrightfisher.model.priors import (
    NOISE_PRIORS,
    Given,
    dominance_prior,
    extremes,
    group_priors,
    repeated,
    selection_priors,
    size_prior,
)
from abcpass.wrightfisher.model.starts import SPECTRUM_PRIOR

METHODS = ("default", "simulation", "paper")


@dataclass(frozen=True)
class Assumptions:
    """`priors` has "ne", "h", "s", and what is learned of the DFE, the noise and the start."""

    population: Population
    rule: Filter
    priors: dict[str, Any]
    dfe: str | None
    method: str
    #: The least and the greatest s.
    s_range: tuple[float, float]
    #: The prior of s as it was given, or None with a DFE.
    s_prior: Prior | None
    #: None where the whole experiment has one ne, and one s at each locus.
    groups: Groups | None = None
    #: With a learned start, the replicate whose starting frequencies each one shares.
    founders: tuple[int, ...] = ()
    #: Whether the sampler has the numerical likelihood to help it.
    has_surrogate: bool = False

    @property
    def learns_start(self) -> bool:
        return "start_spectrum" in self.priors

    @property
    def compares(self) -> bool:
        """Whether a locus has several values of s."""
        return self.groups is not None and len(self.groups) > 1

    def with_noise(self, values: Mapping[str, NDArray]) -> Assumptions:
        """With the population's learned noise at the median of these values."""
        noise: Any = {n: float(np.median(values[n])) for n in NOISE_PRIORS if n in values}
        return replace(self, population=replace(self.population, **noise))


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
    pool_size: float | str | None = None,
    error_rate: float | str | None = None,
    start_prior: str | None = None,
    mutation_rate: float | None = None,
    method: str = "default",
    min_freq: float = 0.02,
    min_times: int | None = None,
    groups: Groups | None = None,
    founders: tuple[int, ...] = (),
    **known: Any,
) -> Assumptions:
    """Check the options of `infer` that state the model. What is not given is not learned."""
    if method not in METHODS:
        raise InputError(f"the method is 'default', 'simulation' or 'paper', not {method!r}")
    if start_prior not in (None, "flat", "learned"):
        raise InputError(f"the prior of the start is 'learned' or 'flat', not {start_prior!r}")
    priors = {"ne": size_prior(ne, ne_prior), "h": dominance_prior(dominance)}
    priors |= selection_priors(s_prior, dfe, dfe_shape, log10_dfe_scale)
    if isinstance(priors["s"], float):
        raise InputError(f"the prior of s is a distribution such as uniform(0,1), not {s_prior!r}")
    if ploidy == 1 and priors["h"] != 0.5:
        raise InputError("dominance needs ploidy 2")
    stated = None if dfe else priors["s"]
    s_range = extremes(stated, 1e-6) if stated else (0, 1) if dfe == "gpd" else (-1, 1)

    learned: dict[str, Prior] = {}
    for name, value in (("pool_size", pool_size), ("error_rate", error_rate)):
        if isinstance(value, Real):
            known[name] = value
        elif value == "free":
            learned[name] = NOISE_PRIORS[name]
        elif value not in (None, "none"):
            raise InputError(f"{name} is a number, 'free' or 'none', not {value!r}")
    population = Population(ploidy=ploidy, mutation_rate=mutation_rate or 0.0, **known)
    if start_prior == "learned":
        learned["start_spectrum"] = SPECTRUM_PRIOR
    priors |= learned
    if groups is not None and ne is not None:
        if groups.ne_by:
            raise InputError("give a fixed ne or an ne for each replicate, not both")
        groups = replace(groups, ne_slots=((0,) * groups.epochs,) * len(groups.treatments))
    if groups is not None and len(groups.ne_names) == 1:
        groups = None
    if groups is not None:
        priors["ne"] = repeated(priors["ne"], len(groups.ne_names))
        priors |= group_priors(priors, dfe, groups.parents) if len(groups) > 1 else {}

    min_times = (2 if method == "paper" else 1) if min_times is None else min_times
    rule = Filter(min_freq, min_times, from_first=bool(mutation_rate))
    needs_surrogate = bool(learned or groups or (mutation_rate and method != "paper"))
    if needs_surrogate and method != "default":
        raise InputError(
            f"--method {method} cannot learn noise or starts, compare groups or allow for "
            "mutation; use the default method"
        )
    # Where it is not needed, these two are left to simulation, which follows them more closely.
    suits_surrogate = min_times == 1 and not isinstance(priors["h"], Prior)
    has_surrogate = needs_surrogate or (method == "default" and suits_surrogate)
    return Assumptions(
        population, rule, priors, dfe, method, s_range, stated, groups, founders, has_surrogate
    )
