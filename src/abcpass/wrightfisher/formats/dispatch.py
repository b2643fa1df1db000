"""The choice of reader. Each is imported when its turn comes, which keeps start-up short."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats.read_options import ReadOptions
from abcpass.wrightfisher.formats.source import open_source, pops_beside
from abcpass.wrightfisher.formats.text import TextFile

if TYPE_CHECKING:
    from abcpass.wrightfisher.formats.tables.table import Table

#: Modules with `recognises(text)` and `read(text, options)`. Any other text is a table.
_LINE_FORMATS = ("wfabc", "vcf", "sync")
_APPROXWF = ("approxwf", "approxwf-rows", "approxwf-columns")
FORMATS = ("long", "wide", "fits", *_APPROXWF, *_LINE_FORMATS)


def read_file(path: Path, format: str | None, options: ReadOptions) -> Experiment:
    with open_source(path, options) as source:
        if source.is_workbook:
            from abcpass.wrightfisher.formats.tables import roles, workbooks

            return _read_table(workbooks.read_table(source, options, roles.holds_counts), format)
        if options.worksheet is not None:
            raise options.error("the file is not a workbook, so --worksheet cannot be applied")
        if source.is_bcf:
            from abcpass.wrightfisher.formats import bcf

            if format not in (None, "vcf"):
                raise options.error(f"the file is BCF, and cannot be read as {format}")
            return bcf.read(path, source, options)
        return _read_text(path, TextFile(source, options), format, options)


def read_frame(frame: Any, format: str | None, options: ReadOptions) -> Experiment:
    from abcpass.wrightfisher.formats.tables import frames

    return _read_table(frames.read_table(frame, options), format)


def _read_text(path: Path, text: TextFile, format: str | None, options: ReadOptions) -> Experiment:
    format = format or next((x for x in _LINE_FORMATS if _reader(x).recognises(text)), None)
    if format is None or format not in _LINE_FORMATS:
        from abcpass.wrightfisher.formats.tables import delimited

        return _read_table(delimited.read_table(text, options), format)
    if options.columns:
        raise options.error(f"the format is {format}, so --column cannot be applied")
    if format == "sync" and not options.sheet and (pops := pops_beside(path)):
        from abcpass.wrightfisher.formats.sheet_files import read_sheet

        options.sheet = read_sheet(pops, options)
    return _reader(format).read(text, options)


def _reader(format: str) -> ModuleType:
    return import_module(f"{__package__}.{format}")


def _read_table(table: Table, format: str | None) -> Experiment:
    from abcpass.wrightfisher.formats import approxwf
    from abcpass.wrightfisher.formats.tables import counts

    if format in _LINE_FORMATS:
        raise table.options.error(f"this is a table, and cannot be read as {format}")
    if format in _APPROXWF or (format is None and approxwf.recognises(table)):
        return approxwf.read(table, format)
    return counts.read(table, format)
