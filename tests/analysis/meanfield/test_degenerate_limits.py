"""Limits in which something is absent, very rare, neutral or exactly at a bifurcation."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from shorthand import ONE_PATCH, flow, model, occupancy, recurrence, switches

import skerry
from skerry.analysis.meanfield.convergence import is_stationary
from skerry.analysis.meanfield.integration.orbit import Orbit

pytestmark = pytest.mark.system


def test_a_year_class_that_dies_out_leaves_a_cycle():
    values = {"J": "4 * A / (1 + A / 1000 + J / 100)", "A": "0.8 * J / (1 + J / 1000 + A / 100)"}
    found = recurrence(values, {"J": 100, "A": 20}).attractor
    assert (found.kind, found.period, found.stable) == ("cycle", 2, True)
    assert found.range == {"J": (0, approx(11_000 / 9)), "A": (0, approx(440))}


def test_a_disease_can_take_its_host_to_where_the_rates_are_undefined():
    infections = "4 * S * I / (S + I)"
    limit = flow({"S": ("0.2 * S", infections), "I": (infections, "I")}, {"S": 990, "I": 10})
    assert (limit.attractor.kind, limit.attractor.mean) == ("fixed_point", {"S": 0, "I": 0})


def test_the_few_who_escape_a_great_epidemic_are_not_rounded_away():
    values = {"S": "S * exp(-I / 40)", "I": "S * (1 - exp(-I / 40))"}
    limit = recurrence(values, {"S": 990, "I": 10})
    escaped = brentq(lambda log: log - np.log(990) + (1000 - np.exp(log)) / 40, -30, 0, xtol=1e-13)
    assert limit.attractor.mean["S"] == approx(np.exp(escaped), rel=1e-6, abs=0)
    assert [each.dimension for each in limit.equilibria] == [1]


def test_the_cycle_exactly_at_a_doubling_has_not_yet_doubled():
    found = recurrence({"N": "(1 + sqrt(6)) * N * (1 - N / 100)"}, {"N": 30}).attractor
    assert (found.period, found.stable, found.multipliers) == (2, None, approx([-1]))


@pytest.mark.heavy
def test_a_faintly_damped_swing_is_no_torus():
    rates = {"H": ("H", "H * P / 100 + 1e-11 * H * H"), "P": ("H * P / 100", "P")}
    assert flow(rates, {"H": 150, "P": 100}).attractor.kind in ("fixed_point", None)


def feeding(uptake, death):
    rule = {"change": {"S": -1, "X": 1}, "rate": uptake}
    return flow({"S": (0, 0), "X": (0, f"{death} * X")}, {"S": 1000, "X": 10}, extra=[rule])


@pytest.mark.parametrize("uptake", ["X * S / (S + 10)", "X * S / 10", "X * (S > 0)"])
@pytest.mark.parametrize("death", [0.01, 0.1])
def test_a_batch_culture_ends_with_nothing(uptake, death):
    limit = feeding(uptake, death)
    assert (limit.attractor.kind, limit.attractor.mean) == ("fixed_point", {"S": 0, "X": 0})
    assert limit.attractor.stable is None
    assert [each.dimension for each in limit.equilibria] == [1]


def test_a_ratio_has_no_slope_at_the_origin_in_any_unit():
    for q in (1e-8, 1, 1e8):
        eaten = f"N * P / (N + {q} * P)"
        rates = {
            "N": ("N", f"N * N / 1e11 + 1.3 * {q} * {eaten}"),
            "P": (f"0.8 * {eaten}", "0.4 * P"),
        }
        origin = flow(rates, {"N": 1000, "P": 200}).equilibria[0]
        assert (origin.stable, origin.eigenvalues) == (None, ())
        assert "no finite slope" in origin.note


@pytest.mark.parametrize("r", [6, 8])
def test_chaos_with_very_deep_troughs(r):
    found = recurrence({"N": f"N * exp({r} * (1 - N / 1000))"}, {"N": 300}).attractor
    assert found.kind == "chaos" and found.mean["N"] == approx(1000, rel=0.01)


def test_a_cyclic_life_table_is_neutral_in_any_unit():
    ages = {"a": "6e-10 * c", "b": "a / 2", "c": "b * 1e10 / 3"}
    (rest,) = recurrence(ages, {"a": 1000, "b": 2000, "c": 3 * 10**13}).equilibria
    assert rest.stable is None and np.abs(rest.eigenvalues) == approx(1, abs=1e-13)


def test_all_27_equilibria_of_thomas_system_are_found():
    """Their number is that of the roots of x = g(g(g(x))), with g(x) = sin(x) / 0.18."""
    x = np.linspace(-6, 6, 200_000)
    roots = np.count_nonzero(np.diff(np.sin(np.sin(np.sin(x) / 0.18) / 0.18) / 0.18 > x))
    pairs = zip("XYZ", "YZX", strict=True)
    rates = {a: (f"1000 * (1.44 + sin({b} / 1000 - 8))", f"0.18 * {a}") for a, b in pairs}
    assert len(flow(rates, {"X": 8100, "Y": 8000, "Z": 8000}).equilibria) == roots == 27


def test_a_model_exactly_at_its_threshold_has_one_equilibrium():
    (empty,) = skerry.limit("levins", parameters={"colonization": 1, "extinction": 1}).equilibria
    assert (empty.state["occupied"], empty.stable) == (0, None)


def test_three_equal_competitors_make_one_surface():
    rates = {name: (name, f"{name} * (A + B + C) / 1000") for name in "ABC"}
    found = flow(rates, {"A": 10, "B": 20, "C": 70}).equilibria
    assert [each.dimension for each in found] == [0, 2]


def test_a_map_with_an_allee_effect_stays_extinct():
    limit = recurrence({"N": "1.9 * N * N / 1000 / (1 + (N / 1000)**2)"}, {"N": 9000})
    assert (limit.attractor.kind, limit.attractor.mean) == ("fixed_point", {"N": 0})
    assert limit.trajectory([2000])["value"][0] == 0


def test_two_routes_of_infection_keep_the_epidemic_through_its_trough():
    def epidemic(chance):
        values = {"S": f"S - S * ({chance}) + 1e-3 * (1e6 - S)", "I": f"S * ({chance})"}
        return recurrence(values, {"S": 999_990, "I": 10}).trajectory(range(1000))["value"]

    both = epidemic("1 - (1 - (1 - exp(-1e-6 * I))) * exp(-2e-6 * I)")
    assert both.min() < 1e-80 and list(both) == approx(list(epidemic("1 - exp(-3e-6 * I)")))


def test_a_frequency_that_rounds_to_one_is_not_taken_to_stay_there():
    """The battle of the sexes, whose orbits all close."""
    x, y = "X * (1 - X / 1e9)", "Y * (1 - Y / 1e9)"
    rates = {"X": (f"{x} * 0.9", f"{x} * Y / 1e9"), "Y": (f"{y} * X / 1e9", f"{y} * 0.1")}
    limit = flow(rates, {"X": 1, "Y": 1})
    assert limit.attractor.kind is None and "a count of its own" in limit.attractor.note
    limit.trajectory(range(0, 1000, 100))
    assert "depend on the solver's rounding" in limit.notes[-1]


@pytest.mark.heavy
def test_chaos_is_named_only_once_one_clone_has_replaced_the_other():
    growth = "exp(3 * (1 - (A + B) / 1e9))"
    found = recurrence({"A": f"A * {growth}", "B": f"1.00001 * B * {growth}"}, {"A": 10**8, "B": 1})
    assert (found.attractor.kind, found.attractor.mean["A"]) == ("chaos", 0)


def test_a_full_landscape_is_listed_once():
    """Gotelli's propagule rain with a rescue effect."""
    rules = [
        {"from": "empty", "to": "full", "rate": 0.3},
        {"from": "full", "to": "empty", "rate": "0.5 * (1 - near_mean(full))"},
    ]
    model = {"time": "continuous", "states": ["empty", "full"], "rule": rules}
    found = skerry.limit(model, landscape=ONE_PATCH | {"patches": 1000}).equilibria
    assert [each.state["full"] for each in found] == approx([0.6, 1])


