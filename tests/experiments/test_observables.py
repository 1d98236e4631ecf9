"""Observables, `extinct_when` and `stop_when`, against the patches' own record and closed forms."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import skerry
from checks import ALARM, assert_means, rows
from skerry import SkerryError

GRAPH = nx.gnm_random_graph(12, 14, seed=1, directed=True)
nx.set_node_attributes(GRAPH, {i: "sink" if i % 3 else "source" for i in GRAPH}, "kind")
OBSERVE = {
    "crowding": "total(N * N)",
    "spread": {"value": "mean((N - mean(N)) ** 2)", "by": "kind"},
    "range": "largest(N) - smallest(N) + time()",
    "pieces": "clusters(N > 1)",
    "biggest": {"value": "largest_cluster(N > 1)", "by": "kind"},
    "beside": "total(near(N > 1))",
}
SCATTER = {
    "time": "discrete",
    "counts": ["N"],
    "rule": [{"set": {"N": "poisson(2)"}}],
    "observe": OBSERVE,
    "initial": {"N": 2},
    "run": {"until": 2, "seed": 1},
}
DECLINE = {
    "time": "continuous",
    "counts": ["N"],
    "rule": [{"change": {"N": -1}, "rate": "N"}],
    "landscape": {"kind": "well_mixed", "patches": 1},
    "initial": {"N": 30},
    "run": {"until": 6, "every": 3, "seed": 1},
}


def sizes(counts, members):
    passing = GRAPH.subgraph(i for i in members if counts[i] > 1)
    return [len(each) for each in nx.weakly_connected_components(passing)]


def test_observables_are_what_the_patches_held(engine):
    result = skerry.run(SCATTER, landscape=GRAPH, replicates=20, per_patch=True, engine=engine)
    found = result.replicates.set_index(["replicate", "time", "variable"])["value"].sort_index()
    for (run, time), table in result.patches.groupby(["replicate", "time"]):
        n = table["value"].to_numpy()
        right = {
            "N": n.mean(),
            "crowding": n @ n,
            "range": np.ptp(n) + time,
            "pieces": len(sizes(n, GRAPH)),
            "beside": sum(n[source] > 1 for source, _ in GRAPH.edges),
        }
        for kind in ("source", "sink"):
            members = [i for i in GRAPH if GRAPH.nodes[i]["kind"] == kind]
            right[f"spread[{kind}]"] = n[members].var()
            right[f"biggest[{kind}]"] = max(sizes(n, members), default=0)
        assert dict(found[run, time]) == pytest.approx(right)
    assert rows(result, "crowding")["limit"].tolist() == [48] * 3
    assert rows(result, "pieces")["limit"].isna().all()


def test_the_verdict_judges_an_observable_only_if_asked(tmp_path):
    options = {"landscape": GRAPH, "replicates": 4000, "tolerance": 0.05}
    assert skerry.run(SCATTER, **options).verdict.outcome == "agrees"
    result = skerry.run(SCATTER, **options, variables=["N", "crowding"], out=tmp_path / "r")
    assert (result.verdict.outcome, result.verdict.variable) == ("differs", "crowding")
    last = rows(result, "crowding").loc[2]
    assert_means([last["mean"]], [last["se"]], 12 * (4 + 2))
    assert skerry.load(tmp_path / "r").summary.equals(result.summary)
    assert (tmp_path / "r" / "figures" / "observables.png").exists()
    with pytest.raises(SkerryError, match="no value on the limit"):
        skerry.run(SCATTER, **options, variables=["biggest"])


@pytest.mark.parametrize("patches", [1, pytest.param(3, marks=pytest.mark.system)])
def test_a_run_is_extinct_from_the_first_moment_and_stops_at_its_own(engine, patches):
    """Of n that each die at the rate 1, fewer than k are left at an order statistic."""
    model = DECLINE | {"extinct_when": "total(N) < 20"}
    options = {"landscape": {"patches": patches}, "initial": {"N": 30 // patches}, "engine": engine}
    result = skerry.run(model, **options, stop_when="total(N) <= 10", replicates=1000)
    for name, left in (("extinct_at", 19), ("stopped_at", 10)):
        lives = np.exp(-result.ends[name])
        assert stats.kstest(lives, stats.beta(left + 1, 30 - left).cdf).pvalue > ALARM
    last = rows(result, "N").loc[6]
    assert (last["mean"], last["limit"]) == pytest.approx((10 / patches,) * 2)
    point = result.points[0]
    assert point.extinct == 1 and f"stops at time {math.log(3):.4g}" in "".join(point.notes)
    assert point.extinction_time.value == pytest.approx(result.ends["extinct_at"].mean())


def test_the_exact_chain_takes_the_test_and_the_observables():
    chain = skerry.exact(
        DECLINE | {"extinct_when": "total(N) < 20", "observe": {"square": "total(N * N)"}}
    )
    assert chain.mean_extinction_time == pytest.approx(sum(1 / n for n in range(20, 31)))
    p = math.exp(-1)
    assert chain.summary([1])["mean"].tolist() == pytest.approx([30 * p, 30 * p * (1 + 29 * p)])


def test_a_test_of_the_time_holds_between_events_too(engine):
    model = DECLINE | {"extinct_when": "time() >= 5.25 and total(N) < 20"}
    assert {*skerry.run(model, replicates=5, engine=engine).ends["extinct_at"]} == {5.25}


@pytest.mark.system
@pytest.mark.parametrize(
    ("time", "kind", "landscape"),
    [
        ("continuous", "counts", {"kind": "well_mixed", "patches": 1}),
        ("continuous", "counts", {"kind": "ring", "patches": 3}),
        ("continuous", "states", {"kind": "well_mixed", "patches": 3}),
        ("continuous", "states", {"kind": "ring", "patches": 3}),
        ("discrete", "states", {"kind": "well_mixed", "patches": 3}),
        ("discrete", "states", {"kind": "ring", "patches": 3}),
    ],
)
def test_a_run_that_has_stopped_can_still_become_extinct(engine, time, kind, landscape):
    pace = {"rate": 9} if time == "continuous" else {"probability": 0.99}
    rules = {
        "counts": {"change": {"N": -1}, "rate": "9 * N"},
        "states": {"from": "N", "to": "e"} | pace,
    }
    model = {"time": time, kind: ["e", "N"], "rule": [rules[kind]], "initial": {"N": 1}}
    model |= {"extinct_when": "time() >= 5 and total(N) < 1", "landscape": landscape}
    options = {"until": 8, "every": 4, "replicates": 20, "seed": 1, "explain": False}
    ends = skerry.run(model, stop_when="total(N) == 0", engine=engine, **options).ends
    assert {*ends["extinct_at"]} == {5} and ends["stopped_at"].max() < 5


@pytest.mark.parametrize("more", [{}, {"extinct_when": "total(N) == 0"}])
def test_a_stopped_run_is_known_to_live_only_until_it_stopped(more):
    """The mean of a life that is cut off at time 0.5 is 1 - exp(-0.5)."""
    options = {"initial": {"N": 1}, "every": 0.02, "replicates": 400, "engine": "mesa"}
    point = skerry.run(DECLINE | more, stop_when="time() >= 0.5", **options).points[0]
    assert 0.33 < point.extinction_time.low < 1 - math.exp(-0.5) + 0.02


def test_a_species_that_is_yet_to_come_gets_a_note():
    model = DECLINE | {
        "initial": {"N": 0},
        "rule": [*DECLINE["rule"], {"set": {"N": 5}, "at": [2]}],
    }
    chain = skerry.exact(model)
    assert chain.extinct_by([1])["probability"].item() == 1
    for notes in (chain.notes, skerry.run(model, replicates=20, engine="mesa").points[0].notes):
        assert any("absent at the start" in note for note in notes)


def test_a_ratio_without_a_value_is_told():
    result = skerry.run(DECLINE | {"observe": {"share": "1 / total(N)"}}, replicates=200)
    assert any('"share" has no finite value in up to' in note for note in result.points[0].notes)
    assert 0.5 < rows(result, "share").loc[6, "mean"] <= 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"observe": {"x": "N"}}, "one number for all patches"),
        ({"observe": {"x": "total(poisson(N))"}}, "draw cannot stand inside"),
        ({"observe": {"x": {"value": "total(N)", "by": "kinds"}}}, '"by" names no patch attribute'),
        ({"observe": {"N": "total(N)"}}, "Rename one"),
        ({"extinct_when": "total(N)"}, "is not a test"),
        ({"extinct_when": "total(N) < time()"}, "glides in time"),
        ({"rule": [{"change": {"N": -1}, "rate": "largest(N)"}]}, r"is for \[observe\]"),
    ],
)
def test_what_has_no_meaning_is_refused(change, words):
    with pytest.raises(SkerryError, match=words):
        skerry.run(DECLINE | change, landscape=GRAPH)
