"""Small models, each written twice: as rules, and by hand as a Markov chain that owes nothing to
Skerry. A configuration is a tuple with one (state, X, Y) for each patch.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

LABELS = ["a", 7, ("c", 1), "d"]
AREA = [0.5, 1.0, 2.0, 1.5]
CLUSTER = ["north", "south", "north", "south"]
# One-way links, a self-loop, a weight of 0, a missing weight, and a layer that only some have.
LINKS = [
    (0, 1, {"weight": 0.7, "far": 2.0}),
    (1, 0, {"weight": 0.1}),
    (1, 2, {}),
    (2, 2, {"weight": 0.3}),
    (2, 3, {"weight": 1.6, "far": 1.0}),
    (0, 3, {"weight": 0.0, "far": 0.5}),
    (0, 2, {"weight": 0.2}),
]
PATCHES = range(4)


def graph():
    g = nx.DiGraph()
    g.add_nodes_from((LABELS[i], {"area": AREA[i], "cluster": CLUSTER[i]}) for i in PATCHES)
    g.add_edges_from((LABELS[u], LABELS[v], data) for u, v, data in LINKS)
    return g


def weights(layer):
    w = np.zeros((4, 4))
    for u, v, data in LINKS:
        w[u, v] = data.get(layer, 1.0 if layer == "weight" else 0.0)
    return w


W, FAR, EVERYWHERE = weights("weight"), weights("far"), np.ones((4, 4))
GROUPS = [[0, 2], [1, 3]]


def binomial(k, n, p):
    return math.comb(n, k) * p**k * (1 - p) ** (n - k)


def share(values, w, i):
    return values @ w[:, i] / w[:, i].sum() if w[:, i].any() else 0.0


def column(config, k):
    return np.array([patch[k] for patch in config])


def put(config, i, state=None, dx=0, dy=0):
    s, x, y = config[i]
    new = (s if state is None else state, int(x + dx), int(y + dy))
    return (*config[:i], new, *config[i + 1 :])


def each(config, patches, outcomes):
    """The distribution after the patches act independently, all reading `config`.
    `outcomes(i)` lists (probability, edits), and an edit is (patch, keywords of `put`)."""
    now = {config: 1.0}
    for i in patches:
        after = defaultdict(float)
        for (before, p), (q, edits) in itertools.product(now.items(), outcomes(i)):
            for j, edit in edits:
                before = put(before, j, **edit)
            after[before] += p * q
        now = after
    return {k: p for k, p in now.items() if p > 0}


def levels(rates):
    """One draw against several rates: (width, who is struck) for each range of the draw."""
    cuts = sorted({0.0, *rates.values()})
    return [(b - a, [i for i in rates if rates[i] >= b]) for a, b in itertools.pairwise(cuts)]


def one_mover(i, w, survival, d):
    """Where one leaving individual of the count `d` ("dx" or "dy") ends."""
    ends = [(survival * w[i, j] / w[i].sum(), [(j, {d: 1})]) for j in PATCHES]
    return [(p, [(i, {d: -1}), *edits]) for p, edits in [*ends, (1 - survival, [])] if p]


def migration(config, k, patches, chance, w, survival):
    individuals = [i for i in patches if w[i].any() for _ in range(config[i][k])]

    def outcomes(i):
        moves = one_mover(i, w, survival(i), "dx" if k == 1 else "dy")
        return [(1 - chance(i), [])] * (chance(i) < 1) + [(chance(i) * p, e) for p, e in moves]

    return each(config, individuals, outcomes)


@dataclass
class Case:
    model: dict
    start: tuple
    until: float
    landscape: object = field(default_factory=graph)
    events: object = None  # continuous: config -> [(rate, config)]
    stages: tuple = ()  # discrete: each config -> {config: probability}
    wrong: dict = field(default_factory=dict)  # parameters that are a little off

    @property
    def initial(self):
        states = self.model.get("states", [])
        start = {name: (column(self.start, 0) == k) * 1.0 for k, name in enumerate(states) if k}
        counts = self.model.get("counts", [])
        return start | {name: column(self.start, k + 1) for k, name in enumerate(counts)}

    def distribution(self):
        if self.events:
            return self._solve()
        now = {self.start: 1.0}
        for stage in self.stages * int(self.until):
            after = defaultdict(float)
            for config, p in now.items():
                for new, q in stage(config).items():
                    after[new] += p * q
            now = after
        return now

    def _solve(self):
        index, configs, entries = {self.start: 0}, [self.start], []
        for config in configs:
            for rate, new in self.events(config):
                if rate > 0:
                    if new not in index:
                        index[new] = len(configs)
                        configs.append(new)
                    entries += [(rate, index[new], index[config]), (-rate, *[index[config]] * 2)]
        rates, to, source = zip(*entries, strict=True)
        generator = sparse.csc_array((rates, (to, source)), shape=(len(configs),) * 2)
        final = expm_multiply(generator * self.until, np.eye(1, len(configs))[0])
        return dict(zip(configs, final, strict=True))


def switch(source, target, key, value, **more):
    return {"from": source, "to": target, key: value, **more}


def succession_events(c):
    state = column(c, 0)
    grass, wood = state == 1, state == 2
    for i in PATCHES:
        if state[i] == 0:
            yield 1.5 * (grass * AREA) @ W[:, i] + 0.8 * grass.mean() * AREA[i], put(c, i, 1)
        if grass[i]:
            yield 0.3 + share(wood, FAR, i), put(c, i, 2)
            yield 0.6 * (1 - share(grass, W, i)), put(c, i, 0)
    for group in GROUPS:
        for rate, struck in levels({i: AREA[i] * (0.2 + wood.mean()) for i in group if wood[i]}):
            yield rate, *each(c, struck, lambda i: [(1, [(i, {"state": 0})])])


SUCCESSION = Case(
    {
        "time": "continuous",
        "states": ["bare", "grass", "wood"],
        "parameters": {"seed": 1.5, "rain": "0.8 * area"},
        "rule": [
            switch("bare", "grass", "rate", "seed * near(grass * area) + rain * mean(grass)"),
            switch("grass", "wood", "rate", '0.3 + near_mean(wood, "far")'),
            switch("grass", "bare", "rate", "0.6 * (1 - near_mean(grass))"),
            switch("wood", "bare", "rate", "area * (0.2 + mean(wood))", together="cluster"),
        ],
    },
    start=((2, 0, 0), (1, 0, 0), (2, 0, 0), (0, 0, 0)),
    until=1.5,
    events=succession_events,
    wrong={"rain": "1.0 * area"},
)


def tangled_events(c):
    on = column(c, 0)
    for i in PATCHES:
        if on[i]:
            yield (
                math.exp(-AREA[i] * (on @ W).sum() / 4) + 0.2 * (on @ W[:, i] > 0.25),
                put(c, i, 0),
            )
        else:
            yield 0.1 + (on @ W @ W)[i] + (on @ FAR)[i] * (on * AREA).sum(), put(c, i, 1)
            yield (on.mean() - 0.6) * (on.mean() - 0.55) * 2, put(c, i, 1)
            yield (3 - AREA[i]) * (1.2 - on.mean()) * (on.sum() < 2), put(c, i, 1)


# Nested aggregates, a rate that does not separate, and one whose two parts are both negative.
TANGLED = Case(
    {
        "time": "continuous",
        "states": ["off", "on"],
        "parameters": {"base": 0.1},
        "rule": [
            switch("on", "off", "rate", "exp(-area * mean(near(on))) + 0.2 * (near(on) > 0.25)"),
            switch(
                "off", "on", "rate", 'base + near(near(on)) + near(on * total(on * area), "far")'
            ),
            switch("off", "on", "rate", "(mean(on) - 0.6) * (mean(on) - 0.55) * 2"),
            switch("off", "on", "rate", "(area - 3) * (mean(on) - 1.2) * (total(on) < 2)"),
        ],
    },
    start=((1, 0, 0), (0, 0, 0), (0, 0, 0), (0, 0, 0)),
    until=1.0,
    events=tangled_events,
    wrong={"base": 0.15},
)


def herd_events(w, far, area, groups):
    def events(c):
        x = column(c, 1)
        for i in PATCHES:
            yield 0.4 * x[i] * (x[i] - 1), put(c, i, dx=-2, dy=1)
            yield 0.9 * c[i][2], put(c, i, dx=2, dy=-1)
            if w[i].any():
                for p, edits in one_mover(i, w, 1 / (1 + 0.1 * area[i]), "dx"):
                    yield p * x[i] * 0.7 * area[i], *each(c, [i], lambda _, e=edits: [(1, e)])
            for k in range(x[i] + 1):
                yield 0.1 * binomial(k, x[i], 0.3), put(c, i, dx=k - x[i])
        for group in groups:
            for rate, struck in levels({i: 0.3 * area[i] for i in group}):
                for new, p in migration(c, 1, struck, lambda i: 1, far, lambda i: 1).items():
                    yield rate * p, new

    return events


def herd(far, together):
    return {
        "time": "continuous",
        "counts": ["X", "Y"],
        "parameters": {"hop": 0.7},
        "rule": [
            {"change": {"X": -2, "Y": 1}, "rate": "0.4 * X * (X - 1)"},
            {"change": {"X": 2, "Y": -1}, "rate": "0.9 * Y"},
            {"move": "X", "rate": "hop * area", "survival": "1 / (1 + 0.1 * area)"},
            {"set": {"X": "binomial(X, 0.3)"}, "rate": 0.1},
            {"move": "X", "rate": "0.3 * area", "along": far, "together": together},
        ],
    }


def well_mixed(model):
    return model | {"parameters": model["parameters"] | {"area": AREA}}


HERD_START = ((0, 3, 0), (0, 1, 0), (0, 0, 0), (0, 0, 0))
MIXED = {"kind": "well_mixed", "patches": 4}
HERD = Case(
    herd("far", "cluster"),
    HERD_START,
    1.5,
    events=herd_events(W, FAR, AREA, GROUPS),
    wrong={"hop": 0.8},
)
HERD_MIXED = Case(
    well_mixed(herd("weight", "all")),
    HERD_START,
    1.0,
    MIXED,
    events=herd_events(EVERYWHERE, EVERYWHERE, AREA, [PATCHES]),
    wrong={"hop": 0.85},
)


def seasons_first(c):
    """Fire is decided by cluster and drought for all; the rest share what those leave."""
    state, after = column(c, 0), defaultdict(float)
    fire = {i: 0.15 * AREA[i] * (state[i] == 1) for i in PATCHES}
    drought = {i: 0.1 / (1 - fire[i]) * (state[i] == 1) for i in PATCHES}
    draws = [levels({i: fire[i] for i in group} | {None: 1.0}) for group in GROUPS]
    for (p, north), (q, south), (r, dry) in itertools.product(
        *draws, levels(drought | {None: 1.0})
    ):

        def outcomes(i, struck=north + south, dry=dry):
            if i in struck or i in dry:
                return [(1, [(i, {"state": 0 if i in struck else 2})])]
            if state[i] == 0:
                chance, new = 1 - math.exp(-1.2 * ((state == 1) @ W)[i] - 0.2), 1
            elif state[i] == 1:
                chance, new = 0.4 * (state == 2).mean() / (0.9 - fire[i]), 2
            else:
                chance, new = 0.3, 1
            return [(chance, [(i, {"state": new})]), (1 - chance, [])]

        for new, chance in each(c, PATCHES, outcomes).items():
            after[new] += p * q * r * chance
    return after


def seasons_second(c):
    def outcomes(i):
        chance = (c[i][0] == 2) * 0.5 * share(column(c, 0) == 1, FAR, i)
        return [(chance, [(i, {"state": 0})]), (1 - chance, [])]

    return each(c, PATCHES, outcomes)


SEASONS = Case(
    {
        "time": "discrete",
        "states": ["bare", "grass", "wood"],
        "parameters": {"seed": 1.2},
        "rule": [
            switch("bare", "grass", "probability", "1 - exp(-seed * near(grass) - 0.2)"),
            switch("grass", "wood", "probability", "0.4 * mean(wood)"),
            switch("grass", "bare", "probability", "0.15 * area", together="cluster"),
            switch("grass", "wood", "probability", 0.1, together="all"),
            switch("wood", "grass", "probability", 0.3),
            switch("wood", "bare", "probability", '0.5 * near_mean(grass, "far")', then=True),
        ],
    },
    start=((1, 0, 0), (2, 0, 0), (1, 0, 0), (0, 0, 0)),
    until=3,
    stages=(seasons_first, seasons_second),
    wrong={"seed": 1.4},
)


def nursery_stages(w, far):
    def breed(c):
        def outcomes(i):
            mean = 0.3 * (column(c, 1) @ w)[i] * (c[i][0] == 0)
            chances = [*stats.poisson.pmf([0], mean), stats.poisson.sf(0, mean)]
            return [
                (p, [(i, {"dx": min(c[i][1] + k, 2) - c[i][1]})]) for k, p in enumerate(chances)
            ]

        return each(c, [0], outcomes)

    def mature(c):
        def outcomes(i):
            grown = [(0.8 * binomial(k, c[i][1], 0.25), k) for k in range(c[i][1] + 1)]
            return [(0.2, []), *((p, [(i, {"dx": -k, "dy": k})]) for p, k in grown)]

        return each(c, PATCHES, outcomes)

    def cull(c):
        struck = each(c, PATCHES, lambda i: [(1, [(i, {"dy": -min(c[i][2], 1)})])])
        after = defaultdict(float, {c: 0.6})
        after[next(iter(struck))] += 0.4
        return after

    def spoil(c):
        chance = 0.3 * (c[0][0] == 0) * (c[0][2] > 0)
        return each(c, [0], lambda i: [(chance, [(i, {"state": 1})]), (1 - chance, [])])

    return (
        breed,
        lambda c: migration(c, 1, PATCHES, lambda i: 0.3 * AREA[i], w, lambda i: 0.9),
        mature,
        lambda c: migration(c, 2, PATCHES, lambda i: 0.2, far, lambda i: 1),
        cull,
        spoil,
    )


def nursery(far):
    return {
        "time": "discrete",
        "states": ["good", "spoilt"],
        "counts": ["X", "Y"],
        "parameters": {"hop": 0.3},
        "let": {"grown": "binomial(X, 0.25)", "born": "min(poisson(0.3 * near(X) * good), 1)"},
        "rule": [
            {"set": {"X": "where(area < 1, min(X + born, 2), X)"}},
            {"move": "X", "probability": "hop * area", "survival": 0.9},
            {"set": {"X": "X - grown", "Y": "Y + grown"}, "probability": 0.8},
            {"move": "Y", "probability": 0.2, "along": far},
            {"change": {"Y": -1}, "probability": "0.4 * (Y > 0)", "together": "all"},
            switch("good", "spoilt", "probability", "0.3 * (area < 1 and Y > 0)"),
        ],
    }


NURSERY_START = ((0, 1, 0), (0, 1, 0), (0, 0, 0), (0, 0, 0))
NURSERY = Case(nursery("far"), NURSERY_START, 2, stages=nursery_stages(W, FAR), wrong={"hop": 0.35})
NURSERY_MIXED = Case(
    well_mixed(nursery("weight")),
    NURSERY_START,
    2,
    MIXED,
    stages=nursery_stages(EVERYWHERE, EVERYWHERE),
    wrong={"hop": 0.36},
)

CASES = {
    "succession": SUCCESSION,
    "tangled": TANGLED,
    "herd": HERD,
    "herd_mixed": HERD_MIXED,
    "seasons": SEASONS,
    "nursery": NURSERY,
    "nursery_mixed": NURSERY_MIXED,
}
