"""The paper's statistics, Fs'i and Fs'd (Foll et al. 2015)."""

from __future__ import annotations

from typing import Any

import numpy as np

from abcpass.wrightfisher.compiled.compiling import kernel


@kernel
def fs_sums(design: Any, loci: Any, counts: Any, out: Any, begin: int, end: int) -> None:
    """Sum Fs' over consecutive samples: rises of the focal allele in out[0], falls in out[1]."""
    for row in range(begin, end):
        locus = loci[row]
        rises = falls = 0.0
        for replicate in range(len(design.founders)):
            earlier = -1
            for later in range(design.bounds[replicate], design.bounds[replicate + 1]):
                n_y = np.float64(design.depths[locus, later])
                # Fs' divides by 1 - 1/n, so a single read counts as missing.
                if n_y < 2:
                    continue
                if earlier >= 0:
                    n_x = np.float64(design.depths[locus, earlier])
                    x, y = counts[earlier, row] / n_x, counts[later, row] / n_y
                    if x != y:
                        z, harmonic = (x + y) / 2, 2 * n_x * n_y / (n_x + n_y)
                        fs = (x - y) ** 2 / (z * (1 - z))
                        gap = design.times[later] - design.times[earlier]
                        unbiased = fs * (1 - 1 / (2 * harmonic)) - 2 / harmonic
                        unbiased /= gap * (1 + fs / 4) * (1 - 1 / n_y)
                        rises += unbiased if y > x else 0.0
                        falls += unbiased if y < x else 0.0
                earlier = later
        out[0, row], out[1, row] = rises, falls
