"""Newton's method, for equilibria, cycles and their branches alike.

Steps are least-squares solutions, so a line of solutions is no obstacle. They are damped by
Deuflhard's (2004) test, which no scaling of the equations can mislead. A solution is one whose
every residual is within its own error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skerry.analysis.meanfield.tolerances import GONE
from skerry.expressions.arrays import Floats


class Linearization(NamedTuple):
    residual: Floats  # [guess, equation]
    error: Floats  # of the residual
    jacobian: Any  # [guess, equation, unknown], by steps; or its solver, for one large guess


class Solutions(NamedTuple):
    points: Floats  # [guess, unknown]
    solved: Any
    errors: Floats  # the step that the residual's error leaves open


def newton(
    equations: Callable[[Floats], Linearization],
    guesses: Floats,
    move: Callable[[Floats, Floats], Floats],
    steps: int,
    accuracy: float,
) -> Solutions:
    """From all guesses at once. `move` takes a step, and `accuracy` is that of the Jacobian."""
    points, bases = guesses.copy(), guesses.copy()
    solved, errors = np.zeros(len(points), bool), np.zeros(points.shape)
    strides, damping = np.zeros(points.shape), np.ones(len(points))
    active, inverses = np.arange(len(points)), None
    with np.errstate(all="ignore"):
        for _ in range(steps):
            residual, error, jacobian = equations(points[active])
            done = (np.abs(residual) <= error).all(axis=1) & np.isfinite(error).all(axis=1)
            better = np.isfinite(residual).all(axis=1)
            if inverses is not None:
                left = np.linalg.norm(_solve(inverses[active], residual), axis=1)
                better &= (left < np.linalg.norm(strides[active], axis=1)) | (damping[active] < 0.1)
            fresh, good = _inverses(jacobian, better | done, accuracy), active[better | done]
            if inverses is None:
                inverses = np.zeros((len(points), *fresh.shape[1:]), fresh.dtype)
            inverses[good], bases[good], solved[active[done]] = fresh, points[good], True
            if done.any() and fresh.dtype != object:
                errors[active[done]] = _solve(np.abs(inverses[active[done]]), error[done])
            strides[active[better & ~done]] = -_solve(
                inverses[active[better & ~done]], residual[better & ~done]
            )
            damping[active] = np.where(
                better, np.minimum(4 * damping[active], 1), damping[active] / 4
            )
            active = active[~done & (damping[active] > 1e-3) & strides[active].any(axis=1)]
            if not len(active):
                break
            points[active] = move(bases[active], damping[active, None] * strides[active])
    return Solutions(points, solved, errors)


def _inverses(jacobian: Any, chosen: Any, accuracy: float) -> Any:
    if callable(jacobian):
        return np.array([jacobian], object)[chosen]
    matrices = np.where(np.isfinite(jacobian[chosen]), jacobian[chosen], 0.0)
    rows = np.abs(matrices).max(axis=2, keepdims=True, initial=0)
    matrices = np.divide(matrices, rows, out=matrices, where=rows > 0)
    matrices *= np.abs(matrices) > GONE  # LAPACK can fail on entries that all but underflow
    inverses = np.linalg.pinv(matrices, rcond=100 * accuracy)
    inverses *= matrices.any(axis=1)[..., None]  # rounding must not move an unknown that is held
    return np.divide(inverses, rows.swapaxes(1, 2), out=0 * inverses, where=rows.swapaxes(1, 2) > 0)


def _solve(inverses: Any, residuals: Floats) -> Floats:
    if inverses.dtype != object:
        return (inverses @ residuals[..., None])[..., 0]
    found = [
        solve(each) if np.isfinite(each).all() else each
        for solve, each in zip(inverses, residuals, strict=True)
    ]
    return np.reshape(found, residuals.shape)
