"""Sample sheets and .pops files."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcpass._text import counted
from abcpass.wrightfisher.formats import numbers
from abcpass.wrightfisher.formats.names import listed, quoted
from abcpass.wrightfisher.formats.plan import ONLY_REPLICATE, Plan, Sample, first_repeat
from abcpass.wrightfisher.formats.request import Request
from abcpass.wrightfisher.formats.source import open_source
from abcpass.wrightfisher.formats.tables import delimited, frames, roles, workbooks
from abcpass.wrightfisher.formats.tables.table import Table
from abcpass.wrightfisher.formats.text import TextFile

_PAIR = re.compile(r"(-?[0-9]{1,9}),([^\s,]+)")
_EVERY_REPLICATE = ("all", "*")


class _Row(NamedTuple):
    place: object
    name: str
    generation: int
    replicate: str
    pool_size: int = 0


@dataclass(frozen=True)
class Sheet:
    """A row for each use of a sample. A .pops file has no names, and goes by order."""

    origin: Request
    rows: list[_Row]
    named: bool = True

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(row.name for row in self.rows))

    @cached_property
    def name_set(self) -> frozenset[str]:
        return frozenset(self.names if self.named else ())

    def match_names(self, names: Sequence[str], request: Request) -> list[Sample]:
        """The uses of a file's named samples."""
        if not self.named:
            return self.match_order(len(names), request)
        numbers = {name: number for number, name in enumerate(names)}
        for row in self.rows:
            if row.name not in numbers:
                cause = f"{request.name} has no sample {quoted(row.name)}, only {listed(names)}"
                raise self.origin.error(cause, row.place)
        return self._samples(numbers, request)

    def match_order(self, size: int, request: Request) -> list[Sample]:
        """The uses of a file's unnamed samples: by their numbers from 1, or else in order."""
        names, numbers = self.names, {str(number + 1): number for number in range(size)}
        if self.named and set(names) <= set(numbers):
            return self._samples(numbers, request)
        if len(names) != size:
            hint = f"; list them all in order, or number them from 1 to {size}" * self.named
            listing = counted(len(names), "sample")
            raise self.origin.error(f"lists {listing}, but {request.name} has {size}{hint}")
        if self.named:
            # Numbers from 0, or those of the columns, give the order too.
            for first in (0, 4):
                if set(names) == set(numbered := [str(first + i) for i in range(size)]):
                    names = numbered
            request.note(
                f"{request.name} does not name its samples. They are taken to be, in order, "
                f"{listed(names)}."
            )
        return self._samples({name: number for number, name in enumerate(names)}, request)

    def _samples(self, numbers: dict[str, int], request: Request) -> list[Sample]:
        samples = [Sample(numbers[row.name], *row[2:]) for row in self.rows]
        plan, names = Plan(samples), {number: name for name, number in numbers.items()}
        self._check(plan, names)
        request.notes += self.origin.notes
        request.note(f"Generations and replicates come from {self.origin.name}.")
        if self.named and (unused := [name for name in numbers if name not in self.name_set]):
            request.note(f"Samples that are not in the sheet are left out: {listed(unused)}.")
        merged = dict.fromkeys(
            " + ".join(names[sample.number] for sample in part) for part in plan.parts if part[1:]
        )
        if merged:
            request.note(
                "Samples of one generation and replicate are sub-pools, and their reads are "
                f"added up: {listed(list(merged))}."
            )
        for group in plan.shared_bases():
            request.note(f"Replicates {listed(group)} share one base sample.")
        return samples

    def _check(self, plan: Plan, names: dict[int, str]) -> None:
        """A sample that is used twice must be the same base sample each time."""
        places = {row.name: row.place for row in self.rows}
        firsts, uses = plan.first_columns(), defaultdict(list)
        for part in plan.parts:
            if len({sample.pool_size > 0 for sample in part}) > 1:
                name = names[min(part, key=lambda sample: sample.pool_size).number]
                cause = f"{quoted(name)} has no pool size, but is merged with a sample that has"
                raise self.origin.error(cause, places[name])
            for sample in part:
                uses[names[sample.number]].append(part)
        for name, parts in uses.items():
            forms = {tuple(sample._replace(replicate="") for sample in part) for part in parts}
            first = all(firsts[part[0].replicate] is part for part in parts)
            if parts[1:] and (len(forms) > 1 or not first):
                raise self.origin.error(
                    f"the sample {quoted(name)} is repeated. Replicates can share only their "
                    "first sample, with the same generation, sub-pools and pool size",
                    places[name],
                )


