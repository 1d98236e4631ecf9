"""What a stretch of an orbit shows of where it is heading."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from skerry.analysis.meanfield.field import Field, values_of
from skerry.analysis.meanfield.integration.orbit import Orbit
from skerry.analysis.meanfield.tolerances import (
    DENSE,
    GONE,
    LOOSE,
    LOW,
    SAME,
    TIGHT,
    TINY,
    TRUSTED,
)
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats


def fading_entries(orbit: Orbit) -> Any:
    """The entries whose highest value falls from each quarter of the stretch to the next."""
    quarters = np.array_split(orbit.logarithms, min(4, len(orbit.times)))
    tops = np.array([each.max(axis=0) for each in quarters])
    return (np.diff(tops, axis=0) < -LOOSE).all(axis=0) & (orbit.points[-1] != 0)


def swings(orbit: Orbit) -> Floats:
    """The variance of the entries, relative to their means, in successive parts of the time."""
    values = values_of(orbit.points)
    values = values / (orbit.weights @ values + TINY) - 1
    return (averages(orbit, values**2, 5) - averages(orbit, values, 5) ** 2).sum(axis=1)[1:]


def trends(field: Field, *stretches: Orbit) -> Floats:
    """For each entry, 1 or -1 if its variable's logarithm rises or falls through nine parts of the
    time in turn, and otherwise 0. Chance does that once in 180,000 tries."""
    parts = []
    for orbit in stretches:
        logs = field.means(np.nan_to_num(orbit.logarithms, neginf=0))
        parts.append(averages(orbit, logs, -(-9 // len(stretches))))
    steps = np.diff(np.vstack(parts), axis=0)
    return (1.0 * (steps > SAME).all(axis=0) - (steps < -SAME).all(axis=0)).repeat(field.shape[1])


def averages(orbit: Orbit, series: Floats, parts: int) -> Floats:
    """Over equal parts of the time. Under a smooth window the averages of a regular swing converge
    extremely fast, so even a slow trend shows (Das and others 2017)."""
    phases = parts * (orbit.times - orbit.times[0]) / orbit.duration - np.arange(parts)[:, None]
    inside = (phases > 0) & (phases < 1)
    weights = orbit.weights * np.exp(-1 / np.where(inside, phases * (1 - phases), 1e-300))
    return weights / weights.sum(axis=1, keepdims=True) @ series


def falls(squares: Floats) -> bool:
    """Whether squared distances fall steadily, as chance or the solver's error would not make them,
    or have fallen to that error."""
    drops = -np.diff(np.log(np.maximum(squares, 1e-300)))
    steady = drops.min() > max(min(drops.max() / 3, 0.01), LOOSE)
    return bool(steady or squares[-1] < min((10 * TIGHT) ** 2, squares[0] / 100))


def closes_in(distances_from: Callable[[float, int], Floats], nearest: float) -> bool:
    """From ever smaller shares of the way, down to `nearest`. A slow fall takes longer to show."""
    share, ratio, longer = 1.0, 0.95, 1
    with suppress(SkerryError):
        while longer <= 64:
            if not falls(distances_from(share, longer)):
                longer *= 4
            elif (share := share * ratio) < nearest:
                return True
            else:
                ratio = max(ratio**1.5, 0.6)
    return False


def is_stationary(earlier: Orbit, later: Orbit, present: Any) -> bool:
    """Two stretches of a torus swing alike. Those of a slow transient have unlike moments."""
    moments = []
    for orbit in (earlier, later):
        values = values_of(orbit.points)[:, present & later.points.any(axis=0)]
        (mean,) = averages(orbit, values, 1)
        offsets = values / mean - 1
        differences = offsets - np.roll(offsets, 1, axis=1)  # these show a drift in phase
        moments.append([mean, *(averages(orbit, x**2, 1)[0] for x in (offsets, differences))])
    swinging = bool((moments[1][1] > SAME**2).any())
    return swinging and np.allclose(moments[0], moments[1], rtol=TRUSTED, atol=SAME**2)


class Troughs:
    """How far the logarithm of each entry falls between two visits to near its peak."""

    def __init__(self, size: int) -> None:
        self._depths: dict[int, list[float]] = {}
        self._open = np.zeros(size)

    def deepen(self, orbit: Orbit, peaks: Floats, last: bool) -> bool:
        """Whether those of some entry grow by ever larger steps, and have left any cycle behind."""
        depths, near = np.nan_to_num(np.log(peaks) - orbit.logarithms, posinf=0), -np.log(TRUSTED)
        for entry in np.flatnonzero(depths.max(axis=0) > near)[:DENSE]:
            series = np.append(self._open[entry], depths[:, entry])
            lows = np.maximum.reduceat(series, np.append(0, np.flatnonzero(series < near)))
            found = self._depths.setdefault(entry, [])
            found += lows[:-1][lows[:-1] > -np.log(LOW)].tolist()
            self._open[entry] = lows[-1]
            steps = np.diff(found[len(found) // 3 :: max(len(found) // 10, 1)])
            deep = len(found) > 3 and found[-1] > (-np.log(GONE) if last else -100 * np.log(TINY))
            growing = deep and steps.min() > 0 and (steps[1:] > (1 + TRUSTED) * steps[:-1]).all()
            if growing and (len(steps) > 4 or found[-1] > 8 * found[-4]):
                return True
        return False
