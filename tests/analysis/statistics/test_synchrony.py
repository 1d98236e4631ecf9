"""Correlations, variance ratios, phase order and lags, against known answers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import skerry
from skerry.analysis.statistics import runs as recording
from synthetic import (
    analyse,
    assert_coverage,
    assert_near,
    assert_rate,
    covers,
    cycling,
    diffusing,
    one_count,
    patches,
    wave,
)

CLUSTERS, RING = one_count(patches(12, clusters=3)), one_count(patches(4))
TRIALS = pytest.mark.parametrize("trials", [25, pytest.param(400, marks=pytest.mark.heavy)])


def measure(synchrony, name, scope="all"):
    return synchrony.measures.query("measure == @name and scope == @scope").iloc[0]


@TRIALS
@pytest.mark.parametrize("runs", [6, 64])
@pytest.mark.parametrize(("within", "across"), [(0.7, 0.2), (0, 0)])
def test_intervals_cover_known_correlations_under_a_common_transient(within, across, runs, trials):
    rng, times, sds = np.random.default_rng(1), np.arange(40.0), np.tile([1, 1, 2, 5], 3)
    same = np.kron(np.eye(3), np.ones((4, 4)))
    matrix = across + (within - across) * same + (1 - within) * np.eye(12)
    covariance, trend = matrix * np.outer(sds, sds), 100 + times**2
    own, totals = covariance[:4, :4].sum(), covariance[:4, 4:8].sum()
    exact = {
        ("correlation", "all"): (matrix.sum() - 12) / 132,
        ("correlation", "within"): within,
        ("correlation", "between"): totals / own,
        ("variance_ratio", "all"): covariance.sum() / sds.sum() ** 2,
        ("variance_ratio", "within"): own / 9**2,
        ("variance_ratio", "between"): covariance.sum() / (9 * own),
    }
    found = []
    for _ in range(trials):
        noise = rng.multivariate_normal(np.zeros(12), covariance, (runs, 40))
        series = trend[:, None] + signal.lfilter([1], [1, -0.6], noise, axis=1)
        found.append(analyse(CLUSTERS, times, series, trend).synchrony)
    tables = pd.concat([each.measures for each in found]).groupby(["measure", "scope"])
    for key, truth in exact.items():
        estimates = list(tables.get_group(key).itertuples())
        assert_coverage(estimates, truth)
        assert runs < 64 or np.mean([covers(each, truth + 0.15) for each in estimates]) < 0.1
    assert_coverage([each.pairs.iloc[2] for each in found], within)
    assert_coverage([each.pairs.iloc[3] for each in found], across)


@TRIALS
def test_the_lags_of_a_wave_that_cancels_in_the_mean(trials):
    rng, times, lags = np.random.default_rng(1), np.arange(120.0), np.array([0, 0.25, 0.5, 0.75])
    motion, found = cycling(12, lags), []
    for _ in range(trials):
        phase = diffusing(rng, (12,), times, 12, 0.003)[..., None] - lags
        series = wave(phase + rng.normal(0, 0.03, (12, 1, 4))) + rng.normal(size=phase.shape)
        found.append(analyse(RING, times, series, 100.0, motion))
    assert found[0].cycles.patch == 0
    assert_coverage([each.cycles.period for each in found], 12)
    assert_coverage([each.synchrony.lags.iloc[1] for each in found], 0.25)
    assert_coverage([each.synchrony.lags.iloc[3] for each in found], -0.25)
    assert not covers(found[0].synchrony.lags.iloc[1], 0.2)
    assert found[0].synchrony.phase_order.high < 0.2


@TRIALS
def test_phase_order_and_no_lag_for_two_patches_with_unrelated_phases(trials):
    rng, times, pair = np.random.default_rng(1), np.arange(120.0), one_count(patches(2))
    found = []
    for _ in range(trials):
        series = wave(times[:, None] / 12 + rng.random((30, 1, 2)))
        found.append(analyse(pair, times, series, wave(times / 12), cycling(12)).synchrony)
    assert_coverage([each.phase_order for each in found], 2 / np.pi)
    assert_rate([each.lags["lag"].notna().iloc[1] for each in found], 1e-3)


def test_a_common_start_is_told_from_coupling():
    rng, times = np.random.default_rng(1), np.arange(120.0)

    def synchrony(phase):
        series = wave(phase.transpose(0, 2, 1)) + rng.normal(size=(64, 120, 4))
        return analyse(RING, times, series, wave(times / 12), cycling(12)).synchrony

    apart = synchrony(diffusing(rng, (64, 4), times, 12, 1e-4))
    assert apart.phase_order.value > 0.95 and "common start" in apart.notes[0]
    assert_near(apart.correlation, 0)
    locked = synchrony(diffusing(rng, (64, 1), times, 12, 0.05).repeat(4, axis=1))
    assert locked.phase_order.value > 0.95 and not locked.notes
    # Four random arrows have a mean length of about sqrt(pi / 16).
    chance = measure(locked, "phase_order")["independent"]
    assert chance == pytest.approx(special.gamma(1.5) / 2, abs=0.08)


MORAN = {
    "time": "discrete",
    "counts": ["N"],
    "noise": {"weather": {"correlation": 0.6, "together": "cluster"}},
    "rule": [{"set": {"N": "poisson(5000 + N / 2 + 200 * weather)"}}],
    "landscape": patches(6, clusters=2),
    "initial": {"N": 100},
    "run": {"until": 40, "seed": 1},
}


def test_the_moran_effect(engine):
    """Linear patches take on the weather's correlation, thinned by their own Poisson noise."""
    synchrony = skerry.run(MORAN, replicates=64, engine=engine).synchrony
    assert_near(measure(synchrony, "correlation", "within"), 0.6 * 200**2 / (200**2 + 10_000))
    assert_near(measure(synchrony, "correlation", "between"), 0)
    assert not covers(measure(synchrony, "correlation", "within"), 0.6)


