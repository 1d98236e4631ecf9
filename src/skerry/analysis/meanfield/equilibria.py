"""The equations of an equilibrium, and their solutions."""

from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lgmres

from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.field import Field, values_of
from skerry.analysis.meanfield.integration.filippov import Switches
from skerry.analysis.meanfield.newton import Linearization, newton
from skerry.analysis.meanfield.program import LITERAL
from skerry.analysis.meanfield.tails import steady_response, tail_level
from skerry.analysis.meanfield.tolerances import DENSE, EPSILON, HUGE, ROUNDING, SAME, TINY
from skerry.expressions.arrays import Floats

PROBE = 0.02  # far enough along a line that a triple root is no longer flat to within rounding
_UNDERFLOW = 1e-280  # a far tail is not solved for below this


class Root(NamedTuple):
    point: Floats
    error: Floats  # of each entry, relative


class Rest:
    """The equations of an equilibrium with the totals of `anchor`. Steps are relative, so that the
    rarest entry is found as exactly as the commonest.

    With `sides`, the unknowns go on with the switches. Those whose side is above 0 must lie on
    their jumps, and that side is the guess for their mixture.
    """

    def __init__(self, field: Field, anchor: Floats, sides: Any = None) -> None:
        self.field, self._sides = field, sides
        self.sliding = sides > 0 if np.any(sides) else None
        self.per_capita = False  # divide by each entry, which keeps the search off the boundary
        self.rows = field.totals.rows(field.shape[1]) if field.size <= DENSE else 0 * anchor[None]
        self.targets = self.rows @ anchor
        self._anchor, self.accuracy = anchor, field.accuracy
        self._response: Any = None

    def unknowns(self, points: Floats) -> Floats:
        if self.sliding is None:
            return points
        sides = np.where(self.sliding, self._sides, LITERAL)
        return np.hstack([points, np.tile(sides, (len(points), 1))])

    def scales(self, unknowns: Floats) -> Floats:
        units = np.append(self.field.units, np.ones(unknowns.shape[-1] - self.field.size))
        return np.where(unknowns > 0, unknowns, units) * (unknowns != LITERAL)

    def __call__(self, unknowns: Floats) -> Linearization:
        field, size, points = self.field, self.field.size, unknowns[:, : self.field.size]
        unit = np.eye(unknowns.shape[1] * (size <= DENSE))
        gaps: dict[str, Any] = {} if self.sliding is None else {"gaps": True}
        residual, error, images = field.expand(unknowns, unit, **gaps)
        residual[:, :size] -= field.neutral * points
        # The machine holds what is very low by its logarithm, which costs digits.
        error[:, :size] *= np.where(error[:, :size] < TINY**0.5, -np.log(TINY), 1)
        error[:, :size] += _UNDERFLOW * _may_underflow(field, points)
        scales = self.scales(unknowns)
        free = (unknowns > _UNDERFLOW) | (np.abs(residual) > _UNDERFLOW)  # the absent stay so
        if size > DENSE:
            return self._matrix_free(points, residual, error, free[0])
        jacobian = images.swapaxes(1, 2)
        jacobian[:, range(size), range(size)] -= field.neutral
        if self.per_capita:
            jacobian[:, range(size), range(size)] -= (
                residual[:, :size] / scales[:, :size] * (points > 0)
            )
        rows = np.pad(self.rows, ((0, 0), (0, unknowns.shape[1] - size)))
        targets, terms = self.targets, (points + self._anchor) @ np.abs(self.rows).T
        if self.sliding is not None:
            assert isinstance(field, RuleField)
            kept = np.append(np.ones(size, bool), self.sliding)
            residual, error, jacobian = residual[:, kept], error[:, kept], jacobian[:, kept]
            # Switches on the same surface are mixed alike.
            leaders, signs = (part[self.sliding] for part in field.ties)
            ties = unit[size:][self.sliding] - signs[:, None] * unit[size + leaders]
            rows, targets = np.vstack([rows, ties]), np.append(targets, signs < 0)
            terms = np.pad(terms, ((0, 0), (0, len(ties))), constant_values=1)
        jacobian = np.hstack([jacobian, np.broadcast_to(rows, (len(points), *rows.shape))])
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0) * (scales * free)[:, None]
        residual = np.hstack([residual, unknowns @ rows.T - targets])
        # An equation that is lost in underflow must not pull on the others.
        jacobian[np.maximum(SAME * np.abs(jacobian).max(axis=2), np.abs(residual)) < _UNDERFLOW] = 0
        return Linearization(residual, np.hstack([error, 4 * ROUNDING * EPSILON * terms]), jacobian)

    def _matrix_free(
        self, points: Floats, residual: Floats, error: Floats, free: Any
    ) -> Linearization:
        """Newton-Krylov, for a guess that is close. Its steps keep the totals by themselves."""
        scales = self.scales(points[0]) * free
        weights = free / self.scales(points[0])

        def slope(step: Floats) -> Floats:
            image = self.field.expand(points, scales * step).images[0, 0]
            return weights * np.nan_to_num(image - self.field.neutral * scales * step)

        def solve(miss: Floats) -> Floats:
            # Krylov's method would creep along a tail by one patch at a time.
            if (free & (points[0] < tail_level(self.field, points[0]))).any():
                self._response = self._response or steady_response(self.field, points[0], ~free)
            if self._response:
                return -weights * self._response(scales * miss)
            operator = LinearOperator((len(scales),) * 2, slope, dtype=float)
            return lgmres(operator, miss, rtol=SAME, maxiter=10)[0]

        return Linearization(residual * weights, error * weights, solve)

    def move(self, unknowns: Floats, steps: Floats) -> Floats:
        """What a step takes to 0 is absent, and what it would make negative becomes small."""
        moved = unknowns + self.scales(unknowns) * np.minimum(steps, 1 / SAME)
        moved = np.where(np.abs(moved) < SAME * unknowns, 0.0, moved)
        return np.where(moved < 0, 0.05 * unknowns, moved)

    def solution(self, unknowns: Floats, error: Floats) -> Root | None:
        point = unknowns[: self.field.size]
        sides = unknowns[len(point) :][self.sliding] if self.sliding is not None else np.ones(1) / 2
        mixed = ((sides > 0) & (sides < 1)).all()
        return Root(point, error[: len(point)]) if mixed and self._holds(point) else None

    def _holds(self, point: Floats) -> bool:
        """Whether a solution is one of the field as it stands, with nothing lost to underflow."""
        field = self.field
        if (point > HUGE * field.units).any():
            return False
        if self.sliding is not None:
            # Where jumps cross, the orbit can also circle in on them without sliding.
            switches = Switches(field, point)
            crossing = len(set(switches.leaders[self.sliding] // field.shape[1])) > 1
            return crossing or bool((switches.sliding == self.sliding).all())
        values, rounding, _ = field.expand(point[None], wide=True)
        lost = (np.abs(values) == 5e-324) & ~(rounding > 1e-300)
        return not (lost & ~_may_underflow(field, point[None])).any()

    def _snapped(self, points: Floats) -> Floats:
        """Newton's method stops just short of a double root at 0, where gains and losses cancel to
        within rounding all the way down. On a line of equilibria they do so further up too."""
        size = self.field.size
        faint = (points[:, :size] > 0) & (points[:, :size] < SAME * self.field.units)
        lines: dict[bytes, bool] = {}
        for i in np.flatnonzero(faint.any(axis=1) & (size <= DENSE)):
            rows, trials = np.flatnonzero(faint[i]), np.tile(points[i], (2, 1))
            trials[:, rows] *= np.array([[0], [0.5]])
            if self.rows.any():  # the others make up the totals
                others = trials[0, :size]
                lacking = self.targets - trials[:, :size] @ self.rows.T
                trials[:, :size] += others * (lacking @ np.linalg.pinv(self.rows * others).T)
            residual, error, _ = self(trials)
            if (np.abs(residual) <= 4 * error)[:, rows].all():
                key = trials[0].astype(np.float32).tobytes()
                lines[key] = lines[key] if key in lines else self._goes_up(points[i], rows)
                points[i] = points[i] if lines[key] else trials[0]
        return points

    def _goes_up(self, unknowns: Floats, rows: Any) -> bool:
        """Whether there is also a solution in which these faint entries are not faint."""
        guess, units, other = unknowns.copy(), self.field.units, copy(self)
        guess[rows] *= PROBE / (guess[rows] / units[rows]).max()
        top = rows[(guess[rows] / units[rows]).argmax()]
        other.rows = np.vstack([self.rows, np.arange(len(units)) == top])
        other.targets, other.per_capita = np.append(self.targets, guess[top]), False
        return bool(newton(other, guess[None], self.move, 12, self.accuracy).solved[0])

    def solve(self, guesses: Floats, steps: int = 40, *, snap: bool = True) -> list[Root]:
        """The distinct solutions that these guesses lead to."""
        size, found = self.field.size, []
        unknowns = self.unknowns(values_of(guesses))
        for batch in unknowns[:, None] if size > DENSE else [unknowns]:
            points, solved, errors = newton(self, batch, self.move, steps, self.field.accuracy)
            if (
                snap
                and solved.any()
                and ((snapped := self._snapped(points[solved])) != points[solved]).any()
            ):
                points, solved, errors = newton(self, snapped, self.move, steps, self.accuracy)
            found += list(zip(points[solved], errors[solved], strict=True))
        roots = distinct(
            Root(*each) for each in sorted(found, key=lambda each: np.count_nonzero(each[0]))
        )
        return list(filter(None, (self.solution(*root) for root in roots)))


def _may_underflow(field: Field, points: Floats) -> Any:
    """The entries of a far tail, and the others in their patches, whose rates it is part of."""
    thin = points < TINY**2
    if field.shape[1] == 1:
        return thin
    return np.tile(thin.reshape(-1, *field.shape).any(axis=1), field.shape[0])


def sliding_at(field: Field, point: Floats) -> Any:
    """The `sides` of the switches that slide there."""
    if not field.switches or field.size > DENSE:
        return None
    return np.where((switches := Switches(field, point)).sliding, switches.sides, 0.0)


def solve(field: Field, guess: Floats, anchor: Floats | None = None, on: Any = None) -> Root | None:
    """The equilibrium near a guess, with its totals or those of `anchor`, and `on` these jumps."""
    sliding = sliding_at(field, guess) if on is None else on / 2
    rest = Rest(field, values_of(guess if anchor is None else anchor), sliding)
    return next(iter(rest.solve(guess[None])), None)


def equal_patches(uniform: Field, whole: Field, root: Root) -> Root | None:
    """An equilibrium of the whole landscape as one of a single patch, if all are equal in it."""
    values = whole.by_patch(root.point)
    is_equal = (np.ptp(values, axis=1) <= SAME * values.max(axis=1)).all()
    return solve(uniform, values[:, 0]) if is_equal else None


def is_same(a: Root, b: Root) -> bool:
    error, larger = 4 * (a.error + b.error), np.maximum(a.point, b.point)
    close = np.abs(a.point - b.point) <= (SAME + np.minimum(error, PROBE)) * larger
    faint = 4 * np.where(a.point > b.point, a.error, b.error) > 1  # it cannot be told from 0
    return bool((close | faint).all())


def distinct(roots: Iterable[Root]) -> list[Root]:
    kept: list[Root] = []
    for root in roots:
        if not any(is_same(root, other) for other in kept):
            kept.append(root)
    return kept
