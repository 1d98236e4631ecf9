"""Which states and counts are the species, where a model does not say."""

import numpy as np

from skerry.landscapes.landscape import Landscape
from skerry.rules.arrays import Formulas
from skerry.rules.expression import Expr, walk
from skerry.rules.model import Model, Rule

_ANY_VALUE = 0.37  # stands for every constant, so that the answer does not depend on parameters


def default_species(model: Model, rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """The counts. Without counts, the states that a landscape can leave by itself, provided that
    some other state waits for colonists; failing that, all states but the first."""
    if model.counts:
        return model.counts
    one_patch = Landscape("", [0], well_mixed=True)
    lively, waiting = [], False
    for state, name in enumerate(model.states):
        rates = [rule.rate for rule in rules if rule.source == state]
        leaves: dict[Expr, float] = {
            node: float(node.value == state) if node.op == "state" else _ANY_VALUE
            for node in walk(rates)
            if not node.args
        }
        if any(np.any(rate > 0) for rate in Formulas(rates, one_patch)(leaves)):
            lively.append(name)
        else:
            waiting |= any("state" in rate.ops for rate in rates)
    return tuple(lively) if lively and waiting else model.states[1:]
