"""The Mesa model: patch agents on a network, with a DataCollector."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import mesa
import numpy as np
from mesa.discrete_space import Network

from skerry.agents.gillespie import Gillespie
from skerry.agents.grid import FixedNetwork, refuse_change
from skerry.agents.mesa_versions import ScenarioModel, attach_scenario, set_clock, show_last_sample
from skerry.agents.patch import Patch
from skerry.agents.process import Process
from skerry.agents.rulebook import Rulebook
from skerry.errors import SkerryError, in_users_code
from skerry.expressions.arrays import Floats
from skerry.system.batch import Plan, next_multiple

_SCHEDULING = ("schedule_event", "schedule_recurring")


class Replicate(ScenarioModel):
    """One run. Custom agents see it as `self.model`, so names without an underscore are public."""

    _endless = False  # whether the plan's last time is only a stand-in

    def __init__(self, book: Rulebook, plan: Plan, replicate: int, scenario: Any = None) -> None:
        system = book.system
        seeds = np.random.SeedSequence(plan.seed, spawn_key=(replicate,))
        super().__init__(rng=np.random.default_rng(seeds))
        if scenario is not None:
            attach_scenario(self, scenario)
        self._times, self._replicate = plan.times.tolist(), replicate
        self._grid = FixedNetwork(system, self.random)
        self._process = process = Process(self, book, plan)
        self._patches: tuple[Patch, ...] = ()
        with self._under_way():
            process.populate(self.grid[label] for label in system.landscape.labels)
            if system.model.continuous or system.is_scheduled:
                process.arrive()
            continuous = system.model.continuous
            self._follow_rules = Gillespie(process).run_until if continuous else process.run_stages
        self._patches = self.patches
        means = {name: _mean(name) for name in system.model.variables}
        means |= {name: _observed(k) for k, name in enumerate(system.observables)}
        self.datacollector = mesa.DataCollector({"time": "now"} | means)
        self.datacollector.collect(self)

    @property
    def grid(self) -> Network:
        """Mesa's network of the landscape, to read."""
        return self._grid

    @grid.setter
    def grid(self, grid: object) -> None:
        refuse_change()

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
        if later < len(times):
            self._run_until(times[later])
        else:
            self._run_until(next_multiple(self._process.system, times[1], self.now))
        self.datacollector.collect(self)
        if later == len(times) - 1 and not self._endless:
            self.running = False
            show_last_sample(self)

    def _run_until(self, time: float) -> None:
        with self._under_way():
            self._process.run_until(time, self._follow_rules)

    def _release(self) -> None:
        """Mesa 3.3 keeps every model alive through a table of id counters."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _totals(self) -> list[int]:
        return [_total(name, self) for name in self._process.system.model.variables]

    def _snapshot(self) -> Floats:
        """[variable, patch]"""
        process = self._process
        states = [
            [patch._rules_state == name for patch in process.patches] for name in process.states
        ]
        counts = [
            [patch._rules_counts[name] for patch in process.patches] for name in process.counts
        ]
        return np.array(states + counts, float)

    @contextmanager
    def _under_way(self) -> Iterator[None]:
        """While the agents act, Mesa's clock shows their time, and its scheduler is closed."""
        process = self._process
        time, steps = getattr(self, "time", None), self.steps
        agent, process.under_way = process.system.agent, True
        self.__dict__.update(dict.fromkeys(_SCHEDULING, _refuse_scheduling))
        try:
            process.show_time()
            with in_users_code(agent, self._moment) if agent else nullcontext():
                yield
        finally:
            process.under_way = False
            for name in (*_SCHEDULING, "time"):  # Mesa 3.3 has no `time`
                self.__dict__.pop(name, None)
            set_clock(self, time, steps)

    def _moment(self, actor: object) -> str:
        time = f"at time {self.now:g} of replicate {self._replicate}"
        if isinstance(actor, Patch) and hasattr(actor, "_landscape_index"):
            return f'in patch "{actor.label}" {time}'
        return time


def _refuse_scheduling(*args: object, **kwargs: object) -> None:
    raise SkerryError(
        "Mesa's scheduled events do not fall between Skerry's. Test self.model.now in step(), and "
        "set `interval` to step more often."
    )


def _total(name: str, model: Replicate) -> int:
    """How many patches are in a state, or how many individuals there are of a count."""
    if name in model._process.states:
        return [patch._rules_state for patch in model._process.patches].count(name)
    return sum(patch._rules_counts[name] for patch in model._process.patches)


def _mean(name: str) -> Callable[[Replicate], float]:
    """Not a `partial`, which the DataCollector of Mesa 3.4.1 and 3.4.2 calls without the model."""
    return lambda model: _total(name, model) / len(model._process.patches)


def _observed(index: int) -> Callable[[Replicate], float]:
    return lambda model: model._process.observe()[index]
