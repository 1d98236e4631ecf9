"""Statistical checks. Each call fails a correct simulator with probability ALARM."""

from collections import Counter

import numpy as np
from scipy import stats

ALARM = 1e-4


def fit(samples, exact):
    """The p-value of Pearson's test against a dictionary of probabilities. Rare outcomes are
    pooled, and an impossible one gives 0."""
    seen, n = Counter(samples), len(samples)
    if any(exact.get(outcome, 0) <= 0 for outcome in seen):
        return 0.0
    observed, expected = [0], [0.0]
    for outcome, probability in sorted(exact.items(), key=lambda item: item[1]):
        if expected[-1] >= 10:
            observed.append(0)
            expected.append(0.0)
        observed[-1] += seen[outcome]
        expected[-1] += n * probability
    assert len(expected) > 1, "the check needs at least two likely outcomes"
    return stats.chisquare(observed, np.array(expected) * n / sum(expected)).pvalue


def assert_means(means, errors, exact):
    """Bonferroni's correction covers all the values."""
    scores = (np.asarray(means) - exact) / np.asarray(errors)
    assert np.abs(scores).max() < stats.norm.isf(ALARM / 2 / scores.size), scores


def rows(result, variable):
    return result.summary.query("variable == @variable").set_index("time")


def series(result):
    """[replicate, time, variable]"""
    table = result.replicates
    return (
        table["value"].to_numpy().reshape(-1, table["time"].nunique(), table["variable"].nunique())
    )
