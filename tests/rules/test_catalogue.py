"""The papers' models against their equations, written by hand."""

import networkx as nx
import numpy as np
import pytest

import skerry
from checks import assert_means, rows, series
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.experiments.arguments import configure
from skerry.experiments.jobs import build_jobs
from skerry.rules.catalogue import catalogue


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def advance(name, point, landscape=None, **tables):
    (job,) = build_jobs(configure(name, landscape, None, tables | {"run": {"seed": 1}}))
    return MeanField(job.system, lump=np.shape(point)[1] == 1).advance(np.array(point, float))


def test_source_sink_is_the_papers_system():
    p1, p11, p2, p21 = 300, 200, 500, 100
    pressure = 1.5 * (p11 + 0.4 * p21) / (p1 + p11 + p2 + p21)
    expected = [
        120 - 0.15 * p1 - pressure * p1,
        pressure * p1 - 0.2 * p11,
        80 + 0.05 * p1 - 0.1 * p2 - pressure * p2,
        pressure * p2 - 0.3 * p21 + 0.05 * p11,
    ]
    found = advance("source_sink", np.array([[1400, p1, p11, p2, p21]]).T / 2500)
    assert 2500 * found[1:, 0] == pytest.approx(expected)


def test_source_sink_warns_when_sites_run_out():
    options = {"landscape": {"patches": 100}, "until": 5, "replicates": 2, "engine": "mesa"}
    assert not skerry.run("source_sink", seed=1, **options).points[0].notes
    full = skerry.run("source_sink", parameters={"Lambda": 50}, seed=1, **options)
    assert "vacant sites ran out" in full.points[0].notes[0]


def test_the_life_history_has_the_papers_matrix_as_its_mean(engine):
    m, mu, growth = np.array([0.3, 0.6]), np.array([0.5, 0.1]), 1 + 0.5 * np.array([0.6, 0.2])
    jacobian = (np.diag((1 - mu) * (1 - m)) + 0.8 * (1 - np.eye(2)) * m) * growth
    parameters = {"m": m, "mu": mu, "b": [0.6, 0.2], "K": 1e6}
    options = {"initial": {"N": [100, 40]}, "until": 1, "per_patch": True, "seed": 1}
    result = skerry.run("ceiling", parameters=parameters, engine=engine, **options)
    last = result.patches.query("time == 1").groupby("patch")["value"]
    assert_means(last.mean(), last.sem(), jacobian @ [100, 40])
    assert rows(result, "N")["limit"][1] == pytest.approx((jacobian @ [100, 40]).mean())


@pytest.mark.parametrize(
    ("scale", "extinct", "means"), [(1, 0.34, [5.09, 5.81]), (10, 0, [9.96, 11.29])]
)
def test_the_poisson_ceiling(scale, extinct, means):
    """The reference values are from 200,000 runs, rounded."""
    result = skerry.run(
        "ceiling",
        parameters={"life_history": 0, "K": [10, 20], "scale": scale},
        initial={"N": [8 * scale, 0]},
        every=60,
        replicates=20_000,
        per_patch=True,
        seed=1,
    )
    last = result.patches.query("time == 60").groupby("patch")["value"]
    found = [*last.mean() / scale, result.points[0].extinct]
    errors = [*(last.sem() / scale * 1.05 + 0.005 / 3), 0.0035 + 0.005 / 3]
    assert_means(found, errors, [*means, extinct])


