"""The margins on which a cause's false-alarm rate rests, and the structure that rules one out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skerry.analysis.verdict.causes.measured import FALSE_ALARM, Jackknife, Measured
from skerry.analysis.verdict.causes.structure import degree
from skerry.expressions.arrays import Formulas
from skerry.expressions.tree import Expr, call, number
from synthetic import assert_rate

X, Y = (Expr("count", value=i) for i in range(2))
EXPRESSIONS = st.recursive(
    st.sampled_from([X, Y, number(2), number(0.3)]),
    lambda inner: (
        st.builds(call, st.sampled_from(["add", "sub", "mul", "div", "min"]), inner, inner)
        | st.builds(call, st.sampled_from(["neg", "sin"]), inner)
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_what_is_called_linear_has_no_jensen_gap(expression):
    points = np.random.default_rng(1).uniform(0, 3, (2, 20))
    (each,), (at_mean,) = (
        Formulas([expression])({X: x, Y: y}) for x, y in (points, points.mean(1))
    )
    if degree([expression], frozenset({"count"})) < 2 and np.isfinite(each).all():
        assert np.mean(each) == pytest.approx(at_mean)


def test_the_jackknife_removes_the_bias_of_a_covariance_and_its_margin_holds():
    x, y = np.random.default_rng(1).normal(size=(2, 120, 20_000))
    means = Jackknife(np.arange(120) % 12, 12).means
    covariance = Measured.mean(Jackknife.pseudovalues(means(x * y) - means(x) * means(y)))
    assert_rate(covariance.is_clear, FALSE_ALARM)
    variance = Jackknife.pseudovalues(means(x * x) - means(x) ** 2)
    assert variance.mean() == pytest.approx(
        1, abs=0.003
    )  # three standard errors; the bias is 0.008
