"""The limit under periodic forcing, against closed forms and SciPy's integrator."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import skerry

ONE_PATCH = {"kind": "well_mixed", "patches": 1}
SEASON = "(1 + swing * cos(2 * pi * time()))"


def forced(counts, rules, initial, **more):
    model = {"time": "continuous", "counts": counts, "rule": rules, "initial": initial}
    return model | {"forcing_period": 1, "landscape": ONE_PATCH} | more


def rule(rate, **change):
    return {"change": change, "rate": rate}


def pulses(growth, **more):
    """Deaths all year and Ricker births once a year, so that the period map is Ricker's."""
    births = {"set": {"N": "N * exp(1 + r * (1 - exp(1) * N / 1000))"}, "at": {"every": 1}}
    return forced(["N"], [rule("N", N=-1), births], {"N": 900}, parameters={"r": growth}, **more)


def test_the_periodic_threshold_is_not_that_of_the_averaged_rates():
    rules = [rule(f"15 * {SEASON} * I / (1 + I)", E=1), rule("8 * E", E=-1, I=1)]
    model = forced(["E", "I"], [*rules, rule("10 * I", I=-1)], {"I": 1}, parameters={"swing": 0.8})

    def radius(divisor):
        def change(t, y):
            births = 15 * (1 + 0.8 * math.cos(2 * math.pi * t)) / divisor
            return ([[-8, births], [8, -10]] @ y.reshape(2, 2)).ravel()

        end = solve_ivp(change, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-14).y[:, -1]
        return max(abs(np.linalg.eigvals(end.reshape(2, 2))))

    right = brentq(lambda divisor: radius(divisor) - 1, 1, 2)
    assert right == pytest.approx(1.38240047, abs=1e-8)
    assert skerry.limit(model).threshold == pytest.approx(right, 1e-7)
    assert skerry.limit(model, parameters={"swing": 0}).threshold == pytest.approx(1.5, 1e-7)


@pytest.mark.parametrize(("growth", "period"), [(1.5, 1), (2.2, 2), (2.6, 4)])
def test_annual_and_longer_cycles(growth, period):
    attractor = skerry.limit(pulses(growth)).attractor
    assert (attractor.kind, attractor.period) == ("cycle", period)


def test_the_state_that_returns_each_year_and_its_multiplier():
    (found,) = (e for e in skerry.limit(pulses(1.5)).equilibria if e.stable)
    assert found.state["N"] == pytest.approx(1000, 1e-7)
    assert found.eigenvalues == pytest.approx([1 - 1.5], 1e-6)


@pytest.mark.system
def test_a_diagram_finds_where_the_annual_cycle_turns_biennial():
    found = skerry.limit(pulses(1.5)).diagram("r", 1.5, 2.3, points=5).bifurcations
    assert found["kind"].tolist() == ["flip"]
    assert found["parameters.r"].tolist() == pytest.approx([2], 1e-5)


def test_synchrony_of_a_forced_cycle():
    """Hopping at 0.1 on a ring of four damps the slowest mode at the rate 0.1, beside the rest."""
    model = pulses(1.5)
    model["rule"].append({"move": "N", "rate": 0.1})
    (state,) = skerry.limit(model, landscape=nx.cycle_graph(4)).synchrony.values()
    assert state.lyapunov_number == pytest.approx(0.5 * math.exp(-0.1), 1e-5)


def test_a_false_period_is_refused():
    with pytest.raises(skerry.SkerryError, match="forcing_period"):
        skerry.limit(pulses(1.5, forcing_period=1.5))


@pytest.mark.parametrize(
    "extra", ["floor(time()) % 7 == 6", "220.2 < time() < 220.3", "0.2 < time() < 0.3"]
)
def test_a_rare_departure_from_the_period_is_refused(extra):
    model = forced(["N"], [rule(f"N * (1 + ({extra}))", N=1), rule("N * N", N=-1)], {"N": 1})
    with pytest.raises(skerry.SkerryError, match="forcing_period"):
        skerry.limit(model)


def test_a_record_that_repeats_with_straight_lines():
    births = {"times": [0.5, 1.5, 2.5], "values": [1, 5, 3], "repeat": 3, "between": "linear"}
    rules = [rule("N * births", N=1), rule("N * (1 + N / 100)", N=-1)]
    model = forced(["N"], rules, {"N": 1}, series={"births": births}, forcing_period=3)
    assert skerry.limit(model).threshold == pytest.approx(3)


def test_without_a_period_there_are_no_equilibria():
    model = pulses(1.5)
    del model["forcing_period"]
    limit = skerry.limit(model)
    assert not limit.equilibria
    assert any("forcing_period" in note for note in limit.notes)


def epidemic(contact, recovery, *more, period=1):
    rules = [
        {"change": {"S": 1}, "rate": 20_000},
        {"change": {"S": -1}, "rate": "0.02 * S"},
        {"change": {"S": -1, "I": 1}, "rate": f"({contact}) * S * I / 1e6"},
        {"change": {"I": -1, "R": 1}, "rate": f"{recovery} * I"},
        {"change": {"R": -1}, "rate": "0.02 * R"},
        *more,
    ]
    model = {"time": "continuous", "counts": ["S", "I", "R"], "species": ["I"], "rule": rules}
    model |= {"forcing_period": period, "landscape": {"kind": "well_mixed", "patches": 1}}
    return skerry.limit(model, initial={"S": 1_000_000, "I": 100})


