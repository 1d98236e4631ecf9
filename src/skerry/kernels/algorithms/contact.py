"""Switches at rates linear in the neighbours' states, by rejection. A try costs O(1).

Each state that acts keeps a list of its patches, and each of those tries every channel at the
channel's highest rate anywhere.

1. Wait for the next try, and pick its channel and a patch from the channel's list.
2. For a contact, go on along one of the patch's link slots, if it holds a link.
3. Switch the patch reached if it is in the rule's state, with probability true rate over highest.

A two-patch rule is a contact that switches both ends. A rate that follows a course in time, the
same in all patches, is tried at that course's bound in a window, and thinned once more.

Failed tries change nothing, so the successes have exactly the rules' rates.

A list's length is rounded up by under 2% (its `room`), and a try beyond its end fails. The total
rate then changes seldom, and the coming tries' random numbers tell which memory they will need.
"""

import math

import numpy as np

from skerry.kernels import primitives, random
from skerry.kernels.jit import compiled, inline, int64
from skerry.kernels.start import start
from skerry.kernels.vectors import AHEAD, prefetch
from skerry.kernels.workspace import Workspace, unpack
from skerry.system.faults import Fault

from .model import (
    CHANNELS,
    CONTACT,
    EVENT_STAGES,
    FINDS,
    HAS_PAIRS,
    LISTED,
    MEETS,
    PARTNER,
    PICKS,
    RULE,
    SCHEDULED,
    STATES,
    TARGET,
    TESTED,
    UNROLLED,
    WINDOWED,
    course,
)
from .observation import watch
from .steps import begin, count_event, miss, narrow, wait

_CACHED_LINKS = 100_000
_STAGGER = AHEAD - 1, 3 * AHEAD // 4 - 1, AHEAD // 2 - 1, AHEAD // 4 - 1


@inline
def _enlist(s: Workspace, i: int, state: int) -> None:
    s.state[i] = state
    if LISTED[state]:
        s.members[state, s.census[state]] = i
        if FINDS:
            s.order[i] = s.census[state]
        s.census[state] += 1


@inline
def _delist(s: Workspace, state: int, position: int) -> None:
    s.census[state] -= 1
    last = s.members[state, s.census[state]]
    s.members[state, position] = last
    if FINDS:
        s.order[last] = position


@compiled
def _make_lists(s: Workspace) -> None:
    for state in range(STATES):
        s.census[state] = 0
    for i in range(s.patches):
        _enlist(s, i, s.state[i])


@inline
def _accepts(s: Workspace, channel: int, entry: int) -> bool:
    offset = s.bounds[channel, 2]  # NaN where every try succeeds
    return offset != offset or random.uniform(s.rng) < s.accept[int(offset) + entry]


@compiled
def _make_room(s: Workspace) -> float:
    """Returns the total rate of tries."""
    for state in range(STATES):
        spare = s.census[state] >> 7
        s.room[state, 0], s.room[state, 1] = s.census[state] - spare, s.census[state] + spare
    total = 0.0
    for channel in range(CHANNELS):
        rate = s.bounds[channel, 0] * s.room[PICKS[channel], 1]
        if HAS_PAIRS:  # so that tries end when one state has taken over
            rate *= s.census[MEETS[channel]] > 0
        if WINDOWED:
            rate *= s.window[2 + 2 * channel] if rate else 0.0
        total += rate
        s.weights[channel] = total
    return total


@inline
def _has_room(s: Workspace) -> bool:
    fits = True
    for state in range(STATES):
        if LISTED[state]:
            fits &= (s.room[state, 0] <= s.census[state]) & (s.census[state] <= s.room[state, 1])
    return fits


@inline
def _decode(s: Workspace, turn: int) -> tuple[int, int, int]:
    """The channel, list position and link slot of a try."""
    mark, channel = s.ahead[turn % AHEAD, 0] * s.weights[CHANNELS - 1], 0
    for other in range(CHANNELS - 1):
        channel += s.weights[other] <= mark
    place = s.ahead[turn % AHEAD, 1] * s.room[PICKS[channel], 1]
    return channel, int(place), int((place - int(place)) * s.bounds[channel, 1])


@inline
def _look_ahead(s: Workspace, turn: int) -> None:
    """Each link of a try's chain of look-ups is fetched a few tries before the next needs it. The
    chain may have changed by the time of the try, which costs only time."""
    first, second, third, fourth = _STAGGER
    k = (turn + first) % AHEAD
    channel, position, slot = _decode(s, k)
    s.coming[k, 0], s.coming[k, 1] = PICKS[channel], min(position, s.patches - 1)
    s.coming[k, 2], s.coming[k, 3] = max(CONTACT[channel], 0), slot
    prefetch(s.members, s.coming[k, 0] * s.patches + s.coming[k, 1])
    k = (turn + second) % AHEAD
    s.coming[k, 4] = s.members[s.coming[k, 0], s.coming[k, 1]]
    prefetch(s.out_start, s.coming[k, 2] * (s.patches + 1) + s.coming[k, 4])
    k = (turn + third) % AHEAD
    link = s.out_start[s.coming[k, 2], s.coming[k, 4]] + s.coming[k, 3]
    s.coming[k, 5] = min(link, len(s.out_target) - 1)
    prefetch(s.out_target, s.coming[k, 5])
    i = s.out_target[s.coming[(turn + fourth) % AHEAD, 5]]
    prefetch(s.state, i)
    if FINDS:
        prefetch(s.order, i)


