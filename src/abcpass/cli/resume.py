"""Continue a run that was stopped, or lengthen one that ended."""

from __future__ import annotations

import argparse
from contextlib import chdir
from pathlib import Path

from abcpass.cli.folder import CHANGEABLE, read_record
from abcpass.cli.options import add_length_arguments, whole
from abcpass.errors import InputError

# A result depends on these, so its record of commands names them.
_LENGTHS = ("ess", "max_sweeps", "max_simulations")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run's --out")
    add_length_arguments(parser).add_argument(
        "--max-simulations", type=whole(1), metavar="N", help="for a run of `abcpass run`"
    )


def run(arguments: argparse.Namespace) -> int | None:
    record, directory = read_record(arguments.folder)
    again = arguments.parse(record["arguments"])
    if not hasattr(again, "resuming"):
        raise InputError(f"{arguments.folder}: its record holds no command that can be resumed")
    changes = {key: value for key in CHANGEABLE if (value := getattr(arguments, key)) is not None}
    if unknown := [key for key in changes if not hasattr(again, key)]:
        raise InputError(f"this run takes no --{unknown[0].replace('_', '-')}")
    longer = [f"--{key.replace('_', '-')}={changes[key]}" for key in _LENGTHS if key in changes]
    vars(again).update(
        record["changeable"] | changes,
        out=arguments.folder.resolve(),
        seed=record["seed"],
        scheduler=arguments.scheduler,
        quiet=arguments.quiet,
        resuming=True,
        lengthenings=record["lengthenings"] + ([longer] if longer else []),
    )
    with chdir(directory if directory.is_dir() else "."):
        return again.run(again)
