"""Follow an equilibrium or a cycle along a parameter, by pseudo-arclength continuation (Keller
1977).

Where the branch is flat enough the parameter itself is held, since all branches can then share the
systems that were built for the grid.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from skerry.analysis.meanfield.continuation.corrector import NODES, Corrector, Crossing
from skerry.analysis.meanfield.continuation.points import (
    CROWDED,
    BranchPoint,
    hides_two,
    is_crowded,
    leaves,
    meets,
)
from skerry.analysis.meanfield.cycles import Cycle
from skerry.analysis.meanfield.equilibria import Root
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, SAME, TINY, TRUSTED
from skerry.expressions.arrays import Floats

_MAX_POINTS = 400  # on a branch, besides the nodes
Step = tuple[BranchPoint, BranchPoint, list[Crossing]]


class Continuation(Corrector):
    def follow(self, point: BranchPoint, heading: Floats) -> Iterator[Step]:
        """The next steps, until the branch leaves the range or can be followed no further. Every
        node on the way ends one."""
        first, before, is_cycle = point, None, isinstance(point.solution, Cycle)
        peaks = point.levels
        length, known, turning, trouble = 0.01, bool(heading[:-1].any()), 0, 0.0
        way, excused = 0.0, False
        for _ in range(_MAX_POINTS + 2 * len(self.nodes)):
            if before and (count := _segments(point, trouble)):
                before, point = self._recut(before, point, peaks, count)
                heading = point.place - before.place
            weights = self._weights(point, peaks)
            if turning:  # a fold can be sharp at any length of step, except in the state itself
                weights[-1] = 1 / self.span
            heading = heading / np.abs(heading * weights).max()
            guess, normal, size = self._predict(point, heading, weights, length, not turning)
            if guess is None or size < (10 * SAME if is_cycle else LOOSE / 10):
                return
            new = self.correct(point, guess, normal)
            miss = np.inf if new is None else np.abs((new.place - guess) * weights).max()
            if new is None and normal is None and (share := np.abs(heading * weights)[:-1].max()):
                length, turning = size * share, 4
                continue
            steps = None
            if new is None or miss > (0.35 * size + SAME if known else 0.1):
                # If it was the heading that was off, a shorter step alone would not help.
                heading = new.place - point.place if new and miss < 0.1 else heading
            elif not known or (
                _is_near(point, new, guess, peaks, size)
                and not (before and size > 0.01 and _may_dip(before, point, new, weights))
            ):
                steps = self._steps(point, new, normal, size)
            # A branch turns back only at a bifurcation, which lies in this step or the last.
            move = 0.0 if new is None else new.value - point.value
            moved, crossed = abs(move) > LOOSE * self.span, any(map(_is_eventful, steps or ()))
            mirrors = moved and move * way < 0 and not (crossed or excused)
            if new is None or steps is None or (mirrors and size > 0.03):
                length, trouble = size / 3, min(trouble + (0.7 if miss > size else 0), 4.5)
                continue
            if mirrors and is_cycle:  # it has met the cycle that it split from
                return
            yield from steps
            way, excused = move if moved else way, crossed or (excused and not moved)
            turning, trouble = max(turning - 1, 0), max(trouble - 0.1, 0)
            heading, before, point, known = new.place - point.place, point, new, True
            growth = np.clip(0.15 * size / (miss + TINY), 1, 2 if trouble else 4)
            length = min(max(length, size * growth), 1.0)
            peaks = np.maximum(peaks, point.levels)
            if is_cycle and (point.levels < 10 * SAME * peaks).any() and meets(point):
                return  # a variable vanishes, on a cycle without it
            if not (point.is_decided or before.is_decided) and is_cycle and meets(point):
                return  # it has joined a family of neutral cycles
            inside = self.nodes[0] <= new.value <= self.nodes[-1]
            if (
                not inside
                or leaves(new, first)
                or is_crowded(new)
                or self._stalls(before, new, size)
            ):
                return

    def _recut(
        self, before: BranchPoint, point: BranchPoint, peaks: Floats, count: int
    ) -> tuple[BranchPoint, BranchPoint]:
        """Both in that many segments. They match best if the first is brought close."""
        weights, way = self._weights(point, peaks), point.place - before.place
        step = 0.01 * way / np.abs(way * weights).max()
        near = self.correct(point, point.place - step, step * weights**2) or before
        near, new = near.cut(count, point.solution), point.cut(count)
        return (near, new) if near.place.shape == new.place.shape else (before, point)

    def _steps(self, a: BranchPoint, b: BranchPoint, normal: Any, size: float) -> list[Step] | None:
        """None if stability changes with no bifurcation between, as by a leap to another branch."""
        inner = [self.between(a, b, node) for node in self.nodes_between(a.value, b.value)]
        points = [a, *filter(None, inner), *[b] * bool(self.nodes[0] <= b.value <= self.nodes[-1])]
        steps = [(x, y, self.crossings(x, y, normal)) for x, y in pairwise(points)]
        smooth = all(each.smooth for *_, found in steps for each in found)
        if not smooth and size > (SAME if a.field.smooth else TRUSTED):
            return None
        # The larger the factor, the narrower the window in which it changes its sign.
        finer = size > 0.01 and a.instability < np.log(CROWDED)
        return None if finer and any(hides_two(x, y) for x, y, _ in steps) else steps

    def _stalls(self, a: BranchPoint, b: BranchPoint, size: float) -> bool:
        """Whether a cycle only lingers ever longer by a saddle."""
        if not isinstance(a.solution, Cycle) or not isinstance(b.solution, Cycle):
            return False
        same = np.allclose(a.solution.spans, b.solution.spans, TRUSTED * size, SAME)
        return same and abs(b.value - a.value) < SAME / 10 * self.span * size

    def _weights(self, point: BranchPoint, peaks: Floats) -> Floats:
        """In these units the longest step is 1."""
        if isinstance(point.solution, Root):
            own = np.repeat(5 / np.where(peaks > 0, peaks, np.inf), point.field.shape[1])
        else:
            cycle = point.solution
            own = np.broadcast_to(2.5 / _widths(cycle), cycle.points.shape)[cycle.points != 0]
            own = np.append(own, np.minimum(5, 40 * cycle.durations / cycle.period))
        return np.append(own, 0.99 * NODES / self.span)

    def _predict(
        self, point: BranchPoint, heading: Floats, weights: Floats, length: float, may_hold: bool
    ) -> tuple[Floats | None, Any, float]:
        """The guess, the normal unless the parameter is held, and the step's length."""
        place, is_root, node = point.place, isinstance(point.solution, Root), None
        if is_root:  # stop short of where a variable vanishes
            falling = (heading < 0)[:-1] & (-heading * weights > 0.01)[:-1]
            room = place[:-1][falling] / -heading[:-1][falling]
            length = min(length, 0.9 * room.min(initial=np.inf))
        flat = may_hold and abs(heading[-1] * weights[-1]) > 0.2
        if flat:
            ahead = self.nodes_between(point.value, np.inf * heading[-1])
            if not len(ahead):
                return None, None, 0.0
            if (ahead[0] - point.value) / heading[-1] < 1.2 * length:
                node, length = ahead[0], (ahead[0] - point.value) / heading[-1]
        guess = place + length * heading
        if is_root:
            guess[:-1] = np.maximum(guess, 0.05 * place)[:-1]
        if node is not None:
            guess[-1], length = node, max(length, TRUSTED)
        return guess, None if flat else heading * weights**2, length


