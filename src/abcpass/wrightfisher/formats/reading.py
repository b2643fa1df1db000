"""From a file or a DataFrame to an Experiment: the options, checked at the door."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abcpass.errors import InputError
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import dispatch, numbers
from abcpass.wrightfisher.formats.names import cell_text, clean, quoted
from abcpass.wrightfisher.formats.regions import parse_region
from abcpass.wrightfisher.formats.request import Request
from abcpass.wrightfisher.formats.selection import Selection, finish

if TYPE_CHECKING:
    import pandas as pd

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
    if format is not None and format not in dispatch.FORMATS:
        known = ", ".join(dispatch.FORMATS)
        raise InputError(f"the format is one of {known}, not {quoted(str(format))}")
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
        from abcpass.wrightfisher.formats.sheet import read_sheet

        _name(samples, "the sample sheet")
        request.sheet = read_sheet(samples, encoding=encoding, decimal=request.decimal)
    try:
        if isinstance(source, str | os.PathLike):
            experiment = dispatch.read_file(Path(source), format, request)
        else:
            experiment = dispatch.read_frame(source, format, request)
        if depth is not None and not request.used_depth:
            request.note("The data have depths of their own, so --depth is not applied to them.")
        return finish(experiment, selection, request)
    except MemoryError:
        raise request.error("there is not enough memory to read it") from None


def _name(source: object, what: str) -> str:
    if isinstance(source, str | os.PathLike):
        if not os.fspath(source):
            raise InputError(f"the path of {what} is empty")
        return str(os.fspath(source))
    import pandas as pd

    if isinstance(source, pd.DataFrame):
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
