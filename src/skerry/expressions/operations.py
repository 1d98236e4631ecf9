"""The one table of operations. The parser, every evaluator and the derivatives are made from it.

Arithmetic follows IEEE 754 in every engine. NaN passes through comparisons, `min`, `max` and the
test of `where`, so that an undefined value reaches a check instead of picking a branch.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from skerry.expressions.tree import ONE, ZERO, Expr, call, number, weigh

MINUS_ONE = number(-1)


@dataclass(frozen=True)
class Operation:
    """
    Attributes:
        code: its value for the single numbers `a`, `b` and `c`, in Python that Numba compiles.
        arrays: the same for NumPy's arrays.
        partials: its derivative by each argument, given the node and its arguments.
        shape: whether it is smooth, or has a corner or a jump.
        degree: k, if multiplying all arguments by s > 0 multiplies the value by s**k.
        written: the arguments as the manual names them, if users can call it as a function.
    """

    code: str
    arrays: Callable[..., Any]
    partials: Callable[..., tuple[Expr, ...]]
    shape: Literal["smooth", "kink", "jump"] = "smooth"
    degree: float | None = None
    written: str = ""

    @property
    def arguments(self) -> str:
        return ", ".join("abc"[: self.partials.__code__.co_argcount - 1])

    def function(self, library: Any) -> Callable[..., Any]:
        """`code` as a function, which finds `np.exp` and its like in `library`."""
        return eval(f"lambda {self.arguments}: {self.code}", {"np": library})


def _compare(test: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _comparison(sign: str, test: Callable[[Any, Any], Any]) -> Operation:
    code = f"np.nan if (a != a) | (b != b) else 1.0 * (a {sign} b)"
    return Operation(code, partial(_compare, test), lambda y, a, b: (ZERO, ZERO), "jump", 0)


def _function(name: str, slope: Callable[[Expr, Expr], Expr], **more: Any) -> Operation:
    options: dict[str, Any] = {"written": "x"} | more
    return Operation(f"np.{name}(a)", getattr(np, name), lambda y, a: (slope(y, a),), **options)


def _extreme(sign: str, arrays: Callable[..., Any], first: str, second: str) -> Operation:
    def partials(y: Expr, a: Expr, b: Expr) -> tuple[Expr, ...]:
        return call(first, a, b), call(second, a, b)

    return Operation(f"a if (a {sign} b) | (a != a) else b", arrays, partials, "kink", 1, "a, b")


def _weigh(a: Any, b: Any) -> Any:
    product = a * b + 0.0  # no -0.0
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def _power_partials(y: Expr, a: Expr, b: Expr) -> tuple[Expr, ...]:
    return weigh(b, call("pow", a, b - ONE)), weigh(y, call("log", a))


OPERATIONS = {
    "add": Operation("a + b", np.add, lambda y, a, b: (ONE, ONE), degree=1),
    "sub": Operation("a - b", np.subtract, lambda y, a, b: (ONE, MINUS_ONE), degree=1),
    "mul": Operation("a * b", np.multiply, lambda y, a, b: (b, a)),
    "div": Operation("a / b", np.divide, lambda y, a, b: (ONE / b, call("neg", y / b))),
    "neg": Operation("-a", np.negative, lambda y, a: (MINUS_ONE,), degree=1),
    # An exponent that is a parameter is often 1 or 2, and pow() is slow.
    "pow": Operation("a if b == 1 else a * a if b == 2 else a**b", np.power, _power_partials),
    "exp": _function("exp", lambda y, a: y),
    "log": _function("log", lambda y, a: ONE / a),
    "sqrt": _function("sqrt", lambda y, a: number(0.5) / y, degree=0.5),
    "sin": _function("sin", lambda y, a: call("cos", a)),
    "cos": _function("cos", lambda y, a: call("neg", call("sin", a))),
    "abs": _function(
        "abs", lambda y, a: call("ge", a, ZERO) - call("lt", a, ZERO), shape="kink", degree=1
    ),
    "floor": _function("floor", lambda y, a: ZERO, shape="jump"),
    "floordiv": Operation(
        "np.floor_divide(a, b)", np.floor_divide, lambda y, a, b: (ZERO, ZERO), "jump", 0
    ),
    "mod": Operation(
        "np.mod(a, b)", np.mod, lambda y, a, b: (ONE, ZERO - call("floordiv", a, b)), "jump", 1
    ),
    "min": _extreme("<", np.minimum, "le", "gt"),
    "max": _extreme(">", np.maximum, "ge", "lt"),
    "lt": _comparison("<", operator.lt),
    "le": _comparison("<=", operator.le),
    "gt": _comparison(">", operator.gt),
    "ge": _comparison(">=", operator.ge),
    "eq": _comparison("==", operator.eq),
    "ne": _comparison("!=", operator.ne),
    "where": Operation(
        "a if a != a else b if a != 0 else c",
        lambda a, b, c: np.where(np.isnan(a), np.nan, np.where(a, b, c)),
        lambda y, a, b, c: (ZERO, call("ne", a, ZERO), call("eq", a, ZERO)),
        "jump",
        written="test, a, b",
    ),
    # The rest appear only in what is derived from the rules.
    "weigh": Operation(
        "0.0 if (a == 0) | (b == 0) else a * b",
        _weigh,
        lambda y, a, b: (b, a),
    ),
    "expm1": _function("expm1", lambda y, a: call("exp", a), written=""),
    "log1p": _function("log1p", lambda y, a: ONE / (ONE + a), written=""),
    "powm1": Operation(  # (1 + a)**b - 1
        "np.expm1(b * np.log1p(a)) if a > -1 else (1 + a) ** b - 1",
        lambda a, b: np.where(a > -1, np.expm1(b * np.log1p(a)), np.power(1 + a, b) - 1),
        lambda y, a, b: (
            weigh(b, call("pow", ONE + a, b - ONE)),
            weigh(call("pow", ONE + a, b), call("log1p", a)),
        ),
    ),
}
JUMPS = frozenset(name for name, each in OPERATIONS.items() if each.shape == "jump")
KINKS = frozenset(name for name, each in OPERATIONS.items() if each.shape == "kink")
