"""Exact answers, against independent values, closed forms and chains written by hand."""

import json
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import skerry
from checks import assert_means
from master_equation import CASES, switch
from skerry.analysis.theory.master_equation.chain import SINKS, explore
from skerry.analysis.theory.master_equation.extinction import Extinction
from skerry.analysis.theory.master_equation.state_space import StateSpace
from skerry.analysis.theory.master_equation.uniformization import transient


def mixed(patches):
    return {"kind": "well_mixed", "patches": patches}


def levins(patches, **parameters):
    return skerry.exact(
        "levins", landscape=mixed(patches), initial={"occupied": 1}, parameters=parameters
    )


def one_patch(*rules, time="continuous", start=1, **options):
    model = {"time": time, "counts": ["N"], "rule": list(rules)}
    return skerry.exact(model, landscape=mixed(1), initial={"N": start}, **options)


def change(step, rate):
    return {"change": {"N": step}, "rate": rate}


def noted(chain, words):
    return any(words in note for note in chain.notes)


@pytest.mark.parametrize(
    ("patches", "time", "mean", "variance"),
    [
        (20, 69.29841334, None, None),
        (50, 12223.19722, 0.47662397, 0.558054),
        (100, 128096977.9, 0.48930452, 0.523335),
        (400, 9.051150518e32, 0.49746125, 0.505171),
    ],
)
def test_levins(patches, time, mean, variance):
    chain = levins(patches)
    assert chain.mean_extinction_time == approx(time, rel=1e-9)
    assert (chain.states, chain.extinction_probability) == (patches + 1, 1)
    assert (chain.max_count, chain.truncation_error) == (None, 0)
    if mean:
        assert chain.quasi_stationary_mean["occupied"] == approx(mean, abs=1e-8)
        assert patches * chain.quasi_stationary.sd["occupied"] ** 2 == approx(variance, abs=1e-6)


def test_extinction_after_an_immense_time_is_exponential():
    chain, time = levins(400), 9.051150518e32
    assert chain.quasi_stationary.decay_rate * time == approx(1, rel=1e-9)
    found = chain.extinct_by([1e20, time])["probability"]
    assert list(found) == approx([1e20 / time, 1 - math.exp(-1)], rel=1e-8, abs=0)


@pytest.mark.parametrize("n", [100, pytest.param(10_000, marks=pytest.mark.heavy)])
def test_a_time_beyond_floating_point_has_a_logarithm(n):
    rate = 10_000 if n == 100 else 2
    down = total = 0  # the time to go one step down, in whole numbers of 1e-30
    for k in range(n, 0, -1):
        down = int(Fraction(10**30, k) + Fraction(rate * (n - k), n) * down)
        total += down
    chain = levins(n, colonization=rate)
    assert chain.log10_mean_extinction_time == approx(math.log10(total) - 30, abs=1e-8)
    assert chain.mean_extinction_time is None and noted(chain, "beyond floating point")
    assert chain.quasi_stationary_mean["occupied"] == approx(1 - 1 / rate, abs=2e-4)


@pytest.mark.parametrize(
    ("patches", "means"),
    [
        (100, [0.533228, 0.213053, 0.263068, 0.471558, 0.366361, 0.372688]),
        (1000, [0.533228, 0.211578, 0.227934, 0.512874, 0.236170, 0.505587]),
    ],
)
def test_disturbance(patches, means):
    chain = skerry.exact("disturbance", landscape=mixed(patches), parameters={"p": 0.98})
    table = chain.summary([1, 2, 10, 11, 100, 101]).query("variable == 'occupied'")
    assert list(table["mean"]) == approx(means, abs=1e-6)


def test_a_ceiling_after_a_poisson_draw_needs_no_truncation():
    parameters = {"life_history": 0, "K": [10, 20]}
    chain = skerry.exact("ceiling", parameters=parameters, initial={"N": [8, 0]})
    assert (chain.states, chain.max_count, chain.truncation_error) == (11 * 21, None, 0)
    assert chain.extinct_by([60])["probability"][0] == approx(0.34, abs=0.005)
    assert chain.summary([60])["mean"][0] == approx((5.09 + 5.81) / 2, abs=0.04)


