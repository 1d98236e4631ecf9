"""The state that the start reaches without the species."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from skerry.analysis.meanfield.attractors import limit_set
from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.dynamics import Dynamics
from skerry.analysis.meanfield.equilibria import Root, equal_patches
from skerry.analysis.meanfield.period_map import PeriodMap
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, TIGHT, TINY
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import walk

RESTLESS = "Without the species, the other variables were not found to come to rest."


def species_of(field: RuleField) -> Any:
    model = field.limit.system.model
    return np.repeat([name in model.species for name in model.variables], field.shape[1])


@lru_cache(maxsize=1)  # the equilibria and the threshold both ask
def empty_state(field: RuleField) -> Root | str:
    """The equilibrium that the start reaches without the species, or why there is none."""
    species = species_of(field)
    if field.states and species[: field.states * field.shape[1]].all():
        return "Every state belongs to the species, so it cannot be absent."
    point = _put_back(field, np.where(species, 0.0, field.start))
    if point.min() < 0 or not field.has_totals_of_start(point, LOOSE):
        return "The species is part of a conserved total that the others do not take up."
    if not (stays := field.stays(point))[species].all():
        if isinstance(field, PeriodMap) and np.isnan(field.expand(point[None]).values).any():
            return f"The rules cannot be followed without the species: {field.impossible(0, 0, 1)}."
        return "The species appears even where it is absent, so there is no empty state."
    root = Root(point, 0 * point) if stays.all() else limit_set(field, point).root
    if root is None or root.point[species].any():
        return RESTLESS
    return root


def sources_of(field: RuleField) -> Any:
    """The other variables on which the species feeds, as an epidemic does on the susceptible."""
    species, rows = species_of(field), np.eye(field.shape[0]).repeat(field.shape[1], axis=1)
    gains = field.expand(field.units[None] / len(rows), rows).images[0][:, species]
    return (gains > 0).any(axis=1) & ~species[:: field.shape[1]]


def _put_back(field: RuleField, point: Floats) -> Floats:
    """The others take up the species' part of each conserved total, in proportion to their own. If
    its sources can, they take it all, and what is absent stays so if it can."""
    if field.has_totals_of_start(point, LOOSE):
        return point
    sources, totals = sources_of(field).repeat(field.shape[1]), field.totals
    layouts = [(totals.local, field.shape)]
    if field.size <= DENSE:
        layouts.append((totals.rows(field.shape[1]), (field.size, 1)))
    elif not len(totals.local) and 0 < totals.spanning.shape[0] * field.size <= DENSE**2:
        layouts.append((totals.spanning.toarray(), (field.size, 1)))
    for takers, (rows, shape) in product(
        (sources & (point > 0), sources, ~species_of(field)), layouts
    ):
        if field.has_totals_of_start(point, LOOSE):
            break
        room = np.sqrt((np.abs(point) + TIGHT * field.units) * takers).reshape(shape).T
        matrices, lacking = rows * room[:, None], (rows @ (field.start - point).reshape(shape)).T
        sizes = np.abs(matrices).max(axis=2, keepdims=True) + TINY
        steps = np.linalg.pinv(matrices / sizes) @ (lacking[..., None] / sizes * (sizes > TINY))
        point = point + (room * steps[..., 0]).T.ravel()
    return point


def without_tallies(dynamics: Dynamics) -> Dynamics:
    """A count that no rule reads, such as the dead so far, need not come to rest."""
    system, counts = dynamics.system, dynamics.limit.equations.counts
    read = set()
    for rule in system.all_rules:
        read |= set(walk([rule.rate, rule.survival, rule.toward or rule.rate]))
        for count, value in rule.values:
            read |= set(walk([value])) - {counts[count]}
    names = zip(counts, system.model.counts, strict=True)
    needed = [count in read or name in system.model.species for count, name in names]
    rules = tuple(
        replace(
            rule,
            changes=tuple(each for each in rule.changes if needed[each[0]]),
            values=tuple(each for each in rule.values if needed[each[0]]),
        )
        for rule in system.all_rules
    )
    return dynamics if all(needed) else Dynamics(system.with_rules(rules))


def empty_layout(dynamics: Dynamics) -> tuple[RuleField, Root | str]:
    """Among equal patches, the leading eigenvector of a matrix without negative entries is uniform.
    But like patches need not be equal without the species, unless they start so."""
    field, start = dynamics.even, dynamics.limit.start
    if field is None:
        return dynamics.whole, empty_state(dynamics.whole)
    others = np.flatnonzero(~species_of(field))
    if not np.ptp(start[others], axis=1).any() or (len(others) == 1 and others[0] < field.states):
        return field, empty_state(field)
    empty = empty_state(dynamics.whole)
    if isinstance(empty, Root) and (root := equal_patches(field, dynamics.whole, empty)):
        return field, root
    return dynamics.whole, empty
