"""Discrete time where most pairs of patches are linked, so that near() is nearly all the work.

Replicates run in step, each in its own workspace. A slice of the weight matrix then serves all of
them while it is in the cache, and each adds only the sources whose term has changed. Everything
else is as in `discrete`.
"""

import math

import numpy as np

from skerry.kernels.jit import compiled, inline
from skerry.kernels.vectors import TILE, add_tile
from skerry.kernels.workspace import Workspace, unpack

from .actions import CANCELLATION, near_sum
from .discrete import begin_step, compute_field, decide
from .model import EXACT, FIELDS, LAYER, PANEL, READS, STAGES, STEPPED, term
from .replicates import record, start


@compiled
def _list_changes(s: Workspace, field: int, afresh: bool) -> None:
    s.n_dirty, largest = 0, 0.0
    for i in range(s.patches):
        value = term(s, field, i)
        step = value if afresh else value - s.terms[field, i]
        s.terms[field, i], s.dirty[s.n_dirty], s.steps[s.n_dirty] = value, i, step
        s.n_dirty += step != 0
        largest = max(largest, abs(step))
    for i in range(s.patches):
        if afresh:
            s.near[field, i] = s.churn[field, i] = 0.0
        elif not EXACT[field]:
            s.churn[field, i] += abs(s.near[field, i]) + largest * s.bounds[PANEL[field], i]


@compiled
def _add_changes(s: Workspace, field: int, tile: int) -> None:
    panel = (PANEL[field] * -(-s.patches // TILE) + tile) * s.patches
    for j in range(TILE):
        s.tile[j] = 0.0
    for k in range(s.n_dirty):
        add_tile(s.tile, s.panels, (panel + s.dirty[k]) * TILE, s.steps[k])
    for i in range(tile * TILE, min((tile + 1) * TILE, s.patches)):
        s.near[field, i] += s.tile[i - tile * TILE]
        if not CANCELLATION * s.churn[field, i] <= abs(s.near[field, i]) < math.inf:
            s.near[field, i], s.churn[field, i] = near_sum(s, field, LAYER[field], i), 0.0


@inline
def _compute_fields(tables: np.ndarray, lanes: int, stage: int) -> None:
    s = unpack(tables, 0)
    for field in range(FIELDS):
        if PANEL[field] < 0:
            for lane in range(lanes):
                compute_field(unpack(tables, lane), stage, field)
        elif READS[stage, field]:
            afresh = s.now == 0 or (STEPPED[field] != 0 and EXACT[field] == 0)
            for lane in range(lanes):
                _list_changes(unpack(tables, lane), field, afresh)
            for tile in range(-(-s.patches // TILE)):
                for lane in range(lanes):
                    _add_changes(unpack(tables, lane), field, tile)


@inline
def simulate(tables: np.ndarray) -> None:
    s = unpack(tables, 0)
    for first in range(0, s.out_totals.shape[0], len(tables)):
        lanes = min(len(tables), s.out_totals.shape[0] - first)
        for lane in range(lanes):
            start(unpack(tables, lane), first + lane)
        for sample in range(len(s.times)):
            while s.now < s.times[sample]:
                for lane in range(lanes):
                    begin_step(unpack(tables, lane))
                for stage in range(STAGES):
                    _compute_fields(tables, lanes, stage)
                    for lane in range(lanes):
                        decide(unpack(tables, lane), stage)
                        if unpack(tables, lane).fault[0] or s.stop[0]:
                            return
                for lane in range(lanes):
                    unpack(tables, lane).now += 1
            for lane in range(lanes):
                record(unpack(tables, lane), first + lane, sample)
