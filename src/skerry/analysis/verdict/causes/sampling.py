"""Runs that are made for the explanation, at the times and in the detail that it needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from skerry.analysis.meanfield.field import Field
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.motion import watched_patches
from skerry.expressions.arrays import Floats, Integers
from skerry.rules.timing import Timing
from skerry.system.batch import Batch
from skerry.system.system import STOP, TESTS, System

# Given a system, the times, how many runs, and whether to record their patches.
Simulate = Callable[[System, Floats, int, bool], Iterable[Batch]]

SECOND_EFFORT = 5  # times as many runs, if the first leave much open
_WORK = 5e8  # for one sample. Roughly nanoseconds, but a count, so that no result varies
_PART = 100  # of the ensemble's runs, one in this many may be added in any case
_MOST_RUNS, _MOST_NODES, _MOST_SHOWN = 2000, 150, 24
_MEMORY = 25_000_000  # values


@dataclass(frozen=True, eq=False)
class Sample:
    system: System
    times: Floats
    means: Floats  # [run, time, variable]
    watched: Floats  # [run, time, variable, patch], for a few patches or none
    limit: Floats  # [time, variable, column]: its mean, then the watched patches
    nodes: Integers  # the times at which the next two are kept
    patches: Floats  # [run, node, variable, patch]
    points: Floats  # [node, variable, column], of the limit
    start: Floats  # [run, variable, patch], before any rule that is set for time 0
    stops: Floats  # [run]: when `stop_when` held

    @classmethod
    def of(cls, ensemble: Ensemble, limit: Floats) -> "Sample":
        """The ensemble's own first runs, without their patches."""
        none, nodes = np.zeros((0, 0, 0, 0)), np.zeros(0, np.int64)
        means = ensemble.series[:_MOST_RUNS]
        return cls(
            ensemble.system, ensemble.times, means, none, limit[..., None], nodes, *[none] * 4
        )

    def at(self, times: Any) -> Integers:
        return np.searchsorted(self.times, times)


def just_before(system: System, times: Any) -> Any:
    """The last times at which a run can be recorded before those."""
    return np.nextafter(times, -1) if system.model.continuous else times - 1


