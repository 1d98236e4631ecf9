"""Subclasses of Patch, against Markov chains written by hand."""

import itertools
import random

import mesa
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import skerry
from checks import ALARM, fit, series


def two_states(time, gain, loss):
    key = "rate" if time == "continuous" else "probability"
    return {
        "time": time,
        "states": ["empty", "occupied"],
        "rule": [
            {"name": "gain", "from": "empty", "to": "occupied", key: gain},
            {"name": "bad year", "from": "occupied", "to": "empty", key: loss},
        ],
    }


def alone(model, agent, patches, **options):
    landscape = {"kind": "well_mixed", "patches": patches}
    options = {"initial": {"occupied": 1}, "seed": 1, "landscape": landscape} | options
    return skerry.Metapopulation(model, agent=agent, **options)


class Restocked(skerry.Patch):
    defaults = {"wait": 3}

    def __init__(self, model, cell):
        super().__init__(model, cell)
        self.years = 0

    def step(self):
        self.years = self.years + 1 if self.state == "empty" else 0
        if self.years >= self.parameters["wait"]:
            self.state, self.years = "occupied", 0


@pytest.mark.parametrize(("wait", "right"), [(3, True), (4, False)])
def test_restocking_follows_its_chain(wait, right):
    """The patches are independent, and each is in the chain of its years empty."""
    chain = np.array([[0.4, 0.6, 0], [0.1, 0, 0.9], [1, 0, 0]])
    model = alone(two_states("discrete", 0.1, 0.6), Restocked, 2000, parameters={"wait": wait})
    for _ in range(5):
        model.step()
    exact = dict(enumerate(np.linalg.matrix_power(chain, 5)[0]))
    assert (fit([min(patch.years, 2) for patch in model.patches], exact) > ALARM) == right


class Scarred(skerry.Patch):
    """Harder to colonize after a loss, until the scars heal at the next step."""

    interval = 0.75

    def on_bad_year(self):
        self.factors["gain"] = 0.1

    def step(self):
        self.factors["gain"] = 1


@pytest.mark.parametrize(("slowed", "right"), [(0.2, True), (0.5, False)])
def test_responses_and_steps_are_exact_in_continuous_time(slowed, right):
    # Occupied, empty; occupied with a scar, empty with a scar.
    rates = np.array([[0, 0, 0, 1.5], [2, 0, 0, 0], [0, 0, 0, 1.5], [0, 0, slowed, 0]])
    rates -= np.diag(rates.sum(axis=1))
    healing = np.vstack([np.eye(4)[:2]] * 2)
    exact = (expm(0.75 * rates) @ healing @ expm(0.65 * rates))[0]
    model = alone(two_states("continuous", 2, 1.5), Scarred, 3000, until=1.4, every=1.4)
    model.step()
    seen = [(patch.state == "empty") + 2 * (patch.factors["gain"] < 1) for patch in model.patches]
    assert (fit(seen, dict(enumerate(exact))) > ALARM) == right


class Meddler(skerry.Patch):
    def on_bad_year(self):
        self.model.patches[(self.label + 2) % 4].state = "occupied"


@pytest.mark.system
def test_changing_a_distant_patch_renews_every_rate_that_reads_it():
    states = list(itertools.product([0, 1], repeat=4))
    rates = np.zeros((16, 16))
    for row, state in enumerate(states):
        for i in range(4):
            new = list(state)
            new[i] = 1 - state[i]
            new[(i + 2) % 4] |= state[i]
            rate = 1 + 3 * sum(state) / 4 if state[i] else 2 * state[i - 1]
            rates[row, states.index(tuple(new))] += rate
    exact = expm(0.5 * (rates - np.diag(rates.sum(axis=1))))[states.index((1, 0, 0, 0))]
    result = skerry.run(
        two_states("continuous", "2 * near(occupied)", "1 + 3 * mean(occupied)"),
        agent=Meddler,
        landscape=nx.cycle_graph(4, nx.DiGraph),
        initial={"occupied": [1, 0, 0, 0]},
        **{"until": 0.5, "every": 0.5, "replicates": 1000, "seed": 1},
        per_patch=True,
        workers=1,
    )
    last = result.patches.query("time == 0.5 and variable == 'occupied'")["value"]
    seen = list(map(tuple, last.to_numpy(int).reshape(-1, 4)))
    assert fit(seen, dict(zip(states, exact, strict=True))) > ALARM


MOVERS = {
    "time": "discrete",
    "counts": ["N"],
    "parameters": {"m": "index / 2"},
    "rule": [{"name": "leave", "move": "N", "probability": "m"}],
}


