"""An experiment from arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import limits, numbers
from abcpass.wrightfisher.formats.names import (
    cell_text,
    clean,
    numbered,
    quoted,
    replicate_name,
    text_array,
)
from abcpass.wrightfisher.formats.plan import ONLY_REPLICATE, Plan, Sample, first_repeat
from abcpass.wrightfisher.formats.request import Request
from abcpass.wrightfisher.formats.selection import Selection, finish


def from_arrays(
    counts: ArrayLike,
    depths: ArrayLike,
    *,
    generations: ArrayLike,
    replicates: ArrayLike | None = None,
    loci: ArrayLike | None = None,
) -> Experiment:
    """Make an experiment from counts with a row for each locus and a column for each sample.

    `depths` has that shape too, or is one depth for each sample, or one for all. NaN, a masked
    value or depth 0 is a missing sample. `generations` and `replicates` describe the columns, in
    any order. Loci are numbered from 1 unless `loci` names them.
    """
    request = Request(name="the arrays", unit="at")
    count = np.atleast_2d(_numbers(counts, numbers.COUNT, request))
    depth = _numbers(depths, numbers.DEPTH, request)
    times = _numbers(generations, numbers.GENERATION, request)
    if count.ndim != 2 or times.shape != count.shape[1:] or not count.size:
        raise request.error(
            f"counts need a row for each locus and a column for each generation, but have the "
            f"shape {count.shape} where generations have {times.shape}"
        )
    limits.check_size(request.name, *count.shape)
    try:
        depth = np.broadcast_to(depth, count.shape)
    except ValueError:
        cause = f"depths have the shape {depth.shape} where counts have {count.shape}"
        raise request.error(cause) from None
    for row, column in np.argwhere(count > depth)[:1]:
        cause = f"the count {count[row, column]:.0f} is above its depth {depth[row, column]:.0f}"
        raise request.error(cause, f"[{row}, {column}]")

    names = numbered(len(count)) if loci is None else _names(loci, "loci", len(count), request)
    if repeat := first_repeat(names.tolist()):
        raise request.error(f"the locus {quoted(names[repeat[0]])} is repeated")
    groups = text_array([ONLY_REPLICATE] * len(times))
    if replicates is not None:
        groups = text_array(
            map(replicate_name, _names(replicates, "replicates", len(times), request))
        )
    samples = [Sample(i, int(times[i]), groups[i]) for i in range(len(times))]
    if repeat := first_repeat([sample[1:] for sample in samples]):
        _, generation, replicate, _ = samples[repeat[0]]
        cause = f"the sample of generation {generation} in replicate {quoted(replicate)}"
        raise request.error(f"{cause} is repeated, in columns {repeat[0]} and {repeat[1]}")

    plan, present = Plan(samples), ~np.isnan(count + depth)
    count, depth = (plan.gather(np.where(present, x, 0)) for x in (count, depth))
    request.note("s refers to the allele whose counts are given.")
    return finish(plan.experiment(request, names, count, depth), Selection(), request)


def _numbers(values: Any, quantity: numbers.Quantity, request: Request) -> NDArray[np.float64]:
    try:
        array: NDArray[np.float64] = np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError, OverflowError):
        raise request.error(f"the {quantity.noun}s are not an array of numbers") from None
    plain = (array >= quantity.least) & (array <= quantity.most) & (array == np.rint(array))
    for value in np.unique(array[~plain]):
        try:
            numbers.parse(cell_text(float(value)), quantity)
        except numbers.BadNumberError as error:
            same = np.isnan(array) if np.isnan(value) else array == value
            place = np.argwhere(np.atleast_1d(same))[0].tolist()
            raise request.error(str(error), place) from None
    return np.rint(array)


def _names(values: Any, noun: str, size: int, request: Request) -> NDArray[np.object_]:
    array = np.atleast_1d(np.asarray(values, object))
    if array.shape != (size,):
        raise request.error(f"the counts call for {size:,} {noun}, not the shape {array.shape}")
    names = text_array(clean(cell_text(value)) for value in array)
    if not all(names):
        raise request.error(f"one of the {noun} has no name", [names.tolist().index("")])
    return names
