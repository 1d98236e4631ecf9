"""What every kernel needs from a model. `algorithms/model.pyi` describes the generated names."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from skerry.expressions.intervals import ceiling
from skerry.expressions.tree import AGGREGATES, DRAWS, Expr, walk
from skerry.kernels.paths import layout
from skerry.kernels.paths.observation import Observation
from skerry.kernels.source import Body, constant, function
from skerry.rules.rule import Rule
from skerry.system import windows
from skerry.system.breaks import OF_CHANCE
from skerry.system.channels import (
    is_shared,
    kept_fields,
    sharing_draw,
    split_channels,
    whole_channels,
)
from skerry.system.system import System

_HEAD = """\
import numpy as np

from skerry.kernels import operations
from skerry.kernels import primitives as p
from skerry.kernels.jit import inline
from skerry.system.faults import Fault"""

Named = dict[str, Any]


class Kernel:
    algorithm: ClassVar[str]  # its file in algorithms/
    lanes = 1  # replicates that run side by side, each in its own workspace

    def __init__(self, system: System) -> None:
        self.system = system
        self.rules, self.continuous = system.all_rules, system.model.continuous
        self.patches = len(system.landscape)
        self.states = len(system.model.states)
        self.together = [i for i, rule in enumerate(self.rules) if rule.together is not None]
        self.expressions = system.expressions
        self.kept = kept_fields(system) if self.continuous else []
        regular = walk(root for rule in system.rules for root in rule.expressions)
        self.timed_fields = [x for x in regular if x.op in ("near", "total") and "time" in x.ops]
        first = self.kept + self.timed_fields * self.continuous
        self.fields = list(dict.fromkeys(first + system.fields))
        self.timed = [self.continuous and not r.at and "time" in r.rate.ops for r in self.rules]
        self.stages = ([] if self.continuous else system.model.stages) + system.event_stages
        self.leaves = {
            leaf: f"s.forcing[s.turn, {k}]"
            if leaf.op == "series"
            else f"s.series[int(s.forcing[s.turn, {k}]), i]"
            for k, leaf in enumerate(layout.series_leaves(system))
        }
        self.stored = self.leaves | {
            field: f"s.near[{f}, i]" if field.op == "near" else f"s.totals[{f}]"
            for f, field in enumerate(self.fields)
        }

    @cached_property
    def observation(self) -> Observation:
        return Observation(self.system, self.leaves, {x: self.stored[x] for x in self.kept})

    @cached_property
    def windowed(self) -> list[Expr]:
        """The largest parts of the bounds that are the same in all patches and all of a window."""
        channels = split_channels(self.system.rules) + whole_channels(self.system.rules)
        found: dict[Expr, None] = {}
        waiting = [part for channel in channels for part in (channel.shared, channel.own)]
        for node in walk(waiting * any(self.timed)):
            if not _holds_in_window(node):
                found |= dict.fromkeys(filter(_holds_in_window, node.args))
        found |= dict.fromkeys(filter(_holds_in_window, waiting * any(self.timed)))
        return [node for node in found if node.args]

    @cached_property
    def in_bounds(self) -> dict[Expr, str]:
        return self.stored | {node: f"s.window[{2 + k}]" for k, node in enumerate(self.windowed)}

    def alternatives(self, stage: list[int]) -> list[list[int]]:
        """For each state, the stage's rules that leave it, regional ones first."""
        ordered = sorted(stage, key=lambda r: r not in self.together)
        return [[r for r in ordered if self.rules[r].source == s] for s in range(self.states)]

    @cached_property
    def width(self) -> int:
        return max((len(r) for stage in self.stages for r in self.alternatives(stage)), default=0)

    @property
    def name(self) -> str:
        """What a result calls this path."""
        return self.algorithm

    def fits(self) -> bool:
        return True

    @cached_property
    def source(self) -> str:
        lines = "\n".join(constant(name, value) for name, value in self.constants().items())
        return "\n\n\n".join([_HEAD, lines, *self.functions()]) + "\n"

    def constants(self) -> Named:
        system, rules = self.system, self.rules
        pairs = [r for r, rule in enumerate(rules) if rule.partner]
        sides = [*rules, *(rule.partner for rule in rules if rule.partner)]
        regional, lists = (
            layout.regional(system),
            [sharing_draw(rules, r) for r in range(len(rules))],
        )
        return {
            "STATES": self.states,
            "COUNTS": len(system.model.counts),
            "RULES": len(rules),
            "REGULAR": len(system.rules),
            "SIDES": len(sides),
            "FIELDS": len(self.fields),
            "CONTINUOUS": self.continuous,
            "LUMPED": False,
            "WELL_MIXED": system.landscape.well_mixed,
            "HAS_MOVES": any(rule.kind == "move" for rule in rules),
            "HAS_GROUPS": bool(regional),
            "HAS_PAIRS": bool(pairs),
            "HAS_TOWARD": any(rule.toward for rule in rules),
            "SOURCE": [rule.source for rule in sides],
            "TARGET": [rule.target for rule in sides],
            "PARTNER": [
                len(rules) + pairs.index(r) if r in pairs else -1 for r in range(len(rules))
            ],
            "MOVER": [rule.mover for rule in rules],
            "ALONG": [self.layer(rule.along) for rule in sides],
            "TOWARD": [bool(rule.toward) for rule in rules],
            "GROUPING": [regional.index(x[0]) if x[0] in regional else -1 for x in lists],
            "LISTS": [len(each) for each in lists],
            "LAYER": [self.layer(field.value) for field in self.fields],
            "EXACT": [self._is_exact(field) for field in self.fields],
            **self._steps(),
            **self._staged(),
            **self._of_time(),
            **self.observation.constants(),
        }

    def _steps(self) -> Named:
        steps = np.zeros((len(self.rules), len(self.system.model.counts)), np.int64)
        for r, rule in enumerate(self.rules):
            for count, step in rule.changes:
                steps[r, count] = step
        return {"STEP": steps, "STEPS": [rule.kind == "change" for rule in self.rules]}

    def _staged(self) -> Named:
        stages, events = self.stages, len(self.system.event_stages)
        shape = (len(self.stages), self.states, self.width + 1)
        leaving = np.full(shape, -1)
        outcome = np.broadcast_to(np.arange(self.states)[:, None], shape).copy()
        for g, stage in enumerate(self.stages):
            for state, rules in enumerate(self.alternatives(stage)):
                leaving[g, state, : len(rules)] = rules
                outcome[g, state, : len(rules)] = [self.rules[r].target for r in rules]
        read = [set(walk(e for r in stage for e in self.rules[r].expressions)) for stage in stages]
        return {
            "STAGES": len(stages) - events,
            "EVENT_STAGES": events,
            "WIDTH": self.width,
            "LEAVING": leaving,
            "OUTCOME": outcome,
            "NOISES": len(self.system.noises),
            "OPENER": [stage[0] for stage in stages],
            "READS": [[field in nodes for field in self.fields] for nodes in read],
            "SHARED": 0,
            "HAS_TABLES": False,
            "TABLE_FIELD": [-1] * len(stages),
        }

    def _of_time(self) -> Named:
        system = self.system
        return {
            "SCHEDULED": system.is_scheduled,
            "ARRIVES": system.is_scheduled or bool(system.noises),
            "READS_TIME": any(self.timed) or bool(self.timed_fields),
            "THINNED": any(self.timed),
            "TIMED": self.timed,
            "KEPT": len(self.kept),
            "TIMED_FIELDS": len(self.timed_fields),
            "WINDOWED": len(self.windowed),
        }

    def functions(self) -> list[str]:
        stored, rules = self.in_rules(), self.rules
        effects = {r: _effect(rule, Body(stored)) for r, rule in enumerate(rules)}
        survivals = self.cases([rule.survival for rule in rules], stored)
        towards = {r: Body(stored).returning(x.toward) for r, x in enumerate(rules) if x.toward}
        bounds = self.cases([ceiling(rule.rate) for rule in self.system.rules], self.in_bounds)
        return [
            function("term", self.cases([field.args[0] for field in self.fields], self.in_bounds)),
            function("rate", self.cases([rule.rate for rule in rules], stored)),
            function("bound", bounds) if any(self.timed) else "bound = rate",
            function("windowed", self.cases(self.windowed)),
            function("survival", {r: survivals[r] for r in survivals if not effects[r]}),
            function("toward", towards),
            function("apply", {r: lines for r, lines in effects.items() if lines}, "return"),
            function("shared", self.cases(self.shared)),
            *self.observation.functions(),
        ]

    @cached_property
    def shared(self) -> list[Expr]:
        """The parts of the rules that are worked out once for all patches in a stage."""
        return []

    def in_rules(self) -> dict[Expr, str]:
        """Where the rules' own code reads what the algorithm keeps up to date."""
        return self.stored

    def read_only(self) -> Named:
        """The arrays that all threads share."""
        system = self.system
        arrays = layout.constants(system) | layout.start(system) | layout.series(system)
        arrays |= {"tabled": np.zeros(len(self.stages), np.uint8), "patience": self.patience}
        return arrays | self.observation.read_only()

    @property
    def patience(self) -> int:
        return windows.patience(self.patches)

    def linked(self) -> Named:
        """What a kernel needs besides, to follow any rule patch by patch."""
        system = self.system
        return layout.links(system) | layout.groups(system) | layout.noises(system)

    def set_times(self, until: float) -> Named:
        return layout.set_times(self.system, until)

    def scratch(self, per_patch: bool) -> Named:
        """The arrays of one workspace. Untouched pages of np.zeros take no memory."""
        return {
            "rng": np.zeros(4, np.uint64),
            "fault": np.zeros(5),
            "totals": np.zeros(len(self.fields)),
            "drawn": np.zeros(sum(node.op in DRAWS for node in walk(self.expressions))),
            "window": np.zeros(2 + len(self.windowed)),
        }

    def patch_arrays(self, patches: int) -> Named:
        return {
            "state": np.zeros(patches, np.uint8),
            "counts": np.zeros((len(self.system.model.counts), patches)),
            "terms": np.zeros((len(self.fields), patches)),
            "near": np.zeros((len(self.fields), patches)),
            "churn": np.zeros((len(self.fields), patches)),
            "arrivals": np.zeros(patches),
            "receivers": np.zeros(patches, np.uint32),
            "order": np.zeros(patches, np.uint32),
            "group_draw": np.zeros(layout.count_groups(self.system)),
            "noise": np.zeros((len(self.system.noises), patches)),
            "normals": np.zeros(patches),
            "pull": np.zeros(patches),
            "pull_rest": np.zeros(patches),
            **self.observation.scratch(patches),
        }

    def cases(self, nodes: Sequence[Expr], stored: dict[Expr, str] | None = None) -> dict[int, Any]:
        return {k: Body(stored or self.stored).returning(node) for k, node in enumerate(nodes)}

    def layer(self, name: str | None) -> int:
        layers = self.system.all_layers
        return layers.index(name) if name in layers else -1

    def _is_exact(self, field: Expr) -> bool:
        """Whether the field is a sum of whole numbers, and so free of rounding error."""
        whole = {"state", "count", "number", "add", "sub"}
        if any(n.op not in whole or (n.op == "number" and n.value % 1) for n in walk(field.args)):
            return False
        if field.op == "total":
            return True
        weights = self.system.landscape.matrix(field.value).data
        return bool(np.all((weights == np.rint(weights)) & (weights < 2**20)))


def _holds_in_window(node: Expr) -> bool:
    return "window" in node.ops and is_shared(node) and not node.ops & (OF_CHANCE | AGGREGATES)


def _effect(rule: Rule, body: Body) -> list[str]:
    if rule.kind == "switch":
        body.add(f"s.state[i] = {rule.target}")
    for count, step in rule.changes:
        body.add(f"p.add(s, k, i, {count}, {float(step)!r})")
    for node in walk(value for _, value in rule.values):
        if node.op in DRAWS:
            body.add(f"s.drawn[{node.value}] = -1.0")
    for count, name in [(count, body.value(value)) for count, value in rule.values]:
        body.add(f"s.counts[{count}, i] = p.whole(s, Fault.COUNT, k, i, {name})")
    return body.lines
