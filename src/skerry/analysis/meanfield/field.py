"""The one interface to a map or a vector field, and the field of a Python function.

A point is a flat array [variable, class] of values that cannot be negative. A value that is too
small for a float is held as its logarithm, which is negative and so cannot be mistaken.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skerry.analysis.meanfield.kernel import rates_at
from skerry.analysis.meanfield.tolerances import EPSILON, ROUNDING, TINY
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats
from skerry.rules.model import Model

_STEP = EPSILON ** (1 / 3)  # of a central difference
JUST_ABOVE_ZERO = -1e5  # a logarithm
_GAP = 40.0  # between logarithms: beyond it the smaller value is lost in the larger one's rounding


class LimitError(SkerryError):
    """The limit cannot be followed."""

    reached: Any = 0.0  # each variable's mean where it was given up


def values_of(points: Floats) -> Floats:
    return np.where(points < 0, np.exp(np.minimum(points, 0.0)), points)


def logs_of(points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(points < 0, points, np.log(points))


def from_logs(logs: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.where((logs < np.log(TINY)) & (logs > -np.inf), logs, np.exp(logs))


def units_of(model: Model, start: Floats, advance: Callable[[Floats], Floats]) -> Floats:
    """Each variable's scale, from a start [variable, patch]. One that starts at 0 takes what it
    gains while the others turn over. No result depends on it but to within powers of ten."""
    size, units = model.parameters.get(model.size or ""), start.max(axis=1)
    units[: len(model.states)], point = 1.0, start.copy()
    while not units.all():
        with np.errstate(all="ignore"):
            rates = np.nan_to_num(advance(point), posinf=0, neginf=0)
            pace = (np.abs(rates).max(axis=1) / units)[units > 0].max(initial=0)
            gains = np.where(units > 0, 0.0, rates.max(axis=1)) / (pace if model.continuous else 1)
        if not (new := (gains > 0) & (gains < np.inf)).any():
            break
        units[new], point[new] = gains[new], gains[new, None]
    return np.where(units > 0, units, max(size, 1.0) if isinstance(size, Real) else 1.0)


class Expansion(NamedTuple):
    values: Floats  # [point, entry]: the rates of change, or the next values
    rounding: Floats  # a bound on their rounding errors
    images: Floats  # [point, tangent, entry]: the Jacobian times each tangent


class Totals(NamedTuple):
    """The weights of the sums that never change."""

    local: Floats  # [total, variable]: within every patch
    spanning: Any  # [total, entry]: the others

    def rows(self, columns: int) -> Floats:
        """All of them, on a landscape small enough for that."""
        return np.vstack([np.kron(self.local, np.eye(columns)), self.spanning])


class Field:
    """The right-hand side of an ODE, or a map.

    Tangents are flat arrays [variable, block, column]. They are like points, unless the field is
    a view of how equal patches come to differ. `plain` is then the field of the points.
    """

    kernel: Any  # see `kernel.rates`
    cost: float  # of an evaluation. Roughly nanoseconds, but a count, so that no result varies
    accuracy = EPSILON  # of the derivative
    signed = False  # whether values may be negative after all, as a covariance may
    smooth = True
    switches = 0  # the jumps in an ODE's rates, for each class
    blocks, centred = 1, False
    is_forced = False
    reads_time = False  # between its stops
    duration: float = 1  # of a map's step, in the model's time
    is_exact = True  # whether it can be evaluated ever closer to 0, and its derivatives with it
    ends_at = np.inf  # from when its path keeps its values

    def __init__(self, continuous: bool, start: Floats, units: Floats) -> None:
        """`start` is [variable, class]. `units` is each variable's scale where it is 0."""
        self.continuous, self.shape, self.size = continuous, start.shape, start.size
        self.start, self.units = start.ravel(), np.repeat(units, start.shape[1])
        self.plain, self.owners = self, np.arange(self.size)  # the entry that a tangent's disturbs
        self.totals = Totals(np.zeros((0, len(start))), np.zeros((0, self.size)))

    @property
    def tangent_size(self) -> int:
        return len(self.owners)

    @property
    def columns(self) -> int:
        return self.tangent_size // self.shape[0] // self.blocks

    @property
    def neutral(self) -> float:
        """The eigenvalue of a disturbance that stays as it is."""
        return 0.0 if self.continuous else 1.0

    def enter(self, time: float, until: float) -> float:
        """Get ready to go on from that time. Returns the next stop, before which all is smooth."""
        return np.inf

    def events(self, time: float) -> list["Field"]:
        """The maps that are applied at just that time, one after another."""
        return []

    def scales(self, point: Floats) -> Floats:
        return np.where(point == 0, self.units, np.maximum(values_of(point), 1e-290))

    def by_patch(self, point: Floats) -> Floats:
        return values_of(point).reshape(self.shape)

    def has_totals_of_start(self, point: Floats, slack: float) -> bool:
        parts = ((self.totals.local, self.shape), (self.totals.spanning, self.size))
        change, size = point - self.start, point + self.start
        return all(
            (
                np.abs(rows @ change.reshape(shape)) <= slack * (abs(rows) @ size.reshape(shape))
            ).all()
            for rows, shape in parts
        )

    def stays(self, point: Floats) -> Any:
        """For each entry, whether it is at rest to within rounding."""
        (values,), (rounding,), _ = self.expand(point[None], wide=True)
        return np.abs(values - self.neutral * point) <= rounding

    def means(self, values: Floats) -> Floats:
        """[..., variable], over the patches."""
        return values.reshape(*values.shape[:-1], *self.shape).mean(axis=-1)

    def rates(self, times: Floats, ys: Floats, logs: Any) -> tuple[Floats, Floats]:
        """See `machine.advance`. The rounding is that of the first point."""
        out, noise = np.empty(ys.shape), np.zeros(self.size)
        with np.errstate(all="ignore"):
            self.loop(rates_at)(self.kernel, times, np.ascontiguousarray(ys), logs, out, noise)
        return out, noise

    def loop(self, compiled: Any) -> Any:
        """One of the inner loops, in the form that can call this field."""
        return compiled.py_func if callable(self.kernel) else compiled

    def expand(
        self, points: Floats, tangents: Any = (), *, sizes: bool = False, wide: bool = False
    ) -> Expansion:
        """With `sizes`, the images are the summed sizes of their terms, which bound their errors.
        With `wide`, nothing underflows to 0."""
        raise NotImplementedError

    def impossible(self, entry: int, value: float, time: float) -> str:
        """Words for a value that is negative or not finite."""
        return f"a variable is {value:g} at time {time:g}"


