"""The `abcpass` command.

Each command is a module with `add_arguments(parser)` and `run(arguments)`. These modules import
the library inside `run`, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from abcpass.errors import AbcpassError

_COMMANDS = {
    "wf convert": "convert",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="abcpass",
        description="Likelihood-free Bayesian inference with parameter-specific statistics.",
        allow_abbrev=False,
    )
    top = parser.add_subparsers(required=True, metavar="COMMAND")
    about = "Infer ne and selection from allele counts over time."
    wf = top.add_parser("wf", help=about, description=about)
    groups = {"": top, "wf": wf.add_subparsers(required=True, metavar="COMMAND")}
    for words, module_name in _COMMANDS.items():
        group, _, name = words.rpartition(" ")
        module = import_module(f"abcpass.cli.{module_name}")
        # Abbreviations would stop working as soon as a later release adds a similar flag.
        command = groups[group].add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return arguments.run(arguments) or 0
    except AbcpassError as error:
        print(f"abcpass: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader has gone, as after `| head`; stop Python complaining when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
