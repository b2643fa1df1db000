"""Allele counts over time: what every reader returns and the model takes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

MAX_DEPTH = 10**9
MAX_GENERATIONS = 100_000

_PER_LOCUS = ("loci", "counts", "depths", "chromosomes", "positions", "alleles", "excluded")


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """Counts of one focal allele at each locus (rows) in each sample (columns).

    A replicate's samples are adjacent and in order of generation. Depth 0 is a missing sample.
    Text arrays have dtype object.
    """

    loci: NDArray[np.object_]
    replicates: NDArray[np.object_]
    generations: NDArray[np.int64]
    counts: NDArray[np.int32]
    depths: NDArray[np.int32]
    chromosomes: NDArray[np.object_] | None = None
    positions: NDArray[np.int64] | None = None
    #: The allele that is counted, and that s refers to, where the file names it.
    alleles: NDArray[np.object_] | None = None
    #: For each locus, one word for why the reader left it out, or "".
    excluded: NDArray[np.object_] | None = None
    #: Individuals pooled in each sample, where the file says; 0 where it does not.
    pool_sizes: NDArray[np.int64] | None = None
    #: Groups of replicates whose first column is one and the same base sample.
    shared_bases: tuple[tuple[str, ...], ...] = ()
    #: What the reader chose or dropped, as sentences for the user.
    notes: tuple[str, ...] = ()
    source: str = "the data"

    def take(self, rows: NDArray[np.intp] | slice) -> Experiment:
        """The same experiment with only these loci."""
        present = (name for name in _PER_LOCUS if getattr(self, name) is not None)
        return replace(self, **{name: getattr(self, name)[rows] for name in present})

    def replicate_bounds(self) -> NDArray[np.intp]:
        """Replicate r has the columns from bounds[r] up to bounds[r + 1]."""
        changes = np.flatnonzero(self.replicates[1:] != self.replicates[:-1]) + 1
        return np.concatenate([[0], changes, [len(self.replicates)]]).astype(np.intp)
