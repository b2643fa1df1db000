"""A table's cells. Each distinct text is stored, and later parsed, once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass._text import counted
from abcpass.errors import InputError
from abcpass.wrightfisher.formats import limits, numbers
from abcpass.wrightfisher.formats.groups import SHARING_HINT
from abcpass.wrightfisher.formats.names import clean, quoted, replicate_name
from abcpass.wrightfisher.formats.read_options import ReadOptions

#: Its line or row number, and its cells.
Row = tuple[int, list[str]]

_RATIO = re.compile(r"[0-9.,+-]+ */ *[0-9.,+-]+")
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[][^0-9]*[)\]]|-?")
_CELLS_AT_ONCE = 2_000


class Labels(NamedTuple):
    """Names in order of first appearance, and which of them each row has."""

    names: list[str]
    numbers: NDArray[np.intp]

    def by_row(self) -> list[str]:
        return [self.names[number] for number in self.numbers]

    def renamed(self, rename: Callable[[str], str]) -> Labels:
        """With new names, which may bring several together."""
        merged: dict[str, int] = {}
        new = [merged.setdefault(rename(name), len(merged)) for name in self.names]
        return Labels(list(merged), np.array(new, np.intp)[self.numbers])


def first_appearances(keys: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The row at which each distinct key first comes, in order, and each row's number for it."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[inverse]


@dataclass(eq=False)
class Table:
    options: ReadOptions
    header: list[str]
    header_place: int | None
    texts: list[str]
    #: For each row and column, the number of its text.
    codes: NDArray[np.int32]
    places: NDArray
    decimal: str | None = None

    def error(self, cause: str, row: int, column: int | None = None) -> InputError:
        where = "" if column is None else f", column {quoted(self.header[column])}"
        return self.options.error(cause, f"{self.places[row]}{where}")

    def distinct(self, columns: int | list[int]) -> list[str]:
        return [self.texts[code] for code in self._used(self.codes[:, columns])]

    def filled_columns(self) -> list[int]:
        filled = np.fromiter(map(bool, self.header), bool, len(self.header))
        if not filled.all():
            filled[~filled] = self.has_text(self.codes[:, ~filled]).any(axis=0)
        return np.flatnonzero(filled).tolist()

    def has_text(self, codes: NDArray) -> NDArray[np.bool_]:
        return np.fromiter(map(bool, self.texts), bool, len(self.texts))[codes]

    def other_names(self, used: Iterable[int]) -> list[str]:
        used = set(used)
        return [self.header[i] or f"column {i + 1}" for i in self.filled_columns() if i not in used]

    def kind(self, column: int) -> str:
        """What most of a column's first values are: "number", "ratio", "text" or "empty"."""
        texts = (self.texts[code] for code in self.codes[:, column])
        values = list(islice((text for text in texts if not numbers.is_missing(text)), 3))
        if not values:
            return "empty"
        if any(map(_RATIO.fullmatch, values)):
            return "ratio"
        found = sum(numbers.is_number(value.rstrip("% ")) for value in values)
        return "number" if 2 * found >= len(values) else "text"

    def labels(self, column: int, noun: str | None = None, hint: str = "") -> Labels:
        """A column of names. With a noun to say what they are, none may be empty."""
        codes = self.codes[:, column]
        firsts, rows = first_appearances(codes)
        names = [self.texts[code] for code in codes[firsts].tolist()]
        if noun and "" in names:
            raise self.error(f"the {noun} has no name{hint}", firsts[names.index("")])
        return Labels(names, rows).renamed(str)

    def replicates(self, column: int, hint: str = "") -> Labels:
        labels = self.labels(column, "replicate", hint).renamed(replicate_name)
        # Among numbers, NA is a gap. Among names, it could be North America.
        odd = [name for name in labels.names if not name.isdigit()]
        if odd and len(odd) < len(labels.names) and all(map(numbers.is_missing, odd)):
            row = (labels.numbers == labels.names.index(odd[0])).argmax()
            raise self.error(f"the replicate is missing{hint}", int(row))
        return labels

    def groups(self, column: int) -> Labels:
        """A column of treatments or the like. "None" and "-" are names that controls have."""
        labels = self.labels(column).renamed(replicate_name)
        for number, name in enumerate(labels.names):
            if name.lower() in ("", "na", "n/a", "#n/a", "<na>", "nan"):
                row = int((labels.numbers == number).argmax())
                raise self.error(f"the group is missing{SHARING_HINT}", row, column)
        return labels

    def numbers(
        self,
        columns: int | list[int],
        quantity: numbers.Quantity,
        part: Callable[[str], str] = str,
    ) -> NDArray[np.float64]:
        """The numbers in these columns, or in a part of each cell. NaN stands for a missing one."""
        codes = self.codes[:, columns]
        used = self._used(codes)
        decimal = self.options.decimal or self.decimal
        decimal = decimal or numbers.decimal_mark(self.texts[code] for code in used)
        values, faults = np.empty(len(self.texts)), {}
        for code in used:
            try:
                values[code] = numbers.parse(part(self.texts[code]), quantity, decimal)
            except numbers.BadNumberError as error:
                faults[code] = str(error)
        if faults:
            codes = codes.reshape(len(codes), -1)
            row, which = np.argwhere(np.isin(codes, list(faults)))[0]
            raise self.error(faults[codes[row, which]], row, np.atleast_1d(columns)[which])
        return values[codes]

    def _used(self, codes: NDArray) -> list[int]:
        if codes.size < len(self.texts) // 16:
            return sorted(set(codes.ravel().tolist()))
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        return np.flatnonzero(used).tolist()


