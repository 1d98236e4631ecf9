"""The invasion threshold, by the next-generation method.

At the state without the species, its linearised dynamics split into births F and all else T, which
is what remains when the rules that create the species are switched off. The threshold is the
spectral radius of F (-T)^-1 in continuous time, and of F (I - T)^-1 in discrete time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from skerry.analysis.dynamics.derivatives import differentiate, direction
from skerry.analysis.dynamics.dynamics import Dynamics
from skerry.analysis.dynamics.field import Field
from skerry.analysis.dynamics.generations import NoThresholdError, threshold_and_growth
from skerry.analysis.dynamics.roots import solve
from skerry.analysis.dynamics.settling import attracts_without, settle
from skerry.analysis.limit import Limit
from skerry.rules.arrays import Floats
from skerry.rules.expression import ZERO, Expr, rewrite
from skerry.rules.model import Rule


@dataclass(frozen=True)
class Invasion:
    threshold: float | None
    growth: float | None = None  # a rare species' rate of increase, or its factor for each step
    note: str = ""


def species_entries(field: Field) -> np.ndarray:
    model = field.limit.system.model
    return np.repeat([name in model.species for name in model.variables], field.shape[1])


def empty_state(dynamics: Dynamics, field: Field) -> Floats | str:
    """The equilibrium that the start reaches without the species, or why there is none."""
    start, species = dynamics.start(field), species_entries(field)
    point = np.where(species, 0.0, start)
    shares = point.reshape(field.shape)[: len(dynamics.model.states)]
    if len(shares):
        rest = [name not in dynamics.model.species for name in dynamics.model.states]
        if not any(rest):
            return "Every state belongs to the species, so it cannot be absent."
        shares[rest.index(True)] += np.maximum(1 - shares.sum(axis=0), 0)
    lost = (point - start) - field.directions.project(point - start)
    if np.abs(lost).max() > 1e-9:  # the species shares a conserved total, which the others take up
        if not field.directions.dense:
            return "The species is part of a conserved total."
        rows, room = field.directions.conserved, np.sqrt(point + 1e-12) * ~species
        point = point + room * np.linalg.lstsq(rows * room, rows @ (start - point))[0]
        if np.abs(rows @ (point - start)).max() > 1e-9:
            return "The species' total is conserved, so it neither invades nor dies out."
    if not np.abs(field.residual(point)[species]).max(initial=0) <= 1e-14 * field.pace:
        return "The species appears even where it is absent, so there is no empty state."
    if np.abs(field.residual(point)).max() <= 1e-14 * field.pace:
        return point
    if (root := _rest_if_linear(field, point, species)) is not None:
        return root
    fate = settle(field, point, effort=0.2)
    root = (
        solve(field, fate.points[0], start, fixed=species) if fate.kind == "fixed_point" else None
    )
    if root is None or root[species].any():
        return "Without the species the rest does not come to rest, so there is no empty state."
    return root


def _rest_if_linear(field: Field, point: Floats, species: np.ndarray) -> Floats | None:
    """Where the rest is linear, as patch turnover often is, its orbit need not be followed."""
    root = solve(field, point, point, fixed=species, steps=4) if field.directions.dense else None
    if root is None or not attracts_without(field, root, species, 0.0):
        return None
    between = [root + share * (point - root) for share in (0.3, 0.7, 1)]
    linear = field.push(root, np.array(between) - root)
    actual = np.array([field(each) - field(root) for each in between])
    return root if np.allclose(actual, linear, 1e-10, 1e-13 * field.pace) else None


def invasion(dynamics: Dynamics) -> Invasion:
    # Among like patches, the leading eigenvector of a matrix without negative entries is uniform.
    field = dynamics.uniform or dynamics.whole
    if not dynamics.model.species:
        return Invasion(None, note='The model names no "species".')
    empty = empty_state(dynamics, field)
    if isinstance(empty, str):
        return Invasion(None, note=empty)
    rules = tuple(_without_births(rule, field, empty) for rule in dynamics.system.rules)
    limit = Limit(replace(dynamics.system, rules=rules), lump=False)
    barren = Field(limit.laid_out(lumped=field.limit.lumped), field.scale, field.directions)
    try:
        return Invasion(*threshold_and_growth(field, barren, empty, species_entries(field)))
    except NoThresholdError as error:
        return Invasion(None, error.growth, str(error))


def _without_births(rule: Rule, field: Field, empty: Floats) -> Rule:
    model, counts = field.limit.system.model, field.limit.equations.counts
    if rule.kind == "switch":
        was, becomes = (model.states[i] in model.species for i in (rule.source, rule.target))
        return replace(rule, rate=ZERO) if becomes and not was else rule
    ours = {i for i, name in enumerate(model.counts) if name in model.species}
    if sum(step for count, step in rule.changes if count in ours) > 0:
        kept = tuple((c, step) for c, step in rule.changes if step < 0 or c not in ours)
        return replace(rule, changes=kept)
    if rule.kind != "set":
        return rule

    def assigning(change: Callable[[int, Expr], Expr]) -> Rule:
        values = tuple((c, change(c, value) if c in ours else value) for c, value in rule.values)
        return replace(rule, values=values)

    rest = assigning(lambda _, value: rewrite(value, lambda n: ZERO if n.op == "poisson" else n))
    if not _multiplies(rest, field, empty):
        return rest
    return assigning(lambda count, value: _survivors(value, counts[count]))


def _multiplies(rule: Rule, field: Field, empty: Floats) -> bool:
    """Whether the rule adds to the species' total when that is rare."""
    limit, model = field.limit, field.limit.system.model
    variables = limit.equations.variables
    ours = [i for i, name in enumerate(model.variables) if name in model.species]
    changes = limit.equations.changes([rule])
    leaves = limit.constants | dict(zip(variables, field.values(empty), strict=True))
    for i in ours:
        (unit,) = direction([variables[i]]).values()
        slopes = differentiate([changes[j] for j in ours], {variables[i]: unit})
        if np.any(sum(limit.formulas(slopes)(leaves | {unit: np.ones(limit.width)})) > 1e-12):
            return True
    return False


def _survivors(value: Expr, count: Expr) -> Expr:
    """The term of a sum that holds the individuals who were there before."""

    def terms(node: Expr) -> Iterator[Expr]:
        if node.op != "add":
            yield node
        for arg in node.args if node.op == "add" else ():
            yield from terms(arg)

    if count in terms(value):
        return count
    return next((t for t in terms(value) if t.op == "binomial" and t.args[0] == count), ZERO)
