"""From a file to an Experiment."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from abcpass.wrightfisher.experiment import Experiment


def from_arrays(
    counts: Any, depths: Any, *, generations: Any, replicates: Any = None, loci: Any = None
) -> Experiment:
    """An experiment from counts and depths by locus and sample."""
    counts = np.atleast_2d(counts).astype(np.int32)
    names = range(1, len(counts) + 1) if loci is None else loci
    groups = [1] * len(generations) if replicates is None else replicates
    return Experiment(
        loci=np.array([str(name) for name in names], object),
        replicates=np.array([str(name) for name in groups], object),
        generations=np.asarray(generations, np.int64),
        counts=counts,
        depths=np.broadcast_to(depths, counts.shape).astype(np.int32),
    )


def read(source: Any) -> Experiment:
    """Read a clean long table or WFABC file."""
    if isinstance(source, Experiment):
        return source
    data = Path(source).read_bytes()
    lines = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode().splitlines()
    if lines[0][0].isdigit():
        rows = np.array([line.replace(",", " ").split() for line in lines[1:] if line], int)
        return from_arrays(rows[2::2], rows[1::2], generations=rows[0])
    table = dict(zip(lines[0].split(), np.array([x.split() for x in lines[1:]]).T, strict=True))
    names = table["locus"] if "locus" in table else table["chrom"] + ":" + table["pos"]
    groups = table.get("replicate", ["1"] * len(names))
    keys = list(zip(groups, table["generation"].astype(int), strict=True))
    loci = {name: i for i, name in enumerate(dict.fromkeys(names))}
    samples = {key: i for i, key in enumerate(sorted(set(keys)))}
    cells = np.zeros((2, len(loci), len(samples)), int)
    cells[:, [loci[x] for x in names], [samples[x] for x in keys]] = table["count"], table["depth"]
    replicates, generations = zip(*samples, strict=True)
    return from_arrays(*cells, generations=generations, replicates=replicates, loci=list(loci))
