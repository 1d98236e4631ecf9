"""The invasion threshold under periodic forcing (Bacaër 2007; Wang and Zhao 2008).

It is the number by which births must be divided for a rare species just to replace itself over a
period. That is not the threshold of the averaged rates.
"""

from copy import copy

import numpy as np
from scipy import optimize

from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.eigenvalues import arnoldi
from skerry.analysis.meanfield.empty_states import species_of
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.meanfield.period_map import PeriodMap
from skerry.analysis.meanfield.perron import NoRootError, perron
from skerry.analysis.meanfield.tolerances import HUGE, LOOSE, NORMAL
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import ONE, Expr, weigh

_SHARE = Expr("scalar", value="share of births")
_WRITTEN_OUT = 60  # directions
_FARTHEST = 30  # the logarithm of a threshold


def with_births(full: MeanField, barren: MeanField, share: float) -> MeanField:
    """The equations with every birth multiplied by that. `barren` has none."""
    mixed, equations = copy(full), copy(full.equations)
    equations.updates = [
        [
            a if a == b else weigh(_SHARE, a) + weigh(ONE - _SHARE, b)
            for a, b in zip(*both, strict=True)
        ]
        for both in zip(full.equations.updates, barren.equations.updates, strict=True)
    ]
    equations.constants = barren.equations.constants | equations.constants | {_SHARE: share}
    mixed.equations = equations
    mixed.events = [
        with_births(*both, share) for both in zip(full.events, barren.events, strict=True)
    ]
    return mixed


class RareGrowth:
    """The logarithm of a rare species' growth over a period, at the state `empty`."""

    def __init__(self, field: PeriodMap, barren: MeanField, empty: Floats) -> None:
        self._field, self._barren, self._empty = field, barren, empty
        self._directions = Directions(field, empty, ~species_of(field))

    def __call__(self, share: float) -> float:
        """With births multiplied by `share`."""
        field, directions = self._field, self._directions
        scaled = PeriodMap(
            with_births(field.limit, self._barren, share),
            field.units[:: field.shape[1]],
            work=field.work,
        )

        is_large = len(directions) > _WRITTEN_OUT
        vectors = np.ones((1, len(directions))) if is_large else np.eye(len(directions))
        matrix, growth = scaled.rare(directions, self._empty, vectors)

        def image(vector: Floats) -> Floats:
            found, own = scaled.rare(directions, self._empty, vector[None])
            return found[:, 0] * np.exp(own - growth)

        if not (is_large or np.isfinite(matrix).all()):  # one may thrive in another's trough
            columns, growths = zip(
                *(scaled.rare(directions, self._empty, x[None]) for x in vectors), strict=True
            )
            growth = max(growths)
            matrix = np.hstack(columns) * np.exp(np.subtract(growths, growth))
        if not np.isfinite(matrix).all():
            raise NoRootError(len(directions))
        if not matrix.any():
            return -np.inf
        if is_large:
            radius = abs(arnoldi(image, vectors[0], "LM", LOOSE, 100))
        else:
            radius = (
                perron(matrix).value
                if matrix.min() >= 0
                else np.abs(np.linalg.eigvals(matrix)).max()
            )
        if np.isnan(radius):
            raise NoRootError(len(directions))
        return float(np.log(radius) + growth) if radius else -np.inf

    def threshold(self) -> float:
        """For a species that dies out without births."""
        first = self(1.0)
        near, far = 0.0, np.copysign(0.25, first)
        while self(np.exp(-far)) * first > 0:
            near, far = far, far + np.clip(far, -1, 4)
            if far < -_FARTHEST / 3 and self(np.exp(-near)) <= self(0.0) + LOOSE:
                return 0.0  # no line of descent returns to where it began
            if abs(far) > _FARTHEST:
                raise NoRootError(len(self._directions))
        root = optimize.brentq(lambda x: max(self(np.exp(-x)), -HUGE), near, far, xtol=NORMAL)
        return float(np.exp(root))
