"""Competing lineages: a Muller plot, the tree, mean fitness, and the trajectories with the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abcpass.report.drawing.axes import Axis, axis_over
from abcpass.report.drawing.colours import GREY, GROUPS, LINEAGES, PALE
from abcpass.report.drawing.marks import Band, Chart, Dots, Line, Mark, Panel, level, strands
from abcpass.report.lineages import Population
from abcpass.report.runs import Run
from abcpass.report.wording import short

_MOST_PANELS, _MOST_NAMES, _MOST_RANKED, _COLOURS = 24, 13, 600, len(LINEAGES)


def _of_populations(
    runs: list[Run], title: str, caption: str, draw: Callable[[Population, list[str]], tuple]
) -> Chart | None:
    """`draw` gets the legend's labels, and returns a panel's axes and marks."""
    every = [(run, own) for run in runs if run.has_lineages for own in run.lineages.populations]
    if not every:
        return None
    panels, is_alone = [], len(every) == 1
    has_one_legend = is_alone or (len(runs) == 1 and not runs[0].lineages.are_nested)
    for run, own in every[:_MOST_PANELS]:
        is_named = has_one_legend and len(own.table) <= _MOST_NAMES
        labels = [short(name) * is_named for name in own.table["lineage"]]
        name = run.named("" if is_alone else f"replicate {short(own.name)}")
        panels.append(Panel(name, *draw(own, labels)))
    if not runs[0].lineages.are_nested and runs[0].lineages.table["lineage"].nunique() > _COLOURS:
        caption += f" Only the {_COLOURS} commonest types are drawn."
    caption += f" These are the first {_MOST_PANELS} replicates." * (len(every) > _MOST_PANELS)
    return Chart(title, caption, panels, "wide" if is_alone else "plain")


def muller(runs: list[Run]) -> Chart | None:
    def draw(own: Population, labels: list[str]) -> tuple:
        whole = np.ones(len(own.generations))
        marks: list[Mark] = [Band(own.generations, whole, PALE, alpha=0.5)]
        floors, widths = {-1: 0 * whole}, {-1: whole}
        for parent in (-1, *own.depth_first()):
            # The fit's shares are means over trees, so children may not quite fit in this one.
            children, at = own.children(parent), floors[parent]
            taken = own.fitted[children].sum(axis=0)
            shrinking = np.minimum(widths[parent] / np.maximum(taken, 1e-9), 1)
            gap = np.maximum(widths[parent] - taken, 0) / (len(children) + 1)
            for child in children:
                floors[child], widths[child] = at + gap, own.fitted[child] * shrinking
                at, colour = floors[child] + widths[child], own.colours[child]
                band = Band(own.generations, at, colour, floor=floors[child], alpha=1)
                marks.append(replace(band, label=labels[child]))
        x = axis_over("generation", own.generations, pad=0, whole=True)
        return x, axis_over("share of the cells", [0, 1], pad=0), marks

    caption = (
        "The height of a band is a lineage's fitted share of the population"
        + ", and its descendants lie inside it" * _are_nested(runs)
        + ". Grey is the rest."
    )
    return _of_populations(runs, "Muller plot", caption, draw)


def _are_nested(runs: list[Run]) -> bool:
    return runs[0].has_lineages and runs[0].lineages.are_nested


def tree(runs: list[Run]) -> Chart | None:
    def draw(own: Population, _: list[str]) -> tuple:
        table, order, marks = own.table, own.depth_first(), []
        heights = np.append(-1 - np.argsort(order), 0)
        fitness = np.append(table["fitness_mean"], 0)
        for row, (parent, colour) in enumerate(zip(own.parents, own.colours, strict=True)):
            lineage, y = table.iloc[row], heights[row]
            x = [fitness[parent], fitness[parent], fitness[row]]
            ends = fitness[row] - lineage["s_mean"] + lineage[["s_lower", "s_upper"]].astype(float)
            marks += [
                Line(x, [heights[parent], y, y], GREY, size=1, dashed=lineage["p_parent"] < 0.9),
                Line(ends, [y, y], colour, size=4, alpha=0.5),
                Dots([fitness[row]], [y], colour, size=8),
            ]
        names = [f"{name}  s {s:z.3f}" for name, s in table[["lineage", "s_mean"]].to_numpy()]
        ticks = dict(zip(heights, [*names, "ancestor"], strict=True))
        y = Axis("", -len(table) - 0.6, 0.6, ticks if len(names) <= _MOST_NAMES else {})
        axis = axis_over("fitness against the ancestor", *(mark.x for mark in marks))
        # The names leave a small panel room for three numbers.
        is_small = len(runs) > 1 or len(runs[0].lineages.populations) > 1
        step = 1 + (is_small and len(axis.ticks) > 3)
        return replace(axis, ticks=dict(list(axis.ticks.items())[::step])), y, marks

    if runs[0].has_lineages and not runs[0].lineages.are_nested:
        return _ranked(runs)
    caption = (
        "The length of a branch is the lineage's s against its parent, and the bar is the 95% "
        "interval of that s. A branch is dashed if its parent has a probability under 90%. The "
        "colours are those of the Muller plot."
    )
    return _of_populations(runs, "The tree, with each lineage's s", caption, draw)


def _ranked(runs: list[Run]) -> Chart:
    panels = []
    for run in runs:
        table = run.lineages.table
        for name, own in table.groupby("group", sort=False) if "group" in table else [("", table)]:
            step = -(-len(own) // _MOST_RANKED)
            own, at = own.sort_values("s_mean")[::step], np.arange(1, len(own) + 1)[::step]
            x = axis_over("types, in the order of s", at, whole=True)
            if len(own) <= _MOST_NAMES:
                names = [short(name, 12) for name in own["lineage"]]
                ticks, crowding = dict(zip(at, names, strict=True)), 1.5 * sum(map(len, names))
                x = Axis("", 0.5, len(own) + 0.5, ticks, crowding=crowding)
            bars = Line(*strands(at[:, None], own[["s_lower", "s_upper"]]), run.colour, alpha=0.3)
            dots = Dots(at, own["s_mean"], run.colour, size=7 if len(own) < 50 else 3)
            y = axis_over("s", [0], own["s_lower"], own["s_upper"])
            panels.append(Panel(run.named(short(name)), x, y, [level(x, 0), bars, dots]))
    caption = f"Means with 95% intervals, for at most {_MOST_RANKED} types at even ranks."
    return Chart("Each type's s", caption, panels, "wide" if len(panels) == 1 else "plain")


def mean_fitness(runs: list[Run]) -> Chart | None:
    if not runs[0].has_lineages:
        return None
    marks: list[Mark] = []
    for run in runs:
        table = run.lineages.fitness
        by = "group" if "group" in table else "replicate"
        names = list(dict.fromkeys(table[by]))
        for _, own in table.groupby("replicate", sort=False):
            name, colour, label = own[by].iloc[0], run.colour, run.label
            if not run.label and 1 < len(names) <= len(GROUPS):
                colour = GROUPS[names.index(name)]
                label = short(name) if by == "group" else f"replicate {short(name)}"
            x, alpha = own["generation"], 0.22 / table["replicate"].nunique() ** 0.5
            band = Band(x, own["fitness_upper"], colour, floor=own["fitness_lower"], alpha=alpha)
            marks = [band, *marks, Line(x, own["fitness_mean"], colour, label=label)]
    x = axis_over("generation", *(mark.x for mark in marks), pad=0, whole=True)
    y = axis_over("mean fitness", *(m.y for m in marks), *(getattr(m, "floor", 0) for m in marks))
    caption = (
        "A line for each replicate, with its 95% interval. Fitness is the logarithm of the "
        "offspring in a generation, against the ancestor's or the reference's."
    )
    return Chart("Mean fitness over time", caption, [Panel("", x, y, marks)], "wide")


def fit(runs: list[Run]) -> Chart | None:
    def draw(own: Population, labels: list[str]) -> tuple:
        marks: list[Mark] = []
        for row, colour in enumerate(own.colours):
            is_misfit = "misfit" in own.table["flags"].iloc[row]
            shown = np.where(own.fitted[row] + own.observed[row] > least, own.observed[row], np.nan)
            marks += [
                Line(own.generations, own.fitted[row], colour, dashed=is_misfit, label=labels[row]),
                Dots(own.generations, shown, colour, size=4),
            ]
        x = axis_over("generation", own.generations, whole=True)
        return x, axis_over("share of the cells", [0], own.fitted, own.observed), marks

    least = 0.01 * _are_nested(runs)
    caption = (
        "Dots are the reads of all a lineage's loci together, and lines are the fit. The line of a "
        "misfit is dashed."
    )
    return _of_populations(runs, "Trajectories against the fit", caption, draw)