class FunctionField(Field):
    """Of a Python function of the time and the flat values. Derivatives are differences."""

    accuracy = _STEP**2

    def __init__(
        self,
        function: Callable[[float, Floats], Floats],
        continuous: bool,
        start: Floats,
        units: Floats,
        cost: float = 40_000,
    ) -> None:
        super().__init__(continuous, start, units)
        self.function, self.kernel, self.cost = function, self._advance, cost

    def _advance(self, time: float, y: Floats, logs: Any, out: Floats, noise: Floats) -> None:
        point = y[: self.size]

        def rates(at: Floats) -> Floats:
            values = at.copy() if self.signed else np.maximum(at, 0.0)
            if not logs.any():
                return self.function(time, values)
            values[logs] = np.exp(_raised(at[logs]))
            return self.function(time, values) / np.where(logs & self.continuous, values, 1.0)

        out[: self.size] = found = rates(point)
        for i in range(self.size, len(y), self.size):
            edge = (point == 0) & (not self.signed)
            scales = np.where(logs, 1.0, np.abs(point) + self.units * (edge | self.signed))
            out[i : i + self.size] = _difference(rates, point, y[i:][: self.size], scales, edge)
        if not self.continuous:
            logs[:] = False
            if found.min() < 0:
                slack = 1e3 * EPSILON * np.maximum(self.units, values_of(point))
                out[: self.size] = np.where(found < -slack, np.nan, np.maximum(found, 0.0))
        elif len(noise):  # the function may lose a rare variable's digits, as 1 - exp(-x) does
            noise[:] = np.where(logs, 1e-7, ROUNDING * EPSILON) * np.abs(found)

    def expand(
        self, points: Floats, tangents: Any = (), *, sizes: bool = False, wide: bool = False
    ) -> Expansion:
        def rates(at: Floats) -> Floats:
            return self.function(0.0, at)

        found = []
        with np.errstate(all="ignore"):
            for point in values_of(points):
                options = self.scales(point), point == 0
                slopes = np.array(
                    [_difference(rates, point, e, *options) for e in np.eye(self.size)]
                )
                value, terms = rates(point), np.abs(np.nan_to_num(slopes))
                images = np.reshape(tangents, (-1, self.size))
                images = np.abs(images) @ terms if sizes else images @ slopes
                found.append(
                    (value, 8 * ROUNDING * EPSILON * (point @ terms + np.abs(value)), images)
                )
        return Expansion(*map(np.array, zip(*found, strict=True)))


def _raised(logs: Floats) -> Floats:
    """Logarithms that a float can follow, with the same ratios wherever those can matter."""
    low = np.log(TINY)
    if logs.min() > low:
        return logs
    order, raised = np.argsort(-logs), logs.copy()
    gaps = np.minimum(-np.diff(np.minimum(logs[order], low), prepend=low), _GAP)
    raised[order] = np.where(logs[order] < low, low - gaps.cumsum(), logs[order])
    return raised


def _difference(
    rates: Callable[[Floats], Floats], point: Floats, tangent: Floats, scales: Floats, edge: Any
) -> Floats:
    """Central, but forward for the entries on the `edge`."""
    total, inner = np.zeros(len(point)), tangent * ~edge
    if inner.any():
        step = _STEP / np.abs(inner / scales).max()
        total += (rates(point + step * inner) - rates(point - step * inner)) / (2 * step)
    for sign in (1, -1) if edge.any() else ():
        if (outer := np.maximum(sign * tangent, 0.0) * edge).any():
            step = _STEP / 100 / (outer / scales).max()
            here, near, far = (rates(point + k * step * outer) for k in range(3))
            total += sign * (4 * (near - here) - (far - here)) / (2 * step)
    return total
