"""Which states and counts are the species, where a model does not say."""

import numpy as np

from skerry.expressions.arrays import Formulas
from skerry.expressions.tree import CHANGING, ONE, Expr, walk
from skerry.landscapes.landscape import Landscape
from skerry.rules.model import Model
from skerry.rules.rule import Rule

_ANY_VALUE = 0.37  # stands for every constant, so that the answer does not depend on parameters
_ANY_SHARE = 0.11  # lower, since a mean divides it by a constant


def find_species(model: Model, rules: tuple[Rule, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The species, and a note if another choice is plausible."""
    if model.species:
        return model.species, ()
    clocks = find_clocks(model, rules)
    if counts := tuple(name for name in model.counts if name not in clocks):
        return counts, tuple(
            f'The model has no "species", and "{name}" only goes round like a clock, so extinction '
            "is taken to mean that the other counts are 0. State it in the model file to be sure."
            for name in clocks
        )
    if not model.states:
        return model.counts, ()
    lively, self_made = _lively(model, rules), _self_made(model, rules)
    # The first state is as a rule the background, so one sign alone does not overturn that.
    trusted = bool(lively) and (lively == self_made or model.states[0] not in lively)
    if trusted and len(model.states) == 2:
        return lively, ()
    species = lively if trusted else self_made or model.states[1:]
    names = " or ".join(f'"{name}"' for name in species)
    note = (
        f'The model has no "species", so extinction is taken to mean that no patch is {names}. '
        "State it in the model file to be sure."
    )
    return species, (note,)


def find_clocks(model: Model, rules: tuple[Rule, ...]) -> list[str]:
    """The counts that only go round, as by T = (T + 1) % 12, whatever else happens."""
    clocks = []
    for count, name in enumerate(() if model.continuous else model.counts):
        own = Expr("count", value=count)
        changing = [r for r in rules if count in (r.mover, *dict(r.changes), *dict(r.values))]
        values = [dict(rule.values).get(count) for rule in changing if rule.rate == ONE]
        nodes = set(walk(filter(None, values)))
        by_itself = all(node == own or node.op not in CHANGING for node in nodes)
        if len(values) == len(changing) and by_itself and any(node.op == "mod" for node in nodes):
            clocks.append(name)
    return clocks


def _lively(model: Model, rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """The states that a landscape can leave by itself, if some other state waits for colonists."""
    lively, waiting = [], False
    for state, name in enumerate(model.states):
        rates = [rule.rate for rule in rules if rule.source == state]
        if _can_happen(rates, np.arange(len(model.states)) == state):
            lively.append(name)
        else:
            waiting |= any("state" in rate.ops for rate in rates)
    return tuple(lively) if waiting else ()


def _self_made(model: Model, rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """The states that patches enter only where that state is already present."""
    found = tuple(
        name
        for state, name in enumerate(model.states)
        if (rates := [rule.rate for rule in rules if rule.target == state])
        and not _can_happen(rates, _ANY_SHARE * (np.arange(len(model.states)) != state))
    )
    return found if len(found) < len(model.states) else ()


def _can_happen(rates: list[Expr], shares: np.ndarray) -> bool:
    leaves: dict[Expr, float] = {
        node: float(shares[node.value]) if node.op == "state" else _ANY_VALUE
        for node in walk(rates)
        if not node.args
    }
    one_patch = Landscape("", [0], well_mixed=True)
    return any(np.any(rate > 0) for rate in Formulas(rates, one_patch)(leaves))
