"""Everything that a running kernel reads and writes. Kernels call it `s`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import types

from skerry.kernels.struct import unpacker

Bytes = Annotated[np.ndarray, types.uint8[::1]]
Bytes2 = Annotated[np.ndarray, types.uint8[:, ::1]]
Words = Annotated[np.ndarray, types.uint64[::1]]
Whole = Annotated[np.ndarray, types.int64[::1]]
Whole2 = Annotated[np.ndarray, types.int64[:, ::1]]
Index = Annotated[np.ndarray, types.uint32[::1]]
Index2 = Annotated[np.ndarray, types.uint32[:, ::1]]
Real = Annotated[np.ndarray, types.float64[::1]]
Real2 = Annotated[np.ndarray, types.float64[:, ::1]]
Real3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Real4 = Annotated[np.ndarray, types.float64[:, :, :, ::1]]


@dataclass
class Workspace:
    # The system. Read only, and shared between threads.
    patches: int
    scalars: Real
    locals: Real2  # [slot, patch]
    in_start: Index2  # [layer, patch]: where the patch's links begin in the next two arrays
    in_source: Index
    in_weight: Real
    out_start: Index2
    out_target: Index
    out_weight: Real
    out_rest: Real  # the weight of this link and the patch's later ones
    group: Index2  # [together rule, patch]: groups are numbered through all such rules
    group_start: Index
    group_member: Index
    group_rule: Index
    placed: Index
    free: Index  # empty if all patches are
    chances: Real2
    start_counts: Real2

    noise_group: Index2  # [noise, patch]
    noise_correlation: Real  # [noise]; negative where a mixing matrix is used
    noise_mixing: Real3  # [noise, patch, patch], if any noise has one
    noise_autocorrelation: Real
    noise_hold: Real
    series: Real2  # [row, patch]: of all series that differ between patches
    seen_group: Index2  # [attribute, patch]: the groups of observables
    observers: Index2  # [observable, (its expression, the patch in which that is read)]

    # Look-up tables for discrete stages.
    tabled: Bytes  # [stage]
    table_base: Index2  # [stage, patch]: the patch's first row
    table_patch: Index2  # [stage, row]: a patch that the row is for
    table_rows: Index  # [stage]

    # The job.
    key: Words
    first: int
    times: Real
    max_events: int
    split: int  # whether rates may be held as shared factors times own parts
    stop: Bytes  # set from outside to end the run early
    stops: Real  # the set times, and then infinity
    due: Bytes2  # [stop, stage at set times]
    fresh: Bytes2  # [stop, noise]
    forcing: Real2  # [stop, leaf]: a series' value, or its row in `series`
    patience: int
    out_observed: Real3
    out_ends: Real2
    out_totals: Real3
    out_final: Real2
    out_patches: Real4
    fault: Real  # kind, rule, patch, time, value

    # One replicate.
    rng: Words
    state: Bytes
    counts: Real2  # [count, patch]
    terms: Real2  # [field, patch]: the argument of a near() or total() in that patch
    near: Real2  # [field, patch]
    totals: Real  # [field]
    shared: Real
    drawn: Real
    arrivals: Real
    receivers: Index
    order: Index
    pull: Real  # [patch]: a move's `toward`
    pull_rest: Real
    seen: Real2  # [measure, patch]
    looked: Real
    tally: Real  # [group]
    parent: Index
    window: Real  # its first and last moment, and then the values that hold in it

    # Continuous time.
    rates: Real2  # [patch, channel]
    trees: Real2  # [shared factor, node]
    weights: Real  # [shared factor]
    total_trees: Real2  # [field, node]
    churn: Real2  # [field, patch]: bounds the rounding error in `near`
    dirty: Index
    is_dirty: Bytes

    # Discrete time.
    group_draw: Real
    noise: Real2
    normals: Real
    marks: Bytes
    table: Real3  # [row, state, alternative]

    # Patches listed by state.
    census: Whole
    members: Index2  # [state, position]
    flows: Whole  # [rule]
    bounds: Real2
    accept: Real
    room: Whole2  # [state]: the lengths between which the list may move
    ahead: Real2
    coming: Whole2  # [try]: its list, position, layer and slot, then its patch and link

    # Replicates side by side.
    lane_state: Bytes
    lane_marks: Bytes
    lane_near: Bytes
    lane_rng: Words
    lane_table: Whole
    panels: Real
    steps: Real
    tile: Real

    now: float
    turn: int  # the last stop
    halted: int
    width: float
    window_end: float
    misses: int
    pull_total: float
    row: int
    sample: int
    events: int
    running: int
    stale: int
    whole: int
    n_dirty: int
    n_receivers: int
    pool: float  # migrants under way in a well-mixed landscape


unpack = unpacker(Workspace)