def read_sheet(source: Any, *, encoding: str | None = None, decimal: str | None = None) -> Sheet:
    """Read a sample sheet from a path or a DataFrame."""
    if not isinstance(source, str | os.PathLike):
        return _from_table(frames.read_table(source, Request(name="the sample sheet")))
    request = Request(name=os.fspath(source), encoding=encoding, decimal=decimal)
    with open_source(Path(source), request) as opened:
        if opened.is_workbook:
            return _from_table(workbooks.read_table(opened, request, roles.describes_samples))
        text = TextFile(opened, request)
        words = (line.split("#")[0].split() for _, line in text.head)
        first = next((word for line in words for word in line), "")
        if _PAIR.fullmatch(first) or Path(source).suffix == ".pops":
            return _from_pops(text, request)
        return _from_table(delimited.read_table(text, request))


def _from_pops(text: TextFile, request: Request) -> Sheet:
    rows: list[_Row] = []
    for number, line in text.lines():
        for word in re.sub(r",\s+", ",", line.split("#")[0]).replace('"', "").split():
            if not (pair := _PAIR.fullmatch(word)):
                raise request.error(f"{quoted(word)} is not generation,replicate", number)
            rows.append(_Row(number, str(len(rows) + 1), int(pair[1]), pair[2]))
    if repeat := first_repeat([(row.generation, row.replicate) for row in rows]):
        row = rows[repeat[1]]
        raise request.error(
            f"the sample {row.generation},{row.replicate} is repeated; a sheet given with "
            "--samples can merge sub-pools",
            row.place,
        )
    return Sheet(request, rows, named=False)


def _from_table(table: Table) -> Sheet:
    request = table.request
    columns = roles.sheet_roles(table)
    if ignored := table.other_names(columns.values()):
        request.note(f"Columns of {request.name} that are not used: {listed(ignored)}.")
    size = len(table.places)
    pools = np.zeros(size)
    if "pool_size" in columns:
        pools = np.nan_to_num(table.numbers(columns["pool_size"], numbers.POOL_SIZE))
    replicates = [ONLY_REPLICATE] * size
    if "replicate" in columns:
        hint = "; for a base sample that every replicate shares, write 'all'"
        replicates = table.replicates(columns["replicate"], hint).by_row()
    cells = zip(
        table.places.tolist(),
        table.labels(columns["sample"], "sample").by_row(),
        table.numbers(columns["generation"], numbers.GENERATION).astype(int).tolist(),
        replicates,
        pools.astype(int).tolist(),
        strict=True,
    )
    rows = list(_one_replicate_each([_Row(*row) for row in cells]))
    if repeat := first_repeat([(row.name, row.replicate) for row in rows]):
        first, again = (rows[i] for i in repeat)
        cause = f"the sample {quoted(again.name)} is repeated from {request.unit} {first.place}"
        raise request.error(cause, again.place)
    return Sheet(request, rows)


def _one_replicate_each(rows: list[_Row]) -> Iterator[_Row]:
    """A row for each replicate, where a row names several, or all."""
    lists = [re.split(r"\s*[,;]\s*", row.replicate) for row in rows]
    named = dict.fromkeys(name for names in lists for name in names)
    every = [name for name in named if name and name.lower() not in _EVERY_REPLICATE]
    for row, names in zip(rows, lists, strict=True):
        shared = row.replicate.lower() in _EVERY_REPLICATE and every
        yield from (row._replace(replicate=name) for name in shared or names if name)
