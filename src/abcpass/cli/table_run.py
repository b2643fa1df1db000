"""`abcpass run` for a model file that names a table of simulations in place of a simulator."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass._text import counted
from abcpass.cli.folder import CHANGEABLE, run_folder
from abcpass.cli.output import plain, print_first_rows, write_result
from abcpass.errors import InputError, ResultWarning
from abcpass.wrightfisher.study import flag

if TYPE_CHECKING:
    import pandas as pd

    from abcpass.model.file import TableFile
    from abcpass.results.result import Result


def run_table(described: TableFile, arguments: argparse.Namespace) -> None:
    import pandas as pd

    from abcpass.results.tables import write_table
    from abcpass.sampling.training.api import train

    given = [key for key in (*CHANGEABLE[:-1], "scheduler") if getattr(arguments, key) is not None]
    if given:
        raise InputError(f"a table of simulations takes no {flag(given[0])}")
    folder = Path(arguments.out)
    with run_folder(arguments, described.files) as control:
        try:
            table = described.priors, described.parameters, described.statistics
            trained = train(*table, seed=control["seed"])
        except InputError as error:
            raise InputError(f"{described.table}: {error}") from error
        trained.save(folder / "trained.nc")
        tables, doubts = [], []
        for label, observed in described.observations.items():
            with warnings.catch_warnings(action="ignore", category=ResultWarning):
                result = trained.posterior(observed)
            tables.append(_rows(label, result))
            prefix = f"observation {label}: " * (len(described.observations) > 1)
            doubts += [prefix + warning for warning in result.warnings]
        if len(tables) == 1:
            write_result(result, arguments, "units.tsv")
            shown = result.summary()
        else:
            write_table(shown := pd.concat(tables), folder / "parameters.tsv")
            shown = shown.set_index(shown.index + ": " + shown.pop("parameter"))
    print_first_rows(shown.drop(columns=["ess", "rhat"]))
    trusted = sum(bool(table["trusted"].all()) for table in tables)
    verdict = f"{trusted:,} of {len(tables):,} posteriors are trusted."
    if len(tables) == 1:
        verdict = "The posterior is " + (
            "trusted." if trusted else "NOT trusted: see the warnings."
        )
    simulations = counted(result.info["simulations"], "simulation")
    print(f"Learned from {simulations} (seed {control['seed']}). {verdict}")
    print(f"Results are in {plain(str(folder))}", flush=True)
    for doubt in doubts:
        print(f"warning: {plain(doubt)}", file=sys.stderr)


def _rows(label: str, result: Result) -> pd.DataFrame:
    table = result.summary().reset_index()
    return table.assign(trusted=result.trusted, observation=label).set_index("observation")
