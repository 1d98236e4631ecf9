"""Expressions that shape a model before it meets a landscape, and so read plain parameters only."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry.errors import SkerryError, suggest
from skerry.expressions.arrays import Formulas
from skerry.expressions.parser import parse
from skerry.expressions.tree import OF_PATCHES_OR_CHANCE, walk
from skerry.rules.documents import is_number

_MAX_CHAIN = 20


class Switches:
    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.parameters = parameters
        self.read: set[str] = set()

    def value(self, source: str | float, place: str, depth: int = 0) -> float:
        tree = parse(source, place)
        leaves = {}
        for node in walk([tree]):
            if node.op in OF_PATCHES_OR_CHANCE:
                raise SkerryError(f"{place}: {node.op}() has no meaning here. Use parameters only.")
            if node.op == "name":
                leaves[node] = self._parameter(node.value, place, depth)
        value = float(Formulas([tree])(leaves)[0])
        if not np.isfinite(value):
            raise SkerryError(f'{place}: "{source}" is {value}. It must be finite.')
        return value

    def _parameter(self, name: str, place: str, depth: int) -> float:
        if name == "pi":
            return np.pi
        setting: Any = self.parameters.get(name)
        if depth > _MAX_CHAIN or not (isinstance(setting, str) or is_number(setting)):
            hint = "" if name in self.parameters else " " + suggest(name, self.parameters)
            raise SkerryError(
                f'{place}: "{name}" must be a parameter with one value for all patches.{hint}'
            )
        self.read.add(name)
        return self.value(setting, place, depth + 1)
