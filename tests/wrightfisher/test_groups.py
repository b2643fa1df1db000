"""What inference finds in treatments and epochs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from abcpass import wrightfisher

pytestmark = pytest.mark.filterwarnings("ignore::abcpass.AbcpassWarning")

DESIGN = {"ploidy": 1, "generations": [0, 10, 20], "depth": 500, "seed": 1}
DESIGN |= {"start_freq": "uniform(0.3,0.6)"}
SHORT = {"ploidy": 1, "seed": 1, "threads": 1, "chains": 2, "ess": 50, "max_sweeps": 100}
ARMS = ["control", "drug"]


def listed(result, group):
    return (result.groups["contrasts"]["q_value"].sel(group=group) <= 0.05).values


def is_near(result, name, truth):
    row = result.parameters.loc[name]
    return abs(row["mean"] - truth) < 4 * row["sd"]


def test_the_treatments_experiment(shared):
    folder = shared / "experiments/treatments"
    result = wrightfisher.infer(folder / "counts.tsv.gz", by="treatment", **SHORT)
    sizes = result.parameters.loc[["ne[control]", "ne[drug]"], "median"]
    assert sizes.tolist() == pytest.approx([600, 200], rel=0.12)
    truth = pd.read_csv(folder / "true_loci.tsv", sep="\t")
    differs, found = truth["s_control"] != truth["s_drug"], listed(result, "drug")
    assert differs.sum() == 34 and (found & differs).sum() >= 27 and (found & ~differs).sum() <= 4


def test_groups_that_differ_only_in_ne_list_nothing():
    data, _ = wrightfisher.simulate(**DESIGN, loci=150, groups=ARMS, ne=[2000, 100], differing=0)
    result = wrightfisher.infer(data, s_prior="uniform(-0.1,0.1)", **SHORT)
    assert is_near(result, "ne[control]", 2000) and is_near(result, "ne[drug]", 100)
    # The false discovery rate allows a stray locus in one data set of twenty.
    assert listed(result, "drug").sum() <= 1
    with_one_ne = wrightfisher.infer(data, s_prior="uniform(-0.1,0.1)", ne=2000, **SHORT)
    assert listed(with_one_ne, "drug").sum() > 20


def test_a_change_in_both_treatments_is_no_difference_between_them():
    changing, differing = np.arange(60) < 30, np.arange(60) < 8
    s = np.outer(changing, [0, 0.15, 0, 0.15]) - np.outer(differing, [0, 0, 0, 0.3])
    model = {"epochs": [10], "ne": 3000}
    data, _ = wrightfisher.simulate(**DESIGN, loci=60, groups=ARMS, s=s, **model)
    result = wrightfisher.infer(data, reference="control:10-20", **model, **SHORT)
    for group, truth in (("control:0-10", changing), ("drug:10-20", differing)):
        found = listed(result, group)
        assert found[truth].mean() > 0.85 and found[~truth].sum() <= 3
        share = result.parameters.loc[f"differing[{group}]", "mean"]
        assert share == pytest.approx(
            result.groups["contrasts"]["p_differs"].sel(group=group).values.mean()
        )


def test_each_group_has_its_own_gpd():
    s = np.random.default_rng(1).exponential([0.01, 0.1], (100, 2))
    data, _ = wrightfisher.simulate(**DESIGN, loci=100, groups=ARMS, s=s, ne=3000)
    result = wrightfisher.infer(data, dfe="gpd", dfe_shape=0, ne=3000, **SHORT)
    assert is_near(result, "log10_dfe_scale[control]", -2)
    assert is_near(result, "log10_dfe_scale[drug]", -1)


def test_replicates_that_differ_get_a_warning_and_then_their_own_ne():
    design = DESIGN | {"loci": 120, "replicates": 2, "ne_by": "replicate"}
    data, _ = wrightfisher.simulate(**design, ne=[1000, 100])
    (warning,) = (w for w in wrightfisher.infer(data, **SHORT).warnings if "--ne-by" in w)
    assert warning.startswith("Replicates differ: 2 scatters")
    result = wrightfisher.infer(data, ne_by="replicate", **SHORT)
    assert is_near(result, "ne[1]", 1000) and is_near(result, "ne[2]", 100)
    assert "contrasts" not in result.groups
    alike, _ = wrightfisher.simulate(**design, ne=300)
    for run in (result, wrightfisher.infer(alike, **SHORT)):
        assert not any("--ne-by" in warning for warning in run.warnings)


def test_a_locus_seen_in_one_group_only_has_no_contrast():
    data, _ = wrightfisher.simulate(**DESIGN, loci=6, groups=ARMS, ne=500)
    read = np.ones((6, 6), np.int32)
    read[0, 3:] = read[1, :3] = 0
    data = replace(data, counts=data.counts * read, depths=data.depths * read)
    result = wrightfisher.infer(data, ne=500, **SHORT)
    flagged = result.units["flags"].str.contains("not_in_every_group").tolist()
    assert flagged == [True] * 2 + [False] * 4
    assert result.groups["contrasts"]["q_value"].isnull().values[:, 0].tolist() == flagged
    assert np.argwhere(result.groups["effects"]["s_mean"].isnull().values).tolist() == [
        [0, 1],
        [1, 0],
    ]
