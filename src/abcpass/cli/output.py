"""What a finished run writes and prints."""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass._text import visible
from abcpass.wrightfisher.checks.findings import first_doubt
from abcpass.wrightfisher.commands import longer_run, next_command

if TYPE_CHECKING:
    import pandas as pd

    from abcpass.results.result import Result

_ROWS_SHOWN = 30


def write_result(
    result: Result, arguments: argparse.Namespace, units_file: str = "units.tsv"
) -> None:
    """The draws first, since everything else can be made from them."""
    from abcpass.results.tables import write_table

    folder = Path(arguments.out)
    steps = [
        arguments.words,
        *(["resume", str(folder), *flags] for flags in arguments.lengthenings),
    ]
    result.info["command"] = " && ".join(shlex.join(["abcpass", *words]) for words in steps)
    # A resumed run must not keep the report of its earlier, shorter self.
    (folder / "report.html").unlink(missing_ok=True)
    result.save(folder / "posterior.nc")
    tables = {"parameters.tsv": result.parameters}
    if "wrightfisher" in result.info:
        from abcpass.wrightfisher.results import tables_of

        tables = tables_of(result)
    elif "units" in result.groups:
        tables[units_file] = result.units
    for name, table in tables.items():
        write_table(table, folder / name)
    if not arguments.no_report:
        from abcpass.report import write_html

        write_html(result, folder / "report.html")


def plain(text: str) -> str:
    """Users' text with its control characters made visible, so that none steers the terminal."""
    return "\n".join(map(visible, text.split("\n")))


def _four_digits(value: float) -> str:
    """20700 and not 2.07e+04."""
    return f"{float(f'{value:.4g}'):.9g}"


def print_first_rows(table: pd.DataFrame) -> None:
    print_table(table.head(_ROWS_SHOWN))
    if len(table) > _ROWS_SHOWN:
        print(f"The tables hold {len(table) - _ROWS_SHOWN:,} more.")


def print_table(table: pd.DataFrame) -> None:
    shown = table.drop(columns="ess_tail", errors="ignore")
    shown = shown.rename_axis(index=None, columns=table.index.name)
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    text = shown.to_string(float_format=_four_digits, formatters=formats, na_rep="")
    print("\n".join(line.rstrip() for line in plain(text).splitlines()), end="\n\n")


def print_ending(result: Result, arguments: argparse.Namespace, said: Collection[str] = ()) -> None:
    """The verdict, on standard output, and the warnings not yet `said`, on standard error."""
    info, folder = result.info, shlex.quote(str(arguments.out))
    effort = f"{info['sweeps']:,} sweeps of {info['chains']} chains, {info['seconds']:.1f} s"
    if info.get("emulated"):
        effort = f"{info['simulations']:,} simulations for an emulator, {info['seconds']:.1f} s"
    if result.converged:
        doubts = "" if result.trusted else " It is NOT trusted: see the warnings."
        print(f"Converged after {effort} (seed {info['seed']}).{doubts}")
    elif info["stop"] == "modes":
        print(f"NOT converged: the chains were in different modes after {effort}.")
    else:
        print(f"NOT converged: the budget on {info['stop']} ended after {effort}.")
        if info.get("more_would_help", True):
            print(plain(f"To go on: {longer_run(info, str(arguments.out))}"))
    if result.converged and (
        doubt := first_doubt(info.get("wrightfisher", {}).get("findings", ()))
    ):
        command = next_command(info["command"], doubt["changes"])
        if command and arguments.resuming:
            # Its paths start where the run began.
            command = f"cd {shlex.quote(str(Path.cwd()))} && {command}"
        print(plain(f"{doubt['title']}." + f" Next: {command}" * bool(command)))
    print(f"Results are in {folder}", flush=True)
    for warning in result.warnings:
        if warning not in said:
            print(f"warning: {plain(warning)}", file=sys.stderr)
