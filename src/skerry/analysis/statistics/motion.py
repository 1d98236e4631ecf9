"""The limit's attractor, sampled evenly for comparison with the runs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from skerry.analysis.meanfield.attractor_summary import finite, growth, through_seasons
from skerry.analysis.meanfield.attractors import LimitSet, limit_set
from skerry.analysis.meanfield.dynamics import NO_PERIOD, Dynamics
from skerry.analysis.meanfield.field import Field, LimitError, values_of
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.period_map import PeriodMap
from skerry.analysis.meanfield.stability import spectrum
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, SAME, TRUSTED
from skerry.analysis.statistics.reference import Reference
from skerry.expressions.arrays import Floats, Integers
from skerry.system.species import find_clocks
from skerry.system.system import STOP, System

_WATCHED = 32  # patches whose series are kept, besides the landscape's mean
_SPLIT_UP_TO = 2000  # patches, for which the growth of their differences is worked out
_TILES = 16  # how often a cycle is repeated to make a track
_MOST_SAMPLES = 16_384
_FOLLOWED, _WINDOWS = 4000, 8  # the most equations in which transient chaos is sought, and how
_AMPLIFIED, _LATELY = 50, 5  # how much that must enlarge an error, in all and in the later half
_PLAINLY = 1000  # in all, before it is measured in the place of the attractor
_SEASONS, _STOPPED = 6, 150  # at which a clock is stopped, and the steps in a stretch after that


@dataclass(frozen=True, eq=False)
class Motion:
    """`irregular` is quasi-periodic motion, or a swing that had not settled. Where there is nothing
    to compare with, the kind is `unknown` and the note says why."""

    kind: Literal["steady", "cycle", "chaos", "irregular", "unknown"]
    point: Floats  # [variable, patch], where it had got to
    track: Floats  # [sample, variable, column]: the landscape's mean, then the watched patches
    step: float  # between the samples
    period: float | None = None
    exponent: float | None = None  # of chaos
    splitting: float | None = None  # how fast differences between equal patches grow or decay
    modes: np.ndarray | None = None  # in which it swings about a resting point: see `_ringing`
    note: str = ""
    clocks: Integers | None = None  # the variables that set a cycle's phase, if it has no other

    @property
    def is_transient(self) -> bool:
        """Chaos has a note only if it ends."""
        return self.kind == "chaos" and bool(self.note)


def watched_patches(patches: int, most: int = _WATCHED) -> Integers:
    """Evenly spaced, and all of them where there are few."""
    return np.unique(np.linspace(0, patches - 1, min(patches, most)).astype(np.int64))


def turns(series: Floats) -> int:
    """The most times that any column of [time, ...] changes direction, rounding errors apart."""
    flat = series.reshape(len(series), -1)
    changes = np.diff(flat, axis=0)
    real = np.abs(changes) > 1e-7 * np.abs(flat).max(axis=0) + 1e-12
    signs = (np.sign(change[kept]) for change, kept in zip(changes.T, real.T, strict=True))
    return max(int(np.count_nonzero(np.diff(sign))) for sign in signs)


def find_motion(
    system: System, times: Floats, reference: Reference, supplied: Field | None = None
) -> Motion | None:
    """None where the limit fails, or plainly does not swing."""
    model, dynamics = system.model, Dynamics(system)
    if STOP in system.tests or not dynamics.has_future or (supplied and system.is_forced):
        why = 'A run may be ended by "stop_when".' if STOP in system.tests else NO_PERIOD
        return (
            None
            if reference.failure
            else Motion("unknown", np.zeros(0), np.zeros(0), 1.0, note=why)
        )
    if system.is_forced:
        return None if reference.failure else _seasonal_motion(dynamics)
    # A swing could hide between the samples, beyond the end, or in patches that cancel out.
    could_hide = bool(model.counts) or (supplied.size if supplied else len(model.states)) > 2
    could_hide |= not model.continuous and (times[1] > 1 or len(times) < 8)
    if reference.failure or (turns(reference.values) < 2 and not could_hide):
        return None
    field = supplied or dynamics.own
    found = limit_set(field, field.start) if supplied else dynamics.limit_set
    if found.kind != "chaos" and (
        passing := transient_chaos(field, times, reference.values, _PLAINLY)
    ):
        return passing
    unknown = Motion("unknown", np.zeros(0), np.zeros(0), 1.0, note=found.note)
    if not len(found.orbit.times):
        return unknown
    point, (track, step) = field.by_patch(found.orbit.points[-1]), _track(field, found)
    # A supplied limit's own variables have no counterpart in the runs.
    track = track[:, : len(model.variables)]
    if found.root:
        return Motion("steady", point, track, step, modes=_ringing(field, found))
    clocks = np.isin(model.variables, find_clocks(model, system.rules))
    if (np.ptp(track, axis=0) <= SAME * track.max(axis=0))[~clocks].all():
        return None
    if found.kind is None and turns(track) < 8:
        return unknown
    splitting = None
    if not supplied and model.counts and dynamics.patches <= _SPLIT_UP_TO and found.kind:
        without = clocks.repeat(field.shape[1])
        for across in (growth(view, found, without) for view in dynamics.views(field)[1:]):
            splitting = None if across.stable is None else finite(across.exponents.max())
    if found.cycle:
        forced = clocks.any() and len(np.unique(track[:, clocks, 0], axis=0)) == len(track)
        forced = forced and not _swings_by_itself(field, found, clocks)
        tiled, own = np.tile(track, (_TILES, 1, 1)), np.flatnonzero(clocks) if forced else None
        return Motion("cycle", point, tiled, step, found.cycle.period, None, splitting, clocks=own)
    if found.kind == "chaos":
        return Motion("chaos", point, track, step, None, found.exponent, splitting)
    return Motion("irregular", point, track, step, splitting=splitting)


def _seasonal_motion(dynamics: Dynamics) -> Motion | None:
    """A cycle that repeats with the forcing has its phase from that, and no other to slip into."""
    source, found = dynamics.own, dynamics.limit_set
    assert isinstance(source, PeriodMap)
    if found.kind is None:
        return Motion("unknown", np.zeros(0), np.zeros(0), 1.0, note=found.note)
    if (path := through_seasons(source, found)).root:
        return None
    splitting = None
    if dynamics.model.counts and dynamics.patches <= _SPLIT_UP_TO:
        for across in (growth(view, found) for view in dynamics.views(source)[1:]):
            splitting = None if across.stable is None else finite(across.exponents.max())
    point, (track, step) = source.by_patch(path.orbit.points[-1]), _track(source.flow, path)
    if path.period:
        tiled, clocks = (
            np.tile(track, (_TILES, 1, 1)),
            np.zeros(0, np.int64) if found.root else None,
        )
        return Motion("cycle", point, tiled, step, path.period, None, splitting, clocks=clocks)
    if path.kind == "chaos":
        return Motion("chaos", point, track, step, None, path.exponent, splitting)
    return Motion("irregular", point, track, step, splitting=splitting)


def transient_chaos(
    field: Field, times: Floats, limit: Floats, amplified: float = _AMPLIFIED
) -> Motion | None:
    """If the limit is chaotic on its way to the last of these times, whatever it settles on later.
    Errors must go on growing while it swings at full size, since they also do as a swing builds up.
    """
    if turns(limit) < 8 or field.size > _FOLLOWED:
        return None
    grid = np.linspace(0, times[-1], _WINDOWS * 256 + 1)[1:]
    if not field.continuous:
        grid = np.arange(1.0, times[-1] + 1)[-_MOST_SAMPLES:]
    # Equal patches stay equal, and what is absent stays so.
    tangent = np.repeat(np.random.default_rng(0).normal(size=field.shape[0]), field.shape[1])
    integrator, logs = Integrator(field, field.start, tangent * (field.start != 0), LOOSE), []
    try:
        for window in np.array_split(grid, _WINDOWS):
            marks = window[watched_patches(len(window), 16)]
            logs.append(min(integrator.skip(time).growth[0] for time in marks))
        path = np.array(list(Integrator(field, field.start).path(grid))).reshape(-1, *field.shape)
    except LimitError:
        return None
    track = _watched(path)[:, : limit.shape[1]]
    relative = track[..., 0] / (track[..., 0].max(axis=0) + 1e-300)
    sizes = np.array([np.ptp(each, axis=0).mean() for each in np.array_split(relative, _WINDOWS)])
    first = int((sizes > sizes.max() / 2).argmax())
    # On a neutral cycle errors grow too, but only in proportion to the time.
    earlier = logs[first], logs[max(first, _WINDOWS // 2 - 1)]
    if not logs[-1] > max(*(earlier + np.log([amplified, _LATELY])), logs[-3]):
        return None
    exponent = (logs[-1] - logs[first]) / (times[-1] * (_WINDOWS - 1 - first) / _WINDOWS)
    note = (
        "The chaos is only a transient, which the limit leaves after the run's end. So no "
        "spectrum or stationary distribution is given."
    )
    return Motion("chaos", path[-1], track, grid[1] - grid[0], None, float(exponent), note=note)


def had_chaos(field: Field, times: Floats, limit: Floats) -> bool:
    """Whether the limit was chaotic for a while, at some point before the last of these times."""
    ends = np.unique((len(times) * 0.7 ** np.arange(1, 12)).astype(int))
    return any(transient_chaos(field, times[:end], limit[:end]) for end in ends[ends > 8])


def _watched(values: Floats) -> Floats:
    return np.dstack([values.mean(axis=2), values[..., watched_patches(values.shape[2])]])


def _swings_by_itself(field: Field, found: LimitSet, clocks: np.ndarray) -> bool:
    """Whether the limit goes on swinging with its clock stopped, in half the seasons or more. Such
    a cycle may lock on to the clock, but it has other phases to slip into."""
    cycle, held = values_of(found.orbit.points[1:]), clocks.repeat(field.shape[1])
    points = start = cycle[watched_patches(len(cycle), _SEASONS)]
    path = []
    with np.errstate(all="ignore"):
        for _ in range(4 * _STOPPED):
            points = np.where(held, start, field.expand(points).values)
            path.append(points.reshape(len(points), *field.shape)[:, ~clocks, 0])
    lasting = []
    for series in np.nan_to_num(path, posinf=0, neginf=0).swapaxes(0, 1):
        earlier, last = series[_STOPPED : 2 * _STOPPED], series[-_STOPPED:]
        lasting.append(turns(last) >= 2 and np.ptp(last, 0).max() > 0.9 * np.ptp(earlier, 0).max())
    return 2 * sum(lasting) >= len(lasting)


def is_unstable(system: System, motion: Motion | None) -> bool:
    """Whether the limit keeps to a state only because nothing disturbs it, as by starting in
    perfect symmetry. What is absent from that state cannot disturb it."""
    if motion is None or system.beyond_equations or len(system.landscape) > _SPLIT_UP_TO:
        return False
    if motion.kind != "steady":
        return (motion.splitting or 0.0) > 0
    dynamics = Dynamics(system)
    found = dynamics.limit_set
    absent = values_of(found.orbit.points[0]) == 0
    return any(growth(view, found, absent).stable is False for view in dynamics.views(dynamics.own))


def _track(field: Field, found: LimitSet) -> tuple[Floats, float]:
    """One period, or the last stretch; and the time between its samples."""
    orbit = found.orbit

    def watch(points: Floats) -> Floats:
        return _watched(values_of(points).reshape(-1, *field.shape))

    def sample(times: Floats) -> Floats:
        parts = np.array_split(times, 1 + len(times) * field.size // 500_000)
        return np.concatenate([watch(orbit.at(part)) for part in parts if len(part)])

    if found.root or not field.continuous:
        return watch(orbit.points[1:] if found.period else orbit.points[-_MOST_SAMPLES:]), 1.0
    nodes = watch(orbit.points)
    swings = max(turns(nodes) // 2, 1)
    if found.period is None:
        step = orbit.duration / (32 * swings)
        return sample(
            orbit.times[-1] - step * np.arange(min(32 * swings, _MOST_SAMPLES))[::-1]
        ), step
    count, mean = 128 * swings, np.tensordot(orbit.weights, nodes, 1)
    while True:  # a spike takes many samples
        track = sample(np.linspace(0, orbit.duration, count, endpoint=False))
        if 2 * count > _MOST_SAMPLES or np.allclose(track.mean(axis=0), mean, TRUSTED / 10, 0):
            return track, orbit.duration / count
        count *= 2


def _ringing(field: Field, found: LimitSet) -> np.ndarray | None:
    """The modes in which the limit swings about its resting point, as complex rates: the real part
    is the growth, and the imaginary part the angular frequency. None for a large system."""
    if found.root is None or field.size > DENSE / 2:
        return None
    rates = np.array(spectrum(field, *found.root).listed(), complex)
    rates = rates if field.continuous else np.log(rates[np.abs(rates) > TRUSTED])
    return rates[rates.imag > np.abs(rates.real) / 2]
