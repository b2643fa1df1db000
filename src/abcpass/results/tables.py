"""Tab-separated tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass.results.files import replacing

if TYPE_CHECKING:
    import pandas as pd

# Spreadsheets may also split cells at commas and semicolons, and take the wide signs as theirs.
_BEFORE_FORMULA = re.compile(r"(?:^|(?<=[,;]))(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def _as_text(value: object) -> object:
    """An apostrophe stops a name from running as a formula; escapes keep it in its one cell."""
    if not isinstance(value, str):
        return value
    return _BEFORE_FORMULA.sub("'", _CONTROL.sub(lambda found: ascii(found[0])[1:-1], value))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """The index becomes the first column, and missing figures are empty."""
    table = table.reset_index()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(_as_text)
    table = table.rename(columns=_as_text)
    with replacing(path) as partial:
        table.to_csv(partial, sep="\t", index=False, float_format="%.6g", lineterminator="\n")
