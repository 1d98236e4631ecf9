"""The set times of a system: when a rule is due, a series takes a new row or noise is drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import Any

import numpy as np

from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import TIME, Expr, walk
from skerry.rules.timing import repeated
from skerry.system.breaks import Search
from skerry.system.series import SINCE, VALUE, Series
from skerry.system.system import System

Builder = Callable[[System, float], "Schedule"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The first stop is at time 0. All are there up to `until`."""

    until: float
    times: Floats
    due: np.ndarray  # [stop, stage of the rules at set times]
    fresh: np.ndarray  # [stop, noise]: whether it is drawn, in continuous time
    rows: Integers  # [stop, series]
    since: Floats  # [stop, series]: when that row began
    series: Sequence[Series]

    def stop_at(self, times: Any) -> Any:
        """The last that is not after each time."""
        return np.searchsorted(self.times, times, "right") - 1

    def after(self, stop: int) -> float:
        return float(self.times[stop + 1]) if stop + 1 < len(self.times) else np.inf

    def value(self, leaf: Expr, stops: Any) -> Floats:
        """What a part of a series holds from those stops on, as [..., patch]."""
        k, part = leaf.value
        if part == SINCE:
            return self.since[stops, k, None]
        series = self.series[k]
        return (series.values if part == VALUE else series.slopes)[self.rows[stops, k]]

    def leaves(self, stops: Any) -> dict[Expr, Any]:
        nodes = walk(series.expression(k) for k, series in enumerate(self.series))
        return {node: self.value(node, stops) for node in nodes if "series" in node.op}


def _remembered(build: Builder) -> Builder:
    @wraps(build)
    def find(system: System, until: float) -> Schedule:
        if (key := (build.__name__, until)) not in system.schedules:
            system.schedules[key] = build(system, until)
        return system.schedules[key]

    return find


@_remembered
def for_runs(system: System, until: float) -> Schedule:
    """A run looks at its tests at each stop, so their jumps in time are stops too."""
    held = [noise.hold for noise in system.noises] if system.model.continuous else []
    draws = [repeated(0.0, hold, until, f"{system.model.place}, noise").ravel() for hold in held]
    plain = _schedule(system, until, draws)
    if not (system.model.continuous and any("time" in x.ops for x in system.tests.values())):
        return plain
    jumps = _search(system, plain).jumps(system.tests.values(), kinks=False)
    return _schedule(system, until, draws, jumps)


@_remembered
def for_equations(system: System, until: float) -> Schedule:
    """Between its stops the rates are smooth in time, and hide no pulse from a solver's steps."""
    found = _schedule(system, until, [])
    roots = [root for rule in system.rules for root in rule.expressions]
    roots = [root for root in (*roots, *system.tests.values()) if "time" in root.ops]
    if not (system.model.continuous and roots):
        return found
    found = _schedule(system, until, [], jumps := _search(system, found).jumps(roots, kinks=True))
    return _schedule(system, until, [], np.union1d(jumps, _search(system, found).turns(roots)))


def check_series(system: System, until: float, *, observed: bool = True) -> None:
    """A discrete step reads the time at which it starts."""
    uses = [(rule.expressions, 0.0, until - (not system.model.continuous)) for rule in system.rules]
    if observed:
        uses.append(([*system.tests.values(), *(x.value for x in system.observed)], 0.0, until))
    for rule in system.events:
        if rule.at and len(times := rule.at.up_to(until, rule.place)):
            uses.append((rule.expressions, times[0], times[-1]))
    for roots, first, last in uses:
        for node in walk(roots if first <= last else ()):
            if node.op in ("series", "local_series"):
                system.series[node.value[0]].require(first, last)


def _search(system: System, schedule: Schedule) -> Search:
    def leaves(times: Floats) -> dict[Expr, Any]:
        return system.constants | schedule.leaves(schedule.stop_at(times))

    edges = np.append(schedule.times, np.nextafter(schedule.until, np.inf))
    return Search(edges, leaves, system.landscape, len(system.landscape), system.model.place)


def _schedule(system: System, until: float, draws: list[Floats], more: Any = ()) -> Schedule:
    openers = [system.all_rules[stage[0]] for stage in system.event_stages]
    events = [rule.at.up_to(until, rule.place) for rule in openers if rule.at]
    knots = [series.knots(until) for series in system.series]
    times = np.unique(np.concatenate([[0.0], more, *events, *draws, *(x for x, _ in knots)]))
    times = times[(times >= 0) & (times <= until)]
    rows, since = np.zeros((len(times), len(knots)), np.int64), np.zeros((len(times), len(knots)))
    for k, (starts, numbers) in enumerate(knots):
        last = (np.searchsorted(starts, times, "right") - 1).clip(0)
        rows[:, k], since[:, k] = numbers[last], starts[last]
    due, fresh = (
        np.array([np.isin(times, each) for each in sets], bool).reshape(len(sets), len(times)).T
        for sets in (events, draws)
    )
    return Schedule(until, times, due, fresh, rows, since, system.series)


class Timeline:
    """The schedule of a system's equations, worked out as far ahead as is asked for."""

    def __init__(self, system: System) -> None:
        self._system, self.schedule = system, _schedule(system, 0.0, [])

    def cover(self, until: float) -> Schedule:
        if until > self.schedule.until:
            self.schedule = for_equations(self._system, max(until, 2 * self.schedule.until))
        return self.schedule

    def leaves(self, time: float) -> dict[Expr, Any]:
        if not self._system.series:
            return {TIME: time}
        schedule = self.cover(time)
        return {TIME: time, **schedule.leaves(schedule.stop_at(time))}

    def due(self, time: float) -> list[int]:
        """The stages of the rules that are set for just this time."""
        schedule = self.cover(time)
        stop = schedule.stop_at(time)
        return np.flatnonzero(schedule.due[stop] & (schedule.times[stop] == time)).tolist()

    def stretches(self, until: float) -> list[tuple[float, float]]:
        """From each stop to the next, in continuous time."""
        times = self.cover(until).times
        return list(pairwise([*times[times < until].tolist(), until]))

    def moments(self, since: float = 0.0, most: int = 12) -> list[float]:
        """Some times that show what the rules can do, as far as the schedule goes."""
        schedule = self.schedule
        later = schedule.times[schedule.times >= since]
        edges = np.union1d(later, np.linspace(since, schedule.until, most))
        times = np.append(since, edges[:-1] + np.diff(edges) / np.sqrt(5))
        times = times if self._system.model.continuous else np.unique(np.floor(times))
        return times[np.random.default_rng(0).permutation(len(times))[: 4 * most]].tolist()


def is_instant(start: float, end: float) -> bool:
    """Jumps that coincide are found a few floats apart, and nothing happens between them."""
    return end - start <= max(1e-14 * end, 1e-200)
