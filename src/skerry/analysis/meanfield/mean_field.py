"""The mean-field equations on a landscape, and any formula of their variables, in NumPy."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from skerry.analysis.meanfield.equations import Equations
from skerry.expressions.arrays import Floats, Formulas
from skerry.expressions.tree import Expr
from skerry.system.schedule import Timeline
from skerry.system.system import System


def is_uniform(values: Any) -> bool:
    return bool(np.allclose(values, np.atleast_1d(values)[..., :1], rtol=1e-13, atol=0))


class _Alike:
    """A landscape on which one patch stands for all."""

    def __init__(self, system: System) -> None:
        self._patches = float(len(system.landscape))
        self._weights = {layer: system.landscape.in_weight(layer)[0] for layer in system.layers}

    def total(self, values: Any) -> Any:
        return self._patches * values

    def near(self, values: Any, layer: str) -> Any:
        return self._weights[layer] * values


class MeanField:
    """A point is an array [variable, patch]. Where all patches are alike and start alike they
    stay so, and with `lump` a single one stands for them all.
    """

    def __init__(self, system: System, *, lump: bool = True) -> None:
        self.system = system
        self.continuous = system.model.continuous
        self.equations = Equations(system)
        self._rows = [*system.start.probabilities, *system.start.counts]
        weights = [system.landscape.in_weight(layer) for layer in system.layers]
        self.timeline, self.events = Timeline(system), list(map(MeanField, system.event_systems))
        tables = [*self.equations.constants.values(), *weights, *(x.values for x in system.series)]
        self.alike: bool = all(map(is_uniform, tables)) and all(
            event.alike for event in self.events
        )
        self._lay_out(lump and self.alike and all(map(is_uniform, self._rows)))

    def _lay_out(self, lumped: bool) -> None:
        landscape, constants = self.system.landscape, self.equations.constants
        self.lumped = lumped
        self.width = 1 if lumped else len(landscape)
        self.space = _Alike(self.system) if lumped else landscape
        self.constants = {k: v[0] if np.ndim(v) and lumped else v for k, v in constants.items()}
        self.events = [event.laid_out(lumped=lumped) for event in self.events]
        rows = self._rows
        if lumped:
            rows = [row[:1] if is_uniform(row) else row.mean(keepdims=True) for row in rows]
        self.start = np.array([np.broadcast_to(row, self.width) for row in rows])

    def laid_out(self, *, lumped: bool) -> "MeanField":
        """The same equations for every patch, or for one that stands for all and starts at their
        mean. The latter needs `alike`."""
        if lumped == self.lumped:
            return self
        other = copy(self)
        other._lay_out(lumped)
        return other

    def forcing(self, time: float) -> dict[Expr, Any]:
        """The time, and what the series hold at it."""
        leaves = self.timeline.leaves(time).items()
        return {k: v[0] if np.ndim(v) and (self.lumped or len(v) == 1) else v for k, v in leaves}

    def hold(self, time: float) -> None:
        """Take the time to be that. Until then, rules that read it cannot be evaluated."""
        if self.system.is_forced:
            for each in (self, *self.events):
                each.constants = each.constants | self.forcing(time)

    def at(self, time: float) -> "MeanField":
        other = copy(self)
        other.events = [copy(event) for event in self.events]
        other.hold(time)
        return other

    def moments(self, since: float = 0.0) -> Iterator["MeanField"]:
        """Held at some times that show what the rules can do."""
        return map(self.at, self.timeline.moments(since)) if self.system.is_forced else iter([self])

    def highest(self, point: Floats, since: float = 0.0) -> Floats:
        """The most that `advance` gives after that time, as far as the timeline goes. A rule at
        set times counts as infinitely fast, in a variable that it raises from 0."""
        found, schedule = (
            [now.advance(point) for now in self.moments(since)],
            self.timeline.schedule,
        )
        for k in range(len(self.events)):
            times = schedule.times[schedule.due[:, k] & (schedule.times > since)]
            for time in np.random.default_rng(0).permutation(times)[:24].tolist():
                raises = (self.at(time).events[k].advance(point) > 0) & (point == 0)
                found.append(np.where(raises, np.inf, -np.inf))
        return np.fmax.reduce(found)

    def formulas(self, expressions: Sequence[Expr]) -> Formulas:
        return Formulas(expressions, self.space)

    def evaluate(self, formulas: Formulas, point: Floats) -> Floats:
        # A solver steps a rounding error below zero, where y**0.9 is undefined.
        point = np.maximum(point, 0.0)
        values = formulas(self.constants | dict(zip(self.equations.variables, point, strict=True)))
        result = np.empty((len(values), *point.shape[1:]))
        for row, value in enumerate(values):
            result[row] = value
        return result

    def advance(self, point: Floats) -> Floats:
        """The derivative in continuous time, and the next point in discrete time."""
        for stage in self.equations.updates:
            point = self.evaluate(self.formulas(stage), point)
        return point
