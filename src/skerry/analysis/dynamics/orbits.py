"""Follow a field for a long time, with or without tangents."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import integrate

from skerry.analysis.dynamics import machine
from skerry.analysis.dynamics.field import Field
from skerry.analysis.limit import LimitError
from skerry.rules.arrays import Floats

_STIFF_SOLVER_UP_TO = 500  # equations; beyond that its dense Jacobian costs too much
_MAX_CALLS = 3_000_000
_BATCHES = 20
_NONE = np.zeros(0)


class Follower:
    """Times are whole numbers for a map. `calls` counts the evaluations made so far."""

    def __init__(self, field: Field) -> None:
        self.field, self.calls = field, 0

    def path(self, point: Floats, times: Floats) -> Floats:
        """[time, entry], from `point` at time 0."""
        if self.field.continuous:
            return np.maximum(self._integrate(machine.apply, point, times, 1e-10), 0.0)
        points, point = np.empty((len(times), len(point))), point.copy()
        for i, steps in enumerate(np.diff(times, prepend=0)):
            self._iterate(point, _NONE, int(steps), _NONE)
            points[i] = point
        return points

    def carry(self, point: Floats, tangents: Floats, time: float) -> tuple[Floats, Floats]:
        """The point and the tangents after that time."""
        joined, size = np.concatenate([point, tangents.ravel()]), len(point)
        if self.field.continuous:
            joined = self._integrate(machine.apply, joined, np.array([time]), 1e-12)[0]
        else:
            for _ in range(int(time)):
                joined = self.field(joined)
            self._check(joined)
        return joined[:size], joined[size:].reshape(tangents.shape)

    def exponents(self, point: Floats, time: float) -> tuple[Floats, Floats, Floats]:
        """Each block's largest Lyapunov exponent, its standard error, and the last point.

        A first batch lets the tangent align, and the error comes from the means of the others.
        """
        tangent, blocks = self.field.random_tangent(), self.field.layout.blocks
        span = float(np.ceil(time / _BATCHES)) if not self.field.continuous else time / _BATCHES
        if self.field.continuous:
            joined = np.concatenate([point, tangent, np.zeros(blocks)])
            ends = self._integrate(machine.stretch, joined, span * np.arange(1, _BATCHES + 2), 1e-8)
            logs, point = np.diff(ends[:, -blocks:], axis=0), np.maximum(ends[-1, : len(point)], 0)
        else:
            logs, point = np.zeros((_BATCHES + 1, blocks)), point.copy()
            for batch in logs:
                self._iterate(point, tangent, int(span), batch)
            logs = logs[1:]
        with np.errstate(invalid="ignore"):
            return logs.mean(axis=0) / span, logs.std(axis=0, ddof=1) / span / _BATCHES**0.5, point

    def _iterate(self, point: Floats, tangent: Floats, steps: int, logs: Floats) -> None:
        self.calls += steps
        if not machine.iterate(self.field.machine, point, tangent, steps, logs):
            self._check(point)

    def _integrate(
        self, rates: Callable[..., Floats], start: Floats, times: Floats, tolerance: float
    ) -> Floats:
        compiled, size = self.field.machine, self.field.size
        most = self.calls + _MAX_CALLS * min(1, 2e4 / self.field.cost) + 20_000

        def derivative(_: float, joined: Floats) -> Floats:
            self.calls += 1
            if self.calls > most:
                raise _lost()
            return rates(compiled, joined)

        slack = np.full(len(start), tolerance)
        slack[:size] = 1e-14
        options = {"rtol": tolerance, "atol": slack}
        if len(start) > _STIFF_SOLVER_UP_TO:
            with np.errstate(all="ignore"):
                span = (0, times[-1])
                solution = integrate.solve_ivp(derivative, span, start, "DOP853", times, **options)
            if not solution.success:
                raise _lost()
            points = solution.y.T.copy()
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("error", integrate.ODEintWarning)
                try:
                    points = integrate.odeint(
                        derivative, start, [0, *times], tfirst=True, mxstep=10**6, **options
                    )[1:]
                except integrate.ODEintWarning:
                    raise _lost() from None
        self._check(points)
        return points

    def _check(self, joined: Floats) -> None:
        if not np.isfinite(joined).all():
            raise LimitError("the limit grows without bound, or becomes undefined")
        if joined[..., : self.field.size].min() <= machine.NEGATIVE:
            raise LimitError("the limit turns negative, where the rules do not hold")


def _lost() -> LimitError:
    return LimitError("the limit's ODE is too stiff, blows up, or slides along a jump in a rate")
