"""The arguments that every command with an input file shares."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abcpass.wrightfisher.experiment import Experiment


def add_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "data", metavar="DATA", nargs=None if required else "?", help="allele counts over time"
    )


def read(arguments: argparse.Namespace) -> Experiment:
    """Read the data, and print what the reader chose or dropped."""
    from abcpass.wrightfisher import formats

    experiment = formats.read(arguments.data)
    for note in experiment.notes:
        print(note, file=sys.stderr)
    return experiment


def input_files(arguments: argparse.Namespace) -> list[Path]:
    """Every file that `read` uses."""
    return [Path(arguments.data)]
