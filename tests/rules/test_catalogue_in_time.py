"""The catalogue's models with seasons, set times, pairs and observables. Each paper's headline
result, and what finite size does to it, against answers worked out without Skerry."""

import networkx as nx
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import skerry
from checks import ALARM, assert_means, fit, rows


def run(source, **options):
    return skerry.run(source, **{"seed": 1, "workers": 1, "explain": False} | options)


def path(limit, times, variables):
    """[time, variable]"""
    table = limit.trajectory(times).pivot(index="time", columns="variable", values="value")
    return table[list(variables)].to_numpy()


def values(result, variable):
    """[replicate, time]"""
    table = result.replicates.query("variable == @variable")
    return table.pivot(index="replicate", columns="time", values="value").to_numpy()


def at_the_end(result, variable):
    return values(result, variable)[:, -1]


def died_out(result):
    return result.ends["extinct_at"].notna().to_numpy()


def compared(first, second, alternative="two-sided"):
    """The p-value for two sets of yes-or-no outcomes having the same chance."""
    table = [[np.sum(each), len(each) - np.sum(each)] for each in (first, second)]
    return stats.fisher_exact(table, alternative).pvalue


def assert_more_often(first, second):
    assert compared(first, second, "greater") < ALARM, (np.mean(first), np.mean(second))


def assert_mean(samples, exact):
    assert_means(np.mean(samples, axis=0), stats.sem(samples), exact)


# extinction_debt


def hierarchy(competitors, destroyed):
    """The equilibrium, solved from the best competitor down."""
    c = 0.1 / 0.8 ** (2 * np.arange(competitors) + 1)
    p = np.zeros(competitors)
    for i in range(competitors):
        p[i] = max(0, 1 - destroyed - 0.1 / c[i] - p[:i] @ (1 + c[:i] / c[i]))
    return p


@pytest.mark.parametrize(
    ("competitors", "destroyed", "lost"), [(4, 0.1, 0), (4, 0.3, 1), (4, 0.55, 2), (6, 0.72, 3)]
)
def test_the_best_competitors_are_lost_first(competitors, destroyed, lost):
    parameters = {"competitors": competitors, "D": destroyed}
    limit = skerry.limit("extinction_debt", parameters=parameters)
    before, after = path(limit, [49, 20_000], [f"S{i + 1}" for i in range(competitors)])
    assert before == pytest.approx(0.2 * 0.8 ** np.arange(competitors))
    assert after == pytest.approx(hierarchy(competitors, destroyed), abs=1e-7)
    assert (after < 1e-7).tolist() == [i < lost for i in range(competitors)]


def test_the_debt_is_paid_over_many_generations():
    """The best competitor is logistic, and after the destruction its growth rate is negative."""
    waited, c, start = np.array([0, 10, 100, 400]), 0.125, 0.2 * 0.7
    growth = 0.7 * c - 0.1
    expected = growth / (c + (growth / start - c) * np.exp(-growth * waited))
    found = path(skerry.limit("extinction_debt"), 50 + waited, ["S1"])[:, 0]
    assert found == pytest.approx(expected)
    assert found[2] > 0.01  # after ten lifetimes


@pytest.mark.system
def test_few_sites_lose_a_competitor_that_the_limit_keeps():
    """It ignores the others, so its number is a birth-death chain on the intact sites."""
    sites, k = 40, np.arange(41)

    def chain(intact, time):
        births = 0.125 * k * np.maximum(intact - k, 0) / sites
        rates = np.diag(births[:-1], 1) + np.diag(0.1 * k[1:], -1)
        return linalg.expm(time * (rates - np.diag(rates.sum(axis=1))))

    before, exact = chain(sites, 50)[8], np.zeros(sites + 1)
    for intact in k:
        kept = stats.hypergeom.pmf(k, sites, k[:, None], intact)
        exact += stats.binom.pmf(intact, sites, 0.9) * before @ kept @ chain(intact, 30)
    options = {"landscape": {"patches": sites}, "initial": {"S1": 0.2, "S2": 0.15, "S3": 0.1}}
    result = run("extinction_debt", parameters={"D": 0.1}, until=80, replicates=4000, **options)
    held = np.rint(sites * at_the_end(result, "S1")).astype(int)
    assert fit(held.tolist(), dict(enumerate(exact))) > ALARM
    assert exact[0] > 1 / 3
    assert rows(result, "S1")["limit"].min() > 0.1


