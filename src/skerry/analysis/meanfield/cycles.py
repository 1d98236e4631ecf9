"""Periodic orbits, stable or not, and their Floquet multipliers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.eigenvalues import Spectrum, dense_spectrum
from skerry.analysis.meanfield.field import Field, LimitError, from_logs, logs_of, values_of
from skerry.analysis.meanfield.integration.filippov import Switches
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.integration.orbit import Orbit
from skerry.analysis.meanfield.stability import held_values
from skerry.analysis.meanfield.tolerances import DENSE, HUGE, NORMAL, SAME, TIGHT
from skerry.expressions.arrays import Floats

MAX_DIRECTIONS = 100  # for an ODE, whose multipliers need the square of this in equations
Derivative = tuple[Floats, Floats, Floats]  # matrices, their errors, and see `monodromy`


def has_multipliers(field: Field) -> bool:
    free = (field.shape[0] - len(field.totals.local)) * field.columns
    return free <= (MAX_DIRECTIONS if field.continuous else DENSE)


def velocity(field: Field, point: Floats) -> Floats:
    """How fast the logarithm of each entry that is present changes, or by how much in a step."""
    logs = point != 0
    if not field.continuous:
        with np.errstate(invalid="ignore"):
            change = logs_of(Integrator(field, point).skip(1).point) - logs_of(point)
        return np.where(logs, np.nan_to_num(change, neginf=-1), 0.0)
    y = np.where(logs, logs_of(point), 0.0)[None]
    if not field.switches:
        return field.rates(np.zeros(1), y, logs)[0][0] * logs
    with (switches := Switches(field, point)).held():
        return switches.along().rates(np.zeros(1), y, logs)[0][0] * logs


class Section:
    """A plane through a point, in logarithms. It is square to the flow once every entry is
    stretched to the same span, since a thin orbit would only graze a plane near its tips."""

    def __init__(self, field: Field, point: Floats, spans: Any) -> None:
        self.normal = velocity(field, point) / np.maximum(spans, SAME) ** 2 * (spans > SAME)
        self.logs = logs_of(point)

    def __call__(self, points: Floats) -> Floats:
        """The heights above it."""
        used = self.normal != 0
        return (logs_of(points[:, used]).clip(-HUGE) - self.logs[used]) @ self.normal[used]


@dataclass(frozen=True, eq=False)
class Cycle:
    """In segments, each followed from its own start, so that no error has time to grow large."""

    field: Field
    points: Floats  # [segment, entry]
    durations: Floats

    @classmethod
    def through(cls, field: Field, point: Floats, period: float) -> "Cycle":
        return cls(field, point[None], np.array([period], float))

    @property
    def point(self) -> Floats:
        return self.points[0]

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    @property
    def times(self) -> Floats:
        """Of the segments' ends, from 0 to the period."""
        return np.append(0.0, self.durations.cumsum())

    @cached_property
    def _segments(self) -> list[Orbit]:
        pairs = zip(self.points, self.durations, strict=True)
        return [Integrator(self.field, x, tolerance=TIGHT).follow(time) for x, time in pairs]

    @cached_property
    def orbit(self) -> Orbit:
        pairs = zip(self._segments, self.times, strict=False)
        return Orbit.joined([replace(part, times=part.times + time) for part, time in pairs])

    @property
    def coordinates(self) -> Floats:
        """The logarithms of the entries that are present, and then of the durations."""
        return np.append(logs_of(self.points[self.points != 0]), np.log(self.durations))

    def moved(self, field: Field, coordinates: Floats) -> "Cycle":
        """A map keeps its durations."""
        points, present = np.zeros(self.points.shape), self.points != 0
        logs, times = np.split(coordinates, [present.sum()])
        old = self.points[present]  # the way through logarithms must not round what has not moved
        points[present] = np.where(logs == logs_of(old), old, from_logs(logs))
        return Cycle(field, points, np.exp(times) if field.continuous else self.durations)

    def sections(self, spans: Any) -> list[Section]:
        """At the start of each segment. A map needs none."""
        return [Section(self.field, x, spans) for x in self.points if self.field.continuous]

    def cut(self, count: int, like: "Cycle | None" = None) -> "Cycle":
        """Into equally long segments, or on the sections where a neighbour is so cut."""
        other = like or self
        times = np.interp(np.linspace(0, other.period, count + 1), other.times, self.times)
        for k, section in enumerate(like.cut(count).sections(like.spans)[1:] if like else (), 1):
            if len(found := self.orbit.crossings(section)):
                times[k] = found[np.abs(found - times[k]).argmin()]
        times = np.sort(times) if self.field.continuous else times.round()
        points = [self.point, *(self.orbit.at(times[1:-1]) if count > 1 else ())]
        return Cycle(self.field, np.array(points), np.diff(times))

    @cached_property
    def spans(self) -> Floats:
        """How far the logarithm of each entry ranges."""
        return log_ranges(self.orbit.logarithms)

    def is_near(self, other: "Cycle", slack: float = 10 * SAME) -> bool:
        """Whatever their phases."""
        squares = [each.orbit.weights @ values_of(each.orbit.points) ** 2 for each in (self, other)]
        return np.allclose([self.period, *squares[0]], [other.period, *squares[1]], slack, 0)

    @cached_property
    def floquet(self) -> tuple[Spectrum, Floats]:
        return self.multipliers(self.field)

    def multipliers(self, view: Field, without: Any = None) -> tuple[Spectrum, Floats]:
        """Without conserved totals, and without the 1 that a flow has along its own orbit. NaN if
        the derivative does not carry the flow's direction around the orbit.

        Also each block's largest exponent, which holds where a multiplier would overflow.
        """
        directions = Directions(view, self.point, without)
        parts = [self._derivative(directions, k) for k in range(len(self.points))]
        if view.continuous and view is self.field:
            parts = self._across_flow(directions, parts)
        matrices, errors, growth = parts[0]
        for step, error, more in parts[1:]:
            errors = np.abs(step) @ errors + error @ (np.abs(matrices) + errors)
            matrices, growth = step @ matrices, growth + more
        scaled = dense_spectrum(matrices, errors, False)
        with np.errstate(all="ignore"):
            factor = np.exp(growth.clip(-700, 700))[:, None]
            found = Spectrum(scaled.values * factor, scaled.errors * factor, scaled.known, False)
            if view.centred:
                found = found.without(held_values(directions, matrices) * factor[0])
            elif view is self.field:
                found = found.without(np.ones(directions.held.shape[0]))
            top = np.abs(found.shown[:, :1] / factor).max(axis=1, initial=0)
            return found, (np.log(top) + growth) / self.period

    def _derivative(self, directions: Directions, k: int) -> Derivative:
        view, after = directions.field, self.points[(k + 1) % len(self.points)]
        (matrices, growth), (rough, other) = (
            monodromy(directions, self.points[k], self.durations[k], each)
            for each in (TIGHT, NORMAL)
        )
        sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True, initial=0)
        errors = np.abs(matrices - rough * np.exp(other - growth)[:, None, None])
        # The orbit does not close exactly, so the units at its two ends differ a little.
        gap = np.abs(view.scales(self._segments[k].points[-1]) / view.scales(after) - 1)
        errors += gap[directions.owners, None] * np.abs(matrices)
        if self._segments[k].points[-1, after == 0].any():  # a tail that was left out fills again
            matrices = matrices * np.nan
        if view.continuous:  # the solver's error is as large in a tiny entry as in any other
            errors += 100 * max(TIGHT, view.accuracy) * sizes * (matrices != 0)
        else:
            errors += 100 * view.accuracy * self.durations[k] * np.abs(matrices)
        return matrices, errors, growth

    def _across_flow(self, directions: Directions, parts: list[Derivative]) -> list[Derivative]:
        """From each section to the next. On a section the fastest entry is held."""
        headings = [velocity(self.field, point)[directions.owners] for point in self.points]
        wholes, found = [np.exp(growth[0]) * matrices[0] for matrices, _, growth in parts], []
        for k, (whole, heading) in enumerate(zip(wholes, headings.copy(), strict=True)):
            if np.abs(whole).max() < 1 / SAME:  # a segment removes what a fast variable adds
                headings[(k + 1) % len(parts)] = whole @ heading
        for k, (matrices, errors, growth) in enumerate(parts):
            start, end = headings[k], headings[(k + 1) % len(parts)]
            first, last = np.abs(start).argmax(), np.abs(end).argmax()
            start, end = start / end[last], end / end[last]
            miss = np.abs(wholes[k] @ start - end)
            if not (miss <= 100 * (SAME + np.exp(growth[0]) * errors[0] @ np.abs(start))).all():
                matrices = matrices * np.nan
            errors = errors + np.abs(end)[:, None] * errors[:, [last]]
            errors = errors + miss[:, None] * np.abs(matrices[:, [last]])
            matrices = matrices - end[:, None] * matrices[:, [last]]
            matrices, errors = (
                np.delete(np.delete(x, last, 1), first, 2) for x in (matrices, errors)
            )
            found.append((matrices, errors, growth))
        return found


