"""What comes before the sampler: mapping the chromosomes, and calibrating ne's statistic."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import BudgetError, InputError
from abcpass.sampling.runtime.checkpoint import Checkpoint
from abcpass.sampling.runtime.workers import Workers
from abcpass.wrightfisher.diagnostics.linkage import linkage
from abcpass.wrightfisher.linked.calibration import SizeStatistic, calibrate
from abcpass.wrightfisher.linked.counts_alone import Fit
from abcpass.wrightfisher.linked.drift import DriftStatistic
from abcpass.wrightfisher.linked.effects import Unit, centred
from abcpass.wrightfisher.linked.signals import Mapping, Signal, SparsePrior, learned_scale
from abcpass.wrightfisher.linked.study import Study
from abcpass.wrightfisher.model.priors import extremes

# Streams of random numbers.
_MAPPING, _UNITS, _CALIBRATION = range(3)
_SECONDS_BETWEEN_LINES = 5


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """Lists have an entry for each chromosome.

    units: one for each signal. If none is listed, the likeliest locus stands in.
    size: None if ne is fixed.
    is_linked: whether the simulations that calibrated ne had linkage.
    largest_ne: a rough upper bound, from before any simulation.
    """

    mappings: list[Mapping]
    units: list[list[Unit]]
    fit: Fit
    size: SizeStatistic | None
    is_linked: bool
    largest_ne: float


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence([seed, 2**31 + 12], spawn_key=key))


def _map(_: None, task: Any, __: Any) -> Mapping:
    chromosome, fit, rng = task
    return chromosome.map(fit, rng)


def _make_units(_: None, task: Any, __: Any) -> list[Unit]:
    chromosome, mapping, fit, rng = task
    return centred(chromosome.units(mapping, fit, rng), fit.ne, rng) if mapping.signals else []


def _replicate(_: None, task: Any, __: Any) -> list[tuple[NDArray, NDArray]]:
    chromosome, effects, truths, is_linked, rng = task
    replicate = chromosome.replicate if is_linked else chromosome.replicate_unlinked
    return [replicate(effects, 1 / drift, noise, rng) for drift, noise in truths]


class Fitting:
    """Chromosomes run side by side on the workers. Their mappings are kept in the checkpoint."""

    def __init__(
        self,
        study: Study,
        seed: int,
        workers: Workers,
        store: Checkpoint | None,
        deadline: float,
        progress: bool,
    ):
        self.deadline, self.progress = deadline, progress
        self.study, self.seed, self.workers, self.store = study, seed, workers, store
        self._stored: dict[str, NDArray] = ((store and store.read()) or ({}, {}))[1]
        self._round = self._calls = 0
        self._shown = time.monotonic()
        low, high = extremes(study.ne)
        self._bounds = (1 / high, 1 / low)
        self._counts = np.vstack([own.counts[own.markers] for own in study.chromosomes])

    def run(self) -> Fitted:
        study = self.study
        self._save()
        effects = [np.zeros(len(own.rows)) for own in study.chromosomes]
        statistic = self._statistic(effects, self._bounds)
        if not (isinstance(study.ne, float) or statistic.is_informed):
            raise InputError(
                f"{study.experiment.source}: these data cannot tell drift from selection. That "
                "takes common alleles in two replicates or in three samples; or give --ne"
            )
        prior = SparsePrior(study.loci, may_be_dense=study.kind == "sequences")
        fit = Fit(1 / statistic.pilot[0], statistic.pilot[1], prior)
        if study.kind == "sequences":
            # Few haplotypes carry all alleles, so ne is far too low until selection is taken out.
            fit = fit._replace(ne=max(fit.ne, float(np.prod(self._bounds) ** -0.5)))
        mappings = self._mappings(fit, None)
        if study.kind == "sequences":
            effects = [own.p_selected * own.means for own in mappings]
            fit = fit._replace(ne=1 / self._statistic(effects, self._bounds).pilot[0])
            mappings = self._mappings(fit, mappings)
        effects = self._effects(mappings, fit)
        size, is_linked = None, True
        if isinstance(study.ne, float):
            statistic = self._statistic(effects, (1e-7, 1))
        else:
            statistic = self._statistic(effects, self._bounds)
            is_linked = all(
                own.simulates_linkage(1 / statistic.pilot[0]) for own in study.chromosomes
            )
            size = self._calibrated(statistic, effects, is_linked)
            fit = fit._replace(ne=size.estimate(study.ne), noise=size.noise)
        mappings = self._mappings(fit, mappings)
        fit = fit._replace(prior=replace(prior, scale=learned_scale(mappings)))
        return Fitted(
            mappings=mappings,
            units=self._units(with_candidate(mappings), fit),
            fit=fit,
            size=size,
            is_linked=is_linked,
            largest_ne=statistic.largest_ne,
        )

    def _statistic(self, effects: list[NDArray], bounds: tuple[float, float]) -> DriftStatistic:
        chromosomes = self.study.chromosomes
        return DriftStatistic(
            depths=np.vstack([own.depths[own.markers] for own in chromosomes]),
            schedule=self.study.schedule,
            copies=np.concatenate([np.full(len(own.markers), own.copies) for own in chromosomes]),
            learns_noise=self.study.learns_noise,
        ).fitted(self._counts, self._expected(effects), bounds)

    def _expected(self, effects: list[NDArray]) -> NDArray:
        pairs = zip(self.study.chromosomes, effects, strict=True)
        return np.vstack([chromosome.expected_changes(own) for chromosome, own in pairs])

    def _mappings(self, fit: Fit, earlier: list[Mapping] | None) -> list[Mapping]:
        """One round. The slab's sd and the effects elsewhere come from the round before."""
        self._round += 1
        chromosomes, prior = self.study.chromosomes, fit.prior
        effects = np.zeros(len(chromosomes))
        if earlier is not None:
            effects = np.array([own.p_selected.sum() for own in earlier])
            prior = replace(prior, scale=learned_scale(earlier))
        stored: list[dict[str, NDArray]] = [{} for _ in chromosomes]
        for key, values in self._stored.items():
            round_, place, name = key.split("/")
            if int(round_) == self._round:
                stored[int(place)][name] = values
        missing = [number for number, own in enumerate(stored) if not own]
        tasks = (
            (
                chromosomes[number],
                fit._replace(prior=replace(prior, elsewhere=effects.sum() - effects[number])),
                _generator(self.seed, _MAPPING, self._round, number),
            )
            for number in missing
        )
        for number, mapping in zip(missing, self.workers.map(_map, None, tasks), strict=True):
            stored[number] = mapping.packed()
            self._stored |= {f"{self._round}/{number}/{k}": v for k, v in stored[number].items()}
            if number == missing[-1] or (self.store and self.store.is_due()):
                self._save()
            self._report(
                f"mapped {number + 1:,} of {len(stored):,} chromosomes, round {self._round}"
            )
        return [Mapping.unpacked(own) for own in stored]

    def _report(self, step: str) -> None:
        """Show progress, at most every few seconds, and stop if the time is over."""
        if (now := time.monotonic()) > self.deadline:
            self._save()
            raise BudgetError("the budget on time ended before the signals were mapped: allow more")
        if self.progress and now > self._shown + _SECONDS_BETWEEN_LINES:
            self._shown = now
            print(f"linked loci: {step}", file=sys.stderr, flush=True)

    def _save(self) -> None:
        if self.store:
            self.store.write({"seed": self.seed}, self._stored)

    def _units(self, mappings: list[Mapping], fit: Fit) -> list[list[Unit]]:
        tasks = (
            (chromosome, mappings[number], fit, _generator(self.seed, _UNITS, self._round, number))
            for number, chromosome in enumerate(self.study.chromosomes)
        )
        return list(self.workers.map(_make_units, None, tasks))

    def _effects(self, mappings: list[Mapping], fit: Fit) -> list[NDArray]:
        """Each locus's s in the simulations that calibrate ne."""
        if self.study.kind == "sequences":
            return [own.p_selected * own.means for own in mappings]
        effects = [np.zeros(len(own.means)) for own in mappings]
        for own, mapping, units in zip(effects, mappings, self._units(mappings, fit), strict=True):
            own[mapping.leads] = [unit.means[unit.own] for unit in units]
        return effects

    def _calibrated(
        self, statistic: DriftStatistic, effects: list[NDArray], is_linked: bool
    ) -> SizeStatistic:
        study, chromosomes = self.study, self.study.chromosomes

        def experiments(truths: list[tuple[float, float]]) -> Iterator[list[NDArray]]:
            self._calls += 1
            self._report(f"simulating {len(truths)} experiments for ne")
            key = (self.seed, _CALIBRATION, self._calls)
            tasks = (
                (own, effects[number], truths, is_linked, _generator(*key, number))
                for number, own in enumerate(chromosomes)
            )
            for parts in zip(*self.workers.map(_replicate, None, tasks), strict=True):
                yield [np.vstack(own) for own in zip(*parts, strict=True)]

        inflation = 1.0
        if study.kind == "counts" or not is_linked:
            # The data may have more linkage than simulations without their haplotypes.
            markers = study.experiment.take(
                np.concatenate([x.rows[x.markers] for x in chromosomes])
            )
            simulated = (replace(markers, counts=x) for x, _ in experiments([statistic.pilot] * 5))
            seen, *made = [(linkage(x) or {}).get("inflation", 1) for x in (markers, *simulated)]
            inflation = max(seen / np.median(made), 1.0)
        return calibrate(
            statistic(self._counts, self._expected(effects)),
            statistic.pilot,
            lambda truths: np.array([statistic(*own) for own in experiments(truths)]),
            self._bounds,
            study.learns_noise,
            inflation,
        )


def with_candidate(mappings: list[Mapping]) -> list[Mapping]:
    """If there is no signal, the likeliest locus is made one: the sampler's plate needs a unit."""
    if any(own.signals for own in mappings):
        return mappings
    number = int(np.argmax([own.p_selected.max() for own in mappings]))
    own = mappings[number]
    locus, pulls = int(own.p_selected.argmax()), np.zeros((1, len(own.means)))
    pulls[0, locus] = own.means[locus] * np.sqrt(own.information[locus])
    signal = Signal(np.array([locus]), own.p_selected[[locus]], float(own.p_selected[locus]))
    return [
        *mappings[:number],
        replace(own, signals=[signal], pulls=pulls),
        *mappings[number + 1 :],
    ]
