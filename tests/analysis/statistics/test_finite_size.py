import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import skerry
from checks import ALARM, series
from skerry.analysis.statistics import spool
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.reference import Reference
from skerry.analysis.statistics.scaling.basins import find_basins
from skerry.analysis.statistics.scaling.fits import fit_slope
from skerry.analysis.statistics.survival import extinction_time
from skerry.analysis.verdict.equivalence import is_settled
from skerry.analysis.verdict.stopping import looks_up_to
from skerry.experiments.arguments import configure
from skerry.experiments.jobs import build_jobs
from synthetic import assert_coverage

pytestmark = pytest.mark.system

# A 95% interval, stretched to the false-alarm rate.
STRETCH = stats.norm.isf(ALARM / 2) / 1.96


def holds(row, truth):
    return (
        row["value"] - STRETCH * (row["value"] - row["low"])
        < truth
        < row["value"] + STRETCH * (row["high"] - row["value"])
    )


def sweep(model, sizes, key="landscape.patches", **options):
    return skerry.run(model, sweep={key: sizes}, seed=1, **options)


def system(model):
    return build_jobs(configure(model, None, None, {"run": {"seed": 1}}))[0].system


def test_levins_has_the_exponents_of_theory(tmp_path):
    sizes = [50, 100, 200, 400, 800]
    result = sweep("levins", sizes, initial={"occupied": 0.5}, replicates=8000, out=tmp_path)
    exponents = pd.read_csv(tmp_path / "finite_size" / "exponents.csv").set_index("measure")
    assert holds(exponents.loc["bias"], -1)
    assert holds(exponents.loc["spread"], -0.5)
    assert (exponents["high"] - exponents["low"])[["bias", "spread"]].lt([0.5, 0.03]).all()
    bias = result.finite_size.measures.query("measure == 'bias' and size >= 200")
    assert bias["theory"].to_numpy() == pytest.approx(-1 / bias["size"], rel=0.01)
    assert result.finite_size.enough["size"][0] in (200, 400)
    assert "within the tolerance from" in (tmp_path / "report.html").read_text()
    assert json.loads((tmp_path / "result.json").read_text())["points"][0]["path"] == "lumped"


def test_no_ring_is_large_enough():
    options = {
        "landscape": {"kind": "ring"},
        "parameters": {"colonization": 2.5},
        "replicates": 200,
    }
    result = sweep("levins", [50, 200, 800], until=60, every=3, **options)
    assert result.finite_size.enough["size"][0] == np.inf
    assert "spatial correlation" in result.finite_size.sentence


def test_a_small_well_mixed_system_is_not_called_hopeless():
    assert np.isnan(sweep("levins", [10, 20]).finite_size.enough["size"][0])


def test_extinction_times_with_most_runs_censored():
    result = sweep(
        "levins",
        [10, 15, 20, 25, 400],
        initial={"occupied": 1},
        until=30,
        every=0.25,
        replicates=3000,
    )
    times = result.finite_size.measures.query("measure == 'extinction_time'").set_index("size")
    assert result.points[2].extinct < 0.4
    assert holds(times.loc[20], 69.29841334)
    assert times["theory"][20] == pytest.approx(69.29841334)
    assert np.isnan(times["value"][400])
    assert times["low"][400] > 10_000
    growth = result.finite_size.exponents.set_index("measure").loc["extinction_time"]
    assert (growth["law"], 0.14 < growth["value"] < 0.2) == ("exponential", True)
    last = series(result := sweep("levins", [20], initial={"occupied": 1}))[:, -1, 1]
    assert result.survival.iloc[-1][
        ["surviving", "survivor_mean", "survivor_se"]
    ].tolist() == pytest.approx(
        [(last > 0).mean(), last[last > 0].mean(), stats.sem(last[last > 0])]
    )


def flat(samples):
    return Reference(np.full((samples, 2), 0.5), np.zeros(2))


def lifetimes(model, lives, times):
    alive = 1.0 * (lives[:, None] > times)
    ensemble = Ensemble(model, times, np.stack([1 - alive, alive], axis=2), None)
    return extinction_time(ensemble, flat(len(times)))[0]


@pytest.mark.parametrize("mean", [2, 20, 300])
@pytest.mark.parametrize("model", ["levins", "disturbance"])
def test_the_extinction_times_interval_covers(model, mean):
    rng, made, misses = np.random.default_rng(1), system(model), 0
    for _ in range(300):
        lives = 3 + (
            rng.exponential(mean, 200) if model == "levins" else rng.geometric(1 / mean, 200)
        )
        found = lifetimes(made, lives, np.arange(31.0))
        misses += not found.low <= 3 + mean <= (found.high or np.inf)
    assert stats.binomtest(misses, 300, 0.05, alternative="greater").pvalue > ALARM


def test_a_risk_that_is_still_changing_gives_only_a_bound():
    lives = 40 * np.random.default_rng(1).weibull(4, 2000)
    found = lifetimes(system("levins"), lives, np.arange(31.0))
    assert (found.value, 25 < found.low < lives.mean()) == (None, True)


