"""What a reader is asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from abcpass.wrightfisher.formats.messages import Messages
from abcpass.wrightfisher.formats.regions import Region
from abcpass.wrightfisher.formats.sample_sheet import Sheet


@dataclass(kw_only=True)
class ReadOptions(Messages):
    """The options for reading one input, with the messages made on the way."""

    sheet: Sheet | None = None
    depth: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    #: The column that names each sample's group.
    by: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    worksheet: str | None = None
    regions: tuple[Region, ...] = ()
    #: Sites outside the regions, by chromosome.
    outside: Counter[str] = field(default_factory=Counter)
    used_depth: bool = False

    def rows_inside(self, chromosomes: NDArray, positions: NDArray) -> NDArray[np.intp]:
        """The sites that lie in some region. The others are counted."""
        inside = np.any([region.holds(chromosomes, positions) for region in self.regions], axis=0)
        self.outside.update(chromosomes[~inside])
        return np.flatnonzero(inside)
