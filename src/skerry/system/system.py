"""One model on one landscape, with every name resolved and every constant computed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from skerry.errors import RuleError, SkerryError
from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import FORCING, MEASURES, Expr, walk
from skerry.landscapes.landscape import Landscape
from skerry.rules.model import Model
from skerry.rules.rule import Rule
from skerry.rules.timing import instant
from skerry.system.faults import MESSAGES, Fault
from skerry.system.noise import Noise
from skerry.system.observation import Observed
from skerry.system.series import Series
from skerry.system.start import Start

EXTINCT, STOP = TESTS = "extinct_when", "stop_when"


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
    events: tuple[Rule, ...] = ()  # the rules at set times, which `rules` leaves out
    series: tuple[Series, ...] = ()
    observed: tuple[Observed, ...] = ()
    tests: Mapping[str, Expr] = field(default_factory=dict)  # those of `TESTS` that it has

    @property
    def all_rules(self) -> tuple[Rule, ...]:
        return self.rules + self.events

    def with_rules(self, rules: tuple[Rule, ...]) -> "System":
        """With these in the places of `all_rules`."""
        return replace(self, rules=rules[: len(self.rules)], events=rules[len(self.rules) :])

    @cached_property
    def event_stages(self) -> list[list[int]]:
        """Among `all_rules`. Each rule at set times sees what the one before it left."""
        rules = self.all_rules
        stages = groupby(range(len(self.rules), len(rules)), lambda i: rules[i].position)
        return [list(stage) for _, stage in stages]

    @cached_property
    def event_systems(self) -> list["System"]:
        """Each of those stages alone, as the one step of a system in discrete time."""
        stages = [tuple(replace(self.all_rules[i], at=None) for i in x) for x in self.event_stages]
        return [
            replace(self, model=replace(self.model, continuous=False, rules=x), rules=x, events=())
            for x in stages
        ]

    @property
    def expressions(self) -> list[Expr]:
        return [expression for rule in self.all_rules for expression in rule.expressions]

    @property
    def watched(self) -> list[Expr]:
        """The expressions of a run as a whole: its tests, and then its observables."""
        return [*self.tests.values(), *(each.value for each in self.observed)]

    @property
    def observables(self) -> tuple[str, ...]:
        return tuple(name for each in self.observed for name in each.names)

    @cached_property
    def is_forced(self) -> bool:
        """Whether what can happen depends on the time."""
        return bool(self.events) or any(root.ops & FORCING for root in self.expressions)

    @cached_property
    def is_scheduled(self) -> bool:
        """Whether a run has anything to do but to follow its rules from one event to the next."""
        is_held = self.model.continuous and bool(self.noises)
        return self.is_forced or is_held or bool(self.watched)

    def aligned(self, time: float) -> float:
        """A time of the user's, as the float at which a rule that is set for it would act."""
        return instant(time) if self.is_scheduled else time

    def all_aligned(self, times: Floats) -> Floats:
        return np.array([*map(instant, times.tolist())]) if self.is_scheduled else times

    @cached_property
    def schedules(self) -> dict[Any, Any]:
        """Those that have been worked out: see `system.schedule`."""
        return {}

    @property
    def beyond_rules(self) -> str | None:
        """Why the rules alone cannot account for the gap between the runs and the limit."""
        if self.agent:
            return f"the rules do not say what {self.agent} does"
        return f"the limit is {self.supplied}, not that of the rules" if self.supplied else None

    @property
    def beyond_equations(self) -> str | None:
        """Why the limit's equations, however far they are followed, may say little of the runs."""
        stops = 'each run stops at a time of its own, by "stop_when"'
        return self.beyond_rules or (stops if STOP in self.tests else None)

    @cached_property
    def fields(self) -> list[Expr]:
        """Every `near` and `total` in the rules, inner ones first."""
        return [node for node in walk(self.expressions) if node.op in ("near", "total")]

    @cached_property
    def layers(self) -> list[str]:
        """The stored link layers that the rules use."""
        named = [field.value for field in self.fields if field.op == "near"]
        for rule in self.all_rules:
            named += [rule.along] * (rule.kind == "move")
            named += [rule.along, rule.partner.along] if rule.partner else []
            if rule.toward:
                named.append(self.landscape.variant(rule.along, backward=True, loops=True))
            if rule.partner:
                named += [node.value for node in walk([rule.partner.rate]) if node.op == "near"]
        return [] if self.landscape.well_mixed else list(dict.fromkeys(named))

    @cached_property
    def all_layers(self) -> list[str]:
        """Also those that are only observed."""
        nodes = [node for node in walk(self.watched) if node.op == "near" or "cluster" in node.op]
        named = [node.value if node.op == "near" else "weight" for node in nodes]
        return [] if self.landscape.well_mixed else list(dict.fromkeys(self.layers + named))

    @cached_property
    def interchangeable(self) -> bool:
        """Whether the number of patches in each state is all there is to know."""
        regional = [rule.position for rule in self.all_rules if rule.together is not None]
        return (
            self.landscape.well_mixed
            and not (self.model.counts or self.noises or len(self.locals) or self.agent)
            and self.start.chances.shape[1] == 1
            and not any(groups.any() for groups in self.groups.values())
            and all(series.op == "series" for series in self.series)
            and not any(node.op in MEASURES and node.value for node in walk(self.watched))
            and len(regional) == len({*regional})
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
        if fault == Fault.TEST:
            place = f"{self.model.place}, {TESTS[rule]}"
            return RuleError(f"{place}: at time {time:g}, {what} {value:.14g}. {remedy}")
        return RuleError(
            f'{self.all_rules[rule].place}: in patch "{self.landscape.labels[patch]}" at time '
            f"{time:g}, {what} {value:.14g}. {remedy}"
        )
