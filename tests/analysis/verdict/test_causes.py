"""Each cause where it holds, and where something that looks like it must not be given."""

import re
from dataclasses import replace

import numpy as np
import pytest

import skerry
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.statistics.reference import follow_limit, rule_field
from skerry.analysis.statistics.swing import swing_of
from skerry.analysis.verdict.causes.budget import CAUSES, Budget
from skerry.analysis.verdict.causes.division import Division
from skerry.analysis.verdict.causes.measured import Measured
from skerry.analysis.verdict.causes.oscillation import dephasing
from skerry.analysis.verdict.causes.sampling import Sample
from skerry.analysis.verdict.causes.words import explanation
from skerry.kernels.engine import CompiledEngine
from skerry.system.batch import Plan
from synthetic import cycling, diffusing, one_count, patches, wave

TIMES = np.arange(241.0)


def causes(model, **options):
    verdict = skerry.run(model, seed=1, **options).verdict
    assert verdict.outcome == "differs" and sum(verdict.shares.values()) == pytest.approx(1)
    return set(verdict.causes)


def lost_phase(series):
    """The share of the last gap of [run, time, patch], at a crest of the limit, and the words."""
    system, limit = one_count(patches(series.shape[2])), np.tile(wave(TIMES / 12)[:, None, None], 2)
    means, watched = series.mean(axis=2, keepdims=True), series[:, :, None]
    sample = Sample(system, TIMES, means, watched, limit, *[None] * 5)
    gap, swing = (
        Measured.mean(means[:, -1, 0] - limit[-1, 0, 0]),
        swing_of(system.model, cycling(12)),
    )
    part, words = dephasing(swing, sample, np.ones(len(series), bool), np.arange(209, 241), 0, gap)
    return part.value / gap.value, words


def test_dephasing():
    options = {"parameters": {"p": 0.98}, "landscape": {"patches": 100}}
    assert causes("disturbance", **options) == {"dephasing"}


def test_dephasing_of_the_patches_within_each_run():
    phase = diffusing(np.random.default_rng(1), (40, 60), TIMES, 12, 0.02)
    share, words = lost_phase(wave(phase).transpose(0, 2, 1))
    assert share > 0.9 and "the patches still cycle" in words


@pytest.mark.parametrize(
    "signal",
    [
        wave(TIMES / 12.4),  # in phase with each other, at another period
        wave(TIMES / 12) + 20,
        100 + (wave(TIMES / 12) - 100) / 2,
        np.full(241, 100.0),  # no cycle at all
    ],
)
@pytest.mark.parametrize("noise", [2, 25])
def test_no_dephasing_while_the_runs_keep_one_phase_or_have_none(signal, noise):
    series = signal[:, None] + np.random.default_rng(1).normal(0, noise, (300, 241, 1))
    assert abs(lost_phase(series)[0]) < 0.25


@pytest.mark.system
def test_no_dephasing_where_runs_in_phase_die_out():
    rules = [
        {"set": {"N": "poisson(N * exp(2.3 * (1 - N / 1e6)))"}},
        {"set": {"N": 0}, "probability": 0.01},
    ]
    model = {"time": "discrete", "counts": ["N"], "rule": rules}
    assert causes(model, landscape=patches(1), initial={"N": 400_000}, until=100) == {"extinction"}


@pytest.mark.system
@pytest.mark.parametrize("every", [3, 7.16, 200])
def test_dephasing_however_the_cycle_is_sampled(every):
    """The Brusselator, whose period is 7.16."""
    rules = [({"X": 1}, "V"), ({"X": -1}, "X"), ({"X": -1, "Y": 1}, "3 * X")]
    rules += [({"X": 1, "Y": -1}, "X * X * Y / V**2")]
    model = {"time": "continuous", "counts": ["X", "Y"], "parameters": {"V": 200}}
    model["rule"] = [{"change": change, "rate": rate} for change, rate in rules]
    options = {"initial": {"X": 200, "Y": 200}, "until": 200, "replicates": 400, "every": every}
    assert causes(model, landscape=patches(1), **options) == {"dephasing"}


@pytest.mark.system
def test_dephasing_within_a_long_cycle():
    """At r = 2.72 the Ricker map repeats after 64 steps."""
    found = causes("two_scale", parameters={"r": 2.72, "K": 10_000}, **ONE | {"until": 200})
    assert found == {"dephasing"}


ONE = {"landscape": patches(1), "initial": {"N": "K / 2"}, "until": 60}


@pytest.mark.system
def test_chaos():
    assert causes("two_scale", **ONE) == {"chaos"}