@pytest.mark.parametrize("name", CASES)
def test_the_joint_distribution_is_that_of_the_chain_written_by_hand(name):
    case = CASES[name]
    system = skerry.exact(case.model, landscape=case.landscape, initial=case.initial)
    space = StateSpace(system._chains.space.system, lump=False)
    chain = explore(space, 8, math.inf if case.events else case.until)
    (chances,) = transient(chain, np.array([case.until], float))
    tables = space.tables(chain.rows[SINKS:])
    configs = np.zeros((len(tables), 4, 3), int)
    configs[:, :, 0] = np.arange(space.states) @ tables[:, : space.states]
    configs[:, :, 1 : 1 + len(space.model.counts)] = tables[:, space.states :].swapaxes(1, 2)
    ours = {tuple(map(tuple, c)): p for c, p in zip(configs.tolist(), chances[SINKS:], strict=True)}
    theirs = case.distribution()
    assert sum(abs(ours.get(c, 0) - theirs.get(c, 0)) for c in ours | theirs) < 1e-11


def three_states(time):
    key = "rate" if time == "continuous" else "probability"
    rules = [
        switch("a", "b", key, "0.1 * near(b) + 0.1 * near_mean(c * near_mean(b))"),
        switch("b", "c", key, "0.2 * q"),
        switch("b", "a", key, "0.1 * q", together="all"),
        switch("c", "a", key, "0.3 + 0.1 * mean(a * q)"),
    ]
    model = {"time": time, "states": ["a", "b", "c"], "species": ["b", "c"], "rule": rules}
    return model | {"parameters": {"q": [1, 1, 1, 2]}}, {"b": 0.5, "c": [0.3, 0, 0.3, 0.1]}


def walkers(time):
    key = "rate" if time == "continuous" else "probability"
    rules = [
        {"move": "N", key: "0.2 + 0.1 * N", "survival": 0.9},
        {"set": {"N": "binomial(N, 0.5)"}, key: 0.2, "together": "all"},
    ]
    return {"time": time, "counts": ["N"], "rule": rules}, {"N": [2, 0, 1, 0]}


@pytest.mark.parametrize("landscape", [mixed(4), nx.complete_graph(4)], ids=["mixed", "complete"])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("build", [three_states, walkers])
def test_lumping_changes_no_answer(build, time, landscape):
    model, initial = build(time)
    lumped = skerry.exact(model, landscape=landscape, initial=initial)
    whole = explore(StateSpace(lumped._chains.space.system, lump=False), 8)
    assert lumped.states < len(whole.rows) - SINKS
    extinction = Extinction(whole)
    assert lumped.mean_extinction_time == approx(math.exp(extinction.log_time.value), rel=1e-11)
    settled = extinction.quasi_stationary.value[0] @ whole.totals / 4
    assert list(lumped.quasi_stationary_mean.values()) == approx(settled, abs=1e-9)
    (chances,) = transient(whole, np.array([3.0]))
    assert list(lumped.summary([3])["mean"]) == approx(chances @ whole.totals / 4)


def test_a_random_start():
    model, _ = three_states("continuous")
    ring = {"kind": "ring", "patches": 4}
    chain = skerry.exact(model, landscape=ring, initial={"b": 0.25, "c": [1, 0.5, 0, 0]})
    table = chain.distribution([0])
    assert list(table["b"]) == [0.25, 0.25]
    assert dict(zip(table["c"], table["probability"], strict=True)) == approx({0.25: 0.5, 0.5: 0.5})


def test_linear_births_and_deaths():
    chain, t = one_patch(change(1, "0.5 * N"), change(-1, "N")), np.array([0.5, 4])
    assert chain.mean_extinction_time == approx(2 * math.log(2), rel=1e-10)
    assert 0 < chain.truncation_error < 1e-12
    assert chain.quasi_stationary.mean["N"] == approx(2, rel=1e-8)
    assert chain.quasi_stationary.sd["N"] ** 2 == approx(2, rel=1e-7)
    assert chain.quasi_stationary.decay_rate == approx(0.5, rel=1e-8)
    mean = np.exp(-t / 2)
    assert list(chain.extinct_by(t)["probability"]) == approx((1 - mean) / (1 - mean / 2))
    assert list(chain.summary(t)["sd"]) == approx(np.sqrt(3 * mean * (1 - mean)))


