"""The files that virologists and ancient-DNA labs have, from the command to the posterior.

python -m validation.labs [callers lactase]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from validation import harness, individuals
from validation.reference import shared_folder

LOCI, NE, DEPTH, TIMES, REPLICATES = 60, 1000, 2000, range(0, 41, 8), 2
IVAR = "REGION POS REF ALT REF_DP ALT_DP ALT_FREQ TOTAL_DP\n", "seg {p} A G {r} {k} {f:g} {n}\n"
LOFREQ = (
    "##fileformat=VCFv4.0\n#CHROM POS ID REF ALT QUAL FILTER INFO\n",
    "seg {p} . A G 99 PASS DP={n};AF={f:.6f};DP4={r},0,{k},0\n",
)
#: Each caller's lines, and the lowest frequency that it reports: iVar's default, and about what
#: LoFreq can tell from errors at this depth.
CALLERS = {"iVar": (*IVAR, 0.03), "LoFreq": (*LOFREQ, 0.005)}


def infer(folder, *words):
    """The command's loci.tsv."""
    out = folder / "out"
    command = [sys.executable, "-m", "abcpass", "wf", "infer", *map(str, words)]
    flags = ["--out", str(out), "--force", "--quiet", "--seed", "1", "--threads", "1"]
    subprocess.run([*command, *flags], check=True, stdout=subprocess.DEVNULL)
    assert (out / "report.html").exists()
    return pd.read_csv(out / "loci.tsv", sep="\t", index_col="locus")


def simulated(seed):
    """A long table, and each locus's s. Half start below 10%, and half are selected."""
    rng = np.random.default_rng(seed)
    s = rng.uniform(-0.1, 0.15, LOCI) * (rng.random(LOCI) < 0.5)
    start, tables = np.exp(rng.uniform(np.log(0.02), np.log(0.5), LOCI)), []
    for replicate in range(REPLICATES):
        path = individuals.frequencies(start, s, [NE] * TIMES[-1], rng, ploidy=1)
        for time in TIMES:
            depth = rng.poisson(DEPTH * rng.uniform(0.3, 1.7, LOCI))
            count = individuals.reads(path[time], depth, rng, ploidy=1)
            columns = {"replicate": replicate, "generation": time, "count": count, "depth": depth}
            tables.append(pd.DataFrame({"chrom": "seg", "pos": range(1, LOCI + 1), **columns}))
    return pd.concat(tables), pd.Series(s, [f"seg:{i + 1}" for i in range(LOCI)])


def write_calls(folder, table, header, line, threshold):
    """A file of calls and one of coverage for each sample. Returns the command's words."""
    paths, sheet = [], ["sample,replicate,generation,coverage\n"]
    for (replicate, time), rows in table.groupby(["replicate", "generation"]):
        name, called = f"s{replicate}_{time}", rows[rows["count"] >= threshold * rows["depth"]]
        cells = called[["pos", "count", "depth"]].to_numpy().tolist()
        lines = [line.format(p=p, k=k, n=n, r=n - k, f=k / n) for p, k, n in cells]
        paths.append(folder / f"{name}.calls")
        paths[-1].write_text((header + "".join(lines)).replace(" ", "\t"))
        coverage = rows[["chrom", "pos", "depth"]]
        coverage.to_csv(folder / f"{name}.depth", sep="\t", header=False, index=False)
        sheet.append(f"{name},{replicate},{time},{name}.depth\n")
    (folder / "sheet.csv").write_text("".join(sheet))
    return [*paths, "--samples", folder / "sheet.csv"]


def callers(arguments):
    folder = arguments.folder
    cases = []
    for seed in range(arguments.datasets):
        table, truth = simulated(seed)
        table.to_csv(folder / "long.tsv", sep="\t", index=False)
        whole = infer(folder, folder / "long.tsv", "--ploidy", 1)
        for name, form in CALLERS.items():
            found = infer(folder, *write_calls(folder, table, *form), "--ploidy", 1)
            omits = (table["count"] < form[2] * table["depth"]).groupby(table["pos"]).any()
            case = {
                "caller": name,
                "omits": omits.set_axis(truth.index),
                "shift": (found["s_mean"] - whole["s_mean"]) / found["s_sd"],
                "covers": truth.between(
                    *(found[x].reindex(truth.index) for x in ("s_lower", "s_upper"))
                ),
                "table_covers": truth.between(whole["s_lower"], whole["s_upper"]),
            }
            cases.append(pd.DataFrame(case).dropna())
    cases = pd.concat(cases).assign(square=lambda x: x["shift"] ** 2)
    cases["within_1"], cases["within_2"] = (cases["shift"].abs() <= x for x in (1, 2))
    harness.show(
        cases.groupby(["caller", "omits"]).mean().join(cases.value_counts(["caller", "omits"]))
    )
    for name, own in cases[cases["omits"]].groupby("caller"):
        rms = np.sqrt(own["square"].mean())
        yield f"{name}: where calls are omitted, s moves by {rms:.2f} sd (rms)", rms <= 1


def lactase(arguments):
    folder = arguments.folder
    data = shared_folder() / "data" / "ancient"
    dates = ["--samples", data / "lct.dates.tsv", "--generation-time", 28.1]
    model = ["--ploidy", 2, "--ne", 5000, "--s-prior", "uniform(-0.5,0.5)", "--start-prior", "flat"]
    loci = infer(folder, data / "lct.vcf.gz", *dates, *model)
    mean, sd = loci.loc["2:136608646", ["s_mean", "s_sd"]]
    yield (
        f"rs4988235 has s {mean:.4f} ± {sd:.4f}; exactly 0.081 ± 0.012",
        abs(mean - 0.081) <= 0.006,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=4, help="for callers; default: 4")
    with tempfile.TemporaryDirectory() as folder:
        parser.set_defaults(folder=Path(folder))
        return harness.run_parts([callers, lactase], parser)


if __name__ == "__main__":
    sys.exit(main())