@pytest.mark.system
def test_no_chaos_in_a_cycle_or_before_errors_have_grown():
    assert "chaos" not in causes("two_scale", parameters={"r": 2.2, "K": 30}, **ONE)
    early = ONE | {"until": 5, "replicates": 4000}
    assert "chaos" not in causes("two_scale", parameters={"K": 20}, **early)


def test_kink():
    assert causes("ceiling") == {"kink"}


def ricker(ceiling):
    return {
        "time": "discrete",
        "counts": ["N"],
        "parameters": {"top": ceiling},
        "rule": [{"set": {"N": "min(poisson(N * exp(1.9 * (1 - N / 20))), top)"}}],
        "landscape": patches(20),
        "initial": {"N": 10},
        "run": {"until": 10},
    }


@pytest.mark.system
def test_no_kink_where_the_ceiling_is_seldom_or_never_reached():
    assert "kink" in causes(ricker(21))
    assert "kink" not in causes(ricker(36))
    assert "kink" not in causes(ricker(1000))


@pytest.mark.system
def test_kink_in_continuous_time_and_none_where_two_cancel():
    def model(birth, death):
        rules = [{"change": {"N": 1}, "rate": birth}, {"change": {"N": -1}, "rate": death}]
        return {"time": "continuous", "counts": ["N"], "rule": rules}

    options = {"landscape": patches(1), "initial": {"N": 4}, "until": 3, "engine": "mesa"}
    options |= {"every": 0.5, "replicates": 400}
    assert "kink" in causes(model("1 + min(N, 3)", "N"), **options)
    assert "kink" not in causes(
        model("4 + abs(N - 2) * N / 4", "(abs(N - 2) + N**2) * N / 4"), **options
    )


def regional(rate, loss=0.5):
    """Levins' model, in which a disturbance strikes the exposed patches together."""
    return {
        "time": "continuous",
        "states": ["empty", "occupied"],
        "parameters": {"c": 4.0, "e": loss, "d": rate},
        "rule": [
            {"from": "empty", "to": "occupied", "rate": "c * near_mean(occupied) + 0.01"},
            {"from": "occupied", "to": "empty", "rate": "e"},
            {"from": "occupied", "to": "empty", "rate": "d * (index % 10 > 0)", "together": "all"},
        ],
        "initial": {"occupied": 0.5},
        "run": {"until": 6, "replicates": 600},
    }


@pytest.mark.system
def test_shared_noise_from_a_regional_disturbance():
    mixed = {"kind": "well_mixed", "patches": 300}
    assert causes(regional(1.0), landscape=mixed) == {"shared_noise"}


@pytest.mark.system
def test_no_shared_noise_where_it_is_too_rare():
    small = {"kind": "well_mixed", "patches": 12}
    assert "shared_noise" not in causes(regional(1e-4, 2), landscape=small)


@pytest.mark.heavy
def test_no_shared_noise_where_the_gap_is_local():
    # On a ring the gap comes from neighbours being alike, though the disturbance is most noise.
    assert "shared_noise" not in causes(regional(0.015, 1), landscape=patches(500))


@pytest.mark.parametrize("correlation", [0.9, 0.01, 0])
@pytest.mark.system
def test_environmental_noise_whether_it_is_shared_or_not(correlation):
    weather = {"r": 0.6, "sigma": 0.5, "correlation": correlation, "m": 0.9, "mu": 0.9, "K": 200}
    found = causes("two_scale", parameters=weather, until=20, replicates=1000)
    assert "environmental_noise" in found and found <= {"environmental_noise", "shared_noise"}
    assert correlation > 0.5 or "shared_noise" not in found


@pytest.mark.system
def test_shared_weather_that_acts_only_by_being_shared():
    rules = [
        {"from": "no", "to": "yes", "probability": "0.9 * mean(yes) + 0.01"},
        {"from": "yes", "to": "no", "probability": "0.35 + 0.35 * sin(2 * w)"},
    ]
    model = {"time": "discrete", "states": ["no", "yes"], "rule": rules}
    options = {"landscape": {"kind": "well_mixed", "patches": 500}, "initial": {"yes": 0.5}}
    found = causes(model | {"noise": {"w": {"together": "all"}}}, until=20, **options)
    assert found == {"environmental_noise", "shared_noise"}