def test_hanskis_core_species_fills_the_landscape():
    limit = occupancy(
        "0.5 * near_mean(o)", "0.3 * (1 - near_mean(o))", ONE_PATCH | {"patches": 100}
    )
    assert [each.state["o"] for each in limit.equilibria] == approx([0, 1])
    assert limit.attractor.mean == approx({"e": 0, "o": 1})
    assert limit.trajectory([300])["value"][0] == approx(1 / (1 + np.exp(60)), rel=1e-6, abs=0)


def test_one_less_a_mean_is_one_where_a_patch_has_no_neighbours():
    graph = nx.union(nx.path_graph(3), nx.empty_graph([3]))
    model = {"time": "continuous", "states": ["e", "o"]}
    model["rule"] = [{"from": "o", "to": "e", "rate": "1 - near_mean(o)"}]
    path = skerry.limit(model, landscape=graph, initial={"o": 1}).trajectory([2], per_patch=True)
    assert list(path.query("variable == 'o'")["value"]) == approx([1, 1, 1, np.exp(-2)])


@pytest.mark.parametrize("landscape", [ONE_PATCH | {"patches": 1000}, nx.cycle_graph(4)])
def test_rules_that_are_switched_off_leave_their_states_as_they_start(landscape):
    rates = {"n>e": "3 * t", "e>n": "t", "o>n": "t", "e>o": "mean(o)", "o>e": 0.2}
    limit = switches(rates, {"n": 0.5, "o": 0.3}, landscape, species=["o"], parameters={"t": 0})
    found = [(each.state, each.stable, each.dimension) for each in limit.equilibria]
    assert found == [
        (approx({"n": 0.5, "e": 0.5, "o": 0}), False, 0),
        (approx({"n": 0.5, "e": 0.2, "o": 0.3}), True, 0),
    ]


