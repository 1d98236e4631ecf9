"""Evaluate expressions for all patches at once, with NumPy.

Arithmetic follows IEEE 754 in every engine. NaN passes through comparisons, `min`, `max` and the
test of `where`, so that an undefined value reaches a check instead of picking a branch.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from skerry.rules.expression import COMPARISONS, Expr, walk

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Space(Protocol):
    """What the aggregates need. Patches lie along the last axis."""

    def near(self, values: Any, layer: str) -> Any: ...

    def total(self, values: Any) -> Any: ...


def _compare(test: str, a: Any, b: Any) -> Any:
    outcome = getattr(np.asarray(a), f"__{test}__")(b)
    return np.where(np.isnan(a) | np.isnan(b), np.nan, outcome)


def _where(test: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test, a, b))


def _weigh(weight: Any, value: Any) -> Any:
    """A product in which a weight of 0 cancels even an undefined value."""
    return np.where(weight == 0, 0.0, weight * value)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.mod,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "where": _where,
    "weigh": _weigh,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "abs", "floor")},
    **{test: partial(_compare, test) for test in COMPARISONS},
}


class Formulas:
    """Several expressions as one straight-line program, in which shared parts run once."""

    def __init__(self, roots: Sequence[Expr], space: Space | None = None) -> None:
        nodes = list(walk(roots))
        slot = {node: i for i, node in enumerate(nodes)}
        self._start = [node.value if node.op == "number" else None for node in nodes]
        self._leaves = [(slot[n], n) for n in nodes if not n.args and n.op != "number"]
        self._steps = [
            (slot[node], _function(node, space), [slot[arg] for arg in node.args])
            for node in nodes
            if node.args
        ]
        self._roots = [slot[root] for root in roots]

    def __call__(self, leaves: Mapping[Expr, Any]) -> list[Any]:
        values: list[Any] = self._start.copy()
        for i, leaf in self._leaves:
            values[i] = leaves[leaf]
        with np.errstate(all="ignore"):
            for i, function, args in self._steps:
                values[i] = function(*[values[arg] for arg in args])
        return [values[i] for i in self._roots]


def _function(node: Expr, space: Space | None) -> Callable[..., Any]:
    if space is not None and node.op == "near":
        return partial(space.near, layer=node.value)
    if space is not None and node.op == "total":
        return space.total
    return FUNCTIONS[node.op]
