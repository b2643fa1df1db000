"""A chromosome's data, for each kind: how it is mapped, and how it is simulated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.linked.effects import Unit
from abcpass.wrightfisher.linked.estimates import FromCounts, FromSequences
from abcpass.wrightfisher.linked.finemap import fine_map
from abcpass.wrightfisher.linked.founder_model import FounderModel, fit_shares
from abcpass.wrightfisher.linked.grouping import group_loci
from abcpass.wrightfisher.linked.innovations import innovations
from abcpass.wrightfisher.linked.schedule import Schedule
from abcpass.wrightfisher.linked.sequence_model import (
    Sampled,
    SequenceModel,
    estimate_mutation_rate,
    interval_covariances,
)
from abcpass.wrightfisher.linked.signals import Mapping, SparsePrior
from abcpass.wrightfisher.linked.simulator import Chromosome, draw_reads, simulate

# Recombinants and mutants that one simulation may cost: of a signal, and of a chromosome.
_MOST_EVENTS_A_UNIT, _MOST_EVENTS = 3e4, 2e6
# Another lead is simulated too if it causes this share of a lead's change, up to so many leads.
_ENTANGLED, _MOST_LEADS = 0.1, 4
_MOST_SELECTED = 64
_MOSAICS = 1000


class Fit(NamedTuple):
    """The global values at which the linear model works."""

    ne: float
    noise: float
    prior: SparsePrior


@dataclass(frozen=True, kw_only=True)
class CountsAlone:
    """Loci are in the order of `morgans`.

    rows: their rows in the experiment.
    markers: those of them that inform ne.
    copies: gene copies an individual.
    """

    rows: NDArray[np.intp]
    markers: NDArray[np.intp]
    morgans: NDArray
    counts: NDArray
    depths: NDArray
    schedule: Schedule
    copies: float
    mutation_rate: float | None

    def map(self, fit: Fit, rng: np.random.Generator) -> Mapping:
        found = innovations(self.counts, self.depths, self.schedule, self._drift(fit), fit.noise)
        return group_loci(found, self.morgans, self.schedule, fit.prior, rng)

    def units(self, mapping: Mapping, fit: Fit, rng: np.random.Generator) -> list[Unit]:
        """Each lead on its own; the linear model allows for the others."""
        units = []
        for number, lead in enumerate(mapping.leads):
            rows = np.array([lead])
            estimate = self._estimate(rows, np.ones(1), fit)
            mean, sd = mapping.means[lead], mapping.sds[lead]
            alone = innovations(self.counts[rows], self.depths[rows], *estimate.filtering)
            own = 1 / (alone.information[0] + estimate.ridge)
            units.append(
                Unit(
                    chromosome=self._unlinked(rows),
                    schedule=self.schedule.with_noise(fit.noise),
                    copies=self.copies,
                    signals=np.array([number]),
                    means=np.array([mean]),
                    estimate=estimate,
                    observed=float(mean),
                    blur=float(np.sqrt(max(sd**2 - own, 0))),
                )
            )
        return units

    def simulates_linkage(self, ne: float) -> bool:
        return False

    def expected_changes(self, effects: NDArray) -> NDArray:
        """What selection is known to have added at each marker since the previous sample."""
        return np.zeros(self.counts[self.markers].shape)

    def replicate(
        self, effects: NDArray, ne: float, noise: float, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        """The markers' counts and expected changes in a simulated experiment.

        Without haplotypes, each marker is simulated alone, with the trend that it shows.
        """
        counts, depths = self.counts[self.markers], self.depths[self.markers]
        found = innovations(counts, depths, self.schedule, 1 / (ne * self.copies), noise)
        information = np.maximum(found.information, 1e-9)
        # Shrunk by the share of their variance that drift and sampling do not explain.
        kept = max(1 - 1 / max(np.mean(found.scores**2 / information), 1e-9), 0)
        trends = kept * found.scores / (information + 1)
        schedule = self.schedule.with_noise(noise)
        pools = simulate(
            self._unlinked(self.markers), schedule, trends[:, None], ne * self.copies, rng
        )
        return draw_reads(pools[0][:, 0], depths, schedule.error_rate, rng), np.zeros(counts.shape)

    def _drift(self, fit: Fit) -> float:
        return 1 / (fit.ne * self.copies)

    def _estimate(self, rows: NDArray, weights: NDArray, fit: Fit) -> FromCounts:
        filtering = (self.schedule, self._drift(fit), fit.noise)
        return FromCounts(self.depths[rows], weights, filtering, fit.prior.scale**-2)

    def _unlinked(self, rows: NDArray) -> Chromosome:
        """One site, with a row of a batch for each of these loci."""
        counts, depths = (x[rows][:, self.schedule.firsts] for x in (self.counts, self.depths))
        mean = (counts.sum(axis=1, keepdims=True) + 0.5) / (depths.sum(axis=1, keepdims=True) + 1)
        start = (counts + _POOLED_READS * mean) / (depths + _POOLED_READS)
        return Chromosome(
            haplotypes=np.array([[0], [1]], np.uint8),
            shares=np.stack([1 - start, start], axis=2),
            morgans=np.zeros(1),
            selected=np.zeros(1, np.intp),
            mutation_rate=self.mutation_rate or 0.0,
        )

    def _events(self, sites: NDArray, ne: float, mutation_rate: float) -> float:
        rate = min(np.ptp(self.morgans[sites]), 3) + len(sites) * mutation_rate
        return float(rate * ne * self.copies * self.schedule.spans.sum())


# A replicate's start leans on the mean of all replicates as on this many reads.
_POOLED_READS = 100


@dataclass(frozen=True, kw_only=True)
class WithFounders(CountsAlone):
    """`founders` is (locus, founder)."""

    founders: NDArray

    def map(self, fit: Fit, rng: np.random.Generator) -> Mapping:
        schedule = self.schedule.with_noise(fit.noise)
        data = (self.founders.astype(float), self.counts, self.depths, self.morgans)
        return fine_map(FounderModel(*data, schedule, self._drift(fit)), fit.prior, rng)

    def units(self, mapping: Mapping, fit: Fit, rng: np.random.Generator) -> list[Unit]:
        leads, units = mapping.leads, []
        means, sds, coupling = mapping.means[leads], mapping.sds[leads], mapping.coupling
        for number in range(len(leads)):
            group = _entangled(mapping, number)
            if self._events(leads[group], fit.ne, self.mutation_rate or 0) > _MOST_EVENTS_A_UNIT:
                group = np.array([number])
            rows, own = leads[group], int(np.flatnonzero(group == number)[0])
            weights = np.linalg.pinv(coupling[np.ix_(group, group)])[own]
            estimate = self._estimate(rows, weights, fit)
            rest = np.delete(weights @ coupling[group], group)
            units.append(
                Unit(
                    chromosome=self._mosaics(rows, np.arange(len(rows)), rng),
                    schedule=self.schedule.with_noise(fit.noise),
                    copies=self.copies,
                    signals=group,
                    own=own,
                    means=means[group],
                    sds=sds[group],
                    estimate=estimate,
                    observed=estimate.of_counts(self.counts[rows][None])[0]
                    - rest @ np.delete(means, group),
                    blur=float(np.linalg.norm(rest * np.delete(sds, group))),
                )
            )
        return units

    def simulates_linkage(self, ne: float) -> bool:
        return self._events(self.markers, ne, self.mutation_rate or 0) <= _MOST_EVENTS

    def replicate(
        self, effects: NDArray, ne: float, noise: float, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        selected = np.flatnonzero(effects)
        sites = np.union1d(self.markers, selected)
        chromosome = self._mosaics(sites, np.searchsorted(sites, selected), rng)
        schedule = self.schedule.with_noise(noise)
        pools = simulate(chromosome, schedule, effects[selected], ne * self.copies, rng)[0][0]
        pools, depths = pools[np.searchsorted(sites, self.markers)], self.depths[self.markers]
        return draw_reads(pools, depths, schedule.error_rate, rng), np.zeros(depths.shape)

    def _mosaics(self, sites: NDArray, selected: NDArray, rng: np.random.Generator) -> Chromosome:
        """The population at the first sample: the founders, or their recombined descendants."""
        age, morgans = self.schedule.age, self.morgans[sites]
        beyond = np.abs(self.morgans - np.clip(self.morgans, morgans[0], morgans[-1]))
        weights = np.exp(-beyond * age)
        near = np.flatnonzero(weights > 0.05)
        near = near[:: max(len(near) // 2000, 1)]
        first = self.schedule.times == 0
        reads = (x[near][:, first].sum(axis=1, keepdims=True) for x in (self.counts, self.depths))
        shares = fit_shares(self.founders[near].astype(float), *reads, weights[near])[0]  # type: ignore[call-arg]
        shares = 0.98 * shares + 0.02 / len(shares)
        haplotypes = (self.founders[sites] > 0.5).T
        if age and np.ptp(morgans):
            breaks = rng.random((_MOSAICS, len(sites))) > np.exp(-age * np.diff(morgans, prepend=0))
            since = np.maximum.accumulate(breaks * np.arange(len(sites)), axis=1)
            origins = np.take_along_axis(rng.choice(len(shares), since.shape, p=shares), since, 1)
            haplotypes, shares = haplotypes[origins, np.arange(len(sites))], np.ones(_MOSAICS)
        haplotypes, shares = _distinct(haplotypes, shares[None])
        return Chromosome(
            haplotypes=haplotypes,
            shares=shares,
            morgans=morgans,
            selected=selected,
            mutation_rate=self.mutation_rate or 0.0,
        )


@dataclass(frozen=True, kw_only=True)
class Sequenced(CountsAlone):
    sampled: Sampled

    def map(self, fit: Fit, rng: np.random.Generator) -> Mapping:
        drift, scale = self._drift(fit), fit.prior.scale
        model = SequenceModel(self.sampled, self.schedule, drift, self._rate, scale)
        return fine_map(model, fit.prior, rng)

    @property
    def _rate(self) -> float:
        if self.mutation_rate is None:
            return estimate_mutation_rate(self.sampled, self.schedule)
        return self.mutation_rate

    @property
    def _sampling(self) -> Schedule:
        return replace(self.schedule, pool_copies=np.rint(self.sampled.sizes).astype(np.int64))

    def units(self, mapping: Mapping, fit: Fit, rng: np.random.Generator) -> list[Unit]:
        """Each lead on its own; the linear model allows for the others."""
        units = []
        for number, lead in enumerate(mapping.leads):
            # The sampler applies the prior, so its pull is taken out of the estimate.
            kept = max(1 - (mapping.sds[lead] / fit.prior.scale) ** 2, 0.1)
            mean, sd = mapping.means[lead] / kept, mapping.sds[lead] / np.sqrt(kept)
            sizes, drift = self.sampled.sizes, self._drift(fit)
            units.append(
                Unit(
                    chromosome=self._start(np.array([lead]), np.zeros(1, np.intp)),
                    schedule=self._sampling,
                    copies=self.copies,
                    signals=np.array([number]),
                    means=np.array([mean]),
                    estimate=FromSequences(self.schedule, sizes, drift, self._rate, float(sd)),
                    observed=float(mean),
                )
            )
        return units

    def simulates_linkage(self, ne: float) -> bool:
        return self._events(self.markers, ne, self._rate) <= _MOST_EVENTS / 10

    def expected_changes(self, effects: NDArray) -> NDArray:
        selected = _largest(effects)
        x, pairs = self.sampled.frequencies, self.sampled.pairs(selected)
        return self._changes(x, pairs, selected, effects[selected])[self.markers]

    def replicate(
        self, effects: NDArray, ne: float, noise: float, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        s = effects[_largest(effects)]
        sites = np.union1d(self.markers, _largest(effects))
        selected, markers = (np.searchsorted(sites, x) for x in (_largest(effects), self.markers))
        start = self._start(sites, selected)
        x, pairs = simulate(start, self._sampling, s, ne * self.copies, rng, pairs=True)
        changes = self._changes(x[0].T, pairs[0], selected, s)
        return (x[0][markers] * self.depths[self.markers]), changes[markers]

    def _changes(self, x: NDArray, pairs: NDArray, selected: NDArray, s: NDArray) -> NDArray:
        summed = interval_covariances(x, pairs, selected, self.schedule)
        return (summed @ s).T / self.schedule.ploidy

    def _start(self, sites: NDArray, selected: NDArray) -> Chromosome:
        shares = self.sampled.shares[self.schedule.firsts]
        present = shares.any(axis=0)
        carried = self.sampled.haplotypes[present][:, sites] > 0.5
        haplotypes, shares = _distinct(carried, shares[:, present])
        return Chromosome(
            haplotypes=haplotypes,
            shares=shares,
            morgans=self.morgans[sites],
            selected=selected,
            mutation_rate=self._rate,
        )


def _largest(effects: NDArray) -> NDArray[np.intp]:
    return np.sort(np.argsort(-np.abs(effects), kind="stable")[:_MOST_SELECTED])


def _entangled(mapping: Mapping, number: int) -> NDArray[np.intp]:
    """A signal and those that move its lead the most, in the order of their leads."""
    pulls = np.abs(mapping.pulls[:, mapping.leads[number]])
    shares = pulls / max(pulls[number], 1e-300)
    shares[number] = np.inf
    group = np.argsort(-shares, kind="stable")[
        : min(_MOST_LEADS, np.count_nonzero(shares >= _ENTANGLED))
    ]
    return group[np.argsort(mapping.leads[group])]


def _distinct(haplotypes: NDArray, shares: NDArray) -> tuple[NDArray[np.uint8], NDArray]:
    kinds, which = np.unique(haplotypes.astype(np.uint8), axis=0, return_inverse=True)
    return kinds, np.array([np.bincount(which, own, len(kinds)) for own in shares])
