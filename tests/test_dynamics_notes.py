"""What the limit says about its own choices, and equilibria that are far from the start."""

import pytest
from pytest import approx

import skerry

ONE_PATCH = {"kind": "well_mixed", "patches": 1}


def counts(time, rules, start):
    model = {"time": time, "counts": ["N"], "rule": rules}
    return skerry.limit(model, landscape=ONE_PATCH, initial={"N": start})


@pytest.mark.parametrize(
    ("value", "threshold", "words"),
    [
        ("binomial(N, 0.8) + binomial(N, 0.4)", 0.4 / 0.2, "largest p"),
        ("binomial(N, 0.4) + binomial(N, 0.8)", 0.4 / 0.2, "largest p"),
        ("N - binomial(N, 0.2) + binomial(N, 0.4)", 0.4 / 0.2, "subtracted"),
        ("binomial(N, 0.4) + N - binomial(N, 0.2)", 0.4 / 0.2, "subtracted"),
        ("min(1000, binomial(N, 0.8) + binomial(N, 0.4))", 1.2, "all of the new N"),
        ("binomial(N, 0.8) + poisson(0.4 * N)", 0.4 / 0.2, None),
        ("0.4 * N + binomial(N, 0.8)", 0.4 / 0.2, None),
    ],
)
def test_the_survivors_do_not_depend_on_the_order_of_terms(value, threshold, words):
    limit = counts("discrete", [{"set": {"N": value}}], 5)
    assert (limit.threshold, limit.growth) == approx((threshold, 1.2))
    assert [words in note and "No threshold" not in note for note in limit.notes] == [True] * bool(
        words
    )
