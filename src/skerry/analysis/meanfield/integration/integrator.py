"""Follow a field from a point, with or without tangents.

The error in each variable is held relative to its own value, so nothing is lost by being small. A
variable that has fallen low is followed by its logarithm, and so stays positive at any depth. The
explicit method gives way to the implicit one for as long as that gets further for the same work.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from skerry.analysis.meanfield.field import Field, LimitError, from_logs, logs_of, values_of
from skerry.analysis.meanfield.integration import explicit
from skerry.analysis.meanfield.integration.explicit import NODES, ORDER, Chart
from skerry.analysis.meanfield.integration.filippov import Switches
from skerry.analysis.meanfield.integration.inflow import refilled
from skerry.analysis.meanfield.integration.orbit import Orbit, lagrange
from skerry.analysis.meanfield.integration.radau import radau
from skerry.analysis.meanfield.tolerances import (
    EPSILON,
    GONE,
    HUGE,
    LOOSE,
    LOW,
    NEGATIVE,
    NORMAL,
    TINY,
    TRUSTED,
)
from skerry.expressions.arrays import Floats
from skerry.system.schedule import is_instant

_ROOM = 2_000_000  # numbers in the steps of one stretch
_PYTHON = 2e5  # the work that each stretch, and each implicit step, costs besides its evaluations
_PATIENCE = 5e10  # the work after which a path that has also taken many steps is given up
_MANY_STEPS = 20_000
_RISING = 1e-12  # of its unit: while a rate rises from 0 with the time, less is its rounding
_WINDOW = 1000  # steps, after which it must have got somewhere
_IMPLICIT_UP_TO = 3000  # unknowns


class Integrator:
    """Times are whole numbers for a map.

    Attributes:
        point: where it has got to, at `time`.
        tangents: [tangent, entry], in units of `field.scales(point)`. Each block is kept near
            length 1, and `growth` holds the logarithm of what was divided out.
        peaks: each entry's highest value so far.
        work: done so far, in the units of `Field.cost`. It gives up beyond `most`.
        tries: the steps of the next stretch.
        deepest: a disturbance of what is absent can pass through a trough and recover. It is
            followed closely down to this share of the tangents' length, unless that is 0.
        has_sunk: whether an entry would have fallen further, and was held there.
        jitter: the share that is taken off a value which has all but stopped, at each step.
    """

    def __init__(
        self,
        field: Field,
        point: Floats,
        tangents: Any = (),
        tolerance: float = NORMAL,
        *,
        time: float | None = None,
    ) -> None:
        """From a `time`, the events at it are taken to be over. Otherwise those at 0 come first."""
        self.field, self.point, self.tolerance = field, point.copy(), tolerance
        self.tangents = np.reshape(tangents, (-1, field.tangent_size)).astype(float)
        self.time, self.work, self.steps, self.growth = time or 0.0, 0.0, 0, np.zeros(field.blocks)
        self.peaks = np.where(point == 0, 0.0, np.maximum(values_of(point), field.units))
        self._blocks = np.arange(field.tangent_size) // field.columns % field.blocks
        self._shifts = np.zeros(field.blocks)
        self._step, self.tries = 0.0, 8
        self._implicit, self._trial = False, False
        self._pace, self._stiff_work, self._patience = 0.0, 0.0, 1  # of the explicit method
        self.most, self.jitter, self.deepest, self.has_sunk = np.inf, 0.0, 0.0, False
        self._mark, self._fault = (self.time, 0), ""
        self._least, self._has_stopped = field.units.copy(), True  # the scale of what leaves 0
        if time is None:
            self._follow_events()

    def path(self, times: Floats) -> Iterator[Floats]:
        """The values at each time."""
        times = np.minimum(times, self.field.ends_at)
        first = int(np.searchsorted(times, self.time, "right"))
        yield from self._here() * first
        while first < len(times):
            orbit = self.advance(times[-1])
            last = max(first, int(np.searchsorted(times, self.time)))  # time may have stood still
            most = _ROOM // 8 // self.field.size + 1
            for i in range(first, last, most):
                yield from self._values(orbit.at(times[i : min(i + most, last)]))
            first = int(np.searchsorted(times, self.time, "right"))
            yield from self._here() * (first - last)

    def _here(self) -> list[Floats]:
        if np.isnan(self.point).any():  # an event has failed
            self._check()
        return [self._values(self.point)]

    def _values(self, points: Floats) -> Floats:
        return points if self.field.signed else values_of(points)

    def follow(self, until: float = np.inf, steps: float = np.inf) -> Orbit:
        """To that time, or for about that many steps."""
        parts, last = [self.advance(until, steps)], self.steps + steps
        while self.time < until and self.steps < last:
            parts.append(self.advance(until, last - self.steps))
        return Orbit.joined(parts)

    def skip(self, until: float) -> "Integrator":
        while self.time < until:
            self.advance(until)
        return self

    def advance(self, until: float, steps: float = np.inf) -> Orbit:
        """One stretch. It ends early where it meets a fault, which the next call then raises.

        An ODE's orbit passes through the events at its end in a step of no length.
        """
        self._check()
        unknowns = self.field.size + self.tangents.size
        tries = int(max(min(self.tries, steps, _ROOM // (ORDER * unknowns)), 1))
        self.work += _PYTHON
        end = min(until, stop := self.field.enter(self.time, until))
        if end == stop < np.inf and is_instant(self.time, end):
            orbit, self.time = self._standing(), end
        else:
            with np.errstate(all="ignore"):
                orbit = (self._flow if self.field.continuous else self._iterate)(end, tries)
        if self.time == stop:
            self._has_stopped = True
            before = self.point
            self._follow_events()
            orbit = orbit if self.point is before else orbit.leaping_to(self.point)
        return orbit

    def _standing(self) -> Orbit:
        none = np.zeros((0, self.field.size), bool)
        return Orbit(np.array([self.time]), self.point[None].copy(), none)

    def _follow_events(self) -> None:
        for event in () if self._fault else self.field.events(self.time):
            step = Integrator(event, self.point, self.tangents, time=0.0)
            try:
                with np.errstate(all="ignore"):
                    step._iterate(1, 1)
            except LimitError as error:
                self._fault, self.point = str(error), np.nan * self.point
                return
            self.point, self.tangents, self.work = step.point, step.tangents, self.work + step.work
            self.peaks, self.growth = np.maximum(self.peaks, self.point), self.growth + step.growth

    def _fail(self, why: str) -> LimitError:
        error = LimitError(why)
        error.reached = self.field.means(self._values(self.point))
        return error

    def _check(self) -> None:
        if self._fault:
            raise self._fail(self._fault)
        time = self.time * self.field.duration
        stuck = f"the limit's ODE could not be followed past time {time:g}"
        if (np.abs(self._values(self.point)) > HUGE * self.field.units).any():
            raise self._fail(f"the limit grows without bound, by time {time:g}")
        if not self.field.continuous and self.work <= self.most:
            return
        if self.work > self.most or (self.work > _PATIENCE and self.steps > _MANY_STEPS):
            raise self._fail(f"{stuck}, as that took {self.steps:,} steps")
        if self.steps > self._mark[1] + _WINDOW:
            # It has all but stopped, both against the time so far and against its earlier pace.
            if self.time - self._mark[0] < self.time * min(TRUSTED * _WINDOW / self.steps, 1e-4):
                raise self._fail(f"{stuck}: a rate is undefined there, or jumps to and fro")
            self._mark = (self.time, self.steps)

    def _iterate(self, until: float, tries: int) -> Orbit:
        self.point[self.point < -HUGE] = 0.0  # under an Allee effect even the logarithm overflows
        field, logs, steps = self.field, self.point < 0, int(min(tries, until - self.time))
        ys = np.empty((steps + 1, field.size + self.tangents.size))
        ys[0] = np.append(self.point, self.tangents * self._units(logs))
        loop = field.loop(explicit.iterate)
        taken = loop(field.kernel, self.time, ys, logs, np.zeros(field.size), self.jitter)
        self.work += taken * self._cost(field)
        if not taken:
            entry = int((~np.isfinite(ys[1, : field.size])).argmax())
            value = field.plain.expand(self.point[None]).values[0, entry]
            raise self._fail(field.impossible(entry, value, self.time + 1))
        huge = (ys[1 : taken + 1, : field.size] > HUGE * field.units).any(axis=1)
        taken = 1 + int(huge.argmax()) if huge.any() else taken
        if self.tangents.size:  # stop before a block overflows or underflows
            lengths = self._lengths(ys[: taken + 1, field.size :])
            wild = ~((lengths > TINY * lengths[0]) & (lengths < lengths[0] / TINY))[
                :, lengths[0] > 0
            ].all(axis=1)
            taken = max(int(wild.argmax()) - 1, 1) if wild.any() else taken
        orbit = Orbit(self.time + np.arange(taken + 1.0), ys[: taken + 1, : field.size])
        self.tries = min(4 * taken, 8192)
        self._arrive(orbit, ys[taken, field.size :], orbit.points[-1] < 0)
        if self.tolerance >= LOOSE:  # a map's only error is rounding, so a loose one drops digits
            self.point = (self.point.view(np.int64) & -64).view(float)
        return orbit

    def _units(self, logs: Any) -> Floats:
        """Of the tangents, as the kernel takes them."""
        return np.where(logs, 1.0, self.field.scales(self.point))[self.field.owners]

    def _lengths(self, tangents: Floats) -> Floats:
        """[..., block]"""
        shape = (*tangents.shape[:-1], -1, self.field.blocks, self.field.columns)
        return np.abs(tangents).reshape(shape).max(axis=(-3, -1))

    def _arrive(self, orbit: Orbit, tangents: Floats, logs: Any) -> Floats:
        """Returns the logarithm of each block's growth."""
        self.time, self.point = float(orbit.times[-1]), orbit.points[-1].copy()
        self.steps += orbit.steps
        self.peaks = np.maximum(self.peaks, orbit.points.max(axis=0))
        if not self.tangents.size:
            return self.growth
        before = np.abs(self.tangents)
        self.tangents = tangents.reshape(self.tangents.shape) / self._units(logs)
        lengths = self._lengths(self.tangents.ravel())
        with np.errstate(all="ignore"):
            self.tangents /= np.where(lengths > 0, lengths, 1.0)[self._blocks]
            grown = np.log(lengths) + self._shifts * orbit.duration
        if self.deepest:
            sinking = (self.tangents != 0) & (
                np.abs(self.tangents) < np.minimum(before, self.deepest)
            )
            self.tangents[sinking] = np.copysign(self.deepest, self.tangents[sinking])
            self.has_sunk |= bool(sinking.any())
        self.growth = self.growth + grown
        return grown

    def _flow(self, until: float, tries: int) -> Orbit:
        if self._has_stopped and self.field.is_forced and until < np.inf:
            self._refill(until - self.time)
        field, size, values = self.field, self.field.size, self._values(self.point)
        switches = Switches(field, self.point) if field.switches else None
        risen = (self.peaks > GONE * self._least) & (self.point != 0)
        logs = risen & (values < LOW * self.peaks) & (not field.signed)
        ys = np.empty((ORDER * tries + 1, size + self.tangents.size))
        ys[0, :size] = np.where(logs, logs_of(self.point), values)
        tangents = self.tangents * self._units(logs)
        if switches and tangents.size and not self.steps and switches.binding.any():
            tangents = switches.confined(self.point, tangents, logs)
        ys[0, size:] = tangents.ravel()
        lowest = np.where(
            logs | field.signed, -np.inf, -NEGATIVE * np.maximum(self.peaks, field.units)
        )

        def must_stop(ys: Floats) -> Any:
            negative = (ys[:, :size] < lowest).any(axis=1)
            return negative | switches.changed(self._points(ys, logs)) if switches else negative

        with switches.held() if switches else nullcontext():
            source = switches.along() if switches else field
            if self._step and self._step < max(GONE * self.time, 1e-250):
                return self._stall(ys[0], logs, source)
            ends = self.time + self._solve(source, self._chart(source, logs, risen), ys, until)
            ends[-1] = until if until - ends[-1] <= EPSILON * ends[-1] else ends[-1]
            ends, ys, stopped = _cut(ends, ys[: ORDER * (len(ends) - 1) + 1], must_stop, field.cost)
        nodes = ends[:-1, None] + np.diff(ends)[:, None] * NODES
        nodes[:, -1] = ends[1:]
        charts = np.tile(logs, (len(nodes), 1))
        orbit = Orbit(np.append(ends[0], nodes), self._points(ys, logs), charts, field.signed)
        self.tries = len(ends) if stopped else min(2 * self.tries, 16 if self._implicit else 256)
        self.work += 10 * _PYTHON * stopped + 3 * len(ys) * field.cost * bool(switches)
        for entry in np.flatnonzero(ys[-1, :size] < lowest)[:1]:
            self._fault = field.impossible(entry, ys[-1, entry], ends[-1])
        tangents = ys[-1, size:].reshape(self.tangents.shape)
        if switches and stopped and tangents.size:
            tangents = switches.carried(ends[-1], orbit.points[-1], tangents, logs)
        grown = self._arrive(orbit, tangents, logs)
        if tangents.size and orbit.duration:  # long steps need not resolve a steady decay
            steady = (np.abs(grown) > 3) & np.isfinite(grown) & self._implicit
            self._shifts = np.where(steady, grown / orbit.duration, 0.0)
        return orbit

    def _chart(self, source: Field, logs: Any, risen: Any) -> Chart:
        field, copies = self.field, len(self.tangents)
        apart = np.arange(copies) * bool(self.deepest)  # so that each has a length of its own
        least = _RISING if field.reads_time else GONE
        return Chart(
            logs,
            self.tolerance * self._least * (1.0 if field.signed else least * ~risen),
            self._least * ((self.point == 0) | (self.peaks == 0)),
            np.tile(field.owners, copies),
            (self._blocks + field.blocks * apart[:, None]).ravel(),
            np.tile(self._shifts, max(copies, 1)),
            np.empty(field.blocks * (apart.max(initial=0) + 1)),
            max(self.tolerance, source.accuracy * bool(copies)),
            self.jitter,
            bool(self.deepest),
        )

    def _points(self, ys: Floats, logs: Any) -> Floats:
        points = np.maximum(ys[:, : len(logs)], -np.inf if self.field.signed else 0.0)
        if logs.any():
            points[:, logs] = from_logs(ys[:, : len(logs)][:, logs])
        return points

    def _solve(self, field: Field, chart: Chart, ys: Floats, until: float) -> Floats:
        """Fills `ys`. Returns the ends of the steps, as times from now."""
        tries, size = len(ys) // ORDER, field.size
        # Longer steps than this could leap over what is still to come.
        reach = 16 * self.time if self.time > 1e-200 and not field.reads_time else np.inf
        span, times = min(until - self.time, reach), np.zeros(tries + 1)
        if not self._step or not self.tangents.size:
            (rates,), noise = field.rates(np.array([self.time]), ys[:1], chart.logs)
            may_rest = not (self.tangents.size or field.signed or field.reads_time)
            if may_rest and (np.abs(rates[:size]) <= noise).all():
                ys[1:], self._step = ys[0], 0.0  # at rest
                return np.array([0, until - self.time if until < np.inf else self.time or 1])
            scales = np.where(chart.logs, 1.0, np.abs(ys[0, :size]) + chart.units)
            fastest = np.nan_to_num(np.abs(rates[:size] / scales).max(), nan=1)
            self._step = self._step or min(0.01 / (fastest + 1e-300), span)
        before, cost = self._step, self._cost(field)
        # Factoring a large matrix costs about this, if its entries are scattered.
        implicit = 3 * _PYTHON + 30 * cost + field.tangent_size * (4 * field.cost + size**2 / 10)
        if self._implicit:
            taken, self._step = radau(field, chart, self.time, span, self._step, times, ys)
            work = (tries if times[taken] < span else taken + 1) * implicit
        else:
            loop, room = field.loop(explicit.dormand_prince), np.empty((20, ys.shape[1]))
            found = loop(field.kernel, chart, self.time, span, self._step, times, ys, room)
            taken, self._step, stiffness = found
            work = _PYTHON + (tries if times[taken] < span else taken) * 18 * cost
        self.work, self.steps = self.work + work, self.steps + (taken == 0)
        pace, left = times[taken] / work, until - self.time - times[taken]
        if self._implicit:
            growing = times[taken] == span or self._step > 4 * before
            self._patience = 1 if pace > 4 * self._pace else self._patience
            if not (self._trial or growing or pace > self._pace):
                self._implicit, self._patience = False, 2 * self._patience
            self._trial, self._stiff_work = False, 0.0
        elif stiffness < 1:  # a later stiff stretch deserves a fresh try
            self._patience = max(self._patience // 2, 1)
        elif field.tangent_size <= _IMPLICIT_UP_TO and times[taken] < span:
            # A try is worth as much as stiffness has cost so far, and only if there is far to go.
            self._stiff_work += work
            if self._stiff_work > 2 * self._patience * implicit and left > 16 * implicit * pace:
                self._implicit, self._trial, self._pace, self.tries = True, True, pace, 4
        return times[: taken + 1]

    def _cost(self, field: Field) -> float:
        """Of an evaluation. The machine is slower when it runs wide."""
        wide = (self.point < 0).any() and not callable(field.kernel)
        return field.cost * (1 + 2 * len(self.tangents)) * (6 if wide else 1)

    def _stall(self, y: Floats, logs: Any, field: Field) -> Orbit:
        """The steps have become far too short to matter. A low entry that changes so fast reaches
        0 in a finite time, or is swamped by a sudden inflow; either way it is 0."""
        rates = field.rates(np.array([self.time]), y[None], logs)[0][0, : field.size]
        swift = logs & ~(np.abs(rates) * max(self.time, 1e-200) * EPSILON < 1)
        if not swift.any():
            raise self._fail(
                f"the limit's ODE could not be followed past time {self.time:g}: it grows without "
                "bound there, or a rate is undefined"
            )
        self._replace(swift, 0.0)
        return self._standing()

    def _refill(self, span: float) -> None:
        """What is about to be swamped is followed as if it left 0, on the scale of what is to
        come."""
        field, self._has_stopped = self.field, False
        if not self.point.all():
            (rates,), _ = field.rates(np.array([self.time]), self.point[None], self.point < 0)
            if np.isnan(rates[self.point == 0]).any():
                raise self._fail(
                    f"a rate has no value at time {self.time:g}. If it is 0 / 0, guard it as in "
                    "where(N > 0, S / N, 0)"
                )
        logs, scales = refilled(field, self.point, self.peaks, self.time, span)
        if (coming := ~np.isnan(logs)).any():
            faint = scales < 2 * np.log(TINY)  # too much so to be followed as it stands
            self._least[coming] = np.minimum(field.units, np.exp(scales))[coming]
            self._replace(coming & faint, logs[coming & faint] + np.log(LOOSE))
            self.peaks[coming] = (field.units * faint)[coming]

    def _replace(self, entries: Any, values: Any) -> None:
        """With values that are as good as theirs. The tangents keep their absolute sizes."""
        before = np.where(self.point == 0, np.log(self.field.units), logs_of(self.point))
        self.point[entries], self.peaks[entries], self._step = values, 0.0, 0.0
        after = np.where(self.point == 0, np.log(self.field.units), logs_of(self.point))
        self.tangents = self.tangents * np.exp(np.minimum(before - after, 0))[self.field.owners]


def _cut(
    ends: Floats, ys: Floats, must_stop: Callable[[Floats], Any], cost: float
) -> tuple[Floats, Floats, bool]:
    """The steps until just after `must_stop` first holds, and whether it does."""
    found = must_stop(ys[1:]) if len(ys) > 1 else np.zeros(0, bool)
    if not found.any():
        return ends, ys, False
    last, node = divmod(int(found.argmax()), ORDER)
    nodes, count = ys[ORDER * last :][: ORDER + 1].copy(), 64 if cost < 1e4 else 4

    def at(shares: Floats) -> Floats:
        return nodes[0] + lagrange(shares) @ (nodes - nodes[0])

    low, high = NODES[node - 1] if node else 0.0, NODES[node]
    while high - low > 1e3 * EPSILON:
        shares = np.linspace(low, high, count + 1)
        first = int(np.append(must_stop(at(shares[1:-1])), True).argmax())
        low, high = shares[first : first + 2]
    ys = ys[: ORDER * (last + 1) + 1]
    ys[-ORDER:] = at(NODES * high)
    return np.append(ends[: last + 1], ends[last] + high * (ends[last + 1] - ends[last])), ys, True
