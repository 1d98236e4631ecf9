"""Find the empty or all but empty variables that a rate is about to refill, as spring does.

A logarithm cannot follow that, since it would have to rise infinitely fast.
"""

import numpy as np

from skerry.analysis.meanfield.field import Field, logs_of, values_of
from skerry.analysis.meanfield.tolerances import LOW
from skerry.expressions.arrays import Floats

_SWAMPED = 1e15  # times what was there: such an inflow leaves no trace of it
_SOON = 1e-3  # of the time to the next stop
_LEAP, _MOST_LEAPS = 600.0, 50  # in a logarithm whose rate overflows


def refilled(
    field: Field, point: Floats, peaks: Floats, time: float, span: float
) -> tuple[Floats, Floats]:
    """The logarithms of what the entries that are swamped will soon hold, with NaN for the others,
    and of their scales. A patch that is still empty has the scale of the fullest, or else the
    thin tail of a spreading front would be followed to its end."""

    def fullest(values: Floats) -> Floats:
        return values.reshape(field.shape).max(axis=1).repeat(field.shape[1])

    logs, every, values = logs_of(point), np.ones(len(point), bool), values_of(point)
    low = np.where(point == 0, fullest(values) < LOW * field.units, values < LOW * peaks)
    if not low.any():
        return np.nan * point, logs
    logs[point == 0] = logs[point != 0].min(initial=0) - _LEAP / 2
    swamped = np.zeros(len(point), bool)
    for _ in range(_MOST_LEAPS):
        rates = field.rates(np.array([time + _SOON * span]), logs[None], every)[0][0]
        if not (new := low & (_SOON * span * rates > _SWAMPED)).any():
            break
        logs[new] += np.minimum(np.log(_SOON * span * rates[new]), _LEAP)
        swamped |= new  # and with that in place, it may refill another
    else:  # it grows that fast by itself
        swamped &= ~new
    return np.where(swamped, logs, np.nan), np.where(point == 0, fullest(logs), logs)
