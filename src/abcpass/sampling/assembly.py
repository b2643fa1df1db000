"""From a finished run to a Result."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abcpass.model.priors import Prior, to_working_scale
from abcpass.results.diagnostics import GOOD_RHAT, ess_and_rhat
from abcpass.results.result import Result
from abcpass.results.summaries import (
    FIGURES,
    describe,
    join_flags,
    presses_on_bound,
    unit_is_unconverged,
)
from abcpass.sampling.options import Options
from abcpass.sampling.problem import Arrays, Problem
from abcpass.sampling.run import Outcome
from abcpass.sampling.verdict import warnings_for

if TYPE_CHECKING:
    import xarray as xr

# Twice the usual tolerance widens a posterior by under a tenth.
_NOTABLE_WIDENING = 2.0


def _figures(problem: Problem, outcome: Outcome, name: str, threads: int) -> Arrays:
    """One parameter's summary, with the flags that do not depend on its kind."""
    draws = outcome.progress.draws[name]
    known = outcome.figures.get(name)
    ess, rhat = ess_and_rhat(draws, threads) if known is None else known
    figures = describe(draws, threads) | {"ess": ess, "rhat": rhat}
    figures["at_prior_bound"] = np.zeros(np.shape(ess), bool)
    prior = problem.model._typical[name]
    if not (problem.model._parents[name] or prior._has_real_bounds):
        figures["at_prior_bound"] = _at_bound(prior, figures)
    widening = outcome.progress.tuning.get(f"{name}/widening", np.ones(np.shape(ess)))
    figures["approximate"] = np.reshape(widening, np.shape(ess)) > _NOTABLE_WIDENING
    if f"{name}/stride" in outcome.progress.tuning and name not in problem.model._per_unit:
        # The statistic was built for values that the chains have since left.
        pilot = outcome.progress.tuning[f"{name}/pilot"].reshape(np.shape(ess))
        figures["approximate"] |= (pilot < draws.min()) | (pilot > draws.max())
    return figures


def _at_bound(prior: Prior, figures: Arrays) -> NDArray:
    lower, median, upper = (prior.cdf(figures[key]) for key in ("lower", "median", "upper"))
    lower = np.where(_is_bound(prior, 0.0), lower, median)
    upper = np.where(_is_bound(prior, 1.0), upper, median)
    return presses_on_bound(lower, median, upper)


def _is_bound(prior: Prior, end: float) -> NDArray:
    """An end where the prior fades out, or goes on for ever, cannot be pressed on."""
    shares = (end, abs(end - 1e-3), 0.5, 0.501)
    with np.errstate(divide="ignore", invalid="ignore"):
        last, near, *middle = (to_working_scale(prior, prior.ppf(share)) for share in shares)
        return np.abs(near - last) <= 10 * (middle[1] - middle[0])


def unit_table(problem: Problem, outcome: Outcome, threads: int = 1) -> Arrays:
    """The columns of the plate's table. ESS and R-hat are the worst of a unit's parameters."""
    each = {name: _figures(problem, outcome, name, threads) for name in problem.model._per_unit}
    table = {f"{name}_{key}": own[key] for name, own in each.items() for key in FIGURES[:5]}
    stacked = {
        key: np.array([own[key] for own in each.values()]) for key in next(iter(each.values()))
    }
    table["ess"], table["rhat"] = stacked["ess"].min(axis=0), stacked["rhat"].max(axis=0)
    table["flags"] = join_flags(
        unconverged=unit_is_unconverged(table["ess"], table["rhat"])
        | (not outcome.progress.frozen),
        at_prior_bound=stacked["at_prior_bound"].any(axis=0),
        approximate=stacked["approximate"].any(axis=0),
    )
    return table


def parameter_table(problem: Problem, outcome: Outcome, options: Options) -> Arrays:
    """The columns of the table of parameters outside the plate, a row for each element."""
    rows = []
    for name in problem.model._free:
        if name not in problem.model._per_unit:
            own = _figures(problem, outcome, name, 1)
            settled = (own["ess"] >= options.ess) & (own["rhat"] <= GOOD_RHAT)
            own["flags"] = join_flags(
                unconverged=~(settled & outcome.progress.frozen),
                at_prior_bound=own["at_prior_bound"],
                approximate=own["approximate"],
            )
            for index in np.ndindex(np.shape(own["mean"])):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                rows.append((label, *(own[key][index] for key in (*FIGURES, "flags"))))
    return {
        key: np.array([row[i] for row in rows], float if key in FIGURES else object)
        for i, key in enumerate(("parameter", *FIGURES, "flags"))
    }


