"""The Mesa model: patch agents on a network, with a DataCollector."""

import inspect
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import mesa
import numpy as np
from mesa.discrete_space import Network

from skerry.agents.patch import Patch
from skerry.agents.process import Process
from skerry.errors import in_users_code
from skerry.landscapes.graphs import to_graph
from skerry.rules.arrays import Floats
from skerry.system.batch import Plan, next_multiple
from skerry.system.system import System

# Mesa 3.5 computes a slow spring layout unless told not to; 3.3 does not know the argument.
_NO_LAYOUT = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}


class Replicate(mesa.Model):
    """One run. Custom agents see it as `self.model`, so names without an underscore are public."""

    _endless = False  # whether the plan's last time is only a stand-in

    def __init__(
        self, system: System, plan: Plan, replicate: int, agent: type[Patch] | None = None
    ) -> None:
        seeds = np.random.SeedSequence(plan.seed, spawn_key=(replicate,))
        super().__init__(rng=np.random.default_rng(seeds))
        self._times, self._replicate = plan.times.tolist(), replicate
        self.grid = Network(to_graph(system.landscape), random=self.random, **_NO_LAYOUT)
        self._process = Process(self, system, agent or Patch, plan.max_events)
        self._patches: tuple[Patch, ...] = ()
        with self._blaming_agent():
            self._process.populate(self.grid[label] for label in system.landscape.labels)
        self._patches = self.patches
        means = {name: partial(_mean, name) for name in system.model.variables}
        self.datacollector = mesa.DataCollector({"time": "now"} | means)
        self.datacollector.collect(self)

    @property
    def now(self) -> float:
        """The time that the run has reached."""
        return self._process.now

    @property
    def patches(self) -> tuple[Patch, ...]:
        """The patch agents, in the landscape's order."""
        return self._patches or tuple(self._process.patches)  # the latter while they are being made

    def step(self) -> None:
        """Run on to the next sample time, and collect data. `running` ends at `until`."""
        times, later = self._times, bisect_right(self._times, self.now)
        self._run_until(times[later] if later < len(times) else next_multiple(times[1], self.now))
        self.datacollector.collect(self)
        if later == len(times) - 1 and not self._endless:
            self.running = False

    def _run_until(self, time: float) -> None:
        with self._blaming_agent():
            self._process.run_until(time)

    def _totals(self) -> list[int]:
        return [_total(name, self) for name in self._process.system.model.variables]

    def _snapshot(self) -> Floats:
        """[variable, patch]"""
        process = self._process
        states = [[patch._state == name for patch in process.patches] for name in process.states]
        counts = [[patch._counts[name] for patch in process.patches] for name in process.counts]
        return np.array(states + counts, float)

    @contextmanager
    def _blaming_agent(self) -> Iterator[None]:
        def moment(actor: object) -> str:
            time = f"at time {self.now:g} of replicate {self._replicate}"
            if isinstance(actor, Patch) and hasattr(actor, "_index"):
                return f'in patch "{actor.label}" {time}'
            return time

        if agent := self._process.system.agent:
            with in_users_code(agent, moment):
                yield
        else:
            yield


def _total(name: str, model: Replicate) -> int:
    """How many patches are in a state, or how many individuals there are of a count."""
    if name in model._process.states:
        return [patch._state for patch in model._process.patches].count(name)
    return sum(patch._counts[name] for patch in model._process.patches)


def _mean(name: str, model: Replicate) -> float:
    return _total(name, model) / len(model._process.patches)
