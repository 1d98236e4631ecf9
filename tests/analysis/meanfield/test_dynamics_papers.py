"""The catalogue's limits, against values computed without Skerry or printed in the papers."""

import numpy as np
import pytest
from pytest import approx

import skerry

pytestmark = pytest.mark.system


def disturbance(case="II", start=0.2, **parameters):
    let, initial = {"f": f"case_{case}"}, {"occupied": start}
    return skerry.limit("disturbance", parameters=parameters, let=let, initial=initial)


def events(diagram):
    return [(kind, value) for value, kind in diagram.bifurcations.iloc[:, :2].to_numpy()]


@pytest.mark.parametrize(
    ("case", "parameters", "roots", "slopes"),
    [
        ("II", {"p": 0.7}, [0.42896300], [-0.7357575]),
        ("II", {"p": 0.95}, [0.37578505], [-1.0417230]),
        ("II", {"p": 0.98}, [0.37034808], [-1.0751838]),
        ("I", {"d": 5, "k": 0.1, "p": 0.4}, [0.11647436, 0.66235895], [1.54647, 0.013924]),
        ("III", {"p": 0.5}, [0.09433037, 0.62819699], [1.719187, -1.179701]),
        (
            "III",
            {"alpha": 0.9, "p": 0.92},
            [0.01988277, 0.05485949, 0.51866143],
            [0.955166, 1.098485, -1.042829],
        ),
    ],
)
def test_disturbance_equilibria(case, parameters, roots, slopes):
    empty, *others = disturbance(case, **parameters).equilibria
    assert empty.state["occupied"] == 0
    assert empty.stable is (len(roots) == 2)
    assert [each.state["occupied"] for each in others] == approx(roots, abs=1e-8)
    assert [each.eigenvalues[0] for each in others] == approx(slopes, abs=5e-6)
    assert [each.stable for each in others] == [abs(slope) < 1 for slope in slopes]


@pytest.mark.parametrize(
    ("case", "p", "points"),
    [
        ("II", 0.95, (0.26309269, 0.49138172)),
        ("II", 0.98, (0.22686984, 0.51528852)),
        ("III", 0.5, (0.5042779, 0.7445718)),
    ],
)
def test_disturbance_cycles(case, p, points):
    found = disturbance(case, p=p).attractor
    assert (found.kind, found.period, found.stable) == ("cycle", 2, True)
    assert found.range["occupied"] == approx(points, abs=6e-8)

    def step(y):
        f = y**0.9 if case == "II" else (np.cos(2 * np.pi * y) + 1) / 2
        return (1 - np.exp(-10 * y)) * (1 - f) * (1 - y) + (1 - p) * y

    slope = step(step(found.range["occupied"][0] + 1e-20j)).imag / 1e-20
    assert found.multipliers == approx([slope])
    assert found.lyapunov_exponent == approx(np.log(abs(slope)) / 2)


def test_the_two_cycle_is_born_in_a_flip():
    diagram = disturbance().diagram("p", 0.5, 1, points=11)
    assert events(diagram) == [("flip", approx(0.91337586, abs=1e-8))]


@pytest.mark.parametrize("beta", [0.5, 0.01])
def test_the_slope_at_zero_is_finite_and_the_species_can_die_out(beta):
    limit = disturbance(d=0.5, beta=beta, p=0.7)
    (empty,) = limit.equilibria
    assert empty.stable and empty.eigenvalues[0] == approx(0.5 + 1 - 0.7)
    assert (limit.threshold, limit.growth) == approx((0.5 / 0.7, 0.8))
    assert limit.attractor.mean["occupied"] == 0


def test_levins():
    limit = skerry.limit("levins", parameters={"colonization": 3, "extinction": 1.2})
    assert (limit.threshold, limit.growth) == approx((2.5, 1.8))
    assert [(each.state["occupied"], each.stable) for each in limit.equilibria] == [
        (0, False),
        (approx(0.6), True),
    ]
    for points in (11, 12):  # on the grid and off it
        diagram = limit.diagram("colonization", 0, 3, points=points)
        assert events(diagram) == [("transcritical", approx(1.2, abs=1e-8))]


@pytest.mark.parametrize(
    ("beta", "threshold", "patches"),
    [
        (1.5, 4.4, (111.046886, 516.714835, 83.010188, 343.623557)),
        (0.4, 1.173333, (574.420544, 169.184592, 684.183769, 162.539600)),
        (0.3, 0.88, (800, 0, 1200, 0)),
    ],
)
def test_source_sink(beta, threshold, patches):
    limit = skerry.limit("source_sink", parameters={"beta": beta})
    assert limit.threshold == approx(threshold, abs=1e-6)
    (stable,) = [each for each in limit.equilibria if each.stable]
    assert 2500 * np.array(list(stable.state.values()))[1:] == approx(patches, abs=1e-6)
    assert limit.attractor.mean == approx(stable.state)


