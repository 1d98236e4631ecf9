"""A user's Python runs only when asked for, and a result keeps it as text."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skerry
from checks import series
from skerry.experiments import workers

CODE = """
from pathlib import Path

import skerry

Path("ran").touch()


class Mine(skerry.Patch):
    defaults = {"chance": 0.5}

    def on_disturbance(self):
        if self.rng.random() < self.parameters["chance"]:
            self.state = "occupied"


def flipping(y, parameters):
    return {"occupied": 1 - y["occupied"]}
"""
EXPERIMENT = """
model = "disturbance"
agent = "mine.py:Mine"
limit = "mine.py:flipping"
parameters.chance = 0.3
landscape.patches = 10
run = { until = 8, replicates = 6, seed = 1 }
"""
SMALL = {"landscape": {"patches": 10}, "until": 4, "replicates": 3, "seed": 1}


@pytest.fixture
def files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)
    Path("study.toml").write_text(EXPERIMENT)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("skerry.experiments.folder.build_report", lambda *_: ("", {}))


def test_named_python_runs_only_when_allowed_and_never_on_opening(files, command):
    status, _, error = command("run", "study.toml", "--out", "out")
    assert status == 2 and "--allow-python" in error
    status, _, notes = command("limit", "study.toml")
    assert status == 0 and "without what Mine does" in notes
    status, _, error = command("exact", "study.toml")
    assert status == 2 and "would leave out what Mine does" in error
    assert sorted(path.name for path in Path().iterdir()) == ["mine.py", "study.toml"]

    assert command("run", "study.toml", "--out", "out", "--allow-python")[0] == 0
    Path("ran").unlink()
    Path("mine.py").unlink()
    shutil.move("out", "moved")
    loaded = skerry.load("moved")
    stored = pd.read_csv("moved/summary.csv")
    assert np.allclose(loaded.summary[["mean", "limit"]], stored[["mean", "limit"]])
    record = json.loads(Path("moved/result.json").read_text())
    assert loaded.verdict.sentence == record["points"][0]["verdict"]["sentence"]
    assert loaded.cycles.sentence == record["points"][0]["cycles"]["sentence"]
    assert command("run", "moved/recipe/experiment.toml")[0] == 2
    assert not Path("ran").exists()

    again = skerry.run("moved/recipe/experiment.toml", allow_python=True)
    assert again.summary.equals(loaded.summary)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("agent=mine.py", 'Write "file.py:Class"'),
        ("agent=lost.py:Mine", "lost.py"),
        ("agent=mine.py:Mina", 'Did you mean "Mine"'),
        ("agent=mine.py:flipping", "subclass of skerry.Patch"),
        ("agent=broken.py:Mine", "broken.py, line 2: ModuleNotFoundError"),
        ("agent=garbled.py:Mine", "SyntaxError"),
    ],
)
def test_a_mistake_in_naming_python(files, command, setting, words):
    Path("broken.py").write_text("\nimport not_a_package\n")
    Path("garbled.py").write_text("class Mine(\n")
    status, _, error = command("run", "study.toml", "--allow-python", "--set", setting)
    assert status == 2 and words in error and "Traceback" not in error


def test_a_file_may_import_its_neighbour_and_the_result_says_so(files):
    Path("skerry_test_helper.py").write_text("")
    Path("mine.py").write_text(CODE + "import skerry_test_helper\n")
    notes = skerry.run("study.toml", allow_python=True).points[0].notes
    assert any("recipe/agent.py needs skerry_test_helper" in note for note in notes)


def meddler(chances):
    def chance(patch, floor=0.25):
        return max(floor, chances[patch.label % 2])

    class Base(skerry.Patch):
        @property
        def lucky(self):
            return self.rng.random() < np.sqrt(chance(self))

    class Meddler(Base):
        interval = 2

        def step(self):
            super().step()
            if self.lucky:
                self.state = "occupied"

    return Meddler


def test_objects_from_python_are_written_out_so_that_the_recipe_repeats_them(tmp_path, no_figures):
    options = {"agent": meddler(np.array([0.1, 0.9])), **SMALL}
    result = skerry.run("disturbance", limit=lambda y, p: {"empty": p["p"]}, **options)
    result.save(tmp_path)
    again = skerry.run(tmp_path / "recipe" / "experiment.toml", allow_python=True)
    assert again.summary.equals(result.summary)
    assert skerry.load(tmp_path).summary.equals(result.summary)
    next(tmp_path.rglob("limit.npz")).write_bytes(b"")
    with pytest.raises(skerry.SkerryError, match="missing or damaged"):
        skerry.load(tmp_path)


def test_a_run_carries_on_only_with_the_same_agent(tmp_path, no_figures):
    def run(chances, replicates):
        options = SMALL | {"replicates": replicates}
        return skerry.run("disturbance", agent=meddler(chances), out=tmp_path, **options)

    first, more = run([0.1, 0.9], 3), run([0.1, 0.9], 5)
    assert np.array_equal(series(more)[:3], series(first))
    with pytest.raises(skerry.SkerryError, match="a different experiment"):
        run([0.1, 0.8], 5)


def test_a_change_that_the_text_cannot_show_is_caught_by_running_again(tmp_path, no_figures):
    class Reader(skerry.Patch):
        def step(self):
            self.state = Path(where).read_text()

    where = str(tmp_path / "state.txt")
    Path(where).write_text("empty")
    skerry.run("disturbance", agent=Reader, out=tmp_path / "out", **SMALL)
    Path(where).write_text("occupied")
    with pytest.raises(skerry.SkerryError, match="no longer gives the replicates"):
        skerry.run("disturbance", agent=Reader, out=tmp_path / "out", **SMALL)


def test_what_cannot_be_written_out_is_noted():
    notes = skerry.run("disturbance", agent=meddler(pd.Series([0.1, 0.9])), **SMALL).points[0].notes
    assert any("needs chances (a Series)" in note for note in notes)


@pytest.mark.heavy
@pytest.mark.parametrize("agent", [None, meddler([0.1, 0.9])], ids=["named", "passed"])
def test_other_processes_give_the_same_numbers(files, monkeypatch, agent):
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0)
    options = {"agent": agent, "allow_python": True, "parameters": {"chance": 0.3}}
    if agent:
        agent.defaults = {"chance": 0}
    one, two = (skerry.run("study.toml", workers=n, **options) for n in (1, 2))
    assert np.array_equal(series(one), series(two))
