"""From a file or a DataFrame to an Experiment: the options, and the choice of reader."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abcpass.errors import InputError
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import approxwf, bcf, numbers, sync, vcf, wfabc
from abcpass.wrightfisher.formats.names import clean, quoted
from abcpass.wrightfisher.formats.regions import parse_region
from abcpass.wrightfisher.formats.request import Request
from abcpass.wrightfisher.formats.selection import Selection, finish
from abcpass.wrightfisher.formats.sheet import pops_beside, read_sheet
from abcpass.wrightfisher.formats.source import open_source
from abcpass.wrightfisher.formats.tables import counts, delimited, frames, roles, workbooks
from abcpass.wrightfisher.formats.tables.table import Table, cell_text
from abcpass.wrightfisher.formats.text import TextFile

if TYPE_CHECKING:
    import pandas as pd

_LINE_READERS = {"vcf": vcf, "sync": sync, "wfabc": wfabc}
FORMATS = ("long", "wide", "fits", *approxwf.FORMATS, *_LINE_READERS)
_DECIMAL_MARKS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}


def read(
    source: str | os.PathLike[str] | pd.DataFrame | Experiment,
    *,
    format: str | None = None,
    samples: str | os.PathLike[str] | pd.DataFrame | None = None,
    depth: int | None = None,
    columns: Mapping[str, str] | None = None,
    worksheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    region: str | Iterable[str] | None = None,
    replicates: str | int | Iterable[str | int] | None = None,
    from_generation: int | None = None,
    to_generation: int | None = None,
    min_depth: int | None = None,
    max_depth: int | None = None,
) -> Experiment:
    """Read allele counts over time from a file or a DataFrame, or select from an Experiment.

    The content decides the format, unless `format` names it. `samples` is a sample sheet, `depth`
    the sample size behind a table of frequencies, and `columns` maps roles such as "count" to the
    names of columns. `worksheet`, `encoding` and `decimal` ("point" or "comma") settle what a file
    leaves open. The other options select; their ranges include both ends, and a sample outside the
    range of depths becomes missing at that site.

    The result's `notes` say what was chosen and what was dropped.
    """
    if format is not None and format not in FORMATS:
        raise InputError(f"the format is one of {', '.join(FORMATS)}, not {quoted(str(format))}")
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"the decimal mark is 'point' or 'comma', not {quoted(str(decimal))}")
    selection = Selection(
        replicates=None if replicates is None else _texts(replicates),
        from_generation=_whole(from_generation, "--from-generation", numbers.GENERATION.least),
        to_generation=_whole(to_generation, "--to-generation", numbers.GENERATION.least),
        min_depth=_whole(min_depth, "--min-depth", 0),
        max_depth=_whole(max_depth, "--max-depth", 1),
    )
    request = Request(
        name=source.source if isinstance(source, Experiment) else _name(source, "the data"),
        depth=_whole(depth, "--depth", 1),
        columns=columns or {},
        worksheet=worksheet,
        encoding=encoding,
        decimal=_DECIMAL_MARKS[decimal],
        regions=() if region is None else tuple(map(parse_region, _texts(region))),
    )
    if isinstance(source, Experiment):
        given = (format, samples, depth, columns, worksheet, encoding, decimal)
        if any(option is not None for option in given):
            raise InputError("an Experiment is read already, and takes only options that select")
        whole = selection == Selection() and not request.regions
        return source if whole else finish(source, selection, request)

    if samples is not None:
        _name(samples, "the sample sheet")
        request.sheet = read_sheet(samples, encoding=encoding, decimal=request.decimal)
    try:
        if isinstance(source, str | os.PathLike):
            experiment = _read_file(Path(source), format, request)
        else:
            experiment = _read_table(frames.read_table(source, request), format)
        if depth is not None and not request.used_depth:
            request.note("The data have depths of their own, so --depth is not applied to them.")
        return finish(experiment, selection, request)
    except MemoryError:
        raise request.error("there is not enough memory to read it") from None


def _read_file(path: Path, format: str | None, request: Request) -> Experiment:
    with open_source(path, request) as source:
        if workbooks.is_workbook(source.start):
            return _read_table(workbooks.read_table(source, request, roles.holds_counts), format)
        if request.worksheet is not None:
            raise request.error("the file is not a workbook, so --worksheet cannot be applied")
        if bcf.is_bcf(source.start):
            if format not in (None, "vcf"):
                raise request.error(f"the file is BCF, and cannot be read as {format}")
            return bcf.read(path, source, request)
        text = TextFile(source, request)
        recognised = (name for name, reader in _LINE_READERS.items() if reader.recognises(text))
        format = format or next(recognised, None)
        if format not in _LINE_READERS:
            return _read_table(delimited.read_table(text, request), format)
        if request.columns:
            raise request.error(f"the format is {format}, so --column cannot be applied")
        if format == "sync" and not request.sheet and (pops := pops_beside(path)):
            request.sheet = read_sheet(pops, encoding=request.encoding)
        return _LINE_READERS[format].read(text, request)


def _read_table(table: Table, format: str | None) -> Experiment:
    if format in _LINE_READERS:
        raise table.request.error(f"this is a table, and cannot be read as {format}")
    if format in approxwf.FORMATS or (format is None and approxwf.recognises(table)):
        return approxwf.read(table, format)
    return counts.read(table, format)


def _name(source: object, what: str) -> str:
    if isinstance(source, str | os.PathLike):
        if not os.fspath(source):
            raise InputError(f"the path of {what} is empty")
        return str(os.fspath(source))
    if frames.is_frame(source):
        return "the DataFrame"
    raise InputError(f"{what} must be a path or a DataFrame, not {type(source).__name__}")


def _texts(values: Any) -> list[str]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [clean(cell_text(value)) for value in (values if several else [values])]


def _whole(value: Any, flag: str, least: int) -> int | None:
    if value is None:
        return None
    number: Any = value
    if not (isinstance(value, Real) and least <= number <= 10**9 and number == int(number)):
        raise InputError(f"{flag} is a whole number from {least:,} to 1,000,000,000, not {value!r}")
    return int(number)