class Sampler:
    """`shown` are the ensemble's samples at which the gap is divided: the `worst`, and the largest
    in each stretch of the others. `windows` [shown, lag] are the times that lead up to each."""

    def __init__(
        self,
        simulate: Simulate,
        system: System,
        field: Field,
        times: Floats,
        gap: Floats,
        worst: int,
        lags: Floats,
        events: float,
        replicates: int,
        stops: Floats,
    ) -> None:
        """A run makes about that many `events` in a unit of time. The ensemble's runs met
        `stop_when` at the `stops`."""
        self.could_grow = False  # whether a second effort would enlarge any sample so far
        self._limits: dict[bool, tuple[Floats, Floats]] = {}  # by detail, which sets the times
        self._simulate, self._field, self._replicates = simulate, field, replicates
        self._continuous, self._swings = system.model.continuous, len(lags) > 1
        self._width = len(system.model.variables) * _columns(system)
        self._stages = 1 if self._continuous else len(system.model.stages)
        self._pace = 100 * events if self._continuous else _step_work(system)
        self._pace *= 300 if system.agent else 1
        self._fewest = 16 if self._swings else 4 if self._width > 2000 else 8
        room = min(_MEMORY, _WORK / 120) // self._width // self._fewest
        self._nodes = int(np.clip(room, 5, _MOST_NODES))
        if self._pace * times[-1] * self._fewest > _WORK and replicates < _PART * self._fewest:
            times = times[: worst + 1]
        count = min(_MOST_SHOWN, self._nodes // 2, _MEMORY // self._width // len(lags) + 1)
        stretches = np.array_split(np.arange(1, len(times)), min(count, len(times) - 1) or 1)
        largest = [s[np.abs(gap[s]).argmax()] for s in stretches if len(s) and worst not in s]
        self.shown = np.sort(np.array([*largest, worst], np.int64))
        self._ends, self._worst = times[self.shown], times[worst]
        self.windows = np.maximum(self._ends[:, None] - lags[::-1], 0)
        self._is_forced, self._sudden = system.is_forced, self._sudden_times(system, stops)

    def _sudden_times(self, system: System, stops: Floats) -> Floats:
        """Both sides of the times at which rules are due, as far as there is room, and of the
        limit's stop. Also the times about which the runs stop."""
        end, times = self._ends[-1], [np.array([self._field.ends_at])]
        for due in (rule.at.up_to(end, rule.place) for rule in system.events if rule.at):
            room = max(self._nodes // 2 // len(system.event_stages), 1)
            times += [
                _spread(due[due <= self._worst], room),
                _spread(due[due > self._worst], room // 2),
            ]
        sudden = np.concatenate(times)
        sudden = sudden[(sudden > 0) & (sudden <= end)]
        shares = special.ndtr(np.linspace(-3, 3, self._nodes // 8 + 3))
        usual = np.quantile(stops, shares, method="nearest") if len(stops) else stops
        return np.concatenate([sudden, just_before(system, sudden), usual[usual <= end]])

    def _grid(self) -> Floats:
        """Evenly up to the worst time and beyond it, and closer at the start."""
        early = self._worst * np.geomspace(1e-3, 0.1, self._nodes // 10)
        before = np.linspace(0, self._worst, self._nodes // 2 + 1)[:-1]
        after = np.linspace(self._worst, self._ends[-1], self._nodes // 4, endpoint=False)
        if self._is_forced:  # even steps could meet only one season
            before[1:] += before[1] * np.random.default_rng(0).uniform(-0.5, 0.5, len(before) - 1)
        grid = np.concatenate([early, before, after])
        if not self._continuous:
            grid = np.arange(self._ends[-1]) if self._ends[-1] <= self._nodes else grid.round()
        return np.union1d(grid, np.append(self._ends, self._sudden))

    def __call__(self, system: System, effort: float, *, detailed: bool) -> Sample:
        """`effort` multiplies the runs. If `detailed`, all patches are kept on a grid of times."""
        grid = self._grid() if detailed else np.union1d([0.0], self._ends)
        times = np.union1d(grid, self.windows)
        nodes = np.searchsorted(times, grid[: len(grid) * detailed])
        watching = self._swings and bool(system.model.counts) and len(system.landscape) > 1
        per_patch = (detailed or watching) and not system.interchangeable
        recorded = len(times) * (self._width if per_patch else len(system.model.variables))
        work = (
            self._pace * times[-1] + 20 * recorded + 100 * len(nodes) * self._width * self._stages
        )
        room = _MEMORY / min(recorded, len(nodes) * self._width + 40 * len(times))
        runs, more = (self._runs(each, work, room) for each in (effort, SECOND_EFFORT * effort))
        self.could_grow |= more > 1.5 * runs
        watched = watched_patches(len(system.landscape))[: None if watching else 0]

        def record(system: System, times: Floats, nodes: Integers) -> list[Floats]:
            parts = []
            for batch in self._simulate(system, times, runs, per_patch):
                means = batch.totals / len(system.landscape)
                patches = batch.patches if per_patch else means[..., None]
                parts.append(
                    (means, patches[..., watched], patches[:, nodes], stop_times(batch.ends))
                )
            return [np.concatenate(each) for each in zip(*parts, strict=True)]

        means, some, patches, stops = record(system, times, nodes)
        start = patches[:, :1]
        if detailed and any(
            rule.at and len(rule.at.up_to(0, rule.place)) for rule in system.events
        ):
            later = tuple(replace(rule, at=Timing((1.0,))) for rule in system.events)
            start = record(replace(system, events=later), times[:1], nodes[:1])[2]
        start = start.reshape(runs, -1, start.shape[-1])
        stops = stops if len(stops) else np.full(runs, np.inf)
        if detailed not in self._limits:
            self._limits[detailed] = self._limit(times, nodes, len(system.model.variables))
        limit, points = self._limits[detailed]
        return Sample(system, times, means, some, limit, nodes, patches, points, start, stops)

    def _runs(self, effort: float, work: float, room: float) -> int:
        wanted = max(effort * _WORK / work, max(effort, 1) * self._replicates / _PART)
        return int(max(min(wanted, room, max(effort, 1) * _MOST_RUNS), self._fewest))

    def _limit(self, times: Floats, nodes: Integers, variables: int) -> tuple[Floats, Floats]:
        field, limit, points = self._field, [], []
        for sample, flat in enumerate(Integrator(field, field.start).path(times)):
            point = flat.reshape(field.shape)[:variables]
            limit.append(
                np.column_stack([point.mean(axis=1), point[:, watched_patches(len(point.T))]])
            )
            points += [point.copy()] * (sample in nodes)
        return np.array(limit), np.array(points)


def stop_times(ends: Floats | None) -> Floats:
    """Of runs that may have no tests at all, and then none."""
    return ends[:, TESTS.index(STOP)] if ends is not None and len(ends) else np.zeros(0)


def _spread(times: Floats, most: int) -> Floats:
    return times[np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).astype(np.int64))]


def _step_work(system: System) -> float:
    landscape, work = system.landscape, 30.0 * len(system.model.stages) * (_columns(system) + 5)
    for layer, each in [
        *((rule.along, 60) for rule in system.rules if rule.kind == "move"),
        *((field.value, 1) for field in system.fields if field.op == "near"),
    ]:
        work += each * (_columns(system) if landscape.well_mixed else landscape.matrix(layer).nnz)
    return work


def _columns(system: System) -> int:
    return 1 if system.interchangeable else len(system.landscape)
