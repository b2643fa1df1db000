from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcpass import Model, Prior
from abcpass.errors import InputError
from abcpass.model.formulas import parse_formula

NUMBERS = st.floats(-1e9, 1e9)


@given(low=NUMBERS, width=st.floats(1e-3, 1e9))
def test_numbers_are_read_exactly(low, width):
    prior = parse_formula(f" uniform({low!r},{low + width!r}) ")
    assert (prior.low, prior.high) == (low, low + width)


@given(
    st.lists(
        st.sampled_from([*"(),=[]-*.1x ", "normal", "integer", "scipy.gamma", "shape", "1e999"])
    )
)
def test_any_text_gives_a_prior_or_an_input_error(pieces):
    with suppress(InputError):
        made = parse_formula("normal(" + "".join(pieces) + ")")
        assert isinstance(made, Prior) or callable(made)


def test_scipy_and_shapes():
    prior = parse_formula("scipy.gamma(2, scale=3, shape=4)")
    assert prior.shape == (4,)
    assert prior.cdf(5) == stats.gamma.cdf(5, 2, scale=3)
    assert parse_formula("integer(0, [3, 4])").shape == (2,)


def test_names_make_a_hierarchy():
    texts = {"x": "normal(mu, sd=tau, shape=3)", "mu": "uniform(0, 1)"}
    model = Model({name: parse_formula(text) for name, text in texts.items()} | {"tau": 2}, print)
    prior = model.graph.prior("x", {"mu": 0.25})
    assert (model.graph.hyper, prior.mean, prior.sd, prior.shape) == (("mu",), 0.25, 2, (3,))


@pytest.mark.parametrize(
    "text",
    [
        "3",
        "normal(0)",
        "normal(0, 1 + 1)",
        "normal('a', 1)",
        "gamma(2)",
        "scipy.describe(1)",
        "print(1)",
    ],
)
def test_other_text_is_refused_and_never_run(text, capsys):
    with pytest.raises(InputError):
        parse_formula(text)
    assert capsys.readouterr().out == ""
