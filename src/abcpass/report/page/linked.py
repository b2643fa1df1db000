"""What the page says of a linked run: its tables, its headline figures and its methods."""

from __future__ import annotations

from dataclasses import replace

from abcpass._text import counted, listing
from abcpass.report.page.tables import (
    MOST_ROWS,
    Columns,
    Table,
    ending,
    estimates,
    merged,
    numerals,
    texts,
)
from abcpass.report.runs import Run
from abcpass.report.wording import distinct

_MEMBERS_SHOWN = 4
_DATA = {
    "founders": "from the founders' haplotypes and their local shares in each sample",
    "sequences": "from the sampled sequences, as in marginal path likelihood (Sohail et al. 2021)",
    "counts": "from how the loci moved together",
}


def target_table(runs: list[Run]) -> Table:
    def build(run: Run) -> Columns:
        if not run.is_linked or not len(table := run.signals.targets):
            return {}
        sets = [members.split(",") for members in table["members"]]
        spans = zip(table["chrom"], table["start"], table["end"], strict=True)
        return {
            "lead": texts(table.index),
            **estimates("s", "95% interval", table, "s_", 3),
            "P(target)": numerals(table["p_target"], 3),
            "region": texts(f"{name}{':' * bool(name)}{a:,} to {b:,}" for name, a, b in spans),
            "loci": numerals([len(own) for own in sets], 0),
            "hitchhikers": numerals(table["hitchhikers"], 0),
            "credible set": texts(listing(own, _MEMBERS_SHOWN) for own in sets),
            "flags": ending(table, table["flags"])["flags"],
        }

    return merged(runs, build, "region", "credible set", "flags")


def locus_table(runs: list[Run]) -> Table:
    def build(run: Run) -> Columns:
        table = run.signals.loci.iloc[run.signals.ranking[:MOST_ROWS]]
        columns = {"locus": texts(table.index), "target": texts(table["target"])}
        if (table["allele"] != "counted").any():
            columns["allele"] = texts(table["allele"])
        return columns | {
            "P(selected)": numerals(table["p_selected"], 3),
            "own s": numerals(table["s_mean"], 3),
            "95% interval": estimates("", "interval", table, "s_", 3)["interval"],
            "net s": numerals(table["s_net"], 3),
            "flags": ending(table, table["flags"])["flags"],
        }

    total = sum(len(run.signals.loci) for run in runs)
    return replace(merged(runs, build, "target", "allele", "flags"), total=total)


def headlines(run: Run) -> list[tuple[str, str, str]]:
    signals = run.signals
    median, *ends = distinct(*run.parameters.loc["ne", ["median", "lower", "upper"]])
    size = "95% interval {} to {}".format(*ends) if "ne" in run.draws else "fixed, not inferred"
    riders = f"with {counted(int(signals.hitchhiking.sum()), 'hitchhiker')}"
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in signals.about["left_out"].items())
    left_out = f"left out: {reasons}" if reasons else "none left out"
    return [
        ("Effective size, ne", median, size),
        ("Signals", f"{len(signals.targets):,}", riders),
        ("Loci used", f"{signals.about['loci']['used']:,}", left_out),
    ]


def model_sentences(run: Run) -> list[str]:
    about, data = run.signals.about, run.signals.experiment
    options, rate = about["options"], about["options"]["recombination"]
    recombination = f"the genetic map {rate}" if isinstance(rate, str) else f"{rate:g} cM/Mb"
    recombination = f"recombining by {recombination}" if rate else "without recombination"
    return [
        f"{'Sequences' if about['kind'] == 'sequences' else 'Allele counts'} at "
        f"{counted(about['loci']['used'], 'locus', 'loci')} "
        f"({counted(len(data.replicate_bounds()) - 1, 'replicate')}, {len(data.generations):,} "
        f"samples from generation {data.generations.min()} to {data.generations.max()}) were "
        f"described by a {'haploid' if options['ploidy'] == 1 else 'diploid'} Wright-Fisher model "
        f"of linked loci, {recombination}; ne counts individuals.",
        "Signals and their 95% credible sets were found in a linear approximation, under a "
        "spike-and-slab prior whose share of selected loci and whose sd were learned, with linkage "
        f"estimated {_DATA[about['kind']]}.",
        "The linear estimates then served as statistics in simulations of each signal's lead, and "
        "the statistic for ne was calibrated on simulated experiments.",
    ]
