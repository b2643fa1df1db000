import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcpass.wrightfisher.compiled import elementary


@given(st.floats(1e-30, 1e30))
def test_log(x):
    assert elementary.log(x) == pytest.approx(math.log(x), rel=4e-6, abs=2e-7)


@given(st.floats(-30, 30))
def test_exp(x):
    assert elementary.exp(x) == pytest.approx(math.exp(x), rel=5e-6)


@given(st.floats(1e-12, 0.5))
def test_log_complement(p):
    assert elementary.log_complement(p) == pytest.approx(math.log1p(-p), rel=1e-7)


@given(st.floats(0, 1))
def test_angle_and_its_inverse(p):
    turn = elementary.angle(p, 1 - p)
    assert turn == pytest.approx(2 * np.arcsin(np.sqrt(p)), abs=3e-5)
    assert elementary.frequencies(turn) == pytest.approx((p, 1 - p), abs=2e-5)
