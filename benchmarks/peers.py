"""The workloads on other software. Runs in the peers' own environment.

Each function sets its workload up, and returns one that runs replicates and gives their outcomes.
"""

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


if __name__ == "__main__":
    main(globals())
