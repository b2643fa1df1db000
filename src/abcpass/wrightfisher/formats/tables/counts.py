"""Long and wide tables of counts or frequencies."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import limits, numbers
from abcpass.wrightfisher.formats.names import listed, quoted, text_array
from abcpass.wrightfisher.formats.tables import allele_rows, measures, unused
from abcpass.wrightfisher.formats.tables.axes import Loci, Samples, find_loci, find_samples
from abcpass.wrightfisher.formats.tables.layout import Layout, find_layout
from abcpass.wrightfisher.formats.tables.table import Labels, Table


def read(table: Table, format: str | None) -> Experiment:
    return read_layout(table, find_layout(table, format))


def read_layout(table: Table, layout: Layout) -> Experiment:
    options = table.options
    loci, samples = find_loci(table, layout), find_samples(table, layout)
    shape = len(loci.names), len(samples.descriptions)
    limits.check_size(options.name, *shape)
    _note_columns(table, layout)
    counts, depths = measures.reads(table, layout)
    cells = np.broadcast_to(loci.numbers * shape[1] + samples.numbers, counts.shape)
    missing = np.isnan(counts) | np.isnan(depths)

    labels = None
    if "allele" in layout.roles and layout.axis != "locus":
        labels = table.labels(layout.roles["allele"]).renamed(_allele_name)
    alleles = None if labels is None else _one_allele_each(labels, loci)
    if labels is not None and alleles is None:
        keys = cells * len(labels.names) + labels.numbers[:, None]
        _refuse_repeats(keys, cells, table, layout, loci, samples)
        rows = allele_rows.AlleleRows(table, layout, loci, samples, labels)
        counts, depths, alleles = rows.pairs(cells, counts, depths)
    else:
        if np.isinf(depths).any():
            cause = "no column gives the depth; name it with --column depth=NAME, or give --depth"
            raise options.error(cause, table.header_place)
        _refuse_repeats(cells, cells, table, layout, loci, samples)
        options.note(measures.describe(table, layout))
        counts, depths = (_spread(x, missing, cells, shape) for x in (counts, depths))
        counts, depths = samples.mapping.gather(counts), samples.mapping.gather(depths)
        if cells.size < shape[0] * shape[1]:
            absent = shape[0] * shape[1] - cells.size
            options.note(f"Samples for which a locus has no row are missing, not zero: {absent:,}.")
    unused.warn_of_treatments(table, layout, samples)
    if missing.any():
        first = f"{options.unit} {table.places[missing.any(axis=1).argmax()]}"
        options.note(
            f"Samples with an empty or NA cell are missing, not zero: {missing.sum():,}, the first "
            f"on {first}."
        )
    return samples.mapping.experiment(
        options, loci.names, counts, depths, places=loci.places, alleles=alleles
    )


def _note_columns(table: Table, layout: Layout) -> None:
    read_as = [
        f"{quoted(table.header[column]) if table.header[column] else 'the first'} as {role}"
        for role, column in layout.roles.items()
        if role in ("locus", "replicate", "generation") and table.header[column].lower() != role
    ]
    if read_as:
        table.options.note(f"Columns are read thus: {', '.join(read_as)}.")
    if ignored := table.other_names(layout.columns()):
        table.options.note(f"Columns that are not used: {listed(ignored)}.")


def _allele_name(text: str) -> str:
    if text != "-" and numbers.is_missing(text):
        return ""
    return text.upper() if text in "acgt" else text.removesuffix(".0")


def _one_allele_each(labels: Labels, loci: Loci) -> NDArray[np.object_] | None:
    """Each locus's allele, unless some locus has several."""
    names = text_array([*labels.names, ""])
    named = (names != "")[labels.numbers]
    owners = np.broadcast_to(loci.numbers[:, 0], named.shape)[named]
    chosen = np.full(len(loci.names), -1)
    chosen[owners] = labels.numbers[named]
    return names[chosen] if (chosen[owners] == labels.numbers[named]).all() else None


def _spread(values: NDArray, missing: NDArray, cells: NDArray, shape: tuple[int, int]) -> NDArray:
    spread = np.zeros(shape[0] * shape[1], np.int32)
    spread[cells] = np.where(missing, 0, np.floor(values + 0.5))
    return spread.reshape(shape)


def _refuse_repeats(
    keys: NDArray, cells: NDArray, table: Table, layout: Layout, loci: Loci, samples: Samples
) -> None:
    order = np.argsort(keys, axis=None, kind="stable")
    ordered = keys.ravel()[order]
    same = np.flatnonzero(ordered[1:] == ordered[:-1])
    if not same.size:
        return
    pair = same[order[same + 1].argmin()]
    first, again = order[pair : pair + 2]
    locus, sample = divmod(cells.flat[again], len(samples.descriptions))
    rows = [first // keys.shape[1], again // keys.shape[1]]
    hint = unused.advice_on_repeat(table, layout, rows)
    raise table.error(
        f"a repeated sample: locus {quoted(loci.names[locus])} has {samples.descriptions[sample]} "
        f"on {table.options.unit} {table.places[rows[0]]} already{hint}",
        rows[1],
    )
