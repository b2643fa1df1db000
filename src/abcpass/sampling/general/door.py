"""The checks that `abcpass.sample` makes before it simulates, and its choice of scheme."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass.errors import InputError
from abcpass.model.model import Model
from abcpass.sampling.general.baselines import Mcmc, Rejection
from abcpass.sampling.general.judges import Given, given_statistic
from abcpass.sampling.general.learning import Recipe, learned_names
from abcpass.sampling.general.manual import Manual
from abcpass.sampling.general.probe import Probed
from abcpass.sampling.general.scheme import General
from abcpass.sampling.meter import Meter
from abcpass.sampling.problem import Problem
from abcpass.sampling.scheme import Scheme

_OPTIONS = {
    "pass": ("tolerance", "width", "scan", "start", "boost", "boxcox"),
    "mcmc": ("tolerance", "width", "start"),
    "rejection": ("tolerance", "adjust"),
}
# A covariance of more features takes more pilot simulations than a run is worth.
_MOST_FEATURES = 2000


def make_problem(model: Any, observed: Any, on_error: str) -> Problem:
    if not isinstance(model, Model):
        raise InputError(f"the model is an abcpass.Model, not a {type(model).__name__}")
    if on_error not in ("raise", "reject"):
        raise InputError(f"on_error is 'raise' or 'reject', not {on_error!r}")
    names = tuple(map(str, observed)) if isinstance(observed, Mapping) else ()
    problem = Problem(model, _observation(model, observed, names), names=names, on_error=on_error)
    _check_statistics(problem)
    return problem


def _observation(model: Model, observed: Any, names: tuple[str, ...]) -> NDArray:
    try:
        values = np.array(np.stack(list(observed.values()), -1) if names else observed, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the observation must be numbers, in a regular shape ({error})") from None
    if model.plate is None:
        fits, wanted = values.ndim <= 1, "one row of statistics"
    else:
        fits = values.ndim in (1, 2) and len(values) == len(model.plate)
        wanted = f"a row of statistics for each of the {len(model.plate)} units"
    if not fits or not values.size:
        raise InputError(f"the observation has the shape {values.shape}, but must be {wanted}")
    values = values.reshape(1 if model.plate is None else len(values), -1)
    for unit, column in np.argwhere(~np.isfinite(values))[:1]:
        where = "" if model.plate is None else f" of {model.plate.name} {model.plate.labels[unit]}"
        raise InputError(
            f"the observed statistic {repr(names[column]) if names else column}{where} is "
            f"{values[unit, column]}; it must be a finite number"
        )
    return values


def _check_statistics(problem: Problem) -> None:
    """Try each given statistic on the observation."""
    model, state = problem.model, problem.draw_prior(np.random.default_rng(0))
    for name in model.statistics:
        function = given_statistic(problem, name)
        try:
            if name not in model._per_unit:
                gaps = Given(problem, name, 0, np.ravel(state[name])[0]).at(state)
                gaps(np.stack([problem.observed] * 3))
                continue
            rows = problem.rows(state, np.arange(problem.units))
            shape = np.shape(function(problem.observed, rows))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the statistic of {name!r} raised {type(error).__name__}: {error}. It gets rows "
                "of summary statistics, and parameters with a value for each row"
            ) from error
        if shape[:1] != (problem.units,):
            raise InputError(
                f"the statistic of {name!r} has the shape {shape} for {problem.units} rows of "
                "summaries; it should have a row for each"
            )


def try_once(problem: Problem) -> None:
    """One simulation from the prior, for a caller that must know of a fault before the run."""
    rng = np.random.default_rng(0)
    problem.simulate(problem.rows(problem.draw_prior(rng), np.arange(1)), rng, Meter())


def make_scheme(problem: Problem, method: str, given: Mapping[str, Any]) -> Scheme:
    """`given` holds the options of all methods, each absent, None or False where it is not used."""
    if not isinstance(method, str) or method not in _OPTIONS:
        raise InputError(f"the method is 'pass', 'mcmc' or 'rejection', not {method!r}")
    for name, value in given.items():
        if value is not None and value is not False and name not in _OPTIONS[method]:
            raise InputError(f"the method {method!r} takes no {name}")
    tolerance, rest = (
        given.get("tolerance"),
        [given.get(name) for name in ("width", "scan", "start")],
    )
    if method == "pass":
        _check_size(problem, bool(given.get("boost")))
        recipe = Recipe(bool(given.get("boost")), bool(given.get("boxcox")))
        return Probed(General(recipe, Manual.check(problem, tolerance, *rest)))
    if tolerance is not None and not (
        isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf
    ):
        raise InputError(f"the tolerance of {method!r} is one number from 0 on, not {tolerance!r}")
    limit = None if tolerance is None else float(tolerance)
    if method == "mcmc":
        return Probed(Mcmc(limit, Manual.check(problem, None, *rest)))
    if given.get("adjust") and problem.observed.size > 100:
        raise InputError(f"adjust takes up to 100 statistics, not {problem.observed.size:,}")
    return Probed(Rejection(limit, bool(given.get("adjust"))))


def _check_size(problem: Problem, boost: bool) -> None:
    width = problem.observed.shape[1]
    features = width * (width + 3) // 2 if boost else width
    if learned_names(problem.model) and features > _MOST_FEATURES:
        raise InputError(
            f"statistics can be learned from up to {_MOST_FEATURES:,} summary statistics, and "
            f"there are {features:,}{' with boosting' if boost else ''}. Return fewer, use a "
            "plate, or give each parameter its statistic"
        )
