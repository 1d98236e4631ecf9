"""The limit under seasons, series and rules at set times, against closed forms."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import i0e

import skerry
from skerry.expressions.arrays import Formulas
from skerry.expressions.intervals import FIRST, LAST, enclosure
from skerry.expressions.tree import TIME, call, number
from timed_master_equation import pair

ONE_PATCH = {"kind": "well_mixed", "patches": 1}


def pool(*rules, start=0, time="continuous", **more):
    model = {"time": time, "counts": ["N"], "rule": list(rules), "initial": {"N": start}}
    return model | {"landscape": ONE_PATCH} | more


def gain(rate):
    return {"change": {"N": 1}, "rate": rate}


def loss(rate):
    return {"change": {"N": -1}, "rate": rate}


def path(model, times, **options):
    return skerry.limit(model, **options).trajectory(times)["value"].to_numpy()


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1e4 * (50 < time() < 50.0001)", 1),
        ("1e4 * (abs(time() - 37.3) < 1e-4)", 2),
        ("exp(-((time() - 61.7) / 0.001) ** 2) * 1000", math.sqrt(math.pi)),
        ("max(0, time() - 99)", 0.5),
        ("max(0, sin(pi * time()))", 100 / math.pi),
        ("100 * (time() % 1 > 0.999)", 10),
        ("time() > 0", 100),
        ("floor(time() / 30)", 120),
        (
            "(1 + sin(time())) + 1e3 * exp(-1e6 * (time() - 5) ** 2)",
            101 - math.cos(100) + math.pi**0.5,
        ),
        ("exp(400 * (cos(2 * pi * time() - 1) - 1))", 100 * i0e(400)),
    ],
)
def test_no_pulse_is_missed(rate, total):
    assert path(pool(gain(rate)), [100]) == pytest.approx([total], 1e-7)


def test_immigrants_come_to_a_population_that_has_all_but_vanished():
    model = pool(loss("10 * N"), gain("5 * (time() > 60)"), start=100)
    assert path(model, [59, 60.1]) == pytest.approx(
        [100 * math.exp(-590), (1 - 1 / math.e) / 2], 1e-6
    )


def test_the_row_at_a_time_comes_after_its_rules_in_file_order():
    rules = (
        {"set": {"N": "2 * N"}, "at": [0, 0.3]},
        {"change": {"N": 1}, "at": {"first": 0.1, "every": 0.1}},
    )
    assert path(pool(*rules, start=1), [0, 0.1, 0.25, 0.3]) == pytest.approx([2, 3, 4, 9])
    steps = pool({"set": {"N": "N + time()"}}, rules[0] | {"at": [0, 3]}, start=1, time="discrete")
    assert path(steps, [0, 1, 2, 3, 4]).tolist() == [2, 2, 3, 10, 13]


@pytest.mark.parametrize("parts", [3, 12, 52, 365])
@pytest.mark.parametrize("start", [0, 1990])
def test_times_that_are_meant_to_coincide_do(parts, start):
    """A rule copies a series that counts the parts of a year."""
    table = {"times": [start + i / parts for i in range(parts)], "values": list(range(parts))}
    copy = {"set": {"N": "part"}, "at": {"every": f"1 / {parts}"}}
    model = pool(copy, series={"part": table | {"start": start, "repeat": 1}})
    found = path(model, np.arange(2 * parts) * (1 / parts))
    assert found == pytest.approx([*range(parts)] * 2)


@pytest.mark.parametrize("digits", [2, 3, 6, 9])
def test_months_as_rounded_years(digits, tmp_path):
    lines = [f"{2000 + i / 12:.{digits}f},{i}\n" for i in range(13)]
    add = {"set": {"N": "N + month"}, "at": {"every": "1 / 12"}}
    model = pool(add, series={"month": {"file": str(file := tmp_path / "m.csv"), "start": 2000}})
    file.write_text("".join(["time,value\n", *lines]))
    assert path(model, [1]) == pytest.approx([78])
    assert any("multiples of 1/12" in note for note in skerry.limit(model).notes)
    file.write_text("".join(["time,value\n", *lines[:7], *lines[8:]]))
    with pytest.raises(skerry.SkerryError, match="there is a gap"):
        skerry.limit(model)


@pytest.mark.parametrize(
    ("step", "digits"),
    [(7 / 365.25, 3), (7 / 365.25, 6), (1 / 52, 2), (1 / 26, 2), (1 / 365, 3), (365 / 12, 2)],
)
@pytest.mark.parametrize(("rows_apart", "first"), [(1, 0), (4, 0), (0.5, 0), (1, 7)])
def test_a_rule_reads_the_rounded_row_that_is_meant_for_it(step, digits, rows_apart, first):
    times = (1990 + step * np.arange(first, first + 100)).round(digits).tolist()
    table = {"times": times, "values": list(range(100)), "start": times[0]}
    copy = {"set": {"N": "row"}, "at": {"first": 0, "every": step * rows_apart}}
    due = rows_apart * np.arange(24)
    assert path(pool(copy, series={"row": table}), (due + 0.25) * step) == pytest.approx(due // 1)


def test_rules_at_the_rounded_times_themselves_and_on_the_firsts_of_months():
    table = {"times": (np.arange(13) / 12).round(3).tolist(), "values": list(range(13))}
    model = pool({"set": {"N": "x"}, "at": [0.083, 0.167, 0.333]}, series={"x": table})
    assert path(model, [0.1, 0.2, 0.4]) == pytest.approx([1, 2, 4])
    days = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    table |= {"times": (2001 + days / 365).round(4).tolist(), "start": 2001}
    model = pool({"set": {"N": "N + x"}, "at": {"every": "1 / 365"}}, series={"x": table})
    assert path(model, [1]) == pytest.approx([np.diff(days) @ np.arange(12) + 12])


@pytest.mark.parametrize("depth", [20, 60, 200, 400, 1500])
@pytest.mark.parametrize("onset", ["time() > 1", "max(time() - 1, 0)"])
def test_stages_that_are_refilled_after_a_trough_of_any_depth(depth, onset):
    """By time 1 the eggs are down to exp(-depth), and the others further. Then the eggs hatch."""
    rules = [
        {"change": {x: -1}, "rate": f"{depth * k} * {x} * (time() < 1)"}
        for k, x in enumerate("ELA", 1)
    ]
    rules += [
        {"change": {"L": 1}, "rate": f"E * ({onset})"},
        {"change": {"A": 1}, "rate": f"(L + {depth} * A) * (time() > 1)"},
    ]
    model = {
        "time": "continuous",
        "counts": list("ELA"),
        "rule": rules,
        "initial": dict.fromkeys("ELA", 1),
    }
    found = skerry.limit(model, landscape={"kind": "well_mixed", "patches": 1}).trajectory([2])
    gained = depth ** -(2.0 if ">" in onset else 3.0)
    assert found["value"].iloc[-1] == pytest.approx(gained, rel=1e-5)


@pytest.mark.parametrize("months", [range(1, 12), range(2, 13)])
def test_a_gap_on_the_way_round_is_refused(months, tmp_path):
    (file := tmp_path / "m.csv").write_text("time,value\n" + "".join(f"{i},1\n" for i in months))
    model = pool({"change": {"N": 1}, "rate": "x"}, series={"x": {"file": str(file), "repeat": 12}})
    with pytest.raises(skerry.SkerryError, match="there is a gap"):
        skerry.limit(model)


def test_a_record_with_many_gaps_gets_a_note(tmp_path):
    (file := tmp_path / "y.csv").write_text(
        "time,value\n" + "".join(f"{i},1\n" for i in (0, 1, 3, 6))
    )
    model = pool({"change": {"N": 1}, "rate": "x"}, series={"x": {"file": str(file)}})
    assert any("no row between 3 and 6" in note for note in skerry.limit(model).notes)


def test_times_that_are_not_rounded_stay_and_doubtful_ones_get_a_note():
    table = {"times": [0, 0.5, 0.9, 1.5, 2], "values": [0, 0, 1000, 0, 0]}
    births = {"change": {"N": 1}, "rate": "x"}
    assert path(pool(births, series={"x": table}), [2]) == pytest.approx([600])
    table["times"] = (np.arange(5) * 7 / 365).round(3).tolist()
    model = pool({"set": {"N": "x"}, "at": [28 / 365]}, series={"x": table})
    assert any(
        "used as they stand" in note or "multiples" in note for note in skerry.limit(model).notes
    )


def test_a_step_to_the_next_patch_is_no_birth():
    rules = [
        pair(("a", "a"), ("e", "a"), 1),
        pair(("a", "e"), ("e", "a"), 5),
        {"from": "a", "to": "e", "rate": 1},
    ]
    model = {"time": "continuous", "states": ["e", "a"], "rule": rules, "initial": {"a": 0.5}}
    assert skerry.limit(model, landscape=nx.cycle_graph(8)).threshold == pytest.approx(2)


def test_a_limit_that_fails_at_a_sample_time_has_no_later_values():
    model = pool(loss("N"), gain("where(time() < 1, 0, 9**9**9)"), start=1)
    with pytest.raises(skerry.SkerryError, match="past time 1"):
        path(model, [1, 2])


@pytest.mark.parametrize(("between", "total"), [("step", 2 * 7 + 1), ("linear", 2 * 6 + 2)])
def test_a_series_that_repeats(between, total):
    table = {"times": [0, 1], "values": [1, 3], "between": between, "repeat": 3}
    assert path(pool(gain("rain"), series={"rain": table}), [7]) == pytest.approx([total])


def test_a_seasonal_quota_is_followed_along_its_jump():
    """Below 10 it grows, and above it is culled, until growth outruns the cull at time 2."""
    model = pool(gain("1 + time()"), loss("3 * (N > 10)"), start=9)
    assert path(model, [1.5, 2, 4]) == pytest.approx([10, 10, 12], 1e-6)


def test_two_patch_rules_and_choosy_movers_on_a_graph():
    graph = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2), (2, 0), (0, 2), (1, 1)])
    w = nx.to_numpy_array(graph)
    model = {
        "time": "continuous",
        "states": ["a", "b"],
        "counts": ["N"],
        "rule": [
            pair(("a", "b"), ("b", "a"), "1 + N"),
            {"move": "N", "rate": 1, "toward": "1 / (1 + N)"},
        ],
        "initial": {"b": [0, 1, 1], "N": [5, 0, 1]},
    }

    def change(t, y):
        b, n = y.reshape(2, 3)
        swaps, ways = np.outer((1 - b) * (1 + n), b) * w * (1 - np.eye(3)), w / (1 + n)
        return np.append(swaps.sum(1) - swaps.sum(0), n @ (ways / ways.sum(1)[:, None]) - n)

    right = solve_ivp(change, (0, 1), [0, 1, 1, 5, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    found = skerry.limit(model, landscape=graph).trajectory([1], per_patch=True)["value"]
    assert found.to_numpy()[3:] == pytest.approx(right, 1e-7)


_UNARY = ["neg", "exp", "log", "sqrt", "sin", "cos", "abs", "floor"]
_BINARY = [
    "add",
    "sub",
    "mul",
    "div",
    "pow",
    "floordiv",
    "mod",
    "min",
    "max",
    "lt",
    "ge",
    "eq",
    "ne",
]
EXPRESSIONS = st.recursive(
    st.just(TIME) | st.sampled_from([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3]).map(number),
    lambda inner: (
        st.builds(call, st.sampled_from(_UNARY), inner)
        | st.builds(call, st.sampled_from(_BINARY), inner, inner)
        | st.builds(call, st.just("where"), inner, inner, inner)
    ),
    max_leaves=8,
)


@given(st.lists(EXPRESSIONS, min_size=10, max_size=10), st.floats(0, 8), st.floats(0, 4))
def test_bounds_hold_every_value_in_their_window(roots, first, width):
    leaves = {FIRST: first, LAST: first + width, TIME: np.linspace(first, first + width, 101)}
    for root in roots:
        low, high, values = Formulas([*enclosure(root), root])(leaves)
        values = np.extract(np.isfinite(values), values)
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values < low - slack) | (values > high + slack)).any(), root
