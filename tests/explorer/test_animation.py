"""`skerry animate` and `skerry.animate`."""

import numpy as np
import pytest
from PIL import Image

import skerry
from skerry.explorer import animation
from skerry.explorer.picture import Picture

SMALL = ["--set", "landscape.patches=20", "--set", "run.until=2", "--set", "run.engine=mesa"]


@pytest.fixture
def drawn(monkeypatch):
    """The moments that are drawn, by time, as frames of one pixel."""
    moments = {}

    def draw(self, moment):
        moments[moment.times[moment.sample]] = moment
        return Image.new("RGB", (1, 1), (moment.sample, 0, 0))

    monkeypatch.setattr(Picture, "draw", draw)
    return moments


def test_the_command_writes_a_frame_for_each_sample(command):
    assert command("animate", "levins", *SMALL, "--out", "new/run.gif")[0] == 0
    with Image.open("new/run.gif") as gif:
        assert (gif.format, gif.n_frames) == ("GIF", 3)


def test_a_redrawn_replicate_has_the_ensembles_numbers(drawn, tmp_path):
    landscape = {"kind": "random_regular", "patches": 20, "degree": 3}
    options = {"landscape": landscape, "until": 3, "seed": 4, "engine": "mesa", "redraw": True}
    skerry.animate("levins", tmp_path / "run.gif", replicate=2, **options)
    runs = skerry.run("levins", replicates=3, workers=1, **options).replicates
    wanted = runs.query("replicate == 2 and variable == 'occupied'").value
    np.testing.assert_allclose(drawn[3].series[:, 1], wanted)
    np.testing.assert_allclose([drawn[time].patches[1].mean() for time in range(4)], wanted)


def test_a_long_run_is_thinned_by_an_odd_stride_and_says_so(command, drawn, monkeypatch):
    monkeypatch.setattr(animation, "MAX_FRAMES", 6)
    long = ["--set", "run.until=10", "--out", "run.gif"]
    assert "every 3 samples" in command("animate", "disturbance", *SMALL, *long)[2]
    assert sorted(drawn) == [0, 3, 6, 9, 10] and np.isfinite(drawn[10].series).sum() == 2 * 11


def test_a_file_is_replaced_only_when_asked(command, drawn, tmp_path):
    (tmp_path / "run.gif").write_text("mine")
    status, _, error = command("animate", "levins", *SMALL, "--out", "run.gif")
    assert status == 2 and "--overwrite" in error
    assert (tmp_path / "run.gif").read_text() == "mine"
    assert command("animate", "levins", *SMALL, "--out", "run.gif", "--overwrite")[0] == 0
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("run.mp4", {}, 'ends in ".gif"'),
        ("run.gif", {"replicate": -1}, "from 0 up"),
        ("run.gif", {"replicate": 1.5}, "whole number"),
        ("run.gif", {"parameters": {"extinction": -1}, "engine": "mesa"}, "rule 2"),
    ],
)
def test_bad_input_leaves_no_file(out, options, message, tmp_path):
    with pytest.raises(skerry.SkerryError, match=message):
        skerry.animate("levins", tmp_path / out, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["mesa", pytest.param("compiled", marks=pytest.mark.system)])
def test_observables_are_drawn_with_the_ensembles_numbers(engine, monkeypatch, tmp_path):
    model = {
        "time": "continuous",
        "counts": ["N"],
        "rule": [{"change": {"N": -1}, "rate": "N * time()"}, {"move": "N", "rate": 1}],
        "observe": {"debt": "total(N) - 40", "rows": {"value": "mean(N)", "by": "row"}},
        "landscape": {"kind": "lattice", "patches": 9},
        "initial": {"N": 5},
    }
    options, pictures = {"until": 2, "every": 1, "seed": 3, "engine": engine}, []
    draw = Picture.draw
    monkeypatch.setattr(Picture, "draw", lambda *args: (pictures.append(args[0]), draw(*args))[1])
    skerry.animate(model, tmp_path / "run.gif", replicate=1, **options)
    result = skerry.run(model, replicates=2, workers=1, explain=False, **options)
    runs = result.replicates.query("replicate == 1").groupby("variable")["value"]
    panels = {ax.get_ylabel(): ax for ax in pictures[-1].figure.axes}
    for name, line in [("debt", panels["debt"].lines[0]), ("rows[2]", panels["rows"].lines[4])]:
        np.testing.assert_allclose(line.get_ydata(), runs.get_group(name))
    limit = 45 * np.exp(-(np.arange(3) ** 2) / 2) - 40
    np.testing.assert_allclose(panels["debt"].lines[1].get_ydata(), limit, rtol=1e-6)
    assert panels["debt"].get_ylim()[0] < limit[-1]
