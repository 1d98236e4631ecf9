"""All branches of equilibria and cycles over a range.

Branches start from a search at some values of the parameter, and from each other's bifurcations.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from skerry.analysis.meanfield import cycles
from skerry.analysis.meanfield.attractors import LimitSet
from skerry.analysis.meanfield.continuation.bifurcations import (
    Bifurcation,
    between,
    coincide,
    critical,
)
from skerry.analysis.meanfield.continuation.corrector import Family
from skerry.analysis.meanfield.continuation.points import (
    CROWDED,
    BranchPoint,
    hides_two,
    is_crowded,
    leaves,
    meets,
)
from skerry.analysis.meanfield.continuation.stepping import Continuation
from skerry.analysis.meanfield.cycles import Cycle
from skerry.analysis.meanfield.eigenvalues import SENSITIVE
from skerry.analysis.meanfield.empty_states import empty_state
from skerry.analysis.meanfield.equilibria import Rest, Root, solve
from skerry.analysis.meanfield.field import values_of
from skerry.analysis.meanfield.search import search
from skerry.analysis.meanfield.tolerances import LOOSE, SAME, TRUSTED
from skerry.expressions.arrays import Floats

SEARCHES = 11  # values at which new branches are sought
_STARTS = 60
_LONGEST = 32  # period of a map's cycles that are followed
_DOUBLINGS = 4  # in a row, whose new cycles are followed
_BUDGET = 3e10  # the work of following a cycle one way
_BUDGETS = 2  # after which only the cycles that the start reaches are followed


class Branches:
    """
    Attributes:
        pieces: the branches, cut at their bifurcations, each with whether it is stable.
    """

    def __init__(
        self,
        family: Family,
        grid: Floats,
        reached: Callable[[float], LimitSet],
        advance: Callable[[int], None],
    ) -> None:
        self.pieces: list[tuple[bool, list[BranchPoint]]] = []
        self.found: list[Bifurcation] = []
        self.notes: list[str] = []
        self._continuation = Continuation(family, grid)
        self._seen: dict[float, list[BranchPoint]] = {}
        self._loose: list[BranchPoint] = []  # where branches of cycles ended
        self._forks: list[tuple[Bifurcation, int]] = []  # with the doublings that led to each
        values = _spaced(grid)
        for value in _spaced(grid if len(grid) >= SEARCHES else self._continuation.nodes):
            dynamics, field = family(value)
            if searchable := dynamics.is_searchable and dynamics.searched is field:
                roots = search(field, _STARTS, guarded=False)
            else:
                roots = [root for root in [empty_state(field)] if isinstance(root, Root)]
            if (value in values or not searchable) and dynamics.own is field:
                roots += filter(None, [reached(value).root])
            for root in roots:
                self._add(BranchPoint(value, dynamics, field, root))
            advance(1)
        self._follow_forks()
        for value in values:
            if (cycle := reached(value).cycle) and self._can_follow(cycle, 2 * _BUDGETS):
                dynamics, field = family(value)
                every = cycle.point.repeat(field.shape[1] // cycle.field.shape[1])
                cycle = Cycle.through(field, every, cycle.period)
                self._add(BranchPoint(value, dynamics, field, cycle))
                self._follow_forks()
            advance(1)
        advance(SEARCHES - len(values))
        # A cycle that only meets a branch at the bifurcation of an equilibrium adds nothing.
        rests = np.array([each.at.value for each in self.found if each.kind in ("hopf", "flip")])
        self.found = [
            each
            for each in sorted(self.found, key=lambda each: each.at.value)
            if each.kind
            and (
                each.kind != "cycle_branch"
                or not np.isclose(rests, each.at.value, 0, SAME * np.ptp(grid)).any()
            )
        ]

    def _note(self, note: str) -> None:
        self.notes += [note] * (note not in self.notes)

    def _can_follow(self, cycle: Cycle, budgets: int = _BUDGETS) -> bool:
        layout = self._continuation.family(self._continuation.nodes[0])[1]
        if not cycles.has_multipliers(layout) or layout.shape[1] < cycle.field.shape[1]:
            self._note(
                "Cycles are not followed on a landscape this large, unless all patches are equal."
            )
        elif self._continuation.work > budgets * _BUDGET:
            self._note("Some cycles were not followed, since that would take too long.")
        else:
            return layout.continuous or cycle.period <= _LONGEST
        return False

    def _follow_forks(self) -> None:
        while self._forks:
            self._branch_off(*self._forks.pop(0))

    def _lies_on_piece(self, seed: BranchPoint) -> bool:
        for a, b in (pair for _, piece in self.pieces for pair in pairwise(piece)):
            inside = (a.value - seed.value) * (b.value - seed.value) < 0
            if (
                inside
                and np.array_equal(*(x.solution.point == 0 for x in (a, seed)))
                and all(type(x.solution) is type(seed.solution) for x in (a, b))
            ):
                if isinstance(seed.solution, Cycle):
                    a, b = a.cut(1), b.cut(1)
                other = self._continuation.between(a, b, seed.value)
                if other and other.is_same(seed):
                    return True
        return False

    def _is_known(self, point: BranchPoint) -> bool:
        return any(point.is_same(other) for other in self._seen.get(point.value, []))

    def _add(self, seed: BranchPoint, heading: Any = None, doublings: int = 0) -> None:
        """Follow a branch that way, or both ways."""
        if self._is_known(seed) or self._lies_on_piece(seed) or not self._is_clear(seed):
            return
        up = np.eye(len(seed.place))[-1]
        self._seen.setdefault(seed.value, []).append(seed)
        back = self._half(seed, -up) if heading is None else []
        forth = self._half(seed, up if heading is None else heading)
        piece: list[BranchPoint] = []
        for each in [*back[::-1], seed, *forth]:
            piece.append(each.at if isinstance(each, Bifurcation) else each)
            if isinstance(each, Bifurcation):
                self._keep(piece)
                piece = [each.at]
                if not any(coincide(each, other, self._continuation.span) for other in self.found):
                    self.found.append(each)
                    self._forks.append((each, doublings))
        self._keep(piece)

    def _keep(self, piece: list[BranchPoint]) -> None:
        """Its ends may be bifurcations, whose stability says nothing."""
        inner = [each for each in piece if each in self._seen.get(each.value, [])]
        first, last = piece[0], piece[-1]
        if first.value == last.value and len(piece) < 3:
            return
        if not any(each.is_decided for each in inner) and first.value != last.value:
            a, b = (
                (first, last)
                if first.place.shape == last.place.shape
                else (first.cut(1), last.cut(1))
            )
            inner += filter(None, [self._continuation.between(a, b, (a.value + b.value) / 2)])
        if inner := [each for each in inner if each.is_decided]:
            self.pieces.append((not any(inner[len(inner) // 2].unstable), piece))

    def _is_clear(self, seed: BranchPoint) -> bool:
        """Whether its stability is known, and it is not itself at a bifurcation."""
        what = "Cycles" if isinstance(seed.solution, Cycle) else "Equilibria"
        if any(np.isnan(each.values).any() for each in seed.spectra):
            self._note(f"{what} at which the rules have no finite slope are left out.")
        elif not seed.is_known:
            self._note(f"{what} are left out where their eigenvalues are {SENSITIVE}.")
        elif seed.is_decided:
            return True
        else:
            guess, nodes = seed.place.copy(), self._continuation.nodes
            guess[-1] += TRUSTED * self._continuation.span * (1 if seed.value < nodes[-1] else -1)
            other = self._continuation.correct(seed, guess)
            if other and not other.is_decided:
                self._note(f"{what} that are neutral throughout, such as lines, are left out.")
        return False

    def _half(self, seed: BranchPoint, heading: Floats) -> list[BranchPoint | Bifurcation]:
        """The points and bifurcations after the seed, as far as they are new."""
        found: list[BranchPoint | Bifurcation] = []
        continuation, last, work = self._continuation, seed, self._continuation.work
        for before, last, crossings in continuation.follow(seed, heading):
            changes = between(before, last, crossings, continuation.nodes)
            if hides_two(before, last):
                self._note(f"Near {last.value:.6g} a fold and a doubling are too close to locate.")
            for k, new in enumerate(changes):  # only one branch passes through a fold
                folds = (
                    x
                    for x in [*self.found, *found]
                    if isinstance(x, Bifurcation) and x.kind == new.kind
                )
                if new.kind.endswith("fold") and any(
                    coincide(new, x, continuation.span) for x in folds
                ):
                    return [*found, *changes[: k + 1]]
            found += [*changes, last]
            if last.is_decided and self._is_known(last):
                return found
            self._seen.setdefault(last.value, []).append(last)
            if continuation.work > work + _BUDGET:
                self._note(f"A branch of cycles was left at {last.value:.6g}, as it took too long.")
                return found
        return [*found, *(self._ending(last, seed) if self._depth(last) > SAME else [])]

    def _depth(self, point: BranchPoint) -> float:
        """How far inside the range it lies, as a share of the range."""
        low, high = self._continuation.nodes[[0, -1]]
        return float(min(point.value - low, high - point.value) / (high - low))

    def _ending(self, last: BranchPoint, seed: BranchPoint) -> list[Bifurcation]:
        point, field = values_of(last.solution.point), last.field
        self._loose += [last] * isinstance(last.solution, Cycle)
        if self._continuation.jumps_at(last.value):
            self._note("The system changes in steps along this range, so branches come in pieces.")
        elif is_crowded(last):
            self._note(f"Long unstable cycles are followed until a multiplier passes {CROWDED}.")
        elif isinstance(last.solution, Cycle):
            if not meets(last) and last.solution.spans.max() > 0.02:
                self._note(
                    f"A branch of cycles could not be followed beyond {last.value:.6g}, where its "
                    f"period is {last.solution.period:.4g}. It may end on a saddle or a kink there."
                )
        elif (vanished := point < 100 * SAME * values_of(seed.solution.point)).any():
            # It meets a branch without those variables, which names the bifurcation.
            nodes = self._continuation.nodes
            value = float(nodes[np.argsort(np.abs(nodes - last.value))[1]])
            dynamics, field = self._continuation.family(value)
            if root := solve(field, point * ~vanished, field.start):
                self._add(BranchPoint(value, dynamics, field, root))
        elif not field.smooth and not leaves(last, seed):
            return [Bifurcation(last, "border", not any(last.unstable))]
        elif not leaves(last, seed) and self._depth(last) > TRUSTED:  # a rate may vanish there
            self._note(f"A branch ends at {last.value:.6g} for a reason that was not identified.")
        return []

    def _branch_off(self, new: Bifurcation, doublings: int) -> None:
        at, old, continuation = new.at, new.at.solution, self._continuation
        if not new.uniform and at.field.shape[1] == 1:
            return
        if new.kind in ("transcritical", "branch"):
            sizes = np.outer([1, -1], 10.0 ** np.arange(-4, 1)).reshape(-1, 1)
            guesses = np.maximum(
                old.point + sizes * critical(new) * at.field.scales(old.point), 0.0
            )
            for value in at.value + TRUSTED * continuation.span * np.array([-1, 1]):
                if continuation.nodes[0] < value < continuation.nodes[-1]:
                    dynamics, field = continuation.family(value)
                    (rest := Rest(field, field.start)).per_capita = True
                    for root in rest.solve(guesses):
                        self._add(BranchPoint(value, dynamics, field, root))
        elif new.kind == "hopf" and at.field.continuous:
            self._start_cycles(
                new, Cycle.through(at.field, old.point, 2 * np.pi / new.frequency), 0
            )
        elif new.kind in ("flip", "period_doubling") and doublings < _DOUBLINGS:
            period = 2 * (old.period if isinstance(old, Cycle) else 1)
            self._start_cycles(new, Cycle.through(at.field, old.point, period), doublings + 1)
        elif new.kind == "cycle_branch" and isinstance(old, Cycle):
            for side in (1, -1):
                self._start_cycles(new, old.cut(1), doublings, side)

    def _ends_at(self, end: BranchPoint, new: Bifurcation, born: Cycle) -> bool:
        """Whether a branch has already been followed into this bifurcation, from its other end."""
        assert isinstance(end.solution, Cycle)
        close = abs(end.value - new.at.value) < self._continuation.span / 32
        return close and end.solution.is_near(born, 0.03)

    def _start_cycles(self, new: Bifurcation, born: Cycle, doublings: int, side: int = 1) -> None:
        way, nodes = side * critical(new), self._continuation.nodes
        if new.kind != "cycle_branch" and any(self._ends_at(end, new, born) for end in self._loose):
            return
        if (
            invading := (born.point == 0) & (np.abs(way) > LOOSE)
        ).any() and new.kind == "cycle_branch":
            point = np.where(invading, TRUSTED * np.abs(way) * born.field.units, born.point)
            born, way = replace(born, points=point[None]), 100.0 * invading
        parent, heading = replace(new.at, solution=born), np.append(way[born.point != 0], [0, 0])
        for size in (0.01, 0.002, 0.0003) if heading.any() and self._can_follow(born) else ():
            seed = self._continuation.correct(parent, parent.place + size * heading, heading)
            # A multiplier is still near 1, unless the step has passed another bifurcation.
            young = seed and (np.abs(seed.spectra[0].values - 1) < 0.2).any()
            # In a family of neutral cycles the solver's error alone decides the stability.
            clear = seed and (np.abs(seed.spectra[0].excess) > 30 * seed.spectra[0].errors).all()
            if seed and young and clear and nodes[0] < seed.value < nodes[-1]:
                self._add(seed, seed.place - parent.place, doublings)
                return


def _spaced(values: Floats) -> list[float]:
    return values[np.unique(np.linspace(0, len(values) - 1, SEARCHES).round().astype(int))].tolist()