def test_neutral_drift_between_two_of_three_states_keeps_their_sum():
    rates = {"a>b": "mean(b)", "b>a": "mean(a)", "b>c": 1, "c>b": 2}
    (line,) = switches(rates, {"a": 0.1, "b": 0.2}, ONE_PATCH | {"patches": 100}).equilibria
    assert line.dimension == 1 and sum(line.state.values()) == approx(1)


def test_a_branch_is_followed_while_one_part_of_the_landscape_stays_empty():
    parts = nx.disjoint_union(nx.cycle_graph(12), nx.complete_graph(5))
    limit = switches({"e>o": "c * near(o)", "o>e": 1}, {"o": 0.5}, parts, parameters={"c": 1})
    found = limit.diagram("c", 0.1, 0.55, points=11)
    assert list(found.bifurcations.query("stable")["parameters.c"]) == approx([0.25, 0.5])
    stable = found.branches.query("stable and variable == 'o' and 0.26 < `parameters.c` < 0.49")
    assert len(stable) > 4
    assert list(stable["value"]) == approx(list(5 / 17 * (1 - 0.25 / stable["parameters.c"])))


def test_a_parameter_that_acts_in_steps_gives_a_border():
    rates, landscape = {"e>o": "floor(c) * mean(o)", "o>e": 1.5}, ONE_PATCH | {"patches": 100}
    found = switches(rates, {"o": 0.5}, landscape, parameters={"c": 1}).diagram("c", 1.1, 2.8)
    assert found.bifurcations.iloc[:, :2].to_numpy().tolist() == [[approx(2), "border"]]
    assert "in steps" in found.notes[-1]


def test_the_edges_of_a_surface_belong_to_it_where_they_have_no_slope():
    rules = [
        {"change": {"S": -1, "I": 1}, "rate": "b * S * I / (S + I)"},
        {"change": {"S": 1, "I": -1}, "rate": "I"},
        {"move": "I", "rate": 0.2},
    ]
    chain, contact = nx.path_graph(3), {"b": [0.5, 1.2, 2]}
    limit = model("continuous", rules, {"S": 100, "I": 5}, chain, parameters=contact)
    assert [(each.dimension, each.state["I"]) for each in limit.equilibria] == [(2, 0)]


