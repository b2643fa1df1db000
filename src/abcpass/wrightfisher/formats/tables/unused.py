"""Columns that have no role, but may tell treatments or loci apart."""

from __future__ import annotations

import numpy as np

from abcpass.wrightfisher.formats import groups
from abcpass.wrightfisher.formats.tables.axes import Samples
from abcpass.wrightfisher.formats.tables.layout import Layout
from abcpass.wrightfisher.formats.tables.table import Table

#: A column with more values than this is no treatment.
_MOST_GROUPS = 50


def _columns(table: Table, layout: Layout) -> list[int]:
    used = set(layout.columns())
    return [column for column in table.filled_columns() if column not in used]


def warn_of_treatments(table: Table, layout: Layout, samples: Samples) -> None:
    if samples.mapping.groups is not None or len(samples.numbers) < len(table.places):
        return
    replicates = {use.number: use.replicate for part in samples.mapping.parts for use in part}
    for column in _columns(table, layout):
        if len(table.distinct(column)) > _MOST_GROUPS:
            continue
        names, values = table.labels(column)
        seen = np.zeros((len(samples.descriptions), len(names)), bool)
        seen[samples.numbers[:, 0], values] = True
        pairs = [(replicates[i], names[j]) for j, i in np.argwhere(seen.T) if i in replicates]
        groups.warn_if_treatment(table.header[column], pairs, table.options)


def advice_on_repeat(table: Table, layout: Layout, rows: list[int]) -> str:
    """What could tell apart two rows that have the same locus and sample."""
    others = _columns(table, layout)
    cells = {i: {table.texts[code] for code in table.codes[rows, i]} for i in others}
    differing = [table.header[i] for i in others if len(cells[i]) > 1]
    for name in differing:
        if groups.names_a_treatment(name) and "group" not in layout.roles:
            return f"; to compare treatments, give {groups.by_flag(name)}"
    if layout.axis is None and not layout.roles.keys() & {"locus", "pos"}:
        return "; no column names the loci, so give one with --column locus=NAME"
    if others and "replicate" not in layout.roles:
        return "; if a column names the replicates, give it with --column replicate=NAME"
    if differing and "group" not in layout.roles:
        return f"; if a column names treatments, give it as in {groups.by_flag(differing[0])}"
    return ""
