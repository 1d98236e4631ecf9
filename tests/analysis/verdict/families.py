"""Families of models whose cause is known from how they are built.

Each function draws one case: a rule file, and the causes that may be named. Run this file to print
the confusion table of docs/verdict.md.
"""

from collections import Counter

import numpy as np

import skerry

CASES = 12  # of each family
ONE = {"kind": "well_mixed", "patches": 1}


def document(time, rules, initial, landscape, until, rng, replicates=600, **more):
    every = (
        until // rng.choice([1, 2, 5, 10]) if time == "discrete" else until / rng.choice([1, 7, 50])
    )
    run = {
        "until": until,
        "every": float(every),
        "replicates": replicates,
        "seed": int(rng.integers(99)),
    }
    names = {} if "states" in more else {"counts": list(initial)}
    model = {"time": time, "rule": rules, "initial": initial, "landscape": landscape, "run": run}
    return model | names | more


def some_landscape(rng):
    kind = str(rng.choice(["ring", "lattice", "well_mixed"]))
    return {"kind": kind, "patches": int(rng.choice([16, 49, 100]))}


def unlike(rng, landscape, mean):
    return (mean * rng.uniform(0.4, 1.6, landscape["patches"])).tolist()


def events(**rates):
    """`up` and `down` are the rates at which N gains and loses one."""
    return [{"change": {"N": 1 if way == "up" else -1}, "rate": x} for way, x in rates.items()]


def linear(rng):
    landscape = some_landscape(rng)
    values = {"b": unlike(rng, landscape, 0.3), "a": rng.uniform(0.2, 2)}
    if rng.random() < 0.5:
        rules = [*events(up="b * N + a", down="N"), {"move": "N", "rate": 0.5}]
        return document("continuous", rules, {"N": 3}, landscape, 5, rng, 30, parameters=values), ()
    rules = [{"set": {"N": "poisson(b * N + a)"}}, {"move": "N", "probability": 0.5}]
    return document("discrete", rules, {"N": 3}, landscape, 10, rng, 30, parameters=values), ()


def local_growth(rng):
    """Small counts, in like or unlike patches, with plain movement."""
    landscape, size = some_landscape(rng), rng.uniform(3, 9)
    values = {"K": unlike(rng, landscape, size) if rng.random() < 0.5 else size, "m": rng.random()}
    if rng.random() < 0.5:
        rules = [*events(up="2 * N + 0.05", down="N + N * N / K"), {"move": "N", "rate": "m"}]
        model = document("continuous", rules, {"N": 2}, landscape, 8, rng, 200, parameters=values)
    else:
        growth = {"set": {"N": "poisson(2 * N / (1 + N / K) + 0.05)"}}
        rules = [growth, {"move": "N", "probability": "m"}][:: rng.choice([1, -1])]
        model = document("discrete", rules, {"N": 2}, landscape, 20, rng, 200, parameters=values)
    return model, ("finite_size",)


def levins(rng, landscape, gain, *more, replicates=40, **values):
    rules = [
        {"from": "no", "to": "yes", "rate": gain},
        {"from": "yes", "to": "no", "rate": 1},
        *more,
    ]
    start, names = {"yes": 0.5}, {"states": ["no", "yes"], "parameters": values}
    return document("continuous", rules, start, landscape, 10, rng, replicates, **names)


def large_ring(rng):
    """Each patch has two states, so only its covariance with its neighbours matters."""
    ring = {"kind": "ring", "patches": int(rng.choice([500, 2000, 10_000]))}
    c = rng.uniform(3, 5)
    if rng.random() < 0.6:
        c = unlike(rng, ring, c) if rng.random() < 0.5 else c
        return levins(rng, ring, "c * near_mean(yes)", c=c), ("spatial_correlation",)
    rules = [
        {"from": "no", "to": "yes", "probability": "c * near_mean(yes) / 6"},
        {"from": "yes", "to": "no", "probability": 0.25},
    ]
    names = {"states": ["no", "yes"], "parameters": {"c": c}}
    return document("discrete", rules, {"yes": 0.5}, ring, 30, rng, 40, **names), (
        "spatial_correlation",
    )


def weather(rng, size, growth, replicates=2000):
    landscape = ONE if rng.random() < 0.3 else {"kind": "ring", "patches": 8}
    values = {"K": size, "r": rng.uniform(0.3, 1.2), "s": rng.uniform(0.3, 0.5), "m": rng.random()}
    rules = [{"set": {"N": growth}}, {"move": "N", "probability": "m"}]
    more = {"parameters": values, "noise": {"w": {}}}
    return document("discrete", rules, {"N": "K"}, landscape, 20, rng, replicates, **more)


def huge_counts_in_noise(rng):
    growth = rng.choice(["N * exp(r * (1 - N / K) + s * w)", "2 * exp(s * w) * N / (1 + N / K)"])
    return weather(rng, 10.0 ** rng.integers(5, 10), f"poisson({growth})"), ("environmental_noise",)


