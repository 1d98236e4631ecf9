"""Name the bifurcation at which a branch gains or loses an unstable direction."""

from dataclasses import dataclass, replace

import numpy as np

from skerry.analysis.meanfield import cycles
from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.continuation.corrector import Crossing
from skerry.analysis.meanfield.continuation.points import (
    BranchPoint,
    hides_two,
)
from skerry.analysis.meanfield.cycles import Cycle
from skerry.analysis.meanfield.stability import jacobian, spectrum
from skerry.analysis.meanfield.tolerances import LOOSE, NORMAL, SAME, TRUSTED
from skerry.expressions.arrays import Floats


@dataclass(frozen=True, eq=False)
class Bifurcation:
    at: BranchPoint
    kind: str
    stable: bool  # whether a stable branch ends there
    frequency: float = np.nan
    uniform: bool = True  # False if the critical direction makes like patches differ
    eigenvalue: complex = 0j


def between(
    a: BranchPoint, b: BranchPoint, crossings: list[Crossing], nodes: Floats
) -> list[Bifurcation]:
    """In their order from `a`. One without a kind only cuts the branch."""
    found: list[Bifurcation] = []
    span = nodes[-1] - nodes[0]
    if hides_two(a, b):
        return [Bifurcation(b, "", False)]
    for crossing in crossings:
        at, view, rank, _, border = crossing
        others = [each.signs for k, each in enumerate(at.spectra) if k != view]
        stable = rank == 0 and not any((signs > 0).any() for signs in others)
        slack = SAME * span  # several can cross at once
        stable |= any(each.stable and abs(each.at.value - at.value) < slack for each in found)
        new = Bifurcation(at, "border", stable, uniform=not view)
        if not border:
            new = _named(new, a, b, crossing, span)
        minor = new.kind in ("torus", "cycle_branch") or (view and at.has_many_modes)
        # At the edge of the range, a change cannot be seen from both sides.
        inside = min(at.value - nodes[0], nodes[-1] - at.value) > LOOSE * span
        if inside and not any(coincide(new, other, span) for other in found):
            found.append(replace(new, kind="") if minor and not stable else new)
    return sorted(found, key=lambda each: np.abs(each.at.place - a.place).sum())


def _named(
    new: Bifurcation, a: BranchPoint, b: BranchPoint, crossing: Crossing, span: float
) -> Bifurcation:
    view, rank = crossing.view, crossing.rank
    at, is_cycle = new.at, isinstance(new.at.solution, Cycle)
    values = at.spectra[min(view, len(at.spectra) - 1)]
    value = complex(values.shown[0, rank])
    new = replace(new, eigenvalue=value)
    if not view and _breaks_symmetry(new):
        new = replace(new, uniform=False)
    if value.imag:
        frequency = abs(value.imag if values.continuous else np.angle(value))
        period = at.solution.period if isinstance(at.solution, Cycle) else 1
        return replace(new, kind="torus" if is_cycle else "hopf", frequency=frequency / period)
    if not values.continuous and value.real < 0:
        return replace(new, kind="period_doubling" if is_cycle else "flip")
    # Along a canard the parameter moves by less than its own error.
    upright = is_cycle and abs(b.value - a.value) < LOOSE * span
    if new.uniform and (upright or (at.value - a.value) * (b.value - at.value) < 0):
        return replace(new, kind="cycle_fold" if is_cycle else "fold")
    if is_cycle:
        return replace(new, kind="cycle_branch")
    return replace(new, kind="transcritical" if new.uniform and _bends(new, rank) else "branch")


def coincide(a: Bifurcation, b: Bifurcation, span: float) -> bool:
    one, other = a.at.solution, b.at.solution
    if type(one) is not type(other) or abs(a.at.value - b.at.value) > SAME * span:
        return False
    if isinstance(one, Cycle) and isinstance(other, Cycle):
        return a.kind == b.kind and one.is_near(other, 5 * TRUSTED)
    if a.kind != b.kind and {a.kind, b.kind} & {"flip", "hopf"}:
        return False
    slack = TRUSTED * (
        np.maximum(one.point, other.point) + a.at.field.units * (one.point * other.point == 0)
    )
    return bool((np.abs(one.point - other.point) <= slack).all())


def critical(new: Bifurcation) -> Floats:
    """The relative disturbance that turns neutral. Inverse iteration keeps even its far tail."""
    field, solution = new.at.field, new.at.solution
    directions, scales = Directions(field, solution.point), field.scales(solution.point)
    units = scales[directions.owners]
    if isinstance(solution, Cycle):
        matrices, growth = cycles.monodromy(directions, solution.point, solution.period, NORMAL)
        matrix = matrices[0] * np.exp(growth[0])
    else:
        matrix = jacobian(directions, solution.point)[0][0] * units / units[:, None]
    size = np.abs(matrix.diagonal()).max() + abs(new.eigenvalue)
    inverse = np.linalg.inv(
        matrix - (new.eigenvalue + 1e3 * field.accuracy * size + 1e-100) * np.eye(len(units))
    )
    vector = np.random.default_rng(0).uniform(1, 2, len(units)) + 0j
    for _ in range(3 + len(units) // 4):
        vector = inverse @ vector
        vector /= vector[np.abs(vector).argmax()]
    return directions.tangents(vector.real[None] * units)[0] / scales


def _breaks_symmetry(new: Bifurcation) -> bool:
    """Whether like patches that are equal turn unstable in a mode in which they are not."""
    field = new.at.field
    values = field.by_patch(new.at.solution.point)
    if (
        field.shape[1] == 1
        or not field.limit.alike
        or not np.allclose(values, values[:, :1], TRUSTED, 0)
    ):
        return False
    return bool(np.ptp(critical(new).reshape(field.shape), axis=1).max() > 0.1)


def _bends(new: Bifurcation, rank: int) -> bool:
    """Whether the critical eigenvalue changes in proportion to a step along its own direction, as
    it does where two branches cross, and not by its square or not at all."""
    field, point = new.at.field, new.at.solution.point
    step, base = critical(new) * field.scales(point), new.at.spectra[0]
    step = step if step[point == 0].sum() >= 0 else -step
    shifts: list[float] = []
    for size in 10.0 ** np.arange(-16, 0 if point.all() else 8):
        if (point + size * step < -LOOSE * field.units).any():
            break
        found = spectrum(field, np.maximum(point + size * step, 0.0))
        shift = abs(found.excess[0, rank] - base.excess[0, rank])
        if shifts or shift > 1e3 * (
            found.errors[0, rank] + base.errors[0, rank] + abs(base.excess[0, rank])
        ):
            shifts.append(shift)
        if len(shifts) == 2:
            return shifts[1] < 30 * shifts[0]
    return False
