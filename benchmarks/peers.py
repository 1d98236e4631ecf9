"""The workloads on other software. Runs in the peers' own environment.

Each function sets its workload up, and returns one that runs replicates and gives their outcomes.
"""

import inspect
import itertools
import math

import networkx as nx
import numpy as np
from timing import PATCHES, main


def graph():
    return nx.random_regular_graph(8, PATCHES, seed=1)


def a_eon():
    import EoN

    network, times = graph(), np.arange(21)

    def run():
        t, _, infected = EoN.fast_SIS(network, 0.25, 1.0, rho=0.5, tmax=20)
        return [EoN.subsample(times, t, infected)[-1] / PATCHES]

    return run


def d_numpy():
    links = nx.to_scipy_sparse_array(graph(), dtype=np.float32, format="csr") / np.float32(8)
    rng = np.random.default_rng(1)

    def run():
        start = np.tile(np.arange(PATCHES)[:, None] < PATCHES // 2, 64)
        occupied, series = rng.permuted(start, axis=0), []
        for _ in range(200):
            values = occupied.astype(np.float32)
            y = values.mean(axis=0)
            chance = (1 - np.exp(-10 * (links @ values))) * (1 - y**0.9)
            occupied = rng.random(values.shape, np.float32) < np.where(
                occupied, np.float32(0.05), chance
            )
            series.append(y)
        return occupied.mean(axis=0).tolist()

    return run


def d_mesa():
    import mesa
    from mesa.discrete_space import FixedAgent, Network

    class Patch(FixedAgent):
        def __init__(self, model, cell, occupied):
            super().__init__(model)
            self.cell, self.occupied = cell, occupied

        def decide(self):
            if self.occupied:
                chance = 0.05
            else:
                near = sum(agent.occupied for agent in self.cell.neighborhood.agents) / 8
                chance = (1 - math.exp(-10 * near)) * (1 - self.model.share**0.9)
            self.next = self.random.random() < chance

        def advance(self):
            self.occupied = self.next

    class Disturbance(mesa.Model):
        def __init__(self, network, rng):
            super().__init__(rng=rng)
            plain = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}
            self.grid = Network(network, random=self.random, **plain)
            for cell, rank in zip(self.grid.all_cells, self.rng.permutation(PATCHES), strict=True):
                Patch(self, cell, bool(rank < PATCHES // 2))
            self.share, self.datacollector = 0.5, mesa.DataCollector({"occupied": "share"})

        def step(self):
            self.agents.do("decide")
            self.agents.do("advance")
            self.share = sum(agent.occupied for agent in self.agents) / PATCHES
            self.datacollector.collect(self)

    network, seeds = graph(), itertools.count()

    def run():
        model = Disturbance(network, next(seeds))
        for _ in range(200):
            model.step()
        return [model.share]

    return run


def b_rebop():
    import rebop

    system, seeds = rebop.Gillespie(), itertools.count()
    pressure = "1.5 * (p11 + 0.4 * p21) / (p1 + p2 + p11 + p21)"
    for rate, before, after in [
        (120.0, [], ["p1"]),
        (80.0, [], ["p2"]),
        (0.1, ["p1"], []),
        (0.1, ["p2"], []),
        (0.15, ["p11"], []),
        (0.3, ["p21"], []),
        (0.05, ["p1"], ["p2"]),
        (0.05, ["p11"], ["p21"]),
        (f"p1 * {pressure}", ["p1"], ["p11"]),
        (f"p2 * {pressure}", ["p2"], ["p21"]),
    ]:
        system.add_reaction(rate, before, after)
    start = {"p1": 800, "p2": 1200, "p11": 50}

    def run():
        runs = [system.run(start, tmax=200, nb_steps=100, rng=next(seeds)) for _ in range(50)]
        return [float(series["p11"][-1]) for series in runs]

    return run


def c_rebop():
    import rebop

    system, seeds, ring = rebop.Gillespie(), itertools.count(), range(64)
    for i in ring:
        x, y = f"X{i}", f"Y{i}"
        system.add_reaction(1.0, [x], [x, x])
        system.add_reaction(f"{x} * {x} / 300 + {x} * {y} / (100 + {x})", [x], [])
        system.add_reaction(f"0.5 * {x} * {y} / (100 + {x})", [], [y])
        system.add_reaction(0.2, [y], [])
        for name, step in itertools.product("XY", (-1, 1)):
            system.add_reaction(0.05, [f"{name}{i}"], [f"{name}{(i + step) % 64}"])
    start = {f"{name}{i}": count for name, count in (("X", 67), ("Y", 130)) for i in ring}

    def run():
        series = system.run(start, tmax=50, nb_steps=50, rng=next(seeds), sparse=True)
        return [float(np.mean([series[f"X{i}"][-1] for i in ring]))]

    return run


if __name__ == "__main__":
    main(globals())
