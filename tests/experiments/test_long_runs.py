"""A long experiment loses nothing, and gives the numbers of an unbroken run."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import skerry
from checks import assert_means, rows, series
from conftest import ROOT
from skerry.experiments import sweeping
from skerry.experiments.simulator import Simulator
from skerry.results.storage import pieces

SMALL = {"landscape": {"patches": 20}, "until": 4, "workers": 1}


@pytest.fixture
def simulated(monkeypatch, no_report):
    """The replicates that are really simulated."""
    done, honest = [], Simulator.__call__

    def spy(self, plan, replicates):
        done.extend(replicates)
        return honest(self, plan, replicates)

    monkeypatch.setattr(Simulator, "__call__", spy)
    return done


def same(a, b):
    finals = [[point._comparison.ensemble.final for point in r.points] for r in (a, b)]
    return (
        a.summary.equals(b.summary)
        and a.replicates.equals(b.replicates)
        and np.array_equal(*finals)
    )


def test_more_replicates_and_points_compute_only_the_new_ones(tmp_path, simulated):
    first = skerry.run("levins", replicates=30, out=tmp_path, explain=False, **SMALL)
    simulated.clear()
    more = {
        "replicates": 50,
        "sweep": {"parameters.colonization": [2, 3]},
        "explain": False,
        **SMALL,
    }
    grown = skerry.run("levins", out=tmp_path, **more)
    assert simulated == [*range(30, 50), *range(50)]
    assert same(grown, skerry.run("levins", seed=first.seed, **more))

    simulated.clear()
    (tmp_path / "summary.csv").write_text("edited")
    assert same(skerry.run("levins", out=tmp_path, **more), grown)
    assert (simulated, (tmp_path / "summary.csv").read_text()) == ([], "edited")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "a different experiment"),
        ({"parameters": {"extinction": 2}}, "a different experiment"),
        ({"every": 2}, "a different experiment"),
        ({"replicates": 5}, r"more replicates \(10\)"),
        ({"sweep": {"initial.occupied": [0.5]}}, "points that this sweep leaves out"),
    ],
)
def test_another_experiment_is_refused(tmp_path, simulated, change, words):
    options = {"seed": 1, "replicates": 10, "sweep": {"initial.occupied": [0.5, 1]}, **SMALL}
    result = skerry.run("levins", out=tmp_path, **options)
    with pytest.raises(skerry.SkerryError, match=words):
        skerry.run("levins", out=tmp_path, **options | change)
    assert same(skerry.load(tmp_path), result)


def test_a_full_disk_and_a_damaged_piece(tmp_path, simulated, monkeypatch):
    honest, calls = os.fsync, []

    def filling(handle):
        calls.append(handle)
        if len(calls) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        honest(handle)

    options = {"replicates": 40, "seed": 1, "out": tmp_path, **SMALL}
    monkeypatch.setattr(pieces, "_SECONDS", -1)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(skerry.SkerryError, match="No space left"):
            skerry.run("levins", **options)
    with pytest.raises(skerry.SkerryError, match="has not finished"):
        skerry.load(tmp_path)
    simulated.clear()
    resumed = skerry.run("levins", **options)
    assert simulated == list(range(4, 40))
    assert same(resumed, skerry.run("levins", **options | {"out": None}))

    piece = sorted(tmp_path.rglob("*.npz"))[-1]
    piece.write_bytes(piece.read_bytes()[:-40])
    with pytest.raises(skerry.SkerryError, match="missing or damaged"):
        skerry.load(tmp_path)
    assert same(skerry.run(tmp_path / "recipe" / "experiment.toml", out=tmp_path), resumed)


def test_a_failing_point_does_not_cost_the_others(command, simulated):
    sweep = "sweep.parameters.extinction=[1, -1, 2]"
    status, out, err = command(
        "run", "levins", "--out", "r", "--set", sweep, "--set", "run.replicates=5"
    )
    assert (status, "1 of the sweep's points failed" in err) == (2, True)
    assert "parameters.extinction = -1: FAILED." in out
    assert pd.read_csv("r/summary.csv")["parameters.extinction"].unique().tolist() == [1, 2]
    assert "the rate is -1" in json.loads(Path("r/result.json").read_text())["points"][1]["error"]
    assert skerry.load("r").failures[0][0] == {"parameters.extinction": -1}


@pytest.mark.system
def test_a_folder_is_enough_after_its_inputs_have_moved(command, tmp_path, monkeypatch):
    command("new", "incidence", "--out", "inputs")
    options = {"replicates": 6, "until": 3, "per_patch": True, "engine": "mesa"}
    result = skerry.run("inputs/experiment.toml", **options)
    result.save("saved")
    shutil.rmtree("inputs")
    assert same(skerry.run("saved/recipe/experiment.toml"), result)

    monkeypatch.setattr(Simulator, "__call__", None)
    loaded = skerry.load("saved")
    assert same(loaded, result)
    assert loaded.patches.equals(result.patches)
    page = Path("saved/report.html").read_bytes()
    Path("saved/report.html").unlink()
    assert command("report", "saved")[0] == 0
    assert Path("saved/report.html").read_bytes() == page

    Path("saved/recipe/nodes.csv").write_text(
        Path("saved/recipe/nodes.csv").read_text() + "Z,1,1,1\n"
    )
    assert "has changed since the run" in command("report", "saved")[2]


def test_a_run_with_a_goal_and_a_graph_loads(tmp_path, simulated):
    options = {
        "landscape": nx.complete_graph(60),
        "replicates": "decided",
        "seed": 1,
        "tolerance": 0.1,
    }
    result = skerry.run("levins", until=3, **options)
    result.save(tmp_path)
    simulated.clear()
    assert result.points[0].replicates > 100
    assert same(skerry.load(tmp_path), result)
    assert same(skerry.run("levins", until=3, out=tmp_path, **options), result)
    assert not simulated


@pytest.mark.parametrize(
    ("labels", "loaded"),
    [
        ([np.int64(7), 2.5, "7", (0, ("a", 1))], [7, 2.5, "7", (0, ("a", 1))]),
        ([1, frozenset()], ["1", "frozenset()"]),
    ],
)
def test_a_graphs_labels_come_back_with_their_types(tmp_path, no_report, labels, loaded):
    options = {"until": 1, "replicates": 2, "seed": 1, "engine": "mesa", "workers": 1}
    result = skerry.run("levins", landscape=nx.path_graph(labels), per_patch=True, **options)
    for folder in (tmp_path / "once", tmp_path / "twice"):
        result.save(folder)
        result = skerry.load(folder)
        assert result.patches["patch"][: len(labels)].tolist() == loaded


each_stored = pytest.mark.parametrize(
    "folder", sorted(ROOT.glob("tests/stored/*/*")), ids=lambda path: path.name
)


@each_stored
def test_every_format_still_opens_whole(folder):
    result, record = skerry.load(folder), json.loads((folder / "result.json").read_text())
    stored = pd.read_csv(folder / "summary.csv")
    pd.testing.assert_frame_equal(
        result.summary[list(stored)], stored, rtol=1e-7, check_dtype=False
    )
    assert result.replicates["value"].equals(
        pd.read_parquet(folder / "replicates.parquet")["value"]
    )
    assert [p.verdict.outcome for p in result.points] == [
        p["verdict"]["outcome"] for p in record["points"] if p["verdict"]
    ]


@each_stored
def test_no_file_column_or_key_of_a_result_has_gone(folder, tmp_path, no_report):
    skerry.load(folder).save(tmp_path)

    def keys(value):
        if isinstance(value, list):
            return set().union(*map(keys, value))
        pairs = value.items() if isinstance(value, dict) else ()
        return {(key, *rest) for key, item in pairs for rest in keys(item) | {()}}

    readers = {
        ".csv": lambda path: set(pd.read_csv(path)),
        ".parquet": lambda path: set(pd.read_parquet(path)),
        ".json": lambda path: keys(json.loads(path.read_text())),
    }
    for old in folder.rglob("*"):
        if (read := readers.get(old.suffix)) and old.parent.name != "pieces":
            assert read(old) <= read(tmp_path / old.relative_to(folder)), old


@pytest.mark.parametrize(
    "landscape",
    [
        {"kind": "random_regular", "patches": 12, "degree": 4},
        {
            "kind": "file",
            "nodes": str(ROOT / "landscapes" / "ponds.csv"),
            "columns": {"id": "pond"},
            "kernel": "exp(-distance / 400)",
            "remove": {"share": 0.3},
        },
    ],
)
def test_a_random_landscape_is_stored_and_not_drawn_again(
    landscape, tmp_path, monkeypatch, no_report
):
    options = {"until": 2, "replicates": 2, "engine": "mesa", "per_patch": True, "out": tmp_path}
    result = skerry.run("levins", landscape=landscape, seed=1, **options)
    monkeypatch.setattr("skerry.landscapes.edits.Kind.build", None)
    loaded = skerry.load(tmp_path)
    assert loaded.summary.equals(result.summary) and loaded.patches.equals(result.patches)
    assert loaded.points[0].notes == result.points[0].notes

    shutil.rmtree(next(path for path in (tmp_path / "pieces").iterdir() if path.is_dir()))
    monkeypatch.undo()
    with pytest.raises(skerry.SkerryError, match="a different experiment"):
        skerry.run("levins", landscape=landscape, seed=2, **options)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "result.json").write_text(
        json.dumps({"format": sweeping.FORMAT + 1, "experiment": {}})
    )
    with pytest.raises(skerry.SkerryError, match="from a later Skerry"):
        skerry.load(tmp_path)


def test_a_landscape_for_each_replicate():
    """Four patches are paired at random, so patch 0 reaches patch 1 a third of the time."""
    model = {
        "time": "discrete",
        "counts": ["N"],
        "rule": [{"move": "N"}, {"set": {"N": "N * (index == 1)"}}],
        "landscape": {"kind": "random_regular", "patches": 4, "degree": 1},
        "initial": {"N": [4, 0, 0, 0]},
    }
    options = {"until": 1, "engine": "mesa", "seed": 1, "workers": 1}
    result = skerry.run(model, redraw=True, replicates=200, **options)
    last = rows(result, "N").loc[1]
    assert_means([last["mean"]], last["se"], 1 / 3)
    assert last["limit"] == pytest.approx(last["mean"])
    assert np.array_equal(
        series(skerry.run(model, redraw=True, replicates=9, **options)), series(result)[:9]
    )
    assert skerry.run(model, replicates=9, **options).summary["sd"].max() == 0
    with pytest.raises(skerry.SkerryError, match="needs a random landscape"):
        skerry.run("levins", redraw=True)


def test_patches_that_differ_between_replicates_are_not_given_one_set_of_labels():
    options = SMALL | {"redraw": True, "replicates": 3, "seed": 1, "engine": "mesa"}
    options["landscape"] = {"patches": 20, "remove": {"share": 0.5}}
    assert "of the first" in " ".join(skerry.run("levins", **options).points[0].notes)
    with pytest.raises(skerry.SkerryError, match="wrong labels"):
        skerry.run("levins", per_patch=True, **options)


@pytest.mark.parametrize("rate", ["2 * X", "X**2", "1e12"])
def test_an_explosion_is_refused_before_it_is_simulated(rate, simulated):
    model = {"time": "continuous", "counts": ["X"], "rule": [{"change": {"X": 1}, "rate": rate}]}
    with pytest.raises(skerry.SkerryError, match="may be exploding"):
        skerry.run(model, landscape=nx.path_graph(1), initial={"X": 1}, until=20, every=20)
    assert not simulated


# Every batch is written at once. A suite started with & would pass on its deafness to Ctrl-C.
EAGER = """
import signal
from skerry.cli import main
from skerry.results.storage import pieces

