"""Counts in a single patch: Gillespie's direct method, with every rate computed afresh.

Each event waits on the one before, which leaves the processor mostly idle. So a few replicates,
each in its own workspace, take turns event by event.
"""

import math

import numpy as np

from skerry.kernels import primitives, random
from skerry.kernels.jit import compiled, inline
from skerry.kernels.workspace import Workspace, unpack
from skerry.system.faults import Fault

from .model import FIELDS, RULES, read_all, term
from .replicates import record, start
from .steps import carry_out


@compiled
def _report(s: Workspace, total: float) -> None:
    for rule in range(RULES):
        if not 0 <= s.rates[0, rule] < math.inf:
            primitives.fail(s, Fault.RATE, rule, 0, s.rates[0, rule])
    primitives.fail(s, Fault.RATE, 0, 0, total)


@inline
def _step(s: Workspace) -> bool:
    """One event. False once the replicate has ended."""
    for field in range(FIELDS):
        s.totals[field] = term(s, field, 0)
    read_all(s, 0, 0)
    total, lowest = 0.0, 0.0
    for rule in range(RULES):
        lowest = min(lowest, s.rates[0, rule])
        total += s.rates[0, rule]
        s.weights[rule] = total
    if not (lowest == 0 and total < math.inf):
        _report(s, total)
        return False
    s.now += random.exponential(s.rng) / total
    while s.times[s.sample] < s.now:
        record(s, s.row, s.sample)
        s.sample += 1
        if s.sample == len(s.times):
            return False
    mark, chosen = random.uniform(s.rng) * total, 0
    for rule in range(RULES - 1):
        chosen += s.weights[rule] <= mark
    carry_out(s, chosen, 0)
    s.events += 1
    if s.events > s.max_events:
        primitives.fail(s, Fault.EVENTS, chosen, 0, s.events - 1.0)
    return s.fault[0] == 0


@inline
def simulate(tables: np.ndarray) -> None:
    rows, begun, ended = unpack(tables, 0).out_totals.shape[0], 0, 0
    while ended < rows and not unpack(tables, 0).stop[0]:
        for lane in range(len(tables)):
            s = unpack(tables, lane)
            if s.running:
                s.running = _step(s)
                ended += not s.running
                if s.fault[0]:
                    return
            elif begun < rows:
                start(s, begun)
                s.row, s.sample, s.events, s.running = begun, 0, 0, True
                begun += 1
