"""The distribution of fitness effects, with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior
from abcpass.report.drawing.axes import Axis, axis_over
from abcpass.report.drawing.colours import GREY
from abcpass.report.drawing.marks import Band, Chart, Line, Mark, Panel
from abcpass.report.runs import Run, overlays
from abcpass.wrightfisher.model.dfe import DFES, NEUTRAL_WIDTH

_DRAWS = 300


def dfe(runs: list[Run]) -> Chart | None:
    runs = [run for run in runs if run.is_wrightfisher and run.loci.assumptions.dfe]
    if not runs:
        return None
    panels = [panel for own in overlays(runs).items() for panel in _panels(*own)]
    caption = "The line is the mean over the posterior, and the band holds 95% of it at each s."
    if any(run.loci.assumptions.dfe == "mixture" for run in runs):
        caption += f" The density leaves out the neutral class, with |s| up to {NEUTRAL_WIDTH}."
    if any(run.groups for run in runs):
        caption += (
            " After the first group, a DFE is the closest of its family to the group's blend of "
            "kept and changed effects."
        )
    return Chart("Distribution of fitness effects (DFE)", caption, panels)


def _panels(title: str, runs: list[Run]) -> list[Panel]:
    has_mixture = any(run.loci.assumptions.dfe == "mixture" for run in runs)
    drawn = [(run, _dfes(run, run.draws), _dfes(run, run.prior_draws)) for run in runs]
    reach = max(_reach(posterior) for _, posterior, _ in drawn)
    # Dense near zero, where a DFE of small effects has all its shape.
    s = np.linspace(0, 1, 120) ** 2 * reach
    if has_mixture:
        s = s[s > 1.01 * NEUTRAL_WIDTH]
        s = np.concatenate([-s[::-1], s])
    sizes = np.geomspace(NEUTRAL_WIDTH, 1, 80)
    panels = [
        _panel(drawn, axis_over("s", s, pad=0), s, "density", lambda f: np.exp(f.logpdf(s))),
        _panel(
            drawn,
            axis_over("|s|" if has_mixture else "s", sizes, log=True, pad=0),
            sizes,
            "share of loci beyond",
            lambda f: 1 - f.cdf(sizes) + f.cdf(-sizes),
        ),
    ]
    return [replace(panel, title=title) for panel in panels]


def _dfes(run: Run, draws: Mapping[str, NDArray]) -> list[Prior]:
    """The DFE at evenly spaced draws of its parameters."""
    assumptions = run.loci.assumptions
    fixed = {k: v for k, v in assumptions.priors.items() if "dfe_" in k and k not in draws}
    free = {name: values.ravel() for name, values in draws.items() if "dfe_" in name}
    total = max(map(len, free.values()), default=1)
    return [
        DFES[str(assumptions.dfe)](**fixed, **{name: values[i] for name, values in free.items()})
        for i in np.linspace(0, total - 1, min(total, _DRAWS)).astype(int)
    ]


def _reach(dfes: list[Prior]) -> float:
    """The size of effect that few loci exceed, apart from those that are as good as neutral."""
    sizes = np.geomspace(NEUTRAL_WIDTH, 1, 60)
    beyond = np.mean([1 - f.cdf(sizes) + f.cdf(-sizes) for f in dfes[::10]], axis=0)
    return float(sizes[max(int(np.argmax(beyond <= 0.04 * beyond[0])), 10)])


def _panel(
    drawn: list[tuple[Run, list[Prior], list[Prior]]],
    x: Axis,
    at: NDArray,
    label: str,
    curve: Callable[[Prior], NDArray],
) -> Panel:
    marks: list[Mark] = []
    tops = []
    shared = len({repr(sorted(run.info["priors"].items())) for run, _, _ in drawn}) == 1
    for run, _, prior in drawn[:1] if shared else drawn:
        colour, name = (GREY, "prior") if shared else (run.colour, run.named("prior"))
        name = run.named(name) if shared and run.group and not run.run.label else name
        mean = np.mean([curve(f) for f in prior], axis=0)
        marks.append(Line(at, mean, colour, dashed=True, label=name))
    for run, posterior, _ in drawn:
        curves = np.array([curve(f) for f in posterior])
        lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
        marks.append(Band(at, upper, run.colour, floor=lower))
        name = run.label or "posterior"
        marks.append(Line(at, curves.mean(axis=0), run.colour, size=2, label=name))
        tops.append(upper.max())
    # A DFE of tiny effects would flatten the other one.
    top = max(tops) if x.log else min(max(tops), 3 * min(tops))
    return Panel("", x, axis_over(label, [0, 1.04 * top], pad=0), marks)
