"""The map from one period of the forcing to the next, also called the stroboscopic map.

It is a field like any other. Its fixed points are the cycles that repeat with the seasons, and its
Jacobian is their monodromy matrix.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from skerry.analysis.meanfield.compiled_field import Layout, RuleField
from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.field import Expansion, Field, LimitError, values_of
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.integration.orbit import Orbit
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.meanfield.tolerances import GONE, SAME
from skerry.expressions.arrays import Floats
from skerry.expressions.operations import JUMPS, KINKS
from skerry.expressions.tree import walk

_TOLERANCE = 1e-11
_DEEPEST = 1e-200, 1e-250  # see `Integrator.deepest`
_DISCOUNT = 3  # of its work, so that budgets reach the thousands of periods that chaos takes
_FIRST = 2e9  # the most work for the first period
_PATIENCE = 20  # times its work, after which another period is given up


def field_for(limit: MeanField, units: Floats, layout: Layout | None = None) -> RuleField:
    """The field that the analyses work on."""
    is_periodic = limit.system.is_forced and limit.system.model.forcing_period
    return (PeriodMap if is_periodic else RuleField)(limit, units, layout)


class PeriodMap(RuleField):
    """A point is the state at a whole number of periods, after the rules at that time."""

    accuracy = 100 * _TOLERANCE
    is_exact = False
    flow: RuleField

    def __init__(
        self, limit: MeanField, units: Floats, layout: Layout | None = None, *, work: float = 0
    ) -> None:
        """`work` is that of a usual period, which is otherwise found by following the first."""
        super().__init__(limit, units, layout)
        if isinstance(plain := self.plain, PeriodMap) and plain is not self:
            layout = replace(self.layout, plain=plain.flow)
        self.flow, self.duration = (
            RuleField(limit, units, layout),
            limit.system.model.forcing_period or 1,
        )
        self.continuous, self.switches, self.reads_time = False, 0, False
        self.kernel, self._failure = self._advance, ""
        nodes = walk(limit.system.expressions)
        self.smooth = not any(x.op in JUMPS | KINKS and x.ops & {"state", "count"} for x in nodes)
        limit.timeline.cover(self.duration)
        first = Integrator(self.flow, self.start)
        self.start, first.most, first.tries = np.nan_to_num(values_of(first.point)), _FIRST, 256
        with suppress(LimitError):
            first.skip(0 if work else self.duration)
        self.work = work or first.work
        self.cost, self._most = self.work / _DISCOUNT, max(_PATIENCE * self.work, _FIRST / 100)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.kernel = self._advance

    def enter(self, time: float, until: float) -> float:
        return np.inf

    def events(self, time: float) -> list[Field]:
        return []

    def parts(self) -> Iterator[RuleField]:
        return self.flow.parts()

    def _follow(self, point: Floats, tangents: Floats, deepest: float, confine: Any) -> Integrator:
        integrator = Integrator(self.flow, point, tangents, _TOLERANCE, time=0.0)
        integrator.deepest, most = deepest, self._most
        if tangents[:, point[self.owners] == 0].any():  # it may grow as the start's path never does
            most = max(most, _FIRST)
        integrator.most, integrator.tries = most * (1 + 2 * len(tangents)), 256
        while integrator.time < self.duration:
            integrator.advance(self.duration, 32 if confine else 256)
            integrator.tangents = confine(integrator.tangents) if confine else integrator.tangents
        return integrator

    @np.errstate(all="ignore")
    def _carry(
        self, point: Floats, tangents: Floats, confine: Any = None
    ) -> tuple[Floats, Floats, float]:
        """The point and the tangents after a period, in the integrator's units. NaN stands for a
        failure. If the tangents are to be kept to a subspace on the way, by `confine`, a factor is
        taken out of them, whose logarithm comes last."""
        blocks = np.arange(self.tangent_size) // self.columns % self.blocks
        try:
            first = second = self._follow(point, tangents, _DEEPEST[0], confine)
            if first.has_sunk:
                second = self._follow(point, tangents, _DEEPEST[1], confine)
        except LimitError as error:
            self._failure = str(error)
            return np.nan * point, np.nan * tangents, 0.0
        taken = first.growth[0] + np.log(np.abs(first.tangents).max()) if confine else 0.0
        images, others = (
            np.sign(x.tangents) * np.exp(np.log(np.abs(x.tangents)) + x.growth[blocks] - taken)
            for x in (first, second)
        )
        images[first.tangents == 0] = 0.0
        if first.has_sunk:  # what depends on the floor is only known to be smaller
            slack = self.accuracy * np.abs(others).max(axis=1, keepdims=True)
            is_present = (first.point != 0)[self.owners] & (slack < np.inf)
            unknown = ~np.isclose(images, others, SAME, np.where(is_present, slack, 0.0))
            images[unknown] = np.where(np.abs(images[unknown]) < GONE, 0.0, np.nan)
        return first.point, images, float(taken)

    def _period(self, point: Floats, tangents: Floats) -> tuple[Floats, Floats]:
        """Tangents are relative where a point is a logarithm."""
        owners, size = self.owners, self.tangent_size
        tangents = tangents.reshape(-1, size) / np.where(point < 0, 1, self.scales(point))[owners]
        lengths = np.abs(tangents).max(axis=1, keepdims=True, initial=0) + 1e-300
        end, images, _ = self._carry(point, tangents / lengths)
        return end, images * lengths * np.where(end < 0, 1, self.scales(end))[owners]

    def rare(self, directions: Directions, empty: Floats, vectors: Floats) -> tuple[Floats, float]:
        """The images [coordinate, vector] of disturbances of what is absent, leaving aside their
        effect on the rest. Also the logarithm of the factor that was taken out of them."""
        start = self.scales(empty)[self.owners]

        def confine(tangents: Floats) -> Floats:
            return directions.tangents(directions.coordinates(tangents * start)[0].T) / start

        _, images, taken = self._carry(empty, directions.tangents(vectors) / start, confine)
        return directions.coordinates(images * start)[0], taken

    def _advance(self, time: float, y: Floats, logs: Any, out: Floats, noise: Floats) -> None:
        end, images = self._period(y[: self.size], y[self.size :])
        out[: self.size], out[self.size :], logs[:] = end, images.ravel(), end < 0

    @np.errstate(all="ignore")
    def expand(
        self,
        points: Floats,
        tangents: Any = (),
        *,
        sizes: bool = False,
        wide: bool = False,
        gaps: bool = False,
    ) -> Expansion:
        tangents = np.reshape(np.array(tangents, float), (-1, self.tangent_size))
        values, images = np.empty(points.shape), np.empty((len(points), *tangents.shape))
        for k, point in enumerate(values_of(points)):
            end, images[k] = self._period(np.where(point < 1e-290, 0.0, point), tangents)
            images[k] *= np.where(end < 0, values_of(end), 1)[self.owners]
            values[k], units = values_of(end), self.scales(end)[self.owners]
            if sizes:  # the solver's error is a share of each image's largest entry, if present
                largest = np.abs(images[k] / units).max(axis=1, keepdims=True)
                sized = np.where(images[k] != 0, largest * units, 0.0)
                images[k] = np.where((point + end == 0)[self.owners], np.abs(images[k]), sized)
        return Expansion(values, 10 * _TOLERANCE * values, images)

    def impossible(self, entry: int, value: float, time: float) -> str:
        return f"in period {time:g} of the forcing, and counting from its start, {self._failure}"

    def unrolled(self, points: Floats) -> Orbit:
        """The path through the period that follows each of these points, one after another."""
        parts = []
        for turn, point in enumerate(points):
            orbit = Integrator(self.flow, point, time=0.0).follow(self.duration)
            parts.append(Orbit(orbit.times + turn * self.duration, orbit.points, orbit.logs))
        return Orbit.joined(parts)
