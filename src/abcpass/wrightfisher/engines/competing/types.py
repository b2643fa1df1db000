"""From an experiment to the counts of types that exclude each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass._text import listing
from abcpass.errors import InputError
from abcpass.formats.excluded_loci import names_a_file
from abcpass.formats.experiment import MAX_DEPTH, Experiment
from abcpass.formats.names import clean
from abcpass.formats.read_options import ReadOptions
from abcpass.formats.source import open_source
from abcpass.formats.text import TextFile
from abcpass.wrightfisher.engines.competing.growth import Growth, Samples

#: The most samples of one treatment. The work grows with their cube.
MOST_SAMPLES = 200
# Frequencies may add up to this much more than 1, and a rest of this much is a type of its own.
_SLACK, _LEAST_REST = 0.05, 0.01


def read_with_totals(read: Callable[..., Experiment]) -> Experiment:
    """Where the data give no depths, a sample's is the total of its counts."""
    try:
        return read()
    except InputError as refusal:
        try:
            data = read(depth=MAX_DEPTH)
        except InputError:
            raise refusal from None
        totals = data.counts.sum(axis=0)
        # Frequencies say nothing of the number of reads.
        if (data.depths[data.depths > 0] < MAX_DEPTH).any() or totals.max() > MAX_DEPTH / 2:
            raise refusal from None
    notes = [note for note in data.notes if "missing, not zero" not in note]
    notes.append("A sample's depth is the total of its counts, and a type without a row has none.")
    depths = np.broadcast_to(totals.astype(np.int32), data.counts.shape).copy()
    return replace(data, depths=depths, notes=tuple(notes))


def neutral_names(given: Any, data: Experiment) -> list[str]:
    """From a list, names with commas between, or a file with a name in each line."""
    loci = set(data.loci)
    if isinstance(given, str | Path) and given not in loci and names_a_file(given):
        options = ReadOptions(name=str(given))
        with open_source(Path(given), options) as source:
            names = [clean(line) for _, line in TextFile(source, options).lines()]
        names = names[1:] if names[:1] == ["locus"] and "locus" not in loci else names
        where = f"{given}: "
    else:
        is_text = isinstance(given, str | Path) and given not in loci
        names = str(given).split(",") if is_text else np.ravel(given).tolist()
        names, where = [clean(str(name)) for name in names], "--neutral: "
    names = list(dict.fromkeys(filter(None, names)))
    if (unknown := [name for name in names if name not in loci]) or not names:
        raise InputError(
            f"{where}{listing(unknown, show=repr) or 'nothing'} is neither a file nor among the "
            f"loci of {data.source}, which have names such as {listing(list(data.loci[:3]))}"
        )
    return names


def require_exclusive(data: Experiment) -> None:
    totals = (data.counts / np.maximum(data.depths, 1)).sum(axis=0)
    for column in np.flatnonzero(totals > 1 + _SLACK)[:1]:
        raise InputError(
            f"{data.source}: the frequencies add up to {totals[column]:.2f} in generation "
            f"{data.generations[column]} of replicate {data.replicates[column]!r}, so the loci do "
            "not exclude each other. For mutations in a population without recombination, use "
            "--clonal"
        )


def growth_of(data: Experiment, rows: NDArray, columns: NDArray) -> tuple[Growth, NDArray]:
    """For these loci and samples, and each of those samples' place in the model.

    The reads of all other types are a last type, if there are many.
    """
    counts, depths = data.counts[rows][:, columns], data.depths[rows][:, columns]
    names, generations = data.replicates[columns], data.generations[columns]
    is_first = np.append(True, names[1:] != names[:-1])
    firsts, places = np.flatnonzero(is_first), np.arange(len(columns))
    seen: dict[tuple, int] = {}
    for first in firsts.tolist():
        places[first] = seen.setdefault((generations[first], counts[:, first].tobytes()), first)
    kept, places = np.unique(places, return_inverse=True)
    if len(kept) > MOST_SAMPLES:
        raise InputError(
            f"{data.source}: --competing takes {MOST_SAMPLES} samples of a treatment, not "
            f"{len(kept):,}. Take fewer with --keep-replicates or --to-generation"
        )
    replicates = np.cumsum(is_first) - 1
    samples = Samples(
        times=(generations - generations[firsts][replicates])[kept].astype(float),
        replicates=np.where(is_first, -1 - places, replicates)[kept],
        previous=np.where(is_first, places, np.roll(places, 1))[kept],
        bases=places[firsts][replicates][kept],
    )
    counts, depths = counts[:, kept].astype(float), depths[:, kept].astype(float)
    rest = np.maximum(1 - (counts / np.maximum(depths, 1)).sum(axis=0), 0)
    if rest.mean() > _LEAST_REST:
        is_missing = (depths == 0) & (depths @ samples.same_base > 0)
        whole = depths.max(axis=0) * ~is_missing.any(axis=0)
        counts, depths = np.vstack([counts, rest * whole]), np.vstack([depths, whole])
    return Growth.of(samples, counts, depths), places
