from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp, multivariate_normal

import abcpass
from abcpass import InputError, Uniform, wrightfisher
from abcpass.report.charts.lineages import muller
from abcpass.report.runs import Run
from abcpass.wrightfisher.engines.competing.estimates import estimate
from abcpass.wrightfisher.engines.competing.growth import Noise
from abcpass.wrightfisher.engines.competing.noise import PRIORS, NoiseModel
from abcpass.wrightfisher.engines.competing.types import growth_of
from tests.cli.running import run
from tests.wrightfisher.clones.curves import RESCUE, TIMES, reads
from validation.clone_experiments import barcodes
from validation.harness import experiment

pytestmark = pytest.mark.filterwarnings("ignore::abcpass.errors.ResultWarning")


def infer(data, **options):
    effort = {"seed": 1, "chains": 2, "ess": 20, "max_sweeps": 30, "threads": 1}
    return wrightfisher.infer(data, ploidy=1, competing=True, **effort | options)


def test_intervals_cover_with_noise_that_the_reads_do_not_show():
    data, s = barcodes(120, 2, 300, np.random.default_rng(1))
    result = infer(data, neutral=list(data.loci[s == 0]))
    table = result.units.assign(s=s)[s > 0]
    # The error of the reference is shared, so it is judged apart from each type's own.
    errors = (table["s_mean"] - table["s"]) / table["s_sd"]
    assert abs(errors.mean()) < 1.2 and 0.7 < errors.std() < 1.25
    assert result.parameters.loc["sample_noise", "median"] == pytest.approx(0.08, abs=0.04)
    assert all(result.info["checks"].values())
    wrong = infer(data, neutral=list(data.loci[np.argsort(s)[[0, 1, -1]]]), max_sweeps=4)
    assert wrong.info["checks"]["neutral"] is False


def test_the_likelihood_is_the_normal_one_with_all_else_integrated_out():
    data, _ = barcodes(3, 2, 300, np.random.default_rng(2), cycles=2)
    growth = growth_of(data, np.arange(3), np.arange(6))[0].refitted(Noise(1e3, 2, 0.1, 0, 0), 3)
    logs, variances, _ = growth._linear
    times, flasks = np.array([0, 8, 16, 8, 16]), np.array([0, 1, 1, 2, 2])

    def plain(noise):
        own = noise.fitness_noise**2 * np.minimum.outer(times, times)
        own = (own + noise.replicate_noise**2 * np.outer(times, times)) * (
            flasks[:, None] == flasks
        )
        own = own + 100**2 + growth.spread**2 * np.outer(times, times)
        whole = np.kron(np.eye(3), own) + 1e5 * np.kron(np.ones((3, 3)), np.eye(5))
        whole += np.diag(noise.read_noise * variances.ravel() + noise.sample_noise**2)
        return multivariate_normal.logpdf(logs.ravel(), cov=whole)

    noises = Noise(1e15, 1, 0.05, 0.01, 0.02), Noise(1e15, 3, 0.2, 0.05, 0.001)
    ours = [growth.solve(noise).log_likelihood for noise in noises]
    assert np.diff(ours) == pytest.approx(np.diff(list(map(plain, noises))), abs=0.01)


def test_trades_of_variance_keep_the_posterior():
    """Exact draws stay exact, under a prior of ne that is not flat in its log."""
    rng = np.random.default_rng(4)
    priors = {"ne": Uniform(10, 300), "sample_noise": PRIORS["sample_noise"]}

    def log_likelihood(ne, sample_noise):
        return -2 * np.log((1 / ne + sample_noise**2) / 0.02) ** 2

    def solve(noise):
        return SimpleNamespace(log_likelihood=log_likelihood(noise.ne, noise.sample_noise))

    known = dict.fromkeys(Noise._fields, 1.0)
    model = NoiseModel(SimpleNamespace(solve=solve), known | priors, np.zeros(2), np.eye(2))
    draws = model.values(rng.standard_normal((2, 20_000)))
    exact = draws.T[log_likelihood(*draws) > -rng.exponential(size=20_000)]
    moved = np.array([model.traded(one, rng) for one in exact[:600]])
    assert ks_2samp(moved, exact[600:]).pvalue.min() > 0.001
    assert np.corrcoef(np.log(moved[:, 0]), np.log(exact[:600, 0]))[0, 1] < 0.9