def test_what_a_patch_can_read_and_in_which_order_it_is_called():
    calls = []

    class Watcher(skerry.Patch):
        def on_leave(self):
            calls.append(("left", self.label, self.model.now, self.counts["N"]))

        def step(self):
            calls.append(("step", self.model.now))

        def advance(self):
            calls.append(("advance", self.model.now))

    graph = nx.DiGraph()
    graph.add_nodes_from([(name, {"index": i, "soil": "peat"}) for i, name in enumerate("abc")])
    graph.add_weighted_edges_from([("a", "b", 0.5), ("c", "b", 2)])
    model = skerry.Metapopulation(MOVERS, agent=Watcher, landscape=graph, initial={"N": 7})
    model.step()
    assert calls == [("left", "c", 0, 0), *[("step", 1)] * 3, *[("advance", 1)] * 3]
    a, b, c = model.patches
    assert b.neighbours == {a: 0.5, c: 2} and not a.neighbours
    assert (b.counts, b.parameters, b.attributes["soil"]) == ({"N": 14}, {"m": 0.5}, "peat")
    assert "depth" not in b.attributes and model.grid["b"].agents == [b]
    assert model.running  # there is no `until`


def test_other_agents_are_stepped_and_outside_changes_take_effect():
    class Manager(mesa.Agent):
        def step(self):
            self.model.visits.append(self.model.now)

    model = alone(two_states("continuous", 0, 50), None, 5, initial={"occupied": 0}, every=2)
    model.visits = []
    Manager(model)
    model.agents.select(agent_type=skerry.Patch).set("state", "occupied")
    model.step()
    assert model.visits == [1, 2]
    assert model.datacollector.get_model_vars_dataframe().to_dict("list") == {
        "time": [0, 2],
        "empty": [1, 1],
        "occupied": [0, 0],
    }


SMALL = {"landscape": {"patches": 12}, "until": 4, "seed": 5}


@pytest.mark.parametrize("model", ["levins", "disturbance"])
def test_an_agent_that_adds_nothing_and_the_model_alone_give_the_mesa_engines_numbers(model):
    class Plain(skerry.Patch):
        pass

    ensemble = series(skerry.run(model, engine="mesa", replicates=3, **SMALL))
    assert np.array_equal(series(skerry.run(model, agent=Plain, replicates=3, **SMALL)), ensemble)
    one = skerry.Metapopulation(model, replicate=2, **SMALL)
    one.run_model()
    assert np.array_equal(one.datacollector.get_model_vars_dataframe().iloc[:, 1:], ensemble[2])
    one.step()
    assert one.now == 5 and not one.running


def test_the_model_alone_names_an_unused_sweep_and_refuses_a_bad_replicate():
    swept = {"model": "levins", "sweep": {"parameters.extinction": [1, 2]}}
    notes = skerry.Metapopulation(swept, **SMALL).notes
    assert notes == ("The sweep over parameters.extinction is not used.",)
    for replicate in (-1, 1.0, True, 2**64):
        with pytest.raises(skerry.SkerryError, match="from 0 up"):
            skerry.Metapopulation("levins", replicate=replicate)


class Lucky(Scarred):
    def step(self):
        self.factors["gain"] = self.rng.random() + self.random.random()


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([0.05, 0.25, 0.75, 1.3]))
def test_sample_times_do_not_alter_a_run(seed, every):
    ends = []
    for sampling in (every, 3):
        model = alone(
            two_states("continuous", 2, 1), Lucky, 20, until=3, every=sampling, seed=None, rng=seed
        )
        model.run_model()
        ends.append([(patch.state, patch.factors["gain"]) for patch in model.patches])
    assert ends[0] == ends[1]


def test_a_sweep_sets_the_agents_own_parameter_and_no_theory_of_the_rules_is_given():
    result = skerry.run(
        two_states("discrete", 0, 1),
        agent=Restocked,
        sweep={"parameters.wait": [2, 3]},
        **{"landscape": {"kind": "well_mixed", "patches": 4}, "until": 6, "replicates": 30},
        initial={"occupied": 1},
    )
    table = result.summary.query("variable == 'occupied'")
    assert table["mean"].tolist() == [1, 0, 1, 0, 1, 0, 1, 1, 0, 0, 1, 0, 0, 1]
    assert table["predicted_mean"].isna().all()
    for point in result.points:
        assert (point.verdict.outcome, point.verdict.causes) == ("differs", ())
        assert "leaves out what Restocked does" in point.verdict.sentence


def test_the_band_does_not_take_a_count_that_no_rule_changes_for_certain():
    class Windfall(skerry.Patch):
        def step(self):
            self.counts["N"] += self.random.random() < 1e-6

    model = {"time": "discrete", "counts": ["N", "M"], "rule": [{"change": {"M": 1}}]}
    small = SMALL | {"landscape": {"kind": "well_mixed", "patches": 1}}
    gap = skerry.run(model, agent=Windfall, initial={"N": 5}, replicates=5, **small).gap
    assert gap.query("variable == 'N' and time > 0")["high"].min() > 0


@pytest.mark.parametrize("model", ["levins", "disturbance"])
def test_agents_see_their_own_time_on_mesas_clock_and_may_have_their_own_interval(model):
    class Clocked(skerry.Patch):
        def __init__(self, model, cell):
            super().__init__(model, cell)
            self.interval, self.seen = 2 + self.label, []

        def step(self):
            self.seen.append((self.model.steps, self.model.time))

    one = skerry.Metapopulation(model, agent=Clocked, landscape={"patches": 2}, until=6, every=3)
    one.run_model()
    assert [patch.seen for patch in one.patches] == [[(2, 2), (4, 4), (6, 6)], [(3, 3), (6, 6)]]
    assert one.steps == 2