def test_no_number_is_given_where_the_cut_matters():
    chain = one_patch(change(1, "2 * N"), change(-1, "N"), max_count=60)
    assert chain.truncation_error == approx(0.5)
    assert chain.mean_extinction_time is chain.quasi_stationary is None
    assert chain.extinction_probability is None and noted(chain, "at least 0.5")
    with pytest.raises(skerry.SkerryError, match="by time 5 a count has passed 60"):
        chain.summary([0.1, 5])


def test_discrete_deaths():
    chain = one_patch({"set": {"N": "binomial(N, 0.25)"}}, time="discrete", start=2)
    assert chain.mean_extinction_time == approx(2 / 0.75 - 1 / (1 - 0.25**2))
    assert chain.quasi_stationary.decay_rate == approx(math.log(4))
    doomed = one_patch({"set": {"N": "max(N - 1, 0)"}}, time="discrete", start=3)
    assert doomed.mean_extinction_time == approx(3) and doomed.quasi_stationary is None


def test_a_count_that_grows_for_ever_is_followed_for_a_while():
    chain = one_patch({"change": {"N": 1}, "probability": 0.5}, time="discrete", start=60)
    table = chain.summary([25])
    assert (table["mean"][0], table["sd"][0], table["truncation_error"][0]) == approx(
        (72.5, 2.5, 0)
    )
    steady = one_patch({"change": {"N": 1}}, time="discrete")
    assert steady.summary([50])["mean"][0] == 51


def test_counts_that_need_too_many_states_are_refused():
    with pytest.raises(skerry.SkerryError, match=r"more than 100,000 states; it has up to 3\.38e9"):
        str(skerry.exact("trophic_chain"))


@pytest.mark.heavy
def test_births_moves_and_a_ceiling_match_simulation():
    options = {"parameters": {"K": [4, 7]}, "initial": {"N": 2}}
    chain = skerry.exact("ceiling", **options)
    result = skerry.run("ceiling", until=30, replicates=200_000, seed=1, **options)
    last, ours = result.summary.iloc[-1], chain.summary([30]).iloc[0]
    assert chain.max_count is None
    assert_means(last["mean"], last["se"], ours["mean"])
    p = chain.extinct_by([30])["probability"][0]
    assert_means(result.points[0].extinct, math.sqrt(p * (1 - p) / 200_000), p)


def test_a_species_that_returns_has_a_first_absence():
    chain = one_patch(change(1, "N == 0"), change(-1, "4 * N"))
    assert chain.mean_extinction_time == approx(0.25) and noted(chain, "first absence")
    assert chain.quasi_stationary is None
    assert chain.extinct_by([1])["probability"][0] == approx(1 - math.exp(-4))


def test_uncertain_extinction_takes_for_ever():
    chain = one_patch(change(1, "N * (N < 4)"), change(-1, "N * (N < 4)"))
    assert chain.extinction_probability == approx(0.75)
    assert chain.mean_extinction_time is chain.quasi_stationary is None
    assert noted(chain, "infinite")


def test_underflow_is_not_taken_for_safety():
    chain = one_patch({"set": {"N": "min(poisson(900 * N), 2)"}}, time="discrete")
    assert chain.extinction_probability is None and noted(chain, "below 1e-300")


@pytest.mark.parametrize(
    ("rule", "time", "words"),
    [
        (change(1, "2.5 - N"), "continuous", "the rate is -0.5"),
        (change(-1, 1), "continuous", "a count would become -1"),
        ({"change": {"N": 1}, "probability": "N / 2"}, "discrete", "the probability is 1.5"),
        ({"set": {"N": "N / 2"}}, "discrete", "a count would become 0.5"),
        ({"set": {"N": "binomial(2, N)"}}, "discrete", "the p of binomial.. is 2"),
        ({"move": "N", "rate": 1, "survival": 2}, "continuous", "the survival is 2"),
    ],
)
def test_a_fault_in_a_reachable_state(rule, time, words):
    with pytest.raises(skerry.SkerryError, match=f"rule 1: in patch .*{words}"):
        str(one_patch(rule, time=time))


