"""Levins' rules on three graphs that share one mean field. Writes graph_shapes.png."""

import matplotlib.pyplot as plt
import networkx as nx

import skerry

graphs = {
    "ring": nx.cycle_graph(400),
    "lattice": nx.grid_2d_graph(20, 20, periodic=True),
    "random, degree 20": nx.random_regular_graph(20, 400, seed=1),
}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
for ax, (name, graph) in zip(axes, graphs.items(), strict=True):
    result = skerry.run("levins", landscape=graph, replicates=200, seed=1)
    result.plot(ax=ax).set_title(name)
    print(f"{name}: {result.verdict}")
figure.savefig("graph_shapes.png")