signal.signal(signal.SIGINT, signal.default_int_handler)
pieces._SECONDS = -1
main()
"""


@contextmanager
def launched(*args, cwd):
    call = [sys.executable, "-c", EAGER, "run", "levins", *args]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(call, cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    for _ in range(1200):
        if condition():
            return
        assert process.poll() is None, process.communicate()
        time.sleep(0.1)
    pytest.fail("the run never got that far")


@pytest.mark.system
@pytest.mark.parametrize(
    "how", [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.heavy)]
)
def test_a_stopped_run_holds_its_folder_and_then_carries_on(tmp_path, command, simulated, how):
    settings = ["--set", "landscape.patches=20000", "--set", "run.replicates=500", "--workers", "1"]
    folder = tmp_path / "results" / "levins"
    with launched(*settings, cwd=tmp_path) as process:
        wait_until(lambda: any(folder.rglob("0*.npz")), process)
        process.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
        assert "another run is using" in command("run", "levins", *settings, "--out", folder)[2]
        process.send_signal(how)
        process.send_signal(signal.SIGCONT)
        err = process.communicate(timeout=60)[1]
    assert how == signal.SIGKILL or (process.returncode, "carries on" in err) == (130, True)
    assert command("run", "levins", *settings)[0] == 0
    assert simulated and 0 not in simulated
    loaded = skerry.load(folder)
    assert same(
        loaded, skerry.run("levins", landscape={"patches": 20000}, replicates=500, seed=loaded.seed)
    )


@pytest.mark.heavy
@pytest.mark.parametrize(
    "settings", [["landscape.patches=100000000"], ["run.engine=mesa", "run.until=1000"]]
)
def test_ctrl_c_ends_a_replicate_that_would_take_minutes(tmp_path, settings):
    skerry.run("levins", replicates=2, seed=1, **SMALL)  # so that the wait is not spent compiling
    words = [word for setting in settings for word in ("--set", setting)]
    with launched(*words, "--out", "r", cwd=tmp_path) as process:
        wait_until(lambda: (tmp_path / "r" / "pieces" / "index.json").exists(), process)
        time.sleep(8)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == 130


@pytest.mark.heavy
@pytest.mark.parametrize(
    "setting",
    [
        "parameters.extinction=9**9**9",
        "run.every=2e-8",
        "run.replicates=1000000000000",
        "landscape.patches=1000000000000",
    ],
)
def test_absurd_requests_are_refused_under_a_memory_cap(tmp_path, setting):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))

    command = [sys.executable, "-m", "skerry", "run", "levins", "--set", setting]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=cap, timeout=60
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.system
def test_a_run_with_seasons_noise_and_tests_carries_on(tmp_path, simulated, engine):
    (tmp_path / "rain.csv").write_text("time,value\n0,1\n2,1.5\n4,0.5\n")
    model = {
        "time": "continuous",
        "counts": ["N"],
        "extinct_when": "total(N) < 15",
        "series": {"rain": {"file": str(tmp_path / "rain.csv"), "between": "linear"}},
        "noise": {"weather": {"hold": 1, "autocorrelation": 0.5}},
        "observe": {"stands": "clusters(N > 4)", "by_row": {"value": "mean(N)", "by": "row"}},
        "rule": [
            {"change": {"N": 1}, "rate": "rain * exp(0.2 * weather) * N"},
            {"change": {"N": -1}, "rate": "N * N / 10"},
            {"move": "N", "rate": 0.5, "toward": "1 / (1 + N)"},
            {"set": {"N": "binomial(N, 0.4)"}, "at": {"every": 2}},
        ],
        "landscape": {"kind": "lattice", "patches": 4},
        "initial": {"N": 4},
        "run": {"until": 4, "every": 1, "seed": 1, "stop_when": "total(N) > 50", "engine": engine},
    }
    options = {"workers": 1, "explain": False}
    skerry.run(model, replicates=12, out=tmp_path / "r", **options)
    simulated.clear()
    grown = skerry.run(model, replicates=30, out=tmp_path / "r", **options)
    assert simulated == list(range(12, 30))
    whole = skerry.run(model, replicates=30, **options)
    assert whole.ends[["extinct_at", "stopped_at"]].nunique().min() > 1
    for other in (grown, skerry.load(tmp_path / "r")):
        assert same(other, whole) and other.ends.equals(whole.ends)

    (tmp_path / "rain.csv").write_text("time,value\n0,1\n2,1.6\n4,0.5\n")
    with pytest.raises(skerry.SkerryError, match="a different experiment"):
        skerry.run(model, replicates=40, out=tmp_path / "r", **options)