def as_dataset(table: Mapping[str, NDArray], index: str) -> xr.Dataset:
    """A table whose column `index` labels its rows."""
    import xarray as xr

    # An empty array of objects has no type that NetCDF knows.
    columns = {
        k: v.astype(str) if v.dtype == object and not len(v) else v for k, v in table.items()
    }
    return xr.Dataset({key: (index, values) for key, values in columns.items()})


def draws_dataset(draws: Arrays, per_unit: tuple[str, ...], plate: Mapping[str, Any]) -> xr.Dataset:
    """`plate` maps the plate's name to its labels."""
    import xarray as xr

    variables, coordinates = {}, dict(plate) if set(per_unit) & set(draws) else {}
    for name, values in draws.items():
        own = (
            list(plate) if name in per_unit else [f"{name}_dim_{i}" for i in range(values.ndim - 2)]
        )
        variables[name] = (["chain", "draw", *own], values)
        for dimension, size in zip(variables[name][0], values.shape, strict=True):
            coordinates.setdefault(dimension, np.arange(size))
    return xr.Dataset(variables, coordinates)


def _flat_dataset(arrays: Arrays, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Tunings and tallies, where "s/noise" becomes `s_noise`."""
    import xarray as xr

    variables = {}
    for key, values in arrays.items():
        name = key.replace("/", "_")
        own = [
            f"size_{size}" + "_" * axis for axis, size in enumerate(values.shape[len(leading) :])
        ]
        variables[name] = ([*leading, *own], values)
    return xr.Dataset(variables)


def _prior_draws(problem: Problem, seed: int) -> Arrays:
    """For pictures of prior against posterior. One unit stands for all."""
    one = Problem(problem.model, problem.observed[:1])
    rng = np.random.default_rng(seed)
    states = [one.draw_prior(rng) for _ in range(1000)]
    names = (name for name in states[0] if name not in problem.model._per_unit)
    return {name: np.array([[state[name] for state in states]]) for name in names}


def assemble(
    problem: Problem, outcome: Outcome, options: Options, *, method: str, threads: int = 1
) -> Result:
    """Summarise, flag and label a run."""
    import xarray as xr

    model, progress = problem.model, outcome.progress
    plate = {} if model.plate is None else {model.plate.name: model.plate.labels}
    tables = {"parameters": ("parameter", parameter_table(problem, outcome, options))}
    if model.plate is not None and model._per_unit:
        tables["units"] = (model.plate.name, plate | unit_table(problem, outcome, threads))

    posterior = draws_dataset(progress.draws, model._per_unit, plate)
    tallies = progress.tallies if progress.frozen else {}
    observed = problem.observed if plate else problem.observed[0]
    groups = {
        "posterior": posterior,
        "prior": draws_dataset(_prior_draws(problem, progress.seed), (), {}),
        "sample_stats": xr.Dataset(
            {
                "sweep": (
                    ("chain", "draw"),
                    np.tile(posterior.draw * progress.thinning, (options.chains, 1)),
                )
            },
            {"chain": posterior.chain, "draw": posterior.draw},
        ),
        "observed_data": xr.Dataset({"statistics": ([*plate, "statistic"], observed)}, plate),
        "tallies": _flat_dataset(tallies, ("chain",)),
        "tuning": _flat_dataset(progress.tuning),
        **{group: as_dataset(table, index) for group, (index, table) in tables.items()},
    }
    info = {
        "method": method,
        "seed": progress.seed,
        "chains": int(options.chains),
        "target_ess": int(options.ess),
        "stop": outcome.stop,
        "warmup_finished": progress.frozen,
        "warmup_sweeps": progress.warmup_sweeps,
        "sweeps": progress.sweeps,
        "thinning": progress.thinning,
        "simulations": progress.simulations,
        "warmup_simulations": progress.warmup_simulations,
        "failed_simulations": progress.failures,
        "seconds": outcome.seconds,
        "priors": {name: _describe_prior(prior) for name, prior in model.priors.items()},
        "plate": next(iter(plate), None),
        "per_unit": list(model._per_unit),
        "columns": {
            group: [c for c in table if c != index] for group, (index, table) in tables.items()
        },
        "versions": {"python": platform.python_version()}
        | {package: version(package) for package in ("abcpass", "numpy", "numba", "scipy")},
    }
    result = Result(groups, info)
    info["warnings"] = warnings_for(result)
    return result


def _describe_prior(prior: Any) -> str:
    text = repr(prior)
    return text if " at 0x" not in text else getattr(prior, "__name__", type(prior).__name__)