# measles


def seir(amplitude, times, coupling=0.0, start=((0.058,), (0.0004,), (0.00025,))):
    """The infectious share, as [town, time], in one town or in two that are linked."""

    def slope(t, y):
        s, e, i = y.reshape(3, -1)
        met = (1 - coupling) * i + coupling * i[::-1]
        new = 1250 * (1 + amplitude * np.cos(2 * np.pi * t)) * s * met
        return np.ravel([0.02 * (1 - s) - new, new - 45.02 * e, 45 * e - 73.02 * i])

    options = {"t_eval": times, "rtol": 1e-9, "atol": 1e-14}
    found = solve_ivp(slope, (0, times[-1]), np.ravel(start), "LSODA", **options)
    return found.y.reshape(3, -1, len(times))[2]


@pytest.mark.system
@pytest.mark.parametrize(("amplitude", "years"), [(0.02, 1), (0.1, 2)])
def test_stronger_seasons_make_measles_biennial(amplitude, years):
    limit = skerry.limit("measles", parameters={"amplitude": amplitude})
    assert (limit.attractor.kind, limit.attractor.period) == ("cycle", years)
    times = [150, 151, 152]
    expected = 500_000 * seir(amplitude, times)[0]
    assert path(limit, times, "I")[:, 0] == pytest.approx(expected, rel=1e-4)
    assert expected[2] == pytest.approx(expected[0], rel=1e-3)
    assert (expected[1] == pytest.approx(expected[0], rel=1e-3)) == (years == 1)


