"""The lines' proposals, tolerances and effort, from the draws and tallies of a stage."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from abcpass.sampling.general.judges import Test
from abcpass.sampling.general.learning import judges_of
from abcpass.sampling.general.lines import LINES, Line
from abcpass.sampling.general.routes import Axis, Direction
from abcpass.sampling.general.space import Space
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.scheme import Trial
from abcpass.sampling.updates import named, section

# In sds of the statistic's noise. It adds a third of its square to the posterior variance.
_TOLERANCE = 0.4
# Tries of one update while closing in, and afterwards.
_CLOSING_TRIES, _MOST_TRIES = 60, 600


def make_lines(problem: Problem, space: Space, tuning: Arrays) -> list[Line]:
    own, lines = section(tuning, LINES), []
    turned = own["turned"]
    turning = Space(problem, [name for name, part in space.parts.items() if turned[part].all()])
    duals = np.linalg.inv(own["directions"])
    for line, judge in enumerate(judges_of(problem, space, tuning)):
        window = float(own["centre"][line]), float(own["spread"][line])
        path = (
            Direction(turning, own["directions"][turned, line], duals[line, turned], *window)
            if turned[line]
            else Axis(problem, *space.cells[line], *window)
        )
        noise = own["noise"][line, : own["dimensions"][line]]
        # A plain simulator stops at the first hit, so spare proposals cost it little. A batched
        # one wastes them, which matters more the more units a try takes.
        spare = 2.5 if not problem.model.batched else 1.4 if problem.units < 50 else 0.5
        batch = int(spare * own["expected_proposals"][line]) + 1
        lines.append(Line(path, Test(judge, noise, float(own["tolerance"][line])), batch))
    return lines


def tune_lines(
    space: Space, tuning: Arrays, draws: Arrays, trial: Trial | None, closing: bool
) -> Arrays:
    """`draws` is a batch, and `tuning` has the directions and statistics."""
    own, x = section(tuning, LINES), space.flatten(draws)
    positions = x @ np.linalg.inv(own["directions"]).T
    # Too narrow costs more than too wide, so few draws get a margin of one standard error.
    sds = positions.std(axis=0, ddof=1) * (1 + (2 * len(x)) ** -0.5)
    spread = np.maximum(
        sds, own["model_sds"] if closing else np.minimum(own["model_sds"], 1.3 * sds)
    )
    expected, fallback = np.full(space.size, 12.0), np.ones(space.size)
    if trial is not None:
        tally = section(trial.tallies, LINES)
        expected = np.clip(tally["proposals"].mean(axis=(0, 1)), 4, _MOST_TRIES)
        fallback = trial.tuning[f"{LINES}/spread"]
    return named(
        LINES,
        centre=positions.mean(axis=0),
        spread=np.where(spread > 0, spread, fallback),
        means=x.mean(axis=0),
        sds=x.std(axis=0, ddof=1),
        # A ball of this radius adds as much variance to each dimension as an interval does to one.
        tolerance=_TOLERANCE * np.sqrt((own["dimensions"] + 2) / 3),
        expected_proposals=expected,
        most_tries=np.array(_CLOSING_TRIES if closing else _MOST_TRIES),
    )


def has_closed_in(tuning: Arrays, trial: Trial) -> bool:
    """Whether nearly every coordinate has stopped narrowing and moving."""
    before, after = section(trial.tuning, LINES), section(tuning, LINES)
    narrowing = before["sds"] > 2.2 * after["sds"]
    moving = np.abs(after["means"] - before["means"]) > 2 * after["sds"]
    return bool(((narrowing | moving) & (after["sds"] > 0)).mean() <= 0.1)


def hit_shares(trial: Trial) -> NDArray:
    return trial.tallies[f"{LINES}/hits"].mean(axis=(0, 1))


def widen(space: Space, tuning: Arrays, trial: Trial) -> Arrays:
    """A line that mostly misses would stall. Widen its tolerance, and record that."""
    own = section(tuning, LINES)
    closest = np.quantile(trial.tallies[f"{LINES}/closest"], 0.8, axis=(0, 1), method="lower")
    stalls = (hit_shares(trial) < 0.4) & np.isfinite(closest)
    tolerance = np.where(stalls, np.maximum(own["tolerance"], closest), own["tolerance"])
    widening = tolerance / own["tolerance"]
    # A direction moves all the parameters that are turned.
    widening[own["turned"]] = widening[own["turned"]].max(initial=1)
    found = named(LINES, tolerance=tolerance)
    for name, part in space.parts.items():
        found |= named(name, widening=widening[part])
    return found
