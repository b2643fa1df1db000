"""What earlier releases stored still opens and goes on. Its files are never written again."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abcpass
from abcpass.errors import BudgetError
from abcpass.sampling.runtime.checkpoint import Checkpoint
from abcpass.sampling.runtime.state import section
from tests.cli.running import run
from tests.sampling.harness import quietly
from tests.stored.calls import CALLS

STORED = sorted(Path(__file__).parent.glob("format_*"))


@pytest.fixture(params=STORED, ids=lambda folder: folder.name)
def project(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "project")


def stored_draws(checkpoint):
    return section(Checkpoint(checkpoint / "chains.npz", {}).read().arrays, "draws")


def goes_on_from(posterior, before):
    """Twelve draws, of which the first eight are the stored ones, and the rest are new."""
    values = {name: posterior[name].values for name in before}
    is_kept = all(np.array_equal(values[name][:, :8], own) for name, own in before.items())
    has_moved = any(np.ptp(own[:, 7:], axis=1).any() for own in values.values())
    return posterior.sizes["draw"] == 12 and is_kept and has_moved


def test_a_result_opens_whole_and_gets_a_report(project):
    folder = project / "run"
    result, table = abcpass.load(folder), pd.read_csv(folder / "loci.tsv", sep="\t")
    means = result.posterior["s"].mean(("chain", "draw")).values
    assert means == pytest.approx(table["s_mean"].to_numpy(), rel=1e-4)
    assert result.units["s_upper"].to_numpy() == pytest.approx(
        table["s_upper"].to_numpy(), rel=1e-4
    )
    assert result.info["seed"] == 1 and not result.converged
    assert run("report", folder) == 0 and (folder / "report.html").exists()


def test_a_result_of_sample_opens_whole_and_gets_a_report(project):
    folder = project / "sample/plated"
    assert list(abcpass.load(folder).summary().index[:3]) == ["m", "shift", "t[north]"]
    assert run("report", folder) == 0 and (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["run", "model_file", "mixture", "bare", "paper"])
def test_a_command_resumes_with_its_model_and_keeps_its_draws(project, name):
    before = stored_draws(project / name / "checkpoint")
    assert run("resume", project / name, "--max-sweeps", 12) == 0
    posterior = abcpass.load(project / name).posterior
    assert goes_on_from(posterior, before) and set(posterior) - {"log10_ne"} == set(before)


def test_a_sharded_run_keeps_its_shards_and_can_be_lengthened(project):
    folder = project / "sharded"
    before = pd.read_csv(folder / "loci.tsv", sep="\t")
    assert run("resume", folder) == 0
    columns = ["s_mean", "s_sd", "s_lower", "s_upper", "p_positive"]
    assert pd.read_csv(folder / "loci.tsv", sep="\t")[columns].equals(before[columns])
    ne = stored_draws(folder / "checkpoint")["ne"]
    assert run("resume", folder, "--max-sweeps", 12) == 0
    assert goes_on_from(abcpass.load(folder).groups["global_draws"], {"ne": ne})


@pytest.mark.parametrize("name", CALLS)
def test_a_call_of_sample_goes_on(project, name):
    (case, options), folder = CALLS[name], project / "sample" / name
    options = options | {"chains": 2, "max_sweeps": 12, "checkpoint": folder}
    before, stored = stored_draws(folder), Checkpoint(folder / "chains.npz", {}).read().counters
    # The draws must also outlast a run that stops while it tunes again.
    with suppress(BudgetError):
        quietly(*case, max_simulations=stored["simulations"] + 2500, **options)
    result = quietly(*case, **options)
    assert result.info["warmup_finished"] and result.info["simulations"] > stored["simulations"]
    assert goes_on_from(result.posterior, before) == stored["frozen"]
