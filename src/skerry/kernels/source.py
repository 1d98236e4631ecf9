"""Write expressions as Python source. Only operators and numbered slots appear, never user text."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from skerry.expressions.operations import OPERATIONS
from skerry.expressions.tree import DRAWS, Expr

_LEAVES = {
    "scalar": "s.scalars[{}]",
    "local": "s.locals[{}, i]",
    "noise": "s.noise[{}, i]",
    "count": "s.counts[{}, i]",
    "census": "1.0 * s.census[{}]",
    "time": "s.now",
    "window": "s.window[{}]",
    "state": "1.0 * (s.state[i] == {})",
}


class Body:
    """Statements that compute expressions for patch `i`, each distinct part once.

    `stored` says where to read the nodes that the algorithm keeps up to date.
    """

    def __init__(self, stored: Mapping[Expr, str]) -> None:
        self.lines: list[str] = []
        self._stored = stored
        self._names: dict[Expr, str] = {}
        self._indent = ""

    def add(self, line: str) -> None:
        self.lines.append(self._indent + line)

    def returning(self, node: Expr) -> list[str]:
        self.add(f"return {self.value(node)}")
        return self.lines

    def value(self, node: Expr) -> str:
        if node.op == "number":
            return f"({node.value!r})"
        if node not in self._names:
            self._names[node] = self._assign(node)
        return self._names[node]

    def _assign(self, node: Expr) -> str:
        if node.op == "where" and (node.args[1].ops | node.args[2].ops) & DRAWS:
            return self._branch(*node.args)
        if node in self._stored:
            code = self._stored[node]
        elif node.op in _LEAVES:
            code = _LEAVES[node.op].format(node.value)
        elif node.op in DRAWS:
            code = f"p.{node.op}(s, {node.value}, k, i, {', '.join(map(self.value, node.args))})"
        else:
            code = _operation(node.op, [*map(self.value, node.args)])
        name = f"v{len(self.lines)}"
        self.add(f"{name} = {code}")
        return name

    def _branch(self, test: Expr, a: Expr, b: Expr) -> str:
        """A draw in the branch not taken may have impossible arguments, so it must not run."""
        outcome, name = self.value(test), f"v{len(self.lines)}"
        self.add(f"{name} = np.nan")
        outer, indent = self._names, self._indent
        for condition, node in ((f"abs({outcome}) > 0", a), (f"{outcome} == 0", b)):
            self.add(f"if {condition}:")
            self._names, self._indent = dict(outer), indent + "    "
            self.add(f"{name} = {self.value(node)}")
            self._names, self._indent = outer, indent
        return name


def _operation(op: str, values: list[str]) -> str:
    code = OPERATIONS[op].code
    if " if " in code:  # branches written out in a long function compile slowly
        return f"operations.{op}({', '.join(values)})"
    return re.sub(r"\b[abc]\b", lambda name: values["abc".index(name[0])], code)


def function(name: str, cases: Mapping[int, list[str]], otherwise: str = "return 0.0") -> str:
    """`name(s, k, i)`, which runs the lines of case `k`."""
    lines = ["@inline", f"def {name}(s, k, i):"]
    for k, case in cases.items():
        lines += [f"    if k == {k}:", *(f"        {line}" for line in case)]
    return "\n".join([*lines, f"    {otherwise}"])


def constant(name: str, value: int | bool | Sequence[object] | np.ndarray) -> str:
    if isinstance(value, int):
        return f"{name} = {value!r}"
    table = np.array(value, np.int64)
    return f"{name} = np.array({table.ravel().tolist()}, np.int64).reshape({table.shape})"
