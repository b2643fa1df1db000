"""Infer ne, each locus's s and the distribution of fitness effects."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from abcpass.cli import modelling, reading
from abcpass.cli.folder import refuse_overwriting, run_folder
from abcpass.cli.options import add_run_arguments, share, whole
from abcpass.cli.output import print_ending, print_table, write_result

if TYPE_CHECKING:
    from abcpass.results.result import Result

_LOCI_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    modelling.add_arguments(parser)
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
        help="with --dfe mixture, the false discovery rate of selected.tsv; default: 0.05",
    )


def run(arguments: argparse.Namespace) -> None:
    from abcpass.errors import InputError
    from abcpass.results.tables import write_table
    from abcpass.sampling.options import Options
    from abcpass.wrightfisher.inference import check_request, infer
    from abcpass.wrightfisher.model.assumptions import assume

    refuse_overwriting(arguments)
    if arguments.fdr is not None and arguments.dfe != "mixture":
        raise InputError("--fdr needs --dfe mixture")
    model = modelling.model_options(arguments)
    assumptions = assume(**model)
    experiment = reading.read(arguments)
    options = Options(chains=arguments.chains, ess=arguments.ess or Options.ess)
    check_request(experiment, assumptions, options, arguments.joint_loci)

    inputs = [*reading.input_files(arguments), *filter(None, [arguments.sizes])]
    with run_folder(arguments, inputs) as control:
        result = infer(experiment, joint_loci=arguments.joint_loci, **model, **control)
        if arguments.dfe == "mixture":
            rate = result.info["wrightfisher"]["fdr"] = arguments.fdr or 0.05
            listed = result.units.query(f"q_value <= {rate}").sort_values("q_value", kind="stable")
            write_table(listed, Path(arguments.out) / "selected.tsv")
        write_result(result, arguments, "loci.tsv")
    print_summary(result)
    print_ending(result, arguments)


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
    print()
    if len(result.parameters):
        print_table(result.parameters)
    clearest = (loci["s_mean"] / loci["s_sd"]).abs().nlargest(_LOCI_SHOWN).dropna().index
    print("Loci whose s is most clearly not zero:")
    print_table(loci.loc[clearest, ["s_mean", "s_lower", "s_upper", "p_strong", "flags"]])
    if "fdr" in about:
        listed = (loci["q_value"] <= about["fdr"]).sum()
        print(f"{listed:,} loci are selected at a false discovery rate of {about['fdr']:g}.")