@pytest.mark.parametrize("graph", [nx.cycle_graph(6), nx.path_graph(190)])
def test_an_epidemic_from_one_patch_ends_on_a_surface(graph):
    start = {"i": [0.5] + [0] * (len(graph) - 1)}
    limit = switches({"e>i": "2 * near(i)", "i>r": 1}, start, graph, species=["i"])
    assert max(each.dimension for each in limit.equilibria) == len(graph)
    assert "unstable" not in str(limit)


@pytest.mark.parametrize("patches", [15, 40])
def test_an_epidemic_that_fades_along_a_chain_ends_on_a_whole_surface(patches):
    rules = [
        {"change": {"S": -1, "I": 1}, "rate": "b * S * I / 1000"},
        {"change": {"I": -1, "R": 1}, "rate": "I"},
        {"move": "I", "rate": 0.2},
    ]
    start, contact = (
        {"S": 1000, "I": [10] + [0] * (patches - 1), "R": 0},
        np.linspace(2, 0.2, patches),
    )
    chain = nx.path_graph(patches)
    limit = model("continuous", rules, start, chain, species=["I"], parameters={"b": list(contact)})
    assert (limit.attractor.kind, limit.attractor.mean["I"]) == ("fixed_point", 0)
    assert [each.dimension for each in limit.equilibria] == [patches]


def test_a_rate_with_no_value_at_zero_beside_a_kink():
    """A grazer whose growth is limited by the phosphorus in its food. The period is SciPy's."""
    eaten, free = "0.81 * x * y / (250 + x)", "(25 - 0.03 * y)"
    rates = {
        "x": ("1.2 * x", f"1.2 * x * x / min(750, {free} / 0.0038) + {eaten}"),
        "y": (f"0.8 * min(1, {free} / x / 0.03) * {eaten}", "0.25 * y"),
    }
    assert flow(rates, {"x": 500, "y": 250}).attractor.period == pytest.approx(20.969008, abs=1e-6)


def test_swings_too_deep_for_a_float_are_not_quasiperiodic():
    """Nicholson and Bailey's swings grow until both species are next to nothing."""
    times = np.arange(4000.0)
    orbit = Orbit(times, -1e6 * (2 + np.sin(times[:, None] + [0, 1])))
    assert not is_stationary(orbit, orbit, np.zeros(2, bool))
    torus = Orbit(times, 2 + np.sin(times[:, None] + [0, 1]))
    assert is_stationary(torus, torus, np.ones(2, bool))


@pytest.mark.heavy
def test_weak_chaos_among_five_competitors():
    """Huisman and Weissing's plankton on five resources. SciPy gives 0.0220 +- 0.0015."""
    halves = [[39, 34, 30, 24, 23], [22, 39, 34, 30, 27], [27, 22, 39, 34, 30]]
    halves += [[30, 24, 22, 39, 34], [34, 30, 22, 20, 39]]
    quotas = [[4, 4, 7, 4, 4], [8, 8, 8, 10, 8], [10, 10, 10, 10, 14], [5, 3, 3, 3, 3]]
    quotas += [[7, 9, 7, 7, 7]]
    supply, five = [600, 1000, 1400, 400, 900], range(5)
    limits = [", ".join(f"R{j} / ({halves[j][i]} + R{j})" for j in five) for i in five]
    growth = [f"N{i} * min({limits[i]})" for i in five]
    used = [" + ".join(f"{quotas[j][i] / 100} * {growth[i]}" for i in five) for j in five]
    rates = {f"N{i}": (growth[i], f"N{i} / 4") for i in five}
    rates |= {f"R{j}": (supply[j] / 4, f"R{j} / 4 + {used[j]}") for j in five}
    found = flow(rates, dict(zip(rates, [11, 12, 13, 14, 15, *supply], strict=True))).attractor
    assert found.kind == "chaos" and found.lyapunov_exponent == pytest.approx(0.022, abs=0.01)
