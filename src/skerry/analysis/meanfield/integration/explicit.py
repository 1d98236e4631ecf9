"""The inner loops: steps of a map, and of Dormand and Prince's method of order 8.

The method is DOP853 of Hairer, Nørsett and Wanner (1993), with SciPy's coefficients. The loops are
compiled for the machine, and run as they stand for a function in Python.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.integrate import DOP853

from skerry.analysis.meanfield.kernel import rates
from skerry.analysis.meanfield.tolerances import EPSILON, SAME
from skerry.expressions.arrays import Floats, Integers
from skerry.kernels.jit import standalone

ORDER = 7  # of the polynomial that describes a step, which is stored by its values at the nodes
NODES = np.append((special.roots_jacobi(ORDER - 1, 1, 0)[0] + 1) / 2, 1.0)  # Radau's


def _tables() -> tuple[Floats, Floats]:
    """The stages' times, and weights on the stages: for each stage, two errors, and the nodes."""
    stages = np.zeros((18, 16))
    stages[:12, :12], stages[12, :12], stages[13:16] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    stages[16:, :13] = DOP853.E5, DOP853.E3
    whole, first, last = stages[12], np.eye(16)[0], np.eye(16)[12]
    terms = [whole, first - whole, 2 * whole - first - last, *DOP853.D]
    dense = np.zeros((ORDER, 16))
    for i, term in enumerate(reversed(terms)):
        dense = (dense + term) * (1 - NODES if i % 2 else NODES)[:, None]
    return np.concatenate([DOP853.C, [1], DOP853.C_EXTRA]), np.vstack([stages, dense])


_TIMES, _WEIGHTS = _tables()


class Chart(NamedTuple):
    """How the unknowns, a point and then its tangents, are held and their errors weighed."""

    logs: Any  # [entry]: held as its logarithm, with a relative tangent
    floors: Floats  # [entry]: an error that does not matter, in what has only just left 0
    units: Floats  # [entry]: the least unit of its tangents
    owners: Integers  # [tangents' entry]: the point's entry
    blocks: Integers  # [tangents' entry]
    shifts: Floats  # [block]: a growth rate that is taken out of its tangents
    norms: Floats  # [block]: room to work in
    tolerance: float
    jitter: float  # see `shake`
    entrywise: bool  # whether a tangent's error in what is absent is held to that entry's own size


@standalone
def allowed(chart: Chart, before: Floats, after: Floats, result: Floats) -> None:
    """The error that a step may make in each unknown."""
    size = len(chart.logs)
    for i in range(size):
        result[i] = 1.0 if chart.logs[i] else max(abs(before[i]), abs(after[i]))
    for block in range(len(chart.norms)):
        chart.norms[block] = 1e-200
    for j in range(len(chart.owners)):
        unit, block = max(result[chart.owners[j]], chart.units[chart.owners[j]]), chart.blocks[j]
        length = max(abs(before[size + j]), abs(after[size + j])) / unit
        result[size + j], chart.norms[block] = unit, max(chart.norms[block], length)
    for j in range(len(chart.owners)):  # tangents are needed less exactly than the point
        result[size + j] *= 100 * chart.tolerance * chart.norms[chart.blocks[j]]
        if chart.entrywise and result[chart.owners[j]] == 0 and before[size + j] != 0:
            own = max(abs(before[size + j]), abs(after[size + j]))
            result[size + j] = 100 * chart.tolerance * own + 1e-300
    for i in range(size):
        floor = 100 * EPSILON * abs(before[i]) if chart.logs[i] else chart.floors[i]
        result[i] = chart.tolerance * result[i] + floor + 1e-300


@standalone
def _combine(row: int, step: float, stages: Floats, y: Floats, result: Floats) -> None:
    """y, unless it is empty, plus the stages by the weights of that row."""
    for i in range(len(result)):
        result[i] = 0.0
    for s in range(min(row, 16)):
        weight = step * _WEIGHTS[row, s]
        for i in range(len(result) if weight else 0):
            result[i] += weight * stages[s, i]
    for i in range(len(y)):
        result[i] += y[i]