def _is_eventful(step: Step) -> bool:
    return bool(step[2]) or hides_two(*step[:2])


def _may_dip(a: BranchPoint, b: BranchPoint, c: BranchPoint, weights: Floats) -> bool:
    """Whether an eigenvalue was on course to cross between the last two, though no change shows.
    It may have crossed and come back, or another may have taken its place."""
    if b.unstable != c.unstable:
        return False
    first, second = (np.abs((y.place - x.place) * weights).max() for x, y in ((a, b), (b, c)))
    for view, spectra in enumerate(zip(a.spectra, b.spectra, strict=False)):
        if spectra[0].values.shape != spectra[1].values.shape:
            continue
        with np.errstate(all="ignore"):
            was, now = (x.excess if x.continuous else np.log1p(x.excess) for x in spectra)
            ahead = now + (now - was) * second / first
        clear = (spectra[0].signs * spectra[1].signs > 0) & (
            np.abs(spectra[1].values) > spectra[1].errors
        )
        if ((ahead * now < 0) & clear)[:, : 1 if view and b.has_many_modes else None].any():
            return True
    return False


def _widths(cycle: Cycle) -> Floats:
    return np.maximum(cycle.spans, min(cycle.spans.max(), 1))


def _is_near(old: BranchPoint, new: BranchPoint, guess: Floats, peaks: Floats, size: float) -> bool:
    """Whether the step has kept to what its own measure of length does not see: a variable that is
    far below its peak, or the parts of a cycle between the segments' starts."""
    a, b = old.solution, new.solution
    if isinstance(a, Cycle) and isinstance(b, Cycle):
        leap = np.abs((b.spans - a.spans) / _widths(a)).max()
        return leap < 0.1 + 2 * size and new.instability <= 1 + max(len(a.points), old.instability)
    level, miss = (old.field.means(x) for x in (a.point + b.point, np.abs(b.point - guess[:-1])))
    return bool((miss <= 0.03 * level + TRUSTED * peaks).all())


def _segments(point: BranchPoint, trouble: float) -> int:
    """Into how many a cycle should be cut anew, or 0. The more it magnifies an error, and the more
    steps have lately failed, the more it needs."""
    cycle = point.solution
    if isinstance(cycle, Root) or point.field.switches:
        return 0
    count = 2 ** int(max(trouble, np.log2(1 + 3 * point.instability)))
    most = 32 if point.field.continuous else int(cycle.period)
    count = max(min(count, most, DENSE // 2 // point.field.size), 1)
    count = max(count, len(cycle.points) // 4)
    uneven = cycle.durations.max() > 4 * cycle.durations.min()
    return count * (count not in (len(cycle.points), len(cycle.points) / 2) or uneven)
