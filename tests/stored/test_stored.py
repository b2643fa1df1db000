"""What earlier releases stored still opens. The folders here are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import abcpass
from tests.cli.running import run

STORED = sorted(Path(__file__).parent.glob("format_*"))


@pytest.fixture(params=STORED, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "project") / "run"


def test_a_result_opens_whole_and_gets_a_report(folder):
    result, table = abcpass.load(folder), pd.read_csv(folder / "loci.tsv", sep="\t")
    means = result.posterior["s"].mean(("chain", "draw")).values
    assert means == pytest.approx(table["s_mean"].to_numpy(), rel=1e-4)
    assert result.units["s_upper"].to_numpy() == pytest.approx(
        table["s_upper"].to_numpy(), rel=1e-4
    )
    assert result.info["seed"] == 1 and not result.converged
    assert run("report", folder) == 0 and (folder / "report.html").exists()


def test_a_checkpoint_resumes_and_keeps_its_draws(folder):
    before = abcpass.load(folder).posterior
    assert run("resume", folder, "--max-sweeps", 12) == 0
    after = abcpass.load(folder).posterior
    assert after.sizes["draw"] == 12 and after.isel(draw=slice(8)).equals(before)