@standalone
def _shift(chart: Chart, y: Floats, out: Floats) -> None:
    for j in range(len(chart.blocks)):
        out[len(chart.logs) + j] -= chart.shifts[chart.blocks[j]] * y[len(chart.logs) + j]


@standalone
def _norm(a: Floats, b: Floats, scales: Floats, noise: Floats, step: float) -> float:
    """The largest of a, less b unless that is empty, in units of what is allowed."""
    most = 0.0
    for i in range(len(a)):
        ratio = abs(a[i] - b[i] if len(b) else a[i])
        ratio /= scales[i] + step * noise[i] if i < len(noise) else scales[i]
        most = max(most, ratio) if ratio == ratio else np.inf
    return most


@standalone
def shake(before: Floats, after: Floats, logs: Any, jitter: float) -> None:
    """Keeps what has all but stopped from being rounded onto the value that it tends to."""
    for i in range(len(logs) if jitter else 0):
        if not logs[i] and 0 < abs(after[i] - before[i]) < SAME * after[i]:
            after[i] *= 1 - jitter


@standalone
def dormand_prince(
    kernel: Any,
    chart: Chart,
    start: float,
    span: float,
    step: float,
    times: Floats,
    ys: Floats,
    work: Floats,
) -> tuple[int, float, float]:
    """Tries as many steps as `times` has room for, from `ys[0]`, and stores their nodes.

    Returns the number taken, the next one's length, and the mean of length times the fastest rate,
    which is several where stability and not accuracy sets the length.
    """
    stages, trial, other, scales = work[:16], work[16], work[17], work[18]
    noise, none = work[19, : len(chart.logs)], work[19, :0]
    taken, stiffness, fresh = 0, 0.0, True
    for _ in range(len(times) - 1):
        y, now = ys[ORDER * taken], times[taken]
        new, length = ys[ORDER * (taken + 1)], min(step, span - now)
        error = fastest = 0.0
        for s in range(0 if fresh else 1, 16):
            if s == 13:
                allowed(chart, y, new, scales)
                fastest = _norm(stages[12], stages[11], scales, noise, length)
                fastest /= _norm(new, trial, scales, noise, length) + 1e-300
                _combine(s + 3, length, stages, none, trial)
                _combine(s + 4, length, stages, none, other)
                fifth = _norm(trial, none, scales, noise, length)
                third = _norm(other, none, scales, noise, length)
                error = fifth * fifth / (np.hypot(fifth, 0.1 * third) + 1e-300)
                if not error <= 1 or not fastest < np.inf:
                    error = error if 1 < error < 1e6 else 1e6
                    break
            at = new if s == 12 else trial
            _combine(s, length, stages, y, at)
            time = start + now + _TIMES[s] * length
            rates(kernel, time, at, chart.logs, stages[s], none if s else noise)
            _shift(chart, at, stages[s])
        factor, fresh = min(0.85 * (error + 1e-20) ** -0.125, 4.0), error <= 1
        step = length * factor if factor < 1 or length == step else step
        if fresh:
            for node in range(ORDER - 1):
                _combine(18 + node, length, stages, y, ys[ORDER * taken + 1 + node])
            shake(y, new, chart.logs, chart.jitter)
            taken, stiffness = taken + 1, stiffness + length * fastest
            times[taken] = span if length == span - now else now + length
            if times[taken] == span or length < 1e3 * EPSILON * now:
                break
    return taken, step, stiffness / max(taken, 1)


@standalone
def iterate(kernel: Any, start: float, ys: Floats, logs: Any, noise: Floats, jitter: float) -> int:
    """Fills `ys` with a map's steps from `ys[0]`. Returns how many there were before one failed."""
    for i in range(1, len(ys)):
        rates(kernel, start + i - 1, ys[i - 1], logs, ys[i], noise)
        shake(ys[i - 1], ys[i], logs, jitter)
        for e in range(len(logs)):
            if not abs(ys[i, e]) < np.inf:
                return i - 1
    return len(ys) - 1
