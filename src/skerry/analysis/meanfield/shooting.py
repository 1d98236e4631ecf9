"""Close a periodic orbit by multiple shooting."""

from contextlib import suppress
from typing import Any

import numpy as np

from skerry.analysis.meanfield.cycles import Cycle, apart, velocity
from skerry.analysis.meanfield.field import Field, LimitError, logs_of, values_of
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.newton import Linearization, newton
from skerry.analysis.meanfield.tails import tail_level
from skerry.analysis.meanfield.tolerances import EPSILON, LOOSE, NORMAL, SAME, TIGHT, TRUSTED
from skerry.expressions.arrays import Floats

_MAX_TURNS = 16
_PATIENCE = 1e10  # the work of one segment


class Shooting:
    """The equations of a periodic orbit with the totals of `anchor`: each segment ends where the
    next begins, on one of the `sections`, which are otherwise the guess's own. The unknowns are the
    cycle's `coordinates`, but for a map's durations.
    """

    def __init__(self, guess: Cycle, anchor: Floats, sections: Any = None) -> None:
        self.field, self.guess, self._present = guess.field, guess, guess.points != 0
        self._size = int(self._present.sum())
        self._slots = np.split(np.arange(self._size), self._present.sum(axis=1).cumsum()[:-1])
        self.start = guess.coordinates[None, : None if self.field.continuous else self._size]
        self._sections = guess.sections(1.0) if sections is None else sections
        rows = self.field.totals.rows(self.field.shape[1])
        self._rows, self._targets = rows[:, self._present[0]], rows @ values_of(anchor)
        self._counters = np.zeros(self.start.shape[1], bool)
        self.work, self._first_work, self._most = 0.0, 0.0, _PATIENCE
        # These two are for a single segment.
        self.deflated = False  # divide by the speed, which keeps the search away from equilibria
        self.reach: Any = None  # if given, only a stable cycle this near the guess is sought

    def __call__(self, unknowns: Floats) -> Linearization:
        (unknowns,), first = unknowns, self._slots[0]
        cycle, values = self.guess.moved(self.field, unknowns), np.exp(unknowns[first])
        totals = np.zeros((len(self._rows), len(unknowns)))
        totals[:, first] = self._rows * values
        error = NORMAL * (np.abs(self._rows) @ values + np.abs(self._targets))
        parts = [(self._rows @ values - self._targets, error, totals)]
        for k, slots in enumerate([*self._slots[1:], first]):
            try:
                parts.append(self._segment(cycle, unknowns, k))
            except LimitError:  # Newton's method then takes a shorter step
                parts.append(
                    (np.nan * slots, np.nan * slots, np.zeros((len(slots), len(unknowns))))
                )
        self._first_work = self._first_work or self.work
        self._most = min(5 * self.work, _PATIENCE)  # a step can go far astray
        for slots, present, section in zip(
            self._slots, self._present, self._sections, strict=False
        ):
            row = np.zeros((1, len(unknowns)))
            row[0, slots] = section.normal[present]
            height = row[:, slots] @ (unknowns[slots] - section.logs[present])
            parts.append((height, LOOSE * np.abs(row).sum(axis=1), row))
        residual, error, jacobian = (
            np.concatenate(part)[None] for part in zip(*parts, strict=True)
        )
        return Linearization(residual, error, jacobian * ~self._counters)

    def _segment(self, cycle: Cycle, unknowns: Floats, k: int) -> tuple[Floats, Floats, Floats]:
        """How far it ends from the next one's start, the error of that, and its slopes."""
        field, after, duration = self.field, (k + 1) % len(self._slots), cycle.durations[k]
        present, slots = self._present[after], self._slots[after]
        integrator = Integrator(field, cycle.points[k], np.eye(field.size)[self._present[k]], TIGHT)
        integrator.most = self._most
        try:
            logs = integrator.follow(duration).logarithms[:, present]
        finally:
            self.work += integrator.work
        slopes = np.exp(integrator.growth[0]) * integrator.tangents[:, present].T
        residual = logs[-1] - unknowns[slots]
        if self.reach is not None and not abs(np.trace(slopes)) < 3 * len(slots):
            residual = residual * np.nan
        depth = np.abs(np.where(np.isfinite(logs), logs, 0.0)).max(axis=0)
        sizes = 1 + np.abs(slopes).sum(axis=1).clip(max=1e3) + 0.1 * depth
        jacobian = np.zeros((len(slots), len(unknowns)))
        jacobian[:, self._slots[k]] = slopes
        jacobian[:, slots] -= np.eye(len(slots))
        if self.deflated:
            jacobian[:, slots] -= np.outer(residual, self._deflation(unknowns))
        if not field.continuous:
            # A counter such as (T + 1) % 12 is right as it is, and wrong if moved by a hair.
            whole = cycle.points[k] % 1 == 0
            counters = whole & (integrator.point % 1 == 0) & (not field.smooth)
            self._counters[self._slots[k]] = (
                counters[self._present[k]] & (unknowns == self.start[0])[self._slots[k]]
            )
            return residual, 100 * EPSILON * duration**0.5 * sizes, jacobian
        jacobian[:, self._size + k] = way = duration * velocity(field, integrator.point)[present]
        error = max(100 * TIGHT, field.accuracy) * sizes + 10 * TIGHT * np.abs(way)
        return residual, error, jacobian

    def _deflation(self, unknowns: Floats) -> Floats:
        """The slopes of the speed's logarithm."""
        shifts = SAME * np.eye(self._size + 1, len(unknowns), -1)
        points = [self.guess.moved(self.field, x).point for x in unknowns + shifts]
        speeds = np.linalg.norm([velocity(self.field, point) for point in points], axis=1)
        return np.log(speeds[1:] / speeds[0]) / SAME

    @property
    def is_too_costly(self) -> bool:
        """Whether even the guess could not be followed once round with its tangents."""
        return self._first_work > _PATIENCE

    @property
    def accuracy(self) -> float:
        return max(self.field.accuracy, NORMAL if self.field.continuous else TIGHT)

    def move(self, unknowns: Floats, steps: Floats) -> Floats:
        most, logs = np.full(unknowns.shape[1], 0.3), self.start[0, : self._size]
        most[: self._size] = (
            np.maximum(0.2 * np.abs(logs), 1) if self.reach is None else self.reach / 4
        )
        return unknowns + steps / max(np.abs(steps / most).max(), 1.0)

    def scales(self, unknowns: Floats) -> Floats:
        return np.ones(unknowns.shape)

    def solution(self, unknowns: Floats, error: Floats) -> Cycle | None:
        cycle = self.guess.moved(self.field, unknowns)
        pairs = zip(self._sections, cycle.points, strict=False)
        if (
            any(section.normal @ velocity(self.field, x) < 0 for section, x in pairs)
            and not self.deflated
        ):
            return None  # an orbit meets a section on its way back too
        return checked(cycle, np.nan_to_num(error).max())

    def solve(self, steps: int) -> Cycle | None:
        (point,), (solved,), (error,) = newton(self, self.start, self.move, steps, self.accuracy)
        return self.solution(point, error) if solved else None