def build_table(
    options: ReadOptions, header: Row, rows: Iterable[Row], decimal: str | None = None
) -> Table:
    """Collect the rows below a header, without comments, units, totals and empty rows."""
    place, names = header
    known: defaultdict[str, int] = defaultdict(count().__next__)
    width, blocks, places = len(names), [], []
    rows, size = iter(rows), 0
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        numbered, cells = zip(*batch, strict=True)
        if set(map(len, cells)) != {width}:
            cells = tuple(_fitted(row, names, options) for row in batch)
        texts = chain.from_iterable(cells)
        blocks.append(np.fromiter(map(known.__getitem__, texts), np.int32).reshape(-1, width))
        places.append(np.array(numbered, np.int64))
        if (size := size + width * len(batch)) > limits.MAX_CELLS:
            raise options.error(f"the table has more than the limit of {limits.MAX_CELLS:,} cells")
    codes = np.concatenate([np.zeros((0, width), np.int32), *blocks])
    lines = np.concatenate([np.zeros(0, np.int64), *places])
    table = Table(options, names, place, list(map(clean, known)), codes, lines, decimal)
    return without_other_rows(table)


def _fitted(row: Row, header: Sequence[str], options: ReadOptions) -> list[str]:
    """A row of another width than the header's, which only empty cells can explain."""
    number, cells = row
    width = len(header)
    if not any(map(clean, cells)):
        return [""] * width
    if not any(map(clean, cells[width:])) and not any(header[len(cells) :]):
        return (cells + [""] * width)[:width]
    if clean(cells[0]).startswith("#"):
        return [""] * width
    hint = "; a name or number with the separator in it needs quotes" * (len(cells) > width)
    raise options.error(f"{counted(len(cells), 'cell')} where the header has {width}{hint}", number)


def without_other_rows(table: Table) -> Table:
    texts, codes = table.texts, table.codes
    filled = table.has_text(codes)
    keep = np.asarray(filled.any(axis=1))
    if keep.any():
        leading = codes[np.arange(len(codes)), filled.argmax(axis=1)]
        first_name = next((name for name in table.header if name), "")
        odd = [code for code, text in enumerate(texts) if text == first_name or text[:1] == "#"]
        for row in np.flatnonzero(np.isin(leading, odd)):
            cells = [texts[code] for code in codes[row]]
            is_comment = texts[leading[row]][:1] == "#" and filled[row].sum() == 1
            keep[row] &= cells != table.header and not is_comment
    if keep.any() and all(_UNIT.fullmatch(texts[code]) for code in codes[keep.argmax()]):
        keep[keep.argmax()] = False
    if keep.sum() > 1 and _is_totals(table, rows := np.flatnonzero(keep), leading):
        keep[rows[-1]] = False
        place = f"{table.options.unit} {table.places[rows[-1]]}"
        table.options.note(f"Skipped the row of totals on {place} of {table.options.name}.")
    if not keep.any():
        raise table.options.error("the table has a header but no rows", table.header_place)
    if not keep.all():
        table.codes, table.places = codes[keep], table.places[keep]
    return table


def _is_totals(table: Table, rows: NDArray, leading: NDArray) -> bool:
    """Whether the last row alone is headed as a total."""
    code = leading[rows[-1]]
    return bool(_TOTALS.fullmatch(table.texts[code])) and code not in table.codes[rows[:-1]]
