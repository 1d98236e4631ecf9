"""Carry each part of Jensen's gap forward through the limit.

If f is the limit's right-hand side and J is Jensen's gap, the gap g between the mean m and the
limit x obeys g' = f(m) - f(x) + J. With a secant matrix A, for which A g = f(m) - f(x), that is
linear in g. So the parts of J make parts of g that add up, however large the gap.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from skerry.analysis.verdict.causes.jensen_gap import JensenStage
from skerry.expressions.arrays import Floats

Linear = Callable[[Floats], Floats]  # of gaps [gap, variable, column]
_WRITTEN_OUT = 32  # entries, up to which matrices take any length of time in one go
_STEP = 1e-7  # of a difference, in the variables' scales
_WORK = 3e7  # values of the rules


class Propagation:
    """`gaps` [gap, variable, column] are NaN once they can be followed no further."""

    def __init__(self, scale: Floats, count: int, columns: int) -> None:
        self._scale = scale[:, None]
        self.gaps, self._work = np.zeros((count, len(scale), columns)), 0.0

    def advance(
        self,
        stages: Sequence[JensenStage],
        time: float,
        means: Floats,
        limit: Floats,
        velocity: Floats | None,
        sources: Floats,
    ) -> None:
        """Over an interval in which these hold. `means` and `sources` have a row for each stage.
        The limit's `velocity` is needed where it may slide along a jump."""
        secants = []
        for stage, mean in zip(stages, means, strict=True):
            own = stage.change(limit[None])[0] if velocity is None else velocity
            secants.append(self._secant(stage.change, mean, limit, own))
            limit = np.maximum(limit + own, 0.0)

        def change(gaps: Floats, weight: float = 1.0) -> Floats:
            """The rate of change, or the change in one step."""
            total = np.zeros(gaps.shape)
            for secant, source in zip(secants, sources, strict=True):
                total = total + secant(gaps + total) + (source if weight else 0.0)
            return total

        if self.gaps[0].size <= _WRITTEN_OUT:
            self._at_once(change, time, stages[0].continuous)
        elif np.isfinite(self.gaps).all():
            self._stepwise(change, time, stages)

    def _secant(self, change: Linear, mean: Floats, limit: Floats, own: Floats) -> Linear:
        """The slopes halfway, corrected along the gap itself (Gonzalez 1996)."""
        middle, gap = (mean + limit) / 2, mean - limit
        there, at_mean = change(np.array([middle, mean]))

        def slopes(gaps: Floats) -> Floats:
            sizes = np.abs(gaps / self._scale).max(axis=(1, 2), keepdims=True) / _STEP + 1e-300
            return np.nan_to_num(change(middle + gaps / sizes) - there, posinf=0, neginf=0) * sizes

        square = ((gap / self._scale) ** 2).sum()
        if square < _STEP:
            return slopes
        miss, along = (
            np.nan_to_num(at_mean - own) - slopes(gap[None]),
            gap / self._scale**2 / square,
        )
        return lambda gaps: slopes(gaps) + miss * (gaps * along).sum(axis=(1, 2), keepdims=True)

    def _at_once(self, change: Callable[..., Floats], time: float, continuous: bool) -> None:
        size, shape = self.gaps[0].size, self.gaps.shape
        units = np.broadcast_to(self._scale, shape[1:]).ravel()
        matrix = np.eye(2 * size, k=-size)  # its second half holds the sources
        matrix[:size, :size] = (
            change(np.diag(units).reshape(-1, *shape[1:]), 0).reshape(size, -1) / units
        )
        if not np.isfinite(matrix).all():
            whole = matrix
        elif continuous:
            whole = linalg.expm(time * matrix)
        else:
            whole = np.linalg.matrix_power(np.eye(2 * size) + matrix, int(time))
        both = [each.reshape(-1, size) / units for each in (self.gaps, change(0 * self.gaps))]
        self.gaps = (np.hstack(both) @ whole[:, :size] * units).reshape(shape)

    def _stepwise(
        self, change: Callable[..., Floats], time: float, stages: Sequence[JensenStage]
    ) -> None:
        steps = int(time)
        if continuous := stages[0].continuous:
            probe = np.random.default_rng(0).normal(size=self.gaps[:1].shape) * self._scale
            for _ in range(6):  # the power method finds the fastest rate
                probe = change(probe / (np.linalg.norm(probe / self._scale) + 1e-300), 0)
            steps = int(min(2 * time * float(np.linalg.norm(probe / self._scale)), _WORK)) + 1
        self._work += steps * (1 + continuous) * len(stages) * (self.gaps.size + 2000)
        if self._work > _WORK:
            self.gaps, steps = np.nan * self.gaps, 0
        for _ in range(steps):
            first = change(self.gaps) * (time / steps)
            self.gaps = self.gaps + (
                change(self.gaps + first / 2) * time / steps if continuous else first
            )