def test_a_type_has_no_cells_in_a_replicate_that_does_not_list_it():
    """The fittest of three is only in the first flask, and the reads of the slowest have no row."""
    sizes = np.exp(np.outer([0, 0.01, 0.02], TIMES[:4]))
    counts = np.rint(
        1e5 * np.hstack([own / own.sum(axis=0) for own in (sizes, sizes * [[1], [1], [0]])])
    )
    data = experiment(counts[1:].astype(int), TIMES[:4], 10**5, 2)
    data = replace(data, depths=data.depths * (data.counts > 0))
    growth = growth_of(data, np.arange(2), np.arange(8))[0]
    noise = Noise(1e6, 1, 0.01, 0, 0)
    found = estimate(growth.refitted(noise, 8), [noise], np.arange(3) == 2)
    assert found.shares == pytest.approx(counts[[1, 2, 0]] / 1e5, abs=0.001)
    assert found.mean_fitness.means[0] == pytest.approx([0, 0.01, 0.02] @ counts / 1e5, abs=1e-4)


def test_strains_that_coexist_have_no_constant_s():
    shares = np.minimum(0.01 * np.exp(0.04 * TIMES), 0.6)
    result = infer(reads(np.array([shares, 1 - shares]), members=1, depth=10**5), ne=1e6)
    assert result.info["checks"]["fit"] is False


def test_bad_input_is_refused():
    with pytest.raises(InputError, match=r"do not exclude each other.*--clonal"):
        infer(reads(RESCUE))
    data, _ = barcodes(5, 1, 100, np.random.default_rng(3))
    with pytest.raises(InputError, match="'x' is neither a file nor among the loci"):
        infer(data, neutral="0,x")
    with pytest.raises(InputError, match="--neutral needs --competing"):
        wrightfisher.infer(data, ploidy=1, neutral="0")
    with pytest.raises(InputError, match="has no reads, so it cannot be the reference"):
        infer(replace(data, counts=data.counts * (data.loci != "0")[:, None]), neutral="0")


def test_treatments_are_compared_from_a_table_without_depths(tmp_path):
    design = "--competing --ploidy 1 --ne 1e6 --loci 6 --depth 100000 --generations 0,5,10,15"
    design += " --groups a,b --differing 0.5 --neutral 1 --seed 2"
    assert run("wf", "simulate", *design.split(), "--out", tmp_path / "x.tsv") == 0
    table = pd.read_csv(tmp_path / "x.tsv", sep="\t").drop(columns="depth")
    table.to_csv(tmp_path / "x.tsv", sep="\t", index=False)
    (tmp_path / "neutral.txt").write_text("1\n")
    words = ["--competing", "--neutral", tmp_path / "neutral.txt", "--by", "treatment"]
    words += ["--ploidy", 1, "--seed", 1, "--chains", 1, "--max-sweeps", 10]
    assert run("wf", "infer", tmp_path / "x.tsv", *words, "--out", tmp_path / "r") == 0
    truth = pd.read_csv(tmp_path / "x.truth.tsv", sep="\t")
    found = pd.read_csv(tmp_path / "r/lineages.tsv", sep="\t").query("group == 'b'")
    assert np.allclose(found["s_mean"], truth["s[b]"], atol=0.006)
    assert np.allclose(found["difference_mean"], truth["s[b]"] - truth["s[a]"], atol=0.008)
    means = (pd.read_csv(tmp_path / name, sep="\t") for name in ("x.fitness.tsv", "r/fitness.tsv"))
    assert np.allclose(next(means)["fitness"], next(means)["fitness_mean"], atol=0.006)
    page = (tmp_path / "r/report.html").read_text()
    assert 'id="muller-figure"' in page and "That check does not apply to clones" in page
    panels = muller([Run(abcpass.load(tmp_path / "r"), "", "")]).panels
    marks = [mark for panel in panels for mark in panel.marks]
    assert len({(mark.label, mark.colour) for mark in marks if mark.label}) == 6


def test_check_takes_competing_types():
    design = {"loci": 30, "generations": [0, 5, 10, 15], "depth": 10**4, "true_ne": 10**4}
    effort = {"datasets": 2, "chains": 1, "max_sweeps": 10, "threads": 1, "seed": 1}
    found = wrightfisher.check(ploidy=1, competing=True, **design, **effort)
    assert len(found.cases) == 58 and found.cases["mean"].corr(found.cases["truth"]) > 0.9