def test_a_datacollector_records_each_moments_counts():
    model = {"time": "discrete", "counts": ["N"], "rule": [{"change": {"N": 1}}]}
    one = alone(model, None, 1, initial={})
    one.datacollector = mesa.DataCollector(agent_reporters={"counts": "counts"})
    one.step()
    one.patches[0].counts["N"] += 10
    one.step()
    recorded = one.datacollector.get_agent_vars_dataframe()["counts"]
    assert [counts["N"] for counts in recorded] == [1, 12]


@pytest.mark.parametrize("budget", [100, 10_000])
def test_memory_that_replicates_share_does_not_pass_unseen(budget):
    class Spender(skerry.Patch):
        left = budget

        def step(self):
            if Spender.left > 0:
                Spender.left, self.state = Spender.left - 1, "occupied"

    try:
        words = str(skerry.run("disturbance", agent=Spender, replicates=4, **SMALL).points[0].notes)
    except skerry.SkerryError as error:
        words = str(error)
    assert ("two results for one seed" if budget == 100 else "changes its class") in words


def test_the_chaos_of_the_rules_is_not_blamed_for_what_an_agent_does():
    model = {
        "time": "discrete",
        "counts": ["N"],
        "rule": [{"set": {"N": "poisson(N * exp(3 - N / 300))"}}],
    }
    result = skerry.run(
        model,
        agent=acting(lambda patch: patch.counts.update(N=300)),
        landscape={"kind": "well_mixed", "patches": 1},
        **{"initial": {"N": 300}, "until": 40, "replicates": 10, "seed": 1},
    )
    assert result.cycles.kind == "chaos"
    assert (result.verdict.outcome, result.verdict.causes) == ("differs", ())


def acting(action):
    return type("Mine", (skerry.Patch,), {"step": action})


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (acting(lambda p: setattr(p, "state", "ocupied")), 'Did you mean "occupied"'),
        (acting(lambda p: p.factors.update(colonisation=2)), 'Did you mean "colonization"'),
        (acting(lambda p: p.factors.update(disturbance=-1)), "finite number of 0 or more"),
        (acting(lambda p: p.factors.update(disturbance=2)), "the probability is 1.4"),
        (acting(lambda p: p.counts.update(N=1)), "Unknown count 'N'"),
        (acting(lambda p: p.counts.update(N=0.5)), "whole number"),
        (acting(lambda p: p.parameters.update(p=0)), "fixed for the run"),
        (acting(lambda p: p.remove()), "cannot be removed"),
        (acting(lambda p: skerry.Patch(p.model, p.cell)), "has its patches already"),
        (
            acting(lambda p: 1 / 0),
            r"test_custom_agents.py, line \d+, .*at time 1 of replicate 0: ZeroDivisionError",
        ),
        (type("Mine", (skerry.Patch,), {"on_disturbence": print}), '"on_disturbance"'),
        (type("Mine", (skerry.Patch,), {"interval": 0.5}), "whole number"),
        (type("Mine", (skerry.Patch,), {"parameters": {"a": 1}}), '"defaults"'),
        (type("Mine", (skerry.Patch,), {"defaults": 3}), "Give a dictionary"),
        (type("Mine", (skerry.Patch,), {"__init__": lambda *_: None}), r"super\(\).__init__"),
        (type("Mine", (skerry.Patch,), {"defaults": {"p": 0.1}}), "with another value"),
        (acting(lambda p: setattr(p, "occupied", True)), 'Use self.state = "occupied"'),
        (acting(lambda p: setattr(p.model, "running", False)), 'runs to "until"'),
        (acting(lambda p: p.model.schedule_event(print, at=3)), "scheduled events"),
        (acting(lambda p: random.random()), "which the seed does not fix"),
        (acting(lambda p: np.random.random()), "which the seed does not fix"),  # noqa: NPY002
        (mesa.Agent, "subclass of skerry.Patch"),
        ("mine.py:Mine", "subclass of skerry.Patch"),
    ],
)
def test_a_mistake_in_an_agent_is_named(agent, words):
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.run("disturbance", agent=agent, replicates=2, **SMALL)


def test_an_agent_with_random_numbers_of_its_own_is_refused():
    outside = random.Random(1)
    agent = acting(lambda p: setattr(p, "state", outside.choice(["empty", "occupied"])))
    with pytest.raises(skerry.SkerryError, match="two results for one seed"):
        skerry.run("disturbance", agent=agent, replicates=2, **SMALL)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "compiled"}, "would leave out the Python of the custom agent Restocked"),
        ({"parameters": {"waite": 2}}, 'Did you mean "wait"'),
        ({"sweep": {"agent": ["a.py:A"]}}, "cannot be swept"),
    ],
)
def test_what_cannot_go_with_an_agent(options, words):
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.run("disturbance", agent=Restocked, **options)
