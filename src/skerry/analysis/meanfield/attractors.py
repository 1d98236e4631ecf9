"""Follow an orbit until it is clear what it settles on. Nothing is named without its check.

- Rest: Newton's method finds an equilibrium, it attracts, and the orbit converges to it.
- A cycle: Newton's method closes it, its multipliers are sound, and the orbit converges to it.
- A heteroclinic approach: a variable's troughs deepen ever faster.
- Chaos and quasi-periodic motion: the largest Lyapunov exponent, on an orbit that has settled.

Where convergence is too slow to wait for, the way to the attractor is tried at ever smaller
distances, and the orbit must close in from each.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from skerry.analysis.meanfield import cycles, equilibria, lyapunov
from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.continua import continuum
from skerry.analysis.meanfield.convergence import (
    Troughs,
    averages,
    closes_in,
    fading_entries,
    falls,
    is_stationary,
    swings,
    trends,
)
from skerry.analysis.meanfield.cycles import Cycle, Section, apart, velocity
from skerry.analysis.meanfield.equilibria import Root
from skerry.analysis.meanfield.field import Field, LimitError, from_logs, logs_of, values_of
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.integration.orbit import Orbit
from skerry.analysis.meanfield.poincare import NEAR, returns
from skerry.analysis.meanfield.shooting import Shooting, checked
from skerry.analysis.meanfield.stability import judge
from skerry.analysis.meanfield.tails import tail_level, with_tail_at_rest
from skerry.analysis.meanfield.tolerances import (
    DENSE,
    GONE,
    LOOSE,
    LOW,
    NORMAL,
    SAME,
    TIGHT,
    TINY,
    TRUSTED,
)
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats

Kind = Literal["fixed_point", "cycle", "quasiperiodic", "chaos"]
_BUDGET = 3e8  # the work of following an orbit, and again of measuring its exponent
_CHECKS = 3e6  # and that of checking a stretch
_STORED = 4_000_000  # numbers in a stretch of orbit
_ENOUGH = 5000  # steps, without which an orbit shows little
_HETEROCLINIC = (
    "The orbit approaches a heteroclinic cycle: it lingers ever longer by one saddle after "
    "another, and its troughs grow ever deeper. It has no period, and never comes to rest."
)
_STUCK = (
    "the orbit comes closer to an unstable state than rounding can tell. If a count nears its "
    "total, as X does in X * (N - X), give the remainder a count of its own"
)
_NOWHERE = Orbit(np.zeros(0), np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class LimitSet:
    """What an orbit settles on. Without a `kind`, the note says why."""

    kind: Kind | None
    orbit: Orbit = _NOWHERE  # the point, one period, or the last stretch
    root: Root | None = None
    cycle: Cycle | None = None
    exponent: float | None = None  # measured, for chaos and quasi-periodic motion
    error: float | None = None
    span: float = 0.0  # a time long enough to measure an exponent
    note: str = ""
    forced_period: float | None = None  # of a cycle that was found on the period map

    @property
    def period(self) -> float | None:
        return self.cycle.period if self.cycle else self.forced_period

    @classmethod
    def at_rest(cls, root: Root) -> "LimitSet":
        return cls("fixed_point", Orbit(np.zeros(1), root.point[None]), root)

    @classmethod
    def cycling(cls, cycle: Cycle) -> "LimitSet":
        return cls("cycle", cycle.orbit, cycle=cycle, span=200 * cycle.period)


def limit_set(field: Field, start: Floats, effort: float = 1.0) -> LimitSet:
    try:
        with np.errstate(all="ignore"):
            classifier = _Classifier(field, start, 20 * effort * _BUDGET)
            found = classifier.run(effort * _BUDGET, 1)
            # A small system can afford a longer look.
            if classifier.hopeful and effort >= 1 and classifier.integrator.steps > _ENOUGH:
                return classifier.run(classifier.integrator.work + 4 * _BUDGET, 4)
            return found
    except LimitError as error:
        return LimitSet(None, note=f"No attractor is reached: {error}.")


def _grows(exponent: float, error: float, span: float) -> bool:
    """Whether a small error has clearly grown, and by a factor of e twenty times."""
    return exponent > max(4 * error, 20 / span)


class _Classifier:
    """Follows the orbit in ever longer stretches, and tries each check on every one."""

    def __init__(self, field: Field, start: Floats, spare: float) -> None:
        self._spare = spare  # the work allowed for restarts nearer to a candidate
        self.field, self.start, self.integrator = field, start, Integrator(field, start)
        self.slow = False  # whether the longer checks have become worth their cost
        self.hopeful = False  # whether a longer look might name what this one could not
        self._cycles: list[Cycle] = []  # that were closed, and attract
        self._wasted = 0.0  # the work of shooting for cycles
        # The steps of a restart. One of a period map is worth many of its equations'.
        self._trial = 300 if field.continuous else 3000 if field.is_exact else 40
        self._shoots = cycles.has_multipliers(field)

    def run(self, budget: float, longer: int) -> LimitSet:
        """Until the work reaches the budget, in stretches up to `longer` times the usual."""
        field, integrator, troughs = self.field, self.integrator, Troughs(self.field.size)
        most, stored = (4096, _STORED // 7) if field.continuous else (65_536, _STORED)
        steps, most = (
            integrator.steps or (most // 64 if field.is_exact else 16),
            min(longer * most, stored // field.size + 16),
        )
        leaps = 0  # stretches that took the time up a thousandfold
        while True:
            work, before = integrator.work, integrator.steps
            until = 1e3 * integrator.time if field.continuous and before else np.inf
            orbit = integrator.follow(until, min(steps, most) if before else 8)
            pace = (integrator.work - work) / (orbit.duration or 1)
            steps, leaps = (steps, leaps + 1) if integrator.time == until else (2 * steps, leaps)
            integrator.work += _CHECKS + 100 * orbit.points.size
            # Slow steps get more work, since too few of them show nothing.
            last = integrator.work > budget * (1 if integrator.steps > _ENOUGH else 10)
            last |= leaps > 20
            self.slow = last or integrator.steps > (3000 if field.is_exact else 100) or leaps > 1
            if found := self.rest(orbit) or self.cycle(orbit):
                return found
            if troughs.deepen(orbit, integrator.peaks, last) and self._nears_boundary(orbit):
                return LimitSet(None, note=_HETEROCLINIC)
            if last:
                return self.wandering(orbit, max(budget / pace / 3, orbit.duration), longer)

    def _nears_boundary(self, orbit: Orbit) -> bool:
        """Whether what is low would stay absent. The faintest immigration makes a cycle instead."""
        point = orbit.points[
            orbit.logarithms.min(axis=1, where=orbit.points != 0, initial=0).argmin()
        ]
        return self._stays_absent(point, self._below(point[None], LOW))

    def _stays_absent(self, point: Floats, low: Any) -> bool:
        return not self.field.expand(np.where(low, 0.0, point)[None]).values[0, low].any()

    def _restart(self, point: Floats, until: float, steps: float = np.inf) -> Orbit:
        integrator = Integrator(self.field, point, tolerance=TIGHT)
        integrator.most = self._spare
        try:
            return integrator.follow(until, steps)
        finally:
            self._spare -= integrator.work

    def _below(self, points: Floats, share: float) -> Any:
        """The entries that stay below that share of their peaks."""
        return values_of(points).max(axis=0) < share * self.integrator.peaks

    def rest(self, orbit: Orbit) -> LimitSet | None:
        field, values = self.field, values_of(orbit.points)
        late = orbit.times >= orbit.times[-1] - orbit.duration / 3
        gone = self._below(orbit.points[late], GONE)
        gone |= values[late].max(axis=0) < tail_level(field, values[-1])
        gone &= ~(np.ptp(orbit.logarithms[late], axis=0) < TRUSTED)
        guesses = [values[-1]]
        if (np.ptp(values[late], axis=0) > TRUSTED * values[-1])[~gone].any():
            if not self.slow or not (fading_entries(orbit).any() or falls(swings(orbit))):
                return None
            guesses.insert(0, (orbit.weights * late) @ values / (orbit.weights @ late))
        if self.slow:
            guesses.append(guesses[0] * ~fading_entries(orbit))
        roots: list[Root] = []
        for guess in guesses[: 3 if field.size <= DENSE / 4 else 1]:
            with suppress(SkerryError):  # a supplied function need not hold far from its orbit
                filled = with_tail_at_rest(field, guess, gone)
                roots += filter(None, [equilibria.solve(field, filled, self.start)])
        if self.slow and isinstance(field, RuleField) and field.switches and field.size <= DENSE:
            gaps = field.expand(orbit.points[late], gaps=True).values[:, field.size :]
            if (crossed := (gaps.min(axis=0) < 0) & (gaps.max(axis=0) > 0)).sum() > 1:
                guess = guesses[0] * ~gone
                roots += filter(None, [equilibria.solve(field, guess, self.start, crossed)])
        reached = (root for root in equilibria.distinct(roots) if self._reaches(root, orbit, late))
        return next(map(LimitSet.at_rest, reached), None)

    def _reaches(self, root: Root, orbit: Orbit, late: Any) -> bool:
        field, point, end = self.field, root.point, orbit.points[-1]
        present, absent = point > 0, (point == 0) & ~orbit.points[late].any(axis=0)
        dying, scales = ~absent & ~present, np.where(present, point, self.integrator.peaks + TINY)
        misses = np.abs(values_of(orbit.points[late]) - point)
        offsets = misses / scales
        gap = (offsets - root.error)[:, point > TINY**2].max(initial=0)
        arrived = gap < SAME and (offsets[:, dying] < GONE).all()
        all_but_tails = (misses <= (SAME + root.error) * point + tail_level(field, point)).all()

        def distances(stretch: Orbit) -> Floats:
            away = np.abs(values_of(stretch.points) - point) / scales
            if not field.is_exact:  # the root is only known so far, which would end any approach
                away = np.maximum(away - 4 * root.error * present, 0.0)
            squares = (away**2).sum(axis=1)
            return averages(stretch, squares, 5)[1:]

        closing = self.slow and (arrived or falls(distances(orbit)))
        if not (arrived or all_but_tails or closing):
            return False
        stable = judge([field], point, root.error, absent).stable
        if (arrived or all_but_tails) and stable:
            return True
        if arrived and gap < (NORMAL * 10 if stable is None else TIGHT):
            # It may lie on a saddle's stable manifold, but not while a rare species recovers.
            if stable is False and self._is_stuck(point):
                raise LimitError(_STUCK)
            rare = judge([field], point, root.error, ~dying).stable if dying.any() else True
            if rare is not None:
                return rare
            # What only the fading ones used up stays where they leave it.
            fading = fading_entries(orbit)
            return not velocity(field, end * ~(dying & fading))[dying & ~fading].any()
        if stable is False or not closing or (not stable and continuum(field, root)):
            return False

        def nearer(share: float, longer: int) -> Floats:
            start = from_logs(logs_of(end) + np.log(share))
            start[present] = (point + share * (values_of(end) - point))[present]
            until = np.ceil(orbit.duration / share**2)
            return distances(self._restart(start, until, longer * self._trial))

        # Nearer than this, the solver's error would hide a slow approach.
        if dying.any():
            return closes_in(nearer, (LOW**3 if stable else LOW) / offsets[-1, dying].max())
        return closes_in(nearer, (100 * SAME if stable else TRUSTED) / offsets[-1].max())

    def _is_stuck(self, point: Floats, still: Any = True) -> bool:
        """Whether the orbit would leave, had it come just short of the values that are `still`."""
        moved = (point != self.start) & (point > 0) & still
        after = self._restart(point * (1 - LOOSE * moved), np.inf, self._trial * moved.any())
        return bool((np.abs(values_of(after.points) - point) > TRUSTED * point)[:, moved].any())

    def cycle(self, orbit: Orbit) -> LimitSet | None:
        fading = fading_entries(orbit)
        gone = fading & self._below(orbit.points[len(orbit.times) // 2 :], GONE)
        if gone.any() and not self.slow and cycles.has_multipliers(self.field):
            gone &= self._stays_absent(orbit.points[-1], gone)  # multipliers need the tail too
        for known in self._cycles:
            if self._approaches(known, orbit):
                return LimitSet.cycling(known)
        hypotheses = [gone, fading][: 1 + (self.slow and (fading != gone).any())]
        if (
            not self.field.continuous
            and (low := values_of(orbit.points) < GONE * self.integrator.peaks)[-1].any()
            and (low & (orbit.points != 0) & ~gone).any()
        ):
            hypotheses.append(low)  # a year class that dies out passes through each stage in turn
        for dropped in hypotheses:
            for point, spans, period, gap in returns(self.field, orbit, dropped):
                # With something left out, that the orbit repeats says nothing by itself.
                gap = max(gap, LOOSE * (dropped.ndim > 1 or (dropped & ~gone).any()))
                cycle = self._closed(point, spans, period, gap)
                if cycle and self._approaches(cycle, orbit):
                    return LimitSet.cycling(cycle)
        return None

    def _closed(self, point: Floats, spans: Floats, period: float, gap: float) -> Cycle | None:
        """The cycle near a close return, unless the orbit could not come to it."""
        field, cycle, guess = self.field, None, Cycle.through(self.field, point, period)
        if gap == 0 or not self._shoots:  # the orbit has to close by itself
            return checked(guess) if gap < LOOSE else None
        if self._wasted > _BUDGET + self.integrator.work and gap > 100 * SAME:
            return None
        shooting = Shooting(guess, self.start, guess.sections(spans))
        shooting.reach = (
            np.maximum(spans[point != 0], NEAR * min(spans.max(), 1)) if gap > NORMAL else None
        )
        with suppress(SkerryError):
            cycle = shooting.solve(8)
        self._wasted += shooting.work
        if cycle is None and shooting.is_too_costly:
            self._shoots = False
            return self._closed(point, spans, period, gap)
        if cycle is None or any(map(cycle.is_near, self._cycles)):
            return None
        absent = (cycle.point == 0) & (self.integrator.point == 0)
        found = (cycle.multipliers(field, absent) if absent.any() else cycle.floquet)[0]
        # A multiplier of -1 may still attract, but one of 1 marks a family of cycles.
        if found.stable or (found.stable is None and (np.abs(found.values - 1) > NEAR).all()):
            self._cycles.append(cycle)
            return cycle
        still = (cycle.spans < TIGHT) & (cycle.point != self.start) & (cycle.point != 0)
        if (
            found.stable is False
            and gap < NORMAL
            and still.any()
            and self._is_stuck(cycle.point, still)
        ):
            raise LimitError(_STUCK)
        return cycle if gap < (LOOSE if found.stable is None else NORMAL) else None

    def _approaches(self, cycle: Cycle, orbit: Orbit) -> bool:
        field, point, peaks = self.field, cycle.point, self.integrator.peaks + TINY
        count = int(cycle.period)  # of visits to the section, within which one is near the point
        if field.continuous:
            height = Section(field, point, cycle.spans)
            count = len(cycle.orbit.crossings(height)) + 1

        def visits(stretch: Orbit) -> tuple[Floats, Floats, Floats]:
            points = stretch.at(stretch.crossings(height)) if field.continuous else stretch.points
            rare = (values_of(points) / peaks * (point == 0)).max(axis=1, initial=0)
            return points, apart(points * (point != 0), point, cycle.spans), rare

        def distances(stretch: Orbit) -> Floats:
            gaps = ndimage.minimum_filter1d(np.maximum(*visits(stretch)[1:]), count)[count:-count]
            series = Orbit(np.arange(len(gaps), dtype=float), gaps)
            return averages(series, gaps**2, 5)[1:] if len(gaps) > 10 else np.ones(2)

        points, gaps, rare = (part[-2 * count :] for part in visits(orbit))
        if not len(gaps) or ((gaps < SAME) & (rare < GONE)).any():
            return bool(len(gaps))
        if not self.slow or cycle not in self._cycles or not falls(distances(orbit)):
            return False
        nearest = np.maximum(gaps, rare).argmin()
        logs, turns = logs_of(points[nearest]), 20 if field.continuous else 200

        def nearer(share: float, longer: int) -> Floats:
            inner = share * logs + (1 - share) * logs_of(point)
            start = from_logs(np.where(point != 0, inner, logs + np.log(share)))
            return distances(self._restart(start, longer * turns * cycle.period))

        bottom = TRUSTED if cycle.floquet[0].stable is None else 10 * SAME
        return closes_in(nearer, bottom / max(gaps[nearest], rare[nearest]))

    def wandering(self, earlier: Orbit, span: float, longer: int) -> LimitSet:
        """Name an orbit that has neither come to rest nor repeated. An exponent that looks positive
        but falls short of proof is measured again, over a span that many times `longer`."""
        field, integrator, before = self.field, self.integrator, values_of(earlier.points)
        changes = np.diff(earlier.logarithms, axis=0)
        rising = (changes >= 0).all(axis=0) & (changes.sum(axis=0) > TRUSTED)
        how = "something keeps rising" if rising.any() else "it drifts, or converges very slowly"
        if (lowest := earlier.points[-1].min()) < -integrator.steps and not fading_entries(
            earlier
        ).all():
            how += f", and a variable has fallen to exp({lowest:.2g}), as when swings keep growing"
        unsettled = (
            f"The orbit had not settled by time {integrator.time * field.duration:.3g}: {how}."
        )
        trend = np.sign(changes[:, (np.ptp(before, axis=0) / (integrator.peaks + TINY)).argmax()])
        turning = np.count_nonzero(np.diff(trend)) >= 8 and integrator.steps > 1000
        self.hopeful = not self.hopeful and lowest > -integrator.steps
        if not turning or (rising & (before[-1] > integrator.peaks / 2)).any():
            return LimitSet(None, earlier, note=unsettled)
        fading = fading_entries(earlier) & self._below(earlier.points, GONE)
        end = earlier.points[-1] * ~(
            fading | (trends(field, earlier) < 0) & self._below(earlier.points, LOW)
        )
        # What is fed from elsewhere does not die out.
        end = np.where(field.expand(end[None]).values[0] > 0, earlier.points[-1], end)
        try:
            (exponent,), (error,), point = lyapunov.exponents(field, end, span, end == 0)
            if longer > 1 and exponent > max(error, 5 / span) and not _grows(exponent, error, span):
                span *= longer
                (exponent,), (error,), point = lyapunov.exponents(field, point, span, end == 0)
        except LimitError:  # its times are not the orbit's
            return LimitSet(None, earlier, note=unsettled)
        integrator.point = point
        later = integrator.follow(1e3 * integrator.time, earlier.steps)
        if found := self.rest(later) or self.cycle(later):
            return found
        values = values_of(later.points)
        drift = np.abs(later.weights @ values - earlier.weights @ before)
        bounded = (drift <= np.ptp(values, axis=0) + SAME * integrator.peaks).all()
        tops = [
            field.means(each)[:, field.means(end) != 0].max(axis=0) for each in (before, values)
        ]
        bounded &= (tops[1] < 100 * tops[0]).all() and (tops[0] < 100 * tops[1]).all()
        if bounded and not trends(field, earlier, later)[end != 0].any():
            if _grows(exponent, error, span):
                self.hopeful = False
                return LimitSet("chaos", later, exponent=exponent, error=error, span=span)
            if exponent > 2 * error:
                unsettled += " It may be chaotic, but too weakly to show in that time."
        dying = self._below(later.points, GONE)
        # An orbit that all but repeats at each turn is a cycle that drifts, and fills no torus.
        drifting = any(gap < 100 * SAME for *_, gap in returns(field, later, dying, 16))
        if abs(exponent * span) < 10 and not drifting and is_stationary(earlier, later, ~dying):
            self.hopeful = False
            return LimitSet("quasiperiodic", later, exponent=exponent, error=error, span=span)
        return LimitSet(None, later, note=unsettled)
