"""Signals from counts alone, where the haplotypes are not known.

A hitchhiker repeats a share of its target's steps, both those by drift and those by selection,
and recombination wears that share down by exp(-distance * generations). So each locus's steps are
regressed on those of the leads found so far, and it becomes a lead if a trend of its own remains.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.linked.innovations import Innovations
from abcpass.wrightfisher.linked.schedule import Schedule
from abcpass.wrightfisher.linked.signals import LISTED, Mapping, Signal, SparsePrior

_MOST_LEADS, _MOST_PASSES = 40, 4
# The prior sd of the share of a lead's steps that a neighbour starts out repeating.
_SHARE_SD = 0.5
# Leads that keep less than this of their hold on a locus are left out of its regression.
_LEAST_HOLD = 0.01
# Only loci with at least this share of the lead's signal can be in its credible set.
_LEAST_PULL = 0.3
_NOISE_DRAWS = 200
TEMPER = 1.0


class _Regression:
    def __init__(
        self, found: Innovations, morgans: NDArray, schedule: Schedule, prior: SparsePrior
    ):
        self.found, self.morgans, self.ridge = found, morgans, prior.scale**-2
        self.ages = schedule.age + schedule.times - schedule.spans / 2
        self.weights = np.divide(1, found.sds, out=np.zeros_like(found.sds), where=found.sds > 0)

    def steps(self, lead: int) -> NDArray:
        """The lead's true steps as best estimated, since its sampling noise is not repeated."""
        misses, levers, sds, drift_shares, _ = (values[lead] for values in self.found)
        trend = levers * (levers @ misses) / (levers @ levers + self.ridge)
        return sds * (trend + drift_shares * (misses - trend))

    def given(self, leads: list[int]) -> tuple[NDArray, NDArray, NDArray]:
        """Each locus's score and information for s, and its pull from each lead."""
        misses, levers = self.found.misses.copy(), self.found.levers.copy()
        pulls = np.zeros((len(leads), len(misses)))
        for rows in np.array_split(np.arange(len(misses)), -(-len(misses) // 2000) if leads else 1):
            distances = np.abs(self.morgans[rows, None] - self.morgans[leads])
            near = np.flatnonzero(
                np.exp(-distances.min(axis=0) * self.ages[1:].min()) > _LEAST_HOLD
            )
            if not len(near):
                continue
            steps = np.array([self.steps(leads[i]) for i in near])
            x = np.exp(-distances[:, near, None] * self.ages) * steps * self.weights[rows, None]
            gram = x @ x.mT + np.eye(len(near)) / _SHARE_SD**2
            shares = np.linalg.solve(gram, x @ np.stack([misses[rows], levers[rows]], axis=2))
            pulls[np.ix_(near, rows)] = (shares[..., 0] * (x @ levers[rows, :, None])[..., 0]).T
            explained = x.mT @ shares
            misses[rows] -= explained[..., 0]
            levers[rows] -= explained[..., 1]
        own = self.found.levers
        pulls /= np.sqrt(np.maximum(self.found.information, 1e-300))
        return (own * misses).sum(axis=1), (own * levers).sum(axis=1), pulls

    def log_factors(self, leads: list[int]) -> NDArray:
        scores, information, _ = self.given(leads)
        logs = (scores**2 / (information + self.ridge) - np.log1p(information / self.ridge)) / 2
        logs[leads] = -np.inf
        return logs


def group_loci(
    found: Innovations,
    morgans: NDArray,
    schedule: Schedule,
    prior: SparsePrior,
    rng: np.random.Generator,
) -> Mapping:
    from scipy.special import expit, logsumexp

    model, leads = _Regression(found, morgans, schedule, prior), list[int]()
    logs = model.log_factors(leads)
    while len(leads) < min(_MOST_LEADS, len(logs)):
        if expit(logsumexp(logs) + np.log(prior.odds(len(leads)))) < LISTED:
            break
        leads.append(int(logs.argmax()))
        logs = model.log_factors(leads)
    scores, information, pulls = model.given(leads)
    variances = 1 / (information + model.ridge)
    p_selected, means = expit(logs + np.log(prior.odds(len(leads)))), scores * variances
    p_selected /= max(p_selected.sum(), 1)
    signals, kept = [], []
    for place, lead in enumerate(leads):
        scores, information, _ = model.given(leads[:place])
        own = 1 / (information + model.ridge)
        chances = _chances(found, scores * np.sqrt(own), own, pulls[place], lead, rng)
        chances[leads[:place] + leads[place + 1 :]] = 0
        total = logsumexp(model.log_factors(leads[:place])) + np.log(prior.odds(place))
        chances *= expit(total) / chances.sum()
        signals.append(Signal.of(chances))
        kept.append(place)
        better = chances > p_selected
        p_selected[better], means[better] = chances[better], (scores * own)[better]
        variances[better] = own[better]
    return Mapping(signals, p_selected, means, np.sqrt(variances), pulls, found.information)


def _chances(
    found: Innovations,
    deviates: NDArray,
    variances: NDArray,
    pulls: NDArray,
    lead: int,
    rng: np.random.Generator,
) -> NDArray:
    """Each locus's probability of being the target behind this lead."""
    rows = np.union1d(np.flatnonzero(np.abs(pulls) >= _LEAST_PULL * abs(pulls[lead])), lead)
    levers = found.levers[rows] ** 2
    noise = TEMPER * np.sqrt(
        (levers * (1 - found.drift_shares[rows]) ** 2).sum(axis=1) / levers.sum(axis=1)
    )
    shaken = deviates[rows] + noise * rng.standard_normal((_NOISE_DRAWS, len(rows)))
    logs = (shaken**2 + np.log(variances[rows])) / 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances = np.zeros(len(deviates))
    chances[rows] = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)
    return chances
