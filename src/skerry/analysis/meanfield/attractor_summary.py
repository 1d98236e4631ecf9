"""An attractor as users see it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skerry.analysis.meanfield import cycles, lyapunov
from skerry.analysis.meanfield.attractors import Kind, LimitSet
from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.eigenvalues import SENSITIVE, Spectrum, known_digits
from skerry.analysis.meanfield.field import Field, LimitError, values_of
from skerry.analysis.meanfield.integration.orbit import Orbit
from skerry.analysis.meanfield.period_map import PeriodMap
from skerry.analysis.meanfield.stability import has_drift, judge, sides, spectrum
from skerry.analysis.meanfield.tolerances import DENSE, SAME
from skerry.analysis.meanfield.validity import fault_near
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats

_MAX_ROWS = 50_000_000
_SAMPLES, _PERIODS = 4096, 1000


@dataclass(frozen=True, eq=False)
class Attractor:
    """A fixed point, a cycle or a wandering orbit. What does not apply or is unknown is None.

    Attributes:
        kind: "fixed_point", "cycle", "quasiperiodic" or "chaos"; None if it could not be told.
        period: of a cycle.
        lyapunov_exponent: the largest, per step or unit of time. It is 0 on an ODE's stable cycle.
        lyapunov_error: its standard error, where it is a time average.
        multipliers: a cycle's Floquet multipliers, largest first, without the 1 along the orbit.
        transverse_exponent: if the orbit keeps all patches equal, the fastest growth of a
            difference between them. The exponent and the multipliers then leave those out.
        stable: whether small disturbances of every kind die away. None for a wandering orbit,
            unless differences between patches grow.
        mean: each variable's average over patches and time.
        range: the lowest and highest value of each variable's average over patches.
        note: why something is missing, or what to beware of.
    """

    kind: Kind | None
    period: float | None = None
    lyapunov_exponent: float | None = None
    lyapunov_error: float | None = None
    multipliers: tuple[complex, ...] = ()
    transverse_exponent: float | None = None
    stable: bool | None = None
    mean: dict[str, float] = field(default_factory=dict)
    range: dict[str, tuple[float, float]] = field(default_factory=dict)
    note: str = ""
    _orbit: tuple[RuleField, LimitSet] | None = field(default=None, repr=False)

    def orbit(self, *, per_patch: bool = False) -> pd.DataFrame:
        """One period, or a stretch of a wandering orbit: `time`, `variable`, [`patch`,] `value`."""
        if self._orbit is None:
            raise SkerryError(f"There is no orbit to give. {self.note}")
        source, found = self._orbit
        orbit, most = found.orbit, min(_SAMPLES, max(_MAX_ROWS // 5 // source.size, 64))
        times = orbit.times[-most:] if found.period is None else orbit.times[:-1]
        if source.continuous and found.root is None:
            first = orbit.times[0] if found.period else times[0]
            times = np.linspace(first, orbit.times[-1], most, endpoint=False)
        values = values_of(orbit.at(times)).reshape(-1, *source.shape)[..., source.layout.classes]
        return series(source.limit.system, times - times[0], values, per_patch)


def series(system: Any, times: Floats, values: Floats, per_patch: bool) -> pd.DataFrame:
    """Values [time, variable, patch] as a long table. A single patch may stand for all."""
    axes = {
        "time": times if system.model.continuous else times.astype(int),
        "variable": list(system.model.variables),
    }
    if per_patch:
        shape = (*values.shape[:2], len(system.landscape))
        if np.prod(shape) > _MAX_ROWS:
            raise SkerryError(f"The table would have over {_MAX_ROWS:,} rows. Drop per_patch.")
        axes["patch"] = pd.Index(list(system.landscape.labels), tupleize_cols=False)
        values = np.broadcast_to(values, shape)
    else:
        values = values.mean(axis=2)
    cells = np.indices(values.shape).reshape(values.ndim, -1)
    columns = {name: pd.Index(axis)[i] for (name, axis), i in zip(axes.items(), cells, strict=True)}
    return pd.DataFrame(columns | {"value": values.ravel()})


class Growth(NamedTuple):
    """Of disturbances along an orbit, for each block. NaN stands for what cannot be had."""

    exponents: Floats
    errors: Floats  # standard errors, of those that are time averages
    leading: Any  # the leading eigenvalue or Floquet multiplier
    stable: bool | None


def growth(view: Field, found: LimitSet, without: Any = None) -> Growth:
    """`without` marks entries that are not disturbed. Exponents are in the model's time."""
    exponents, errors, leading, stable = _growth(view, found, without)
    return Growth(exponents / view.duration, errors / view.duration, leading, stable)


def _growth(view: Field, found: LimitSet, without: Any) -> Growth:
    missing, point = np.full(view.blocks, np.nan), found.orbit.points[0]
    if found.root and not len(sides(view.plain, point)):
        values = spectrum(view, *found.root, without)
        leading = np.hstack([values.shown, missing[:, None]])[:, 0]
        with np.errstate(divide="ignore"):
            exponents = leading.real if view.continuous else np.log(np.abs(leading))
        if view.size > DENSE and not view.continuous and leading.all():
            exponents = known_digits(exponents, (values.errors[:, :1].T / np.abs(leading)).max())
        edge = (values.signs[:, :1] == 0).any(axis=1) & np.isfinite(exponents)
        return Growth(np.where(edge, 0.0, exponents), missing, leading, values.stable)
    if found.cycle and cycles.has_multipliers(view):
        values, exponents = found.cycle.multipliers(view, without)
        stable = None if values.stable and np.isnan(exponents).any() else values.stable
        return Growth(exponents, missing, values.shown[:, 0], stable)
    # Removing the patches' mean from a difference seeds it upstream, where drift amplifies it.
    if found.root or (
        isinstance(view, RuleField) and view.centred and has_drift(view, strong=True)
    ):
        return Growth(missing, missing, missing, None)
    span = found.span * min(1, max(2e4 / view.cost, 0.02))  # a large layout gets a larger error
    if found.cycle:
        span = (whole := lyapunov.BATCHES * found.cycle.period) * np.ceil(span / whole)
    with suppress(LimitError):
        exponents, errors, _ = lyapunov.exponents(view, point, span, without)
        margins = 3 * np.nan_to_num(errors) + 1 / span
        return Growth(
            exponents,
            errors,
            missing,
            Spectrum.of(exponents.clip(-1e300), margins, True, True).stable,
        )
    return Growth(missing, missing, missing, None)


