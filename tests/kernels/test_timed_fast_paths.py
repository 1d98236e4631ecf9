"""The fast paths under seasons, set times and tests, against the general ones."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from test_fast_paths import job, simulate

from checks import ALARM
from master_equation import switch
from skerry.kernels.paths.choice import choose, general

pytestmark = pytest.mark.system  # each case compiles its own kernel


def test_dense_sums_make_the_same_decisions_as_the_general_path():
    rng = np.random.default_rng(1)
    graph = nx.complete_graph(210)
    nx.set_edge_attributes(graph, {edge: rng.lognormal(-5) for edge in graph.edges}, "weight")
    model = {
        "time": "discrete",
        "states": ["bare", "held", "built"],
        "series": {"rain": {"times": [0, 1, 2], "values": [0.4, 1.3, 0.8], "repeat": 3}},
        "observe": {"reach": "total(near(held))"},
        "rule": [
            switch("bare", "held", "probability", "1 - exp(-near(held * rain) / 3)"),
            switch("held", "bare", "probability", "exp(-near(held)) * (1 + sin(time())) / 2"),
            switch(["bare", "held"], "built", "probability", "0.3 * near_mean(held)", at=[0, 4]),
            switch("built", "held", "probability", 0.5, at={"every": 3}),
        ],
    }
    made = job(model, graph, {"held": 0.4}, until=12, per_patch=True, stop_when="mean(held) > 0.62")
    (name, fast), (_, slow) = simulate(made, 40), simulate(made, 40, general(made.system))
    assert name == "dense matrix" and len({*fast.ends[:, 1]}) > 3
    assert np.array_equal(fast.patches, slow.patches) and np.array_equal(fast.ends, slow.ends)
    assert fast.observed == pytest.approx(slow.observed)


def contact(extinct_when):
    rules = [
        switch("bare", "held", "rate", "near(held) * (1 + sin(3 * time()))"),
        switch("held", "bare", "rate", 1),
        switch("held", "bare", "probability", 0.4, at=[1]),
    ]
    model = {"time": "continuous", "states": ["bare", "held"], "rule": rules}
    return model | {"extinct_when": extinct_when}


def test_rejection_ends_runs_when_the_general_path_does():
    model = contact("total(bare) > 3 * total(held) or (time() > 2.5 and mean(held) < 0.6)")
    made = job(model, nx.cycle_graph(12), {"held": 0.5}, until=3, stop_when="total(held) >= 11")
    (name, fast), (_, slow) = (
        simulate(made, 20_000),
        simulate(made, 20_000, general(made.system), 20_000),
    )
    assert name == "rejection"
    assert (fast.totals[fast.ends[:, 1] < np.inf, -1, 1] == 11).all()
    for ours, theirs in [
        *zip(fast.ends.T, slow.ends.T, strict=True),
        (fast.totals[:, -1, 1], slow.totals[:, -1, 1]),
    ]:
        assert stats.ks_2samp(np.minimum(ours, 99), np.minimum(theirs, 99)).pvalue > ALARM
    assert {1, 2.5} <= {*fast.ends[:, 0].round(9)}


def test_a_test_of_single_patches_leaves_rejection():
    made = job(contact("total(held * near(held)) == 0"), nx.cycle_graph(12), {"held": 0.5})
    assert choose(made.system, 1).name == "sum tree"
