"""Interchangeable patches as the number in each state, so that no cost depends on N.

Continuous time is the direct method on those numbers. In discrete time each state's patches are
shared out among its rules by binomial draws. If single patches are to be recorded, a second random
stream says which ones moved, and leaves the numbers as they are.
"""

import math

import numpy as np

from skerry.kernels import primitives, random
from skerry.kernels.jit import compiled, inline, int64, merged
from skerry.kernels.workspace import Workspace, unpack
from skerry.system.faults import SLACK, Fault

from .model import (
    CONTINUOUS,
    FIELDS,
    GROUPING,
    LEAVING,
    RULES,
    SOURCE,
    STAGES,
    STATES,
    TARGET,
    WIDTH,
    rate,
    term,
)


@compiled
def _start(s: Workspace, row: int) -> None:
    random.seed(s.rng, s.key, s.first + row)
    random.seed(s.lane_rng, s.key, -1 - s.first - row)
    s.now = 0.0
    left, share = s.patches, 1.0
    for state in range(STATES):
        left -= s.placed[state]
    for state in range(STATES - 1, -1, -1):
        chance = min(s.chances[state, 0] / share, 1.0) if state and share > 0 else 1.0
        drawn = int(random.binomial(s.rng, 1.0 * left, chance))
        s.census[state] = s.placed[state] + drawn
        left, share = left - drawn, share - s.chances[state, 0]
    done = 0
    for i in range(len(s.order)):
        s.order[i] = i
    for state in range(STATES if len(s.order) else 0):
        for k in range(s.census[state]):
            j = done + random.below(s.lane_rng, s.patches - done)
            s.members[state, k], s.order[j] = s.order[j], s.order[done]
            done += 1


@compiled
def _record(s: Workspace, row: int, sample: int) -> None:
    for state in range(STATES):
        s.out_totals[row, sample, state] = s.census[state]
        if sample == len(s.times) - 1:
            s.out_final[state, 0] += s.census[state]
        for k in range(s.census[state] if len(s.order) else 0):
            s.out_patches[row, sample, state, s.members[state, k]] = 1.0


@compiled
def _flow(s: Workspace) -> None:
    """Move `s.flows[rule]` patches for each rule, all at once."""
    moved = 0
    for rule in range(RULES):
        state = SOURCE[rule]
        for k in range(s.flows[rule] if len(s.order) else 0):
            j, last = random.below(s.lane_rng, s.census[state] - k), s.census[state] - k - 1
            s.order[moved], s.members[state, j] = s.members[state, j], s.members[state, last]
            moved += 1
        s.census[state] -= s.flows[rule]
    moved = 0
    for rule in range(RULES):
        for k in range(s.flows[rule] if len(s.order) else 0):
            s.members[TARGET[rule], s.census[TARGET[rule]] + k] = s.order[moved]
            moved += 1
        s.census[TARGET[rule]] += s.flows[rule]
        s.flows[rule] = 0


@inline
def _compute_totals(s: Workspace) -> None:
    for field in range(FIELDS):
        total = 0.0
        for state in range(STATES):
            s.state[0] = state
            total += s.census[state] * term(s, field, 0) if s.census[state] else 0.0
        s.totals[field] = total


@merged
def _run_events(s: Workspace, row: int) -> None:
    sample, events = int64(0), 0
    while not (s.fault[0] or s.stop[0]):
        _compute_totals(s)
        total = 0.0
        for rule in range(RULES):
            patches = s.census[SOURCE[rule]]
            value = rate(s, rule, 0) if patches else 0.0
            total += value * (patches if GROUPING[rule] < 0 else 1)
            if not (value >= 0 and total < math.inf):
                primitives.fail(s, Fault.RATE, rule, 0, value)
                return
            s.weights[rule] = total
        s.now += random.exponential(s.rng) / total
        while sample < len(s.times) and s.times[sample] < s.now:
            _record(s, row, sample)
            sample += 1
        if sample == len(s.times):
            return
        mark, chosen = random.uniform(s.rng) * total, 0
        for rule in range(RULES - 1):
            chosen += s.weights[rule] <= mark
        patches = 1 if GROUPING[chosen] < 0 else s.census[SOURCE[chosen]]
        if len(s.order):
            s.flows[chosen] = patches
            _flow(s)
        else:
            s.census[SOURCE[chosen]] -= patches
            s.census[TARGET[chosen]] += patches
        events += 1
        if events > s.max_events:
            primitives.fail(s, Fault.EVENTS, chosen, 0, events - 1.0)


@inline
def _run_stage(s: Workspace, stage: int) -> None:
    _compute_totals(s)
    for state in range(STATES):
        left, taken = s.census[state], 0.0
        for k in range(WIDTH if left else 0):
            rule = LEAVING[stage, state, k]
            if rule < 0:
                break
            chance = primitives.probability(s, Fault.PROBABILITY, rule, 0, rate(s, rule, 0))
            given = min(chance / (1 - taken), 1.0) if taken < 1 else 0.0
            taken += chance
            if taken > 1 + SLACK:
                primitives.fail(s, Fault.ALTERNATIVES, rule, 0, taken)
            if GROUPING[rule] >= 0:
                s.flows[rule] = left * (random.uniform(s.rng) < given)
            else:
                s.flows[rule] = int(random.binomial(s.rng, 1.0 * left, given))
            left -= s.flows[rule]
    _flow(s)


@merged
def _run_steps(s: Workspace, row: int) -> None:
    for sample in range(len(s.times)):
        while s.now < s.times[sample]:
            for stage in range(STAGES):
                _run_stage(s, stage)
            if s.fault[0] or s.stop[0]:
                return
            s.now += 1
        _record(s, row, sample)


def simulate(tables: np.ndarray) -> None:
    s = unpack(tables, 0)
    for row in range(s.out_totals.shape[0]):
        _start(s, row)
        if CONTINUOUS:
            _run_events(s, row)
        else:
            _run_steps(s, row)
        if s.fault[0] or s.stop[0]:
            return