def extent(source: Field, orbit: Orbit) -> tuple[Floats, Floats, Floats]:
    """Each variable's mean over patches: its time average, its lowest and its highest value."""
    means = source.means(values_of(orbit.points))
    if len(means) == 1:
        return means[0], means[0], means[0]
    low, high = (
        [sign * turning_values(source, orbit, v, sign, 16).max() for v in range(source.shape[0])]
        for sign in (-1, 1)
    )
    # Between the nodes, a deep trough is lost in the rounding of what follows it.
    return orbit.weights @ means, np.where(low, low, means.min(axis=0)), np.array(high)


def turning_values(source: Field, orbit: Orbit, variable: int, sign: int, most: int) -> Floats:
    """The highest peaks of a variable's mean times the sign."""
    return orbit.peaks(lambda values: sign * source.means(values)[:, variable], most)


def through_seasons(source: PeriodMap, found: LimitSet) -> LimitSet:
    """What the period map has settled on, as the model's own path. A fixed point of the map is a
    cycle, unless the seasons leave it as it is."""
    points = found.orbit.points[:-1] if found.cycle else found.orbit.points[-_PERIODS:]
    orbit, error = source.unrolled(points), found.error and found.error / source.duration
    if found.root and (np.ptp(values_of(orbit.points), axis=0) <= SAME * found.root.point).all():
        return found
    if found.root or found.cycle:
        return LimitSet("cycle", orbit, forced_period=len(points) * source.duration)
    exponent = found.exponent and found.exponent / source.duration
    return replace(found, orbit=orbit, exponent=exponent, error=error)


def describe(views: Sequence[Field], found: LimitSet) -> Attractor:
    """`views` are the orbit's field and, if that is lumped, the one for uneven disturbances."""
    source = views[0]
    assert isinstance(source, RuleField)
    if found.kind is None:
        return Attractor(None, note=found.note)
    for point in found.orbit.points[:: max(len(found.orbit.times) // 16, 1)]:
        values = source.by_patch(point)[:, source.layout.classes]
        if problem := fault_near(source.limit, values):
            return Attractor(None, note=f"The orbit goes where the rules fail: {problem}.")
    exponent, multipliers, stable, notes = _own_growth(views, found)
    transverse = np.nan
    if len(views) > 1:
        across = growth(views[1], found)
        transverse = across.exponents.max()
        if np.isnan(transverse) and not found.root:
            notes.append("The growth of differences between patches could not be established.")
        if across.stable is False:
            notes.append("The patches stay equal only because they start exactly equal.")
        if not found.root and stable is not False and not across.stable:
            stable = across.stable
    if -np.inf in (exponent, transverse):
        notes.append("An exponent is minus infinity: disturbances vanish in a finite time.")
    if isinstance(source, PeriodMap):
        if found.root:
            multipliers = spectrum(source, *found.root).listed()
        elif exponent is not None:
            exponent /= source.duration
        found = through_seasons(source, found)
        source = source.flow
    names, (mean, low, high) = source.limit.system.model.variables, extent(source, found.orbit)
    return Attractor(
        found.kind,
        (float if source.continuous else int)(found.period) if found.period else None,
        finite(exponent),
        finite(found.error),
        multipliers,
        finite(transverse),
        stable,
        dict(zip(names, mean.tolist(), strict=True)),
        dict(zip(names, zip(low.tolist(), high.tolist(), strict=True), strict=True)),
        " ".join(filter(None, notes)),
        (source, found),
    )


def _own_growth(
    views: Sequence[Field], found: LimitSet
) -> tuple[float | None, tuple[complex, ...], bool | None, list[str]]:
    source, cycle = views[0], found.cycle
    if found.root:
        stability = judge(views, *found.root)
        return growth(source, found).exponents[0], (), stability.stable, [stability.note]
    if cycle is None:
        return found.exponent, (), None, []
    if not cycles.has_multipliers(source):
        return None, (), None, ["The landscape is too large for Floquet multipliers."]
    values, (exponent,) = cycle.floquet
    if source.smooth and np.isnan(values.values).any():
        return None, (), None, ["The multipliers failed their check, and are not given."]
    if np.isnan(values.values).any() or (
        not source.continuous and any(len(sides(source, point)) for point in cycle.orbit.points)
    ):
        return None, (), None, ["The cycle meets a jump or kink, so slopes do not hold."]
    if not values.known[0, :1].all():
        return None, (), None, [f"The multipliers are {SENSITIVE}."]
    notes = []
    if not values.known.all():
        notes.append(f"Only the largest multipliers are given: the rest are {SENSITIVE}.")
    if (np.abs(values.values - 1) <= values.errors).any():
        notes.append("A multiplier is 1, so the cycle may be one of a continuous family.")
    elif values.stable is None:
        notes.append("The cycle is neutral to first order, so slopes do not decide.")
    exponent = 0.0 if values.stable is None or (values.stable and source.continuous) else exponent
    return exponent, values.listed(), values.stable, notes


def finite(value: Any) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
