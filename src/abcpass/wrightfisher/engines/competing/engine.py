"""The engine `competing`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from abcpass import InputError, Result
from abcpass._text import listing
from abcpass.formats.experiment import Experiment
from abcpass.results.summaries import join_flags
from abcpass.sampling.batches import Arrays
from abcpass.sampling.runtime.progress import Display
from abcpass.wrightfisher.engines.competing import types
from abcpass.wrightfisher.engines.competing.checks import MISFIT_LEVEL, findings
from abcpass.wrightfisher.engines.competing.estimates import Estimates, Mixture, estimate
from abcpass.wrightfisher.engines.competing.growth import Growth
from abcpass.wrightfisher.engines.competing.noise import NE_PRIOR, NoiseUpdate, run_pilot
from abcpass.wrightfisher.engines.interface import Fit, Settings
from abcpass.wrightfisher.engines.lineages import ENDS, LineageEngine
from abcpass.wrightfisher.engines.own_update import Clock, sample_with
from abcpass.wrightfisher.model.priors import Repeated
from abcpass.wrightfisher.study import Study

#: A type with fewer reads in a treatment is left out of it, and one with fewer after its first
#: sample is flagged.
LEAST_READS, FEW_READS = 3, 10

# Each s is averaged over so many draws of the noise: the fewer, the more types there are.
_DRAWS, _MOST_WORK = (6, 100), 2e9
_REST = "all other reads"


@dataclass(frozen=True)
class _Contest:
    """One treatment's loci and samples, with the samples' `places` in the model."""

    rows: NDArray
    columns: NDArray
    growth: Growth
    places: NDArray


class CompetingEngine(LineageEngine):
    name = "competing"
    title = "a mixed model of the types' growth, whose noise is learned"
    method = "slice sampling of the noise in a linear mixed model, given which each s is normal"
    taken = ("competing", "neutral")

    def __init__(self, study: Study, experiment: Experiment):
        data = self.experiment = experiment
        neutral = None if study.neutral is None else types.neutral_names(study.neutral, data)
        self._assume(replace(study, neutral=neutral), NE_PRIOR)
        types.require_exclusive(data)
        excluded = np.full(len(data.loci), "", object) if data.excluded is None else data.excluded
        self.reasons, self._contests = np.where(excluded != "", excluded, "few_reads"), {}
        has_reads = data.counts.max(axis=0) > 0
        for first, end in pairwise(data.replicate_bounds()):
            has_reads[first:end] &= has_reads[first:end].sum() > 1
        for name, columns in self._treatments.items():
            columns, where = columns[has_reads[columns]], f" of {name!r}" * bool(name)
            if not len(columns):
                raise InputError(f"{data.source}: no replicate{where} has two samples with reads")
            is_common = data.counts[:, columns].sum(axis=1) >= LEAST_READS
            rows = np.flatnonzero(is_common & (excluded == ""))
            self.reasons[rows] = ""
            self._require_loci(f"{LEAST_READS} reads")
            contest = _Contest(rows, columns, *types.growth_of(data, rows, columns))
            if len(contest.growth.counts) < 2:
                raise InputError(f"{data.source}: the samples{where} have one type, and no rival")
            self._contests[name] = contest
        self._reference = neutral or [self._commonest()]
        for name, contest in self._contests.items():
            if not self._is_reference(contest).any():
                raise InputError(
                    f"{data.source}: {listing(self._reference)} has no reads"
                    f"{f' in {name!r}' * bool(name)}, so it cannot be the reference. Name another "
                    "with --neutral"
                )

    def _names(self, contest: _Contest) -> NDArray:
        return np.append(self.experiment.loci[contest.rows], _REST)[: len(contest.growth.counts)]

    def _commonest(self) -> str:
        contest = next(iter(self._contests.values()))
        growth = contest.growth
        return self._names(contest)[growth.counts[:, growth.samples.times == 0].sum(1).argmax()]

    def _is_reference(self, contest: _Contest) -> NDArray[np.bool_]:
        names = set(self._reference)
        return np.array([name in names for name in self._names(contest)])

    def fit(self, settings: Settings) -> Fit:
        clock, identity, ne = Clock(settings), self._identity(), self.assumptions.priors["ne"]
        with threadpool_limits(1, "blas"):
            with Display(settings.progress) as clock.show:
                pilots = [run_pilot(one.growth, ne, clock.left) for one in self._contests.values()]
            update = NoiseUpdate([model for _, model in pilots])
            priors = {name: Repeated(prior, len(pilots)) for name, prior in update.priors.items()}
            sampled = sample_with(update, priors, None, settings, identity, clock, self.most_sweeps)
            estimates = self._estimates(sampled, update, [growth for growth, _ in pilots])
        sampled.info["seconds"] = clock.seconds
        loci, *tables = self._tables(estimates)
        against = "the neutral types" if len(self._reference) > 1 else self._reference[0]
        return Fit(
            sampled=self._by_treatment(sampled),
            loci=loci,
            tables=self._as_groups(*tables),
            about={"limits": [f"Each s is a rate of growth against {against}."]},
            check=lambda _: findings(estimates),
        )

    def _estimates(
        self, sampled: Result, update: NoiseUpdate, growths: list[Growth]
    ) -> dict[str, Estimates]:
        draws = {k: np.concatenate(sampled.posterior[k].values) for k in update.priors}
        work = sum(len(growth.counts) * len(growth.levels) ** 2 * 30 for growth in growths)
        count = int(np.clip(_MOST_WORK / work, *_DRAWS))
        chosen = np.linspace(0, len(draws["read_noise"]) - 1, count).astype(int)
        states = [{name: values[at] for name, values in draws.items()} for at in chosen]
        return {
            name: estimate(
                growths[place],
                [update.models[place].noise(update.own(state, place)) for state in states],
                self._is_reference(contest),
            )
            for place, (name, contest) in enumerate(self._contests.items())
        }

    def _tables(self, estimates: dict[str, Estimates]) -> tuple:
        """The columns of the loci, which are the reference group's, and those of the lineages."""
        data, used = self.experiment, np.flatnonzero(self.reasons == "")
        loci, lineages, fitness, shares, against = {}, [], [], [], None
        for name, own in estimates.items():
            contest = self._contests[name]
            rows, count = np.searchsorted(used, contest.rows), len(contest.rows)
            means, sds = np.full((2, len(own.s.means), len(used)), np.nan)
            means[:, rows], sds[:, rows] = own.s.means[:, :count], own.s.sds[:, :count]
            s, growth = Mixture(means, sds), contest.growth
            p_fit, flags = np.full(len(used), np.nan), np.full(len(used), "few_reads", object)
            p_fit[rows], is_reference = own.p_fit[:count], self._is_reference(contest)[:count]
            flags[rows] = join_flags(
                reference=is_reference,
                misfit=p_fit[rows] < MISFIT_LEVEL,
                few_reads=growth.counts[:count, growth.samples.times > 0].sum(axis=1) < FEW_READS,
            )
            figures, names = s.figures("s"), data.loci[used]
            if against is None:
                against, loci = s, figures | {"p_positive": 1 - s.cdf(0.0), "p_fit": p_fit}
                loci |= {"flags": flags, "lineage": names}
            table: Arrays = {"replicate": np.full(len(used), "all", object), "lineage": names}
            table |= {"parent": np.full(len(used), "", object), "members": names}
            table |= {"p_parent": np.ones(len(used))}
            table |= {f"{k}_{end}": figures[f"s_{end}"] for k in ("s", "fitness") for end in ENDS}
            table |= {"origin": np.full(len(used), np.nan), "p_fit": p_fit, "flags": flags}
            table |= {"group": np.full(len(used), name, object)} if name else {}
            if len(estimates) > 1:
                gaps = {} if s is against else (s - against).figures("difference")
                blank = np.full(len(used), np.nan)
                table |= {key: gaps.get(key, blank) for key in (f"difference_{e}" for e in ENDS)}
            lineages.append({key: values[rows] for key, values in table.items()})
            figures = own.mean_fitness.figures("fitness")
            fitness.append({f"fitness_{e}": figures[f"fitness_{e}"][contest.places] for e in ENDS})
            both = np.full((2, count, len(data.generations)), np.nan, np.float32)
            observed = growth.counts / np.where(growth.depths > 0, growth.depths, np.nan)
            both[..., contest.columns] = np.stack([own.shares, observed])[:, :count, contest.places]
            shares.append(both)
        columns = np.concatenate([contest.columns for contest in self._contests.values()])
        return loci, _stacked(lineages), columns, _stacked(fitness), np.concatenate(shares, axis=1)

    @staticmethod
    def method_sentences(result: Result) -> list[str]:
        return [
            "The noise had parts from the reads, from each sample, from drift, from changes of "
            "fitness and, with replicates, from their differences. It was learned from at most 300 "
            "types.",
            *result.info["wrightfisher"]["limits"],
        ]


def _stacked(tables: list[Arrays]) -> Arrays:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
