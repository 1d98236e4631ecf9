"""The analysis of the limit, on small models whose answers are known in closed form."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from shorthand import flow, model

import skerry
from skerry.expressions.arrays import Formulas
from skerry.expressions.derivatives import differentiate, direction
from skerry.expressions.parser import parse
from skerry.expressions.tree import Expr


def events(diagram):
    return [(kind, value) for value, kind in diagram.bifurcations.iloc[:, :2].to_numpy()]


EXPRESSIONS = [
    "x * y / (1 + x) - y",
    "x**y + 2**x + y**2.5",
    "exp(-x) * log(y) + sqrt(x * y)",
    "sin(x * y) * cos(x)",
    "min(x * x, y) + max(x, y * y) + abs(x - y) * x",
    "where(x > y, x * x, y * x) + floor(3 * x) * y + (3 * x) % y + x // y",
]


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_first_and_second_derivatives_match_differences(text):
    root, variables = parse(text, "test"), [Expr("name", value=name) for name in "xy"]
    u, v = direction(variables, "u"), direction(variables, "v")
    (first,) = differentiate([root], u)
    formulas = Formulas([root, first, *differentiate([first], v)])
    point, du, dv = np.random.default_rng(1).uniform(0.3, 2, (3, 2, 20))

    def at(point):
        leaves = [*variables, *u.values(), *v.values()]
        return np.array(formulas(dict(zip(leaves, [*point, *du, *dv], strict=True))))

    assert at(point)[1] == approx((at(point + 1e-6 * du) - at(point - 1e-6 * du))[0] / 2e-6, 1e-6)
    second = (at(point + 1e-6 * dv) - at(point - 1e-6 * dv))[1] / 2e-6
    assert at(point)[2] == approx(second, 1e-6, 1e-7)


@pytest.mark.parametrize(
    "text", [*EXPRESSIONS, "(x <= y) + 2 * (x >= y) + 4 * (x == y) + (x != 2)"]
)
def test_the_interpreter_agrees_with_numpy(text):
    rules = [
        {"set": {"x": f"abs({text}) + near_mean(y) + mean(x)"}},
        {"move": "y", "probability": "1 / (1 + x)"},
    ]
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2), (2, 3)])
    dynamics = model("discrete", rules, {"x": [1, 2, 3, 4], "y": [2, 2, 1, 5]}, graph)._dynamics
    field, start = dynamics.whole, dynamics.limit.start
    for wide in (False, True):
        values = field.expand(start.reshape(1, -1), wide=wide).values
        assert values.ravel() == approx(dynamics.limit.advance(start).ravel())
        point, tangent = np.random.default_rng(2).uniform(0.4, 4, (2, 8))
        up, down = field.expand(point + np.outer([1e-7, -1e-7], tangent)).values
        images = field.expand(point[None], tangent, wide=wide).images
        assert images.ravel() == approx((up - down) / 2e-7, 1e-5, 1e-6)


def test_a_weighted_total_is_no_neutral_direction():
    rules = [
        {"change": {"P": -2, "P2": 1}, "rate": "0.01 * P**2"},
        {"change": {"P": 2, "P2": -1}, "rate": "P2"},
    ]
    limit = model("continuous", rules, {"P": 100, "P2": 0})
    (only,) = limit.equilibria
    assert only.state == approx({"P": 50, "P2": 25})
    assert only.stable and only.eigenvalues == approx([-3])
    assert limit.threshold is None and "conserved" in " ".join(limit.notes)
    assert "Note: No threshold is given." in str(limit)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(4),
        nx.cycle_graph(12),
        nx.disjoint_union(nx.cycle_graph(6), nx.cycle_graph(6)),
        nx.disjoint_union(*(nx.barabasi_albert_graph(320, 3, seed=seed) for seed in (1, 2))),
    ],
    ids=["path", "ring", "two rings", "large"],
)
def test_pure_migration(graph):
    (only,) = model("continuous", [{"move": "N", "rate": 1}], {"N": 10}, graph).equilibria
    degrees = np.array([degree for _, degree in graph.degree])
    assert only.patches["N"] == approx(10 * degrees / degrees.mean())
    gap = np.linalg.eigvalsh(nx.normalized_laplacian_matrix(graph).toarray())
    assert only.stable and (only.eigenvalues or only.uneven_eigenvalues)[0] == approx(
        -gap[gap > 1e-9][0], 1e-6
    )


@pytest.mark.heavy
def test_a_slow_rule_is_not_taken_for_conservation():
    rules = [
        {"change": {"A": -1, "B": 1}, "rate": "A"},
        {"change": {"A": 1, "B": -1}, "rate": "B"},
        {"change": {"A": -1}, "rate": "1e-6 * A"},
    ]
    (only,) = model("continuous", rules, {"A": 10, "B": 0}).equilibria
    assert only.state == {"A": 0, "B": 0} and len(only.eigenvalues) == 2


def test_critical_births_and_deaths_give_an_endless_line():
    (line,) = flow({"N": ("N", "N")}, {"N": 5}).equilibria
    assert line.dimension == 1 and line.ends[0]["N"] == [0] and line.ends[1] is None


@pytest.mark.heavy
def test_a_double_root_is_neither_a_line_nor_stable():
    limit = skerry.limit("levins", parameters={"colonization": 1})
    (only,) = limit.equilibria
    assert (only.dimension, only.stable, only.state["occupied"]) == (0, None, 0)
    assert limit.attractor.kind == "fixed_point"


def test_an_epidemic_keeps_its_population():
    rules = [
        {"change": {"S": -1, "I": 1}, "rate": "0.003 * S * I"},
        {"change": {"I": -1, "R": 1}, "rate": "I"},
    ]
    limit = model("continuous", rules, {"S": 990, "I": 10, "R": 0}, species=["I"])
    assert limit.threshold == approx(3)
    assert [each.dimension for each in limit.equilibria] == [1]


def test_stages_in_the_next_generation():
    rules = [
        {"change": {"J": 1}, "rate": "3 * A"},
        {"change": {"J": -1, "A": 1}, "rate": "0.5 * J"},
        {"change": {"J": -1}, "rate": "1.5 * J"},
        {"change": {"A": -1}, "rate": "0.25 * A + A**2"},
    ]
    assert model("continuous", rules, {"J": 1, "A": 1}).threshold == approx(3 * 0.25 / 0.25)


@pytest.mark.parametrize(
    ("births", "stable", "threshold"),
    [
        ("sqrt(N)", False, None),
        ("0.5 * sqrt(N) * sqrt(N)", True, 0.5),
        ("3 * sqrt(N**2)", False, 3),
    ],
)
def test_awkward_slopes_at_zero(births, stable, threshold):
    limit = flow({"N": (births, "N + N**2")}, {"N": 1})
    assert limit.equilibria[0].state == {"N": 0} and limit.equilibria[0].stable is stable
    assert limit.threshold == (threshold and approx(threshold))


def test_a_ratio_has_no_jacobian_at_zero():
    meetings = "where(F + M, 4 * F * M / (F + M), 0)"
    limit = flow({"F": (meetings, "F + F**2"), "M": (meetings, "M + M**2")}, {"F": 2, "M": 2})
    assert limit.equilibria[0].stable is None and limit.threshold is None


def brusselator(landscape, initial=None):
    moves = [{"move": "X", "rate": "0.2"}, {"move": "Y", "rate": "d"}]
    drifts = {"X": ("2 + X**2 * Y", "5 * X"), "Y": ("4 * X", "X**2 * Y")}
    return flow(drifts, initial or {"X": 2, "Y": 2}, landscape, moves, parameters={"d": 20})


@pytest.mark.parametrize("kind", [pytest.param("ring", marks=pytest.mark.heavy), "well_mixed"])
def test_a_uniform_state_is_judged_against_patterns(kind):
    limit = brusselator({"kind": kind, "patches": 10})
    assert limit.equilibria[0].stable is False and "uneven" in limit.equilibria[0].note
    assert limit.attractor.stable is False
    assert limit.attractor.lyapunov_exponent < 0 < limit.attractor.transverse_exponent
    loss = 2 if kind == "ring" else 1  # of the first mode to go; then the determinant is zero
    first = limit.diagram("d", 0.1, 20, points=6).bifurcations.iloc[0]
    onset = (16 / (3 - 0.2 * loss) - 4) / loss
    assert tuple(first.iloc[[0, 1, 3]]) == (approx(onset, abs=1e-7), "branch", False)


def test_modes_of_one_way_links_predict_a_run_of_the_network():
    moves = [{"move": "X", "rate": "0.3"}, {"move": "Y", "rate": "0.1"}]
    drifts = {"X": ("2e6 + X**2 * Y / 1e12", "6.5 * X"), "Y": ("5.5 * X", "X**2 * Y / 1e12")}
    start = {"X": [2_000_001, 2_000_000, 1_999_999], "Y": 1_000_000}
    limit = flow(drifts, start, nx.cycle_graph(3, nx.DiGraph), moves)
    full = limit.synchrony["full"]
    (mode,) = full.modes.itertuples()
    assert mode.multiplicity == 2 and mode.eigenvalue_weight == approx(np.exp(2j * np.pi / 3))
    times = full.attractor.period * np.array([8, 12])
    run = limit.trajectory(times, per_patch=True)["value"].to_numpy().reshape(2, 2, 3)
    before, after = run[:, 0].std(axis=1)
    assert (after / before) ** 0.25 == approx(abs(mode.multiplier), rel=0.02)


@pytest.mark.heavy
def test_synchrony_that_rests_on_a_balance_of_parameters():
    """With W = I, any mu for each position keeps equal patches equal."""
    links = {"arrival": np.eye(3).tolist()}
    limit = skerry.limit("two_scale", landscape=links, parameters={"mu": "0.2 + 0.1 * position"})
    mu, short = np.array([0.2, 0.3, 0.4]), 0.55 * np.eye(3) + 0.15
    factor = np.abs(np.linalg.eigvals(np.diag(1 - 1.25 * mu) @ short)).max()
    for found in limit.synchrony.values():
        assert found.stable and found.lyapunov_number == approx(1.265 * factor, abs=0.01)


def test_a_large_graph():
    graph = nx.barabasi_albert_graph(700, 3, seed=1)
    rules = [
        {"from": "no", "to": "yes", "rate": "0.2 * near(yes)"},
        {"from": "yes", "to": "no", "rate": 1},
    ]
    limit = model("continuous", rules, {"yes": 0.5}, graph, states=["no", "yes"])
    links = nx.to_numpy_array(graph)
    assert limit.threshold == approx(0.2 * np.linalg.eigvalsh(links)[-1])
    empty, reached = limit.equilibria
    assert not empty.stable and empty.eigenvalues == approx([limit.threshold - 1])
    p = reached.patches["yes"]
    assert 0.2 * (1 - p) * (links @ p) == approx(p)
    jacobian = 0.2 * (1 - p)[:, None] * links - np.diag(1 + 0.2 * links @ p)
    assert reached.stable and reached.eigenvalues == approx([max(np.linalg.eigvals(jacobian).real)])
    assert "there may be more" in " ".join(limit.notes)


def test_folds_and_hysteresis():
    limit = flow({"N": ("a + 6 * N**2", "N**3 + 9 * N")}, {"N": 1}, parameters={"a": 1})
    diagram = limit.diagram("a", 0.5, 7, points=12)
    assert events(diagram) == [("fold", approx(4, abs=1e-8))]
    assert diagram.bifurcations["state"][0]["N"] == approx(1, abs=1e-3)
    assert list(diagram.branches.groupby("branch")["stable"].first().sort_values()) == [0, 1, 1]


def test_a_pitchfork_is_not_called_transcritical():
    drifts = {"N": ("10 + a * N + 6 * N**2", "2 + 2 * a + N**3 + 12 * N")}
    limit = flow(drifts, {"N": 2}, parameters={"a": 0.5})
    assert events(limit.diagram("a", -0.7, 1, points=8)) == [("branch", approx(0, abs=1e-7))]


def delayed_logistic(r):
    rules = [{"set": {"N": "r * N * (1 - M / 1000)", "M": "N"}}]
    return model("discrete", rules, {"N": 400, "M": 400}, parameters={"r": r})


@pytest.mark.system
def test_a_map_that_turns_quasiperiodic():
    limit = delayed_logistic(2.1)
    assert limit.attractor.kind == "quasiperiodic"
    assert limit.attractor.lyapunov_exponent == approx(0, abs=1e-4)
    locked = ("cycle_fold", approx(2.1764, abs=1e-4))  # where the motion locks to a period of 7
    diagram = limit.diagram("r", 0.5, 2.2, points=8)
    assert events(diagram) == [("transcritical", approx(1, abs=1e-8)), ("hopf", approx(2)), locked]
    assert diagram.bifurcations["frequency"][1] == approx(np.pi / 3)
    assert delayed_logistic(1.9999999).attractor.kind in (None, "fixed_point")


@pytest.mark.parametrize(("r", "period"), [(2.999, None), (3.001, 2), (3.45, 4), (3.83, 3)])
def test_periods_of_the_logistic_map(r, period):
    found = model("discrete", [{"set": {"N": f"{r} * N * (1 - N / 100)"}}], {"N": 30}).attractor
    assert (found.period, found.stable) == (period, True)
    if period == 2:
        assert found.multipliers == approx([4 + 2 * r - r**2])


def test_an_unstable_cycle_of_a_map():
    limit = model("discrete", [{"set": {"N": "3.9 * N * (1 - N / 100)"}}], {"N": 35})
    assert limit.cycle(2).multipliers == approx([4 + 2 * 3.9 - 3.9**2])
    with pytest.raises(skerry.SkerryError, match="No cycle"):
        skerry.limit("levins").cycle(3)


@pytest.mark.system
def test_slow_locking_is_not_called_quasiperiodic():
    start = {"X1": "500 - 90 * index"}
    weak = {"d1": 1e-4, "d2": 1e-4}
    limit = skerry.limit(
        "oscillator_ring", landscape={"patches": 3}, parameters=weak, initial=start
    )
    assert limit.attractor.kind in (None, "cycle")


@pytest.mark.heavy
def test_two_unlinked_oscillators_are_quasiperiodic():
    parameters = {"mu": [0.5, 1.5], "d1": 0, "d2": 0, "c": 5}
    limit = skerry.limit("oscillator_ring", landscape={"patches": 2}, parameters=parameters)
    assert limit.attractor.kind == "quasiperiodic"


def test_an_absent_species_does_not_invade():
    found = skerry.limit("trophic_chain", initial={"N2": 0}).attractor
    assert found.mean == approx({"N0": 250, "N1": 1500, "N2": 0})
    assert found.stable is False and found.lyapunov_exponent == approx(0.1)


@pytest.mark.heavy
def test_lorenz_chaos():
    """About a baseline of 100. The published exponent is 0.9056."""
    drifts = {
        "X": ("10 * Y", "10 * X"),
        "Y": ("1e4 + (X - 100) * (128 - Z)", "1e4 + Y - 100"),
        "Z": ("1e4 + (X - 100) * (Y - 100)", "1e4 + 8 / 3 * (Z - 100)"),
    }
    found = flow(drifts, {"X": 101, "Y": 101, "Z": 120}).attractor
    assert found.kind == "chaos" and found.lyapunov_error < 0.03
    assert found.lyapunov_exponent == approx(0.9056, abs=4 * found.lyapunov_error)


def test_a_neutral_cycle_is_not_called_stable():
    found = flow({"H": ("H", "H * P / 10"), "P": ("H * P / 10", "P")}, {"H": 15, "P": 10}).attractor
    assert (found.kind, found.stable) == ("cycle", None)


@pytest.mark.parametrize(
    ("limit", "why"),
    [
        (lambda: flow({"N": ("2 * N", "N")}, {"N": 1}), "without bound"),
        (lambda: flow({"N": (0, 1)}, {"N": 1}), "negative"),
        (lambda: model("discrete", [{"set": {"N": "5 * N * (1 - N / 9)"}}], {"N": 1}), "negative"),
    ],
)
def test_no_attractor_is_made_up(limit, why):
    found = limit().attractor
    assert found.kind is found.lyapunov_exponent is None and why in found.note
