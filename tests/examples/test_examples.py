"""The examples run as they are, and give the right posteriors."""

import runpy
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcpass
from abcpass.cli.main import main
from tests.manual import ROOT, blocks
from tests.sampling.harness import faults, quadrature
from validation import toys


@pytest.fixture(autouse=True)
def one_core(monkeypatch, tmp_path):
    monkeypatch.setattr("abcpass.sampling.sampler.usable_cores", lambda: 1)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)


def run_example(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_normal():
    example = run_example("normal.py")
    exact = {n: toys.moments(*own) for n, own in toys.normal_posterior(example["observed"]).items()}
    assert faults(example["result"].posterior, exact, slack=0.1) == []


def test_pumps():
    example = run_example("pumps.py")
    rates = np.linspace(-8, 6, 400)
    counts = stats.poisson.pmf(example["observed"], np.outer(np.exp(rates), example["years"]))

    def log_density(mean, sd):
        return np.log(stats.norm.pdf(rates, mean[..., None], sd[..., None]) @ counts + 1e-300).sum(
            -1
        )

    known = quadrature(log_density, mean=np.linspace(-1, 2, 60), sd=np.linspace(0.2, 2, 60))
    assert faults(example["result"].posterior, *known, slack=0.1) == []


def test_msprime_epochs_on_a_few_hundred_simulations():
    pytest.importorskip("msprime")
    example = runpy.run_path(str(ROOT / "examples" / "msprime_epochs.py"))
    with pytest.warns(abcpass.AbcpassWarning, match="emulator"):
        table = example["main"](240).summary()
    # So few show the bottleneck alone. The prior's interval spans a factor of 150.
    lower, median, upper = table.loc["size[1]", ["lower", "median", "upper"]]
    assert 0.4 < median / example["TRUTH"][1] < 2.5 and upper / lower < 15


@pytest.mark.skipif(shutil.which("awk") is None, reason="the example needs awk")
def test_external_program():
    words = ["--out", "out", "--seed", "1", "--chains", "2", "--ess", "100", "--max-sweeps", "30"]
    assert main(["run", str(ROOT / "examples/external/model.toml"), *words]) == 0
    assert Path("out/report.html").exists()
    result = abcpass.load("out")
    assert "seed" not in " ".join(result.warnings)
    # The posterior is a gamma distribution.
    rate = result.posterior["rate"]
    assert (rate.mean(), rate.std()) == pytest.approx((2, 20**0.5 / 10), abs=0.25)


@pytest.mark.parametrize("page", ["own-simulator.md", "python.md", "trust.md"])
def test_python_in_the_docs(page, monkeypatch):
    """A page's blocks run in order. They are kept short, since only their form is at stake."""
    sample = abcpass.sample
    monkeypatch.setattr(
        abcpass,
        "sample",
        lambda *a, **k: sample(*a, **k | {"max_sweeps": 5, "chains": 1}),
        raising=False,
    )
    names, code = (
        {},
        [block for block in blocks(f"docs/{page}", "python") if "wrightfisher" not in block],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", abcpass.AbcpassWarning)
        for block in code:
            exec(block, names)
    assert isinstance(names["result"], abcpass.Result)


def test_the_model_file_in_the_docs():
    Path("sim.py").write_text(blocks("docs/model-file.md", "python")[0])
    Path("model.toml").write_text(blocks("docs/model-file.md", "toml")[0])
    assert main(["run", "model.toml", "--out", "out", "--max-sweeps", "5", "--no-report"]) == 0
    assert list(abcpass.load("out").parameters.index) == ["mu", "var"]


def test_wright_fisher_from_exported_names_matches_infer():
    """Within the Monte Carlo error of two runs, and what the simpler statistics lose."""
    names = {}
    for block in blocks("docs/wright-fisher-by-hand.md", "python"):
        exec(block, names)
    ours, theirs = names["by_hand"], names["built_in"]
    assert ours.converged and theirs.converged
    a, b = ours.units["s_mean"].to_numpy(), theirs.units
    assert np.sqrt((((a - b["s_mean"]) / b["s_sd"]) ** 2).mean()) < 0.2
    assert ours.units["s_sd"].mean() == pytest.approx(b["s_sd"].mean(), rel=0.05)
    a, b = ours.parameters.loc["ne"], theirs.parameters.loc["ne"]
    assert abs(a["mean"] - b["mean"]) < 0.5 * b["sd"]
    assert a["sd"] == pytest.approx(b["sd"], rel=0.25)
