"""Infer the parameters of your own simulator, described in a model file."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass.cli.folder import refuse_overwriting, run_folder
from abcpass.cli.options import add_run_arguments, whole
from abcpass.cli.output import plain, print_ending, print_table, write_result

if TYPE_CHECKING:
    from abcpass.model.file import ModelFile

_ROWS_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL.toml", help="the simulator, its priors and the data"
    )
    add_run_arguments(parser).add_argument(
        "--max-simulations", type=whole(1), metavar="N", help="a budget, warm-up included"
    )


def run(arguments: argparse.Namespace) -> None:
    from abcpass.model.file import read_model_file
    from abcpass.sampling.api import sample

    refuse_overwriting(arguments)
    described = read_model_file(arguments.model)
    _check(described, arguments)
    with run_folder(arguments, described.files) as control:
        result = sample(described.model, described.observed, **described.options, **control)
        write_result(result, arguments, "units.tsv")
    table = result.summary()
    print_table(table.head(_ROWS_SHOWN))
    if len(table) > _ROWS_SHOWN:
        print(f"The tables hold {len(table) - _ROWS_SHOWN:,} more.")
    if result.info["stop"] != "modes":
        print_ending(result, arguments)
        return
    # No budget ended, and going on would not help.
    print(f"NOT converged. Results are in {plain(str(arguments.out))}", flush=True)
    for warning in result.warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)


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