def test_a_bad_draw_that_is_never_made_is_no_fault():
    rule = {"set": {"N": "where(N > 0, binomial(1, 0.5 / N), 0)"}}
    assert one_patch(rule, time="discrete").mean_extinction_time == approx(2)


def test_noise_is_refused():
    rule = {"set": {"N": "poisson(N * exp(weather))"}}
    model = {"time": "discrete", "counts": ["N"], "noise": {"weather": {}}, "rule": [rule]}
    with pytest.raises(skerry.SkerryError, match="no finite chain"):
        skerry.exact(model, landscape=mixed(1))


def test_the_command(command):
    options = ["--set", "landscape.patches=20", "--set", "initial.occupied=1"]
    status, out, _ = command("exact", "levins", "--json", *options)
    record = json.loads(out)
    assert status == 0 and record["mean_extinction_time"] == approx(69.29841334)
    assert sum(record["quasi_stationary_mean"].values()) == approx(1)
    assert "Mean extinction time: 69.298413" in command("exact", "levins", *options)[1]
    out = command("exact", "levins", "--json", *options, "--set", "parameters.extinction=0")[1]
    assert json.loads(out)["mean_extinction_time"] is None and "not certain" in out


def test_the_command_at_given_times(command, tmp_path):
    """Each of three individuals lives to time t with probability exp(-t ** 2)."""
    (tmp_path / "ageing.toml").write_text(
        'time = "continuous"\ncounts = ["N"]\ninitial = { N = 3 }\n'
        'rule = [{ change = { N = -1 }, rate = "2 * time() * N" }]\n'
        'landscape = { kind = "well_mixed", patches = 1 }\n'
    )
    assert "--at" in command("exact", "ageing.toml")[1]
    rows = json.loads(command("exact", "ageing.toml", "--at", "1", "--at", "0.5", "--json")[1])[
        "at"
    ]
    for row, time in zip(rows, (0.5, 1), strict=True):
        alive = np.exp(-(time**2))
        assert (row["time"], row["extinct_by"]) == approx((time, (1 - alive) ** 3))
        assert (row["mean"]["N"], row["sd"]["N"] ** 2) == approx(
            (3 * alive, 3 * alive * (1 - alive))
        )
    assert "N: mean 1.1036383, sd 0.83524" in command("exact", "ageing.toml", "--at", "1")[1]
    assert command("exact", "ageing.toml", "--at", "-1")[0] == 2


def test_too_many_states_are_refused(command):
    options = ["--set", "landscape.kind=ring", "--set", "landscape.patches=20"]
    status, out, error = command("exact", "levins", *options)
    assert (status, out) == (2, "") and "1,048,576 states" in error


def births_and_deaths(births, deaths, **options):
    rules = [{"change": {"N": 1}, "rate": births}, {"change": {"N": -1}, "rate": deaths}]
    model = {"time": "continuous", "counts": ["N"], "rule": rules}
    return skerry.exact(model, landscape=mixed(1), initial={"N": 1}, **options)


@pytest.mark.parametrize(
    ("births", "deaths"),
    [
        ("N * (0.1 + 3 * N**4 / (60**4 + N**4))", "N * (1 + N / 300)"),
        ("N * (0.1 + 3 * N / 160)", "N * (1 + (N / 160)**2)"),  # rests just below a bound
        ("N * (0.2 + N / 100) * (N < 300)", "N"),
        ("N * (0.2 + 2 * (N > 40)) * (N < 200)", "N"),  # has no equilibrium but 0
    ],
)
def test_a_long_life_beyond_an_allee_threshold_is_not_cut_off(births, deaths):
    """From one individual, the threshold is passed less than once in 1e12 times."""
    up, down = (eval(rate, {"N": np.arange(1.0, 2000)}) for rate in (births, deaths))
    by_hand = (np.cumprod(np.append(1, (up / down)[:-1])) / down).sum()
    assert by_hand > 1e20
    assert births_and_deaths(births, deaths).mean_extinction_time == approx(by_hand)


def test_a_bound_of_ones_own_below_a_threshold_gets_a_note():
    cut = births_and_deaths("N * (0.2 + N / 100) * (N < 300)", "N", max_count=40)
    assert cut.mean_extinction_time < 2 and "beyond the bound of 40" in cut.notes[0]
