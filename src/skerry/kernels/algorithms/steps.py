"""The parts of an event that the continuous-time algorithms share."""

from skerry.kernels import primitives, random
from skerry.kernels.jit import inline, merged
from skerry.kernels.workspace import Workspace
from skerry.system.faults import Fault

from .model import COUNTS, STEP, STEPS, apply
from .record import record


@merged
def wait(s: Workspace, total: float) -> bool:
    """Go on to the next event, recording the samples that pass. False after the last."""
    s.now += random.exponential(s.rng) / total
    while s.times[s.sample] < s.now:
        record(s, s.row, s.sample)
        s.sample += 1
        if s.sample == len(s.times):
            return False
    return True


@inline
def count_event(s: Workspace, rule: int, i: int) -> None:
    s.events += 1
    if s.events > s.max_events:
        primitives.fail(s, Fault.EVENTS, rule, i, s.events - 1.0)


@merged
def carry_out(s: Workspace, rule: int, i: int) -> None:
    """`change` rules come from a table, which spares a branch that cannot be predicted."""
    if COUNTS:  # noqa: SIM102 - Numba drops a branch only on a bare constant
        if STEPS[rule]:
            for count in range(COUNTS):
                primitives.add(s, rule, i, count, 1.0 * STEP[rule, count])
            return
    apply(s, rule, i)
