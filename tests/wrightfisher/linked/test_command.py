"""`wf infer --linked`."""

import json

from tests.cli.running import assert_same_results, run
from tests.wrightfisher.linked.cases import tables


def test_the_command_writes_its_tables_and_resumes(tmp_path, capsys):
    for name, table in zip(("counts", "founders"), tables(), strict=False):
        table.to_csv(tmp_path / f"{name}.tsv", sep="\t", index=False)
    words = ["wf", "infer", tmp_path / "counts.tsv", "--founders", tmp_path / "founders.tsv"]
    words += ["--ploidy", 2, "--ne", 100, "--recombination", 2, "--seed", 1, "--chains", 1]
    assert run(*words, "--out", tmp_path / "none") == 2
    assert "needs --linked" in capsys.readouterr().err
    for name, sweeps in (("whole", 12), ("parts", 6)):
        assert run(*words, "--linked", "--max-sweeps", sweeps, "--out", tmp_path / name) == 0
    assert run("resume", tmp_path / "parts", "--max-sweeps", 12) == 0
    assert_same_results(tmp_path / "whole", tmp_path / "parts")
    assert "simulation did not correct" in " ".join(capsys.readouterr().out.split())
    header = (tmp_path / "whole/targets.tsv").read_text().split()[:9]
    assert " ".join(header) == "locus chrom start end members p_target s_mean s_lower s_upper"
    assert len(json.loads((tmp_path / "whole/run.json").read_text())["inputs"]) == 2
