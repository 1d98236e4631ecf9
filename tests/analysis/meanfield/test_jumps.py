"""Limits that rest on a jump in a rate, or slide along one."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from shorthand import flow

pytestmark = pytest.mark.system


def test_a_ceiling_on_the_whole_landscape_mixes_all_patches_alike():
    rates, moves = {"N": ("b * N * (mean(N) < 1000)", "N")}, [{"move": "N", "rate": 0.1}]
    limit = flow(rates, {"N": [100, 200]}, nx.path_graph(2), moves, parameters={"b": [2, 3]})

    def matrix(share):
        return np.diag([2 * share - 1.1, 3 * share - 1.1]) + 0.1 * np.eye(2)[::-1]

    share = brentq(lambda share: np.linalg.eigvalsh(matrix(share))[1], 0, 1, xtol=1e-14)
    vector = np.abs(np.linalg.eigh(matrix(share))[1][:, 1])
    _, held = limit.equilibria
    assert held.stable and held.patches["N"] == approx(1000 * vector / vector.mean())
    assert limit.attractor.mean["N"] == approx(1000)


def test_two_spellings_of_one_ceiling_switch_together():
    rates = {"N": ("2 * N * (N < 100)", "N"), "full": ("80 * (N / 100 >= 1)", "full")}
    assert flow(rates, {"N": 20, "full": 0}).attractor.mean == approx({"N": 100, "full": 40})


def test_constant_removal_makes_extinction_stable():
    limit = flow({"N": ("N", "N * N / 1000 + 210 * (N > 0)")}, {"N": 10})
    found = [(each.state["N"], each.stable) for each in limit.equilibria]
    assert found == [(0, True), (approx(300), False), (approx(700), True)]
    assert limit.threshold is None and "jumps" in limit.notes[-1]
    assert (limit.attractor.mean["N"], limit.attractor.stable) == (0, True)


def test_a_toggle_switch_has_a_saddle_where_its_jumps_cross():
    rates = {"X": ("100 * (Y < 50)", "X"), "Y": ("100 * (X < 50)", "Y")}
    found = sorted(tuple(each.state.values()) for each in flow(rates, {"X": 70, "Y": 9}).equilibria)
    assert np.array(found) == approx(np.array([[0, 100], [50, 50], [100, 0]]))


@pytest.mark.heavy
def test_a_count_on_its_ceiling_beside_a_cycle_has_the_multiplier_zero():
    meals = "X * Y / (100 + X)"
    rates = {"X": ("X", f"X * X / 400 + {meals}"), "Y": (meals, "Y / 2")}
    found = flow(rates | {"Z": ("2 * Z * (Z < 50)", "Z")}, dict.fromkeys("XYZ", 30)).attractor
    assert found.stable and found.multipliers == approx([0.0869164, 0], abs=1e-6)


def test_a_kink_on_the_jump_that_holds_an_equilibrium_does_no_harm():
    """A forager that takes the commoner prey. Along A = B each prey bears half of the predation."""
    rates = {
        "A": ("1.5 * A", "A * A / 1e4 + A * P / 1000 * (A > B)"),
        "B": ("0.5 * B", "B * B / 1e4 + B * P / 1000 * (A <= B)"),
        "P": ("0.3 * P * max(A, B) / 1000", "0.4 * P"),
    }
    found = flow(rates, {"A": 2000, "B": 1000, "P": 1000}).equilibria
    (held,) = (each for each in found if all(each.state.values()))
    right = np.linalg.eigvals([[-2 / 15, -2 / 3], [0.3 * 26 / 15, 0]])
    assert held.stable and held.eigenvalues == approx(tuple(right))


def test_equals_under_one_ceiling_make_a_line_of_equilibria():
    rates = {name: (f"2 * {name} * (A + B < 1000)", name) for name in "AB"}
    _, line = flow(rates, {"A": 10, "B": 30}).equilibria
    assert line.dimension == 1
    assert sorted(end["A"][0] for end in line.ends) == approx([0, 1000], abs=1e-3)


def test_dry_friction_stops_short_of_the_middle():
    """Each half swing loses twice the friction: 2000, -1400, 800, -200."""
    rates = {
        "X": ("15000 + Y", 20000),
        "Y": ("20000 + 300 * (Y < 5000)", "15000 + X + 300 * (Y > 5000)"),
    }
    assert flow(rates, {"X": 7000, "Y": 5000}).attractor.mean == approx({"X": 4800, "Y": 5000})