@pytest.mark.parametrize("replicates", [20, 500])
@pytest.mark.parametrize(("colonization", "patches", "until"), [(0.95, 10_000, 20), (0.9, 300, 10)])
def test_a_population_on_its_way_out_is_not_taken_to_last(colonization, patches, until, replicates):
    options = {"parameters": {"colonization": colonization}, "landscape": {"patches": patches}}
    (point,) = skerry.run("levins", until=until, replicates=replicates, seed=1, **options).points
    assert point.extinction_time.value is None
    assert 0.9 * until < point.extinction_time.low <= until


def drifting(kind, rng):
    """200 runs of 41 samples about 0.5, of which none dies."""
    noise, time = rng.normal(0, 0.01, (200, 41)), np.arange(41)
    return (
        0.5
        + {
            "still": noise,
            "cycling": noise + 0.1 * (-1) ** time,
            "sinking": noise - 0.0005 * time,
            "spreading": noise * (1 + time / 10) ** 2 / 5,
            "unlike": noise + noise[:, :1],
        }[kind]
    )


@pytest.mark.parametrize("kind", ["still", "cycling", "sinking", "spreading", "unlike"])
def test_only_settled_runs_are_carried_beyond_the_end(kind):
    """Two tests at 1% may each call settled runs unsettled."""
    rng, made, settled = np.random.default_rng(1), system("levins"), 0
    for _ in range(50):
        values = drifting(kind, rng)
        ensemble = Ensemble(made, np.arange(41.0), np.dstack([1 - values, values]), None)
        settled += extinction_time(ensemble, flat(41))[0].low > 40
    if kind in ("still", "cycling"):
        assert stats.binomtest(50 - settled, 50, 0.02, alternative="greater").pvalue > ALARM
    else:
        assert not settled


def test_a_species_that_returns_between_samples_gets_only_an_upper_bound():
    def first_absence(arrival):
        rules = [
            {"from": "empty", "to": "occupied", "rate": arrival},
            {"from": "occupied", "to": "empty", "rate": 1},
        ]
        model = {"time": "continuous", "states": ["empty", "occupied"], "rule": rules}
        options = {"landscape": {"kind": "well_mixed", "patches": 1}, "initial": {"occupied": 1}}
        return skerry.run(
            model | {"species": ["occupied"]},
            until=60,
            every=0.5,
            replicates=200,
            seed=1,
            engine="mesa",
            workers=1,
            **options,
        ).points[0]

    quick, slow = first_absence(2), first_absence(0.01)  # the true mean is 1 for both
    assert (quick.extinction_time.low, quick.extinction_time.high > 1) == (None, True)
    assert any("may go unseen" in note for note in quick.notes)
    assert slow.extinction_time.low < 1 < slow.extinction_time.high and not slow.notes


def test_a_fit_sees_past_small_sizes():
    sizes = 10 * 2.0 ** np.arange(6)
    y = np.log(3 / sizes) + 4 / sizes + 5 * (sizes < 15)
    fit = fit_slope(sizes, np.log(sizes), y, np.full(6, 1e-3))
    assert (fit.first, fit.slope.value) == (20, pytest.approx(-1))


def test_coherence_time_grows_with_size():
    result = sweep("disturbance", [60, 100, 160], parameters={"p": 0.98}, until=150)
    times = result.finite_size.measures.query("measure == 'coherence_time'")
    assert (times["low"].to_numpy()[1:] > times["high"].to_numpy()[:-1]).all()
    assert "coherence_time" in result.finite_size.figures


def test_the_share_in_each_basin():
    options = {
        "let": {"f": "case_I"},
        "parameters": {"d": 5, "p": 0.4},
        "initial": {"occupied": 0.14},
    }
    result = sweep("disturbance", [50, 100, 400], **options)
    basins = result.finite_size.measures.query("measure == 'basin'")
    assert basins["variable"].unique().tolist() == ["occupied 0", "occupied 0.662"]
    assert basins["value"][:3].tolist() == [point.extinct for point in result.points]
    assert "basin" not in sweep("levins", [10, 20]).finite_size.figures
    slow = {"parameters": {"colonization": 1.1}, "initial": {"occupied": 0.3}}
    assert "basin" not in sweep("levins", [20, 160], **slow).finite_size.figures


def test_a_cycle_has_a_basin_and_a_line_of_equilibria_has_none():
    def basins(growth):
        model = {"time": "discrete", "counts": ["X"], "size": "K", "parameters": {"K": 1}}
        model["rule"] = [{"set": {"X": f"poisson(X * {growth})"}}]
        options = {
            "landscape": {"kind": "well_mixed", "patches": 1},
            "initial": {"X": "K / 20 - 1"},
        }
        options |= {"until": 20, "replicates": 30, "seed": 1, "engine": "mesa"}
        result = skerry.run(model, sweep={"parameters.K": [200, 400]}, **options)
        ensembles = [point._comparison.ensemble for point in result.points]
        return ensembles, find_basins(ensembles, [np.array([200.0]), np.array([400.0])])

    # Ricker's two-cycle, which a population below a twentieth of K cannot reach.
    ensembles, found = basins("where(X < K / 20, 0.9, exp(2.3 * (1 - X / K)))")
    low = optimize.brentq(lambda x: x * np.exp(2.3 * (1 - x)) - (2 - x), 0.1, 0.9)
    assert found.ranges.ravel() == pytest.approx([0, 0, low, 2 - low])
    for ensemble, counts, least in zip(ensembles, found.counts, (10, 20), strict=True):
        below = (ensemble.series[:, -1, 0] < least).sum()
        assert counts.tolist() == [below, 30 - below]
    assert basins("1")[1] is None


