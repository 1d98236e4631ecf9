"""Turn an expression into a Python function of one patch agent."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skerry.rules.arrays import FUNCTIONS
from skerry.rules.expression import COMPARISONS, DRAWS, Expr
from skerry.system.channels import is_shared
from skerry.system.system import System

if TYPE_CHECKING:
    from skerry.agents.patch import Patch

Formula = Callable[["Patch"], float]


def _compare(test: Callable[[float, float], bool], a: float, b: float) -> float:
    return math.nan if math.isnan(a) or math.isnan(b) else float(test(a, b))


_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{op: getattr(operator, op) for op in ("floordiv", "mod", "neg", "abs")},
    **{op: getattr(math, op) for op in ("exp", "log", "sqrt", "sin", "cos", "pow")},
    **{op: partial(_compare, getattr(operator, op)) for op in COMPARISONS},
    "div": operator.truediv,
    "floor": lambda a: float(math.floor(a)),
    "min": lambda a, b: a if a < b or math.isnan(a) else b,
    "max": lambda a, b: a if a > b or math.isnan(a) else b,
}


def _ieee(op: str, *args: float) -> float:
    """Python raises on 1 / 0 and log(0), where the other engines get infinity or NaN."""
    with np.errstate(all="ignore"):
        return float(FUNCTIONS[op](*args))


class Formulas(dict[Expr, Formula]):
    """`formulas[expression](patch)` is the expression's value in that patch."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.shared_values: dict[Formula, float] = {}  # the model clears it when a total changes

    def __missing__(self, node: Expr) -> Formula:
        formula = self._build(node, [self[arg] for arg in node.args])
        if node.args and is_shared(node) and not node.ops & DRAWS:
            formula = self._remembered(formula)
        self[node] = formula
        return formula

    def _remembered(self, formula: Formula) -> Formula:
        known = self.shared_values

        def value(patch: Patch) -> float:
            if formula not in known:
                known[formula] = formula(patch)
            return known[formula]

        return value

    def _build(self, node: Expr, args: list[Formula]) -> Formula:
        op, value = node.op, node.value
        match op:
            case "number" | "scalar":
                constant = value if op == "number" else float(self.system.scalars[value])
                return lambda patch: constant
            case "local":
                values = self.system.locals[value].tolist()
                return lambda patch: values[patch.index]
            case "state":
                state = self.system.model.states[value]
                return lambda patch: 1.0 if patch.state == state else 0.0
            case "count":
                count = self.system.model.counts[value]
                return lambda patch: float(patch.counts[count])
            case "noise":
                return lambda patch: patch.model.noise[value][patch.index]
            case "near" if node.args[0].op == "state":
                source = self.system.model.states[node.args[0].value]
                return lambda patch: patch.near_state(source, value)
            case "near":
                return lambda patch: patch.near(args[0], value)
            case "total":
                return lambda patch: patch.model.total(node)
            case "poisson" | "binomial":
                return lambda patch: patch.draw(value, op, [arg(patch) for arg in args])
            case "where":
                return partial(_where, args[0], args[1], args[2])
        if op in ("add", "sub", "mul"):
            return _arithmetic(op, args[0], args[1])
        if len(args) == 1:
            return partial(_unary, op, _FUNCTIONS[op], args[0])
        return partial(_binary, op, _FUNCTIONS[op], args[0], args[1])


def _arithmetic(op: str, a: Formula, b: Formula) -> Formula:
    """The operators that cannot raise, and are most of any rule."""
    if op == "add":
        return lambda patch: a(patch) + b(patch)
    if op == "sub":
        return lambda patch: a(patch) - b(patch)
    return lambda patch: a(patch) * b(patch)


def _where(test: Formula, a: Formula, b: Formula, patch: Patch) -> float:
    outcome = test(patch)
    return outcome if math.isnan(outcome) else a(patch) if outcome else b(patch)


def _unary(op: str, function: Callable[..., float], a: Formula, patch: Patch) -> float:
    x = a(patch)
    try:
        return function(x)
    except (ArithmeticError, ValueError):
        return _ieee(op, x)


def _binary(op: str, function: Callable[..., float], a: Formula, b: Formula, patch: Patch) -> float:
    x, y = a(patch), b(patch)
    try:
        return function(x, y)
    except (ArithmeticError, ValueError):
        return _ieee(op, x, y)
