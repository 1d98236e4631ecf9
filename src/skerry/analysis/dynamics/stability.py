"""The linear stability of an equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from skerry.analysis.dynamics.field import Field
from skerry.rules.arrays import Floats

_BUDGET = 1e9  # roughly nanoseconds, for one sparse eigenvalue
_solved: WeakKeyDictionary[Field, dict[bytes, complex]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Stability:
    stable: bool | None
    eigenvalues: Any  # the fastest growing first; none where there is no Jacobian
    note: str = ""


def spectrum(field: Field, point: Floats) -> Any:
    """[block, eigenvalue]; on a large landscape only the leading one. NaN where it is unknown."""
    if not field.directions.dense:
        known, key = _solved.setdefault(field, {}), point.round(10).tobytes()
        if key not in known:
            known[key] = _leading(field, point)
        return np.array([[known[key]]])
    matrices = field.matrices(point)
    if not np.isfinite(matrices).all():
        return np.full(matrices.shape[:2], np.nan, complex)
    return np.linalg.eigvals(matrices).astype(complex)


def _leading(field: Field, point: Floats) -> complex:
    project, probe = field.directions.project, field.random_tangent()
    image = field.push(point, probe)
    if not np.isfinite(image).all() or not np.allclose(image, field.slopes(point, probe)):
        return complex(np.nan)
    if not image.any():
        return 0j
    # The shift sends conserved directions, which become eigenvalue 0, to the far left.
    shift = 4 * float(np.linalg.norm(image)) if field.continuous else 0.0

    def apply(vector: Floats) -> Floats:
        inside = project(vector)
        return project(field.push(point, inside)) + shift * inside

    operator = LinearOperator((len(probe),) * 2, apply, dtype=float)
    restarts = max(int(_BUDGET / (30 * (field.cost + 100 * len(probe)))), 3)
    for tolerance in (1e-9, 1e-6, 1e-4):
        try:
            which = "LR" if field.continuous else "LM"
            options = {"v0": probe, "ncv": 40, "tol": tolerance, "maxiter": restarts}
            value = eigs(operator, 1, which=which, return_eigenvectors=False, **options)[0]
        except ArpackError:
            continue
        # Keep only the digits that are known, so that a doubtful sign shows as neutral.
        digits = int(-np.log10(10 * tolerance * max(abs(value), 1e-9)))
        return complex(np.round(value - shift, digits))
    return complex(np.nan)


def eigenvalues(views: Sequence[Field], point: Floats) -> Any:
    values = np.concatenate([spectrum(view, point).ravel() for view in views])
    return values[np.argsort(-views[0].growth(values), kind="stable")]


def sides(field: Field, point: Floats) -> list[Floats]:
    """Points just around one that lies on a kink or a jump of the rules. Otherwise none."""
    if field.program.smooth or not field.directions.count:
        return []
    steps = 1e-9 * point * np.random.default_rng(0).normal(size=(12, field.size))
    around, probe = [*(point + steps), *(point - steps)], field.random_tangent()
    images = np.array([np.append(field(near), field.push(near, probe)) for near in around])
    with np.errstate(invalid="ignore"):
        size = field.pace + np.abs(images).max(axis=0) + np.abs(images[:, field.size :]).max()
        return around if (np.ptp(images, axis=0) > 1e-5 * size * (1 + point.max())).any() else []


def judge(views: Sequence[Field], point: Floats) -> Stability:
    field, nothing = views[0], np.zeros(0, complex)
    views = [view for view in views if view.directions.count]
    if not views:
        return Stability(None, nothing, "Everything is conserved, so there is nothing to disturb.")
    if around := sides(field, point):
        if all(_contracts(view, around) for view in views):
            return Stability(True, nothing, "It lies on a kink, and attracts from every side.")
        note = "It lies on a kink or a jump of the rules, where slopes do not decide stability."
        return Stability(None, nothing, note)
    values = eigenvalues(views, point)
    if np.isnan(values).any():
        return _without_spectrum(field, point, values)
    stable = field.is_stable(field.growth(values[0]))
    if stable is None:
        return Stability(None, values, "It is neutral to first order, so slopes do not decide.")
    if not stable and len(views) > 1 and (field.growth(spectrum(field, point)) < 0).all():
        return Stability(False, values, "It resists uniform disturbances, but not uneven ones.")
    return Stability(stable, values)


def _without_spectrum(field: Field, point: Floats, values: Any) -> Stability:
    nothing = np.zeros(0, complex)
    if any(field.is_stable(growth) is False for growth in field.growth(values)):
        return Stability(False, nothing, "It is unstable, but some eigenvalues were not found.")
    if not field.directions.dense or not np.isnan(spectrum(field, point)).any():
        return Stability(None, nothing, "The sparse solver did not find the leading eigenvalue.")
    if (np.diag(field.slopes(point, np.eye(field.size)))[point == 0] == np.inf).any():
        return Stability(False, nothing, "A rare variable grows at an infinite relative rate.")
    return Stability(None, nothing, "The rules have no finite slope here.")


def _contracts(field: Field, around: list[Floats]) -> bool:
    """A sufficient test: the entrywise worst of the one-sided Jacobians is itself stable."""
    if not field.directions.dense:
        return False
    images = np.array([field(near) for near in around])
    if np.ptp(images, axis=0).max() > 1e-6 * field.pace * (1 + around[0].max()):
        return False  # a jump
    matrices = np.array([field.matrices(near) for near in around])
    worst = np.abs(matrices).max(axis=0)
    if field.continuous:
        worst = np.where(np.eye(worst.shape[-1], dtype=bool), matrices.max(axis=0), worst)
    if not np.isfinite(worst).all():
        return False
    return bool(field.is_stable(field.growth(np.linalg.eigvals(worst)).max()))