@pytest.mark.parametrize(
    ("f", "by_hand"),
    [
        ("ricker", lambda x: x * np.exp(2.8 * (1 - x))),
        ("logistic", lambda x: 2.8 * x * (1 - x)),
        ("x / (1 + x)", lambda x: x / (1 + x)),
    ],
)
def test_two_scale_takes_any_matrices(f, by_hand, rng):
    gamma, c, w = (m / m.sum(axis=0) for m in (rng.random((n, n)) for n in (3, 4, 3)))
    mu, x = np.array([0.1, 0.2, 0.4]), rng.random((4, 3))
    mixed = by_hand(x) @ (0.7 * np.eye(3) + 0.3 * gamma).T
    expected = (1 - mu) * mixed + c @ (mu * mixed) @ w.T
    landscape = {"patches": 12, "clusters": 4, "within": gamma, "between": c, "arrival": w}
    parameters = {"K": 100, "mu": "0.1 * 2**position"}
    found = advance("two_scale", [100 * x.ravel()], landscape, parameters=parameters, let={"f": f})
    assert found[0] == pytest.approx(100 * expected.ravel())


@pytest.mark.parametrize("consumers", [1, 2, 4])
@pytest.mark.parametrize(("handling", "exponent"), [(0, 1), (1, 1), (1, 2)])
def test_trophic_chains_with_each_species_own_migration(consumers, handling, exponent, rng):
    graph = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2, {"links1": 3}), (2, 0, {"weight": 0})])
    n = rng.random((consumers + 1, 3))
    eaten = n[:-1] ** exponent / (1 + handling * n[:-1] ** exponent) * n[1:]
    expected = np.vstack(
        [[0.3] * 3, 0.5 * eaten - np.arange(1, consumers + 1)[:, None] / 10 * n[1:]]
    )
    expected[:-1] -= eaten
    for level in range(consumers + 1):
        rates = 0.05 * np.array([[0, 2, 0], [0, 0, 1], [0, 0, 0]])
        if level == 1:
            rates = 0.7 * np.array([[0, 0, 0], [0, 0, 3], [0, 0, 0]])
        expected[level] += n[level] @ rates - n[level] * rates.sum(axis=1)
    parameters = {"consumers": consumers, "handling": handling, "exponent": exponent, "d1": 0.7}
    assert advance("trophic_chain", 1000 * n, graph, parameters=parameters) == pytest.approx(
        1000 * expected
    )


def test_the_ring_is_van_der_pol_with_diffusion(rng):
    u = rng.uniform(-2, 2, (2, 8))
    laplacian = np.roll(u, 1, axis=1) + np.roll(u, -1, axis=1) - 2 * u
    expected = [u[1], -u[0] - 0.8 * (u[0] ** 2 - 1) * u[1]] + [[0.2], [0.1]] * laplacian
    assert advance("oscillator_ring", 100 * (4 + u)) == pytest.approx(100 * expected)


@pytest.mark.parametrize("name", sorted(catalogue().keys() - {"incidence"}))
@pytest.mark.parametrize(
    "landscape",
    [
        {"kind": "well_mixed", "patches": 3},
        pytest.param(nx.DiGraph([("a", "b"), ("c", "c")]), marks=pytest.mark.heavy),
    ],
)
@pytest.mark.system
def test_every_model_runs_on_any_landscape(name, landscape):
    result = skerry.run(name, landscape=landscape, until=1, replicates=1, engine="mesa", seed=1)
    assert np.isfinite(series(result)).all()
    of_clusters = result.summary["variable"].isin(["vegetation_patches", "largest_patch"])
    assert np.isfinite(result.summary["limit"][~of_clusters]).all()


def test_a_rule_that_is_switched_off_still_ends_its_stage():
    rules = [
        {"from": "a", "to": "b"},
        {"from": "c", "to": "a", "then": True, "when": "on"},
        {"from": "b", "to": "c"},
    ]
    model = {"time": "discrete", "states": ["a", "b", "c"], "parameters": {"on": 0}, "rule": rules}
    result = skerry.run(model, landscape=nx.path_graph(1), until=1, replicates=1, engine="mesa")
    assert series(result)[0, 1].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"consumers": 1.5}, "whole numbers"),
        ({"consumers": [2]}, "one value for all"),
        ({"k3": 1}, 'unknown parameter "k3"'),
    ],
)
def test_a_chain_that_cannot_be_written_out(parameters, words):
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.run("trophic_chain", parameters=parameters)
