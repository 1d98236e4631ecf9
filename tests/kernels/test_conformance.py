"""One suite for both engines, against answers that do not come from Skerry."""

import json
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skerry
from checks import ALARM, assert_means, fit, rows, series
from master_equation import CASES, HERD, NURSERY, SEASONS, SUCCESSION


@cache
def exact(name):
    return CASES[name].distribution()


def final_configurations(case, engine, replicates, parameters=None):
    result = skerry.run(
        case.model,
        landscape=case.landscape,
        parameters=parameters,
        initial=case.initial,
        until=case.until,
        every=case.until,
        replicates=replicates,
        per_patch=True,
        engine=engine,
        seed=1,
        workers=1,
        explain=False,
    )
    last = result.patches["value"].to_numpy().reshape(replicates, 2, -1, 4)[:, 1].astype(int)
    states = len(case.model.get("states", []))
    table = np.zeros((replicates, 4, 3), int)
    table[:, :, 0] = np.einsum("rsp,s->rp", last[:, :states], np.arange(states))
    table[:, :, 1 : 1 + last.shape[1] - states] = last[:, states:].transpose(0, 2, 1)
    # Runs that end alike share one tuple. As bytes, the rows sort quickly.
    keys = table.reshape(replicates, -1).view(f"V{table[0].nbytes}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    distinct = [tuple(map(tuple, config)) for config in table[firsts].tolist()]
    return [distinct[k] for k in which.tolist()]


def assert_conforms(case, engine, right):
    replicates = 100_000 if engine == "compiled" else 2000
    assert fit(final_configurations(case, engine, replicates), right) > ALARM
    if engine == "compiled":  # and the check has the power to see one parameter a little off
        assert fit(final_configurations(case, engine, replicates, case.wrong), right) < ALARM


@pytest.mark.parametrize("name", [name for name in CASES if name != "nursery_mixed"])
def test_the_joint_distribution_solves_the_master_equation(name, engine):
    assert_conforms(CASES[name], engine, exact(name))


@pytest.mark.heavy
@pytest.mark.parametrize("name", CASES)
def test_the_master_equation_with_many_runs(name, engine):
    replicates = 1_000_000 if engine == "compiled" else 40_000
    assert fit(final_configurations(CASES[name], engine, replicates), exact(name)) > ALARM


def stops(case, engine, words, **options):
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.run(
            case.model,
            landscape=case.landscape,
            initial=case.initial,
            until=3,
            engine=engine,
            seed=1,
            **options,
        )


def test_an_impossible_value_names_the_rule_patch_time_and_value(engine):
    stops(HERD, engine, 'rule 3: in patch "a" at time 0, the rate is -0.5', parameters={"hop": -1})
    stops(
        SUCCESSION,
        engine,
        r"rule 1: in patch .* at time 0\.\d+, the rate is -",
        parameters={"seed": -5},
    )
    stops(
        NURSERY,
        engine,
        'rule 2: in patch "7" at time 0, the probability is 1.5',
        parameters={"hop": 1.5},
    )
    stops(SEASONS, engine, "rule 1: .* the probability is -", parameters={"seed": -9})
    stops(HERD, engine, "number of events has reached 2", max_events=2)


DISTURBANCE_MEANS = {
    100: [0.533228, 0.213053, 0.263068, 0.471558, 0.366361, 0.372688],
    1000: [0.533228, 0.211578, 0.227934, 0.512874, 0.236170, 0.505587],
}


@pytest.mark.parametrize(
    ("engine", "patches", "replicates"),
    [
        ("compiled", 100, 20_000),
        ("compiled", 1000, 3000),
        ("mesa", 100, 40),
        pytest.param("mesa", 100, 1000, marks=pytest.mark.heavy),
        pytest.param("mesa", 1000, 100, marks=pytest.mark.heavy),
    ],
)
def test_exact_disturbance_means(engine, patches, replicates):
    result = skerry.run(
        "disturbance",
        parameters={"p": 0.98},
        landscape={"patches": patches},
        until=101,
        replicates=replicates,
        engine=engine,
        seed=1,
    )
    found = rows(result, "occupied").loc[[1, 2, 10, 11, 100, 101]]
    assert_means(found["mean"], found["se"], DISTURBANCE_MEANS[patches])


def check_dsmts(data, identity, engine, replicates):
    cases = json.loads((data / "dsmts" / "cases.json").read_text())
    (case,) = [case for case in cases if case["id"] == identity]
    model = {
        "time": "continuous",
        "counts": list(case["species"]),
        "parameters": case["parameters"],
        "rule": case["reactions"],
        "landscape": {"kind": "well_mixed", "patches": 1},
        "initial": case["species"],
    }
    runs = series(
        skerry.run(model, until=50, every=1, replicates=replicates, engine=engine, seed=1)
    )
    answers = pd.read_csv(data / "dsmts" / case["results"])
    mean, sd = (answers[[f"{n}-{k}" for n in case["species"]]].to_numpy() for k in ("mean", "sd"))
    assert (runs[:, sd == 0] == mean[sd == 0]).all()
    scaled = (runs[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
    assert_means(scaled.mean(axis=0), replicates**-0.5, 0)
    if replicates >= 1000:  # the suite's Y, scaled by the fourth moment
        squares = scaled**2
        assert np.abs((squares.mean(axis=0) - 1) / stats.sem(squares)).max() < 5


QUICK = ["00001", "00003", "00007", "00018", "00020", "00021", "00025", "00030", "00031", "00037"]
BUSY = ["00005", "00023", "00039"]


@pytest.mark.parametrize(
    "identity", ["00001", "00003", "00018", "00020", "00021", "00030", "00031"]
)
def test_dsmts_compiled(data, identity):
    """These share three kernels. The heavy tests run all the cases."""
    check_dsmts(data, identity, "compiled", 10_000)


@pytest.mark.parametrize("identity", ["00007", "00020", "00030", "00037"])
def test_dsmts_mesa(data, identity):
    check_dsmts(data, identity, "mesa", 100)


@pytest.mark.heavy
@pytest.mark.parametrize("identity", QUICK + BUSY)
def test_dsmts_in_full(data, identity, engine):
    mesa = 30 if identity in BUSY[:2] else 1000
    check_dsmts(data, identity, engine, 10_000 if engine == "compiled" else mesa)


@pytest.mark.parametrize(
    ("engine", "replicates"),
    [("compiled", 40_000), ("mesa", 12), pytest.param("mesa", 1000, marks=pytest.mark.heavy)],
)
def test_dianthus(data, command, tmp_path, engine, replicates):
    (tmp_path / "dianthus.toml").write_text(f"""
        model = "incidence"
        parameters = {{ b = 0.5, x = 0.5, e = 0.02, y = 10 }}
        initial = {{ occupied = "seen" }}
        run = {{ until = 20, replicates = {replicates}, seed = 1, engine = "{engine}" }}
        [landscape]
        kind = "file"
        nodes = '{data / "landscapes" / "dianthus_Patch_XY.csv"}'
        columns = {{ id = "patch", area = "Ha", seen = "Dc.89" }}
        kernel = "exp(-distance / 1000)"
    """)
    assert command("run", "dianthus.toml", "--out", "out")[0] == 0
    occupied = pd.read_csv("out/summary.csv").query("variable == 'occupied'")
    first, last = occupied.iloc[0], occupied.iloc[-1]
    assert first["mean"] == pytest.approx(61 / 106)
    assert last["limit"] == pytest.approx(0.715717, abs=5e-7)
    # The reference values come from 40,000 runs, and are given to four places.
    error = 0.0466 * np.sqrt(1 / replicates + 1 / 40_000) + 5e-5 / 3
    assert_means([last["mean"], last["sd"]], [error, error / np.sqrt(2)], [0.7129, 0.0466])


SWITCH = {
    "time": "continuous",
    "states": ["off", "on"],
    "rule": [{"from": "off", "to": "on", "rate": 0.1}, {"from": "on", "to": "off", "rate": 1}],
    "landscape": {"kind": "well_mixed", "patches": 1},
}


def test_one_patch_is_on_one_eleventh_of_the_time(engine):
    """Sampling at events instead of times would give a half. Samples 10 apart are independent."""
    runs = series(skerry.run(SWITCH, until=2000, every=10, replicates=50, engine=engine, seed=1))
    on = runs[:, 1:, 1]
    assert stats.binomtest(int(on.sum()), on.size, 1 / 11).pvalue > ALARM


def ever_occupied(graph, start, engine):
    result = skerry.run(
        "levins",
        landscape=graph,
        parameters={"colonization": 50, "extinction": 0},
        initial={"occupied": [node == start for node in graph]},
        until=5,
        replicates=20,
        per_patch=True,
        engine=engine,
        seed=1,
    )
    return set(result.patches.query("variable == 'occupied' and value > 0")["patch"])


def test_links_carry_only_forwards_and_only_with_weight(engine):
    graph = nx.DiGraph([("a", "b"), ("b", "c"), ("b", "d", {"weight": 0}), ("a", "d")])
    assert ever_occupied(graph, "b", engine) == {"b", "c"}
    assert ever_occupied(graph, "a", engine) == {"a", "b", "c", "d"}


def test_attributes_stay_with_their_patch_in_any_node_order(engine):
    for order in ([0, 1, 2, 3, 4], [3, 0, 4, 2, 1]):
        graph = nx.Graph()
        graph.add_nodes_from((node, {"doomed": node % 2, "seen": node < 4}) for node in order)
        graph.add_edges_from([(0, 1), (1, 2)])
        result = skerry.run(
            "levins",
            landscape=graph,
            parameters={"colonization": 0, "extinction": "1000 * doomed"},
            initial={"occupied": "seen"},
            until=1,
            replicates=3,
            per_patch=True,
            engine=engine,
            seed=1,
        )
        left = result.patches.query("time == 1 and variable == 'occupied' and value == 1")
        assert set(left["patch"]) == {0, 2}


def test_shares_are_exact_and_placed_at_random_beside_probabilities(engine):
    case = CASES["succession"]
    result = skerry.run(
        case.model,
        landscape=case.landscape,
        initial={"grass": 0.25, "wood": [1, 0.5, 0, 0]},
        until=1e-9,
        every=1,
        replicates=1500,
        per_patch=True,
        engine=engine,
        seed=1,
    )
    start = result.patches["value"].to_numpy().reshape(1500, 2, 3, 4)[:, 0]
    assert (start[:, 1].sum(axis=1) == 1).all()
    assert start[:, 2, 0].all()
    # The one grass patch is any of the last three; patch 1 is wood half the time all the same.
    outcomes = [(int(run[1].argmax()), int(run[2, 1])) for run in start]
    expected = {(1, 0): 1 / 3, (2, 1): 1 / 4, (2, 0): 1 / 12, (3, 1): 1 / 4, (3, 0): 1 / 12}
    assert fit(outcomes, expected) > ALARM
    assert result.summary.query("time == 0")["limit"].tolist() == pytest.approx(
        [0.375, 0.25, 0.375]
    )