def ceiling(rng):
    """Linear but for one corner."""
    landscape = ONE if rng.random() < 0.4 else some_landscape(rng)
    values = {"K": int(rng.integers(15, 50)), "r": rng.uniform(1, 1.15)}
    start, runs = {"N": "K"}, 3000 // landscape["patches"] + 200
    if rng.random() < 0.4:
        rules = events(up="r * min(N, K) + 0.5", down="N")
        return document("continuous", rules, start, landscape, 10, rng, runs, parameters=values), (
            "kink",
        )
    born, move = "poisson(r * N + 0.5)", {"move": "N", "probability": 0.2}
    rules = [{"set": {"N": f"min({born}, K)"}}, move]
    if rng.random() < 0.5:
        rules = [{"set": {"N": born}}, move, {"set": {"N": "min(N, K)"}}]
    return document("discrete", rules, start, landscape, 20, rng, runs, parameters=values), (
        "kink",
    )


STORM = {"from": "yes", "to": "no", "rate": "d * (index % 4 > 0)", "together": "all"}


def regional_events(rng):
    """In so large a system that nothing else is left to chance."""
    if rng.random() < 0.5:
        mixed = {"kind": "well_mixed", "patches": 1000}
        values = {"c": rng.uniform(2.5, 4), "d": rng.uniform(0.6, 1)}
        model = levins(rng, mixed, "c * mean(yes) + 0.01", STORM, replicates=1000, **values)
        return model, ("shared_noise",)
    rules = [
        {"set": {"N": "poisson(r * N / (1 + N / 1e6))"}},
        {"set": {"N": "binomial(N, 0.1)"}, "probability": 0.2, "together": "all"},
    ]
    values, ring = {"r": rng.uniform(2, 3)}, {"kind": "ring", "patches": 5}
    model = document("discrete", rules, {"N": 10**6}, ring, 10, rng, 4000, parameters=values)
    return model, ("shared_noise",)


def doomed(rng):
    """Few founders, of a population that is huge once it takes off."""
    values = {"r": rng.uniform(1.4, 2), "K": 1e6}
    rules = [{"set": {"N": "poisson(r * N / (1 + N / K))"}}]
    start = {"N": int(rng.integers(1, 3))}
    model = document("discrete", rules, start, ONE, 100, rng, parameters=values)
    model["run"]["every"] = 100  # on the way up, the founders' luck also shifts the survivors
    return model, ("extinction",)


def ricker(rng, r, size, until):
    rules, values = [{"set": {"N": "poisson(N * exp(r * (1 - N / K)))"}}], {"r": r, "K": size}
    return document("discrete", rules, {"N": "K / 2"}, ONE, until, rng, parameters=values)


def oscillator(rng):
    if rng.random() < 0.5:
        return ricker(rng, rng.uniform(2.1, 2.2), rng.uniform(200, 400), 300), ("dephasing",)
    rules = [
        {"change": {"X": 1}, "rate": "V"},
        {"change": {"X": -1}, "rate": "X"},
        {"change": {"X": -1, "Y": 1}, "rate": "b * X"},
        {"change": {"X": 1, "Y": -1}, "rate": "X * X * Y / V**2"},
    ]
    values, start = (
        {"V": int(rng.integers(200, 400)), "b": rng.uniform(2.6, 3)},
        {"X": "V", "Y": "V"},
    )
    return document("continuous", rules, start, ONE, 200, rng, 300, parameters=values), (
        "dephasing",
    )


def chaotic(rng):
    r = rng.choice([2.75, 2.8, 2.85, 2.9, 3.0, 3.3])  # outside the periodic windows
    return ricker(rng, r, 10.0 ** rng.integers(4, 9), 100), ("chaos",)


def small_counts_in_noise(rng):
    growth = "poisson(2 * exp(s * w) * N / (1 + N / K) + 0.2)"
    return weather(rng, int(rng.integers(2, 8)), growth), ("finite_size", "environmental_noise")


def ceiling_in_noise(rng):
    return weather(rng, 1e6, "min(poisson(N * exp(r / 4 + s * w)), K)"), (
        "kink",
        "environmental_noise",
    )


def ring_with_storms(rng):
    ring, values = (
        {"kind": "ring", "patches": 400},
        {"c": rng.uniform(4, 6), "d": rng.uniform(0.2, 1)},
    )
    model = levins(rng, ring, "c * near_mean(yes) + 0.01", STORM, replicates=300, **values)
    return model, ("spatial_correlation", "shared_noise")


def small_counts_under_a_ceiling(rng):
    landscape = some_landscape(rng)
    values = {"K": unlike(rng, landscape, 8), "top": int(rng.integers(9, 14))}
    growth = {"set": {"N": "min(poisson(2 * N / (1 + N / K) + 0.05), top)"}}
    rules = [growth, {"move": "N", "probability": 0.3}]
    model = document("discrete", rules, {"N": 2}, landscape, 20, rng, 200, parameters=values)
    return model, ("finite_size", "kink")


FAMILIES = [
    linear,
    local_growth,
    large_ring,
    huge_counts_in_noise,
    ceiling,
    regional_events,
    doomed,
    oscillator,
    chaotic,
    small_counts_in_noise,
    ceiling_in_noise,
    ring_with_storms,
    small_counts_under_a_ceiling,
]


def verdicts(family):
    """Each with the causes that it may name."""
    for case in range(CASES):
        model, causes = family(np.random.default_rng(case))
        yield skerry.run(model).verdict, causes


if __name__ == "__main__":
    for family in FAMILIES:
        found = [each for each, _ in verdicts(family) if each.outcome == "differs"]
        named = Counter(cause for each in found for cause in each.causes or ["none"])
        print(family.__name__, f"{len(found)} of {CASES} differ:", dict(named), flush=True)
