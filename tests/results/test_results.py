"""The commands, the result folder and the Python result."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import skerry
from master_equation import SUCCESSION
from skerry.rules.catalogue import catalogue

SMALL = ["--set", "landscape.patches=20", "--set", "run.replicates=50"]


def test_a_notebook_shows_words_and_a_sweep_may_change_the_variables():
    sweep = {"parameters.consumers": [2, 1], "parameters.Q": [0.3, 0.4]}
    small = {"parameters": {"size": 2}, "until": 0.5, "replicates": 2, "engine": "mesa", "seed": 1}
    result, shown = skerry.run("trophic_chain", sweep=sweep, **small), []
    assert "Across the sweep" in result._repr_html_()
    show = vars(skerry.Verdict)["_repr_pretty_"]  # IPython would pass over an inherited one
    show(result.points[0].verdict, SimpleNamespace(text=shown.append), False)
    assert shown == [result.points[0].verdict.sentence]


def test_the_result_folder_keeps_the_contract(command):
    sweep = ["--set", "sweep.parameters.colonization=[0.5, 2]", "--set", "run.until=2.5"]
    status, out, err = command(
        "run", "levins", "--out", "r", *SMALL, *sweep, "--set", "run.per_patch=true"
    )
    assert status == 0
    assert out.endswith(f"Report: {Path('r', 'report.html')}\n")
    assert "100 of 100 replicates" in err

    summary = pd.read_csv("r/summary.csv")
    keys = ["parameters.colonization", "time", "variable"]
    assert list(summary) == [*keys, "mean", "sd", "se", "limit", "predicted_mean", "predicted_sd"]
    assert summary["time"].unique().tolist() == [0, 1, 2, 2.5]
    runs = pd.read_parquet("r/replicates.parquet")
    found = runs.groupby(keys)["value"].agg(["mean", "std", "sem"])
    assert np.allclose(found, summary[["mean", "sd", "se"]])
    patches = pd.read_parquet("r/patches.parquet").groupby([keys[0], "replicate", *keys[1:]])
    assert np.allclose(patches["value"].mean(), runs["value"])

    record = json.loads(Path("r/result.json").read_text())
    assert record["format"] == 1
    assert record["experiment"]["model"]["rule"][1]["rate"] == "extinction"
    assert record["versions"]["numpy"] == np.__version__
    assert [p["settings"] for p in record["points"]] == [{keys[0]: 0.5}, {keys[0]: 2}]
    assert {"verdict", "extinct", "compile_seconds", "simulate_seconds"} <= record["points"][
        0
    ].keys()

    page = Path("r/report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert page.count("<img") == len(list(Path("r/figures").iterdir())) >= 9

    # The recipe repeats the run, with the seed that was drawn.
    assert command("run", "r/recipe/experiment.toml", "--out", "again")[0] == 0
    assert Path("again/summary.csv").read_bytes() == Path("r/summary.csv").read_bytes()


def test_a_result_is_never_overwritten_unasked(command, no_report):
    assert command("run", "levins", *SMALL, "--set", "run.per_patch=true")[0] == 0
    folder = Path("results/levins")
    (folder / "notes.txt").write_text("mine")
    before = (folder / "summary.csv").read_bytes()
    status, _, err = command("run", "levins", "--out", folder, *SMALL, "--set", "run.seed=1")
    assert (status, (folder / "summary.csv").read_bytes()) == (2, before)
    assert "--overwrite" in err
    assert command("run", "levins", "--out", "results", "--overwrite", *SMALL)[0] == 2
    assert command("run", "levins", "--out", folder / "notes.txt", *SMALL)[0] == 2
    assert "levins-2" in command("run", "levins", *SMALL)[1]

    assert command("run", "levins", "--out", folder, "--overwrite", *SMALL)[0] == 0
    assert (folder / "summary.csv").read_bytes() != before
    assert (folder / "notes.txt").read_text() == "mine"
    assert not (folder / "patches.parquet").exists()


@pytest.mark.parametrize("name", catalogue())
@pytest.mark.system
def test_every_catalogue_model_is_listed_and_its_starter_files_run(command, name, monkeypatch):
    monkeypatch.setattr("skerry.experiments.points.motion_of", lambda *_: None)  # slow, and unused
    assert name in command("models")[1]
    assert command("new", name, "--out", "mine")[0] == 0
    assert command("new", name, "--out", "mine")[0] == 2
    options = {"replicates": 2, "until": 2, "engine": "mesa"}
    started = skerry.run("mine/experiment.toml", **options)
    assert started.summary.equals(skerry.run(name, seed=1, **options).summary)


@pytest.mark.system
def test_a_graph_from_python_is_repeated_by_its_recipe(tmp_path):
    case = SUCCESSION
    model = case.model | {"description": "<script>alert(1)</script>"}
    result = skerry.run(
        model, landscape=case.landscape, initial=case.initial, until=2, out=tmp_path
    )
    assert skerry.run(tmp_path / "recipe" / "experiment.toml").summary.equals(result.summary)
    assert "<script>" not in (tmp_path / "report.html").read_text()


def test_the_python_result():
    result = skerry.run("levins", landscape=nx.cycle_graph(20), replicates=np.int64(50), seed=1)
    assert str(result.verdict) in repr(result)
    assert "<img" in result._repr_html_()
    lines = {line.get_label(): line for line in result.plot().lines}
    occupied = result.summary.query("variable == 'occupied'")
    assert np.array_equal(lines["ensemble mean"].get_ydata(), occupied["mean"])
    assert np.array_equal(lines["limit"].get_ydata(), occupied["limit"])
    with pytest.raises(skerry.SkerryError, match="per_patch"):
        _ = result.patches


def test_a_sweep_of_expressions_stays_text(tmp_path):
    sweep = {"let.g": ["-(-p)", "p / 2"]}
    result = skerry.run("disturbance", sweep=sweep, until=2, replicates=5, out=tmp_path)
    assert result.verdicts["let.g"].tolist() == sweep["let.g"]
    assert pd.read_csv(tmp_path / "summary.csv")["let.g"][0] == "'-(-p)"
    with pytest.raises(skerry.SkerryError, match="2 points"):
        _ = result.verdict


def notes(model, **options):
    return " ".join(
        skerry.run(model, until=1, replicates=1, engine="mesa", **options).points[0].notes
    )


def test_nothing_is_rounded_hidden_or_ignored_silently():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, 5, "extinction")
    assert "not the patch attribute" in notes("levins", landscape=graph)
    assert "attribute" not in notes(
        "levins", landscape=graph, parameters={"extinction": "extinction"}
    )
    assert '"k" is set, but nothing' in notes("disturbance", parameters={"k": 2})
    counts = {"time": "discrete", "counts": ["N"], "rule": [{"change": {"N": 1}}]}
    assert "rounded" in notes(counts, landscape=graph, initial={"N": "10 / 3"})
    with pytest.raises(skerry.SkerryError, match="is swept"):
        notes("levins", parameters={"extinction": 1}, sweep={"parameters.extinction": [1, 2]})
