"""Populations that thin out to almost nothing along a chain of patches."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from shorthand import flow, model, switches

from skerry.analysis.meanfield import shooting

pytestmark = pytest.mark.system


@pytest.mark.parametrize("patches", [100, 400, 610, 1500])
def test_a_reserve_on_a_long_coast_has_its_equilibrium_and_its_tail(patches):
    """Far from the reserve, each patch holds a fixed share x of the last: x + 1 / x = 4."""
    fished = [0.8 * (i >= patches // 3) for i in range(patches)]
    rates, moves = {"N": ("N / 2", "N * N / 2000 + q * N")}, [{"move": "N", "rate": 0.3}]
    limit = flow(rates, {"N": 50}, nx.path_graph(patches), moves, parameters={"q": fished})
    empty, full = limit.equilibria
    assert (empty.stable, full.stable, limit.attractor.mean) == (False, True, approx(full.state))
    tail = full.patches["N"][patches // 3 + 20 : -20][:400]
    assert tail[1:] / tail[:-1] == approx(2 - np.sqrt(3))


def beside(values):
    return np.convolve(values, [1, 0, 1], "same")


def settled(step, start):
    for _ in range(20_000):
        start = step(start)
    return start


def check(limit, patches):
    """The attractor is the stable equilibrium with these values, tails included."""
    (stable,) = (each for each in limit.equilibria if each.stable)
    assert (limit.attractor.kind, limit.attractor.mean) == ("fixed_point", approx(stable.state))
    for name, values in patches.items():
        assert stable.patches[name] == approx(values, rel=1e-5, abs=1e-250)


@pytest.mark.parametrize("patches", [250, 400])
def test_a_range_limit_is_no_cycle(patches):
    loss, chain = 0.2 + 4 * np.arange(patches) / patches, nx.path_graph(patches)
    rates = {"e>o": "near(o) / 2", "o>e": "x"}
    limit = switches(rates, {"o": 0.5}, chain, parameters={"x": list(loss)})
    check(limit, {"o": settled(lambda o: beside(o) / (beside(o) + 2 * loss), np.ones(patches))})


@pytest.mark.parametrize("patches", [200, 400])
def test_a_tail_may_underflow(patches):
    gain, chain = np.where(np.arange(patches) < 5, 1, 0.01), nx.path_graph(patches)
    rates = {"e>o": "c * near(o)", "o>e": 0.5}
    limit = switches(rates, {"o": 0.5}, chain, parameters={"c": list(gain)})
    check(limit, {"o": settled(lambda o: beside(o) / (beside(o) + 0.5 / gain), np.ones(patches))})


@pytest.mark.parametrize("patches", [60, 250])
def test_two_competitors_part_a_gradient(patches):
    x, chain = np.arange(patches) / patches, nx.path_graph(patches)
    rates = {"e>a": "(1 - x) * near(a)", "e>b": "x * near(b)", "a>e": 0.3, "b>e": 0.3}
    limit = switches(rates, {"a": 0.3, "b": 0.3}, chain, species=["b"], parameters={"x": list(x)})

    def step(both):
        arrivals = np.array([(1 - x) * beside(both[0]), x * beside(both[1])])
        return (both + arrivals / (0.3 + arrivals.sum(axis=0))) / 2

    check(limit, dict(zip("ab", settled(step, np.full((2, patches), 0.3)), strict=True)))


def test_a_parasitoid_thins_ever_faster_along_its_hosts_tail():
    source, chain = np.arange(30) < 3, nx.path_graph(30)
    growth, start = np.where(source, 1.0, -1.0), np.outer([300, 50], source)
    values = {"H": "H * exp(r - H / 1000 - P / 500)", "P": "H * (1 - exp(-P / 500))"}
    rules = [{"set": values}, *({"move": name, "probability": 0.1} for name in "HP")]
    initial = dict(zip("HP", start.tolist(), strict=True))
    limit = model("discrete", rules, initial, chain, parameters={"r": list(growth)})

    def step(both):
        h, p = both
        bred = h * np.exp(growth - h / 1000 - p / 500), -h * np.expm1(-p / 500)
        return [0.9 * each + 0.1 * beside(each / beside(np.ones(30))) for each in bred]

    check(limit, dict(zip("HP", settled(step, start), strict=True)))


@pytest.mark.parametrize(("patches", "r", "period"), [(400, 2.4, 2), (700, 2.65, 4)])
def test_a_map_keeps_its_period_while_its_tail_still_falls(patches, r, period):
    growth = np.where(np.arange(patches) < 3, r, -1.0)
    rules = [{"set": {"N": "N * exp(r - N / 500)"}}, {"move": "N", "probability": 0.2}]
    chain, links = nx.path_graph(patches), beside(np.ones(patches))
    found = model("discrete", rules, {"N": 50}, chain, parameters={"r": list(growth)}).attractor

    def step(n):
        n = n * np.exp(growth - n / 500)
        return 0.8 * n + 0.2 * beside(n / links)

    orbit = [settled(step, np.full(patches, 50.0))]
    for _ in range(period - 1):
        orbit.append(step(orbit[-1]))
    assert (found.period, found.mean["N"]) == (period, approx(np.mean(orbit)))


@pytest.mark.parametrize(("patches", "rate", "period"), [(40, 0.01, 35.47), (80, 0.1, 31.18)])
def test_predators_and_prey_keep_their_period_while_their_tails_still_fall(patches, rate, period):
    """The periods are SciPy's."""

    def cycle(patches):
        meals, moves = "N * P / (200 + N)", [{"move": name, "rate": rate} for name in "NP"]
        rates = {"N": ("b * N", f"N + N * N / 1000 + {meals}"), "P": (f"{meals} / 2", "P / 5")}
        births, chain = {"b": [2] * 3 + [0.5] * (patches - 3)}, nx.path_graph(patches)
        return flow(rates, {"N": 100, "P": 50}, chain, moves, parameters=births).attractor

    short, long = cycle(24), cycle(patches)
    assert long.period == approx(short.period) == approx(period, abs=0.01)
    assert long.mean["P"] * patches == approx(short.mean["P"] * 24)


def test_a_cycle_too_costly_to_shoot_for_closes_by_itself(monkeypatch):
    rates = {"N": ("N", "N * N / 500 + N * P / (100 + N)"), "P": ("N * P / (100 + N)", "0.4 * P")}
    period = flow(rates, {"N": 100, "P": 50}).attractor.period
    monkeypatch.setattr(shooting, "_PATIENCE", 10.0)
    assert flow(rates, {"N": 100, "P": 50}).attractor.period == pytest.approx(period, 1e-8)
