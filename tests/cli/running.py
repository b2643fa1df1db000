"""Running the command, here or in a process of its own."""

import subprocess
import sys

import abcpass
from abcpass.cli.main import main

MODEL = ["--ploidy", "1", "--dfe", "gpd", "--seed", "7", "--max-sweeps", "24", "--no-report"]


def run(*words):
    try:
        return main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code


def simulated(folder):
    path = folder / "counts.tsv"
    design = "--ploidy 1 --ne 200 --loci 12 --generations 0,5,10,15 --depth 200 --seed 1"
    assert run("wf", "simulate", *design.split(), "--s", "uniform(0,0.2)", "--out", path) == 0
    return path


def start(*words, before=""):
    """`before` is Python code that the process runs first."""
    code = f"{before}\nimport sys\nfrom abcpass.cli.main import main\nsys.exit(main())"
    command = [sys.executable, "-c", code, *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def assert_same_results(first, second):
    for name in ("parameters.tsv", "loci.tsv"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert abcpass.load(first).posterior.equals(abcpass.load(second).posterior)