@pytest.mark.system
def test_no_spatial_correlation_behind_a_front_of_local_growth():
    rules = [{"set": {"N": "poisson(2 * N / (1 + N / 100))"}}, {"move": "N", "probability": 0.5}]
    chain = {"kind": "lattice", "patches": 100, "width": 100, "wrap": False}
    options = {"initial": {"N": "100 * (index < 3)"}, "until": 80, "replicates": 100}
    model = {"time": "discrete", "counts": ["N"], "rule": rules}
    assert causes(model, landscape=chain, **options) == {"finite_size"}


def test_finite_size():
    options = {"landscape": {"patches": 60}, "initial": {"occupied": 0.5}, "until": 8}
    assert causes("levins", replicates=8000, **options) == {"finite_size"}


def test_finite_size_on_the_way_up_where_the_theory_gives_no_number():
    options = {"landscape": {"patches": 100}, "initial": {"occupied": 0.1}, "until": 10}
    assert causes("levins", replicates=10_000, **options) == {"finite_size"}


def test_no_finite_size_where_nearly_all_runs_die_out():
    assert causes("levins", landscape={"patches": 15}, until=100) == {"extinction"}


@pytest.mark.system
def test_a_gap_that_the_rules_do_not_make_is_unexplained():
    ring = {"landscape": {"kind": "ring", "patches": 300}, "parameters": {"colonization": 6}}
    found = skerry.run("levins", replicates=200, seed=1, **ring).points[0]._comparison
    system, (worst, variable) = found.ensemble.system, found.largest
    doubled = found.ensemble.series + found.ensemble.mean - found.limit
    ensemble = replace(found.ensemble, series=doubled, spool=None)

    def simulate(system, times, runs, per_patch):
        return [CompiledEngine(system, runs).simulate(Plan(times, 1, per_patch), range(runs))]

    reference, field = (
        follow_limit(system, ensemble.times),
        rule_field(MeanField(system), ensemble.times[-1]),
    )
    shares = Division(ensemble, reference, variable, worst, field, None, simulate).budget().shares
    assert 0.25 < shares["unexplained"] < 0.55 and shares["spatial_correlation"] < 0.75


@pytest.mark.parametrize(("size", "until"), [(200, 200), (1000, 800)])
@pytest.mark.system
def test_spatial_correlation_comes_first_where_a_ring_dies_out(size, until):
    ring = {"kind": "ring", "patches": size}
    options = {"parameters": {"colonization": 2.5}, "until": until, "replicates": 20}
    result = skerry.run("levins", landscape=ring, seed=1, **options)
    assert result.verdict.causes == ("spatial_correlation", "extinction")


@pytest.mark.system
def test_spatial_correlation_behind_an_invading_front():
    options = {"parameters": {"colonization": 5}, "until": 10, "replicates": 100}
    start = {"occupied": [1] * 20 + [0] * 80}
    ring = {"kind": "ring", "patches": 100}
    assert "spatial_correlation" in causes("levins", landscape=ring, initial=start, **options)


@pytest.mark.system
def test_no_spatial_correlation_on_a_small_dense_graph():
    dense = {"kind": "random_regular", "patches": 20, "degree": 18}
    assert "spatial_correlation" not in causes("levins", landscape=dense)


@pytest.mark.heavy
def test_no_spatial_correlation_where_few_independent_neighbours_make_the_gap():
    sparse = {"kind": "random_regular", "patches": 500, "degree": 4}
    assert causes("disturbance", landscape=sparse, until=1, replicates=100) == {"finite_size"}


@pytest.mark.system
def test_neighbours_that_count_only_in_threes():
    """Independent neighbours would keep the Game of Life at 0.37, and so near its limit of 0.35."""
    rules = [
        {"from": "dead", "to": "live", "probability": "near(live) == 3"},
        {"from": "live", "to": "dead", "probability": "near(live) < 2 or near(live) > 3"},
    ]
    model = {"time": "discrete", "states": ["dead", "live"], "rule": rules}
    board = {"kind": "lattice", "patches": 2500, "neighbours": 8}
    result = skerry.run(
        model, landscape=board, initial={"live": 0.35}, until=30, replicates=30, seed=1
    )
    mean = result.summary["mean"].iloc[-1]
    assert result.verdict.causes == ("spatial_correlation",)
    assert result.verdict.shares["spatial_correlation"] == pytest.approx(
        (0.3702 - mean) / (0.35 - mean), abs=0.1
    )


def events(start, *rules, **more):
    rules = [{"change": change, "rate": rate} for change, rate in rules]
    model = {"time": "continuous", "counts": list(start), "rule": rules, "initial": start}
    return model | {"landscape": patches(1)} | more