def near_start(field: Field, period: float) -> Cycle | None:
    """The cycle, stable or not, that passes near the start with about this period."""
    guess = Cycle.through(field, field.start, period)
    with suppress(LimitError):  # in a family of cycles, the start lies on one already
        for section in guess.sections(guess.spans):
            orbit = Cycle.through(field, field.start, 1.5 * period).orbit
            times = orbit.crossings(section)
            times = times[
                (times > period / 2) & (apart(orbit.at(times), field.start, guess.spans) < SAME)
            ]
            if len(times):
                guess = Cycle.through(field, field.start, times[np.abs(times - period).argmin()])
    shooting = Shooting(guess, field.start)
    shooting.deflated = True
    return shooting.solve(60)


def checked(cycle: Cycle, error: float = 0.0) -> Cycle | None:
    """With its least period. None if it does not close, or is an equilibrium."""
    field, period = cycle.field, cycle.period
    rounding = LOOSE * np.abs(np.nan_to_num(logs_of(cycle.point), neginf=0))
    tops = values_of(cycle.orbit.points).max(axis=0)
    bulk = tops >= tail_level(field, tops)  # a far tail settles late, and swings by solver error
    if (cycle.spans < rounding + (100 * SAME if field.continuous else SAME))[bulk].all():
        return None
    times = period / np.arange(_MAX_TURNS, 0, -1)
    if not field.continuous:
        times = np.array([k for k in range(1, int(period) + 1) if period % k == 0], float)
    # An orbit that pauses is near itself at any lag, so the farthest point must repeat too.
    orbit = cycle.orbit
    far = apart(orbit.points * bulk, cycle.point * bulk, cycle.spans).argmax()
    gaps = np.maximum(
        *(
            apart(orbit.at(later) * bulk, orbit.points[k] * bulk, cycle.spans)
            for k, later in ((0, times), (far, (orbit.times[far] + times) % period))
        )
    )
    if not gaps[-1] < TRUSTED:
        return None
    least = float(times[np.argmax(gaps <= max(gaps[-1], SAME, min(20 * error, TRUSTED)))])
    return cycle if least == period else Cycle.through(field, cycle.point, least)
