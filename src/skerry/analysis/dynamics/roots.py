"""Newton's method for equilibria, at fixed conserved totals and without negative values."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, lgmres

from skerry.analysis.dynamics.field import Field
from skerry.rules.arrays import Floats

FAR = 1e12  # times the scale; nothing beyond it counts as an equilibrium
_ZERO = 1e-11


def distance(a: Floats, b: Floats) -> float:
    """Absolute for small values and relative for large ones."""
    return float((np.abs(a - b) / (1 + np.abs(b))).max())


def solve(
    field: Field,
    guess: Floats,
    anchor: Floats,
    *,
    held: Floats | None = None,
    fixed: np.ndarray | None = None,
    steps: int = 60,
) -> Floats | None:
    """An equilibrium with the conserved totals of `anchor`, or None.

    The result also keeps the guess's product with each row of `held`, and its entries that `fixed`
    marks. Steps are least-squares solutions, so a line of equilibria is no obstacle.
    """
    if not field.directions.dense:
        return _solve_large(field, guess, fixed)
    rows = field.directions.conserved
    targets = rows @ anchor
    if held is not None:
        rows, targets = np.vstack([rows, held]), np.concatenate([targets, held @ guess])
    unit = np.eye(field.size)
    moving = np.ones(field.size, bool) if fixed is None else ~fixed
    point = np.maximum(guess, 0.0)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            change = field.residual(point)
            jacobian = field.push(point, unit).T - (0 if field.continuous else unit)
            jacobian[~np.isfinite(jacobian)] = 0.0  # an infinite slope at zero
            if not np.isfinite(change).all() or point.max() > FAR:
                return None
            weights = 1 / np.maximum(np.abs(jacobian).max(axis=1), 1e-4 * field.pace)
            errors = np.concatenate([weights * change, rows @ point - targets])
            matrix = np.vstack([weights[:, None] * jacobian, rows])
            step = np.zeros(field.size)
            step[moving] = np.linalg.lstsq(matrix[:, moving], -errors, rcond=1e-11)[0]
            size, error = 1 + point.max(), np.linalg.norm(errors)
            if np.abs(step).max() < 1e-13 * size or error < 1e-20:
                break
            for length in (1, 0.5, 0.2, 0.05, 0.005):
                trial = np.maximum(point + length * step, 0.0)
                left = np.concatenate([weights * field.residual(trial), rows @ trial - targets])
                if np.linalg.norm(left) < error:
                    point = trial
                    break
            else:
                break
        else:
            return None
    return _snapped(field, point) if error < 1e-13 * size * field.size else None


def _snapped(field: Field, point: Floats) -> Floats:
    """Rounding leaves an absent species just above zero."""
    snapped = np.where(point < _ZERO, 0.0, point)
    left = np.abs(field.residual(snapped))
    absent = left[snapped == 0].max(initial=0) <= 1e-15 * field.pace
    return snapped if absent and left.max() < 10 * _ZERO * field.pace * (1 + point.max()) else point


def _solve_large(field: Field, point: Floats, fixed: np.ndarray | None) -> Floats | None:
    """Newton-Krylov, for a guess that is close and has the right totals."""
    project, moving = field.directions.project, 1.0 if fixed is None else 1.0 * ~fixed

    def slope(vector: Floats) -> Floats:
        vector = moving * project(vector)
        return moving * project(field.push(point, vector) - (0 if field.continuous else vector))

    operator = LinearOperator((field.size,) * 2, slope, dtype=float)
    for _ in range(20):
        change = field.residual(point)
        if not np.isfinite(change).all():
            return None
        if np.abs(change).max() < 1e-13 * field.pace * (1 + point.max()):
            return _snapped(field, point)
        with np.errstate(all="ignore"):
            step = lgmres(operator, -project(change), rtol=1e-6, maxiter=10)[0]
        trial = np.maximum(point + moving * project(step), 0.0)
        if not np.linalg.norm(field.residual(trial)) < np.linalg.norm(change):
            return None
        point = trial
    return None


def guesses(field: Field, count: int) -> Iterator[Floats]:
    """Near the scale, over many magnitudes, and on the faces where some variables are zero."""
    states = len(field.limit.system.model.states)
    random = np.random.default_rng(0)
    for i, draw in enumerate(random.random((count, *field.shape))):
        point = [3 * draw, 10 ** (6 * draw - 3), 3 * draw, 10 ** (3 * draw - 1.5)][i % 4]
        if i % 4 == 2 and field.size > 2:
            point = point * (random.random(field.shape) < 0.6)
        point[:states] += 1e-300
        point[:states] /= point[:states].sum(axis=0)
        yield point.ravel()


def distinct(points: Iterable[Floats | None]) -> list[Floats]:
    kept: list[Floats] = []
    for point in points:
        if point is not None and all(distance(point, other) > 1e-6 for other in kept):
            kept.append(point)
    return kept
