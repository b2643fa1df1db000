"""Infer the parameters of your own simulator, described in a model file."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass.cli.folder import refuse_overwriting, run_folder
from abcpass.cli.options import add_run_arguments, whole
from abcpass.cli.output import plain, print_ending, print_first_rows, write_result
from abcpass.cli.table_run import run_table

if TYPE_CHECKING:
    from abcpass.model.file import ModelFile
    from abcpass.results.result import Result

# The report's predictive check adds at most this share to a run's simulations, and so many values.
_PREDICTED_SHARE, _MOST_PREDICTED_VALUES = 0.01, 10**7
_LEAST_PREDICTIONS, _MOST_PREDICTIONS = 100, 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL.toml", help="the simulator, its priors and the data"
    )
    add_run_arguments(parser).add_argument(
        "--max-simulations", type=whole(1), metavar="N", help="a budget, warm-up included"
    )


def run(arguments: argparse.Namespace) -> None:
    from abcpass.model.file import TableFile, read_model_file
    from abcpass.sampling.api import sample

    refuse_overwriting(arguments)
    described = read_model_file(arguments.model)
    if isinstance(described, TableFile):
        run_table(described, arguments)
        return
    _check(described, arguments)
    with run_folder(arguments, described.files) as control:
        result = sample(described.model, described.observed, **described.options, **control)
        _add_predictions(described, result, arguments)
        write_result(result, arguments, "units.tsv")
    print_first_rows(result.summary())
    if result.info["stop"] != "modes":
        print_ending(result, arguments)
        return
    # No budget ended, and going on would not help.
    print(f"NOT converged. Results are in {plain(str(arguments.out))}", flush=True)
    for warning in result.warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)


def _add_predictions(described: ModelFile, result: Result, arguments: argparse.Namespace) -> None:
    """For the report, unless they would take long or go beyond a budget."""
    from abcpass.errors import SimulationError
    from abcpass.sampling.prediction import predict

    made, units = result.info["simulations"], len(described.model.plate or [0])
    allowed = min(_PREDICTED_SHARE * made, (arguments.max_simulations or 2 * made) - made)
    values = sum(data.size for data in result.groups["observed_data"].values())
    draws = int(min(allowed / units, _MOST_PREDICTED_VALUES / values, _MOST_PREDICTIONS))
    if arguments.no_report or not result.converged or draws < _LEAST_PREDICTIONS:
        return
    try:
        predict(described.model, result, draws=draws, seed=result.info["seed"])
    except SimulationError as error:
        # The run is finished, and must not be lost for a picture.
        print(f"warning: the report has no predictive check: {plain(str(error))}", file=sys.stderr)


def _check(described: ModelFile, arguments: argparse.Namespace) -> None:
    """Before the folder is touched, so that a fault costs no earlier result."""
    from abcpass.errors import InputError
    from abcpass.sampling.options import Options
    from abcpass.sampling.validation import make_method, make_problem, try_once

    options = dict(described.options)
    try:
        problem = make_problem(
            described.model, described.observed, options.pop("on_error", "raise")
        )
        make_method(problem, options.pop("method", "pass"), options, Options())
    except InputError as error:
        raise InputError(f"{arguments.model}: {error}") from error
    if arguments.force and not arguments.resuming:
        try_once(problem)
