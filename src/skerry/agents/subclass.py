"""Check a user's subclass of Patch against the rules that it is to follow."""

import math
import re
from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import Any

from skerry.agents.patch import Patch
from skerry.errors import SkerryError, suggest
from skerry.rules.model import Model

_MESAS = ("model", "unique_id", "pos")  # attributes of every agent
_ENGINES = [name for name in vars(Patch) if name[0] == "_" and callable(vars(Patch)[name])]


def check_class(agent: type[Patch]) -> None:
    for own in ("state", "counts", "factors", "parameters", "attributes", "_process", *_ENGINES):
        if not own.startswith("__") and getattr(agent, own, None) is not getattr(Patch, own, None):
            advice = ' A class lists its parameters in "defaults".' * (own == "parameters")
            raise SkerryError(
                f"{agent.__name__}.{own} hides a part of skerry.Patch. Rename it.{advice}"
            )


def check_interval(interval: Any, owner: object, model: Model) -> None:
    valid = isinstance(interval, Real) and 0 < float(interval) < math.inf
    if not valid or (interval % 1 and not model.continuous):
        kind = "number" if model.continuous else "whole number, as time is discrete,"
        raise SkerryError(
            f"{type(owner).__name__}.interval is {interval!r}. Give a {kind} above 0."
        )


def check_attributes(patches: Sequence[Patch], model: Model) -> None:
    """`self.occupied = True` looks as if it set the state, and would do nothing."""
    names = [n for n in model.variables if n not in _MESAS and not hasattr(type(patches[0]), n)]
    for patch, name in product(patches, names):
        if hasattr(patch, name):
            right = f'self.state = "{name}"' if name in model.states else f'self.counts["{name}"]'
            raise SkerryError(
                f'{type(patch).__name__} sets an attribute "{name}", which the rules do not read. '
                f"Use {right}, or another name."
            )


def responses(agent: type[Patch], model: Model) -> dict[str, str]:
    """The `on_...` method of each rule that has one. A misspelt one would never be called."""
    methods = {rule: "on_" + re.sub(r"\W", "_", rule) for rule in model.rule_names}
    written = [n for n in dir(agent) if n.startswith("on_") and callable(getattr(agent, n))]
    for name in written:
        if name not in methods.values():
            raise SkerryError(
                f'{agent.__name__}.{name}: {model.place} has no rule named "{name[3:]}". '
                + suggest(name, methods.values())
            )
    return {rule: method for rule, method in methods.items() if method in written}


def check_made(patch: Patch, index: int) -> None:
    if getattr(patch, "_landscape_index", None) != index:  # vars() would slow every attribute
        raise SkerryError(
            f"{type(patch).__name__}.__init__ must call super().__init__(model, cell), once, and "
            'leave "_landscape_index" alone.'
        )
