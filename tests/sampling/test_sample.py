"""What a result holds, and that the seed alone decides it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from loky import ProcessPoolExecutor

import abcpass
from abcpass import Model, Normal, Plate, Uniform
from abcpass.errors import InputError
from tests.sampling.harness import noise, quietly
from validation import toys

SHORT = {"ess": 40, "max_sweeps": 12}


def plated():
    model = Model(
        {"m": Normal(0, 2), "t": lambda m: Normal(m, 1), "shift": Uniform(-3, 3)},
        lambda p, rng: {"x": rng.normal(p["t"]), "y": rng.normal(p["shift"])},
        batched=True,
        plate=Plate("site", ["north", "south", "west"], ["t"]),
    )
    return model, {"x": [0, 1, 2], "y": [1, 1, 0]}


CASES = {"linear": lambda: (toys.glm(3), [1, 2, 3]), "plated": plated}


def test_threads_and_processes_give_the_same_draws():
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as processes:
        for case in CASES.values():
            alone = quietly(*case(), **SHORT).posterior
            for pool in (threads, processes):
                assert alone.equals(quietly(*case(), executor=pool, **SHORT).posterior)
    assert not alone.equals(quietly(*case(), seed=2, **SHORT).posterior)


@pytest.mark.parametrize(
    ("case", "method"),
    [("linear", "pass"), ("plated", "pass"), ("linear", "mcmc"), ("linear", "rejection")],
)
def test_a_run_that_is_stopped_at_any_stage_goes_on_to_the_same_draws(case, method, tmp_path):
    options = SHORT | {"method": method, "chains": 2}
    whole = quietly(*CASES[case](), **options)
    for share in (0.05, 0.3, 0.6, 0.9):
        budget = int(share * whole.info["simulations"])
        quietly(*CASES[case](), checkpoint=tmp_path, max_simulations=budget, **options)
    assert whole.posterior.equals(quietly(*CASES[case](), checkpoint=tmp_path, **options).posterior)


def test_a_checkpoint_of_other_settings_is_refused(tmp_path):
    quietly(*CASES["linear"](), checkpoint=tmp_path, **SHORT)
    with pytest.raises(InputError, match="other settings"):
        quietly(*CASES["linear"](), checkpoint=tmp_path, boost=True, **SHORT)


def test_a_checkpoint_of_another_simulator_is_refused(tmp_path):
    def model(shift):
        return Model({"a": Uniform(-5, 5)}, lambda p, rng: rng.normal(p["a"] + shift))

    first = quietly(model(0), 1, checkpoint=tmp_path, **SHORT)
    with pytest.raises(InputError, match="another simulator"):
        quietly(model(3), 1, checkpoint=tmp_path, **SHORT)
    assert quietly(model(0), 1, checkpoint=tmp_path, **SHORT).posterior.equals(first.posterior)


def test_a_result_with_names_and_tracking_is_saved_whole(tmp_path):
    result = quietly(*plated(), **SHORT)
    result.save(tmp_path / "posterior.nc")
    loaded = abcpass.load(tmp_path / "posterior.nc")
    assert loaded.info == result.info
    assert list(loaded.summary().index) == ["m", "shift", "t[north]", "t[south]", "t[west]"]
    assert loaded.groups["observed_data"]["statistics"].sel(site="west", statistic="x") == 2
    tracking = loaded.groups["tracking"]
    assert list(tracking["parameter"].values) == ["shift", "t"]
    assert tracking["value"].dims == tracking["statistic"].dims == ("parameter", "simulation")
    assert (tracking["correlation"] > 0.5).all()


def test_tracking_keeps_pairs_for_the_first_elements_and_a_figure_for_all():
    result = quietly(toys.glm(14), np.zeros(14), chains=2, ess=10, max_sweeps=4)
    assert list(result.groups["tracking"]["parameter"].values) == [f"theta[{i}]" for i in range(12)]
    assert len(result.info["tracking"]) == 14
    assert min(result.info["tracking"].values()) > 0.7


def test_a_statistic_never_sees_the_value_of_its_own_parameter():
    seen = set()

    def statistic(summaries, params):
        seen.update(params["a"].tolist())
        return summaries[:, 0]

    model = Model(
        {"a": Uniform(-5, 5)},
        lambda p, rng: p["a"] + noise(p, rng),
        batched=True,
        statistics={"a": statistic},
    )
    result = quietly(model, [1])
    # One pilot value for each stage of warm-up.
    assert len(seen) < 20 < len(np.unique(result.posterior["a"]))


def test_a_plain_simulator_in_a_plate_can_walk():
    model = Model(
        {"t": Uniform(-9, 9)},
        lambda p, rng: rng.normal(p["t"] + 10 * p["unit"]),
        plate=Plate("unit", 2, ["t"]),
        statistics={"t": 0},
    )
    result = quietly(
        model, [3, 7], width=2, tolerance=0.5, start={"t": [3, -3]}, chains=2, max_sweeps=500
    )
    assert result.units["t_mean"].to_list() == pytest.approx([3, -3], abs=0.5)
    assert result.groups["tallies"]["t_tries"].values.max() == 500