@pytest.mark.system
def test_no_extinction_where_the_gap_is_made_by_runs_that_escape_it():
    allee = events({"N": 192}, ({"N": 1}, "3 * N * N / 400"), ({"N": -1}, "N + 2 * N**3 / 400**2"))
    assert causes(allee, until=20) == {"finite_size"}


@pytest.mark.system
def test_each_competitor_is_said_to_die_out_as_often_as_it_does():
    rules = [({"A": 1}, "A"), ({"A": -1}, "A * (A + 2 * B) / 300")]
    rules += [({"B": 1}, "B"), ({"B": -1}, "B * (B + 2 * A) / 300")]
    verdict = skerry.run(events({"A": 100, "B": 100}, *rules), until=40, seed=1).verdict
    found = re.findall(r'"[AB]" (?:had died out )?in ([\d.]+)%', verdict.sentence)
    assert "extinction" in verdict.causes
    assert list(map(float, found)) == pytest.approx([50, 50], abs=7)


@pytest.mark.heavy
@pytest.mark.parametrize("until", [60, 200])
def test_runs_that_cross_to_the_other_attractor_before_a_competitor_dies(until):
    rules = [({"A": 1}, "A"), ({"A": -1}, "A * (A + 1.5 * B) / 200")]
    rules += [({"B": 1}, "B"), ({"B": -1}, "B * (B + 1.5 * A) / 200")]
    verdict = skerry.run(events({"A": 60, "B": 50}, *rules), until=until, seed=1).verdict
    assert set(verdict.causes) == {"finite_size", "extinction"}
    assert '("A" had died out in' in verdict.sentence  # the loss of "B" adds nothing to its gap


@pytest.mark.system
def test_minor_outbreaks_that_end_between_two_samples():
    rules = ({"S": -1, "I": 1}, "2 * S * I / 5000"), ({"I": -1}, "I")
    verdict = skerry.run(
        events({"S": 5000, "I": 1}, *rules, species=["I"]), until=80, every=80, seed=1
    ).verdict
    assert verdict.causes == ("extinction",) and verdict.shares["extinction"] > 0.9
    assert (
        40 < float(re.search(r"earlier than in the limit in ([\d.]+)%", verdict.sentence)[1]) < 60
    )


YEAR, SEASON = {"set": {"T": "(T + 1) % 12"}}, "(1 + 0.35 * sin(pi * T / 6))"


@pytest.mark.system
def test_no_dephasing_of_a_cycle_that_follows_the_calendar():
    growth = {"set": {"N": f"poisson(1.5 * {SEASON} * N / (1 + N / 10) + 0.1)"}}
    model = {"time": "discrete", "counts": ["N", "T"], "rule": [growth, YEAR]}
    assert causes(model, landscape=patches(3), initial={"N": 5}, until=96) == {"finite_size"}


@pytest.mark.system
def test_a_clock_hides_no_spatial_correlation():
    rules = [
        {"from": "no", "to": "yes", "probability": f"0.6 * {SEASON} * near_mean(yes)"},
        {"from": "yes", "to": "no", "probability": 0.2},
    ]
    model = {"time": "discrete", "states": ["no", "yes"], "counts": ["T"], "rule": [*rules, YEAR]}
    options = {"initial": {"yes": 0.5}, "until": 96, "replicates": 40}
    assert causes(model, landscape=patches(1000), **options) == {"spatial_correlation"}


def test_noise_that_drives_the_gap_is_not_said_only_to_take_some_back():
    parts = np.zeros((len(CAUSES), 1))
    parts[[CAUSES.index("extinction"), CAUSES.index("environmental_noise")], 0] = -3, 1
    budget = Budget(9, 0, np.ones(1), 0, np.array([-2.0]), parts, {"environmental_noise": 0.9}, {})
    assert "without it about 10% of the gap would be left" in explanation(budget)
    assert "works against the gap by 50%" in explanation(replace(budget, behind={}))


@pytest.mark.heavy
def test_dephasing_of_runs_too_costly_to_repeat():
    rules = [({"N": 1}, "N"), ({"N": -1}, "N * N / 10000 + 2 * N * P / (N + 1000)")]
    rules += [({"P": 1}, "0.1 * P"), ({"P": -1}, "0.1 * P * P / N")]
    assert "dephasing" in causes(events({"N": 1000, "P": 300}, *rules), until=500, replicates=200)


