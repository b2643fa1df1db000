"""That the charts show the right numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from scipy import stats

from abcpass.report.charts.density import density, outlines
from abcpass.report.drawing import svg
from abcpass.report.drawing.axes import axis_over
from abcpass.report.drawing.marks import Dots, Line, Panel
from abcpass.report.figures import CHARTS
from abcpass.report.runs import as_runs
from abcpass.report.wording import distinct
from tests.report import samples


def panels(name, result):
    return CHARTS[name](as_runs(result)).panels


def unflagged(result):
    """Chance makes a misfit now and then, which is drawn apart."""
    result = samples.altered(result)
    result.groups["units"]["flags"][:] = ""
    return result


def labelled(panel, label):
    return next(mark for mark in panel.marks if mark.label == label)


def test_a_density_keeps_its_height_at_the_priors_bound():
    x, y = density(np.random.default_rng(1).random(20_000), (0, 1))
    assert x.min() > 0 and x.max() < 1
    # The standard error is 0.013 inside and 0.02 at the ends, where leaking would give 0.5.
    assert np.abs(y - 1).max() < 0.08


def test_outlines_enclose_their_share_of_the_draws():
    x, y = np.random.default_rng(1).multivariate_normal([0, 5], [[1, 2], [2, 9]], 20_000).T
    masses = (0.95, 0.5)
    for line, mass in zip(outlines([x, y], [(-99, 99)] * 2, masses), masses, strict=True):
        inside = Path(line[np.isfinite(line[:, 0])]).contains_points(np.column_stack([x, y]))
        # Smoothing widens them a little.
        assert inside.mean() == pytest.approx(mass, abs=0.04)


def test_ne_and_its_prior_are_densities_of_its_logarithm():
    result = samples.genome()
    panel = panels("posteriors", result)[0]
    posterior, prior = labelled(panel, "posterior"), labelled(panel, "prior")
    logs = np.log10(posterior.x)
    assert np.trapezoid(posterior.y, logs) == pytest.approx(1, abs=0.02)
    mean = result.parameters.loc["log10_ne", "mean"]
    assert np.trapezoid(logs * posterior.y, logs) == pytest.approx(mean, rel=0.02)
    assert np.median(prior.y) == pytest.approx(1 / 3)


def test_a_prior_that_a_constraint_has_cut_is_drawn_from_its_draws():
    result = samples.altered(samples.own())
    result.groups["prior"]["$a$"] = abs(result.groups["prior"]["$a$"])
    prior = labelled(panels("posteriors", result)[0], "prior")
    assert np.median(prior.y) == pytest.approx(1 / 5, abs=0.03)


def test_a_whole_number_gets_its_probabilities():
    panel = panels("posteriors", samples.vector())[1]
    assert np.median(labelled(panel, "prior").y) == pytest.approx(0.1, abs=0.02)
    assert np.sum(labelled(panel, "posterior").y) / 2 == pytest.approx(1)


def test_the_dfe_is_the_mean_of_truncated_pareto_densities():
    draws = samples.genome().posterior
    line = labelled(panels("dfe", samples.genome())[0], "posterior")
    shape, log_scale = (draws[k].values.reshape(-1, 1) for k in ("dfe_shape", "log10_dfe_scale"))
    pareto = stats.genpareto(shape, scale=10**log_scale)
    np.testing.assert_allclose(line.y, (pareto.pdf(line.x) / pareto.cdf(1)).mean(axis=0), 1e-6)


def test_selected_loci_are_marked_at_their_place_and_height():
    result = unflagged(samples.genome())
    panel = panels("genome", result)[0]
    marked = labelled(panel, "significant")
    scaled = (result.posterior["ne"] * result.posterior["s"]).median(["chain", "draw"])
    np.testing.assert_allclose(marked.y, scaled.sel(locus=samples.HOSTILE), 1e-5)
    assert list(panel.x.ticks.values()) == ["<b>", "$y$"]
    assert np.diff(marked.x) == pytest.approx(100) and max(marked.x) < panel.x.high / 2


def test_selection_against_the_counted_allele_is_significant_too():
    marked = labelled(panels("genome", unflagged(samples.converged()))[0], "significant")
    assert list(marked.x) == [1, 2] and list(np.sign(marked.y)) == [1, -1]


def test_the_mixture_marks_loci_by_the_runs_false_discovery_rate():
    result = samples.altered(samples.mixture())
    result.groups["units"]["q_value"][:] = [0.01, 0.04, 0.1, 0.3, 0.4, 0.5]
    assert as_runs(result)[0].loci.significant.sum() == 2
    result.info["wrightfisher"]["fdr"] = 0.2
    assert as_runs(result)[0].loci.significant.sum() == 3


def test_a_band_is_that_of_a_plain_wright_fisher_simulation():
    result, rng = samples.converged(), np.random.default_rng(1)
    panel = panels("predictive", result)[0]
    name, band = panel.title.removeprefix("locus "), labelled(panel, "95% predictive band")
    s = rng.choice(result.posterior["s"].sel(locus=name).values.ravel(), 20_000)
    count = int(result.groups["observed_data"]["count"].sel(locus=name)[0])
    p = rng.beta(count + 1, 200 - count + 1, len(s))
    for _ in range(10):
        p = rng.binomial(400, p * (1 + s) / (1 + p * s)) / 400
    seen = rng.binomial(200, p) / 200
    # A quantile of 512 simulations has a standard error of 0.007 in probability.
    for tail in (band.floor[1] - seen, seen - band.y[1]):
        assert (tail > 0).mean() < 0.055 and (tail >= 0).mean() > 0.004


def test_a_sample_outside_its_band_stands_out_and_a_misfit_is_shown():
    result = unflagged(samples.genome())
    result.groups["observed_data"]["count"].loc["site13"][2] = 200
    result.groups["units"]["flags"].loc["site13"] = "misfit"
    result.groups["units"]["s_sd"].loc["site13"] = 99
    shown = {panel.title: panel for panel in panels("predictive", result)}
    assert 20 in labelled(shown["site13"], "outside").x
    assert len(shown) == 12 and samples.LEFT_OUT not in shown
    assert list(labelled(shown["$x$"], "95% predictive band").x) == [0, 10, 30]


@pytest.mark.parametrize("kind", ["genome", "paper", "sharded"])
def test_statistics_follow_their_parameters(kind):
    for panel in panels("statistics", samples.KINDS[kind]()):
        dots = panel.marks[0]
        correlation = stats.spearmanr(*np.array([dots.x, dots.y])[:, np.isfinite(dots.y)])[0]
        assert abs(correlation) > 0.5
        assert panel.notes[-1] == f"r = {correlation:.2f}"


def test_acceptance_is_counted_by_simulation_and_by_sweep():
    result = samples.altered(samples.genome(), sweeps=50)
    result.groups["tallies"]["s_tries"][:], result.groups["tallies"]["s_moves"][:] = 1000, 40
    result.groups["tallies"]["sweeps"][:] = 50
    np.testing.assert_allclose(as_runs(result)[0].acceptance["s"], [[0.04] * 19, [0.8] * 19])


def test_a_sharded_run_shows_all_its_global_draws():
    result = samples.sharded()
    full = result.groups["global_draws"].sizes["draw"]
    assert as_runs(result)[0].draws["ne"].shape[1] == full > result.posterior.sizes["draw"]


def test_svg_paths_break_at_gaps_and_a_crowd_keeps_its_outliers():
    unit = axis_over("", [0, 1], pad=0)
    panel = Panel("", unit, unit, [])
    line = Line([0, 0.5, 0.6, 1], [0, 1, np.nan, 0.5], "")
    assert svg.path_of(line, panel) == "M0 2000 1000 0M2000 1000"
    crowd = Dots(np.linspace(0, 1, 10**5), np.arange(10**5) == 50_000, "")
    assert "M1000 0h" in svg.path_of(crowd, panel) and len(svg.path_of(crowd, panel)) < 10_000


@given(st.floats(-1e12, 1e12), st.floats(0, 1e12), st.booleans())
def test_ticks_are_few_and_say_where_they_are(low, width, log):
    values = np.abs([low, low + width]) + 1e-30 if log else np.array([low, low + width])
    axis = axis_over("", values, log=log)
    assert ((axis.share(values) > 0) & (axis.share(values) < 1)).all()
    assert 1 <= len(axis.ticks) <= 8
    for value, text in axis.ticks.items():
        said = float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))
        assert said == pytest.approx(value, rel=1e-9) and -0.01 <= axis.share(value) <= 1.01


@given(st.floats(-1e6, 1e6), st.integers(-8, 8))
def test_an_interval_keeps_the_digits_that_tell_its_ends_apart(centre, power):
    values = [centre, centre - 10.0**power, centre + 10.0**power]
    said = [float(text.replace(",", "")) for text in distinct(*values)]
    assert said == pytest.approx(values, abs=0.11 * 10.0**power)
