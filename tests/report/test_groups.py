"""That treatments and epochs are each shown, under their own names and with their own figures."""

import numpy as np
import pytest

from abcpass.report.page import headlines, tables
from abcpass.report.runs import as_runs
from tests.report import samples
from tests.report.test_charts import labelled, panels

CONTROL, DRUG = samples.ARMS


@pytest.fixture
def result():
    """Without chance misfits, and with exactly locus 1 listed as differing."""
    result = samples.altered(samples.treated())
    flags, q = result.groups["units"]["flags"], result.groups["contrasts"]["q_value"]
    flags[:] = [words.replace("misfit", "").strip(",") for words in flags.values]
    assert q.sel(locus="1") < 0.05
    q[1:] = np.maximum(q[1:], 0.06)
    return result


def test_a_locus_that_differs_stands_off_the_diagonal(result):
    (panel,) = panels("groups", result)
    s = result.groups["effects"]["s_mean"].sel(locus="1")
    marked = labelled(panel, "differs")
    assert (panel.x.label, panel.y.label) == (f"s in {CONTROL}", f"s in {DRUG}")
    assert (*marked.x, *marked.y) == (s.sel(group=CONTROL), s.sel(group=DRUG))
    # One of the twelve has no reads in the reference.
    assert len(labelled(panel, "no clear difference").x) == 10


def test_a_difference_is_the_group_less_the_reference(result):
    marked = labelled(panels("differences", result)[0], "differs")
    assert list(marked.x) == [1] and marked.y[0] == pytest.approx(0.25, abs=0.1)


def test_each_group_has_its_own_ne_s(result):
    scaled = (result.posterior["ne"] * result.posterior["s"]).median(["chain", "draw"])
    shown = {panel.title: labelled(panel, "significant") for panel in panels("genome", result)}
    assert 1 in shown[DRUG].x and 1 not in shown[CONTROL].x
    for name, marked in shown.items():
        np.testing.assert_allclose(marked.y, scaled.sel(group=name)[marked.x.astype(int) - 1], 1e-5)


def test_each_group_has_its_own_dfe(result):
    panel = panels("dfe", result)[1]
    for name in samples.ARMS:
        share = result.posterior["dfe_selected"].sel(group=name).mean()
        assert labelled(panel, name).y[0] == pytest.approx(share)


def test_samples_take_their_groups_colour_and_epochs_are_marked():
    result = samples.epochs()
    panel = next(panel for panel in panels("predictive", result) if panel.title == "locus 1")
    data = result.groups["observed_data"].sel(locus="1")
    late = data.where((data["group"] == "drug") & (data["generation"] > 10), drop=True)
    drawn = {*labelled(panel, "drug:10-30: observed").y, *panel.marks[-2].y}
    assert set((late["count"] / late["depth"]).values) <= drawn
    titles = [panel.title for panel in panels("trajectories", result)]
    assert titles == ["control, replicate r0", "drug, replicate r1"]
    for own in (panel, *panels("trajectories", result)):
        assert np.nanmax(labelled(own, "change of epoch").x) == 10


def test_the_reference_need_not_be_the_first_group():
    shown = [panel.title for panel in panels("differences", samples.epochs())]
    others = ("control:0-10", "drug:0-10", "drug:10-30")
    assert shown == [f"{name} against control:10-30" for name in others]


def test_the_headline_says_where_selection_differs(result):
    (run,) = as_runs(result)
    assert f"differs between {CONTROL} and {DRUG} at 1 locus" in headlines.answer(run)
    columns = headlines.group_table(run).columns
    assert columns["loci that differ"] == ["reference", "1"]
    sizes = [float(text.replace(",", "")) for text in columns["ne"]]
    medians = result.parameters.loc[[f"ne[{name}]" for name in samples.ARMS], "median"]
    assert sizes == pytest.approx(list(medians), abs=1)
    result.groups["contrasts"]["q_value"][0] = 0.06
    assert headlines.answer(as_runs(result)[0]).startswith("No locus")


def test_the_tables_leave_blank_what_a_group_has_no_reads_of(result):
    contrasts = tables.contrast_table(as_runs(result)).columns
    rows = [dict(zip(contrasts, row, strict=True)) for row in zip(*contrasts.values(), strict=True)]
    assert (rows[0]["locus"], rows[0]["group"]) == ("1", DRUG) and "differs" in rows[0]["flags"]
    assert rows[-1]["locus"] == "3" and rows[-1]["s"] and not rows[-1]["difference"]
    loci = tables.unit_table(as_runs(result)).columns
    s = dict(zip(zip(loci["locus"], loci["group"], strict=True), loci["s"], strict=True))
    assert len(s) == 24 and s["3", DRUG] and not s["3", CONTROL]


def test_each_replicates_ne_is_shown_and_the_spectrum_is_not():
    result = samples.noisy()
    shown = {panel.title: panel for panel in panels("posteriors", result)}
    assert len(shown["ne"].y.ticks) == 2
    assert all(len(labelled(shown[name], "prior").x) for name in ("pool_size", "error_rate"))
    titles = [*shown, *(panel.title for panel in panels("traces", result))]
    assert not any("spectrum" in title for title in titles)