def test_recording_changes_no_number_and_keeps_few_runs(engine):
    options = {"replicates": 70, "until": 6, "engine": engine}
    plain = skerry.run(MORAN, workers=1, **options)
    full = skerry.run(MORAN, workers=2, per_patch=True, **options)
    assert plain.replicates.equals(full.replicates)
    assert plain.synchrony.measures.equals(full.synchrony.measures)
    assert plain.synchrony.runs == 64
    first = full.patches.query("replicate == 0")
    assert np.array_equal(plain.synchrony.space_time["value"], first["value"])
    with pytest.raises(skerry.SkerryError, match="per_patch"):
        _ = plain.patches


def test_too_few_runs_or_too_many_patches_give_no_number(monkeypatch):
    few = skerry.run(MORAN, replicates=2).synchrony
    assert few.measures.empty and few.figures == ("space_time",) and "5 recorded" in few.notes[0]
    monkeypatch.setattr(recording, "_MOST_PATCH_VALUES", 100)
    large = skerry.run(MORAN, replicates=20).synchrony
    assert large.correlation.value is None and "memory" in large.notes[0]


def test_runs_that_died_out_do_not_pass_for_synchrony():
    rng, times = np.random.default_rng(1), np.arange(40.0)
    series = rng.poisson(50, (64, 40, 4)) * 1.0
    series[::4, 10:] = 0
    synchrony = analyse(RING, times, series, 50.0).synchrony
    assert_near(synchrony.correlation, 0)
    assert synchrony.runs == 48 and "16 that lost" in synchrony.notes[0]


@pytest.mark.parametrize("risk", [0, 0.25, 0.5])
def test_a_correlation_among_survivors_is_said_to_be_conditional(risk):
    rng, times = np.random.default_rng(1), np.arange(40.0)
    series = rng.poisson(50, (64, 40, 2)) * 1.0
    series[:, 10:] *= rng.random((64, 1, 2)) >= risk
    synchrony = analyse(one_count(patches(2)), times, series, 50.0).synchrony
    assert_near(synchrony.correlation, -risk / (1 + risk))
    for words in (synchrony.sentence, " ".join(synchrony.notes)):
        assert ("conditional on survival" in words) == (risk > 0)


def test_labels_stay_text_in_a_sweep(tmp_path):
    graph = nx.path_graph(["=1+1", "$x^$", "<b>", (1, 2)])
    nx.set_node_attributes(graph, dict(zip(graph, "abab", strict=True)), "cluster")
    sweep = {"run.replicates": [1, 10]}
    skerry.run(MORAN, landscape=graph, sweep=sweep, out=tmp_path)
    pairs = pd.read_csv(tmp_path / "synchrony" / "pairs.csv")
    assert pairs["run.replicates"].tolist() == [10] * 6
    assert pairs[["patch", "other"]].iloc[0].tolist() == ["'=1+1", "<b>"]
    assert (tmp_path / "figures" / "point-2-space-time.png").exists()


@pytest.mark.heavy
def test_clusters_of_chaotic_patches_fall_into_step_where_theory_says():
    apart, together = skerry.run("two_scale", sweep={"parameters.mu": [0.1, 0.3]}, seed=1).points
    assert measure(apart.synchrony, "correlation", "between")["high"] < 0.3
    assert measure(together.synchrony, "correlation", "between")["low"] > 0.95