def test_the_source_sink_threshold_peaks_in_e_unless_sinks_are_sources():
    e, few = 0.005**0.5, {"Lambda": 50, "sigma": 0}
    grid = {"e": [0.03, e - 1e-3, e, e + 1e-3, 0.3], "sigma": [0, 1]}
    table = skerry.limit("source_sink", parameters=few | {"h2": 0.05}).threshold_map(grid).table
    without, equal = table["threshold"].to_numpy().reshape(5, 2).T
    assert without.argmax() == 2 and without[2] == approx(3.08831, abs=5e-6)
    assert equal == approx(1.5 / (np.array(grid["e"]) + 0.05))


def ceiling(entries, start=(1, 1)):
    r11, r12, r21, r22 = entries
    return skerry.limit(
        "ceiling",
        landscape={"kind": "matrix", "source": "column", "weights": [[r11, r12], [r21, r22]]},
        parameters={"K": [10, 20], "life_history": 0, "stay": 0},
        initial={"N": list(start)},
    )


@pytest.mark.parametrize(
    ("entries", "start", "radius", "end"),
    [
        ((0.5, 0.25, 0.25, 0.5), (8, 15), 0.75, (0, 0)),  # case 1 of theorem 2.3
        ((0.25, 0.85, 0.85, 0.25), (8, 0), 1.1, (10, 34 / 3)),  # case 3
        ((0.25, 0.25, 0.5, 1), (5, 5), 1.14, (20 / 3, 20)),  # case 4
        ((1, 0.25, 0.25, 1), (1, 1), 1.25, (10, 20)),  # case 2
        ((2, 1, 1, 2), (1, 1), 3, (10, 20)),  # case 2 with an eigenvalue 1
        ((0.5, 0.25, 0.5, 1), (1, 1), 1.18, (10, 20)),  # case 2 on the kink
    ],
)
def test_ceiling(entries, start, radius, end):
    limit = ceiling(entries, start)
    assert limit.growth == approx(radius, abs=0.005)
    assert limit.threshold == approx(limit.growth)
    expected = [((0, 0), False), (end, True)] if radius > 1 else [(end, True)]
    found = [(tuple(each.patches["N"]), each.stable) for each in limit.equilibria]
    assert found == [(approx(state), stable) for state, stable in expected]
    assert limit.attractor.kind == "fixed_point"
    assert list(limit.attractor.orbit(per_patch=True)["value"]) == approx(end)


@pytest.mark.parametrize(
    ("entries", "end"),
    [
        ((0.5, 0.5, 0.5, 0.5), (10, 10)),  # case 5
        ((0.5, 0.125, 0.8, 0.8), (5, 20)),  # case 6
        ((0.5, 0.25, 1, 0.5), (10, 20)),  # both
    ],
)
def test_ceiling_with_a_line_of_equilibria(entries, end):
    limit = ceiling(entries)
    (line,) = limit.equilibria
    assert (line.dimension, line.stable) == (1, False)
    assert [tuple(each["N"]) for each in line.ends] == [(0, 0), approx(end, abs=1e-7)]
    assert limit.threshold == approx(1)
    reached = np.linalg.matrix_power(np.reshape(entries, (2, 2)), 200) @ [1, 1]
    assert list(limit.attractor.orbit(per_patch=True)["value"]) == approx(reached)


def test_ceiling_from_life_history_has_the_papers_matrix():
    limit = skerry.limit("ceiling")
    assert limit.growth == approx((1 + 0.6 * 0.5) * (0.7 * 0.9 + 0.3 * 0.8))
    assert limit.threshold == approx(0.3 * 0.87 / (1 - 0.87))


def test_the_lyapunov_numbers_of_one_patch():
    one = {"kind": "well_mixed", "patches": 1}
    ricker = skerry.limit("two_scale", landscape=one).attractor
    assert ricker.kind == "chaos" and ricker.lyapunov_exponent == approx(0.235, abs=0.003)
    options = {"parameters": {"r": 4}, "let": {"f": "logistic"}, "initial": {"N": 1234}}
    logistic = skerry.limit("two_scale", landscape=one, **options).attractor
    assert logistic.kind == "chaos" and logistic.lyapunov_exponent == approx(np.log(2), abs=1e-3)


FIRST = {"arrival": [[1, 1, 1], [0, 0, 0], [0, 0, 0]]}


@pytest.mark.parametrize(
    ("links", "mu", "number"),
    [({}, 0.1, 1.107), ({}, 0.2, 0.949), (FIRST, 0.1, 1.11), (FIRST, 0.4, 0.53)],
)
def test_two_scale_synchrony_and_a_run_of_the_whole_network(links, mu, number):
    start = {"N": [5_000_000 + 7 * (i * i % 11) for i in range(15)]}
    parameters = {"mu": mu, "K": 10**7}
    limit = skerry.limit("two_scale", landscape=links, parameters=parameters, initial=start)
    full, regional = limit.synchrony["full"], limit.synchrony["regional"]
    assert regional.exists and regional.lyapunov_number == approx(number, abs=0.01)
    assert regional.stable is (number < 1)
    assert list(regional.modes["eigenvalue_long"]) == approx([-0.25])
    assert full.exists is (not links)
    if full.exists:
        factors = np.array([(1 - mu) * (1 - 1.5 * 0.3), 1 - 1.25 * mu])
        assert sorted(full.modes["lyapunov_number"]) == approx(1.265 * factors, abs=0.004)
        assert sorted(full.modes["multiplicity"]) == [4, 10]

    run = limit.trajectory(range(1500, 1550), per_patch=True)["value"].to_numpy().reshape(-1, 5, 3)
    assert (np.ptp(run, axis=1).max() < 1) == regional.stable
    assert (np.ptp(run, axis=(1, 2)).max() < 1) == bool(full.stable)


