import re
import shutil

import pytest

from abcpass.cli.main import main
from tests.report import samples


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, result in (("drug", samples.genome()), ("control", samples.converged())):
        (folder / name).mkdir()
        result.save(folder / name / "posterior.nc")
        (folder / name / "report.html").write_text("earlier")
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(two_runs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(two_runs, tmp_path, dirs_exist_ok=True))


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_a_run_writes_the_report_that_the_command_writes_again(tmp_path):
    rows = ["=1+1\t0\t20\t100", "=1+1\t10\t50\t100", "$x$\t0\t50\t100", "$x$\t10\t45\t100"]
    (tmp_path / "counts.tsv").write_text("\n".join(["locus\tgeneration\tcount\tdepth", *rows]))
    command = "wf infer counts.tsv --ploidy 1 --ne 200 --out run --max-sweeps 8 --threads 1 --quiet"
    assert main([*command.split(), "--seed", "1"]) == 0
    page = tmp_path / "run" / "report.html"
    written = text_of(page)
    assert f"abcpass {command}" in re.sub("<[^>]+>", "", written)
    assert "Do not rely on this run" in written
    assert text_of(tmp_path / "run" / "loci.tsv").splitlines()[1].startswith("'=1+1\t")
    page.unlink()
    assert main(["report", "run"]) == 0
    assert text_of(page) == written


def test_without_a_report_no_stale_one_is_left(tmp_path):
    simulate = "wf simulate --ploidy 1 --ne 200 --loci 2 --generations 0,9 --depth 99 --out c.tsv"
    assert main([*simulate.split(), "--seed", "1"]) == 0
    infer = "wf infer c.tsv --ploidy 1 --ne 200 --out run --max-sweeps 8 --threads 1 --no-report"
    assert main([*infer.split(), "--seed", "1"]) == 0
    assert not (tmp_path / "run" / "report.html").exists()
    assert main(["report", "run"]) == 0
    assert main(["resume", "run", "--max-sweeps", "12"]) == 0
    assert not (tmp_path / "run" / "report.html").exists()


def test_a_comparison_leaves_both_reports_alone(tmp_path, capsys):
    assert main(["report", "drug", "control/posterior.nc"]) == 0
    assert "comparison.html" in capsys.readouterr().out
    assert "drug and control" in text_of(tmp_path / "drug" / "comparison.html")
    assert {text_of(page) for page in tmp_path.glob("*/report.html")} == {"earlier"}


def test_folders_of_the_same_name_are_told_apart(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "control").rename(tmp_path / "old" / "drug")
    assert main(["report", "drug", "old/drug", "--out", "new/both.html"]) == 0
    assert "drug and old/drug" in text_of(tmp_path / "new" / "both.html")


def test_figures_are_saved_in_each_format(tmp_path):
    samples.own("rejection").save(tmp_path / "toy.nc")
    assert main(["report", "toy.nc", "--figures=pdf", "--figures=svg", "--figures=png"]) == 0
    assert (tmp_path / "toy_report.html").is_file()
    for suffix, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        saved = sorted((tmp_path / "toy_report_figures").glob(f"*.{suffix}"))
        assert [path.stem for path in saved] == ["convergence", "joint", "posteriors", "traces"]
        assert all(path.read_bytes().startswith(start) for path in saved)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere", "no such file"),
        ("drug/report.html", "not a result"),
        ("drug ./drug/posterior.nc", "the same run"),
        ("drug --out drug/posterior.nc", "ends in .html"),
        ("drug --out control/report.html", "that run's own report"),
        ("drug control --out drug/report.html", "that run's own report"),
        ("drug control --out drug/../control/report.html", "that run's own report"),
        ("drug --out drug/report.html/page.html", "cannot be made a folder"),
    ],
)
def test_a_fault_is_named_and_nothing_is_lost(words, cause, tmp_path, capsys):
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    assert main(["report", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before
