"""Solve for a point of a branch from a guess, and locate where its stability changes."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.conservation import random_points
from skerry.analysis.meanfield.continuation.points import (
    BranchPoint,
)
from skerry.analysis.meanfield.cycles import Cycle
from skerry.analysis.meanfield.dynamics import Dynamics
from skerry.analysis.meanfield.equilibria import Rest, Root, sliding_at
from skerry.analysis.meanfield.newton import Linearization, newton
from skerry.analysis.meanfield.shooting import Shooting
from skerry.analysis.meanfield.tolerances import LOOSE, NORMAL, SAME, TRUSTED
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats

NODES = 32  # at least, in the range
Family = Callable[[float], tuple[Dynamics, RuleField]]


class Crossing(NamedTuple):
    """Where the eigenvalue of that rank, in that one of the spectra, turns stable or unstable."""

    at: BranchPoint
    view: int
    rank: int
    smooth: bool  # whether it passes through the edge of stability, and does not jump over it
    border: bool  # whether the rules or the landscape explain a jump


class Corrector:
    """`family` gives the system at a value of the parameter, and the layout to work in."""

    def __init__(self, family: Family, grid: Floats) -> None:
        self.family, self.span = family, float(grid[-1] - grid[0])
        parts = -(-NODES // (len(grid) - 1))
        self.nodes = np.append(np.linspace(grid[:-1], grid[1:], parts, False, axis=1), grid[-1])
        self.work = 0.0

    def correct(self, like: BranchPoint, guess: Floats, normal: Any = None) -> BranchPoint | None:
        """The solution at the guess's value, or else in the plane through it with that normal."""
        with suppress(SkerryError):
            return self._correct(like, guess, normal)
        return None

    def _correct(self, like: BranchPoint, guess: Floats, normal: Any) -> BranchPoint | None:
        old, used = like.solution, []
        # New sections would slide round the orbit. A cycle that is just being born has none yet.
        grown = isinstance(old, Cycle) and old.spans.max() > 100 * SAME
        sections = old.sections(old.spans) if isinstance(old, Cycle) and grown else None

        def equations(value: float) -> Any:
            field = self.family(float(value))[1]
            if isinstance(old, Root):
                return Rest(field, field.start, sliding_at(like.field, old.point))
            used.append(Shooting(old.moved(field, guess[:-1]), field.start, sections))
            return used[-1]

        first = equations(guess[-1])
        start = first.unknowns(guess[None, :-1]) if isinstance(old, Root) else first.start
        size = min(start.shape[1], len(guess) - 1)

        column, steps = np.zeros(0), 10 if isinstance(old, Root) else 7

        def bordered(unknowns: Floats) -> Linearization:
            value, own = unknowns[0, -1], unknowns[:, :-1]
            step = 10 * LOOSE * self.span * (1 if value < self.nodes[-1] - self.span / 2 else -1)
            here = equations(value)(own)
            nonlocal column
            solved = (np.abs(here.residual) <= here.error).all() and (unknowns != start).any()
            if not solved:
                column = (equations(value + step)(own).residual - here.residual) / step * self.span
            row = np.zeros(unknowns.shape[1])
            row[:size], row[-1] = normal[:size], normal[-1]
            height = row[:size] @ (own[0, :size] - guess[:size]) + row[-1] * (value - guess[-1])
            return Linearization(
                np.append(here.residual, height)[None],
                np.append(here.error, LOOSE * (np.abs(normal) @ np.abs(guess)))[None],
                np.vstack(
                    [
                        np.dstack([here.jacobian, column])[0],
                        row * np.append(first.scales(own), self.span),
                    ]
                )[None],
            )

        def move(unknowns: Floats, steps: Floats) -> Floats:
            value = unknowns[:, -1:] + self.span * steps[:, -1:].clip(-0.1, 0.1)
            return np.hstack([first.move(unknowns[:, :-1], steps[:, :-1]), value])

        if normal is None:
            (unknowns,), (solved,), (error,) = newton(
                first, start, first.move, steps, first.accuracy
            )
            value = guess[-1]
        else:
            start = np.append(start, guess[-1])[None]
            (unknowns,), (solved,), (error,) = newton(bordered, start, move, steps, first.accuracy)
            unknowns, value = unknowns[:-1], unknowns[-1]
        self.work += sum(each.work for each in used)
        solution = equations(value).solution(unknowns, error) if solved else None
        if solution is None or ((solution.point == 0) != (old.point == 0)).any():
            return None
        if isinstance(solution, Cycle) and solution.coordinates.size != len(guess) - 1:
            return None
        if isinstance(solution, Cycle) and solution.period < 0.7 * first.guess.period:
            return None  # the cycle that it doubled from
        found = BranchPoint(float(value), *self.family(float(value)), solution)
        return found if found.is_known else None

    def between(self, a: BranchPoint, b: BranchPoint, value: float) -> BranchPoint | None:
        """The branch at a value between two of its points."""
        guess = _towards(a, b, (value - a.value) / (b.value - a.value))
        return self.correct(a, np.append(guess[:-1], value))

    def jumps_at(self, value: float) -> bool:
        """Whether the system itself changes abruptly there, as where a radius adds a link."""
        near = value + SAME * self.span * np.array([-3, -1, 1, 3])
        with suppress(SkerryError):
            fields = [self.family(float(each))[1] for each in near]
            point = random_points(fields[0], 1)
            found = [each.expand(point) for each in fields]
            before, across, after = np.abs(np.diff([each.values for each in found], axis=0))
            return bool((across * TRUSTED > before + after + found[0].rounding).any())
        return False

    def nodes_between(self, a: float, b: float) -> Floats:
        """The nodes strictly between two values, from the first."""
        inside = self.nodes[(self.nodes > min(a, b)) & (self.nodes < max(a, b))]
        return inside if a < b else inside[::-1]

    def crossings(self, a: BranchPoint, b: BranchPoint, normal: Any) -> list[Crossing]:
        found: list[Crossing] = []
        for view in range(min(len(a.spectra), len(b.spectra))):
            rank, most = sorted(each.unstable[view] for each in (a, b))
            while rank < most:
                # Those that cross together are told apart only at one and the same point.
                last = [x.at for x in found[-1:] if x.smooth and x.view == view]
                tied = [
                    x
                    for x in last
                    if abs(_excess(x, view, rank)[0] - _excess(x, view, rank - 1)[0])
                    <= _excess(x, view, rank)[1]
                ]
                at = tied[0] if tied else self._locate(a, b, normal, view, rank)
                (before, _), (here, error), (after, _) = (
                    _excess(x, view, rank) for x in (a, at, b)
                )
                change = min(abs(after - before), 1e300 if at.spectra[0].continuous else 1)
                smooth = (
                    abs(here) <= TRUSTED * change + min(2 * error, change / 10) * a.field.smooth
                )
                border = not smooth and (not at.field.smooth or self.jumps_at(at.value))
                found.append(Crossing(at, view, rank, bool(smooth), border))
                rank += 1 + bool(smooth and at.spectra[view].shown[0, rank].imag)
        return found

    def _locate(
        self, a: BranchPoint, b: BranchPoint, normal: Any, view: int, rank: int
    ) -> BranchPoint:
        """Where the eigenvalue of that rank crosses the edge of stability."""
        found = {0.0: a, 1.0: b}

        def solved(share: float, again: bool = True) -> BranchPoint:
            if share not in found:
                low, high = max(s for s in found if s < share), min(s for s in found if s > share)
                guess = _towards(found[low], found[high], (share - low) / (high - low))
                if new := self.correct(a, guess, normal):
                    found[share] = new
                elif not again:
                    raise ArithmeticError
                else:  # where branches cross the guess has to be good, so close in from both sides
                    for each in (0.8 * share + 0.2 * low, 0.8 * share + 0.2 * high, share):
                        solved(each, False)
            return found[share]

        def excess(share: float) -> float:
            value, error = _excess(solved(share), view, rank)
            if isinstance(a.solution, Cycle) and abs(value) <= error and not is_neutral:
                return 0.0
            return float(np.clip(value - error * is_neutral, -1e300, 1e300))

        # An end that is neutral counts as stable, whatever side rounding puts it on.
        is_neutral = _excess(a, view, rank)[0] * _excess(b, view, rank)[0] >= 0
        precision = NORMAL if isinstance(a.solution, Root) else SAME / 10
        with suppress(ArithmeticError, ValueError):
            optimize.brentq(excess, 0, 1, xtol=precision, disp=False)
        ends = [(x, y) for x, y in pairwise(sorted(found)) if (excess(x) > 0) != (excess(y) > 0)]
        best = min(ends[0] if ends else found, key=lambda share: abs(excess(share)))
        end = found[round(best)]
        return (
            end
            if is_neutral and abs(best - round(best)) < 0.01 and not end.is_decided
            else found[best]
        )


def _towards(a: BranchPoint, b: BranchPoint, share: float) -> Floats:
    return a.place + share * (b.place - a.place)


def _excess(point: BranchPoint, view: int, rank: int) -> tuple[float, float]:
    """How far that eigenvalue lies beyond the edge of stability, and its error."""
    if view >= len(point.spectra) or rank >= point.spectra[view].values.size:
        return -1.0, 0.0
    return point.spectra[view].excess[0, rank], point.spectra[view].errors[0, rank]
