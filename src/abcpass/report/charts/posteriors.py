"""Posteriors of the parameters outside the plate: one at a time, and in pairs."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.model.priors import Prior
from abcpass.report.charts.density import density, outlines, steps
from abcpass.report.drawing.axes import Axis, axis_over
from abcpass.report.drawing.colours import GREY, INK
from abcpass.report.drawing.marks import Band, Chart, Dots, Line, Mark, Panel, intervals
from abcpass.report.runs import Run, overlays
from abcpass.report.wording import estimate, short
from abcpass.results.summaries import describe
from abcpass.wrightfisher.model.notation import parse_prior

_MOST_PANELS, _MOST_ELEMENTS, _MOST_STEPS = 24, 6, 60
_MOST_OVERLAID, _MOST_TICKS = 3, 12
_MOST_PAIRS, _MOST_PAIRED, _DOTS = 6, 200, 400
# The prior is shown this many posterior widths to either side, so the posterior keeps a shape.
_REACH = 3
_KOLMOGOROV_LIMIT = 2.0
_MEANINGS = {
    "dfe_selected": "the share of loci under selection",
    "dfe_positive": "the share of those whose counted allele is favoured",
    "log10_dfe_scale": "log10 of the scale of |s|",
    "differing": "the share of loci whose s differs from the reference group's",
    "pool_size": "the effective number of individuals in a sample",
    "error_rate": "the chance that a read shows the wrong allele",
    "mutation_supply": "the number of beneficial mutants in a generation",
    "beneficial_rate": "that number for each cell",
    "dfe_steepness": "how steeply large effects become rare; 1 is an exponential DFE",
    "diminishing_returns": "how fast the effects of new mutations shrink as fitness rises",
    "fitness_gain": "a typical replicate's mean fitness, at the last generation that all reach",
    "fitness_difference": "that gain less the reference's",
    "read_noise": "the variance of a count over that of reads drawn by chance",
    "sample_noise": "the sd that a sample adds to the logarithm of every count",
    "fitness_noise": "the sd by which a type's growth varies between generations",
    "replicate_noise": "the sd of a type's s between replicates",
}


def posteriors(runs: list[Run]) -> Chart | None:
    """A density for each number, and intervals for a long vector."""
    rows: dict[str, dict[str, None]] = {}
    for run in runs:
        for row in run.draws:
            rows.setdefault(run.owner(row), {})[row] = None
    panels = []
    for name, elements in list(rows.items())[:_MOST_PANELS]:
        if runs[0].about and list(elements) != [name]:
            panels.append(_by_group(runs, name, list(elements)))
        elif len(elements) > _MOST_ELEMENTS:
            panels.append(_vector(runs, name, list(elements)))
        else:
            panels += [_single(runs, row) for row in elements]
    caption = (
        "Above each density: the median and the 95% interval. Where a posterior looks like its "
        "dashed prior, the data say little about that parameter."
    )
    if runs[0].about:
        caption += "".join(f" {name} is {_MEANINGS[name]}." for name in rows if name in _MEANINGS)
    if len(rows) > _MOST_PANELS or len(panels) > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} are drawn."
    # Names beside an axis need room.
    columns = 3 * (bool(runs[0].about) and any(panel.y.ticks for panel in panels))
    chart = Chart("Posterior against prior", caption, panels[:_MOST_PANELS], columns=columns)
    return chart if panels else None


def _scaled(values: NDArray, log: bool) -> NDArray:
    return np.log10(values.ravel()) if log else values.ravel()


def _unscaled(values: NDArray, log: bool) -> NDArray:
    return 10**values if log else values


def _known_prior(run: Run, row: str) -> Prior | None:
    """The prior by its notation, unless its draws show that a constraint has changed it."""
    try:
        prior = parse_prior(run.info["priors"][run.owner(row)], row)
    except (InputError, KeyError):
        return None
    if not isinstance(prior, Prior) or prior.integer or row not in run.prior_draws:
        return None
    ranks = prior.cdf(np.sort(run.prior_draws[row], axis=None))
    distance = np.abs(ranks - np.linspace(0, 1, len(ranks))).max()
    return prior if distance * np.sqrt(len(ranks)) < _KOLMOGOROV_LIMIT else None


def _bounds(run: Run, row: str, log: bool) -> tuple[float, float]:
    """The prior's range: as far as its draws reach, if it has no notation or no end."""
    seen = [run.draws[row].ravel(), run.prior_draws.get(row, np.empty(0)).ravel()]
    if run.has_loci and row == "differing":
        return 0, 1
    if prior := _known_prior(run, row):
        ends = prior.ppf([0.0, 1.0])
        seen.append(ends[np.isfinite(ends)])
    values = _scaled(np.concatenate(seen), log)
    return values.min(), values.max()


