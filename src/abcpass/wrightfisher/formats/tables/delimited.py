"""Tables in text: separated by tabs, semicolons, commas or spaces."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from abcpass.wrightfisher.formats import limits
from abcpass.wrightfisher.formats.names import quoted
from abcpass.wrightfisher.formats.read_options import ReadOptions
from abcpass.wrightfisher.formats.tables import header
from abcpass.wrightfisher.formats.tables.table import Row, Table, build_table
from abcpass.wrightfisher.formats.text import Block, TextFile

#: In order of preference. None stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", "|", None)
_ROWS_COMPARED = 10
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_NUMBERS_IN_ONE_CELL = re.compile(r"(?:^|\t)[0-9./]+ +[0-9]")


def read_table(text: TextFile, options: ReadOptions) -> Table:
    for number, line in text.head:
        if len(line) > limits.MAX_COLUMNS and max(map(line.count, "\t;,| ")) >= limits.MAX_COLUMNS:
            cause = f"the table has more than the limit of {limits.MAX_COLUMNS:,} columns"
            raise options.error(cause, number)
    index, separator = _find_header([line for _, line in text.head], options)
    near = text.head[: index + 1 + _ROWS_COMPARED]
    rows = [(number, _split(line, separator)) for number, line in near]
    names = header.finished_header(rows[:index], rows[index], rows[index + 1 :], options)
    below = _rows(text.blocks(names[0] + 1), separator, options)
    return build_table(options, names, below, "." if separator == "," else None)


def _find_header(lines: list[str], options: ReadOptions) -> tuple[int, str | None]:
    """The line that has most names of columns and is as wide as those below, and its separator."""
    # Of very long lines, as ApproxWF's can be, the first few must do.
    judged = lines if sum(map(len, lines)) < 10**6 else lines[:3]
    best, found = (False, 0), None
    for index, line in enumerate(judged):
        separators: Sequence[str | None]
        separators = [mark for mark in _SEPARATORS if mark and mark in line] or [None]
        merits = {mark: header.merit(_split(line, mark), options) for mark in separators}
        if "\t" in line and " " in line:
            merits[None] = header.merit(_split(line, None), options)
        if not any(merits.values()):
            continue
        below = [row for row in judged[index + 1 :] if row[0] != "#"][:_ROWS_COMPARED]
        fitting = [mark for mark in merits if merits[mark] and _fits(line, below, mark)]
        mark = max([mark for mark in fitting if mark] or fitting or merits, key=merits.__getitem__)
        if mark == "\t" and None in fitting and _mixes_spaces(line, below):
            mark = None
        if (rank := (bool(fitting), merits[mark])) > best:
            best, found = rank, (index, mark)
    if found:
        return found
    for index, line in enumerate(judged):
        for mark in _SEPARATORS:
            if line[0] != "#" and _split(line, mark)[1:] and _fits(line, judged[index + 1 :], mark):
                return index, mark
    raise options.error(
        f"the format is not known: the file begins with {quoted(lines[0])}, and has no header "
        "with columns such as locus, generation, count and depth"
    )


def _fits(line: str, below: list[str], separator: str | None) -> bool:
    return header.fits_below(_split(line, separator), [_split(row, separator) for row in below])


def _mixes_spaces(line: str, below: list[str]) -> bool:
    """Whether spaces separate cells as the tabs do, rather than being part of them."""
    if len({len(row.split()) for row in [line, *below]}) > 1:
        return False
    uneven = len({row.strip().count("\t") for row in [line, *below]}) > 1
    return uneven or any(map(_NUMBERS_IN_ONE_CELL.search, below))


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    if separator is None:
        return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _rows(blocks: Iterable[Block], separator: str | None, options: ReadOptions) -> Iterator[Row]:
    lines = chain.from_iterable(enumerate(lines, first) for first, lines in blocks)
    for number, line in lines:
        if '"' not in line:
            if line:
                yield number, line.split(separator)
        elif separator is None or line[0] == "#":
            yield number, _split(line, separator)
        else:
            yield number, _quoted_row(number, line, lines, separator, options)


def _quoted_row(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str, options: ReadOptions
) -> list[str]:
    """A row with quotes, which may hold line ends and so take in the lines that follow."""
    more = (text + "\n" for _, text in rest)
    reader = csv.reader(chain([line + "\n"], more), delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = None
    if cells is None or reader.line_num > 5 or cells[-1].endswith("\n"):
        raise options.error("a quotation mark is not closed", number)
    return cells
