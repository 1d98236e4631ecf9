"""Where each state leads: by one event in continuous time, or by one stage of a discrete step."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from skerry.analysis.theory.master_equation.actions import Action, Propensities
from skerry.analysis.theory.master_equation.distributions import (
    Distribution,
    added,
    certain,
    mixture,
    multinomial,
)
from skerry.analysis.theory.master_equation.sizes import check_cells
from skerry.analysis.theory.master_equation.state_space import StateSpace
from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import AGGREGATES, DRAWS, ONE
from skerry.system.channels import sharing_draw
from skerry.system.faults import SLACK, Fault

# For each outcome the position of the row that it comes from; then the outcomes, with their rates.
Transition = tuple[Integers, Distribution]


def stages(space: StateSpace, bound: int) -> list[list[Action]]:
    rules = space.system.rules
    if space.model.continuous:
        return [[Action(space, i, bound, []) for i in range(len(rules))]]
    found: list[tuple[list[int], list[int]]] = []
    for stage in space.model.stages:
        rule = rules[stage[0]]
        plain = not any(value.ops & (DRAWS | AGGREGATES) for _, value in rule.values)
        follows_set = bool(found) and rules[found[-1][0][0]].kind == "set"
        if follows_set and rule.kind == "set" and rule.rate == ONE and plain:
            found[-1][1].append(stage[0])
        else:  # regional rules go first, as in the engines
            found.append((sorted(stage, key=lambda i: rules[i].together is None), []))
    made = []
    for k, (stage, ceilings) in enumerate(found, 1):
        # Within a step only some draws have no end, and a later ceiling may make a cut needless.
        endless = any(value.ops & (DRAWS - {"binomial"}) for _, value in rules[stage[0]].values)
        cut = bound if endless or k == len(found) else math.inf
        made.append([Action(space, i, cut, ceilings) for i in stage])
    return made


def ordered(space: StateSpace, stage: list[int], bound: int) -> list[Action]:
    """A stage at set times."""
    rules = space.system.all_rules
    return [Action(space, i, bound, []) for i in sorted(stage, key=lambda i: not rules[i].together)]


def events(actions: list[Action], rows: Integers) -> Iterator[Transition]:
    struck: list[tuple[Action, Propensities]] = []
    rules = [action.rule for action in actions]
    for index, action in enumerate(actions):
        seen, space = action.read(rows), action.space
        valid = (seen.rates >= 0) & (seen.rates < math.inf)
        if not valid.all():
            row, column = np.argwhere(~valid)[0]
            space.fail(Fault.RATE, action.index, column, seen.rates[row, column])
        origins, columns = np.nonzero(seen.rates)
        rates = (seen.rates * seen.actors)[origins, columns]
        if action.groups is not None:
            struck.append((action, seen))
            if index == sharing_draw(rules, index)[-1]:
                yield from _regional_events(struck, action.groups, rows)
                struck = []
        elif second := action.rule.partner:
            weights = action.partners(seen.tables)[origins, columns]
            k, other = np.nonzero(weights)
            steps = [
                space.unit(second.target, c) - space.unit(second.source, c)
                for c in range(space.shape[1])
            ]
            new = rows[origins[k]] + action.steps[columns[k]] + np.array(steps)[other]
            yield origins[k], Distribution(new, rates[k] * weights[k, other])
        elif action.rule.kind in ("switch", "change"):
            new = rows[origins] + action.steps[columns]
            if new.min(initial=0) < 0:
                k = new.min(axis=1).argmin()
                space.fail(Fault.COUNT, action.index, columns[k], new[k].min())
            yield origins, Distribution(new, rates)
        elif action.rule.kind == "move":
            for column in np.unique(columns).tolist():
                here = columns == column
                yield _moves(action, seen, rows, origins[here], column, rates[here])
        else:
            for row, column, rate in zip(origins.tolist(), columns.tolist(), rates, strict=True):
                yield _from(rows, row, action.effect(seen, row, column, 1, 1.0), rate)


def _moves(
    action: Action,
    seen: Propensities,
    rows: Integers,
    origins: Integers,
    column: int,
    rates: Floats,
) -> Transition:
    survival = seen.values[1, origins, column]
    for extreme in (survival.min(), survival.max()):
        action.space.probability(extreme, Fault.SURVIVAL, action.index, column)
    ends, shares = action.journeys(column, survival.clip(0, 1), seen.values[2, origins])
    k, end = np.nonzero(shares)
    return origins[k], Distribution(rows[origins[k]] + ends[end], rates[k] * shares[k, end])


def _from(rows: Integers, row: int, change: Distribution, rate: float) -> Transition:
    new = Distribution(rows[row] + change.rows, rate * change.chances, change.faint)
    return np.full(len(new.rows), row), new


def _levels(rates: Floats, groups: Integers, group: int, top: float) -> list[tuple[float, Floats]]:
    """One draw against a group's rates [action, column]: each range's width, and whom it
    strikes."""
    inside = np.where(groups == group, rates, 0.0)
    cuts = sorted({0.0, top, *inside.ravel().tolist()})
    return [(high - low, (inside >= high).astype(float)) for low, high in itertools.pairwise(cuts)]


def _regional_events(
    sharing: list[tuple[Action, Propensities]], groups: Integers, rows: Integers
) -> Iterator[Transition]:
    rates = np.stack([seen.rates for _, seen in sharing], axis=1)
    for row in np.flatnonzero(rates.any(axis=(1, 2))).tolist():
        for group in np.unique(groups):
            for rate, struck in _levels(rates[row], groups, group, 0.0):
                changes = [
                    action.effect(seen, row, column, int(seen.actors[row, column]), 1.0)
                    for (action, seen), columns in zip(sharing, struck, strict=True)
                    for column in np.flatnonzero(columns).tolist()
                ]
                yield _from(rows, row, added(*changes), rate)


def stage_outcomes(actions: list[Action], rows: Integers) -> Iterator[Transition]:
    readings = [action.read(rows) for action in actions]
    for row in range(len(rows)):
        yield _from(rows, row, _stage(actions, readings, row), 1.0)


def _stage(actions: list[Action], readings: list[Propensities], row: int) -> Distribution:
    space = actions[0].space
    chances, given = np.zeros((2, len(actions), space.shape[1]))
    draws = []  # for each shared draw: its actions, and the ranges that it can fall in
    sources = np.array([action.rule.source for action in actions])
    for k, (action, seen) in enumerate(zip(actions, readings, strict=True)):
        taken = chances[sources == sources[k]].sum(axis=0)
        for column, rate in enumerate(seen.rates[row].tolist()):
            chances[k, column] = space.probability(rate, Fault.PROBABILITY, action.index, column)
            if (total := taken[column] + chances[k, column]) > 1 + SLACK:
                space.fail(Fault.ALTERNATIVES, action.index, column, total)
        if action.groups is None:
            continue
        # Its probability, given that no earlier rule happened.
        given[k] = chances[k] / np.maximum(1 - taken, np.maximum(chances[k], 1e-300))
        if k == (sharing := sharing_draw([each.rule for each in actions], k))[-1]:
            draws += [
                [(sharing, *level) for level in _levels(given[sharing], action.groups, group, 1.0)]
                for group in np.unique(action.groups)
            ]
    check_cells(math.prod(map(len, draws)), 1000)
    parts = []
    for combination in itertools.product(*draws):
        struck = np.zeros_like(chances)
        for sharing, _, columns in combination:
            struck[sharing] += columns
        changes = [
            _column(actions, readings, row, column, own, chances[:, column], struck[:, column])
            for source in np.unique(sources)
            for own in [np.flatnonzero(sources == source).tolist()]
            for column in range(space.shape[1])
            if readings[own[0]].actors[row, column]
        ]
        width = math.prod(width for _, width, _ in combination)
        parts.append((width, added(certain(actions[0].nothing), *changes)))
    return mixture(parts)


def _column(
    actions: list[Action],
    readings: list[Propensities],
    row: int,
    column: int,
    own: list[int],
    chances: Floats,
    struck: Floats,
) -> Distribution:
    """`own` are the rules that compete for the same actors. The shared draws have been made."""
    first, seen = actions[own[0]], readings[own[0]]
    actors = int(seen.actors[row, column])
    if first.rule.kind != "switch":
        chance = chances[0] if first.groups is None else struck[0]
        return first.effect(seen, row, column, actors, float(chance))
    for k in own:
        if struck[k]:
            return certain(actors * actions[k].steps[column])
    local = [k for k in own if actions[k].groups is None]
    weights = np.append(chances[local], max(1 - chances[own].sum(), 0.0))
    if not weights.any():  # the shared draws missed only through rounding
        return certain(first.nothing)
    ends = np.array([*(actions[k].steps[column] for k in local), first.nothing])
    return multinomial(actors, ends, weights)