@pytest.mark.parametrize(("mu", "stable"), [(0.164, False), (0.172, True)])
@pytest.mark.heavy
def test_full_synchrony_sets_in(mu, stable):
    exponent = skerry.limit("two_scale", parameters={"mu": mu}).attractor.transverse_exponent
    assert (exponent < 0) is stable


def test_trophic_chain():
    limit = skerry.limit("trophic_chain")
    (focus,) = [each for each in limit.equilibria if each.stable]
    assert list(focus.state.values()) == approx([818.18182, 666.66667, 208.33333], abs=1e-5)
    assert focus.eigenvalues[0].imag
    assert limit.threshold is None  # without consumers the resource piles up
    diagram = limit.diagram("Q", 0.25, 0.45, points=3)
    assert events(diagram) == [("hopf", approx(0.37288587, abs=1e-8))]
    assert diagram.bifurcations["frequency"][0] == approx(0.22013971, abs=1e-8)


def test_trophic_cycle():
    cycle = skerry.limit("trophic_chain", parameters={"Q": 0.4}).attractor
    assert (cycle.kind, cycle.stable, cycle.lyapunov_exponent) == ("cycle", True, 0)
    assert cycle.period == approx(29.6523, abs=5e-5)
    assert cycle.range["N1"] == approx((331.46, 1377.92), abs=0.006)


@pytest.mark.parametrize("migration", [0.01, 5])
def test_migration_does_not_stabilise_like_patches(migration):
    parameters = {"Q": 0.4, "migration": migration}
    limit = skerry.limit("trophic_chain", landscape={"patches": 6}, parameters=parameters)
    assert not any(each.stable for each in limit.equilibria)
    assert limit.synchrony["full"].stable


def test_the_rings_modes_lose_stability_in_turn():
    diagram = skerry.limit("oscillator_ring").diagram("mu", -0.3, 0.8, points=3)
    damping = 2 * (1 - np.cos(2 * np.pi * np.arange(3) / 8))
    assert events(diagram) == [("hopf", approx(0.3 * each, abs=1e-8)) for each in damping]
    assert events(diagram)[2][1] == approx(0.6)
    assert diagram.bifurcations["frequency"][2] == approx(0.91651514, abs=1e-8)
    assert list(diagram.bifurcations["uniform"]) == [True, False, False]


def test_the_quarter_phase_wave_is_born_unstable():
    wave = {
        "X1": "size * (c + 0.25 * cos(pi * index / 2))",
        "X2": "size * (c - 0.23 * sin(pi * index / 2) + 0.1 * cos(pi * index / 2))",
    }
    limit = skerry.limit("oscillator_ring", parameters={"mu": 0.61}, initial=wave)
    cycle = limit.cycle(period=7)
    assert cycle.stable is False and len(cycle.multipliers) == 15
    assert cycle.period == approx(2 * np.pi / 0.91651514, rel=0.005)
    # So near its birth, the wave has the equilibrium's growth: mu / 2, less its own damping.
    assert cycle.lyapunov_exponent == approx(0.3, abs=0.01)
    x = cycle.orbit(per_patch=True).query("variable == 'X1'")["value"].to_numpy().reshape(-1, 8)
    assert np.ptp(x[:, 0]) > 30
    assert np.roll(x[:, 0], -len(x) // 4) == approx(x[:, 1], abs=0.3)
    # Each patch's neighbours cancel, so the odd patches can lag the even ones by any amount.
    assert x[:, :6] + x[:, 2:] == approx(800)
    assert np.isclose(cycle.multipliers, 1).sum() == 1 and "family" in cycle.note


def test_transverse_multipliers_are_those_of_the_whole_ring():
    """Solved on the whole network, from a start that is not in step."""
    full = skerry.limit("oscillator_ring", landscape={"patches": 5}).synchrony["full"]
    start = {"X1": "600 + index", "X2": 400}
    whole = skerry.limit("oscillator_ring", landscape={"patches": 5}, initial=start).attractor
    assert whole.kind == "cycle" and whole.period == approx(full.attractor.period)
    assert list(full.modes["eigenvalue_weight"]) == approx(2 * np.cos([0.4 * np.pi, 0.8 * np.pi]))
    for multiplier in full.modes["multiplier"]:
        assert np.isclose(whole.multipliers, multiplier, rtol=1e-5).sum() == 2