@pytest.mark.system
@pytest.mark.parametrize(
    ("ratio", "recovery", "swing"),
    [(0.9, 365, 0.9), (18, 100, 0.02), (0.3, 1500, 0.3), (0.9, 4000, 1)],
)
def test_the_threshold_through_troughs_and_growth_beyond_floating_point(ratio, recovery, swing):
    """With one infected class, it is that of the mean rates."""
    limit = epidemic(f"{ratio * recovery} * (1 - {swing} * sin(2 * pi * time()))", recovery)
    assert (limit.threshold, limit.growth) == pytest.approx((ratio, (ratio - 1) * recovery))


@pytest.mark.system
def test_pulse_vaccination_eradicates_through_a_deep_trough():
    pulse = {"set": {"S": "binomial(S, 0.1)"}, "at": {"every": 4}}
    limit, kept = epidemic(1800, 100, pulse, period=4), np.exp(-0.08)
    first = 0.1 * (1 - kept) / (1 - 0.1 * kept)
    threshold = 18 * (1 - (1 - first) * (1 - kept) / 0.08)
    (free,) = limit.equilibria
    assert limit.threshold == pytest.approx(threshold) and free.stable
    expected = [kept, 0.1 * kept, np.exp(400 * (threshold - 1))]
    assert np.real(free.eigenvalues) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.system
@pytest.mark.parametrize(
    ("contact", "recovery", "stable"),
    [("500 + sin(2 * pi * time())", 1500, True), ("3600 * (1 - sin(2 * pi * time()))", 4000, None)],
)
def test_a_factor_beyond_floating_point_decides_only_what_it_can(contact, recovery, stable):
    """The second passes through a trough of exp(-1350) and recovers most of the way."""
    (free,) = epidemic(contact, recovery).equilibria
    assert free.stable is stable


def test_a_period_may_be_written_with_pi():
    rules = [{"change": {"N": 1}, "rate": "(2 + cos(time())) * N"}]
    rules += [{"set": {"N": "binomial(N, 0.01)"}, "at": {"every": "pi"}}]
    model = {"time": "continuous", "counts": ["N"], "rule": rules, "forcing_period": "2 * pi"}
    limit = skerry.limit(model, landscape={"kind": "well_mixed", "patches": 1}, initial={"N": 1})
    assert limit.threshold == pytest.approx(2 * np.pi / np.log(100))


@pytest.mark.system
@pytest.mark.parametrize("shift", [0, 0.25])
@pytest.mark.parametrize("winter", [300, 900, 1300])
def test_adults_that_hatch_afresh_each_spring(winter, shift):
    """None lives through the winter, so a map of the eggs alone has the same multiplier."""
    now = f"((time() + {shift}) % 1)"
    rules = [
        {"change": {"D": -1, "A": 1}, "rate": f"20 * D * ({now} < 0.2)"},
        {"change": {"A": -1}, "rate": f"A * where({now} < 0.5, 1, {winter})"},
        {"change": {"D": 1}, "rate": f"48 * A * exp(-A / 100) * (0.3 <= {now} < 0.5)"},
    ]
    model = {"time": "continuous", "counts": ["A", "D"], "rule": rules, "forcing_period": 1}

    def year(eggs):
        adults = eggs * 20 / 19 * (np.exp(-0.2) - np.exp(-4)) * np.exp(-0.1)
        return eggs * np.exp(-4) + 4800 * (
            np.exp(-adults * np.exp(-0.2) / 100) - np.exp(-adults / 100)
        )

    eggs = optimize.brentq(lambda x: year(x) - x, 10, 2000)
    limit = skerry.limit(model, landscape={"kind": "well_mixed", "patches": 1}, initial={"D": 100})
    slope = (year(eggs + 0.01) - year(eggs - 0.01)) / 0.02
    assert limit.attractor.multipliers == pytest.approx([slope, 0], abs=1e-6)
    assert limit.attractor.range["A"][0] > 0 or winter > 1000  # where it underflows


def test_a_two_year_life_cycle_has_a_state_with_both_cohorts():
    rules = [{"change": {x: -1}, "rate": f"{x} / 2"} for x in "JA"]
    rules += [{"set": {"J": "poisson(6 * A / (1 + A / 100))", "A": "J"}, "at": {"every": 1}}]
    model = {"time": "continuous", "counts": ["J", "A"], "rule": rules, "forcing_period": 1}
    limit = skerry.limit(model, landscape={"kind": "well_mixed", "patches": 1}, initial={"J": 100})
    assert limit.equilibria[-1].state["J"] == pytest.approx(600 - 100 * np.e)


def test_a_rate_without_a_value_is_named_as_the_reason():
    rules = [
        {"change": {"F": 1}, "rate": "F * F / (F + M)"},
        {"change": {"F": -1}, "rate": "2 * F"},
    ]
    rules += [{"set": {"M": 30}, "at": {"every": 1}}]
    model = {"time": "continuous", "counts": ["F", "M"], "species": ["F"], "rule": rules}
    model |= {"forcing_period": 1, "landscape": {"kind": "well_mixed", "patches": 1}}
    limit = skerry.limit(model, initial={"F": 10})
    assert limit.threshold is None and "0 / 0" in " ".join(limit.notes)


@pytest.mark.system
def test_species_that_thrive_in_each_others_troughs():
    rules = [{"change": {x: -1}, "rate": f"{rate} * {x}"} for x, rate in (("A", 890), ("B", 850))]
    rules += [
        {"change": {x: 1}, "rate": f"900 * (1 {sign} sin(2 * pi * time())) * {x}"}
        for x, sign in ("A+", "B-")
    ]
    model = {"time": "continuous", "counts": ["A", "B"], "rule": rules, "forcing_period": 1}
    limit = skerry.limit(model, landscape={"kind": "well_mixed", "patches": 1})
    assert (limit.threshold, limit.growth) == pytest.approx((90 / 85, 50))
