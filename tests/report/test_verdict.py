import numpy as np
import pytest

import abcpass
from abcpass.report.page.verdict import verdict_on
from abcpass.report.runs import as_runs
from tests.report import samples

FITS = {"tested": 8, "misfits": 0, "fits": True, "linkage": None}


def verdict(checks=FITS, flag="", **info):
    """On a sound run, with one thing changed."""
    result = samples.altered(samples.converged(), **{"warnings": []} | info)
    result.info["wrightfisher"]["checks"] = checks
    result.groups["units"]["flags"] = "locus", np.array([flag] + [""] * 7, object)
    return verdict_on(as_runs(result)[0])


def test_a_sound_run_is_good():
    assert samples.converged().converged
    assert verdict().state == "good"
    assert verdict().headline == "The run converged, and the model fits the data."


@pytest.mark.parametrize(
    ("fault", "state", "words"),
    [
        ({"stop": "time"}, "bad", "larger max_time"),
        ({"stop": "sweeps", "command": "abcpass demo"}, "bad", "resume DIR --max-sweeps"),
        ({"stop": "time", "warmup_finished": False}, "bad", "ended in warm-up"),
        ({"stop": "modes"}, "bad", "will not help"),
        ({"checks": FITS | {"misfits": 3, "fits": False}}, "bad", "At 3 of 8 loci"),
        (
            {"checks": FITS | {"linkage": {"pairs": 7, "correlation": 0.6, "linked": True}}},
            "caution",
            "correlation 0.60",
        ),
        ({"checks": None}, "unknown", "yours to check"),
        ({"flag": "unconverged"}, "caution", "apart from 1 locus"),
        ({"flag": "approximate"}, "caution", "likelihood holds, apart from 1 locus"),
        ({"flag": "at_prior_bound"}, "caution", "need care"),
        ({"warnings": ["Something new."]}, "caution", "Something new."),
    ],
)
def test_any_one_fault_changes_the_verdict(fault, state, words):
    found = verdict(**fault)
    assert found.state == state
    assert words in repr(found)


def test_an_unconverged_run_is_not_said_to_fit():
    assert verdict(stop="time").findings[-1].state == "unknown"


@pytest.mark.parametrize(("passed", "state"), [(True, "good"), (False, "bad")])
def test_the_check_of_the_numerical_likelihood_is_shown(passed, state):
    result = samples.altered(samples.converged(), warnings=[], checks={"surrogate": passed})
    result.groups["units"]["flags"][:] = ""
    found = verdict_on(as_runs(result)[0])
    assert found.state == found.findings[1].state == state
    assert ("passed its check" if passed else "failed its check") in found.findings[1].title


def test_without_that_likelihood_approximate_loci_cast_doubt_on_the_fit():
    result = samples.altered(samples.genome(), stop="converged")
    result.info["wrightfisher"]["checks"] = FITS
    result.groups["units"]["flags"] = "locus", np.full(20, "approximate", object)
    assert verdict_on(as_runs(result)[0]).findings[-1].title == "The model may not fit"


@pytest.mark.parametrize(("tested", "state"), [(9, "unknown"), (100, "good")])
def test_an_inferred_ne_needs_many_loci_before_the_model_is_said_to_fit(tested, state):
    result = samples.altered(samples.one_locus(), stop="converged")
    result.info["wrightfisher"]["checks"] = FITS | {"tested": tested}
    result.groups["units"]["flags"][:] = result.groups["parameters"]["flags"][:] = ""
    assert verdict_on(as_runs(result)[0]).findings[-1].state == state


@pytest.mark.filterwarnings("ignore::abcpass.AbcpassWarning")
def test_a_users_model_that_cannot_produce_the_observation_does_not_fit():
    def simulate(params, rng):
        return rng.normal(np.column_stack([params["mu"], 0 * params["mu"]]), 1.0)

    model = abcpass.Model({"mu": abcpass.Uniform(-5, 5)}, simulate, batched=True)
    for second, state in ((0, "unknown"), (30, "bad")):
        result = abcpass.sample(model, [1, second], seed=1, threads=1, chains=2, max_sweeps=20)
        assert verdict_on(as_runs(result)[0]).findings[1].state == state
