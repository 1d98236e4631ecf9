"""The Mesa model: patch agents on a network, with a DataCollector."""

import inspect
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise, starmap
from typing import Any

import mesa
import numpy as np
from mesa.discrete_space import Network

from skerry.agents.events import Events
from skerry.agents.formulas import Formulas
from skerry.agents.patch import Links, Patch
from skerry.agents.stage import Stage
from skerry.agents.sum_tree import SumTree
from skerry.landscapes.graphs import to_graph
from skerry.rules.expression import Expr, walk
from skerry.rules.model import Rule
from skerry.system.batch import Plan
from skerry.system.system import System

# Mesa 3.5 computes a slow spring layout unless told not to; 3.3 does not know the argument.
_NO_LAYOUT = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}


class Metapopulation(mesa.Model):
    """One replicate. Each `step()` runs on to the plan's next sample time and collects data."""

    def __init__(self, system: System, plan: Plan, *, rng: np.random.Generator) -> None:
        super().__init__(rng=rng)
        self.system = system
        self.states, self.counts = system.model.states, system.model.counts
        self.well_mixed = system.landscape.well_mixed
        self.max_events = plan.max_events
        self.formulas = Formulas(system)
        self.now = 0.0
        self.noise: list[list[float]] = []  # this step's values, for each noise and patch
        self.changed: dict[Patch, Rule] = {}  # patches with a change to commit, and its cause
        self._totals: dict[Expr, SumTree] = {}
        self._times = plan.times[:0:-1].tolist()
        self._reach = max(map(_links_crossed, system.fields), default=0)

        self.grid = Network(to_graph(system.landscape), random=self.random, **_NO_LAYOUT)
        self.patches = self._create_patches()
        self._link_patches()
        self._stages = [
            Stage([system.rules[i] for i in stage], self.formulas, system)
            for stage in system.model.stages
        ]
        self._events = Events(self) if system.model.continuous else None
        self.datacollector = mesa.DataCollector(
            {name: partial(_census, name) for name in system.model.variables}
        )
        self.datacollector.collect(self)
        self.running = bool(self._times)

    def step(self) -> None:
        until = self._times.pop()
        if self._events:
            self._events.run_until(until)
            self.now = until
        while self.now < until:
            self.noise = [noise.draw(self.rng).tolist() for noise in self.system.noises]
            for stage in self._stages:
                stage.draw(self.rng)
                self.agents.do("decide", stage)
                self.commit([])
            self.now += 1
        self.datacollector.collect(self)
        self.running = bool(self._times)

    def commit(self, affected: Sequence[Patch]) -> None:
        """Make the prepared changes, and renew the totals' terms in the affected patches."""
        for patch in self.changed:
            patch.commit()
        self.changed.clear()
        self.formulas.shared_values.clear()
        for total, terms in self._totals.items():  # inner totals come first
            term = self.formulas[total.args[0]]
            for patch in affected:
                terms[patch.index] = term(patch)
            self.formulas.shared_values.clear()

    def total(self, total: Expr) -> float:
        if not self.system.model.continuous:  # once a stage, as the formulas remember it
            return sum(map(self.formulas[total.args[0]], self.patches))
        if total not in self._totals:
            for inner in walk([total]):
                if inner.op == "total" and inner not in self._totals:
                    self._totals[inner] = SumTree(map(self.formulas[inner.args[0]], self.patches))
        return self._totals[total].total

    def within_reach(self) -> list[Patch]:
        """The patches that are about to change, and those that read them through `near`."""
        found = dict.fromkeys(self.changed)
        for _ in range(self._reach):
            for patch in list(found):
                for links in patch.outgoing.values():
                    found.update((neighbour, None) for neighbour, _ in links)
        return list(found)

    def scatter(self, count: str, individuals: int, rule: Rule) -> None:
        """Send each individual to a random patch of a well-mixed landscape."""
        size = len(self.patches)
        if individuals < size:
            for index in self.rng.integers(size, size=individuals):
                self.patches[index].gain(count, 1, rule)
            return
        arrivals = self.rng.multinomial(individuals, np.full(size, 1 / size)).tolist()
        for patch, arriving in zip(self.patches, arrivals, strict=True):
            patch.gain(count, arriving, rule)

    def _create_patches(self) -> list[Patch]:
        start, labels = self.system.start, self.system.landscape.labels
        bounds = start.chances.cumsum(axis=0)[:-1]
        states = (self.rng.random(len(labels)) >= bounds).sum(axis=0)
        placed = np.repeat(np.arange(len(self.states)), start.placed)
        states[self.rng.permutation(np.array(start.free, int))[: len(placed)]] = placed
        counts = np.broadcast_to(start.counts, (len(self.counts), len(labels))).astype(np.int64)
        return [
            Patch(
                self,
                self.grid[label],
                index,
                self.states[states[index]] if self.states else "",
                dict(zip(self.counts, counts[:, index].tolist(), strict=True)),
            )
            for index, label in enumerate(labels)
        ]

    def _link_patches(self) -> None:
        """Mesa's network knows neither weights nor incoming links, so the patches keep them."""
        landscape = self.system.landscape
        for layer in self.system.layers:
            incoming, outgoing = (
                self._links(landscape.matrix(layer)),
                self._links(landscape.outgoing(layer)),
            )
            for patch, sources, targets in zip(self.patches, incoming, outgoing, strict=True):
                patch.incoming[layer], patch.outgoing[layer] = sources, targets

    def _links(self, matrix: Any) -> list[Links]:
        """Links of one weight from one patch share a tuple, which keeps them in the cache."""
        ends = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
        link = cache(lambda index, weight: (self.patches[index], weight))
        links = list(starmap(link, ends))
        return [links[a:b] for a, b in pairwise(matrix.indptr.tolist())]


def _links_crossed(node: Expr) -> int:
    return (node.op == "near") + max(map(_links_crossed, node.args), default=0)


def _census(name: str, model: Metapopulation) -> int:
    """How many patches are in a state, or how many individuals there are of a count."""
    if name in model.states:
        return [patch.state for patch in model.patches].count(name)
    return sum(patch.counts[name] for patch in model.patches)