def _curve(draws: NDArray, bounds: tuple[float, float], log: bool) -> tuple[NDArray, NDArray]:
    if not log and not (draws % 1).any() and np.ptp(draws) <= _MOST_STEPS:
        return steps(draws)
    if not np.ptp(draws):
        return np.repeat(draws.flat[0], 2), np.array([0, 10 / (bounds[1] - bounds[0] or 1)])
    x, y = density(_scaled(draws, log), bounds)
    return _unscaled(x, log), y


def _prior_curve(run: Run, row: str, x: Axis) -> tuple[NDArray, NDArray]:
    prior = _known_prior(run, row)
    if prior is None:
        draws = run.prior_draws.get(row, np.empty(0)).ravel()
        return _curve(draws, _bounds(run, row, x.log), x.log) if len(draws) else (draws, draws)
    at = (np.geomspace if x.log else np.linspace)(x.low, x.high, 200)
    return at, np.exp(prior.logpdf(at)) * (at * np.log(10) if x.log else 1)


def _single(runs: list[Run], row: str) -> Panel:
    runs = [run for run in runs if row in run.draws]
    log = all(run.is_on_log_scale(row) for run in runs)
    bounds = [_bounds(run, row, log) for run in runs]
    curves = [_curve(run.draws[row], ends, log) for run, ends in zip(runs, bounds, strict=True)]
    covered = np.concatenate([at for at, _ in curves])
    low, high = np.quantile(_scaled(covered, log), [0, 1])
    margin = _REACH * (high - low) or np.inf
    reach = [low - margin, high + margin]
    view = _unscaled(np.clip(reach, np.min(bounds), np.max(bounds)), log)
    x = axis_over(short(row), view, covered, log=log, pad=0.02)

    priors = [_prior_curve(run, row, x) for run in runs]
    shared = len({run.info["priors"].get(run.owner(row)) for run in runs}) == 1
    # The prior of a later group's DFE follows from the others, and differs from its notation.
    shared &= all(_known_prior(run, row) for run in runs if run.group)
    marks: list[Mark] = []
    for run, curve in zip(runs[:1] if shared else runs, priors, strict=False):
        colour, label = (GREY, "prior") if shared else (run.colour, run.named("prior"))
        is_of_group = run.group and not shared
        marks.append(Line(*curve, colour, dashed=True, label="" if is_of_group else label))
    for run, curve in zip(runs, curves, strict=True):
        # Among groups, a colour stands for one of them.
        is_common = run.has_groups and not run.label
        colour, label = (INK, "all groups") if is_common else (run.colour, run.label or "posterior")
        marks.append(Band(*curve, colour))
        marks.append(Line(*curve, colour, size=2, label=label))
    top = max(heights.max() for _, heights in curves)
    figures = (run.parameters.loc[row, ["median", "lower", "upper"]] for run in runs)
    notes = tuple(
        run.named(estimate(*estimates)) for run, estimates in zip(runs, figures, strict=True)
    )
    return Panel(short(row), x, Axis("density", 0, 1.06 * top, {}), marks, notes)