@pytest.mark.system
@pytest.mark.parametrize(("spread", "unstable"), [(0.5, True), (0.005, False)])
def test_a_limit_that_stays_uniform_where_a_turing_pattern_forms(spread, unstable):
    step = {
        "H": "poisson(H * exp(0.2 * (1 + 0.5 * H / K - 1.5 * P / K) - 0.02 * (H / K - 1)**2))",
        "P": "poisson(P * exp(0.3 * (H - P) / K))",
    }
    moves = [{"move": "H", "probability": 0.005}, {"move": "P", "probability": spread}]
    model = {"time": "discrete", "counts": ["H", "P"], "rule": [{"set": step}, *moves]}
    model |= {"parameters": {"K": 1000}, "initial": {"H": "K", "P": "K"}}
    ring = {"kind": "ring", "patches": 10}
    verdict = skerry.run(model, landscape=ring, until=400, replicates=200, seed=1).verdict
    assert ("unstable state" in verdict.sentence) == unstable


def one_map(start, step, **options):
    model = {"time": "discrete", "counts": list(start), "rule": [{"set": step}], "initial": start}
    return skerry.run(model, landscape=patches(1), seed=1, **options)


@pytest.mark.system
@pytest.mark.parametrize(("year", "force"), [(2, 0.02), (2, 0.005), (12, 0.02)])
def test_dephasing_of_a_cycle_that_only_happens_to_fit_the_calendar(year, force):
    """Against runs of our own, each put back in step by shifting it a year if need be."""
    rng, counts, limit, path = np.random.default_rng(1), np.full(10_000, 50), 50.0, []
    for time in range(360):
        size = 100 * (1 + force * np.cos(2 * np.pi * time / year))
        counts = rng.poisson(counts * np.exp(2.3 * (1 - counts / size)))
        limit, path = limit * np.exp(2.3 * (1 - limit / size)), [*path[-7:], counts]
    in_step = (np.sum(path[1::2], axis=0) > np.sum(path[::2], axis=0)) == (limit > 100)
    left = (np.where(in_step, counts, path[-2]).mean() - limit) / (counts.mean() - limit)
    size = f"100 * (1 + {force} * cos(2 * pi * T / {year}))"
    step = {"N": f"poisson(N * exp(2.3 * (1 - N / ({size}))))", "T": f"(T + 1) % {year}"}
    result = one_map({"N": 50, "T": 0}, step, until=360, replicates=300)
    assert result.verdict.shares["dephasing"] == pytest.approx(1 - left, abs=0.15)


@pytest.mark.system
@pytest.mark.parametrize("rate", [2.3, 3])
def test_no_share_for_the_swings_of_an_unrelated_count(rate):
    step = {
        "X": "poisson(3 * X / (1 + X) + 0.2)",
        "N": f"poisson(N * exp({rate} * (1 - N / 1e12)))",
    }
    verdict = one_map({"X": 2, "N": 5e11}, step, until=100, replicates=2000).verdict
    assert '"X"' in verdict.sentence and verdict.causes == ("finite_size",)
    assert abs(verdict.shares["dephasing"]) + abs(verdict.shares["chaos"]) < 0.01


@pytest.mark.system
@pytest.mark.parametrize("size", [1e6, 1e12])
def test_chaos_that_the_limit_leaves_after_the_runs_end(size):
    rules = [
        {"set": {"N": f"poisson(3.8 * N * (1 - N / {size}))"}},
        {"move": "N", "probability": 0.15},
    ]
    model = {"time": "discrete", "counts": ["N"], "rule": rules}
    pair = {"kind": "matrix", "weights": [[0, 1], [1, 0]], "source": "row"}
    options = {"initial": {"N": [0.3 * size, 0.8 * size]}, "until": 70, "replicates": 200}
    result = skerry.run(model, landscape=pair, seed=1, **options)
    assert result.verdict.causes == ("chaos",) and result.cycles.horizon.value < 70


def test_no_dephasing_of_swings_that_differ_only_in_size():
    sizes = np.random.default_rng(1).uniform(0.2, 1, (200, 1, 1))
    crests = wave(TIMES / 12)[:, None]
    assert abs(lost_phase(crests.mean() + sizes * (crests - crests.mean()))[0]) < 0.02


@pytest.mark.system
def test_no_chaos_on_a_neutral_cycle():
    rules = ({"X": 1}, "X * (X < 3000)"), ({"X": -1, "Y": 1}, "X * Y / 300"), ({"Y": -1}, "Y")
    result = skerry.run(events({"X": 750, "Y": 300}, *rules), until=40, replicates=200, seed=1)
    assert "chaos" not in result.verdict.sentence and result.verdict.outcome == "differs"