def log_ranges(logs: Floats) -> Floats:
    """Over [time, entry]. An entry that is 0 at times counts as ranging over at least 1."""
    return np.ptp(np.where(np.isfinite(logs), logs, logs.max(axis=0).clip(-1e300) - 1), axis=0)


def monodromy(
    directions: Directions, point: Floats, period: float, tolerance: float
) -> tuple[Floats, Floats]:
    """[block, coordinate, coordinate] for relative disturbances, and the logarithm of the factor
    that was taken out of each block."""
    view = directions.field
    scales = view.scales(point)
    tangents = directions.tangents(np.diag(scales[directions.owners])) / scales[view.owners]
    integrator = Integrator(view, point, tangents, tolerance)
    try:
        integrator.skip(period)
    except LimitError:
        integrator.tangents *= np.nan
    return directions.coordinates(integrator.tangents), np.nan_to_num(integrator.growth, neginf=0)


def apart(points: Floats, other: Floats, spans: Floats) -> Floats:
    """The largest relative difference, less for an entry whose logarithm spans more than 1."""
    with np.errstate(invalid="ignore"):
        gaps = np.where(points == other, 0.0, np.abs(logs_of(points) - logs_of(other)))
    return (gaps / np.maximum(spans, 1.0)).max(axis=-1)
