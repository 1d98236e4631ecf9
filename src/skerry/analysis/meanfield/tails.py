"""The thin tail of a population, far from where it thrives.

It can take an orbit very long to fall to the tail's level, which may be 1e-100 of the peak. But so
rare a population obeys linear equations, and those can be solved at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.field import Field
from skerry.analysis.meanfield.stability import written_out
from skerry.analysis.meanfield.tolerances import LOOSE, TIGHT, TINY
from skerry.expressions.arrays import Floats


def tail_level(field: Field, point: Floats) -> Floats:
    """For each entry: below this it is nothing beside the same variable in the fullest patch."""
    return TIGHT * field.by_patch(point).max(axis=1).repeat(field.shape[1])


def with_tail_at_rest(field: Field, point: Floats, low: Any) -> Floats:
    """The point with the `low` entries where their inflow holds them, which is 0 without one."""
    point = np.where(low, 0.0, point)
    inflow = field.expand(point[None]).values * low
    if (inflow > 0).any() and (response := steady_response(field, point, ~low)):
        filled = point + response(inflow[0])
        return filled if (filled >= 0).all() else point
    return point


def steady_response(
    field: Field, point: Floats, without: Any = None
) -> Callable[[Floats], Floats] | None:
    """From a small steady inflow to the shift that it causes. None if that cannot be had."""
    directions, plain = Directions(field, point, without, free=True), point * (point > TINY)
    slopes = written_out(directions, lambda each: field.expand(plain[None], each).images[0])
    if slopes is None:
        return None
    decay = field.neutral * sparse.eye_array(len(directions)) - slopes
    # Totals would make it singular. A patch's own are held by its abundant variables.
    totals = sparse.kron(field.totals.local, sparse.eye_array(field.shape[1]), format="csc")
    totals, rates = totals[:, directions.chosen], np.abs(decay.diagonal())
    shares = (plain / field.units)[directions.chosen] ** 2
    holding = sparse.diags_array(rates * shares) @ totals.T @ totals
    decay = sparse.csc_array(decay + holding + sparse.diags_array(LOOSE * rates))
    try:  # without pivoting nothing cancels, so even the smallest entry is accurate
        solve = splu(decay, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    except RuntimeError:
        return None
    return lambda inflow: directions.tangents(solve(directions.coordinates(inflow[None])[0]).T)[0]