def test_measles_spreads_to_a_linked_town():
    start, times = np.array([[29_000, 35_000], [200, 0], [125, 0]]), [0.5, 1, 2]
    initial = dict(zip("SEI", start.tolist(), strict=True))
    limit = skerry.limit("measles", landscape=nx.path_graph(2), initial=initial)
    expected = 500_000 * seir(0.1, times, 0.01, start / 500_000).mean(axis=0)
    assert path(limit, times, "I")[:, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.system
def test_measles_fades_out_in_a_small_town_unless_a_city_is_near():
    def towns(sizes, coupling):
        parameters = {"N": sizes, "coupling": coupling, "amplitude": 0.02}
        options = {"until": 5, "every": 0.1, "replicates": 20, "per_patch": True}
        result = run("measles", landscape=nx.path_graph(2), parameters=parameters, **options)
        infected = result.patches.query("variable in ['E', 'I']")
        infected = infected.groupby(["replicate", "time", "patch"])["value"].sum()
        free = infected.to_numpy().reshape(20, -1, 2) == 0
        assert values(result, "faded_out") == pytest.approx(free.mean(axis=2))
        assert rows(result, "I")["limit"].min() > 50
        return free[:, -10:].all(axis=1).T  # for the whole of the last year

    town, city = towns([30_000, 1_000_000], 0)
    assert_more_often(town, city)
    assert_more_often(town, towns([30_000, 1_000_000], 0.05)[0])


# rock_paper_scissors

HANDS = ["rock", "paper", "scissors"]


@pytest.mark.parametrize("mobility", [1e-4, 1e-2])
def test_mixed_hands_spiral_out_to_the_edge_whatever_the_mobility(mobility):
    def slope(_, logs):
        x = np.exp(logs)
        return 1.5 * (1 - x.sum()) - 0.8 * np.roll(x, -1)

    times, start = [5, 20, 100], np.log([0.3, 0.25, 0.2])
    expected = solve_ivp(slope, (0, 100), start, t_eval=times, rtol=1e-11, atol=1e-12).y.T
    parameters = {"mobility": mobility, "mu": 1.5, "sigma": 0.8}
    found = path(skerry.limit("rock_paper_scissors", parameters=parameters), times, HANDS)
    assert np.log(found) == pytest.approx(expected, abs=1e-5)
    assert found[-1].min() < 1e-6


@pytest.mark.system
def test_mobility_and_small_lattices_lose_diversity():
    def lost(patches, mobility):
        options = {"landscape": {"patches": patches}, "parameters": {"mobility": mobility}}
        result = run("rock_paper_scissors", until=300, every=100, replicates=24, **options)
        assert result.points[0].path == "rejection"
        gone = np.min([at_the_end(result, hand) for hand in HANDS], axis=0) == 0
        assert np.array_equal(died_out(result), gone)
        return gone

    sedentary = lost(1600, 1e-4)
    assert_more_often(lost(1600, 3e-3), sedentary)
    assert_more_often(lost(100, 1e-4), sedentary)


@pytest.mark.system
def test_mobility_is_the_mean_squared_displacement_over_the_area():
    start = {"rock": "row == 10 and column == 10", "paper": "row < 8", "scissors": "row > 12"}
    options = {"landscape": {"patches": 441}, "until": 1, "every": 1, "replicates": 2000}
    experiment = {
        "model": "rock_paper_scissors",
        "parameters": {"mobility": 0.01, "sigma": 0, "mu": 0},
        "observe": {"squared": "total(rock * ((row - 10)**2 + (column - 10)**2))"},
    }
    assert_mean(at_the_end(run(experiment, initial=start, **options), "squared"), 4.41)


# arid_vegetation


def covers(b):
    """The vegetated equilibria, lowest first: where the three shares add up to 1."""
    v = Polynomial([0, 1])
    recovery = 0.0001 + 0.9 * v
    roots = ((1 - v) * (b - 0.3 * v) * recovery - 0.15 * (recovery + 0.2)).roots()
    return sorted(x.real for x in roots if x.imag == 0 and 0 < x.real < 1)


@pytest.mark.parametrize(("b", "stable"), [(0.6, [1, 0, 1]), (0.46, [1, 0, 1]), (0.44, [1])])
def test_drylands_are_bistable_and_collapse_at_once(b, stable):
    landscape = {"kind": "well_mixed", "patches": 1000}
    limit = skerry.limit("arid_vegetation", landscape=landscape, parameters={"b": b})
    found = sorted(limit.equilibria, key=lambda each: each.state["vegetated"])
    assert [each.state["vegetated"] for each in found] == pytest.approx([0, *covers(b)])
    assert [each.stable for each in found] == stable
    assert not 0 < found[-1].state["vegetated"] < 0.25


@pytest.mark.system
def test_vegetation_breaks_up_and_dies_before_the_limit_does():
    def dryland(b, patches, **options):
        landscape = {"patches": patches}
        options |= {"until": 1200, "every": 600, "replicates": 20}
        return run("arid_vegetation", landscape=landscape, parameters={"b": b}, **options)

    wet, dry = dryland(0.8, 900), dryland(0.6, 900, per_patch=True)
    assert at_the_end(dry, "largest_patch").max() < at_the_end(wet, "largest_patch").min()
    assert at_the_end(dry, "vegetation_patches").min() > at_the_end(wet, "vegetation_patches").max()

    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30, periodic=True))
    maps = dry.patches.query("time == 1200 and variable == 'vegetated'")["value"].to_numpy()
    stands = [
        [len(each) for each in nx.connected_components(torus.subgraph(np.flatnonzero(plants)))]
        for plants in maps.reshape(20, 900)
    ]
    assert at_the_end(dry, "vegetation_patches").tolist() == list(map(len, stands))
    assert at_the_end(dry, "largest_patch").tolist() == list(map(max, stands))

    for doomed, b in ((dryland(0.6, 25), 0.6), (dryland(0.5, 900), 0.5)):
        assert rows(doomed, "vegetated")["limit"][1200] == pytest.approx(covers(b)[-1], rel=1e-4)
        assert_more_often(at_the_end(doomed, "vegetated") == 0, at_the_end(dry, "vegetated") == 0)


# red_noise


def ricker_losses(colour, capacity, runs=20_000):
    rng = np.random.default_rng(2)
    n, weather = np.full(runs, capacity), rng.normal(size=runs)
    for _ in range(50):
        n = rng.poisson(n * np.exp(1.5 * (1 - n / (capacity * np.exp(0.55 * weather)))))
        weather = colour * weather + np.sqrt(1 - colour**2) * rng.normal(size=runs)
    return n == 0


def test_the_limit_is_ricker_in_average_weather():
    expected = [10.0]
    for _ in range(9):
        expected.append(expected[-1] * np.exp(1.5 * (1 - expected[-1] / 100)))
    limit = skerry.limit("red_noise", initial={"N": 10})
    assert path(limit, range(10), "N")[:, 0] == pytest.approx(expected)