def test_other_swept_keys_make_groups():
    grid = {"parameters.colonization": [2, 4], "landscape.patches": [20, 2000]}
    found = skerry.run("levins", sweep=grid, until=5, seed=1).finite_size
    assert found.enough[["parameters.colonization", "size"]].to_numpy().tolist() == [
        [2, 2000],
        [4, 2000],
    ]


def test_a_run_that_asks_for_a_decision_is_a_prefix_of_a_longer_one():
    asked = skerry.run("levins", landscape={"patches": 400}, replicates="decided", seed=1)
    replicates = asked.points[0].replicates
    assert (asked.verdict.outcome, replicates in looks_up_to(100_000)[1:-1]) == ("agrees", True)
    fixed = skerry.run("levins", landscape={"patches": 400}, replicates=replicates, seed=1)
    assert asked.summary.equals(fixed.summary)
    assert (asked.gap["high"] >= fixed.gap["high"]).all()
    assert (asked.gap["high"] > fixed.gap["high"]).any()


def test_a_standard_error_and_the_cap():
    options = {"landscape": {"patches": 100}, "replicates": {"standard_error": 0.002}, "seed": 1}
    assert 0.001 < skerry.run("levins", **options).summary["se"].max() <= 0.002
    (capped,) = skerry.run("levins", max_replicates=150, **options).points
    assert (capped.replicates, "max_replicates" in capped.notes[0]) == (150, True)


def test_stopping_keeps_the_error_rate():
    """The true gap lies on the tolerance, where any decision can be wrong."""
    rng, made, looks, wrong = np.random.default_rng(1), system("levins"), looks_up_to(6400), 0
    times, reference = np.arange(2.0), Reference(np.full((2, 2), 0.5), np.full(2, 1e-9))
    for _ in range(400):
        y = np.column_stack([np.full(6400, 0.5), rng.normal(0.51, 0.02, 6400)])
        runs = np.stack([1 - y, y], axis=2)
        ensembles = (Ensemble(made, times, runs[:n], None, looks=len(looks)) for n in looks)
        wrong += any(is_settled(ensemble, reference, 0.02) for ensemble in ensembles)
    assert stats.binomtest(wrong, 400, 0.05, alternative="greater").pvalue > ALARM


def test_replicates_on_disk_give_the_same_numbers(monkeypatch, tmp_path):
    options = {"landscape": {"patches": 20}, "replicates": 300, "per_patch": True, "seed": 1}
    held = skerry.run("levins", **options)
    monkeypatch.setattr(spool, "BLOCK", 5000)
    spooled = skerry.run("levins", out=tmp_path, **options)
    assert spooled.patches.equals(held.patches)
    assert pd.read_parquet(tmp_path / "replicates.parquet").equals(held.replicates)
    assert np.allclose(spooled.summary[["mean", "sd"]], held.summary[["mean", "sd"]], rtol=1e-12)


@pytest.mark.heavy
def test_memory_does_not_grow_with_replicates():
    def peak(replicates):
        tracemalloc.start()
        skerry.run("levins", landscape={"patches": 10}, replicates=replicates, seed=1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(10)
    assert peak(1_000_000) < 1.2 * peak(100_000)


def until_the_last_but_one(lives):
    lives = np.sort(lives)
    return lifetimes(system("levins"), lives, np.linspace(0, lives[-2:].mean(), 101))


def test_one_straggler_does_not_leave_only_a_bound():
    found = map(until_the_last_but_one, np.random.default_rng(1).exponential(10, (200, 150)))
    given = [each for each in found if each.value]
    assert len(given) > 170
    assert_coverage(given, 10)


def test_stragglers_whose_risk_keeps_falling_do():
    """These lives have no finite mean, like those of a critical branching process."""
    for lives in 1 / np.random.default_rng(1).random((20, 150)) - 1:
        assert until_the_last_but_one(lives).value is None


def test_stragglers_in_a_seed_bank_do_too():
    rules = [({"A": -1}, "A"), ({"A": -1, "B": 1}, "0.002 * A"), ({"B": -1}, "0.002 * B")]
    model = {"time": "continuous", "counts": ["A", "B"], "initial": {"A": 3}}
    model["rule"] = [{"change": change, "rate": rate} for change, rate in rules]
    options = {"landscape": {"kind": "well_mixed", "patches": 1}, "engine": "mesa", "seed": 1}
    (point,) = skerry.run(model, until=7, replicates=400, **options).points
    assert 0.99 <= point.extinct < 1 and point.extinction_time.value is None
