"""Infer ne, each locus's s and the distribution of fitness effects."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass.cli import linked, modelling, reading
from abcpass.cli.folder import CHECKPOINT, refuse_overwriting, run_folder
from abcpass.cli.options import add_run_arguments, share, whole
from abcpass.cli.output import plain, print_ending, print_table, write_result

if TYPE_CHECKING:
    import pandas as pd

    from abcpass.results.result import Result

_LOCI_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    modelling.add_arguments(parser)
    linked.add_arguments(parser)
    add = add_run_arguments(parser).add_argument
    add(
        "--joint-loci",
        type=whole(1),
        default=20_000,
        metavar="N",
        help="with more loci, this many give the global parameters; default: %(default)s",
    )
    parser.add_argument(
        "--fdr",
        type=share,
        metavar="RATE",
        help="the false discovery rate of the lists of selected and differing loci; default: 0.05",
    )


def run(arguments: argparse.Namespace) -> None:
    from abcpass.errors import InputError
    from abcpass.sampling.options import Options
    from abcpass.wrightfisher.inference import check_request, infer

    if linked.wanted(arguments):
        linked.run(arguments)
        return
    refuse_overwriting(arguments)
    model, folder = modelling.model_options(arguments), Path(arguments.out)
    experiment = reading.read(arguments)
    options = Options(
        chains=arguments.chains, ess=arguments.ess or Options.ess, joint_units=arguments.joint_loci
    )
    stored = folder / CHECKPOINT if arguments.resuming else None
    assumptions = check_request(experiment, model, options, stored).assumptions
    makes_lists = assumptions.dfe == "mixture" or assumptions.compares
    if arguments.fdr is not None and not makes_lists:
        raise InputError("--fdr needs --dfe mixture, --by or --epochs")

    inputs = [*reading.input_files(arguments), *filter(None, [arguments.sizes])]
    with run_folder(arguments, inputs) as control:
        result = infer(experiment, joint_loci=arguments.joint_loci, **model, **control)
        if makes_lists:
            result.info["wrightfisher"]["fdr"] = arguments.fdr or 0.05
        _write_tables(result, folder)
        write_result(result, arguments, "loci.tsv")
    print_summary(result)
    print_ending(result, arguments)


def _write_tables(result: Result, folder: Path) -> None:
    from abcpass.results.tables import write_table
    from abcpass.wrightfisher.results import long_table

    if "q_value" in result.groups["units"]:
        loci, rate = result.units, result.info["wrightfisher"]["fdr"]
        listed = loci[loci["q_value"] <= rate].sort_values("q_value", kind="stable")
        write_table(listed, folder / "selected.tsv")
    for name in ("effects", "contrasts"):
        if name in result.groups:
            write_table(long_table(result, name), folder / f"{name}.tsv")


def print_summary(result: Result) -> None:
    about, loci = result.info["wrightfisher"], result.units
    counts = about["loci"]
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in about["left_out"].items())
    print(
        f"{counts['used']:,} of {counts['read']:,} loci used"
        + (f"; left out: {left_out}" if left_out else "")
    )
    if counts["joint"] < counts["used"]:
        print(
            f"The global parameters come from {counts['joint']:,} loci chosen at random; the "
            "others were sampled in shards, given their draws."
        )
    print(f"Model: {about['model']}", end="\n\n")
    if len(result.parameters):
        print_table(result.parameters)
    where = f" in {plain(about['options']['reference'])}" if "effects" in result.groups else ""
    print(f"Loci whose s is most clearly not zero{where}:")
    print_table(
        loci.loc[_clearest(loci, "s"), ["s_mean", "s_lower", "s_upper", "p_strong", "flags"]]
    )
    if "fdr" not in about:
        return
    rate, at_rate = about["fdr"], f"at a false discovery rate of {about['fdr']:g}"
    if "effects" not in result.groups:
        print(f"{_loci_that('is', 'are', (loci['q_value'] <= rate).sum())} selected {at_rate}.")
        return
    if "q_value" in (effects := result.groups["effects"]):
        for group, listed in (effects["q_value"] <= rate).sum("locus").to_series().items():
            print(f"{_loci_that('is', 'are', listed)} selected in {plain(group)} {at_rate}.")
        print()
    for group in result.groups["contrasts"]["group"].values:
        _print_contrast(result, group, rate, at_rate)


def _print_contrast(result: Result, group: str, rate: float, at_rate: str) -> None:
    reference = result.info["wrightfisher"]["options"]["reference"]
    table = result.groups["contrasts"].sel(group=group).to_dataframe()
    listed = table[table["q_value"] <= rate]
    loci = _loci_that("differs", "differ", len(listed))
    print(plain(f"{loci} between {group} and {reference} {at_rate}."))
    if listed.empty:
        print("The intervals in contrasts.tsv show how large a difference may have been missed.\n")
        return
    print("The clearest in contrasts.tsv:")
    shown = listed.loc[_clearest(listed, "difference")]
    means = result.groups["effects"]["s_mean"].sel(locus=shown.index.to_numpy())
    table = means.sel(group=[reference, group]).to_pandas().rename(columns="s[{}]".format)
    figures = {f"difference_{name}": name for name in ("lower", "upper")}
    figures = {"difference_mean": "difference", **figures, "q_value": "q_value", "flags": "flags"}
    print_table(table.join(shown[list(figures)].rename(columns=figures)).round(4))


def _clearest(table: pd.DataFrame, name: str) -> pd.Index:
    return (table[f"{name}_mean"] / table[f"{name}_sd"]).abs().nlargest(_LOCI_SHOWN).dropna().index


def _loci_that(one: str, several: str, count: int) -> str:
    return f"1 locus {one}" if count == 1 else f"{count:,} loci {several}"
