"""Shares under seasons, set times, stops and lasting noise, against exact budgets as in
test_budget.py, and with the same false-alarm rate."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats
from test_budget import ONE, assert_shares, growth, secant, shares

import skerry

pytestmark = pytest.mark.system  # each case compiles its own kernel
N, STEP = np.arange(70), 0.005
LOGISTIC = [
    {"change": {"N": 1}, "rate": "(N + 3) * (1 + swing * sin(2 * pi * time()))"},
    {"change": {"N": -1}, "rate": "N * N / 15"},
]


def logistic_budget(until, swing=0.0, ceiling=np.inf, every=1.0, stop=np.inf):
    """The parts that are finite size and kink. The ceiling is applied after `every` so long."""
    p, limit, parts = 1.0 * (N == 3), 3.0, np.zeros(2)
    for k in range(1, round(until / STEP) + 1):
        season = 1 + swing * np.sin(2 * np.pi * (k - 0.5) * STEP)

        def f(n, season=season):
            return (n + 3) * season - n * n / 15

        going, mean, on = stop > N, p @ N, float(limit < stop)
        sources = [on * (p @ f(N) - f(mean)), p @ (f(N) * (going - on))]
        parts += STEP * (on * secant(f, mean, limit) * parts + sources)
        up, down = (N + 3) * season * going * (N[-1] > N), N * N / 15 * going
        generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        p, limit = p @ linalg.expm(STEP * generator), min(limit + STEP * f(limit), stop)
        if k % round(every / STEP) == 0:
            mean, cut = p @ N, np.minimum(N, ceiling).astype(int)
            slope = secant(lambda n: min(n, ceiling), mean, limit)
            parts = slope * parts + [0, p @ cut - min(mean, ceiling)]
            p, limit = np.bincount(cut, p, len(N)), min(limit, ceiling)
    assert parts.sum() == approx(p @ N - limit, rel=0.04)
    return {"finite_size": parts[0], "kink": parts[1]}


def logistic(*more, swing=0.0):
    model = {"time": "continuous", "counts": ["N"], "rule": [*LOGISTIC, *more]}
    return model | {"parameters": {"swing": swing}, "landscape": ONE, "initial": {"N": 3}}


@pytest.mark.parametrize("until", [4, 4.4])
def test_a_yearly_cull_in_seasons(until):
    cull = {"set": {"N": "min(N, 18)"}, "at": {"every": 1}}
    found = shares(logistic(cull, swing=0.5), until)
    assert_shares(found, **logistic_budget(until, swing=0.5, ceiling=18))


def test_more_culls_than_can_be_recorded():
    cull = {"set": {"N": "min(N, 21)"}, "at": {"every": 0.1}}
    assert_shares(shares(logistic(cull), 20), **logistic_budget(20, ceiling=21, every=0.1))


@pytest.mark.parametrize(("until", "stop"), [(2, 19), (1.5, 12)])
def test_runs_that_stop(until, stop):
    """The limit never reaches the first stop, and has met the second."""
    found = shares(logistic(), until, stop_when=f"total(N) >= {stop}")
    assert_shares(found, **logistic_budget(until, stop=stop))


def test_the_verdict_names_the_stop():
    model = {"time": "continuous", "counts": ["N"], "rule": [{"change": {"N": 1}, "rate": "N"}]}
    options = {"landscape": ONE, "initial": {"N": 20}, "until": 4, "replicates": 500, "seed": 1}
    verdict = skerry.run(model, stop_when="total(N) >= 300", **options).verdict
    assert verdict.causes == ("kink",) and verdict.shares["kink"] > 0.9
    assert 'meet "stop_when" earlier or later than the limit' in verdict.sentence


@pytest.mark.parametrize("at", [[0, 5], [2, 4, 6]])
def test_a_ceiling_at_set_steps(at):
    def cut(n):
        return np.minimum(n + 2, 9)

    steps = [stats.poisson.pmf(N, growth(N)[:, None]), stats.poisson.pmf(N, N[:, None] + 2)]
    steps[1] = steps[1] @ (np.minimum(N, 9)[:, None] == N)
    p, limit, parts = 1.0 * (N == 4), 4.0, np.zeros(2)
    for time in range(7):
        for k in [0] * bool(time) + [1] * (time in at):
            f, mean, p = (growth, cut)[k], p @ N, p @ steps[k]
            parts, limit = (
                secant(f, mean, limit) * parts + np.eye(2)[k] * (p @ N - f(mean)),
                f(limit),
            )
    rules = [
        {"set": {"N": "poisson(N * exp(0.8 * (1 - N / 8)) + 0.5)"}},
        {"set": {"N": "min(poisson(N + 2), 9)"}, "at": at},
    ]
    model = {"time": "discrete", "counts": ["N"], "rule": rules}
    found = shares(model, 6, landscape=ONE, initial={"N": 4})
    assert_shares(found, finite_size=parts[0], kink=parts[1])


def test_a_corner_at_time_0_is_carried_forward():
    """The growth after it is linear."""
    rules = [
        {"set": {"N": "min(poisson(N), 5)"}, "at": [0]},
        {"set": {"N": "poisson(1.2 * N + 1)"}},
    ]
    model = {"time": "discrete", "counts": ["N"], "rule": rules}
    assert_shares(shares(model, 3, landscape=ONE, initial={"N": 5}), kink=1)


@pytest.mark.parametrize(
    ("start", "arrival", "delay"),
    [
        (0, {"change": {"N": 2}, "at": [0]}, 0),
        (0, {"change": {"N": 2}, "at": [1]}, 1),
        (0, {"change": {"N": 2}, "at": [1, 14.5]}, 1),
        (2, {"change": {"N": 2}, "at": [100]}, 0),
        (2, {"change": {"N": 1}, "rate": "time() < 1e-3"}, 0),
    ],
)
def test_released_founders_die_out_like_any_others(start, arrival, delay):
    rules = [
        {"change": {"N": 1}, "rate": "2 * N"},
        {"change": {"N": -1}, "rate": "N + N * N / 200"},
    ]
    model = {"time": "continuous", "counts": ["N"], "rule": [*rules, arrival], "landscape": ONE}
    options = {"initial": {"N": start}, "until": 14 + delay, "replicates": 2000, "seed": 1}
    verdict = skerry.run(model, **options).verdict
    assert verdict.causes[0] == "extinction" and 0.65 < verdict.shares["extinction"] < 0.85


def test_red_noise_leaves_a_stop_or_a_ceiling_its_share():
    model = {"time": "discrete", "counts": ["N"], "noise": {"w": {"autocorrelation": 0.01}}}
    model |= {"landscape": ONE, "rule": [{"set": {"N": "poisson(N / 2 + 5000 * (1 + w / 10))"}}]}
    options = {"initial": {"N": 10_000}, "stop_when": "total(N) > 11000"}
    assert shares(model, 30, **options)["kink"] > 0.85
    model["noise"] = {"w": {"autocorrelation": 0.8}}
    model["rule"] = [{"set": {"N": "min(20, poisson((10 + N / 2) * exp(1e-4 * w)))"}}]
    assert_shares(shares(model, 15, initial={"N": 20}), kink=1)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_noise_that_acts_only_through_its_memory(time):
    """Fresh noise would leave the mean on the limit, and the ceiling is out of reach."""
    rate = "min(N, 1e12) * (1 + 0.2 * w)"
    rules = {
        "discrete": [{"set": {"N": f"poisson(max({rate}, 0))"}}],
        "continuous": [
            {"change": {"N": 1}, "rate": f"max({rate}, 0)"},
            {"change": {"N": -1}, "rate": "N"},
        ],
    }
    model = {"time": time, "counts": ["N"], "rule": rules[time]}
    model["noise"] = {"w": {"autocorrelation": 0.8, "hold": 1}}
    assert_shares(shares(model, 5, landscape=ONE, initial={"N": 40}), environmental_noise=1)
