"""Rejection sampling, for switches whose rates are linear in the neighbours' states."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skerry.expressions.arrays import Floats, Formulas
from skerry.expressions.intervals import FIRST, LAST, enclosure
from skerry.expressions.tree import (
    AGGREGATES,
    ONE,
    TIME,
    Expr,
    add_up,
    call,
    in_state,
    rewrite,
    weigh,
)
from skerry.kernels.paths import layout
from skerry.kernels.paths.kernel import Kernel, Named
from skerry.kernels.paths.observation import Observation
from skerry.kernels.source import function
from skerry.kernels.vectors import AHEAD
from skerry.rules.rule import sides
from skerry.system import windows
from skerry.system.channels import in_time
from skerry.system.schedule import for_runs

_MOST_TERMS, _MOST_UNROLLED = 16, 8
_SOME_TIMES = np.sqrt(2) * np.arange(64)
_LEAST_ACCEPTED = 1 / 8  # of the link slots' capacity; below it, the sum tree is faster
_WIDEST_RATIO = 40  # of the fastest rate to the slowest way out of a listed state

Terms = list[tuple[Expr, Expr | None]]  # (constant coefficient, what it multiplies)


@dataclass(frozen=True, eq=False)
class _Channel:
    """Patches in the state `listed` try at the rate `bound`. A spontaneous try succeeds with the
    patch's entry of `accept`. A contact picks one of `slots` links, and uses the link's entry."""

    rule: int
    listed: int
    layer: str | None
    slots: int
    bound: float
    accept: Floats  # empty if every try succeeds
    efficiency: float
    course: Expr = ONE  # what multiplies the rate as time passes


def _linear(node: Expr) -> Terms | None:
    if "state" not in node.ops:
        return [(node, None)]
    if node.op in ("state", "near"):
        return [(ONE, node)]
    if node.op not in ("add", "mul", "div"):
        return None
    a, b = node.args
    if node.op == "add":
        left, right = _linear(a), _linear(b)
        return left + right if left and right and len(left + right) <= _MOST_TERMS else None
    if node.op == "mul" and "state" not in a.ops:
        a, b = b, a
    terms = None if "state" in b.ops else _linear(a)
    return terms and [(Expr(node.op, (c, b)), what) for c, what in terms]


class ContactKernel(Kernel):
    algorithm = "contact"
    name = "rejection"

    @cached_property
    def observation(self) -> Observation:
        """A test that only counts states reads the lengths of their lists."""

        def counted(node: Expr) -> Expr:
            if node.op != "total" or node.args[0].ops & (AGGREGATES | {"local"}):
                return node
            values = (in_state(node.args[0], state) for state in range(self.states))
            return add_up(weigh(Expr("census", value=k), x) for k, x in enumerate(values))

        tests = {name: rewrite(test, counted) for name, test in self.system.tests.items()}
        return Observation(replace(self.system, tests=tests), self.leaves, {})

    @cached_property
    def channels(self) -> list[_Channel] | None:
        channels = []
        for r, rule in enumerate(self.system.rules):
            seasons = in_time(rule.link_rate or rule.rate)
            # Terms are thinned one by one, so none may be negative while their sum is not.
            if not seasons or (
                len(seasons) > 1 and not all(self._is_positive(x) for x, _ in seasons)
            ):
                return None
            for course, rate in seasons:
                if (own := self._pairs(r, rate) if rule.partner else self._terms(r, rate)) is None:
                    return None
                channels += [replace(channel, course=course) for channel in own]
        return channels

    def _pairs(self, r: int, rate: Expr) -> list[_Channel] | None:
        rule = self.rules[r]
        return (
            None if "state" in rate.ops else [self._contact(r, rule.source, rule.along, rate, ONE)]
        )

    def _terms(self, r: int, rate: Expr) -> list[_Channel] | None:
        channels = []
        for coefficient, near in _linear(rate) or ():
            if near is None:
                channels.append(self._spontaneous(r, coefficient))
                continue
            for strength, state in _linear(near.args[0]) or [(ONE, None)]:
                if state is None or state.op != "state":
                    return None
                channels.append(self._contact(r, state.value, near.value, strength, coefficient))
        return channels or None

    def _is_positive(self, course: Expr) -> bool:
        """At all times, as far as its bounds can show."""
        if "series" in course.ops:
            return False
        leaves = self.system.constants | {FIRST: 0.0, LAST: windows.WIDEST}
        return bool(Formulas(enclosure(course))(leaves)[0] >= 0)

    def _usual(self, channel: _Channel) -> float:
        """Its rate of tries, roughly."""
        leaves = self.system.constants | for_runs(self.system, 0.0).leaves(0) | {TIME: _SOME_TIMES}
        return channel.bound * float(np.mean(np.abs(Formulas([channel.course])(leaves)[0])))

    def _meets(self, channel: _Channel) -> int:
        rule = self.rules[channel.rule]
        return (rule.partner or rule).source

    @cached_property
    def windowed(self) -> list[Expr]:
        """The most and the least of each channel's course."""
        courses = [channel.course for channel in self.channels or []]
        ranges = map(enclosure, courses * any(course != ONE for course in courses))
        return [x for low, high in ranges for x in (call("max", high, call("neg", low)), low)]

    @cached_property
    def in_bounds(self) -> dict[Expr, str]:
        return self.stored

    @property
    def patience(self) -> int:
        return windows.patience(4 * len(self.channels or []))

    def functions(self) -> list[str]:
        courses = self.cases([channel.course for channel in self.channels or []])
        return [*super().functions(), function("course", courses)]

    def _values(self, constant: Expr) -> Floats:
        values = np.atleast_1d(Formulas([constant])(self.system.constants)[0])
        return np.where((values >= 0) & np.isfinite(values), values, np.nan)

    def _spontaneous(self, r: int, coefficient: Expr) -> _Channel:
        rates = self._values(coefficient)
        return _Channel(r, self.rules[r].source, None, 1, rates.max(), _shares(rates), 1.0)

    def _contact(
        self, r: int, state: int, layer: str, strength: Expr, coefficient: Expr
    ) -> _Channel:
        links = self.system.landscape.outgoing(layer)
        degrees = np.diff(links.indptr)
        at_source, at_target = self._values(strength), self._values(coefficient)
        rates = links.data * (np.repeat(at_source, degrees) if len(at_source) > 1 else at_source)
        rates *= at_target[links.indices] if len(at_target) > 1 else at_target
        slots = max(int(degrees.max()), 1)
        # A bad coefficient counts even where no link uses it, so that the general path finds it.
        bound = slots * rates.max(initial=0) + 0 * (at_source.sum() + at_target.sum())
        efficiency = rates.sum() / (bound * self.patches) if bound > 0 else 1.0
        return _Channel(r, state, layer, slots, bound, _shares(rates), efficiency)

    def fits(self) -> bool:
        switches = all(rule.kind == "switch" for rule in self.rules)
        system, is_regional = self.system, any(r.together is not None for r in self.system.rules)
        if system.model.counts or system.noises or is_regional or not switches:
            return False
        if any(test.ops & AGGREGATES for test in self.observation.system.tests.values()):
            return False
        if system.landscape.well_mixed and any(rule.partner for rule in system.rules):
            return False
        if any(series.op != "series" for series in system.series) or not self.channels:
            return False
        if not all(np.isfinite(c.bound) and c.efficiency >= _LEAST_ACCEPTED for c in self.channels):
            return False
        # Failed tries must not swamp the events, as they would where a state spreads and stays.
        pairs = sides([rule for rule in system.rules if rule.partner])
        for state in {c.listed for c in self.channels} - {side.source for side in pairs}:
            own = {c: self._usual(c) for c in self.channels if c.listed == state}
            surely = sum(x * c.accept.min(initial=1) for c, x in own.items() if c.layer is None)
            if not sum(own.values()) <= _WIDEST_RATIO * surely:
                return False
        return True

    def constants(self) -> Named:
        channels = self.channels or []
        listed = {c.listed for c in channels}
        if self.system.tests or any(rule.partner for rule in self.rules):
            listed = set(range(self.states))
        return super().constants() | {
            "CHANNELS": len(channels),
            "RULE": [c.rule for c in channels],
            "PICKS": [c.listed for c in channels],
            "CONTACT": [self.layer(c.layer) for c in channels],
            "MEETS": [self._meets(c) for c in channels],
            "UNROLLED": len(channels) if len(channels) <= _MOST_UNROLLED else 1,
            "LISTED": [state in listed for state in range(self.states)],
            "FINDS": any(c.layer and self._meets(c) in listed for c in channels),
        }

    def read_only(self) -> Named:
        channels = self.channels or []
        sizes = np.array([len(c.accept) for c in channels])
        links = layout.outgoing_links(self.system)
        first_link = [
            links["out_start"][self.layer(c.layer), 0] if c.layer else 0 for c in channels
        ]
        offsets = np.where(sizes, sizes.cumsum() - sizes - first_link, np.nan)
        linked = self.linked() if self.system.events or self.system.observed else {}
        return (
            super().read_only()
            | linked
            | {
                "out_start": links["out_start"],
                "out_target": links["out_target"],
                "bounds": np.array(
                    [[c.bound, c.slots, o] for c, o in zip(channels, offsets, strict=True)]
                ),
                "accept": np.concatenate([c.accept for c in channels]),
            }
        )

    def scratch(self, per_patch: bool) -> Named:
        return super().scratch(per_patch) | {
            **self.patch_arrays(self.patches),
            "census": np.zeros(self.states, np.int64),
            "room": np.zeros((self.states, 2), np.int64),
            "ahead": np.zeros((AHEAD, 2)),
            "coming": np.zeros((AHEAD, 6), np.int64),
            "members": np.zeros((self.states, self.patches), np.uint32),
            "weights": np.zeros(len(self.channels or [])),
        }


def _shares(rates: Floats) -> Floats:
    return rates / rates.max() if len(rates) and rates.min() < rates.max() else np.zeros(0)