def _by_group(runs: list[Run], name: str, rows: list[str]) -> Panel:
    """A few groups' densities over each other, or else an interval for each row."""
    groups = [group for group in runs[0].groups if name in group.draws]
    if not runs[0].label and len(groups) == len(rows) <= _MOST_OVERLAID:
        return _single([*groups], name)
    colours = {f"{name}[{group.loci.name}]": group.colour for group in groups}
    marks: list[Mark] = []
    for place, run in enumerate(runs):
        for at, row in enumerate(rows):
            if row in run.draws:
                median, *ends = run.parameters.loc[row, ["median", "lower", "upper"]]
                colour = (
                    run.colour if run.label else colours.get(row, INK if run.groups else run.colour)
                )
                y = -at - 0.3 * (place - (len(runs) - 1) / 2) * all(row in r.draws for r in runs)
                marks.append(Line(ends, [y, y], colour, label=run.label))
                marks.append(Dots([median], [y], colour, size=6))
    log = all(run.is_on_log_scale(name) for run in runs)
    x = axis_over(name, *(mark.x for mark in marks), log=log, pad=0.1)
    named = list(enumerate(rows))[:: -(-len(rows) // _MOST_TICKS)]
    ticks = {-float(at): short(row[len(name) + 1 : -1] or "all", 15) for at, row in named}
    y_axis = Axis("", 0.4 - len(rows), 0.6, ticks)
    return Panel(name, x, y_axis, marks, ("medians and 95% intervals",))


def _vector(runs: list[Run], name: str, rows: list[str]) -> Panel:
    marks: list[Mark] = []
    spans = []
    for place, run in enumerate(runs):
        table = run.parameters.reindex(rows)
        at = np.arange(len(rows)) + 0.3 * (place - (len(runs) - 1) / 2)
        known = [i for i, row in enumerate(rows) if row in run.prior_draws]
        if known:
            prior = describe(np.stack([run.prior_draws[rows[i]] for i in known], axis=-1))
            for end in (prior["lower"], prior["upper"]):
                marks.append(Line(known, end, GREY, dashed=True, label="prior"))
        marks.append(intervals(at, table["lower"], table["upper"], run.colour))
        marks.append(Dots(at, table["median"], run.colour, size=4))
        spans += [table["lower"], table["upper"]]
    x = axis_over("element", [-0.5, len(rows) - 0.5], pad=0.01, whole=True)
    log = all(run.is_on_log_scale(rows[0]) for run in runs)
    y = axis_over(short(name), *spans, log=log, pad=0.15)
    return Panel(short(name), x, y, marks, ("medians and 95% intervals",))


def joint(runs: list[Run]) -> Chart | None:
    """The DFE's parameters or, for another model, the pairs that are most correlated."""
    panels: list[Panel] = []
    for title, parts in overlays(runs).items():
        pairs = list(dict.fromkeys(pair for part in parts for pair in _pairs(part)))[:_MOST_PAIRS]
        panels += [replace(_pair(parts, pair), title=title) for pair in pairs]
    if not panels:
        return None
    caption = "Dots are draws. The lines enclose 50% and 95% of the posterior."
    if len(runs[0].draws) > 4 and not runs[0].has_loci:
        among = f" of the first {_MOST_PAIRED}" if len(runs[0].draws) > _MOST_PAIRED else ""
        caption += f" These are the most correlated pairs{among}."
    return Chart("Joint posterior", caption, panels)


def _pairs(run: Run) -> list[tuple[str, str]]:
    if run.has_lineages:
        return []
    if run.has_loci:
        return list(combinations([row for row in run.draws if "dfe_" in row], 2))
    rows = [row for row in list(run.draws)[:_MOST_PAIRED] if np.ptp(run.draws[row])]
    if len(rows) < 2:
        return []
    strength = np.abs(np.corrcoef([run.draws[row].ravel() for row in rows]))
    first, second = np.triu_indices(len(rows), 1)
    strongest = np.argsort(-strength[first, second], kind="stable")[:_MOST_PAIRS]
    return [(rows[first[i]], rows[second[i]]) for i in strongest]


def _pair(runs: list[Run], pair: tuple[str, str]) -> Panel:
    runs = [run for run in runs if set(pair) <= set(run.draws)]
    logs = {row: all(run.is_on_log_scale(row) for run in runs) for row in pair}
    dots: list[Mark] = []
    lines: list[Mark] = []
    for run in runs:
        draws = [run.draws[row].ravel() for row in pair]
        step = -(-len(draws[0]) // _DOTS)
        dots.append(Dots(draws[0][::step], draws[1][::step], run.colour, size=3, alpha=0.35))
        if all(np.ptp(values) for values in draws):
            scaled = [_scaled(run.draws[row], logs[row]) for row in pair]
            bounds = [_bounds(run, row, logs[row]) for row in pair]
            for points, size in zip(outlines(scaled, bounds, (0.95, 0.5)), (1.2, 2), strict=True):
                across, up = (_unscaled(points[:, i], logs[row]) for i, row in enumerate(pair))
                lines.append(Line(across, up, run.colour, size=size, label=run.label))
    marks = dots + lines
    x = axis_over(short(pair[0]), *(mark.x for mark in marks), log=logs[pair[0]])
    y = axis_over(short(pair[1]), *(mark.y for mark in marks), log=logs[pair[1]])
    return Panel("", x, y, marks)
