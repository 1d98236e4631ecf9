"""What the patches of one replicate share: the clock, the rules, and the changes under way."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from itertools import pairwise, starmap
from types import MappingProxyType
from typing import Any

import mesa
import numpy as np

from skerry.agents.alternatives import Alternatives
from skerry.agents.mesa_versions import set_clock
from skerry.agents.patch import Links, Patch
from skerry.agents.protocols import SharedState
from skerry.agents.rulebook import Rulebook
from skerry.agents.subclass import check_attributes, check_interval, check_made
from skerry.agents.sum_tree import SumTree
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import Expr, walk
from skerry.rules.rule import Rule
from skerry.system.batch import Plan, multiple, next_multiple
from skerry.system.faults import Fault
from skerry.system.schedule import check_series, for_runs
from skerry.system.system import STOP, TESTS


class Process(SharedState):
    def __init__(self, model: mesa.Model, book: Rulebook, plan: Plan) -> None:
        self.model, self.rng, self.book, self.max_events = model, model.rng, book, plan.max_events
        self.system = system = book.system
        self.states, self.counts = system.model.states, system.model.counts
        self.well_mixed = system.landscape.well_mixed
        self.formulas, self.responses = book.formulas, book.responses
        self.book.formulas.shared_values.clear()  # of an earlier replicate
        self.parameters = book.parameters
        self.now, self.under_way = 0.0, False
        self.patches: list[Patch] = []
        self.noise, self.changed, self.touched, self.to_respond = [], {}, {}, []
        self._agent = book.agent
        self._turn = 0.0  # when agents step next
        self._totals: dict[Expr, SumTree] = {}
        self._kept = set(book.kept)
        self._afresh = not system.model.continuous  # whether the kept totals may be out of date
        self.window, self.forcing = (0.0, 0.0), {}
        self.ends = dict.fromkeys(TESTS, math.inf)  # when each first held
        self._schedule, self._stop = for_runs(system, float(plan.times[-1])), -1
        self.next_stop = 0.0
        self._starts = self._draw_start()

    # Setting up

    def populate(self, cells: Iterable[Any]) -> None:
        for index, cell in enumerate(cells):
            check_made(self._agent(self.model, cell), index)
        self._starts.clear()
        self.touched.clear()
        # Mesa's cells know neither weights nor incoming links, so the patches keep them.
        landscape = self.system.landscape
        for layer in self.system.all_layers:
            incoming = self._links(landscape.matrix(layer))
            outgoing = self._links(landscape.outgoing(layer))
            for patch, sources, targets in zip(self.patches, incoming, outgoing, strict=True):
                patch._links_in[layer], patch._links_out[layer] = sources, targets

    def enrol(self, patch: Patch) -> tuple[int, str, dict[str, int]]:
        """A new patch's place in the order, its first state and its first counts."""
        index = len(self.patches)
        if index >= len(self._starts):
            raise SkerryError(
                "The landscape has its patches already. Make other agents from mesa.Agent."
            )
        self.patches.append(patch)
        return index, *self._starts[index]

    def _draw_start(self) -> list[tuple[str, dict[str, int]]]:
        start, size = self.system.start, len(self.system.landscape)
        bounds = start.chances.cumsum(axis=0)[:-1]
        states = (self.rng.random(size) >= bounds).sum(axis=0)
        placed = np.repeat(np.arange(len(self.states)), start.placed)
        states[self.rng.permutation(np.array(start.free, int))[: len(placed)]] = placed
        counts = np.broadcast_to(start.counts, (len(self.counts), size)).astype(np.int64)
        return [
            (self.states[state] if self.states else "", dict(zip(self.counts, own, strict=True)))
            for state, own in zip(states.tolist(), counts.T.tolist(), strict=True)
        ]

    def _links(self, matrix: Any) -> list[Links]:
        """Links of one weight from one patch share a tuple, which keeps them in the cache."""
        ends = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
        link = cache(lambda index, weight: (self.patches[index], weight))
        links = list(starmap(link, ends))
        return [links[a:b] for a, b in pairwise(matrix.indptr.tolist())]

    def neighbours(self, index: int) -> Mapping[Patch, float]:
        if self._starts:
            raise SkerryError("Neighbours do not exist yet in __init__. Read them in step().")
        return self._neighbourhoods[0 if self.well_mixed else index]

    @cached_property
    def _neighbourhoods(self) -> list[Mapping[Patch, float]]:
        if self.well_mixed:
            return [MappingProxyType(dict.fromkeys(self.patches, 1.0))]
        links = self._links(self.system.landscape.matrix("weight"))
        return [MappingProxyType(dict(own)) for own in links]

    # Running

    def run_until(self, until: float, follow_rules: Callable[[float], None]) -> None:
        """The agents step at times of their own, so that sampling does not alter the run."""
        self._look_ahead(until)
        custom = self._agent is not Patch
        active = custom or len(self.model.agents) > len(self.patches)
        while self.now < until:
            if active and self._turn <= self.now:
                self._turn = min(next_multiple(self.system, i, self.now) for i in self._intervals())
            turn = self._turn if active else math.inf
            follow_rules(min(turn, until))
            if self.now == turn and not self.halted:
                self._step_agents()
                with self._from_scratch():
                    self.watch()
        if custom:
            check_attributes(self.patches, self.system.model)

    def _intervals(self) -> Iterable[float]:
        usual = self._agent.interval
        owners = {getattr(agent, "interval", usual): agent for agent in self.model.agents}
        for interval, owner in owners.items():
            check_interval(interval, owner, self.system.model)
        return owners

    def _step_agents(self) -> None:
        usual, agents = self._agent.interval, self.model.agents
        due = {
            i: multiple(self.system, i, round(self.now / i)) == self.now for i in self._intervals()
        }
        if not all(due.values()):
            agents = agents.select(lambda agent: due[getattr(agent, "interval", usual)])
        self.show_time()
        agents.shuffle_do("step")
        agents.do("advance")

    def show_time(self) -> None:
        """Mesa's own clock counts samples, on which no agent may depend. They see this one."""
        set_clock(self.model, self.now, math.floor(self.now))

    def run_stages(self, until: float) -> None:
        """Follow the rules in discrete time."""
        while self.now < until:
            if not self.system.is_scheduled:  # after any draws of the agents
                self._draw_noise()
            for stage in () if self.halted else self.book.stages:
                self._run_stage(stage)
            self.move_to(self.now + 1)
            if self.system.is_scheduled:
                self.arrive()

    def _run_stage(self, stage: Alternatives) -> None:
        self.renew([])
        stage.draw(self.rng)
        for patch in self.patches:
            patch._decide(stage)
        self.commit()

    # Set times

    def move_to(self, time: float) -> None:
        self.now = time
        self.book.formulas.shared_values.clear()

    def _look_ahead(self, until: float) -> None:
        """A model that is stepped by hand may go on beyond its plan."""
        if until > self._schedule.until:
            check_series(self.system, until)
            self._schedule = for_runs(self.system, 2 * until)
            self.next_stop = self._schedule.after(self._stop)

    def arrive(self) -> None:
        """Do all that is set for this time. In discrete time that follows every step."""
        schedule, is_stop = self._schedule, self.now >= self.next_stop
        if is_stop:
            self._stop = int(schedule.stop_at(self.now))
            self.next_stop = schedule.after(self._stop)
            self.forcing = {k: x.tolist() for k, x in schedule.leaves(self._stop).items()}
        self._draw_noise()
        with self._from_scratch():
            for stage, is_due in zip(self.book.event_stages, schedule.due[self._stop], strict=True):
                if is_due and schedule.times[self._stop] == self.now and not self.halted:
                    self._run_stage(stage)
            self.book.formulas.shared_values.clear()
            self.watch()

    def _draw_noise(self) -> None:
        continuous, drawn = self.system.model.continuous, []
        for k, noise in enumerate(self.system.noises):
            before = np.array(self.noise[k]) if self.noise else None
            is_due = (
                self._schedule.fresh[self._stop, k] if continuous else not self.now % noise.hold
            )
            drawn.append(noise.draw(self.rng, before).tolist() if is_due else self.noise[k])
        self.noise = drawn

    # Watching

    @property
    def halted(self) -> bool:
        return self.ends[STOP] < math.inf

    def watch(self) -> None:
        """Note the tests that hold for the first time."""
        for name, test in self.system.tests.items():
            if self.ends[name] == math.inf and (outcome := self.formulas[test](self.patches[0])):
                if math.isnan(outcome):
                    raise self.system.error(Fault.TEST, TESTS.index(name), 0, self.now, outcome)
                self.ends[name] = self.now

    def observe(self) -> list[float]:
        with self._from_scratch():
            return [
                self.formulas[each.value](self.patches[patch])
                for each in self.system.observed
                for patch in each.patches
            ]

    @contextmanager
    def _from_scratch(self) -> Iterator[None]:
        was, self._afresh = self._afresh, True
        self.book.formulas.shared_values.clear()
        try:
            yield
        finally:
            self._afresh = was
            self.book.formulas.shared_values.clear()

    def measure(self, node: Expr) -> Floats:
        if node not in (known := self.book.formulas.shared_values):
            values = np.array([*map(self.formulas[node.args[0]], self.patches)])
            found = self.system.landscape.measure(values, node.op, node.value)
            known[node] = np.broadcast_to(found, len(values))
        return known[node]

    # Changes

    def commit(self) -> None:
        """Make the prepared changes, and let the agents respond to them."""
        for patch in self.changed:
            patch._commit()
        if self.to_respond:
            self.show_time()
        for patch, rule in self.to_respond:
            getattr(patch, self.responses[rule.name])()
        self.to_respond.clear()

    def renew(self, affected: Sequence[Patch]) -> None:
        """Take account of all changes: renew the totals' terms in the affected patches."""
        self.changed.clear()
        self.touched.clear()
        self.book.formulas.shared_values.clear()
        for total, terms in self._totals.items():  # inner totals come first
            term = self.formulas[total.args[0]]
            for patch in affected:
                terms[patch._landscape_index] = term(patch)
            self.book.formulas.shared_values.clear()

    def total(self, total: Expr) -> float:
        if self._afresh or total not in self._kept:  # once, as the formulas remember it
            return sum(map(self.formulas[total.args[0]], self.patches))
        if total not in self._totals:
            for inner in walk([total]):
                if inner.op == "total" and inner not in self._totals:
                    self._totals[inner] = SumTree(map(self.formulas[inner.args[0]], self.patches))
        return self._totals[total].total

    def within_reach(self) -> list[Patch]:
        """The patches that have changed, and those that read them through `near`."""
        found = dict.fromkeys(self.changed) | self.touched
        for _ in range(self.book.reach):
            for patch in list(found):
                for links in patch._links_out.values():
                    found.update((neighbour, None) for neighbour, _ in links)
        return list(found)

    def scatter(self, count: str, individuals: int, rule: Rule) -> None:
        """Send each individual to a random patch of a well-mixed landscape."""
        size = len(self.patches)
        if individuals < size:
            for index in self.rng.integers(size, size=individuals):
                self.patches[index]._gain(count, 1, rule)
            return
        arrivals = self.rng.multinomial(individuals, np.full(size, 1 / size)).tolist()
        for patch, arriving in zip(self.patches, arrivals, strict=True):
            patch._gain(count, arriving, rule)
