"""Check a user's subclass of Patch against the rules that it is to follow."""

import math
import re
from numbers import Real

from skerry.agents.patch import Patch
from skerry.errors import SkerryError, suggest
from skerry.rules.model import Model

_ENGINES = [name for name in vars(Patch) if name[0] == "_" and callable(vars(Patch)[name])]


def check_class(agent: type[Patch], model: Model) -> None:
    name, interval = agent.__name__, agent.interval
    valid = isinstance(interval, Real) and 0 < interval < math.inf
    if not valid or (interval % 1 and not model.continuous):
        kind = "number" if model.continuous else "whole number, as time is discrete,"
        raise SkerryError(f"{name}.interval is {interval!r}. Give a {kind} above 0.")
    for own in ("state", "counts", "factors", "parameters", "attributes", *_ENGINES):
        if not own.startswith("__") and getattr(agent, own) is not getattr(Patch, own):
            advice = ' A class lists its parameters in "defaults".' * (own == "parameters")
            raise SkerryError(f"{name}.{own} hides a part of skerry.Patch. Rename it.{advice}")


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
    if vars(patch).get("_index") != index:
        raise SkerryError(
            f"{type(patch).__name__}.__init__ must call super().__init__(model, cell), once, and "
            'leave "_index" alone.'
        )
