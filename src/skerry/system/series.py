"""A [series] table: values that follow a record in time, for all patches or for each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from skerry.errors import SkerryError, suggest
from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import TIME, Expr
from skerry.landscapes.landscape import Landscape, as_numbers, complaint, listed
from skerry.landscapes.readers.reading import Reading
from skerry.landscapes.readers.sheet import ROW_NAMES, Sheet, as_label, respelled
from skerry.landscapes.readers.tables import read_sheet
from skerry.rules.documents import Formula, Table, as_file, check
from skerry.rules.timing import Timing, instant, repeated
from skerry.system.spacing import refuse_gap, unevenness, unrounded

VALUE, SLOPE, SINCE = range(3)  # the parts of a series that expressions read
_COLUMNS = ("time", "value", "patch")


class _SeriesTable(Table):
    file: str | None = None
    times: list[float] | None = None
    values: list[float] | None = None
    columns: dict[Literal["time", "value", "patch"], str] = Field(default_factory=dict)
    between: Literal["step", "linear"] = "step"
    repeat: Formula | None = None
    start: Formula = 0.0
    uneven: bool = False
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, eq=False)
class Series:
    place: str
    times: Floats  # of the run, in which the table's `start` is 0
    values: Floats  # [time, patch], or one column for all
    linear: bool
    repeat: float | None
    start: float
    notes: tuple[str, ...]

    @property
    def op(self) -> str:
        return "series" if self.values.shape[1] == 1 else "local_series"

    def expression(self, number: int) -> Expr:
        """Between two of its times, every leaf but the time is constant."""
        value, slope = (Expr(self.op, value=(number, part)) for part in (VALUE, SLOPE))
        since = Expr("series", value=(number, SINCE))
        return value + slope * (TIME - since) if self.linear else value

    @cached_property
    def slopes(self) -> Floats:
        steps = np.diff(self.times, append=self.times[0] + (self.repeat or np.inf))
        return (np.roll(self.values, -1, axis=0) - self.values) / steps[:, None]

    def knots(self, until: float) -> tuple[Floats, Integers]:
        """The times at which it takes up a new row, and those rows."""
        rows = np.arange(len(self.times))
        if not self.repeat:
            return self.times, rows
        shift = self.repeat * np.ceil(self.times[0] / self.repeat)
        first = [instant(time, abs(shift)) for time in (self.times - shift).tolist()]
        times = repeated(first, self.repeat, until, self.place)
        return times.ravel(), np.tile(rows, len(times))

    def require(self, first: float, last: float) -> None:
        if self.repeat or self.times[0] <= first <= last <= self.times[-1]:
            return
        begins, ends = self.times[[0, -1]] + self.start
        is_early = first < self.times[0]
        remedy = (
            f"To begin the run at its first time, add start = {begins:.14g}."
            if is_early
            else 'Extend it, shorten "until", or let it go round with "repeat".'
        )
        raise SkerryError(
            f"{self.place}: the table runs from {begins:.14g} to {ends:.14g}, and the run reads it "
            f"at {(first if is_early else last) + self.start:.14g}. {remedy}"
        )


def build_series(
    raw: Any,
    landscape: Landscape,
    number: Callable[[str | float], float],
    timings: Sequence[Timing],
    place: str,
) -> Series:
    """`number` evaluates an expression of parameters. `timings` are those of the model's rules."""
    table = check(_SeriesTable, raw, place)
    sheet = _read(table, place)
    times, values = _numbers(sheet, "time"), _numbers(sheet, "value")
    if table.file is None and (np.diff(times) < 0).any():
        raise SkerryError(f'{place}: give "times" in rising order.')
    start, repeat = number(table.start), None if table.repeat is None else number(table.repeat)
    typed, (times, rounding) = times, unrounded(times, start, timings, sheet.place)
    typed_start, start = start, float(times[typed == start][0]) if start in typed else start
    since_start = _since(start, times)
    if rounding:  # a rule that names a row's own time must not come before that row
        as_typed = _since(typed_start, typed)
        is_named = np.isin(as_typed, [time for each in timings for time in each.times])
        since_start = np.where(is_named, np.minimum(since_start, as_typed), since_start)
    distinct, rows = np.unique(since_start, return_inverse=True)
    patches, notes = _patches(sheet, landscape)
    grid = _arranged(sheet, rows, patches, values, distinct + start, landscape)
    if table.file is not None and not table.uneven:
        refuse_gap(distinct + start, sheet.place)
        notes += unevenness(distinct + start, sheet.place)
    if repeat is not None:
        distinct, grid = _one_turn(distinct, grid, repeat, place)
        if table.file is not None and not table.uneven:  # also on the way round to the first row
            refuse_gap(np.append(distinct, distinct[0] + repeat) + start, sheet.place)
    notes = (*sheet.notes, *sheet.borrowed_marks(), *rounding, *notes)
    return Series(place, distinct, grid, table.between == "linear", repeat, start, notes)


