"""What the rules alone tell of whether an approximation can hold."""

from collections.abc import Iterable

import numpy as np

from skerry.analysis.meanfield.mean_field import MeanField, is_uniform
from skerry.expressions.tree import DRAWS, ZERO, Expr, rewrite, walk
from skerry.system.system import System

MOST_VARIABLES = 120


class NoNumber(Exception):
    """The approximation does not hold. The message says why, as a clause."""


def changes(expression: Expr) -> bool:
    return bool(expression.ops & (DRAWS | {"state", "count"}))


def nodes_of(system: System) -> Iterable[Expr]:
    return walk(system.expressions)


def refuse_shared_chance(system: System) -> None:
    """A parameter of 0 switches a noise or a regional rule off, and then it is no obstacle."""
    zeros = {leaf for leaf, value in system.constants.items() if not np.any(value)}

    def simplify(node: Expr) -> Expr:
        return ZERO if node in zeros or (node.op == "mul" and ZERO in node.args) else node

    for rule in (rule.map(lambda e: rewrite(e, simplify)) for rule in system.all_rules):
        if rule.rate == ZERO:
            continue
        if rule.together is not None:
            raise NoNumber(f'"{rule.name}" acts "together", and such chance does not average out')
        if any("noise" in expression.ops for expression in rule.expressions):
            raise NoNumber("environmental noise does not shrink with size")


def is_mixed(system: System) -> bool:
    """Whether each patch reaches all, itself included, with one weight in each layer in use."""
    matrices = map(system.landscape.matrix, system.layers)
    return all(m.nnz == len(system.landscape) ** 2 and is_uniform(m.data) for m in matrices)


def expandable(system: System) -> MeanField:
    """The limit, laid out in variables whose fluctuations shrink with size."""
    model, patches = system.model, len(system.landscape)
    if system.beyond_equations:
        raise NoNumber(system.beyond_equations)
    refuse_shared_chance(system)
    if any(n.op in ("floor", "floordiv", "mod") and changes(n) for n in nodes_of(system)):
        raise NoNumber("a rule rounds a number that changes, and so has no useful slope")
    if model.states and model.counts:
        raise NoNumber("a patch's counts depend on its state, whose fluctuations are never small")
    if model.counts:
        if (variables := len(model.counts) * patches) > MOST_VARIABLES:
            raise NoNumber(f"it needs {variables:,} variables, and the most is {MOST_VARIABLES}")
        return MeanField(system, lump=False)
    limit = MeanField(system)
    if not is_mixed(system) or not limit.alike:
        raise NoNumber(
            "for a model of states, the theory needs like patches in a well-mixed landscape"
        )
    return limit.laid_out(lumped=True)
