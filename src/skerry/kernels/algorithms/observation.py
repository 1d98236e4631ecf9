"""Work out the observables and the tests from the patches as they stand."""

import math

from skerry.kernels import operations, primitives
from skerry.kernels.jit import compiled, inline
from skerry.kernels.workspace import Workspace
from skerry.system.faults import Fault

from .model import (
    FOR_TESTS,
    HAS_TEST,
    LUMPED,
    MEASURE,
    MEASURE_BY,
    MEASURE_LAYER,
    MEASURES,
    STATES,
    WELL_MIXED,
    measured,
    observed,
    test,
)

NEAR, SUM, LARGEST, SMALLEST, CLUSTERS, LARGEST_CLUSTER = range(6)


@inline
def _nothing(kind: int) -> float:
    return -math.inf if kind == LARGEST else math.inf if kind == SMALLEST else 0.0


@inline
def _combined(kind: int, a: float, b: float) -> float:
    if kind == SMALLEST:
        return operations.min(a, b)  # type: ignore[attr-defined]
    is_largest = (kind == LARGEST) | (kind == LARGEST_CLUSTER)
    return operations.max(a, b) if is_largest else a + b  # type: ignore[attr-defined]


@inline
def _passes(value: float) -> float:
    return value if value != value else 1.0 * (value != 0)


@compiled
def _measure_lumps(s: Workspace, m: int) -> None:
    kind, found = MEASURE[m], _nothing(MEASURE[m])
    for state in range(STATES):
        if s.census[state]:
            s.state[0] = state
            value = measured(s, m, 0)
            if kind == SUM or kind >= CLUSTERS:
                found += s.census[state] * (value if kind == SUM else _passes(value))
            else:
                found = _combined(kind, found, value)
    s.seen[m, 0] = _passes(found) if kind == CLUSTERS else found


@inline
def _group(s: Workspace, m: int, i: int) -> int:
    return s.seen_group[MEASURE_BY[m], i] if MEASURE_BY[m] >= 0 else 0


@inline
def _root(s: Workspace, i: int) -> int:
    while s.parent[i] != i:
        s.parent[i] = s.parent[s.parent[i]]
        i = s.parent[i]
    return i


@inline
def _unite(s: Workspace, i: int, j: int) -> None:
    s.parent[_root(s, i)] = _root(s, j)


@compiled
def _find_clusters(s: Workspace, m: int) -> None:
    """By union-find. Leaves each cluster's size, or 1, in one of its patches."""
    layer = MEASURE_LAYER[m]
    for i in range(s.patches):
        s.parent[i], s.looked[i], s.tally[_group(s, m, i)] = i, _passes(s.looked[i]), -1.0
    for i in range(s.patches):
        if s.looked[i] == 1 and WELL_MIXED:
            _unite(s, i, i if s.tally[_group(s, m, i)] < 0 else int(s.tally[_group(s, m, i)]))
            s.tally[_group(s, m, i)] = i
        elif s.looked[i] == 1:
            for link in range(s.in_start[layer, i], s.in_start[layer, i + 1]):
                j = s.in_source[link]
                if s.looked[j] == 1 and _group(s, m, i) == _group(s, m, j):
                    _unite(s, i, j)
    for i in range(s.patches):
        if s.parent[i] != i:
            s.looked[_root(s, i)] += MEASURE[m] == LARGEST_CLUSTER
            s.looked[i] = 0.0


@compiled
def _measure_patches(s: Workspace, m: int) -> None:
    kind, layer = MEASURE[m], MEASURE_LAYER[m]
    for i in range(s.patches):
        s.looked[i] = measured(s, m, i)
    if kind == NEAR:
        for i in range(s.patches):
            s.seen[m, i] = 0.0
            for link in range(s.in_start[layer, i], s.in_start[layer, i + 1]):
                s.seen[m, i] += s.in_weight[link] * s.looked[s.in_source[link]]
        return
    if kind >= CLUSTERS:
        _find_clusters(s, m)
    for group in range(len(s.tally)):
        s.tally[group] = _nothing(kind)
    for i in range(s.patches):
        s.tally[_group(s, m, i)] = _combined(kind, s.tally[_group(s, m, i)], s.looked[i])
    for i in range(s.patches if MEASURE_BY[m] >= 0 else 1):
        s.seen[m, i] = s.tally[_group(s, m, i)]


_measure = _measure_lumps if LUMPED else _measure_patches


@compiled
def observe(s: Workspace, row: int, sample: int) -> None:
    for m in range(MEASURES):
        _measure(s, m)
    for k in range(s.out_observed.shape[2]):
        s.out_observed[row, sample, k] = observed(s, s.observers[k, 0], s.observers[k, 1])


@compiled
def watch(s: Workspace) -> None:
    """Note the tests that hold for the first time. The second one stops the run, after which
    the first can still come to hold as time passes."""
    is_open = (HAS_TEST[0] != 0) & (s.out_ends[s.row, 0] == math.inf)
    if not (is_open or (HAS_TEST[1] != 0 and not s.halted)):
        return
    for m in range(FOR_TESTS):
        _measure(s, m)
    for k in range(2):
        outcome = test(s, k, 0) if s.out_ends[s.row, k] == math.inf else 0.0
        if outcome != outcome:
            primitives.fail(s, Fault.TEST, k, 0, outcome)
        elif outcome:
            s.out_ends[s.row, k], s.halted = s.now, max(s.halted, k)