@pytest.mark.system
@pytest.mark.parametrize("r", [0.5, 1.5])
@pytest.mark.parametrize("colour", [-0.7, 0, 0.7])
def test_red_weather_calms_a_large_population_only_if_it_overshoots(r, colour):
    """In mild weather, x = log(N / K) follows x' = (1 - r) x + r sigma weather."""
    parameters = {"r": r, "colour": colour, "K": 1e12, "sigma": 0.001}
    result = run("red_noise", parameters=parameters, until=40, every=40, replicates=4000)
    echo = (1 - r) * colour
    variance = (r * 0.001) ** 2 / (1 - (1 - r) ** 2) * (1 + echo) / (1 - echo)
    assert_mean(np.log(at_the_end(result, "N") / 1e12) ** 2, variance)


@pytest.mark.system
def test_red_weather_and_large_size_lower_the_risk():
    lost = {}
    for colour, capacity in [(0, 100), (0.7, 100), (0.7, 10)]:
        parameters = {"colour": colour, "K": capacity}
        result = run("red_noise", parameters=parameters, until=50, every=50, replicates=4000)
        lost[colour, capacity] = at_the_end(result, "N") == 0
        assert compared(lost[colour, capacity], ricker_losses(colour, capacity)) > ALARM / 3
    assert_more_often(lost[0, 100], lost[0.7, 100])
    assert_more_often(lost[0.7, 10], lost[0.7, 100])


# harvested_stages

STAGES = ["hatchlings", "small", "large", "subadults", "novices", "remigrants", "mature"]
STAYING = np.array([0, 0.7370, 0.6610, 0.6907, 0, 0, 0.8089])
GROWING = np.array([0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091, 0])
EGGS = np.array([0, 0, 0, 0, 127, 4, 80])
SHARES = np.array([0.2065, 0.6698, 0.1146, 0.0066, 0.0004, 0.0003, 0.0018])
SPARED = np.array([1, 1, 0.9, 0.9, 0.9, 0.9, 0.9])


def projection(size, years):
    """[time, stage]"""
    matrix = np.diag(STAYING) + np.diag(GROWING[:-1], -1)
    matrix[0] = EGGS
    n = [np.floor(size * SHARES)]
    for year in range(1, years + 1):
        n.append(matrix @ n[-1] * (SPARED if year % 5 == 0 else 1))
    return np.array(n)


def turtle_losses(size, threshold, years, runs=20_000):
    rng = np.random.default_rng(2)
    fates = np.column_stack([STAYING, GROWING, 1 - STAYING - GROWING])
    n, lost = np.tile(np.floor(size * SHARES).astype(int), (runs, 1)), np.zeros(runs, bool)
    for year in range(1, years + 1):
        eggs, drawn = rng.poisson(n @ EGGS), rng.multinomial(n, fates)
        n = drawn[..., 0] + np.column_stack([eggs, drawn[:, :-1, 1]])
        if year % 5 == 0:
            n = rng.binomial(n, SPARED)
        lost |= n[:, 4:].sum(axis=1) < threshold
    return lost


def test_turtles_decline_and_large_juveniles_matter_more_than_eggs():
    def growth(**parameters):
        limit = skerry.limit("harvested_stages", parameters={"harvest": 0} | parameters)
        before, after = path(limit, [300, 301], STAGES).sum(axis=1)
        return after / before

    assert growth() == pytest.approx(0.945031, abs=1e-6)
    assert growth(G1=1) < 1 < growth(P3=0.661 * 1.3, G3=0.0147 * 1.3)


def test_the_harvest_comes_every_fifth_year():
    found = path(skerry.limit("harvested_stages"), range(21), STAGES)
    assert found == pytest.approx(projection(200_000, 20))


@pytest.mark.system
def test_few_turtles_cross_the_threshold_before_their_mean_does():
    lost = []
    for scale in (1, 100):
        size, threshold = 200_000 * scale, 20 * scale
        parameters = {"size": size, "threshold": threshold}
        result = run("harvested_stages", parameters=parameters, until=39, replicates=2000)
        expected = projection(size, 39)
        assert expected[:, 4:].sum(axis=1).min() > threshold
        assert_mean(np.column_stack([at_the_end(result, each) for each in STAGES]), expected[-1])
        lost.append(died_out(result))
    assert compared(lost[0], turtle_losses(200_000, 20, 39)) > ALARM
    assert_more_often(*lost)
