"""What a finished run writes and prints."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass._text import visible

if TYPE_CHECKING:
    import pandas as pd

    from abcpass.results.result import Result


def write_result(result: Result, arguments: argparse.Namespace, units_file: str) -> None:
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
    write_table(_with_fixed_ne(result), folder / "parameters.tsv")
    if "units" in result.groups:
        write_table(result.units, folder / units_file)
    if not arguments.no_report:
        from abcpass.report import write_html

        write_html(result, folder / "report.html")


def _with_fixed_ne(result: Result) -> pd.DataFrame:
    """Scripts find the rows of ne whether or not it was estimated."""
    import math

    import pandas as pd

    ne = result.info.get("wrightfisher", {}).get("options", {}).get("ne")
    if ne is None:
        return result.parameters
    ends = [""]
    if "effects" in result.groups:
        ends = [f"[{group}]" for group in result.groups["effects"]["group"].values]
    sizes = {"ne": ne, "log10_ne": math.log10(ne)}
    values = pd.Series({name + end: size for name, size in sizes.items() for end in ends})
    values = values.rename_axis("parameter")
    fixed = pd.DataFrame(dict.fromkeys(("mean", "median", "lower", "upper"), values))
    rows = [fixed.assign(sd=0.0, flags="fixed"), result.parameters]
    return pd.concat([table for table in rows if len(table)]).reindex(columns=rows[1].columns)


def plain(text: str) -> str:
    """Users' text with its control characters made visible, so that none steers the terminal."""
    return "\n".join(map(visible, text.split("\n")))


def _four_digits(value: float) -> str:
    """20700 and not 2.07e+04."""
    return f"{float(f'{value:.4g}'):.9g}"


def print_table(table: pd.DataFrame) -> None:
    shown = table.drop(columns="ess_tail", errors="ignore")
    shown = shown.rename_axis(index=None, columns=table.index.name)
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    text = shown.to_string(float_format=_four_digits, formatters=formats, na_rep="")
    print("\n".join(line.rstrip() for line in plain(text).splitlines()), end="\n\n")


def print_ending(result: Result, arguments: argparse.Namespace) -> None:
    """How the run ended, on standard output, and its warnings, on standard error."""
    info, folder = result.info, shlex.quote(str(arguments.out))
    effort = f"{info['sweeps']:,} sweeps of {info['chains']} chains, {info['seconds']:.1f} s"
    if result.converged:
        doubt = "" if result.trusted else " It is NOT trusted: see the warnings."
        print(f"Converged after {effort} (seed {info['seed']}).{doubt}")
    else:
        print(f"NOT converged: the budget on {info['stop']} ended after {effort}.")
        print(f"To go on: abcpass resume {folder} --max-{info['stop']} MORE")
    print(f"Results are in {folder}", flush=True)
    for warning in result.warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)
