"""What a reader is asked for, and what it has to tell."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from abcpass.errors import InputError

if TYPE_CHECKING:
    from abcpass.wrightfisher.formats.regions import Region
    from abcpass.wrightfisher.formats.sheet import Sheet


@dataclass(kw_only=True)
class Request:
    """The options for reading one source, with the notes made on the way."""

    name: str
    sheet: Sheet | None = None
    depth: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    worksheet: str | None = None
    regions: tuple[Region, ...] = ()
    #: What places in the source are called.
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    #: Sites outside the regions, by chromosome.
    outside: Counter[str] = field(default_factory=Counter)
    used_depth: bool = False

    def error(self, cause: str, place: object = None) -> InputError:
        where = self.name if place is None else f"{self.name}, {self.unit} {place}"
        return InputError(f"{where}: {cause}")

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)
