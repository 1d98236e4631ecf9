"""No verdict rests on a limit from the time at which it cannot be trusted."""

import numpy as np
import pytest

import skerry

RICKER = {
    "time": "discrete",
    "counts": ["X"],
    "rule": [{"set": {"X": "poisson(X * exp(3 * (1 - X / 1e6)))"}}],
}
OPTIONS = {"initial": {"X": 300_000}, "replicates": 40, "seed": 1, "engine": "mesa"}
LONE = {"kind": "well_mixed", "patches": 1}


def ricker(y, parameters):
    """It stands still after 300 steps, which spares the search for a chaotic attractor."""
    rate = 3 * (y["steps"] < 299.5)
    return {"X": y["X"] * np.exp(rate * (1 - y["X"] / 1e6)), "steps": min(y["steps"] + 1, 300)}


def test_chaos_that_is_sampled_too_late_is_undecided():
    options = OPTIONS | {"replicates": "decided"}
    result = skerry.run(RICKER, landscape=LONE, until=500, every=500, **options)
    assert (result.verdict.outcome, result.verdict.replicates_needed) == ("undecided", None)
    assert "from time 500 on" in str(result.verdict) and "rounding" in str(result.verdict)
    assert result.points[0].replicates == 100  # more cannot help
    assert result.summary["predicted_mean"].isna().tolist() == [False, True]


@pytest.mark.system
def test_chaos_differs_while_the_limit_still_holds():
    result = skerry.run(RICKER, landscape=LONE, until=200, every=1, **OPTIONS)
    assert (result.verdict.outcome, result.verdict.causes) == ("differs", ("chaos",))
    (note,) = (note for note in result.points[0].notes if "ends early" in note)
    assert result.verdict.time < float(note.split("from time ")[1].split()[0]) < 200


def test_the_doubt_in_a_supplied_limit_is_stored(tmp_path):
    options = OPTIONS | {"limit": ricker, "until": 500, "every": 500}
    result = skerry.run(RICKER, landscape=LONE, out=tmp_path / "run", **options)
    assert result.verdict.outcome == "undecided" and "from time 500 on" in str(result.verdict)
    assert skerry.load(tmp_path / "run").verdict == result.verdict


def test_the_doubt_on_any_redrawn_landscape_counts():
    """A patch is chaotic only if it has a link, which the first landscape lacks."""
    rule = {"set": {"X": "poisson(X * exp((1 + 2 * near(1)) * (1 - X / 1e6)))"}}
    graph = {"kind": "random_geometric", "patches": 2, "radius": 0.5}
    options = OPTIONS | {"replicates": 6, "redraw": True, "until": 500, "every": 500}
    result = skerry.run(RICKER | {"rule": [rule]}, landscape=graph, **options)
    assert result.verdict.outcome == "undecided" and "rounding" in str(result.verdict)
    assert result.summary["limit"].isna().tolist() == [False, True]
