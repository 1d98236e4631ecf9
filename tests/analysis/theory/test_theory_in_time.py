"""The theory under seasons, set times, two-patch rules and choosy movers, against exact answers."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from test_theory import counts, mixed, moments, regular, theory

from master_equation import switch
from timed_master_equation import pair


def test_seasonal_immigrants_and_a_cull_stay_poisson():
    rules = [
        {"change": {"X": 1}, "rate": "400 * (1 + sin(3 * time()))"},
        {"change": {"X": -1}, "rate": "X"},
        {"set": {"X": "binomial(X, 0.3)"}, "at": [1]},
    ]
    times = [0, 0.5, 1, 2]
    found, _ = theory(counts("continuous", *rules), times, landscape=mixed(1))

    def left(born, now):
        return 400 * (1 + np.sin(3 * born)) * np.exp(born - now) * (0.3 if born < 1 <= now else 1)

    exact = [integrate.quad(left, 0, now, (now,), points=[min(now, 1)])[0] for now in times]
    assert found.mean[:, 0] == pytest.approx(exact, rel=1e-5)
    assert found.sd[:, 0] ** 2 == pytest.approx(exact, rel=1e-5)


def test_a_curved_rule_at_a_set_time_shifts_the_mean():
    rules = [{"change": {"X": -1}, "rate": "X"}, {"set": {"X": "poisson(X * X / 100)"}, "at": [1]}]
    model = counts("continuous", *rules)
    found, limit = theory(model, [0, 1], landscape=mixed(1), initial={"X": 1000})
    n = np.arange(1001)
    mean, sd = moments(stats.binom.pmf(n, 1000, np.exp(-1)), n * n / 100)
    assert found.mean[1, 0] - limit[1, 0] == pytest.approx(mean - limit[1, 0], rel=1e-4)
    assert found.sd[1, 0] == pytest.approx(np.sqrt(sd**2 + mean), rel=0.01)


def test_negative_binomial_broods_in_a_series():
    model = counts("discrete", {"set": {"X": "negative_binomial(food, 50)"}})
    model["series"] = {"food": {"times": [0, 1], "values": [300, 900]}}
    found, _ = theory(model, [0, 1, 2], landscape=mixed(1))
    assert found.sd[1:, 0] ** 2 == pytest.approx([m + m * m / 50 for m in (300, 900)])


def test_two_patches_that_switch_together_make_twice_the_noise():
    """Holders that meet both die. Each link of a well-mixed landscape has the weight 1."""
    rules = [switch("no", "yes", "rate", 1), pair(("yes", "no"), ("yes", "no"), 0.1 / 300)]
    model = {"time": "continuous", "states": ["no", "yes"], "rule": rules}
    found, _ = theory(model, [0, 2], landscape=mixed(300), initial={"yes": 0.2})
    n = np.arange(301)
    rates = np.diag(300.0 - n[:-1], 1) + np.diag((0.1 * n * (n - 1) / 300)[2:], -2)
    mean, sd = moments(linalg.expm(2 * (rates - np.diag(rates.sum(axis=1))))[60], n / 300)
    assert found.mean[1, 1] == pytest.approx(mean, abs=0.1 / 300**2)  # the next order
    assert found.sd[1, 1] == pytest.approx(sd, rel=5 / 300)


def test_the_pair_approximation_is_exact_for_couples():
    rules = [
        pair(("yes", "no"), ("yes", "no"), "1 + sin(2 * time())"),
        switch("no", "yes", "rate", "0.2 + near(yes)"),
        switch("yes", "no", "probability", "0.1 + 0.5 * near(yes)", at=[1]),
    ]
    model = {"time": "continuous", "states": ["no", "yes"], "rule": rules}
    found, _ = theory(model, [0, 2], landscape=regular(1), initial={"yes": "0.3"})

    def change(time, p):  # of the couples with 0, 1 and 2 holders
        rates = np.array([[0, 0.4, 0], [0, 0, 1.2], [2 + 2 * np.sin(2 * time), 0, 0]])
        return p @ rates - p * rates.sum(axis=1)

    p = integrate.solve_ivp(change, (0, 1), [0.49, 0.42, 0.09], rtol=1e-9).y[:, -1]
    p = p @ [[1, 0, 0], [0.1, 0.9, 0], [0.36, 0.48, 0.16]]
    p = integrate.solve_ivp(change, (1, 2), p, rtol=1e-9).y[:, -1]
    assert found.pair[1, 1] == pytest.approx(p @ [0, 0.5, 1], rel=1e-4)
