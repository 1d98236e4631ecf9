"""One model on one landscape, with every name resolved and every constant computed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skerry.errors import RuleError, SkerryError
from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import CHANGING, COMPARISONS, DRAWS, ZERO, Expr, in_state, walk
from skerry.landscapes.landscape import Landscape, check_size
from skerry.rules.documents import PerPatch
from skerry.rules.model import Model, Rule
from skerry.system.faults import MESSAGES, Fault
from skerry.system.names import Names, refuse_draws
from skerry.system.noise import Noise, build_noise
from skerry.system.species import find_species
from skerry.system.start import Start, build_start


@dataclass(frozen=True, eq=False)
class System:
    """`rules` hold only the structure; the numbers are in `scalars` and `locals`.

    Systems that differ in their parameters alone therefore share one compiled kernel.
    """

    model: Model
    landscape: Landscape
    rules: tuple[Rule, ...]
    scalars: Floats  # [slot]
    locals: Floats  # [slot, patch]
    groups: Mapping[str, Integers]  # for each `together`, every patch's group
    noises: tuple[Noise, ...]
    start: Start
    read: frozenset[str]  # the parameters and let names that the rules and the start use
    notes: tuple[str, ...]
    limit_notes: tuple[str, ...]  # those of the notes that bear on the limit alone
    parameters: Mapping[str, Floats]  # one value, or one for each patch
    agent: str = ""  # the name of a custom agent, which does more than the rules say
    supplied: str = ""  # the name of a user's limit, which takes the derived one's place

    @property
    def beyond_rules(self) -> str | None:
        """Why the rules alone cannot account for the gap between the runs and the limit."""
        if self.agent:
            return f"the rules do not say what {self.agent} does"
        return f"the limit is {self.supplied}, not that of the rules" if self.supplied else None

    @cached_property
    def fields(self) -> list[Expr]:
        """Every `near` and `total` in the rules, inner ones first."""
        nodes = walk(expression for rule in self.rules for expression in rule.expressions)
        return [node for node in nodes if node.op in ("near", "total")]

    @cached_property
    def layers(self) -> list[str]:
        """The stored link layers that the rules use."""
        named = [field.value for field in self.fields if field.op == "near"]
        named += [rule.along for rule in self.rules if rule.kind == "move"]
        return [] if self.landscape.well_mixed else list(dict.fromkeys(named))

    @cached_property
    def interchangeable(self) -> bool:
        """Whether the number of patches in each state is all there is to know."""
        return (
            self.landscape.well_mixed
            and not (self.model.counts or self.noises or len(self.locals) or self.agent)
            and self.start.chances.shape[1] == 1
            and not any(groups.any() for groups in self.groups.values())
        )

    @property
    def constants(self) -> dict[Expr, Any]:
        return {
            **{Expr("scalar", value=i): value for i, value in enumerate(self.scalars)},
            **{Expr("local", value=i): values for i, values in enumerate(self.locals)},
        }

    def error(self, fault: Fault, rule: int, patch: int, time: float, value: float) -> SkerryError:
        """In discrete time, `time` is that of the state from which the step starts."""
        what, remedy = MESSAGES[fault]
        return RuleError(
            f'{self.rules[rule].place}: in patch "{self.landscape.labels[patch]}" at time '
            f"{time:g}, {what} {value:.14g}. {remedy}"
        )


def build_system(
    model: Model,
    landscape: Landscape,
    initial: Mapping[str, PerPatch],
    place: str,
    agent: str = "",
    supplied: str = "",
) -> System:
    """`place` names the file that the start comes from."""
    names = Names(model, landscape)
    constants = _Constants(names)
    rules = tuple(_resolve(rule, names).map(constants.hoist) for rule in model.rules)
    noises = tuple(build_noise(name, names) for name in names.noises)
    defaults = {
        k: v
        for k, v in model.initial.items()
        if k in model.counts or not initial.keys() & set(model.states)
    }
    start = build_start({**defaults, **initial}, names, f"{place}, initial")
    read = model.switches | names.read
    stood_in = _stand_in_notes(names, rules)
    hidden = [name for name in _hidden_attributes(names) if name in read]
    for name, expression in model.lets.items():  # a mistake in an unused name is still a mistake
        names.in_rule(expression, f"{model.place}, let.{name}")
    parameters = {name: names.values[names.parameter(name) or ZERO] for name in model.parameters}
    species, guessed = find_species(model, rules)
    system = System(
        replace(model, species=species),
        landscape,
        rules,
        np.array(constants.scalars, float),
        np.array(constants.locals, float).reshape(-1, len(landscape)),
        {
            r.together: landscape.groups(r.together, r.place)
            for r in rules
            if r.together is not None
        },
        noises,
        start,
        read,
        start.notes
        + guessed
        + stood_in
        + (limit_notes := _tested_draws(rules))
        + tuple(
            f'The rules read the parameter "{name}", not the patch attribute of that name. '
            f'To use the attribute, set the parameter {name} = "{name}".'
            for name in hidden
        ),
        limit_notes,
        parameters,
        agent,
        supplied,
    )
    if not system.interchangeable:
        check_size(len(landscape), 0, f"{place}, where the patches are not interchangeable")
    return system


def _stand_in_notes(names: Names, rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """Worth saying only if the landscape has a layer that might have been meant."""
    spare = names.landscape.links.keys() - {"weight", *names.model.stand_ins}
    spare -= {rule.along for rule in rules}
    return tuple(
        f'No link has the attribute "{name}", so the rules use '
        + (f'"{layer}" for it.' if layer else "no links for it.")
        for name, layer in names.stood_in.items()
        if spare
    )


def _tested_draws(rules: tuple[Rule, ...]) -> tuple[str, ...]:
    def is_test_of_draw(node: Expr) -> bool:
        tested = node.args[0] if node.op == "where" else node
        return node.op in COMPARISONS | {"where"} and bool(tested.ops & DRAWS)

    return tuple(
        f"{rule.place} tests the outcome of a draw. The limit tests the draw's mean instead, which "
        'can be far off. To say how often something happens, use the rule\'s "probability".'
        for rule in rules
        if any(map(is_test_of_draw, walk(rule.expressions)))
    )


def _hidden_attributes(names: Names) -> list[str]:
    return [
        name
        for name, setting in names.model.parameters.items()
        if name in names.landscape.attributes and setting != name and name not in ("x", "y")
    ]


def _resolve(rule: Rule, names: Names) -> Rule:
    rule = rule.map(lambda expression: names.in_rule(expression, rule.place))
    refuse_draws(rule.rate, rule.place)
    refuse_draws(rule.survival, rule.place)
    if rule.kind == "move":
        layer = names.layer(rule.along, rule.place)
        names.landscape.out_weight(layer or "weight")  # checks the weights
        return replace(rule, along=layer or "weight", rate=rule.rate if layer else ZERO)
    if rule.kind == "switch":
        return replace(rule, rate=in_state(rule.rate, rule.source))
    return rule


class _Constants:
    """Replaces each part of an expression that cannot change during a run by a numbered slot."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.scalars: list[float] = []
        self.locals: list[Floats] = []
        self._done: dict[Expr, Expr] = {}
        self._draws = 0

    def hoist(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = self._hoist(node)
        return self._done[node]

    def _hoist(self, node: Expr) -> Expr:
        if node.op == "number":
            return node
        if node.ops & CHANGING:
            value = node.value
            if node.op in DRAWS:
                value, self._draws = self._draws, self._draws + 1
            return Expr(node.op, tuple(map(self.hoist, node.args)), value)
        values = self.names.evaluate(node)
        if len(values) == 1:
            self.scalars.append(values[0])
            return Expr("scalar", value=len(self.scalars) - 1)
        self.locals.append(values)
        return Expr("local", value=len(self.locals) - 1)
