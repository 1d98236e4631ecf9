"""Whether a table's times are evenly spaced, even if they were rounded."""

from collections.abc import Sequence

import numpy as np

from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats
from skerry.rules.timing import Timing, instant

_NOISE = 1e-3  # of the last digit: what floating point adds


def _usual_steps(times: Floats) -> Floats:
    """How many of its usual steps each is, if most are one and the others several. Months differ in
    length, and times may be rounded."""
    steps = np.diff(times)
    units = steps / np.median(steps) if len(steps) else steps
    whole = units.round()
    is_regular = (np.abs(units - whole) <= 0.2 * np.minimum(whole, 2)).all()
    return whole if is_regular and 2 * (whole == 1).sum() > len(steps) else whole[:0]


def unrounded(
    times: Floats, start: float, timings: Sequence[Timing], place: str
) -> tuple[Floats, tuple[str, ...]]:
    """2000.083, 2000.167, ... as twelfths, or a monthly rule would read a third of them too late.
    Every time must lie on one even grid, to its last digit: that of a rule, or of whole parts."""
    distinct = np.unique(times)
    digits = next((d for d in range(13) if np.array_equal(distinct.round(d), distinct)), None)
    if len(distinct) < 3 or digits is None:
        return times, ()
    digit, steps = 10.0**-digits, _usual_steps(distinct)
    step = np.ptp(distinct) / (steps.sum() or len(distinct) - 1)
    is_even = len(steps) > 0 and np.ptp(np.diff(distinct) / steps) < digit / 100
    if digit > 0.6 * step:
        return times, ()
    grids = [
        (start + each.times[0], each.every * _ratio(step / each.every))
        for each in timings
        if each.every
    ]
    if len(steps) >= 3 and digit <= step / 4 and not is_even:
        usual = max(round(1 / step), 1)  # or twice that: each row may be for its month's middle
        grids += [(0.0, 1 / parts) for parts in (usual, 2 * usual)]
    # Uneven times, such as the firsts of the months, may be some of those of a daily rule.
    grids += [(start + x.times[0], x.every) for x in timings if x.every and digit < x.every / 4]
    for origin, spacing in grids:
        numbers = ((times - origin) / spacing).round()
        errors = (exact := origin + numbers * spacing) - times
        # The start may be rounded too, which shifts all the errors alike.
        is_rounded = (
            np.ptp(errors) <= (1 + _NOISE) * digit > np.abs(errors).max() + 2 * _NOISE * digit
        )
        if is_rounded and len(np.unique(numbers)) == len(distinct):
            if np.abs(errors).max() < 4 * np.spacing(np.abs(times).max()) + 1e-9 * digit:
                return times, ()
            name = f"{spacing:.9g}" if instant(1 / spacing) % 1 else f"1/{1 / spacing:.0f}"
            return exact, (f"{place}: the times were taken as rounded multiples of {name}.",)
    note = (
        f"{place}: the times look evenly spaced but rounded, and were used as they stand. A rule "
        "that is due just before a row reads the row before it. Give more digits, or whole numbers."
    )
    is_jittered = not is_even and len(distinct) > 3 and np.ptp(np.diff(distinct)) < 1.5 * digit
    return times, (note,) * bool(is_jittered and timings)


def _ratio(value: float) -> float:
    """The nearest whole number, or one over a whole number."""
    return round(value) if value >= 1 else 1 / round(1 / value)


def refuse_gap(times: Floats, place: str) -> None:
    for row in np.flatnonzero(_usual_steps(times) > 1)[:1]:
        raise SkerryError(
            f"{place}: there is a gap between the times {times[row]:.14g} and "
            f"{times[row + 1]:.14g}. Fill it in or, if it is meant, add uneven = true. If "
            "the times are dates, such as 200012, give a running number of months or days instead."
        )


def unevenness(times: Floats, place: str) -> tuple[str, ...]:
    """A note, since a table with many gaps looks like one that has no usual step."""
    steps = np.diff(times)
    if not len(steps) or steps.max() < 1.5 * steps.min():
        return ()
    first, last = times[steps.argmax() :][:2]
    return (
        f"{place}: the times are unevenly spaced, with no row between {first:.14g} and "
        f"{last:.14g}. Fill in any that are missing or, if this is meant, add uneven = true.",
    )
