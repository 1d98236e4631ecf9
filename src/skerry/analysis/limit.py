"""The deterministic limit: an ODE or a map, patch by patch, and its path from the start."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import integrate

from skerry.analysis.equations import Equations
from skerry.errors import SkerryError
from skerry.rules.arrays import Floats, Formulas
from skerry.rules.expression import Expr
from skerry.system.system import System

MAX_STEPS = 200_000
TROUGH = 1e-80  # a cycle can pass through values this small, and its timing depends on them
_STRETCH = 1000  # steps between checks that the solver is getting somewhere
_EXPLODED = 1e100
_STIFF_SOLVER_UP_TO = 400  # equations; beyond that its dense Jacobian costs too much


class LimitError(SkerryError):
    """The limit cannot be followed."""

    reached: Any = 0.0  # each variable's mean where an ODE was given up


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


class Limit:
    """A point is an array [variable, patch]. Where all patches are alike and start alike they
    stay so, and with `lump` a single one stands for them all.
    """

    def __init__(self, system: System, *, lump: bool = True) -> None:
        self.system = system
        self.continuous = system.model.continuous
        self.equations = Equations(system)
        self._rows = [*system.start.probabilities, *system.start.counts]
        weights = [system.landscape.in_weight(layer) for layer in system.layers]
        self.alike = all(map(is_uniform, [*self.equations.constants.values(), *weights]))
        self._lay_out(lump and self.alike and all(map(is_uniform, self._rows)))

    def _lay_out(self, lumped: bool) -> None:
        landscape, constants = self.system.landscape, self.equations.constants
        self.lumped = lumped
        self._bound: dict[Formulas, Any] = {}
        self.width = 1 if lumped else len(landscape)
        self.space = _Alike(self.system) if lumped else landscape
        self.constants = {k: v[0] if np.ndim(v) and lumped else v for k, v in constants.items()}
        rows = self._rows
        if lumped:
            rows = [row[:1] if is_uniform(row) else row.mean(keepdims=True) for row in rows]
        self.start = np.array([np.broadcast_to(row, self.width) for row in rows])
        self._stages = [self.formulas(stage) for stage in self.equations.updates]

    def laid_out(self, *, lumped: bool) -> "Limit":
        """The same equations for every patch, or for one that stands for all and starts at their
        mean. The latter needs `alike`."""
        if lumped == self.lumped:
            return self
        other = copy(self)
        other._lay_out(lumped)
        return other

    def formulas(self, expressions: Sequence[Expr]) -> Formulas:
        return Formulas(expressions, self.space)

    def evaluate(self, formulas: Formulas, point: Floats) -> Floats:
        # A solver steps a rounding error below zero, where y**0.9 is undefined.
        point = np.maximum(point, 0.0)
        if formulas not in self._bound:
            self._bound[formulas] = formulas.of(self.equations.variables, self.constants)
        values = self._bound[formulas](point.ravel() if point[0].size == 1 else point)
        result = np.empty((len(values), *point.shape[1:]))
        for row, value in enumerate(values):
            result[row] = value
        return result

    def advance(self, point: Floats) -> Floats:
        """The derivative in continuous time, and the next point in discrete time."""
        for stage in self._stages:
            point = self.evaluate(stage, point)
        return point

    def path(self, times: Floats, start: Floats | None = None) -> Iterator[Floats]:
        """The point at each time, from `start` at time 0."""
        start = self.start if start is None else start
        points = self._integrate(times, start) if self.continuous else self._iterate(times, start)
        for time, point in zip(times, points, strict=True):
            yield self._checked(point, time)

    def _iterate(self, times: Floats, point: Floats) -> Iterator[Floats]:
        now = 0
        for time in times:
            while now < time:
                now += 1
                point = self._checked(self.advance(point), now)
            yield point

    def _integrate(self, times: Floats, start: Floats) -> Iterator[Floats]:
        def derivative(time: float, flat: Floats) -> Floats:
            change = self.advance(flat.reshape(start.shape))
            if not np.isfinite(change).all():
                self._checked(np.abs(change), time)
            return change.ravel()

        small = start.size <= _STIFF_SOLVER_UP_TO
        method, floor = (integrate.LSODA, TROUGH) if small else (integrate.DOP853, 1e-14)
        solver = method(derivative, 0.0, start.ravel(), times[-1], rtol=1e-10, atol=floor)
        steps, between, mark, stalls = 0, None, 0.0, 0
        for time in times:
            while solver.t < time:
                steps, between = steps + 1, None
                with np.errstate(all="ignore"):
                    failure = solver.step()
                if steps % _STRETCH == 0:
                    crawling = (solver.t - mark) * MAX_STEPS < 1e-2 * _STRETCH * (times[-1] - mark)
                    mark, stalls = solver.t, (stalls + 1) * crawling
                    self._checked(solver.y.reshape(start.shape), mark)
                    if (
                        stalls == 1 and not failure and mark < time
                    ):  # a variable may be chattering at zero
                        solver = method(
                            derivative, mark, solver.y, times[-1], rtol=1e-10, atol=1e-14
                        )
                        continue
                if failure or steps > MAX_STEPS or stalls > 5 or solver.y.max() > _EXPLODED:
                    error = LimitError(
                        f"the limit's ODE could not be followed past time {solver.t:g}; "
                        "it is too stiff there, blows up, or slides along a jump in a rate"
                    )
                    error.reached = solver.y.reshape(start.shape).mean(axis=1)
                    raise error
            if solver.t == time:
                yield solver.y.reshape(start.shape).copy()
            else:
                between = between or solver.dense_output()
                yield between(time).reshape(start.shape)

    def _checked(self, point: Floats, time: float) -> Floats:
        if point.min() >= 0 and point.max() < np.inf:
            return point
        scale = np.abs(np.where(np.isfinite(point), point, 0)).max(initial=1.0)
        for variable, patch in np.argwhere(~(np.isfinite(point) & (point > -1e-8 * scale)))[:1]:
            raise LimitError(
                f'in the limit, "{self.system.model.variables[variable]}" is '
                f'{point[variable, patch]:g} in patch "{self.system.landscape.labels[patch]}" at '
                f"time {time:g}; the rules do not hold for fractional patches or individuals"
            )
        return np.maximum(point, 0.0)
