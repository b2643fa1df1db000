"""Keeping a part of an experiment, and accounting for every site."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from abcpass._text import counted
from abcpass.errors import InputError
from abcpass.wrightfisher.experiment import MAX_GENERATIONS, Experiment
from abcpass.wrightfisher.formats.names import listed, quoted
from abcpass.wrightfisher.formats.regions import rows_inside
from abcpass.wrightfisher.formats.request import Request


@dataclass(frozen=True, kw_only=True)
class Selection:
    replicates: Sequence[str] | None = None
    from_generation: int | None = None
    to_generation: int | None = None
    min_depth: int | None = None
    max_depth: int | None = None

    def __post_init__(self) -> None:
        for low, high, flags in (
            (self.from_generation, self.to_generation, "--from-generation and --to-generation"),
            (self.min_depth, self.max_depth, "--min-depth and --max-depth"),
        ):
            if low is not None and high is not None and low > high:
                raise InputError(f"{flags} leave nothing: {low} is above {high}")


def finish(experiment: Experiment, selection: Selection, request: Request) -> Experiment:
    """Apply the selection, check that a time series is left, and add the notes."""
    if request.regions:
        experiment = _in_regions(experiment, request)
    if not len(experiment.loci):
        raise request.error("the file has no sites")
    columns = _chosen_columns(experiment, selection, request)
    if not columns.all():
        request.note(f"Kept {columns.sum():,} of {counted(len(columns), 'sample')}.")
        experiment = _take_columns(experiment, columns)
    _check_times(experiment, request, "is selected" if not columns.all() else "is given")
    if selection.min_depth is not None or selection.max_depth is not None:
        experiment = _filter_depths(experiment, selection, request)
    _account(experiment, request)
    return replace(experiment, notes=(*experiment.notes, *request.notes))


def _in_regions(experiment: Experiment, request: Request) -> Experiment:
    chromosomes, positions = experiment.chromosomes, experiment.positions
    if chromosomes is None or positions is None:
        raise request.error("--region needs the columns chrom and pos, or loci named chrom:pos")
    for region in request.regions:
        if not region.holds(chromosomes, positions).any():
            known = sorted({*chromosomes, *request.outside} - {""})
            raise request.error(
                f"no site lies in the region {quoted(region.text)}; the chromosomes are "
                f"{listed(known)}"
            )
    rows = rows_inside(request, chromosomes, positions)
    return experiment if len(rows) == len(positions) else experiment.take(rows)


def _chosen_columns(
    experiment: Experiment, selection: Selection, request: Request
) -> NDArray[np.bool_]:
    generations = experiment.generations
    columns = np.ones(len(generations), bool)
    if selection.replicates is not None:
        known = list(dict.fromkeys(experiment.replicates))
        for name in selection.replicates:
            if name not in known:
                raise request.error(f"there is no replicate {quoted(name)}, only {listed(known)}")
        columns = np.array([name in selection.replicates for name in experiment.replicates])
    if selection.from_generation is not None:
        columns &= generations >= selection.from_generation
    if selection.to_generation is not None:
        columns &= generations <= selection.to_generation
    if not columns.any():
        raise request.error(
            f"no sample is selected; the generations run from {generations.min()} to "
            f"{generations.max()}"
        )
    return columns


def _take_columns(experiment: Experiment, columns: NDArray[np.bool_]) -> Experiment:
    firsts = experiment.replicate_bounds()[:-1]
    with_base = set(experiment.replicates[firsts[columns[firsts]]])
    groups = (tuple(x for x in group if x in with_base) for group in experiment.shared_bases)
    return replace(
        experiment,
        replicates=experiment.replicates[columns],
        generations=experiment.generations[columns],
        counts=experiment.counts.compress(columns, axis=1),
        depths=experiment.depths.compress(columns, axis=1),
        pool_sizes=None if experiment.pool_sizes is None else experiment.pool_sizes[columns],
        shared_bases=tuple(group for group in groups if len(group) > 1),
    )


def _check_times(experiment: Experiment, request: Request, verb: str) -> None:
    first, last = experiment.generations.min(), experiment.generations.max()
    bounds = experiment.replicate_bounds()
    single = list(experiment.replicates[bounds[:-1][np.diff(bounds) == 1]])
    if len(single) == len(bounds) - 1:
        what = f"(generation {first})" if first == last else "for each replicate"
        raise request.error(f"a single time point {what} {verb}; at least two are needed")
    if last - first > MAX_GENERATIONS:
        raise request.error(
            f"the samples span {last - first:,} generations, more than the limit of "
            f"{MAX_GENERATIONS:,}"
        )
    if single:
        request.note(
            f"Replicates with a single time point show no change: {listed(single)}. If that is a "
            "base sample, a sample sheet can share it among the others."
        )


def _filter_depths(experiment: Experiment, selection: Selection, request: Request) -> Experiment:
    depths, limits = experiment.depths, []
    removed = np.zeros(depths.shape, bool)
    if selection.min_depth is not None:
        removed |= (depths > 0) & (depths < selection.min_depth)
        limits.append(f"below {selection.min_depth:,}")
    if selection.max_depth is not None:
        removed |= depths > selection.max_depth
        limits.append(f"above {selection.max_depth:,}")
    excluded = experiment.excluded
    excluded = np.full(len(depths), "", object) if excluded is None else excluded.copy()
    kept = excluded == ""
    request.note(
        f"Samples with a depth {' or '.join(limits)} are taken as missing at that site: "
        f"{np.count_nonzero(removed[kept]):,} of {kept.sum() * depths.shape[1]:,}."
    )
    counts, depths = experiment.counts * ~removed, depths * ~removed
    excluded[kept & removed.any(axis=1) & ~depths.any(axis=1)] = "depth_filter"
    return replace(experiment, counts=counts, depths=depths, excluded=excluded)


def _account(experiment: Experiment, request: Request) -> None:
    reasons = Counter(() if experiment.excluded is None else experiment.excluded)
    del reasons[""]
    kept = len(experiment.loci) - reasons.total()
    reasons += Counter(outside_region=request.outside.total())
    dropped = ", ".join(f"{number:,} {reason}" for reason, number in reasons.most_common())
    tally = f"{reasons.total():,} dropped" + f" ({dropped})" * bool(dropped)
    if not kept:
        raise request.error(f"no usable locus: {tally}")
    if not experiment.depths.any():
        raise request.error("no usable locus: every sample is missing, or has depth 0")
    replicates = len(experiment.replicate_bounds()) - 1
    request.note(
        f"{counted(kept + reasons.total(), 'site')} read, {kept:,} kept, {tally}. "
        f"{counted(len(experiment.generations), 'sample')} in {counted(replicates, 'replicate')}, "
        f"from generation {experiment.generations.min()} to {experiment.generations.max()}."
    )