def _since(start: float, times: Floats) -> Floats:
    return np.array([instant(time - start, abs(start)) for time in times.tolist()])


def _read(table: _SeriesTable, place: str) -> Sheet:
    if table.file is None:
        if not table.times or len(table.times) != len(table.values or ()) or table.columns:
            raise SkerryError(f'{place}: give a "file", or "times" with as many "values".')
        columns: dict[str, Any] = {"time": table.times, "value": table.values}
        return Sheet(place, columns, list(range(1, len(table.times) + 1)), "item")
    if table.times is not None or table.values is not None:
        raise SkerryError(f'{place}: give either a "file", or "times" and "values".')
    names: Mapping[Any, str] = table.columns
    reading = Reading(table.encoding, table.sheet)
    sheet = read_sheet(as_file(table.file), reading, [*_COLUMNS, *names.values()])
    sheet = sheet.renamed(names, _COLUMNS)
    for name in _COLUMNS[:2]:
        sheet.require(name, f'Name it in {place}, as in columns = {{ {name} = "..." }}.')
    return sheet


def _numbers(sheet: Sheet, name: str) -> Floats:
    cells = sheet.values(name)
    numbers = as_numbers(cells)
    if rows := np.flatnonzero(~np.isfinite(numbers)).tolist():
        dates = " For dates, give a running number of years, months or days." * (name == "time")
        raise SkerryError(f"{sheet.at(*rows)}: the {name} {complaint(cells[rows[0]])}{dates}")
    return numbers


def _patches(sheet: Sheet, landscape: Landscape) -> tuple[Integers | None, tuple[str, ...]]:
    """Each row's patch, or -1 for one that the landscape does not have."""
    if "patch" not in sheet.columns:
        return None, ()
    index = {as_label(label): i for i, label in enumerate(landscape.labels)}
    labels = sheet.labels("patch")
    index |= {label: index[known] for label, known in respelled(labels, index).items()}
    if absent := sorted({*range(len(landscape))} - {index.get(label) for label in labels}):
        names = [f'"{landscape.labels[i]}"' for i in absent]
        raise SkerryError(
            f"{sheet.place}: no row is for the patch {listed(names)} of {landscape.place}. Give "
            f"every patch its values. {suggest(names[0][1:-1], sorted({*labels} - {*index}))}"
        )
    spare = sorted({*labels} - index.keys())
    note = f"{sheet.place}: the landscape has no patch {listed(spare)}, so those rows are not used."
    return np.array([index.get(label, -1) for label in labels]), (note,) * bool(spare)


def _arranged(
    sheet: Sheet,
    rows: Integers,
    patches: Integers | None,
    values: Floats,
    times: Floats,
    landscape: Landscape,
) -> Floats:
    """[time, patch]"""
    width, columns = (1, 0 * rows) if patches is None else (len(landscape), patches)
    grid, kept = np.full((len(times), width), np.nan), np.flatnonzero(columns >= 0)
    cells = (rows * width + columns)[kept]
    for cell in np.flatnonzero(np.bincount(cells) > 1)[:1]:
        others = sheet.columns.keys() - {ROW_NAMES, *_COLUMNS}
        raise SkerryError(
            f"{sheet.at(*kept[cells == cell].tolist())}: the time {times[cell // width]:.14g} is "
            "repeated. Keep one row."
            + ' If each is for a patch, name that column: columns = { patch = "..." }.'
            * (patches is None and len(others) > 0)
        )
    grid.flat[cells] = values[kept]
    for row, patch in np.argwhere(np.isnan(grid))[:1].tolist():
        raise SkerryError(
            f'{sheet.place}: there is a gap for the patch "{landscape.labels[patch]}" at the time '
            f"{times[row]:.14g}. Give every patch a value at the same times."
        )
    return grid


def _one_turn(times: Floats, values: Floats, repeat: float, place: str) -> tuple[Floats, Floats]:
    """A last row that closes the turn with the first one's values says nothing new."""
    span = instant(times[-1] - times[0])
    if span == instant(repeat) > 0 and np.array_equal(values[0], values[-1]):
        return times[:-1], values[:-1]
    if not span < instant(repeat) < np.inf:
        raise SkerryError(
            f'{place}: "repeat" is {repeat:g}, and the table spans {span:g}, so one time would '
            "have two values. Give the length of a whole turn, such as 12 for twelve months."
        )
    return times, values