@inline
def _is_in_season(s: Workspace, channel: int, i: int) -> bool:
    """Most tries fall below the course's least value in the window, and need not read it."""
    most, least = s.window[2 + 2 * channel], s.window[3 + 2 * channel]
    mark = random.uniform(s.rng) * most if least < most else -1.0
    if mark < least:
        return True
    now = course(s, channel, 0)
    if not now >= 0:
        value = now * s.bounds[channel, 0] / s.bounds[channel, 1]
        primitives.fail(s, Fault.RATE, RULE[channel], i, value)
    if not mark < now:
        miss(s)
    return mark < now


@inline
def _succeeds(s: Workspace, channel: int, entry: int, i: int) -> bool:
    if WINDOWED:
        return _accepts(s, channel, entry) and _is_in_season(s, channel, i)
    return _accepts(s, channel, entry)


@inline
def _attempt(s: Workspace, channel: int, position: int, slot: int) -> int:
    """The patch that switched, or -1."""
    rule, listed, layer = RULE[channel], PICKS[channel], CONTACT[channel]
    if position >= s.census[listed]:
        return -1
    i, side = s.members[listed, position], rule
    if layer < 0:
        if not _succeeds(s, channel, i, i):
            return -1
        _delist(s, listed, position)
    else:
        link = s.out_start[layer, i] + slot  # 2.
        if link >= s.out_start[layer, i + 1]:
            return -1
        first, i = i, s.out_target[link]
        if s.state[i] != MEETS[channel] or not _succeeds(s, channel, link, i):  # 3.
            return -1
        if HAS_PAIRS:  # noqa: SIM102 - Numba drops a branch only on a bare constant
            if PARTNER[rule] >= 0:
                _delist(s, listed, position)
                _enlist(s, first, TARGET[rule])
                side = PARTNER[rule]
        if FINDS and LISTED[MEETS[channel]]:
            _delist(s, MEETS[channel], s.order[i])
    _enlist(s, i, TARGET[side])
    return i


@compiled
def _renew(s: Workspace) -> float:
    """After a pause. Returns the total rate of tries."""
    if EVENT_STAGES:  # noqa: SIM102
        if s.now == s.stops[s.turn]:
            _make_lists(s)
    if TESTED:
        watch(s)
    return _bounded_total(s)


@inline
def _bounded_total(s: Workspace) -> float:
    total = _make_room(s)
    if WINDOWED:
        while not total < math.inf and narrow(s):
            total = _make_room(s)
        if not total < math.inf:  # the general path can say where
            s.fault[0] = -1
    s.stale = False
    return total


def simulate(tables: np.ndarray) -> None:
    s = unpack(tables, 0)
    beyond_cache = len(s.out_target) > _CACHED_LINKS
    for row in range(s.out_totals.shape[0]):
        start(s, row)
        begin(s, row)
        _make_lists(s)
        if TESTED:
            watch(s)
        for turn in range(AHEAD):
            s.ahead[turn, 0], s.ahead[turn, 1] = random.uniform(s.rng), random.uniform(s.rng)
        turn, pace = int64(0), 1 / _bounded_total(s)
        while not (s.stop[0] or s.fault[0]):
            if SCHEDULED:  # noqa: SIM102
                if s.stale:
                    pace = 1 / _renew(s)
                    continue
            if not wait(s, random.exponential(s.rng) * pace):  # 1.
                break
            if SCHEDULED:  # noqa: SIM102
                if s.stale:
                    continue
            if beyond_cache:
                _look_ahead(s, turn)
            channel, position, slot = _decode(s, turn)
            s.ahead[turn, 0], s.ahead[turn, 1] = random.uniform(s.rng), random.uniform(s.rng)
            turn = (turn + 1) % AHEAD
            for known in range(UNROLLED):  # so that each channel gets its own code
                chosen = known if UNROLLED == CHANNELS else channel
                i = _attempt(s, chosen, position, slot) if chosen == channel else -1
                if i >= 0:
                    count_event(s, RULE[chosen], i)
                    if TESTED:
                        watch(s)
                    if not _has_room(s):
                        pace = 1 / _bounded_total(s)
        if s.fault[0]:
            return
