"""One data set of `check`: simulated with a known truth, inferred, and compared with that truth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abcpass.formats.experiment import Experiment
from abcpass.formats.founders import alleles_at_loci, read_founders
from abcpass.results.calibration import compare
from abcpass.results.ranks import COVERAGE
from abcpass.results.result import Result
from abcpass.sampling.batches import Arrays
from abcpass.sampling.problem import Problem
from abcpass.wrightfisher.checks.power import Scenario
from abcpass.wrightfisher.comparison import dfes_by_group
from abcpass.wrightfisher.inference import infer
from abcpass.wrightfisher.model.arising import absent_at_first
from abcpass.wrightfisher.model.assumptions import Assumptions
from abcpass.wrightfisher.model.design import base_founders
from abcpass.wrightfisher.model.priors import FREE_PRIORS
from abcpass.wrightfisher.simulation.experiments import simulate_like
from abcpass.wrightfisher.simulation.haplotypes import HAPLOTYPES, TARGETS, random_founders
from abcpass.wrightfisher.simulation.loci import trajectories_for, whole_model

# The prior of a linked target's s is normal with an sd that is learned; this is the one simulated.
_TARGET_SD = 0.2


@dataclass(frozen=True)
class Trials:
    """Data sets that keep real loci's depths and starting samples, as the model does."""

    pool: Experiment
    loci: int
    assumptions: Assumptions
    options: dict[str, Any]

    def calibrate(self, rng: np.random.Generator) -> pd.DataFrame:
        result, truth, _ = self._trial(rng, {})
        if "ne" in truth:
            truth = {"log10_ne": np.log10(truth.pop("ne"))} | truth
        if self.assumptions.groups is None:
            return compare(result, truth, rng)
        return _compare_by_group(result, truth, self.assumptions, rng)

    def detect(self, scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
        result, truth, used = self._trial(rng, scenario.truth(self.loci, rng))
        return scenario.trial(result, used, truth["s"])

    def _trial(self, rng: np.random.Generator, chosen: Arrays) -> tuple[Result, Arrays, NDArray]:
        """Parameters that are not `chosen` come from the prior. The truth is of `used` loci."""
        layout = self._layout(rng)
        problem = Problem(whole_model(layout, self.assumptions), layout.counts)
        truth = problem.draw_prior(rng) | chosen
        # The starts are the design's own, which say more than a spectrum from the prior would.
        truth.pop("start_spectrum", None)
        assumptions = self.assumptions.with_noise(truth)
        batch = problem.rows(truth, problem.indices)
        if "pool_size" in truth:
            batch["rounding"] = rng.random(self.loci)
        if assumptions.learns_start or assumptions.origins:
            founders = assumptions.shared_starts or tuple(base_founders(layout))
            batch["start_freq"] = _pooled_starts(layout, founders, rng)
            if assumptions.origins:
                absent = absent_at_first(layout, assumptions.rule)
                batch["start_freq"][absent != 0] = absent[absent != 0, None] < 0
            noise = {name: getattr(assumptions.population, name) for name in FREE_PRIORS}
            study = replace(assumptions.study, **noise)
            experiment = simulate_like(layout, study, batch, rng, assumptions.groups)
        else:
            source = trajectories_for(layout, assumptions)
            # Samples before a trajectory's start stay as observed, so that it starts there again.
            counts = np.where(source.design.depths > 0, source.simulate(batch, rng), layout.counts)
            experiment = replace(layout, counts=counts.astype(np.int32))

        result = self._infer(experiment, rng)
        used = result.units.index.isin(result.posterior["locus"].values)
        return result, truth | {n: truth[n][used] for n in problem.graph.per_unit}, used

    def _layout(self, rng: np.random.Generator) -> Experiment:
        return self.pool.take(np.sort(rng.choice(len(self.pool.loci), self.loci, replace=False)))

    def _infer(self, experiment: Experiment, rng: np.random.Generator) -> Result:
        present = set() if experiment.chromosomes is None else set(experiment.chromosomes)
        x_linked = [name for name in self.assumptions.population.x_linked if name in present]
        options: dict[str, Any] = self.options | {"x_linked": x_linked}
        return infer(experiment, seed=int(rng.integers(2**32)), threads=1, **options)


class LinkedTrials(Trials):
    """Data sets with a few targets, from the founders or else from random haplotypes."""

    def calibrate(self, rng: np.random.Generator) -> pd.DataFrame:
        """The cases of s are the signals whose credible sets hold a target."""
        s = rng.normal(0, _TARGET_SD, self.loci) * (rng.permutation(self.loci) < TARGETS)
        result, truth, _ = self._trial(rng, {"s": np.maximum(s, -0.9)})
        s, found = pd.Series(truth["s"], result.units.dropna(subset="s_mean").index), {}
        for lead, members in result.targets["members"].items():
            for target in [name for name in members.split(",") if s[name]][:1]:
                # The draws are for the lead's allele, which may be the target's other one.
                is_alike = np.prod(result.units["s_mean"][[lead, target]]) > 0
                found[lead] = s[target] if is_alike else 1 / (1 + s[target]) - 1
        posterior = result.posterior.sel(target=list(found))
        cases = {"log10_ne": np.log10(truth["ne"])} if "ne" in posterior else {}
        cases |= {"s": np.array(list(found.values()))} if found else {}
        return (
            compare(Result({"posterior": posterior}, result.info), cases, rng)
            if cases
            else pd.DataFrame()
        )

    def _trial(self, rng: np.random.Generator, chosen: Arrays) -> tuple[Result, Arrays, NDArray]:
        layout, priors, study = self._layout(rng), self.assumptions.priors, self.assumptions.study
        ne = priors["ne"].ppf(rng.random()) if study.ne is None else priors["ne"]
        truth = {"ne": np.asarray(ne), "h": np.asarray(priors["h"])} | chosen
        if study.founders is None:
            starts = _pooled_starts(layout, [0] * len(set(layout.replicates)), rng)[:, 0]
            truth["founders"] = random_founders(starts, HAPLOTYPES, rng)
        else:
            truth["founders"] = alleles_at_loci(read_founders(study.founders), layout) > 0.5
            truth["age"] = layout.generations.min().clip(0)
        made = replace(study, recombination=self.options["recombination"])
        result = self._infer(simulate_like(layout, made, truth, rng), rng)
        used = result.units["s_mean"].notna().to_numpy()
        return result, truth | {"s": truth["s"][used]}, used


def _pooled_starts(
    layout: Experiment, founders: Sequence[int], rng: np.random.Generator
) -> NDArray:
    """By (locus, replicate): a frequency that the first samples of one founder allow."""
    firsts, (_, places) = layout.replicate_bounds()[:-1], np.unique(founders, return_inverse=True)
    members = np.eye(places.max() + 1)[places]
    counts, depths = layout.counts[:, firsts] @ members, layout.depths[:, firsts] @ members
    return rng.beta(counts + 0.5, depths - counts + 0.5)[:, places]


def _compare_by_group(
    result: Result, truth: Arrays, assumptions: Assumptions, rng: np.random.Generator
) -> pd.DataFrame:
    """Cases named as "s[drug]" and "difference[drug]", for all that a run's tables show."""
    import xarray as xr

    groups, posterior = assumptions.groups, result.posterior
    assert groups is not None
    if assumptions.compares:
        dfes = dfes_by_group(assumptions, {name: x[None, None] for name, x in truth.items()})
        truth = {name: x for name, x in truth.items() if "change" not in name}
        truth |= {name: x[0, 0] for name, x in dfes.items()}
    pairs = {}
    for name, true in truth.items():
        draws = posterior[name]
        if draws.dims[-1] not in ("group", "population"):
            pairs[name] = draws.variable, true
            continue
        for place, label in enumerate(draws[draws.dims[-1]].values):
            pairs[f"{name}[{label}]"] = draws.variable[..., place], true[..., place]
    for group in groups.others:
        other, reference = (pairs[f"s[{groups.names[g]}]"] for g in (group, groups.reference))
        pairs[f"difference[{groups.names[group]}]"] = (
            other[0] - reference[0],
            other[1] - reference[1],
        )
    flat = xr.Dataset({label: draws for label, (draws, _) in pairs.items()})
    labelled = Result({"posterior": flat}, result.info | {"per_unit": list(pairs)})
    cases = compare(labelled, {label: true for label, (_, true) in pairs.items()}, rng)
    # Many differences are exactly 0, so their intervals hold more than their share. Ranks do not.
    by_rank = (cases["rank"] - 0.5).abs() <= COVERAGE / 2
    is_difference = cases["parameter"].str.startswith("difference[")
    return cases.assign(covered=by_rank.where(is_difference, cases["covered"]))
