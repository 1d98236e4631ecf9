"""What counts as a birth, and which state counts as empty, for the invasion threshold."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from shorthand import ONE_PATCH, flow, occupancy, switches

import skerry

pytestmark = pytest.mark.system


def events(rates, initial, species):
    """Each rule takes one from a count, gives one to a count, or both."""
    rules = [
        {
            "change": {n: step for n, step in zip(way.split(">"), (-1, 1), strict=True) if n},
            "rate": rate,
        }
        for way, rate in rates.items()
    ]
    model = {"time": "continuous", "counts": list(initial), "species": [species], "rule": rules}
    return skerry.limit(model, landscape=ONE_PATCH, initial=initial)


def test_a_ratio_of_two_rare_counts_has_no_threshold():
    pairs = "F * M / (F + M)"
    limit = flow({"F": (pairs, "F"), "M": (pairs, "M")}, {"F": 50, "M": 70})
    assert limit.threshold is None and "no finite slope" in limit.notes[-1]


@pytest.mark.parametrize("names", ["SIR", "RIS"])
@pytest.mark.parametrize("kind", ["counts", "states"])
def test_the_infected_go_back_to_the_susceptible_for_the_threshold(names, kind):
    rules = [{"from": "S", "to": "I", "rate": "3 * mean(I)"}, {"from": "I", "to": "R", "rate": 1}]
    start, landscape = {"S": 0.32, "I": 0.1, "R": 0.58}, ONE_PATCH | {"patches": 100}
    if kind == "counts":
        rules = [
            {"change": {"S": -1, "I": 1}, "rate": "3 * S * I / (S + I + R)"},
            {"change": {"I": -1, "R": 1}, "rate": "I"},
        ]
        start = {"S": 320, "I": 100, "R": 580}
    model = {"time": "continuous", kind: list(names), "species": ["I"], "rule": rules}
    limit = skerry.limit(model, landscape=landscape, initial=start)
    assert limit.threshold == approx(3 * 0.42)
    assert "many states without the species" in limit.notes[-1]


@pytest.mark.parametrize("beta", [0.1, 0.5])
@pytest.mark.parametrize("draw", ["binomial({}, {})", "{} * {}"])
def test_only_infections_are_births_in_a_discrete_seir(beta, draw):
    chances = {"n": ("S", f"(1 - exp(-{beta} * I / 1000))"), "e": ("E", 0.3), "r": ("I", 0.2)}
    model = {
        "time": "discrete",
        "counts": list("SEIR"),
        "species": ["E", "I"],
        "let": {name: draw.format(*pair) for name, pair in chances.items()},
        "rule": [{"set": {"S": "S - n", "E": "E + n - e", "I": "I + e - r", "R": "R + r"}}],
    }
    limit = skerry.limit(model, landscape=ONE_PATCH, initial={"S": 990, "I": 10})
    assert limit.threshold == approx(beta / 0.2)


def test_a_strain_that_is_absent_gets_none_of_the_species_back():
    rates = {"S>I": "S * I / 500", "S>J": "1.2 * S * J / 1000", "I>J": "I * J / 2000"}
    limit = events(rates | {"I>S": "I", "J>S": "J"}, {"S": 900, "I": 0, "J": 100}, "J")
    assert limit.threshold == approx(1.2)


def test_a_tally_of_the_dead_does_not_withhold_the_threshold():
    rates = {">S": "20", "S>D": "0.02 * S", "I>D": "I / 2", "S>I": "S * I / 500"}
    assert events(rates, {"S": 900, "I": 100, "D": 0}, "I").threshold == approx(4)


def test_a_host_that_starts_on_an_unstable_state_gives_no_threshold():
    values = {"H": "H * exp(2.4 * (1 - H / 1000) - P / 900)", "P": "H * (1 - exp(-P / 900))"}
    model = {"time": "discrete", "counts": ["H", "P"], "species": ["P"], "rule": [{"set": values}]}
    limit = skerry.limit(model, landscape=ONE_PATCH, initial={"H": 1000, "P": 10})
    assert limit.threshold is None and "itself unstable" in limit.notes[-1]


@pytest.mark.parametrize("patches", [5, 400])
@pytest.mark.parametrize("recovery", [{"I": -1, "S": 1}, {"I": -1}])
def test_like_patches_keep_their_unlike_populations_for_the_threshold(patches, recovery):
    hosts, ring = np.append(1000, np.full(patches - 1, 100)), nx.cycle_graph(patches)
    rules = [
        {"change": {"S": -1, "I": 1}, "rate": "S * (I + near(I) / 20) / 1000"},
        {"change": recovery, "rate": "0.7 * I"},
    ]
    model = {"time": "continuous", "counts": ["S", "I"], "species": ["I"], "rule": rules}
    limit = skerry.limit(model, landscape=ring, initial={"S": hosts.tolist()})
    matrix = hosts[:, None] * (np.eye(patches) + nx.to_numpy_array(ring) / 20) / 700
    assert limit.threshold == approx(np.linalg.eigvals(matrix).real.max())


def test_a_species_that_is_written_as_the_rest_of_a_total_has_its_threshold():
    levins = occupancy("0.5 * (1 - near_mean(e))", 0.2, ONE_PATCH | {"patches": 100})
    epidemic = events({"S>I": "0.5 * S * (1 - S / 1000)", "I>S": "I / 5"}, {"S": 990, "I": 10}, "I")
    assert (levins.threshold, epidemic.threshold) == approx((2.5, 2.5))


@pytest.mark.parametrize("patches", [20, 101])
def test_an_invader_takes_the_part_that_the_resident_never_reaches(patches):
    rates = {"e>A": "near(A)", "A>e": 1, "e>B": "2 * near(B)", "B>e": 1}
    rings = nx.disjoint_union(*[nx.cycle_graph(patches)] * 2)
    limit = switches(rates, {"A": [0.5] * patches + [0] * patches}, rings, species=["B"])
    assert (limit.threshold, limit.growth) == approx((4, 3))


def test_a_host_that_spreads_from_a_block_is_not_averaged_below_its_allee_threshold():
    rates = {"e>S": "near_mean(S)**2", "S>e": 0.1, "S>I": "near_mean(I)", "I>e": 0.3}
    start = {"S": "0.9 * (index % 30 < 3)"}
    limit = switches(rates, start, {"kind": "ring", "patches": 210}, species=["I"])
    assert limit.threshold == approx((1 + np.sqrt(0.6)) / 2 / 0.3)
