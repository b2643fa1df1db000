"""A Wright-Fisher run's main figures, under the verdict."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.report.loci import Loci
from abcpass.report.page import linked
from abcpass.report.runs import Run
from abcpass.report.wording import distinct, number, short

#: A name, a value and a remark.
Headline = tuple[str, str, str]

_MOST_SIZES = 12
_NOISE = {"pool_size": "Effective pool size", "error_rate": "Error rate"}


def headlines(run: Run) -> list[list[Headline]]:
    """In rows. With groups, the first says where selection differs."""
    if run.is_linked and run.info["warmup_finished"]:
        return [linked.headlines(run)]
    if not (run.is_wrightfisher and run.info["warmup_finished"]):
        return []
    about, sizes = run.info["wrightfisher"], _sizes(run)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in about["left_out"].items())
    left_out = f"left out: {reasons}" if reasons else "none left out"
    used = ("Loci used", f"{about['loci']['used']:,}", left_out)
    noise = [_estimate(run, title, row) for row, title in _NOISE.items() if row in run.draws]
    significant = [_significant(part) for part in run.parts]
    if run.groups:
        return [_differing(run), sizes, significant, [used, *noise]]
    if len(sizes) > 1:
        return [sizes, [*significant, used, *noise]]
    return [[*sizes, *significant, used, *noise]]


def _estimate(run: Run, title: str, row: str) -> Headline:
    median, *ends = distinct(*run.parameters.loc[row, ["median", "lower", "upper"]])
    return title, median, "95% interval {} to {}".format(*ends)


def _sizes(run: Run) -> list[Headline]:
    title, rows = "Effective size, ne", [row for row in run.draws if run.owner(row) == "ne"]
    if not rows:
        return [(title, f"{run.loci.assumptions.priors['ne']:,g}", "fixed, not inferred")]
    if len(rows) > _MOST_SIZES:
        medians = run.parameters.loc[rows, "median"]
        span = f"{number(medians.min())} to {number(medians.max())}"
        return [(title, span, f"the range of {len(rows)} medians")]
    names = [title if row == "ne" else f"ne in {short(row[3:-1])}" for row in rows]
    return [_estimate(run, *own) for own in zip(names, rows, strict=True)]


def _significant(part: Run) -> Headline:
    title = "Significant loci" + f" in {part.group}" * bool(part.group)
    return _count(title, part.loci, part.loci.significant, part.loci.criterion)


def _differing(run: Run) -> list[Headline]:
    remark = f"at a false discovery rate of {run.loci.fdr:g}"
    return [
        _count(f"Loci where s differs: {group.contrast}", group.loci, group.loci.differs, remark)
        for group in run.groups
        if group.contrast
    ]


def _count(title: str, loci: Loci, marked: NDArray[np.bool_], remark: str) -> Headline:
    if doubtful := int((marked & loci.misfit).sum()):
        remark += f"; {doubtful:,} of them misfit"
    return title, f"{marked.sum():,}", remark
