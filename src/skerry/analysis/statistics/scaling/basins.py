"""Which attractor of the limit each run would reach from where it ended."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from skerry.analysis.meanfield.attractor_summary import extent, growth
from skerry.analysis.meanfield.attractors import limit_set
from skerry.analysis.meanfield.dynamics import Dynamics
from skerry.analysis.meanfield.field import Field, LimitError, values_of
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.meanfield.tolerances import LOOSE, LOW, TRUSTED
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.expressions.arrays import Floats

_MOST_RUNS = 1000
_MOST_BASINS = 4
_ALIKE = 0.05  # of a swing, or of the top between sizes: ranges that differ by less are one


@dataclass(frozen=True, eq=False)
class Basins:
    ranges: Floats  # [basin, low or high, variable], per unit of scale
    counts: Floats  # [size, basin]


def find_basins(ensembles: list[Ensemble], scales: list[Floats]) -> Basins | None:
    """None unless the patches are alike and the runs' ends lead to two to four attractors."""
    ranges: list[Floats] = []
    counts = np.zeros((len(ensembles), _MOST_BASINS))
    for row, ensemble, scale in zip(counts, ensembles, scales, strict=True):
        if (reached := _attractors_reached(ensemble)) is None:
            return None
        slack = _ALIKE * ensemble.peak / scale
        for bounds, runs in zip(reached[0] / scale, reached[1], strict=True):
            # The limit may change a little with the size, but two attractors of one size stay two.
            alike = [b for b, r in enumerate(ranges) if (np.abs(bounds - r) <= slack).all()]
            basin = min(alike, key=lambda b: np.abs(bounds - ranges[b]).sum(), default=len(ranges))
            if basin == _MOST_BASINS or row[basin]:
                return None
            ranges += [bounds] * (not alike)
            row[basin] = runs
    if len(ranges) < 2:
        return None
    order = np.argsort([bounds[1, ensembles[0].species].sum() for bounds in ranges])
    return Basins(np.array(ranges)[order], counts[:, order])


def _attractors_reached(ensemble: Ensemble) -> tuple[Floats, list[int]] | None:
    """Their ranges [attractor, low or high, variable], and how many runs lead to each."""
    system = ensemble.system
    if system.beyond_equations or system.is_forced or (field := Dynamics(system).uniform) is None:
        return None
    ends, runs = np.unique(ensemble.series[:_MOST_RUNS, -1], axis=0, return_counts=True)
    known: list[Floats] = []
    counts, searches = [0] * (_MOST_BASINS + 1), 3 * _MOST_BASINS
    # The nudge lets a run at an unstable empty state leave it, as that is no basin.
    for start, count in zip(ends + LOW * (ensemble.mean.mean(axis=0) - ends), runs, strict=True):
        if (basin := _arrival(field, start, known, ensemble)) is None:
            found, searches = limit_set(field, start), searches - 1
            neutral = (found.root or found.cycle) and growth(field, found).stable is None
            if found.kind is None or neutral or searches < 0:
                return None
            bounds = np.array(extent(field, found.orbit)[1:])
            if (basin := _match(bounds, known, LOW * ensemble.peak)) is None:
                basin, known = len(known), [*known, bounds]
            if basin == _MOST_BASINS:
                return None
        counts[basin] += count
    return np.array(known), counts[: len(known)]


def _match(bounds: Floats, known: list[Floats], trace: Floats) -> int | None:
    """The attractor that has this range. A `trace` may be left of what it lacks."""
    for basin, (low, high) in enumerate(known):
        slack = np.where(high > trace, _ALIKE * (high - low) + TRUSTED * high, trace)
        if (np.abs(bounds - [low, high]) <= slack).all():
            return basin
    return None


def _arrival(field: Field, start: Floats, known: list[Floats], ensemble: Ensemble) -> int | None:
    """The known attractor at which the orbit plainly arrives, which is far cheaper to see than what
    kind of attractor that is."""
    integrator = Integrator(field, start, tolerance=LOOSE)
    with suppress(LimitError):
        for stretch in (2**k for k in range(10 if known else 0)):
            span = stretch * (ensemble.times[-1] if field.continuous else 64)
            values = values_of(integrator.follow(integrator.time + span, 64 * stretch).points)
            early, late = np.array_split(values, 2) if len(values) > 1 else (values, values)
            # Only what still falls is on its way out.
            trace = LOW * ensemble.peak * (late.max(axis=0) <= early.max(axis=0))
            basin = _match(np.array([late.min(axis=0), late.max(axis=0)]), known, trace)
            if basin is not None:
                return basin
    return None
