"""The tables of iVar and breseq, known by their columns and read as their makers define them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.formats import numbers
from abcpass.wrightfisher.formats.callers.calls import Calls, Change, Changes
from abcpass.wrightfisher.formats.tables.table import Table

_BASIS = numbers.Quantity("basis")
#: What tells apart breseq's mutations of one type at one position.
_DETAILS = ("size", "new_seq", "repeat_name", "strand", "new_copy_number", "insert_position")


class Tool(NamedTuple):
    name: str
    signature: tuple[str, ...]
    #: Further columns that are read where the table has them.
    optional: tuple[str, ...]
    #: Columns of its own that may name a sample, a time or a population.
    sample_roles: dict[str, str]
    read: Callable[[Table, dict[str, int], Changes], Calls]
    note: str

    def columns(self, header: Sequence[str]) -> dict[str, int]:
        own = {name.lower(): name for name in self.signature + self.optional}
        return {own[name.lower()]: i for i, name in enumerate(header) if name.lower() in own}

    def calls(self, table: Table, changes: Changes) -> Calls:
        if not table.size:
            return Calls.of(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        return self.read(table, self.columns(table.header), changes)


def recognise(header: Sequence[str]) -> Tool | None:
    return next((t for t in _TOOLS if set(t.signature) <= set(t.columns(header))), None)


def _described(table: Table, columns: dict[str, int], names: Sequence[str]) -> tuple[list, NDArray]:
    """Each distinct combination of these columns, as a mapping, and which each row has."""
    present = {name: columns[name] for name in names if name in columns}
    few, which = table.distinct_rows(list(present.values()))
    rows = few.cells.take(list(present.values())).tolist()
    return [
        dict(zip(present, map(table.texts.__getitem__, row), strict=True)) for row in rows
    ], which


def _ivar(table: Table, columns: dict[str, int], changes: Changes) -> Calls:
    rows, which = _described(table, columns, ("REGION", "REF", "ALT"))
    own = [
        Change(row["REGION"], row["ALT"].upper(), row["REF"].upper() * (len(row["ALT"]) == 1))
        for row in rows
    ]
    positions = table.numbers(columns["POS"], numbers.POSITION)
    reads, reference, total = table.numbers(
        [columns[name] for name in ("ALT_DP", "REF_DP", "TOTAL_DP")], numbers.COUNT
    ).T
    # A read with an indel also has the base before it, and so counts in REF_DP.
    is_snp = np.array([change.is_snp for change in own])[which]
    others = np.where(is_snp, reference, total - reads)
    for row in np.flatnonzero(reads > total)[:1]:
        cause = f"the count {reads[row]:.0f} is above its depth {total[row]:.0f}"
        raise table.error(cause, row, columns["ALT_DP"])
    passed = np.ones(table.size, bool)
    if "PASS" in columns:
        verdicts, verdict = table.labels(columns["PASS"])
        passed = np.array([text.upper() != "FALSE" for text in verdicts])[verdict]
    return Calls.of(changes.keys_of(own, which, positions, table.options), reads, others, passed)


def _breseq(table: Table, columns: dict[str, int], changes: Changes) -> Calls:
    def values(name: str, quantity: numbers.Quantity, default: float) -> NDArray:
        found = table.numbers(columns[name], quantity) if name in columns else np.nan
        return np.where(np.isnan(found), np.full(table.size, default), found)

    rows, which = _described(table, columns, ("seq_id", "type", "ref_seq", *_DETAILS))
    own = list(map(_mutation, rows))
    positions = table.numbers(columns["position"], numbers.POSITION)
    # A mutation with two new junctions has its reads counted at both: its basis is 2.
    bases = [np.maximum(values(f"{x}_read_count_basis", _BASIS, 1), 1) for x in ("new", "ref")]
    reads, others = (values(f"{x}_read_count", numbers.COUNT, np.nan) for x in ("new", "ref"))
    depths = np.floor(reads / bases[0] + others / bases[1] + 0.5)
    options, uncounted = table.options, np.isnan(depths)
    if uncounted.any():
        if not options.depth:
            cause = "the mutation has no read counts; give a depth for such rows with --depth"
            raise table.error(cause, int(uncounted.argmax()))
        depths[uncounted], options.used_depth = options.depth, True
    frequencies = values("frequency", numbers.FREQUENCY, np.nan)
    estimated = uncounted | (bases[0] > 1) | (bases[1] > 1)
    reads[estimated] = np.floor(frequencies * depths + 0.5)[estimated]
    keys = changes.keys_of(own, which, positions, options)
    return Calls.of(keys, reads, depths - reads, np.ones(table.size, bool))


def _mutation(row: dict[str, str]) -> Change:
    if row["type"].upper() == "SNP":
        return Change(row["seq_id"], row["new_seq"].upper(), row.get("ref_seq", "").upper() or "N")
    details = [row[name] for name in _DETAILS if not numbers.is_missing(row.get(name, ""))]
    return Change(row["seq_id"], "_".join([row["type"], *details]))


_TOOLS = (
    Tool(
        "iVar",
        ("REGION", "POS", "REF", "ALT", "REF_DP", "ALT_DP", "TOTAL_DP"),
        ("PASS",),
        {},
        _ivar,
        "A SNP is ALT_DP of ALT_DP plus REF_DP, and an indel ALT_DP of TOTAL_DP.",
    ),
    Tool(
        "breseq",
        ("seq_id", "position", "type", "new_seq", "frequency"),
        (
            "ref_seq",
            *_DETAILS,
            *(f"{x}_read_count{y}" for x in ("new", "ref") for y in ("", "_basis")),
        ),
        {"sample": "title"},
        _breseq,
        "A mutation is new_read_count of that plus ref_read_count. Where reads are counted at "
        "several junctions or not at all, its count is the frequency times the depth, rounded.",
    ),
)
