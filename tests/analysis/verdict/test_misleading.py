"""Systems on which the plain form of a measure would give a plausible wrong answer."""

import networkx as nx
import numpy as np
import pytest

import skerry
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.reference import follow_limit
from skerry.analysis.statistics.survival import absorbing_sets, extinction_time
from skerry.analysis.verdict.causes.extinction import Extinction
from skerry.experiments.arguments import configure
from skerry.experiments.jobs import build_jobs

QUICK = {"engine": "mesa", "workers": 1, "seed": 1}


def counts(initial, *rules, **keys):
    rules = [{"change": change, "rate": rate} for change, rate in rules]
    model = {"time": "continuous", "counts": list(initial), "rule": rules, "initial": initial}
    return model | {"landscape": {"kind": "well_mixed", "patches": 1}} | keys


def prepared(model):
    return build_jobs(configure(model, None, None, {"run": {"until": 20, "every": 1, "seed": 1}}))[
        0
    ]


def harvest(start):
    rules = ({"N": 1}, "N"), ({"N": -1}, "N * (0.5 + N / K)")
    return counts({"N": start}, *rules, parameters={"K": 100}, size="K")


def test_a_bystander_that_the_limit_loses_too_is_no_cause():
    job = prepared(counts({"N": 100, "Y": 40}, ({"Y": -1}, "Y")))
    rng, times = np.random.default_rng(1), job.plan.times
    others = (rng.exponential(size=(500, 1, 40)) > times[:, None]).sum(axis=2)
    series = np.dstack([rng.normal(97, 5, others.shape), others])
    ensemble = Ensemble(job.system, times, series, None)

    def fates(in_limit):
        limit = np.column_stack([100 + 0 * times, in_limit])
        return Extinction(job.system, absorbing_sets(ensemble, 1)).fates(
            ensemble.times, [series], limit, 0
        )

    assert fates(40 * np.exp(-times)).dead[-1] < 0.5  # those that lost it before the limit did
    assert fates(40 + 0 * times).dead[-1] == 1


def test_a_population_that_drifts_towards_its_end_is_not_taken_to_last():
    """Each individual takes 29 moves to get there, so the mean is under 60."""
    stream = nx.path_graph(30, nx.DiGraph)
    nx.set_node_attributes(stream, {i: i for i in stream}, "k")
    model = counts({"N": "5 * (k == 0)"}, ({"N": -1}, "5 * N * (k == 29)"))
    model["rule"].append({"move": "N", "rate": 1})
    result = skerry.run(model, landscape=stream, until=8, every=1, replicates=50, **QUICK)
    assert result.points[0].extinction_time.low == pytest.approx(8)


def test_returns_from_a_seed_bank_count_although_it_is_spent_by_the_end():
    model = counts({"E": 0, "I": 5}, ({"E": -1, "I": 1}, "E"), species=["I"])
    job, series = prepared(model), np.zeros((200, 21, 2))
    series[:, :4] = [[0, 5], [3, 0], [2, 1], [1, 0]]  # absent at time 1, and back at time 2
    series[0, 4:, 0] = 1
    ensemble = Ensemble(job.system, job.plan.times, series, None)
    found, notes = extinction_time(ensemble, follow_limit(job.system, job.plan.times))
    assert (found.value, found.high) == (None, 1) and "unseen" in notes[0]


def test_no_size_is_predicted_where_the_bias_does_not_fall_with_it():
    def swept(start, key, sizes, replicates=2):
        options = {"sweep": {key: sizes}, "until": 1, "every": 0.5, "replicates": replicates}
        return skerry.run(harvest(start), **options, **QUICK).finite_size

    assert swept("K / 2", "parameters.K", [200, 400]).enough["predicted"][0] > 0
    assert np.isnan(swept("K / 2", "landscape.patches", [1, 2]).enough["predicted"][0])
    assert "does not scale" in swept(50, "parameters.K", [100, 200], 40).notes[0]


@pytest.mark.heavy
def test_more_regions_are_not_called_hopeless_because_a_few_all_die():
    rules = [
        {"from": "empty", "to": "occupied", "probability": "1 - exp(-0.9 * mean(occupied))"},
        {"from": "occupied", "to": "empty", "probability": 0.3, "together": "zone", "then": True},
    ]
    model = {"time": "discrete", "states": ["empty", "occupied"], "rule": rules}
    model["landscape"] = {"kind": "well_mixed", "attributes": {"zone": "index // 10"}}
    options = {"initial": {"occupied": 0.5}, "until": 200, "seed": 1}
    few = skerry.run(model, sweep={"landscape.patches": [10, 20, 40]}, **options)
    assert np.isnan(few.finite_size.enough["size"][0])
    assert skerry.run(model, landscape={"patches": 4000}, **options).verdict.outcome == "agrees"
